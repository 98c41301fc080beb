"""Solving many near models together, as a fit does with the draws from its posterior."""

import math

import numpy as np
import pytest
from scipy import special

import bigjump
from bigjump.distributions.ensembles import LawEnsemble
from bigjump.fitting.counts import count_law, frequency_fields
from bigjump.fitting.drawn_claims import DrawnClaims
from bigjump.fitting.draws import draw_models
from bigjump.lattice.asking import ask
from bigjump.lattice.ensemble.lattices import EnsembleLattices
from bigjump.lattice.ensemble.solver import estimate_for_ensemble
from bigjump.losses.target import Question
from bigjump.schema.models.fitted import SEVERITY_FAMILIES
from tests.seeds import seeds
from tests.truth.closed_forms import gamma_claims
from tests.truth.random_models import spread
from tests.truth.treaties import pick

ERROR = 2e-3


class Gammas(LawEnsemble):
    def __init__(self, shapes, scales):
        self.shapes, self.scales = np.array(shapes), np.array(scales)

    def member_tails(self, x):
        return special.gammaincc(self.shapes[:, None], x / self.scales[:, None])


class Lomaxes(LawEnsemble):
    def __init__(self, shapes):
        self.shapes = np.array(shapes)

    def member_tails(self, x):
        return (1 + x) ** -self.shapes[:, None]


def at_level(kind, tail):
    return Question(kind, tail=tail, level=1 - tail)


def solved(means, sizes, claims, questions, error=ERROR):
    counts = list(map(count_law, means, sizes))
    return estimate_for_ensemble(counts, claims, questions, error, np.zeros(len(questions)))


def holds_truth(truth, question, low, high, amount):
    """Whether an interval holds the value that a sum's true tail and premium give."""
    if question.kind == "var":
        return truth(low, False)[0] >= question.tail >= truth(high, False)[0]
    if question.kind == "tvar":  # the VaR is so near `amount` that this overstates the TVaR by under 1e-5
        value = amount + truth(amount, True)[0] / question.tail
        return low <= value and value * (1 - 1e-5) <= high
    return low <= truth(question.threshold, question.kind == "stop_loss")[0] <= high


@pytest.mark.parametrize("seed", seeds(8))
def test_each_member_of_an_ensemble_of_gamma_sums_gets_its_own_true_answers(seed):
    rng = np.random.default_rng(seed)
    mean, shape, size = spread(rng, 1, 2000), spread(rng, 0.2, 20), pick(rng, [5, 200, math.inf])
    means, shapes, scales = (each * rng.lognormal(0, 0.5 / math.sqrt(mean), 4) for each in (mean, shape, 7.0))
    amount = 7 * shape * (mean + math.sqrt(mean * (1 + 1 / shape + mean / size)))
    questions = [Question(kind, amount) for kind in ("tail_probability", "stop_loss")]
    questions += [at_level(kind, tail) for kind in ("var", "tvar") for tail in (0.3, 1e-4)]
    found = solved(means, [size] * 4, Gammas(shapes, scales), questions)
    assert np.isfinite(found.estimate).mean() >= 0.75
    assert not np.any(found.high - found.low > 2 * ERROR * found.estimate)
    for member, column in np.argwhere(np.isfinite(found.estimate)):
        truth = gamma_claims(frequency_fields(means[member], size), shapes[member], scales[member])
        _, low, high, at = (field[member, column] for field in found)
        assert holds_truth(truth, questions[column], low, high, at)


def misses_among_nearly_constant_claims():
    """The total's tail falls in steps of 1, which lattices with steps of several units cannot see."""
    questions = [Question("tail_probability", 3000.2 + 25 * k) for k in range(3)]
    found = solved([3000], [math.inf], Gammas([1e6], [1e-6]), questions)
    truth = gamma_claims(frequency_fields(3000, math.inf), 1e6, 1e-6)
    answers = zip(questions, found.low[0], found.high[0], strict=True)
    return sum(not holds_truth(truth, question, low, high, None) for question, low, high in answers if high > 0)


