"""A program that reads a workbook from standard input, and writes its visible sheets' values as lines of JSON.

It runs apart from its caller, with a limit on its memory: one cell in a far corner of a sheet makes the parser ask for
gigabytes, or abort. Formulas give their saved values, and macros are never looked at.
"""

import datetime
import io
import json
import sys
from contextlib import suppress
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MEMORY, TOO_LARGE = 2 << 30, 3


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value).replace("\0", "").strip()


def main() -> None:
    import resource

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
    try:
        main()
    except (CalamineError, MemoryError) as error:
        sys.exit(TOO_LARGE if isinstance(error, MemoryError) or "limit" in str(error) else 1)
