"""A Poisson count whose mean is inverse Gaussian."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from bigjump.core.arrays import Complexes, Floats, Ints
from bigjump.distributions.counts.base import ModifiableCount, bounded_exp

_BY_RECURSION = 40


@cache
def _debye_polynomials() -> list[Polynomial]:
    p, terms = Polynomial([0, 1]), [Polynomial([1])]
    while len(terms) < 9:
        terms.append(p**2 * (1 - p**2) * terms[-1].deriv() / 2 + ((1 - 5 * p**2) * terms[-1]).integ() / 8)
    return terms


def _log_bessel_ratio(counts: Ints, z: float) -> Floats:
    """ln(K(k - 1/2, z) / K(1/2, z)), which overflows if SciPy's are divided. For a large k it is Debye's series."""
    ratios = [1.0]
    for k in range(1, _BY_RECURSION):
        ratios.append(1 / ratios[-1] + (2 * k - 1) / z)
    order = np.maximum(counts, _BY_RECURSION) - 0.5
    root = np.hypot(order, z)
    series = sum(term(order / root) / (-order) ** power for power, term in enumerate(_debye_polynomials()))
    large = order * np.arcsinh(order / z) - order**2 / (root + z) + np.log(series * np.sqrt(z / root))
    return np.where(counts <= _BY_RECURSION, np.cumsum(np.log(ratios))[np.clip(counts, 1, _BY_RECURSION) - 1], large)


@dataclass(frozen=True)
class InverseGaussianCount(ModifiableCount):
    """ln g(m) = (1 - s(m)) / spread, where s(m) = sqrt(1 - 2 · spread · mean · (m - 1))."""

    mean: float
    spread: float
    """The variance of the mixing variable, whose mean is 1."""

    def expected(self) -> float:
        return self.mean

    def variance(self) -> float:
        return self.mean * (1 + self.mean * self.spread)

    def _scaled(self, log_m: Floats) -> Floats:
        return bounded_exp(log_m + math.log(self.mean))

    def _excess(self, log_m: Floats) -> Floats:
        """mean · (m - 1)."""
        return np.where(log_m < 1, self.mean * np.expm1(np.minimum(log_m, 1)), self._scaled(log_m) - self.mean)

    def _root(self, log_m: Floats) -> Floats:
        """s(m), or 0 where the series diverges."""
        return np.sqrt(np.maximum(1 - 2 * self.spread * self._excess(log_m), 0))

    @property
    def _root_at_zero(self) -> float:
        return math.sqrt(1 + 2 * self.spread * self.mean)

    def any_claim_exceeds(self, claim_tail: float) -> float:
        kept = self.mean * claim_tail
        return -math.expm1(-2 * kept / (1 + math.sqrt(1 + 2 * self.spread * kept)))

    def log_pmf(self, counts: Ints) -> Floats:
        root = self._root_at_zero
        powers = special.xlogy(counts, self.mean / root) - special.gammaln(counts + 1)
        return np.asarray(powers - 2 * self.mean / (1 + root) + _log_bessel_ratio(counts, root / self.spread))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.poisson(self.mean * rng.wald(1, 1 / self.spread, size))

    def log_pgf(self, log_m: Floats) -> Floats:
        root = self._root(log_m)
        return np.where(root > 0, 2 * self._excess(log_m) / (1 + root), np.inf)

    def log_growth(self, log_m: Floats) -> Floats:
        root = self._root(log_m)
        return np.where(root > 0, 2 * self._scaled(log_m) / (self._root_at_zero + root), np.inf)

    def _log_rise(self, log_m: float, w: Complexes | float, d: Complexes) -> Complexes:
        scaled, square = self._scaled(np.array(log_m)), 1 - 2 * self.spread * self._excess(np.array(log_m))
        near, far = (np.sqrt(square - 2 * self.spread * scaled * each) for each in (w, w + d))
        return np.asarray(2 * scaled * d / (near + far))

    def tilted_pgf(self, log_m: float, w: Complexes) -> Complexes:
        return np.exp(self._log_rise(log_m, 0.0, w))

    def tilted_rise(self, log_m: float, w: Complexes, d: Complexes) -> Complexes:
        return np.asarray(special.expm1(self._log_rise(log_m, w, d)))

    def log_slope(self, log_m: Floats) -> Floats:
        return np.asarray(math.log(self.mean) + self.log_pgf(log_m) - special.xlogy(1, self._root(log_m)))

    def mean_others(self, log_m: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            factor = 1 / self._root(log_m)
        return self._scaled(log_m) * factor * (1 + self.spread * factor)

    def draw_others(self, rng: np.random.Generator, log_m: float, size: int) -> Ints:
        """A size-biased inverse Gaussian variable is a plain one, plus a multiple of a squared normal."""
        factor = 1 / float(self._root(np.array(log_m)))
        mixing = rng.wald(factor, 1 / self.spread, size) + self.spread * (factor * rng.standard_normal(size)) ** 2
        return rng.poisson(self._scaled(np.array(log_m)) * mixing)
