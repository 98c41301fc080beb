"""The error of a mean over Markov chains, and checks of their convergence.

A chain's *score* is the quantity whose mean is wanted, and a *hit* is a sweep whose score is above 0. A chain arrives
as sums over consecutive *blocks* of sweeps. `summarise_chain` reduces it to a small record, and `pool_chains` combines
such records into a mean, a standard error, an effective sample size and R-hat.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bigjump.core.arrays import Floats, Ints
from bigjump.sampling.records import Chain, Half, Pilot

MAX_BLOCKS = 256
"""The blocks in a long chain. More would estimate its autocorrelation more precisely, and take more memory and time."""
MAX_R_HAT = 1.05
MIN_HITS = 50
"""The fewest effectively independent hits from which an estimate is trusted."""

# Limits on the z-score of the difference between the mean scores of chains from two kinds of start.
_START_Z_BY_CHANCE = 2
"""Above this, the standard error is inflated."""
_MAX_START_Z = 5
"""Above this, the chains are said to disagree."""

_FEW_OUTCOMES = 30
"""With fewer successes or fewer failures than this, a chain has not shown how strongly they cluster."""


def split_evenly(total: int, parts: int) -> Ints:
    """Split a total into whole sizes that differ by at most 1, the larger first. Parts of size 0 are left out."""
    parts = min(parts, total)
    size, remainder = divmod(total, parts)
    sizes = np.full(parts, size, dtype=np.int64)
    sizes[:remainder] += 1
    return sizes


def split_into_chunks(total: int, most: int, size_of_one: int = 1) -> Ints:
    """Split `total` items evenly into the fewest chunks that each take about `most` of memory at most.

    One item takes `size_of_one`, in the same unit. Returns the number of items in each chunk.
    """
    chunks = (total * size_of_one + most - 1) // most
    return split_evenly(total, chunks)


def long_run_variance(series: Floats) -> float:
    """The sum of a stationary series' autocovariances over all lags, which is its length times its mean's variance.

    This is the initial monotone sequence estimator of Geyer (1992): the autocovariances are summed in adjacent pairs,
    which are made decreasing and cut off where they turn negative. The result is never below the series' variance.
    """
    length = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 2 * length)  # padded, so that lags do not wrap around
    autocovariances = np.fft.irfft(spectrum * spectrum.conj())[:length] / max(length - 1, 1)
    variance = autocovariances[0]
    pair_sums = autocovariances[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    monotone_pair_sums = np.maximum(np.minimum.accumulate(pair_sums), 0)
    return max(2 * float(monotone_pair_sums.sum()) - variance, float(variance))


def _weighted_mean(values: Floats, weights: Floats) -> float:
    """The same as `np.average`, whose checks cost more than the sums when a trace pools a few chains many times."""
    return float((values * weights).sum() / weights.sum())


def _mean_and_variance(block_lengths: Ints, sums: Floats, squares: Floats) -> Half:
    """The length, mean and sample variance of a stretch of a series, from its blocks' sums and sums of squares."""
    length = int(block_lengths.sum())
    mean = float(sums.sum()) / length
    squared_deviations = max(squares.sum() - length * mean**2, 0)
    return Half(length=length, mean=mean, variance=squared_deviations / max(length - 1, 1))


def _halves(block_lengths: Ints, sums: Floats, squares: Floats) -> tuple[Half, ...]:
    """The mean and variance of each half of a series of blocks, for split R-hat. A single block has no halves.

    A block is a run of consecutive sweeps of a Markov chain. The arrays have shape (blocks,), and give each block's
    length, and the sum and the sum of squares of its values.
    """
    middle = len(block_lengths) // 2
    if not middle:
        return ()
    first = _mean_and_variance(block_lengths[:middle], sums[:middle], squares[:middle])
    second = _mean_and_variance(block_lengths[middle:], sums[middle:], squares[middle:])
    return first, second


def summarise_chain(lengths: Ints, series: Sequence[tuple[Floats, Floats]], hits: float, start: int = 0) -> Chain:
    """Reduce one Markov chain to the statistics that its standard error and R-hat need.

    The chain comes in blocks of consecutive sweeps, of the given `lengths`. Each of `series` is a pair of arrays of
    shape (blocks,): the sums and the sums of squares of one quantity. The first quantity is the score, whose mean is
    wanted, and the others serve only for R-hat. `hits` counts the sweeps with a score above 0, and `start` labels the
    kind of starting state.

    The long-run variance is Geyer's (1992) estimate from the series of block means.
    """
    score_sums, score_squares = series[0]
    score = _mean_and_variance(lengths, score_sums, score_squares)
    block_means = score_sums / lengths
    return Chain(
        sweeps=score.length,
        mean=score.mean,
        variance=score.variance,
        # The mean length of a block converts the long-run variance from blocks to sweeps.
        long_run_variance=long_run_variance(block_means) * score.length / len(lengths),
        hits=hits,
        halves=tuple(_halves(lengths, sums, squares) for sums, squares in series),
        start=start,
    )


def split_r_hat(halves: Sequence[Half]) -> float | None:
    """The potential scale reduction factor of Gelman and Rubin (1992), over half chains weighted by their lengths.

    It is near 1 when the halves' means differ little beside the variance within a half. Returns None if the series is
    constant, or if there are fewer than two halves.
    """
    if len(halves) < 2:
        return None
    lengths, means, variances = np.array([(half.length, half.mean, half.variance) for half in halves]).T
    mean = _weighted_mean(means, lengths)
    within = _weighted_mean(variances, lengths)
    between = _weighted_mean((means - mean) ** 2, lengths) * len(halves) / (len(halves) - 1)
    rounding_noise = 1e-12 * mean**2 + 1e-28  # what rounding leaves in the variance of a constant
    if within + between <= rounding_noise:
        return None
    return math.sqrt(1 - 1 / lengths.mean() + between / max(within, rounding_noise))


