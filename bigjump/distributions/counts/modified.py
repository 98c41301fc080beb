"""Zero-modified counts, as in the (a, b, 1) class: P(N = 0) is set freely, and the other probabilities are rescaled."""

import math
from dataclasses import dataclass

import numpy as np

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.counts.base import Count, ModifiableCount

_NEAR_UNDERFLOW = 1e-290
"""A value below this may have lost digits to underflow."""


@dataclass(frozen=True)
class ZeroModified(Count):
    """The count with P(N = 0) = zero_probability, and P(N = k) = multiplier · P(base = k) for k ≥ 1.

    With g₀ the base's generating function, its own is g(m) = zero_probability + multiplier · (g₀(m) - g₀(0)).
    """

    base: ModifiableCount
    multiplier: float
    zero_probability: float
    """The multiplier determines it, but it is given separately so that it keeps its digits."""

    def expected(self) -> float:
        return self.multiplier * self.base.expected()

    def variance(self) -> float:
        """Var N = c Var(base) + (1 - c) c E[base]², where c is the multiplier."""
        base_above_zero = self.base.any_claim_exceeds(1)
        if base_above_zero > 0.5:
            # The multiplier may be very near 1, and then only the probabilities of 0 have the digits.
            one_less_multiplier = (self.zero_probability - self.base.chance_of_none()) / base_above_zero
        else:
            one_less_multiplier = 1 - self.multiplier
        from_means = one_less_multiplier * self.base.expected() * self.expected()
        return max(self.multiplier * self.base.variance() + from_means, 0.0)

    def positive_range(self) -> tuple[int, float]:
        return self.base.positive_range()

    def chance_of_none(self) -> float:
        return self.zero_probability

    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x), where claim_tail = P(Y > x): the base's probability times the multiplier."""
        if claim_tail == 1 and self.zero_probability < 0.5:
            return 1 - self.zero_probability  # exactly 1 for a zero-truncated count, which the product may miss
        return min(self.multiplier * self.base.any_claim_exceeds(claim_tail), 1.0)

    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) for k ≥ 1, which is the base's probability times the multiplier."""
        return math.log(self.multiplier) + self.base.log_pmf(counts)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Choose which counts are above 0, and draw those from the zero-truncated base by rejection sampling.

        The proposal is the base itself, and a 0 is rejected. If the base is mostly 0 and its mean is small, the
        proposal is the size-biased base, and a count k is accepted with probability 1/k.
        """
        counts = np.zeros(size, dtype=np.int64)
        proposes_base = self.base.any_claim_exceeds(1) > 0.5 or self.base.expected() > 1
        pending = np.flatnonzero(rng.random(size) < self.any_claim_exceeds(1))
        while len(pending):
            if proposes_base:
                counts[pending] = self.base.draw(rng, len(pending))
            else:
                size_biased = self.base.draw_others(rng, 0.0, len(pending)) + 1
                is_accepted = rng.random(len(pending)) * size_biased < 1
                counts[pending] = np.where(is_accepted, size_biased, 0)
            pending = pending[counts[pending] == 0]
        return counts

    def log_pgf(self, log_m: Floats) -> Floats:
        """ln E[m^N] = ln(zero_probability + multiplier · (g₀(m) - g₀(0))), for the base's generating function g₀."""
        log_ratio = self.base.log_pgf_ratio(log_m)
        share_above_zero = np.maximum(-np.expm1(-log_ratio), 1e-300)  # 1 - g₀(0) / g₀(m)
        log_difference = self.base.log_pgf(log_m) + np.log(share_above_zero)
        if np.count_nonzero(log_ratio > _NEAR_UNDERFLOW) < log_ratio.size:
            # For so small an m, g₀(m) - g₀(0) is m g₀'(m).
            log_difference = np.where(log_ratio > _NEAR_UNDERFLOW, log_difference, self.base.log_slope(log_m) + log_m)
        log_zero_probability = math.log(self.zero_probability) if self.zero_probability else -math.inf
        return np.logaddexp(log_zero_probability, math.log(self.multiplier) + log_difference)

    def _tilted_multiplier(self, log_m: float) -> float:
        """multiplier · g₀(m) / g(m), for the base's generating function g₀ and this count's g.

        The count tilted by m is a zero-modified form of the base tilted by m, and this is its multiplier.
        """
        log_m_array = np.array(log_m)
        log_ratio = float(self.base.log_pgf_ratio(log_m_array))
        if not self.zero_probability and log_ratio > _NEAR_UNDERFLOW:
            return -1 / math.expm1(-log_ratio)  # g₀(m) / (g₀(m) - g₀(0)), with no large logarithms to cancel
        return float(np.exp(math.log(self.multiplier) + self.base.log_pgf(log_m_array) - self.log_pgf(log_m_array)))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """The generating function at 1 + w of the count tilted by m.

        It differs from 1 by the tilted multiplier times as much as the tilted base's generating function does.
        """
        base_less_one = self.base.tilted_pgf_change(log_m, np.zeros(1, dtype=np.complex128), w)
        return (1 + self._tilted_multiplier(log_m) * base_less_one) + 1e-100j  # never 0, so that it can be divided by

    def tilted_pgf_change(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """h(1 + w + d) / h(1 + w) - 1, for the generating function h of the count tilted by m.

        The change in h is the tilted multiplier times the change in the tilted base's generating function.
        """
        base_change = self.base.tilted_pgf(log_m, w) * self.base.tilted_pgf_change(log_m, w, d)
        return self._tilted_multiplier(log_m) * base_change / self.tilted_pgf(log_m, w)

    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m) for the generating function g, whose derivative is the base's times the multiplier."""
        return math.log(self.multiplier) + self.base.log_slope(log_m)

    def tilted_expected(self, log_m: float) -> float:
        """E[N] for the count tilted by m, which is the tilted multiplier times the tilted base's."""
        return self._tilted_multiplier(log_m) * self.base.tilted_expected(log_m)

    def mean_others(self, log_m: Floats) -> Floats:
        """E[N - 1] for the count that is tilted by m and size-biased. Size-biasing drops 0, so this is the base's."""
        return self.base.mean_others(log_m)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Draw N - 1 for the count that is tilted by m and size-biased. Size-biasing drops 0, so the base serves."""
        return self.base.draw_others(rng, log_m, size)
