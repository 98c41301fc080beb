"""The mixture sampler's draws, against their definitions worked out one point at a time."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import bigjump
from bigjump.sampling.mixture import draws as draws_module
from bigjump.sampling.mixture.draws import DRAWS_PER_SAMPLE, NormalMixture
from bigjump.sampling.mixture.problem import space_of
from tests.seeds import generator

YEAR = {"frequency": {"family": "fixed", "n": 1}, "severity": {"family": "lomax", "shape": 2, "limit": 9}}
LINES = [YEAR | {"name": name} for name in "abc"]
STUDENT = {"family": "t", "degrees_of_freedom": 4, "correlation": 0.4}
MODELS = {
    "t": {"kind": "portfolio", "lines": LINES, "dependence": STUDENT},
    "clayton": {"kind": "portfolio", "lines": LINES, "dependence": {"family": "clayton", "theta": 1}},
    "surplus": {"kind": "surplus", "losses": YEAR, "premium": 1, "years": 4, "returns": {"mu": 0.02, "sigma": 0.2}},
}
GRID = np.array([0.1, 1, 4, 10, 15, 100.0])


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(draws_module, "_NUMBERS_IN_CACHE", 100)


def mixture_and_draws(name):
    rng = generator()
    space = space_of(bigjump.Request(model=MODELS[name], measures=[{"kind": "var", "level": 0.9}]).model.compile())
    proportions = rng.random((5, space.term_count))
    proportions[0, 1] = proportions[3, 0] = 0
    mixture = NormalMixture(rng.normal(0.5, 1, (5, space.dimension)), proportions / proportions.sum())
    return mixture, mixture.draw(rng, space, 7)


@pytest.mark.parametrize("name", ["t", "surplus"])
def test_the_likelihood_ratios_and_the_components_shares(name):
    mixture, draws = mixture_and_draws(name)
    values = generator().random(len(draws.points))
    shares = np.zeros(mixture.proportions.shape)
    for point, term, log_weight, value in zip(draws.points, draws.terms, draws.log_weights, values, strict=True):
        plane = linalg.null_space(draws.space.directions[[term]])
        densities = mixture.proportions[:, term] * stats.norm.pdf((point - mixture.centres) @ plane).prod(axis=1)
        assert np.exp(log_weight) == pytest.approx(stats.norm.pdf(point @ plane).prod() / densities.sum(), rel=1e-12)
        shares[:, term] += value * densities / densities.sum()
    assert mixture.split_among_components(draws, values) == pytest.approx(shares, rel=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_the_free_term_leads_and_the_total_exceeds_the_threshold_just_above_the_cutoff(name):
    _, draws = mixture_and_draws(name)
    space, cutoffs = draws.space, draws.conditional_total.cutoffs(GRID)
    assert (np.abs(cutoffs) < 6).mean() > 0.3
    for threshold, at_threshold in zip(GRID, cutoffs.T, strict=True):
        for step in (-1e-6, 1e-6):
            coordinates = np.clip(at_threshold + step, -6, 6)
            points = draws.points + coordinates[:, None] * space.directions[draws.terms]
            happens = (space.totals(points) > threshold) & (space.leading_terms(points) == draws.terms)
            assert np.array_equal(happens, coordinates > at_threshold)


def test_the_weighted_tails_against_scipy():
    _, draws = mixture_and_draws("t")
    log_tails = special.log_ndtr(-draws.conditional_total.cutoffs(GRID)) + draws.log_weights[:, None]
    log_units = np.linspace(0, -30, len(GRID))
    samples = np.exp(log_tails - log_units).reshape(-1, DRAWS_PER_SAMPLE, len(GRID)).mean(axis=1)
    assert draws.tail_samples(GRID, log_units) == pytest.approx(samples, rel=1e-12, abs=1e-300)
    assert draws.log_summed_tails(GRID) == pytest.approx(special.logsumexp(log_tails, axis=0), rel=1e-12)


def test_the_lines_moments_are_their_totals_times_the_probabilities():
    _, draws = mixture_and_draws("t")
    rng, space = generator(), draws.space
    coordinates, probabilities = rng.random((2, len(draws.points), 5))
    points = draws.points[:, None] + coordinates[:, :, None] * space.directions[draws.terms, None]
    by_line = space.line_totals(points.reshape(-1, space.dimension)).reshape(-1, 5, 3) * probabilities[:, :, None]
    expected = by_line.reshape(-1, 4, 5, 3).mean(axis=1).transpose(0, 2, 1)
    assert draws.conditional_total.line_moments(probabilities, by_line.sum(axis=2), run=4) == pytest.approx(expected)
