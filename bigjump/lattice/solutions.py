"""A *solution* gives the total's tail and stop-loss premiums over a range of amounts, with bounds on their errors.

Here are the interface, and the solutions that need no discretisation. The usual kind is in `discretised.py`.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, TINY, Floats
from bigjump.lattice.chernoff import ExponentialBound
from bigjump.lattice.claims import PreparedClaim
from bigjump.lattice.convolution import TAIL, Convolution
from bigjump.lattice.kernels.errors import sum_error_terms
from bigjump.lattice.kernels.stencils import ARITHMETIC_STENCILS
from bigjump.lattice.plan import LatticePlan
from bigjump.lattice.prepared import PreparedSum
from bigjump.losses.random_sum import TIE

_LEAST_CLAIM_ERROR = 4e-15
"""The least relative error of a fitted survival function. It counts as if the claims were that much larger."""
_LEAST_ARITHMETIC_ERROR = 1e-13
"""The least relative error that is reported for a total that really lies on the lattice."""
_UNTILTING_EPSILONS = 3
"""The rounding error allowed in the exponent that undoes a tilt, in machine epsilons of the size of its terms."""
_LEAST_FLOAT = 5e-324


class Evaluation(NamedTuple):
    """Tails or stop-loss premiums at some amounts. Each field has the shape of the amounts."""

    values: Floats
    errors: Floats
    error_floors: Floats
    """The part of each error that a finer step would not lessen."""
    fall_rates: Floats
    """Minus the derivative of each value in the amount. For a tail, this is the density."""


class Solution(ABC):
    """The tail and the stop-loss premiums of a total whose claims are capped, at amounts from `low` to `high`."""

    tilt: float
    low: float
    high: float
    step = 0.0
    size = 0
    """The number of lattice points. Like the step, it is 0 if there is no lattice."""
    cap = math.inf
    can_refine = False
    """Whether a finer step would lessen the error."""
    is_arithmetic = False
    """Whether the total really lies on the lattice."""
    jumps: Floats = np.empty(0)
    """Amounts at which the tail jumps, where it is otherwise smooth."""

    @property
    def tail_offset(self) -> float:
        """What to add to an evaluated tail to get P(S > x): 1 if the tilt is negative, since that gives -P(S ≤ x)."""
        return 1.0 if self.tilt < 0 else 0.0

    @abstractmethod
    def values(self, order: int, x: Floats) -> Floats:
        """P(S > x), E[max(S - x, 0)] or E[max(S - x, 0)²] / 2, for order 0, 1 or 2.

        Under a negative tilt, 1, E[S - x] or E[(S - x)²] / 2 is subtracted, which leaves the lower tail its digits.
        """

    @abstractmethod
    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """The tail (order 0) or E[(S - x)₊^order] / order! at x, with its error and minus its derivative in x."""


class ChernoffSolution(Solution):
    """For amounts so far out in either tail that Chernoff's bound says all that a float can hold."""

    def __init__(self, bound: ExponentialBound, threshold: float) -> None:
        """Serve amounts up to `threshold` if `bound` is on the lower tail (tilt < 0), or else only that amount."""
        self._bound = bound
        self.tilt = bound.tilt
        self.low, self.high = 0.0, threshold
        if bound.tilt > 0:  # an upper tail's bound is for capped claims, and is negligible only from the threshold on
            self.low = self.cap = threshold

    def values(self, order: int, x: Floats) -> Floats:
        """Zeros, since Chernoff's bound makes the rarer of P(S > x) and P(S ≤ x), and its integrals, negligible."""
        return np.zeros(x.shape)

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """Zeros for a negligible tail integrated `order` times, with Chernoff's bound as the error.

        The bound is exponential in x, so each integration divides it by the tilt.
        """
        errors = self._bound.at(x) / abs(self.tilt) ** order
        return Evaluation(self.values(order, x), errors, error_floors=errors, fall_rates=np.zeros(x.shape))


