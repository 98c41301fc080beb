"""The one form that every model takes for the engines."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigjump.core.arrays import EPSILON, Floats
from bigjump.distributions.counts.base import Count
from bigjump.distributions.counts.classical import BinomialCount
from bigjump.distributions.derived import Paid
from bigjump.distributions.law import Law
from bigjump.distributions.outline import Outline
from bigjump.distributions.payout import Payout

TIE = 1e-11
"""A sum of atoms that is this near to a threshold, relatively, counts as equal to it."""


class _Largest(Law):
    """The largest of a sum's claims, given that there is one."""

    def __init__(self, count: Count, claim: Law) -> None:
        self._count, self._claim, self._any = count, claim, count.any_claim_exceeds(1)

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(np.vectorize(self._count.any_claim_exceeds, [float])(self._claim.sf(x)) / self._any)

    def doubt(self, x: Floats) -> Floats | float:
        return self._claim.doubt(x) * (self._count.expected() / self._any)

    def support(self) -> tuple[float, float]:
        return self._claim.support()

    def tail_index(self) -> float:
        return self._claim.tail_index()

    def atoms(self) -> Floats:
        return self._claim.atoms()

    def breaks(self) -> Floats:
        return self._claim.breaks()


@dataclass(frozen=True, eq=False)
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
        return self.count.expected() * self.outline.mean if self.count.expected() else 0.0

    @cached_property
    def variance(self) -> tuple[float, float]:
        """With its error. The claim's is taken about where it starts, so that a narrow one keeps its digits."""
        outline, count = self.outline, self.count
        start = float(outline.edges[np.count_nonzero(outline.lows >= 1 - EPSILON)])
        square, excess = 2 * outline.second_stop_loss(start), float(outline.stop_loss(np.array(start)))
        of_count = count.variance() * outline.mean * outline.mean
        of_claim = 1e-13 * square + 2 * outline.doubt(start, 2) + 2 * excess * outline.doubt(start, 1)
        error = count.expected() * of_claim + of_count * 2 * (self.count_error + outline.doubt(0.0, 1) / outline.mean)
        return count.expected() * max(square - excess * excess, 0.0) + of_count, error

    @cached_property
    def largest(self) -> "RandomSum":
        """The largest claim, or 0 if there is none."""
        any_claim = self.count.any_claim_exceeds(1)
        return RandomSum(BinomialCount(1, any_claim), _Largest(self.count, self.claim)) if any_claim else self

    def same_below(self, amount: float) -> "RandomSum":
        """A sum with every moment finite, which differs from this one only where both are above the amount."""
        cap = 4 * amount  # beyond any lattice for that amount, so that the atom there costs nothing
        return replace(self, claim=Paid(self.claim, Payout.layer(limit=cap))) if self.claim.sf(cap) else self

    def tail_doubt(self, threshold: float) -> float:
        """How far P(S > threshold) may be off through the one claim that is near it, if the claim's law is a table."""
        return self.count.expected() * float(self.claim.doubt(np.array(threshold)))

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
