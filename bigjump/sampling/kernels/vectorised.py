"""The Gibbs sampler of `gibbs.py` for a small fixed number of claims, vectorised over many chains.

With few claims, a single chain spends a third of its time starting and ending short loops. Here the inner loops run
over the chains instead. Each chain has a random number generator of its own, so that the processor can step several of
them with one instruction. Only the tail probability's score is supported, and not the stop-loss premium's.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bigjump.core.arrays import Floats, Ints
from bigjump.core.jit import inline, kernel
from bigjump.sampling.kernels.gibbs import (
    HITS,
    OTHERS_SHARE,
    OTHERS_SHARE_SQUARED,
    SCORE,
    SCORE_SQUARED,
    ConditionalLaw,
)
from bigjump.sampling.kernels.lookup import evaluate
from bigjump.sampling.kernels.stream import Streams, uniform

CHAINS_AT_ONCE = 32
"""At most 64, so that a set of chains fits in the bits of one word."""


class VectorisedWorkspace(NamedTuple):
    """The scratch of the vectorised chains. Each array but the first has shape (CHAINS_AT_ONCE,)."""

    sums_before: Floats
    """Shape (claims, CHAINS_AT_ONCE): the sum of a chain's old claims at earlier positions."""
    totals: Floats
    largest: Floats
    tails: Floats
    """The tail probabilities of the claims that are being drawn."""
    shortfalls: Floats
    """The threshold less the sum of each chain's other claims."""
    hits: Floats
    """This and the next two are each chain's sums over the present block: for HITS, OTHERS_SHARE, and its square."""
    rest_sums: Floats
    rest_squares: Floats


def make_workspace(count: int) -> VectorisedWorkspace:
    """Uninitialised scratch for vectorised chains of `count` claims each."""
    return VectorisedWorkspace(
        sums_before=np.empty((count, CHAINS_AT_ONCE)),
        totals=np.empty(CHAINS_AT_ONCE),
        largest=np.empty(CHAINS_AT_ONCE),
        tails=np.empty(CHAINS_AT_ONCE),
        shortfalls=np.empty(CHAINS_AT_ONCE),
        hits=np.empty(CHAINS_AT_ONCE),
        rest_sums=np.empty(CHAINS_AT_ONCE),
        rest_squares=np.empty(CHAINS_AT_ONCE),
    )


@inline
def _redraw_one_claim(
    streams: Streams, target: ConditionalLaw, work: VectorisedWorkspace, sums_before: Floats, claims: Floats
) -> None:
    """In every chain, redraw one claim by inversion, given that it and the others together exceed the threshold.

    A chain's other claims add up to `sums_before` plus `work.totals`. The new claims go in `claims`, and are counted in
    `work.totals` and `work.largest`. All four have shape (chains,).
    """
    for chain in range(CHAINS_AT_ONCE):
        state, work.tails[chain] = uniform((streams[0, chain], streams[1, chain], streams[2, chain], streams[3, chain]))
        streams[0, chain], streams[1, chain], streams[2, chain], streams[3, chain] = state

    # The chains whose other claims fall short of the threshold are noted as the bits of one word. An `if` for each
    # chain would often be mispredicted.
    short_chains = np.uint64(0)
    for chain in range(CHAINS_AT_ONCE):
        work.shortfalls[chain] = target.threshold - sums_before[chain] - work.totals[chain]
        short_chains |= np.uint64(work.shortfalls[chain] > 0) << np.uint64(chain)
    while short_chains:  # these draw from the claim's distribution above the shortfall
        short = trailing_zeros(short_chains)
        work.tails[short] *= max(evaluate(target.survival, work.shortfalls[short]), 0.0)
        short_chains &= short_chains - np.uint64(1)  # clears the lowest bit that is set

    for chain in range(CHAINS_AT_ONCE):
        claim = evaluate(target.quantile, work.tails[chain])
        claims[chain] = claim
        work.totals[chain] += claim
        work.largest[chain] = claim if claim > work.largest[chain] else work.largest[chain]


@inline
def _sweep(streams: Streams, target: ConditionalLaw, claims: Floats, work: VectorisedWorkspace) -> None:
    """One Gibbs sweep of every chain: redraw each claim given the others. `claims` has shape (claims, chains).

    Each chain's new total and largest claim are left in `work`. The sweep goes from the last claim to the first, with
    partial sums of the old claims, so that no huge claim is ever subtracted from a total.
    """
    count = len(claims)
    for chain in range(CHAINS_AT_ONCE):
        work.sums_before[0, chain] = 0.0
        work.totals[chain] = 0.0
        work.largest[chain] = 0.0
    for j in range(1, count):
        sums, previous_sums, previous_claims = work.sums_before[j], work.sums_before[j - 1], claims[j - 1]
        for chain in range(CHAINS_AT_ONCE):
            sums[chain] = previous_sums[chain] + previous_claims[chain]
    for j in range(count - 1, -1, -1):
        _redraw_one_claim(streams, target, work, work.sums_before[j], claims[j])


@kernel
def run_chains(
    streams: Streams,
    target: ConditionalLaw,
    claims: Floats,
    work: VectorisedWorkspace,
    block_lengths: Ints,
    records: Floats,
) -> None:
    """Run a Gibbs chain from each column of `claims`, of shape (claims, CHAINS_AT_ONCE), updating it in place.

    Block i has `block_lengths[i]` sweeps, counted over all chains together. The sums over those sweeps go in row i of
    `records`, which has shape (blocks, RECORD_SIZE) and must start as zeros. The columns for a last state stay 0.

    The chains sample the claims given that their sum exceeds the threshold. They count hits, which are sweeps where one
    claim alone exceeds it, and sum the share of the total that is not the largest claim, to check convergence.
    """
    for block in range(len(block_lengths)):
        for chain in range(CHAINS_AT_ONCE):
            work.hits[chain] = 0.0
            work.rest_sums[chain] = 0.0
            work.rest_squares[chain] = 0.0
        for sweeps_left in range(block_lengths[block], 0, -CHAINS_AT_ONCE):
            _sweep(streams, target, claims, work)
            for chain in range(min(sweeps_left, CHAINS_AT_ONCE)):
                rest_share = (work.totals[chain] - work.largest[chain]) / work.totals[chain]
                work.hits[chain] += 1.0 if work.largest[chain] > target.threshold else 0.0
                work.rest_sums[chain] += rest_share
                work.rest_squares[chain] += rest_share * rest_share
        record = records[block]
        for chain in range(CHAINS_AT_ONCE):
            record[HITS] += work.hits[chain]
            record[OTHERS_SHARE] += work.rest_sums[chain]
            record[OTHERS_SHARE_SQUARED] += work.rest_squares[chain]
        # The score is 1 for a hit and otherwise 0, so it equals its own square.
        record[SCORE] = record[HITS]
        record[SCORE_SQUARED] = record[HITS]
