"""Writing small files for tests, and reading them back."""

import io
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pytest

import bigjump
from bigjump.tables.sheet import sheets_in
from bigjump.tables.source import Source


def _as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def read(content, **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.txt")
        path.write_bytes(_as_bytes(content))
        return bigjump.read_table(path, **settings)


def sheet_of(content, **settings):
    [sheet] = sheets_in(_as_bytes(content), Source(**settings))
    return sheet


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def refusal(action):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        action()
    return str(refused.value)
