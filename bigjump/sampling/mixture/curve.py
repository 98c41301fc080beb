"""The exceedance curve of a loss that has no lattice, from one mixture that covers all the curve's thresholds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import Flags, Floats, log_sum, normal_quantile, upper_score
from bigjump.distributions.payout import Payout
from bigjump.losses.base import Loss
from bigjump.losses.target import Question
from bigjump.sampling.mixture.adaptation import defensive_mixture, with_refitted_proportions
from bigjump.sampling.mixture.design_points import DesignPoints, DesignPointSearch
from bigjump.sampling.mixture.draws import MAX_THRESHOLD, MixtureDraws, NormalMixture
from bigjump.sampling.mixture.problem import space_of
from bigjump.sampling.mixture.space import NormalSpace
from bigjump.schema.result import CurvePoint

_CURVE_POINTS = 100
_FIRST_TAIL = 0.9
"""The curve starts where the tail probability is this share of the probability that anything is paid."""
_BEYOND_MEASURES = 150
"""The curve runs on until it is this many times rarer than the rarest measure."""
# The curve has a fixed cost. More of any of these narrows its intervals, and takes longer.
_SAMPLES_AT_ONCE = 1024
_ROUNDS = 12
_REFITS = 3
_MAX_RADIUS_STEPS = 14
_MIN_EFFECTIVE_SAMPLES = 30
"""A point with a smaller effective sample size has no interval to be trusted."""
_SPARE_DESIGN_POINTS = 4
"""Each threshold keeps a design point for each line or year, and this many more."""
_COMMONEST_MEASURE = 0.1
"""The rarest measure is taken to have a tail probability of at most this."""
_MIN_LAST_TAIL = 1e-298
"""The curve ends here at the latest, short of underflow."""
_MIN_TAIL_RATIO = 1000
"""The curve runs until it is at least this many times rarer than any payment."""
_FALLBACK_AMOUNT_RATIO = 100
"""The last amount over the first, where the body of the distribution gives no positive first amount below the last."""
_MAX_LOG_TABLE_GAP = 10
"""The log ratio of the estimates from the extreme tables is capped here, far beyond any point that is kept."""
_MIN_TABLE_ERROR = 1e-6
"""Added to the measured relative error from the quantile tables, so that it is never 0."""


def _mixture_out_to(
    rng: np.random.Generator, space: NormalSpace, search: DesignPointSearch, radius: float
) -> NormalMixture:
    """One importance sampling mixture for all thresholds that the standard normal drivers reach within this radius.

    The thresholds are the greatest totals at evenly spaced distances from the origin. Each gets a mixture of the
    model's own distribution and normal ones about its design points, the locally most likely points that exceed it.
    Those mixtures are averaged. The proportions are then refitted to lessen the variance of Σₓ (a draw's estimate of
    P(total > x) / all draws' sum of those estimates), so that rare and common thresholds count alike.
    """
    radii = np.linspace(0, radius, min(math.ceil(radius), _MAX_RADIUS_STEPS) + 1)
    # Each threshold is a little below its total, so that the point which gave that total is in the event.
    thresholds = np.array([search.greatest_total_within(each) for each in radii]) * (1 - 1e-9)
    most_points = space.term_count + _SPARE_DESIGN_POINTS
    by_threshold = []
    for threshold in thresholds:
        points, importances = search.design_points(threshold)
        if len(points):
            by_threshold.append(defensive_mixture(space, DesignPoints(points[:most_points], importances[:most_points])))
    mixture = defensive = NormalMixture.average(by_threshold)
    for _ in range(_REFITS):
        draws = mixture.draw(rng, space, _SAMPLES_AT_ONCE)
        log_tails = draws.log_tails(thresholds)  # (draws, thresholds)
        combined_estimates = np.exp(log_tails - log_sum(log_tails.T)).sum(axis=1)
        mixture = with_refitted_proportions(mixture, defensive, draws, combined_estimates)
    return mixture


def _last_tail(questions: Sequence[Question], search: DesignPointSearch) -> float:
    """The tail probability at which the exceedance curve ends, some way beyond the rarest of the measures.

    A threshold's probability is guessed by the first-order reliability method. It is Φ(-β), where β is the least
    distance from the origin at which the standard normal drivers give a total above the threshold. The result is the
    least of the measures' tail probabilities and `_COMMONEST_MEASURE`, over `_BEYOND_MEASURES`.
    """
    tails = [question.tail for question in questions if question.is_var_or_tvar]
    for question in questions:
        if 0 < question.threshold < math.inf:
            points = search.design_points(question.threshold).points
            if len(points):
                tails.append(float(special.ndtr(-np.linalg.norm(points, axis=1).min())))
    return max(min([*tails, _COMMONEST_MEASURE]) / _BEYOND_MEASURES, _MIN_LAST_TAIL)


def _curve_amounts(payout: Payout, draws: MixtureDraws, last_tail: float) -> Floats:
    """The amounts paid at which to estimate the curve, to six digits.

    They are spaced geometrically, from the body of the distribution to the quantile with tail probability `last_tail`,
    or further if that spans less than three decades of probability.
    """
    attachment = min(payout.threshold_for(0.0), MAX_THRESHOLD)
    chance_of_payment = math.exp(float(draws.log_summed_tails(np.array([attachment]))[0])) / len(draws.points)
    end_tails = [_FIRST_TAIL * min(chance_of_payment, 1), min(last_tail, chance_of_payment / _MIN_TAIL_RATIO)]
    first, last = payout.of(draws.quantiles(np.maximum(end_tails, 1e-300)))
    if not last:
        return np.zeros(1)
    amounts = np.geomspace(first if 0 < first < last else last / _FALLBACK_AMOUNT_RATIO, last, _CURVE_POINTS)
    return np.array([float(f"{amount:.6g}") for amount in amounts])


class _SampledTails(NamedTuple):
    """Estimates of P(T > x) on a grid. Each array is (thresholds,)."""

    probabilities: Floats
    relative_half_widths: Floats
    has_enough_samples: Flags


def _sample_tails(
    rng: np.random.Generator, mixture: NormalMixture, trial: MixtureDraws, grid: Floats, confidence: float
) -> _SampledTails:
    """Estimate P(total > x) at each threshold x of the grid, by importance sampling from the mixture.

    Returns the estimates, their relative half-widths, and flags for whether Kish's effective sample size,
    (Σ samples)² / Σ samples², exceeds `_MIN_EFFECTIVE_SAMPLES`.

    The relative half-width is √(normal half-width² + (3 × largest sample / n)²) / estimate + a table error, for n
    samples. Each line's or year's loss is interpolated in a table of its quantiles. The table error is (ratio - 1) / 2,
    for the ratio of the estimates with every loss as large, and as small, as that interpolation's error allows. The
    earlier draws in `trial` only measure that ratio and give a rough estimate, by which the samples are divided against
    underflow.
    """
    log_low, log_high = (
        replace(trial, space=space).log_mean_tails(grid) for space in trial.space.with_extreme_tables()
    )
    log_units = (log_low + log_high) / 2
    count = _ROUNDS * _SAMPLES_AT_ONCE
    sums, squares, largest = np.zeros((3, len(grid)))
    for _ in range(_ROUNDS):
        samples = mixture.draw(rng, trial.space, _SAMPLES_AT_ONCE).tail_samples(grid, log_units)
        sums += samples.sum(axis=0)
        squares += np.square(samples).sum(axis=0)
        largest = np.maximum(largest, samples.max(axis=0))
    means = sums / count + 1e-300
    variances = np.maximum(squares / count - means**2, 0)

    normal_half_widths = normal_quantile(confidence) * np.sqrt(variances / count)
    unseen = 3 * largest / count  # the rule of three, for samples too rare to have been drawn
    table_errors = np.expm1(np.minimum(np.abs(log_high - log_low), _MAX_LOG_TABLE_GAP)) / 2 + _MIN_TABLE_ERROR
    return _SampledTails(
        probabilities=np.minimum(means * np.exp(log_units), 1),
        relative_half_widths=np.hypot(normal_half_widths, unseen) / means + table_errors,
        has_enough_samples=sums**2 > _MIN_EFFECTIVE_SAMPLES * squares,
    )


def sampled_curve(
    rng: np.random.Generator, loss: Loss, questions: Sequence[Question], confidence: float
) -> tuple[CurvePoint, ...]:
    """The loss's exceedance curve by mixture importance sampling, from its body to beyond the rarest question.

    Each point has an amount, P(what is paid > amount) and its interval. A point is left out if its effective sample
    size is too small, or if its interval would reach 0.
    """
    space = space_of(loss)
    search = DesignPointSearch(rng, space)
    if not len(search.design_points(0.0).points):  # no positive total was found
        return (CurvePoint(threshold=0, probability=0, interval=(0, 1e-300)),)
    last_tail = _last_tail(questions, search)
    radius = float(upper_score(np.array(last_tail))) + 1  # one standard deviation beyond that tail's normal score
    mixture = _mixture_out_to(rng, space, search, radius)
    trial = mixture.draw(rng, space, _SAMPLES_AT_ONCE)
    amounts = _curve_amounts(loss.payout, trial, last_tail)
    grid = np.minimum(loss.payout.thresholds_for(amounts), MAX_THRESHOLD)

    tails, errors, has_enough_samples = _sample_tails(rng, mixture, trial, grid, confidence)
    is_kept = has_enough_samples & (errors < 1) & (tails > 0)
    return tuple(
        CurvePoint(threshold=amount, probability=tail, interval=(tail * (1 - error), min(tail * (1 + error), 1)))
        for amount, tail, error in np.column_stack([amounts, tails, errors])[is_kept].tolist()
    )
