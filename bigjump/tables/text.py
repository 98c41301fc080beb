"""CSV and its kin: the encoding, the separator, and the cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bigjump.core.hints import quoted
from bigjump.tables.dates import is_date
from bigjump.tables.grid import MAX_CELLS, MAX_ROWS, TOO_MANY_CELLS, Grid, TableError, by_column
from bigjump.tables.numbers import is_number
from bigjump.tables.source import Source

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16"}
_MARKS |= {codecs.BOM_UTF16_BE: "utf-16"}
_LEGACY = [f"cp{page}" for page in (850, 874, 932, 949, *range(1250, 1258))] + [
    "mac-roman",
    "gb18030",
    "big5",
    "koi8-r",
]
_NONSENSE = re.compile("\ufffd|[\xc0-\xff]{4}|[a-z][ŠŒŽŸ]|[A-Za-z][ƒ†‡‰¡¢¤¦¨¬¯³¹¼½¾¿„\u201a\u02c6][a-z]")
_BEFORE_A_TIME = re.compile(r"(?<=\d) (?=\d\d:\d\d)")
_SEPARATORS, _SAMPLE_LINES = "\t;|,", 300
NOT_A_TABLE = "The file is not a table that can be read. Save it as CSV, XLSX, XLS or ODS, with no password."


def _legacy_encoding(raw: bytes) -> str:
    """A table has few words to go by, so Windows-1252 is taken unless it gives nonsense or another is clear."""
    import chardet

    words = (
        b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]*", raw[:200_000]))) or b"\xe9"
    )
    found = chardet.detect(words, include_encodings=_LEGACY)
    is_nonsense = _NONSENSE.search(words.decode("cp1252", "replace"))
    return found["encoding"] if found["encoding"] and (is_nonsense or found["confidence"] > 0.6) else "cp1252"


def _encoding(raw: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None):
        return marked
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if raw[start:2000:2].count(0) > len(raw[:2000]) / 4:
            return name
    try:
        raw.decode()
    except UnicodeDecodeError:
        return _legacy_encoding(raw)
    return "utf-8"


def _decoded(raw: bytes, encoding: str | None) -> str:
    try:
        if encoding and codecs.lookup(encoding).name in ("punycode", "idna", "unicode-escape", "raw-unicode-escape"):
            raise LookupError
        text = (
            raw.decode(encoding or _encoding(raw), "strict" if encoding else "replace")
            .lstrip("\ufeff")
            .rstrip("\x1a\0")
        )
    except (LookupError, ValueError):
        raise TableError(f"The file cannot be read in the encoding {quoted(encoding)}.") from None
    if text.count("\0") > len(text) / 500 + 1 or text.lstrip()[:1] in ("<", "{") or text.startswith("%PDF"):
        raise TableError(NOT_A_TABLE)
    return text.replace("\0", "\ufffd").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _lines(text: str, separator: str) -> Iterator[str]:
    lines = (found.group() for found in re.finditer(r".*\n|.+", text))
    return (_BEFORE_A_TIME.sub("T", line.strip(" \n")) + "\n" for line in lines) if separator == " " else lines


def _fit(sample: str, separator: str) -> tuple[float, int]:
    """The share of the lines that it splits into their usual number of cells, with a number or a date among them."""
    try:
        rows = [row for row in csv.reader(_lines(sample, separator), delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:
        return 0.0, 0
    widths = Counter(len(row) for row in rows if any(is_number(each.strip()) or is_date(each.strip()) for each in row))
    width, count = max(widths.items(), key=lambda pair: pair[1], default=(0, 0))
    return (count / len(rows), width) if width > 1 else (0.0, 0)


def _is_one_column(lines: list[str]) -> bool:
    """Lines such as 1,5 or 1 500 are one column unless a header says that they are two."""
    numbers = [is_number(line) for line in lines]
    if sum(numbers) < len(lines) / 2:
        return False
    first = numbers.index(True)
    if first and "," in lines[first - 1] and "," in lines[first]:
        return False
    if not first and all(re.fullmatch(r"[0-9]{1,4},[0-9]+", line) for line in lines):
        raise TableError(f"Row 1: {quoted(lines[0])} could be one number or two. Add a header, or set 'separator'.")
    return not (first and " " in lines[first - 1] and all(re.fullmatch(r"[0-9]{4} .*", line) for line in lines[first:]))


def _separator(text: str) -> str:
    """One that is rare inside a cell comes first. A single column gets one that it does not hold."""
    sample = "".join(islice(_lines(text[:1_000_000], ","), _SAMPLE_LINES))
    if not _is_one_column([line.strip() for line in sample.split("\n") if line.strip()] or [""]):
        shares = {separator: _fit(sample, separator)[0] for separator in _SEPARATORS}
        if best := max(shares.values()):
            return next(separator for separator, share in shares.items() if share >= 0.6 * best)
        if _fit(sample, " ")[0] >= 0.5:
            return " "
    return "\x1f"


def _rows(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    """A stray quote would take the lines after it into one cell, so sloppy quoting is borne only within a line."""
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True, strict=strict)
    count = 0
    try:
        for count, row in enumerate(reader, 1):
            if not strict and reader.line_num != count:
                raise TableError(f"Row {count:,} opens a quote that it does not close. Remove or double that quote.")
            yield row
    except csv.Error:
        if strict:
            raise
        raise TableError(f"Row {count + 1:,} has a very long cell, or opens a quote that it does not close.") from None


def read_text(raw: bytes, source: Source) -> Grid:
    text = _decoded(raw, source.encoding)
    text = (
        re.sub(r"(?m)^(?=.*---)[-=+ |,;\t]+$", "", text) if "---" in text[:10_000] else text
    )  # a rule under the header
    declared = re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE)
    if text.count("\n") > MAX_ROWS:
        raise TableError(TOO_MANY_CELLS)
    separator = source.separator or (declared.group(1) if declared else _separator(text))
    if separator != " " and text.count(separator) > MAX_CELLS:
        raise TableError(TOO_MANY_CELLS)
    text = text[declared.end() - 1 :] if declared else text
    try:
        cells = by_column(_rows(text, separator, strict=True), strip=True)
    except csv.Error:
        cells = by_column(_rows(text, separator, strict=False), strip=True)
    return Grid(None, cells, separator, separator != "," or bool(re.match(r'".*\n"', text)))
