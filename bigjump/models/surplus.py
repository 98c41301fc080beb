"""A surplus that takes a premium, pays a year's losses and earns a return, year after year."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import NUMBER, WHOLE, Amount, Part, read_tag, refusal, tags
from bigjump.distributions.law import Law
from bigjump.models.base import BaseModel, Form
from bigjump.models.compound import Compound
from bigjump.models.events import Events
from bigjump.models.portfolio import Portfolio
from bigjump.models.random_sum import Total
from bigjump.models.total_law import FOR_SAMPLERS, law_of

_Kinds = Compound | Events | Portfolio


def _read_kind(value: Any) -> Any:
    return read_tag(value, "kind", tags(_Kinds, "kind"), default="compound")


class Returns(Part):
    """Each year the surplus is multiplied by R, where ln R is normal. The years are independent."""

    mu: Annotated[float, Field(ge=-1, le=1), NUMBER]
    """The mean of ln R: about 0.05 for 5%."""
    sigma: Annotated[float, Field(ge=0, le=1), NUMBER]
    """The standard deviation of ln R."""


class Surplus(BaseModel):
    """S is the least capital that survives, so P(S > u) is the chance of ruin from capital u.

    U₀ = u and Uₖ = Rₖ (Uₖ₋₁ + premium - lossₖ). Ruin is any Uₖ < 0.
    """

    kind: Literal["surplus"] = "surplus"
    losses: Annotated[_Kinds, Field(discriminator="kind"), BeforeValidator(_read_kind)]
    """A `compound`, `events` or `portfolio` model of one year. The years are independent."""
    premium: Amount
    """For each year."""
    years: Annotated[int, Field(ge=1, le=100), WHOLE]
    returns: Returns | None = None
    """Without this, the surplus earns nothing."""

    @model_validator(mode="after")
    def _has_a_table(self) -> Self:
        if not self.losses.has_lattice:
            detail = (
                "A year's losses need a lattice, and a copula has none. Use a shared_frequency, or comonotonic lines."
            )
            raise refusal(detail, "losses", "dependence")
        return self

    @cached_property
    def loss(self) -> Law:
        """Of one year."""
        return law_of(self.losses.total, self.losses.on_total, FOR_SAMPLERS)

    @property
    def growth(self) -> tuple[float, float]:
        """The mean and the standard deviation of ln R, where a return can matter."""
        return (self.returns.mu, self.returns.sigma) if self.returns and self.years > 1 else (0.0, 0.0)

    def range(self) -> tuple[float, float]:
        """That of S."""
        (mu, sigma), (least, greatest) = self.growth, (max(end - self.premium, 0) for end in self.loss.support())
        if sigma:
            return least, math.inf if greatest else 0.0
        annuity = math.fsum(math.exp(-mu * year) for year in range(self.years))
        return least * annuity, greatest * annuity

    @property
    def form(self) -> Form:
        return "paths"

    def as_sum(self) -> Total:
        """That of one year, which is not S."""
        return self.losses.total

    def tail_index(self) -> float:
        return self.losses.tail_index() if math.isinf(self.losses.on_total.greatest) else math.inf

    def cautions(self) -> dict[str, str]:
        return self.losses.cautions()

    def summary(self) -> str:
        return f"A surplus over {self.years} year{'s' * (self.years > 1)}"
