"""Laws made from lists of values, or from other laws: discrete laws, mixtures, truncations and payments."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bigjump.core.arrays import DEEPEST_SCORE, Flags, Floats
from bigjump.distributions.law import Law
from bigjump.distributions.payout import Payout


class Listed(Law):
    """A discrete law: some values, each with a probability in proportion to its weight."""

    def __init__(self, values: ArrayLike, weights: ArrayLike = 1.0) -> None:
        """Merge equal values, drop values with no weight, and sum the weights from the largest value down."""
        distinct, positions = np.unique(np.asarray(values, dtype=np.float64), return_inverse=True)
        weight_of_each = np.broadcast_to(np.asarray(weights, dtype=np.float64), positions.shape)
        masses = np.bincount(positions, weight_of_each)
        self._values = distinct[masses > 0]
        # Extended precision keeps the rounding of a million terms out of the tails.
        mass_from_each = np.cumsum(masses[masses > 0][::-1], dtype=np.longdouble)[::-1]
        self._tails = np.append(mass_from_each / mass_from_each[0], 0).astype(np.float64)
        """Shape (values + 1,): P(Y ≥ each value), and last 0."""

    def _sf(self, x: Floats) -> Floats:
        """P(Y > x), looked up as the probability of the first listed value above x and of all after it."""
        return self._tails[self._values.searchsorted(x, side="right")]

    def support(self) -> tuple[float, float]:
        return float(self._values[0]), float(self._values[-1])

    def atoms(self) -> Floats:
        return self._values


class Mixed(Law):
    """A mixture: one of some laws, each with a probability in proportion to its weight."""

    def __init__(self, components: Sequence[tuple[float, Law]]) -> None:
        """Take pairs of a weight and a law, and drop those with no weight."""
        self._components = [(weight, law) for weight, law in components if weight > 0]
        self._total_weight = sum(weight for weight, _ in self._components)

    def _sf(self, x: Floats) -> Floats:
        """P(Y > x): the weighted mean of the components' survival functions."""
        return np.asarray(sum(weight * law.sf(x) for weight, law in self._components) / self._total_weight)

    def error_bound(self, x: Floats) -> Floats | float:
        """The weighted mean of the errors in the components' survival functions."""
        return sum((weight / self._total_weight * law.error_bound(x) for weight, law in self._components), 0.0)

    @cached_property
    def _support(self) -> tuple[float, float]:
        """The least and the greatest value of any component."""
        least, greatest = zip(*(law.support() for _, law in self._components), strict=True)
        return min(least), max(greatest)

    def support(self) -> tuple[float, float]:
        return self._support

    def tail_index(self) -> float:
        """The tail index of the component with the heaviest tail."""
        return min(law.tail_index() for _, law in self._components)

    def atoms(self) -> Floats:
        return np.concatenate([law.atoms() for _, law in self._components])

    def breaks(self) -> Floats:
        return np.concatenate([law.breaks() for _, law in self._components])


class Truncated(Law):
    """A truncated law: that of Y given low < Y ≤ high."""

    def __init__(self, law: Law, low: float = -math.inf, high: float = math.inf) -> None:
        self._law, self._low, self._high = law, low, high

    @cached_property
    def _tails_at_bounds(self) -> tuple[float, float]:
        """P(Y > low) and P(Y > high), before truncation."""
        above_low, above_high = self._law.sf([self._low, self._high])
        return float(above_low), float(above_high)

    @property
    def chance(self) -> float:
        """P(low < Y ≤ high), before truncation."""
        above_low, above_high = self._tails_at_bounds
        return above_low - above_high

    def _sf(self, x: Floats) -> Floats:
        """P(x < Y ≤ high) / P(low < Y ≤ high)."""
        _, above_high = self._tails_at_bounds
        return (self._law.sf(x) - above_high) / self.chance

    def error_bound(self, x: Floats) -> Floats | float:
        """The error in (sf(x) - sf(high)) / (sf(low) - sf(high)), to first order in the untruncated law's errors."""
        error_at_x = self._law.error_bound(x)
        if not np.any(error_at_x):
            return 0.0
        error_at_low = self._law.error_bound(np.array(self._low))
        error_at_high = self._law.error_bound(np.array(self._high))
        return (error_at_x + error_at_high + self.sf(x) * (error_at_low + error_at_high)) / self.chance

    def _within_bounds(self, values: Floats) -> Floats:
        return values[(values > self._low) & (values <= self._high)]

    @cached_property
    def _support(self) -> tuple[float, float]:
        """The least and the greatest value that is left after truncation.

        A bound may fall in a gap of the law. The support then ends at the gap's far side, which is one of the breaks.
        """
        least, greatest = self._law.support()
        above_low, above_high = self._tails_at_bounds
        breaks = self._within_bounds(self._law.breaks())
        if above_low < 1:
            has_gap_from_low = self._law.sf(np.nextafter(breaks, 0)) >= above_low
            least = breaks[has_gap_from_low].max(initial=least)
        if above_high > 0:
            has_gap_to_high = self._law.sf(breaks) <= above_high
            greatest = breaks[has_gap_to_high].min(initial=greatest)
        return float(max(least, self._low)), float(min(greatest, self._high))

    def support(self) -> tuple[float, float]:
        return self._support

    def tail_index(self) -> float:
        """The untruncated law's tail index, or infinity if an upper bound cuts the tail off."""
        return self._law.tail_index() if math.isinf(self._high) else math.inf

    def atoms(self) -> Floats:
        return self._within_bounds(self._law.atoms())

    def breaks(self) -> Floats:
        """The untruncated law's breaks within the bounds, and the two ends of the support."""
        return np.append(self._within_bounds(self._law.breaks()), self._support)


