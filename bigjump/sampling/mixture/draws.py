"""The importance sampling mixture, its draws, and the estimator that each draw gives.

Exactly one term leads at any point, so P(T > x) = Σⱼ P(T > x and term j leads). A draw picks a term j and a centre,
and draws every direction but term j's coordinate from a unit normal distribution about that centre. Given those,
P(T > x and term j leads) is a normal tail. Times the draw's likelihood ratio, it is unbiased for P(T > x).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, Ints, log_sum
from bigjump.core.clock import pause_point
from bigjump.core.normal import log_upper_tail
from bigjump.core.roots import first_crossings
from bigjump.distributions.panels import matrix_product
from bigjump.sampling.mixture.kernels.densities import scaled_density_ratios
from bigjump.sampling.mixture.kernels.tails import weigh_tails
from bigjump.sampling.mixture.problem import Payoff
from bigjump.sampling.mixture.records import MixtureProposal
from bigjump.sampling.mixture.space import (
    ALL_POINTS,
    MAX_COORDINATE,
    ConditionalTotal,
    NormalSpace,
    draw_normal_above,
    normal_with_log_tail,
)

DRAWS_PER_SAMPLE = 8
"""A sample is the mean of this many draws, stratified over the mixture's components. Samples are independent."""
MAX_THRESHOLD = 1e260
"""The greatest threshold at which a tail is estimated."""
_TOTALS_BEYOND_GRID = 4
"""For a payoff, each draw takes this many stratified values of T above the grid's last threshold."""
_MAX_EXPONENTIAL = 700.0
"""exp(-this) is near the smallest float."""
_NUMBERS_IN_CACHE = 1 << 16
"""Draws are worked on in blocks whose arrays hold about this many numbers, and so stay in the processor's cache."""
_CELL_MARGIN = 1e-9
"""Uniform draws stay this far from 0 and 1, so that no total is drawn at the very end of its cell."""


def sums_from_each(values: Floats, count: int) -> Floats:
    """Reverse cumulative sums on the last axis: entry k is the sum of `values[..., k:]`, for each k below `count`."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1][..., :count]


def sample_means(by_draw: Floats) -> Floats:
    """Average each run of `DRAWS_PER_SAMPLE` stratified draws into one sample: (draws, ...) to (samples, ...)."""
    runs = by_draw.reshape(-1, DRAWS_PER_SAMPLE, *by_draw.shape[1:])
    return np.asarray(np.einsum("sd...->s...", runs) / DRAWS_PER_SAMPLE)


def _indices_at(cumulative_weights: Floats, fractions: Floats) -> Ints:
    """Invert a discrete distribution function: the index whose weight covers each fraction of the total weight."""
    indices = cumulative_weights.searchsorted(fractions * cumulative_weights[-1], side="right")
    return np.asarray(np.minimum(indices, len(cumulative_weights) - 1))


def _blocks(draws: int, numbers_per_draw: int) -> Iterator[slice]:
    """Consecutive ranges of the draws, each with about `_NUMBERS_IN_CACHE` numbers and with whole samples."""
    size = DRAWS_PER_SAMPLE * math.ceil(_NUMBERS_IN_CACHE / numbers_per_draw / DRAWS_PER_SAMPLE)
    for start in range(0, draws, size):
        pause_point()
        yield slice(start, start + size)


class _DensityRatios(NamedTuple):
    """Each centre's proportion × its density / the model's density at some draws, as scaled × exp(log_scales)."""

    scaled: Floats
    """(centres, draws). Each draw's greatest is 1."""
    log_scales: Floats
    """(draws,)."""


