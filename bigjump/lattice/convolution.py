"""The total of claims that lie on a lattice, by one exponentially tilted FFT and its inverse.

If a claim has the transform m(z) and the count has the generating function g, the total has the transform g(m(z)).
Dividing that by z - 1 gives the transform of the tail, and dividing again gives that of the stop-loss premium. Tilting
(Grübel and Hermesmeier, 1999) takes z on a circle of radius exp(tilt · step), so that the totals of interest have the
largest terms and keep their digits.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import fft
from scipy import special

from bigjump.core.arrays import EPSILON, TINY, Complexes, Floats
from bigjump.core.clock import pause_point
from bigjump.distributions.counts.base import Count
from bigjump.lattice.chernoff import ExponentialBound
from bigjump.lattice.claims import LOG_OF_ZERO
from bigjump.lattice.kernels import sums
from bigjump.lattice.plan import LatticePlan, Window

TAIL, STOP_LOSS, SECOND_STOP_LOSS = range(3)
"""The *orders* of what can be evaluated: P(S > x), E[max(S - x, 0)] and E[max(S - x, 0)²] / 2.

A negative tilt gives each of these minus what it would be without the max, which is 1, E[S - x] and E[(S - x)²] / 2.
"""
_MAX_CACHED_POINTS = 1 << 22
"""An allocation needs each part's transform twice, and keeps as many as fit in this many points."""
_MAX_LOG_RATIO_OF_CLOSE = 0.5
"""Two transforms whose ratio has a smaller logarithm than this would lose digits if one were taken from the other."""
_ZERO, _ONE = np.zeros(1, dtype=np.complex128), np.ones(1, dtype=np.complex128)


def interpolate(
    sequence: Floats, stencil: Floats, positions: Floats, log_scale: float = 0.0, tilt_per_step: float = 0.0
) -> Floats:
    """Interpolate sequence[k mod size] · exp(log_scale - tilt_per_step · k) at positions k of any shape."""
    out = np.empty(positions.shape)
    sums.interpolate(sequence[None], log_scale, tilt_per_step, stencil, positions.ravel()[None], out.ravel()[None])
    return out


