"""Gaffke's confidence bounds on the mean of independent values.

A bound is a quantile of Σ Dᵢ xᵢ, where the xᵢ are the values and one more, and the weights Dᵢ are uniform Dirichlet.
For the lower bound the one more value is the least possible, and for the upper bound the greatest. Here the quantile
comes from a distribution with the same first moments as that sum, so nothing is sampled.
"""

import math

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats

_LEAST_SKEWNESS = 1e-4
"""With less skewness a gamma distribution is as good as a normal one, and its quantiles lose their digits."""


def chance_bound(total: float, total_of_squares: float, count: int, extra: float, level: float) -> float:
    """A bound on the mean of `count` values between 0 and 1, from their sum and the sum of their squares.

    `extra` is the one more value, and `level` that of the quantile. The distribution is the beta with the same mean and
    variance. If every value is 0 or 1, that is the sum's own distribution, and the bound is Clopper and Pearson's.
    """
    mean = (total + extra) / (count + 1)
    variance = ((total_of_squares + extra**2) / (count + 1) - mean**2) / (count + 2)
    if variance <= 0:
        return mean
    size = mean * (1 - mean) / variance - 1
    return float(special.betaincinv(mean * size, (1 - mean) * size, level))


def _standard_quantile(skewness: float, level: float) -> float:
    """The quantile of a gamma distribution that is shifted and scaled to have mean 0, variance 1 and this skewness."""
    if abs(skewness) < _LEAST_SKEWNESS:
        return float(special.ndtri(level))
    if skewness < 0:
        return -_standard_quantile(-skewness, 1 - level)
    shape = 4 / skewness**2
    return float(special.gammaincinv(shape, level) - shape) / math.sqrt(shape)


def mean_bound(values: Floats, repeats: Floats, extra: float, level: float) -> float:
    """A bound on the mean of some values, each of which occurs as many times as `repeats` says.

    `extra` is the one more value, and `level` that of the quantile. The distribution is the shifted gamma with the same
    first three moments, since the sum is very skewed where a few large values make up most of it.
    """
    if math.isinf(extra):
        return extra
    values, repeats = np.append(values, extra), np.append(repeats, 1)
    count = float(repeats.sum())
    mean = float(repeats @ values) / count
    scale = float(np.abs(values - mean).max())  # keeps the cubes from overflowing
    if not scale:
        return mean
    deviations = (values - mean) / scale
    squares = repeats * deviations**2
    variance = float(squares.sum()) / (count * (count + 1))
    if not variance:
        return mean
    third_moment = 2 * float(squares @ deviations) / (count * (count + 1) * (count + 2))
    quantile = mean + scale * math.sqrt(variance) * _standard_quantile(third_moment / variance**1.5, level)
    return float(np.clip(quantile, values.min(), values.max()))
