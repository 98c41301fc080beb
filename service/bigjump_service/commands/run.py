"""`bigjump run` and `bigjump fit`: one request, with a progress bar and a table."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

import bigjump
from bigjump.jobs.tasks.exhibits import exhibits_of
from bigjump.reporting.answers import document_of
from bigjump.reporting.terminal import show
from bigjump.requests.files.filling import with_files
from bigjump.requests.files.uploads import File
from bigjump.requests.reading import MAX_BYTES, read_json, validate
from bigjump.tables.grid import MAX_FILE_BYTES
from bigjump_service.commands.client import ServiceError, run_remotely


def _read(file: str, most: int) -> bytes:
    if file == "-":
        return sys.stdin.buffer.read(most + 1)
    with open(file, "rb") as stream:
        return stream.read(most + 1)


def request_of_files(request: Any, paths: Sequence[str]) -> bigjump.Request:
    """No more is read than the files may hold together, and a byte to show that they are over that."""
    files, room = [], MAX_FILE_BYTES
    for path in paths:
        name = None if path == "-" else Path(path).name.encode(errors="replace").decode()
        files.append(File(_read(path, max(room, 0)), name))
        room -= len(files[-1].content)
    return with_files(request, files)


def read_request(file: str, data: Sequence[str]) -> bigjump.Request:
    request = read_json(_read(file, MAX_BYTES))
    return request_of_files(request, data) if data else validate(request)


def _warnings_of(job: Mapping[str, Any]) -> Iterator[str]:
    for part in filter(None, [job.get("fit"), *job["results"]]):
        yield from (warning["message"] for warning in part["warnings"] if warning["code"] != "columns_chosen")


def run(
    request: bigjump.Request,
    as_json: bool,
    url: str | None,
    report: Path | None,
    footnote: Callable[[Iterable[str]], str | None],
) -> None:
    """`footnote` makes a line to follow the table, from the warnings."""
    if report:
        report.touch()  # find out now, not after the work, if it cannot be written
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Working", total=1)

        def on_progress(fraction: float) -> None:
            bar.update(task, completed=fraction)

        if url is None:
            job = document_of(bigjump.estimate(request, on_progress=on_progress))
        else:
            job = run_remotely(url, request, on_progress)
    if as_json:
        shown = ["request", "results", *["curve"] * bool(request.curve), *["fit"] * bool(job.get("fit"))]
        print(json.dumps({name: job[name] for name in shown}, indent=2))
    else:
        show(job)
        if note := footnote(_warnings_of(job)):
            print(note)
    if report:
        from bigjump.reporting.report import render_report  # Jinja and the charts serve nothing else

        report.write_text(render_report(job, exhibits_of(request)), encoding="utf-8")
    if job["status"] != "succeeded":
        raise ServiceError(f"The job ended as {job['status']}. {job['error'] or ''}".strip())