@dataclass(frozen=True)
class NormalMixture:
    """An importance sampling mixture of unit normal distributions, for a model's standard normal drivers.

    A component is a centre together with a *term*: the line or year whose loss is integrated out.
    """

    centres: Floats
    """(centres, drivers)."""
    proportions: Floats
    """The mixing proportions, (centres, terms). They add up to 1."""

    @classmethod
    def from_record(cls, proposal: MixtureProposal, space: NormalSpace) -> "NormalMixture":
        """The mixture that a pilot run stored, with its rounded proportions scaled to add up to 1 again.

        They are stored sparsely, as (centre, term, proportion), where a term is the line or year to integrate out.
        """
        proportions = np.zeros((len(proposal.centres), space.term_count))
        centres, terms, values = zip(*proposal.proportions, strict=True)
        proportions[centres, terms] = values
        return cls(np.array(proposal.centres), proportions / proportions.sum())

    @classmethod
    def average(cls, mixtures: Sequence["NormalMixture"]) -> "NormalMixture":
        """The mixture that draws equally often from each of the given ones. Their centres keep their order."""
        centres = np.vstack([mixture.centres for mixture in mixtures])
        return cls(centres, np.vstack([mixture.proportions for mixture in mixtures]) / len(mixtures))

    def as_record(self) -> MixtureProposal:
        """The mixture rounded to a few digits, to be small to store. The estimator is unbiased under any mixture.

        Proportions above 0 are stored as (centre, term, proportion), where a term is the line or year to integrate out.
        """
        proportions = tuple(
            (centre, term, float(f"{self.proportions[centre, term]:.3g}"))
            for centre, term in np.argwhere(self.proportions).tolist()
        )
        return MixtureProposal(centres=np.round(self.centres, 2).tolist(), proportions=proportions)

    def draw(self, rng: np.random.Generator, space: NormalSpace, samples: int) -> "MixtureDraws":
        """Draw the model's standard normal drivers from the mixture, `DRAWS_PER_SAMPLE` times in a row for each sample.

        Systematic sampling picks each draw's component: a centre, and a term, which is the line or year whose loss will
        be integrated out. The draw is the centre plus standard normal noise, less its projection on the unit direction
        that moves only that loss.
        """
        fractions = (np.arange(DRAWS_PER_SAMPLE) + rng.random((samples, 1))) / DRAWS_PER_SAMPLE
        components = _indices_at(np.cumsum(self.proportions.T), fractions.ravel())  # into (terms, centres), flattened
        terms, centres = np.divmod(components, len(self.centres))
        points = self.centres.take(centres, axis=0) + rng.standard_normal((len(terms), space.dimension))
        directions = space.directions.take(terms, axis=0)
        points -= directions * np.einsum("pd,pd->p", points, directions)[:, None]

        log_weights = np.empty(len(terms))
        for block, ratios in self._density_ratios(space, points, terms):
            log_weights[block] = -ratios.log_scales - np.log(ratios.scaled.sum(axis=0))
        return MixtureDraws(space, points, terms, log_weights)

    def _density_ratios(
        self, space: NormalSpace, points: Floats, terms: Ints
    ) -> Iterator[tuple[slice, _DensityRatios]]:
        """Block by block of the draws, each centre's proportion × its density / the model's density.

        `points` is (draws, drivers). Draw i has the line or year `terms[i]` integrated out, so the densities are those
        at right angles to the direction d that moves only that loss. There, the ratio of centre c's density to the
        model's is exp(z·c - (|c|² - (c·d)²)/2) at the point z.
        """
        centre_coordinates = matrix_product(self.centres, space.directions.T)  # c·d, (centres, terms)
        squared_shifts = np.square(self.centres).sum(axis=1, keepdims=True) - centre_coordinates**2
        with np.errstate(divide="ignore"):
            log_factors = np.ascontiguousarray(np.log(self.proportions) - squared_shifts / 2)
        centres = np.ascontiguousarray(self.centres)
        for block in _blocks(len(terms), len(centres)):
            drivers = points[block].T.copy()
            ratios = _DensityRatios(np.empty((len(centres), drivers.shape[1])), np.empty(drivers.shape[1]))
            scaled_density_ratios(drivers, terms[block], centres, log_factors, ratios.log_scales, ratios.scaled)
            yield block, ratios

    def split_among_components(self, draws: "MixtureDraws", values: Floats) -> Floats:
        """Share each draw's value among the components, by their posterior probabilities of having made the draw.

        `draws` must come from this mixture, and `values` is (draws,). The result has each component's sum, (centres,
        terms), where a term is the line or year that is integrated out.
        """
        sums = np.zeros(self.proportions.size)
        first_components = np.arange(len(self.centres))[:, None] * draws.space.term_count
        for block, ratios in self._density_ratios(draws.space, draws.points, draws.terms):
            shares = ratios.scaled * (values[block] / ratios.scaled.sum(axis=0))
            components = first_components + draws.terms[block]  # into (centres, terms), flattened
            sums += np.bincount(components.ravel(), shares.ravel(), minlength=len(sums))
        return sums.reshape(self.proportions.shape)


