"""From the rows of a year loss table to the model's lists, and its numbers of years and samples."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.meaning.alternatives import by_what, refuse_unless_parts, splitting_columns
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.rows import Groups, Rows

MEAN_LOSSES = "meanloss mean"
_WEIGHTS = "periodweight yearweight weight"
_OASIS_MEAN = -1
"""The SampleId of Oasis's analytical mean. Its other ids below 1 are of other statistics."""
_SIXTH_DECIMAL = 5e-7
"""Oasis writes a weight with six decimals, so it may be off by this much."""
_SINGLE_PRECISION = 2e-7
_TOO_UNLIKELY = 1e-6


def weights_column(columns: Columns) -> Column | None:
    """A column of each year's probability. One small rate or probability throughout is such a weight too."""
    if (weights := columns.named(_WEIGHTS)) and len(weights.values) and weights.values.max() <= 1:
        return weights
    rate = columns.named("rate eventrate frequency probability prob")
    return rate if rate and len(np.unique(rate.values)) == 1 and 0 < rate.values[0] <= 0.01 else None


def stated_years(given: Mapping[str, Any]) -> float | None:
    """The request's `years`, if that is a number above 0. Anything else is left for the model to refuse."""
    with suppress(TypeError, ValueError, OverflowError):
        years = float(given.get("years"))  # type: ignore[arg-type]
        return years if 0 < years < math.inf else None
    return None


def _keep_samples(rows: Rows) -> int | None:
    """Leave out Oasis's statistics, and count the samples. The last sample is taken to have some loss."""
    column = rows.column("sample")
    rows.require("sample")
    if not column.is_whole:
        return len(rows.sheet.labels(column.header).cells) - 1
    ids, header = rows.numbers("sample"), in_full(column.header)
    if ids.max() < 1 and _OASIS_MEAN in ids:
        rows.leave_out(ids != _OASIS_MEAN, f"{header} is not {_OASIS_MEAN}")
        _warn_of_means(rows)
        return 1
    rows.leave_out(ids < 1, f"{header} is not above 0")
    distinct = np.unique(ids[ids >= 1])
    # A sample with no loss at all has no row. But a few ids that are far apart are a selection.
    return int(distinct[-1]) if len(distinct) > max(distinct[-1] / 2, 1) else len(distinct)


def _warn_of_means(rows: Rows) -> None:
    rows.warnings["spread_left_out"] = (
        "The table gives each event's mean loss, so the spread about that mean is left out. That understates the "
        "tail. A sample period loss table (SPLT) has it."
    )


def _weight(rows: Rows) -> tuple[str, float] | None:
    """The header of the years' weights, and the weight that they all have."""
    if not (column := weights_column(rows.columns)):
        return None
    weights = rows.sheet.numbers(column.header)
    low, high = np.nanmin(weights), np.nanmax(weights)
    if high > low * (1 + _SINGLE_PRECISION):
        raise TableError(
            f"Column {in_full(column.header)} runs from {low:g} to {high:g}. Years of unequal weight are not taken, "
            "since each year of a year loss table is as likely as any other. Send a table with equal weights."
        )
    return in_full(column.header), float(high)


def _years_by_weight(header: str, weight: float, stated: float | None, samples: int) -> int:
    if stated is None:
        if abs(round(1 / weight) * weight - 1) > _SINGLE_PRECISION:
            raise TableError(
                f"Column {header} is {weight:g}, which has too few digits to show how many years were simulated: "
                f"about {1 / weight:,.0f}. Give that number as 'years'."
            )
        return round(1 / weight)
    for years in (stated, stated / samples):
        if years % 1 == 0 and abs(1 / years - weight) <= max(_SIXTH_DECIMAL, weight / 1000):
            return int(years)
    raise TableError(
        f"'years' is {stated:,.15g}, but column {header} is {weight:g}, which is 1 in {1 / weight:,.0f}. "
        "Correct 'years', or leave it out."
    )


def _is_too_short_a_run(labels: Ints, years: float) -> bool:
    """Whether years with a loss, if spread at random over 1 to `years`, could not all have had such low numbers."""
    distinct = np.unique(labels)
    if distinct[0] < 0 or not 0 < distinct[-1] < years:
        return False
    return bool(len(distinct) * math.log((distinct[-1] + 1) / years) < math.log(_TOO_UNLIKELY))