def binomial_interval(hits: float, trials: float, confidence: float) -> tuple[float, float]:
    """The exact interval of Clopper and Pearson (1934) for a binomial probability. The counts need not be whole."""
    each_tail = (1 - confidence) / 2
    low = special.betaincinv(hits, trials - hits + 1, each_tail) if hits > 0 else 0
    high = special.betainccinv(hits + 1, trials - hits, each_tail) if hits < trials else 1
    return float(low), float(high)


@dataclass(frozen=True)
class ChainMean:
    """The mean score over several Markov chains, with its error and the convergence diagnostics."""

    sweeps: int
    mean: float
    standard_error: float
    hits: float
    """The sweeps with a score above 0."""
    effective_sample_size: float
    r_hat: float | None
    start_z_score: float
    """How many standard errors lie between the means of the chains from two kinds of start."""

    @property
    def effective_hits(self) -> float:
        """The number of sweeps with a positive value (hits), times the effective sample size per sweep."""
        return self.hits * self.effective_sample_size / self.sweeps

    @property
    def agree(self) -> bool:
        """Whether the chains look converged: R-hat is near 1, and their means do not depend on their starts."""
        return (self.r_hat or 1) <= MAX_R_HAT and self.start_z_score <= _MAX_START_Z

    def interval(self, confidence: float) -> tuple[float, float]:
        """A confidence interval for the chains' mean of a value in [0, 1]. It has a width even if the value is fixed.

        It is the Clopper–Pearson interval for n independent Bernoulli trials, where n = mean · (1 - mean) / standard
        error² gives them the chains' standard error. With few effective successes or failures that error is itself
        unreliable, so n is held to half the sweeps at most: a cautious allowance for autocorrelation that has not been
        seen.
        """
        mean = self.mean
        cautious_trials = self.sweeps / 2
        trials = cautious_trials
        if 0 < mean < 1 and self.standard_error:
            trials = mean * (1 - mean) / self.standard_error**2
        if min(mean, 1 - mean) * trials < _FEW_OUTCOMES:
            trials = min(trials, cautious_trials)
        low, high = binomial_interval(mean * trials, trials, confidence)
        # However steady the value has been, it could be 0 in states too rare to have been visited. The lower limit
        # for n successes in n trials bounds the probability of the other states, and scales the mean down.
        least_share_visited, _ = binomial_interval(cautious_trials, cautious_trials, confidence)
        return min(low, mean * least_share_visited), high


def _start_z_score(lengths: Floats, means: Floats, start_kinds: Floats, mean: float, squared_error: float) -> float:
    """The z-score of the difference in mean between Markov chains that began in two different kinds of state.

    One group is the chains that began as the first did, and the other is the rest. The arrays have shape (chains,).
    `mean` and `squared_error` are the mean over all chains and its variance. The result is 0 if all chains had one kind
    of start.
    """
    in_group = start_kinds == start_kinds[0]
    if in_group.all() or not squared_error > 0:
        return 0.0
    group_share = lengths[in_group].sum() / lengths.sum()
    group_mean = _weighted_mean(means[in_group], lengths[in_group])
    # The variance of group_mean - mean is squared_error · (1 - group_share) / group_share.
    z_score: float = abs(group_mean - mean) * math.sqrt(group_share / (1 - group_share)) / math.sqrt(squared_error)
    return z_score


def _worst_r_hat(chains: Sequence[Chain]) -> float | None:
    """The largest split R-hat among the quantities that the chains recorded. None if none of them varies."""
    r_hats = []
    for halves_by_chain in zip(*(chain.halves for chain in chains), strict=True):
        r_hats.append(split_r_hat([half for halves in halves_by_chain for half in halves]))
    return max((r_hat for r_hat in r_hats if r_hat is not None), default=None)


def pool_chains(chains: Sequence[Chain]) -> ChainMean:
    """The mean of a sampled value over independent Markov chains, weighted by their lengths, with its diagnostics.

    The standard error is the larger of two estimates: from the autocorrelation within the chains, and from the spread
    between their means. It is inflated if chains from different kinds of starting state differ by more than chance.
    """
    lengths, means, variances, long_run_variances, start_kinds = np.array(
        [(chain.sweeps, chain.mean, chain.variance, chain.long_run_variance, chain.start) for chain in chains]
    ).T
    sweeps = int(lengths.sum())
    mean = _weighted_mean(means, lengths)
    squares_between = float((lengths * (means - mean) ** 2).sum())
    score_variance = _weighted_mean(variances, lengths) + squares_between / sweeps

    long_run_within = _weighted_mean(long_run_variances, lengths)
    long_run_between = squares_between / max(len(chains) - 1, 1)
    squared_error = max(long_run_within, long_run_between) / sweeps
    # The bias that is left from the starts does not shrink with more chains, so it is added to the error.
    start_z_score = _start_z_score(lengths, means, start_kinds, mean, squared_error)
    squared_error *= 1 + max(start_z_score**2 - _START_Z_BY_CHANCE**2, 0)

    return ChainMean(
        sweeps=sweeps,
        mean=mean,
        standard_error=math.sqrt(squared_error),
        hits=sum(chain.hits for chain in chains),
        effective_sample_size=min(score_variance / squared_error, sweeps) if squared_error else sweeps,
        r_hat=_worst_r_hat(chains),
        start_z_score=start_z_score,
    )


def r_hat_of(pilot: Pilot) -> float | None:
    """The split R-hat of the Markov chains that a pilot run used to fit its proposal. None if it ran no chains."""
    if pilot.proposal:
        return pilot.proposal.r_hat
    return pool_chains(pilot.chains).r_hat if pilot.chains else None
