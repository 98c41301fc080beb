"""The tail of the largest deficit M, by Seal's formula on ever finer lattices.

κ is the Laplace exponent of the claims less the income, and φ(s) the probability of surviving to s with no capital.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bigjump.core.arrays import EPSILON, Complexes, Floats
from bigjump.lattice.chernoff import TILT_GRID, UNDERFLOW_EXPONENT, ChernoffBounds, ExponentialBound
from bigjump.lattice.claims import PreparedClaim, probability_above
from bigjump.lattice.convolution import STOP_LOSS, TAIL, TiltedTransform
from bigjump.lattice.discretised import central_fall_rates, comparison_amounts, discretisation_errors
from bigjump.lattice.horizon.exponent import LaplaceExponent, rough_laplace_exponent
from bigjump.lattice.horizon.survival import LEGENDRE_TERMS, TimePanel
from bigjump.lattice.kernels.stencils import SMOOTH_STENCILS, STENCIL_POINTS
from bigjump.lattice.planning import window_size
from bigjump.lattice.prepared import PreparedSum
from bigjump.lattice.solutions import ChernoffSolution, Evaluation, Solution
from bigjump.losses.deficit import Deficit

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(18)
_WEIGHTED_LEGENDRE = legendre.legvander(_GAUSS_NODES, LEGENDRE_TERMS - 1) * _GAUSS_WEIGHTS[:, None]
"""Shape (nodes, terms). Each Legendre polynomial at each Gauss node, times the node's weight."""
_END_DERIVATIVES = np.array(
    [legendre.legval([1, -1], legendre.legder(np.eye(LEGENDRE_TERMS), order)) for order in range(LEGENDRE_TERMS)]
)
"""Shape (orders, terms, 2). Each derivative of each Legendre polynomial, at 1 and at -1."""
_MAX_GAUSS_RATE = 8
"""Gauss's rule integrates a polynomial times exp(zu) up to this |z|, below which integration by parts would cancel."""
_NEGLIGIBLE_EXPONENT = -80
"""A frequency at which exp(s κ) is under the exponential of this adds nothing to an integral over time."""

# These are tuned. Relative to Lundberg's bound, they allow the rounding error a factor of exp(3), and the wrap-around
# exp(-40), which is below rounding. A finer first step costs points, and a coarser one costs halvings.
_EXPONENT_RANGE = 3
_LOG_WRAP_REDUCTION = 40
_STEP_TIMES_TILT = 0.3
_LEAST_STEPS_TO_THRESHOLD = 48
_LEAST_SIZE = 256
_CAP_MARGIN_TIMES_TILT = 10
"""The margin above a ruinous claim, in units of 1 over the tilt, which is the scale on which the tail varies."""

# These are allowances in the error.
_EPSILONS_PER_FFT_STAGE, _EPSILONS_IN_KAPPA = 8, 4
_LEAST_CLAIM_ERROR = 1e-14
_LEAST_RELATIVE_ERROR = 1e-11
_UNSEEN_PERIOD_STEPS, _SHIFT_SHARE_OF_PERIOD = 4, 1 / 8
"""The longest period that two lattices can miss, in coarse steps, and the share of it that the capital may be off."""
_GREATEST_FALL_NEAR_ZERO = 0.05
"""A capital is near 0 while the probability of ruin can have fallen by at most this share of its value at 0."""


class _TimeIntegrals(NamedTuple):
    """At each frequency, ∫ φ(1 - s) exp(s κ - log_scale) ds, and the same integral of the bound on φ's error."""

    of_survival: Complexes
    of_error: Complexes


