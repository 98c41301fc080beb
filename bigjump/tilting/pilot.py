"""The pilot: scout every route to the event, run Gibbs chains on what was found, and fit the mixture to both."""

import math
from collections.abc import Sequence

import numpy as np

from bigjump import chains, tables
from bigjump.arrays import Floats
from bigjump.diagnostics import split_evenly
from bigjump.kernels import gibbs
from bigjump.problem import UNDERFLOW, Problem
from bigjump.records import Chain, Guide, Pilot
from bigjump.schema.result import Scenario
from bigjump.tilting.bins import Bins, make_bins
from bigjump.tilting.candidates import Candidates, find_candidates
from bigjump.tilting.learning import with_learned
from bigjump.tilting.pool import Pool, Scouting, States, draw_states
from bigjump.tilting.selection import ROW_WORK, Selection, select
from bigjump.tilting.tilts import Tilts

STAGE_WORK = 1e7
"""The claims that one stage of a pilot may draw."""
_MAX_OTHERS = 2e6
_SCOUTS = 1024
_CHAINS = 16
_SWEEPS = 128
_ATTEMPTS = 3
_GOOD_VARIANCE = 30


def _affordable(candidates: Candidates) -> tuple[Floats, Floats] | None:
    """The candidates worth scouting, and the share of the scouts for each. None if a real route is too long."""
    best = int(np.argmax(candidates.scores))
    behind, work = candidates.scores[best] - candidates.scores, candidates.mean_others + ROW_WORK
    if np.any((work > _MAX_OTHERS) & (behind < 12)) or work[0] > _MAX_OTHERS:
        return None
    keep = ((behind < 30) | (work <= max(2 * work[best], 2 * work[0]))) & (work <= _MAX_OTHERS)
    # Scores are rough, so no candidate that is kept goes without scouts.
    shares = np.maximum(np.exp(-behind / 4), 0.1 if work[best] < 5000 else 0.02) / np.maximum(work / work[best], 1)
    return candidates.log_weights[keep], shares[keep] / shares[keep].sum()


def _scout(rng: np.random.Generator, problem: Problem, tilts: Tilts, shares: Floats) -> Scouting:
    work = float((shares * (tilts.mean_others + ROW_WORK)).sum())
    total = int(np.clip(STAGE_WORK / work, 32, _SCOUTS))
    paths = np.diff(np.floor(np.append(0, np.cumsum(shares)) * total + rng.random())).astype(np.int64)
    # Rows are cheap beside a long path, and more of them steady the fit.
    stops = _SCOUTS * int(np.clip(work / 500, 1, 4)) // total if problem.random_count else 1
    return Scouting(draw_states(rng, problem, tilts, paths, stops), paths, stops)


def _count_quantiles(pool: Pool, levels: Floats) -> np.ndarray:
    """The rows at these quantiles of the count given the event."""
    order = np.argsort(pool.counts, kind="stable")
    return order[np.minimum(np.searchsorted(np.cumsum(pool.event[order]), levels), len(order) - 1)]


def _start(rng: np.random.Generator, pool: Pool, bins: Bins, target: gibbs.Target, row: int) -> Floats:
    """A row's claims, with a largest claim that takes the total over the threshold."""
    others = np.repeat(bins.values, pool.visits(row))
    count = chains.feasible_count(pool.problem, target, len(others) + 1)
    if count != len(others) + 1 or pool.probability == 0:
        return chains.equal_claims(target, count)
    second = float(tables.evaluate(pool.problem.claim.quantile, pool.tails[row]))
    return rng.permutation(np.append(others, max(target.threshold * (1 + 1e-9) - others.sum(), second)))


