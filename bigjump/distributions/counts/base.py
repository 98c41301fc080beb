"""What the engines need to know of the number of claims."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.kernels.counts import MAX_LOG_MEAN

Band = tuple[int, int]
"""The counts from the first up to, but not including, the second."""
EVERY_COUNT = (0, 2**62)

_LOG_OF_ZERO = -800.0
"""A finite stand-in for ln 0: exp of this underflows to exactly 0."""


def bounded_exp(log_value: Floats) -> Floats:
    """exp, capped at e^600: far past any count that can be drawn, and small enough to multiply by a mean."""
    return np.exp(np.minimum(log_value, MAX_LOG_MEAN))


class Count(ABC):
    """A distribution on 0, 1, 2, ... with probability generating function g(m) = E[m^N].

    The count tilted by m has probabilities in proportion to P(N = k) m^k. The "other claims" are the N - 1 left when
    one is singled out, with N drawn in proportion to k P(N = k) m^k. At m = 1 that N is the size-biased count.
    """

    @abstractmethod
    def expected(self) -> float:
        """E[N]."""

    @abstractmethod
    def variance(self) -> float:
        """Var N."""

    def positive_range(self) -> tuple[int, float]:
        """The least possible count above 0, and the greatest possible count."""
        return 1, math.inf

    def chance_of_none(self) -> float:
        """P(N = 0), as the generating function at 0, which keeps its digits however small it is."""
        return math.exp(self.log_pgf(np.array(_LOG_OF_ZERO)))

    def rare_bands(self) -> list[Band]:
        """Ranges of counts that importance sampling must propose separately, since no tilt might make them likely."""
        return []

    def within(self, band: Band) -> "Count":
        """The count with its probabilities outside a band set to 0, and not rescaled.

        The band is EVERY_COUNT, or one of `rare_bands`.
        """
        return self

    @abstractmethod
    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x) = 1 - g(1 - claim_tail), where claim_tail = P(Y > x)."""

    @abstractmethod
    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) for each k ≥ 1 in `counts`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Draw `size` independent counts."""

    @abstractmethod
    def log_pgf(self, log_m: Floats) -> Floats:
        """ln g(m) for the generating function g(m) = E[m^N]. It is infinite where the series diverges."""

    @abstractmethod
    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """The generating function of the count tilted by m, at 1 + w: g(m (1 + w)) / g(m).

        Taking w, and not 1 + w, keeps the digits that a million claims need.
        """

    @abstractmethod
    def tilted_pgf_change(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """The relative change in the tilted count's generating function from 1 + w to 1 + w + d.

        That is g(m (1 + w + d)) / g(m (1 + w)) - 1, with its digits however small d is.
        """

    @abstractmethod
    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m) for the generating function g(m) = E[m^N]. It is infinite where the series diverges."""

    def tilted_expected(self, log_m: float) -> float:
        """E[N] for the count tilted by m, which is m g'(m) / g(m) for the generating function g."""
        log_m_array = np.array(log_m)
        return float(np.exp(log_m + self.log_slope(log_m_array) - self.log_pgf(log_m_array)))

    @abstractmethod
    def mean_others(self, log_m: Floats) -> Floats:
        """E[N - 1] for N drawn in proportion to k P(N = k) m^k, which is m g''(m) / g'(m)."""

    @abstractmethod
    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Draw `size` independent values of N - 1, for N drawn in proportion to k P(N = k) m^k."""


class ModifiableCount(Count):
    """A count that can be the base of a zero-modified count."""

    @abstractmethod
    def log_pgf_ratio(self, log_m: Floats) -> Floats:
        """ln(g(m) / g(0)) for the generating function g, with its digits however small m is."""
