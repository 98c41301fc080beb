"""How often the default fit's parameter interval holds the true 1-in-200 loss, and how often its VaRs are exceeded."""

import argparse
from multiprocessing import Pool

import numpy as np

from benchmarks import afresh, table
from bigjump.jobs.warm_up import warm_up
from tests.truth.claims import simulate_claims

VAR = [{"kind": "var", "level": 0.995}]


def _model(mean, size, **severity):
    count = {"family": "negative_binomial", "size": size} if size else {"family": "poisson"}
    return {"frequency": count | {"mean": mean}, "severity": severity}


MODELS = {
    "Lognormal(1.5), Poisson": _model(20, None, family="lognormal", mu=0, sigma=1.5),
    "Lomax(1.8), Poisson": _model(50, None, family="lomax", shape=1.8),
    "Burr(1.2, 1.5), overdispersed": _model(100, 20, family="burr", shape1=1.2, shape2=1.5),
    "Weibull(0.7), overdispersed": _model(300, 30, family="weibull", shape=0.7),
    "Lognormal(2), overdispersed": _model(1000, 100, family="lognormal", mu=0, sigma=2),
}


def trial(name, seed):
    """Whether the interval holds; its ends' ratio; and the true chances of exceeding the two VaRs."""
    model = MODELS[name]
    claims = simulate_claims(np.random.default_rng([seed, list(MODELS).index(name)]), model, 10)
    [found] = afresh(claims, VAR, method="lattice", seed=seed, max_cpu_seconds=1000)
    tails = [{"kind": "tail_probability", "threshold": each} for each in (found.estimate, found.predictive)]
    true, *exceeded = (each.estimate for each in afresh(model, VAR + tails, method="lattice"))
    low, high = found.parameter_interval
    return low <= true <= high, high / low, *exceeded


def row(name, claims, trials):
    held, widths, fitted, predictive = np.array(trials).T
    return (
        name,
        claims,
        f"{held.mean():.0%}",
        f"{np.median(widths):.1f}",
        f"{fitted.mean():.2%}",
        f"{predictive.mean():.2%}",
    )


def rows(pool, seeds):
    every = []
    for name, model in MODELS.items():
        every += (trials := pool.starmap(trial, [(name, seed) for seed in range(seeds)], chunksize=1))
        yield row(name, f"{10 * model['frequency']['mean']:,}", trials)
    yield row("All", "", every)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=80)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    warm_up()
    with Pool(options.processes) as pool:
        headings = ["True model", "Claims", "Held", "High end over low", "Best fit exceeded", "Predictive exceeded"]
        table("Ten years of claims", headings, rows(pool, options.seeds))
