"""The losses that are one random sum: of a year's claims, of ladder heights, or of the largest claim alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bigjump.distributions.counts.base import Count
from bigjump.distributions.counts.classical import BinomialCount, NegativeBinomialCount
from bigjump.distributions.derived import Listed, positive_part
from bigjump.distributions.ladder_height import LadderHeight
from bigjump.distributions.law import Law
from bigjump.losses.base import OneSum, SumLoss
from bigjump.losses.random_sum import MaximumOfClaims, RandomSum, Total, total_of


@dataclass(frozen=True, eq=False)
class CompoundSum(OneSum):
    """The sum of a year's payments. Losses on which nothing is paid are thinned out of the count."""

    thinned_count: Callable[[float], Count]
    """From the chance that a loss leads to a payment, to the number of payments."""
    payment: Law
    """What is paid on one loss, which may be 0."""

    def _make_total(self) -> RandomSum:
        chance_of_payment, claim = positive_part(self.payment)
        return RandomSum(self.thinned_count(chance_of_payment), claim)

    def tail_index(self) -> float:
        return self.payment.tail_index() if self.thinned_count(1).expected() else math.inf

    @cached_property
    def largest_claim(self) -> "LargestClaim":
        return LargestClaim([self])


@dataclass(frozen=True, eq=False)
class LadderSum(OneSum):
    """The all-time maximum of a compound Poisson process with a downward drift.

    By the Pollaczek–Khinchine formula it is a geometric sum of ladder heights, which have the integrated tail of
    the payment. It gives the probability of ultimate ruin, and the wait in an M/G/1 queue.
    """

    payment: Law
    expected_steps: float
    """The mean of the geometric count."""
    count_error: float = 0.0
    """The relative error of that mean."""

    def _make_total(self) -> RandomSum:
        chance_of_payment, claim = positive_part(self.payment)
        if chance_of_payment == 0:
            return RandomSum(NegativeBinomialCount(0, 1), claim)
        return RandomSum(NegativeBinomialCount(self.expected_steps, 1), LadderHeight(claim), self.count_error)

    def tail_index(self) -> float:
        return self.payment.tail_index() - 1


@dataclass(frozen=True, eq=False)
class LargestClaim(OneSum):
    """The largest payment of some sums' claims, or 0 if there is none. It is a sum of at most one term."""

    sums: Sequence[SumLoss]
    join: Callable[[Sequence[RandomSum]], Total] = total_of
    """Makes the total of all their claims. By default the sums are independent."""

    def _make_total(self) -> RandomSum:
        claims = self.join([each.claims for each in self.sums])
        largest = MaximumOfClaims(claims) if claims.any_claim else Listed([0])
        return RandomSum(BinomialCount(1, claims.any_claim), largest)

    def tail_index(self) -> float:
        return min(each.tail_index() for each in self.sums)
