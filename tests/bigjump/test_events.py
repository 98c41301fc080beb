"""Event loss tables, against closed forms, exact sums of beta laws, and simulation."""

import math
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import bigjump
from bigjump.distributions.betas import BetaMixture
from bigjump.distributions.kernels.logarithm import log_ratio
from tests.bigjump.test_terms import results
from tests.seeds import generator, seeds
from tests.truth.cases import holds
from tests.truth.treaties import SURE, distance_of_share, event_table, simulate


class BetaMixtureCase(NamedTuple):
    """A mixture of scaled beta laws. Each field has one entry for each component."""

    weights: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    exposures: np.ndarray
    shapes1: np.ndarray
    shapes2: np.ndarray

    def exact_sf(self, x, stretch):
        """P(Y > stretch · x), summed over the components by the incomplete beta function."""
        shares_of_exposure = np.minimum(x[:, None] * stretch / self.exposures, 1)
        return special.betaincc(self.shapes1, self.shapes2, shares_of_exposure) @ self.weights


def random_beta_mixture(rng, rows):
    """Components from nearly two-point laws to nearly constant ones, with exposures near or far above their means."""
    means = rng.lognormal(8, 2, rows)
    exposures = means * (1 + np.exp(rng.uniform(-4, 12, rows)))
    shape_sums = np.exp(rng.uniform(-3, 14, rows))
    weights = rng.lognormal(0, 3, rows)
    return BetaMixtureCase(
        weights=weights / weights.sum(),
        means=means,
        deviations=np.sqrt(means * (exposures - means) / (1 + shape_sums)),
        exposures=exposures,
        shapes1=shape_sums * means / exposures,
        shapes2=shape_sums * (1 - means / exposures),
    )


@pytest.mark.parametrize("rows", [1, 2, 7, 80, 3000])
@pytest.mark.parametrize("seed", seeds(3))
def test_the_table_of_a_beta_mixture_is_within_its_error_bound_of_the_exact_sum(seed, rows):
    rng = np.random.default_rng([seed, rows])
    mixture = random_beta_mixture(rng, rows)
    law = BetaMixture(mixture.weights, mixture.means, mixture.deviations, mixture.exposures)
    chosen = rng.integers(rows, size=40)
    in_the_tail = law.isf(10 ** -rng.uniform(0, 100, 40))
    near_peaks = np.abs(rng.normal(mixture.means[chosen], mixture.deviations[chosen]))
    near_exposures = mixture.exposures[chosen] * 0.999
    x = np.concatenate([in_the_tail, near_peaks, near_exposures])

    tabulated = law.sf(x)
    allowed = law.error_bound(x) + 1e-10 * tabulated + 1e-300
    # On a narrow peak, rounding x moves the tail by more than the table's error.
    assert np.all(tabulated >= mixture.exact_sf(x, stretch=1 + 1e-13) - allowed)
    assert np.all(tabulated <= mixture.exact_sf(x, stretch=1 - 1e-13) + allowed)
    assert np.median(allowed / (tabulated + 1e-290)) < 1e-5


def test_the_table_of_a_beta_keeps_its_digits_where_scipys_incomplete_beta_underflows():
    mean, deviation, exposure = 702, 167, 32_700
    law = BetaMixture(*np.array([[1.0], [mean], [deviation], [exposure]]))
    shape_sum = mean * (exposure - mean) / deviation**2 - 1
    shape1 = shape_sum * mean / exposure
    for x in np.linspace(19_700, 20_100, 9):  # tails from about 1e-286 to 1e-296
        truth = float(mpmath.betainc(shape_sum - shape1, shape1, 0, 1 - x / exposure, regularized=True))
        assert abs(law.sf(x) - truth) <= law.error_bound(np.array(x)) + 1e-10 * truth < 1e-6 * truth


