"""Tabulating the survival function of a mixture of very many scaled beta laws, by adaptive Chebyshev interpolation.

The density of ln Y is a polynomial on each of some panels. A component is *resolved* on a panel if such a polynomial
fits it there. It is then added to the panel's sum once, and the panel's halves inherit that sum. Only the unresolved
components are evaluated again when a panel is halved: narrow peaks, and those whose exposure is near. So the work
grows with the components, and not with the components times the panels.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from bigjump.core.arrays import EPSILON, Floats, Ints
from bigjump.core.clock import pause_point
from bigjump.distributions.bounded import beta_sf
from bigjump.distributions.kernels.beta_lookup import BetaMixtureTable
from bigjump.distributions.kernels.betas import (
    BetaComponents,
    ComponentsOnPanels,
    DensitySums,
    LogPanels,
    add_densities,
)
from bigjump.distributions.panels import (
    CHEBYSHEV_MEANS,
    NODES,
    TERMS,
    TO_CHEBYSHEV,
    TO_MEANS,
    TO_POWERS,
    matrix_product,
)

_REQUIRED_GOALS, _FURTHER_GOALS = np.split(10.0 ** -np.arange(3, 12.5, 0.5), [4])
"""Relative errors of the tail, which are met in turn, so that a table that runs out of panels is evenly accurate."""
_MAX_PANELS = 1 << 16
"""Until the last required goal, about 3e-5, is met, refinement may go on to this many panels."""
_USUAL_PANELS = 1500
"""Further goals stop at about this many panels, since each is a break that the engines must then work around."""
_PANELS_AT_FIRST_TRY = _MAX_PANELS // 4
"""Up to this many panels, the last required goal is aimed at directly, which takes half the passes of goals in turn."""
_MAX_FIRST_PANELS, _FIRST_LOG_WIDTH = 32, 2
"""Above the least mean. Every component is evaluated on each first panel, and most would not fit a wider one."""
_LOGS_BELOW_LEAST_MEAN = np.array([30.0, 14, 6, 2])
"""The first edges below the least mean, as ln(least mean / edge). Below the first, a loss is as good as 0.

Down there the densities are nearly powers of the amount, and the steep ones vanish, so the panels can be ever wider.
"""
_FEW_EXPOSURES = 64
"""Up to this many different exposures are all made edges from the start, since the density is not smooth at them."""
_LEAST_EXACT_MASS = 1e-250
"""Near the smallest floats, factors inside SciPy's incomplete beta underflow, and it loses its digits."""

_TO_LAST_COEFFICIENTS = np.ascontiguousarray(TO_CHEBYSHEV.T[-2:])
"""Shape (2, TERMS): from values at the nodes to the last two Chebyshev coefficients."""
_TO_LEFT_HALF, _TO_RIGHT_HALF = (
    matrix_product(TO_CHEBYSHEV, chebyshev.chebvander((NODES + side) / 2, TERMS - 1).T) for side in (-1, 1)
)
"""From a polynomial's values at a panel's nodes to its values at the nodes of half of the panel."""
_CHEBYSHEV_TO_MEANS = matrix_product(TO_POWERS, TO_MEANS)
"""From a polynomial's Chebyshev coefficients to those of the powers of u in its mean over [u, 1]."""
_MEAN_WEIGHTS = matrix_product(TO_CHEBYSHEV, CHEBYSHEV_MEANS[:, None])[:, 0]
"""Shape (TERMS,): the Clenshaw-Curtis weights, scaled to add up to 1."""


def _sums_from_the_right(terms: Floats) -> Floats:
    """Shape (len(terms) + 1,): the sum of the terms from each index on, and last 0."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0)


def _panel_means(node_values: Floats) -> Floats:
    """The mean over each panel of a function given at its nodes, by Clenshaw-Curtis quadrature."""
    return np.asarray(np.einsum("pk,k->p", node_values, _MEAN_WEIGHTS))


def _no_densities(panels: int) -> DensitySums:
    return DensitySums(np.zeros((panels, TERMS)), np.zeros(panels))


def _on_halves(sums: DensitySums) -> DensitySums:
    """The same polynomials on the halves of their panels, with each left half just before its right half."""
    halves = _no_densities(2 * len(sums.errors))
    halves.values[0::2] = matrix_product(sums.values, _TO_LEFT_HALF)
    halves.values[1::2] = matrix_product(sums.values, _TO_RIGHT_HALF)
    # A panel's error counts for every tail to its left, so the right half carries it for both. Rounding the middle adds
    # a little.
    halves.errors[1::2] = sums.errors + 2 * EPSILON * np.ptp(sums.values, axis=1)
    return halves


def _first_edges(betas: BetaComponents) -> Floats:
    """A table's first edges: a coarse geometric grid up to the greatest exposure, and all the exposures if few."""
    exposures = np.unique(betas.exposures)
    least_mean, greatest = betas.means.min(), exposures[-1]
    low_edges = least_mean * np.exp(-_LOGS_BELOW_LEAST_MEAN)
    panels = min(math.ceil(math.log(greatest / low_edges[-1]) / _FIRST_LOG_WIDTH), _MAX_FIRST_PANELS)
    grid = np.append(low_edges, np.geomspace(low_edges[-1], greatest, panels + 1)[1:-1])
    return np.union1d(grid, exposures if len(exposures) <= _FEW_EXPOSURES else [greatest])


