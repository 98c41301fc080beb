"""The standard normal tail P(Z > z) and its inverse, for large arrays.

They are several times quicker than SciPy's `log_ndtr` and `ndtri_exp`, because each is one polynomial with no branches,
which the compiler can vectorise. The polynomials interpolate SciPy's functions at Chebyshev points.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bigjump.core.arrays import Floats
from bigjump.core.exponential import exp
from bigjump.core.jit import inline, kernel

# With these degrees and centres, both polynomials are right to about 1e-14.
_TAIL_DEGREE, _TAIL_CENTRE = 21, 5.0
_INVERSE_DEGREE, _INVERSE_CENTRE = 35, 6.0
_MAX_SCORE = 1e12
"""Beyond this, -z²/2 alone is ln P(Z > z) to a float's precision."""
_MAX_DEPTH = 40.0
"""Where ln(-log₂ p) is beyond this, √(-2 ln p) is the z with P(Z > z) = p to a float's precision."""
_DEPTH_STRETCH = 2 * (_MAX_DEPTH + _INVERSE_CENTRE) / _MAX_DEPTH
_LN2 = math.log(2)


def _tail_shape(u: Floats) -> Floats:
    """(z + c) exp(z²/2) P(Z > z), at the z ≥ 0 with u = (z - c) / (z + c). It is smooth and bounded for |u| ≤ 1."""
    z = _TAIL_CENTRE * (1 + u) / (1 - u)
    return np.asarray((z + _TAIL_CENTRE) * special.erfcx(z / math.sqrt(2)) / 2)


def _inverse_shape(u: Floats) -> Floats:
    """z / √(-2 ln p) for p = P(Z > z) ≤ 1/2, where u = stretch × d / (d + c) - 1 for the depth d = ln(-log₂ p)."""
    depths = _INVERSE_CENTRE * (u + 1) / (_DEPTH_STRETCH - u - 1)
    log_tails = -_LN2 * np.exp(depths)
    z = -special.ndtri_exp(log_tails)
    # A step of Newton's method restores the last digits, which SciPy loses far out.
    z += (special.log_ndtr(-z) - log_tails) * special.erfcx(z / math.sqrt(2)) * math.sqrt(math.pi / 2)
    return np.asarray(z / np.sqrt(-2 * log_tails))


def _coefficients(function: Callable[[Floats], Floats], degree: int) -> Floats:
    """The polynomial that interpolates a function at Chebyshev points of [-1, 1], from its highest power down.

    It does without BLAS, whose last digits can depend on the number of threads.
    """
    nodes = chebyshev.chebpts1(degree + 1)
    series = np.einsum("n,nk->k", function(nodes), chebyshev.chebvander(nodes, degree)) * 2 / len(nodes)
    series[0] /= 2
    return np.array(chebyshev.cheb2poly(series)[::-1], dtype=np.float64)


_TAIL_COEFFICIENTS = _coefficients(_tail_shape, _TAIL_DEGREE)
_INVERSE_COEFFICIENTS = _coefficients(_inverse_shape, _INVERSE_DEGREE)


@inline
def scaled_upper_tail(z: float) -> float:
    """exp(z²/2) P(Z > z) for z ≥ 0. It falls from 1/2 like 1/z, so it does not underflow."""
    reciprocal = 1 / (z + _TAIL_CENTRE)
    u = (z - _TAIL_CENTRE) * reciprocal
    shape = 0.0
    for term in range(_TAIL_DEGREE + 1):
        shape = shape * u + _TAIL_COEFFICIENTS[term]
    return shape * reciprocal


@kernel
def _split_tails(scores: Floats, exponents: Floats, factors_less_one: Floats) -> None:
    """Write each P(Z > score) as exp(exponent) × factor, so that neither part underflows or rounds to 1."""
    for i in range(len(scores)):
        z = scores[i]
        scaled = scaled_upper_tail(min(abs(z), _MAX_SCORE))
        exponent = -z * z / 2
        opposite_tail = exp(exponent) * scaled
        exponents[i] = 0.0 if z < 0 else exponent
        factors_less_one[i] = -opposite_tail if z < 0 else scaled - 1


def log_upper_tail(scores: Floats) -> Floats:
    """ln P(Z > score) for a standard normal Z. The relative error is below 1e-12 in both tails."""
    exponents, logs = np.empty(scores.size), np.empty(scores.size)
    _split_tails(scores.ravel(), exponents, logs)
    np.log1p(logs, out=logs)
    logs += exponents
    return logs.reshape(scores.shape)


@kernel
def _scores_from_depths(log_tails: Floats, log_smaller_tails: Floats, depths: Floats, scores: Floats) -> None:
    """Set each score z from ln P(Z > z), from ln p for the smaller p of its two tails, and from ln(-log₂ p)."""
    for i in range(len(scores)):
        depth = min(depths[i], _MAX_DEPTH)
        u = _DEPTH_STRETCH * depth / (depth + _INVERSE_CENTRE) - 1
        shape = 0.0
        for term in range(_INVERSE_DEGREE + 1):
            shape = shape * u + _INVERSE_COEFFICIENTS[term]
        distance = shape * math.sqrt(-2 * log_smaller_tails[i])
        scores[i] = distance if log_tails[i] < -_LN2 else -distance


def score_of_log_tail(log_tails: Floats) -> Floats:
    """The z with ln P(Z > z) = log_tail for a standard normal Z, right to about 1e-13 × max(|z|, 1)."""
    flat = log_tails.ravel()
    with np.errstate(divide="ignore"):
        log_smaller_tails = np.minimum(flat, np.log(-np.expm1(np.maximum(flat, -1))))
    scores = np.empty(len(flat))
    _scores_from_depths(flat, log_smaller_tails, np.log(log_smaller_tails / -_LN2), scores)
    return scores.reshape(log_tails.shape)