def _years(rows: Rows, given: Mapping[str, Any], labels: Any, samples: int) -> Any:
    """The number of periods. A caller may have counted each sample of each period as a year."""
    stated, weight = stated_years(given), _weight(rows)
    if stated is None and given.get("years") is not None:
        return given["years"]
    # A weight of 0 is too small for its decimals, and weights of 1 say only that the years are alike.
    if weight and 0 < weight[1] < 1:
        years = _years_by_weight(*weight, stated, samples)
        rows.remarks.append(f"By {weight[0]}, {years:,} years were simulated.")
        return years
    if stated is None:
        raise TableError("The weights of this year loss table do not show how many years it has. Give that as 'years'.")
    counts_samples = samples > 1 and stated % samples == 0 and labels.dtype != object
    if counts_samples and labels.max() <= stated / samples and _is_too_short_a_run(labels, stated):
        rows.remarks.append(f"'years' was taken to count all {samples:,} samples of {stated / samples:,.0f} periods.")
        return int(stated / samples)
    return given["years"]


def _doubt_years(rows: Rows, labels: Any, years: Any) -> None:
    """Years that are numbered from 1 should run up to about `years`. The model itself warns if they run further."""
    if labels.dtype == object or not isinstance(years, int | float):
        return
    if _is_too_short_a_run(labels, years):
        rows.warnings["years_in_doubt"] = (
            f"{in_full(rows.column('year').header)} runs only up to {labels.max():,}, but the table is taken to have "
            f"{years:,.15g} years. Every figure depends on that number. If it is wrong, correct 'years'."
        )


def _occurrences(rows: Rows, losses: Floats) -> Groups | None:
    """The rows of each occurrence of an event, if some column splits them. An event may also recur within a year."""
    event_id = rows.columns[rows.source.id_column] if rows.source.id_column else rows.columns.event_id
    if not event_id or event_id not in rows.unused:
        return None
    labels = [rows.codes(rows.column(field)) for field in ("year", "sample") if field in rows.references]
    events = Groups.by(*labels, rows.ids(event_id))
    if not events.repeated_rows:
        return None
    others = [column for column in rows.unused if column is not event_id]
    of_time = [
        column
        for column in others
        if column.name.subject in (Subject.DATE, Subject.DURATION) or column.name.has("occ|seq|time")
    ]
    events = Groups.by(events.of_row, *map(rows.codes, of_time))
    categories = [column for column in others if column not in of_time and not column.name.has("exposure|locs")]
    if not (splitting := splitting_columns(rows, events, categories)):
        return None
    refuse_unless_parts(rows, events, splitting)
    # If an event has two rows for one part, the second belongs to a second occurrence.
    parts = Groups.by(events.of_row, *map(rows.codes, splitting))
    in_order = np.argsort(parts.of_row, kind="stable")
    turns = np.empty(len(losses), dtype=np.int64)
    turns[in_order] = np.arange(len(losses)) - np.searchsorted(parts.of_row[in_order], parts.of_row[in_order])
    occurrences = Groups.by(events.of_row, turns)
    rows.remarks.append(
        f"The {len(losses):,} rows are {len(occurrences.first_rows):,} events, since {by_what(splitting)} splits them. "
        f"A year's rows with the same {in_full(event_id.header)} were added."
    )
    return occurrences


def _warn_of_yearly_totals(rows: Rows, labels: Any, years: Any) -> None:
    """If most years have a loss, some would have two events. So one row for each is the year's total."""
    is_one_each = len(rows.sheet.labels(rows.column("year").header).cells) - 1 == len(labels)
    if is_one_each and not rows.columns.event_id and isinstance(years, int | float) and len(labels) > years / 2:
        rows.warnings["yearly_totals"] = (
            "Each year has one row, which seems to be its total. If so, terms on each event apply to that total, and "
            "a measure of the largest claim (the OEP) is overstated."
        )


def year_fields(rows: Rows, given: Mapping[str, Any]) -> dict[str, Any]:
    samples = _keep_samples(rows) if "sample" in rows.references else None
    rows.require("year", "loss")
    if rows.column("loss").name.is_one_of(MEAN_LOSSES):
        _warn_of_means(rows)
    lists = {"year": rows.labels("year"), "loss": rows.numbers("loss")}
    samples = given.get("samples") or samples
    fields: dict[str, Any] = {"sample": None, "samples": samples}
    if samples not in (None, 1) and "sample" in rows.references:
        lists["sample"] = rows.labels("sample")
    fields["years"] = _years(rows, given, lists["year"], samples if isinstance(samples, int) else 1)
    _doubt_years(rows, lists["year"], fields["years"])
    _warn_of_yearly_totals(rows, lists["year"], fields["years"])
    if np.all(lists["loss"] >= 0) and (occurrences := _occurrences(rows, lists["loss"])):
        rows.first_rows, losses = occurrences.first_rows, occurrences.sums(lists["loss"])
        lists = {field: values[occurrences.first_rows] for field, values in lists.items()} | {"loss": losses}
    return fields | lists
