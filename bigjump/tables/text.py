"""CSV and its kin: finding the separator, and splitting the text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bigjump.core.hints import quoted
from bigjump.tables.dates import is_date
from bigjump.tables.decoding import decoded
from bigjump.tables.grid import MAX_CELLS, MAX_ROWS, TOO_MANY_CELLS, Grid, TableError, by_column
from bigjump.tables.numbers import is_number
from bigjump.tables.source import Source

NO_SEPARATOR = "\x1f"
"""The separator of a file that has one column: a character that no cell holds."""

_SEPARATORS = "\t;|,"
"""In order of preference. A comma is last because it is so often found inside a cell."""
_NEARLY_AS_GOOD = 0.6
"""A preferred separator wins if it splits this share of the lines that the best one does."""
_SAMPLE_LINES, _SAMPLE_LENGTH = 300, 1_000_000

_LINE = re.compile(r".*\n|.+")
_SPACE_BEFORE_A_TIME = re.compile(r"(?<=\d) (?=\d\d:\d\d)")
_RULE = re.compile(r"(?m)^(?=.*---)[-=+ |,;\t]+$")
"""A line of dashes, which SQL clients and Markdown draw under the header."""
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\n])"?(?=\n)', re.IGNORECASE)
"""The first line by which a file tells Excel its separator."""


def _lines(text: str, separator: str) -> Iterator[str]:
    """The text's lines. Where spaces separate the cells, a date is joined to its time so that they stay one cell."""
    lines = map(re.Match.group, _LINE.finditer(text))
    if separator != " ":
        return lines
    return (_SPACE_BEFORE_A_TIME.sub("T", line.strip(" \n")) + "\n" for line in lines)


def _share_split_evenly(sample: str, separator: str) -> float:
    """The share of the lines that a separator splits into the usual number of cells, one of them a number or a date."""
    try:
        rows = [row for row in csv.reader(_lines(sample, separator), delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:
        return 0.0
    widths = Counter(len(row) for row in rows if any(is_number(cell.strip()) or is_date(cell.strip()) for cell in row))
    if not widths:
        return 0.0
    [(usual_width, count)] = widths.most_common(1)
    return count / len(rows) if usual_width > 1 else 0.0


def _is_one_column(lines: list[str]) -> bool:
    """Lines such as 1,5 or 1 500 are one column of numbers, unless a header says that they are two."""
    are_numbers = [is_number(line) for line in lines]
    if not lines or sum(are_numbers) < len(lines) / 2:
        return False
    first = are_numbers.index(True)
    if first == 0:
        if all(re.fullmatch(r"[0-9]{1,4},[0-9]+", line) for line in lines):
            raise TableError(f"Row 1: {quoted(lines[0])} could be one number or two. Add a header, or set 'separator'.")
        return True
    header = lines[first - 1]
    if "," in header and "," in lines[first]:
        return False
    start_with_years = all(re.fullmatch(r"[0-9]{4} .*", line) for line in lines[first:])
    return not (" " in header and start_with_years)


def _separator(text: str) -> str:
    sample = "".join(islice(_lines(text[:_SAMPLE_LENGTH], ","), _SAMPLE_LINES))
    if _is_one_column([line.strip() for line in sample.split("\n") if line.strip()]):
        return NO_SEPARATOR
    shares = {separator: _share_split_evenly(sample, separator) for separator in _SEPARATORS}
    best = max(shares.values())
    if best > 0:
        return next(separator for separator, share in shares.items() if share >= _NEARLY_AS_GOOD * best)
    return " " if _share_split_evenly(sample, " ") >= 0.5 else NO_SEPARATOR


def _rows_with_sloppy_quotes(text: str, separator: str) -> Iterator[list[str]]:
    """A stray quote would take the lines after it into one cell, so sloppy quoting is borne only within a line."""
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    count = 0
    try:
        for count, row in enumerate(reader, 1):
            if reader.line_num != count:
                raise TableError(f"Row {count:,} opens a quote that it does not close. Remove or double that quote.")
            yield row
    except csv.Error:
        raise TableError(f"Row {count + 1:,} has a very long cell, or opens a quote that it does not close.") from None


def read_text(raw: bytes, source: Source) -> Grid:
    text = decoded(raw, source.encoding)
    if text.count("\n") > MAX_ROWS:
        raise TableError(TOO_MANY_CELLS)
    # Lines that are no rows are emptied and not removed, so that the rows keep their numbers.
    if "---" in text[:10_000]:
        text = _RULE.sub("", text)
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        text = text[declared.end() :]
    separator = source.separator or (declared.group(1) if declared else _separator(text))
    if separator != " " and text.count(separator) > MAX_CELLS:
        raise TableError(TOO_MANY_CELLS)
    try:
        rows = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True, strict=True)
        cells = by_column(rows, strip=True)
    except csv.Error:
        cells = by_column(_rows_with_sloppy_quotes(text, separator), strip=True)
    # With commas, an extra cell is more often a number's thousands, unless the first cells are quoted as R does it.
    has_row_names = separator != "," or bool(re.match(r'".*\n"', text))
    return Grid(None, cells, separator, has_row_names)
