"""Tilts for every route to the event, from one big jump to very many claims, found without sampling.

Each has the form w = exp(rate · min(y, cap)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bigjump.core.arrays import Flags, Floats
from bigjump.distributions.counts.base import EVERY_COUNT, Count
from bigjump.sampling import tables
from bigjump.sampling.kernels.fitting import tilted_moments
from bigjump.sampling.problem import SumProblem
from bigjump.sampling.tilting.bins import Bins, make_bins
from bigjump.sampling.tilting.tilts import Tilts

_CAP_SHARES = np.array([1, 0.7, 0.5, 0.35, 0.22, 0.12, 0.05])
_GAP_SHARES = np.array([1, 0.75, 0.5, 0.25, 0.08])
_FOR_EACH_BAND = 3


@dataclass(frozen=True)
class _Tilted:
    """The means under some tilts."""

    others: Floats
    claim: Floats
    capped_claim: Floats
    others_cost: Floats
    """ln E[N] less the Kullback-Leibler distance of the others: roughly the log chance of their tilted means."""
    all_cost: Floats
    """The same for all N claims."""

    @property
    def total(self) -> Floats:
        return (self.others + 1) * self.claim


def _tilt(count: Count, bins: Bins, rates: Floats, caps: Floats) -> _Tilted:
    log_means, claim, capped = moments = np.empty((3, len(rates)))
    tilted_moments(bins.log_chances, bins.values, rates, caps, moments)
    others = np.minimum(count.mean_others(log_means), 1e15)
    others_cost = np.where(others < 1e15, count.log_slope(log_means) - rates * capped * others, -np.inf)
    return _Tilted(others, claim, capped, others_cost, others_cost + log_means - rates * capped - np.log1p(others))


def _bracket(enough: Callable[[Floats], Flags], caps: Floats) -> tuple[Floats, Floats]:
    """For each cap, two close rates between which a condition starts to hold."""
    low, high = np.log(1e-12 / caps), np.log(1e13 / caps)
    for _ in range(21):
        middle = (low + high) / 2
        found = enough(np.exp(middle))
        low, high = np.where(found, low, middle), np.where(found, middle, high)
    return np.exp(low), np.exp(high)


def _caps(problem: SumProblem, bins: Bins) -> Floats:
    """Fractions of the greatest claim that matters, and claims spread evenly in depth below those."""
    top = bins.values[0]
    tails = np.geomspace(0.5 / (1 + problem.count.expected()), bins.edges[1], 6)[:-1]
    by_depth = tables.evaluate(problem.claim.quantile, tails)
    return np.append(top * _CAP_SHARES, np.unique(by_depth[(by_depth < 0.04 * top) & (by_depth > 1e-250)]))


def _log_tail(problem: SumProblem, x: Floats) -> Floats:
    return np.log(np.maximum(tables.evaluate(problem.claim.survival, x), 1e-320))


def _big_jump_rates(problem: SumProblem, bins: Bins, threshold: float, caps: Floats, greatest: Floats) -> Floats:
    """Beside one big jump, the others lean at its hazard rate, which in turn depends on their total."""
    rates = np.zeros(len(caps))
    for _ in range(4):
        tilted = _tilt(problem.count, bins, rates, caps)
        jump = np.maximum(threshold - tilted.others * tilted.capped_claim, 1e-9 * threshold)
        rates = np.clip((_log_tail(problem, 0.98 * jump) - _log_tail(problem, jump)) / (0.02 * jump), 0, greatest)
    return rates


def _solve(problem: SumProblem, bins: Bins, threshold: float) -> tuple[Floats, Floats]:
    """For each cap, the tilts that close all or part of the gap between the mean total and the threshold."""
    count, levels = problem.count, _caps(problem, bins)
    mean = min(float(_tilt(count, bins, np.zeros(1), levels[:1]).total[0]), threshold)
    caps = np.tile(levels, len(_GAP_SHARES))
    targets = np.repeat(threshold - (1 - _GAP_SHARES) * (threshold - mean), len(levels))
    rates, above = _bracket(lambda rates: _tilt(count, bins, rates, caps).total >= targets, caps)
    arrives = _tilt(count, bins, above, caps).total >= threshold
    # A cap under which the target is out of reach would put every claim in one bin.
    useful = (rates * caps > 1e-11) & ((above * caps < 0.99e13) | arrives)

    beside_jump = _big_jump_rates(problem, bins, threshold, levels, rates[: len(levels)])
    rates = np.concatenate([[0], rates[useful], beside_jump[beside_jump > 0]])
    caps = np.concatenate([levels[:1], caps[useful], levels[beside_jump > 0]])
    arrives = np.concatenate([[mean >= threshold], arrives[useful], np.zeros(np.count_nonzero(beside_jump), bool)])

    tilted = _tilt(count, bins, rates, caps)
    jump = np.minimum(_log_tail(problem, threshold - tilted.others * tilted.claim), -np.log1p(tilted.others))
    by_jump = np.where(jump > -730, tilted.others_cost + jump, -np.inf)
    scores = np.maximum(by_jump, np.where(arrives, tilted.all_cost, -np.inf))
    return rates[:, None] * np.minimum(bins.values, caps[:, None]), scores


def find_candidates(problem: SumProblem, bins: Bins, threshold: float) -> tuple[Tilts, Floats]:
    """Tilts, of which the first is no tilt at all, and roughly the log probability of each one's route.

    The best of those scores is at least Chernoff's bound.
    """
    log_weights, scores = _solve(problem, bins, threshold)
    bands = [EVERY_COUNT] * len(scores)
    for band in problem.count.rare_bands():
        within = replace(problem.total, count=problem.count.within(band))
        own_weights, own_scores = _solve(replace(problem, total=within), bins, threshold)
        best = np.argsort(-own_scores, kind="stable")[:_FOR_EACH_BAND]
        log_weights, scores = np.vstack([log_weights, own_weights[best]]), np.append(scores, own_scores[best])
        bands += [band] * len(best)
    return Tilts(problem.count, bins.edges, log_weights, tuple(bands)), scores


def guess_quantile(problem: SumProblem, least: float) -> float:
    """A first guess at the VaR: where Chernoff's bound meets the level, with claims held at a lower bound of it."""
    bins, caps = make_bins(problem.claim, least), np.array([least])
    rate, _ = _bracket(lambda rates: _tilt(problem.count, bins, rates, caps).all_cost < math.log(problem.tail), caps)
    return min(max(float(_tilt(problem.count, bins, rate, caps).total[0]), least), problem.total.greatest * (1 - 1e-9))