class _CantelliBound:
    """A lower bound on a mixture's survival function, from its components' means and standard deviations alone.

    By Cantelli's inequality a component exceeds mean - gap with probability at least 1 / (1 + (deviation / gap)²).
    """

    def __init__(self, betas: BetaComponents, deviations: Floats) -> None:
        """Take each component's gap as one standard deviation, or as half of its mean if that is less."""
        gaps = np.minimum(deviations, betas.means / 2)
        amounts = betas.means - gaps
        least_chances = betas.weights / (1 + (deviations / gaps) ** 2)
        order = np.argsort(amounts)
        self._amounts = amounts[order]
        self._bounds = _sums_from_the_right(least_chances[order])

    def at(self, x: Floats) -> Floats:
        """A lower bound on P(Y > x): the sum of Cantelli's bounds for the components whose mean - gap is above x."""
        return self._bounds[self._amounts.searchsorted(x, side="right")]


class _MixtureDensity:
    """The density of ln Y on panels that can be halved, as one sum of resolved components and one of the others."""

    def __init__(self, betas: BetaComponents, deviations: Floats) -> None:
        """Evaluate every component on each of a few wide panels."""
        self._betas = betas
        self._cantelli_bound = _CantelliBound(betas, deviations)
        components = len(betas.weights)
        # More components get a looser relative tolerance, which resolves each sooner and so bounds the work.
        self._tolerance = min(max(1e-16 * components**2, 1e-12), 1e-8)
        self._edges = _first_edges(betas)
        panels = len(self._edges) - 1
        self._resolved, self._unresolved = _no_densities(panels), _no_densities(panels)
        self._resolved_masses = np.zeros(panels)
        """Shape (panels,): the integral of the resolved sum over each panel."""
        every_pair = ComponentsOnPanels(*np.indices((panels, components)).reshape(2, -1))
        self._unresolved_pairs = self._fill(np.arange(panels), _no_densities(panels), every_pair)

    def _log_widths(self) -> Floats:
        """Shape (panels,): each panel's width on a logarithmic scale, which is ln(its end / its start)."""
        return np.log1p(np.diff(self._edges) / self._edges[:-1])

    def _tail_lower_bounds(self, panels: Ints) -> Floats:
        """A lower bound on P(Y > the end of each of some panels), against which errors are judged.

        It is the probability of the components that are resolved so far, or Cantelli's bound if that is greater.
        """
        resolved_tails = _sums_from_the_right(self._resolved_masses)[panels + 1]
        return np.maximum(resolved_tails, self._cantelli_bound.at(self._edges[panels + 1]))

    def _fill(self, panels: Ints, resolved: DensitySums, pairs: ComponentsOnPanels) -> ComponentsOnPanels:
        """Set both sums on some new panels, from the resolved sum that they inherit and the components in `pairs`.

        `resolved` and `pairs` number the new panels from 0, and `panels` has their indices among all the panels. The
        pairs that stay unresolved are returned, with the latter indices.
        """
        pause_point()
        starts, ends = self._edges[panels], self._edges[panels + 1]
        log_widths = np.log1p((ends - starts) / starts)
        log_offsets = log_widths[:, None] * ((1 + NODES) / 2)
        offsets = starts[:, None] * np.expm1(log_offsets)
        offsets[:, -1] = ends - starts  # so that the last node is exactly the panel's end
        self._resolved_masses[panels] = _panel_means(resolved.values) * log_widths  # as inherited, for the bounds
        tolerance_per_component = self._tolerance / len(self._betas.weights)
        negligible_errors = self._tail_lower_bounds(panels) * tolerance_per_component + 1e-310

        unresolved, is_unresolved = _no_densities(len(panels)), np.empty(len(pairs.panels), dtype=bool)
        add_densities(
            self._betas,
            LogPanels(starts, ends, offsets, log_offsets, negligible_errors),
            pairs,
            _TO_LAST_COEFFICIENTS,
            self._tolerance,
            resolved,
            unresolved,
            is_unresolved,
            np.empty(TERMS),
        )
        self._resolved.values[panels], self._resolved.errors[panels] = resolved
        self._unresolved.values[panels], self._unresolved.errors[panels] = unresolved
        self._resolved_masses[panels] = _panel_means(resolved.values) * log_widths
        left_over = np.flatnonzero(is_unresolved)
        return ComponentsOnPanels(panels[pairs.panels[left_over]], pairs.components[left_over])

    def _halve(self, halved: Ints) -> None:
        """Halve some panels in ln x. The halves inherit the resolved sum, and unresolved components are added anew."""
        inherited = _on_halves(DensitySums(self._resolved.values[halved], self._resolved.errors[halved]))
        middles = self._edges[halved] * np.exp(self._log_widths()[halved] / 2)
        parts = np.ones(len(self._edges) - 1, dtype=np.int64)
        parts[halved] = 2
        self._edges = np.insert(self._edges, halved + 1, middles)
        self._resolved = DensitySums(*(field.repeat(parts, axis=0) for field in self._resolved))
        self._unresolved = DensitySums(*(field.repeat(parts, axis=0) for field in self._unresolved))
        self._resolved_masses = self._resolved_masses.repeat(parts)
        halved_before = np.cumsum(parts - 1) - (parts - 1)  # for each old panel, how far its index moves up
        left_halves = halved + halved_before[halved]

        old_panels, components = self._unresolved_pairs
        is_redone = parts[old_panels] == 2
        on_left_halves = 2 * halved_before[old_panels[is_redone]]
        on_both_halves = ComponentsOnPanels(
            np.concatenate([on_left_halves, on_left_halves + 1]), np.tile(components[is_redone], 2)
        )
        halves = np.column_stack([left_halves, left_halves + 1]).ravel()
        still_unresolved = self._fill(halves, inherited, on_both_halves)
        kept_panels = old_panels[~is_redone]
        self._unresolved_pairs = ComponentsOnPanels(
            np.concatenate([kept_panels + halved_before[kept_panels], still_unresolved.panels]),
            np.concatenate([components[~is_redone], still_unresolved.components]),
        )

    def refine(self, goal: float, most_panels: int) -> None:
        """Halve the panels whose unresolved error is over `goal` times the tail, until none is or there are enough."""
        while len(self._edges) < most_panels:
            errors = self._unresolved.errors
            # Within a panel narrower than the goal, misplaced probability changes a loss by less than the goal.
            candidates = np.flatnonzero((errors > 0) & (self._log_widths() > goal))
            misses_goal = errors[candidates] > goal * self._tail_lower_bounds(candidates) + 1e-305
            if not misses_goal.any():
                break
            self._halve(candidates[misses_goal])

    def _unresolved_masses(self) -> Floats:
        """Shape (panels,): the exact probability of each panel's unresolved components, by the incomplete beta."""
        betas = self._betas
        panels, components = self._unresolved_pairs
        at_starts, at_ends = beta_sf(
            self._edges[[panels, panels + 1]],
            low=0.0,
            high=betas.exposures[components],
            shape1=betas.shapes1[components],
            shape2=betas.shapes2[components],
        )
        masses = betas.weights[components] * (at_starts - at_ends)
        return np.bincount(panels, masses, minlength=len(self._edges) - 1).astype(np.float64)

    def integrate(self) -> BetaMixtureTable:
        """Integrate the density into a table of the survival function.

        A constant is added to each panel's unresolved density so that it has its exact probability. The error of the
        unresolved components then stays inside the panel, and does not reach the tails at the edges. A probability too
        small to be found exactly is taken from the polynomial instead, and its error does reach the tails.
        """
        log_widths = self._log_widths()
        exact_masses = self._unresolved_masses()
        fitted_masses = _panel_means(self._unresolved.values) * log_widths
        is_exact = exact_masses > _LEAST_EXACT_MASS
        unresolved_masses = np.where(is_exact, exact_masses, np.clip(fitted_masses, 0, _LEAST_EXACT_MASS))
        mass_errors = np.where(is_exact, 0, np.minimum(self._unresolved.errors, _LEAST_EXACT_MASS))
        corrections = (unresolved_masses - fitted_masses) / log_widths
        densities = self._resolved.values + (self._unresolved.values + corrections[:, None])
        masses = np.maximum(self._resolved_masses + unresolved_masses, 0)
        return BetaMixtureTable(
            edges=self._edges,
            log_widths=log_widths,
            tails=np.minimum(_sums_from_the_right(masses), 1),
            mean_densities=matrix_product(matrix_product(densities, TO_CHEBYSHEV), _CHEBYSHEV_TO_MEANS),
            tail_errors=_sums_from_the_right(self._resolved.errors + mass_errors),
            interior_errors=np.minimum(self._unresolved.errors, masses),
        )


def tabulate_mixture(betas: BetaComponents, deviations: Floats) -> BetaMixtureTable:
    """Tabulate the survival function of a mixture of scaled beta laws, which have these standard deviations."""
    density = _MixtureDensity(betas, deviations)
    density.refine(_REQUIRED_GOALS[-1], _PANELS_AT_FIRST_TRY)
    for goal in _REQUIRED_GOALS:
        density.refine(goal, _MAX_PANELS)
    for goal in _FURTHER_GOALS:
        density.refine(goal, _USUAL_PANELS)
    return density.integrate()