class WeightedTotals(NamedTuple):
    """For each draw, a stratified sample of the total T above a grid's first threshold, with importance weights.

    The weights and the totals are (draws, columns). There is a column for each cell between two thresholds, and then a
    few for the tail above the last threshold.
    """

    weights: Floats
    totals: Floats
    tails: Floats
    """Each draw's estimate of P(T > x) at each threshold x, in the same units as the weights, (draws, thresholds)."""

    def payoff_estimates(self, payoff: Payoff, grid: Floats) -> Floats:
        """Each draw's estimate of E[payoff(T, x); T > x], for the total T and each threshold x, (draws, thresholds).

        It is Σ weight × payoff over the sampled totals above x, which are the columns from x's index on. The payoff is
        evaluated at the last threshold and then offset, so changing x must change it by a constant, as for T - x.
        """
        last = grid[-1:]
        payoffs = np.maximum(payoff(self.totals, last), -1e300)
        offsets = payoff(last, grid) - payoff(last, last)
        probabilities = sums_from_each(self.weights, len(grid))
        return np.asarray(sums_from_each(self.weights * payoffs, len(grid)) + probabilities * offsets)


@dataclass(frozen=True)
class MixtureDraws:
    """Importance sampling draws of a model's normal drivers, each with one line's or year's loss integrated out."""

    space: NormalSpace
    points: Floats
    """The normal drivers, (draws, drivers). Their component along the direction that is integrated out is 0."""
    terms: Ints
    """The index of the line or year whose loss is integrated out, (draws,)."""
    log_weights: Floats
    """The log likelihood ratio of each draw: the model's density over the mixture's, (draws,)."""

    @cached_property
    def conditional_total(self) -> ConditionalTotal:
        """Each draw's total, as a function of the normal variable behind the one loss that is integrated out."""
        return self.space.conditional_total(self.points, self.terms)

    def log_tails(self, grid: Floats, block: slice = ALL_POINTS) -> Floats:
        """The log of each draw's unbiased estimate of P(total > x) at each threshold x, (draws, thresholds).

        This is conditional Monte Carlo. The estimate is the likelihood ratio × Φ(-cutoff), the chance that the one loss
        left undrawn both takes the total above x and is the furthest above its median. `block` picks some of the draws.
        """
        return log_upper_tail(self.conditional_total.cutoffs(grid, block)) + self.log_weights[block, None]

    def log_summed_tails(self, grid: Floats) -> Floats:
        """The log of the sum of the draws' estimates of P(total > x) at each threshold x, (thresholds,)."""
        by_block = [log_sum(self.log_tails(grid, block).T) for block in _blocks(len(self.points), len(grid))]
        return log_sum(np.transpose(by_block))

    def log_mean_tails(self, grid: Floats) -> Floats:
        """The log of the mean of the draws' estimates of P(total > x) at each threshold x, (thresholds,)."""
        return self.log_summed_tails(grid) - math.log(len(self.points))

    def log_probability(self, threshold: float) -> float:
        """The log of the importance sampling estimate of P(total > threshold), from all the draws."""
        return float(self.log_mean_tails(np.array([threshold]))[0])

    def weighted_totals(self, rng: np.random.Generator, grid: Floats, log_unit: float) -> WeightedTotals:
        """For each draw, a weighted total in each cell between two thresholds of the grid, and a few above the last.

        A draw leaves one standard normal variable z undrawn, its coordinate, and each threshold gives z a lower limit,
        its cutoff. Above a cutoff, E = -ln(Φ(-z) / Φ(-cutoff)) is standard exponential. Within a cell, E is drawn by
        inversion. Above the last threshold, E is stratified and importance sampled with the density 1/(1 + E)². That is
        heavier than any loss's tail, so a payoff's samples have a variance whenever they have a mean.

        The weights are probabilities × likelihood ratios, in units of exp(log_unit).
        """
        cutoffs = self.conditional_total.cutoffs(grid)
        log_tails = log_upper_tail(cutoffs)
        tails = self._weighted_tails(cutoffs, np.full(len(grid), log_unit), ALL_POINTS)

        cell_chances = -np.expm1(np.minimum(np.diff(log_tails), 0))  # given that T is above the cell's lower end
        cell_exponentials = -np.log1p(-cell_chances * rng.uniform(_CELL_MARGIN, 1 - _CELL_MARGIN, cell_chances.shape))

        strata = _TOTALS_BEYOND_GRID
        far_exponentials = strata / (strata - np.arange(strata) - rng.random((len(cutoffs), 1))) - 1
        far_exponentials = np.minimum(far_exponentials, _MAX_EXPONENTIAL)
        far_ratios = (1 + far_exponentials) ** 2 * np.exp(-far_exponentials) / strata

        drawn_log_tails = np.hstack([log_tails[:, :-1] - cell_exponentials, log_tails[:, -1:] - far_exponentials])
        totals = self.conditional_total.totals(normal_with_log_tail(drawn_log_tails))
        weights = np.hstack([tails[:, :-1] * cell_chances, tails[:, -1:] * far_ratios])
        return WeightedTotals(weights, totals, tails)

    def _weighted_tails(self, cutoffs: Floats, log_units: Floats, block: slice) -> Floats:
        """Likelihood ratio × Φ(-cutoff) / exp(log_unit) for a block of the draws, (draws, thresholds)."""
        tails = self.log_weights[block, None] - log_units
        weigh_tails(cutoffs.ravel(), tails.reshape(-1))
        return tails

    def tail_samples(self, grid: Floats, log_units: Floats) -> Floats:
        """Independent estimates of P(total > x) at each threshold x, (samples, thresholds).

        Each is the mean of `DRAWS_PER_SAMPLE` stratified draws' estimates, divided by exp(log_units), (thresholds,).
        """
        return np.vstack([
            sample_means(self._weighted_tails(self.conditional_total.cutoffs(grid, block), log_units, block))
            for block in _blocks(len(self.points), len(grid))
        ])  # fmt: skip

    def estimates(
        self, rng: np.random.Generator, payoffs: Sequence[Payoff], grid: Floats, log_unit: float
    ) -> list[Floats]:
        """Each draw's estimates of P(T > x) for the total T, and then of E[payoff(T, x); T > x] for each payoff.

        It is conditional importance sampling. A draw fixes all the normal variables but one, and is weighted by its
        likelihood ratio. Over that last variable the probability is a normal tail, but a payoff, such as T - x, has no
        closed form, so it is averaged over a few totals that `rng` draws. Each array is (draws, thresholds), for the
        thresholds x in `grid`, and its entries have been divided by exp(log_unit).
        """
        if not payoffs:
            cutoffs = self.conditional_total.cutoffs(grid)
            return [self._weighted_tails(cutoffs, np.full(len(grid), log_unit), ALL_POINTS)]
        weighted = self.weighted_totals(rng, grid, log_unit)
        return [weighted.tails, *(weighted.payoff_estimates(payoff, grid) for payoff in payoffs)]

    def quantiles(self, tails: Floats) -> Floats:
        """The least thresholds x at which the importance sampling estimate of P(total > x) falls to each of `tails`.

        They are right to 13 digits and never too low, so one at an atom is on the atom.
        """
        typical_total = float(self.space.totals(self.points[:DRAWS_PER_SAMPLE]).max())
        return first_crossings(self.log_probability, np.log(tails), typical_total, MAX_THRESHOLD)

    def resample_in_event(self, rng: np.random.Generator, weights: Floats, threshold: float, count: int) -> Floats:
        """Normal drivers with total > threshold, (count, drivers), by systematic resampling of the weighted draws.

        A draw leaves one normal variable undrawn, its coordinate. Each resampled draw gets one from above the cutoff
        that the event needs. If `weights`, (draws,), are the draws' estimates of P(total > threshold), the results are
        roughly distributed as the drivers given that event.
        """
        chosen = _indices_at(np.cumsum(weights), (np.arange(count) + rng.random()) / count)
        cutoffs = np.minimum(self.conditional_total.cutoffs(np.array([threshold]))[chosen], MAX_COORDINATE)
        coordinates = draw_normal_above(rng, cutoffs)
        return np.asarray(self.points[chosen] + coordinates * self.space.directions[self.terms[chosen]])
