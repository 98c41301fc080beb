"""A surplus that takes a premium, pays a year's losses and earns a return, year after year."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bigjump.core.fields import NUMBER, WHOLE, Amount, Part, refusal, tag_reader
from bigjump.losses.base import SumLoss
from bigjump.losses.surplus import SurplusPaths
from bigjump.losses.tabulated import FOR_SAMPLERS, TabulatedLoss
from bigjump.schema.models.base import BaseModel, Notice
from bigjump.schema.models.compound import Compound
from bigjump.schema.models.events import Events
from bigjump.schema.models.portfolio import Portfolio
from bigjump.schema.models.year_table import YearTable

_Kinds = Compound | Events | YearTable | Portfolio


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
    losses: Annotated[_Kinds, Field(discriminator="kind"), tag_reader(_Kinds, "kind", default="compound")]
    """A `compound`, `events`, `year_table` or `portfolio` model of one year. The years are independent."""
    premium: Amount
    """For each year."""
    years: Annotated[int, Field(ge=1, le=100), WHOLE]
    returns: Returns | None = None
    """Without this, the surplus earns nothing."""

    @model_validator(mode="after")
    def _has_a_table(self) -> Self:
        if not isinstance(self.losses.compile(), SumLoss):
            detail = (
                "A year's losses need a lattice, and a copula has none. Use a shared_frequency, or comonotonic lines."
            )
            raise refusal(detail, "losses", "dependence")
        return self

    def compile(self) -> SurplusPaths:
        year = self.losses.compile()
        assert isinstance(year, SumLoss)
        # The last year's return comes too late to matter.
        returns = self.returns if self.returns and self.years > 1 else Returns(mu=0, sigma=0)
        return SurplusPaths(
            TabulatedLoss("a year's losses", year, FOR_SAMPLERS), self.premium, self.years, returns.mu, returns.sigma
        )

    def notices(self) -> list[Notice]:
        return self.losses.notices_as_part()

    def summary(self) -> str:
        return f"A surplus over {self.years} year{'s' * (self.years > 1)}"
