"""One claim's distribution, in the forms that the lattice needs: discretised for the FFT, and coarse for bounds."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, Flags, Floats
from bigjump.core.clock import pause_point
from bigjump.distributions.panels import TERMS
from bigjump.distributions.piecewise import PiecewiseSurvival
from bigjump.lattice.kernels import claims as kernels
from bigjump.lattice.kernels import coarse
from bigjump.lattice.kernels.claims import PanelSurvival
from bigjump.lattice.kernels.stencils import STENCIL_POINTS
from bigjump.losses.random_sum import RandomSum, Total

LOG_OF_ZERO = -1e4
"""Stands for ln 0 where an infinity would give NaN. Its exponential is 0."""
_MANY_PANELS = 2048
"""With more panels than this, as a long list of claims has, the bounds merge panels to save time."""
_NEARLY_ZERO = 1e-320
"""Keeps a logarithm finite where its argument has underflowed."""
_QUARTER_MEANS = coarse.quarter_means(TERMS)


def survival(sf: PanelSurvival, x: Floats) -> Floats:
    """A piecewise polynomial survival function at amounts x of any shape, from 0 to the end of its last interval."""
    out = np.empty(x.shape)
    kernels.evaluate(sf, x.ravel(), out.ravel())
    return out


def probability_above(sf: PanelSurvival, amount: float) -> float:
    """The survival function at a single amount."""
    return kernels.survival_at(sf, float(amount))


def capped_stop_loss(sf: PanelSurvival, x: Floats, cap: float) -> Floats:
    """E[max(min(Y, cap) - x, 0)], as the integral of Y's survival function from x to the cap. x may be negative."""
    falling = np.argsort(x, axis=None)[::-1]
    integrals = np.empty(x.size)
    kernels.integrate(sf, x.ravel()[falling], cap, np.zeros(kernels.SCRATCH_SHAPE), integrals)
    integrals[falling] = integrals.copy()
    below_zero = np.maximum(-x, 0) * probability_above(sf, 0.0)
    return integrals.reshape(x.shape) + below_zero


def lattice_tails(sf: PanelSurvival, floor: float, cap: float, step: float) -> Floats:
    """Discretise a claim Y by local moment matching (Gerber, 1982), and return its tail probability at lattice points.

    Each claim is shared among eight points by Lagrange's weights, which keeps its first seven moments. Claims above
    `cap` are moved down to it, and claims below `floor` are dropped. Entry i is for the amount
    floor + (i - POINTS_BELOW) · step. The entries below `floor` are returned minus P(Y > floor), to keep their digits.
    """
    pause_point()
    tails = np.zeros(math.ceil((cap - floor) / step) + STENCIL_POINTS)
    kernels.discretise(sf, floor, cap, step, np.zeros(kernels.SCRATCH_SHAPE), tails)
    return tails


def lattice_masses(sf: PanelSurvival, floor: float, tails: Floats) -> Floats:
    """The masses of a claim Y discretised by local moment matching, as differences of its tail probabilities.

    Some masses are negative, as some of the Lagrange weights that match the moments are. Claims below `floor` are
    dropped. In `tails` and in the result, entry `POINTS_BELOW` is for the amount `floor`. The earlier entries of
    `tails` come with P(Y > floor) subtracted.
    """
    masses = np.empty(len(tails))
    kernels.take_masses(sf, floor, tails, masses)
    return masses


def ends_at_atoms(edges: Floats, atoms: Floats) -> Flags:
    """Flags the intervals between `edges` that end at one of some rising `atoms`."""
    ends = edges[1:]
    return np.asarray(np.append(atoms, math.inf)[atoms.searchsorted(ends)] == ends)


def has_many_atoms(total: Total) -> bool:
    """Whether the claims have so many atoms that halving a lattice's step may only halve its error."""
    return len(total.atoms) > _MANY_PANELS


class ClaimAtoms(NamedTuple):
    """The amounts that a claim takes with positive probability, in rising order."""

    amounts: Floats
    probabilities: Floats


