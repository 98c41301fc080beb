"""From the rows of an event loss table to the model's lists. An event may be split over several rows."""

from typing import Any, NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.labels import label_of
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.parts import check_are_parts, named, splitting_columns
from bigjump.tables.meaning.rows import Groups, Rows
from bigjump.tables.meaning.spreads import Spreads, is_independent_part, speaks_of_spread

_SINGLE_PRECISION, _HALF_A_CENT = 1e-6, 0.005
"""Models write their losses in single precision, and to two decimals. So a mean may pass its maximum by these."""
_RATE_DIGITS = 1e6
"""Two rates are the same if they agree to about one part in this many."""


class _Spread(NamedTuple):
    """For each row, its standard deviation in two parts, and its greatest loss."""

    independent: Floats
    correlated: Floats
    exposures: Floats
    is_split_known: bool
    """If not, the whole deviation is in `correlated`."""


def _check_rates(rows: Rows) -> None:
    header, rates = rows.column("rate").header, rows.numbers("rate")
    if len(rates) > 1 and not np.any(np.abs(rates) > 0):
        raise TableError(
            f"Column {in_full(header)} has no rate in any row: each is blank, nan or 0. Oasis writes that for a model "
            "with no event rates. Send its period loss table (SPLT or MPLT) instead, or fill in the rates."
        )


def _independent_part(rows: Rows, deviations: Floats) -> Floats | None:
    """The part of each deviation that is independent between an event's rows, or None if the sheet does not say."""
    reference, spreads = rows.references["standard_deviation"], Spreads.of(rows.columns)
    added = [rows.columns[name] for name in (reference.column, reference.plus) if name]
    if independent := next(filter(is_independent_part, added), None):
        return np.nan_to_num(rows.sheet.numbers(independent.header, reference.decimal))
    # ORD fills the parts with zeros where a model does not give them.
    if any(part and part.values.any() for part in (spreads.independent, spreads.correlated)):
        part = spreads.correlated or spreads.independent
        assert part
        values = np.minimum(np.nan_to_num(rows.sheet.numbers(part.header, reference.decimal)), deviations)
        return deviations - values if spreads.correlated else values
    return None


def _exposures(rows: Rows, means: Floats, deviations: Floats) -> Floats:
    """A row with no spread loses its mean, whatever its exposure says. Oasis leaves that at 0 or blank."""
    if "exposure" not in rows.references:
        raise TableError(
            "A standard deviation needs each event's greatest loss, and no column seems to hold it. Name it in "
            f"'exposure', or name only 'rate' and 'mean'. The columns are {rows.sheet.listed()}."
        )
    exposures = rows.numbers("exposure")
    is_rounding = (means > exposures) & (means <= exposures * (1 + _SINGLE_PRECISION) + _HALF_A_CENT)
    return np.where(is_rounding | (deviations == 0), np.fmax(exposures, means), exposures)


def _check_is_whole_deviation(rows: Rows) -> None:
    column, spreads = rows.column("standard_deviation"), Spreads.of(rows.columns)
    if column.name.has(r"\bcv\b|coef|variance"):
        rows.warnings["units_differ"] = (
            f"{in_full(column.header)} was used as it stands, as a standard deviation in money. Convert it if it is a "
            "coefficient of variation or a variance."
        )
    parts = (spreads.independent, spreads.correlated)
    if column in parts and not rows.references["standard_deviation"].plus:
        other = parts[1 - parts.index(column)]
        if other is None or other.values.any():
            advice = f"Add {in_full(other.header)} as its 'plus'." if other else "The table lacks the other part."
            rows.warnings["spread_left_out"] = (
                f"{in_full(column.header)} is only a part of the standard deviation, so the tail is too low. {advice}"
            )


def _spread(rows: Rows, means: Floats) -> _Spread | None:
    """None if no row has a spread."""
    if "standard_deviation" not in rows.references:
        if spread := next((each for each in rows.unused if speaks_of_spread(each) and each.values.any()), None):
            rows.warnings["spread_left_out"] = (
                f"Each event's loss was taken to be its mean, although the table has {in_full(spread.header)}. That "
                "understates the tail. To use the spread, name 'standard_deviation' and 'exposure'."
            )
        return None
    deviations = np.nan_to_num(rows.numbers("standard_deviation"))
    if not deviations.any():
        rows.remarks.append("No event has a spread, so each loss is its mean.")
        return None
    _check_is_whole_deviation(rows)
    exposures, independent = _exposures(rows, means, deviations), _independent_part(rows, deviations)
    if independent is None:
        return _Spread(np.zeros(len(means)), deviations, exposures, is_split_known=False)
    return _Spread(independent, deviations - independent, exposures, is_split_known=True)


