"""A few hundred models that stand for the whole posterior.

Valuing a model takes a lattice, so the posterior is stratified first. Many candidates are drawn and ranked by a quick
approximation of the loss. One is kept at each of some ranks, which lie closest together in both tails. The
approximation only orders the candidates: a poor one would cost precision, and nothing else.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats, upper_score
from bigjump.core.records import Record
from bigjump.distributions.payout import Payout
from bigjump.fitting.amounts import EmpiricalBody, SeverityFit
from bigjump.fitting.counts import CountDraws, frequency_fields
from bigjump.fitting.fit import CompoundFit

_CANDIDATES = 16384
_CANDIDATES_AT_ONCE = 1024
"""The arrays for so many candidates fit in a processor's cache."""
_KEPT_SCORES = np.linspace(-3.6, 3.6, 241)
"""The normal scores of the ranks that are kept. They reach 1 in 6,000 of the posterior at each end."""
_GRID_POINTS = 72
"""The approximate loss integrates each candidate's survival function over so many amounts."""
_LEAST_LOG_TAIL = -700
"""Keeps logarithms of probabilities finite, so that they can be subtracted."""


class Draw(Record):
    """One model from the posterior."""

    score: float
    """The normal score of its rank in the posterior, by approximate loss."""
    point: tuple[float, ...]
    """The coordinates of the severity's parametric curve."""
    chances: tuple[float, ...]
    """The probability of each block of the empirical body, and last that of the tail."""
    mean: float
    size: float
    """The parameters of the negative binomial count. An infinite size makes it Poisson."""

    def fields(self, fit: CompoundFit) -> tuple[dict[str, Any], dict[str, Any]]:
        """A request's `frequency` and `severity` for this draw from the posterior of `fit`."""
        return frequency_fields(self.mean, self.size), fit.severity(np.array(self.point), np.array(self.chances))


def weights_of(draws: Sequence[Draw]) -> Floats:
    """The posterior probability that each draw stands for, given any subset of the draws in the order of their scores.

    A draw stands for all ranks whose normal scores are nearer to its own than to any other draw's.
    """
    scores = np.array([draw.score for draw in draws])
    midpoints = (scores[1:] + scores[:-1]) / 2
    return np.asarray(np.diff(special.ndtr(midpoints), prepend=0, append=1))


class _Candidates(NamedTuple):
    """Many models from the posterior, side by side."""

    points: Floats
    """Shape (candidates, coordinates), for the severity's parametric curve."""
    block_chances: Floats
    """Shape (candidates, blocks + 1). The last column is the tail's probability, which is 1 if there is no body."""
    counts: CountDraws

    def block(self, first: int) -> "_Candidates":
        """As many candidates as are ranked at once, from the index `first` on."""
        rows = slice(first, first + _CANDIDATES_AT_ONCE)
        counts = CountDraws(self.counts.means[rows], self.counts.sizes[rows])
        return _Candidates(self.points[rows], self.block_chances[rows], counts)


def draw_models(rng: np.random.Generator, fit: CompoundFit, payout: Payout, tail: float) -> tuple[list[Draw], float]:
    """A stratified sample of models from a fit's posterior, and the effective size of the sample it was taken from.

    The strata are ranks of the approximate annual loss that is exceeded with probability `tail`, when each claim is
    paid by `payout`. The effective size is Kish's, 1 / Σ weight².
    """
    points, weights = fit.curve.posterior(rng, _CANDIDATES)
    counts = fit.counts.posterior(rng, len(points))
    block_chances = np.ones((len(points), 1)) if fit.body.is_empty else fit.body.bootstrap(rng, len(points))
    candidates = _Candidates(points, block_chances, counts)
    blocks = (candidates.block(first) for first in range(0, len(points), _CANDIDATES_AT_ONCE))
    losses = np.concatenate([_approximate_quantiles(fit, block, payout, tail) for block in blocks])
    order = np.argsort(losses, kind="stable")
    ranks = np.cumsum(weights[order]).searchsorted(special.ndtr(_KEPT_SCORES)).clip(max=len(order) - 1)
    draws = [
        Draw(
            score=score,
            point=points[index].tolist(),
            chances=block_chances[index].tolist(),
            mean=counts.means[index],
            size=counts.sizes[index],
        )
        for score, index in zip(_KEPT_SCORES, order[ranks], strict=True)
    ]
    return draws, float(1 / np.square(weights).sum())