class _CoarseClaim(NamedTuple):
    """A discrete claim whose survival function, on each of some cells, is the true function's mean over the cell.

    This is mass dispersal: each claim moves to the two ends of its cell so as to keep its mean. That can only raise
    the moment generating function, so Chernoff's bounds for the coarse claim hold for the true claim.
    """

    amounts: Floats
    """Where each cell starts."""
    tails: Floats


def _coarse_by_quarters(sf: PanelSurvival) -> _CoarseClaim:
    """A discrete claim with the same mean, by mass dispersal on quarters of the fitted survival function's panels.

    A panel is an interval on which `sf` is one polynomial. The new survival function is the mean of `sf` on each
    quarter. A flat panel needs no quartering.
    """
    most_cells = coarse.QUARTERS * len(sf.rows)
    starts, tails = np.empty(most_cells), np.empty(most_cells)
    cells = coarse.average_over_quarters(sf, _QUARTER_MEANS, starts, tails)
    return _CoarseClaim(starts[:cells], tails[:cells])


def _coarse_by_merging(sf: PiecewiseSurvival) -> _CoarseClaim:
    """A discrete claim with the same mean, whose survival function is the mean of `sf` over each run of its panels.

    A panel is an interval on which `sf` is one polynomial. There are at most about `_MANY_PANELS` runs. They are short
    among the smallest and the largest claims, where an exponential tilt puts its weight.
    """
    panels = len(sf.rows)
    evenly_spaced = np.arange(0, panels, 2 * panels // _MANY_PANELS)  # half of the runs
    from_an_end = np.geomspace(1, panels - 1, _MANY_PANELS // 4).astype(np.int64)  # a quarter of the runs at each end
    first_panels = np.unique(np.concatenate([evenly_spaced, from_an_end, panels - from_an_end]))
    areas = np.add.reduceat(sf.areas, first_panels)
    widths = np.add.reduceat(sf.widths, first_panels)
    return _CoarseClaim(sf.edges[first_panels], areas / widths)


class PreparedClaim:
    """The claim Y of a random sum, with its survival function fitted by piecewise polynomials up to `top`.

    A *panel* is an interval on which the fit is one polynomial.
    """

    def __init__(self, part: RandomSum, top: float) -> None:
        """Fit the claim's survival function by piecewise polynomials up to `top`, and make a coarse discrete claim.

        An infinite `top` reuses the random sum's own fit. The coarse claim comes by mass dispersal: the probability in
        each cell of a grid moves to the cell's two ends so as to keep its mean. That can only raise E[exp(θY)], so
        Chernoff's bounds from this short sum hold for the true claim. The cells are quarters of the fit's intervals, or
        runs of intervals if those are so many that the sum would be slow.
        """
        self.part = part
        sf = part.piecewise_sf if math.isinf(top) else PiecewiseSurvival(part.claim, top)
        self.piecewise_sf = sf
        # Each interval has its value at the end, `lows`, plus 1 times the polynomial in its row of `powers`.
        self.shape = PanelSurvival(sf.edges, sf.lows, np.ones(len(sf.rows)), sf.rows, sf.powers)
        """The survival function in the form that kernels take."""
        self.end = float(sf.edges[-1])
        """No lattice needs to reach further: there are no larger claims, or they are past the top."""

        self._coarse = _coarse_by_quarters(self.shape) if len(sf.rows) <= _MANY_PANELS else _coarse_by_merging(sf)
        # The mass at each cell's start is the fall in the coarse survival function there.
        self._coarse_log_masses = np.empty(len(self._coarse.tails))
        coarse.take_log_falls(self._coarse.tails, self._coarse_log_masses)

    @cached_property
    def start(self) -> float:
        """An amount below which claims are too rare for the survival function to differ from 1."""
        sf = self.piecewise_sf
        return sf.edges.item(np.count_nonzero(sf.lows >= 1 - EPSILON))

    def log_mgf(self, tilts: Floats, cap: float, low: float = 0.0, high: float = math.inf) -> Floats:
        """ln E[exp(tilt · min(Y, cap)); low < Y ≤ high] for the claim Y at each tilt, roughly.

        It is a sum over a coarse discrete claim of the same mean, which has a mass at each end of some cells.
        """
        pause_point()
        amounts, tails = self._coarse
        first = int(amounts.searchsorted(low)) if low else 0
        last = int(amounts.searchsorted(min(cap, high)))
        if high < cap:  # no claim is capped, and the range takes in the whole cells at both its ends
            log_mass_at_cap = LOG_OF_ZERO
            last += 1
        else:
            log_mass_at_cap = math.log(max(tails[last - 1], _NEARLY_ZERO))
        cells = slice(max(first - 1, 0), last)
        greatest = min(cap, high, self.end)
        out, scratch = np.empty(len(tilts)), np.empty(len(tilts))
        coarse.log_mgf(amounts[cells], self._coarse_log_masses[cells], greatest, log_mass_at_cap, tilts, scratch, out)
        return out

    def rough_tail(self, amount: float) -> float:
        """P(Y > amount), roughly: the mean of the survival function over the cell of a coarse grid that holds it."""
        cell = max(int(self._coarse.amounts.searchsorted(amount)) - 1, 0)
        return float(self._coarse.tails[cell])

    def chance_of_capping(self, cap: float) -> float:
        """P(Y > cap), from the fitted survival function. Past the fit's top, its value there is an upper bound."""
        return probability_above(self.shape, cap) if cap < self.part.claim.support()[1] else 0.0

    def rough_upper_quantile(self, tail: float) -> float:
        """An amount a little above the one that the claim exceeds with probability `tail`."""
        amounts, tails = self._coarse
        cell = np.count_nonzero(tails > tail) + 1
        return float(amounts[cell]) if cell < len(amounts) else self.end

    def fit_error(self, tilt: float, cap: float) -> float:
        """The relative error of the fitted survival function below `cap`, as a weighted mean over its panels.

        A panel is an interval with one polynomial. Its weight is the area under the function there, times
        exp(tilt · its start) if the tilt is positive.
        """
        sf = self.piecewise_sf
        return coarse.mean_fit_error(sf.edges, sf.highs, sf.lows, sf.errors, max(tilt, 0.0), cap)

    @cached_property
    def atom_by_panel(self) -> Floats:
        """Shape (panels,). The probability of an atom at the end of each panel (interval) of the survival function."""
        sf = self.piecewise_sf
        if not self.part.has_atoms:
            return np.zeros(len(sf.rows))
        # `highs` is the survival function at each panel's start, and `lows` just before its end.
        ends_at_atom = ends_at_atoms(sf.edges, self.part.atoms)
        past_last = self.part.claim.sf([self.end]) if ends_at_atom[-1] else sf.lows[-1:]
        jumps = np.maximum(sf.lows - np.concatenate([sf.highs[1:], past_last]), 0)
        return np.where(ends_at_atom, jumps, 0.0)

    @cached_property
    def _atoms(self) -> ClaimAtoms:
        """All the claim's atoms, as far as the survival function is fitted."""
        has_atom = self.atom_by_panel > 0
        return ClaimAtoms(self.piecewise_sf.edges[1:][has_atom], self.atom_by_panel[has_atom])

    def atoms_below(self, amount: float) -> ClaimAtoms:
        """The claim's atoms that are strictly below the amount."""
        below = self._atoms.amounts.searchsorted(amount)
        return ClaimAtoms(self._atoms.amounts[:below], self._atoms.probabilities[:below])

    def is_discrete_below(self, amount: float) -> bool:
        """Whether the survival function is flat between its jumps, up to the amount."""
        panels = self.piecewise_sf.edges.searchsorted(amount)
        return not self.piecewise_sf.rows[:panels].any()  # a flat interval has row 0 of the polynomials
