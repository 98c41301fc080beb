"""How often the guided method's 95% intervals hold the true value, over many seeds of every reference case."""

import argparse
from multiprocessing import Pool

from benchmarks import table
from bigjump.jobs.warm_up import warm_up
from tests.truth.cases import COPULAS, HORIZONS, MEASURES, MODELS, PAPER, holds_for, run

FILES = {"paper": PAPER, "models": MODELS, "measures": MEASURES, "copulas": COPULAS}
FILES["horizons"] = [case for case in HORIZONS if case["model"]["kind"] == "surplus"]


def study(case, options):
    """The counts of sampled, covering, and wrong or not reliable results."""
    results = [
        run(case, method="guided", seed=seed + 1, relative_error=options.relative_error)
        for seed in range(options.seeds)
    ]
    sampled = [result for result in results if result.method == "guided"]
    covering = sum(holds_for(case, result, stretch=1) for result in sampled)
    return len(sampled), covering, sum(r.verdict != "reliable" or not holds_for(case, r) for r in results)


def row(name, cases, options, pool):
    counts = pool.starmap(study, [(case, options) for case in cases], chunksize=1)
    runs, covering, faults = map(sum, zip(*counts, strict=True))
    worst, worst_name = min((held / n, case["id"]) for case, (n, held, _) in zip(cases, counts, strict=True) if n)
    return name, f"{runs:,}", f"{covering / runs:.1%}", f"{worst:.0%} (`{worst_name}`)", faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--relative-error", type=float, default=0.05)
    parser.add_argument("--only", nargs="+", choices=FILES, default=FILES)
    options = parser.parse_args()
    warm_up()
    with Pool() as pool:
        files = {f"`{name}.json`": FILES[name] for name in options.only}
        headings = ["Cases", "Sampled runs", "Covered", "Worst case", "Wrong or not reliable"]
        table("Coverage", headings, (row(name, cases, options, pool) for name, cases in files.items()))
