"""Fitting a model to claims, and the uncertainty that they leave."""

import json
import math

import numpy as np
import pandas
import polars
import pytest
from scipy import optimize, stats

import bigjump
from bigjump.distributions.composite import SEVERITIES
from bigjump.fitting import checks
from bigjump.jobs.posterior import values
from tests.seeds import SEED, seeds
from tests.truth.claims import simulate_claims
from tests.truth.lattice import frozen

TRUE_PARAMETERS = {
    "lognormal": {"mu": 0.5, "sigma": 1.2},
    "lomax": {"shape": 2.5, "scale": 3},
    "pareto": {"shape": 1.7},
    "burr": {"shape1": 1.3, "shape2": 2, "scale": 3},
    "loglogistic": {"shape": 2.2, "scale": 2},
    "weibull": {"shape": 0.8, "scale": 3},
    "gamma": {"shape": 2, "scale": 1.5},
}
POISSON_LOMAX = {
    "frequency": {"family": "poisson", "mean": 60},
    "severity": {"family": "lomax", "shape": 2.5, "scale": 3},
}
VAR = {"kind": "var", "level": 0.995}


def scipy_distribution(family, parameters):
    """SciPy's version of a family, from its parameters in the order of `TRUE_PARAMETERS`."""
    return frozen({"family": family, "minimum": 1} | dict(zip(TRUE_PARAMETERS[family], parameters, strict=True)))


def fitted(claims, **changes):
    """A `Fitted` model of some claims, with some of its fields replaced."""
    return bigjump.Fitted(**claims | changes)


def severity_estimates(model):
    """The maximum-likelihood parameters of a model's parametric severity, in order."""
    return [value for value, _ in model.fit.curve.estimates().values()]


def warning_codes(model):
    """The codes of the warnings about a model's fit and about its years."""
    return {notice.code for notice in model.notices()} | set(checks.year_warnings(model.claims))


@pytest.fixture(scope="module")
def claims():
    """Ten years of claims with no fault."""
    return simulate_claims(np.random.default_rng(SEED), POISSON_LOMAX, 10)


@pytest.mark.parametrize("family", TRUE_PARAMETERS)
def test_a_truncated_and_censored_fit_is_scipys_in_any_currency(family):
    floor, limit, exchange_rate = 1, 9, 7e8
    true_values = list(TRUE_PARAMETERS[family].values())
    losses = scipy_distribution(family, true_values).rvs(9000, random_state=SEED)
    reported = losses[losses > floor]
    amounts, censored = np.minimum(reported, limit), reported > limit

    def negative_log_likelihood(values):
        law = scipy_distribution(family, values)
        before_truncation = law.logpdf(amounts[~censored]).sum() + censored.sum() * law.logsf(limit)
        return len(amounts) * law.logsf(floor) - before_truncation

    best = optimize.minimize(negative_log_likelihood, true_values, method="Nelder-Mead", options={"xatol": 1e-6})
    fields = {"censored": censored, "years": 5, "severity_family": family}
    model = fitted(fields, amounts=amounts, reported_above=floor)
    assert model.fit.curve.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert severity_estimates(model) == pytest.approx(best.x, rel=2e-3, abs=1e-4)

    converted = fitted(fields, amounts=amounts * exchange_rate, reported_above=floor * exchange_rate)
    quantile = model.compound.severity.paid().isf(1e-4)
    assert converted.compound.severity.paid().isf(1e-4) == pytest.approx(exchange_rate * quantile, rel=1e-5)


@pytest.mark.parametrize("family", TRUE_PARAMETERS)
def test_the_likelihood_uses_the_familys_own_survival_function(family):
    parameters = TRUE_PARAMETERS[family]
    severity = SEVERITIES[family](**parameters, **({"minimum": 1} if family == "pareto" else {}))
    x = np.array([1.5, 40])
    assert np.exp(severity.log_sf(x, *parameters.values())) == pytest.approx(severity.sf(x), rel=1e-12)


def test_a_splice_is_the_claims_and_a_gpd(claims):
    amounts = claims["amounts"]
    model = fitted(claims, tail_threshold=4)
    xi, _, scale = stats.genpareto.fit(amounts[amounts > 4] - 4, floc=0)
    assert severity_estimates(model) == pytest.approx([xi, scale], abs=2e-3)
    assert model.compound.severity.sf([1, 4]) == pytest.approx([np.mean(amounts > 1), np.mean(amounts > 4)])


def test_the_body_of_a_censored_splice_is_the_kaplan_meier_estimate(claims):
    limits = np.random.default_rng(SEED).choice([2.0, 1e9], len(claims["amounts"]))
    amounts, censored = np.minimum(claims["amounts"], limits), claims["amounts"] > limits
    model = fitted(claims, amounts=amounts, censored=censored, tail_threshold=4)
    kaplan_meier = stats.ecdf(stats.CensoredData.right_censored(amounts, censored)).sf
    assert model.compound.severity.sf([1, 3, 4]) == pytest.approx(kaplan_meier.evaluate([1, 3, 4]))


