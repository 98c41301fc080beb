"""Setting up, running and summarising Gibbs chains for one random sum. `kernels/gibbs.py` has the sampler itself.

Given that the sum exceeds the threshold, the claims' distribution may have several modes, such as one huge claim or
many moderate ones, and a chain seldom moves between them. So chains start from two opposite kinds of state, and a
failure to mix shows as disagreement between them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import TINY, Floats, Ints
from bigjump.distributions.counts.base import Count
from bigjump.sampling.diagnostics import MAX_BLOCKS, split_evenly, summarise_chain
from bigjump.sampling.kernels import gibbs, vectorised
from bigjump.sampling.kernels.lookup import Index
from bigjump.sampling.kernels.stream import BUFFER_SIZE, stream_from, streams_from
from bigjump.sampling.kernels.vectorised import CHAINS_AT_ONCE
from bigjump.sampling.problem import SumProblem
from bigjump.sampling.records import Chain
from bigjump.sampling.scenarios import quantiles_of
from bigjump.sampling.tables import make_index
from bigjump.schema.result import Scenario

MAX_COUNT = 1 << 22
"""The length past which a table of counts is not extended. A chain needs memory for as many claims."""
_MAX_UNTRUNCATED_COUNT = 1 << 17
"""A count that cannot exceed this is tabulated over its whole range."""
_LOG_TRUNCATION_MARGIN = 25
"""The counts left out of a table have roughly e^-25, or 1e-11, of the event's probability at most."""

FULL_BURN_IN = 200
"""The sweeps that a chain is given to forget its start, where they can be afforded."""
_MAX_VECTORISED_COUNT = 16
"""With more claims, one chain at a time is as quick as the vectorised kernel."""

_EQUAL_CLAIMS_START = 1
"""The kind of start of the odd-numbered chains. The even-numbered ones, of kind 0, start from one big claim."""
_NO_BINS = make_index(np.zeros(1))
_NO_HISTOGRAMS = np.zeros((0, 0), dtype=np.uint32)


def chances_of_at_least(count: Count, probability: float) -> Floats | None:
    """P(N ≥ k) for k = 1, 2, ..., truncated where larger counts are negligible beside an event of this probability.

    The table's length n is doubled until n · P(N = n), a rough size of the tail that is left out, is negligible.
    Returns None if that would take more than about `MAX_COUNT` entries.
    """
    greatest = count.positive_range()[1]
    mean_if_positive = count.expected() / count.any_claim_exceeds(1)
    length = 2 ** math.ceil(math.log2(2 * mean_if_positive + 64))  # a first try, well above the mean
    if greatest <= _MAX_UNTRUNCATED_COUNT:
        length = int(greatest)

    def leaves_out_too_much(n: int) -> bool:
        log_left_out = count.log_pmf(np.array([n]))[0] + math.log(n)
        return bool(log_left_out > math.log(probability) - _LOG_TRUNCATION_MARGIN)

    while length < greatest and leaves_out_too_much(length):
        if length >= MAX_COUNT:
            return None
        length *= 2
    counts = np.arange(1, int(min(length, greatest)) + 1)
    chances = np.exp(count.log_pmf(counts))
    at_least = np.cumsum(chances[::-1])[::-1]
    before_underflow = np.count_nonzero(at_least > TINY)
    return at_least[: max(before_underflow, 1)]


def make_target(
    problem: SumProblem, threshold: float, probability: float, *, by_excess: bool
) -> gibbs.ConditionalLaw | None:
    """The chains' target: the distribution of the claims given S > threshold, weighted by S - threshold if `by_excess`.

    `probability` is roughly P(S > threshold), and decides where the count's distribution is truncated. Returns None
    if a chain would have to hold too many claims.
    """
    at_least = chances_of_at_least(problem.count, max(probability, TINY))
    if at_least is None:
        return None
    return gibbs.ConditionalLaw(
        survival=problem.claim.survival,
        quantile=problem.claim.quantile,
        at_least=make_index(np.append(0.0, at_least[::-1])),
        random_count=problem.total.random_count,
        threshold=problem.total.strict(threshold),
        weigh_by_excess=by_excess,
    )


