"""Year loss tables simulated from models whose true measures are known, and a table's measures by their definitions."""

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import bigjump


class Truth(NamedTuple):
    """A Poisson number of events. An event's loss is its own size, times a factor that each sample draws afresh."""

    rate: float
    severity: dict
    """The distribution of that product."""
    sizes: Callable
    factors: Callable

    @property
    def model(self):
        return {"frequency": {"family": "poisson", "mean": self.rate}, "severity": self.severity}


def gamma(rate, shape):
    """A gamma variable times a beta variable is a gamma variable."""
    return Truth(
        rate,
        {"family": "gamma", "shape": shape},
        lambda rng, size: rng.gamma(shape + 1, size=size),
        lambda rng, size: rng.beta(shape, 1, size),
    )


def lognormal(rate, sigma, sigma_of_samples):
    return Truth(
        rate,
        {"family": "lognormal", "mu": 0, "sigma": sigma},
        lambda rng, size: rng.lognormal(0, math.sqrt(sigma**2 - sigma_of_samples**2), size),
        lambda rng, size: rng.lognormal(0, sigma_of_samples, size),
    )


def lomax(rate, shape):
    """An exponential variable over a gamma variable is a Lomax variable."""
    return Truth(
        rate,
        {"family": "lomax", "shape": shape},
        lambda rng, size: 1 / rng.gamma(shape, size=size),
        lambda rng, size: rng.exponential(size=size),
    )


TRUTHS = {
    "Gamma(2), 10 a year": gamma(10, 2),
    "Gamma(0.5), 1 in 10 years": gamma(0.1, 0.5),
    "Lognormal(1.5), 2 a year": lognormal(2, 1.5, 0.3),
    "Lognormal(2), 1 in 20 years": lognormal(0.05, 2, 1),
    "Lomax(2.5), 3 a year": lomax(3, 2.5),
    "Lomax(1.5), 1 in 4 years": lomax(0.25, 1.5),
    "Lomax(1.5), 10 a year": lomax(10, 1.5),
}


def simulate_table(rng, truth, years, samples=1):
    """A `year_table` model. The samples of a period share its events and their sizes, as in Oasis's tables."""
    events = rng.poisson(truth.rate * years)
    year, sizes = rng.integers(1, years + 1, events).repeat(samples), truth.sizes(rng, events).repeat(samples)
    table = {"kind": "year_table", "years": years, "year": year, "loss": sizes * truth.factors(rng, len(sizes))}
    return table | ({"sample": np.tile(np.arange(samples), events), "samples": samples} if samples > 1 else {})


def estimates(model, measures, **settings):
    return bigjump.estimate({"model": model, "measures": measures, "seed": 1} | settings).results


def true_values(model, measures):
    """From the model that made the table, by the lattice, which shares no code with the counting of years."""
    return [result.estimate for result in estimates(model, measures, method="lattice", relative_error=1e-4)]


def within(result, value):
    low, high = result.parameter_interval
    return low <= value and (high is None or value <= high)


def _exactly(number):
    return Fraction(str(number))


def _paid(amount, terms):
    """What some terms pay on an amount, in exact fractions."""
    if amount <= _exactly(terms.get("franchise", 0)):
        return 0
    paid = max(amount - _exactly(terms.get("deductible", 0)), 0)
    paid = min(paid, _exactly(terms.get("limit", paid))) * _exactly(terms.get("share", 1))
    return paid - sum(_paid(paid, layer) for layer in terms.get("net_of", ()))


def years_by_hand(table, of="total"):
    """What is paid in each of a table's years, with a 0 for each year that has no row. It takes no reinstatements."""
    payments = defaultdict(list)
    samples = table.get("sample", [1] * len(table["year"]))
    for year, sample, loss in zip(table["year"], samples, table["loss"], strict=True):
        payments[year, sample].append(_paid(_exactly(loss), table))
    aggregate = table.get("aggregate", {})
    paid = [max(each) if of == "largest_claim" else _paid(sum(each), aggregate) for each in payments.values()]
    return paid + [0] * (table["years"] * table.get("samples", 1) - len(paid))


def measure_by_hand(outcomes, measure):
    """A measure of some equally likely outcomes, straight from its definition."""
    outcomes, count = sorted(outcomes), len(outcomes)

    def stop_loss(threshold, limit=math.inf):
        return Fraction(sum(min(max(each - threshold, 0), limit) for each in outcomes), count)

    match measure["kind"]:
        case "tail_probability":
            return sum(each > _exactly(measure["threshold"]) for each in outcomes) / count
        case "stop_loss":
            return float(stop_loss(*(_exactly(measure[name]) for name in ("threshold", "limit") if name in measure)))
        case "mean" | "pure_premium":
            return float(stop_loss(0))
        case "standard_deviation":
            return math.sqrt(Fraction(sum(each**2 for each in outcomes), count) - stop_loss(0) ** 2)
    level = _exactly(measure["level"]) if "level" in measure else 1 - 1 / _exactly(measure["return_period"])
    value_at_risk = outcomes[math.ceil(level * count) - 1]
    return float(value_at_risk if measure["kind"] == "var" else value_at_risk + stop_loss(value_at_risk) / (1 - level))
