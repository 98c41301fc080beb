"""The total of claims that lie on a lattice, by one tilted FFT there and back."""

import math

import numpy as np
from numpy import fft

from bigjump.core.arrays import EPSILON, Floats
from bigjump.distributions.counts.base import Count
from bigjump.lattice.kernels import sums
from bigjump.lattice.planning import Plan

TAIL, PREMIUM, SECOND = range(3)
"""What can be read: P(S > x), E[max(S - x, 0)] and half the mean of its square.

Under a negative tilt each is less what it would be without the max: 1, E[S - x] and E[(S - x)²] / 2.
"""


def interpolate(sequence: Floats, stencil: Floats, positions: Floats, log_scale: float = 0, rate: float = 0) -> Floats:
    out = np.empty(positions.shape)
    sums.read(sequence, float(log_scale), float(rate), stencil, positions.ravel(), out.reshape(-1))
    return out


def _added(terms: list[Floats], like: Floats) -> Floats:
    return sum(terms[1:], terms[0]) if terms else np.zeros(like.shape)


class _Part:
    """The totals whose largest claim is among the last `band` of the masses, wrapped around `size` points."""

    def __init__(
        self, count: Count, masses: Floats, first: int, band: int, size: int, rate: float, origin: float
    ) -> None:
        self._size, self._rate, folded = size, rate, np.zeros(size)
        log_mean, moved = sums.tilt_and_fold(masses, first, rate, folded)
        transform = fft.rfft(folded)
        transform -= transform[0]
        self._spectrum = count.tilted_pgf(log_mean, transform)
        if band < len(masses):  # take away the totals of the smaller claims alone
            points = first + np.arange(len(masses) - band, len(masses))
            tilted = masses[len(masses) - band :] * np.exp(np.minimum(rate * points - log_mean, 700))
            of_band = fft.rfft(np.bincount(points % size, tilted, size))
            rise, without = count.tilted_rise(log_mean, transform, -of_band), transform - of_band
            plain = self._spectrum - count.tilted_pgf(log_mean, without)
            self._spectrum = np.where(np.abs(rise) < 0.5, -rise * self._spectrum, plain)
        self._log_scale = float(count.log_pgf(np.array(log_mean)))
        self.claims = float(np.exp(log_mean + count.log_slope(np.array(log_mean)) - self._log_scale))
        # Each claim passes on the rounding of its own transform, and of a survival function near 1 from `origin` on.
        self._rounding = EPSILON * (
            2 * math.log2(size) + self.claims * (4 * moved + abs(np.expm1(rate * origin - log_mean)))
        )
        self._sequences: list[tuple[Floats, float]] = []

    def _sequence(self, what: int) -> tuple[Floats, float]:
        """The tilted tail sums, up to three times over, and the mean modulus of their spectrum."""
        while len(self._sequences) <= what:
            modulus = sums.take_tail_sums(self._spectrum, self._rate, self._size)
            self._sequences.append((fft.irfft(self._spectrum, self._size), modulus))
        return self._sequences[what]

    def read(self, what: int, stencil: Floats, positions: Floats) -> Floats:
        return interpolate(self._sequence(what)[0], stencil, positions, self._log_scale, self._rate)

    def rounding(self, what: int, positions: Floats) -> Floats:
        """As if the rounding at every frequency fell the same way."""
        scale = np.exp(self._log_scale - self._rate * (positions - what) + abs(self._rate))
        return np.asarray(self._rounding * self._sequence(what)[1] * scale)


class Convolution:
    """`masses` start at the point `first` of a lattice whose step is the plan's, halved so many times."""

    def __init__(self, count: Count, masses: Floats, first: int, plan: Plan, halvings: int = 0) -> None:
        self.halvings, self.step, self.size = halvings, plan.step / 2**halvings, plan.size * 2**halvings
        self._parts = []
        for window in plan.windows:
            start, end = (int(min(max(x / self.step - first, 0), len(masses))) for x in (window.low, window.high))
            start = start if window.low else 0
            if masses[start:end].any():
                size, rate = window.size * 2**halvings, window.tilt * self.step
                origin = plan.origin / self.step if rate < 0 else 0.0
                self._parts.append(_Part(count, masses[:end], first, end - start, size, rate, origin))
        self.claims = max((part.claims for part in self._parts), default=0.0)
        """Their expected number under the tilt."""

    def read(self, what: int, stencils: tuple[Floats, ...], x: Floats) -> Floats:
        positions = x / self.step
        values = _added([part.read(what, stencils[what], positions) for part in self._parts], x)
        return values * math.pow(self.step, what)

    def rounding(self, what: int, x: Floats) -> Floats:
        return _added([part.rounding(what, x / self.step) * self.step**what for part in self._parts], x)
