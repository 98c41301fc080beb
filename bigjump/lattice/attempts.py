"""Trying one lattice solution on the solver's questions, and judging whether to plan the next lattice differently."""

import math
from typing import NamedTuple

import numpy as np

from bigjump.lattice.at_levels import estimates_at_levels, target_tails
from bigjump.lattice.at_thresholds import estimates_at_thresholds
from bigjump.lattice.convolution import TAIL
from bigjump.lattice.estimates import EstimateArrays, QuestionArrays
from bigjump.lattice.plan import MAX_LOG_SAFETY, Goal
from bigjump.lattice.solutions import Solution
from bigjump.losses.random_sum import Total
from bigjump.losses.target import Question

# These are tuned. Each trades the cost of a new plan against that of refining a poor one.
_FAR_TOO_LARGE = 10
"""An irreducible error of this many times the error wanted calls for a new plan at once."""
_LARGE_MOVE = 0.3
"""While a finer step still helps, a threshold is lowered only by at least this share of itself."""
_SMALL_MOVE_STEPS, _SMALL_MOVE_STEPS_IF_FINEST = 4, 0.5
"""Once it does not, the least move is this many lattice steps: as a rule, and if there is no finer lattice."""
_RISE_SHARE_OF_RANGE = 1 / 8
"""A threshold that proves to be below the VaR rises by this share of the solution's range."""
_FEW_DIGITS, _LOG_SAFETY_FOR_FEW_DIGITS = 0.01, 3
"""A VaR that is held above this relative error gets this much more log safety when its threshold is lowered."""
_SPARE_LOG_SAFETY = 4
"""Added to the log safety that seems to be missing, so that one more plan is enough."""


class Attempt(NamedTuple):
    """What one solution, of `size` points, gave for the question that it was made for."""

    size: int
    estimate: float
    low: float
    high: float
    relative_error: float
    irreducible_share: float
    """The share of the error that a finer step would not lessen, such as rounding."""
    amount_bound: float
    """The threshold, or an upper bound on the VaR, which is infinite if none is known."""

    @property
    def is_mostly_irreducible(self) -> bool:
        """Whether over half of the error would be left however fine the lattice's step."""
        return self.irreducible_share > 0.5


def estimates_from(total: Total, solution: Solution, questions: QuestionArrays) -> EstimateArrays:
    """A lattice solution's estimate for each question. One whose threshold or VaR is out of its range gets none."""
    in_range = (questions.thresholds >= solution.low) & (questions.thresholds <= solution.high)
    thresholds_in_range = np.count_nonzero(in_range)
    if thresholds_in_range == len(in_range):
        return estimates_at_thresholds(total, solution, questions)
    estimates = EstimateArrays.unknown(len(in_range))
    if thresholds_in_range:
        estimates.put(in_range, estimates_at_thresholds(total, solution, questions.only(in_range)))
    is_var_or_tvar = questions.tails > 0  # the other questions have a NaN there
    if is_var_or_tvar.any():
        estimates.put(is_var_or_tvar, estimates_at_levels(total, solution, questions.only(is_var_or_tvar)))
    return estimates


def better_goal(
    goal: Goal, solution: Solution, attempt: Attempt, question: Question, wanted_error: float, aimed_error: float
) -> Goal | None:
    """A new goal to plan a lattice for, if that promises more than halving the `solution`'s step would. Or else None.

    A goal holds the threshold that the tilt is chosen for, and the logarithm of a safety factor on rounding and on the
    FFT's wrap-around. `attempt` is what the solution gave for `question`.

    For a VaR, the threshold moves if the VaR has turned out to lie elsewhere. For any question, the safety factor
    rises if the irreducible error, which a finer step would not lessen, is most of the error or far above
    `wanted_error`. It rises by enough to bring that down to `aimed_error`.
    """
    irreducible_error = attempt.irreducible_share * attempt.relative_error
    refining_is_futile = (
        attempt.is_mostly_irreducible
        or not solution.can_refine
        or (math.isfinite(attempt.relative_error) and irreducible_error > _FAR_TOO_LARGE * wanted_error)
    )
    if question.is_var_or_tvar:
        least_move = _LARGE_MOVE * goal.threshold
        if refining_is_futile:
            least_move = solution.step * (_SMALL_MOVE_STEPS if solution.can_refine else _SMALL_MOVE_STEPS_IF_FINEST)
        if attempt.amount_bound < goal.threshold - least_move:
            if refining_is_futile and attempt.relative_error > _FEW_DIGITS:
                goal = goal.safer(_LOG_SAFETY_FOR_FEW_DIGITS)
            return goal._replace(threshold=attempt.amount_bound)
        if math.isinf(attempt.amount_bound):
            tail_at_top = solution.values(TAIL, np.array([solution.high]))[0]
            if (
                tail_at_top > target_tails(solution, QuestionArrays.of([question]))[0]
            ):  # the VaR is above the solution's range
                return goal._replace(threshold=goal.threshold + (solution.high - solution.low) * _RISE_SHARE_OF_RANGE)
    if refining_is_futile and goal.log_safety < MAX_LOG_SAFETY:
        is_known = 0 < irreducible_error < math.inf
        log_shortfall = math.log(irreducible_error / aimed_error) if is_known else MAX_LOG_SAFETY
        return goal.safer(max(log_shortfall, 0) + _SPARE_LOG_SAFETY)
    return None
