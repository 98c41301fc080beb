"""A small request for every kind of model. The tests of recovery and the soak share them."""

from tests.seeds import SEED

_CLAIMS = {"frequency": {"family": "fixed", "n": 5}, "severity": {"family": "lomax", "shape": 2}}
_LINES = [_CLAIMS | {"name": name} for name in "ab"]
_POISSON_LINES = [line | {"frequency": {"family": "poisson", "mean": 5}} for line in _LINES]
_LAYERED_LINES = [
    _LINES[0] | {"aggregate": {"deductible": 5, "limit": 50}},
    _LINES[1] | {"aggregate": {"net_of": [{"deductible": 10, "limit": 20}]}},
]
_TAIL = {"kind": "tail_probability", "threshold": 100}
_VAR = {"kind": "var", "return_period": 200}
_ALLOCATED = {"kind": "tvar", "level": 0.99, "allocate": True}
_MANY_TVARS = [{"kind": "tvar", "return_period": period} for period in range(2, 200)]
"""Enough for a year loss table's job to last until it can be interrupted."""
_YEARS = {
    "kind": "year_table",
    "year": [7 * event % 6000 for event in range(9000)],
    "loss": [round(1000 / rank**0.4, 2) for rank in range(1, 9001)],
    "years": 10_000,
}


def _request(model, *measures, **fields):
    """With so much CPU time that no number depends on the machine's speed."""
    return {"model": model, "measures": measures, "seed": SEED, "max_cpu_seconds": 3600} | fields


REQUESTS = {
    "compound": _request(_CLAIMS | {"kind": "compound"}, _TAIL, _VAR, curve=True),
    "events": _request(
        {
            "kind": "events",
            "rate": [0.6, 0.08, 0.008],
            "mean": [4, 60, 500],
            "standard_deviation": [6, 50, 280],
            "exposure": [400, 2000, 6000],
        },
        _TAIL,
        _VAR,
        _VAR | {"of": "largest_claim"},
    ),
    "year_table": _request(_YEARS, _TAIL, _VAR | {"of": "largest_claim"}, *_MANY_TVARS, curve=True),
    "year_table as a line": _request({"kind": "portfolio", "lines": [_LINES[0], _YEARS | {"name": "b"}]}, _TAIL, _VAR),
    "annual layers": _request({"kind": "portfolio", "lines": _LAYERED_LINES}, _TAIL, _ALLOCATED),
    "shared frequency": _request(
        {"kind": "portfolio", "lines": _POISSON_LINES, "dependence": {"family": "shared_frequency", "cv": 0.5}},
        _TAIL,
        _ALLOCATED,
    ),
    "copula": _request(
        {"kind": "portfolio", "lines": _LINES, "dependence": {"family": "gumbel", "theta": 1.5}},
        _ALLOCATED,
        relative_error=0.03,
    ),
    "fitted": _request({"kind": "fitted", "amounts": [100 / rank**0.4 for rank in range(1, 200)], "years": 10}, _VAR),
    "ruin": _request({"kind": "ruin", "severity": _CLAIMS["severity"], "loading": 0.1}, _TAIL, _VAR),
    "horizon": _request(
        {"kind": "ruin", "severity": _CLAIMS["severity"], "loading": 0.1, "claim_rate": 1, "horizon": 10}, _VAR
    ),
    "surplus": _request(
        {"kind": "surplus", "losses": _CLAIMS, "premium": 6, "years": 5, "returns": {"mu": 0.03, "sigma": 0.1}}, _TAIL
    ),
    "queue": _request(
        {"kind": "queue", "service_time": {"family": "lomax", "shape": 2.5}, "arrival_rate": 1.2, "time": "response"},
        _TAIL,
        _VAR,
    ),
}
