"""What is said of terms, tables and names that cannot be taken."""

import pytest

import bigjump

COUNT, CLAIM = {"family": "poisson", "mean": 2}, {"family": "lomax", "shape": 1.5}
TABLE = {"kind": "events", "rate": [1, 2, 3], "mean": [5, 6, 7], "standard_deviation": [1, 1, 1], "exposure": [9, 9, 9]}


def request(claim=None, count=None, measure=None, model=None, **more):
    model = model or {"frequency": count or COUNT, "severity": claim or CLAIM}
    aggregate = {"aggregate": more.pop("aggregate")} if "aggregate" in more else {}
    return {"model": model | aggregate, "measures": [measure or {"kind": "var", "level": 0.9}]} | more


def errors(data):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        bigjump.estimate(data)
    return {error.pointer: error.detail for error in refused.value.errors}


LAYER = {"kind": "stop_loss", "threshold": 5, "limit": 5}
OVERLAPPING = [{"deductible": 1, "limit": 5, "share": 0.6}, {"deductible": 4, "share": 0.5}]
REFUSED = [
    (request(CLAIM | {"franchise": 1, "deductible": 1}), "/model/severity/franchise", "not both"),
    (request(CLAIM | {"share": 75}), "/model/severity/share", "For 75%, write 0.75"),
    (request(CLAIM | {"net_of": OVERLAPPING}), "/model/severity/net_of", "just above 4"),
    (request(CLAIM | {"net_of": [{"limt": 1}]}), "/model/severity/net_of/0/limt", "nearest is 'limit'"),
    (request(CLAIM | {"truncation": {"low": 5, "high": 4}}), "/model/severity/truncation", "is 0"),
    (request(CLAIM | {"truncation": {"min": 5}}), "/model/severity/truncation/min", "write it as 'low'"),
    (request({"family": "pert", "low": 1, "mode": 9, "high": 5}), "/model/severity/mode", "between"),
    (request({"family": "uniform", "low": 5, "high": 5}), "/model/severity/high", "constant"),
    (request({"family": "mbbefd", "c": 3, "g": 2}), "/model/severity", "Give c, or b and g"),
    (request({"family": "gamma", "shape": 3, "cv": 2}), "/model/severity", "or mean and cv"),
    (request({"family": "lognormal", "p05": 3, "p95": 2}), "/model/severity/p95", "above p05"),
    (request({"family": "empirical", "values": [1, 2], "weights": [1]}), "/model/severity/weights/1", "has 1 entries"),
    (
        request(count={"family": "poisson", "mean": 0, "zero_probability": 0}),
        "/model/frequency/zero_probability",
        "never",
    ),
    (request(aggregate={"reinstatements": [1]}), "/model/aggregate/reinstatements", "limit on each claim"),
    (request(aggregate={"reinstatements": [], "limit": 5}), "/model/aggregate/limit", "not both"),
    (request(aggregate={"reinstatements": 2}), "/model/aggregate/reinstatements", "[1, 1] is two at 100%"),
    (request(measure={"kind": "variance"}), "/measures/0/kind", "square it"),
    (request({"family": "inverse_gaussian"}), "/model/severity/family", "no inverse Gaussian"),
    (request(aggregate={"reinstatements": [100]}), "/model/aggregate/reinstatements/0", "For 100%, write 1"),
    (request(aggregate={"franchise": 1}), "/model/aggregate/franchise", "Allowed: deductible, limit, share"),
    (request(measure={"kind": "standard_deviation"}), "/measures/0", "variance is infinite"),
    (request(measure={"kind": "var", "level": 0.9, "return_period": 10}), "/measures/0", "level, or return_period"),
    (request(measure={"kind": "var", "return_period": 1}), "/measures/0/return_period", "above 1"),
    (request(measure=LAYER, method="guided"), "/method", "These can: auto, lattice."),
    (request(measure=LAYER, batches=1, batch_size=9), "/batches", "Only the lattice"),
    (request(measure={"kind": "mean"}, method="crude"), "/method", "auto, guided, lattice, gibbs"),
    (
        request(
            model={"kind": "ruin", "severity": CLAIM, "loading": 1},
            measure={"kind": "var", "level": 0.9, "of": "largest claim"},
        ),
        "/measures/0/of",
        "no year",
    ),
    (request(model=TABLE | {"mean": [5, 10, 7]}), "/model/mean/1", "above its exposure of 9"),
    (request(model=TABLE | {"exposure": [9, 9]}), "/model/exposure/2", "has 2 entries and 'rate' has 3"),
    (request(model=TABLE | {"exposure": None}), "/model/exposure", "needs an exposure"),
    (request(model=TABLE | {"rate": [1, -2, 3]}), "/model/rate/1", "at least 0"),
    (request(model=TABLE | {"rate": [1, 2, float("nan")]}), "/model/rate/2", "finite"),
    (request(model=TABLE | {"rate": [1, True, 3]}), "/model/rate/1", "not true"),
]


@pytest.mark.parametrize(("data", "pointer", "cause"), REFUSED, ids=[f"{at} {cause}" for _, at, cause in REFUSED])
def test_a_refusal_points_at_its_cause(data, pointer, cause):
    assert cause in errors(data)[pointer]


HINTS = [
    (request(count={"family": "poisson", "lambda": 2}), "write it as 'mean'"),
    (request({"family": "exponential", "lambda": 2}), "1 over the rate"),
    (request({"family": "gamma", "shape": 2, "rate": 2}), "1 over the rate"),
    (request({"family": "lognormal", "meanlog": 2, "sigma": 1}), "write it as 'mu'"),
    (request({"family": "lognormal", "mu": 2, "sdlog": 1}), "write it as 'sigma'"),
    (request({"family": "deterministic"}), "write 'constant'"),
    (request(count={"family": "deterministic"}), "write 'fixed'"),
    (request({"family": "pareto2"}), "write 'lomax'"),
    (request(CLAIM | {"low": 2}), "'truncation'"),
    (request(method="deterministic"), "write 'lattice'"),
    (request(measure={"kind": "aal"}), "is 'mean'"),
    (request(measure={"kind": "OEP"}), "largest_claim"),
    *((request(measure={"kind": name}), "write 'tvar'") for name in ("CTE", "es", "CVaR")),
    (request({"family": "weibul"}), "nearest is 'weibull'"),
    (request(CLAIM | {"deductable": 1}), "nearest is 'deductible'"),
]


@pytest.mark.parametrize(("data", "hint"), HINTS, ids=[hint for _, hint in HINTS])
def test_a_name_from_elsewhere_or_a_typo_is_told_how_to_be_written(data, hint):
    assert hint in " ".join(errors(data).values())


@pytest.mark.parametrize(
    "data",
    [
        *(request({"family": name}) for name in ("normal", "logistic", "gev", "gumbel", "triangular")),
        *(request({"family": "levy", name: 1}) for name in ("shape", "rate", "mean", "size")),
        request({"family": "burr", "shape": 1, "shape1": 1, "shape2": 1}),
        *(request(measure={"kind": name}) for name in ("median", "skewness", "mode")),
    ],
)
def test_a_name_for_something_else_gets_no_hint(data):
    [detail] = errors(data).values()
    assert detail.startswith("Unknown") and ";" not in detail


def test_running_out_of_time_advises_no_number_of_seconds():
    slow = request(method="guided", relative_error=1e-9, max_cpu_seconds=0.01, seed=1)
    [warning] = [each for each in bigjump.estimate(slow).results[0].warnings if each.code == "time_limit"]
    assert "over 100 times as long. Ask for less" in warning.message
