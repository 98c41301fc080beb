"""The command line. Each command imports what it needs, so that --help is quick."""

import gc
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn

import typer

from bigjump_worker.machine import forget_foreign_settings

if TYPE_CHECKING:
    from bigjump import Request
    from bigjump_worker.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="0 picks a free port.", show_default="8000")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Worker processes.", show_default="one a core")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the request and results as JSON.")]
Url = Annotated[str | None, typer.Option(help="Run it on this service, with BIGJUMP_API_KEY if set.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report here.")]


def _fail(message: str, code: int = 1) -> NoReturn:
    print(f"bigjump: {message}", file=sys.stderr)
    raise typer.Exit(code)


@contextmanager
def _importing() -> Iterator[None]:
    """Keep the garbage collector away from what the block imports, both now and at exit.

    Importing the library makes some hundreds of thousands of objects that last as long as the process. Searching them
    for garbage, over and over, would take a quarter of a small request's time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _configured(**flags: Any) -> Iterator["Settings"]:
    """The settings, with flags before the environment. A reason not to start becomes one line."""
    from pydantic import ValidationError

    from bigjump_worker.logs import configure_logging
    from bigjump_worker.settings import Settings, StartupError

    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        _fail(f"BIGJUMP_{str(fault['loc'][0]).upper()} is not valid: {fault['msg'].removeprefix('Value error, ')}.", 2)
    configure_logging(settings.log_level)
    try:
        yield settings
    except StartupError as error:
        _fail(str(error))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bigjump {version('bigjump')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Probabilities of rare, very large losses, with error bars."""


@app.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where jobs are kept.", show_default="~/.local/share/bigjump")
    ] = None,
    workers: Workers = None,
) -> None:
    """Run the API, the workers and an embedded store together."""
    from bigjump_service.commands.serve import serve

    with _configured(host=host, port=port, data_dir=data_dir, workers=workers) as settings:
        serve(settings)


@app.command()
def api(
    host: Host = None, port: Port = None, inherited_socket: Annotated[int | None, typer.Option(hidden=True)] = None
) -> None:
    """Run the API alone, on BIGJUMP_REDIS_URL."""
    with _configured(host=host, port=port) as settings:
        with _importing():
            from bigjump_service.commands.api import run_api

        run_api(settings, inherited_socket)


@app.command()
def worker(workers: Workers = None) -> None:
    """Run workers alone, on BIGJUMP_REDIS_URL."""
    with _configured(workers=workers) as settings:
        with _importing():
            from bigjump_worker.main import run_worker

        raise typer.Exit(run_worker(settings))


@app.command()
def check(
    part: Annotated[Literal["api", "worker"], typer.Argument(help="What to check.")],
    host: Host = None,
    port: Port = None,
) -> None:
    """Exit with 0 if the API or a worker on this machine is alive."""
    from bigjump_service.commands.check import api_is_alive, worker_is_alive

    with _configured(host=host, port=port) as settings:
        if not (api_is_alive if part == "api" else worker_is_alive)(settings):
            _fail(f"No {part} is alive on this machine.")


def _answer(
    read: Callable[[], "Request"],
    inputs: list[str],
    as_json: bool,
    url: str | None,
    report: Path | None,
    footnote: Callable[[Iterable[str]], str | None] = lambda _: None,
) -> None:
    """`footnote` makes a last line from the errors or the warnings that are shown."""
    from bigjump import InvalidRequestError
    from bigjump_service.commands.client import ServiceError
    from bigjump_service.commands.run import run

    if report and report.resolve() in [Path(each).resolve() for each in inputs]:
        _fail("--report would overwrite the request or its data. Give it another file.", 2)
    try:
        run(read(), as_json, url, report, footnote)
    except InvalidRequestError as error:
        lines = ["the request is not valid.", str(error), footnote(fault.detail for fault in error.errors)]
        _fail("\n".join(filter(None, lines)), 2)
    except ServiceError as error:
        _fail(str(error))
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        _fail(f"{error.filename or report or inputs[0]}: {error.strerror}.", 2)


