"""Fitting the mixture: its centres come from design points and from the chains, and its proportions from trial draws.

The first mixture, about the design points, is *defensive* (Hesterberg, 1995). It includes the model's own distribution,
and it keeps a fixed share of the draws whatever is learned later, so the likelihood ratios stay bounded.
"""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.panels import matrix_product
from bigjump.sampling.mixture.design_points import DesignPoints
from bigjump.sampling.mixture.draws import MixtureDraws, NormalMixture
from bigjump.sampling.mixture.space import NormalSpace

_DEFENSIVE_SHARE = 0.15
"""The share of the draws that stays with the defensive mixture. More is safer, and wastes more on an easy event."""
_BEST_POINTS = 6
"""The number of design points that the defensive mixture pairs with every line or year."""
# How the defensive mixture's draws are shared among its centres.
_ON_ORIGIN = 0.2
_ON_DESIGN_POINTS = 0.5
_ON_BEST_POINTS = 0.2
_ON_HALFWAY = 0.1
_PULL_IN = 0.25
"""About how far a design point is moved towards the origin, where the spheres that were searched are 1 apart."""
_SQUARED_SOFTENING = 0.25
"""Added to a squared radius, so that a point near the origin is moved less."""
_MIN_IMPORTANCE = 1e-4
"""Added to each design point's relative importance, so that every one gets some draws."""
# More centres fit the event better, and make every draw cost more.
_MAX_CLUSTERS = 16
_MAX_LEARNED_CENTRES = 40
_K_MEANS_ITERATIONS = 6
_MIN_PROPORTION = 1e-5
"""A learned component with no more than this is dropped."""
_STATES_PER_DRIVER = 4
"""A cluster's centre has an error in every driver, so it should average this many states for each."""
_ACTIVE_PROPORTION = 1e-4
"""A component with more than this counts as one that the trial draws must cover."""
_MIN_DRAWS_PER_COMPONENT = 10
"""With fewer on average, each component's own share of the second moment is too noisy to use."""
_TERM_FACTOR_OFFSET = 0.3
"""Added to factors that average about 1, to keep a line or year that happened to have no large estimate."""
_STEP_WEIGHT, _OLD_WEIGHT = 0.9, 0.1
"""A refit blends the new proportions with the old, since the step is noisy."""


def defensive_mixture(space: NormalSpace, design: DesignPoints) -> NormalMixture:
    """A defensive importance sampling mixture (Hesterberg, 1995) about the event's locally most likely points.

    The total is a function of independent standard normal variables, the drivers, and `design` has those points in
    their space, best first. A point's importance is roughly its relative contribution to the measure. A component is a
    unit normal distribution about a centre, paired with a term: the line or year whose loss is integrated out. The
    proportions are (centres, terms), and the centres are:

    - The origin, with every term equally. This is the model's own distribution, so it bounds the likelihood ratios.
    - Each point z, moved inwards to z (1 - `_PULL_IN` / √(|z|² + `_SQUARED_SOFTENING`)). Its proportion with a term
      goes as √importance × the chance that this term's loss is the furthest above its median there. The root evens out
      importances that are only rough. The best few points get a further share, with every term equally.
    - The points halfway to the best few, with every term equally, which cover the space between them and the origin.
    """
    terms = space.term_count
    best = design.points[:_BEST_POINTS]
    # A design point lies on the first searched sphere inside the event, so the event begins a little further in.
    softened_radii = np.sqrt(np.square(design.points).sum(axis=1, keepdims=True) + _SQUARED_SOFTENING)
    pulled_in = design.points * (1 - _PULL_IN / softened_radii)

    on_origin = np.full((1, terms), _ON_ORIGIN / terms)
    on_points = np.sqrt(design.importances + _MIN_IMPORTANCE)[:, None] * space.chances_of_leading(pulled_in)
    on_points = _ON_DESIGN_POINTS * on_points / on_points.sum()
    on_points[: len(best)] += _ON_BEST_POINTS / len(best) / terms
    on_halfway = np.full((len(best), terms), _ON_HALFWAY / len(best) / terms)
    centres = np.vstack([np.zeros(space.dimension), pulled_in, best / 2])
    return NormalMixture(centres, np.vstack([on_origin, on_points, on_halfway]))


