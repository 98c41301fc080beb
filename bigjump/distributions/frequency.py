"""The families of claim count."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from scipy import special

from bigjump.core.arrays import Complexes, Floats, Ints, log_sum
from bigjump.core.fields import NUMBER, WHOLE, Part, Probability, check_sums_to_one, read_tag, refusal, tags
from bigjump.distributions.count import Band, Count

MAX_EXPECTED_COUNT = 10_000_000
_Mean = Annotated[float, Field(ge=0), NUMBER]
_Trials = Annotated[int, Field(ge=0, le=10**12), WHOLE]


class BaseFrequency(Part, ABC):
    """The number of losses, before any deductible."""

    family: str

    @abstractmethod
    def thinned(self, keep: float) -> Count:
        """The number that remain when each is kept with this chance."""


def _exp(log_value: Floats) -> Floats:
    # Far past any count that can be drawn, and small enough to multiply by a mean.
    return np.exp(np.minimum(log_value, 600))


def _log_trial(p: float, log_m: Floats) -> Floats:
    """ln(1 - p + p m)."""
    if p in (0, 1):
        return p * log_m
    near_one = np.log1p(p * np.expm1(np.minimum(log_m, 1)))
    return np.where(np.abs(log_m) < 1, near_one, np.logaddexp(math.log1p(-p), math.log(p) + log_m))


def _tilted_chance(p: float, log_m: float) -> float:
    """p m / (1 - p + p m)."""
    return float(special.expit(special.logit(p) + log_m))


class Poisson(BaseFrequency, Count):
    """P(N = k) = exp(-mean) mean^k / k!."""

    family: Literal["poisson"] = "poisson"
    mean: _Mean
    """The expected number of losses."""

    def thinned(self, keep: float) -> Count:
        return Poisson(mean=self.mean * keep)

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
        return _exp(log_m + math.log(self.mean))

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        return rng.poisson(math.exp(log_m + math.log(self.mean)), size)


class Binomial(BaseFrequency, Count):
    """P(N = k) = C(n, k) p^k (1 - p)^(n - k)."""

    family: Literal["binomial"] = "binomial"
    n: _Trials
    """The number of risks."""
    p: Probability
    """The chance that a risk has a loss."""

    def thinned(self, keep: float) -> Count:
        return Binomial(n=self.n, p=self.p * keep)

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


class Fixed(BaseFrequency):
    """N = n."""

    family: Literal["fixed"] = "fixed"
    n: _Trials
    """The number of losses."""

    def thinned(self, keep: float) -> Count:
        return Binomial(n=self.n, p=keep)


class NegativeBinomial(BaseFrequency, Count):
    """A Poisson count whose mean is gamma distributed. Var N = mean + mean²/size."""

    family: Literal["negative_binomial"] = "negative_binomial"
    mean: _Mean
    """The expected number of losses."""
    size: Annotated[float, Field(ge=1e-6, le=1e9), NUMBER]
    """The gamma shape. The variance of the count is mean + mean²/size."""

    def thinned(self, keep: float) -> Count:
        return NegativeBinomial(mean=self.mean * keep, size=self.size)

    def expected(self) -> float:
        return self.mean

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return -math.expm1(-self.size * math.log1p(self.mean / self.size * claim_tail))

    def _log_ratio(self) -> float:
        """ln q, where P(N = k) falls like q^k."""
        return -float(np.logaddexp(0, math.log(self.size) - math.log(self.mean)))

    def log_pmf(self, counts: Ints) -> Floats:
        ways = -np.log(counts) - special.betaln(counts, self.size)
        return np.asarray(ways + counts * self._log_ratio() - self.size * math.log1p(self.mean / self.size))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.poisson(rng.gamma(self.size, self.mean / self.size, size))

    def _odds(self, log_m: Floats) -> Floats:
        """qm / (1 - qm)."""
        log_ratio = np.minimum(log_m + self._log_ratio(), 0)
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


class _Lifted(NegativeBinomial):
    """A negative binomial with P(N = k) multiplied by `lift` for k ≥ 1, at the cost of P(N = 0)."""

    lift: float

    def expected(self) -> float:
        return self.lift * self.mean

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return min(1.0, self.lift * super().any_claim_exceeds(claim_tail))

    def log_pmf(self, counts: Ints) -> Floats:
        return math.log(self.lift) + super().log_pmf(counts)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.geometric(1 / (1 + self.mean), size) * (rng.random(size) < self.any_claim_exceeds(1))

    def _first(self) -> float:
        """The count is the geometric one, plus one more with this chance."""
        return min((self.lift - 1) * self.mean, 1.0)

    def log_pgf(self, log_m: Floats) -> Floats:
        return super().log_pgf(log_m) + _log_trial(self._first(), log_m)

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        return np.asarray(super().tilted_pgf(log_m, w) * (1 + _tilted_chance(self._first(), log_m) * w))

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        p, later = _tilted_chance(self._first(), log_m), super().tilted_rise(log_m, w, d)
        return np.asarray(later + (1 + later) * p * d / (1 + p * w))

    def log_slope(self, log_m: Floats) -> Floats:
        return math.log(self.lift) + super().log_slope(log_m)


class Geometric(BaseFrequency):
    """P(N = k) = p (1 - p)^(k - start), for k from start on."""

    family: Literal["geometric"] = "geometric"
    p: Annotated[float, Field(gt=0, le=1), NUMBER]
    """The chance of stopping at each count."""
    start: Annotated[Literal[0, 1], WHOLE]
    """The least count: 0 as in R, or 1 as in SciPy."""

    def thinned(self, keep: float) -> Count:
        if self.p == 1:
            return Binomial(n=self.start, p=keep)
        lift = 1 / (1 - self.p) if self.start else 1
        return _Lifted(mean=min(keep * (1 - self.p) / self.p, 1e300), size=1, lift=lift)


class _Listed(Count):
    """A count given by its probabilities."""

    def __init__(self, probabilities: Floats) -> None:
        self._all = probabilities
        self._counts = np.flatnonzero(self._all[1:]) + 1
        self._chances = self._all[self._counts]

    def expected(self) -> float:
        return math.fsum(self._counts * self._chances)

    def positive_range(self) -> tuple[int, float]:
        return int(self._counts[0]), int(self._counts[-1])

    def rare_bands(self) -> list[Band]:
        """A table may hide a peak anywhere, so each unlikely octave of counts is a band."""
        chances = np.bincount(np.log2(self._counts).astype(np.int64), self._chances)
        rare = np.flatnonzero((chances > 0) & (chances < 0.02 * chances.sum())).tolist()
        return [(2**octave, 2 ** (octave + 1)) for octave in rare]

    def within(self, band: Band) -> Count:
        counts = np.arange(len(self._all))
        return _Listed(self._all * ((counts >= band[0]) & (counts < band[1])))

    def any_claim_exceeds(self, claim_tail: float) -> float:
        return min(1.0, math.fsum(self._chances * -np.expm1(special.xlog1py(self._counts, -claim_tail))))

    def log_pmf(self, counts: Ints) -> Floats:
        return np.asarray(special.xlogy(1, np.append(self._all, 0)[np.minimum(counts, len(self._all))]))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.choice(len(self._all), size, p=self._all)

    def _log_powers(self, log_m: Floats) -> tuple[Ints, Floats]:
        """The possible counts k, with 0 among them, and ln(P(N = k) m^k)."""
        counts = np.flatnonzero(self._all)
        return counts, np.log(self._all[counts]) + np.multiply.outer(log_m, counts)

    def log_pgf(self, log_m: Floats) -> Floats:
        return log_sum(self._log_powers(log_m)[1])

    def _tilted(self, log_m: float) -> tuple[int, Floats]:
        """The least count that matters, and the tilted chances from the greatest down to it."""
        counts, logs = self._log_powers(np.array(log_m))
        chances = np.bincount(counts, np.exp(logs - log_sum(logs))).astype(np.float64)
        # Where few totals matter, a count of 1e-100 may be all of them, so only those that underflow are left out.
        least, most = np.flatnonzero(chances)[[0, -1]]
        return int(least), chances[least : most + 1][::-1]

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        least, chances = self._tilted(log_m)
        return np.asarray(np.polyval(chances, 1 + w) * (1 + w) ** least)

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        least, chances = self._tilted(log_m)
        value, slope, near, far = np.zeros_like(w), np.zeros_like(w), 1 + w, 1 + w + d
        for chance in np.append(chances, np.zeros(least)):  # Horner's rule, for a divided difference too
            slope, value = slope * far + value, value * near + chance
        return np.asarray(d * slope / value)

    def _log_terms(self, log_m: Floats) -> Floats:
        return np.asarray(np.log(self._counts * self._chances) + np.multiply.outer(log_m, self._counts - 1))

    def log_slope(self, log_m: Floats) -> Floats:
        return np.asarray(special.logsumexp(self._log_terms(log_m), axis=-1))

    def mean_others(self, log_m: Floats) -> Floats:
        return np.asarray((special.softmax(self._log_terms(log_m), axis=-1) * (self._counts - 1)).sum(axis=-1))

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        return rng.choice(self._counts - 1, size, p=special.softmax(self._log_terms(np.array(log_m))))


class Table(BaseFrequency):
    """P(N = k) = probabilities[k]."""

    family: Literal["table"] = "table"
    probabilities: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=20_001, fail_fast=True)]
    """The chances of 0, 1, 2, ... losses, adding up to 1."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        check_sums_to_one(math.fsum(self.probabilities), "probabilities", "probabilities")
        return self

    def thinned(self, keep: float) -> Count:
        probabilities = np.array(self.probabilities) / math.fsum(self.probabilities)
        if keep == 1:
            return _Listed(probabilities)
        kept = np.zeros(0)
        for probability in probabilities[::-1]:  # Horner's rule for g(1 - keep + keep z)
            kept = np.append((1 - keep) * kept, 0) + np.append(probability, keep * kept)
        return _Listed(kept)


_Families = Fixed | Poisson | Geometric | NegativeBinomial | Binomial | Table
FREQUENCIES = tags(_Families, "family")


def _read_family(value: Any) -> Any:
    return read_tag(value, "family", FREQUENCIES)


def check_expected_count(expected: float, *at: str) -> None:
    if expected > MAX_EXPECTED_COUNT * (1 + 1e-9):
        raise refusal(f"The expected count is {expected:.6g}; the limit is {MAX_EXPECTED_COUNT:,}.", *at)


def _within_limit(frequency: BaseFrequency) -> BaseFrequency:
    check_expected_count(frequency.thinned(1).expected())
    return frequency


Frequency = Annotated[
    _Families, Field(discriminator="family"), BeforeValidator(_read_family), AfterValidator(_within_limit)
]
