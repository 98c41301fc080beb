"""How a file is to be read, and what was made of it."""

from typing import Annotated, Literal

from pydantic import Field

from bigjump.core.fields import TRUE_OR_FALSE, Part

MAX_NOTE = 10_000
"""The most characters in one of the notes on a file."""
MAX_ORIGINS = 5000

_Text = Annotated[str, Field(max_length=1000)]
_Note = Annotated[str, Field(max_length=MAX_NOTE)]
_Where = Annotated[dict[_Text, _Text | float], Field(max_length=10)]
DateOrder = Literal["dmy", "mdy", "ymd"]


class ColumnReference(Part):
    """Stands in a request for a list that is a column of a file."""

    column: _Text
    """The column's name, in any letter case."""
    plus: _Text | None = None
    """A second column, which is added to it."""
    file: _Text | None = None
    """The name of its file, if several are sent."""
    sheet: _Text | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    where: _Where | None = None
    """Keep only the rows that have these values, for this column's model alone."""


class Origin(Part):
    """The place that some of a model's lists were read from."""

    line: _Text | None = None
    """The name of the portfolio's line that they belong to."""
    file: _Text | None = None
    sheet: _Text | None = None
    columns: Annotated[dict[_Text, Annotated[tuple[_Text, ...], Field(max_length=2)]], Field(max_length=10)]
    """For each field, its column, or the two that were added."""
    where: Annotated[dict[_Text, _Text | float], Field(max_length=20)] | None = None
    """The values by which the request picked its rows."""


class Source(Part):
    """The files that a request's lists come from. Give a setting only where a file leaves a doubt."""

    sheet: _Text | None = None
    """The workbook's sheet."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: DateOrder | None = None
    """That of a date's day, month and year."""
    fill_down: Annotated[bool, TRUE_OR_FALSE] | None = None
    """A blank date is that of the row above, as under a merged cell."""
    skip_unreadable: Annotated[bool, TRUE_OR_FALSE] | None = None
    """A cell that is no number, or no date, counts as blank. `rows_skipped` names it."""
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The character between the cells of a text file."""
    encoding: _Text | None = None
    """That of a text file, such as cp1250."""
    where: _Where | None = None
    """Keep only the rows that have these values in these columns."""
    repeats: Literal["sum", "last"] | None = None
    """For rows that share a claim number: `sum` if they are payments, or `last` if they are snapshots."""
    add_over: _Text | None = None
    """A column whose values are parts of one loss, such as regions, so that their rows may be used together."""
    id_column: _Text | None = None
    """The column of claim numbers or event ids, if its name does not show it."""
    file: _Text | None = None
    """Filled in: the file's name, if there is just one."""
    origins: Annotated[tuple[Origin, ...], Field(max_length=MAX_ORIGINS)] | None = None
    """Filled in: the file, the sheet and the columns of each of the model's lists."""
    chosen: _Note | None = None
    """Filled in: the columns that the service chose, and the rows that it joined."""
    skipped: _Note | None = None
    """Filled in: the rows that were left out, and why."""
    warnings: Annotated[dict[_Text, _Note], Field(max_length=20)] | None = None
    """Filled in: by its code, each doubt about the reading that could make the answer wrong."""

    def cautions(self) -> dict[str, str]:
        found = {"columns_chosen": self.chosen, "rows_skipped": self.skipped} | (self.warnings or {})
        return {code: message for code, message in found.items() if message}
