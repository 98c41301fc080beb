"""What a report draws that is not among a job's results. It is worked out only when a page is asked for."""

from bigjump.core.records import Record
from bigjump.schema.result import CurvePoint, Result

_Points = tuple[tuple[float, float], ...]


class FitPlots(Record):
    """The points of the plots that set a fit against its claims."""

    observed_tail: _Points
    """Some claims, each with the share of all claims that is above it."""
    fitted_tail: _Points
    """Some amounts, each with the fitted P(Y > x)."""
    quantiles: _Points
    """The fitted quantile at a claim's rank, and the claim."""
    yearly_counts: tuple[tuple[int, float], ...]
    """Each year and its number of claims. Empty if the claims have no dates."""
    mean_count: float


class LossAtPeriod(Record):
    """A VaR of a year loss table, with its parameter interval. The high end is None if the table sets no bound."""

    return_period: float
    loss: float
    interval: tuple[float, float | None]


class ReturnPeriods(Record):
    """A year loss table's totals, or its largest events, by return period."""

    values_at_risk: tuple[Result, ...]
    tail_values: tuple[Result, ...]
    """The VaRs and the TVaRs are at the same few return periods."""
    curve: tuple[LossAtPeriod, ...]


class Exhibits(Record):
    curve: tuple[CurvePoint, ...] = ()
    """The exceedance curve, if it is quick to work out. It stands in until the job has one of its own."""
    largest_claim_curve: tuple[CurvePoint, ...] = ()
    """If a measure is of the largest claim."""
    curve_must_be_asked_for: bool = False
    """Whether the curve takes so long that only a request with `curve` has it."""
    fit_plots: FitPlots | None = None
    aep: ReturnPeriods | None = None
    """For a year loss table: the aggregate exceedance probabilities, which are those of the year's total."""
    oep: ReturnPeriods | None = None
    """For a year loss table: the occurrence exceedance probabilities, which are those of the year's largest event."""