def test_counts_are_fitted_by_year_and_empty_years_count():
    counts = np.array([3, 0, 14, 6, 0, 25, 9, 2])
    mean = 59 / 8
    lists = {"amounts": np.arange(1.0, 60), "dates": np.repeat(2010 + np.arange(8), counts), "severity_family": "gamma"}

    def negative_log_likelihood(size):
        return -stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()

    best = optimize.minimize_scalar(negative_log_likelihood, bounds=(0.1, 9))
    frequency = fitted(lists).compound.frequency
    assert (frequency.mean, frequency.size) == pytest.approx((mean, best.x), rel=1e-4)
    # This period drops the 3 claims of 2010, and adds three empty years.
    assert fitted(lists, period=[2011, 2020], frequency_family="poisson").compound.frequency.mean == 5.6


@pytest.mark.slow
def test_parameter_intervals_and_predictive_values_match_a_conjugate_posterior():
    """Pareto's shape has a gamma posterior, and so has a Poisson mean. The largest claim then has a closed form."""
    rng = np.random.default_rng(SEED)
    amounts = 1 + rng.pareto(2, 80)
    model = {"kind": "fitted", "amounts": amounts, "years": 8, "reported_above": 1, "severity_family": "pareto"}
    measures = [each | {"of": "largest_claim"} for each in (VAR, {"kind": "tail_probability", "threshold": 30})]
    request = {"model": model, "measures": [*measures, {"kind": "mean"}], "method": "lattice", "seed": SEED}
    var, tail, mean = bigjump.estimate(request).results
    shapes = rng.gamma(80, 1 / np.log(amounts).sum(), 400_000)
    rates = rng.gamma(80.5, 1 / 8, 400_000)

    def tails(x):
        """P(the year's largest claim exceeds x), for each draw of the parameters."""
        return -np.expm1(-rates * x**-shapes)

    values_at_risk = (rates / -math.log(0.995)) ** (1 / shapes)
    assert var.parameter_interval == pytest.approx(np.quantile(values_at_risk, [0.025, 0.975]), rel=0.04)
    assert tail.parameter_interval == pytest.approx(np.quantile(tails(30), [0.025, 0.975]), rel=0.08)
    assert tail.predictive == pytest.approx(tails(30).mean(), rel=0.03)
    assert tails(var.predictive).mean() == pytest.approx(0.005, rel=0.03)
    assert var.predictive > var.estimate
    assert mean.predictive is None and "predictive" in mean.model_dump()


def test_the_parameter_interval_of_a_gpd_quantile_is_near_that_of_the_profile_likelihood():
    excesses = stats.genpareto(0.4).rvs(1500, random_state=SEED)
    model = {"kind": "fitted", "amounts": excesses, "years": 1500, "tail_threshold": 0}
    [result] = bigjump.estimate({"model": model, "measures": [VAR | {"of": "largest_claim"}], "seed": SEED}).results

    def profile(value_at_risk):
        """The least negative log-likelihood among the parameters that give the largest claim this VaR."""

        def negative_log_likelihood(values):
            xi, rate = values
            scale = value_at_risk * xi / ((rate / -math.log(0.995)) ** xi - 1)
            return -stats.genpareto.logpdf(excesses, xi, scale=scale).sum() - stats.poisson.logpmf(1500, 1500 * rate)

        return optimize.minimize(negative_log_likelihood, [0.4, 1], method="Nelder-Mead").fun

    root_deviances = [math.sqrt(2 * (profile(end) - profile(result.estimate))) for end in result.parameter_interval]
    assert root_deviances == pytest.approx([1.96, 1.96], abs=0.2)


