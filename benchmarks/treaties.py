"""Event loss tables against plain simulation, and a reinstatement premium against GEMAct."""

import itertools
from functools import partial

import numpy as np

import bigjump
from benchmarks import peak_megabytes, ratio, seconds, short, table
from benchmarks.sides import checkout, in_turns, on_one_core, peer, times_faster
from tests.truth.cases import TERMS
from tests.truth.treaties import event_table

PERIODS = [2, 5, 10, 20, 50, 100, 200, 250, 500, 1000]
YEARS, AT_ONCE = 10_000_000, 1_000_000


def a_table(rows, spreads, rate):
    events = event_table(np.random.default_rng(1), rows, spreads)
    means = np.array(events["mean"]) * np.random.default_rng(2).uniform(0.99, 1, rows)  # with no common unit
    return events | {"rate": (np.array(events["rate"]) * rate / sum(events["rate"])).tolist(), "mean": means.tolist()}


def request_of(events, method="lattice"):
    measures = [{"kind": "var", "return_period": period} for period in PERIODS]
    return {"model": events, "measures": measures, "relative_error": 1e-3, "method": method, "seed": 1}


def ours(events, method="lattice"):
    answer = bigjump.estimate(request_of(events, method))
    assert all(result.verdict == "reliable" for result in answer.results)
    return np.array([result.estimate for result in answer.results])


def by_numpy(events):
    rng, rates, means = np.random.default_rng(1), np.array(events["rate"]), np.array(events["mean"])
    if spreads := "exposure" in events:
        exposures, variances = np.array(events["exposure"]), np.square(events["standard_deviation"])
        sizes = np.maximum(means * (exposures - means) / np.maximum(variances, 1e-6) - 1, 1e-3)
        first, second = sizes * means / exposures, sizes * (1 - means / exposures)
    totals = []
    for _ in range(YEARS // AT_ONCE):
        years = np.repeat(np.arange(AT_ONCE), rng.poisson(rates.sum(), AT_ONCE))
        rows = rng.choice(len(rates), len(years), p=rates / rates.sum())
        losses = exposures[rows] * rng.beta(first[rows], second[rows]) if spreads else means[rows]
        totals.append(np.bincount(years, losses, AT_ONCE))
    return np.quantile(np.concatenate(totals), 1 - 1 / np.array(PERIODS))


def numpy_row(spreads, rate):
    events = a_table(30_000, spreads, rate)
    simulated = partial(by_numpy, events)
    gap = np.abs(simulated() / ours(events) - 1).max()
    faster = [f"{ratio(simulated, partial(ours, events, method), 3):.1f}×" for method in ("lattice", "auto")]
    return "yes" if spreads else "no", rate, f"{seconds(partial(ours, events)):.2f}", *faster, short(gap, 1)


def against_numpy(tables):
    """Each table is a pair: whether it has secondary uncertainty, and its events a year."""
    headings = ["Secondary uncertainty", "Events a year", "Seconds", "`lattice` faster", "`auto` faster"]
    title = "Ten return periods to 1e-3 on 30,000 events, against ten million simulated years"
    table(title, [*headings, "NumPy differs by"], itertools.starmap(numpy_row, tables))


def growth():
    for spreads in (True, False):
        small, large = (partial(ours, a_table(rows, spreads, 3)) for rows in (20_000, 200_000))
        yield "yes" if spreads else "no", f"{ratio(large, small, 3):.1f}×", peak_megabytes(small), peak_megabytes(large)


def reinstatements(bigjump_side, gemact):
    """GEMAct gets the coarsest grid whose real error is within our own, and then within what we were asked for."""
    [case] = [case for case in TERMS if case["id"] == "paid-reinstatements"]

    def by_lattice(asked):
        request = {"model": case["model"], "measures": [case["measure"]], "method": "lattice", "relative_error": asked}
        return bigjump_side.call("estimate", request=request)

    def by_gemact(nodes):
        return gemact.call("reinstatement_premium", nodes=nodes)

    def faster(asked, error):
        nodes = next(2**n for n in range(4, 20) if abs(by_gemact(2**n).answer / case["value"] - 1) <= error)
        replies = in_turns([partial(by_lattice, asked), partial(by_gemact, nodes)], repeats=21)
        return f"{times_faster(*replies):.1f}× ({nodes:,} nodes)"

    for asked in (1e-3, 1e-5, 1e-7):
        error = max(abs(by_lattice(asked).answer[0]["estimate"] / case["value"] - 1), 1e-9)
        yield short(asked, 1), short(error, 1), faster(asked, error), faster(asked, asked)


def against_gemact():
    headings = ["Error asked for", "Our error, at most", "Faster at that error", "Faster at the error asked for"]
    title = "A premium with two reinstatements and an annual deductible"
    with on_one_core(), checkout() as bigjump_side, peer("gemact") as gemact:
        table(title, headings, reinstatements(bigjump_side, gemact))


def report():
    against_numpy(itertools.product((True, False), (1, 3, 10)))
    table("200,000 events over 20,000", ["Secondary uncertainty", "Time", "Peak MB at 20,000", "At 200,000"], growth())
    against_gemact()
