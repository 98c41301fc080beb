"""The results of catastrophe models that no model here can be made from. Each is refused by its name.

The columns are those of Oasis's Open Results Data (ORD) standard, versions 1 and 2, and of the older ktools reports.
"""

from dataclasses import dataclass

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.events import named_rate, possible_rates
from bigjump.tables.meaning.reading import STRONG, Doubt, Given, Reading, TableKind, named_column
from bigjump.tables.meaning.years import likely_years, possible_years

_EXCEEDANCE = (
    "returnperiod returnperiodyears eptype epcalc epmethod exceedanceprobability exceedanceprob aep oep ep "
    "probabilityofexceedance exceedancefrequency exceedancerate annualexceedanceprobability"
)
_CERTAIN = 5 * STRONG
"""A sheet with a table's own columns fits that table better than it can fit any other."""
_INSTEAD = (
    "Send the model's event loss table with its rates (MELT), or its period loss table of samples or of means "
    "(SPLT or MPLT). If this is such a table under other names, name its 'rate' and 'mean', or its 'year' and 'loss'."
)


def _parts_of(columns: Columns, given: Given) -> dict[str, Column]:
    """The columns by which these tables are told apart, as far as the sheet has them."""
    periods = possible_years(columns, likely_years(columns, given))
    samples = columns.named("sampleid sidx")
    found = {
        "summary": columns.named("summaryid"),
        "event": columns.event_id,
        "period": next((column for column in periods if column is not samples), None),
        "date": next((column for column in columns if column.kind == "dates"), None),
        "rate": named_column(columns, given, "rate") or named_rate(columns),
        "possible rate": next(iter(possible_rates(columns)), None),
        "sample": samples,
        "quantile": columns.named("quantile percentile"),
        "exceedance": columns.named(_EXCEEDANCE),
        "mean": columns.named("meanloss mean perspvalue"),
        "loss": columns.named("loss meanloss mean perspvalue"),
        "occurrence": columns.named("occyear occdateid"),
    }
    return {part: column for part, column in found.items() if column}


@dataclass(frozen=True)
class NotTaken(TableKind):
    """A table that is known by the parts that it `has` and `lacks`, as `_parts_of` names them."""

    title: str
    fault: str
    """Why no model can be made from it."""
    has: tuple[str, ...]
    lacks: tuple[str, ...] = ()


_IN_TIME = ("period", "date")
_RATES = ("rate", "possible rate")

_NOT_TAKEN = (
    NotTaken(
        "a per sample exceedance probability table (PSEPT)",
        "Its rows are points of curves, and not events.",
        has=("exceedance", "sample"),
        lacks=("event",),
    ),
    NotTaken(
        "an exceedance probability table (EPT)",
        "Its rows are points of a curve, and do not say how often each event occurs.",
        has=("exceedance",),
        lacks=("rate", *_IN_TIME),
    ),
    NotTaken(
        "a quantile period loss table (QPLT)",
        "The quantiles of a year's events do not add up to the year's.",
        has=("period", "event", "quantile"),
        lacks=("sample",),
    ),
    NotTaken(
        "a quantile event loss table (QELT)",
        "Its rows are quantiles of each event's loss, and not events.",
        has=("event", "quantile"),
        lacks=_IN_TIME,
    ),
    NotTaken(
        "a sample event loss table (SELT)",
        "Its rows are samples of each event's loss, and it does not place them in years.",
        has=("event", "sample"),
        lacks=_IN_TIME,
    ),
    *(
        NotTaken(
            "an event loss table with no rates",
            "It does not say how often each event occurs.",
            has=("event", *others),
            lacks=(*_RATES, *_IN_TIME),
        )
        for others in (("mean",), ("summary", "loss"))
    ),
    NotTaken(
        "an average loss table (ALT)",
        "It has only the mean and the spread of a year's loss.",
        has=("summary", "mean"),
        lacks=("event", *_RATES, *_IN_TIME),
    ),
    NotTaken(
        "a table of event occurrences",
        "It places events in periods, but has no losses.",
        has=("event", "period", "occurrence"),
        lacks=("loss",),
    ),
)
"""Where two match, the first is named."""


def reading_not_taken(columns: Columns, given: Given) -> Reading | None:
    """The reading of a sheet as one of these tables, with its refusal as a doubt. None if it is none of them."""
    parts = _parts_of(columns, given)
    for kind in _NOT_TAKEN:
        if parts.keys() >= set(kind.has) and parts.keys().isdisjoint(kind.lacks):
            reading = Reading(kind)
            reading.note(_CERTAIN, f"it has {in_full(*(parts[part].header for part in kind.has))}")
            reading.doubts.append(Doubt(f"This is {kind.title}, since {reading.reasons}. {kind.fault} {_INSTEAD}"))
            return reading
    return None
