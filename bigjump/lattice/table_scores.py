"""The normal scores Φ⁻¹(P(T ≤ x)) of a total T, from the lattice. `tabulating.py` makes a table of them."""

import copy
import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats, upper_score
from bigjump.distributions.piecewise import quantile_upper_bound
from bigjump.lattice.asking import ask, solve_on_lattices
from bigjump.lattice.units import common_unit
from bigjump.losses.random_sum import Total
from bigjump.losses.target import Figures, Question

FAR_SCORE = 7.0
"""Beyond this score, which is a probability of about 1e-12, a table trades precision for time."""
MAX_DISCRETE_STEPS = 20_000
"""The most values of a discrete total that a table tells apart."""

_FAR_LOWER_TAIL = 1e-5
"""In the lower tail, the lattices are already coarser below this probability."""
_FAR_TOLERANCE, _FAR_POINTS = 1e-6, 1 << 15
"""The relative error and the largest lattice in the far tails."""
_DENSE_JUMPS_TOLERANCE = 3e-4
"""The relative error for a total with too many jumps to list. The lattice's error then falls only as its step does."""
_MAX_SPLITS, _MAX_SPLITS_WITH_DENSE_JUMPS = 5, 3
"""Among dense jumps, no width of a table's pieces makes the scores smooth."""
_FEW_ATOMS = 3
"""Claims that are otherwise continuous may have this many atoms before the total's jumps count as dense."""
_ROUGH_ERROR, _ROUGH_POINTS = 0.01, 1 << 12
"""The relative error and the largest lattice for a quantile that only lays out the table."""
_AMOUNTS_AT_ONCE = 256
"""The most amounts for one solver, which reads every amount still open off every lattice that it makes."""
_LEAST_MEDIAN = 1e-200
_NEARLY_ALWAYS, _JUST_UNDER_MEDIAN = 0.99, 0.999
"""If a claim is likelier than the first, P(T ≤ x) is the tail to find below the second times the median."""
_FINE_TOLERANCE, _FINE_POINTS, _USUAL_POINTS = 1e-7, 1 << 17, 1 << 16
"""The largest lattice for a relative error under this tolerance, and for any other."""


def rough_quantile(total: Total, tail: float, level: float) -> Figures:
    """The total's VaR to about 1%, on a small lattice. `tail` is 1 - level, given so that either may be tiny."""
    question = Question("var", tail=tail, level=level)
    [found] = ask(total, [question], _ROUGH_ERROR, deadline=math.inf, points=_ROUGH_POINTS, aim=_ROUGH_ERROR)
    return found.figures


def _median_of_positive_totals(total: Total) -> float:
    """Roughly the median of T given T > 0. If the lattice finds none, a bound on the claims' medians stands in."""
    tail = total.any_claim / 2
    median = rough_quantile(total, tail, 1 - tail).estimate or max(
        quantile_upper_bound(part.claim, 0.5) for part in total.parts
    )
    return min(max(median, total.least, _LEAST_MEDIAN), total.greatest)


class ScoreEstimates(NamedTuple):
    """Normal scores, and bounds on their absolute errors. Both have the shape of the amounts that they are for."""

    scores: Floats
    errors: Floats


class _Region(NamedTuple):
    """Where an amount lies in the total's distribution. The amounts of one region share their lattices."""

    uses_lower_tail: bool
    is_far_below: bool
    is_far_above: bool