class _TiltedPart:
    """One random sum of a total, with its claim exponentially tilted and transformed by an FFT."""

    def __init__(self, count: Count, masses: Floats, first_point: int, size: int, tilt_per_step: float) -> None:
        """Tilt a claim's signed `masses`, which start at lattice point `first_point`, and take a `size`-point FFT.

        The mass at point k is multiplied by exp(tilt_per_step · k), and all are scaled to sum to 1.
        """
        pause_point()
        self._count = count
        self._masses = masses
        self._first_point = first_point
        self._size = size
        self._tilt_per_step = tilt_per_step

        wrapped = np.zeros(size)
        log_mgf, self._mass_off_zero = sums.tilt_and_wrap(masses, first_point, tilt_per_step, wrapped)
        self._log_mgf = LOG_OF_ZERO if log_mgf == -math.inf else log_mgf
        # The claim's transform is kept minus 1, since with millions of claims the digits lie in that difference.
        self._claim_less_one = fft.rfft(wrapped)
        self._claim_less_one -= self._claim_less_one[0]

        self.cgf = float(count.log_pgf(np.array(self._log_mgf)))
        """The random sum's cumulant generating function at the tilt."""
        self.tilted_count = count.tilted_expected(self._log_mgf)
        """The expected number of claims under the tilt."""

    def transform(self, excluded: Complexes | None = None) -> Complexes:
        """The tilted random sum's transform: the tilted count's generating function at the tilted claim's FFT.

        Given the FFT of some `excluded` masses of the claim, it keeps only the outcomes with no claim among those.
        """
        claim_less_one = self._claim_less_one if excluded is None else self._claim_less_one - excluded
        return self._count.tilted_pgf(self._log_mgf, claim_less_one)

    def log_share_without(self, excluded: Complexes) -> Complexes:
        """At each frequency, ln(g(m - excluded) / g(m)), where g(m) is the random sum's tilted transform.

        g is the count's generating function, m the claim's FFT, and `excluded` the FFT of some of the claim's masses.
        So g(m - excluded) is from the outcomes with no such claim. The result keeps its digits however small the
        masses.
        """
        return np.asarray(special.log1p(self._count.tilted_pgf_change(self._log_mgf, self._claim_less_one, -excluded)))

    def log_derivative(self) -> Complexes:
        """The derivative of the logarithm of the random sum's transform with respect to its claim's transform."""
        # `tilted_pgf_change` has no cancellation, so a finite difference over 1e-80 is exact to rounding. It divides by
        # the count's generating function, and the negligible nudge of 1e-30i keeps that from being exactly 0.
        nudged = self._claim_less_one + 1e-30j
        return self._count.tilted_pgf_change(self._log_mgf, nudged, np.full(1, 1e-80 + 0j)) * 1e80

    def transform_masses(self, masses: Floats, offset: int = 0) -> Complexes:
        """The FFT of masses that start `offset` points after the claim's, tilted and scaled as the claim's are."""
        points = self._first_point + offset + np.arange(len(masses))
        # The factor is applied as two square roots, each of which stays within the floats.
        roots = np.exp(np.minimum((self._tilt_per_step * points - self._log_mgf) / 2, sums.MAX_EXPONENT))
        return fft.rfft(np.bincount(points % self._size, masses * roots * roots, self._size))

    def transform_largest(self, points: int) -> Complexes:
        """The FFT of the tilted claim's masses on its last `points` points alone."""
        offset = len(self._masses) - points
        return self.transform_masses(self._masses[offset:], offset)

    def rounding_in_epsilons(self, least_claim_position: float) -> float:
        """An estimate of the relative rounding error of the random sum's transform, in machine epsilons.

        Each claim passes on the rounding of its own FFT. It also passes on that of a survival function near 1, which a
        negative tilt magnifies most at the least possible claim. That claim's position is in steps.
        """
        log_magnification = min(self._tilt_per_step * least_claim_position - self._log_mgf, sums.MAX_EXPONENT)
        from_claim_fft = 4 * self._mass_off_zero  # four epsilons for each unit of absolute mass that was transformed
        from_survival = abs(math.expm1(log_magnification))
        per_claim = from_claim_fft + from_survival
        from_count_pgf = 2
        return from_count_pgf + self.tilted_count * per_claim


class _TailSums(NamedTuple):
    """A tilted sequence of tail sums, and the mean modulus of the transform that it was inverted from."""

    sequence: Floats
    mean_modulus: float


class TiltedTransform:
    """The real FFT of a tilted distribution on `size` points, from which its tail and stop-loss premiums are found.

    Positions and premiums are in steps. The mass at point k is exp(log_scale - tilt_per_step · k) times the tilted
    mass. `rounding` is the relative error of the transform's values, which are overwritten.
    """

    def __init__(self, values: Complexes, size: int, tilt_per_step: float, log_scale: float, rounding: float) -> None:
        self._values = values
        self._size = size
        self._tilt_per_step = tilt_per_step
        self._log_scale = log_scale
        self._rounding = rounding
        self._by_order: list[_TailSums] = []

    def times(self, factors: Complexes) -> "TiltedTransform":
        """This transform multiplied by a factor at each frequency. It must not yet have been evaluated."""
        return TiltedTransform(self._values * factors, self._size, self._tilt_per_step, self._log_scale, self._rounding)

    def _tail_sums(self, order: int) -> _TailSums:
        """The tilted tail sums a[k + 1] + a[k + 2] + ... of the masses a, taken order + 1 times over.

        Each summation divides the transform by z - 1, at its argument z, and costs one inverse FFT when first needed.
        """
        while len(self._by_order) <= order:
            mean_modulus = sums.take_tail_sums(self._values, self._tilt_per_step, self._size)
            self._by_order.append(_TailSums(fft.irfft(self._values, self._size), mean_modulus))
        return self._by_order[order]

    def evaluate(self, order: int, stencil: Floats, positions: Floats) -> Floats:
        """P(S > x), E[max(S - x, 0)] or E[max(S - x, 0)²] / 2, for order 0, 1 or 2, at positions x in steps.

        `stencil` has the weights that interpolate between lattice points. Under a negative tilt, 1, E[S - x] or
        E[(S - x)²] / 2 is subtracted.
        """
        return interpolate(self._tail_sums(order).sequence, stencil, positions, self._log_scale, self._tilt_per_step)

    def rounding_bound(self, order: int, step: float) -> ExponentialBound:
        """A bound on the FFT's rounding error in the tail (order 0) or E[(S - x)₊^order] / order!, as a function of x.

        As if all frequencies erred the same way, it is the transform's relative error times its mean modulus, times the
        factor that undoes the exponential tilt. `step` is the lattice's, in the amounts' own unit.
        """
        in_steps = self._rounding * self._tail_sums(order).mean_modulus
        log_untilt_at_zero = self._log_scale + self._tilt_per_step * order + abs(self._tilt_per_step)
        log_scale = math.log(in_steps + TINY) + log_untilt_at_zero + order * math.log(step)
        return ExponentialBound(self._tilt_per_step / step, log_scale)


