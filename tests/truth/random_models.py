"""Random compound models, from the everyday to the awkward."""

import numpy as np

from tests.truth.lattice import loss_sf


def spread(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")


def simple_severity(rng, scale):
    choices = [
        {"family": "lomax", "shape": spread(rng, 0.3, 8), "scale": scale},
        {"family": "pareto", "shape": spread(rng, 0.3, 8), "minimum": scale},
        {"family": "gpd", "xi": spread(rng, 0.05, 1.5), "scale": scale, "location": scale * int(rng.integers(3))},
        {"family": "gpd", "xi": -spread(rng, 0.1, 2), "scale": scale, "location": scale * int(rng.integers(2))},
        {"family": "lognormal", "mu": float(np.log(scale)), "sigma": spread(rng, 0.2, 3)},
        {"family": "lognormal", "mean": scale, "cv": spread(rng, 0.3, 10)},
        {"family": "weibull", "shape": spread(rng, 0.3, 3), "scale": scale},
        {"family": "burr", "shape1": spread(rng, 0.5, 4), "shape2": spread(rng, 0.6, 4), "scale": scale},
        {"family": "loglogistic", "shape": spread(rng, 0.5, 6), "scale": scale},
        {"family": "gamma", "shape": spread(rng, 0.1, 30), "scale": scale},
        {"family": "exponential", "scale": scale},
        {"family": "levy", "scale": scale},
    ]
    return choices[rng.integers(len(choices))]


def loss_above(severity, tail):
    grid = np.geomspace(1e-12, 1e40, 2000)
    return float(f"{grid[np.argmax(loss_sf(severity, grid) < tail) - 1]:.4g}")


def random_severity(rng):
    scale, kind = spread(rng, 1e-2, 1e6), rng.uniform()
    if kind < 0.08:
        values = np.ceil(rng.lognormal(1, rng.uniform(0.3, 1.5), int(spread(rng, 2, 200))))
        return {"family": "empirical", "values": values.tolist()}
    severity = simple_severity(rng, scale)
    if kind < 0.2:
        weight, rare = spread(rng, 1e-5, 0.5), simple_severity(rng, scale * spread(rng, 1, 1000))
        parts = [{"weight": 1 - weight, "severity": severity}, {"weight": weight, "severity": rare}]
        severity = {"family": "mixture", "components": parts}
    elif kind < 0.28:
        threshold = loss_above(severity, 0.2)
        tail = {"family": "gpd", "xi": spread(rng, 0.1, 1.2), "scale": threshold, "location": threshold}
        weight = spread(rng, 1e-3, 0.3)
        severity = {"family": "spliced", "body": severity, "tail": tail, "threshold": threshold, "tail_weight": weight}
    terms = {}
    if rng.uniform() < 0.2:
        terms["deductible"] = loss_above(severity, spread(rng, 1e-3, 0.8)) * 0.99
    if rng.uniform() < 0.3:
        terms["limit"] = loss_above(severity, spread(rng, 1e-8, 0.3))
    return severity | terms


def random_frequency(rng, most=1e4):
    mean = spread(rng, 1e-4, 1) if rng.uniform() < 0.15 else spread(rng, 1, most)
    choices = [
        {"family": "fixed", "n": int(mean) + 2},
        {"family": "fixed", "n": int(rng.integers(2, 12))},
        {"family": "poisson", "mean": mean},
        {"family": "poisson", "mean": mean},
        {"family": "negative_binomial", "mean": mean, "size": spread(rng, 0.3, 100)},
        {"family": "geometric", "p": 1 / (1 + mean), "start": int(rng.integers(2))},
        {"family": "binomial", "n": int(mean * spread(rng, 1, 100)) + 3, "p": 0.0},
        {"family": "table", "probabilities": rng.dirichlet(np.full(int(rng.integers(3, 30)), 0.3)).tolist()},
    ]
    chosen = choices[rng.integers(len(choices))]
    return chosen | {"p": mean / chosen["n"]} if chosen["family"] == "binomial" else chosen


def random_model(rng):
    return {"frequency": random_frequency(rng), "severity": random_severity(rng)}
