"""Markov chains on the drivers given T > threshold, after Gudmundsson and Hult (2012). Many chains run as one array."""

import math

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.normal import log_upper_tail
from bigjump.sampling.diagnostics import split_r_hat
from bigjump.sampling.mixture.records import PilotChainsEstimate
from bigjump.sampling.mixture.space import NormalSpace, draw_normal_above
from bigjump.sampling.records import Half

_LOG_ANGLE_RANGE = (-4, 0.4)
"""A proposal's angle is log-uniform, from a step of 0.02 to nearly a right angle, which is an independent draw."""
_IMPOSSIBLE_CUTOFF = 40
"""A chain whose cutoff is beyond this has no representable chance of being in the event, and is left where it is."""
_MIN_EFFECTIVE_CHAINS = 100
"""With fewer, the spread between the chains is not trusted as a standard error."""


def _collapsed_metropolis_step(
    rng: np.random.Generator, space: NormalSpace, points: Floats, threshold: float
) -> Floats:
    """A collapsed Metropolis step given total > threshold, on standard normal drivers of shape (chains, drivers).

    The leading loss, of the line or year that is furthest above its median, is integrated out. Given the rest, P(total
    > threshold and the same loss leads) = Φ(-cutoff). The proposal is preconditioned Crank-Nicolson (Cotter, Roberts,
    Stuart and White, 2013), which preserves the normal distribution, so the acceptance ratio is the ratio of those
    probabilities. The leading loss's normal variable, its coordinate, is then redrawn above the cutoff.

    Gibbs steps alone creep along the edge of a remote event, and never move a copula's mixing variable.
    """
    terms = space.leading_terms(points)
    angles = np.exp(rng.uniform(*_LOG_ANGLE_RANGE, (len(points), 1)))
    proposed = np.cos(angles) * points + np.sin(angles) * rng.standard_normal(points.shape)

    both = space.conditional_total(np.vstack([points, proposed]), np.tile(terms, 2))
    old_cutoffs, proposed_cutoffs = np.split(both.cutoffs(np.array([threshold])), 2)
    log_ratios = log_upper_tail(proposed_cutoffs) - log_upper_tail(old_cutoffs)
    is_accepted = log_ratios > -rng.standard_exponential(log_ratios.shape)
    moved = np.where(is_accepted, proposed, points)
    cutoffs = np.where(is_accepted, proposed_cutoffs, old_cutoffs)

    directions = space.directions[terms]
    coordinates = (moved * directions).sum(axis=1, keepdims=True)
    moved = moved + (draw_normal_above(rng, cutoffs) - coordinates) * directions
    return np.where(cutoffs < _IMPOSSIBLE_CUTOFF, moved, points)


def run_chains(rng: np.random.Generator, space: NormalSpace, starts: Floats, threshold: float, sweeps: int) -> Floats:
    """Run Markov chains on the total's independent standard normal drivers, given total > threshold.

    `starts` is (chains, drivers), and the states returned are (sweeps, chains, drivers). A sweep is a Gibbs step for
    each line or year, and one Metropolis step. As many sweeps again come first, as burn-in.
    """
    points = starts
    states = []
    for _ in range(2 * sweeps):
        points = space.gibbs_sweep(rng, points, threshold)
        points = _collapsed_metropolis_step(rng, space, points, threshold)
        states.append(points)
    return np.array(states[sweeps:])


def r_hat_of_totals(space: NormalSpace, states: Floats) -> float | None:
    """Split R-hat of the total loss along some Markov chains. It uses ranks, since the total may have no variance.

    `states` has the normal drivers that give the total, (sweeps, chains, drivers).
    """
    totals = space.totals(states.reshape(-1, space.dimension))
    ranks = np.sort(totals).searchsorted(totals) / len(totals)
    by_half = ranks.reshape(2, -1, states.shape[1])  # (halves, sweeps in a half, chains)
    moments = zip(by_half.mean(axis=1).ravel(), by_half.var(axis=1, ddof=1).ravel(), strict=True)
    return split_r_hat([Half(length=by_half.shape[1], mean=mean, variance=variance) for mean, variance in moments])


def estimate_from_chains(space: NormalSpace, states: Floats, threshold: float) -> PilotChainsEstimate | None:
    """Gudmundsson and Hult's estimate of P(total > threshold), as E[h] / E[h | total > threshold].

    The score h is 0 unless one line or year causes the event alone. Its mean under the model, the mass, is known, and
    its mean given the event is taken over `states`. Those are the standard normal variables that give the total,
    (sweeps, chains, drivers). The standard error comes from the spread between the chains' means. None if the mass is
    0, or if the effective number of chains, (Σ means)² / Σ means², is too small.
    """
    mass, scores = space.one_jump_scores(states.reshape(-1, space.dimension), threshold)
    chain_means = scores.reshape(states.shape[:2]).mean(axis=0)
    if not mass or chain_means.sum() ** 2 <= _MIN_EFFECTIVE_CHAINS * np.square(chain_means).sum():
        return None
    estimate = mass / float(chain_means.mean())
    relative_error = float(chain_means.std() / chain_means.mean()) / math.sqrt(len(chain_means))
    # If every state has the same score, the error is still taken to be that of one state in all.
    return PilotChainsEstimate(estimate=estimate, standard_error=estimate * max(relative_error, 1 / scores.size))
