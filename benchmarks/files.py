"""From a file's bytes to a result: against single lattices, and as the claims grow."""

from functools import partial

import numpy as np

import bigjump
from benchmarks import afresh, peak_megabytes, ratio, seconds, table
from bigjump.requests.files.filling import with_file
from bigjump.schema.models.compound import recent_loss

VAR = [{"kind": "var", "level": 0.995}]


def a_file(claims):
    rng = np.random.default_rng(1)
    days, amounts = np.datetime64("2014-01-01") + rng.integers(0, 4018, claims), 1 + rng.pareto(1.5, claims)
    return b"Date,Loss\n" + "".join(f"{day},{amount:.6f}\n" for day, amount in zip(days, amounts, strict=True)).encode()


def answer(raw):
    recent_loss.cache_clear()
    return bigjump.estimate(with_file({"seed": 1}, raw))


def report():
    raw = a_file(2167)
    single = partial(afresh, answer(raw).fit.model, VAR, method="lattice")
    times = ratio(partial(answer, raw), single, 3)
    print(f"\nA file of 2,167 claims takes as long as {times:.0f} VaRs of its fitted model")
    runs = {claims: partial(answer, a_file(claims)) for claims in (1000, 10_000, 100_000, 1_000_000)}
    rows = ((f"{claims:,}", f"{seconds(run):.1f}", peak_megabytes(run)) for claims, run in runs.items())
    table("A file alone, to three VaRs", ["Claims", "CPU seconds", "Peak MB"], rows)
