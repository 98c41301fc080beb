"""A count with its own chance of 0."""

import math
from dataclasses import dataclass

import numpy as np

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.counts.base import Count, ModifiableCount


@dataclass(frozen=True)
class ZeroModified(Count):
    """P(N = k) is `lift` times the base's for k ≥ 1, so g(m) = none + lift · (g₀(m) - g₀(0))."""

    base: ModifiableCount
    lift: float
    none: float
    """P(N = 0), given apart so that it keeps its digits."""

    def expected(self) -> float:
        return self.lift * self.base.expected()

    def variance(self) -> float:
        some, mean = self.base.any_claim_exceeds(1), self.base.expected()
        # 1 - lift, from the chances of 0, which have the digits where the lift is near 1.
        shortfall = (self.none - self.base.chance_of_none()) / some if some > 0.5 else 1 - self.lift
        return max(self.lift * self.base.variance() + shortfall * mean * self.expected(), 0.0)

    def positive_range(self) -> tuple[int, float]:
        return self.base.positive_range()

    def chance_of_none(self) -> float:
        return self.none

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return 1 - self.none if claim_tail == 1 and self.none < 0.5 else min(self._lifted(claim_tail), 1.0)

    def _lifted(self, claim_tail: float) -> float:
        return self.lift * self.base.any_claim_exceeds(claim_tail)

    def log_pmf(self, counts: Ints) -> Floats:
        return math.log(self.lift) + self.base.log_pmf(counts)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Counts above 0 come by rejection: from the base, or if it is mostly 0, from the size-biased count."""
        counts, some = np.zeros(size, dtype=np.int64), self.base.any_claim_exceeds(1)
        wanted = np.flatnonzero(rng.random(size) < self.any_claim_exceeds(1))
        while len(wanted):
            if some > 0.5 or self.base.expected() > 1:
                counts[wanted] = self.base.draw(rng, len(wanted))
            else:
                biased = self.base.draw_others(rng, 0.0, len(wanted)) + 1
                counts[wanted] = biased * (rng.random(len(wanted)) * biased < 1)
            wanted = wanted[counts[wanted] == 0]
        return counts

    def log_pgf(self, log_m: Floats) -> Floats:
        growth = self.base.log_growth(log_m)
        some = self.base.log_pgf(log_m) + np.log(np.maximum(-np.expm1(-growth), 1e-300))
        if not growth.min() > 1e-290:  # where m is beyond the floats, g₀(m) - g₀(0) is its first term
            some = np.where(growth > 1e-290, some, self.base.log_slope(log_m) + log_m)
        return np.logaddexp(math.log(self.none) if self.none else -math.inf, math.log(self.lift) + some)

    def _of_base(self, log_m: float) -> float:
        """lift · g₀(m) / g(m)."""
        growth = float(self.base.log_growth(at := np.array(log_m)))
        if not self.none and growth > 1e-290:
            return -1 / math.expm1(-growth)
        return float(np.exp(math.log(self.lift) + self.base.log_pgf(at) - self.log_pgf(at)))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        rise = self.base.tilted_rise(log_m, np.zeros(1, dtype=np.complex128), w)
        return (1 + self._of_base(log_m) * rise) + 1e-100j  # never 0, so that it can be divided by

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        rise = self.base.tilted_pgf(log_m, w) * self.base.tilted_rise(log_m, w, d)
        return self._of_base(log_m) * rise / self.tilted_pgf(log_m, w)

    def log_slope(self, log_m: Floats) -> Floats:
        return math.log(self.lift) + self.base.log_slope(log_m)

    def mean_others(self, log_m: Floats) -> Floats:
        return self.base.mean_others(log_m)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        return self.base.draw_others(rng, log_m, size)
