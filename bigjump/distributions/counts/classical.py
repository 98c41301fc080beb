"""The Poisson, binomial and negative binomial counts, which make up the (a, b, 0) class.

Each stays in its own family when it is tilted, and when it is size-biased and one claim is taken away. The formulas
use expm1 and log1p throughout, since 1 - exp(...) would round to 0 for the tails that this library exists for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.counts.base import ModifiableCount, bounded_exp
from bigjump.distributions.kernels import counts as kernels


def _elementwise(kernel: Callable[..., None], parameters: tuple[float, ...], log_m: Floats | float) -> Floats:
    """The values of a compiled formula, which takes its parameters and then flat arrays, at `log_m` of any shape."""
    out = np.array(log_m, dtype=np.float64, order="C")
    in_place = out.ravel()
    kernel(*parameters, in_place, in_place)
    return out


@dataclass(frozen=True)
class PoissonCount(ModifiableCount):
    """The count with generating function g(m) = exp(mean · (m - 1))."""

    mean: float

    def expected(self) -> float:
        return self.mean

    def variance(self) -> float:
        return self.mean

    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x) = 1 - exp(-mean · claim_tail), where claim_tail = P(Y > x)."""
        return -math.expm1(-self.mean * claim_tail)

    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) = ln(exp(-mean) mean^k / k!)."""
        return np.asarray(special.xlogy(counts, self.mean) - self.mean - special.gammaln(counts + 1))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.poisson(self.mean, size)

    def _tilted_mean(self, log_m: Floats | float) -> Floats:
        """mean · m, kept finite: the mean of the Poisson count whose probabilities are tilted by m^k."""
        return bounded_exp(np.asarray(log_m) + math.log(self.mean))

    def log_pgf(self, log_m: Floats) -> Floats:
        """ln E[m^N] = mean · (m - 1)."""
        return _elementwise(kernels.poisson_log_pgf, (float(self.mean),), log_m)

    def log_pgf_ratio(self, log_m: Floats) -> Floats:
        """ln(g(m) / g(0)) = mean · m, for the generating function g."""
        return self._tilted_mean(log_m)

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """The generating function at 1 + w of the count tilted by m, which is Poisson with mean · m."""
        return np.asarray(np.exp(self._tilted_mean(log_m) * w))

    def tilted_pgf_change(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """g(m (1 + w + d)) / g(m (1 + w)) - 1 for the generating function g, which is exp(mean · m · d) - 1."""
        return np.asarray(special.expm1(self._tilted_mean(log_m) * d))

    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m) for the generating function g, where g'(m) = mean · exp(mean · (m - 1))."""
        return math.log(self.mean) - self.mean + self._tilted_mean(log_m)

    def tilted_expected(self, log_m: float) -> float:
        """E[N] for the count tilted by m, which is Poisson with mean · m."""
        return float(self._tilted_mean(log_m))

    def mean_others(self, log_m: Floats) -> Floats:
        """E[N - 1] for the count that is tilted by m and size-biased. That N - 1 is Poisson with mean · m."""
        return self._tilted_mean(log_m)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Draw N - 1 for the count that is tilted by m and size-biased. That N - 1 is Poisson with mean · m."""
        return rng.poisson(math.exp(log_m + math.log(self.mean)), size)


def _log_bernoulli_pgf(p: float, log_m: Floats) -> Floats:
    """ln(1 - p + p m), in one form that keeps its digits near m = 1 and one that cannot overflow."""
    if p in (0, 1):
        return p * log_m
    near_one = np.log1p(p * np.expm1(np.minimum(log_m, 1)))
    far_from_one = np.logaddexp(math.log1p(-p), math.log(p) + log_m)
    return np.where(np.abs(log_m) < 1, near_one, far_from_one)


@dataclass(frozen=True)
class BinomialCount(ModifiableCount):
    """The count with generating function g(m) = (1 - p + p m)^n."""

    n: int
    p: float

    def expected(self) -> float:
        return self.n * self.p

    def variance(self) -> float:
        return self.n * self.p * (1 - self.p)

    def positive_range(self) -> tuple[int, float]:
        """The least possible count above 0, which is n if every trial gives a claim, and the greatest."""
        least = self.n if self.p == 1 else 1
        return least, self.n

    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x) = 1 - (1 - p · claim_tail)^n, where claim_tail = P(Y > x)."""
        chance = self.p * claim_tail
        if chance >= 1:
            return 1.0 if self.n else 0.0
        return -math.expm1(self.n * math.log1p(-chance))

    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) = ln(C(n, k) p^k (1 - p)^(n - k)), with the coefficient from the beta function."""
        k = np.minimum(counts, self.n)
        log_coefficients = -math.log(self.n + 1) - special.betaln(k + 1, self.n - k + 1)
        logs = log_coefficients + special.xlogy(k, self.p) + special.xlog1py(self.n - k, -self.p)
        return np.where(counts > self.n, -np.inf, logs)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.binomial(self.n, self.p, size)

    def _tilted_p(self, log_m: float) -> float:
        """p m / (1 - p + p m): each trial's probability once the count's probabilities are tilted by m^k."""
        return 1.0 if self.p == 1 else float(special.expit(special.logit(self.p) + log_m))

    def log_pgf(self, log_m: Floats) -> Floats:
        """ln E[m^N] = n ln(1 - p + p m)."""
        return self.n * _log_bernoulli_pgf(self.p, log_m)

    def log_pgf_ratio(self, log_m: Floats) -> Floats:
        """ln(g(m) / g(0)) = n ln(1 + m p / (1 - p)), for the generating function g."""
        return np.asarray(self.n * np.logaddexp(0, special.logit(self.p) + log_m))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """The generating function at 1 + w of the count tilted by m, which is (1 + p w)^n with the tilted p."""
        return np.asarray(np.exp(self.n * special.log1p(self._tilted_p(log_m) * w)))

    def tilted_pgf_change(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """g(m (1 + w + d)) / g(m (1 + w)) - 1 for the generating function g.

        With the tilted p, that is (1 + p d / (1 + p w))^n - 1.
        """
        p = self._tilted_p(log_m)
        return np.asarray(special.expm1(self.n * special.log1p(p * d / (1 + p * w))))

    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m) for the generating function g, where g'(m) = n p (1 - p + p m)^(n - 1)."""
        log_pgf_of_one_trial = _log_bernoulli_pgf(self.p, log_m)
        return np.asarray(math.log(self.expected()) + (self.n - 1) * log_pgf_of_one_trial)

    def tilted_expected(self, log_m: float) -> float:
        """E[N] for the count tilted by m, which has n trials, each with p m / (1 - p + p m)."""
        return self.n * self._tilted_p(log_m)

    def mean_others(self, log_m: Floats) -> Floats:
        """E[N - 1] for the count that is tilted by m and size-biased: n - 1 trials, each with p m / (1 - p + p m)."""
        return np.asarray((self.n - 1) * special.expit(special.logit(self.p) + log_m))

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Draw N - 1 for the count that is tilted by m and size-biased: n - 1 trials, each with the tilted p."""
        if self.p == 1:
            return np.full(size, self.n - 1)
        return rng.binomial(self.n - 1, self._tilted_p(log_m), size)


@dataclass(frozen=True)
class NegativeBinomialCount(ModifiableCount):
    """A Poisson count whose mean is gamma distributed, with shape `size`.

    Its generating function is g(m) = (1 - (mean / size) (m - 1))^-size.
    """

    mean: float
    size: float

    def expected(self) -> float:
        return self.mean

    def variance(self) -> float:
        return self.mean * (1 + self.mean / self.size)

    def any_claim_exceeds(self, claim_tail: float) -> float:
        """P(at least one claim exceeds x) = 1 - (1 + claim_tail · mean / size)^-size, where claim_tail = P(Y > x)."""
        return -math.expm1(-self.size * math.log1p(self.mean / self.size * claim_tail))

    @cached_property
    def _log_q(self) -> float:
        """ln q for q = mean / (mean + size). P(N = k) falls like q^k."""
        return -float(np.logaddexp(0, math.log(self.size) - math.log(self.mean))) if self.mean else -math.inf

    def log_pmf(self, counts: Ints) -> Floats:
        """ln P(N = k) = ln(C(k + size - 1, k) q^k (1 - q)^size) for k ≥ 1, where q = mean / (mean + size)."""
        log_coefficients = -np.log(counts) - special.betaln(counts, self.size)
        return np.asarray(log_coefficients + counts * self._log_q - self.size * math.log1p(self.mean / self.size))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Draw `size` counts, each Poisson with a mean that is drawn from the gamma law."""
        return rng.poisson(rng.gamma(self.size, self.mean / self.size, size))

    def _tilted_scale(self, log_m: Floats | float) -> Floats:
        """q m / (1 - q m): the scale of the gamma mixing law once the count's probabilities are tilted by m^k.

        q is mean / (mean + size). From q m = 1 on, the generating function diverges and the scale is infinite.
        """
        return _elementwise(kernels.tilted_gamma_scales, (self._log_q,), log_m)

    def log_pgf(self, log_m: Floats) -> Floats:
        """ln E[m^N] = -size · ln(1 - (mean / size) (m - 1)), which is infinite where the series diverges."""
        parameters = self.mean / self.size, float(self.size), self._log_q
        return _elementwise(kernels.negative_binomial_log_pgf, parameters, log_m)

    def log_pgf_ratio(self, log_m: Floats) -> Floats:
        """ln(g(m) / g(0)) = -size · ln(1 - q m), for the generating function g and q = mean / (mean + size)."""
        return self.size * np.log1p(self._tilted_scale(log_m))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        """The generating function at 1 + w of the count tilted by m: (1 - scale · w)^-size, with the tilted scale."""
        scale = self._tilted_scale(log_m)
        if self.size == 1:  # the geometric count needs no complex logarithm
            return np.asarray(1 / (1 - scale * w))
        return np.asarray(np.exp(-self.size * special.log1p(-scale * w)))

    def tilted_pgf_change(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        """g(m (1 + w + d)) / g(m (1 + w)) - 1 for the generating function g.

        With the gamma law's tilted scale, that is (1 - scale · d / (1 - scale · w))^-size - 1.
        """
        scale = self._tilted_scale(log_m)
        if self.size == 1:  # the geometric count needs no complex logarithm
            return np.asarray(scale * d / (1 - scale * (w + d)))
        return np.asarray(special.expm1(-self.size * special.log1p(-scale * d / (1 - scale * w))))

    def log_slope(self, log_m: Floats) -> Floats:
        """ln g'(m) for the generating function g, where g'(m) = mean · g(m)^((size + 1) / size)."""
        log_pgf_per_size = np.log1p(self._tilted_scale(log_m)) - math.log1p(self.mean / self.size)
        return math.log(self.mean) + (self.size + 1) * log_pgf_per_size

    def tilted_expected(self, log_m: float) -> float:
        """E[N] for the count tilted by m: the gamma mixing law's shape times its tilted scale."""
        return self.size * float(self._tilted_scale(log_m))

    def mean_others(self, log_m: Floats) -> Floats:
        """E[N - 1] for the count that is tilted by m and size-biased. Size-biasing adds 1 to the gamma shape."""
        return (self.size + 1) * self._tilted_scale(log_m)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """Draw N - 1 for the count that is tilted by m and size-biased. Size-biasing adds 1 to the gamma shape."""
        return rng.poisson(rng.gamma(self.size + 1, float(self._tilted_scale(log_m)), size))
