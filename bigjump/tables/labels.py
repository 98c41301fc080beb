"""Cells that serve as labels, such as claim numbers, event ids and simulated years, and when two are the same."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Ints
from bigjump.tables.blanks import is_blank
from bigjump.tables.grid import Cell

BLANK = 0
"""In `Labels.codes`, the number that every row with a blank cell has."""

# Three zeros after a comma may be thousands, as in 7,000.
_WHOLE_NUMBER_WITH_DECIMALS = re.compile(r"(-?\d+)(?:\.0*|,00?)")


class Labels(NamedTuple):
    """A column's distinct labels, and which of them each row has."""

    codes: Ints
    """For each row, the index of its label in `cells`."""
    cells: list[Cell]
    """The labels as they are first written, in order of appearance. The one at BLANK is "", even if no row has it."""


def key_of(name: str) -> str:
    """A name without the differences that a reader would overlook: letter case, spaces and the width of letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def label_of(cell: Cell) -> str:
    """The text by which cells are compared. "7", "7.0" and the number 7 are the same, but "07" is another label."""
    if not isinstance(cell, str):
        return f"{cell:.0f}" if cell % 1 == 0 else f"{cell:.15g}"
    if cell.isascii() and cell.isalnum():  # the usual id, which needs none of the slower steps
        return cell.lower()
    key = key_of(cell)
    whole_number = _WHOLE_NUMBER_WITH_DECIMALS.fullmatch(key)
    return whole_number.group(1) if whole_number else key


def are_plain_numbers(cells: Sequence[Cell]) -> bool:
    """Whether all are numbers, or all are bare digits. No two such cells are one label, and none is blank."""
    types = set(map(type, cells))
    if types != {str}:
        return types == {float}
    text = "".join(cells)  # type: ignore[arg-type]
    return text.isascii() and text.isdigit() and all(cells)


def read_labels(cells: Sequence[Cell]) -> Labels:
    distinct = list(dict.fromkeys(cells))
    if are_plain_numbers(distinct):  # as a million ids or years mostly are
        first_written, code_of_cell = ["", *distinct], dict(zip(distinct, count(BLANK + 1)))
    else:
        first_written, code_of_cell = _merged(distinct)
    codes = np.fromiter(map(code_of_cell.__getitem__, cells), np.int64, len(cells))
    codes.flags.writeable = False
    return Labels(codes, first_written)


def _merged(distinct: Sequence[Cell]) -> tuple[list[Cell], dict[Cell, int]]:
    """The labels as they are first written, and each cell's index among them."""
    first_written: list[Cell] = [""]
    code_of_label: dict[str, int] = {}
    code_of_cell = dict.fromkeys(distinct, BLANK)
    for cell in distinct:
        if is_blank(cell):
            continue
        code = code_of_cell[cell] = code_of_label.setdefault(label_of(cell), len(first_written))
        if code == len(first_written):
            first_written.append(cell)
    return first_written, code_of_cell
