"""This checkout against an earlier release: CPU time, peak memory, and the precision of the answers.

Each piece of work gets a new process on each side. Only compiled kernels and bytecode are kept between runs.
"""

import io
import json
import statistics
import subprocess
import tarfile
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import peers, short, table, treaties
from benchmarks.sides import ROOT, Reply, checkout, in_turns, median_seconds, on_one_core, times_faster
from tests.stack import sized
from tests.truth.cases import CASES

RELEASE = "308f72f"
EXAMPLES = ROOT / "examples"


class Work(NamedTuple):
    title: str
    requests: list[dict]
    file: str | None = None
    repeats: int = 3


class Finding(NamedTuple):
    """What one side did with a piece of work. There is a reply for each timed round."""

    replies: list
    allocated_bytes: int
    resident_bytes: int


def example(name):
    return json.loads((EXAMPLES / name).read_text())


def works():
    yield Work("The README's fit", [{"seed": 1}], str(EXAMPLES / "claims.csv"))
    yield Work("`insurer.json`", [example("insurer.json")])
    yield Work("`solvency-plan.json`", [example("solvency-plan.json")])
    yield Work("30,000 events", [treaties.request_of(treaties.a_table(30_000, spreads=True, rate=1))])
    yield Work("A Gibbs job at five claims, with no service", [sized(4)])
    yield Work("The 19 peer cases", [peers.request_of(CASES[name]) for name in peers.NAMES], repeats=5)


def unpack_release(folder):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "bigjump", "worker", "service"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def all_requests(side, work):
    """One reply for the whole work, with all of its requests' results and the sum of their CPU times."""
    replies = [side.call("estimate", request=request, file=work.file) for request in work.requests]
    results = [result for reply in replies for result in reply.answer]
    return Reply(results, sum(reply.cpu_seconds for reply in replies))


def race(work, roots):
    """A finding for the source in each folder."""
    with on_one_core(), checkout(roots[0]) as old, checkout(roots[1]) as new:
        sides = (old, new)
        assert [Path(side.call("source_folder").answer) for side in sides] == roots
        replies = in_turns([partial(all_requests, side, work) for side in sides], work.repeats)
        peaks = [side.call("peak_bytes", requests=work.requests, file=work.file).answer for side in sides]
    return [Finding(own, peak["allocated"], peak["resident"]) for own, peak in zip(replies, peaks, strict=True)]


def megabytes(old_bytes, new_bytes):
    return f"{old_bytes / 1e6:.1f} → {new_bytes / 1e6:.1f} ({new_bytes / old_bytes:.2f}×)"


def cost_row(work, old, new):
    return (
        work.title,
        f"{median_seconds(old.replies):.2f} → {median_seconds(new.replies):.2f}",
        f"{times_faster(new.replies, old.replies):.2f}×",
        megabytes(old.allocated_bytes, new.allocated_bytes),
        megabytes(old.resident_bytes, new.resident_bytes),
    )


def command_rows(roots):
    arguments = ["run", str(EXAMPLES / "five-claims.json")]
    with checkout(roots[0], "with_command.py") as old, checkout(roots[1], "with_command.py") as new:
        rounds = in_turns([partial(side.call, "run", arguments=arguments) for side in (old, new)], repeats=5)

    def medians(field):
        """Each side's median, and the median of the release's over ours."""
        before, after = ([reply.answer[field] for reply in replies] for replies in rounds)
        ratios = [first / second for first, second in zip(before, after, strict=True)]
        return map(statistics.median, (before, after, ratios))

    for title, field in (("Wall seconds", "wall_seconds"), ("CPU seconds", "cpu_seconds")):
        before, after, ratio = medians(field)
        yield title, f"{before:.2f} → {after:.2f} ({ratio:.2f} times less)"
    before, after, _ = medians("resident_bytes")
    yield "Peak resident MB", megabytes(before, after)


def figures(result):
    """The cells that show the precision of a result, or of a line's contribution, which has no verdict."""
    low, high = result["interval"]
    relative_width = (high - low) / abs(result["estimate"] or 1)
    cells = [f"{result['estimate']:.7g}", short(relative_width), result.get("verdict", "")]
    if not result.get("parameter_interval"):
        return [*cells, "", ""]
    low, high = result["parameter_interval"]
    return [*cells, f"{low:.6g} to {high:.6g}", f"{result['predictive']:.6g}"]


def precision_rows(work, old, new):
    """A row for each result, and for each line's contribution to it."""
    for number, pair in enumerate(zip(old.replies[0].answer, new.replies[0].answer, strict=True), 1):
        rows = {f"{work.title}, {number}": pair}
        for lines in zip(*(result.get("lines") or [] for result in pair), strict=True):
            if all(line.get("contribution") for line in lines):
                rows[f"… {lines[0]['name']}"] = [line["contribution"] for line in lines]
        for title, (before, after) in rows.items():
            cells = zip(figures(before), figures(after), strict=True)
            yield title, *(first if first == second else f"{first} → {second}" for first, second in cells)


def report():
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder)
        roots = [Path(folder), ROOT]
        findings = [(work, *race(work, roots)) for work in works()]
        headings = ["Work", "CPU seconds", "Times less", "Peak MB allocated", "Peak MB resident"]
        table(f"From {RELEASE} to this checkout", headings, (cost_row(*each) for each in findings))
        table("`bigjump run examples/five-claims.json` as a whole process", ["What", "Measured"], command_rows(roots))
    headings = ["Result", "Estimate", "Interval's width over it", "Verdict", "Parameter interval", "Predictive"]
    rows = (row for each in findings for row in precision_rows(*each))
    table("Their answers, with an arrow where they differ", headings, rows)
