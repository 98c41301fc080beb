"""Sampling a posterior whose prior is flat on a box, by adaptive importance sampling.

The proposal is a mixture of multivariate Student t distributions, refitted to its own weighted draws in a few rounds.
That is mixture population Monte Carlo (Cappé, Douc, Guillin, Marin and Robert, 2008). A mixture can follow the long,
curved likelihoods of truncated fits, which a normal approximation cannot.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats, log_sum
from bigjump.fitting.kronecker import kronecker_points
from bigjump.fitting.surface import LogLikelihood

_DEGREES_OF_FREEDOM = 5
"""Few, so that the proposal has heavy tails and no weight is huge."""
_ADAPTIVE_COMPONENTS = 8
_MAX_FIRST_DEVIATION = 2.0
"""Caps the normal approximation that the first proposal is made from, in directions where the likelihood is flat."""
_DEFENSIVE_VARIANCE, _ADAPTIVE_VARIANCE, _SCATTER = 3.0, 0.8, 0.7
"""In units of that approximation: the two kinds of components' first variances, and the spread of their centres."""
_PILOT_SIZE, _MAX_ROUNDS = 2048, 10
_ENOUGH_EFFICIENCY = 0.5
"""Adaptation ends once the effective sample size is above this share of a round's draws."""
_TEMPER_UP_TO = 100
"""With no greater effective sample size, a refit uses the weights' square roots, or it would collapse on a few."""
_PRIOR_POINTS = 15
"""In a refit, a component's old centre and covariance count for as much as this many points."""
_LEAST_MASS = 1e-6
"""A component with no more of the weight than this is not refitted."""
_EXTRA_SHARE = 0.03
"""Added to each component's share of the mixture, so that none dies out."""


class WeightedPoints(NamedTuple):
    """An importance sample."""

    points: Floats
    """Shape (draws, coordinates)."""
    weights: Floats
    """Shape (draws,). They are positive, and add up to 1."""


def sample_posterior(
    rng: np.random.Generator, likelihood: LogLikelihood, size: int, approximation: LogLikelihood | None = None
) -> WeightedPoints:
    """Draw `size` points by adaptive importance sampling under a flat prior, and return those that have any weight.

    The first proposal comes from the likelihood's maximum and curvature. Given `approximation`, a cheaper version of
    the same likelihood, all the weights come from that.
    """
    target = approximation or likelihood
    proposal = _first_proposal(rng, likelihood)
    for rounds_before in range(_MAX_ROUNDS):
        points = proposal.draw(rng, _PILOT_SIZE)
        log_components = proposal.log_component_densities(points)
        log_densities = log_sum(log_components)
        weights = _normalised_weights(target(points) - log_densities)
        effective_size = 1 / (np.square(weights).sum() or 1)
        if effective_size <= _TEMPER_UP_TO:
            weights = np.sqrt(weights) / (np.sqrt(weights).sum() or 1)
        responsibilities = np.exp(log_components - log_densities[:, None])
        proposal = proposal.refitted(points, weights[:, None] * responsibilities)
        if rounds_before >= 1 and effective_size > _ENOUGH_EFFICIENCY * _PILOT_SIZE:
            break
    points = proposal.draw(rng, size)
    weights = _normalised_weights(target(points) - log_sum(proposal.log_component_densities(points)))
    return WeightedPoints(points[weights > 0], weights[weights > 0])


def _normalised_weights(log_weights: Floats) -> Floats:
    """Importance weights that add up to 1, from their logarithms. They are all 0 if every logarithm is -∞."""
    weights = np.exp(log_weights - max(log_weights.max(), -1e300))
    return np.asarray(weights / (weights.sum() or 1))


def _first_proposal(rng: np.random.Generator, likelihood: LogLikelihood) -> "_StudentMixture":
    """A mixture with one wide component at the maximum-likelihood point, and narrower ones scattered around it."""
    peak = likelihood.peak
    covariance = likelihood.covariance(_MAX_FIRST_DEVIATION)
    offsets = rng.standard_normal((_ADAPTIVE_COMPONENTS, len(peak))) @ np.linalg.cholesky(covariance).T
    centres = np.vstack([peak, peak + _SCATTER * offsets])
    variances = np.append(_DEFENSIVE_VARIANCE, np.full(_ADAPTIVE_COMPONENTS, _ADAPTIVE_VARIANCE))
    return _StudentMixture(np.ones(len(centres)), centres, variances[:, None, None] * covariance)


