"""The models that are a sum of named lines."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

from bigjump.distributions.derived import Paid
from bigjump.distributions.law import Law
from bigjump.distributions.payout import IDENTITY, Payout
from bigjump.models.base import BaseModel
from bigjump.models.dependence import INDEPENDENCE, Copula
from bigjump.models.random_sum import RandomSum
from bigjump.models.total_law import FOR_LATTICES, law_of


@dataclass(frozen=True)
class Line:
    """One line, as it stands alone."""

    name: str
    claims: RandomSum
    payout: Payout = IDENTITY
    """Its terms on the year."""
    tolerance: float = FOR_LATTICES

    @cached_property
    def law(self) -> Law:
        """Of what the line pays in a year."""
        return law_of(self.claims, self.payout, self.tolerance)

    @cached_property
    def part(self) -> RandomSum:
        """The same, as a sum. Terms on the year, other than a share, make it a sum of one term."""
        if self.payout == IDENTITY or not self.claims.expected:
            return self.claims
        if self.payout.is_proportional:
            return replace(self.claims, claim=Paid(self.claims.claim, self.payout))
        return RandomSum.once(self.law)


class Lined(BaseModel):
    @cached_property
    def members(self) -> tuple[Line, ...]:
        return self._lines()

    @abstractmethod
    def _lines(self) -> tuple[Line, ...]: ...

    @property
    def copula(self) -> Copula:
        return INDEPENDENCE

    def line_names(self) -> list[str]:
        return [line.name for line in self.members]
