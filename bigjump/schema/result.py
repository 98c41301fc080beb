"""What comes back for each measure."""

from typing import Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from bigjump.core.fields import absent
from bigjump.schema.measures import Measure
from bigjump.schema.output import Caution as Caution
from bigjump.schema.output import Output as Output

Verdict = Literal["reliable", "imprecise", "unreliable"]


class TracePoint(Output):
    """The estimate as it stood after some of the samples, or on a lattice of that many points."""

    samples: int
    estimate: float
    interval: tuple[float, float]


class CrossCheck(Output):
    """A second estimate of the same quantity, by another method."""

    method: str
    estimate: float
    standard_error: float
    interval: tuple[float, float]
    agrees: bool
    """Whether the two estimates differ by no more than their errors explain."""


class Lattice(Output):
    """The finest lattice behind an estimate."""

    step: float
    points: int


class Diagnostics(Output):
    """How the estimate was reached. A field is null where it does not apply."""

    batches: int = 0
    samples: int = 0
    """Samples or sweeps behind the estimate or its cross-check, without the pilot and the burn-in."""
    batch_std: float | None = None
    """The standard deviation of the estimates from batches of equal size."""
    cpu_seconds: float = 0.0
    p_max: float | None = None
    """P(the largest claim alone exceeds the threshold). For `var` and `tvar`, the threshold is the VaR."""
    big_jump_fraction: float | None = None
    """The share of the event in which the largest claim alone exceeds the threshold."""
    effective_sample_size: float | None = None
    """The samples, discounted for autocorrelation or for uneven weights."""
    r_hat: float | None = None
    """Split R-hat across the Gibbs chains: near 1 when they agree."""
    cross_check: CrossCheck | None = None
    lattice: Lattice | None = None
    trace: tuple[TracePoint, ...] = ()


class Quantiles(Output):
    """The 5%, 25%, 50%, 75% and 95% points of a distribution."""

    p05: float
    p25: float
    p50: float
    p75: float
    p95: float


class LineShare(Output):
    """A line's part in the scenario."""

    name: str
    share: float
    """Its mean share of the total."""
    largest: float
    """How often it is the largest line."""


class RuinScenario(Output):
    """How a surplus is ruined."""

    by_year: tuple[float, ...]
    """The share of the ruins that fall in each year, from the first."""
    surplus: tuple[Quantiles, ...]
    """The capital, and then the surplus after each year's losses. A path stays where its ruin left it."""


class Scenario(Output):
    """What the total looks like, given that it exceeds the threshold."""

    claims: Quantiles
    """The number of claims with a payment."""
    total: Quantiles
    largest_share: Quantiles
    """The largest claim over the total. Under a copula, a whole line counts as one claim."""
    lines: tuple[LineShare, ...] | None = Field(default=None, exclude_if=absent)
    """For a portfolio."""
    ruin: RuinScenario | None = Field(default=None, exclude_if=absent)
    """For a surplus. Its "claims" are the years up to the ruin whose losses exceed the premium, by that excess."""


class Estimate(Output):
    """A number, its error, and how far to trust it."""

    method: str
    """The method used: `exact` where there is no numerical error to speak of."""
    estimate: float | None
    """Null when there is none."""
    standard_error: float | None
    interval: tuple[float, float] | None
    """The error of the calculation, at the request's confidence. Only an exact calculation has width zero."""
    relative_error: float | None
    """The interval's half-width over the estimate."""
    verdict: Verdict
    """`imprecise`: the interval holds but is wider than asked. `unreliable`: a check failed."""
    warnings: tuple[Caution, ...]
    diagnostics: Diagnostics


class Figure(Output):
    """A number and its interval. Both are null if none could be found."""

    estimate: float | None
    interval: tuple[float, float] | None


class Allotment(Output):
    """A line's part of a VaR or a TVaR."""

    name: str
    contribution: Figure
    """Euler's: the line's mean in the years at the VaR, or beyond it for a TVaR. They add up to the result."""
    standalone: Figure
    """The same measure of the line alone."""


class Result(Estimate):
    """The estimate of one measure."""

    measure: Measure
    scenario: Scenario | None
    lines: tuple[Allotment, ...] | None = Field(default=None, exclude_if=absent)
    """If the measure has `allocate`."""
    parameter_interval: tuple[float | None, float | None] | None = Field(default=None, exclude_if=absent)
    """Where the measure lies, given how few a fit's claims or a table's years are. An end is null if it is infinite."""
    predictive: float | None = Field(default=None, exclude_if=absent)
    """For a fit: the measure of next year's loss with the parameters' uncertainty mixed in. Null if it is infinite."""

    # With a return type, the JSON schema would be that type's.
    @model_serializer(mode="wrap")
    def _with_an_infinite_predictive(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        fields = write(self)
        is_of_a_fit = "parameter_interval" in fields and "predictive" in self.model_fields_set
        return fields | {"predictive": self.predictive} if is_of_a_fit else fields


class CurvePoint(Output):
    """A point of the exceedance curve."""

    threshold: float
    probability: float
    """P(S > threshold)."""
    interval: tuple[float, float]
    """The error of the calculation. For a year loss table, which has none, it is the parameter interval."""
