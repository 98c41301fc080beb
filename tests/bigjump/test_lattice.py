"""The lattice against values that are known by other means."""

import math

import numpy as np
import pytest
from scipy import special, stats

import bigjump
from bigjump.lattice import solver
from bigjump.lattice.convolution import Convolution
from bigjump.lattice.discretised import DiscretisedSolution
from bigjump.lattice.units import common_unit
from tests.seeds import SEED, seeds
from tests.truth import cases, closed_forms
from tests.truth.cases import CASES, LARGE, holds, holds_for, numbers
from tests.truth.known_models import KINDS, run_lattice_trials

SETTINGS = {"method": "lattice", "relative_error": 1e-6, "max_cpu_seconds": 1e6}
QUICK = [kind for kind in KINDS if kind not in ("Laplace transform", "any family")]
DICE = {"family": "fixed", "n": 3}, {"family": "empirical", "values": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}


def poisson(mean):
    return {"family": "poisson", "mean": mean}


def ask(frequency, severity, kind, at, **settings):
    return cases.ask(frequency, severity, kind, at, **SETTINGS | settings)


def answer(model, measures, **settings):
    return bigjump.estimate({"model": model, "measures": measures} | SETTINGS | settings)


def check(result, truth):
    value, error = truth(result.measure.threshold, result.measure.kind == "stop_loss")
    assert result.verdict == "reliable"
    assert holds(result, value, stretch=1, value_error=error)


@pytest.mark.parametrize("case", [*CASES.values(), *LARGE], ids=lambda case: case["id"])
def test_six_digits_of_every_reference_case(case):
    result = cases.run(case, **SETTINGS)
    assert (result.verdict, result.warnings, result.scenario) == ("reliable", (), None)
    assert result.relative_error <= 1e-6
    assert holds_for(case, result, stretch=1)
    assert (result.interval[0] == result.interval[1]) == (result.method == "exact")
    assert result.standard_error == pytest.approx((result.interval[1] - result.interval[0]) / 2 / 1.959964)


def test_the_seed_changes_no_digit():
    first, second = (cases.run(CASES["oprisk-tvar"], **SETTINGS, seed=seed) for seed in (SEED, SEED + 1))
    assert numbers([first]) == numbers([second])


@pytest.mark.parametrize("seed", seeds(40))
def test_no_true_value_lies_outside_an_interval(seed):
    assert [
        trial for trial in run_lattice_trials(seed, 1e-6, 0.2, QUICK) if trial.held is not None and not trial.held
    ] == []


def test_that_trial_does_find_a_lattice_that_is_wrong_in_its_fifth_digit(monkeypatch):
    evaluate = Convolution.evaluate
    monkeypatch.setattr(Convolution, "evaluate", lambda *arguments: evaluate(*arguments) * (1 + 1e-5))
    trials = [trial for seed in seeds(12) for trial in run_lattice_trials(seed, 1e-6, 0.2, ["gamma"])]
    assert any(trial.held is not None and not trial.held for trial in trials)


@pytest.mark.parametrize(
    ("frequency", "severity", "threshold"),
    [
        (poisson(30), {"family": "lomax", "shape": 1.3, "scale": 1}, 2e4),
        ({"family": "fixed", "n": 4}, {"family": "weibull", "shape": 0.5, "scale": 1}, 900),
    ],
)
def test_heavy_tails_against_their_inverted_transforms(frequency, severity, threshold):
    truth = closed_forms.by_laplace({"frequency": frequency, "severity": severity}, 14)
    for kind in ("tail_probability", "stop_loss"):
        check(ask(frequency, severity, kind, threshold, relative_error=1e-8), truth)


@pytest.mark.parametrize("kind", ["tail_probability", "stop_loss"])
@pytest.mark.parametrize("threshold", [0.3 - 1e-9, 0.3, 0.3 + 1e-9, 0.6, 0.9, 0.9 + 1e-4, 3])
def test_thresholds_on_and_beside_sums_of_a_limit(threshold, kind):
    result = ask(poisson(1.5), {"family": "exponential", "limit": 0.3}, kind, threshold)
    check(result, closed_forms.limited_exponential_claims(poisson(1.5), 0.3))


@pytest.mark.parametrize(("mean", "shape", "threshold"), [(3000, 1e6, 3200.2), (400, 3e4, 480.3), (20, 1e6, 30.001)])
def test_claims_that_are_nearly_constant_leave_steps_that_a_coarse_lattice_cannot_show(mean, shape, threshold):
    severity = {"family": "gamma", "shape": shape, "scale": 1 / shape}
    truth = closed_forms.gamma_claims(poisson(mean), shape, 1 / shape)
    for relative_error in (0.01, 1e-6):
        check(ask(poisson(mean), severity, "tail_probability", threshold, relative_error=relative_error), truth)