def _approximate_quantiles(fit: CompoundFit, candidates: _Candidates, payout: Payout, tail: float) -> Floats:
    """For each candidate, roughly the annual loss that is exceeded with probability `tail`, in a unit common to all.

    The single-loss approximation (Böcker and Klüppelberg, 2005) takes that loss to be the claim x at which
    E[N] P(Y > x) = tail, which suits heavy tails. A normal approximation for the claims capped at x suits light tails.
    This is the capped claims' expected total, plus the root sum of squares of the two approximations' margins.
    """
    unit = fit.curve.amounts[-1] - fit.curve.floor  # so that squares of amounts cannot overflow
    largest, mean, mean_square = _capped_curve_moments(fit.curve, candidates, payout, tail, unit)
    if not fit.body.is_empty:
        mean = mean + _body_moment(fit.body, candidates.block_chances, payout, unit, power=1)
        mean_square = mean_square + _body_moment(fit.body, candidates.block_chances, payout, unit, power=2)
    expected_counts, sizes = candidates.counts
    expected_totals = expected_counts * mean
    # The compound negative binomial variance, with its first term halved. That is a heuristic, and only affects ranks.
    variances = expected_counts * mean_square / 2 + expected_totals**2 / sizes
    score = max(float(upper_score(np.array(tail))), 0)
    return np.asarray(expected_totals + np.hypot(largest, score * np.sqrt(variances)))


class _CappedMoments(NamedTuple):
    """What claims from the parametric curve add to the moments of a capped payment. Each has shape (candidates,)."""

    cap: Floats
    mean: Floats
    mean_square: Floats


def _capped_curve_moments(
    curve: SeverityFit, candidates: _Candidates, payout: Payout, tail: float, unit: float
) -> _CappedMoments:
    """By candidate, the payment on the claim x with E[N] P(Y > x) = tail, and two moments of payments capped there.

    The moments are integrals of the survival function over a grid, and leave out the body. Payments are in `unit`s.
    """
    grid = _integration_grid(curve, tail)
    paid = payout.of(grid) / unit
    tail_weights = candidates.block_chances[:, -1]
    # Shape (candidates, grid): ln P(Y > x). The arrays that follow have a column for each cell between grid points.
    log_tails = np.maximum(curve.log_tails(grid, candidates.points), _LEAST_LOG_TAIL)
    log_tails = log_tails + np.log(tail_weights[:, None] + 1e-300)
    log_tail_at_cap = np.log(tail / candidates.counts.means)[:, None]
    share_below_cap = np.clip((log_tails[:, :-1] - log_tail_at_cap) / (1e-12 - np.diff(log_tails)), 0, 1)
    tails_in_cells = np.exp((log_tails[:, 1:] + log_tails[:, :-1]) / 2)
    areas = share_below_cap * np.diff(paid) * tails_in_cells
    # The grid is geometric, so the cap is interpolated in the logarithm of the payment.
    log_rises = np.diff(np.log1p(paid - paid[0]))
    return _CappedMoments(
        cap=paid[0] + np.expm1((share_below_cap * log_rises).sum(axis=1)),
        mean=tail_weights * paid[0] + areas.sum(axis=1),
        mean_square=tail_weights * paid[0] ** 2 + (areas * (paid[1:] + paid[:-1])).sum(axis=1),
    )


def _integration_grid(curve: SeverityFit, tail: float) -> Floats:
    """The curve's floor, and then amounts whose excesses over the floor rise geometrically.

    The excesses run from about the claims' first decile to far beyond the largest, and further for a smaller `tail`.
    """
    first_decile, largest = curve.amounts[[len(curve.amounts) // 10, -1]] - curve.floor
    excesses = np.geomspace(max(first_decile, 1e-4 * largest), 1e4 * largest / tail**0.5, _GRID_POINTS)
    return np.asarray(curve.floor + np.append(0, excesses))


def _body_moment(body: EmpiricalBody, block_chances: Floats, payout: Payout, unit: float, power: int) -> Floats:
    """E[payment^power; the claim is in the empirical body], in `unit`s, for each row of the blocks' probabilities."""
    paid = payout.of(body.in_blocks.values) / unit
    chances_given_block = body.value_chances(np.eye(block_chances.shape[1]))
    moment_given_block = (chances_given_block * paid**power).sum(axis=1)
    return np.asarray((block_chances * moment_given_block).sum(axis=1))
