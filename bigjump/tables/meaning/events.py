"""Reading a sheet as an event loss table: RMS's, Oasis's moment event loss table (MELT), or a plain one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.amounts import choose_amounts, may_be_money
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.event_rows import event_fields
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.reading import FAIR, STRONG, WEAK, Doubt, Given, ModelTable, Reading, named_column
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.meaning.spreads import EXPOSURES, Spreads, speaks_of_spread
from bigjump.tables.meaning.units import is_not_per_year

_SURE_RATES = (
    "eventrate annualrate annualfrequency annualfreq eventfrequency occurrencerate rateofoccurrence poissonrate "
    "annualrateofoccurrence annualoccurrencerate frequencyperyear rateperyear lambda λ"
)
_PLAIN_RATES = "rate frequency freq"
_OTHER_RATES = r"exchange|\bfx\b|currency|interest|discount|tax|inflation|premium|commission|on line|recovery"
_CATASTROPHE_MEANS = "perspvalue meanloss"
_MEANS = f"{_CATASTROPHE_MEANS} mean loss expectedloss"
"""In the order of preference."""
_SMALL_RATE = 0.2
"""Most events of a catastrophe model are much rarer than this."""
_LEAST_EXCHANGE_RATE = 0.003
"""A currency that is worth less than this is seldom quoted that way round."""
_MOST_COMPARED = 20
"""Columns of money are compared in pairs, which would take long for many more."""
_ENOUGH_ROWS = 10
"""Fewer rates show no pattern."""


def _has_small_values(column: Column) -> bool:
    values = column.values
    return bool(len(values) and values.min() >= 0 and 0 < np.median(values) < _SMALL_RATE and not column.is_flags)


def _is_like_an_exchange_rate(rate: Column, is_dated: bool) -> bool:
    """Whether the rates all lie within a factor of 2. One small rate throughout is that of equally likely events."""
    values = rate.values
    if len(values) < _ENOUGH_ROWS or values.max() > 2 * values.min():
        return False
    if values.max() == values.min():
        return bool(values[0] >= _SMALL_RATE)
    return is_dated or bool(np.median(values) > _LEAST_EXCHANGE_RATE)


def named_rate(columns: Columns) -> Column | None:
    rate = columns.named(f"{_SURE_RATES} {_PLAIN_RATES}")
    is_in_words = rate and rate.kind != "numbers" and not rate.is_empty
    # A premium's Frequency may be "monthly".
    return None if rate and is_in_words and rate.name.is_one_of("frequency freq") else rate


def _could_be_rate(column: Column, has_event_ids: bool) -> bool:
    if column.name.has(_OTHER_RATES):
        return False
    if column.name.has(r"\brate|freq|prob|weight"):
        return column.kind == "numbers" and (has_event_ids or _has_small_values(column))
    return column.name.subject is Subject.UNKNOWN and _has_small_values(column)


def possible_rates(columns: Columns) -> list[Column]:
    """The columns that could be yearly rates, under a name that does not make that sure."""
    money = [column for column in columns if may_be_money(column)]
    rates = (column for column in columns if _could_be_rate(column, columns.event_id is not None))
    return [rate for rate in rates if any(column is not rate for column in money)]


def _note_clues(reading: Reading, columns: Columns, rate: Column) -> None:
    is_dated = any(column.holds_dates for column in columns)
    if rate.name.is_one_of(f"{_SURE_RATES} {_PLAIN_RATES}"):
        points = STRONG if rate.name.is_one_of(_SURE_RATES) else FAIR
        reading.note(points, f"{in_full(rate.header)} could be how often each event occurs")
    if _is_like_an_exchange_rate(rate, is_dated):
        reading.note(-FAIR, f"{in_full(rate.header)} hardly varies, like an exchange rate")
    elif rate.name.has("freq") and rate.is_whole:
        reading.note(-FAIR, f"{in_full(rate.header)} has whole numbers, like a count")
    elif _has_small_values(rate):
        reading.note(WEAK, f"the values of {in_full(rate.header)} are small, as yearly rates are")
    if columns.event_id:
        reading.note(STRONG, f"{in_full(columns.event_id.header)} names events")
    if term := columns.named(_CATASTROPHE_MEANS) or Spreads.of(columns).any:
        reading.note(STRONG, f"{in_full(term.header)} is a term of catastrophe models")
    if any(column.holds_dates and (column.kind == "dates" or column.is_coded_dates) for column in columns):
        reading.note(-STRONG, "its rows have dates")


def _choose_rate(reading: Reading, columns: Columns, rate: Column | None, possible: Sequence[Column]) -> None:
    if not rate:
        reading.ask_for("rate", "each event's expected number in a year", possible)
    elif is_not_per_year(columns.sheet, rate):
        detail = (
            f"{in_full(rate.header)} seems to be in percent, or in some other unit than events a year. Convert it to "
            "that. If it is right as it stands, name the column in 'rate'."
        )
        reading.doubts.append(Doubt(detail, "rate", (rate.header,)))
    else:
        reading.use("rate", rate)


def _is_annual_loss(column: Column, rate: Column, others: Sequence[Column]) -> bool:
    """Whether the column is the rate times another, and so is each event's part of the average annual loss."""
    annual_losses = (rate.values_by_row * other.values_by_row for other in others if other is not column)
    return any(
        np.allclose(column.values_by_row, annual, rtol=0.01, atol=0.5) and np.any(rate.values != 1) and annual.max() > 1
        for annual in annual_losses
    )


