"""How a file is to be read, and what was made of it."""

from typing import Annotated, Literal

from pydantic import Field

from bigjump.core.fields import TRUE_OR_FALSE, Part

_Text = Annotated[str, Field(max_length=1000)]
DateOrder = Literal["dmy", "mdy", "ymd"]


class Source(Part):
    """The file that a request's lists come from. Give a setting only where the file leaves a doubt."""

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
    where: Annotated[dict[_Text, _Text | float], Field(max_length=10)] | None = None
    """Keep only the rows that have these values in these columns."""
    file: _Text | None = None
    """Filled in: the file's name."""
    chosen: Annotated[str, Field(max_length=10_000)] | None = None
    """Filled in: the columns that the service chose."""
    skipped: Annotated[str, Field(max_length=10_000)] | None = None
    """Filled in: the rows that were left out, and why."""

    def cautions(self) -> dict[str, str]:
        found = {"columns_chosen": self.chosen, "rows_skipped": self.skipped}
        return {code: message for code, message in found.items() if message}
