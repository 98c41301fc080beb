"""A year loss table on its own: its figures, its parameter intervals, its warnings and its refusals."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import bigjump
from bigjump.exact.years.bounds import mean_bound
from bigjump.schema.models.year_table import MAX_ROWS
from tests.seeds import generator, seeds
from tests.truth.year_tables import (
    TRUTHS,
    estimates,
    measure_by_hand,
    simulate_table,
    true_values,
    within,
    years_by_hand,
)

MEAN, DEVIATION = {"kind": "mean"}, {"kind": "standard_deviation"}
RANKS = {"kind": "year_table", "years": 1000, "year": list(range(1000)), "loss": list(range(1, 1001))}
"""Each year's loss is its rank from the least."""
SMALL = {"kind": "year_table", "years": 4, "year": [1, 2, 1], "loss": [10, 20, 30]}


def var(return_period, **fields):
    return {"kind": "var", "return_period": return_period} | fields


def tvar(return_period, **fields):
    return var(return_period, **fields) | {"kind": "tvar"}


def above(threshold, kind="tail_probability", **fields):
    return {"kind": kind, "threshold": threshold} | fields


def one(model, measure, **settings):
    return estimates(model, [measure], **settings)[0]


def codes(result):
    return [warning.code for warning in result.warnings]


def random_table(rng):
    """Losses and terms are in tenths, so that years tie with each other and with thresholds, though not in binary."""
    years, samples, rows = int(rng.choice([1, 7, 40, 200])), int(rng.choice([1, 3])), int(rng.integers(1, 150))
    table = {"kind": "year_table", "years": years, "year": rng.integers(0, years, rows).tolist()}
    table["loss"] = (rng.integers(0, 12, rows) / 10).tolist()
    if samples > 1:
        table |= {"sample": rng.choice(["a", "b", "c"], rows).tolist(), "samples": samples}
    on_each = [{}, {"deductible": 0.2, "limit": 0.7, "share": 0.5}, {"franchise": 0.3}, {"net_of": [{"limit": 0.4}]}]
    on_year = [{}, {"deductible": 0.3}, {"deductible": 0.1, "limit": 0.9}, {"share": 0.3}, {"net_of": [{"limit": 1}]}]
    return table | rng.choice(on_each) | {"aggregate": rng.choice(on_year)}


@pytest.mark.parametrize("seed", seeds(40))
def test_every_measure_is_that_of_the_years_counted_by_hand(seed):
    table = random_table(np.random.default_rng(seed))
    of_either = [above(threshold) for threshold in (-1, 0, 0.3, 0.6, 0.9, 1.2)]
    of_either += [kind(period) for kind in (var, tvar) for period in (1.25, 2, 7, 10, 40, 1000)]
    of_either += [{"kind": "var", "level": level} for level in (0.1, 0.7, 0.9, 0.95, 0.995)]
    measures = [*of_either, *(measure | {"of": "largest_claim"} for measure in of_either), MEAN, DEVIATION]
    measures += [{"kind": "pure_premium"}, *(above(threshold, "stop_loss") for threshold in (-1, 0.3, 50))]
    measures += [above(threshold, "stop_loss", limit=0.5) for threshold in (-1, -0.2, 0.3)]
    years = {of: years_by_hand(table, of) for of in ("total", "largest_claim")}
    for measure, result in zip(measures, estimates(table, measures), strict=True):
        expected = measure_by_hand(years[measure.get("of", "total")], measure)
        assert result.estimate == pytest.approx(expected, rel=1e-12, abs=0), measure
        assert within(result, result.estimate), measure


@pytest.mark.parametrize(
    ("years", "measure", "years_above"),
    [
        (1000, var(200), 5),
        (1000, {"kind": "var", "level": 0.995}, 5),
        (1000, {"kind": "var", "level": 0.9951}, 4),
        (1000, {"kind": "var", "level": 0.9}, 100),
        (1000, var(1000), 1),
        (1000, var(1001), 0),
        (900, {"kind": "var", "level": 1 - 1 / 300}, 3),
        (49, var(49), 1),
    ],
)
def test_binary_rounding_does_not_move_a_var_to_the_next_year(years, measure, years_above):
    table = RANKS | {"years": years, "year": RANKS["year"][:years], "loss": RANKS["loss"][:years]}
    assert one(table, measure).estimate == years - years_above


