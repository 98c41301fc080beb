"""What the engines need to know of a claim's distribution."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from bigjump.core.arrays import EPSILON, Floats, first_float, upper_score
from bigjump.core.clock import pause_point


class Law(ABC):
    """A distribution on [0, ∞). Only the survival function is required."""

    @abstractmethod
    def _sf(self, x: Floats) -> Floats:
        """P(Y > x) for x in the support, with full relative accuracy however small it is."""

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        return 0.0, math.inf

    def tail_index(self) -> float:
        """The β for which P(Y > x) falls like x^-β, or infinity for a lighter tail."""
        return math.inf

    def atoms(self) -> Floats:
        """The values that have a probability of their own."""
        return np.empty(0)

    def breaks(self) -> Floats:
        """The values at which the survival function jumps or has a kink. They may repeat, and be in any order."""
        return np.concatenate([self.atoms(), self.support()])

    def error_bound(self, x: Floats) -> Floats | float:
        """How far the true P(Y > x) may be from `sf`. It is 0 unless the law is itself a numerical table."""
        return 0.0

    # The ends of the range pass through log(0) and overflow on their way to a correct 1 or 0.
    @np.errstate(divide="ignore", over="ignore")
    def sf(self, x: ArrayLike) -> Floats:
        """P(Y > x) for any x: 1 below the support, 0 from its greatest value on, and the law's formula between."""
        pause_point()
        values = np.asarray(x, dtype=np.float64)
        least, greatest = self.support()
        tails = self._sf(np.minimum(np.maximum(values, least), greatest))
        # As numbers these are 0 or 1, so they also keep a rounded formula within [0, 1].
        floors = values < least
        ceilings = values < greatest
        return np.asarray(np.minimum(np.maximum(tails, floors), ceilings))

    def scores(self, x: Floats) -> Floats:
        """Shape (3, *x.shape): the normal score Φ⁻¹(P(Y ≤ x)), and lower and upper bounds on it.

        The bounds allow for the law's own error and for rounding, which matters where P(Y > x) is near 1.
        """
        tails = self.sf(x)
        rounding_errors = np.where(x >= self.support()[0], 4 * EPSILON * tails, 0)
        errors = self.error_bound(x) + rounding_errors
        return upper_score(np.array([tails, tails + errors, tails - errors]))

    def isf(self, u: ArrayLike) -> Floats:
        """The inverse survival function: the smallest x with P(Y > x) ≤ u, found by bisection to the last digit."""
        tails = np.asarray(u, dtype=np.float64)
        # abs turns -0.0, whose bit pattern is out of order, into 0.0.
        least, greatest = (np.full(tails.shape, abs(end), dtype=np.float64) for end in self.support())
        return first_float(lambda x: self.sf(x) <= tails, least, greatest)