def test_a_beta_mixture_is_read_alike_in_any_order_and_shape():
    """Amounts in order are found from the panel before, and others by bisection. Each is compared with itself alone."""
    rng = generator()
    law = BetaMixture(*random_beta_mixture(rng, 7)[:4])
    edges = law.breaks()[:: len(law.breaks()) // 30]
    x = np.sort(np.concatenate([[0, edges[0] / 2, 2 * law.support()[1]], edges, np.nextafter(edges, 0), 1.01 * edges]))
    order = rng.permutation(len(x)).reshape(3, -1).T
    for read in (law.sf, law.error_bound):
        alone = np.array([read(np.array(each)) for each in x])
        assert np.array_equal(read(x), alone)
        assert np.array_equal(read(x[order]), alone[order])


def test_the_vectorised_logarithm_keeps_its_digits_near_1_and_far_from_it():
    rng = generator()
    denominators = 10 ** rng.uniform(-150, 150, 600)
    log_ratios = np.concatenate([rng.uniform(-1, 1, 300), rng.choice([-1, 1], 300) * 10 ** rng.uniform(-15, 2.5, 300)])
    for numerator, denominator in zip(denominators * np.exp(log_ratios), denominators, strict=True):
        with mpmath.workdps(40):
            truth = float(mpmath.log(mpmath.mpf(numerator) / denominator))
        assert log_ratio(numerator, denominator, numerator - denominator) == pytest.approx(truth, rel=1e-15, abs=0)


def test_rows_with_no_spread_or_too_much_keep_their_means_and_are_counted():
    """No beta law has the second or the last row's standard deviation, so each loses its exposure or nothing."""
    table = {
        "kind": "events",
        "rate": [1, 2, 3, 4, 0, 1],
        "mean": [10, 20, 30, 0, 5, 7],
        "standard_deviation": [0, 500, 5, 0, 99, 1],
        "exposure": [10, 80, 60, 0, 6, 7],
    }
    measures = [
        {"kind": "mean"},
        {"kind": "standard_deviation"},
        {"kind": "tail_probability", "threshold": 70, "of": "largest_claim"},
    ]
    found = results(table, measures)
    variance = 100 + 2 * 20 * 80 + 3 * (900 + 25) + 49  # Σ rate · E[loss²]
    rate_above_70 = 2 * 20 / 80  # of the second row's total losses
    truths = [147, math.sqrt(variance), -math.expm1(-rate_above_70)]
    assert [result.estimate for result in found] == pytest.approx(truths, rel=1e-10)
    for result in found:
        [warning] = result.warnings
        assert (result.verdict, warning.code) == ("reliable", "spread_too_wide")
        assert "In 2 of the 6 rows" in warning.message


@pytest.mark.parametrize("threshold", [2, 30, 400])
def test_one_event_with_a_vast_exposure_is_a_poisson_sum_of_gammas(threshold):
    """As the exposure grows, a beta loss with mean 1 and variance 2 tends to a gamma with shape 1/2 and scale 2."""
    table = {"kind": "events", "rate": [2], "mean": [1], "standard_deviation": [2**0.5], "exposure": [1e15]}
    counts = np.arange(1, 600)
    truth = stats.poisson.pmf(counts, 2) @ stats.gamma.sf(threshold, counts / 2, scale=2)
    [result] = results(table, [{"kind": "tail_probability", "threshold": threshold}], relative_error=1e-6)
    assert result.verdict == "reliable"
    assert holds(result, truth, stretch=1, value_error=1e-9)


@pytest.mark.parametrize("has_deviations", [True, False])
def test_a_large_table_under_a_limit_agrees_with_simulation_and_with_its_cross_checks(has_deviations):
    table = event_table(generator(), 20_000, has_deviations) | {"deductible": 1234.567, "limit": 2e5}
    periods = [2, 10, 100]
    measures = [{"kind": "tail_probability", "threshold": 2e5}, *({"kind": "var", "return_period": t} for t in periods)]
    on_the_limit, *found = results(table, measures, method="auto", relative_error=1e-3)
    totals = simulate(generator(), table, 200_000)[0]
    assert distance_of_share(np.sum(totals > 2e5 + 1e-6), len(totals), on_the_limit.estimate) < SURE
    for period, result in zip(periods, found, strict=True):
        # Some amount in the VaR's interval must be exceeded in about one simulated year out of `period`.
        low, high = result.interval
        nearest_years = np.clip(len(totals) // period, np.sum(totals > high), np.sum(totals >= low))
        assert distance_of_share(nearest_years, len(totals), 1 / period) < SURE
    assert {result.verdict for result in (on_the_limit, *found)} == {"reliable"}


def test_a_table_takes_200_000_rows_and_no_more():
    rates, means = np.full(200_001, 1e-5), np.arange(200_001.0)
    table = bigjump.Events(rate=rates[1:], mean=means[1:])
    assert results(table, [{"kind": "mean"}])[0].estimate == pytest.approx(200_001, rel=1e-12)
    with pytest.raises(ValueError, match="at most 200,000 events"):
        bigjump.Events(rate=rates, mean=means)


def test_a_var_on_an_atom_passes_its_cross_check_when_the_losses_share_no_lattice_step():
    model = {"kind": "events", "rate": [0.24, 0.0303, 0.0103], "mean": [991861, 19737942, 15665377]}
    measures = [{"kind": "var", "return_period": period} for period in (50, 100, 200, 250, 500)]
    for seed in seeds(4):
        found = bigjump.estimate({"model": model, "measures": measures, "seed": seed}).results
        assert [result.verdict for result in found] == ["reliable"] * 5
        assert holds(found[0], 19737942, stretch=1)