class _StudentMixture:
    """A mixture of multivariate Student t distributions.

    The first component is defensive (Hesterberg, 1995): wide and never refitted, in case the others miss a region.
    """

    def __init__(self, shares: Floats, centres: Floats, scale_matrices: Floats) -> None:
        """The shapes are (components,), (components, coordinates) and (components, coordinates, coordinates)."""
        self._shares = shares / shares.sum()
        self._centres = centres
        self._scale_matrices = scale_matrices
        self._cholesky_factors = np.linalg.cholesky(scale_matrices)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Shape (size, coordinates): draws from the mixture, by inversion of randomly shifted quasi-random points.

        A Student vector is a normal one over the root of a chi-squared variable's mean square. So a draw takes a
        uniform for each coordinate, one for the chi-squared variable, and one to choose the component.
        """
        dimensions = self._centres.shape[1]
        uniforms = kronecker_points(size, dimensions + 2, shift=rng.random(dimensions + 2))
        normals = special.ndtri(uniforms[:, :-2])
        chi_squared = special.gammaincinv(_DEGREES_OF_FREEDOM / 2, uniforms[:, -2:-1]) * 2
        standard = normals / np.sqrt(chi_squared / _DEGREES_OF_FREEDOM)
        components = np.minimum(np.cumsum(self._shares).searchsorted(uniforms[:, -1]), len(self._shares) - 1)
        offsets = np.einsum("nij,nj->ni", self._cholesky_factors[components], standard)
        return np.asarray(self._centres[components] + offsets)

    def log_component_densities(self, points: Floats) -> Floats:
        """Shape (points, components): ln of each component's share times its density, less one constant for all."""
        dimensions = self._centres.shape[1]
        # Shape (components, coordinates, points). NumPy's loops are fastest with the long axis last.
        offsets = np.ascontiguousarray(points.T) - self._centres[:, :, None]
        whitened = np.einsum("kij,kjn->kin", np.linalg.inv(self._cholesky_factors), offsets)
        squared_distances = np.square(whitened).sum(axis=1).T
        log_determinants = np.log(np.einsum("kii->ki", self._cholesky_factors)).sum(axis=1)
        log_decays = (_DEGREES_OF_FREEDOM + dimensions) / 2 * np.log1p(squared_distances / _DEGREES_OF_FREEDOM)
        return np.asarray(np.log(self._shares) - log_determinants - log_decays)

    def refitted(self, points: Floats, weights: Floats) -> "_StudentMixture":
        """The mixture after one damped EM step, which moves each component towards its points' mean and covariance.

        `weights` has shape (points, components): each point's importance weight, split by the probability that each
        component drew it. A component moves less the smaller its effective sample size, and the first does not move.
        """
        masses = weights.sum(axis=0) + 1e-300
        within_component = weights / masses
        effective_sizes = 1 / (np.square(within_component).sum(axis=0) + 1e-300)
        credibility = np.where(masses > _LEAST_MASS, effective_sizes / (effective_sizes + _PRIOR_POINTS), 0.0)
        credibility[0] = 0.0

        def blended(sample: Floats, old: Floats) -> Floats:
            """By component, the credibility-weighted mean of a sample's statistic and the old parameter."""
            factors = credibility.reshape(-1, *[1] * (old.ndim - 1))
            return np.asarray(factors * sample + (1 - factors) * old)

        centres = blended(np.einsum("nk,ni->ki", within_component, points), self._centres)
        offsets = points[:, None] - centres
        covariances = np.einsum("nk,nki,nkj->kij", within_component, offsets, offsets)
        return _StudentMixture(masses + _EXTRA_SHARE, centres, blended(covariances, self._scale_matrices))
