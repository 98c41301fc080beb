"""The tables of lines' totals: how deep they go, and the lines that need none."""

import math

import numpy as np
import pytest
from scipy import stats

import bigjump
from bigjump.lattice import tabulating
from bigjump.lattice.tabulating import tabulate
from bigjump.losses.tabulated import FOR_SAMPLERS, TabulatedLoss
from tests.seeds import SEED
from tests.truth.cases import holds
from tests.truth.closed_forms import gamma_claims, limited_exponential_claims

OTHER = {"name": "other", "frequency": {"family": "fixed", "n": 1}, "severity": {"family": "exponential"}}
LISTED, CONSTANT = {"family": "empirical", "values": [5, 7]}, {"family": "constant", "value": 1}


@pytest.mark.parametrize("dependence", [None, {"family": "gaussian", "correlation": 0}], ids=["lattice", "sampled"])
@pytest.mark.parametrize(
    ("frequency", "severity", "aggregate", "chance", "paid"),
    [
        ({"family": "fixed", "n": 5}, LISTED, {"limit": 3}, 1, 3),
        ({"family": "poisson", "mean": 0.01}, LISTED, {"limit": 2}, -math.expm1(-0.01), 2),
        ({"family": "poisson", "mean": 1}, LISTED, {"deductible": 1, "limit": 4}, -math.expm1(-1), 4),
        (
            {"family": "poisson", "mean": 1},
            {"family": "pareto", "shape": 2, "minimum": 1},
            {"limit": 0.5},
            -math.expm1(-1),
            0.5,
        ),
        ({"family": "fixed", "n": 5}, CONSTANT, {"deductible": 1}, 1, 4),
    ],
)
def test_a_line_that_pays_all_or_nothing(frequency, severity, aggregate, chance, paid, dependence):
    line = {"name": "all or nothing", "frequency": frequency, "severity": severity, "aggregate": aggregate}
    model = {"kind": "portfolio", "lines": [line, OTHER], "dependence": dependence}
    request = {"model": model, "measures": [{"kind": "tail_probability", "threshold": 6}], "seed": SEED}
    [result] = bigjump.estimate(request).results
    assert result.verdict == "reliable"
    assert holds(result, chance * math.exp(paid - 6) + (1 - chance) * math.exp(-6))


POISSON = {"family": "poisson", "mean": 3}


@pytest.mark.parametrize(
    ("severity", "truth"),
    [
        ({"family": "gamma", "shape": 2, "scale": 1}, gamma_claims(POISSON, 2, 1)),
        ({"family": "exponential", "limit": 2}, limited_exponential_claims(POISSON, 2)),
    ],
    ids=["smooth", "with jumps"],
)
def test_a_table_is_precise_down_to_the_depth_asked_for_and_owns_up_to_its_error_beyond(severity, truth):
    loss = bigjump.Compound(frequency=POISSON, severity=severity).compile()
    table = tabulate(loss.total, math.inf, FOR_SAMPLERS, rarest=1e-14)
    law = TabulatedLoss("total", loss, FOR_SAMPLERS, table).law
    amounts = np.geomspace(0.7, 150, 25)
    tails = np.array([truth(amount, False)[0] for amount in amounts.tolist()])
    assert tails.min() < 1e-30
    assert np.all(np.abs(law.sf(amounts) - tails) <= law.error_bound(amounts) + 1e-10 * tails)
    is_needed = tails > 1e-14
    assert np.all(law.error_bound(amounts[is_needed]) < 1e-4 * tails[is_needed])


@pytest.mark.parametrize(
    "measure", [{"kind": "var", "return_period": 1e40}, {"kind": "tail_probability", "threshold": 110}]
)
def test_a_far_measure_under_a_copula_gets_tables_that_reach_it(measure):
    line = {"frequency": {"family": "fixed", "n": 2}, "severity": {"family": "exponential"}}
    independent = {"family": "gaussian", "correlation": 0}
    model = {"kind": "portfolio", "lines": [line | {"name": name} for name in "ab"], "dependence": independent}
    [result] = bigjump.estimate({"model": model, "measures": [measure], "seed": SEED}).results
    total = stats.gamma(4)
    assert result.verdict == "reliable"
    assert holds(result, total.isf(1e-40) if measure["kind"] == "var" else total.sf(110))


def test_a_threshold_past_the_portfolios_own_limit_does_not_stop_its_other_measures():
    line = {"frequency": {"family": "fixed", "n": 2}, "severity": {"family": "exponential"}}
    lines = [line | {"name": "a", "aggregate": {"limit": 50}}, line | {"name": "b"}]
    independent = {"family": "gaussian", "correlation": 0}
    model = {"kind": "portfolio", "lines": lines, "dependence": independent, "aggregate": {"limit": 20}}
    measures = [{"kind": "tail_probability", "threshold": threshold} for threshold in (25, 10)]
    never, sometimes = bigjump.estimate({"model": model, "measures": measures, "seed": SEED}).results
    assert never.estimate == 0 and holds(sometimes, stats.gamma(4).sf(10))


@pytest.mark.parametrize("merges_edges", [True, False])
def test_a_table_is_right_where_a_kink_and_a_jump_differ_only_by_rounding(merges_edges, monkeypatch):
    # Three of the least claim make 1.2000000000000002, beside the limit of 1.2.
    severity = {"family": "inverse_gamma", "shape": 1.8, "limit": 1.2, "truncation": {"low": 0.4}}
    loss = bigjump.Compound(frequency=POISSON, severity=severity).compile()
    if not merges_edges:  # which leaves slivers between such edges
        monkeypatch.setattr(tabulating, "_SAME_SUM", 0.0)
    law = TabulatedLoss("total", loss, FOR_SAMPLERS, tabulate(loss.total, math.inf, FOR_SAMPLERS, rarest=1e-6)).law
    rng = np.random.default_rng(SEED)
    inverse_gamma, years = stats.invgamma(1.8), np.repeat(np.arange(200_000), rng.poisson(3, 200_000))
    claims = np.minimum(inverse_gamma.isf(inverse_gamma.sf(0.4) * rng.random(len(years))), 1.2)
    totals = np.bincount(years, claims, 200_000)
    amounts = np.arange(0.55, 6, 0.2)
    assert law.sf(amounts) == pytest.approx((totals[:, None] > amounts).mean(axis=0), abs=5 * 0.5 / math.sqrt(200_000))