def test_a_pure_premium_allows_for_the_reinstatement_premiums():
    # The years pay 20 and 10, and have 0 twice. Each of the first two pays for one whole reinstatement.
    layer = SMALL | {"year": [1, 2, 1], "loss": [15, 20, 30], "deductible": 5, "limit": 10}
    result = one(layer | {"aggregate": {"reinstatements": [1]}}, {"kind": "pure_premium"})
    assert result.estimate == pytest.approx(7.5 / 1.5)


def test_labels_are_the_same_whatever_their_type():
    same = [[1, "b", 1.0], ["1", "b", " 1.0 "], [0.5, 2, 0.5], np.array([7.0, 8, 7]), np.array(["x", "y", "x"])]
    same += [np.array([np.int64(3), "y", 3.0], dtype=object), [10**17, 10**17 + 1, 10**17], ["1.1", "1.10", "1.1"]]
    assert [one(SMALL | {"year": year}, var(5)).estimate for year in same] == [40] * len(same)


def test_the_echo_of_typed_arrays_gives_the_same_results():
    table = bigjump.YearTable(**simulate_table(generator(), TRUTHS["Lomax(2.5), 3 a year"], 50, samples=2))
    first = bigjump.estimate(bigjump.Request(model=table, measures=[bigjump.Mean(), bigjump.ValueAtRisk(level=0.8)]))
    document = json.loads(first.model_dump_json())
    again = bigjump.estimate(document["request"])
    assert [each.parameter_interval for each in again.results] == [each.parameter_interval for each in first.results]
    assert "predictive" not in document["results"][0]


@pytest.mark.parametrize(
    "settings", [{"method": "gibbs"}, {"method": "importance"}, {"method": "lattice"}, {"batches": 2, "batch_size": 9}]
)
def test_any_method_or_budget_counts_the_years(settings):
    assert one(RANKS, tvar(200), **settings).estimate == 998


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.999])
@pytest.mark.parametrize("years_above", [0, 1, 5, 400, 1000])
def test_a_probability_has_clopper_and_pearsons_interval(years_above, confidence):
    expected = stats.binomtest(years_above, 1000).proportion_ci(confidence)
    result = one(RANKS, above(1000 - years_above), confidence=confidence)
    assert result.parameter_interval == pytest.approx(tuple(expected), rel=1e-7)


@pytest.mark.parametrize("return_period", [2, 10, 100, 200, 270])
def test_a_var_lies_between_the_usual_order_statistics(return_period):
    fewest_above, most_above = stats.binom.interval(0.95, 1000, 1 / return_period)
    assert one(RANKS, var(return_period)).parameter_interval == (1000 - most_above, 1001 - fewest_above)


@pytest.mark.parametrize(("extra", "level"), [(0, 0.025), (60, 0.975)])
def test_a_means_bound_is_near_the_quantile_of_sampled_dirichlet_weights(extra, level):
    rng = generator()
    values = np.append(stats.lomax.isf(np.arange(1, 60) / 60, 1.5), 0)
    repeats = np.append(np.ones(59), 140)
    means = rng.dirichlet(np.append(repeats, 1), 20_000) @ np.append(values, extra)
    assert mean_bound(values, repeats, extra, level) == pytest.approx(np.quantile(means, level), rel=0.05)


def test_samples_that_repeat_their_year_add_nothing():
    table = simulate_table(generator(), TRUTHS["Lognormal(1.5), 2 a year"], 1000)
    repeated = {name: np.tile(table[name], 4) for name in ("year", "loss")}
    repeated |= {"sample": np.arange(4).repeat(len(table["year"])), "samples": 4}
    measures = [MEAN, var(200), var(200, of="largest_claim"), above(20), above(20, "stop_loss"), DEVIATION]
    for alone, sampled in zip(estimates(table, measures), estimates(table | repeated, measures), strict=True):
        ends = np.array([sampled.parameter_interval, alone.parameter_interval], dtype=float)  # no bound becomes NaN
        np.testing.assert_allclose(*ends, rtol=1e-6)


