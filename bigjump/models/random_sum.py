"""The one form that every model takes for the engines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.count import Count
from bigjump.distributions.law import Law
from bigjump.distributions.outline import Outline

TIE = 1e-11
"""A sum of atoms that is this near to a threshold, relatively, counts as equal to it."""


@dataclass(frozen=True)
class RandomSum:
    """The sum of `count` independent positive claims."""

    count: Count
    claim: Law
    count_error: float = 0.0
    """The relative error of the expected count, where that is itself worked out."""

    @cached_property
    def atoms(self) -> Floats:
        """The claim's, rising."""
        return np.unique(self.claim.atoms())

    @property
    def has_atoms(self) -> bool:
        return len(self.atoms) > 0

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.claim)

    @property
    def random_count(self) -> bool:
        least, greatest = self.count.positive_range()
        return least < greatest

    @property
    def least(self) -> float:
        """The least value above 0."""
        return self.count.positive_range()[0] * self.claim.support()[0]

    @property
    def greatest(self) -> float:
        return self.count.positive_range()[1] * self.claim.support()[1]

    @property
    def mean(self) -> float:
        return self.count.expected() * self.outline.mean

    def strict(self, threshold: float) -> float:
        """The threshold to compare sums with, such that 0.1 + 0.2 does not exceed 0.3."""
        return threshold * (1 + TIE) if self.has_atoms else threshold

    def p_max(self, threshold: float) -> float:
        """P(the largest claim exceeds the threshold), which P(S > threshold) cannot be below."""
        return self.p_maxes([threshold])[0]

    def p_maxes(self, thresholds: list[float]) -> list[float]:
        if not self.count.expected():
            return [0.0] * len(thresholds)
        return [
            self.count.any_claim_exceeds(tail) for tail in self.claim.sf(list(map(self.strict, thresholds))).tolist()
        ]
