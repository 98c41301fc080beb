"""The losses that are one of a year loss table's simulated years, each as likely as any other.

A table simulates some *periods*. Most tables have one *year* for each period. An Oasis sample table has several, which
share the period's events and differ in those events' losses. So the periods are independent, and the years may not be.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.distributions.derived import Listed
from bigjump.distributions.payout import round_at_last_digit
from bigjump.losses.base import OneSum
from bigjump.losses.random_sum import RandomSum


@dataclass(frozen=True, eq=False)
class SimulatedEvents:
    """A table's events, and the years and periods that they fall in. Only the years with an event are listed."""

    payments: Floats
    """Shape (events,): what is paid on each event, which may be 0."""
    year_of_event: Ints
    """Shape (events,): the index of each event's year among the listed years."""
    period_of_year: Ints
    """Shape (listed years,): the index of each listed year's period. The indices run from 0 with no gap."""
    periods: int
    """How many periods were simulated, with or without an event."""
    samples: int
    """How many years each period has."""
    most_per_event: float
    """The most that the terms on each event can pay, which may be infinite."""

    @property
    def years(self) -> int:
        """How many years were simulated, with or without an event."""
        return self.periods * self.samples

    def totals(self) -> Floats:
        """Shape (listed years,): the sum of each year's payments.

        A sum of several is rounded at its 14th digit, so that 0.1 + 0.2 leaves nothing above a deductible of 0.3.
        """
        sums = np.asarray(np.bincount(self.year_of_event, self.payments), dtype=np.float64)
        largest = self.largest_payments
        is_of_several = sums > largest
        sums[is_of_several] = round_at_last_digit(sums[is_of_several], sizes=10 * sums[is_of_several])
        return np.maximum(sums, largest)

    @cached_property
    def largest_payments(self) -> Floats:
        """Shape (listed years,): the largest of each year's payments."""
        largest = np.zeros(len(self.period_of_year))
        np.maximum.at(largest, self.year_of_event, self.payments)
        return largest


@dataclass(frozen=True, eq=False)
class SimulatedYears(OneSum):
    """T is the amount of one simulated year. To the lattice and the samplers it is a sum of at most one term."""

    events: SimulatedEvents
    qualifier = " of a year loss table"

    @cached_property
    def amounts(self) -> Floats:
        """Shape (listed years,): T in each year that has an event. It is 0 in every other year."""
        return self._make_amounts()

    @abstractmethod
    def _make_amounts(self) -> Floats: ...

    @abstractmethod
    def ceiling(self) -> float:
        """The most that T could be in a year that was not simulated. `greatest` is the most in one that was."""

    def _make_total(self) -> RandomSum:
        years_with_no_event = self.events.years - len(self.amounts)
        weights = np.append(np.ones(len(self.amounts)), years_with_no_event)
        return RandomSum.once(Listed(np.append(self.amounts, 0.0), weights))

    def tail_index(self) -> float:
        return math.inf

    def expected_claims(self) -> float:
        return np.count_nonzero(self.events.payments) / self.events.years


class YearsLargestEvent(SimulatedYears):
    """T is the largest payment of a simulated year."""

    def _make_amounts(self) -> Floats:
        return self.events.largest_payments

    def ceiling(self) -> float:
        return self.events.most_per_event


class YearsTotal(SimulatedYears):
    """T is the sum of a simulated year's payments."""

    def _make_amounts(self) -> Floats:
        return self.events.totals()

    def ceiling(self) -> float:
        return math.inf if self.events.most_per_event else 0.0

    @property
    def claims(self) -> RandomSum:
        return self.largest_claim.claims

    @cached_property
    def largest_claim(self) -> YearsLargestEvent:
        return YearsLargestEvent(self.events)
