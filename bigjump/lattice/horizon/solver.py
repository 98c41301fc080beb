"""The solver for ruin within a horizon, which refines Seal's solutions in place of a sum's."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bigjump.distributions.piecewise import quantile_upper_bound
from bigjump.lattice.horizon.exponent import rough_laplace_exponent
from bigjump.lattice.horizon.solutions import NearZeroSolution, seal_solutions
from bigjump.lattice.horizon.survival import TimePanel, survival_panels
from bigjump.lattice.plan import Goal
from bigjump.lattice.prepared import PreparedSum
from bigjump.lattice.records import LatticeEstimate
from bigjump.lattice.solutions import Solution
from bigjump.lattice.solver import ALWAYS_ALLOWED_POINTS, Solver
from bigjump.losses.deficit import Deficit

_COST_OF_A_POINT = 4
"""A point of Seal's lattices takes the memory of this many points of a sum's lattice, and more of the time."""
_LEAST_CLAIMS_TO_SHORTEN = 16
"""With fewer expected claims, the shorter horizon of `Deficit.sooner` would expect less than one."""
_SURVIVAL_ERROR_DIVISOR, _LEAST_SURVIVAL_ERROR = 20, 1e-11
"""The survival probability is found this many times more closely than the answers, as far as rounding allows."""
_TILT_MULTIPLES = 2.0 ** np.arange(-26, 30, 0.5)
"""The tilts at which to try Lundberg's inequality, in units of 1 over the cap."""


class HorizonSolver(Solver):
    """Answers tail probabilities and VaRs of the largest deficit up to a horizon, by Seal's formula."""

    _total: Deficit

    @cached_property
    def _survival_panels(self) -> list[TimePanel]:
        """The probability of surviving with no capital, as polynomials in time, well within the error aimed at."""
        tolerance = max(self._aimed_error / _SURVIVAL_ERROR_DIVISOR, _LEAST_SURVIVAL_ERROR)
        return survival_panels(self._total, tolerance)

    @cached_property
    def _prepared_in_full(self) -> PreparedSum:
        """The claim's fitted survival function, with no upper end to its range."""
        return PreparedSum(self._total, math.inf)

    def _solutions(self, goal: Goal, least_size: int) -> Iterator[Solution]:
        """Ruin probabilities near the goal's threshold, by Seal's formula on ever finer lattices of their own sizes."""
        most_points = max(self._most_points // _COST_OF_A_POINT, ALWAYS_ALLOWED_POINTS)
        return seal_solutions(self._prepared_in_full, self._survival_panels, goal.threshold, most_points)

    def _var_upper_bound(self, tail: float) -> float:
        """A capital from which the probability of ruin is at most `tail`.

        Half of that probability goes to some claim's exceeding a cap. Lundberg's inequality, exp(max(κ(θ), 0) - θx), is
        then solved for the capital x that has the other half, at the best tilt θ on a grid. κ is the Laplace exponent
        of the capped claims less the income.
        """
        deficit, [claim] = self._total, self._prepared_in_full.claims
        cap = quantile_upper_bound(deficit.claim, tail / 2 / max(deficit.expected, 1))
        tilts = _TILT_MULTIPLES / cap
        exponents = np.maximum(rough_laplace_exponent(deficit, claim, tilts, cap), 0)
        return float(((exponents - math.log(tail / 2)) / tilts).min())

    def answer_next(self) -> dict[int, LatticeEstimate]:
        """The estimates, by index, for some pending questions: first those with a capital near 0, then the rarest.

        Where a lattice would be too large, the answer is bracketed by those for a shorter and for an infinite horizon.
        """
        if near_zero := self._answer_near_zero():
            return near_zero
        estimates = super().answer_next()
        for index, estimate in estimates.items():
            lattice_too_large = estimate.estimate is None and estimate.limit != "rounding"
            if lattice_too_large and self._total.expected >= _LEAST_CLAIMS_TO_SHORTEN:
                estimates[index] = self._between_horizons(index, estimate)
        return estimates

    def _answer_near_zero(self) -> dict[int, LatticeEstimate]:
        """The estimates, by index, for the pending questions that the probability of ruin with no capital settles.

        They are VaRs of 0, whose 1 - level is surely at least that probability; thresholds of 0; and capitals so small
        that a bound on the probability's slope already gives the error aimed at.
        """
        with np.errstate(all="ignore"):
            solution = NearZeroSolution(self._total, self._survival_panels)
            self._pending.try_solution(solution)
        estimates = {}
        for index in self._pending.indices:
            question = self._questions[index]
            if question.tail >= solution.tail_at_zero + solution.error_at_zero:  # no capital is needed
                estimates[index] = LatticeEstimate(
                    estimate=0.0, tail=solution.tail_at_zero, tail_error=solution.error_at_zero
                )
            elif question.threshold == 0 or self._pending.errors[index] <= self._aimed_error:
                estimates[index] = self._best_estimate(index, "rounding")
        self._pending.remove(list(estimates))
        return estimates

    def _between_horizons(self, index: int, failed: LatticeEstimate) -> LatticeEstimate:
        """An estimate for a horizon too long for a lattice, from the answers for a shorter and for an infinite horizon.

        Those bound it from below and above. If they give no finite interval, `failed` is returned.
        """
        question = self._questions[index]
        is_var = question.is_var_or_tvar
        half_error = self._required_error / 2
        shorter = HorizonSolver(self._total.sooner, [question], half_error, self._seconds).answer_next()[0]
        low, high = shorter.figures.low, math.inf
        if self._total.ever:
            high = Solver(self._total.ever, [question], half_error, self._seconds).answer_next()[0].figures.high
        if not is_var:
            high = min(high, 1.0)
        if shorter.estimate is None or not low < high < math.inf:
            return failed

        middle = (low + high) / 2
        limit = failed.limit if high - low > self._required_error * (high + low) else None
        update = {"estimate": middle, "interval": (low, high), "coarser": (), "limit": limit}
        update |= {"amount": middle} if is_var else {"tail": middle, "tail_error": (high - low) / 2}
        return shorter.model_copy(update=update)
