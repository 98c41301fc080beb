"""Random portfolios and horizons against plain simulation, and pairs of lines far out against quadrature."""

import argparse
from functools import partial
from multiprocessing import Pool

from benchmarks import table
from bigjump.jobs.warm_up import warm_up
from tests.truth import horizons, portfolios, treaties
from tests.truth.cases import holds


def by_simulation(judge, seed):
    """For each result: whether it is reliable, whether it was compared, and whether it is wrong."""
    judged = judge(seed, relative_error=0.02, max_cpu_seconds=10)[1]
    if any(each.verdict == "reliable" and (far or 0) > treaties.SURE for each, far in judged):
        print(f"Seed {seed} has a wrong result", flush=True)
    return [(each.verdict == "reliable", far is not None, (far or 0) > treaties.SURE) for each, far in judged]


def of_two(seed):
    _, result, value = portfolios.judge_two(seed, max_cpu_seconds=10)
    return [(result.verdict == "reliable", True, not holds(result, value, value_error=1e-4))]


STUDIES = {
    "pairs": of_two,
    "portfolios": partial(by_simulation, partial(portfolios.judge, years=60_000)),
    **{kind: partial(by_simulation, partial(horizons.judge, kind=kind)) for kind in ("ruin", "surplus")},
}


def row(name, by_model):
    sure = [each for results in by_model for each in results if each[0]]
    return name, len(by_model), sum(map(len, by_model)), *map(sum, zip(*sure, strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.models)
    warm_up()
    with Pool(options.processes) as pool:
        rows = (row(name, pool.map(STUDIES[name], seeds, chunksize=1)) for name in options.only)
        table("Random models", ["Study", "Models", "Results", "Reliable", "Of those, compared", "Wrong"], rows)
