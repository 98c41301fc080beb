"""The Poisson, binomial and negative binomial counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.counts.base import ModifiableCount, bounded_exp


def _log_trial(p: float, log_m: Floats) -> Floats:
    """ln(1 - p + p m)."""
    if p in (0, 1):
        return p * log_m
    near_one = np.log1p(p * np.expm1(np.minimum(log_m, 1)))
    return np.where(np.abs(log_m) < 1, near_one, np.logaddexp(math.log1p(-p), math.log(p) + log_m))


def _tilted_chance(p: float, log_m: float) -> float:
    """p m / (1 - p + p m)."""
    return float(special.expit(special.logit(p) + log_m))


@dataclass(frozen=True)
class PoissonCount(ModifiableCount):
    mean: float

    def expected(self) -> float:
        return self.mean

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return -math.expm1(-self.mean * claim_tail)

    def log_pmf(self, counts: Ints) -> Floats:
        return np.asarray(special.xlogy(counts, self.mean) - self.mean - special.gammaln(counts + 1))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.poisson(self.mean, size)

    def log_pgf(self, log_m: Floats) -> Floats:
        return np.where(log_m < 1, self.mean * np.expm1(np.minimum(log_m, 1)), self.mean_others(log_m) - self.mean)

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        return np.asarray(np.exp(self.mean_others(np.array(log_m)) * w))

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        return np.asarray(special.expm1(self.mean_others(np.array(log_m)) * d))

    def log_slope(self, log_m: Floats) -> Floats:
        return math.log(self.mean) - self.mean + self.mean_others(log_m)

    def mean_others(self, log_m: Floats) -> Floats:
        return bounded_exp(log_m + math.log(self.mean))

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        return rng.poisson(math.exp(log_m + math.log(self.mean)), size)

    def variance(self) -> float:
        return self.mean

    def log_growth(self, log_m: Floats) -> Floats:
        return self.mean_others(log_m)


@dataclass(frozen=True)
class BinomialCount(ModifiableCount):
    n: int
    p: float

    def expected(self) -> float:
        return self.n * self.p

    def positive_range(self) -> tuple[int, float]:
        return self.n if self.p == 1 else 1, self.n

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return -math.expm1(special.xlog1py(self.n, -self.p * claim_tail))

    def log_pmf(self, counts: Ints) -> Floats:
        k = np.minimum(counts, self.n)
        ways = -math.log(self.n + 1) - special.betaln(k + 1, self.n - k + 1)
        return np.where(counts > k, -np.inf, ways + special.xlogy(k, self.p) + special.xlog1py(self.n - k, -self.p))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.binomial(self.n, self.p, size)

    def log_pgf(self, log_m: Floats) -> Floats:
        return self.n * _log_trial(self.p, log_m)

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        return np.asarray(np.exp(self.n * special.log1p(_tilted_chance(self.p, log_m) * w)))

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        p = _tilted_chance(self.p, log_m)
        return np.asarray(special.expm1(self.n * special.log1p(p * d / (1 + p * w))))

    def log_slope(self, log_m: Floats) -> Floats:
        one_risk = np.logaddexp(special.log1p(-self.p), math.log(self.p) + log_m)
        return np.asarray(math.log(self.expected()) + (self.n - 1) * one_risk)

    def mean_others(self, log_m: Floats) -> Floats:
        return np.asarray((self.n - 1) * special.expit(special.logit(self.p) + log_m))

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        if self.p == 1:
            return np.full(size, self.n - 1)
        return rng.binomial(self.n - 1, _tilted_chance(self.p, log_m), size)

    def variance(self) -> float:
        return self.n * self.p * (1 - self.p)

    def log_growth(self, log_m: Floats) -> Floats:
        return np.asarray(self.n * np.logaddexp(0, special.logit(self.p) + log_m))


@dataclass(frozen=True)
class NegativeBinomialCount(ModifiableCount):
    mean: float
    size: float

    def expected(self) -> float:
        return self.mean

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return -math.expm1(-self.size * math.log1p(self.mean / self.size * claim_tail))

    @cached_property
    def _log_ratio(self) -> float:
        """ln q, where P(N = k) falls like q^k."""
        return -float(np.logaddexp(0, math.log(self.size) - math.log(self.mean)))

    def log_pmf(self, counts: Ints) -> Floats:
        ways = -np.log(counts) - special.betaln(counts, self.size)
        return np.asarray(ways + counts * self._log_ratio - self.size * math.log1p(self.mean / self.size))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.poisson(rng.gamma(self.size, self.mean / self.size, size))

    def _odds(self, log_m: Floats) -> Floats:
        """qm / (1 - qm)."""
        log_ratio = np.minimum(log_m + self._log_ratio, 0)
        with np.errstate(divide="ignore"):
            return np.exp(log_ratio) / np.abs(np.expm1(log_ratio))

    def log_pgf(self, log_m: Floats) -> Floats:
        excess = np.minimum(self.mean / self.size * np.expm1(np.minimum(log_m, 1)), 1)
        far = math.log1p(self.mean / self.size) - np.log1p(self._odds(log_m))
        return np.asarray(-self.size * np.where(log_m < 1, special.log1p(-excess), far))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        odds = self._odds(np.array(log_m))
        return np.asarray(1 / (1 - odds * w) if self.size == 1 else np.exp(-self.size * special.log1p(-odds * w)))

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        odds = self._odds(np.array(log_m))
        return np.asarray(special.expm1(-self.size * special.log1p(-odds * d / (1 - odds * w))))

    def log_slope(self, log_m: Floats) -> Floats:
        growth = np.log1p(self._odds(log_m)) - math.log1p(self.mean / self.size)
        return math.log(self.mean) + (self.size + 1) * growth

    def mean_others(self, log_m: Floats) -> Floats:
        return (self.size + 1) * self._odds(log_m)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        return rng.poisson(rng.gamma(self.size + 1, float(self._odds(np.array(log_m))), size))

    def variance(self) -> float:
        return self.mean * (1 + self.mean / self.size)

    def log_growth(self, log_m: Floats) -> Floats:
        return self.size * np.log1p(self._odds(log_m))
