"""A request's measures on the draws of a fitted model, and their quantiles across the draws."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy import special

from bigjump.core.arrays import Floats, normal_quantile
from bigjump.fitting.counts import count_law
from bigjump.fitting.drawn_claims import DrawnClaims
from bigjump.fitting.draws import Draw
from bigjump.lattice.ensemble.solver import KINDS, estimate_for_ensemble
from bigjump.lattice.targets import estimate_roughly
from bigjump.losses.compound import CompoundSum, LargestClaim
from bigjump.losses.target import Figures, Target
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.outcomes import UNDERFLOW

AS_GOOD_AS_INFINITE = 1e240
_ROUGH_ERROR, _MOST_ROUGH_WEIGHT = 0.02, 0.05
"""A draw's relative error above the first is ten times its aim. Such draws may have the second as their weight."""


class Value(NamedTuple):
    """A measure of one draw."""

    figures: Figures
    amount: float = math.nan
    """The total at which the measure was read: its VaR, or its threshold."""


UNKNOWN = Value(Figures(math.nan, 0.0, math.inf))
_INFINITE = Value(Figures(math.inf, math.inf, math.inf))


def _relative_error(fitted: Fitted) -> float:
    """The error to which a draw is valued, which is well under that of the claims' sampling."""
    return min(2e-3, 0.1 / math.sqrt(len(fitted.claims.amounts)))


def _loss_of(fitted: Fitted, draw: Draw) -> CompoundSum | None:
    """The loss under a draw's parameters. None if they are beyond what a request may hold."""
    try:
        return fitted.compound_of(*draw.fields(fitted.fit)).compile()
    except ValidationError:
        return None


def of_targets(fitted: Fitted, targets: Sequence[Target]) -> list[Value]:
    """Some targets of one model, on rough lattices of its own."""
    finite = [
        index for index, target in enumerate(targets) if target.loss.tail_index() > target.order or not target.order
    ]
    estimates = estimate_roughly([targets[index] for index in finite], _relative_error(fitted))
    values = [_INFINITE] * len(targets)
    for index, estimate in zip(finite, estimates, strict=True):
        is_known = estimate.estimate is not None
        values[index] = Value(targets[index].restated(estimate.figures), estimate.amount) if is_known else UNKNOWN
    return values


def of_draws(
    fitted: Fitted, draws: Sequence[Draw], targets: Sequence[Target], negligible: Sequence[float]
) -> list[list[Value]]:
    """By draw, the values of some targets of the fitted loss, with that draw's parameters in place of the estimates.

    The draws are first solved together, as an ensemble. Whatever that leaves open is solved for one draw at a time. A
    target's entry of `negligible` is a size below which its value needs no more digits.
    """
    by_draw = []
    for draw, found in zip(draws, _by_ensemble(fitted, draws, targets, negligible), strict=True):
        left_open = [index for index in range(len(targets)) if index not in found]
        if left_open and (loss := _loss_of(fitted, draw)):
            own_targets = [_about(loss, targets[index]) for index in left_open]
            found.update(zip(left_open, of_targets(fitted, own_targets), strict=True))
        by_draw.append([found.get(index, UNKNOWN) for index in range(len(targets))])
    return by_draw


def _about(loss: CompoundSum, target: Target) -> Target:
    """The same target about another loss that has the same terms, or about its largest claim if the target is."""
    return replace(target, loss=loss.largest_claim if isinstance(target.loss, LargestClaim) else loss)


def _by_ensemble(
    fitted: Fitted, draws: Sequence[Draw], targets: Sequence[Target], negligible: Sequence[float]
) -> list[dict[int, Value]]:
    """For each draw, the values that the lattices of an ensemble of the draws can find, by the targets' indices.

    They serve tail probabilities, stop-loss premiums, VaRs and TVaRs of the year's total.
    """
    served = [index for index, each in enumerate(targets) if each.kind in KINDS and isinstance(each.loss, CompoundSum)]
    if not served:
        return [{} for _ in draws]
    estimates = estimate_for_ensemble(
        counts=[count_law(draw.mean, draw.size) for draw in draws],
        claims=fitted._paid_on_each(DrawnClaims(fitted.fit, draws)),
        questions=[targets[index].question for index in served],
        error=_relative_error(fitted),
        negligible=np.array(negligible)[served],
    )
    return [
        {
            index: Value(targets[index].restated(Figures(estimate, low, high)), amount)
            for index, (estimate, low, high, amount) in zip(served, of_draw, strict=True)
            if not math.isnan(estimate)
        }
        for of_draw in np.stack(estimates, axis=-1).tolist()
    ]


def quantile(values: Floats, weights: Floats, score: float) -> float:
    """The weighted quantile at the level Φ(score), interpolated in that normal score and in the values' logarithms."""
    order = np.argsort(values, kind="stable")
    scores = special.ndtri((np.cumsum(weights[order]) - weights[order] / 2) / weights.sum())
    after = int(np.clip(scores.searchsorted(score), 1, len(scores) - 1))
    low, high = values[order[after - 1 : after + 1]]
    if low == high or math.isinf(high):
        return float(high)
    share = np.interp(score, scores[after - 1 : after + 1], [0, 1])
    return float(low * (high / low) ** share if low > 1e-150 * high else low + share * (high - low))


def are_rough(figures: Floats, weights: Floats) -> bool:
    """Whether too much of the posterior is in draws whose numerical errors are large beside a measure's usual value.

    `figures` has shape (draws, 3): estimate, low and high. A draw's error is relative to its own estimate, or to the
    draws' median if that is greater. An infinite value has no error.
    """
    estimates, lows, highs = figures.T
    known = np.nan_to_num(estimates, nan=0.0, posinf=AS_GOOD_AS_INFINITE)
    sizes = np.maximum(known, quantile(known, weights, score=0.0))
    is_rough = (lows < AS_GOOD_AS_INFINITE) & (highs > lows + 2 * _ROUGH_ERROR * sizes + UNDERFLOW)
    return bool(weights[is_rough].sum() > _MOST_ROUGH_WEIGHT * weights.sum())


def interval(figures: Floats, weights: Floats, confidence: float) -> tuple[float | None, float | None]:
    """The equal-tailed posterior interval, with None for an end that is infinite.

    `figures` has shape (draws, 3): estimate, low and high. Each end takes the draws' numerical errors at their worst.
    """
    score = normal_quantile(confidence)
    low, high = quantile(np.maximum(figures[:, 1], 0), weights, -score), quantile(figures[:, 2], weights, score)
    return low if low < AS_GOOD_AS_INFINITE else None, high if high < AS_GOOD_AS_INFINITE else None
