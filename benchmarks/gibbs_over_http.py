"""The cost of a Gibbs update in a whole job over HTTP, with its pilot, cross-check, burn-in, reviews and ledger."""

import itertools
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks import table
from benchmarks.kernels import DRAWS, FAMILIES
from tests.stack import Service

CLAIMS = 5
BUDGETS = {"The paper's": (25, 100_000, 9), "Ten times that": (25, 1_000_000, 5), "Thirty times": (25, 3_000_000, 3)}
"""Batches, the sweeps in each, and how many such jobs are timed."""
_jobs_sent = itertools.count(1)


def seconds_per_draw(draw, arrays=30):
    """Each of NumPy's arrays is dropped at once, so that it is not charged for fresh memory."""
    started = time.perf_counter()
    for _ in range(arrays):
        draw(DRAWS)
    return (time.perf_counter() - started) / (arrays * DRAWS)


def seconds_of_job(service, family, batches, batch_size):
    """The wall time of the POST. Each job's model differs by a hair, so that it finds no tables made by an earlier."""
    severity, _, threshold = FAMILIES[family]
    job = next(_jobs_sent)
    nudged = "sigma" if "sigma" in severity else "shape"
    severity = severity | {nudged: severity[nudged] * (1 + 1e-12 * job)}
    request = {
        "model": {"frequency": {"family": "fixed", "n": CLAIMS}, "severity": severity},
        "measures": [{"kind": "tail_probability", "threshold": threshold(CLAIMS)}],
        "method": "gibbs",
        "batches": batches,
        "batch_size": batch_size,
        "seed": job,
    }
    started = time.perf_counter()
    reply = service.client.post("/v1/jobs", json=request, headers={"Prefer": "wait=60"})
    seconds = time.perf_counter() - started
    assert reply.json()["results"][0]["diagnostics"]["samples"] == batches * batch_size
    return seconds


def update_over_draw(service, family, batches, batch_size, repeats):
    """The median cost of one claim's update over that of a NumPy draw, timed in turns, and the median job's seconds."""
    draw, updates = FAMILIES[family][1], batches * batch_size * CLAIMS
    ratios, job_seconds = [], []
    for _ in range(repeats):
        before = seconds_per_draw(draw)
        job_seconds.append(seconds_of_job(service, family, batches, batch_size))
        ratios.append(job_seconds[-1] / updates / statistics.mean([before, seconds_per_draw(draw)]))
    return statistics.median(ratios), statistics.median(job_seconds)


def row(service, family):
    costs = (update_over_draw(service, family, *budget) for budget in BUDGETS.values())
    return family, *(f"{ratio:.2f}, in {seconds:.2f} s" for ratio, seconds in costs)


def report():
    headings = ["Claims", *(f"{name}: {batches} × {size:,}" for name, (batches, size, _) in BUDGETS.items())]
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), workers=1) as service:
        title = "A Gibbs update at five claims in a whole job over HTTP, over a NumPy draw"
        table(title, headings, (row(service, family) for family in FAMILIES))