def _event_id(rows: Rows, rates: Floats) -> Column | None:
    """Failing a name, a column whose repeated values each keep to a rate of their own."""
    if rows.source.id_column:
        return rows.columns[rows.source.id_column]
    if by_name := rows.columns.event_id or rows.columns.named("id"):
        return by_name
    for column in rows.unused:
        is_unknown = column.name.subject in (Subject.UNKNOWN, Subject.IDENTIFIER) or column.name.has("name|descr")
        if column.could_be_labels and is_unknown and Groups.by(rows.ids(column)).identify(rates):
            return column
    return None


def _record_events(rows: Rows, event_id: Column, rates: Floats) -> None:
    codes, cells = rows.sheet.labels(event_id.header)
    distinct, first_rows = np.unique(codes, return_index=True)
    rows.events = {
        (label_of(cells[code]), rate) for code, rate in zip(distinct.tolist(), rates[first_rows].tolist(), strict=True)
    }


def _events(rows: Rows, rates: Floats, means: Floats) -> Groups | None:
    """The rows of each event, which share an id and a rate. None if each event has one row."""
    rounded_rates = np.round(np.log(np.maximum(rates, 1e-300)) * _RATE_DIGITS)
    event_id = _event_id(rows, rounded_rates)
    if event_id:
        _record_events(rows, event_id, rates)
    by_id = event_id and Groups.by(rows.ids(event_id))
    if not (event_id and by_id and by_id.repeated_rows):
        return None
    others = [column for column in rows.unused if column is not event_id]
    events, header = Groups.by(by_id.of_row, rounded_rates), in_full(event_id.header)
    splitting = splitting_columns(rows, by_id, others)
    check_are_parts(rows, by_id, splitting)
    if apart := len(events.first_rows) - len(by_id.first_rows):
        rows.warnings["repeated_events"] = (
            f"In {apart:,} cases, rows with the same {header} have different rates, so they were taken as different "
            "events. If they are one event, give them one rate."
        )
    if not events.repeated_rows:
        return None
    if not splitting and not events.differing(means).any():
        rows.warnings["repeated_events"] = (
            f"{events.repeated_rows:,} rows repeat the {header}, the rate and the loss of an earlier row, and were "
            "added to it. If they are duplicates, remove them."
        )
    split = f", since {named(splitting)} splits them" if splitting else ""
    rows.remarks.append(
        f"The {len(rates):,} rows are {len(events.first_rows):,} events{split}. "
        f"Rows with the same {header} and rate were added."
    )
    return events


def event_fields(rows: Rows) -> dict[str, Any]:
    """An event's means, exposures and correlated deviations add, and its independent deviations add in quadrature."""
    _check_rates(rows)
    rows.require("rate", "mean")
    if "standard_deviation" in rows.references and np.any(rows.numbers("standard_deviation") > 0):
        rows.require("standard_deviation")
    rates, means = rows.numbers("rate"), rows.numbers("mean")
    spread, events = _spread(rows, means), _events(rows, rates, means)
    fields: dict[str, Any] = {"rate": rates, "mean": means, "standard_deviation": None, "exposure": None}
    if spread:
        fields |= {"standard_deviation": rows.numbers("standard_deviation"), "exposure": spread.exposures}
    # A faulty row must reach the model's checks as it stands, and not be hidden in a sum.
    is_sound = all(np.all(values >= 0) for values in fields.values() if values is not None)
    if not events or not is_sound:
        return fields
    rows.first_rows = events.first_rows
    fields |= {"rate": rates[events.first_rows], "mean": events.sums(means)}
    if spread:
        deviations = np.sqrt(events.sums(spread.independent**2)) + events.sums(spread.correlated)
        fields |= {"standard_deviation": deviations, "exposure": events.sums(spread.exposures)}
        if not spread.is_split_known:
            rows.remarks.append(
                "The table does not say how much of a deviation is independent, so an event's deviations were added "
                "in full. That is the most that they can be."
            )
    return fields