def test_without_the_allowance_for_aliasing_the_interval_would_miss(monkeypatch):
    monkeypatch.setattr(DiscretisedSolution, "aliasing_error", lambda *_: 0.0)
    result = ask(poisson(3000), {"family": "gamma", "shape": 1e6, "scale": 1e-6}, "tail_probability", 3200.2)
    assert not holds(result, closed_forms.gamma_claims(poisson(3000), 1e6, 1e-6)(3200.2, False)[0], value_error=1e-6)


def test_an_event_that_needs_a_huge_claim_beside_very_many_small_ones():
    # With the large claims exponential, the tail far out is the small claims' moment generating function at 1/scale.
    parts = [(1 - 1e-40, 1), (1e-40, 25)]
    severity = {
        "family": "mixture",
        "components": [{"weight": w, "severity": {"family": "exponential", "scale": scale}} for w, scale in parts],
    }
    result = ask({"family": "fixed", "n": 10_001}, severity, "tail_probability", 12_500)
    by_one_jump = 10_001e-40 * math.exp(-12_500 / 25 - 10_000 * math.log1p(-1 / 25))
    assert result.verdict == "reliable"
    assert holds(result, by_one_jump + special.gammaincc(10_001, 12_500), stretch=1, value_error=1e-11)


def test_two_routes_that_no_one_tilt_can_hold_agree_with_the_sampler():
    model = {"family": "fixed", "n": 1400}, {"family": "lognormal", "mu": 0, "sigma": 0.43}
    result = ask(*model, "tail_probability", 2500, relative_error=1e-8)
    assert result.verdict == "reliable"
    assert holds(ask(*model, "tail_probability", 2500, method="guided", relative_error=0.01), result.estimate)


@pytest.mark.parametrize("level", [1e-12, 1e-4, 0.3])
def test_a_var_at_a_low_level(level):
    result = ask({"family": "fixed", "n": 200}, {"family": "exponential"}, "var", level)
    assert result.verdict == "reliable"
    assert holds(result, special.gammaincinv(200, level), stretch=1)


@pytest.mark.parametrize(
    ("level", "value"), [(0.5, 1.0), (0.5 + 1e-9, 1.1), (0.625, 1.1), (0.375, 0.9), (0.375 + 1e-9, 1.0)]
)
def test_a_level_that_falls_on_a_step_belongs_to_it(level, value):
    result = ask(*DICE, "var", level)
    assert (result.method, result.verdict, result.interval) == ("exact", "reliable", (value, value))


@pytest.mark.parametrize("dice", [2, 3, 5, 8])
def test_every_step_of_a_sum_of_dice_and_every_level_between(dice):
    ways = np.cumsum(np.polynomial.polynomial.polypow([0, 1, 1, 1, 1], dice))[dice:-1] / 4**dice
    model = {"frequency": {"family": "fixed", "n": dice}, "severity": {"family": "empirical", "values": [1, 2, 3, 4]}}
    measures = [{"kind": "var", "level": level + more} for level in ways for more in (0, 1e-9)]
    expected = [(dice + step + more,) * 2 for step in range(len(ways)) for more in (0, 1)]
    assert [result.interval for result in answer(model, measures).results] == expected
    assert [answer(model, [measure]).results[0].interval for measure in measures] == expected


@pytest.mark.parametrize("values", [("0.3", "0.4", "0.5"), ("0.7", "1.1"), ("0.09", "0.21", "0.33"), ("0.6", "2.9")])
def test_a_remote_premium_gains_nothing_from_a_unit_whose_multiples_round_down(values):
    severity = {"family": "empirical", "values": [float(value) for value in values]}
    result = ask(poisson(1), severity, "stop_loss", round(25 * float(values[-1]), 2))
    check(result, closed_forms.listed_claims(poisson(1), values))


def test_a_total_with_a_common_unit_is_right_to_its_rounding():
    result = ask(poisson(4), {"family": "empirical", "values": [0.1, 0.7]}, "tail_probability", 7.7, relative_error=0.1)
    check(result, closed_forms.listed_claims(poisson(4), ["0.1", "0.7"]))
    assert result.relative_error < 1e-11
    counted = ask(poisson(1e6), {"family": "empirical", "values": [2.5]}, "var", 0.999)
    assert counted.interval == (2.5 * stats.poisson.ppf(0.999, 1e6),) * 2


@pytest.mark.parametrize(
    ("amounts", "unit"), [([0.1, 0.7], 0.1), ([1 / 3, 0.5], 1 / 6), ([12.34, 56.79], 0.01), ([1, math.pi], None)]
)
def test_the_common_unit(amounts, unit):
    assert common_unit(np.array(amounts), 1e-4) == pytest.approx(unit)


NO_UNIT = {"family": "empirical", "values": [1, 2**0.5, math.e]}


