"""A request's body: JSON, or a form with files and perhaps a request."""

import asyncio
import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

import bigjump
from bigjump.core.hints import unknown
from bigjump.requests.files.filling import with_files
from bigjump.requests.files.uploads import MAX_FILES, TOO_MANY_FILES, File
from bigjump.requests.reading import MAX_BYTES, TOO_LARGE, invalid, parse, read_json, validate
from bigjump.tables.grid import FILE_TOO_LARGE, MAX_FILE_BYTES

_T = TypeVar("_T")
_PARTS = ("request", "file")
_READERS = ThreadPoolExecutor(1, "files")  # one file at a time, since a large one takes a gigabyte

_FILE = f"CSV or its kin, Parquet, XLSX, XLS or ODS, perhaps compressed. Up to {MAX_FILES} such parts may be sent."
FORM = {
    "schema": {
        "type": "object",
        "required": ["file"],
        "properties": {
            "file": {"type": "string", "format": "binary", "description": _FILE},
            "request": {"type": "string", "description": 'As JSON. A list in it may be {"column": "Loss"}.'},
        },
    }
}


@dataclass(frozen=True)
class Form:
    request: Any
    files: list[File]


async def _body(request: Request, most: int, refusal: str) -> bytes:
    """One that is too large is refused without being read."""
    if int(request.headers.get("content-length", 0)) > most:
        raise HTTPException(413, refusal)
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most:
                raise HTTPException(413, refusal)
    except ClientDisconnect:
        raise HTTPException(400, "The request was cut off.") from None
    return bytes(body)


class _Parts:
    """Collects the parts of a form as the parser comes to them."""

    def __init__(self) -> None:
        self.request: io.BytesIO | None = None
        self.files = list[tuple[str, io.BytesIO]]()
        self.is_whole = False
        self._headers, self._data = b"", io.BytesIO()

    def on_header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]

    def on_header_end(self) -> None:
        header, self._headers = self._headers, b""
        if header.lower().startswith(b"content-disposition"):
            options = parse_options_header(header[len(b"content-disposition") :])[1]
            self._start_part(*(options.get(key, b"").decode(errors="replace") for key in (b"name", b"filename")))

    def _start_part(self, name: str, file_name: str) -> None:
        if name not in _PARTS:
            raise invalid(unknown("part", name, _PARTS))
        if name == "request" and self.request is not None:
            raise invalid("Send the part 'request' once.")
        if name == "file" and len(self.files) == MAX_FILES:
            raise invalid(TOO_MANY_FILES, "/file")
        self._data = io.BytesIO()
        if name == "request":
            self.request = self._data
        else:
            self.files.append((file_name, self._data))

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        self._data.write(data[start:end])

    def on_end(self) -> None:
        self.is_whole = True


def _form(body: bytes, boundary: bytes) -> Form:
    if not boundary or b"--" + boundary not in body[:1000]:  # JSON may have any content type
        return Form(read_json(body), [])
    parts = _Parts()
    callbacks: Any = {name: getattr(parts, name) for name in ("on_header_end", "on_part_data", "on_end")}
    try:
        MultipartParser(
            boundary, callbacks | dict.fromkeys(("on_header_field", "on_header_value"), parts.on_header)
        ).write(body)
    except FormParserError:
        parts.is_whole = False
    if not parts.is_whole:
        raise invalid("The form is cut off or malformed. Send multipart/form-data, as curl -F does.")
    files = [File(data.getvalue(), name or None) for name, data in parts.files]
    if sum(len(file.content) for file in files) > MAX_FILE_BYTES:
        raise HTTPException(413, FILE_TOO_LARGE)
    if any(not name and 0 < len(content) < 200 and b"\n" not in content for content, name in files):
        raise invalid("The part 'file' holds only a name. With curl, write -F file=@claims.csv.", "/file")
    request = parts.request and parts.request.getvalue()
    return Form(read_json(request) if request else {}, files)


async def from_form(request: Request, read: Callable[[Form], _T]) -> _T:
    boundary = parse_options_header(request.headers.get("content-type"))[1].get(b"boundary", b"")
    body = await _body(request, MAX_FILE_BYTES + (1 << 20), FILE_TOO_LARGE)
    return await asyncio.get_running_loop().run_in_executor(_READERS, lambda: read(_form(body, boundary)))


def _request_of(form: Form) -> bigjump.Request:
    return with_files(form.request, form.files) if form.files else validate(form.request)


async def read_request(request: Request) -> bigjump.Request:
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await from_form(request, _request_of)
    return await run_in_threadpool(parse, await _body(request, MAX_BYTES, TOO_LARGE))
