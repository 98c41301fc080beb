"""How the lattice's time grows with the claims and with the measures, and what the check adds to it."""

import statistics
from functools import partial

import numpy as np

import benchmarks
from benchmarks import peak_megabytes, ratio, seconds, table
from tests.truth.cases import CASES, LARGE

SEVERITIES = {
    "gamma(2)": {"family": "gamma", "shape": 2},
    "lognormal(0, 2)": {"family": "lognormal", "mu": 0, "sigma": 2},
    "Lomax(2.5)": {"family": "lomax", "shape": 2.5},
    "Lomax(1.5), limit 1,000": {"family": "lomax", "shape": 1.5, "limit": 1000},
}


afresh = partial(benchmarks.afresh, method="lattice", relative_error=1e-6)


def precise(model, measures):
    assert all(result.verdict == "reliable" for result in afresh(model, measures))


def growth_row(name):
    books = [{"frequency": {"family": "poisson", "mean": mean}, "severity": SEVERITIES[name]} for mean in (1e5, 1e7)]
    level = [{"kind": "var", "level": 0.995}]
    tails = [[{"kind": "tail_probability", "threshold": afresh(book, level)[0].estimate}] for book in books]
    pairs = [[partial(precise, *pair) for pair in zip(books, each, strict=True)] for each in ([level] * 2, tails)]
    return name, *(f"{ratio(large, small):.1f}×" for small, large in pairs), peak_megabytes(pairs[0][1])


def levels_row(name):
    def at(*tails):
        return partial(precise, CASES[name]["model"], [{"kind": "var", "level": 1 - tail} for tail in tails])

    ranges = (np.geomspace(*ends, 100).tolist() for ends in ((0.1, 1e-4), (0.5, 1e-8)))
    return f"`{name}`", *(f"{ratio(at(*tails), at(1e-3)):.1f}×" for tails in ranges)


def auto_row(case):
    auto, guided, lattice = (
        partial(afresh, case["model"], [case["measure"]], method=method, relative_error=0.01, max_cpu_seconds=2)
        for method in ("auto", "guided", "lattice")
    )
    times = (statistics.median(seconds(method) for _ in range(3)) for method in (lattice, auto))
    return case["id"], *times, ratio(auto, guided, 3)


def report():
    headings = ["Claims", "VaR at 99.5%", "Its tail probability", "Peak MB"]
    table("Time for 10,000,000 claims over 100,000", headings, map(growth_row, SEVERITIES))
    names = [name for name in CASES if name.endswith("-var")]
    table("Time for 100 VaRs over one", ["Model", "90% to 99.99%", "50% to 1 − 1e-8"], map(levels_row, names))

    # A formula answers both methods alike, and guided refuses the largest books.
    sampled = [case for case in (*CASES.values(), *LARGE) if "million" not in case["id"]]
    rows = [auto_row(case) for case in sampled if afresh(case["model"], [case["measure"]])[0].diagnostics.lattice]
    cells = (
        (f"`{name}`", f"{1000 * alone:.1f}", f"{1000 * auto:.0f}", f"{share:.2f}") for name, alone, auto, share in rows
    )
    table("At default settings", ["Case", "`lattice`, ms", "`auto`, ms", "`auto` over `guided`"], cells)
    _, alone, auto, shares = zip(*rows, strict=True)
    alone, auto = (1000 * statistics.median(times) for times in (alone, auto))
    print(f"\nMedians of {len(rows)} cases: lattice {alone:.1f} ms, auto {auto:.0f} ms")
    print(f"auto over guided: geometric mean {statistics.geometric_mean(shares):.2f}, most {max(shares):.2f}")
