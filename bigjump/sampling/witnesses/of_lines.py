"""Witnesses for a portfolio of independent lines."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bigjump.core.arrays import Floats, normal_quantile
from bigjump.models.target import Figures, Question
from bigjump.sampling.diagnostics import pool_chains, split_evenly
from bigjump.sampling.methods.base import Finding
from bigjump.sampling.methods.steered import pilot_with_claims
from bigjump.sampling.methods.unlike import read_chains, run_chain
from bigjump.sampling.steering.problem import SpaceProblem
from bigjump.sampling.steering.tallies import Readout, tally
from bigjump.sampling.unlike import (
    UnlikeChains,
    claims_scenario,
    excess_of_claims,
    plain_years,
    sweep_work,
    table_error,
)
from bigjump.sampling.witnesses.base import Brief, Way, Witness, sound
from bigjump.schema.serving import can_sample_lines

_CHAINS, _BLOCKS, _CHAIN_WORK = 8, 64, 5e5
_PLAIN_WORK, _AT_ONCE, _PLAIN_HITS = 4e7, 2e6, (60, 400)
_STEERED_SAMPLES = 2048


def _by_chains(problem: SpaceProblem, brief: Brief, rng: np.random.Generator) -> Witness:
    if not (found := UnlikeChains.of(problem.target.model, brief.threshold, brief.probability)):
        return Witness(method="gibbs")
    blocks = split_evenly(
        int(np.clip(_CHAIN_WORK / _CHAINS / sweep_work(problem.target.total), _BLOCKS, 2048)), _BLOCKS
    )
    years = list[Floats]()
    summaries, records = zip(
        *(run_chain(rng, found, chain % 2, blocks, False, years) for chain in range(_CHAINS)), strict=True
    )
    pooled, premium = pool_chains(summaries), None
    if brief.with_premium:
        weighted = pool_chains([run_chain(rng, found, chain % 2, blocks, True)[0] for chain in range(_CHAINS)])
        premium = sound(read_chains(problem, weighted, by_excess=True))
    tail, scenario = (
        sound(read_chains(problem, pooled, by_excess=False)),
        found.scenario(np.concatenate(records), years),
    )
    return Witness(
        method="gibbs", tail=tail, premium=premium, scenario=scenario, samples=pooled.sweeps, r_hat=pooled.r_hat
    )


def _plain_mean(problem: SpaceProblem, values: Floats, plus: float = 0.0) -> Figures:
    mean, z = float(values.mean()), normal_quantile(problem.request.confidence)
    half_width = math.hypot(z * float(values.std()) / math.sqrt(len(values)), 3 * float(values.max()) / len(values))
    half_width += table_error(problem.target.total) * mean
    return Figures(plus + mean, plus + mean - half_width, plus + mean + half_width)


def _by_plain_years(problem: SpaceProblem, brief: Brief, years: int, rng: np.random.Generator) -> Witness:
    """Where the event is not rare. The years in it are the chains' starts."""
    total, threshold = problem.target.total, problem.target.total.strict(brief.threshold)
    totals, capped, starts = [], [], []
    for size in split_evenly(years, math.ceil(years * sweep_work(total) / _AT_ONCE)):
        by_part, held = plain_years(rng, total, int(size), threshold)
        totals.append(by_part.sum(axis=1))
        capped.append(held)
        starts.append(by_part[totals[-1] > threshold][:256])
    sums, hits = np.concatenate(totals), np.concatenate(starts)
    if len(hits) < _PLAIN_HITS[0] / 3:
        return Witness(method="crude")

    def finding(figures: Figures) -> Finding:
        return Finding(
            figures[0], (figures.high - figures.low) / 2 / normal_quantile(problem.request.confidence), figures[1:]
        )

    premium = None
    if brief.with_premium:  # what the claims have above the threshold is known, and may have no variance
        excesses = np.maximum(np.concatenate(capped) - threshold, 0)
        premium = sound(finding(_plain_mean(problem, excesses, excess_of_claims(total, threshold))))
    elif brief.recipe and problem.target.model.tail_index() > 4 * problem.target.order:
        premium = sound(
            finding(
                brief.recipe.figures(
                    [_plain_mean(problem, each.payout.of(sums) ** each.power) for each in brief.recipe.moments]
                )
            )
        )
    scenario = claims_scenario(rng, problem.target.model, brief.threshold, brief.probability, hits)
    tail = finding(_plain_mean(problem, (sums > threshold).astype(np.float64)))
    return Witness(method="crude", tail=tail, premium=premium, scenario=scenario, samples=years)


def _by_steering(problem: SpaceProblem, brief: Brief, rng: np.random.Generator) -> Witness:
    pilot = pilot_with_claims(rng, problem, brief.threshold)
    if pilot.steering is None:
        return Witness(method="guided")
    found = Readout(problem, pilot, [tally(rng, problem, pilot, _STEERED_SAMPLES)])
    tail, premium = sound(found.tails.at(0)), sound(found.finding()) if problem.payoffs else None
    return Witness(
        method="guided",
        tail=tail,
        premium=premium,
        scenario=pilot.scenario,
        samples=_STEERED_SAMPLES,
        r_hat=pilot.steering.r_hat,
    )


def _only_scenario(problem: SpaceProblem, brief: Brief, rng: np.random.Generator) -> Witness:
    return Witness(
        method="gibbs", scenario=claims_scenario(rng, problem.target.model, brief.threshold, brief.probability)
    )


def ways(problem: SpaceProblem, brief: Brief) -> list[Way]:
    """The cheapest first."""
    total, recipe, found = problem.target.total, brief.recipe, list[Way]()
    target = replace(problem.target, allocate=False, recipe_at=(lambda _: recipe) if recipe else None)
    problem = replace(
        problem,
        target=target,
        question=Question("stop_loss" if brief.with_premium else "tail_probability", brief.threshold),
    )
    if not recipe and 0 < 0.2 * brief.probability <= total.p_max(brief.threshold) and sweep_work(total) < 5000:
        found.append(partial(_by_chains, problem, brief))
    if (affordable := _PLAIN_WORK / sweep_work(total)) * brief.probability >= _PLAIN_HITS[0]:
        years = int(min(affordable, max(_PLAIN_HITS[1] / brief.probability, affordable / 100)))
        found.append(partial(_by_plain_years, problem, brief, years))
    if can_sample_lines(target.model):
        return [*found, partial(_by_steering, problem, brief)]
    return found or [partial(_only_scenario, problem, brief)]
