"""Putting back the jumps and kinks of the total's tail, which a lattice rounds off.

The tail jumps where every claim is an atom, and has a kink where all but one are. Those two parts of the total are
known exactly, so the lattice's version of each is taken out, and the exact one put in. What is left is twice smoother.
"""

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.claims import Claims, lattice_tails, survival
from bigjump.lattice.convolution import PREMIUM, TAIL, interpolate
from bigjump.lattice.kernels.claims import Shape
from bigjump.lattice.kernels.stencils import ORDER, REACH, SMOOTH
from bigjump.lattice.planning import Plan
from bigjump.lattice.units import whole_units
from bigjump.models.random_sum import TIE

MAX_SUMS = 128
"""The most multiples of the atoms' unit that may lie below the focus."""
_POINTS = np.roll(np.arange(-2 * ORDER, 2 * ORDER, dtype=np.float64), 2 * ORDER)
_UNIT_MASS = np.where(_POINTS < 0, 1.0, 0.0), np.maximum(-_POINTS - 1, 0)
"""The tail sums of a mass at point 0, once and twice over."""


class Corners:
    """For a plan with no floor, whose step divides the atoms' `unit`. With no unit, atoms count as ordinary claims."""

    def __init__(self, claims: Claims, plan: Plan, unit: float | None) -> None:
        self._cap = plan.cap
        reach = plan.focus + ORDER * plan.step
        values, chances = claims.atoms_below(reach if unit else 0)
        atom = np.bincount(np.round(values / (unit or 1)).astype(np.int64), chances, 1)
        size = int(reach / unit) + 1 if unit else 1

        count = claims.total.count
        counts = np.exp(np.append(-np.inf, count.log_pmf(np.arange(1, size + 1))))
        all_atoms, all_but_one, power = np.zeros(size), np.zeros(size), np.eye(1, size)[0]
        for atoms in range(size):
            all_atoms += counts[atoms] * power
            all_but_one += (atoms + 1) * counts[atoms + 1] * power
            power = np.convolve(power, atom)[:size]
        all_atoms[0] = count.chance_of_none()
        multiples = np.flatnonzero(all_atoms + all_but_one)
        self.sums = whole_units(multiples.astype(np.float64), unit or 1)
        self._all_atoms, self._all_but_one = all_atoms[multiples, None], all_but_one[multiples, None]

        taken = np.where(claims.outline.edges[1:] < (reach if unit else 0), claims.jumps, 0)
        self._atoms_later, self._shape = np.cumsum(taken[::-1])[::-1], claims.shape

    def _rest(self, shape: Shape) -> Shape:
        """The claims that are not atoms."""
        return shape._replace(levels=shape.levels - self._atoms_later)

    def rest_on_lattice(self, shape: Shape, step: float) -> Floats:
        """Their tails, from point 0 on, and wrapping around to the points below it."""
        rest = self._rest(shape)
        tails = np.roll(np.append(lattice_tails(rest, 0.0, self._cap, step), np.zeros(4 * ORDER)), -REACH)
        tails[-2 * ORDER :] += survival(rest, np.zeros(1))[0]
        return tails

    def _beyond_sums(self, x: Floats) -> Floats:
        """By sum and amount."""
        beyond = x.ravel() - self.sums[:, None]
        return np.where(np.abs(beyond) <= TIE * self.sums[:, None], 0, beyond)

    def on_lattice(self, what: int, x: Floats, step: float, rest: Floats) -> Floats:
        """A lattice's version of the two parts. A premium's corners are smoother, so it needs only the first."""
        beyond = self._beyond_sums(x)
        near = np.minimum(np.maximum(beyond / step, -ORDER), ORDER)
        jumps = interpolate(_UNIT_MASS[what], SMOOTH[what], near)
        if what == PREMIUM:
            return np.asarray(
                ((step * jumps + np.maximum(-beyond - ORDER * step, 0)) * self._all_atoms).sum(axis=0).reshape(x.shape)
            )
        kinks = interpolate(rest, SMOOTH[TAIL], np.minimum(np.maximum(beyond / step, -ORDER), self._cap / step + ORDER))
        return np.asarray((jumps * self._all_atoms + kinks * self._all_but_one).sum(axis=0).reshape(x.shape))

    def exactly(self, what: int, x: Floats) -> Floats:
        beyond = self._beyond_sums(x)
        if what == PREMIUM:
            return np.asarray((np.maximum(-beyond, 0) * self._all_atoms).sum(axis=0).reshape(x.shape))
        kinks = np.where(beyond < self._cap * (1 - TIE), survival(self._rest(self._shape), np.maximum(beyond, 0)), 0)
        return np.asarray(((beyond < 0) * self._all_atoms + kinks * self._all_but_one).sum(axis=0).reshape(x.shape))