@pytest.mark.parametrize(("seconds", "code"), [(1e-3, "time_limit"), (1e6, "memory_limit")])
def test_a_lattice_that_would_be_too_large_ends_with_what_it_has(monkeypatch, seconds, code):
    monkeypatch.setattr(solver, "MAX_POINTS", 1 << 17)
    result = ask(poisson(60), NO_UNIT, "tail_probability", 150, relative_error=1e-9, max_cpu_seconds=seconds)
    ones, roots = np.ogrid[:120, :120]
    beyond = stats.poisson.sf(np.floor((150 - ones - roots * 2**0.5) / math.e), 20)
    assert (result.verdict, [warning.code for warning in result.warnings]) == ("imprecise", [code])
    assert holds(result, np.sum(stats.poisson.pmf(ones, 20) * stats.poisson.pmf(roots, 20) * beyond), stretch=1)


def test_more_digits_than_a_float_can_vouch_for_are_not_claimed():
    result = cases.run(CASES["light-tail"], **SETTINGS | {"relative_error": 1e-12})
    assert (result.verdict, result.warnings[0].code) == ("imprecise", "rounding_limit")
    assert holds(result, special.gammaincc(10, 100), stretch=1, value_error=1e-13)


def test_a_hundred_levels_share_their_lattices_and_rise(monkeypatch):
    planned, solutions = [], solver.ever_finer_solutions
    monkeypatch.setattr(solver, "ever_finer_solutions", lambda *arguments: planned.append(1) or solutions(*arguments))
    measures = [{"kind": "var", "level": 1 - tail} for tail in np.geomspace(0.5, 1e-6, 100)]
    results = answer(
        {"frequency": {"family": "fixed", "n": 9}, "severity": {"family": "exponential"}}, measures
    ).results
    assert 1 <= len(planned) <= 4
    assert all(holds(result, special.gammainccinv(9, result.measure.tail()), stretch=1) for result in results)
    assert all(result.verdict == "reliable" for result in results)


def test_estimates_that_cross_within_their_errors_are_put_in_order(monkeypatch):
    noise, best_estimate = iter([0, -4e-7, 4e-7, -4e-7]), solver.Solver._best_estimate

    def noisy(*arguments):
        found = best_estimate(*arguments)
        interval = found.estimate * (1 - 5e-7), found.estimate * (1 + 5e-7)
        return found.model_copy(update={"estimate": found.estimate * (1 + next(noise)), "interval": interval})

    monkeypatch.setattr(solver.Solver, "_best_estimate", noisy)
    results = answer(
        CASES["oprisk-var"]["model"], [{"kind": "var", "level": 0.999 + 1e-14 * k} for k in range(4)]
    ).results
    assert [result.estimate for result in results] == sorted(result.estimate for result in results)
    assert all(result.interval[0] <= result.estimate <= result.interval[1] for result in results)


@pytest.mark.parametrize("method", ["lattice", "guided"])
def test_the_curve_runs_from_the_body_to_a_hundred_times_rarer_than_the_rarest_measure(method):
    model = {"frequency": {"family": "fixed", "n": 9}, "severity": {"family": "exponential"}}
    measures = [{"kind": "tail_probability", "threshold": 80}, {"kind": "var", "level": 0.99}]
    curve = answer(model, measures, curve=True, method=method, relative_error=0.1).curve
    thresholds, probabilities, intervals = map(np.array, zip(*(dict(point).values() for point in curve), strict=True))
    truth = special.gammaincc(9, thresholds)
    assert len(curve) == 100 and np.all(np.diff(thresholds) > 0) and np.all(np.diff(probabilities) < 0)
    assert truth[0] > 0.8 and 90 < special.gammaincc(9, 80) / 100 / truth[-1] * 100 < 120
    assert np.all((intervals[:, 0] <= truth * (1 + 1e-13)) & (truth * (1 - 1e-13) <= intervals[:, 1]))
    assert probabilities == pytest.approx(truth, rel=1e-5, abs=0)
    assert answer(model, measures).curve is None


@pytest.mark.parametrize("mean", [2, 3, 4, 5, 6, 8])
def test_a_threshold_on_a_sum_of_rounded_claims_keeps_its_digits_when_large_claims_are_capped_below_it(mean):
    # Nine claims in ten are 1, 2 or 3. The rest are 6 plus an exponential claim, so at most one of those fits under 10.
    body, tail = {"family": "empirical", "values": [1, 2, 3]}, {"family": "gpd", "xi": 0, "location": 6}
    severity = {"family": "spliced", "body": body, "tail": tail, "threshold": 6, "tail_weight": 0.1}
    small = [math.exp(-0.9 * mean)]  # the small claims' total, by Panjer's recursion
    for total in range(1, 11):
        small.append(0.3 * mean / total * sum(claim * small[total - claim] for claim in (1, 2, 3) if claim <= total))
    with_one_large = 0.1 * mean * sum(small[total] * -math.expm1(total - 4) for total in range(4))
    result = ask(poisson(mean), severity, "tail_probability", 10)
    assert result.verdict == "reliable"
    assert holds(result, 1 - math.exp(-0.1 * mean) * (sum(small) + with_one_large))