class _PaidAtoms(NamedTuple):
    """The payments on a loss's atoms, and the ranges of the loss that the atoms mark off."""

    payments: Floats
    """Shape (atoms,), in the atoms' rising order."""
    range_starts: Floats
    """Shape (atoms + 1,): 0, and then each atom."""
    range_ends: Floats
    """Shape (atoms + 1,): the float just below each atom, and then infinity."""


class Paid(Law):
    """The law of the payment on a loss, under a payout that never falls."""

    def __init__(self, loss: Law, payout: Payout) -> None:
        self._loss, self._payout = loss, payout

    @cached_property
    def _paid_atoms(self) -> _PaidAtoms:
        """What is paid on each atom of the loss, and the ranges of the loss from one atom up to the next."""
        atoms = np.unique(self._loss.atoms())
        return _PaidAtoms(
            payments=self._payout.of(atoms),
            range_starts=np.append(0, atoms),
            range_ends=np.append(np.nextafter(atoms, 0), math.inf),
        )

    def loss_thresholds(self, x: Floats) -> Floats:
        """The amount that the loss must exceed for the payment to exceed x."""
        thresholds = self._payout.thresholds_for(x)
        atoms = self._paid_atoms
        if not len(atoms.payments):
            return thresholds
        # x + deductible can round to the wrong side of an atom. The atoms' own payments say which side is right.
        atoms_within_x = atoms.payments.searchsorted(x, side="right")
        return np.clip(thresholds, atoms.range_starts[atoms_within_x], atoms.range_ends[atoms_within_x])

    def _sf(self, x: Floats) -> Floats:
        """P(payment > x), which is the probability that the loss exceeds the matching threshold."""
        return self._loss.sf(self.loss_thresholds(x))

    def error_bound(self, x: Floats) -> Floats | float:
        """The error in P(payment > x), which is that in the loss's survival function at the matching threshold."""
        return self._loss.error_bound(self.loss_thresholds(x))

    def scores(self, x: Floats) -> Floats:
        """Shape (3, *x.shape): the normal score of P(payment ≤ x), and its lower and upper bounds.

        They are taken from the loss, whose own scores may have more digits than its survival function.
        """
        least, greatest = self.support()
        within_support = self._loss.scores(self.loss_thresholds(x))
        return np.where(x < least, -DEEPEST_SCORE, np.where(x < greatest, within_support, DEEPEST_SCORE))

    @cached_property
    def _support(self) -> tuple[float, float]:
        """The payments on the least and on the greatest loss."""
        least, greatest = self._payout.of(self._loss.support()).tolist()
        return least, greatest

    def support(self) -> tuple[float, float]:
        return self._support

    def tail_index(self) -> float:
        """The loss's tail index, or infinity if a limit caps the payment."""
        return self._loss.tail_index() if math.isinf(self._payout.greatest) else math.inf

    @cached_property
    def _is_piece_reached(self) -> Flags:
        """For each linear piece of the payout, whether it overlaps the support of the loss."""
        least, greatest = self._loss.support()
        pieces = self._payout.piece_arrays
        return (pieces.starts < greatest) & (pieces.ends > least)

    def atoms(self) -> Floats:
        """The payments on the loss's atoms, and on the flat pieces of the payout that the loss can reach."""
        pieces = self._payout.piece_arrays
        flat_payments = pieces.start_payments[self._is_piece_reached & (pieces.slopes == 0)]
        return np.append(self._paid_atoms.payments, flat_payments)

    @cached_property
    def _breaks(self) -> Floats:
        """The payments on the loss's breaks, and at the start of each piece of the payout that the loss can reach."""
        at_piece_starts = self._payout.piece_arrays.start_payments[self._is_piece_reached]
        return np.append(self._payout.of(self._loss.breaks()), at_piece_starts)

    def breaks(self) -> Floats:
        return self._breaks


def positive_part(law: Law) -> tuple[float, Law]:
    """P(Y > 0), and the law of Y given Y > 0. If Y is always 0, its own law is returned."""
    atoms = np.empty(0) if law.support()[0] > 0 else law.atoms()
    if np.count_nonzero(atoms) == len(atoms):  # no atom is at 0
        return 1.0, law
    positive = Truncated(law, low=0.0)
    return positive.chance, positive if positive.chance else law
