"""The interface of a loss."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from bigjump.distributions.payout import IDENTITY, NOTHING, Payout
from bigjump.losses.random_sum import RandomSum, Total

if TYPE_CHECKING:
    from bigjump.losses.tabulated import Line, TabulatedLoss


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss(ABC):
    """The random variable S = payout(T), where T is the loss before the terms on the year.

    Making a loss costs nothing. What is worked out from it later is kept with it, so that the tasks of one job
    share that work.

    Some losses have a term whose distribution only a lattice can give, such as a line with an annual limit. Such a
    loss lists the tables that it needs, and a job fills them in before it hands the loss to an engine.
    """

    payout: Payout = IDENTITY
    """The terms on the year, which take T to S."""
    reinstatement_premiums: Payout = NOTHING
    """Takes T to the premiums for reinstatements, as a multiple of the base premium."""

    qualifier: ClassVar[str] = ""
    """Follows a measure's name in a refusal, as in "var under a copula"."""

    @abstractmethod
    def tail_index(self) -> float:
        """β where P(T > x) falls like x^-β. T has a mean if β is above 1, and a variance if β is above 2."""

    @abstractmethod
    def greatest(self) -> float:
        """An upper bound on T, which may be infinite."""

    @abstractmethod
    def expected_claims(self) -> float:
        """The expected number of claims with a payment, in one period."""

    def least_chance_above(self, amount: float) -> float:
        """A lower bound on P(T > amount) that needs no table. It is 0 if none is known."""
        return 0.0

    @property
    def lines(self) -> Sequence["Line"]:
        """The named lines that T is the sum of, if it has any."""
        return ()

    def line_names(self) -> list[str]:
        return [line.name for line in self.lines]

    @cached_property
    def largest_claim(self) -> "OneSum | None":
        """The year's largest payment, as a loss of its own. None if the loss is not made of one year's claims."""
        return None

    def tables_for_formulas(self) -> Sequence["TabulatedLoss"]:
        """The tables that closed forms and the lattice read."""
        return ()

    def tables_for_sampling(self) -> Sequence["TabulatedLoss"]:
        """The tables that a sampler reads. They include those for formulas."""
        return self.tables_for_formulas()


class SumLoss(Loss):
    """A loss whose T is a `Total`, and so has a transform that the lattice can invert."""

    @cached_property
    def total(self) -> Total:
        return self._make_total()

    @abstractmethod
    def _make_total(self) -> Total: ...

    @property
    def claims(self) -> RandomSum:
        """For a loss of one part: a random sum whose largest term is the year's largest claim."""
        return self.total.parts[0]

    def greatest(self) -> float:
        return self.total.greatest

    def expected_claims(self) -> float:
        return self.total.expected


class OneSum(SumLoss):
    """A loss whose total has a single part: a random number of independent claims with one distribution."""
