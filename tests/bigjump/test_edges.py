"""Levels on a gap or next to 0, and claims with little left after a deductible."""

import math

import pytest
from scipy import optimize, stats

from tests.truth import closed_forms
from tests.truth.cases import ask, holds, run


def uniform(low, width):
    return {"family": "gpd", "xi": -1, "location": low, "scale": width}


def mixture(first, second, weight):
    parts = [{"weight": 1 - weight, "severity": first}, {"weight": weight, "severity": second}]
    return {"family": "mixture", "components": parts}


def fixed(n):
    return {"family": "fixed", "n": n}


EXPONENTIAL = {"family": "exponential"}
TWO_PIECES = mixture(uniform(0, 1), uniform(10, 1), 0.1)
SPLICED = {
    "family": "spliced",
    "body": EXPONENTIAL,
    "tail": {"family": "pareto", "shape": 2, "minimum": 10},
    "threshold": 3,
    "tail_weight": 0.1,
}


@pytest.mark.parametrize(("severity", "start"), [(SPLICED, 3), (TWO_PIECES, 1)])
@pytest.mark.parametrize(("p", "level"), [(0.05, 0.995), (0.1, 0.99), (0.3, 0.97), (0.7, 0.93), (1, 0.9)])
def test_one_claims_var_on_a_gap_is_the_gaps_start(severity, start, p, level):
    assert ask({"family": "binomial", "n": 1, "p": p}, severity, "var", level).interval == (start, start)


@pytest.mark.parametrize(
    ("frequency", "severity", "level", "start"),
    [
        (fixed(2), TWO_PIECES, 0.99, 12),
        (fixed(2), SPLICED, 0.81, 6),
        ({"family": "binomial", "n": 2, "p": 0.3}, uniform(4, 1), 0.91, 5),
    ],
)
@pytest.mark.parametrize("method", ["auto", "lattice"])
def test_a_totals_var_on_a_gap_holds_the_gaps_start(frequency, severity, level, start, method):
    result = ask(frequency, severity, "var", level, method=method, max_cpu_seconds=0.2)
    assert result.method == "lattice"
    assert holds(result, start, stretch=1)


def erlang_var(level):
    def below(x):
        return math.exp(-30) + sum(stats.poisson.pmf(n, 30) * stats.gamma.cdf(x, n) for n in range(1, 60))

    return optimize.brentq(lambda x: below(x) / level - 1, 1e-9, 9, xtol=1e-15)


@pytest.mark.parametrize(
    ("frequency", "severity", "level", "value"),
    [
        ({"family": "poisson", "mean": 30}, EXPONENTIAL, 1e-12, erlang_var(1e-12)),
        (fixed(50), {"family": "empirical", "values": [0, 10000]}, 1e-12, 10000 * stats.binom.ppf(1e-12, 50, 0.5)),
        (fixed(45), {"family": "empirical", "values": [1, 2]}, 1e-12, 46),
    ],
)
def test_a_var_at_a_level_next_to_0(frequency, severity, level, value):
    assert holds(ask(frequency, severity, "var", level, method="lattice"), value, stretch=1)


@pytest.mark.parametrize("level", [1e-6, 1e-9, 1e-12, 1e-15])
def test_one_claims_var_next_to_0_is_right_or_is_not_called_reliable(level):
    result = ask(fixed(1), EXPONENTIAL | {"limit": 5}, "var", level, max_cpu_seconds=0.2)
    assert (result.verdict == "reliable") >= (level == 1e-6)
    assert result.verdict == "unreliable" or holds(result, -math.log1p(-level), value_error=1e-9)


def test_an_atom_far_away_does_not_move_one_claims_threshold():
    severity = mixture({"family": "empirical", "values": [1]}, uniform(1000, 0.001), 0.5)
    assert ask(fixed(1), severity, "tail_probability", 1000.0009).estimate == pytest.approx(0.05, rel=1e-8)


def test_the_greatest_sum_is_never_exceeded_however_it_rounds():
    result = ask(fixed(5), uniform(10, 3.352) | {"deductible": 1}, "tail_probability", 61.76)
    assert (result.estimate, result.verdict) == (0, "reliable")


def test_a_unit_that_only_nearly_fits_the_values_is_allowed_for():
    values = ["6.633657417", "5.028606903"]
    result = ask(fixed(25), {"family": "empirical", "values": values}, "stop_loss", 165.841435, method="lattice")
    assert holds(result, closed_forms.listed_claims(fixed(25), values)(165.841435, True)[0], stretch=1)


@pytest.mark.parametrize("deductible", [900, 990, 999])
def test_a_bounded_claim_with_little_left_after_its_deductible(deductible):
    left = 1000 - deductible
    value, _ = closed_forms.uniform_claims({"family": "poisson", "mean": 5 * left / 1000}, 0, left)(1.5 * left, False)
    severity = uniform(0, 1000) | {"deductible": deductible}
    result = ask({"family": "poisson", "mean": 5}, severity, "tail_probability", 1.5 * left, method="lattice")
    assert result.relative_error <= 1e-6
    assert holds(result, value, stretch=1)


@pytest.mark.parametrize("shape", [2.001, 2.02])
@pytest.mark.parametrize(("family", "factor"), [("inverse_gamma", 1), ("lomax", 2)])
def test_a_moment_that_lies_mostly_beyond_the_floats(family, factor, shape):
    model = {"frequency": {"family": "poisson", "mean": 3}, "severity": {"family": family, "shape": shape}}
    result = run({"model": model, "measure": {"kind": "standard_deviation"}})
    assert result.estimate == pytest.approx((3 * factor / (shape - 1) / (shape - 2)) ** 0.5, rel=1e-10)


def test_a_mean_deficit_that_lies_mostly_beyond_the_floats():
    model = {"kind": "ruin", "loading": 0.2, "severity": {"family": "lomax", "shape": 2.001}}
    assert run({"model": model, "measure": {"kind": "mean"}}).estimate == pytest.approx(5000, rel=1e-10)


def test_doubt_about_the_far_tail_does_not_spoil_a_ruin_premium():
    model = {"kind": "ruin", "loading": 0.2, "severity": {"family": "loggamma", "shape": 2, "rate": 2.5}}
    result = run({"model": model, "measure": {"kind": "stop_loss", "threshold": 100}}, relative_error=1e-6)
    assert result.verdict == "reliable" and result.diagnostics.cross_check.agrees


def test_the_chains_reach_the_counts_of_a_book_that_is_mostly_empty():
    frequency = {"family": "poisson", "mean": 300, "zero_probability": 0.9}
    result = ask(frequency, {"family": "lomax", "shape": 2}, "tail_probability", 2000)
    assert 280 < result.scenario.claims.p50 < 320
