"""What every model kind offers to the engines."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Literal

from bigjump.core.fields import Part
from bigjump.distributions.counts.base import Count
from bigjump.distributions.law import Law
from bigjump.distributions.payout import IDENTITY, Payout
from bigjump.models.random_sum import Total

Form = Literal["sum", "sums", "deficit", "copula", "paths"]
"""What a model offers the engines: one random sum, several independent ones, a deficit up to a horizon, lines that a
copula joins, or a surplus from year to year."""


class BaseModel(Part, ABC):
    """A random variable S: what some terms pay on a sum."""

    kind: str

    @abstractmethod
    def as_sum(self) -> Total:
        """The sum of independent positive terms: how many, and how large."""

    @abstractmethod
    def tail_index(self) -> float:
        """That of the sum. Its mean is finite if this is above 1, and its variance if this is above 2."""

    @abstractmethod
    def summary(self) -> str:
        """What it models, in a few words."""

    @property
    def form(self) -> Form:
        return "sum"

    @property
    def has_lattice(self) -> bool:
        return self.form not in ("copula", "paths")

    def has_largest_claim(self) -> bool:
        return False

    @cached_property
    def total(self) -> Total:
        return sum_of(self)

    @cached_property
    def largest_claim(self) -> Total:
        return self.total.largest

    def expected_claims(self) -> float:
        return self.total.expected

    @cached_property
    def on_total(self) -> Payout:
        """From the sum to S."""
        return IDENTITY

    def terms(self) -> tuple[Count, Law]:
        """The sum's count and claim, under the name that release 0.1 gave them."""
        [part] = self.total.parts
        return part.count, part.claim

    def has_quick_curve(self) -> bool:
        """Whether its exceedance curve can be worked out while a page loads."""
        return self.has_lattice

    def line_names(self) -> list[str]:
        return []

    def cautions(self) -> dict[str, str]:
        """By code, what every result must say of how the model was read."""
        return {}


@lru_cache(maxsize=8)
def sum_of(model: BaseModel) -> Total:
    """Cached, so that jobs with one model share what has been worked out of its claim."""
    return model.as_sum()