class TotalScores:
    """Works out a total's normal scores Φ⁻¹(P(T ≤ x)) on demand, and remembers them.

    Each comes from the smaller of P(T ≤ x) and P(T > x), so that both tails keep their digits.
    """

    def __init__(self, total: Total, tolerance: float) -> None:
        """Find the amounts that divide the total's distribution into regions, and choose the precision to work to.

        `tolerance` is the relative error wanted in the smaller of P(T ≤ x) and P(T > x). Rough quantiles mark where the
        lower tail is the one to find, and where each far tail starts, in which less precision will do. The tolerance is
        replaced by a loose one if the distribution has too many jumps to list.
        """
        self._total = total
        self._known: dict[float, tuple[float, float]] = {}
        """The score and its error, by amount."""
        self.median = _median_of_positive_totals(total)
        """Roughly the median of the totals above 0."""
        # P(T ≤ x) is at least P(T = 0), so it can be small only if there is nearly always a claim.
        self._lower_tail_end = _JUST_UNDER_MEDIAN * self.median if total.any_claim > _NEARLY_ALWAYS else 0.0
        far_tail = float(special.ndtr(-FAR_SCORE)) * total.any_claim
        self._far_below = rough_quantile(total, 1 - _FAR_LOWER_TAIL, _FAR_LOWER_TAIL).low
        self._far_above = rough_quantile(total, far_tail, 1 - far_tail).high

        self.is_discrete = total.has_atoms and not any(part.piecewise_sf.rows.any() for part in total.parts)
        """Whether every claim's distribution is made only of atoms."""
        is_atomic = self.is_discrete or len(total.atoms) > _FEW_ATOMS
        self.has_dense_jumps = is_atomic and not common_unit(total.atoms, self.median / MAX_DISCRETE_STEPS)
        """Whether the sums of the claims' atoms are too many to list, because the atoms share no coarse unit."""
        self.tolerance = _DENSE_JUMPS_TOLERANCE if self.has_dense_jumps else tolerance
        self._max_points = _FINE_POINTS if tolerance < _FINE_TOLERANCE else _USUAL_POINTS
        self.max_splits = _MAX_SPLITS_WITH_DENSE_JUMPS if self.has_dense_jumps else _MAX_SPLITS
        """How often a piece of the table that fits these scores badly may be split in turn."""

    def rough(self) -> "TotalScores":
        """The same total's scores to about 1% of either tail, for a part of the table that is not to be split."""
        rough = copy.copy(self)
        rough.tolerance, rough._max_points, rough.max_splits = _ROUGH_ERROR, _FAR_POINTS, 0
        rough._known = dict(self._known)
        return rough

    def at(self, amounts: Floats) -> ScoreEstimates:
        """The normal scores Φ⁻¹(P(T ≤ x)), with error bounds, at an array of amounts x of any shape.

        Lattices are solved only for amounts not seen before, in batches that lie in the same region of the
        distribution.
        """
        flat = amounts.ravel().tolist()
        unseen = sorted(set(flat) - set(self._known))
        for region, group in groupby(unseen, self._region_of):
            in_region = list(group)
            for first in range(0, len(in_region), _AMOUNTS_AT_ONCE):
                self._solve(in_region[first : first + _AMOUNTS_AT_ONCE], region)
        pairs = np.array([self._known[amount] for amount in flat])  # shape (amounts, 2): a score and its error
        scores, errors = pairs.T.reshape(2, *amounts.shape)
        return ScoreEstimates(scores, errors)

    def _region_of(self, amount: float) -> _Region:
        """Which tail probability to find for an amount, and whether the amount is in either far tail."""
        return _Region(amount < self._lower_tail_end, amount < self._far_below, amount >= self._far_above)

    def _solve(self, amounts: list[float], region: _Region) -> None:
        """Find the normal scores Φ⁻¹(P(T ≤ x)) at some amounts on shared lattices, and store them with error bounds.

        The `region` says which tail probability to find, and whether it is so far out that less precision will do.
        """
        level = 0.0 if region.uses_lower_tail else math.nan  # a level of 0 asks for P(T ≤ x)
        questions = {amount: Question("tail_probability", amount, level=level) for amount in amounts}
        tolerance, max_points = self.tolerance, self._max_points
        if region.is_far_below or region.is_far_above:
            tolerance, max_points = max(self.tolerance, _FAR_TOLERANCE), _FAR_POINTS
        found = solve_on_lattices(
            self._total,
            questions,
            tolerance,
            seconds=math.inf,
            max_points=max_points,
            aim=tolerance,
            gives_up_nearby=True,
        )
        probabilities = np.array([found[amount].figures for amount in amounts])  # rows of estimate, low and high
        # `upper_score(p)` is Φ⁻¹(1 - p), which falls with p, so the ends of the interval change places.
        scores, highs, lows = upper_score(probabilities.T)
        errors = np.maximum(highs - scores, scores - lows)
        if region.uses_lower_tail:
            scores = -scores
        self._known.update(zip(amounts, zip(scores.tolist(), errors.tolist(), strict=True), strict=True))
