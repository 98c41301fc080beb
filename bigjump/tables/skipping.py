"""The rows that are not data: titles, units, the header again, notes, totals and a summary."""

import re

import numpy as np

from bigjump.core.arrays import Flags, Ints
from bigjump.tables.blanks import is_missing
from bigjump.tables.body import Body, matching
from bigjump.tables.grid import TableError, shown
from bigjump.tables.layout import is_value
from bigjump.tables.numbers import are_numbers
from bigjump.tables.parsed import among
from bigjump.tables.totals import find_totals
from bigjump.tables.units import gives_units, has_only_dashes

UNITS, HEADER_AGAIN = "units", "the header again"
"""The reasons that are given for a row of units, and for a row that repeats the header."""

_SUMMARY_HEADING = re.compile(r"summary|recap|zusammenfassung|totals? (by|per)\b", re.IGNORECASE)
_MOST_HEADERS_COMPARED = 1000
_FIRST_ROWS, _LAST_ROWS = 2, 5
"""Units are looked for in the first rows. A note that fills a whole row is looked for in the first and the last."""


def _repeats_of_the_header(body: Body) -> Flags:
    found = np.zeros(len(body), dtype=bool)
    if body.layout.header is not None:
        found[:] = True
        for column, name in enumerate(body.layout.cells[:, body.layout.header]):
            found[found] = body.cells(column, found) == name
    return found


def _refuse_a_reordered_header(body: Body, is_header: Flags) -> None:
    """Below such a row the columns mean something else, so it cannot just be left out."""
    if body.layout.header is None:
        return
    names = sorted(map(shown, body.layout.cells[:, body.layout.header]))
    starts_with_a_name = among(body.first_cells.tolist(), set(names)) & ~is_header
    for row in body.rows[starts_with_a_name][:_MOST_HEADERS_COMPARED]:
        if sorted(map(shown, body.layout.cells[:, row])) == names:
            raise TableError(f"Row {row + 1:,} has the header's names in another order. Put all the rows in one order.")


def _rows_of_units(body: Body) -> Flags:
    found = np.zeros(len(body), dtype=bool)
    if body.layout.header is not None:
        for index, row in enumerate(body.rows[:_FIRST_ROWS]):
            cells = body.layout.cells[body.layout.of_values, row]
            found[index] = gives_units(cells) or has_only_dashes(body.layout.cells[:, row])
            if not found[index] and any(map(is_value, cells)):
                break
    return found


def _notes(body: Body) -> Flags:
    """Comments, and rows of words alone that lack cells or lie at an end. Any other row is data, right or wrong."""
    candidates = body.is_sparse.copy()
    candidates[:_FIRST_ROWS] = candidates[-_LAST_ROWS:] = True
    is_comment = candidates.copy()
    is_comment[candidates] = [str(cell).startswith("# ") for cell in body.first_cells[candidates]]
    # Most of the candidates have a number, which is quick to see in a whole column at once.
    for column in np.flatnonzero(body.layout.of_values)[::-1].tolist():
        candidates[candidates] = ~are_numbers(body.cells(column, candidates).tolist())
    for index in np.flatnonzero(candidates):
        cells = [cell for cell in body.layout.cells[:, body.rows[index]] if cell != ""]
        is_words = not any(is_value(cell) or is_missing(cell) for cell in cells)
        has_digits = any(re.search(r"\d", str(cell)) for cell in cells)
        candidates[index] = is_words and (body.is_sparse[index] or not has_digits)
    return is_comment | candidates


def _summary(body: Body, is_note: Flags) -> Flags:
    """All the rows from a heading such as "Summary" on, if it lies in the second half of the table."""
    is_heading = np.zeros(len(body), dtype=bool)
    is_heading[is_note] = matching(body.first_cells[is_note], _SUMMARY_HEADING)
    is_heading[: len(body) // 2] = False
    return np.logical_or.accumulate(is_heading)


def skipped_rows(body: Body) -> dict[str, Ints]:
    """The rows that are not data, by the reason. No row has two."""
    layout = body.layout
    is_note = _notes(body)
    is_summary = _summary(body, is_note)
    is_header = _repeats_of_the_header(body) & ~is_summary
    _refuse_a_reordered_header(body, is_header | is_summary)
    is_units = _rows_of_units(body) & ~(is_header | is_summary)
    is_settled = is_summary | is_header | is_units
    is_total = find_totals(body, is_settled | is_note) & ~is_settled
    return {
        "above the header": layout.rows[layout.rows < (layout.header or 0)],
        UNITS: body.rows[is_units],
        HEADER_AGAIN: body.rows[is_header],
        "a total": body.rows[is_total],
        "no number or date": body.rows[is_note & ~(is_total | is_settled)],
        "a summary": body.rows[is_summary],
    }
