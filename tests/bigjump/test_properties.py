import csv
import io
import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, reject, seed, settings
from hypothesis import strategies as st

import bigjump
from bigjump.schema.models import kinds
from bigjump.schema.models.fitted import SEVERITY_FAMILIES
from tests.extreme_requests import EXTREME_REQUESTS
from tests.rendering import render
from tests.seeds import SEED, seeds
from tests.truth.cases import ask, holds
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
ROWS = st.lists(st.tuples(MEANS, AMOUNTS, RATIOS, RATIOS), min_size=1, max_size=4)
AGGREGATES = st.fixed_dictionaries({}, optional={"aggregate": CEDED | st.just({"reinstatements": [1, 0]})})


def model(kind, optional=None, **fields):
    return st.fixed_dictionaries({"kind": st.just(kind)} | fields, optional=optional)


def events(*left_out):
    tables = ROWS.map(lambda rows: {name: column for name, column in table_of(rows).items() if name not in left_out})
    return joined(joined(tables, TERMS), AGGREGATES)


@st.composite
def year_tables(draw):
    labels = st.integers(1, 9) | st.sampled_from("abc")
    rows = draw(st.lists(st.tuples(labels, st.just(0) | AMOUNTS, st.integers(1, 3)), min_size=1, max_size=40))
    year, loss, sample = map(list, zip(*rows, strict=True))
    years = draw(st.integers(len(set(year)), 30) | st.integers(100, 100_000_000))
    sampled = draw(st.sampled_from([{}, {"sample": sample, "samples": 3}, {"sample": sample, "samples": 100_000}]))
    return {"kind": "year_table", "year": year, "loss": loss, "years": years} | sampled | draw(TERMS) | draw(AGGREGATES)


def named_lines(lines):
    return st.lists(lines, min_size=1, max_size=3).map(
        lambda drawn: [line | {"name": f"line {index}"} for index, line in enumerate(drawn)]
    )


@st.composite
def fitted(draw):
    """Claims at evenly spaced quantiles of a power law, some of them perhaps tied or censored."""
    count, scale, index = draw(st.integers(20, 200)), draw(magnitudes(-2, 6)), draw(magnitudes(-0.3, 1))
    digits = draw(st.sampled_from([2, 6]))
    amounts = [float(f"{scale * (count / rank) ** (1 / index):.{digits}g}") for rank in range(1, count + 1)]
    dates = st.integers(1, 12).map(lambda years: [2010 + rank % years for rank in range(count)])
    period = st.fixed_dictionaries({"years": magnitudes(-1, 2)}) | st.fixed_dictionaries({"dates": dates})
    optional = {
        "severity_family": st.sampled_from(SEVERITY_FAMILIES),
        "reported_above": st.just(scale),
        "censored": st.just([rank % 10 == 0 for rank in range(count)]),
    }
    claims = model("fitted", optional, amounts=st.just(amounts))
    return draw(claims) | draw(period) | draw(TERMS) | draw(AGGREGATES)


COMPOUNDS = joined(model("compound", frequency=FREQUENCIES, severity=SEVERITIES), AGGREGATES)
PLAIN_EVENTS = events("standard_deviation") | events("standard_deviation", "exposure")
# One refused line refuses its whole portfolio, so most lines have no terms.
LINES = st.one_of(model("compound", frequency=COUNTS, severity=SIMPLE), COMPOUNDS | events() | PLAIN_EVENTS)
POISSON_LINES = model("compound", frequency=family("poisson", mean=MEANS), severity=SEVERITIES)
PORTFOLIOS = model("portfolio", {"dependence": family("comonotonic")}, lines=named_lines(LINES)) | model(
    "portfolio", lines=named_lines(POISSON_LINES), dependence=family("shared_frequency", cv=magnitudes(-4, 1))
)
COPULAS = st.one_of(
    family("gaussian", correlation=st.floats(-1, 1)),
    family("t", correlation=st.floats(-1, 1), degrees_of_freedom=magnitudes(0, 6)),
    family("clayton", theta=magnitudes(-4, 2)),
    family("gumbel", theta=magnitudes(0, 2)),
)
RETURNS = st.fixed_dictionaries({"mu": st.floats(-1, 1), "sigma": st.floats(0, 1)})
MODELS = {
    "compound": COMPOUNDS,
    "events": events(),
    "events with no standard_deviation": PLAIN_EVENTS,
    "year_table": year_tables(),
    "portfolio": joined(PORTFOLIOS, AGGREGATES),
    "portfolio with year tables": model(
        "portfolio", {"dependence": family("comonotonic") | COPULAS}, lines=named_lines(year_tables() | LINES)
    ),
    "portfolio with a copula": joined(model("portfolio", lines=named_lines(LINES), dependence=COPULAS), AGGREGATES),
    "fitted": fitted(),
    "ruin": model("ruin", severity=SEVERITIES, loading=magnitudes(-1, 12)),
    "ruin within a horizon": model(
        "ruin",
        severity=SEVERITIES,
        loading=st.floats(-1, 1) | magnitudes(-1, 12),
        horizon=magnitudes(-3, 2),
        claim_rate=magnitudes(-3, 0.5),
    ),
    "surplus": model(
        "surplus",
        {"returns": RETURNS},
        losses=LINES | PORTFOLIOS | year_tables(),
        premium=st.just(0) | AMOUNTS,
        years=st.integers(1, 6),
    ),
    "queue": model(
        "queue", {"time": st.sampled_from(["wait", "response"])}, service_time=SEVERITIES, arrival_rate=AMOUNTS
    ),
}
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
ALLOCATIONS = st.fixed_dictionaries(
    {"kind": st.sampled_from(["var", "tvar"]), "return_period": magnitudes(0, 6), "allocate": st.just(True)}
)
METHODS = st.sampled_from(["auto", "lattice", "lattice", "guided", "gibbs", "importance", "crude"])
BUDGETS = st.sampled_from([{"batches": 1, "batch_size": 1}, {"batches": 2, "batch_size": 500}, {"relative_error": 0.2}])