@pytest.mark.slow
def test_predictive_measures_under_terms_match_years_simulated_from_the_exact_posterior():
    rng = np.random.default_rng(SEED)
    amounts = rng.lognormal(0, 1, 150)
    terms = {"deductible": 1, "limit": 8, "aggregate": {"reinstatements": [1, 1, 1]}}
    measures = [{"kind": kind, "level": 0.9} for kind in ("var", "tvar")]
    measures += [{"kind": kind} for kind in ("mean", "standard_deviation", "pure_premium")]
    model = {"kind": "fitted", "amounts": amounts, "years": 15, "severity_family": "lognormal"} | terms
    request = {"model": model, "measures": measures, "method": "lattice", "seed": SEED, "max_cpu_seconds": 1e6}
    results = bigjump.estimate(request).results

    # Each year has its own draw of the parameters.
    years = 500_000
    sigmas = np.sqrt(150 * np.log(amounts).var() / rng.chisquare(149, years))
    mus = rng.normal(np.log(amounts).mean(), sigmas / 150**0.5)
    counts = rng.poisson(rng.gamma(150.5, 1 / 15, years))
    year_of_claim = np.repeat(np.arange(years), counts)
    payments = np.clip(rng.lognormal(mus[year_of_claim], sigmas[year_of_claim]) - 1, 0, 8)
    totals = np.minimum(np.bincount(year_of_claim, payments, years), 4 * 8)
    worst_tenth = np.sort(totals)[-years // 10 :]
    reinstatement_premiums = np.minimum(totals, 3 * 8) / 8
    pure_premium = totals.mean() / (1 + reinstatement_premiums.mean())
    expected = [worst_tenth[0], worst_tenth.mean(), totals.mean(), totals.std(), pure_premium]
    assert [result.predictive for result in results] == pytest.approx(expected, rel=0.015)


def test_each_fault_of_the_data_gets_its_warning(claims):
    def codes_with(**changes):
        return warning_codes(fitted(claims, **changes))

    amounts, years = claims["amounts"], claims["dates"]
    thinned_last_year = (years < 2025) | (np.arange(len(years)) % 6 == 0)
    assert "incomplete_year" in codes_with(amounts=amounts[thinned_last_year], dates=years[thinned_last_year])
    one_wrong_date = np.append(1999, years[1:])
    assert "incomplete_year" in codes_with(dates=one_wrong_date)
    inflated = amounts * 1.15 ** (years - 2020)
    assert "trend" in codes_with(amounts=inflated)
    more_each_year = 2016 + (10 * (np.arange(len(years)) / len(years)) ** 0.5).astype(int)
    assert "trend" in codes_with(dates=more_each_year)
    one_outlier = np.append(1e5, amounts[1:])
    assert "poor_fit" in codes_with(amounts=one_outlier, severity_family="weibull")
    assert "few_claims" in codes_with(tail_threshold=np.sort(amounts)[-15])
    too_heavy_for_a_gamma = 1 + amounts**2
    assert "boundary_fit" in codes_with(amounts=too_heavy_for_a_gamma, reported_above=1, severity_family="gamma")


def test_sound_data_seldom_gets_a_warning():
    models = [fitted(simulate_claims(np.random.default_rng(seed), POISSON_LOMAX, 10)) for seed in seeds(30)]
    assert sum(bool(warning_codes(model)) for model in models) <= 6


def test_arrays_series_and_a_json_round_trip_all_give_the_same_model(claims):
    amounts = np.append(claims["amounts"], [np.nan, 0, -4])
    dates = np.append(claims["dates"], [2020] * 3).astype(str).astype("datetime64[D]") + np.arange(len(amounts)) % 365
    model = fitted({"amounts": amounts, "dates": dates})
    assert "1 blank, 1 zero, 1 negative" in model.skipped()
    assert fitted({"amounts": pandas.Series(amounts), "dates": pandas.Series(dates)}) == model
    assert fitted({"amounts": polars.Series(amounts), "dates": polars.Series(dates)}) == model
    assert fitted(json.loads(model.model_dump_json(exclude_none=True))) == model
    assert bigjump.Empirical(values=pandas.Series([1.0, 2.0])) == bigjump.Empirical(values=polars.Series([1, 2]))


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"years": 3}, "/model/dates", "or else 'years'"),
        ({"amounts": [1, 2, "1,5"]}, "/model/amounts/2", "a comma could mark"),
        ({"amounts": {"column": "Loss"}}, "/model/amounts", "no file was sent"),
        ({"dates": ["2020-01-01", "soon"]}, "/model/dates/1", "not a date"),
        ({"censored": [0, 1]}, "/model/censored/2", "has 2 entries"),
        ({"tail_threshold": 1e9}, "/model/amounts", "lower tail_threshold"),
        ({"reported_above": 1e9}, "/model/amounts", "below reported_above"),
        ({"tail_threshold": 5, "severity_family": "burr"}, "/model/tail_threshold", "Only the spliced"),
    ],
)
def test_a_refusal_points_to_the_field_and_says_what_is_wrong(claims, fields, pointer, words):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        bigjump.estimate({"model": claims | fields, "measures": [VAR]})
    assert words in {error.pointer: error.detail for error in refused.value.errors}[pointer]


def test_a_predictive_mean_that_diverges_is_null():
    model = {"kind": "fitted", "amounts": [110, 250, 370, 130, 290, 4000], "years": 3, "severity_family": "lognormal"}
    [result] = bigjump.estimate({"model": model, "measures": [{"kind": "mean"}], "seed": SEED}).results
    assert result.predictive is None and result.parameter_interval[0] < result.estimate < result.parameter_interval[1]


def test_a_fit_whose_draws_cannot_be_valued_closely_says_so(claims, monkeypatch):
    request = {"model": claims, "measures": [VAR], "method": "lattice", "seed": SEED}
    of_draws = values.of_draws

    def loosely(*arguments):
        return [
            [value._replace(figures=value.figures._replace(high=1.1 * value.figures.high)) for value in of_draw]
            for of_draw in of_draws(*arguments)
        ]

    assert bigjump.estimate(request).results[0].verdict == "reliable"
    monkeypatch.setattr(values, "of_draws", loosely)
    [result] = bigjump.estimate(request).results
    assert result.verdict == "imprecise" and "rounding_limit" in [warning.code for warning in result.warnings]
