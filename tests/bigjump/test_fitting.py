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
from tests.seeds import SEED, seeds
from tests.truth.claims import simulate_claims
from tests.truth.lattice import frozen

TRUE = {
    "lognormal": {"mu": 0.5, "sigma": 1.2},
    "lomax": {"shape": 2.5, "scale": 3},
    "pareto": {"shape": 1.7},
    "burr": {"shape1": 1.3, "shape2": 2, "scale": 3},
    "loglogistic": {"shape": 2.2, "scale": 2},
    "weibull": {"shape": 0.8, "scale": 3},
    "gamma": {"shape": 2, "scale": 1.5},
}
BOOK = {"frequency": {"family": "poisson", "mean": 60}, "severity": {"family": "lomax", "shape": 2.5, "scale": 3}}
VAR = {"kind": "var", "level": 0.995}


def law_of(family, values):
    return frozen({"family": family, "minimum": 1} | dict(zip(TRUE[family], values, strict=True)))


def fitted(claims, **fields):
    return bigjump.Fitted(**claims | fields)


@pytest.fixture(scope="module")
def claims():
    return simulate_claims(np.random.default_rng(SEED), BOOK, 10)


@pytest.mark.parametrize("family", TRUE)
def test_a_truncated_and_censored_fit_is_scipys_in_any_currency(family):
    amounts = law_of(family, TRUE[family].values()).rvs(9000, random_state=SEED)
    amounts, censored = np.minimum(amounts[amounts > 1], 9), amounts[amounts > 1] > 9

    def misfit(values):
        law = law_of(family, values)
        return len(amounts) * law.logsf(1) - law.logpdf(amounts[~censored]).sum() - censored.sum() * law.logsf(9)

    best = optimize.minimize(misfit, list(TRUE[family].values()), method="Nelder-Mead", options={"xatol": 1e-6})
    fields = {"censored": censored, "years": 5, "severity_family": family}
    one, other = (fitted(fields, amounts=amounts * unit, reported_above=unit) for unit in (1, 7e8))
    assert one.fit.curve.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert [value for value, _ in one.fit.curve.estimates().values()] == pytest.approx(best.x, rel=2e-3, abs=1e-4)
    assert other.compound.severity.paid().isf(1e-4) == pytest.approx(
        7e8 * one.compound.severity.paid().isf(1e-4), rel=1e-5
    )
    severity, x = (
        SEVERITIES[family](**TRUE[family], **({"minimum": 1} if family == "pareto" else {})),
        np.array([1.5, 40]),
    )
    assert np.exp(severity.log_sf(x, *TRUE[family].values())) == pytest.approx(severity.sf(x), rel=1e-12)


def test_a_splice_is_the_claims_and_a_gpd(claims):
    model, amounts = fitted(claims, tail_threshold=4), claims["amounts"]
    xi, _, scale = stats.genpareto.fit(amounts[amounts > 4] - 4, floc=0)
    assert [value for value, _ in model.fit.curve.estimates().values()] == pytest.approx([xi, scale], abs=2e-3)
    assert model.compound.severity.sf([1, 4]) == pytest.approx([np.mean(amounts > 1), np.mean(amounts > 4)])
    limits = np.random.default_rng(SEED).choice([2.0, 1e9], len(amounts))
    cut = fitted(claims, amounts=np.minimum(amounts, limits), censored=amounts > limits, tail_threshold=4)
    survival = stats.ecdf(stats.CensoredData.right_censored(np.minimum(amounts, limits), amounts > limits)).sf
    assert cut.compound.severity.sf([1, 3, 4]) == pytest.approx(survival.evaluate([1, 3, 4]))


def test_counts_are_fitted_by_year_and_empty_years_count():
    counts = np.array([3, 0, 14, 6, 0, 25, 9, 2])
    lists = {"amounts": np.arange(1.0, 60), "dates": np.repeat(2010 + np.arange(8), counts), "severity_family": "gamma"}
    best = optimize.minimize_scalar(lambda n: -stats.nbinom.logpmf(counts, n, n / (n + 59 / 8)).sum(), bounds=(0.1, 9))
    count = fitted(lists).compound.frequency
    assert (count.mean, count.size) == pytest.approx((59 / 8, best.x), rel=1e-4)
    assert fitted(lists, period=[2011, 2020], frequency_family="poisson").compound.frequency.mean == 5.6


def test_the_uncertainty_is_that_of_a_posterior_that_is_known():
    """Pareto's shape has a gamma posterior, and so has a Poisson mean. The largest claim then has a closed form."""
    rng = np.random.default_rng(SEED)
    amounts = 1 + rng.pareto(2, 80)
    model = {"kind": "fitted", "amounts": amounts, "years": 8, "reported_above": 1, "severity_family": "pareto"}
    measures = [each | {"of": "largest_claim"} for each in (VAR, {"kind": "tail_probability", "threshold": 30})]
    var, tail, mean = bigjump.estimate(
        {"model": model, "measures": [*measures, {"kind": "mean"}], "method": "lattice", "seed": SEED}
    ).results
    shapes, rates = rng.gamma(80, 1 / np.log(amounts).sum(), 400_000), rng.gamma(80.5, 1 / 8, 400_000)

    def tails(x):
        return -np.expm1(-rates * x**-shapes)

    assert var.parameter_interval == pytest.approx(
        np.quantile((rates / -math.log(0.995)) ** (1 / shapes), [0.025, 0.975]), rel=0.04
    )
    assert tail.parameter_interval == pytest.approx(np.quantile(tails(30), [0.025, 0.975]), rel=0.08)
    assert (tail.predictive, tails(var.predictive).mean()) == pytest.approx((tails(30).mean(), 0.005), rel=0.03)
    assert mean.predictive is None and "predictive" in mean.model_dump() and var.predictive > var.estimate


