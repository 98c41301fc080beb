"""The losses that are a sum of named lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bigjump.distributions.counts.classical import NegativeBinomialCount
from bigjump.distributions.dependence import Copula
from bigjump.distributions.derived import Mixed
from bigjump.distributions.payout import Payout
from bigjump.distributions.quantiles import ComonotonicSum
from bigjump.losses.base import Loss, OneSum, SumLoss
from bigjump.losses.compound import LargestClaim
from bigjump.losses.random_sum import RandomSum, Total, total_of
from bigjump.losses.tabulated import Line


@dataclass(frozen=True, eq=False)
class _SumOfLines(Loss):
    members: Sequence[Line]

    @property
    def lines(self) -> Sequence[Line]:
        return self.members

    def tail_index(self) -> float:
        unlimited = (line.loss for line in self.lines if math.isinf(line.loss.payout.greatest))
        return min((loss.tail_index() for loss in unlimited), default=math.inf)

    def least_chance_above(self, amount: float) -> float:
        """The greatest probability, among the lines, that a single claim takes what its line pays above the amount."""
        return max(line.loss.total.p_max(line.loss.payout.threshold_for(amount)) for line in self.lines)

    def expected_claims(self) -> float:
        return math.fsum(line.loss.total.expected for line in self.lines)

    def tables_for_formulas(self) -> Sequence[Line]:
        return [line for line in self.lines if line.is_one_term]


class IndependentLines(_SumOfLines, SumLoss):
    """Each line that ever pays is one part of the total."""

    qualifier = " of independent lines"

    def _make_total(self) -> Total:
        return total_of([line.part for line in self.lines])

    @cached_property
    def largest_claim(self) -> LargestClaim | None:
        if not all(line.loss.largest_claim for line in self.lines):
            return None
        return LargestClaim([line.loss for line in self.lines])

    def tables_for_sampling(self) -> Sequence[Line]:
        return self.lines


@dataclass(frozen=True, eq=False)
class _MixedPoissonSum(OneSum):
    """A Poisson sum whose rate is multiplied by a gamma variable of mean 1."""

    poisson: SumLoss
    gamma_shape: float

    def _make_total(self) -> RandomSum:
        [claims] = self.poisson.total.parts
        return replace(claims, count=NegativeBinomialCount(claims.expected, self.gamma_shape))

    def tail_index(self) -> float:
        return self.poisson.tail_index()


@dataclass(frozen=True, eq=False)
class PooledLines(_SumOfLines, OneSum):
    """Poisson lines whose rates share one gamma factor, or a single line.

    The lines' claims pool into one negative binomial count, and each claim is from a mixture of the lines' laws.
    """

    gamma_shape: float
    """The shape of the shared factor, which is 1 over its variance. Infinite if there is none."""

    @classmethod
    def sharing_a_frequency(cls, poisson_lines: Sequence[Line], gamma_shape: float, **terms: Payout) -> Self:
        """The factor makes each line's own count negative binomial too."""
        lines = [
            replace(line, loss=_MixedPoissonSum(line.loss, gamma_shape, payout=line.loss.payout))
            for line in poisson_lines
        ]
        return cls(lines, gamma_shape, **terms)

    def _pooled(self, parts: Sequence[RandomSum]) -> Total:
        total = total_of(parts)
        if len(total.parts) == 1:
            return total
        claim = Mixed([(part.expected, part.claim) for part in total.parts])
        return RandomSum(NegativeBinomialCount(total.expected, self.gamma_shape), claim)

    def _make_total(self) -> Total:
        return self._pooled([line.part for line in self.lines])

    @cached_property
    def largest_claim(self) -> LargestClaim:
        return LargestClaim([line.loss for line in self.lines], self._pooled)


class ComonotonicLines(_SumOfLines, OneSum):
    """All lines are at the same quantile, so their total is a single term whose quantiles are the sums of theirs."""

    def _make_total(self) -> RandomSum:
        return RandomSum.once(ComonotonicSum([line.law for line in self.lines]))

    def tables_for_formulas(self) -> Sequence[Line]:
        return self.lines


@dataclass(frozen=True, eq=False)
class CopulaLines(_SumOfLines):
    """Lines whose yearly totals a copula joins. Their sum has no transform, so it can only be sampled."""

    copula: Copula
    qualifier = " under a copula"

    @cached_property
    def total_if_independent(self) -> Total:
        """Not this loss, but one that has the same mean and lies within the same bounds."""
        return total_of([line.part for line in self.lines])

    def greatest(self) -> float:
        return self.total_if_independent.greatest

    def tables_for_sampling(self) -> Sequence[Line]:
        return self.lines
