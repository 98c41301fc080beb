"""Random models by a sampling method, against an independent lattice calculation."""

import argparse
import json
from collections import Counter
from functools import partial
from multiprocessing import Pool

import numpy as np

from bigjump.jobs.warm_up import warm_up
from tests.truth.trial import run_trials


def main(pool):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", default="guided")
    parser.add_argument("--max-cpu-seconds", type=float, default=10)
    options = parser.parse_args()
    counts, seconds = Counter(), []
    seeds = range(options.first_seed, options.first_seed + options.models)
    study = partial(run_trials, method=options.method, max_cpu_seconds=options.max_cpu_seconds)
    for seed, trials in zip(seeds, pool.imap(study, seeds), strict=True):
        for trial in trials:
            result, compared = trial.result, trial.distance is not None
            wrong = compared and trial.distance > 2.3 and result.verdict != "unreliable"
            counts.update(["results", result.verdict] + ["wrong, and not unreliable"] * bool(wrong))
            if compared and result.method != "exact" and result.verdict != "unreliable":
                counts.update(["sampled and compared"] + ["covered"] * bool(trial.distance <= 1))
            seconds.append(result.diagnostics.cpu_seconds)
            if wrong or (options.method == "guided" and (result.verdict != "reliable" or seconds[-1] > 5)):
                facts = f"{result.verdict} {result.estimate} off by {trial.distance}, {seconds[-1]:.1f} s"
                codes = [warning.code for warning in result.warnings]
                print(f"seed {seed}: {facts} {codes} {result.measure!r} {json.dumps(trial.model)[:420]}", flush=True)
    print(dict(counts))
    print("CPU seconds at the median, 90%, 99% and most:", np.quantile(seconds, [0.5, 0.9, 0.99, 1]).round(2))
    raise SystemExit(counts["wrong, and not unreliable"] > 0)


if __name__ == "__main__":
    warm_up()
    with Pool() as workers:
        main(workers)
