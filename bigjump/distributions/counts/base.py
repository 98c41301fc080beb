"""What the engines need to know of the number of claims."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bigjump.core.arrays import Complexes, Floats, Ints

Band = tuple[int, int]
"""The counts from the first up to, but not including, the second."""
EVERY_COUNT = (0, 2**62)


def bounded_exp(log_value: Floats) -> Floats:
    # Far past any count that can be drawn, and small enough to multiply by a mean.
    return np.exp(np.minimum(log_value, 600))


class Count(ABC):
    """A distribution on 0, 1, 2, ... with generating function g.

    "The others" are the N - 1 claims left when one is set aside, with N drawn in proportion to
    k · P(N = k) · m^(k-1). At m = 1 that is the size-biased count.
    """

    @abstractmethod
    def expected(self) -> float:
        """E[N]."""

    @abstractmethod
    def variance(self) -> float:
        """Var N."""

    def positive_range(self) -> tuple[int, float]:
        """The least count above 0, and the greatest count."""
        return 1, math.inf

    def chance_of_none(self) -> float:
        """P(N = 0), with its digits however small it is."""
        return math.exp(self.log_pgf(np.array(-800.0)))

    def rare_bands(self) -> list[Band]:
        """Ranges of counts that need tilts of their own, because no m might make them likely."""
        return []

    def within(self, band: Band) -> "Count":
        """The same probabilities, kept only for the counts in one of `rare_bands`, or in EVERY_COUNT."""
        return self

    @abstractmethod
    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x) = 1 - g(1 - claim_tail), where claim_tail = P(Y > x)."""

    @abstractmethod
    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) for k ≥ 1."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Independent counts."""

    @abstractmethod
    def log_pgf(self, log_m: Floats) -> Floats:
        """ln g(m), which is infinite where the series diverges."""

    @abstractmethod
    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """g(m (1 + w)) / g(m). Taking w, and not 1 + w, keeps the digits that a million claims need."""

    @abstractmethod
    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """g(m (1 + w + d)) / g(m (1 + w)) - 1, with its digits however small d is."""

    @abstractmethod
    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m), which is infinite where the series diverges."""

    @abstractmethod
    def mean_others(self, log_m: Floats) -> Floats:
        """The expected number of others, m g''(m) / g'(m)."""

    @abstractmethod
    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Independent numbers of others."""


class ModifiableCount(Count):
    """A count whose chance of 0 may be changed."""

    @abstractmethod
    def log_growth(self, log_m: Floats) -> Floats:
        """ln(g(m) / g(0)), with its digits however small m is."""