class ConvolvedSolution(Solution):
    """A solution that comes from convolving the claims on a planned lattice."""

    def __init__(self, prepared: PreparedSum, plan: LatticePlan, convolution: Convolution) -> None:
        """Keep the total's tilted FFTs, `convolution`, with the claims and the plan that their error bounds need.

        Each of the plan's windows is one FFT, for one band of sizes of the largest claim. `_window_length` is the
        longest range of amounts that one covers, and `tilt` is the least of their exponential tilts. It is negative if
        the FFT gives the lower tail.
        """
        self._prepared = prepared
        self._plan = plan
        self._window_length = max(window.size for window in plan.windows) * plan.step
        self.convolution = convolution
        self.tilt = min(window.tilt for window in plan.windows)
        self.cap = plan.cap
        self.step = convolution.step
        self.size = convolution.size

    @abstractmethod
    def masses(self, claim: PreparedClaim) -> Floats:
        """The masses of any claim on this solution's lattice, on the same points as those of the total's own claims."""

    def aliasing_error(self, order: int, x: Floats) -> Floats | float:
        """The error at x from steps in the tail that are too fine for the lattice. It is 0 by default."""
        return 0.0

    def _error_floors(self, order: int, x: Floats, values: Floats, fall_rates: Floats, least_relative: float) -> Floats:
        """The part of the error at x that a finer step would not lessen, for a tail integrated `order` times.

        `values` are those integrals at x, and `fall_rates` are minus their derivatives. The error adds up:

        - the FFT's rounding;
        - Chernoff's bounds on wrap-around, on outcomes that were left out, and on the effect of capping;
        - the errors of the fitted claims and the counts, the rounding in undoing the exponential tilt, `least_relative`
          times the values, and underflow;
        - the error of a claim distribution that is known only as a table.
        """
        plan, total = self._plan, self._prepared.total
        # Each integration multiplies a misplaced probability by at most the distance over which it acts: the
        # range of amounts in the longest FFT, plus 1 / |tilt|, over which an exponential bound falls by a factor of e.
        log_distance = math.log(self._window_length + 1 / abs(self.tilt))
        bounds = [(tilt, log_scale + order * log_distance) for tilt, log_scale in plan.error_bounds]
        bounds += self.convolution.rounding_bounds(order)
        bounds.append((0.0, math.log(TINY * total.expected + _LEAST_FLOAT)))

        # The inputs' relative error counts twice: as an error in probabilities, and as a shift of all the amounts.
        log_amount_rounding = EPSILON * abs(math.log(plan.threshold)) / 2
        input_error = plan.claim_error + total.count_error_bound + _LEAST_CLAIM_ERROR + log_amount_rounding
        # The factor that undoes the tilt is the exponential of a difference of two large numbers. Their sizes
        # are about the expected number of claims under the tilt, and x times the largest |tilt| of any FFT.
        per_unit_of_exponent = _UNTILTING_EPSILONS * EPSILON
        relative = least_relative + input_error + per_unit_of_exponent * self.convolution.tilted_count
        per_amount = per_unit_of_exponent * max(abs(window.tilt) for window in plan.windows)

        floors = np.empty(x.shape)
        flat = x.ravel(), values.ravel(), fall_rates.ravel()
        sum_error_terms(*flat, np.array(bounds), relative, per_amount, input_error, floors.ravel())
        return floors + total.tail_error_bound(x) if order == TAIL else floors


def _arithmetic_masses(claim: PreparedClaim, plan: LatticePlan) -> Floats:
    """The probabilities of a claim that takes only multiples of the step, at each from `plan.floor` to `plan.cap`.

    Smaller claims are dropped, and larger ones count at the cap.
    """
    first, last = round(plan.floor / plan.step), round(plan.cap / plan.step)
    below_cap = plan.cap - plan.step / 2
    amounts, probabilities = claim.atoms_below(below_cap)
    places = np.round(amounts / plan.step).astype(np.int64) - first
    is_kept = places >= 0
    masses = np.bincount(places[is_kept], probabilities[is_kept], last - first + 1).astype(np.float64)
    masses[-1] = claim.part.claim.sf(below_cap)
    return masses


class ArithmeticSolution(ConvolvedSolution):
    """For claims that are all multiples of the plan's step, and so have no error of discretisation."""

    is_arithmetic = True

    def __init__(self, prepared: PreparedSum, plan: LatticePlan) -> None:
        """Convolve the claims' own probabilities by a tilted FFT, and set the range of amounts that it serves."""

        def masses_of(part: int) -> Floats:
            return _arithmetic_masses(prepared.claims[part], plan)

        first_point = round(plan.floor / plan.step)
        super().__init__(prepared, plan, Convolution(prepared.counts, masses_of, first_point, plan))
        # Amounts are served down to one FFT's range below the threshold.
        self.low = max(plan.threshold - self._window_length, 0.0)
        # The plan's threshold is midway between two points, and the tail is constant up to the next.
        just_under_half = 0.4999999
        self.high = plan.threshold + plan.step * just_under_half

    def masses(self, claim: PreparedClaim) -> Floats:
        """The claim's own probabilities at the lattice points, with larger claims counted at the last point."""
        return _arithmetic_masses(claim, self._plan)

    def values(self, order: int, x: Floats) -> Floats:
        """The tail (order 0) or E[(S - x)₊^order] / order! at x, for a total that lies exactly on the lattice.

        A total within the relative tolerance `TIE` of x counts as equal to x, and so does not exceed it.
        """
        amounts = x * (1 + TIE) if order == TAIL else x
        return self.convolution.evaluate(order, ARITHMETIC_STENCILS, amounts)

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """The tail (order 0) or E[(S - x)₊^order] / order! at x, with its error and minus its derivative in x.

        Nothing was discretised, so the error is rounding, wrap-around and the claims' own, and a finer step would not
        lessen it. For the tail, which falls in jumps, the derivative is a backward difference over one step.
        """
        values = self.values(order, x)
        if order == TAIL:
            fall_rates = (self.values(TAIL, x - self.step) - values) / self.step
        else:
            fall_rates = self.values(order - 1, x)
        errors = self._error_floors(order, x, values, fall_rates, least_relative=_LEAST_ARITHMETIC_ERROR)
        return Evaluation(values, errors=errors, error_floors=errors, fall_rates=fall_rates)
