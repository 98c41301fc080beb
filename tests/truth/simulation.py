"""Plain simulation of a model's years, with its terms applied claim by claim. It shares no code with bigjump."""

import numpy as np
from scipy import stats


def layer(terms, x):
    return terms.get("share", 1) * np.clip(x - terms.get("deductible", 0), 0, terms.get("limit", np.inf))


def after_terms(terms, x):
    paid = layer(terms, np.where(x > terms.get("franchise", 0), x, 0))
    return paid - sum(layer(each, paid) for each in terms.get("net_of", []))


def given(draw, size, low=-np.inf, high=np.inf):
    kept = np.empty(0)
    while len(kept) < size:
        x = draw(size + 100)
        kept = np.append(kept, x[(x > low) & (x <= high)])
    return kept[:size]


def mbbefd(rng, s, size):
    c = s.get("c")
    b, g = (s["b"], s["g"]) if c is None else (np.exp(3.1 - 0.15 * c * (1 + c)), np.exp(c * (0.78 + 0.12 * c)))
    tails = np.maximum(rng.random(size), 1 / g)
    return np.where(tails > 1 / g, 1 - np.log(((1 - b) / tails - 1 + g * b) / (g - 1)) / np.log(b), 1)


def lognormal(rng, s, size):
    if "p05" in s:
        return np.sqrt(s["p05"] * s["p95"]) * (s["p95"] / s["p05"]) ** (
            rng.normal(size=size) / 2 / stats.norm.ppf(0.95)
        )
    return rng.lognormal(s["mu"], s["sigma"], size)


def pert(rng, s, size):
    width = s["high"] - s["low"]
    return s["low"] + width * rng.beta(
        1 + 4 * (s["mode"] - s["low"]) / width, 1 + 4 * (s["high"] - s["mode"]) / width, size
    )


def empirical(rng, s, size):
    weights = np.array(s.get("weights", [1] * len(s["values"])))
    return rng.choice(np.array(s["values"], dtype=float), size, p=weights / weights.sum())


def mixture(rng, s, size):
    sizes = rng.multinomial(size, [part["weight"] for part in s["components"]])
    parts = [payments(rng, part["severity"], n) for part, n in zip(s["components"], sizes, strict=True)]
    return rng.permutation(np.concatenate(parts))


def spliced(rng, s, size):
    in_tail = rng.binomial(size, s["tail_weight"])
    tail = given(lambda n: payments(rng, s["tail"], n), in_tail, low=s["threshold"])
    return rng.permutation(
        np.append(tail, given(lambda n: payments(rng, s["body"], n), size - in_tail, high=s["threshold"]))
    )


def events(rng, s, size):
    rows = rng.choice(len(s["rate"]), size, p=np.array(s["rate"]) / sum(s["rate"]))
    mean = np.array(s["mean"], dtype=float)[rows]
    if "standard_deviation" not in s:
        return mean
    exposure, deviation = np.array(s["exposure"], dtype=float)[rows], np.array(s["standard_deviation"])[rows]
    ratio, shapes = mean / exposure, mean * (exposure - mean) / np.where(deviation > 0, deviation, 1) ** 2 - 1
    betas = rng.beta(np.maximum(shapes * ratio, 1e-9), np.maximum(shapes * (1 - ratio), 1e-9))
    return np.where(deviation > 0, exposure * np.where(shapes > 0, betas, rng.random(size) < ratio), mean)


LOSSES = {
    "lomax": lambda rng, s, n: rng.pareto(s["shape"], n),
    "pareto": lambda rng, s, n: s["minimum"] * (1 + rng.pareto(s["shape"], n)),
    "weibull": lambda rng, s, n: rng.weibull(s["shape"], n),
    "exponential": lambda rng, s, n: rng.exponential(size=n),
    "gamma": lambda rng, s, n: rng.gamma(s["cv"] ** -2, s["mean"] * s["cv"] ** 2, n),
    "constant": lambda rng, s, n: np.full(n, float(s["value"])),
    "uniform": lambda rng, s, n: rng.uniform(s["low"], s["high"], n),
    "beta": lambda rng, s, n: rng.beta(s["shape1"], s["shape2"], n),
    "loggamma": lambda rng, s, n: np.exp(rng.gamma(s["shape"], 1 / s["rate"], n)),
    "inverse_gamma": lambda rng, s, n: 1 / rng.gamma(s["shape"], size=n),
    "frechet": lambda rng, s, n: 1 / rng.weibull(s["shape"], n),
} | {draw.__name__: draw for draw in (mbbefd, lognormal, pert, empirical, mixture, spliced, events)}


def payments(rng, s, size):
    def losses(size):
        return s.get("scale", 1) * LOSSES[s.get("family", "events")](rng, s, size)

    return after_terms(s, given(losses, size, **s["truncation"]) if "truncation" in s else losses(size))


COUNTS = {
    "fixed": lambda rng, f, n: np.full(n, f["n"]),
    "poisson": lambda rng, f, n: rng.poisson(f["mean"], n),
    "binomial": lambda rng, f, n: rng.binomial(f["n"], f["p"], n),
    "geometric": lambda rng, f, n: rng.geometric(f["p"], n) - 1 + f["start"],
    "negative_binomial": lambda rng, f, n: rng.negative_binomial(f["size"], f["size"] / (f["size"] + f["mean"]), n),
    "poisson_inverse_gaussian": lambda rng, f, n: rng.poisson(f["mean"] * rng.wald(1, f["cv"] ** -2, n)),
    "table": lambda rng, f, n: rng.choice(len(f["probabilities"]), n, p=f["probabilities"]),
}


def counts(rng, f, size):
    if "zero_probability" not in f:
        return COUNTS[f["family"]](rng, f, size)
    some = given(lambda n: COUNTS[f["family"]](rng, f, n), size, low=0).astype(int)
    return some * (rng.random(size) >= f["zero_probability"])


def on_the_year(model, totals):
    """S, and the reinstatement premiums for a base premium of 1."""
    aggregate, claim = model.get("aggregate", {}), model.get("severity", model)
    if "reinstatements" not in aggregate:
        return after_terms(aggregate, totals), 0 * totals
    cover, rates = claim["limit"] * claim.get("share", 1), aggregate["reinstatements"]
    paid = after_terms(aggregate | {"limit": (len(rates) + 1) * cover}, totals)
    used = paid / aggregate.get("share", 1)
    return paid, sum((rate * np.clip(used / cover - k, 0, 1) for k, rate in enumerate(rates)), 0 * totals)


def simulate(rng, model, years):
    """For each year: S, the reinstatement premiums, and the largest payment."""
    frequency = model.get("frequency") or {"family": "poisson", "mean": sum(model["rate"])}
    year = np.repeat(np.arange(years), counts(rng, frequency, years))
    paid, largest = payments(rng, model.get("severity", model), len(year)), np.zeros(years)
    np.maximum.at(largest, year, paid)
    return *on_the_year(model, np.bincount(year, paid, years)), largest
