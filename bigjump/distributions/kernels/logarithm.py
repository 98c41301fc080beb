"""A logarithm that the compiler can vectorise. The C library's would be most of the cost of a beta density."""

import math

import numpy as np

from bigjump.core.jit import inline

_MANTISSA_BITS = 52
"""Of an IEEE 754 double. Its exponent lies above them."""
_ATANH_COEFFICIENTS = tuple(1 / (2 * power + 1) for power in range(10, -1, -1))
"""Of atanh(s) / s in powers of s², from the highest down. The first term left out is under 1e-16 for |s| ≤ 0.21."""


@inline
def log_ratio(numerator: float, denominator: float, difference: float) -> float:
    """ln(numerator / denominator), right to 1e-15 relative, for positive floats that are not subnormal.

    `difference` is numerator - denominator, and keeps the digits of a ratio near 1. The denominator is scaled by the
    2^k that brings it within a factor of 1.5 of the numerator. The logarithm is then k ln 2 + 2 atanh(s), where s is
    their difference over their sum, and atanh is summed from its Taylor series.
    """
    # Read as an integer, a float's bits grow nearly as its logarithm to base 2, times 2^52.
    denominator_bits = np.float64(denominator).view(np.int64)
    bits_apart = np.float64(numerator).view(np.int64) - denominator_bits
    k = (bits_apart + (1 << (_MANTISSA_BITS - 1))) >> _MANTISSA_BITS
    scaled = np.int64(denominator_bits + (k << _MANTISSA_BITS)).view(np.float64)
    s = (difference if k == 0 else numerator - scaled) / (numerator + scaled)
    atanh_over_s = 0.0
    for term in range(len(_ATANH_COEFFICIENTS)):
        atanh_over_s = atanh_over_s * (s * s) + _ATANH_COEFFICIENTS[term]
    return float(np.int32(k) * math.log(2) + 2 * s * atanh_over_s)