def test_a_tails_interval_is_near_that_of_the_profile_likelihood():
    excesses = stats.genpareto(0.4).rvs(1500, random_state=SEED)
    model = {"kind": "fitted", "amounts": excesses, "years": 1500, "tail_threshold": 0}
    [result] = bigjump.estimate({"model": model, "measures": [VAR | {"of": "largest_claim"}], "seed": SEED}).results

    def profile(amount):
        def misfit(values):
            xi, rate = values
            scale = amount * xi / ((rate / -math.log(0.995)) ** xi - 1)
            return -stats.genpareto.logpdf(excesses, xi, scale=scale).sum() - stats.poisson.logpmf(1500, 1500 * rate)

        return optimize.minimize(misfit, [0.4, 1], method="Nelder-Mead").fun

    assert [
        math.sqrt(2 * (profile(end) - profile(result.estimate))) for end in result.parameter_interval
    ] == pytest.approx([1.96] * 2, abs=0.2)


@pytest.mark.slow
def test_terms_and_every_kind_of_measure_against_simulated_parameters():
    rng = np.random.default_rng(SEED)
    amounts = rng.lognormal(0, 1, 150)
    terms = {"deductible": 1, "limit": 8, "aggregate": {"reinstatements": [1, 1, 1]}}
    measures = [{"kind": kind, "level": 0.9} for kind in ("var", "tvar")] + [
        {"kind": kind} for kind in ("mean", "standard_deviation", "pure_premium")
    ]
    model = {"kind": "fitted", "amounts": amounts, "years": 15, "severity_family": "lognormal"} | terms
    results = bigjump.estimate(
        {"model": model, "measures": measures, "method": "lattice", "seed": SEED, "max_cpu_seconds": 1e6}
    ).results
    years = 500_000
    sigmas = np.sqrt(150 * np.log(amounts).var() / rng.chisquare(149, years))
    mus, owners = (
        rng.normal(np.log(amounts).mean(), sigmas / 150**0.5),
        np.repeat(np.arange(years), rng.poisson(rng.gamma(150.5, 1 / 15, years))),
    )
    totals = np.minimum(np.bincount(owners, np.clip(rng.lognormal(mus[owners], sigmas[owners]) - 1, 0, 8), years), 32)
    worst = np.sort(totals)[-years // 10 :]
    expected = [
        worst[0],
        worst.mean(),
        totals.mean(),
        totals.std(),
        totals.mean() / (1 + np.minimum(totals, 24).mean() / 8),
    ]
    assert [result.predictive for result in results] == pytest.approx(expected, rel=0.015)


def warnings_of(model):
    return set(model.cautions()) | set(checks.of_the_years(model.claims))


def test_each_fault_of_the_data_gets_its_warning(claims):
    amounts, years = claims["amounts"], claims["dates"]
    kept = (years < 2025) | (np.arange(len(years)) % 6 == 0)
    assert "incomplete_year" in warnings_of(fitted(claims, amounts=amounts[kept], dates=years[kept]))
    assert "incomplete_year" in warnings_of(fitted(claims, dates=np.append(1999, years[1:])))
    assert "trend" in warnings_of(fitted(claims, amounts=amounts * 1.15 ** (years - 2020)))
    assert "trend" in warnings_of(
        fitted(claims, dates=2016 + (10 * (np.arange(len(years)) / len(years)) ** 0.5).astype(int))
    )
    assert "poor_fit" in warnings_of(fitted(claims, amounts=np.append(1e5, amounts[1:]), severity_family="weibull"))
    assert "few_claims" in warnings_of(fitted(claims, tail_threshold=np.sort(amounts)[-15]))
    assert "boundary_fit" in warnings_of(
        fitted(claims, amounts=1 + amounts**2, reported_above=1, severity_family="gamma")
    )


def test_sound_data_seldom_gets_a_warning():
    models = [fitted(simulate_claims(np.random.default_rng(seed), BOOK, 10)) for seed in seeds(30)]
    assert sum(bool(warnings_of(model)) for model in models) <= 6


def test_lists_may_be_series_and_the_echo_is_the_same_model(claims):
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
def test_refusals(claims, fields, pointer, words):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        bigjump.estimate({"model": claims | fields, "measures": [VAR]})
    assert words in {error.pointer: error.detail for error in refused.value.errors}[pointer]


def test_a_predictive_mean_that_diverges_is_null():
    model = {"kind": "fitted", "amounts": [110, 250, 370, 130, 290, 4000], "years": 3, "severity_family": "lognormal"}
    [result] = bigjump.estimate({"model": model, "measures": [{"kind": "mean"}], "seed": SEED}).results
    assert result.predictive is None and result.parameter_interval[0] < result.estimate < result.parameter_interval[1]
