"""Random models on the lattice at 1e-6, against closed forms, recursions and inverted transforms."""

import argparse
import json
from functools import partial
from multiprocessing import Pool

import numpy as np

from benchmarks import table
from bigjump.jobs.warm_up import warm_up
from tests.truth.known_models import KINDS, run_lattice_trials


def row(name, models):
    trials = [trial for own in models for trial in own]
    smooth = [own for own in models if not own[0].has_atoms]
    reached = [all(trial.result.verdict == "reliable" for trial in own) for own in smooth]
    with_atoms = [all(trial.result.verdict == "reliable" for trial in own) for own in models if own[0].has_atoms]
    return (
        name,
        f"{len(models):,}",
        f"{len(trials):,}",
        f"{sum(trial.held is not None for trial in trials):,}",
        sum(trial.held is not None and not trial.held for trial in trials),
        *(f"{sum(each):,} of {len(each):,}" if each else "–" for each in (reached, with_atoms)),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--relative-error", type=float, default=1e-6)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    options = parser.parse_args()
    warm_up()
    seeds, models, wrong = range(options.first_seed, options.first_seed + options.models), [], 0
    study = partial(run_lattice_trials, relative_error=options.relative_error, kinds=options.kinds)
    with Pool() as pool:
        for seed, trials in zip(seeds, pool.imap(study, seeds), strict=True):
            models.append(trials)
            for trial in trials:
                missed, result = trial.held is not None and not trial.held, trial.result
                wrong += missed
                if missed or (result.verdict != "reliable" and not trial.has_atoms):
                    facts = f"{'WRONG' if missed else result.verdict} {result.interval} {result.measure!r}"
                    print(f"seed {seed}: {facts} {json.dumps(trial.model)[:400]}", flush=True)
    headings = ["Truth", "Models", "Results", "Compared", "Outside", "Precise, no atoms", "Precise, with atoms"]
    rows = [row(kind, [own for own in models if own[0].kind == kind]) for kind in options.kinds]
    table("Random models on the lattice", headings, [*rows, row("all", models)])
    seconds = [trial.result.diagnostics.cpu_seconds for own in models for trial in own]
    print("\nCPU seconds at the median, 90%, 99% and most:", np.quantile(seconds, [0.5, 0.9, 0.99, 1]).round(3))
    raise SystemExit(wrong > 0)
