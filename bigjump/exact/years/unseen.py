"""The period that is worse than any in a table, which the high end of a mean's interval must allow for.

With a heavy tail, much of a mean lies beyond the largest period of most tables, so a normal or a bootstrap interval is
too low far more often than it says. The unseen period is the table's worst, scaled up to the mean of a period that
exceeds it. That mean comes from a Pareto tail, whose shape ξ is Hill's estimate plus one standard error.
"""

import math

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.memo import kept_with_first_argument
from bigjump.exact.years.ranked import RankedYears

_FEWEST_PERIODS = 5
"""Fewer periods with a loss than this say nothing of the tail."""
_LEAST_IN_TAIL = 10
"""Hill's estimate takes the square root of the number of periods with a loss, or this many if that is more."""
_GREATEST_FACTOR = 5.0
"""For a mean, this is a tail index of 1.25. Hill's estimate is too high for rare lognormal losses, and needs a cap."""
_CLEAR_ERRORS = {1: 2, 2: 1}
"""By its order, a moment is taken as infinite if the estimated shape says so by this many standard errors.

Real losses often have no variance, and seldom no mean, so the variance needs less evidence.
"""


def _scale_factor(period_totals: Floats, periods: int, order: int) -> float:
    """The ratio to the largest period of the mean (order 1) or root mean square (order 2) of a period beyond it.

    `period_totals` are those above 0, from the largest down. Their tail is measured from the median period, since a
    total of many small events shifts the tail without making it lighter.
    """
    if len(period_totals) < _FEWEST_PERIODS:
        return math.inf
    median = float(period_totals[periods // 2]) if len(period_totals) > periods // 2 else 0.0
    excesses = period_totals[period_totals > median] - median
    in_tail = min(max(math.isqrt(len(period_totals)), _LEAST_IN_TAIL), len(excesses) // 2)
    if not in_tail:  # nearly every period has the same total
        return 1.0
    shape = float(np.log(excesses[:in_tail] / excesses[in_tail]).mean())
    error = shape / math.sqrt(in_tail)
    if order * (shape - _CLEAR_ERRORS[order] * error) >= 1:
        return math.inf
    moment_ratio = 1 / max(1 - order * (shape + error), _GREATEST_FACTOR**-order)
    return float((median + excesses[0] * moment_ratio ** (1 / order)) / period_totals[0])


@kept_with_first_argument
def unseen_period(ranked: RankedYears, order: int) -> Floats:
    """Shape (samples,): T in each year of the unseen period, for a moment of this order. It may be infinite."""
    period_totals = np.asarray(np.bincount(ranked.period_of_year, ranked.amounts), dtype=np.float64)
    factor = _scale_factor(np.sort(period_totals[period_totals > 0])[::-1], ranked.periods, order)
    if math.isinf(factor):
        return np.full(ranked.samples, ranked.loss.ceiling())
    worst = ranked.amounts[ranked.period_of_year == period_totals.argmax()]
    return np.pad(np.minimum(factor * worst, ranked.loss.ceiling()), (0, ranked.samples - len(worst)))