def misses(tables, model, measures):
    """For each measure, the number of tables whose interval does not hold the true value."""
    values = true_values(model, measures)
    held = [list(map(within, estimates(table, measures), values)) for table in tables]
    return len(held) - np.sum(held, axis=0)


TRIALS = 120
MOST_MISSES = stats.binom.isf(1e-4, TRIALS, 0.07)
"""Intervals that hold 93% of the time miss more often than this in one run of 10,000."""


@pytest.mark.parametrize(
    ("name", "samples"),
    [("Gamma(2), 10 a year", 1), ("Lomax(1.5), 1 in 4 years", 1), ("Lognormal(1.5), 2 a year", 5)],
)
def test_intervals_hold_the_true_values(name, samples):
    rng, truth = generator(), TRUTHS[name]
    tables = (simulate_table(rng, truth, 1000, samples) for _ in range(TRIALS))
    assert max(misses(tables, truth.model, [var(200), tvar(200), MEAN])) <= MOST_MISSES


def test_intervals_hold_the_true_pure_premium():
    rng, truth, layer = generator(), TRUTHS["Lomax(2.5), 3 a year"], {"deductible": 3, "limit": 3}
    year = {"aggregate": {"reinstatements": [1, 0.5]}}
    tables = (simulate_table(rng, truth, 300) | layer | year for _ in range(TRIALS))
    model = truth.model | {"severity": truth.severity | layer} | year
    assert max(misses(tables, model, [{"kind": "pure_premium"}, DEVIATION])) <= MOST_MISSES


def test_intervals_fail_if_samples_are_passed_off_as_years():
    rng, truth = generator(), TRUTHS["Lognormal(1.5), 2 a year"]

    def passed_off(table):
        year = 10 * table["year"] + table["sample"]
        return {"kind": "year_table", "years": 10 * table["years"], "year": year, "loss": table["loss"]}

    tables = (passed_off(simulate_table(rng, truth, 300, 10)) for _ in range(TRIALS))
    assert misses(tables, truth.model, [var(200)])[0] > MOST_MISSES


def test_a_light_tails_mean_has_about_the_normal_interval():
    table = simulate_table(generator(), TRUTHS["Gamma(2), 10 a year"], 10_000)
    low, high = one(table, MEAN).parameter_interval
    assert high - low == pytest.approx(2 * 1.96 * math.sqrt(10 * 6 / 10_000), rel=0.1)


@pytest.mark.parametrize(
    ("measure", "verdict", "code", "is_bounded"),
    [
        (var(200), "reliable", None, True),
        (tvar(200), "reliable", None, True),
        (var(250), "imprecise", "near_end_of_table", True),
        (var(1000), "imprecise", "near_end_of_table", False),
        (var(1001), "unreliable", "beyond_table", False),
        (tvar(5000, of="largest_claim"), "unreliable", "beyond_table", False),
        ({"kind": "var", "level": 1e-4}, "unreliable", "beyond_table", True),
        (above(995), "reliable", None, True),
        (above(996), "imprecise", "near_end_of_table", True),
        (above(1000), "unreliable", "beyond_table", True),
        (above(1e6, "stop_loss"), "unreliable", "beyond_table", False),
        (above(1e6, "stop_loss", limit=5), "unreliable", "beyond_table", True),
    ],
)
def test_a_measure_at_or_beyond_the_tables_end_says_so(measure, verdict, code, is_bounded):
    result = one(RANKS, measure)
    low, high = result.parameter_interval
    assert (result.verdict, codes(result), high is not None) == (verdict, [code] if code else [], is_bounded)
    assert low != high


def test_an_interval_with_no_upper_end_is_never_reliable():
    no_mean = RANKS | {"years": 10_000, "year": np.arange(10_000), "loss": (10_000 / np.arange(1, 10_001)) ** 2}
    for result in (one(RANKS, var(200), confidence=0.999), one(no_mean, MEAN)):
        assert (result.verdict, codes(result), result.parameter_interval[1]) == ("imprecise", ["no_upper_bound"], None)


