"""Polynomials on panels, in a coordinate that runs from -1 to 1 on each."""

import numpy as np
from numpy.polynomial import chebyshev

from bigjump.core.arrays import Floats

TERMS = 16
# The nodes include both ends, so a monotone function cannot hide a step from them.
NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1)).T.astype(np.float64)
"""From values at the nodes."""
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])
"""From a Chebyshev series."""
TO_MEANS = np.tril(np.ones((TERMS, TERMS))) / np.arange(1, TERMS + 1)[:, None]
"""From the powers of a polynomial to those of its mean over [u, 1]."""


def times(rows: Floats, matrix: Floats) -> Floats:
    """Not a matrix product, whose last digits can depend on the number of BLAS threads."""
    return np.asarray(np.einsum("pk,kj->pj", rows, matrix))


def polynomial(powers: Floats, u: Floats) -> Floats:
    value = powers[..., -1]
    for term in reversed(range(TERMS - 1)):
        value = value * u + powers[..., term]
    return value
