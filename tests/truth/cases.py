"""The reference cases, and how a result is judged against one."""

import json
from pathlib import Path

import bigjump

DATA = Path(__file__).parent.parent / "data"
PAPER, MODELS, MEASURES = (json.loads((DATA / f"{name}.json").read_text()) for name in ("paper", "models", "measures"))
CASES = {case["id"]: case for case in PAPER + MODELS + MEASURES}
# A 95% interval stretched this far is about 4.5 standard errors wide, so a right method misses once in 150,000 runs.
STRETCH = 2.3


def run(case, **settings):
    return bigjump.estimate({"model": case["model"], "measures": [case["measure"]], "seed": 1} | settings).results[0]


def holds(result, value, stretch=STRETCH, value_error=1e-12):
    """Whether the interval, stretched about the estimate, holds the value."""
    if result.estimate is None:
        return False
    (low, high), estimate, slack = result.interval, result.estimate, value * value_error
    return estimate - stretch * (estimate - low) - slack <= value <= estimate + stretch * (high - estimate) + slack


def holds_for(case, result, stretch=STRETCH):
    return holds(result, case["value"], stretch, case["value_error"])


def ask(frequency, severity, kind, at, **settings):
    measure = {"kind": kind, "level" if kind in ("var", "tvar") else "threshold": at}
    return run({"model": {"frequency": frequency, "severity": severity}, "measure": measure}, **settings)


def numbers(results):
    """Results as JSON, without the one field that a clock decides."""
    plain = [result if isinstance(result, dict) else result.model_dump(mode="json") for result in results]
    return [result | {"diagnostics": result["diagnostics"] | {"cpu_seconds": None}} for result in plain]
