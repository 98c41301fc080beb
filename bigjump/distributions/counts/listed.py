"""A count given by its probabilities."""

import math

import numpy as np
from scipy import special

from bigjump.core.arrays import Complexes, Floats, Ints, log_sum
from bigjump.distributions.counts.base import Band, Count


class ListedCount(Count):
    def __init__(self, probabilities: Floats) -> None:
        self._all = probabilities
        self._counts = np.flatnonzero(self._all[1:]) + 1
        self._chances = self._all[self._counts]

    def expected(self) -> float:
        return math.fsum(self._counts * self._chances)

    def variance(self) -> float:
        return math.fsum((np.arange(len(self._all)) - self.expected()) ** 2 * self._all)

    def positive_range(self) -> tuple[int, float]:
        return int(self._counts[0]), int(self._counts[-1])

    def rare_bands(self) -> list[Band]:
        """A table may hide a peak anywhere, so each unlikely octave of counts is a band."""
        chances = np.bincount(np.log2(self._counts).astype(np.int64), self._chances)
        rare = np.flatnonzero((chances > 0) & (chances < 0.02 * chances.sum())).tolist()
        return [(2**octave, 2 ** (octave + 1)) for octave in rare]

    def within(self, band: Band) -> Count:
        counts = np.arange(len(self._all))
        return ListedCount(self._all * ((counts >= band[0]) & (counts < band[1])))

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
