"""The tails and stop-loss premiums of many random sums, by exponentially damped FFTs that are taken together.

With t(z) the transform of a claim's tail probabilities, the claim's own is m(z) = 1 + (z - 1) t(z), and that of the
total's tail is (g(m(z)) - 1) / (z - 1), where g is the count's generating function. Taking z on a circle of radius
exp(-damping / size) shrinks what wraps around the FFT by exp(-damping) (Grübel and Hermesmeier, 1999). A tail never
rises, so that factor is also the relative error from wrap-around, and no plan is needed.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy import fft

from bigjump.core.arrays import EPSILON, Complexes, Floats, Ints
from bigjump.distributions.counts.base import Count
from bigjump.lattice.aliasing import hidden_steps
from bigjump.lattice.claims import lattice_tails, probability_above
from bigjump.lattice.convolution import STOP_LOSS, TAIL
from bigjump.lattice.discretised import central_fall_rates, comparison_amounts, discretisation_errors
from bigjump.lattice.ensemble.members import Members
from bigjump.lattice.kernels import sums
from bigjump.lattice.kernels.claims import PanelSurvival
from bigjump.lattice.kernels.stencils import POINTS_BELOW, SMOOTH_STENCILS, STENCIL_POINTS
from bigjump.lattice.planning import CAP_MARGIN
from bigjump.lattice.solutions import Evaluation

_SERVED_SHARE = 0.7
"""The share of an FFT's range that is read. Undoing the damping magnifies rounding most at the far end."""
_ROUNDING_EPSILONS = 8
"""The allowance for rounding in a transform, in machine epsilons of the sum of the absolute values transformed."""
_COUNT_DEVIATIONS = 4
"""A total far in its tail is taken to have at most this many standard deviations more claims than are expected."""
_NO_CHANGE = np.zeros(1, dtype=np.complex128)


