"""Exact answers, atoms, and closed forms beyond the reference files."""

import itertools
import math
from functools import partial

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import bigjump
from tests.seeds import generator, seeds
from tests.truth import cases
from tests.truth.cases import holds

LOMAX = {"family": "lomax", "shape": 2}
DIE = {"family": "empirical", "values": [1, 2, 3, 4, 5, 6]}
THREE_DICE = np.array([sum(throw) for throw in itertools.product(range(1, 7), repeat=3)])


@pytest.fixture(params=["guided", "lattice"])
def method(request):
    return request.param


@pytest.fixture
def ask(method):
    return partial(cases.ask, method=method)


def fixed(n):
    return {"family": "fixed", "n": n}


def poisson(mean):
    return {"family": "poisson", "mean": mean}


@pytest.mark.parametrize(
    ("frequency", "severity", "kind", "at", "value"),
    [
        (poisson(2), LOMAX, "tail_probability", -1, 1),
        (poisson(0), LOMAX, "tail_probability", 0, 0),
        (fixed(0), LOMAX, "tvar", 0.9, 0),
        (fixed(3), DIE, "tail_probability", 2.9, 1),
        (fixed(3), DIE, "tail_probability", 3, 215 / 216),
        (fixed(3), DIE, "tail_probability", 18, 0),
        (fixed(3), DIE | {"deductible": 6}, "stop_loss", 0, 0),
        (fixed(3), LOMAX | {"limit": 0.1}, "tail_probability", 0.3, 0),
        (fixed(4), {"family": "pareto", "shape": 2, "minimum": 1}, "tail_probability", 4, 1),
        (fixed(2), {"family": "gpd", "xi": -0.5}, "tail_probability", 4, 0),
        (fixed(1), LOMAX | {"deductible": 3}, "tail_probability", 6, 0.01),
        (poisson(2), LOMAX | {"deductible": 1}, "tail_probability", 0, 1 - math.exp(-0.5)),
        (poisson(3), LOMAX, "stop_loss", -2, 5),
        (fixed(1), LOMAX, "stop_loss", 9, 0.1),
        (fixed(1), LOMAX, "var", 0.99, 9),
        (fixed(1), LOMAX, "tvar", 0.99, 19),
        (fixed(1), DIE, "var", 0.5, 3),
        (fixed(1), LOMAX | {"limit": 5}, "var", 0.99, 5),
        (fixed(2), LOMAX | {"limit": 1}, "tvar", 0.95, 2),
        (poisson(0.001), LOMAX, "var", 0.995, 0),
        (poisson(0.001), LOMAX, "tvar", 0.995, 0.2),
    ],
)
def test_exact_answers(frequency, severity, kind, at, value):
    result = cases.ask(frequency, severity, kind, at)
    assert (result.method, result.verdict, result.warnings) == ("exact", "reliable", ())
    assert result.estimate == result.interval[0] == result.interval[1] == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["guided", "crude", "lattice"])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_a_sum_equal_to_the_threshold_does_not_exceed_it(ask, method, unit):
    severity = {"family": "empirical", "values": [round(unit * face, 9) for face in range(1, 7)]}
    result = ask(fixed(3), severity, "tail_probability", round(12 * unit, 9))
    assert holds(result, np.mean(THREE_DICE > 12))


def test_one_claim_at_the_limit_does_not_exceed_a_threshold_at_the_limit(ask):
    severity = {"family": "empirical", "values": [1, 50, 70], "limit": 10}
    # With one claim at 10 or more, any other claim will do; otherwise it takes eleven claims of 1.
    truth = sum(stats.poisson.pmf(n, 0.01) * (1 - 3.0**-n * (n <= 10)) for n in range(2, 30))
    assert holds(ask(poisson(0.01), severity, "tail_probability", 10), truth)


@pytest.mark.parametrize("level", [0.3, 0.9, 0.99])
def test_var_and_tvar_of_a_discrete_sum(ask, level):
    value_at_risk = np.quantile(THREE_DICE, level, method="inverted_cdf")
    result = ask(fixed(3), DIE, "var", level)
    assert (result.estimate, result.verdict) == (value_at_risk, "reliable")
    excess = np.maximum(THREE_DICE - value_at_risk, 0).mean()
    assert holds(ask(fixed(3), DIE, "tvar", level), value_at_risk + excess / (1 - level))