def _integrate_panel(panel: TimePanel, kappas: Complexes, log_scale: float) -> _TimeIntegrals:
    """∫ φ(1 - s) exp(s κ - log_scale) ds for each κ, over the times 1 - s that lie in one panel.

    The panel is a range of times on which the survival probability φ is one polynomial, with a constant error bound.
    That bound is integrated too. With the range mapped to -1 ≤ u ≤ 1, the integrand is a polynomial times exp(zu).
    Repeated integration by parts gives that exactly, however fast it oscillates. Where |z| is small, Gauss–Legendre
    quadrature is used instead.
    """
    half_width = (panel.end - panel.start) / 2
    middle = 1 - (panel.end + panel.start) / 2  # so s = middle - half_width · u
    z = -half_width * kappas
    is_slow = np.abs(z) <= _MAX_GAUSS_RATE

    # For the polynomial p, the antiderivative is exp(zu) (p/z - p'/z² + p''/z³ - ...). Horner's rule sums that.
    # `derivatives` has shape (orders, 2) and `series_at_ends` (2, frequencies): at u = 1, and then at u = -1.
    reciprocal = 1 / np.where(is_slow, 1, z)
    derivatives = (_END_DERIVATIVES * panel.series[:, None]).sum(axis=1)
    series_at_ends = np.zeros((2, len(z)), dtype=np.complex128)
    for derivative in derivatives[::-1]:
        series_at_ends = (derivative[:, None] - series_at_ends) * reciprocal
    exp_at_end = np.exp((middle - half_width) * kappas - log_scale)
    exp_at_start = np.exp((middle + half_width) * kappas - log_scale)
    of_survival = series_at_ends[0] * exp_at_end - series_at_ends[1] * exp_at_start
    of_one = (exp_at_end - exp_at_start) * reciprocal

    # The sums run over Legendre terms, and then over Gauss nodes: `exp_at_nodes` has shape (slow frequencies, nodes).
    exp_at_nodes = np.exp((middle - half_width * _GAUSS_NODES) * kappas[is_slow, None] - log_scale)
    weighted_survival = (_WEIGHTED_LEGENDRE * panel.series).sum(axis=1)
    of_survival[is_slow] = (exp_at_nodes * weighted_survival).sum(axis=1)
    of_one[is_slow] = (exp_at_nodes * _GAUSS_WEIGHTS).sum(axis=1)
    return _TimeIntegrals(half_width * of_survival, half_width * panel.error * of_one)


def _integrate_over_time(panels: Sequence[TimePanel], kappas: Complexes, log_scale: float) -> _TimeIntegrals:
    """∫ φ(1 - s) exp(s κ - log_scale) ds from s = 0 to 1 for each κ, and the same integral of φ's error bound.

    φ(t) is the probability of surviving to time t with no capital. It is one polynomial on each of the `panels`, which
    are ranges of time. `kappas`, of shape (frequencies,), are the Laplace exponent of the claims less the income.
    """
    of_survival, of_error = np.zeros((2, len(kappas)), dtype=np.complex128)
    for panel in panels:
        # Where s is large, exp(s κ) is negligible at all but the lowest frequencies.
        left = np.flatnonzero(kappas.real * (1 - panel.end) > _NEGLIGIBLE_EXPONENT)
        on_panel = _integrate_panel(panel, kappas[left], log_scale)
        of_survival[left] += on_panel.of_survival
        of_error[left] += on_panel.of_error
    return _TimeIntegrals(of_survival, of_error)


@dataclass(frozen=True)
class _SealPlan:
    """What all the lattices for one threshold share."""

    deficit: Deficit
    prepared: PreparedSum
    panels: Sequence[TimePanel]
    threshold: float
    tilt: float
    cap: float
    wrap_around: list[ExponentialBound]


class _SealLattice:
    """The largest deficit M on one tilted lattice: Seal's formula for E[exp(ζM)], inverted by an FFT."""

    def __init__(self, plan: _SealPlan, step: float, size: int) -> None:
        """Work out the transform of the largest deficit M up to time 1, on an exponentially tilted lattice.

        Seal's formula is E[exp(ζM)] = exp(κ) + income · ζ ∫ φ(1 - s) exp(s κ) ds, over 0 ≤ s ≤ 1. Here κ(ζ) is the
        Laplace exponent of the claims less the income, and φ(t) the probability of surviving to t with no capital. A
        second transform carries φ's error bound through the same integral. A low-pass filter damps the Gibbs
        oscillation of both.
        """
        self.step = step
        self.size = size
        kappa = LaplaceExponent(plan.deficit, plan.prepared.claims[0], plan.tilt, plan.cap, step, size)
        log_scale = max(float(kappa.values[0].real), 0.0)  # taken out of every exponential, so that none overflows
        integrals = _integrate_over_time(plan.panels, kappa.values, log_scale)
        factors = plan.deficit.income * kappa.zetas
        # M's atom at 0, of mass φ(1), is taken out, since its Gibbs oscillation would reach far.
        atom_at_zero = plan.panels[-1].value_at_end * math.exp(-log_scale)
        transform = np.exp(kappa.values - log_scale) + integrals.of_survival * factors - atom_at_zero
        error_transform = integrals.of_error * factors

        # The relative rounding error is that of the FFTs, plus that of κ's two terms before they cancel.
        epsilons = _EPSILONS_PER_FFT_STAGE * math.log2(size) + _EPSILONS_IN_KAPPA * float(kappa.magnitudes[0])
        rounding = EPSILON * epsilons
        tilt_per_step = plan.tilt * step
        self._transform = TiltedTransform(transform * kappa.low_pass, size, tilt_per_step, log_scale, rounding)
        self._error = TiltedTransform(error_transform * kappa.low_pass, size, tilt_per_step, log_scale, rounding)

    def tails(self, x: Floats) -> Floats:
        """P(M > x) for the largest deficit M, interpolated between the lattice's points."""
        return self._transform.evaluate(TAIL, SMOOTH_STENCILS[TAIL], x / self.step)

    def irreducible_errors(self, x: Floats) -> Floats:
        """The errors in the probability of ruin from capital x that a finer step would not lessen.

        They are the FFT's rounding, and the error that the survival probability with no capital brings to Seal's
        formula.
        """
        positions = x / self.step
        from_survival = np.abs(self._error.evaluate(TAIL, SMOOTH_STENCILS[TAIL], positions))
        return self._transform.rounding_bound(TAIL, self.step).at(x) + from_survival