@app.command()
def run(
    file: Annotated[str, typer.Argument(metavar="REQUEST", help="A request in JSON, or - for standard input.")],
    data: Annotated[
        list[str] | None, typer.Option("--file", metavar="FILE", help="A file whose columns it names. May be repeated.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    report: Report = None,
) -> None:
    """Run one request, in this process or on a service."""
    with _importing():
        from bigjump_service.commands.run import read_request

    _answer(lambda: read_request(file, data or []), [file, *(data or [])], as_json, url, report)


def _flag(panel: str, help: str, metavar: str | None = None) -> Any:
    """A flag of `fit`, under a heading of its help."""
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_CLAIMS, _EVENTS, _YEARS, _FILE = "A list of claims", "An event loss table", "A year loss table", "Reading the file"


@app.command()
def fit(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Claims, an event or a year loss table; or - for standard input.")
    ],
    kind: Annotated[str | None, typer.Option(help="fitted (claims), events or year_table, if in doubt.")] = None,
    years: Annotated[
        float | None, typer.Option(metavar="N", help="The years that were simulated, or that undated claims cover.")
    ] = None,
    amounts: Annotated[str | None, _flag(_CLAIMS, "The claims' amounts.", "COLUMN")] = None,
    plus: Annotated[str | None, _flag(_CLAIMS, "Is added to --amounts, or to --standard-deviation.", "COLUMN")] = None,
    dates: Annotated[str | None, _flag(_CLAIMS, "Their dates or years.", "COLUMN")] = None,
    censored: Annotated[str | None, _flag(_CLAIMS, "Yes where an amount is only a lower bound.", "COLUMN")] = None,
    repeats: Annotated[str | None, _flag(_CLAIMS, "A claim's rows are payments, or snapshots.", "sum|last")] = None,
    period: Annotated[tuple[int, int] | None, _flag(_CLAIMS, "The calendar years to use.", "FIRST LAST")] = None,
    reported_above: Annotated[float | None, _flag(_CLAIMS, "Smaller claims were not recorded.")] = None,
    severity_family: Annotated[str | None, _flag(_CLAIMS, "spliced, or a family such as lognormal.")] = None,
    tail_threshold: Annotated[float | None, _flag(_CLAIMS, "Where the spliced family's tail starts.")] = None,
    frequency_family: Annotated[str | None, _flag(_CLAIMS, "auto, poisson or negative_binomial.")] = None,
    rate: Annotated[str | None, _flag(_EVENTS, "Each event's expected number in a year.", "COLUMN")] = None,
    mean: Annotated[str | None, _flag(_EVENTS, "Its mean loss.", "COLUMN")] = None,
    standard_deviation: Annotated[str | None, _flag(_EVENTS, "The spread of its loss.", "COLUMN")] = None,
    exposure: Annotated[str | None, _flag(_EVENTS, "Its greatest loss.", "COLUMN")] = None,
    year: Annotated[str | None, _flag(_YEARS, "Each event's simulated year.", "COLUMN")] = None,
    loss: Annotated[str | None, _flag(_YEARS, "Its loss.", "COLUMN")] = None,
    sample: Annotated[str | None, _flag(_YEARS, "Its sample, if each year has several.", "COLUMN")] = None,
    samples: Annotated[int | None, _flag(_YEARS, "How many samples each year has.", "N")] = None,
    sheet: Annotated[str | None, _flag(_FILE, "The workbook's sheet.")] = None,
    where: Annotated[list[str] | None, _flag(_FILE, "Keep only such rows. May be repeated.", "COLUMN=VALUE")] = None,
    add_over: Annotated[str | None, _flag(_FILE, "Its values are parts of one loss, and add up.", "COLUMN")] = None,
    id_column: Annotated[str | None, _flag(_FILE, "The claim numbers or event ids, if in doubt.", "COLUMN")] = None,
    decimal: Annotated[str | None, _flag(_FILE, "The decimal mark, if in doubt.", ". or ,")] = None,
    date_order: Annotated[str | None, _flag(_FILE, "dmy, mdy or ymd, if in doubt.")] = None,
    separator: Annotated[str | None, _flag(_FILE, "The character between cells, if in doubt.")] = None,
    encoding: Annotated[str | None, _flag(_FILE, "That of a text file, such as cp1250, if in doubt.")] = None,
    fill_down: Annotated[
        bool, typer.Option("--fill-down", help="A blank date is that of the row above.", rich_help_panel=_FILE)
    ] = False,
    skip_unreadable: Annotated[
        bool, typer.Option("--skip-unreadable", help="An unreadable cell counts as blank.", rich_help_panel=_FILE)
    ] = False,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same numbers.")] = None,
    relative_error: Annotated[float | None, typer.Option(help="That of the arithmetic.", show_default="0.01")] = None,
    max_cpu_seconds: Annotated[float | None, typer.Option(help="For each measure.", show_default="60")] = None,
    as_json: AsJson = False,
    url: Url = None,
    report: Report = None,
) -> None:
    """From a file to a capital figure, with the uncertainty that the data leaves."""
    with _importing():
        from bigjump_service.commands.flags import advice_as_flags, request_of_flags
        from bigjump_service.commands.run import request_of_files

    flags = context.params
    _answer(lambda: request_of_files(request_of_flags(flags), [file]), [file], as_json, url, report, advice_as_flags)


def main() -> None:
    forget_foreign_settings()
    # Each worker is a process on one core; threads in BLAS would only compete, and do not survive a fork.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    app(prog_name="bigjump")
