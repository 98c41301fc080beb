"""A sum of a random number of like claims, and the total of several independent such sums."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigjump.core.arrays import EPSILON, Floats
from bigjump.distributions.counts.base import Count
from bigjump.distributions.counts.classical import BinomialCount
from bigjump.distributions.derived import Paid, positive_part
from bigjump.distributions.law import Law
from bigjump.distributions.payout import Payout
from bigjump.distributions.piecewise import PiecewiseSurvival

TIE = 1e-11
"""A sum of atoms that is this near to a threshold, relatively, counts as equal to it."""


def any_of(chances: Sequence[float]) -> float:
    """P(at least one of some independent events), with its digits however small the chances are."""
    if len(chances) == 1 or max(chances) == 1:
        return max(chances)
    return -math.expm1(math.fsum(math.log1p(-chance) for chance in chances))


class Total:
    """The sum of some independent random sums, which are its parts."""

    parts: tuple["RandomSum", ...]
    _latest_p_maxes: tuple[list[float], list[float]] = [], []
    """The thresholds that `p_maxes` was last given, and its answer."""

    @cached_property
    def expected(self) -> float:
        """The expected number of claims."""
        return math.fsum(part.count.expected() for part in self.parts)

    @cached_property
    def any_claim(self) -> float:
        """P(there is at least one claim)."""
        return any_of([part.count.any_claim_exceeds(1) for part in self.parts])

    @cached_property
    def atoms(self) -> Floats:
        """The claim amounts that have a probability of their own, rising."""
        with_repeats = np.concatenate([part.claim.atoms() for part in self.parts])
        return np.unique(with_repeats) if len(with_repeats) else with_repeats

    @property
    def has_atoms(self) -> bool:
        return len(self.atoms) > 0

    @cached_property
    def least(self) -> float:
        """The least total above 0. Every part that always has a claim adds its own least."""
        leasts = [part.count.positive_range()[0] * part.claim.support()[0] for part in self.parts]
        if len(leasts) == 1:
            return leasts[0]
        of_sure_parts = [least for part, least in zip(self.parts, leasts, strict=True) if part.is_sure]
        return math.fsum(of_sure_parts) if of_sure_parts else min(leasts)

    @cached_property
    def greatest(self) -> float:
        return sum(part.count.positive_range()[1] * part.claim.support()[1] for part in self.parts)

    @cached_property
    def mean(self) -> float:
        return sum(part.count.expected() * part.piecewise_sf.mean for part in self.parts) if self.expected else 0.0

    @cached_property
    def variance(self) -> tuple[float, float]:
        """The variance, and a bound on its error."""
        variances, errors = zip(*(part.own_variance() for part in self.parts), strict=True)
        return sum(variances), sum(errors)

    @property
    def count_error_bound(self) -> float:
        """The largest relative error of a part's expected count."""
        return max(part.count_error for part in self.parts)

    def same_below(self, amount: float) -> "Total":
        """A sum with every moment finite, which differs from this one only where both are above the amount."""
        cap = 4 * amount  # beyond any lattice for that amount, so that the atom there costs nothing
        capped = Payout.layer(limit=cap)
        return total_of(
            [replace(each, claim=Paid(each.claim, capped)) if each.claim.sf(cap) else each for each in self.parts]
        )

    def tail_error_bound(self, x: Floats | float) -> Floats | float:
        """How far P(S > x) may be off through the one claim that is near x, if a claim's law is a table."""
        return sum(part.count.expected() * part.claim.error_bound(np.asarray(x)) for part in self.parts)

    def strict(self, threshold: float) -> float:
        """The threshold to compare sums with, such that 0.1 + 0.2 does not exceed 0.3."""
        return threshold * (1 + TIE) if self.has_atoms else threshold

    def any_claim_exceeds(self, amounts: Floats | list[float]) -> list[float]:
        """For each amount, P(the largest claim exceeds it)."""
        by_part = [list(map(part.count.any_claim_exceeds, part.claim.sf(amounts).tolist())) for part in self.parts]
        return by_part[0] if len(by_part) == 1 else list(map(any_of, zip(*by_part, strict=True)))

    def p_max(self, threshold: float) -> float:
        """P(the largest claim exceeds the threshold), which P(S > threshold) cannot be below."""
        return self.p_maxes([threshold])[0]

    def p_maxes(self, thresholds: list[float]) -> list[float]:
        """`p_max` at each threshold. The last answer is kept, since each step of a task asks for the same ones."""
        if not self.expected:
            return [0.0] * len(thresholds)
        latest_thresholds, p_maxes = self._latest_p_maxes
        if thresholds != latest_thresholds:
            p_maxes = self.any_claim_exceeds([self.strict(threshold) for threshold in thresholds])
            vars(self)["_latest_p_maxes"] = list(thresholds), p_maxes
        return list(p_maxes)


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
        """A single draw from a distribution, as a sum of at most one positive claim."""
        chance, claim = positive_part(law)
        return cls(BinomialCount(1, chance), claim)

    @cached_property
    def piecewise_sf(self) -> PiecewiseSurvival:
        return PiecewiseSurvival(self.claim)

    @property
    def random_count(self) -> bool:
        least, greatest = self.count.positive_range()
        return least < greatest

    @cached_property
    def is_sure(self) -> bool:
        """Whether there is always a claim."""
        return not self.count.chance_of_none()

    def own_variance(self) -> tuple[float, float]:
        """E[N] Var(Y) + Var(N) E[Y]², and a bound on its error.

        The claim's moments are taken about the amount at which it starts, so that a narrow claim keeps its digits.
        """
        claim, count = self.piecewise_sf, self.count
        start = float(claim.edges[np.count_nonzero(claim.lows >= 1 - EPSILON)])
        mean_square, mean_excess = 2 * claim.second_stop_loss(start), float(claim.stop_loss(np.array(start)))
        claim_variance = max(mean_square - mean_excess * mean_excess, 0.0)
        claim_variance_error = (
            1e-13 * mean_square + 2 * claim.error_bound(start, 2) + 2 * mean_excess * claim.error_bound(start, 1)
        )
        from_count = count.variance() * claim.mean * claim.mean
        from_count_error = from_count * 2 * (self.count_error + claim.error_bound(0.0, 1) / claim.mean)
        variance = count.expected() * claim_variance + from_count
        return variance, count.expected() * claim_variance_error + from_count_error


def total_of(parts: Sequence[RandomSum]) -> Total:
    """The total of independent parts, leaving out any that never has a claim."""
    kept = tuple(part for part in parts if part.count.expected()) or (parts[0],)
    if len(kept) == 1:
        return kept[0]
    total = Total()
    total.parts = kept
    return total


class MaximumOfClaims(Law):
    """The distribution of the largest of a total's claims, given that there is a claim."""

    def __init__(self, total: Total) -> None:
        self._total, self._claims = total, [part.claim for part in total.parts]

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(np.reshape(self._total.any_claim_exceeds(x.ravel()), x.shape) / self._total.any_claim)

    def error_bound(self, x: Floats) -> Floats | float:
        return self._total.tail_error_bound(x) / self._total.any_claim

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