def test_var_at_a_policy_limit(ask):
    # P(S ≥ 10) is over 0.05/121, and P(S > 10) is under 0.05²/121 plus a little.
    result = ask(poisson(0.05), LOMAX | {"limit": 10}, "var", 0.9998)
    assert (result.estimate, result.verdict) == (10, "reliable")
    assert result.interval[0] < 10 <= result.interval[1] < 10.001


@pytest.mark.parametrize(("n", "threshold"), [(2, 650), (100, 900), (3000, 3300), (50, 20)])
def test_sums_of_exponentials_at_any_depth(ask, n, threshold):
    result = ask(fixed(n), {"family": "exponential"}, "tail_probability", threshold, relative_error=0.05)
    assert result.verdict == "reliable"
    assert holds(result, special.gammaincc(n, threshold))


@pytest.mark.parametrize("level", [0.001, 0.5, 1 - 1e-12])
def test_var_at_any_level(ask, level):
    result = ask(fixed(10), {"family": "exponential"}, "var", level)
    assert result.verdict == "reliable"
    assert holds(result, special.gammainccinv(10, bigjump.ValueAtRisk(level=level).tail()))


def test_bounded_claims_near_their_greatest_sum(ask):
    result = ask(fixed(6), {"family": "gpd", "xi": -1}, "tail_probability", 5.999, relative_error=0.03)
    assert holds(result, 0.001**6 / math.factorial(6))


def test_a_threshold_too_near_the_greatest_sum_to_resolve_is_not_called_an_underflow(ask):
    result = ask(fixed(2), {"family": "gpd", "xi": -1}, "tail_probability", 2 - 1e-14)
    assert result.verdict == "unreliable"
    assert result.warnings[0].code in ("event_not_found", "rounding_limit", "memory_limit")


def test_claims_of_1e30_do_not_swamp_the_small_ones():
    for method in ("gibbs", "guided", "lattice"):
        result = cases.ask(fixed(50), {"family": "levy"}, "tail_probability", 1e4, method=method)
        assert holds(result, special.erf(50 / math.sqrt(2e4)))


@pytest.mark.parametrize("method", ["auto", "guided", "gibbs"])
@pytest.mark.parametrize("frequency", [fixed(1), fixed(3), poisson(2)])
def test_a_probability_below_the_floats_is_an_underflow(ask, frequency, method):
    result = ask(frequency, {"family": "exponential"}, "tail_probability", 1e4)
    assert (result.estimate, result.interval) == (0, (0, 1e-300))
    assert [warning.code for warning in result.warnings] == ["underflow"]


def test_a_var_beyond_the_floats_gets_no_number(ask):
    result = ask(fixed(2), {"family": "lomax", "shape": 0.01}, "var", 0.9999)
    assert (result.estimate, result.verdict, result.warnings[0].code) == (None, "unreliable", "overflow")


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "ruin", "severity": {"family": "exponential", "scale": 2}, "loading": 0.25},
        {"kind": "queue", "service_time": {"family": "exponential", "scale": 2}, "arrival_rate": 0.4},
        {
            "kind": "queue",
            "service_time": {"family": "exponential", "scale": 2, "deductible": 2 * math.log(2)},
            "arrival_rate": 0.8,
        },
    ],
)
def test_ruin_and_queue_with_exponential_claims_in_all_four_measures(model, method):
    # P(S > x) = 0.8 exp(-x/10).
    quantile = 10 * math.log(800)
    for measure, value in [
        ({"kind": "tail_probability", "threshold": 50}, 0.8 * math.exp(-5)),
        ({"kind": "stop_loss", "threshold": 50}, 8 * math.exp(-5)),
        ({"kind": "stop_loss", "threshold": 0}, 8),
        ({"kind": "var", "level": 0.999}, quantile),
        ({"kind": "tvar", "level": 0.999}, quantile + 10),
    ]:
        result = cases.run({"model": model, "measure": measure}, method=method, relative_error=0.02)
        assert result.verdict == "reliable"
        assert holds(result, value, value_error=1e-9), measure


