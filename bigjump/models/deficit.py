"""The largest deficit up to a horizon. It is no sum, but it is made of one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.counts.classical import NegativeBinomialCount, PoissonCount
from bigjump.distributions.ladder_height import LadderHeight
from bigjump.models.random_sum import RandomSum


@dataclass(frozen=True, eq=False)
class Deficit(RandomSum):
    """The most by which a Poisson stream of claims ever exceeds a steady income, in a period that is taken as 1.

    The count is that of the whole period.
    """

    loading: float = 0.0

    @cached_property
    def income(self) -> float:
        return (1 + self.loading) * self.mean

    def any_claim_exceeds(self, amounts: Floats | list[float]) -> list[float]:
        """By more than the income up to its time. Where rounding would blur that, a little less."""
        x = np.maximum(amounts, 0)
        first, last = self.outline.stop_loss(np.array([x, x + self.income]))
        chances = np.maximum((first * (1 - 1e-11) - last) / self.income, self.claim.sf(x + self.income))
        return [-math.expm1(-self.expected * chance) for chance in chances.tolist()]

    @cached_property
    def sooner(self) -> "Deficit":
        """Up to a sixteenth of the horizon."""
        return replace(self, count=PoissonCount(self.expected / 16))

    @cached_property
    def ever(self) -> RandomSum | None:
        """With no horizon. None if it is then infinite, or takes too many steps."""
        return (
            RandomSum(NegativeBinomialCount(1 / self.loading, 1), LadderHeight(self.claim))
            if self.loading > 1e-7
            else None
        )
