"""The one form that every model takes for the engines: independent sums, each of a random number of like claims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigjump.core.arrays import EPSILON, Floats
from bigjump.distributions.counts.base import Count
from bigjump.distributions.counts.classical import BinomialCount
from bigjump.distributions.derived import Listed, Paid, positive_part
from bigjump.distributions.law import Law
from bigjump.distributions.outline import Outline
from bigjump.distributions.payout import Payout

TIE = 1e-11
"""A sum of atoms that is this near to a threshold, relatively, counts as equal to it."""


def any_of(chances: Sequence[float]) -> float:
    """Of independent events."""
    if len(chances) == 1 or max(chances) == 1:
        return max(chances)
    return -math.expm1(math.fsum(math.log1p(-chance) for chance in chances))


class Total:
    """The sum of its parts."""

    parts: tuple["RandomSum", ...]

    @cached_property
    def expected(self) -> float:
        """The number of claims."""
        return math.fsum(part.count.expected() for part in self.parts)

    @cached_property
    def any_claim(self) -> float:
        return any_of([part.count.any_claim_exceeds(1) for part in self.parts])

    @cached_property
    def atoms(self) -> Floats:
        """The claims', rising."""
        return np.unique(np.concatenate([part.claim.atoms() for part in self.parts]))

    @property
    def has_atoms(self) -> bool:
        return len(self.atoms) > 0

    @cached_property
    def least(self) -> float:
        """The least value above 0."""
        leasts = [part.count.positive_range()[0] * part.claim.support()[0] for part in self.parts]
        sure = [least for part, least in zip(self.parts, leasts, strict=True) if len(leasts) > 1 and part.is_sure]
        return math.fsum(sure) if sure else min(leasts)

    @cached_property
    def greatest(self) -> float:
        return sum(part.count.positive_range()[1] * part.claim.support()[1] for part in self.parts)

    @cached_property
    def mean(self) -> float:
        return sum(part.count.expected() * part.outline.mean for part in self.parts) if self.expected else 0.0

    @cached_property
    def variance(self) -> tuple[float, float]:
        """With its error."""
        variances, errors = zip(*(part.own_variance() for part in self.parts), strict=True)
        return sum(variances), sum(errors)

    @property
    def count_doubt(self) -> float:
        return max(part.count_error for part in self.parts)

    @cached_property
    def largest(self) -> "RandomSum":
        """The largest claim, or 0 if there is none."""
        return RandomSum(BinomialCount(1, self.any_claim), _Largest(self) if self.any_claim else Listed([0]))

    def same_below(self, amount: float) -> "Total":
        """A sum with every moment finite, which differs from this one only where both are above the amount."""
        cap = 4 * amount  # beyond any lattice for that amount, so that the atom there costs nothing
        held = Payout.layer(limit=cap)
        return total_of(
            [replace(each, claim=Paid(each.claim, held)) if each.claim.sf(cap) else each for each in self.parts]
        )

    def tail_doubt(self, x: Floats | float) -> Floats | float:
        """How far P(S > x) may be off through the one claim that is near x, if a claim's law is a table."""
        return sum(part.count.expected() * part.claim.doubt(np.asarray(x)) for part in self.parts)

    def strict(self, threshold: float) -> float:
        """The threshold to compare sums with, such that 0.1 + 0.2 does not exceed 0.3."""
        return threshold * (1 + TIE) if self.has_atoms else threshold

    def any_claim_exceeds(self, amounts: Floats | list[float]) -> list[float]:
        by_part = [list(map(part.count.any_claim_exceeds, part.claim.sf(amounts).tolist())) for part in self.parts]
        return by_part[0] if len(by_part) == 1 else list(map(any_of, zip(*by_part, strict=True)))

    def p_max(self, threshold: float) -> float:
        """P(the largest claim exceeds the threshold), which P(S > threshold) cannot be below."""
        return self.p_maxes([threshold])[0]

    def p_maxes(self, thresholds: list[float]) -> list[float]:
        if (latest := self.__dict__.get("_latest_p_maxes")) is None or latest[0] != thresholds:
            found = (
                self.any_claim_exceeds(list(map(self.strict, thresholds))) if self.expected else [0.0] * len(thresholds)
            )
            latest = self.__dict__["_latest_p_maxes"] = thresholds, found  # each step of a job asks for the same
        return list(latest[1])


@dataclass(frozen=True, eq=False)
class RandomSum(Total):
    """The sum of `count` independent positive claims."""

    count: Count
    claim: Law
    count_error: float = 0.0
    """The relative error of the expected count, where that is itself worked out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", (self,))

    @classmethod
    def once(cls, law: Law) -> "RandomSum":
        chance, claim = positive_part(law)
        return cls(BinomialCount(1, chance), claim)

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.claim)

    @property
    def random_count(self) -> bool:
        least, greatest = self.count.positive_range()
        return least < greatest

    @cached_property
    def is_sure(self) -> bool:
        """Whether there is always a claim."""
        return not self.count.chance_of_none()

    def own_variance(self) -> tuple[float, float]:
        """The claim's is taken about where it starts, so that a narrow one keeps its digits."""
        outline, count = self.outline, self.count
        start = float(outline.edges[np.count_nonzero(outline.lows >= 1 - EPSILON)])
        square, excess = 2 * outline.second_stop_loss(start), float(outline.stop_loss(np.array(start)))
        of_count = count.variance() * outline.mean * outline.mean
        of_claim = 1e-13 * square + 2 * outline.doubt(start, 2) + 2 * excess * outline.doubt(start, 1)
        error = count.expected() * of_claim + of_count * 2 * (self.count_error + outline.doubt(0.0, 1) / outline.mean)
        return count.expected() * max(square - excess * excess, 0.0) + of_count, error


def total_of(parts: Sequence[RandomSum]) -> Total:
    """Without those that never have a claim."""
    kept = tuple(part for part in parts if part.count.expected()) or (parts[0],)
    if len(kept) == 1:
        return kept[0]
    total = Total()
    total.parts = kept
    return total


class _Largest(Law):
    """The largest of a sum's claims, given that there is one."""

    def __init__(self, total: Total) -> None:
        self._total, self._claims = total, [part.claim for part in total.parts]

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(np.reshape(self._total.any_claim_exceeds(x.ravel()), x.shape) / self._total.any_claim)

    def doubt(self, x: Floats) -> Floats | float:
        return self._total.tail_doubt(x) / self._total.any_claim

    @cached_property
    def _support(self) -> tuple[float, float]:
        leasts, greatests = zip(*(claim.support() for claim in self._claims), strict=True)
        return min(leasts), max(greatests)

    def support(self) -> tuple[float, float]:
        return self._support

    def tail_index(self) -> float:
        return min(claim.tail_index() for claim in self._claims)

    def atoms(self) -> Floats:
        return self._total.atoms

    def breaks(self) -> Floats:
        return np.concatenate([claim.breaks() for claim in self._claims])
