"""A program that reads a workbook, and writes the values on its visible sheets.

The first message is {"day_zero": DATE}. Each sheet is then its title, some lists of rows, and null. One more null ends
the workbook. A formula gives its saved value, or the program's argument if it has none. Macros are never looked at.

Calamine does the parsing. It tells neither which cells are formulas nor how days are counted, so those two facts are
taken from the file here.
"""

import datetime
import io
import json
import re
import sys
import zipfile
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_CELLS_IN_A_MESSAGE = 20_000

_XLSX_WORKBOOK, _ODS_CONTENT = "xl/workbook.xml", "content.xml"
_XLSX_1904 = re.compile(rb"""\bdate1904=["'](?:1|true)""")
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
"""A Date1904 record that is set, and the start of the CalcPrecision record that follows it."""
_ODS_DAY_ZERO = re.compile(rb"""<table:null-date [^>]*date-value=["'](\d{4}-\d\d-\d\d)""")

_XLSX_NOT_CALCULATED = re.compile(rb"""\bfullCalcOnLoad=["'](?:1|true)""")
_XLSX_FORMULA_SIGNS = (b"<f>", b"<f ", b":f>", b":f ")
_XLSX_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c\b(?P<attributes>[^>]*)>\s*"
    rb"<(?P=prefix)f\b[^>]*(?:/>|>[^<]*</(?P=prefix)f>)\s*"
    rb"(?P<saved><(?P=prefix)v\b[^>]*(?:/>|>(?P<value>[^<]*)</(?P=prefix)v>))?\s*</(?P=prefix)c>"
)
_XLSX_ADDRESS = re.compile(rb"""\sr=["'](?P<column>[A-Z]+)\d+["']""")
_XLSX_TEXT_TYPE = re.compile(rb"""\st=["']str["']""")
_ODS_FORMULA_CELL = re.compile(
    rb'<table:table-cell(?P<attributes>(?:\s+[\w:-]+="[^"]*")*?\s+table:formula="[^"]*"(?:\s+[\w:-]+="[^"]*")*)\s*'
    rb"(?:/>|>\s*</table:table-cell>)"
)
_ODS_VALUE = re.compile(rb"office:(?:\w+-)?value=")
_ODS_TYPE = re.compile(rb'\s[\w]+:value-type="[^"]*"')


def _column_of(formula: re.Match[bytes]) -> bytes:
    address = _XLSX_ADDRESS.search(formula["attributes"])
    return address["column"] if address else b""


def _mark_xlsx_formulas(sheet: bytes, mark: bytes, was_calculated: bool) -> bytes:
    """A sheet's XML, with the mark in place of each formula that has no saved value.

    Libraries that write workbooks cannot calculate. Some save no value. Others save 0, and flag the workbook as yet to
    be calculated. In such a workbook a 0 is believed only if another formula in its column has another value.
    """
    if not any(sign in sheet for sign in _XLSX_FORMULA_SIGNS):
        return sheet
    zeros = (b"0", b"0.0")
    formulas = () if was_calculated else _XLSX_FORMULA_CELL.finditer(sheet)
    columns_with_values = {_column_of(each) for each in formulas if each["value"] and each["value"] not in zeros}

    def has_saved_value(formula: re.Match[bytes]) -> bool:
        if formula["value"] in zeros:
            return was_calculated or _column_of(formula) in columns_with_values
        is_empty_text = formula["saved"] and _XLSX_TEXT_TYPE.search(formula["attributes"])
        return bool(formula["value"] or is_empty_text)

    def marked(formula: re.Match[bytes]) -> bytes:
        if has_saved_value(formula):
            return formula.group()
        address = _XLSX_ADDRESS.search(formula["attributes"])
        parts = {b"x": formula["prefix"], b"address": address.group() if address else b"", b"mark": mark}
        return b'<%(x)sc%(address)s t="str"><%(x)sv>%(mark)s</%(x)sv></%(x)sc>' % parts

    return _XLSX_FORMULA_CELL.sub(marked, sheet)


def _mark_ods_formulas(content: bytes, mark: bytes) -> bytes:
    """An ODS file's XML, with the mark in place of each formula that has neither a value nor a text."""

    def marked(formula: re.Match[bytes]) -> bytes:
        if _ODS_VALUE.search(formula["attributes"]):
            return formula.group()
        attributes = _ODS_TYPE.sub(b"", formula["attributes"])
        return b'<table:table-cell%s office:value-type="string" office:string-value="%s"/>' % (attributes, mark)

    return _ODS_FORMULA_CELL.sub(marked, content) if b"table:formula" in content else content


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    """A part of the workbook, which is empty if there is none. No more is unpacked than the size that it declares."""
    if name not in archive.NameToInfo:
        return b""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size)


def _with_formulas_marked(raw: bytes, mark: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    was_calculated = not _XLSX_NOT_CALCULATED.search(_part(archive, _XLSX_WORKBOOK))
    changed: dict[str, bytes] = {}
    for name in archive.namelist():
        if name == _ODS_CONTENT or name.startswith("xl/worksheets/"):
            xml = _part(archive, name)
            is_ods = name == _ODS_CONTENT
            marked = _mark_ods_formulas(xml, mark) if is_ods else _mark_xlsx_formulas(xml, mark, was_calculated)
            if marked != xml:
                changed[name] = marked
    if not changed:
        return raw
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as writer:
        for name in archive.namelist():
            writer.writestr(name, changed.pop(name) if name in changed else _part(archive, name))
    return copy.getvalue()


def _day_zero(raw: bytes) -> str | None:
    """The date from which the workbook counts days, if it names one. Excel for the Mac used to count from 1904."""
    if not raw.startswith(b"PK"):
        return "1904-01-01" if _XLS_1904 in raw else None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if _XLSX_1904.search(_part(archive, _XLSX_WORKBOOK)):
        return "1904-01-01"
    named = _ODS_DAY_ZERO.search(_part(archive, _ODS_CONTENT))
    return datetime.date.fromisoformat(named.group(1).decode()).isoformat() if named else None


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return str(value).replace("\0", "").strip()


def _send(message: object) -> None:
    print(json.dumps(message), flush=True)


def main() -> None:
    raw = sys.stdin.buffer.read()
    _send({"day_zero": _day_zero(raw)})
    if raw.startswith(b"PK"):
        raw = _with_formulas_marked(raw, sys.argv[1].encode())
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    for each in book.sheets_metadata:
        if each.typ != SheetTypeEnum.WorkSheet or each.visible != SheetVisibleEnum.Visible:
            continue
        sheet = book.get_sheet_by_name(each.name)
        if sheet.start is None:
            continue
        _send(each.name)
        rows = sheet.iter_rows()
        while some_rows := [list(map(_cell, row)) for row in islice(rows, 1 + _CELLS_IN_A_MESSAGE // sheet.width)]:
            _send(some_rows)
        _send(None)
    _send(None)


if __name__ == "__main__":
    try:
        main()
    except CalamineError as error:
        if "limit" in str(error):  # Calamine's own, on a sheet's cells
            raise MemoryError from error
        raise
