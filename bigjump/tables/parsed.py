"""What is made of a column's cells when they are read as numbers, as dates or as flags."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Flags
from bigjump.tables.grid import Cell, TableError


class Parsed(NamedTuple):
    """Each array has an entry for each cell."""

    values: NDArray[Any]
    """The value is that of a blank wherever a cell is missing, a placeholder or unreadable."""
    placeholders: Flags
    unreadable: Flags
    """The cells that have no value on any reading, such as "see file". These may be skipped."""
    doubts: tuple[TableError, ...] = ()
    """Questions about the whole column, such as its decimal mark. With any, the values are not to be used."""

    def of_rows(self, kept: Flags) -> "Parsed":
        """The part for some of the cells, of a column that leaves no doubt."""
        return Parsed(self.values[kept], self.placeholders[kept], self.unreadable[kept])


def among(cells: Sequence[Cell], wanted: Collection[Cell]) -> Flags:
    """Which cells are in a set."""
    if not wanted:
        return np.zeros(len(cells), dtype=bool)
    return np.fromiter(map(wanted.__contains__, cells), bool, len(cells))
