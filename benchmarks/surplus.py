"""A surplus with returns against plain simulation, and how the time grows with the depth and the years."""

from functools import partial

import numpy as np

from benchmarks import afresh, ratio, seconds, short, table
from tests.truth.cases import HORIZONS

CASES = {case["id"]: case for case in HORIZONS}
PATHS = 200_000


def plain_paths(case):
    model, rng = case["model"], np.random.default_rng(1)
    count, claim = model["losses"]["frequency"], model["losses"]["severity"]
    surpluses, ruined = np.full(PATHS, float(case["measure"]["threshold"])), np.zeros(PATHS, dtype=bool)
    for _ in range(model["years"]):
        if count["family"] == "fixed":
            losses = rng.pareto(claim["shape"], PATHS)
        else:
            paths = np.repeat(np.arange(PATHS), rng.poisson(count["mean"], PATHS))
            losses = np.bincount(paths, rng.pareto(claim["shape"], len(paths)), PATHS)
        surpluses += model["premium"] - claim.get("scale", 1) * losses
        ruined |= surpluses < 0
        surpluses *= rng.lognormal(model["returns"]["mu"], model["returns"]["sigma"], PATHS)
    return ruined.mean()


def ours(case, **fields):
    [result] = afresh(case["model"] | fields, [case["measure"]])
    assert result.verdict == "reliable"


def against_numpy(case):
    """NumPy's time is that of some paths, times as many as 1% needs."""
    times = (1.96 / 0.01) ** 2 / case["value"] / PATHS
    faster = times * ratio(partial(plain_paths, case), partial(ours, case), 5)
    return f"`{case['id']}`", short(case["value"], 1), f"{seconds(partial(ours, case)):.2f}", f"{faster:,.0f}×"


def report():
    rows = (against_numpy(CASES[name]) for name in ("invested", "invested-book"))
    table("A surplus, to 1%", ["Case", "Value", "Our seconds", "Sooner than NumPy"], rows)
    near = partial(ours, CASES["invested"])
    print(f"\ninvested-far over invested: {ratio(partial(ours, CASES['invested-far']), near, 5):.2f}×")
    for name, years in (("invested", 10), ("invested-book", 5)):
        longer, usual = (partial(ours, CASES[name], years=each) for each in (10 * years, years))
        print(f"{name}, {10 * years} years over {years}: {ratio(longer, usual, 3):.1f}×")
