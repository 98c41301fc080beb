"""Checking the embedded store's append-only files before it reads them.

Left to itself, the store refuses a tail of zeros. It takes a damaged length for the file's end, and drops the rest.
"""

import json
import logging
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from bigjump_worker.settings import StartupError

STEPS = "Nothing was changed. See 'A damaged store' in docs/operations.md."
_ARRAY = re.compile(rb"\*([0-9]{1,9})\r\n")
_STRING = re.compile(rb"\$([0-9]{1,10})\r\n")
_COMMAND = re.compile(rb"\*[0-9]{1,9}\r\n\$[0-9]{1,2}\r\n[A-Za-z]+\r\n")
_EMPTY_STORE_BYTES = 200
_BLOCK = 4096
_log = logging.getLogger(__name__)


def _command_end(data: bytes, start: int, limit: int) -> int | None:
    if not (array := _ARRAY.match(data, start, limit)):
        return None
    position = array.end()
    for _ in range(int(array[1])):
        if not (string := _STRING.match(data, position, limit)):
            return None
        position = string.end() + int(string[1]) + 2
        if position > limit or data[position - 2 : position] != b"\r\n":
            return None
    return position


def _sound_part(data: bytes) -> tuple[int, int]:
    """Where the last whole transaction ends, and where the last whole command does. We never store a zero byte."""
    limit = data.find(b"\0") % (len(data) + 1)
    whole, position, in_transaction = 0, 0, False
    while end := _command_end(data, position, limit):
        if end - position < 16:
            in_transaction = {b"MULTI": True, b"EXEC": False}.get(
                data[position:end].split()[-1].upper(), in_transaction
            )
        whole, position = whole if in_transaction else end, end
    return whole, position


def _listed_files(folder: Path) -> list[Path]:
    """The files of commands, oldest first. The base that they build on has a checksum, which the store checks."""
    manifest, present = folder / "appendonly.aof.manifest", sorted(folder.glob("appendonly.aof.*.*.*"))
    lines = [line.split() for line in manifest.read_text(errors="replace").splitlines()] if manifest.exists() else []
    listed = [folder / line[1] for line in lines if line[:1] == ["file"] and line[-2:] == ["type", "i"]]
    newest = max((int(path.name.split(".")[2]) for path in listed if path in present), default=0)
    later = [
        path for path in present if not listed or (".incr." in path.name and int(path.name.split(".")[2]) > newest)
    ]
    if sum(path.stat().st_size for path in later) > _EMPTY_STORE_BYTES:
        raise StartupError(f"{manifest} is missing or damaged: it does not list {later[-1].name}. {STEPS}")
    if missing := [path for path in listed if not path.exists()]:
        raise StartupError(f"The store's file {missing[0]} is missing. {STEPS}")
    return listed


def _cut_tail(path: Path, length: int, copy: Path) -> None:
    dropped = path.stat().st_size - length
    try:
        shutil.copy(path, copy)
        with copy.open("rb") as saved:
            os.fsync(saved.fileno())
        os.truncate(path, length)
    except OSError as error:
        copy.unlink(missing_ok=True)
        raise StartupError(f"{path} ends in a torn write, and a copy cannot be kept: {error.strerror}.") from None
    _log.warning("Repaired a torn write: cut %s bytes off the end of %s. It was copied to %s", dropped, path, copy)


def _checksums(data: bytes) -> list[int]:
    return [zlib.crc32(data[start : start + _BLOCK]) for start in range(0, len(data), _BLOCK)]


def _seal(data_dir: Path) -> None:
    """Note the files' checksums while the store is stopped. It keeps none of its own for them."""
    with suppress(OSError):
        seals = {}
        for path in (data_dir / "appendonlydir").glob("*.incr.aof"):
            with path.open("rb") as file:
                os.fsync(file.fileno())
                data = file.read()
            seals[path.name] = len(data), _checksums(data)
        (data_dir / "checksums").write_text(json.dumps(seals))


def _first_change(data_dir: Path, name: str, data: bytes, is_torn: bool) -> int | None:
    """The start of the first block that is not as it was when sealed. A torn file is judged by its whole blocks."""
    try:
        length, sealed = json.loads((data_dir / "checksums").read_bytes())[name]
    except (OSError, ValueError, KeyError):
        return None
    if is_torn and len(data) < length:
        sealed = sealed[: len(data) // _BLOCK]
    found = _checksums(data[:length])
    return next((block * _BLOCK for block, value in enumerate(sealed) if found[block : block + 1] != [value]), None)


def check_journal(data_dir: Path) -> None:
    """Cut off a write that never finished, and so was never acknowledged. Refuse any other damage."""
    files = _listed_files(data_dir / "appendonlydir")
    for position, path in enumerate(files):
        data, later = path.read_bytes(), " ".join(each.name for each in files[position + 1 :])
        whole, readable = _sound_part(data)
        is_torn = whole < len(data)
        changed = _first_change(data_dir, path.name, data[:whole], is_torn)
        if changed is not None or (is_torn and (later or _COMMAND.search(data, readable + 1))):
            sound = whole if changed is None else _sound_part(data[:changed])[0]
            raise StartupError(
                f"{path} is damaged: it is sound for its first {sound} bytes. Later files: {later or 'none'}. {STEPS}"
            )
        if is_torn:
            (data_dir / "checksums").unlink(missing_ok=True)
            _cut_tail(path, whole, data_dir / f"torn-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{path.name}")
    for unfinished_rewrite in data_dir.glob("temp-rewriteaof-*"):
        unfinished_rewrite.unlink(missing_ok=True)
    _seal(data_dir)


@contextmanager
def sealed_afterwards(data_dir: Path) -> Iterator[None]:
    """Not after an error, which may be a refusal: that would seal the damage."""
    yield
    _seal(data_dir)