class _TiltedTotal(NamedTuple):
    """The transform of a total, and its expected number of claims under the tilt."""

    transform: TiltedTransform
    tilted_count: float


def _multiply_parts(
    parts: Iterable[_TiltedPart],
    size: int,
    tilt_per_step: float,
    band_points: int | None = None,
    least_claim_position: float = 0.0,
) -> _TiltedTotal:
    """The tilted FFT of a total of independent random sums, `parts`, as the product of the sums' own FFTs.

    Given `band_points`, it keeps only the outcomes whose largest claim lies on that many top points of the claims'
    lattice. That is the product over all outcomes, minus the product over those with no such claim.
    `least_claim_position`, the least possible claim in steps, serves only to estimate the rounding error.
    """
    product = without_band = _ONE
    log_share_without_band = _ZERO
    cgf, tilted_count, epsilons = 0.0, 0.0, 0.0
    for part in parts:
        product = part.transform() if product is _ONE else product * part.transform()
        cgf += part.cgf
        tilted_count += part.tilted_count
        epsilons += part.rounding_in_epsilons(least_claim_position)
        if band_points is not None:
            band = part.transform_largest(band_points)
            log_share_without_band = log_share_without_band + part.log_share_without(band)
            without_band = without_band * part.transform(excluded=band)
    if band_points is not None:
        # Where the two products are close their difference would cancel, so it is found from their ratio.
        are_close = np.abs(log_share_without_band) < _MAX_LOG_RATIO_OF_CLOSE
        product = np.where(are_close, -special.expm1(log_share_without_band) * product, product - without_band)
    fft_epsilons = 2 * math.log2(size)  # one for each stage of the FFT, and of its inverse
    rounding = EPSILON * (fft_epsilons + epsilons)
    return _TiltedTotal(TiltedTransform(product, size, tilt_per_step, cgf, rounding), tilted_count)


def _sum_arrays(terms: list[Floats], shape: tuple[int, ...]) -> Floats:
    """The sum of some arrays, or zeros of the given shape if there are none."""
    return sum(terms[1:], terms[0]) if terms else np.zeros(shape)


