"""An exp that the compiler can vectorise. The C library's would be half the cost of a guided sample."""

import math

import numpy as np

from bigjump.core.jit import inline

_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@inline
def exp(x: float) -> float:
    """Right to 1e-14 relative for x up to 709, and 0 below -708."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    series = 0.0
    for term in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[term]
    scale = np.uint64((np.float64(shifted).view(np.uint64) + np.uint64(1023)) << np.uint64(52)).view(np.float64)
    return series * scale if x > -708 else 0.0
