"""From the rows of a year loss table to the model's lists, and its numbers of years and samples."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.hints import quoted
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.labels import BLANK
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.parts import check_are_parts, named, splitting_columns
from bigjump.tables.meaning.rows import Groups, Rows
from bigjump.tables.numbers import are_numbers

MEAN_LOSSES = "meanloss mean"
_WEIGHTS = "periodweight yearweight weight wt gewicht poids peso"
_OASIS_MEAN = -1
"""The SampleId of Oasis's analytical mean. Its other ids below 1 are of other statistics."""
_SIXTH_DECIMAL = 5e-7
"""Oasis writes a weight with six decimals, so it may be off by this much."""
_SINGLE_PRECISION = 2e-7
_TOO_UNLIKELY = 1e-6
_MOST_YEARS = 10**9
"""Past any limit of the model's, and so only a bound for the arithmetic here."""
_MOST_SAMPLES_SEEN = 0.6


def weights_column(columns: Columns) -> Column | None:
    """A column of each year's probability. One small rate or probability throughout is such a weight too."""
    if (weights := columns.named(_WEIGHTS)) and len(weights.values) and weights.values.max() <= 1:
        return weights
    rate = columns.named("rate eventrate frequency probability prob")
    return rate if rate and len(np.unique(rate.values)) == 1 and 0 < rate.values[0] <= 0.01 else None


def stated_count(given: Mapping[str, Any], field: str) -> int | None:
    """The request's `years` or `samples`, as a number or as its text. Anything else is left for the model to refuse."""
    with suppress(TypeError, ValueError, OverflowError):
        count = float(given[field]) if field in given else math.nan
        return int(count) if 1 <= count <= _MOST_YEARS and count % 1 == 0 else None
    return None


def _keep_samples(rows: Rows) -> None:
    """Leave out Oasis's statistics. If the table has nothing else, keep its analytical means."""
    rows.require("sample")
    if not rows.column("sample").is_whole:
        return
    ids, header = rows.numbers("sample"), in_full(rows.column("sample").header)
    if ids.max() < 1 and _OASIS_MEAN in ids:
        rows.leave_out(ids != _OASIS_MEAN, f"{header} is not {_OASIS_MEAN}")
        _warn_of_means(rows)
    else:
        rows.leave_out(ids < 1, f"{header} is not above 0")


def _count_of_samples(rows: Rows, labels: Any) -> int:
    """A sample with no loss has no row. So the count is the greatest id, provided that most ids below it appear."""
    distinct, header = len(set(labels.tolist())), in_full(rows.column("sample").header)
    if distinct == 1:
        return 1
    count = distinct if labels.dtype == object else int(labels.max())
    if distinct < _MOST_SAMPLES_SEEN * count:
        raise TableError(
            f"Column {header} runs up to {count:,}, but has only {distinct:,} different values, so it does not show "
            "how many samples each year has. Give that number as 'samples'."
        )
    rows.remarks.append(f"By {header}, each year has {count:,} samples.")
    return count


def _warn_of_means(rows: Rows) -> None:
    rows.warnings["spread_left_out"] = (
        "The table gives each event's mean loss, so the spread about that mean is left out. That understates the "
        "tail. A sample period loss table (SPLT) has it."
    )


def _weight(rows: Rows) -> tuple[str, float] | None:
    """The header of the years' weights, and the weight that they all have. Unequal weights are refused."""
    column = weights_column(rows.columns) or rows.columns.named(f"{_WEIGHTS} probability prob likelihood")
    if not column or column not in rows.unused or not len(column.values):
        return None
    weights = np.nan_to_num(rows.sheet.numbers(column.header))
    low, high = weights.min(), weights.max()
    if high <= low * (1 + _SINGLE_PRECISION):
        return in_full(column.header), float(high)
    varies_within_a_year = Groups.by(rows.label_codes("year")).differing(weights).any()
    if varies_within_a_year and not column.name.is_one_of(_WEIGHTS):  # such as each event's own probability
        return None
    raise TableError(
        f"Column {in_full(column.header)} runs from {low:g} to {high:g}. Years of unequal weight are not taken, since "
        "each year of a year loss table is as likely as any other. If these are not weights, remove the column."
    )


def _years_by_weight(header: str, weight: float, stated: int | None, samples: int) -> int:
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
        f"'years' is {stated:,}, but column {header} is {weight:g}, which is 1 in {1 / weight:,.0f}. "
        "Correct 'years', or leave it out."
    )


def _stops_far_short(labels: Any, years: int) -> bool:
    """Whether the highest year number is too far below `years` for chance.

    If k years with a loss fall at random among n, the chance that none is above m is about (m / n)^k.
    """
    if labels.dtype == object:
        return False
    distinct = np.unique(labels)
    if not 0 < distinct[-1] < years:
        return False
    return bool(len(distinct) * math.log((distinct[-1] + 1) / years) < math.log(_TOO_UNLIKELY))


def _years(rows: Rows, stated: int | None, labels: Any, samples: int) -> int:
    """The number of periods. A caller may have counted each sample of each period as a year."""
    weight = _weight(rows)
    # A weight of 0 is too small for its decimals, and weights of 1 or more say only that the years are alike.
    if weight and 1 / _MOST_YEARS <= weight[1] < 1:
        years = _years_by_weight(*weight, stated, samples)
        rows.remarks.append(f"By {weight[0]}, {years:,} years were simulated.")
        return years
    if stated is None:
        raise TableError("The weights of this year loss table do not show how many years it has. Give that as 'years'.")
    periods, left_over = divmod(stated, samples)
    if samples > 1 and not left_over and _stops_far_short(labels, stated) and labels.max() <= periods:
        rows.remarks.append(f"'years' was taken to count all {samples:,} samples of {periods:,} periods.")
        return periods
    return stated


