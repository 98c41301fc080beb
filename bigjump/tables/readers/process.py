"""Starting a reader, and taking in what it writes."""

import json
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from bigjump.tables.grid import MAX_TEXT_BYTES, TableError, too_large_unpacked
from bigjump.tables.readers.limited import OUT_OF_MEMORY

_MAX_SECONDS = 60
_MAX_OUTPUT_BYTES = 2 * MAX_TEXT_BYTES
"""A workbook can repeat one long text in every cell, so its own size does not bound its reader's output."""
_OUT_OF_RESOURCES = (OUT_OF_MEMORY, -signal.SIGABRT, -signal.SIGKILL)


class ReaderOutput:
    """What a reader writes. Both methods raise EOFError if the reader has ended."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._bytes_left = _MAX_OUTPUT_BYTES

    def _count(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left <= 0:
            raise too_large_unpacked(_MAX_OUTPUT_BYTES)

    def message(self) -> Any:
        line = self._stream.readline(self._bytes_left)
        self._count(len(line))
        if not line.endswith(b"\n"):
            raise EOFError
        return json.loads(line)

    def raw(self, size: int) -> bytes:
        self._count(size)
        content = self._stream.read(size)
        if len(content) < size:
            raise EOFError
        return content


@contextmanager
def running(reader: str, raw: bytes, *arguments: str, too_large: str, unreadable: str) -> Iterator[ReaderOutput]:
    """Runs a reader on a file. If it ends before the caller has read enough, one of the two refusals is raised."""
    folder = Path(__file__).parent
    command = [sys.executable, "-P", str(folder / "limited.py"), str(folder / reader), *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdin and process.stdout
        timer = threading.Timer(_MAX_SECONDS, process.kill)
        timer.start()
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.write(raw)
            yield ReaderOutput(process.stdout)
        except EOFError:
            raise TableError(too_large if process.wait() in _OUT_OF_RESOURCES else unreadable) from None
        finally:
            timer.cancel()
            process.kill()
