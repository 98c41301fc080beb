"""Which faulty cells may be taken as blank, and the words for those that are and those that are not."""

from collections.abc import Iterator

import numpy as np

from bigjump.core.arrays import Ints
from bigjump.core.hints import quoted
from bigjump.tables.blanks import is_missing
from bigjump.tables.grid import UNSAVED_FORMULA, Cell, Cells, TableError, in_full, shown
from bigjump.tables.parsed import Parsed

_LISTED = 8
"""How many rows or texts a message names before it counts the rest."""
_MOST_SKIPPED = 0.5
"""If more than this share of a column's cells is unreadable, it is the wrong column or in an unknown format."""
_FEW_FORMULAS = 0.1
"""Up to this share of a column's cells may be formulas with no saved value, which are then blank and named."""
_RECALCULATE = "Open the workbook in Excel or LibreOffice, recalculate it and save it"


def _and_more(count: int) -> str:
    return f" and {count - _LISTED:,} more" if count > _LISTED else ""


def rows_in_words(rows: Ints) -> str:
    """Rows count from 1 here, as in a spreadsheet."""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {', '.join(str(row + 1) for row in rows[:_LISTED])}{_and_more(len(rows))}"


def _described(cell: Cell) -> str:
    return "a formula with no saved value" if cell == UNSAVED_FORMULA else quoted(shown(cell))


def blanked_in_words(name: str, rows: Ints, cells: Cells) -> Iterator[str]:
    """A phrase for each text that was taken as blank in a column. `cells` has the cell of each row."""
    texts = list(dict.fromkeys(cells))[:_LISTED]
    is_unnamed = np.ones(len(rows), dtype=bool)
    for text in texts:
        has_text = cells == text
        is_unnamed &= ~has_text
        yield f"{rows_in_words(rows[has_text])} ({_described(text)} in column {in_full(name)}, taken as blank)"
    if is_unnamed.any():
        yield f"{rows_in_words(rows[is_unnamed])} (other text in column {in_full(name)}, taken as blank)"


def unreadable_cells(parsed: Parsed, cells: list[Cell], rows: Ints, wanted: str, may_skip: bool) -> TableError | None:
    """The refusal of all a column's unreadable cells, unless they may be taken as blank.

    `wanted` is what each should have been, such as "a number". `may_skip` is the caller's `skip_unreadable`.
    """
    indexes = np.flatnonzero(parsed.unreadable).tolist()
    written = len(cells) - sum(map(is_missing, cells))
    formulas = sum(cells[index] == UNSAVED_FORMULA for index in indexes)
    are_too_many = len(indexes) > _MOST_SKIPPED * written
    are_few_formulas = formulas == len(indexes) and formulas <= _FEW_FORMULAS * written
    if are_few_formulas or (may_skip and not are_too_many):
        return None

    first, *others = indexes
    if formulas == len(indexes):
        fault = f"the cell is {_described(UNSAVED_FORMULA)}."
        the_rest = f"So it is in {rows_in_words(rows[others])}"
    else:
        fault = f"{_described(cells[first])} is not {wanted}."
        listed = ", ".join(f"row {rows[index] + 1} ({_described(cells[index])})" for index in others[:_LISTED])
        the_rest = f"Nor is {listed}{_and_more(len(others))}"
    if others:
        fault += f" {the_rest}: {len(indexes):,} of the column's {written:,} cells."
    them = "them" if others else "it"
    remedy = _RECALCULATE if formulas else f"Correct {them}"
    if not are_too_many:
        advice = f"{remedy}, or set 'skip_unreadable' to take {them} as blank."
    elif formulas:
        advice = f"{remedy}."
    else:
        advice = f"Most of a column cannot be skipped. {remedy}, or name another column."
    return TableError(f"{fault} {advice}", first)