def _doubt_years(rows: Rows, labels: Any, years: int) -> None:
    """Years that are numbered from 1 should run up to about `years`. The model itself warns if they run further."""
    if _stops_far_short(labels, years):
        rows.warnings["years_in_doubt"] = (
            f"{in_full(rows.column('year').header)} runs only up to {labels.max():,}, but the table is taken to have "
            f"{years:,} years. Every figure depends on that number. If it is wrong, correct 'years'."
        )


def _is_of_time(column: Column) -> bool:
    return column.name.subject in (Subject.DATE, Subject.DURATION) or column.name.has(r"occ(ur|\b)|seq|time")


def _occurrences(rows: Rows, losses: Floats) -> Groups | None:
    """The rows of each occurrence of an event, if some column splits them. An event may also recur within a year."""
    event_id = rows.columns[rows.source.id_column] if rows.source.id_column else rows.columns.event_id
    others = [column for column in rows.unused if column is not event_id]
    of_time = [column for column in others if _is_of_time(column)]
    categories = [column for column in others if column not in of_time and not column.name.has("exposure|locs")]
    # Grouping a million rows takes a while, and most tables have no column that could split them.
    could_split = any(rows.codes(column).max() > 1 for column in categories if column.could_be_labels)
    if not event_id or event_id not in rows.unused or not could_split:
        return None
    labels = [rows.label_codes(field) for field in ("year", "sample") if field in rows.references]
    events = Groups.by(*labels, rows.ids(event_id))
    if not events.repeated_rows:
        return None
    events = Groups.by(events.of_row, *map(rows.codes, of_time))
    if not (splitting := splitting_columns(rows, events, categories)):
        return None
    check_are_parts(rows, events, splitting)
    # If an event has two rows for one part, the second belongs to a second occurrence.
    parts = Groups.by(events.of_row, *map(rows.codes, splitting))
    in_order = np.argsort(parts.of_row, kind="stable")
    part_starts = np.searchsorted(parts.of_row[in_order], parts.of_row[in_order])
    earlier_rows_of_part = np.empty(len(losses), dtype=np.int64)
    earlier_rows_of_part[in_order] = np.arange(len(losses)) - part_starts
    occurrences = Groups.by(events.of_row, earlier_rows_of_part)
    rows.remarks.append(
        f"The {len(losses):,} rows are {len(occurrences.first_rows):,} events, since {named(splitting)} splits them. "
        f"A year's rows with the same {in_full(event_id.header)} were added."
    )
    return occurrences


def _warn_of_yearly_totals(rows: Rows, labels: Any, years: int) -> None:
    """If most years have a loss, some would have two events. So one row for each is the year's total."""
    is_one_each = len(rows.sheet.labels(rows.column("year").header).cells) - 1 == len(labels)
    if is_one_each and not rows.columns.event_id and len(labels) > years / 2:
        rows.warnings["yearly_totals"] = (
            "Each year has one row, which seems to be its total. If so, terms on each event apply to that total, and "
            "a measure of the largest claim (the OEP) is overstated."
        )


def _refuse_stray_words(rows: Rows) -> None:
    """Among numbered years, a word such as AAL marks a row of statistics, and not one more year."""
    column = rows.column("year")
    codes, cells = rows.sheet.labels(column.header)
    if column.kind == "numbers":
        are_words = ~are_numbers(cells)
        are_words[BLANK] = False
        if rows.source.skip_unreadable:
            rows.leave_out(are_words[codes], f"{in_full(column.header)} is not a number")
        elif are_words.any():
            row = int(are_words[codes].argmax())
            raise TableError(
                f"{rows.sheet.place(column.header, row)}: {quoted(cells[codes[row]])} is not a number, as the other "
                "years are. Remove the row, or set 'skip_unreadable' to leave it out."
            )


def year_fields(rows: Rows, given: Mapping[str, Any]) -> dict[str, Any]:
    has_samples = "sample" in rows.references
    if has_samples:
        _keep_samples(rows)
    rows.require("year", "loss")
    _refuse_stray_words(rows)
    if rows.column("loss").name.is_one_of(MEAN_LOSSES):
        _warn_of_means(rows)
    lists = {field: rows.values(field) for field in rows.references}
    if any(given.get(field) is not None and not stated_count(given, field) for field in ("years", "samples")):
        return lists  # the model says what is wrong with that number
    samples = stated_count(given, "samples") or (_count_of_samples(rows, lists["sample"]) if has_samples else 1)
    years = _years(rows, stated_count(given, "years"), lists["year"], samples)
    _doubt_years(rows, lists["year"], years)
    _warn_of_yearly_totals(rows, lists["year"], years)
    if np.all(lists["loss"] >= 0) and (occurrences := _occurrences(rows, lists["loss"])):
        rows.first_rows, losses = occurrences.first_rows, occurrences.sums(lists["loss"])
        lists = {field: values[occurrences.first_rows] for field, values in lists.items()} | {"loss": losses}
    if samples == 1 and (not has_samples or np.all(lists["sample"] == lists["sample"][0])):
        return lists | {"years": years, "sample": None, "samples": None}
    return lists | {"years": years, "samples": samples}