def test_a_layer_that_no_year_reaches_may_still_pay():
    for measure in (MEAN, DEVIATION, {"kind": "pure_premium"}):
        result = one(RANKS | {"deductible": 5000}, measure)
        assert (result.estimate, result.parameter_interval, codes(result)) == (0, (0, None), ["beyond_table"])


def test_a_limit_bounds_the_interval_and_may_decide_the_measure():
    assert one(RANKS | {"aggregate": {"limit": 5000}}, tvar(2000)).parameter_interval[1] == 5000
    assert one(RANKS | {"limit": 5000}, var(2000, of="largest_claim")).parameter_interval[1] == 5000
    assert one(RANKS | {"limit": 5000}, var(2000)).parameter_interval[1] is None
    for result in estimates(RANKS | {"aggregate": {"limit": 500}}, [var(2000), tvar(2000), above(500), above(-1)]):
        assert (result.verdict, result.parameter_interval) == ("reliable", (result.estimate, result.estimate))


def test_years_numbered_past_the_stated_length_are_doubted():
    assert "years_in_doubt" in codes(one(SMALL | {"year": [1, 9000, 1]}, MEAN))
    assert "years_in_doubt" not in codes(one(SMALL | {"year": [2021, 2024, 2021]}, MEAN))


def test_the_curve_is_the_tables_own_with_its_band():
    table = RANKS | {"aggregate": {"deductible": 100}}
    curve = bigjump.estimate({"model": table, "measures": [MEAN], "curve": True}).curve
    assert (curve[0].probability, curve[-1].threshold) == (0.81, 900)
    for point in curve:
        years_above = 900 - math.floor(point.threshold)
        assert point.probability == years_above / 1000
        assert point.interval == pytest.approx(tuple(stats.binomtest(years_above, 1000).proportion_ci()), rel=1e-7)


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"years": ...}, "years", "A year with no loss has no row"),
        ({"years": 1}, "year/1", "2 different years, but 'years' is 1"),
        ({"years": 2.5}, "years", "whole number"),
        ({"years": 10**9}, "years", "at most 100,000,000"),
        ({"loss": [1, -2, 3]}, "loss/1", "at least 0"),
        ({"loss": np.array([1, 2, np.nan])}, "loss/2", "finite number"),
        ({"loss": [1, None, 3]}, "loss/1", "a number"),
        ({"loss": [1, 2, 1e-200]}, "loss/2", "at least 1e-100"),
        ({"loss": [1, 2]}, "loss/2", "has 2 entries"),
        ({"loss": np.zeros(MAX_ROWS + 1)}, "loss", "at most 1,100,000 rows"),
        ({"year": np.array([1, np.nan, 2])}, "year/1", "missing"),
        ({"year": ["a", "b", None]}, "year/2", "missing"),
        ({"year": ["a", " ", "b"]}, "year/1", "blank"),
        ({"year": [1, True, 2]}, "year/1", "text or a number"),
        ({"year": [1, [2], 2]}, "year/1", "text or a number"),
        ({"year": [1, 2, 10**40]}, "year/2", "18 digits"),
        ({"year": ["a", "b", "c" * 201]}, "year/2", "at most 200 characters"),
        ({"year": ["a", "\ud800", "c"]}, "year/1", "plain text"),
        ({"year": []}, "year", "empty"),
        ({"year": 2024}, "year", "A list is needed"),
        ({"year": {"column": "Year"}}, "year", "no file was sent"),
        ({"sample": [1, 2, 3]}, "samples", "required with 'sample'"),
        ({"samples": 3}, "sample", "required with 'samples'"),
        ({"sample": [1, 2, 3], "samples": 2}, "sample/2", "3 different samples"),
        ({"sample": [1, 2], "samples": 2}, "sample/2", "has 2 entries"),
        ({"truncation": {"low": 1}}, "truncation", "franchise or a limit"),
    ],
)
def test_a_faulty_table_is_refused_at_its_row(fields, pointer, words):
    model = {name: value for name, value in (SMALL | fields).items() if value is not ...}
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        one(model, MEAN)
    [error] = refused.value.errors
    assert error.pointer == f"/model/{pointer}"
    assert words in error.detail
