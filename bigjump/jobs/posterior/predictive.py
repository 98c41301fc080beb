"""Measures of the posterior predictive distribution: next year's loss, when the model too is drawn at random.

A probability or a mean is the draws' average. A VaR is the root of their average tail, which is probed in rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.composite import SEVERITIES
from bigjump.distributions.likelihood import Fittable
from bigjump.jobs.posterior.values import quantile
from bigjump.losses.target import Question, Target
from bigjump.schema.models.fitted import Fitted

_DOMINANT_SHARE = 0.15
"""A predictive moment is taken to diverge if one draw gives more than this share of it."""
_FIRST_SCORES = (-0.2, 0.1, 0.3, 0.5, 0.7, 0.9, 1.2)
"""The first probes are at these normal scores among the draws' own VaRs. The root is mostly above their median."""
_LIKELIEST_SCORE = 0.3
_NEGLIGIBLE_SHARE = 0.1
"""Errors that are relative to this share of an average add at most that share to the average's own error."""


def _needs_unbounded_moment(fitted: Fitted, target: Target) -> bool:
    is_bounded = math.isfinite(fitted.payout().greatest) or (fitted.truncation and fitted.truncation.high)
    return bool(target.order) and not is_bounded


def is_infinite(fitted: Fitted, target: Target) -> bool:
    """A power tail's posterior always has some mass where a moment is infinite, whether or not a draw is there."""
    tail_family = SEVERITIES[fitted.fit.curve.family]
    assert issubclass(tail_family, Fittable)
    return tail_family.has_power_tail and _needs_unbounded_moment(fitted, target)


def rests_on_one_draw(fitted: Fitted, target: Target, values: Floats, weights: Floats) -> bool:
    """Whether one draw dominates a predictive moment, which is how its divergence shows under a lighter tail."""
    with np.errstate(over="ignore"):
        parts = np.nan_to_num(weights * values**target.order, posinf=1e300)
    return _needs_unbounded_moment(fitted, target) and bool(parts.max() > _DOMINANT_SHARE * parts.sum() > 0)


def average(values: Floats, weights: Floats) -> float:
    """The weighted mean over the draws whose value is known."""
    known = ~np.isnan(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else math.nan


def from_averages(kind: str, values: Floats, means: Floats, weights: Floats) -> float:
    """A predictive measure that is not at a level, from each draw's value of it and each draw's E[S]."""
    with np.errstate(all="ignore"):
        if kind == "standard_deviation":  # by the law of total variance
            return math.sqrt(average(values**2 + (means - average(means, weights)) ** 2, weights))
        if kind == "pure_premium":  # the mean loss, over the mean premium for each unit of base premium
            return average(means, weights) / average(np.where(values > 0, means / values, 1), weights)
    return average(values, weights)


def probe_targets(target: Target, amount: float, with_premium: bool) -> list[Target]:
    """The total's tail at an amount; and for a TVaR, what gives the TVaR if that amount is the VaR."""
    tail = Target(target.loss, Question("tail_probability", amount))
    if not with_premium:
        return [tail]
    if target.moment_function_at is None:
        return [tail, replace(tail, question=Question("stop_loss", amount))]
    function = target.moment_function_at(amount)
    at_attachment = Question("tail_probability", function.attachment)
    return [tail, replace(tail, question=at_attachment, moment_function_at=lambda _: function)]


def negligible_sizes(target: Target, amount: float) -> list[float]:
    """For a probe of a VaR or a TVaR at an amount, the sizes below which a draw's tail and premium need no more digits.

    The draws' average tail is near 1 - level, and the TVaR is the amount plus their average premium over 1 - level. So
    a draw whose figures are far smaller than those adds little to either.
    """
    tail = _NEGLIGIBLE_SHARE * target.question.tail
    return [tail, tail * amount]


class Probe(NamedTuple):
    """The predictive distribution at one amount."""

    amount: float
    tail: float
    premium: float
    """The average of the last of the `probe_targets`."""


class PredictiveQuantile:
    """The amount at which the predictive tail meets a measure's level, as far as the probes so far bracket it."""

    def __init__(self, target: Target, draws_vars: Floats, weights: Floats, probes: Sequence[Probe]) -> None:
        """The root lies among the draws' own VaRs, so those bracket it until the probes do."""
        self._target, is_known = target, np.isfinite(draws_vars)
        self._draws_vars, self._weights = draws_vars[is_known], weights[is_known]
        if is_known.sum() < 2:
            self._draws_vars, self._weights = np.zeros(2), np.ones(2)
        self._probes = sorted(probe for probe in probes if not math.isnan(probe.tail))
        too_low = sum(probe.tail > target.question.tail for probe in self._probes)
        self._below = self._probes[too_low - 1] if too_low else None
        self._above = self._probes[too_low] if too_low < len(self._probes) else None
        self._high = self._above.amount if self._above else float(self._draws_vars.max())
        self._low = min(self._below.amount if self._below else float(self._draws_vars.min()), self._high)

    @property
    def amount(self) -> float:
        """The best guess at the root. Between two probes it is by interpolation of ln tail against ln amount."""
        if not self._probes:
            return quantile(self._draws_vars, self._weights, _LIKELIEST_SCORE)
        if not (self._below and self._above):
            return self._high if self._above else self._low
        below, wanted, above = np.log([self._below.tail, self._target.question.tail, max(self._above.tail, 1e-300)])
        share = (below - wanted) / (below - above)
        return float(self._low * (self._high / self._low) ** share if self._low else share * self._high)

    def next_amounts(self) -> list[float]:
        """Where to probe next. Nowhere, once the bracket is narrow enough for interpolation."""
        low, high = self._low, self._high
        if not self._probes:
            return [quantile(self._draws_vars, self._weights, score) for score in _FIRST_SCORES]
        if high <= low * 1.002:
            return []
        if not (self._below and self._above):  # step from the nearest probe towards the bracket's other end
            if not low:
                return [0.0, high / 3, high * 0.8]
            near, far = (low, high) if self._below else (high, low)
            return [near * (far / near) ** share for share in (0.1, 0.35, 1.0)]
        if self._below.tail < 1.15 * self._above.tail and high < 1.15 * low:
            return []
        room = min(self.amount - low, high - self.amount)
        return [self.amount + side * room / 6 for side in (-1, 0, 1)]

    def value(self, with_premium: bool) -> float:
        """The predictive VaR or TVaR. x + premium(x)/tail is least at the VaR, so the least probe gives the TVaR."""
        target = self._target
        if not with_premium:
            return target.outward(self.amount)
        if not self._probes:
            return math.nan
        amounts, _, premiums = np.array(self._probes).T
        if target.moment_function_at:  # the probes are of the TVaR itself
            return float(premiums.min())
        return target.outward((amounts + premiums / target.question.tail).min())
