"""What a job says of a model that it fitted to claims."""

from typing import Any

from pydantic import Field

from bigjump.core.fields import absent
from bigjump.schema.output import Caution, Output


class Parameter(Output):
    """A maximum-likelihood estimate."""

    estimate: float
    standard_error: float | None
    """Null if the fit ran to a boundary."""


class FittedLaw(Output):
    """The count's or the claim's. For `spliced`, the parameters and the likelihood are those of the GPD."""

    family: str
    log_likelihood: float
    parameters: dict[str, Parameter]
    threshold: float | None = Field(default=None, exclude_if=absent)
    """For `spliced`, where the tail starts."""


class Alternative(Output):
    """The first measure under another threshold or family."""

    family: str
    threshold: float | None
    claims: int
    """Those that its parameters were fitted to."""
    estimate: float | None
    """Null if it is infinite."""
    anderson_darling: float
    """Its misfit in the tail. Smaller is better."""
    aic: float | None
    """For a family that is fitted to all the claims. Smaller is better."""
    warnings: tuple[str, ...]
    """The codes that it would get."""
    is_chosen: bool


class BandPoint(Output):
    """Where the loss with one chance of being exceeded lies, given how few the claims are."""

    probability: float
    interval: tuple[float | None, float | None]


class Fit(Output):
    """The model behind the results."""

    claims: int
    years: float
    """How many of each were used."""
    severity: FittedLaw
    frequency: FittedLaw
    model: dict[str, Any]
    """A `compound` model at the estimates, ready to post."""
    alternatives: tuple[Alternative, ...]
    band: tuple[BandPoint, ...]
    """The parameter interval along the exceedance curve."""
    warnings: tuple[Caution, ...]