def _aliasing_shift(prepared: PreparedSum, coarse_step: float) -> float:
    """A shift of the capital that covers any oscillation in the deficit's density too fine for two lattices to show.

    Nearly constant claims cause such oscillation. Its period is at most a few steps of the coarser lattice. The claim
    is taken as a mixture of uniform components, of which only the narrow ones keep up the oscillation. The shift is a
    share of the period, times the Poisson probability that every claim comes from those.
    """
    if not prepared.uniform_components:
        return 0.0
    [components] = prepared.uniform_components
    period = min(_UNSEEN_PERIOD_STEPS * coarse_step, components.longest_period)
    if not period:
        return 0.0
    narrow_share = probability_above(components.damped(2 * math.pi / period), 0.0)
    return period * _SHIFT_SHARE_OF_PERIOD * math.exp(-prepared.total.expected * max(1 - narrow_share, 0))


class _SealSolution(Solution):
    """The largest deficit's tail on a `fine` lattice, with its error judged by a `coarse` one of twice the step."""

    can_refine = True

    def __init__(self, plan: _SealPlan, coarse: _SealLattice, fine: _SealLattice) -> None:
        """Set the range of capitals that the two lattices cover, and the errors that are the same all over it.

        The range ends just above the plan's threshold. It is at most one FFT long, and keeps the interpolation clear of
        0. `_claim_error` is the relative error of the claim's fitted survival function. `_mean_error` is the absolute
        error of the mean total, and `_aliasing_shift` a shift of the capital that covers oscillation too fine for both
        lattices.
        """
        self._coarse = coarse
        self._fine = fine
        self._wrap_around = plan.wrap_around
        self.tilt = plan.tilt
        self.step = fine.step
        self.size = fine.size
        self.low = max(STENCIL_POINTS * fine.step, plan.threshold - fine.size * fine.step)
        self.high = plan.threshold + 2 * fine.step

        deficit, [claim] = plan.deficit, plan.prepared.claims
        self._claim_error = claim.fit_error(plan.tilt, claim.end) + _LEAST_CLAIM_ERROR
        # The income is a multiple of the mean total, so an error in that mean shifts the deficit.
        mean_claim_error = deficit.piecewise_sf.error_bound(0.0, STOP_LOSS)
        self._mean_error = mean_claim_error * deficit.expected + self._claim_error * deficit.mean
        self._aliasing_shift = _aliasing_shift(plan.prepared, coarse.step)

    def values(self, order: int, x: Floats) -> Floats:
        """The probability of ruin from each capital x, on the finer of the two lattices. The order must be `TAIL`."""
        return self._fine.tails(x)

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """The probability of ruin from each capital x, with its errors and its density. The order must be `TAIL`.

        Two errors fall with the step: discretisation, judged by the difference between the fine and the coarse lattice,
        and aliasing, which is oscillation too fine for both. The irreducible errors do not:

        - Rounding, and the error in the survival probability with no capital.
        - The probability that wraps around the FFT's ends, by Lundberg's inequality.
        - A fixed least relative error.
        - The errors in the claim's distribution and in the income, each as a shift of the capital times the density.
        """
        amounts = comparison_amounts(x, self._coarse.step)  # shape (amounts, 9): x itself, then points around it
        fine, coarse = self._fine.tails(amounts), self._coarse.tails(amounts)
        tails = fine[:, 0]
        densities = central_fall_rates(fine, self._coarse.step)
        wrap_around = sum(bound.at(x) for bound in self._wrap_around)
        from_claims = (self._claim_error * x + self._mean_error) * np.abs(densities)
        least_error = _LEAST_RELATIVE_ERROR * np.abs(tails)
        irreducible = self._fine.irreducible_errors(x) + wrap_around + least_error + from_claims
        errors = discretisation_errors(fine, coarse) + self._aliasing_shift * np.abs(densities) + irreducible
        return Evaluation(tails, errors, irreducible, densities)


