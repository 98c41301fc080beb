"""Weights on the lattice points around a position, as polynomials in its fraction of a step.

A claim is shared among eight points by Lagrange's weights, which keeps its first seven moments. The total's density
is read back with the same weights, and its tail and its premium with their integrals.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from bigjump.core.arrays import Floats

ORDER = 8
REACH = ORDER // 2 - 1
"""How many points below its own cell a claim has weight."""


def _lagrange() -> list[Polynomial]:
    points = range(-REACH, REACH + 2)
    products = [Polynomial.fromroots([other for other in points if other != point]) for point in points]
    return [product / product(point) for product, point in zip(products, points, strict=True)]


def _for_tail_sums(weights: list[Polynomial]) -> list[Polynomial]:
    """Given weights that read a function off a sequence, those that read its tail off the sequence's tail sums."""
    integrals = [weight.integ() for weight in (Polynomial([0]), *weights, Polynomial([0]))]
    return [own + following(1) - following for own, following in pairwise(integrals)]


def _table(weights: list[Polynomial]) -> Floats:
    """By point and power. The middle row, or the one after the middle, is the point at or below the position."""
    return np.array([np.pad(weight.coef, (0, len(weights) - len(weight.coef))) for weight in weights])


def _readers(tails: list[Polynomial]) -> tuple[Floats, ...]:
    """Each integral adds a point below, so the last needs one above to keep its middle."""
    premiums = _for_tail_sums(tails)
    return _table(tails), _table(premiums), _table([*_for_tail_sums(premiums), Polynomial([0])])


_MASSES = _lagrange()
_TAILS = _for_tail_sums(_MASSES)

SPREADING = _table([sum(_MASSES[point + 1 :], Polynomial([0])).deriv().cutdeg(ORDER - 2) for point in range(ORDER - 1)])
"""The lattice claim's tail at a point is the integral of these against the claim's survival function."""
SMOOTH = _readers(_TAILS)
"""For reading a tail, a premium, and the premium's integral."""
STEPPED = _readers([Polynomial([1])])
"""The same for a total that really lies on the lattice."""
