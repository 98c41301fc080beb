"""Reading a sheet as a year loss table: a plain one, or Oasis's sample or moment period loss table (SPLT, MPLT)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.amounts import choose_amounts
from bigjump.tables.meaning.columns import LONGEST_EXPERIENCE, Column, Columns
from bigjump.tables.meaning.events import named_rate
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.reading import FAIR, STRONG, WEAK, Doubt, Given, ModelTable, Reading, named_column
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.meaning.spreads import EXPOSURES, speaks_of_spread
from bigjump.tables.meaning.year_rows import MEAN_LOSSES, stated_count, weights_column, year_fields

_SIMULATED = r"^(sim|trial|iter|reali[sz]ation|run\b)|\b(simulat\w*|sim|trial|iteration)\b"
_PERIODS = "period periodno periodid periodnumber"
_SAMPLES = "sampleid sidx sample sampleno samplenumber"
_LEAST_UNNAMED_YEARS = 100
"""A shorter run of whole numbers matches the request's `years` too easily by chance."""
_FEW_VALUES = 9
_NEARLY_ALL_YEARS = 0.8
_LEAST_WEIGHT = 1e-9


def likely_years(columns: Columns, given: Given) -> float | None:
    """About how many years were simulated, by the request or else by the table's weights."""
    weights = weights_column(columns)
    weight = float(weights.values.max()) if weights else 0.0
    return stated_count(given, "years") or (round(1 / weight) if _LEAST_WEIGHT < weight < 1 else None)


def _runs_up_to(column: Column, years: float | None) -> bool:
    """Whether the values are whole numbers from near 0 to near the number of years that were simulated."""
    if not (years and years > LONGEST_EXPERIENCE and column.is_whole):
        return False
    low, high = column.values.min(), column.values.max()
    return bool(0 <= low <= (1 - _NEARLY_ALL_YEARS) * years and _NEARLY_ALL_YEARS * years <= high <= years)


def _is_named_simulated(column: Column) -> bool:
    is_a_label = column.name.subject in (Subject.DATE, Subject.IDENTIFIER, Subject.UNKNOWN)
    # A claim that went to Trial, or the Run of a report, has only a few values.
    are_many = len(set(column.cells)) > _FEW_VALUES or (column.is_whole and column.values.max() > LONGEST_EXPERIENCE)
    return is_a_label and are_many and column.name.has(_SIMULATED) and column.kind != "dates"


def _is_named_year(column: Column) -> bool:
    return column.name.is_one_of(f"{_PERIODS} yearid yearno yearnumber") or (
        column.name.subject is Subject.DATE and not column.name.has(r"dat[eoau]|fecha|\bdev|built")
    )


def possible_years(columns: Columns, years: float | None) -> list[Column]:
    """The columns that could label simulated years. Oasis's `Year` only dates an event within its `Period`."""
    labels = [column for column in columns if column.could_be_labels and not column.is_empty]
    periods = [column for column in labels if column.name.is_one_of(_PERIODS) and not column.holds_dates]
    if periods and (columns.event_id or weights_column(columns)):
        return periods
    if named := [column for column in labels if _is_named_simulated(column) or _is_named_year(column)]:
        # A calendar year beside a simulation's number, and the same on every row, is the year that is modelled.
        return [column for column in named if len(set(column.cells)) > 1] or named[:1]
    samples = columns.named(_SAMPLES)
    if samples and (not columns.event_id or _runs_up_to(samples, years)):
        return [samples]
    unknown = [column for column in labels if column.name.subject in (Subject.UNKNOWN, Subject.IDENTIFIER)]
    runs = [column for column in unknown if not column.is_event_id and _runs_up_to(column, years)]
    if not years or years < _LEAST_UNNAMED_YEARS:
        return []
    return [column for column in runs if not column.is_running_count] or runs


def _note_clues(reading: Reading, columns: Columns, year: Column, years: float | None) -> None:
    header, is_calendar = in_full(year.header), year.holds_dates
    if _is_named_simulated(year):
        reading.note(STRONG, f"{header} is named as a simulation's")
    elif not is_calendar and _is_named_year(year):
        reading.note(WEAK, f"{header} is named as a year")
    if _runs_up_to(year, years):
        # A century of claims, one for each year, may be numbered so by chance.
        could_be_chance = year.is_running_count and not reading.clues and (years or 0) <= 2 * _LEAST_UNNAMED_YEARS
        reading.note(FAIR if could_be_chance else STRONG, f"{header} runs up to the number of years")
    elif year.is_whole and not is_calendar and year.values.max() > LONGEST_EXPERIENCE:
        reading.note(FAIR, f"{header} has numbers that are not calendar years")
    if (rate := named_rate(columns)) and len(set(rate.values)) > 1 and not weights_column(columns):
        reading.note(-STRONG, f"{in_full(rate.header)} gives each row a rate of its own")
    has_event_numbers = columns.event_id and columns.event_id.is_whole
    is_a_short_simulation = has_event_numbers and year.is_short_years and year.values.min() <= 1
    if is_calendar and not (reading.clues or is_a_short_simulation):
        return
    if columns.event_id:
        reading.note(STRONG, f"{in_full(columns.event_id.header)} names events")
    if weights := weights_column(columns):
        reading.note(STRONG, f"{in_full(weights.header)} weighs the years")
    if (samples := columns.named(_SAMPLES)) and samples is not year:
        reading.note(FAIR, f"{in_full(samples.header)} numbers samples")


def _choose_loss(reading: Reading, columns: Columns, labels: Sequence[Column]) -> None:
    weights = weights_column(columns)
    others = [
        column
        for column in columns
        if column not in labels
        and column is not weights
        and not (speaks_of_spread(column) or column.name.is_one_of(EXPOSURES) or column.holds_dates)
    ]
    if (mean := columns.named(MEAN_LOSSES)) and not columns.named("loss"):
        reading.use("loss", mean)
    else:
        choose_amounts(reading, "loss", "the events' losses", others)


def _one_if_they_agree(columns: Columns, labels: list[Column]) -> list[Column]:
    """Columns that group the rows in the same way are as good as one."""
    groupings = [columns.sheet.labels(column.header).codes for column in labels] if len(labels) > 1 else []
    return labels[:1] if all(np.array_equal(codes, groupings[0]) for codes in groupings) else labels


class YearTable(ModelTable):
    title = "a year loss table"
    model_kind = "year_table"
    lists = ("year", "loss", "sample")
    main_lists = ("year", "loss")

    def reading(self, columns: Columns, given: Given) -> Reading:
        reading, years = Reading(self), likely_years(columns, given)
        named = named_column(columns, given, "year")
        labels = [named] if named else possible_years(columns, years)
        if labels:
            _note_clues(reading, columns, min(labels, key=lambda column: column.holds_dates), years)
        if "year" not in given and reading.fit > 0:
            labels = _one_if_they_agree(columns, labels)
        if "year" not in given:
            if len(labels) == 1:
                reading.use("year", labels[0])
            else:
                reading.ask_for("year", "each event's simulated year", labels)
        samples = columns.named(_SAMPLES)
        if samples and samples not in labels and "sample" not in given:
            reading.use("sample", samples)
        if "loss" not in given:
            _choose_loss(reading, columns, [*labels, *filter(None, [samples])])
        if given.get("years") is None and not weights_column(columns):
            detail = (
                "A year loss table has no row for a year with no loss, so it cannot show how many years were "
                "simulated. Give that number as 'years'."
            )
            reading.doubts.append(Doubt(detail, "years"))
        return reading

    def fields(self, rows: Rows, given: Given) -> dict[str, Any]:
        return year_fields(rows, given)