class NearZeroSolution(Solution):
    """The probability of ruin from a capital x at or next to 0, where no lattice can be evaluated.

    At 0 it is 1 - φ(1). From there it falls no faster than the expected number of claims over the income.
    """

    def __init__(self, deficit: Deficit, panels: Sequence[TimePanel]) -> None:
        """Take the probability of ruin with no capital from `panels`, and bound how fast it falls with the capital.

        The panels are the polynomial pieces of the probability of surviving with no capital, and the last ends at the
        horizon. The density of the largest deficit is at most the expected number of claims over the income.
        """
        self._greatest_density = deficit.expected / deficit.income
        self.tail_at_zero = min(1 - panels[-1].value_at_end, 1.0)
        self.error_at_zero = panels[-1].error
        self.tilt = 1.0  # only its sign matters: a positive tilt says that the values are upper tails
        self.low = 0.0
        self.high = _GREATEST_FALL_NEAR_ZERO * self.tail_at_zero / self._greatest_density

    def values(self, order: int, x: Floats) -> Floats:
        """The probability of ruin from a small capital x: midway between no fall from x = 0 and the fastest fall."""
        return self.tail_at_zero - x * (self._greatest_density / 2)

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """The probability of ruin from a small capital x, with its error and density. The order must be `TAIL`.

        The error adds that at x = 0 to half of the greatest possible fall from there. No lattice would lessen any of
        it.
        """
        errors = self.error_at_zero + x * (self._greatest_density / 2)
        return Evaluation(self.values(order, x), errors, errors, np.full(x.shape, self._greatest_density / 2))


def _lundberg_bounds(deficit: Deficit, claim: PreparedClaim, threshold: float, cap: float) -> ChernoffBounds:
    """Lundberg's inequality for a finite horizon, P(M > x) ≤ exp(max(κ(θ), 0) - θx), on a grid of tilts θ ≥ 0.

    M is the largest deficit, x the threshold, and κ the Laplace exponent of the claims, capped at `cap`, less the
    income. The grid is then refined around the tilts whose bounds are least.
    """

    def exponents_at(tilts: Floats) -> Floats:
        return np.maximum(rough_laplace_exponent(deficit, claim, tilts, cap), 0) - tilts * threshold

    tilts = TILT_GRID[TILT_GRID >= 0] / (threshold + deficit.income)
    return ChernoffBounds(threshold, tilts, exponents_at(tilts)).refined(exponents_at)


def _ruinous_cap(deficit: Deficit, claim: PreparedClaim, threshold: float) -> float:
    """A cap on the claims that leaves the probability of ruin from the capital `threshold` as it is.

    A claim above the capital plus the whole income ruins at any time. A margin above that keeps the Gibbs oscillation
    from the capped claims away from the threshold. The cap is never above the largest claim.
    """
    cap = min(threshold + deficit.income, claim.end)
    margin = min(
        threshold / 2, _CAP_MARGIN_TIMES_TILT / _lundberg_bounds(deficit, claim, threshold, cap).steepest_tilt()
    )
    return min(cap + margin, claim.end)


def seal_solutions(
    prepared: PreparedSum, panels: Sequence[TimePanel], threshold: float, most_points: int
) -> Iterator[Solution]:
    """The probability of ruin from capitals near `threshold`, by Seal's formula on lattices of ever halved step.

    `panels` are the polynomial pieces of the probability of surviving with no capital. Lundberg's inequality chooses
    the exponential tilt, and the window (the range of amounts in one FFT) that keeps wrap-around negligible. If it
    shows that the probability underflows, it is itself the only solution. Each other solution compares a lattice with
    the one before, and they end before one of more than `most_points`.
    """
    deficit, [claim] = prepared.total, prepared.claims
    assert isinstance(deficit, Deficit)
    cap = _ruinous_cap(deficit, claim, threshold)
    bounds = _lundberg_bounds(deficit, claim, threshold, cap)
    log_bound = bounds.least_exponent()
    if log_bound < UNDERFLOW_EXPONENT:
        yield ChernoffSolution(bounds.tightest(), threshold)
        return

    steepest_tilt = bounds.steepest_tilt()
    # The window is at least twice the threshold, unless a steep tilt makes the amounts far below it negligible.
    least_length = 2 * threshold / (1 + steepest_tilt * threshold / _LOG_WRAP_REDUCTION)
    choice = bounds.shortest_window(log_bound + _EXPONENT_RANGE, log_bound - _LOG_WRAP_REDUCTION, least_length)
    step = min(threshold / _LEAST_STEPS_TO_THRESHOLD, _STEP_TIMES_TILT / steepest_tilt)
    size = window_size(max(choice.length / step, _LEAST_SIZE))
    plan = _SealPlan(deficit, prepared, panels, threshold, choice.tilt, cap, bounds.wrap_around(choice, size * step))

    coarse = None
    while 2 * max(size, cap / step) <= most_points:
        coarse = coarse or _SealLattice(plan, step, size)
        step /= 2
        size *= 2
        fine = _SealLattice(plan, step, size)
        yield _SealSolution(plan, coarse, fine)
        coarse = fine