class Convolution:
    """The distribution of a total of independent random sums, its parts, on one lattice, by tilted FFTs."""

    def __init__(
        self,
        counts: Sequence[Count],
        masses_of: Callable[[int], Floats],
        first_point: int,
        plan: LatticePlan,
        halvings: int = 0,
    ) -> None:
        """Find the total's exponentially tilted Fourier transform, Π g(FFT of a claim's masses), over its random sums.

        g is the probability generating function of a sum's count, from `counts`. `masses_of(i)` gives the claim of
        random sum i, as masses from the lattice point `first_point` on. It is called for one sum at a time, so that a
        thousand lines need no more memory than one. The step is the plan's, halved `halvings` times.

        There is one transform for each of the plan's windows. A window is an FFT with its own tilt and length, for the
        outcomes whose largest claim lies in one band of sizes. Bands with no outcomes are skipped.
        """
        self.halvings = halvings
        self.step: float = plan.step / 2**halvings
        self.size: int = plan.size * 2**halvings
        self._counts = counts
        self._masses_of = masses_of
        self._first_point = first_point
        self._plan = plan

        first_masses = masses_of(0)
        totals = [total for window in plan.windows if (total := self._total_in(window, first_masses))]
        self._transforms = [total.transform for total in totals]
        self.tilted_count = max([0.0, *(total.tilted_count for total in totals)])
        """The expected number of claims under the tilt, in the FFT where that is greatest."""

    def _total_in(self, window: Window, first_masses: Floats) -> _TiltedTotal | None:
        """The total's tilted FFT, over the outcomes whose largest claim is between `window.low` and `window.high`.

        It is None if there are no such outcomes. `first_masses` are the lattice masses of the first random sum's claim.
        """
        # The indices of the claims' masses at the two ends of that band of sizes.
        start, end = (
            int(min(max(amount / self.step - self._first_point, 0), len(first_masses)))
            for amount in (window.low, window.high)
        )
        if not window.low:  # the lowest band also has the masses that moment matching puts below 0
            start = 0
        if len(self._counts) == 1 and not np.count_nonzero(first_masses[start:end]):
            return None
        size = window.size * 2**self.halvings
        tilt_per_step = window.tilt * self.step
        masses_by_part = (self._masses_of(part) if part else first_masses for part in range(len(self._counts)))
        parts = (
            _TiltedPart(count, masses[:end], self._first_point, size, tilt_per_step)
            for count, masses in zip(self._counts, masses_by_part, strict=True)
        )
        band_points = end - start if start else None
        least_claim_position = self._plan.least_claim / self.step if tilt_per_step < 0 else 0.0
        return _multiply_parts(parts, size, tilt_per_step, band_points, least_claim_position)

    def evaluate(self, order: int, stencils: tuple[Floats, ...], x: Floats) -> Floats:
        """P(S > x), E[max(S - x, 0)] or E[max(S - x, 0)²] / 2, for order 0, 1 or 2, at amounts x.

        It adds up the FFTs, which cover disjoint outcomes, and interpolates with the weights `stencils[order]`. Under a
        negative tilt, 1, E[S - x] or E[(S - x)²] / 2 is subtracted.
        """
        positions = x / self.step
        by_window = [transform.evaluate(order, stencils[order], positions) for transform in self._transforms]
        in_steps = _sum_arrays(by_window, x.shape)
        return in_steps * math.pow(self.step, order) if order else in_steps

    def rounding_bounds(self, order: int) -> list[ExponentialBound]:
        """For each FFT, a bound on its rounding error in the tail (order 0) or E[(S - x)₊^order] / order!."""
        return [transform.rounding_bound(order, self.step) for transform in self._transforms]

    def line_transforms(self, lines: Iterable[tuple[int, Floats]]) -> Iterator[TiltedTransform]:
        """For each line of business, a transform whose tail at x is E[X; S > x], where X is its part of the total S.

        A line is given as the index of its random sum, and the masses of that sum's claim that are the line's own. With
        g the generating function of the sum's count, the line's transform is that of S, times g'/g at the claim's
        transform, times the transform of amount · mass. The plan must have a single FFT.
        """
        [window] = self._plan.windows
        tilt_per_step = window.tilt * self.step

        @lru_cache(maxsize=max(_MAX_CACHED_POINTS // self.size, 1))
        def tilted_part(index: int) -> _TiltedPart:
            return _TiltedPart(self._counts[index], self._masses_of(index), self._first_point, self.size, tilt_per_step)

        total = _multiply_parts(map(tilted_part, range(len(self._counts))), self.size, tilt_per_step).transform
        for index, masses in lines:
            part = tilted_part(index)
            amounts = (self._first_point + np.arange(len(masses))) * self.step
            yield total.times(part.log_derivative() * part.transform_masses(masses * amounts))
