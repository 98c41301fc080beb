"""Allocation against aggregate, copulas against plain simulation, and how the time grows with the lines."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from scipy import special

from benchmarks import afresh, ratio, seconds, short, table
from benchmarks.sides import RELEASES, checkout, in_turns, on_one_core, peer, times_faster
from tests.truth.cases import COPULAS, PORTFOLIOS
from tests.truth.lattice import frozen
from tests.truth.portfolios import copula_draws, simulate_lines

PROGRAMS = {
    "cat-and-non-cat": "agg A 1 claim sev gamma 80 cv 0.15 fixed agg B 1 claim sev lognorm 20 cv 1 fixed",
    "two-perils": "agg A 70 claims sev 0.16447445657715495 * lognorm 1.9 poisson "
    "agg B 2 claims sev 0.6590540043418073 * lognorm 2.5 poisson",
}
YEARS = 1_000_000


def allocation_row(ours, aggregate, case):
    """aggregate gets the coarsest grid, of the best span, that is as near as we are; or else its best of 2^18 buckets.

    A grid's span is its reach over the TVaR.
    """

    def error(tvar_and_contributions):
        truth = [case["value"], *case["contributions"]]
        return np.abs(np.subtract(tvar_and_contributions, truth)).max() / case["value"]

    def by_aggregate(log2, span):
        lines, level = PROGRAMS[case["id"]], case["measure"]["level"]
        return aggregate.call("allocation", lines=lines, level=level, log2=log2, reach=span * case["value"])

    request = {"model": case["model"], "measures": [case["measure"]], "method": "lattice", "relative_error": 1e-5}
    by_lattice = partial(ours.call, "estimate", request=request)
    [result] = by_lattice().answer
    our_error = error([result["estimate"], *(line["contribution"]["estimate"] for line in result["lines"])])
    for log2 in (12, 14, 16, 18):
        their_error, span = min((error(by_aggregate(log2, span).answer), span) for span in (8, 64, 512))
        if their_error <= max(our_error, 1e-5):
            break
    faster = times_faster(*in_turns([by_lattice, partial(by_aggregate, log2, span)], repeats=3))
    return f"`{case['id']}`", aggregate.name, short(our_error, 1), short(their_error, 1), f"2^{log2}", f"{faster:.0f}×"


def against_aggregate():
    cases = [case for case in PORTFOLIOS if case["id"] in PROGRAMS]
    with on_one_core(), ExitStack() as stack:
        ours = stack.enter_context(checkout())
        releases = [stack.enter_context(peer("aggregate", release)) for release in RELEASES["aggregate"]]
        rows = (allocation_row(ours, aggregate, case) for case in cases for aggregate in releases)
        table("An allocated TVaR", ["Case", "Against", "Our error", "Its error", "Its buckets", "Faster"], rows)


def plain_years(model):
    rng, lines = np.random.default_rng(1), model["lines"]
    if model["dependence"]["family"] != "gaussian" or any(line["frequency"].get("n") != 1 for line in lines):
        return simulate_lines(rng, model, YEARS).sum(axis=1)
    tails = special.ndtr(-copula_draws(rng, model["dependence"], len(lines), YEARS))
    return sum(frozen(line["severity"]).isf(own) for line, own in zip(lines, tails.T, strict=True))


def against_numpy(case):
    """NumPy's time is that of a million years, times the millions that 1% needs."""
    own = np.median([seconds(partial(afresh, case["model"], [case["measure"]], seed=seed)) for seed in range(3)])
    plain = seconds(partial(plain_years, case["model"])) * (1.96 / 0.01) ** 2 / case["value"] / YEARS
    return f"`{case['id']}`", short(case["value"], 1), f"{own:.2f}", short(plain, 1), f"{plain / own:,.0f}×"


def register(lines):
    rng = np.random.default_rng(1)
    risks = [
        {
            "name": f"risk {index}",
            "frequency": {"family": "poisson", "mean": rng.uniform(0.02, 2)},
            "severity": {"family": "lognormal", "mu": rng.uniform(0, 3), "sigma": rng.uniform(0.5, 1.8)},
        }
        for index in range(lines)
    ]
    return {"kind": "portfolio", "lines": risks}


def growth():
    for name, allocate in (("TVaR", False), ("allocated", True)):
        measures = [{"kind": "tvar", "level": 0.995, "allocate": allocate}]
        runs = [partial(afresh, register(n), measures, method="lattice", relative_error=1e-4) for n in (10, 100, 1000)]
        yield (
            name,
            f"{ratio(runs[1], runs[0], 3):.1f}×",
            f"{ratio(runs[2], runs[1], 3):.1f}×",
            f"{seconds(runs[2]):.1f}",
        )


def report():
    against_aggregate()
    rare = [case for case in COPULAS if case["measure"]["kind"] == "tail_probability" and case["value"] < 1e-4]
    table("Copulas, to 1%", ["Case", "Value", "Our seconds", "NumPy's", "Faster"], map(against_numpy, rare))
    table("Time by lines", ["Measure", "100 over 10", "1,000 over 100", "Seconds at 1,000"], growth())