@pytest.mark.parametrize("method", ["guided", "auto"])
def test_the_scenario_agrees_with_rejection_sampling(ask):
    rng = generator()
    counts = rng.poisson(4, 400_000)
    claims = rng.pareto(2, (len(counts), counts.max())) * (np.arange(counts.max()) < counts[:, None])
    event = claims.sum(axis=1) > 20
    totals = claims[event].sum(axis=1)
    scenario = ask(poisson(4), LOMAX, "tail_probability", 20).scenario
    assert abs(scenario.claims.p50 - np.median(counts[event])) <= 1
    assert np.mean(counts[event] < scenario.claims.p50) < 0.6 and np.mean(counts[event] <= scenario.claims.p50) > 0.4
    # About 500 independent states put a median within 0.1 of the middle rank, at 4.5 standard errors.
    assert 0.4 < np.mean(totals < scenario.total.p50) < 0.6
    assert 0.4 < np.mean(claims[event].max(axis=1) / totals < scenario.largest_share.p50) < 0.6


@pytest.mark.parametrize(("n", "threshold", "value"), [(1, 0.1, 2 / 3), (2, 0.2, 8 / 9), (2, 0.4, 1 / 3), (2, 0.6, 0)])
def test_ties_hold_for_payments_far_smaller_than_their_deductible(ask, n, threshold, value):
    severity = {"family": "empirical", "values": [100000.1, 100000.2, 100000.3], "deductible": 100000}
    assert holds(ask(fixed(n), severity, "tail_probability", threshold), value)


def with_rare_counts(rare, kind, threshold):
    """A table of one claim or the rare counts, and the true value for exponential claims."""
    chances = {1: 1 - sum(rare.values())} | rare
    table = {"family": "table", "probabilities": [chances.get(count, 0) for count in range(max(rare) + 1)]}
    tails = {n: special.gammaincc(n, threshold) for n in chances}
    premiums = {n: n * special.gammaincc(n + 1, threshold) - threshold * tails[n] for n in chances}
    return table, sum(chances[n] * (premiums if kind == "stop_loss" else tails)[n] for n in chances)


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    ("rare", "kind", "threshold"),
    [
        ({20000: 1e-9}, "tail_probability", 22),
        ({3000: 1e-7}, "tail_probability", 12),
        ({1000: 1e-6}, "stop_loss", 1.5),
        ({200: 1e-12, 5000: 1e-13}, "tail_probability", 30),
    ],
)
@pytest.mark.parametrize("method", ["guided", "auto"])
def test_a_rare_huge_count_in_a_table_is_found(ask, rare, kind, threshold, seed):
    table, value = with_rare_counts(rare, kind, threshold)
    result = ask(table, {"family": "exponential"}, kind, threshold, seed=seed)
    assert result.verdict == "reliable"
    assert holds(result, value)


def test_gibbs_does_not_vouch_for_a_premium_that_a_rare_huge_count_adds_to():
    table, value = with_rare_counts({3000: 1e-7}, "stop_loss", 3)
    result = cases.ask(table, {"family": "exponential"}, "stop_loss", 3, method="gibbs", batches=8, batch_size=20_000)
    assert result.verdict == "unreliable" or holds(result, value)


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(("rate", "wait"), [(0.5, 0.999), (0.01, 50)])
def test_a_queue_with_constant_service_times_against_erlangs_formula(rate, wait, seed, method):
    with mp.workdps(300):
        gaps = [mp.mpf(rate) * (k - mp.mpf(wait)) for k in range(int(wait) + 1)]
        value = float(
            1 - (1 - mp.mpf(rate)) * sum(gap**k * mp.exp(-gap) / mp.factorial(k) for k, gap in enumerate(gaps))
        )
    model = {"kind": "queue", "service_time": {"family": "empirical", "values": [1]}, "arrival_rate": rate}
    result = cases.run(
        {"model": model, "measure": {"kind": "tail_probability", "threshold": wait}},
        seed=seed,
        method=method,
        relative_error=0.05,
    )
    assert result.verdict == "reliable"
    assert holds(result, value)
