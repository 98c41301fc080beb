"""Aliasing: oscillation in the total's density that is too fine for a lattice to show.

Claims that are all near 1 give totals near whole numbers, so the tail falls in steps. Two lattices with steps of 5 and
10 agree perfectly on such a tail, and both miss the steps, so comparing them does not reveal the error.

Cut horizontally, any density is a mixture of uniform distributions. A claim from a uniform component of width w damps
an oscillation of angular frequency ω by its characteristic function, which is about exp(-(ωw)²/24). With each
component's weight damped so, the probability that the total has left near an amount bounds the oscillation there.
"""

import math

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.claims import PreparedClaim
from bigjump.lattice.kernels import components as kernels
from bigjump.lattice.kernels.claims import PanelSurvival
from bigjump.lattice.kernels.stencils import STENCIL_POINTS

_LEAST_HIDDEN_STEPS = 4.0
"""The coarse lattice needs two of its own steps to show a period, which is this many fine steps."""
_HIDDEN_STEPS_PER_ROOT = 2.7
"""n discretised claims are taken to hide periods of up to this many fine steps, times the eighth root of n."""


def hidden_steps(claims: float) -> float:
    """The longest period, in a lattice's steps, of an oscillation that both it and one of twice the step could miss.

    Discretising a claim damps an oscillation, by a share that goes as (step / period)⁸. So the period that a number of
    `claims` can hide is in proportion to that number's eighth root.
    """
    return max(_LEAST_HIDDEN_STEPS, _HIDDEN_STEPS_PER_ROOT * math.pow(claims, 1 / STENCIL_POINTS))


def can_alias(claim: PreparedClaim) -> bool:
    """Whether a claim could make the total's density oscillate: it has atoms, or a density that rises somewhere.

    A density that only falls is a mixture of uniform distributions that all start at 0 (Khinchine's theorem), so it has
    no peak away from 0 for sums to repeat.
    """
    sf = claim.piecewise_sf
    return claim.part.has_atoms or kernels.density_rises(sf.edges, sf.highs, sf.lows)


class UniformComponents:
    """A claim's density as a mixture of uniform distributions, for bounding oscillation in the total's density."""

    def __init__(self, sf: PanelSurvival, highs: Floats, atom_masses: Floats) -> None:
        """Take the density as a histogram, and cut it horizontally into slabs, each of which is a uniform component.

        The bars are the panels, the intervals on which the survival function `sf` was fitted. `highs` has its value at
        each panel's start, and `atom_masses` the probability of an atom at each panel's end.
        """
        self._sf, self._atom_masses = sf, atom_masses
        self._masses = np.maximum(highs - sf.levels, 0)
        self.has_density = bool(self._masses.any())

        # Heights are logarithms, since a density can be beyond the floats where a probability is not.
        log_heights = np.log(self._masses) - np.log(sf.edges[1:] - sf.edges[:-1])
        self._rising_bars = log_heights.argsort(kind="stable")
        bars = len(log_heights)
        self._slabs = kernels.TopSlabs(np.empty(bars), np.empty(bars), np.empty(bars, dtype=np.int64))
        before, after = np.empty(bars, dtype=np.int64), np.empty(bars, dtype=np.int64)
        last_peak = kernels.cut_into_slabs(sf.edges, highs, self._masses, log_heights, before, after, self._slabs)
        atoms = sf.edges[1:][atom_masses > 0]
        self.longest_period = max(last_peak, float(atoms[-1])) if len(atoms) else last_peak
        """An oscillation needs claims near multiples of its period, so none is longer than the last peak or atom."""

    def damped(self, frequency: float) -> PanelSurvival:
        """The survival function of the share of a claim that passes an oscillation of this angular frequency to a sum.

        The claim is a mixture of atoms and uniform distributions. Each is weighted by about the modulus of its
        characteristic function: 1 for an atom, and exp(-(frequency · w)²/24) for a width w, whose variance is w²/12.
        """
        kept_shares = np.empty(len(self._masses))  # for each bar of the density's histogram
        kernels.damp_slabs(self._slabs, self._rising_bars, frequency, kept_shares)
        atoms = self._atom_masses
        kept_masses = kept_shares * self._masses + atoms
        # Within a bar, the result is its value just before the bar's end, plus the kept share of the original's fall.
        levels = atoms.copy()
        levels[:-1] += kept_masses[:0:-1].cumsum()[::-1]  # what is kept of all the later bars
        return PanelSurvival(self._sf.edges, levels, kept_shares, self._sf.rows, self._sf.powers)