def _greatest_count(target: gibbs.ConditionalLaw) -> int:
    """The most claims that a Gibbs chain can hold: the last k in its truncated table of P(N ≥ k)."""
    return len(target.at_least.starts) - 2  # the table also has 0 and infinity at its ends


def feasible_count(problem: SumProblem, target: gibbs.ConditionalLaw, wanted: int) -> int:
    """The number of claims nearest to `wanted` that is within the count's range and can exceed the threshold."""
    greatest_claim = problem.claim.law.support()[1]
    enough_to_exceed = int(target.threshold / greatest_claim) + 1
    least_count = problem.count.positive_range()[0]
    return min(max(wanted, enough_to_exceed, least_count), _greatest_count(target))


def _one_big_claim(target: gibbs.ConditionalLaw, count: int) -> Floats:
    """A starting state of `count` claims: one of twice the threshold, and the others 0."""
    return np.append(2 * target.threshold, np.zeros(count - 1))


def equal_claims(target: gibbs.ConditionalLaw, count: int) -> Floats:
    """A starting state as far as can be from one big claim: `count` equal claims that just exceed the threshold."""
    return np.full(count, target.threshold / count * (1 + 1e-9))


def run(
    rng: np.random.Generator,
    target: gibbs.ConditionalLaw,
    start: Floats,
    sweeps: Ints,
    bins: Index = _NO_BINS,
    visits: NDArray[np.uint32] = _NO_HISTOGRAMS,
) -> Floats:
    """Run one Gibbs chain from the claims in `start`, with `sweeps[i]` sweeps in block i.

    Returns a record of each block, shape (blocks, RECORD_SIZE), whose columns are named in `kernels/gibbs.py`. The
    start need not be a possible state, since the first sweep replaces every claim.

    If `visits` is given, as zeros of shape (blocks, bins), it gets a histogram of each block's last state: the claims
    other than the largest, counted by their tail probabilities in `bins`.

    The chain samples `target`, the distribution of the claims given that their sum exceeds a threshold. A sweep redraws
    the count and every claim, and a block is a run of sweeps that is summarised together.
    """
    greatest_count = _greatest_count(target)
    work = gibbs.SumWorkspace(
        claims=np.empty(greatest_count),
        tails=np.empty(greatest_count),
        sums_before=np.empty(greatest_count),
        buffered_claims=np.empty(BUFFER_SIZE),
        buffered_tails=np.empty(BUFFER_SIZE),
    )
    work.claims[: len(start)] = start
    records = np.zeros((len(sweeps), gibbs.RECORD_SIZE))
    gibbs.run_chain(stream_from(rng), target, work, len(start), sweeps, records, bins, visits)
    return records


def run_vectorised(rng: np.random.Generator, target: gibbs.ConditionalLaw, claims: Floats, sweeps: Ints) -> Floats:
    """Run a Gibbs chain from each column of `claims`, of shape (claims, CHAINS_AT_ONCE), updating it in place.

    `target` is the distribution of the claims given that their sum exceeds a threshold. It must have a fixed count and
    no weighting. The sweeps are summarised in blocks, of which block i has `sweeps[i]`, over all chains together.
    Returns a record of each block, shape (blocks, RECORD_SIZE), with the sums but not the last state.
    """
    work = vectorised.make_workspace(len(claims))
    records = np.zeros((len(sweeps), gibbs.RECORD_SIZE))
    vectorised.run_chains(streams_from(rng, CHAINS_AT_ONCE), target, claims, work, sweeps, records)
    return records


