"""Chebyshev interpolation on panels. See Trefethen (2013), Approximation Theory and Approximation Practice.

A panel is an interval with a polynomial of its own, in a coordinate u that runs from -1 to 1 across it. A polynomial
is a row of TERMS numbers: its values at the nodes, its Chebyshev coefficients, or its coefficients of 1, u, u², and
so on. `matrix_product` with one of the square matrices here turns one form into another.
"""

import numpy as np
from numpy.polynomial import chebyshev

from bigjump.core.arrays import Floats

TERMS = 16
NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
"""Chebyshev points of the second kind. They include both ends, so a monotone function cannot hide a step from them."""
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1)).T.astype(np.float64)
"""From values at the nodes to Chebyshev coefficients."""
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])
"""From Chebyshev coefficients to coefficients of the powers of u."""
CHEBYSHEV_MEANS = np.array([0.0 if degree % 2 else 1 / (1 - degree**2) for degree in range(TERMS)])
"""The mean of each Chebyshev polynomial from -1 to 1."""
TO_MEANS = np.tril(np.ones((TERMS, TERMS))) / np.arange(1, TERMS + 1)[:, None]
"""From a polynomial's coefficients of the powers of u to the coefficients of its mean over [u, 1].

The mean of the k-th power is (1 + u + ... + u^k) / (k + 1).
"""


def matrix_product(rows: Floats, matrix: Floats) -> Floats:
    """The matrix product rows @ matrix, without BLAS, whose last digits can depend on the number of threads."""
    return np.asarray(np.einsum("pk,kj->pj", rows, matrix))


def evaluate_polynomial(powers: Floats, u: Floats) -> Floats:
    """Σ powers[..., k] · u^k by Horner's rule. `powers` has shape (..., TERMS), whose other axes broadcast with u."""
    value = powers[..., -1]
    for term in reversed(range(TERMS - 1)):
        value = value * u + powers[..., term]
    return value
