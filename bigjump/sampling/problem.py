"""One measure of a request, in the form that the methods work on."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bigjump.core.arrays import first_float
from bigjump.distributions.count import Count
from bigjump.models.base import sum_of
from bigjump.models.random_sum import RandomSum
from bigjump.sampling.claim import Claim
from bigjump.schema.measures import AtLevel, AtThreshold, Measure
from bigjump.schema.request import Request

# Cached so that the batches of a job share the claim's tables.
_claim_of = lru_cache(maxsize=8)(Claim)


@dataclass(frozen=True)
class Problem:
    """A measure of a random sum, with the tables of its claim."""

    request: Request
    measure: Measure
    total: RandomSum
    claim: Claim

    @classmethod
    def of(cls, request: Request, index: int) -> "Problem":
        total = sum_of(request.model)
        return cls(request, request.measures[index], total, _claim_of(total.claim))

    @property
    def count(self) -> Count:
        return self.total.count

    @property
    def threshold(self) -> float:
        assert isinstance(self.measure, AtThreshold)
        return self.measure.threshold

    @property
    def tail(self) -> float:
        assert isinstance(self.measure, AtLevel)
        return self.measure.tail()

    def excess_of_claims(self, threshold: float) -> float:
        """E[Σ max(claim - threshold, 0)], which the stop-loss premium cannot be below."""
        return self.count.expected() * float(self.claim.stop_loss(np.array(threshold)))

    def quantile_of_largest(self, tail: float) -> float:
        """The smallest x with p_max(x) ≤ tail, which the VaR cannot be below."""
        exceeds = np.vectorize(lambda claim_tail: self.count.any_claim_exceeds(claim_tail) > tail)
        return float(self.claim.law.isf(first_float(exceeds, np.zeros(1), np.ones(1)))[0])

    def bounds(self) -> tuple[float, float]:
        """What is known of the measure's value without sampling."""
        if self.measure.kind == "tail_probability":
            return self.total.p_max(self.threshold), 1.0
        if self.measure.kind == "stop_loss":
            return self.excess_of_claims(self.threshold), math.inf
        return 0.0, self.total.greatest