class _DampedTotals:
    """The totals of some random sums, each on a lattice of `size` points with a step of its own."""

    def __init__(
        self,
        counts: Sequence[Count],
        survivals: Sequence[PanelSurvival],
        steps: Floats,
        caps: Floats,
        size: int,
        damping: float,
        dropped: Floats | None = None,
    ) -> None:
        """Discretise each claim up to its cap by local moment matching, and find the transform of each total's tail.

        `survivals` has the claims' survival functions. If these leave out a probability `dropped` of each claim, the
        tail is of the outcomes in which no claim is left out. The bound on aliasing uses that, to sum only the claims'
        atoms and narrow peaks.
        """
        self._steps, self._size = steps, size
        self._tilt_per_step = -damping / size
        claim_tails = np.zeros((len(steps), size))
        for row, sf, cap, step in zip(claim_tails, survivals, caps.tolist(), steps.tolist(), strict=True):
            tails = lattice_tails(sf, 0.0, cap, step)
            row[: len(tails)] = tails
        claim_tails *= np.exp(self._tilt_per_step * (np.arange(size) - POINTS_BELOW))
        angles = 2 * np.pi / size * np.arange(size // 2 + 1)
        self._z_less_one = np.expm1(self._tilt_per_step - 1j * angles)
        # The claims' tails start `POINTS_BELOW` points below 0, which the last factor allows for.
        claims_less_one = fft.rfft(claim_tails) * (self._z_less_one * np.exp(1j * POINTS_BELOW * angles))
        totals_less_one = _compounded(counts, claims_less_one, dropped)
        self._transforms = totals_less_one / self._z_less_one
        self._sequences = {TAIL: fft.irfft(self._transforms, size)}

        # An error d in the claim's transform m moves the total's, g(m), by g'(m) d. That derivative is at most about
        # the expected count times the greatest modulus of g(m). The inverse FFT adds rounding of its own.
        expected_counts = np.array([count.expected() for count in counts])
        greatest_moduli = 1 + np.abs(totals_less_one).max(axis=1)
        absolute_sums = expected_counts * np.abs(claim_tails).sum(axis=1) + np.abs(self._transforms).max(axis=1)
        self._rounding = _ROUNDING_EPSILONS * EPSILON * greatest_moduli * absolute_sums

    def add_premiums(self, means: Floats) -> None:
        """Find the stop-loss premiums too, given each total's mean E[S] before its claims were capped.

        With q(z) the transform of the tail, and amounts in steps, that of the premium is (q(z) - E[S]) / (z - 1).
        """
        transforms = (self._transforms - (means / self._steps)[:, None]) / self._z_less_one
        self._sequences[STOP_LOSS] = fft.irfft(transforms, self._size) * self._steps[:, None]

    def tails_at_points(self) -> Floats:
        """Shape (totals, size): each lattice total's probability of exceeding each of its points."""
        return np.asarray(self._sequences[TAIL] * np.exp(-self._tilt_per_step * np.arange(self._size)))

    def values(self, order: int, x: Floats) -> Floats:
        """P(S > x) for order 0, or E[max(S - x, 0)] for order 1, at amounts x whose first axis is by total."""
        positions = x.reshape(len(x), -1) / self._steps[:, None]
        out = np.empty(positions.shape)
        sums.interpolate(self._sequences[order], 0.0, self._tilt_per_step, SMOOTH_STENCILS[order], positions, out)
        return out.reshape(x.shape)

    def rounding_errors(self, order: int, x: Floats) -> Floats:
        """A bound on the rounding error in the tail (order 0) or the premium (order 1), at x of shape (totals, n)."""
        steps = self._steps[:, None]
        undamping = np.exp(-self._tilt_per_step * x / steps)
        return np.asarray(self._rounding[:, None] * undamping * (self._size * steps) ** order)


def _compounded(counts: Sequence[Count], claims_less_one: Complexes, dropped: Floats | None) -> Complexes:
    """Shape (totals, frequencies): g(m) - g(1) for each count's generating function g, given its claim's m - 1.

    With a probability `dropped` of each claim left out, it is g(m - dropped) - g(1 - dropped).
    """
    if dropped is not None:  # a last column, with m = 1
        claims_less_one = np.pad(claims_less_one, ((0, 0), (0, 1))) - dropped[:, None]
    by_count = zip(counts, claims_less_one, strict=True)
    less_one = np.array([count.tilted_pgf_change(0.0, _NO_CHANGE, change) for count, change in by_count])
    return less_one if dropped is None else less_one[:, :-1] - less_one[:, -1:]


class EnsembleLattices:
    """The tails and premiums of some members of an ensemble up to their `reaches`, judged by halving the step."""

    def __init__(
        self, members: Members, chosen: Ints, reaches: Floats, size: int, damping: float, with_premiums: bool
    ) -> None:
        """Convolve each chosen member on a lattice of `size` points, and on one of twice the step.

        A third convolution, of only the claims' atoms and narrow peaks, bounds aliasing: oscillation in the total's
        density that is too fine for either lattice. What wraps around an FFT is damped by exp(-damping).
        """
        self._members, self._chosen, self._damping = members, chosen, damping
        self.reaches = reaches
        self.steps = reaches / (_SERVED_SHARE * size)
        caps = reaches + 2 * CAP_MARGIN * self.steps
        counts = [members.counts[member] for member in chosen]
        survivals = [members.survivals[member] for member in chosen]
        self._fine = _DampedTotals(counts, survivals, self.steps, caps, size, damping)
        self._coarse = _DampedTotals(counts, survivals, 2 * self.steps, caps, size // 2, damping)
        if with_premiums:
            self._fine.add_premiums(members.means[chosen])
            self._coarse.add_premiums(members.means[chosen])

        components = [members.uniform_components[member] for member in chosen]
        most_claims = [count.expected() + _COUNT_DEVIATIONS * math.sqrt(count.variance()) for count in counts]
        hidden_periods = self.steps * [hidden_steps(claims) for claims in most_claims]
        self._aliased_periods = np.minimum(hidden_periods, [each.longest_period for each in components])
        self._aliased = None
        if self._aliased_periods.any():
            frequencies = 2 * math.pi / self._aliased_periods
            damped = [each.damped(frequency) for each, frequency in zip(components, frequencies.tolist(), strict=True)]
            dropped = members.chances_of_payment[chosen] - [probability_above(sf, 0.0) for sf in damped]
            self._aliased = _DampedTotals(counts, damped, 2 * self.steps, caps, size // 2, damping, dropped)

    def rough_vars(self, tails: Floats) -> Floats:
        """Shape (members, tails): about where each total's tail falls to each of `tails`, or infinity past its reach.

        It interpolates in a straight line between lattice points, each of which stands for half a step above itself.
        """
        at_points = self._fine.tails_at_points()
        served = round(_SERVED_SHARE * at_points.shape[1])
        never_rising = np.minimum.accumulate(at_points[:, :served], axis=1)
        positions = np.arange(served) + 0.5
        by_member = [np.interp(-tails, -own_tails, positions, right=np.inf) for own_tails in never_rising]
        return np.asarray(np.array(by_member) * self.steps[:, None])

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """P(S > x) for order 0, or E[max(S - x, 0)] for order 1, at x of shape (members, n), with errors and slopes.

        The error adds discretisation, from the difference between the two lattices around x; aliasing; and what no
        finer step would lessen: rounding, wrap-around and the claims' fits. It is infinite where x is past the member's
        reach, or so near 0 that the interpolation would meet the start of the distribution.
        """
        steps = self.steps[:, None]
        is_served = (x >= STENCIL_POINTS * steps) & (x <= self.reaches[:, None])
        x = np.where(is_served, x, self.reaches[:, None])
        amounts = comparison_amounts(x, 2 * steps[:, :, None])  # shape (members, n, 9): x itself, then points around it
        fine, coarse = self._fine.values(order, amounts), self._coarse.values(order, amounts)
        values = fine[:, :, 0]
        from_fits = (self._members.premium_errors if order else self._members.tail_errors)[self._chosen, None]
        wrap_around = np.abs(values) / math.expm1(self._damping)
        floors = self._fine.rounding_errors(order, x) + wrap_around + from_fits
        errors = discretisation_errors(fine, coarse) + self._aliasing_errors(order, x) + floors
        return Evaluation(values, np.where(is_served, errors, np.inf), floors, central_fall_rates(fine, 2 * steps))

    def _aliasing_errors(self, order: int, x: Floats) -> Floats | float:
        """The error at x, of shape (members, n), from oscillation in a total's density that both lattices miss.

        A missed step in the tail is at most the probability that atoms and narrow peaks add up to within half a period
        of x. For a premium (order 1), that is multiplied by the period.
        """
        if self._aliased is None:
            return 0.0
        periods = self._aliased_periods[:, None]
        below, above = (self._aliased.values(TAIL, x + side * periods / 2) for side in (-1, 1))
        return np.asarray(np.abs(below - above) * periods**order)
