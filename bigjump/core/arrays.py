"""Array types, the limits of a float, and a few helpers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

EPSILON = 2.0**-52
TINY = 1e-307
DEEPEST_SCORE = 38.0
"""A normal variable passes this with a chance below any float."""


def normal_quantile(confidence: float) -> float:
    return float(special.ndtri((1 + confidence) / 2))


def upper_score(tails: Floats) -> Floats:
    """The amounts that a standard normal variable exceeds with these chances."""
    return np.asarray(np.clip(-special.ndtri(np.clip(tails, 0, 1)), -DEEPEST_SCORE, DEEPEST_SCORE))


def log_sum(logs: Floats) -> Floats:
    """ln Σ exp over the last axis."""
    top = logs.max(axis=-1, keepdims=True)
    return np.asarray(top[..., 0] + np.log(np.exp(logs - top).sum(axis=-1)))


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
