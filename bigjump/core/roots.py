"""Where a costly nonincreasing function, which may have jumps and flat stretches, falls to given levels.

SciPy's root finders do not say on which side of a jump they end, and take longer to import than a job takes to run.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats

_RELATIVE_WIDTH = 2.0**-44
"""A search ends with a bracket this narrow, about 6e-14. Much below that, rounding would hide the function's slope."""
_LEAST_EXPONENT = -1000
"""No root is sought between 0 and 2 to this power, where a bracket's width would underflow."""


class _Point(NamedTuple):
    x: float
    excess: float
    """The function's value less the level."""


def _next_share(newest: _Point, opposite: _Point, dropped: _Point) -> float:
    """How far to go from the newest end of a bracket towards the opposite end, by Chandrupatla's (1997) rule.

    It is inverse quadratic interpolation through the ends and the point last dropped, if that quadratic is monotone
    over the bracket. Otherwise it is bisection, as it always is at a jump or on a flat stretch.
    """
    (x1, y1), (x2, y2), (x3, y3) = newest, opposite, dropped
    x_share, y_share = (x1 - x2) / (x3 - x2), (y1 - y2) / (y3 - y2)
    if not 1 - math.sqrt(1 - x_share) < y_share < math.sqrt(x_share):
        return 0.5
    return y1 / (y2 - y1) * y3 / (y2 - y3) + (x3 - x1) / (x2 - x1) * y1 / (y3 - y1) * y2 / (y3 - y2)


def _narrowed(function: Callable[[float], float], level: float, low: float, high: float) -> float:
    """Narrow a bracket with function(low) > level ≥ function(high), and return its upper end."""
    newest, opposite = (_Point(x, function(x) - level) for x in (low, high))
    share = 0.5
    while (width := abs(opposite.x - newest.x)) > _RELATIVE_WIDTH * high:
        # A step stays clear of both ends, so that an end which is all but the root gets a neighbour across it.
        margin = _RELATIVE_WIDTH * high / width / 2
        x = newest.x + min(max(share, margin), 1 - margin) * (opposite.x - newest.x)
        point = _Point(x, function(x) - level)
        if (point.excess > 0) == (newest.excess > 0):
            dropped = newest
        else:
            dropped, opposite = opposite, newest
        newest = point
        share = _next_share(newest, opposite, dropped)
    return max(newest.x, opposite.x)


def _first_rung(holds: Callable[[float], bool], ladder: list[float], guess: float) -> int:
    """The index of the first of the rising numbers at which a condition holds and goes on holding, or else their count.

    The method is exponential search: a range about the guess is doubled until it holds the answer, and then bisected.
    """
    start, reach = min(bisect_left(ladder, guess), len(ladder) - 1), 1
    if holds(ladder[start]):
        while start - reach >= 0 and holds(ladder[start - reach]):
            reach *= 2
        return bisect_left(ladder, True, max(start - reach + 1, 0), start - reach // 2, key=holds)
    while start + reach < len(ladder) and not holds(ladder[start + reach]):
        reach *= 2
    return bisect_left(ladder, True, start + reach // 2 + 1, min(start + reach, len(ladder)), key=holds)


def first_crossings(function: Callable[[float], float], levels: Floats, guess: float, greatest: float) -> Floats:
    """For each level, the least x in [0, greatest] with function(x) ≤ level, or `greatest` if there is none.

    The function must not rise. A search over the powers of 2, starting from the guess, brackets each x. Chandrupatla's
    method narrows the bracket, in about 8 evaluations where the function is smooth and 44 at a jump. A result may be
    too high by a relative 1e-13, but is never too low, so it is on the far side of any jump.
    """
    value_at = cache(function)  # the levels share most of the search
    powers_of_two = np.exp2(np.arange(_LEAST_EXPONENT, math.log2(greatest)))
    ladder: list[float] = [0.0, *powers_of_two.tolist(), greatest]

    def first_crossing(level: float) -> float:
        rung = _first_rung(lambda x: value_at(x) <= level, ladder, guess)
        if rung == len(ladder):
            return greatest
        return _narrowed(value_at, level, ladder[rung - 1], ladder[rung]) if rung > 1 else ladder[rung]

    return np.array([first_crossing(level) for level in levels.tolist()])
