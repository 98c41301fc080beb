"""Drawing a batch of samples from the fitted mixture, and summing them into a tally.

A sample has several *rows*, each with a number for every threshold of the grid. They are, in order:

- The tail probability, and then each payoff's mean over the event. Each is tallied as its ratio to the pilot's
  estimate, minus 1, so that a small variance keeps its digits.
- For an allocation, each line's residual in the cell above each threshold. `allocation.py` says what a residual is.
- For the allocation of a TVaR, each line's residual over the whole tail above each threshold.
"""

import math

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.sampling.diagnostics import split_into_chunks
from bigjump.sampling.mixture.allocation import line_residuals
from bigjump.sampling.mixture.draws import MixtureDraws, NormalMixture, sample_means
from bigjump.sampling.mixture.problem import DriverProblem
from bigjump.sampling.mixture.records import MixtureProposal
from bigjump.sampling.records import Moments, Pilot

_NUMBERS_AT_ONCE = 1 << 16
"""A batch is drawn in pieces of about this many numbers, so that memory does not grow with the batch."""
_MAX_SAMPLE = 1e140
"""Samples are clipped here, so that their squares do not overflow."""


def _rows_by_sample(
    rng: np.random.Generator, problem: DriverProblem, proposal: MixtureProposal, draws: MixtureDraws, grid: Floats
) -> Floats:
    """Each importance sample's estimates at each threshold x of the grid, (samples, rows, thresholds).

    For the total T, row 0 estimates P(T > x), and the next rows E[payoff; T > x] for each payoff, such as T - x. These
    are ratios to the pilot run's estimates, minus 1. An allocation adds rows of residuals: each line's loss less its
    rough share of the total.
    """
    log_unit = math.log(proposal.probability)
    pilot_means = np.array([1, *proposal.payoff_means])[:, None]
    if problem.target.allocate:  # the payoffs and the lines use the same sample of totals
        weighted = draws.weighted_totals(rng, grid, log_unit)
        estimates = [weighted.tails, *(weighted.payoff_estimates(payoff, grid) for payoff in problem.payoffs)]
        residuals = line_residuals(problem, proposal, draws, weighted, grid)
    else:
        estimates, residuals = draws.estimates(rng, problem.payoffs, grid, log_unit), []
    means = np.stack([sample_means(by_draw) for by_draw in estimates], axis=1)
    return np.concatenate([means / pilot_means - 1, *residuals], axis=1)


def numbers_per_sample(problem: DriverProblem, pilot: Pilot) -> int:
    """How many quantities each sample estimates: a number of rows × the number of thresholds.

    There is a row for the tail probability, and one for each payoff, such as the excess over the threshold. An
    allocation adds a row for each line at the VaR, and for a TVaR another for each line in the tail beyond.
    """
    assert pilot.proposal
    residuals_per_line = 2 if problem.is_tvar else 1
    rows = 1 + len(pilot.proposal.payoff_means) + residuals_per_line * len(pilot.proposal.shares_at_var)
    return rows * len(pilot.grid)


def draw_tally(rng: np.random.Generator, problem: DriverProblem, pilot: Pilot, samples: int) -> Moments:
    """Draw independent importance samples from the mixture that the pilot run fitted, and keep only their moments.

    A sample is the mean of `DRAWS_PER_SAMPLE` stratified draws. It is a vector, flattened from (rows, thresholds), of
    estimates of the tail probability, of the mean of each payoff (such as the excess over the threshold) and of any
    lines' allocations. The first two kinds are ratios to the pilot run's estimates, minus 1, so that a small variance
    keeps its digits. For each entry, the result has the sum, the sum of squares and the largest absolute value over the
    samples.
    """
    assert pilot.proposal
    mixture = NormalMixture.from_record(pilot.proposal, problem.space)
    grid = np.array(pilot.grid)
    sums, squares, peaks = np.zeros((3, numbers_per_sample(problem, pilot)))
    memory_per_sample = len(sums) + len(mixture.centres) + problem.space.dimension
    for size in split_into_chunks(samples, _NUMBERS_AT_ONCE, memory_per_sample):
        draws = mixture.draw(rng, problem.space, int(size))
        rows = _rows_by_sample(rng, problem, pilot.proposal, draws, grid)
        by_sample = np.clip(rows.reshape(size, -1), -_MAX_SAMPLE, _MAX_SAMPLE)
        sums = sums + by_sample.sum(axis=0)
        squares = squares + np.square(by_sample).sum(axis=0)
        peaks = np.maximum(peaks, np.abs(by_sample).max(axis=0))
    return Moments(samples=samples, sums=sums.tolist(), squares=squares.tolist(), largest_deviations=peaks.tolist())
