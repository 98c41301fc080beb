"""The members of an ensemble of random sums, with their claims fitted by polynomials on the same panels."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bigjump.core.arrays import EPSILON, Floats, upper_score
from bigjump.distributions.counts.base import Count
from bigjump.distributions.ensembles import LawEnsemble
from bigjump.distributions.panels import CHEBYSHEV_MEANS, NODES, TERMS, TO_CHEBYSHEV, TO_POWERS, matrix_product
from bigjump.distributions.piecewise import PiecewiseSurvival
from bigjump.lattice.aliasing import UniformComponents
from bigjump.lattice.claims import ends_at_atoms
from bigjump.lattice.kernels.claims import PanelSurvival

_ROUNDING = 64 * EPSILON
"""The allowance for rounding in a claim's fitted survival function, relative to its value."""


class Members:
    """Random sums whose claims' survival functions are fitted up to `top`, each by its own polynomials.

    The *panels*, on each of which a fit is one polynomial, are those that suit the equal mixture of all the claims.
    Arrays have a row for each member, and most have a column for each panel.
    """

    def __init__(self, counts: Sequence[Count], claims: LawEnsemble, top: float) -> None:
        """Fit the mixture by adaptive Chebyshev interpolation, and then interpolate every member on its panels.

        `_highs` and `_lows` are a member's survival function at each panel's start and just before its end. On a panel
        the function is its low plus a polynomial, whose coefficients are in the row of `_powers` that `_rows` names.
        """
        self.counts = counts
        self.expected_counts = np.array([count.expected() for count in counts])
        self._claims = claims
        mixture = PiecewiseSurvival(claims, top)
        self._edges, self._widths, self._rows = mixture.edges, mixture.widths, mixture.rows
        self.known_up_to = top if self._edges[-1] == top else math.inf
        """The amount up to which the claims are fitted. It is infinite if there is no greater claim."""

        last_floats = np.nextafter(self._edges[1:], 0)  # a claim may have an atom at a panel's end
        self._at_edges = claims.member_tails(self._edges)
        self._highs, self._lows = self._at_edges[:, :-1], claims.member_tails(last_floats)
        is_curved = self._rows > 0
        series = self._chebyshev_series(is_curved, last_floats)
        self._powers = np.zeros((len(counts), series.shape[1] + 1, TERMS))  # flat panels share a first row of zeros
        self._powers[:, 1:] = matrix_product(series.reshape(-1, TERMS), TO_POWERS).reshape(series.shape)

        self._areas = self._lows * self._widths
        self._areas[:, is_curved] += (series * CHEBYSHEV_MEANS).sum(axis=2) * self._widths[is_curved]
        # The absolute error of a polynomial is estimated by its last two coefficients, and of a constant by the fall.
        self._errors = np.abs(self._highs - self._lows)
        self._errors[:, is_curved] = np.abs(series[:, :, -2:]).sum(axis=2)
        self._errors += _ROUNDING * self._highs

    def _chebyshev_series(self, is_curved: np.ndarray, last_floats: Floats) -> Floats:
        """Shape (members, curved panels, TERMS): the Chebyshev coefficients of each survival function less its low.

        A panel's low is the function's value at its entry of `last_floats`, which is just before its end.
        """
        nodes = self._edges[:-1][is_curved, None] + self._widths[is_curved, None] * ((1 + NODES) / 2)
        nodes = np.minimum(nodes, last_floats[is_curved, None])
        at_nodes = self._claims.member_tails(nodes.ravel()).reshape(len(self.counts), *nodes.shape)
        above_lows = at_nodes - self._lows[:, is_curved, None]
        return matrix_product(above_lows.reshape(-1, TERMS), TO_CHEBYSHEV).reshape(at_nodes.shape)

    @cached_property
    def survivals(self) -> list[PanelSurvival]:
        """Each member's claim, in the form that kernels take."""
        factors = np.ones(len(self._rows))
        by_member = zip(np.ascontiguousarray(self._lows), self._powers, strict=True)
        return [PanelSurvival(self._edges, lows, factors, self._rows, powers) for lows, powers in by_member]

    @cached_property
    def uniform_components(self) -> list[UniformComponents]:
        """Each member's claim as a mixture of atoms and uniform distributions, for bounding aliasing."""
        jumps = np.maximum(self._lows - self._at_edges[:, 1:], 0)
        atom_masses = np.where(ends_at_atoms(self._edges, np.unique(self._claims.atoms())), jumps, 0.0)
        by_member = zip(self.survivals, np.ascontiguousarray(self._highs), atom_masses, strict=True)
        return [UniformComponents(sf, highs, atoms) for sf, highs, atoms in by_member]

    @property
    def chances_of_payment(self) -> Floats:
        """For each member, the probability that a claim is above 0."""
        return self._highs[:, 0]

    @cached_property
    def tail_errors(self) -> Floats:
        """For each member, how far its fit can move P(S > x): the expected count times its greatest absolute error."""
        return np.asarray(self.expected_counts * self._errors.max(axis=1))

    @cached_property
    def _mean_past_fit(self) -> Floats:
        """For each member, the part of its mean claim from beyond the fit, if its tail keeps its last power of x."""
        if math.isinf(self.known_up_to):
            return np.zeros(len(self.counts))
        high, low = self._highs[:, -1], self._lows[:, -1]
        tail_indices = np.log(high / low) / math.log(self._edges[-1] / self._edges[-2])
        of_power_tails = np.where(tail_indices > 1, low * self._edges[-1] / (tail_indices - 1), np.inf)
        return np.where(low == 0, 0.0, of_power_tails)

    @cached_property
    def means(self) -> Floats:
        """Each member's mean total, E[N] E[Y], which may be infinite."""
        return np.asarray(self.expected_counts * (self._areas.sum(axis=1) + self._mean_past_fit))

    @cached_property
    def premium_errors(self) -> Floats:
        """For each member, how far its fit can move a stop-loss premium. All that is extrapolated counts as error."""
        return np.asarray(self.expected_counts * ((self._errors * self._widths).sum(axis=1) + self._mean_past_fit))

    def guessed_vars(self, tail: float) -> Floats:
        """For each member, a first guess at the amount that its total exceeds with probability `tail`.

        Claims are capped where E[N] P(Y > x) = tail, which is the single-loss approximation for heavy tails. The guess
        is the capped total's mean, plus the root sum of squares of that cap and a normal approximation's margin.
        """
        last_panels = np.count_nonzero(self.expected_counts[:, None] * self._lows[:, :-1] > tail, axis=1)
        caps = self._edges[last_panels + 1]
        # In units of the cap, so that no square overflows.
        areas = np.where(np.arange(len(self._rows)) <= last_panels[:, None], self._areas, 0.0) / caps[:, None]
        mean_claims = areas.sum(axis=1)
        mean_squares = (areas * np.minimum((self._edges[:-1] + self._edges[1:]) / caps[:, None], 2)).sum(axis=1)
        count_variances = np.array([count.variance() for count in self.counts])
        variances = self.expected_counts * (mean_squares - mean_claims**2) + count_variances * mean_claims**2
        margins = max(float(upper_score(np.array(tail))), 0) * np.sqrt(np.abs(variances))
        return np.asarray(caps * (self.expected_counts * mean_claims + np.hypot(1, margins)))
