"""Putting back the jumps and kinks of the total's tail, which a lattice rounds off.

The tail jumps where every claim is an atom, and has a kink where all but one are. Those two parts of the total are
known exactly, so the lattice's version of each is taken out, and the exact one put in. What is left is twice smoother.
"""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.counts.base import Count
from bigjump.lattice.claims import Claims, integral, lattice_tails, survival
from bigjump.lattice.convolution import PREMIUM, TAIL, interpolate
from bigjump.lattice.kernels.claims import Shape
from bigjump.lattice.kernels.stencils import ORDER, REACH, SMOOTH
from bigjump.lattice.planning import Plan
from bigjump.lattice.units import common_unit, whole_units
from bigjump.models.random_sum import TIE

_MAX_MULTIPLES, _MAX_SUMS = 1 << 14, 256
"""Below the focus, the most multiples of the atoms' unit, and the most of those that are sums of atoms."""
_POINTS = np.roll(np.arange(-2 * ORDER, 2 * ORDER, dtype=np.float64), 2 * ORDER)
_UNIT_MASS = [np.where(_POINTS < 0, each, 0.0) for each in (1.0, -_POINTS - 1, (_POINTS + 1) * (_POINTS + 2) / 2)]
"""The tail sums of a mass at point 0: once, twice and three times over."""


def _ramp(what: int, beyond: Floats) -> Floats:
    """The premium of a mass that lies this far below the amount, or its integral."""
    return np.asarray(np.maximum(-beyond, 0) ** what / what)


class AtomSums(NamedTuple):
    """The sums of some atoms, and for each the chance that all claims, or all but one, are such atoms and make it."""

    unit: float | None
    atoms: Floats
    sums: Floats
    all_atoms: Floats
    all_but_one: Floats


def _sums_of(count: Count, values: Floats, chances: Floats, reach: float) -> AtomSums | None:
    """None if the atoms have no unit that is coarse enough, or too many sums."""
    usable = 0 < len(values) < _MAX_SUMS and reach < _MAX_SUMS * values[0]
    if not (unit := common_unit(values, reach / _MAX_MULTIPLES) if usable else None) and len(values):
        return None
    size, shifts = (int(reach / unit) + 1, np.round(values / unit).astype(np.int64)) if unit else (1, np.empty(0, int))
    most = size // shifts.min(initial=size)
    counts = np.append(count.chance_of_none(), np.exp(count.log_pmf(np.arange(1, most + 2))))
    (all_atoms, all_but_one), power = np.zeros((2, size)), np.eye(1, size)[0]
    for atoms in range(most + 1):
        all_atoms += counts[atoms] * power
        all_but_one += (atoms + 1) * counts[atoms + 1] * power
        if len(reached := np.flatnonzero(power)) > _MAX_SUMS:
            return None
        places, masses = np.add.outer(reached, shifts), np.outer(power[reached], chances)
        power = np.bincount(places.ravel(), masses.ravel(), size)[:size].astype(np.float64)
    if len(multiples := np.flatnonzero(all_atoms + all_but_one)) > _MAX_SUMS:
        return None
    sums = whole_units(multiples.astype(np.float64), unit or 1)
    return AtomSums(unit, values, sums, all_atoms[multiples], all_but_one[multiples])


def atom_sums(claims: Claims, reach: float) -> AtomSums:
    """Of all the atoms below `reach` if that can be done, or else of the likeliest, such as a limit's.

    The others count as ordinary claims. With none, the only sum is 0.
    """
    values, chances = claims.atoms_below(reach)
    likeliest = np.argsort(-chances, kind="stable")[:2]
    likeliest = likeliest[(chances[likeliest] * len(chances) > 30 * chances.sum()) | (len(chances) < 60)]
    choices = np.arange(len(values)), np.sort(likeliest), likeliest[:1], likeliest[:0]
    return next(filter(None, (_sums_of(claims.total.count, values[each], chances[each], reach) for each in choices)))


class Corners:
    """For a plan that drops no claim, and whose step divides the atoms' unit."""

    def __init__(self, claims: Claims, plan: Plan, found: AtomSums) -> None:
        self._cap, self.sums = plan.cap, found.sums
        self._all_atoms, self._all_but_one = found.all_atoms[:, None], found.all_but_one[:, None]
        self._atoms_later = None
        if found.unit:
            self._atoms_later = np.cumsum((claims.jumps * np.isin(claims.outline.edges[1:], found.atoms))[::-1])[::-1]
        self._exact_rest, self._floor = self._rest(claims.shape), plan.floor
        self._tie = TIE * (len(claims.atoms_below(plan.cap)[0]) > len(found.atoms))

    def _rest(self, shape: Shape) -> Shape:
        """The claims that are not atoms."""
        return shape if self._atoms_later is None else shape._replace(levels=shape.levels - self._atoms_later)

    def rest_on_lattice(self, shape: Shape, step: float, whole: Floats) -> Floats:
        """Their tails, from point 0 on, and wrapping around to the points below it. `whole` has all claims'."""
        rest = self._rest(shape)
        own = whole if rest is shape and not self._floor else lattice_tails(rest, 0.0, self._cap, step)
        tails = np.roll(np.append(own, np.zeros(4 * ORDER)), -REACH)
        tails[-2 * ORDER :] += survival(rest, np.zeros(1))[0]
        return tails

    def _beyond_sums(self, x: Floats) -> Floats:
        """By sum and amount."""
        beyond = x.ravel() - self.sums[:, None]
        return np.where(np.abs(beyond) <= TIE * self.sums[:, None], 0, beyond)

    def on_lattice(self, what: int, x: Floats, step: float, rest: Floats) -> Floats:
        """A lattice's version of the two parts. A second stop-loss is so smooth that it needs only the first."""
        beyond = self._beyond_sums(x)
        near = np.minimum(np.maximum(beyond / step, -ORDER), ORDER)
        jumps, kinks = interpolate(_UNIT_MASS[what], SMOOTH[what], near), np.zeros(1)
        within = np.minimum(np.maximum(beyond / step, -ORDER), self._cap / step + ORDER)
        if what == TAIL:
            kinks = interpolate(rest, SMOOTH[TAIL], within)
        else:
            jumps = step**what * jumps + (_ramp(what, beyond) - _ramp(what, step * near))
        if what == PREMIUM:
            sums = np.roll(np.append(np.cumsum(np.roll(rest, 2 * ORDER)[::-1])[-2::-1], 0), -2 * ORDER)
            kinks = step * interpolate(sums, SMOOTH[PREMIUM], within) + rest[-2 * ORDER] * np.maximum(
                -beyond - ORDER * step, 0
            )
        return np.asarray((jumps * self._all_atoms + kinks * self._all_but_one).sum(axis=0).reshape(x.shape))

    def exactly(self, what: int, x: Floats) -> Floats:
        beyond, kinks = self._beyond_sums(x), np.zeros(1)
        if what == TAIL:
            tails = survival(self._exact_rest, np.maximum(beyond, 0) + self._tie * x.ravel())
            kinks = np.where(beyond < self._cap * (1 - TIE), tails, 0)
        elif what == PREMIUM:
            kinks = integral(self._exact_rest, np.minimum(beyond, self._cap), self._cap)
        jumps = _ramp(what, beyond) if what else beyond < 0
        return np.asarray((jumps * self._all_atoms + kinks * self._all_but_one).sum(axis=0).reshape(x.shape))
