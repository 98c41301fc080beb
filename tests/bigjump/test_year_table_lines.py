"""A year loss table as a line of a portfolio, and as a surplus's losses."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import bigjump
from tests.seeds import SEED, generator
from tests.truth.year_tables import estimates, measure_by_hand, years_by_hand

WIND = {
    "kind": "year_table",
    "name": "wind",
    "years": 20,
    "year": [1, 1, 2, 4, 4, 4, 7, 9, 12, 12, 15, 20],
    "loss": [12.5, 40, 3, 18, 27.3, 31, 66, 9.1, 5, 5, 22, 14],
}
QUAKE = {
    "kind": "year_table",
    "name": "quake",
    "years": 10,
    "samples": 2,
    "year": ["a", "a", "b", "b", "c", "c", "c"],
    "sample": [1, 2, 1, 2, 1, 1, 2],
    "loss": [90, 120, 11, 7, 35, 41.5, 52],
    "deductible": 5,
    "aggregate": {"limit": 100},
}
MEASURES = [
    {"kind": "tail_probability", "threshold": 66},
    {"kind": "var", "level": 0.83},
    {"kind": "tvar", "level": 0.83},
    {"kind": "stop_loss", "threshold": 60, "limit": 50},
    {"kind": "mean"},
    {"kind": "standard_deviation"},
]
WINDS, QUAKES = sorted(years_by_hand(WIND)), sorted(years_by_hand(QUAKE))


def portfolio(*lines, **fields):
    return {"kind": "portfolio", "lines": lines} | fields


def codes(result):
    return [warning.code for warning in result.warnings]


def holds(found, value, slack=0.0):
    """Within twice the interval's reach, which is four standard errors of a sampled figure."""
    low, high = found.interval
    return abs(found.estimate - value) <= high - low + 1e-9 * value + slack


@pytest.mark.parametrize(
    ("model", "outcomes"),
    [
        (portfolio(WIND), WINDS),
        (portfolio(WIND, QUAKE), list(map(sum, product(WINDS, QUAKES)))),
        (portfolio(WIND, QUAKE, dependence={"family": "comonotonic"}), list(map(sum, zip(WINDS, QUAKES, strict=True)))),
    ],
)
def test_a_portfolio_of_tables_matches_every_pair_of_years(model, outcomes):
    for measure, result in zip(MEASURES, estimates(model, MEASURES, seed=SEED), strict=True):
        assert holds(result, measure_by_hand(outcomes, measure)), measure
        assert "table_length_ignored" in codes(result)
        assert ("years_not_matched" in codes(result)) == (len(model["lines"]) > 1)


def test_a_copula_joins_the_tables_totals():
    draws = 400_000
    ranks = stats.norm.cdf(generator().multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], draws))
    totals = sum(
        np.array(years, float)[(20 * each).astype(int)] for years, each in zip((WINDS, QUAKES), ranks.T, strict=True)
    )
    model = portfolio(WIND, QUAKE, dependence={"family": "gaussian", "correlation": 0.6})
    [result] = estimates(model, [{"kind": "tail_probability", "threshold": 80}], seed=SEED)
    assert holds(result, np.mean(totals > 80), slack=4 * np.std(totals > 80) / draws**0.5)


def test_a_portfolios_largest_claim_is_an_event_and_not_a_years_total():
    fire = {
        "name": "fire",
        "frequency": {"family": "poisson", "mean": 2},
        "severity": {"family": "exponential", "scale": 9},
    }
    measure = {"kind": "tail_probability", "threshold": 45, "of": "largest_claim"}
    wind, quake = (measure_by_hand(years_by_hand(table, "largest_claim"), measure) for table in (WIND, QUAKE))
    [alone], [of_three] = (estimates(portfolio(*lines), [measure]) for lines in ([WIND], [WIND, QUAKE, fire]))
    assert holds(alone, wind)
    assert holds(of_three, 1 - (1 - wind) * (1 - quake) * np.exp(-2 * np.exp(-5)))


def test_a_tvar_is_allocated_to_the_tables():
    pairs = np.array(sorted(product(WINDS, QUAKES), key=sum), float)
    assert pairs[-41].sum() == pairs[-40].sum()  # the level cuts through an atom, whose years share what is left
    is_above, is_at = pairs.sum(axis=1) > pairs[-41].sum(), pairs.sum(axis=1) == pairs[-41].sum()
    expected = (pairs[is_above].sum(axis=0) + (40 - is_above.sum()) * pairs[is_at].mean(axis=0)) / 40
    measure = {"kind": "tvar", "level": 0.9}
    [result] = estimates(portfolio(WIND, QUAKE), [measure | {"allocate": True}], seed=SEED)
    for line, contribution, years in zip(result.lines, expected, (WINDS, QUAKES), strict=True):
        assert holds(line.contribution, contribution)
        assert holds(line.standalone, measure_by_hand(years, measure))


def test_a_surplus_matches_every_path_of_years():
    deficits = np.cumsum(np.array(list(product(WINDS, repeat=3)), float) - 20, axis=1).max(axis=1)
    model = {"kind": "surplus", "losses": WIND, "premium": 20, "years": 3}
    thresholds = [{"kind": "tail_probability", "threshold": capital} for capital in (10, 60)]
    common, rare = estimates(model, thresholds, seed=SEED)
    assert holds(common, np.mean(deficits > 10))
    assert holds(rare, np.mean(deficits > 60))
    assert (codes(common), codes(rare)) == (["table_length_ignored"], ["beyond_table", "table_length_ignored"])


@pytest.mark.parametrize(
    ("measure", "terms", "is_beyond"),
    [
        ({"kind": "var", "return_period": 20}, {}, False),
        ({"kind": "var", "return_period": 21}, {}, True),
        ({"kind": "var", "return_period": 21}, {"aggregate": {"limit": 30}}, False),
        ({"kind": "tail_probability", "threshold": 500}, {}, True),
        ({"kind": "tail_probability", "threshold": 500}, {"aggregate": {"limit": 500}}, False),
        ({"kind": "stop_loss", "threshold": 10}, {}, False),
        ({"kind": "stop_loss", "threshold": 70}, {}, True),
    ],
)
def test_a_portfolio_warns_beyond_a_lines_table(measure, terms, is_beyond):
    [result] = estimates(portfolio(WIND, **terms), [measure])
    assert ("beyond_table" in codes(result), result.verdict == "unreliable") == (is_beyond, is_beyond)


def test_a_table_has_no_frequency_to_share():
    with pytest.raises(bigjump.InvalidRequestError, match=r"/model/lines/0/kind: .*no frequency to share"):
        estimates(portfolio(WIND, QUAKE, dependence={"family": "shared_frequency", "cv": 0.3}), MEASURES)
