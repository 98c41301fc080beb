"""From a file's bytes to its sheets. It is known by its content, and not by its name."""

import gzip
import io
import json
import signal
import subprocess
import sys
import threading
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path

from bigjump.tables import grid
from bigjump.tables.grid import Grid, TableError
from bigjump.tables.source import Source
from bigjump.tables.text import NOT_A_TABLE, read_text
from bigjump.tables.workbook_reader import TOO_LARGE

_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_SECONDS = 60
_UNPACKS_TOO_LARGE = "Unpacked, the file is over {} MiB. Keep only the sheets and columns that are needed."


def _unpacked(stream: gzip.GzipFile | zipfile.ZipExtFile) -> bytes:
    if len(raw := stream.read(grid.MAX_TEXT_BYTES + 1)) > grid.MAX_TEXT_BYTES:
        raise TableError(_UNPACKS_TOO_LARGE.format(grid.MAX_TEXT_BYTES >> 20))
    return raw


def _unwrapped(raw: bytes) -> bytes:
    """The one file in a gzip or a zip archive. A workbook, which is a zip of several, is left as it is."""
    try:
        if raw.startswith(_GZIP):
            raw = _unpacked(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        if raw.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            members = [
                each for each in archive.infolist() if not (each.is_dir() or each.filename.startswith("__MACOSX"))
            ]
            if sum(each.file_size for each in members) > grid.MAX_UNPACKED_BYTES:
                raise TableError(_UNPACKS_TOO_LARGE.format(grid.MAX_UNPACKED_BYTES >> 20))
            if len(members) == 1 and members[0].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                return _unpacked(archive.open(members[0]))  # type: ignore[arg-type]
    except (OSError, EOFError, RuntimeError, NotImplementedError, UnicodeError, zlib.error, zipfile.BadZipFile):
        raise TableError("The file is compressed, but is damaged, cut short or has a password.") from None
    return raw


def _sheets(lines: Iterable[bytes]) -> Iterator[Grid]:
    name, cells = "", 0
    for is_name, parts in groupby(map(json.loads, lines), lambda part: isinstance(part, str)):
        if is_name:
            *_, name = parts
            continue
        sheet = Grid(name, grid.by_column(chain.from_iterable(parts), strip=False))
        if (cells := cells + sheet.cells.size) > grid.MAX_CELLS:
            raise TableError(grid.TOO_MANY_CELLS)
        yield sheet


def _limited(lines: io.BufferedReader) -> Iterator[bytes]:
    """A workbook can repeat one long text in every cell."""
    left = 2 * grid.MAX_TEXT_BYTES
    while (line := lines.readline(left)).endswith(b"\n"):
        left -= len(line)
        yield line
    if len(line) == left:
        raise TableError(_UNPACKS_TOO_LARGE.format(grid.MAX_TEXT_BYTES >> 19))


def _read_workbook(raw: bytes) -> list[Grid]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_reader.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as reader:
        assert reader.stdin and isinstance(reader.stdout, io.BufferedReader)
        timer = threading.Timer(_WORKBOOK_SECONDS, reader.kill)
        timer.start()
        try:
            with suppress(BrokenPipeError), reader.stdin:
                reader.stdin.write(raw)
            sheets, code = list(_sheets(_limited(reader.stdout))), reader.wait()
        finally:
            timer.cancel()
            reader.kill()
    if code in (TOO_LARGE, -signal.SIGABRT, -signal.SIGKILL):
        raise TableError(f"The workbook is too large, or has a stray cell far from its table. {grid.TOO_MANY_CELLS}")
    if code:
        raise TableError(NOT_A_TABLE)
    return sheets


def open_file(raw: bytes, source: Source) -> list[Grid]:
    if len(raw) > grid.MAX_FILE_BYTES:
        raise TableError(grid.FILE_TOO_LARGE)
    raw = _unwrapped(raw)
    return _read_workbook(raw) if raw.startswith((_ZIP, _OLD_EXCEL)) else [read_text(raw, source)]
