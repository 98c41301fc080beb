"""A long table from its bytes to its answer: against reading it alone, and at a tenth of the rows.

Each run is a process of its own, and its CPU time includes that of the process which reads a Parquet file.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import bigjump
from benchmarks import machine, table
from bigjump.requests.files.filling import with_file

ROWS, REPEATS = 1_000_000, 5
WRITERS = {"CSV": csv.write_csv, "Parquet": parquet.write_table}


def _losses(rng, rows):
    return np.round(rng.lognormal(11, 1.8, rows), 2)


def year_table(rng, rows):
    years = rows // 10
    columns = {"Year": np.sort(rng.integers(1, years + 1, rows)), "EventId": rng.integers(1, 10**6, rows)}
    return columns | {"Loss": _losses(rng, rows)}, {"years": years}


def sample_table(rng, rows):
    """Oasis's, with nine samples and the mean of each event."""
    events, periods = rows // 10, rows // 20
    of_event = {"Period": np.sort(rng.integers(1, periods + 1, events)), "EventId": np.arange(events)}
    columns = {name: np.repeat(values, 10) for name, values in of_event.items()}
    columns |= {"PeriodWeight": np.full(rows, 1 / periods), "SummaryId": np.ones(rows, dtype=int)}
    return columns | {"SampleId": np.tile([-1, *range(1, 10)], events), "Loss": _losses(rng, rows)}, {}


def event_table(rng, rows):
    """RMS's, with each event split over ten states."""
    events, means = rows // 10, _losses(rng, rows)
    rates = np.round(rng.uniform(0.1, 4, events) / events, 10)
    columns = {"EVENTID": np.repeat(np.arange(events), 10), "STATE": np.tile(list("ABCDEFGHIJ"), events)}
    columns |= {"RATE": np.repeat(rates, 10), "PERSPVALUE": means, "STDDEVI": np.round(means / 2)}
    return columns | {"STDDEVC": np.round(means / 4), "EXPVALUE": np.round(means * 50)}, {}


TABLES = {"Year loss table": year_table, "Sample period loss table": sample_table, "Events by state": event_table}


def _cpu_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def measure(step, path, model):
    """In a fresh process: the step's CPU seconds, or for `memory` the most bytes that it holds at once."""

    def answer(path, model):
        request = with_file({"model": model, "seed": 1}, Path(path).read_bytes())
        found = bigjump.estimate(request)
        assert all(result.verdict != "unreliable" for result in found.results)
        return found.model_dump_json()

    # So that loading the code is not counted.
    bigjump.estimate(with_file({}, b"Rate,Mean,SD,Exposure\n0.1,5,2,90\n0.2,9,3,90\n"))
    if step == "memory":
        tracemalloc.start()
    started = _cpu_seconds()
    if step == "read":
        dict(bigjump.read_table(path))
    else:
        answer(path, model)
    return tracemalloc.get_traced_memory()[1] if step == "memory" else _cpu_seconds() - started


def _measured(step, path, model):
    return float(subprocess.check_output([sys.executable, "-m", __spec__.name, step, path, json.dumps(model)]))


def _row(folder, name, form):
    files = []
    for rows in (ROWS // 10, ROWS):
        columns, model = TABLES[name](np.random.default_rng(1), rows)
        WRITERS[form](pa.table(columns), path := str(folder / f"{rows}"))
        files.append((path, model))
    small, large = files
    runs = [
        (_measured("read", *large), _measured("answer", *large), _measured("answer", *small)) for _ in range(REPEATS)
    ]
    read, answer, _ = map(statistics.median, zip(*runs, strict=True))
    over_reading = statistics.median(answer / read for read, answer, _ in runs)
    over_a_tenth = statistics.median(answer / tenth for _, answer, tenth in runs)
    memory, tenth_memory = _measured("memory", *large), _measured("memory", *small)
    figures = (read, answer, over_reading, over_a_tenth, memory / tenth_memory)
    return name, form, *(f"{figure:.1f}" for figure in figures), f"{memory / 1e6:.0f}"


def report():
    print(machine())
    headings = ["Table", "As", "Reading, s", "Bytes to answer, s", "Over reading", "Time over a tenth's"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (_row(Path(folder), name, form) for name in TABLES for form in WRITERS)
        table(f"{ROWS:,} rows", [*headings, "Memory over a tenth's", "Peak MB"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(measure(sys.argv[1], sys.argv[2], json.loads(sys.argv[3])))
    else:
        report()