def _run_chains(
    rng: np.random.Generator, pool: Pool, bins: Bins, target: gibbs.Target
) -> tuple[States, tuple[Chain, ...], Scenario]:
    """Chains seldom change route, so they start on each route in proportion to its probability."""
    rows = _count_quantiles(pool, (np.arange(_CHAINS) + rng.random()) / _CHAINS)
    length = int(np.clip(STAGE_WORK / (pool.counts[rows] + 1).sum(), 2, _SWEEPS))
    blocks = split_evenly(length, _SWEEPS // 2)
    sweeps = np.append(max(length // 4, 2), blocks)  # the first block is the burn-in
    visits = np.zeros((_CHAINS, len(sweeps), len(bins.values)), dtype=np.uint32)
    runs = [
        chains.run(rng, target, _start(rng, pool, bins, target, row), sweeps, pool.tilts.bins, visits[chain])[1:]
        for chain, row in enumerate(rows)
    ]
    records = np.concatenate(runs)
    counts, kept = records[:, gibbs.COUNT].astype(np.int64) - 1, visits[:, 1:].reshape(len(records), -1)
    states = States(counts, records[:, gibbs.OTHERS_TOTAL], records[:, gibbs.OTHERS_TAIL], kept)
    return states, tuple(chains.summarise(blocks, run) for run in runs), chains.scenario(records)


def _guide(rng: np.random.Generator, pool: Pool, selection: Selection) -> Guide:
    # Where the count decides the event, one path of claims is read at several counts.
    stops = 1
    if pool.problem.random_count and selection.variance > 0.3:
        stops = int(np.clip(selection.work / (2 * ROW_WORK), 1, 128))
    tilts = Tilts(pool.tilts.count, pool.tilts.edges, pool.tilts.log_weights[selection.chosen])
    _, counts = tilts.draw_counts(rng, rng.multinomial(128, selection.shares), stops)
    return Guide(
        edges=tilts.edges.tolist(),
        log_weights=tilts.log_weights.tolist(),
        shares=selection.shares.tolist(),
        controls=selection.controls(),
        stops=stops,
        work=max(float(counts[:, -1].mean()) + stops * ROW_WORK, selection.work),
    )


def run_pilot(rng: np.random.Generator, problem: Problem, threshold: float, stop_losses: Sequence[bool]) -> Pilot:
    """Fit a guide at the threshold, for a tail probability (False) or a stop-loss premium (True), or for both."""
    strict = problem.claim.strict(threshold)
    bins = make_bins(problem.claim, strict)
    candidates = find_candidates(problem, bins, strict)
    best = float(candidates.scores.max())
    if best < math.log(UNDERFLOW) - 20:
        return Pilot(outcome="underflow", threshold=threshold)
    if (affordable := _affordable(candidates)) is None:
        return Pilot(outcome="too_many_claims", threshold=threshold)

    tilts = Tilts(problem.count, bins.edges, affordable[0])
    scouts = [_scout(rng, problem, tilts, affordable[1])]
    pool = Pool(problem, threshold, tilts, scouts, None)
    chain_depth = pool.probability or math.exp(best - 20)
    target = chains.make_target(problem, threshold, chain_depth, by_excess=False)
    for _ in range(_ATTEMPTS):
        states, summaries, scenario = _run_chains(rng, pool, bins, target) if target else (None, (), None)
        tilts = with_learned(Pool(problem, threshold, tilts, scouts, states))
        selection = select(Pool(problem, threshold, tilts, scouts, states), stop_losses)
        shares = np.zeros(len(tilts))
        np.add.at(shares, selection.chosen, selection.shares)
        scouts.append(_scout(rng, problem, tilts, shares))
        before, pool = pool.probability, Pool(problem, threshold, tilts, scouts, states)
        selection = Selection(pool, stop_losses, selection.chosen, selection.shares)
        selection.balance()
        # If the estimate moved far, the chains started from a poor picture of the event.
        if selection.variance < _GOOD_VARIANCE and abs(before - pool.probability) <= 0.5 * pool.probability:
            break
    guide = _guide(rng, pool, selection)
    if min(pool.probability, *(control.unit for control in guide.controls)) < 1e-3 * UNDERFLOW:
        return Pilot(outcome="underflow", threshold=threshold)
    return Pilot(
        outcome="ready",
        threshold=threshold,
        guide=guide,
        grid=(threshold,),
        chains=summaries,
        scenario=scenario,
        probability=pool.probability,
        chain_depth=chain_depth,
        mean_count=float((pool.event * pool.counts).sum()) + 1,
        high_count=int(pool.counts[_count_quantiles(pool, np.array([0.999]))[0]]) + 1,
    )
