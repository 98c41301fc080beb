"""A reading of a sheet as one kind of table, and the interface of such a kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.rows import Rows

Given = Mapping[str, Any]
"""The model as far as the request gives it. Nothing in it has been validated."""

WEAK, FAIR, STRONG = 1, 2, 3
"""The points of a clue. One that speaks against a reading has them negated."""
_MOST_CANDIDATES_SHOWN = 10


class Clue(NamedTuple):
    points: int
    words: str
    """A clause that can follow "since"."""


class Doubt(NamedTuple):
    """A choice that the sheet leaves open, and how the caller can make it."""

    detail: str
    field: str | None = None
    """The model's field that would settle it."""
    candidates: tuple[str, ...] = ()
    """The columns that the field could be."""


@dataclass
class Reading:
    kind: "TableKind"
    clues: list[Clue] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each field that the model lacks and the sheet shows, its column as a request would write it."""
    doubts: list[Doubt] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    """Other columns of money, which the caller might have expected to be used."""

    @property
    def fit(self) -> int:
        return sum(clue.points for clue in self.clues)

    @property
    def reasons(self) -> str:
        """The clues in its favour, in words."""
        reasons = [clue.words for clue in self.clues if clue.points > 0]
        return " and ".join(filter(None, [", ".join(reasons[:-1]), *reasons[-1:]]))

    def note(self, points: int, words: str) -> None:
        self.clues.append(Clue(points, words))

    def use(self, field: str, column: Column, plus: Column | None = None) -> None:
        self.columns[field] = {"column": column.header} | ({"plus": plus.header} if plus else {})

    def ask_for(self, field: str, what: str, candidates: Sequence[Column], otherwise: str = "") -> None:
        """Add the doubt of which column a field is. `otherwise` continues the advice with another way to settle it."""
        headers = tuple(column.header for column in candidates[:_MOST_CANDIDATES_SHOWN])
        if len(headers) > 1:
            cause = f"Any of {in_full(*headers)} could be {what}."
        elif headers:
            cause = f"It is not clear that {in_full(*headers)} holds {what}."
        else:
            cause = f"No column seems to hold {what}."
        self.doubts.append(Doubt(f"{cause} Name the column in '{field}'{otherwise}.", field, headers))


class TableKind:
    """One thing that a sheet may be."""

    title: str
    """With its article, as in "an event loss table"."""


class ModelTable(TableKind, ABC):
    """A kind of table that becomes a model."""

    model_kind: ClassVar[str]
    lists: ClassVar[tuple[str, ...]]
    """The model's fields that are columns."""
    main_lists: ClassVar[tuple[str, ...]]
    """A caller who names the columns of all of these has looked at the sheet, and is taken at their word."""

    @abstractmethod
    def reading(self, columns: Columns, given: Given) -> Reading:
        """How a sheet would be read as this kind. Any sheet has such a reading, though its fit may be 0 or less."""

    @abstractmethod
    def fields(self, rows: Rows, given: Given) -> dict[str, Any]:
        """The model's lists, and any other field that the rows give. A field of None is to be left out."""


def named_column(columns: Columns, given: Given, field: str) -> Column | None:
    """The column that the request names for a field, if it names one that the sheet has."""
    reference = given.get(field)
    name = reference.get("column") if isinstance(reference, dict) else None
    return columns[name] if isinstance(name, str) and columns.sheet.has(name) else None