class _Clusters(NamedTuple):
    centres: Floats
    """(clusters, drivers)."""
    membership: Floats
    """1 where a point belongs to a cluster and 0 elsewhere, (points, clusters)."""


def _k_means(rng: np.random.Generator, points: Floats, count: int) -> _Clusters:
    """At most `count` clusters, by a few iterations of Lloyd's algorithm from random points. Empty ones are dropped."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(_K_MEANS_ITERATIONS):
        # This is half the squared distance, less a part that is the same for every centre.
        nearest = (np.square(centres).sum(axis=1) / 2 - matrix_product(points, centres.T)).argmin(axis=1)
        membership = (nearest[:, None] == np.unique(nearest)).astype(np.float64)
        centres = matrix_product(membership.T, points) / membership.sum(axis=0)[:, None]
    return _Clusters(centres, membership)


def mixture_of_clusters(rng: np.random.Generator, space: NormalSpace, states: Floats) -> NormalMixture:
    """A normal mixture centred on the k-means clusters of some Markov chains' states, (states, normal drivers).

    Each row of `states` has the independent standard normal variables that give one total. A component is a cluster
    with a term: the line or year whose loss is integrated out. Its proportion is the share of all states that are in
    the cluster and have that loss furthest above its median.
    """
    count = int(np.clip(len(states) / _STATES_PER_DRIVER / space.dimension, 1, _MAX_CLUSTERS))
    clusters = _k_means(rng, states, count)
    is_leading = np.eye(space.term_count)[space.leading_terms(states)]
    return NormalMixture(clusters.centres, matrix_product(clusters.membership.T, is_leading) / len(states))


def _second_moment_by_component(mixture: NormalMixture, draws: MixtureDraws, estimates: Floats) -> Floats:
    """Each mixture component's share of the second moment of `estimates`, (draws,), up to a factor, (centres, terms).

    A component is a centre with a term: the line or year whose loss is integrated out. A draw's squared estimate is
    split among the components by their posterior probabilities of having made the draw. With too few draws for each
    component, the shares are smoothed to proportion × a factor for the centre × a factor for the term. A centre's
    factor is its summed share over its summed proportion. A term's is its summed share over what the centres' factors
    predict for it, plus an offset that keeps it above 0.
    """
    shares = mixture.split_among_components(draws, np.square(estimates / estimates.max()))
    if np.count_nonzero(mixture.proportions > _ACTIVE_PROPORTION) <= len(estimates) / _MIN_DRAWS_PER_COMPONENT:
        return shares

    centre_factors = shares.sum(axis=1) / (mixture.proportions.sum(axis=1) + 1e-300)
    fitted = mixture.proportions * centre_factors[:, None]
    term_factors = shares.sum(axis=0) / (fitted.sum(axis=0) + 1e-300)
    return np.asarray(fitted * (term_factors + _TERM_FACTOR_OFFSET))


def with_refitted_proportions(
    mixture: NormalMixture, defensive: NormalMixture, draws: MixtureDraws, estimates: Floats
) -> NormalMixture:
    """One damped fixed-point step towards the mixing proportions that minimise the variance of `estimates`, (draws,).

    At the minimum, each component's share of the second moment equals its proportion. The step moves each proportion to
    the geometric mean of the two. A fixed share then goes to `defensive`, a safe mixture that bounds the likelihood
    ratios, and of the other centres only the heaviest are kept. Proportions have a row for each centre. `draws` must
    come from `mixture`, whose first centres must be `defensive`'s.
    """
    stepped = np.sqrt(mixture.proportions * _second_moment_by_component(mixture, draws, estimates))
    proportions = _STEP_WEIGHT * stepped / stepped.sum() + _OLD_WEIGHT * mixture.proportions
    proportions[proportions <= _MIN_PROPORTION] = 0
    proportions *= 1 - _DEFENSIVE_SHARE
    first_learned = len(defensive.centres)
    proportions[:first_learned] += _DEFENSIVE_SHARE * defensive.proportions

    largest_first = np.argsort(-proportions[first_learned:].sum(axis=1), kind="stable")
    learned = first_learned + largest_first[:_MAX_LEARNED_CENTRES]
    kept = np.append(np.arange(first_learned), learned[proportions[learned].any(axis=1)])
    return NormalMixture(mixture.centres[kept], proportions[kept] / proportions[kept].sum())