def _choose_mean(reading: Reading, columns: Columns, rate: Column | None) -> None:
    others = [
        column
        for column in columns
        if column is not rate and not speaks_of_spread(column) and not column.name.is_one_of(EXPOSURES)
    ]
    money = [column for column in others if may_be_money(column)]
    if rate and len(money) <= _MOST_COMPARED:
        others = [column for column in others if not (column in money and _is_annual_loss(column, rate, money))]
    by_name = (column for name in _MEANS.split() for column in others if column.name.is_one_of(name))
    if mean := next(by_name, None):
        rivals = [column for column in others if column.name.spellings & mean.name.spellings]
        if len(rivals) == 1:
            reading.use("mean", mean)
            reading.passed_over = [
                column.header for column in others if column is not mean and column.name.subject is Subject.AMOUNT
            ]
            return
    choose_amounts(reading, "mean", "the events' mean losses", [column for column in others if not column.holds_dates])


def _choose_spread(reading: Reading, columns: Columns, given: Given) -> None:
    """A total deviation already holds its correlated part. Otherwise the independent and correlated parts add."""
    spreads = Spreads.of(columns)
    if "standard_deviation" in given:
        if given["standard_deviation"] is None:
            return
    elif spreads.total and not spreads.total_is_short:
        reading.use("standard_deviation", spreads.total)
    elif spreads.independent:
        reading.use("standard_deviation", spreads.independent, plus=spreads.correlated)
    else:
        if unknown := [column for column in columns if speaks_of_spread(column) and column.values.any()]:
            detail = (
                f"This seems to be an event loss table, and {in_full(*(column.header for column in unknown))} its "
                "spread. Name each of its columns: 'rate', 'mean', 'exposure', and a 'standard_deviation' in money."
            )
            reading.doubts.append(Doubt(detail, "standard_deviation"))
        return
    if "exposure" not in given and (exposure := columns.named(EXPOSURES)):
        reading.use("exposure", exposure)


class EventTable(ModelTable):
    title = "an event loss table"
    model_kind = "events"
    lists = ("rate", "mean", "standard_deviation", "exposure")
    main_lists = ("rate", "mean")

    def reading(self, columns: Columns, given: Given) -> Reading:
        reading = Reading(self)
        rate = named_column(columns, given, "rate") or named_rate(columns)
        possible = [] if rate else possible_rates(columns)
        if rate or possible:
            _note_clues(reading, columns, rate or possible[0])
        if all(field in given for field in self.main_lists):
            return reading
        if "rate" not in given:
            _choose_rate(reading, columns, rate, possible)
        if "mean" not in given:
            _choose_mean(reading, columns, rate or next(iter(possible), None))
        _choose_spread(reading, columns, given)
        return reading

    def fields(self, rows: Rows, given: Given) -> dict[str, Any]:
        fields = event_fields(rows)
        if given.get("years") is not None and "kind" not in given:
            rows.remarks.append("'years' was not used, since each rate is already for one year.")
            fields["years"] = None
        return fields
