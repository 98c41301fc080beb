"""A table's years from the largest down, and the bounds on a probability and on a quantile that their ranks give."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, Floats, Ints
from bigjump.core.memo import kept_with_first_argument
from bigjump.exact.years.bounds import chance_bound
from bigjump.losses.random_sum import TIE
from bigjump.losses.target import Figures
from bigjump.losses.years import SimulatedYears

_LEVEL_ROUNDING = 2 * EPSILON
"""A level such as 1 - 1/300 is off by up to this much in binary, which must not move a VaR to the next year."""


class PeriodMeans(NamedTuple):
    """The mean of some figure over the years of each period. The last entry stands for all the unlisted periods."""

    values: Floats
    repeats: Floats
    """How many periods have each value."""

    @property
    def mean(self) -> float:
        return float((self.values * self.repeats).sum() / self.repeats.sum())


class RankedYears:
    """The years in which T is above 0, from the largest down. A year's *rank* is the number of years before it."""

    def __init__(self, loss: SimulatedYears) -> None:
        self.loss = loss
        self.periods, self.samples, self.years = loss.events.periods, loss.events.samples, loss.events.years
        order = np.argsort(-loss.amounts)[: np.count_nonzero(loss.amounts)]
        self.amounts: Floats = loss.amounts[order]
        """T in each year, before the terms on the year."""
        self.period_of_year: Ints = loss.events.period_of_year[order]
        self.paid: Floats = loss.payout.of(self.amounts)
        """What each year pays, which is its amount after the terms on the year."""
        self.most_paid = loss.payout(loss.ceiling())
        """The most that the terms let S be in any year, simulated or not. It may be infinite."""

    def paid_at(self, rank: int) -> float:
        return float(self.paid[rank]) if rank < len(self.paid) else 0.0

    def count_above(self, payment: float) -> int:
        """The number of years with S above an amount that is not negative. A sum such as 0.1 + 0.2 is not above 0.3."""
        threshold = self.loss.payout.threshold_for(payment) * (1 + TIE)
        return len(self.amounts) - int(self.amounts[::-1].searchsorted(threshold, side="right"))

    def rank_of_var(self, tail: float) -> int:
        """The most years that may lie above a VaR: 5 for 1 in 200 of 1,000 years, which makes it the sixth largest."""
        return min(math.floor(self.years * (tail + _LEVEL_ROUNDING)), self.years - 1)

    @cached_property
    def _earlier_of_same_period(self) -> Ints:
        """For each year, how many years of its own period come before it."""
        by_period = np.argsort(self.period_of_year, kind="stable")
        sizes = np.bincount(self.period_of_year)
        earlier = np.empty_like(by_period)
        earlier[by_period] = np.arange(len(by_period)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return earlier

    def periods_among(self, count: int) -> int:
        """The number of periods that the largest `count` years come from."""
        if self.samples == 1:
            return count
        return int(np.count_nonzero(self._earlier_of_same_period[:count] == 0))

    @cached_property
    def _sums_of_squared_counts(self) -> Ints:
        """For each k from 0, the sum over the periods of the square of how many of the largest k years each has."""
        return np.append(0, np.cumsum(2 * self._earlier_of_same_period + 1))

    def _chance_bound(self, count: int, extra: float, level: float) -> float:
        """A bound on the chance of a year like the largest `count`. A period's value is its share of such years."""
        squares = count if self.samples == 1 else int(self._sums_of_squared_counts[count])
        return chance_bound(count / self.samples, squares / self.samples**2, self.periods, extra, level)

    def least_chance(self, count: int, confidence: float) -> float:
        return self._chance_bound(count, 0.0, (1 - confidence) / 2)

    def greatest_chance(self, count: int, confidence: float) -> float:
        return self._chance_bound(count, 1.0, (1 + confidence) / 2)

    def chance_above(self, payment: float, confidence: float) -> Figures:
        """P(S > payment), with its parameter interval."""
        if payment < 0:
            return Figures(1.0, 1.0, 1.0)
        if payment >= self.most_paid:
            return Figures(0.0, 0.0, 0.0)
        count = self.count_above(payment)
        low, high = self.least_chance(count, confidence), self.greatest_chance(count, confidence)
        return holding(count / self.years, low, high)

    def ranks_around_var(self, tail: float, confidence: float) -> tuple[int, int]:
        """The ranks of the high end and of the low end of a VaR's interval. The first is -1 if no year is high enough.

        The high end is the least amount whose chance of being exceeded is surely within the tail, and the low end is
        the least amount whose chance may be.
        """

        def last_within_tail(chance: Callable[[int, float], float]) -> int:
            counts = range(len(self.amounts) + 1)
            return bisect_right(counts, tail, key=lambda count: chance(count, confidence)) - 1

        return last_within_tail(self.greatest_chance), last_within_tail(self.least_chance)

    def value_at_risk(self, tail: float, confidence: float) -> Figures:
        """The least amount that at most this share of the years exceed, with its parameter interval."""
        high_rank, low_rank = self.ranks_around_var(tail, confidence)
        high = self.paid_at(high_rank) if high_rank >= 0 else self.most_paid
        return holding(self.paid_at(self.rank_of_var(tail)), self.paid_at(low_rank), high)

    def period_means(self, of_largest_years: Floats, of_other_years: float = 0.0) -> PeriodMeans:
        """From a figure's values in the largest few years, in order of rank, and its one value in all the others."""
        sums = of_largest_years
        if self.samples > 1:
            periods = self.period_of_year[: len(of_largest_years)]
            counts = np.bincount(periods)
            sums = (np.bincount(periods, of_largest_years) + (self.samples - counts) * of_other_years)[counts > 0]
        repeats = np.append(np.ones(len(sums)), self.periods - len(sums))
        return PeriodMeans(np.append(sums / self.samples, of_other_years), repeats)


@kept_with_first_argument
def ranked_years(loss: SimulatedYears) -> RankedYears:
    """The ranking is kept with the loss, so that all the measures of a job share it."""
    return RankedYears(loss)


def holding(estimate: float, low: float, high: float) -> Figures:
    """An estimate with an interval that is widened, if need be, to hold it."""
    return Figures(estimate, min(low, estimate), max(high, estimate))
