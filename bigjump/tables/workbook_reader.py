"""A program that reads a workbook from standard input, and writes its visible sheets' values as lines of JSON.

It runs apart from its caller, with a limit on its memory: one cell in a far corner of a sheet makes the parser ask for
terabytes, and abort. Formulas give their saved values, and macros are never looked at.
"""

import datetime
import io
import json
import resource
import sys
from contextlib import suppress
from itertools import islice

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MEMORY = 2 << 30


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value).replace("\0", "").strip()


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for each in book.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(each.name)
            if sheet.start is not None:
                print(json.dumps(each.name))
                rows = sheet.iter_rows()
                while chunk := [list(map(_cell, row)) for row in islice(rows, 1 + 20_000 // sheet.width)]:
                    print(json.dumps(chunk))


if __name__ == "__main__":
    main()