@st.composite
def requests(draw, name):
    drawn = draw(MODELS[name])
    measure = draw(MEASURES | ALLOCATIONS if drawn["kind"] == "portfolio" else MEASURES)
    request = {"model": drawn, "measures": [measure], "method": draw(METHODS), "seed": SEED}
    request["curve"] = draw(st.sampled_from([False, False, True]))
    # The limit on time only keeps the test short. An answer must be sound wherever it is cut off.
    return request | {"max_cpu_seconds": 0.5} | ({} if request["method"] == "lattice" else draw(BUDGETS))


def check_is_sound(answer):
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
    if answer.request.model.kind == "year_table":
        least, most = result.parameter_interval
        assert 0 <= least <= result.estimate
        assert result.verdict != "reliable" if most is None else result.estimate <= most
    elif result.measure.kind == "tail_probability" and result.estimate:
        assert high <= 1
        if answer.request.model.kind in ("portfolio", "surplus"):
            # These may have no p_max, or one from a line's table, which has an error of its own.
            assert (result.diagnostics.p_max or 0) * (1 - 1e-12) <= high
        else:
            assert result.diagnostics.p_max * (1 - 1e-12) <= low


def check_is_shown(answer):
    [result], rendered = answer.results, render(answer)
    assert all(re.search(rf"\b{result.verdict}\b", text) for text in rendered)
    total, *lines = csv.DictReader(io.StringIO(rendered.csv))
    assert (float(total["estimate"]) if total["estimate"] else None) == result.estimate
    assert len(lines) == len(result.lines or ())


def checked_answer(request):
    answer = bigjump.estimate(request)
    check_is_sound(answer)
    check_is_shown(answer)
    return answer


@pytest.mark.parametrize("name", EXTREME_REQUESTS)
def test_requests_at_the_edges_of_the_floats(name):
    request, value = EXTREME_REQUESTS[name]
    [result] = checked_answer(request).results
    assert result.verdict == "unreliable" if value is None else holds(result, value)


def test_every_kind_of_model_is_generated():
    assert {name.split()[0] for name in MODELS} == set(kinds.MODELS)


# How many answers of each entry of MODELS must come from a lattice, a sampler or the counting of years.
QUICK = {"compound": 8, "events": 2, "events with no standard_deviation": 2, "ruin": 2, "queue": 2, "year_table": 2}
SLOW = dict.fromkeys(MODELS, 15) | {"compound": 100, "year_table": 100, "fitted": 4, "ruin within a horizon": 8}


@pytest.mark.parametrize(
    ("name", "examples"),
    [*QUICK.items(), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in SLOW.items())],
)
def test_any_valid_request_gives_finite_numbers_within_their_bounds_that_can_be_shown(name, examples):
    # Shrinking a failure would outlast the test's time limit, and the request would go unreported.
    @settings(
        max_examples=examples,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @seed(SEED)
    @given(requests(name))
    def check(request):
        try:
            answer = checked_answer(request)
        except bigjump.InvalidRequestError:
            reject()
        assert answer.request.model.kind == name.split()[0]
        assume(answer.results[0].method != "exact" or name == "year_table")

    check()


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
