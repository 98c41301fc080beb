"""Each measure of a year loss table, with its parameter interval. A high end that is unbounded is infinite here."""

import math
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.payout import NOTHING
from bigjump.exact.years.bounds import mean_bound
from bigjump.exact.years.ranked import PeriodMeans, RankedYears, holding
from bigjump.exact.years.unseen import unseen_period
from bigjump.losses.target import Figures
from bigjump.schema import measures

_TRIAL_VARS = 7
"""A TVaR's bounds are each the least over this many amounts. They vary slowly, so more would change little."""


class Counted(NamedTuple):
    """A measure as the table gives it."""

    figures: Figures
    """The estimate, and its parameter interval."""
    periods: float
    """How many of the table's periods lie where the measure asks. For a level it is the number to be expected."""


def _bounded_mean(means: PeriodMeans, of_unseen_years: Floats, confidence: float) -> Figures:
    """The mean of a figure that is 0 at its least, from its means in the periods and its values in the unseen one."""
    worst = max(float(of_unseen_years.mean()), float(means.values.max()))
    low = mean_bound(*means, extra=0.0, level=(1 - confidence) / 2)
    high = mean_bound(*means, extra=worst, level=(1 + confidence) / 2)
    return holding(means.mean, low, high)


def _paid_in_unseen_period(ranked: RankedYears, order: int = 1) -> Floats:
    return ranked.loss.payout.of(unseen_period(ranked, order))


def _mean_of_layer(ranked: RankedYears, attachment: float, limit: float, confidence: float) -> Figures:
    """E[min(max(S - attachment, 0), limit)]. If no year reaches the layer, the unseen period may exhaust it."""
    count = ranked.count_above(attachment)
    means = ranked.period_means(np.clip(ranked.paid[:count] - attachment, 0, limit))
    unseen = _paid_in_unseen_period(ranked) if count else np.array([ranked.most_paid])
    return _bounded_mean(means, np.clip(unseen - attachment, 0, limit), confidence)


def _stop_loss(ranked: RankedYears, threshold: float, limit: float, confidence: float) -> Counted:
    always_paid, attachment = min(max(-threshold, 0.0), limit), max(threshold, 0.0)
    rest = _mean_of_layer(ranked, attachment, limit - always_paid, confidence)
    figures = Figures(*(always_paid + each for each in rest))
    return Counted(figures, ranked.periods_among(ranked.count_above(attachment)))


def _tail_value_at_risk(ranked: RankedYears, tail: float, confidence: float) -> Figures:
    """The TVaR is the least, over all amounts v, of v + E[max(S - v, 0)] / tail, and the VaR is the best v.

    So each end of its interval is the least of that sum with the same end of the mean's interval, over the amounts that
    the VaR may be.
    """
    value_at_risk = ranked.value_at_risk(tail, confidence)
    high_rank, low_rank = ranked.ranks_around_var(tail, confidence)
    trial_ranks = np.linspace(max(high_rank, 0), low_rank, _TRIAL_VARS).round().astype(int)
    sums = {
        amount: Figures(*(amount + each / tail for each in _mean_of_layer(ranked, amount, math.inf, confidence)))
        for amount in {value_at_risk.estimate, *map(ranked.paid_at, trial_ranks)}
    }
    low = min(each.low for each in sums.values())
    high = max(min(each.high for each in sums.values()), value_at_risk.high)
    estimate = min(sums[value_at_risk.estimate].estimate, ranked.paid_at(0))  # rounding must not take it past a limit
    return holding(estimate, low, min(high, ranked.most_paid))


def _standard_deviation(ranked: RankedYears, confidence: float) -> Figures:
    """The variance is the mean of the squared distance from the table's mean."""
    least_paid = ranked.paid_at(ranked.years - 1)
    mean = least_paid + float((ranked.paid - least_paid).sum()) / ranked.years  # exact if every year is the same
    squares = ranked.period_means((ranked.paid - mean) ** 2, of_other_years=mean**2)
    unseen = _paid_in_unseen_period(ranked, order=2) if mean else np.array([ranked.most_paid])
    return Figures(*map(math.sqrt, _bounded_mean(squares, (unseen - mean) ** 2, confidence)))


def _pure_premium(ranked: RankedYears, confidence: float) -> Figures:
    """The premium P solves E[S - P · R] = P, where R is the reinstatement premiums as a multiple of P.

    The interval is that of the mean on the left, divided by the slope of the equation, as in the delta method.
    """
    recovery = _mean_of_layer(ranked, 0.0, math.inf, confidence)
    premiums = ranked.loss.reinstatement_premiums
    if premiums == NOTHING or not recovery.estimate:
        return recovery
    multiples, unseen = premiums.of(ranked.amounts), unseen_period(ranked, 1)
    slope = 1 + float(multiples.sum()) / ranked.years
    premium = recovery.estimate / slope
    net_cost = _bounded_mean(
        ranked.period_means(ranked.paid - premium * multiples),
        _paid_in_unseen_period(ranked) - premium * premiums.of(unseen),
        confidence,
    )
    low, high = (premium + (end - premium) / slope for end in (net_cost.low, net_cost.high))
    return holding(premium, max(low, 0.0), high)


def counted(ranked: RankedYears, measure: measures.Measure, confidence: float) -> Counted:
    """A measure of S, the year's amount after any terms on the year."""
    match measure:
        case measures.TailProbability(threshold=threshold):
            periods = ranked.periods_among(ranked.count_above(max(threshold, 0.0)))
            return Counted(ranked.chance_above(threshold, confidence), periods)
        case measures.StopLoss(threshold=threshold, limit=limit):
            return _stop_loss(ranked, threshold, limit or math.inf, confidence)
        case measures.ValueAtRisk():
            rarer_side = min(measure.tail(), 1 - measure.tail())
            return Counted(ranked.value_at_risk(measure.tail(), confidence), ranked.periods * rarer_side)
        case measures.TailValueAtRisk():
            return Counted(_tail_value_at_risk(ranked, measure.tail(), confidence), ranked.periods * measure.tail())
        case measures.Mean():
            figures = _mean_of_layer(ranked, 0.0, math.inf, confidence)
        case measures.StandardDeviation():
            figures = _standard_deviation(ranked, confidence)
        case measures.PurePremium():
            figures = _pure_premium(ranked, confidence)
    return Counted(figures, ranked.periods_among(ranked.count_above(0.0)))