def test_nearly_constant_claims_are_left_open_and_without_the_allowance_for_aliasing_they_would_be_wrong(monkeypatch):
    assert not misses_among_nearly_constant_claims()
    monkeypatch.setattr(EnsembleLattices, "_aliasing_errors", lambda *_: 0.0)
    assert misses_among_nearly_constant_claims()


def test_a_mean_is_found_only_for_the_members_that_clearly_have_one():
    found = solved([10] * 4, [math.inf] * 4, Lomaxes([3, 1.25, 1.001, 0.8]), [Question("stop_loss", -2.0)])
    assert found.estimate[:2, 0] == pytest.approx([10 / 2 + 2, 10 / 0.25 + 2], rel=1e-6)
    assert np.isnan(found.estimate[2:]).all()


@pytest.mark.parametrize(
    ("question", "is_open"),
    [
        (at_level("var", 1e-20), True),
        (Question("tail_probability", 1e12), True),
        (at_level("var", 0.5), True),
        (at_level("var", 0.01), False),
    ],
)
def test_only_what_is_too_rare_or_on_the_atom_at_zero_is_left_open(question, is_open):
    assert np.isnan(solved([0.1], [math.inf], Lomaxes([2]), [question]).estimate.item()) == is_open


def random_fit(rng):
    """A fit to light, heavy or rounded claims, with random terms on each claim."""
    count, years = round(spread(rng, 30, 20_000)), round(spread(rng, 3, 30))
    amounts = 1000 * pick(rng, [rng.lognormal(0, 1.5, count), 1 + rng.pareto(1.3, count), rng.gamma(9, 1, count)])
    if rng.random() < 0.25:
        amounts = np.ceil(amounts / 500) * 500
    low, middle, high = np.quantile(amounts, [0.3, 0.7, 0.98]).round().tolist()
    terms = pick(
        rng,
        [
            {},
            {},
            {"deductible": middle, "share": 0.5},
            {"deductible": low, "limit": high},
            {"franchise": middle},
            {"truncation": {"low": low, "high": 5 * high}},
            {"net_of": [{"deductible": middle, "limit": high}]},
            {"reported_above": low},
        ],
    )
    family = pick(rng, ["spliced"] * 4 + list(SEVERITY_FAMILIES))
    return bigjump.Fitted(amounts=amounts, dates=2000 + rng.integers(0, years, count), severity_family=family, **terms)


def compare_with_the_general_solver(seed):
    """For six draws from a random fit: whether each of the ensemble's answers meets that of the draw's own model."""
    rng = np.random.default_rng(seed)
    model = random_fit(rng)
    draws = draw_models(rng, model.fit, model.payout(), 0.005)[0][::48]
    amount = ask(model.compile().total, [at_level("var", 0.1)], 0.01, math.inf)[0].estimate
    questions = [at_level("var", 0.005), at_level("var", 0.4), at_level("tvar", 0.01)]
    questions += [Question(kind, amount) for kind in ("tail_probability", "stop_loss")] + [Question("stop_loss", 0.0)]
    claims = model._paid_on_each(DrawnClaims(model.fit, draws))
    found = solved([draw.mean for draw in draws], [draw.size for draw in draws], claims, questions)
    meets = []
    for draw, lows, highs in zip(draws, found.low, found.high, strict=True):
        answered = np.flatnonzero(np.isfinite(highs))
        total = model.compound_of(*draw.fields(model.fit)).compile().total
        own = ask(total, [questions[column] for column in answered], 1e-5, math.inf, points=1 << 15, aim=1e-5)
        slack = 1e-9  # a closed form's interval has no width
        meets += [
            each.figures.low <= highs[column] * (1 + slack) and lows[column] <= each.figures.high * (1 + slack)
            for column, each in zip(answered, own, strict=True)
        ]
    return meets, found.estimate.size


@pytest.mark.parametrize("fits", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_the_draws_of_random_fits_get_the_answers_of_their_own_models(fits):
    compared = {seed: compare_with_the_general_solver(seed) for seed in seeds(fits)}
    assert [seed for seed, (meets, _) in compared.items() if not all(meets)] == []
    assert sum(len(meets) for meets, _ in compared.values()) > sum(asked for _, asked in compared.values()) / 2