def summarise(sweeps: Ints, records: Floats, start: int = 0) -> Chain:
    """Reduce a Gibbs chain to the mean of its score, with the statistics for its standard error and R-hat.

    The score is the value noted after each sweep, such as the indicator that one claim alone exceeds the threshold. Row
    i of `records`, of shape (blocks, RECORD_SIZE), has sums over a block of `sweeps[i]` sweeps. R-hat will be taken for
    the score, and for the share of the total that is not the largest claim. `start` labels the kind of starting state.
    """
    scores = records[:, gibbs.SCORE], records[:, gibbs.SCORE_SQUARED]
    rest_shares = records[:, gibbs.OTHERS_SHARE], records[:, gibbs.OTHERS_SHARE_SQUARED]
    hits = float(records[:, gibbs.HITS].sum())
    return summarise_chain(sweeps, [scores, rest_shares], hits, start)


def scenario(records: Floats) -> Scenario:
    """What the event looks like: quantiles of the count, the total and the largest claim's share of the total.

    `records`, of shape (blocks, RECORD_SIZE), has a Gibbs chain's state at the end of each block of sweeps.
    """
    largest_shares = np.minimum(records[:, gibbs.LARGEST] / records[:, gibbs.TOTAL], 1)
    return Scenario(
        claims=quantiles_of(records[:, gibbs.COUNT]),
        total=quantiles_of(records[:, gibbs.TOTAL]),
        largest_share=quantiles_of(largest_shares),
    )


class SummarisedChain(NamedTuple):
    """A finished chain, without its burn-in."""

    summary: Chain
    records: Floats
    """Shape (blocks, RECORD_SIZE). They lack the blocks' last states if the chain was long enough to be vectorised."""


def _starting_claims(problem: SumProblem, target: gibbs.ConditionalLaw, start_kind: int, high_count: int) -> Floats:
    """A chain's first state: about `high_count` equal claims, or the usual number of claims with one of them big.

    Where no claim alone can exceed the threshold, both kinds of start have equal claims.
    """
    if start_kind == _EQUAL_CLAIMS_START or problem.total.p_max(problem.threshold) == 0:
        return equal_claims(target, feasible_count(problem, target, high_count))
    usual_count = round(problem.count.expected())
    return _one_big_claim(target, feasible_count(problem, target, usual_count))


def _can_vectorise(target: gibbs.ConditionalLaw, count: int, burn_in: int) -> bool:
    """Whether a chain may be run as many vectorised ones. They share out its burn-in, and each needs a full one."""
    is_supported = not (target.random_count or target.weigh_by_excess)
    return is_supported and count <= _MAX_VECTORISED_COUNT and burn_in >= CHAINS_AT_ONCE * FULL_BURN_IN


def run_and_summarise(
    rng: np.random.Generator,
    problem: SumProblem,
    target: gibbs.ConditionalLaw,
    *,
    chain_number: int,
    high_count: int,
    burn_in: int,
    sweeps: int,
    max_blocks: int = MAX_BLOCKS,
) -> SummarisedChain:
    """Start a Gibbs chain, discard `burn_in` sweeps, and summarise `sweeps` more in blocks of near-equal length.

    An even-numbered chain starts from one big claim and an odd-numbered one from about `high_count` equal claims, so
    that chains which do not mix will disagree. A long chain of a few claims is run as many vectorised chains, which
    share its sweeps.
    """
    start_kind = chain_number % 2
    start = _starting_claims(problem, target, start_kind, high_count)
    if _can_vectorise(target, len(start), burn_in):
        block_lengths = CHAINS_AT_ONCE * split_evenly(sweeps // CHAINS_AT_ONCE, max_blocks)
        block_lengths[-1] += sweeps % CHAINS_AT_ONCE
        starts = start[:, None].repeat(CHAINS_AT_ONCE, axis=1)
        records = run_vectorised(rng, target, starts, np.append(burn_in, block_lengths))
    else:
        block_lengths = split_evenly(sweeps, max_blocks)
        records = run(rng, target, start, np.append(burn_in, block_lengths))
    after_burn_in = records[1:]
    return SummarisedChain(summarise(block_lengths, after_burn_in, start_kind), after_burn_in)
