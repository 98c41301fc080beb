"""Tilts of free form, learned from the states that lead to the event.

They cover what no capped exponential can, such as two claims at a policy limit and a third at half of it.
"""

import numpy as np

from bigjump.core.arrays import Floats, log_sum
from bigjump.distributions.counts.base import EVERY_COUNT, Count
from bigjump.sampling import tables
from bigjump.sampling.tilting.pool import Pool
from bigjump.sampling.tilting.tilts import Tilts

_BINS_IN_A_GROUP = 8


def _log_mean_for(count: Count, others: float) -> float:
    """The ln m at which the expected number of others is as given."""
    low, high = -700.0, 700.0
    for _ in range(10):
        points = np.linspace(low, high, 33)
        step = int(np.clip(np.count_nonzero(count.mean_others(points) < others), 1, 32))
        low, high = points[step - 1], points[step]
    return low


def _learn(pool: Pool, weights: Floats) -> Floats | None:
    """Correct the tilt that fits the weighted rows best by how often they visit each group of bins."""
    tilts = pool.tilts
    states = 1 / np.sum(weights**2)
    seen = states * pool.mean_visits(weights)
    if seen.sum() < 2:
        return None
    log_chances = tilts.log_weights - tilts.log_means[:, None] + np.log(np.diff(tilts.edges))
    parent = log_chances[np.argmax(np.einsum("tb,b->t", log_chances, seen))]

    groups = np.arange(0, len(seen), _BINS_IN_A_GROUP)
    log_expected = np.logaddexp.reduceat(parent, groups) + np.log(seen.sum())
    # One imagined visit, or fewer if fewer were expected, keeps a group alive that happened to get none.
    log_seen = np.logaddexp(np.log(np.add.reduceat(seen, groups) + 1e-300), np.minimum(log_expected, 0))
    learned = parent + np.repeat(log_seen - log_expected, _BINS_IN_A_GROUP)[: len(seen)]
    log_mean = _log_mean_for(tilts.count, seen.sum() / states) if pool.problem.total.random_count else 0
    return np.asarray(learned - log_sum(learned) - np.log(np.diff(tilts.edges)) + log_mean)


def with_learned(pool: Pool) -> Tilts:
    """The pool's tilts, and one more for each of: all states, those with a dominant claim, and the rest."""
    dominant = pool.threshold - pool.totals > 2 * tables.evaluate(pool.problem.claim.quantile, pool.tails)
    share = pool.event[dominant].sum()
    routes = [pool.event]
    if 0.01 < share < 0.99:
        routes += [pool.event * dominant / share, pool.event * ~dominant / (1 - share)]
    learned = [log_weights for route in routes if (log_weights := _learn(pool, route)) is not None]
    tilts = pool.tilts
    bands = tilts.bands + (EVERY_COUNT,) * len(learned)
    return Tilts(tilts.count, tilts.edges, np.vstack([tilts.log_weights, *learned]), bands)
