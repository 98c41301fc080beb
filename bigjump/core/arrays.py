"""Array types, and the one root finder."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def first_float(holds: Callable[[Floats], Flags], low: Floats, high: Floats, steps: int = 63) -> Floats:
    """The smallest float in [low, high] at which a monotone condition holds, or `high`.

    It halves the range of bit patterns, so 63 steps reach the last digit at any scale and land on a jump
    exactly. The bounds must not be negative.
    """
    below, above = low.view(np.int64) - 1, high.view(np.int64)
    for _ in range(steps):
        middle = above - (above - below) // 2
        found = holds(middle.view(np.float64))
        above, below = np.where(found, middle, above), np.where(found, below, middle)
        below = np.minimum(below, above - 1)
    return above.view(np.float64)
