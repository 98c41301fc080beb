import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, seed, settings
from hypothesis import strategies as st

import bigjump
from tests.seeds import SEED, seeds
from tests.truth.cases import ask
from tests.truth.random_models import random_frequency, simple_severity


def magnitudes(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def family(name, **fields):
    return st.fixed_dictionaries({"family": st.just(name)} | fields)


def joined(first, second):
    return st.builds(dict.__or__, first, second)


def table_of(rows):
    rates, means, spreads, ceilings = np.array(rows).T
    columns = {"rate": rates, "mean": means, "standard_deviation": means * spreads, "exposure": means * (1 + ceilings)}
    return {"kind": "events"} | {name: column.tolist() for name, column in columns.items()}


AMOUNTS = magnitudes(-2, 4) | magnitudes(-99, 99)
SHAPES = magnitudes(-0.7, 1) | magnitudes(-3, 6)
SIMPLE = st.one_of(
    *(family(name, shape=SHAPES, scale=AMOUNTS) for name in ("lomax", "weibull", "loglogistic", "gamma")),
    *(family(name, shape=SHAPES, scale=AMOUNTS) for name in ("inverse_gamma", "frechet")),
    family("loggamma", shape=SHAPES, rate=SHAPES, scale=AMOUNTS),
    family("beta", shape1=SHAPES, shape2=SHAPES, scale=AMOUNTS),
    family("constant", value=st.just(0) | AMOUNTS),
    family("uniform", low=st.just(0) | AMOUNTS, high=AMOUNTS),
    family("pert", low=st.just(0), mode=st.just(0) | AMOUNTS, high=AMOUNTS),
    family("mbbefd", c=st.floats(0, 30), scale=AMOUNTS),
    family("mbbefd", b=st.just(0) | AMOUNTS, g=magnitudes(0, 99)),
    *(family(name, scale=AMOUNTS) for name in ("exponential", "levy")),
    family("pareto", shape=SHAPES, minimum=AMOUNTS),
    family("gpd", xi=st.floats(-3, 3) | st.floats(-1000, 1000), scale=AMOUNTS, location=st.just(0) | AMOUNTS),
    family("lognormal", mu=st.floats(-200, 200), sigma=magnitudes(-6, 1)),
    family("burr", shape1=SHAPES, shape2=SHAPES, scale=AMOUNTS),
    family("empirical", values=st.lists(st.just(0) | AMOUNTS, min_size=1, max_size=5)),
)
LAYERS = st.fixed_dictionaries({}, optional={"deductible": AMOUNTS, "limit": AMOUNTS, "share": st.floats(0, 1)})
CEDED = joined(LAYERS, st.fixed_dictionaries({}, optional={"net_of": st.lists(LAYERS, max_size=2)}))
TRUNCATIONS = st.fixed_dictionaries({}, optional={"low": AMOUNTS, "high": AMOUNTS})
TERMS = (
    st.just({})
    | CEDED
    | st.fixed_dictionaries({}, optional={"franchise": AMOUNTS, "limit": AMOUNTS, "truncation": TRUNCATIONS})
)
INNER = joined(SIMPLE, TERMS)
LOSSES = st.one_of(
    SIMPLE,
    family(
        "mixture",
        components=st.tuples(
            *(st.fixed_dictionaries({"weight": st.just(w), "severity": INNER}) for w in (0.999, 0.001))
        ),
    ),
    family("spliced", body=INNER, tail=INNER, threshold=AMOUNTS, tail_weight=st.floats(1e-9, 0.99)),
)
SEVERITIES = joined(LOSSES, TERMS)
MEANS = st.just(0) | magnitudes(-4, 2) | magnitudes(-300, 0)
COUNTS = st.one_of(
    family("poisson_inverse_gaussian", mean=MEANS, cv=magnitudes(-5, 0.5)),
    family("fixed", n=st.integers(0, 50)),
    family("poisson", mean=MEANS),
    family("geometric", p=st.floats(0.02, 1), start=st.integers(0, 1)),
    family("negative_binomial", mean=MEANS, size=magnitudes(-1, 9)),
    family("binomial", n=st.integers(0, 100), p=st.floats(0, 1)),
    family("table", probabilities=st.sampled_from([[1], [0, 0, 1], [0.5, 0.25, 0, 0.25], [1, 0, 0, 1e-200]])),
)
FREQUENCIES = COUNTS | joined(COUNTS, st.fixed_dictionaries({}, optional={"zero_probability": st.floats(0, 1)}))
RATIOS = st.just(0) | magnitudes(-1, 1) | magnitudes(-12, 12)
TABLES = joined(st.lists(st.tuples(MEANS, AMOUNTS, RATIOS, RATIOS), min_size=1, max_size=4).map(table_of), TERMS)
AGGREGATES = st.fixed_dictionaries({}, optional={"aggregate": CEDED | st.just({"reinstatements": [1, 0]})})
MODELS = st.one_of(
    *[joined(st.fixed_dictionaries({"frequency": FREQUENCIES, "severity": SEVERITIES}), AGGREGATES) for _ in range(4)],
    joined(TABLES, AGGREGATES),
    st.fixed_dictionaries({"kind": st.just("ruin"), "severity": SEVERITIES, "loading": magnitudes(-1, 12)}),
    st.fixed_dictionaries({"kind": st.just("queue"), "service_time": SEVERITIES, "arrival_rate": AMOUNTS}),
)
MEASURES = st.one_of(
    st.fixed_dictionaries({"kind": st.sampled_from(["tail_probability", "stop_loss"]), "threshold": AMOUNTS}),
    st.fixed_dictionaries({"kind": st.sampled_from(["var", "tvar"]), "level": st.floats(0, 1)}),
    st.fixed_dictionaries({"kind": st.just("stop_loss"), "threshold": AMOUNTS, "limit": AMOUNTS}),
    st.fixed_dictionaries({"kind": st.sampled_from(["mean", "standard_deviation", "pure_premium"])}),
    st.fixed_dictionaries(
        {"kind": st.sampled_from(["var", "tvar"]), "return_period": magnitudes(0, 3) | magnitudes(0, 100)},
        optional={"of": st.just("largest_claim")},
    ),
)
REQUESTS = st.fixed_dictionaries(
    {
        "model": MODELS,
        "measures": st.tuples(MEASURES),
        "method": st.sampled_from(["auto", "lattice", "lattice", "guided", "gibbs", "importance", "crude"]),
        "seed": st.just(SEED),
        "curve": st.sampled_from([False, False, True]),
    }
)
BUDGETS = st.sampled_from([{"batches": 1, "batch_size": 1}, {"batches": 2, "batch_size": 500}, {"relative_error": 0.2}])


def check_is_sound(request):
    try:
        answer = bigjump.estimate(request | {"max_cpu_seconds": 0.5})
    except bigjump.InvalidRequestError:
        reject()
    json.dumps(answer.model_dump(), allow_nan=False)
    assert all(0 <= point.interval[0] <= point.probability <= point.interval[1] <= 1 for point in answer.curve or ())
    [result] = answer.results
    assert result.verdict == "reliable" or result.warnings
    if result.estimate is None:
        assert result.verdict == "unreliable"
        return
    low, high = result.interval
    assert 0 <= low <= result.estimate <= high
    assert low < high or result.method == "exact"
    if result.measure.kind == "tail_probability" and result.estimate:
        assert result.diagnostics.p_max * (1 - 1e-12) <= low <= high <= 1


@settings(max_examples=120, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@seed(SEED)
@given(REQUESTS, BUDGETS)
def test_any_valid_request_gives_finite_numbers_within_their_bounds(request, budget):
    check_is_sound(request | ({} if request["method"] == "lattice" else budget))


@pytest.mark.parametrize("seed", seeds(10))
@pytest.mark.parametrize("factor", [2.0**40, 1e-7])
def test_scaling_claims_and_threshold_together_changes_nothing(seed, factor):
    def estimate(scale):
        rng = np.random.default_rng(seed)
        frequency, severity = random_frequency(rng, most=30), simple_severity(rng, scale)
        return ask(frequency, severity, "tail_probability", 60 * scale, batches=2, batch_size=4000)

    plain, scaled = estimate(1), estimate(factor)
    # Rounding can send the two pilots different ways, so they may differ as two seeds would.
    widths = [result.interval[1] - result.interval[0] for result in (plain, scaled)]
    assert abs(plain.estimate - scaled.estimate) <= 2.3 * np.hypot(*widths) / 2 + 1e-12 * plain.estimate
    assert scaled.diagnostics.p_max == pytest.approx(plain.diagnostics.p_max, rel=1e-9, abs=0)
