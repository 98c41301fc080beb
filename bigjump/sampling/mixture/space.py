"""The interface to a total T as a function of independent standard normal drivers."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.core.normal import log_upper_tail, score_of_log_tail
from bigjump.distributions.quantiles import QuantileTables
from bigjump.sampling.mixture.kernels.tails import mark_infinite
from bigjump.schema.result import Scenario

TABLE_TOLERANCE = 2e-7
"""The tolerance to which each term's normal score is tabulated against its amount."""
MAX_COORDINATE = 45.0
"""Draws are clipped here. A standard normal variable passes this with a chance far below the smallest float."""
INFINITE_CUTOFF = 1e9
"""A cutoff that is never exceeded, or with a minus sign always. It is finite so that arithmetic gives no NaN."""
ALL_POINTS = slice(None)
"""Selects all the sampled points, where a function can also be given a slice of them."""
_MAX_CUTOFF = 1e3
"""Cutoffs are capped here before their log probabilities are taken, to keep those of a moderate size."""
_MEDIAN_OFFSET = 1e-8
"""Relative to a large loss, this is enough to break ties between losses, and too little to matter otherwise."""
_TIE_MARGIN = 1e-12
"""The relative margin by which the loss with the lower index wins a tie."""


def normal_with_log_tail(log_tails: Floats) -> Floats:
    """The values z with ln P(Z > z) = log_tail for a standard normal Z, kept within ±`MAX_COORDINATE`."""
    return np.asarray(np.clip(score_of_log_tail(log_tails), -MAX_COORDINATE, MAX_COORDINATE))


def draw_normal_above(rng: np.random.Generator, cutoffs: Floats) -> Floats:
    """One draw for each cutoff, from the standard normal distribution truncated to values above that cutoff.

    This is inversion on the log scale: the result z has P(Z > z) = P(Z > cutoff) exp(-E), for a standard exponential E.
    """
    return normal_with_log_tail(log_upper_tail(cutoffs) - rng.standard_exponential(cutoffs.shape))


def with_infinite_cutoffs(cutoffs: Floats, scores: Floats) -> Floats:
    """The cutoffs, with ±`INFINITE_CUTOFF` wherever the normal score that one comes from is in effect infinite."""
    marked = np.empty(cutoffs.shape)
    mark_infinite(cutoffs.ravel(), scores.ravel(), INFINITE_CUTOFF, marked.reshape(-1))
    return marked


def separated_medians(medians: Floats, scale: float, terms: int) -> Floats:
    """The medians of the losses that make up a total, each raised by a different tiny amount, (terms,).

    There are `terms` such losses (lines or years), and the sampler picks out the one that is furthest above its median.
    Losses with the same atoms could tie, so the offsets are different irrational multiples of `scale`, a large loss.
    """
    return np.asarray(medians + _MEDIAN_OFFSET * scale * np.sqrt(np.arange(terms) + np.pi))


def with_tie_broken(amounts_to_lead: Floats, terms: Ints, rivals: Ints) -> Floats:
    """Nudge the amounts at which one loss overtakes another, so that a tie goes to the lower index, as in `argmax`.

    Above `amounts_to_lead[i]`, the line or year with index `terms[i]` is further above its median than the one with
    index `rivals[i]`. All arrays are (points,).
    """
    return np.asarray(amounts_to_lead + np.abs(amounts_to_lead) * np.where(terms < rivals, -_TIE_MARGIN, _TIE_MARGIN))


class OneJumpScores(NamedTuple):
    """The two parts of Gudmundsson and Hult's estimator: P(event) = mass / E[score | event]."""

    mass: float
    """The known mean of score × 1{event} under the model."""
    scores: Floats
    """(points,). A score is 0 unless one line's or one year's loss is large enough to cause the event alone."""


class ConditionalTotal(ABC):
    """A total loss T as a function of one standard normal variable z, at each of several sampled points.

    The *coordinate* z moves one line's or one year's loss, the *free loss*, and all else is held fixed. T never falls
    as z rises, so P(T > x | all else) = P(z > c) for some *cutoff* c.
    """

    @abstractmethod
    def _uncapped_cutoffs(self, thresholds: Floats, block: slice) -> Floats:
        """The result of `cutoffs` before it is capped, as a new array."""

    @abstractmethod
    def totals(self, coordinates: Floats) -> Floats:
        """The total at several values of the normal variable behind the one free loss. Both are (points, values)."""

    def cutoffs(self, thresholds: Floats, block: slice = ALL_POINTS) -> Floats:
        """For each threshold x, the c with P(total > x and the free loss leads) = P(z > c), (points, thresholds).

        The standard normal z moves one line's or year's loss, the free loss, with all else held fixed. A loss leads if
        it is the furthest above its median. Each condition is a lower limit on z, so c is the larger limit. `block`
        picks some of the points.
        """
        cutoffs = self._uncapped_cutoffs(thresholds, block)
        return cutoffs.clip(-np.inf, _MAX_CUTOFF, out=cutoffs)  # several times quicker than np.minimum

    def line_moments(self, probabilities: Floats, total_moments: Floats, run: int) -> Floats:
        """E[a line's total; A] for some ranges A of the one free normal variable, (runs, lines, ranges).

        The arguments are P(A) and E[portfolio's total; A], both (points, ranges). The result is averaged over each
        `run` consecutive points. Only a portfolio implements this.
        """
        raise NotImplementedError


class NormalSpace(ABC):
    """A total loss T as a function of independent standard normal variables, the *drivers*.

    A *point* has a value for each driver, so arrays of points are (points, drivers). A *term* is one of the losses that
    T is made of: a line's total, or a year's loss.
    """

    directions: Floats
    """For each term, the unit vector along which only that term changes, (terms, drivers).

    A point's projection on this vector is the term's coordinate.
    """
    quantiles: QuantileTables
    """The terms' amounts against their normal scores."""
    has_atoms: bool
    """Whether some positive value of T may have a probability of its own."""
    work: float
    """The cost of evaluating T at one point, in claims drawn."""

    @property
    def dimension(self) -> int:
        """The number of independent standard normal variables that the total is a function of."""
        return int(self.directions.shape[1])

    @property
    def term_count(self) -> int:
        """The number of losses that the total is made of: a portfolio's lines, or a surplus's years."""
        return len(self.directions)

    @abstractmethod
    def totals(self, points: Floats) -> Floats:
        """The total loss at each row of independent standard normal variables: (points, drivers) to (points,)."""

    @abstractmethod
    def leading_terms(self, points: Floats) -> Ints:
        """The index of the line or year whose loss is furthest above its median at each point, (points,)."""

    def chances_of_leading(self, points: Floats) -> Floats:
        """Roughly the chance that each line's or year's loss is the furthest above its median, (points, terms).

        The chance is for a normal draw centred on each of `points`, which is (points, drivers). By default, the loss
        that is furthest above its median at the point itself gets probability 1.
        """
        return np.asarray(np.eye(self.term_count)[self.leading_terms(points)])

    @abstractmethod
    def conditional_total(self, points: Floats, terms: Ints) -> ConditionalTotal:
        """The total as a function of the standard normal variable that moves only the line or year `terms[i]`.

        All else is held fixed at `points[i]`, a row of the model's independent standard normal variables.
        """

    @abstractmethod
    def search_directions(self) -> Floats:
        """Vectors of the normal drivers along which to start seeking the likeliest large totals, (vectors, drivers)."""

    @abstractmethod
    def ascent_directions(self, points: Floats) -> Floats:
        """Roughly the gradient of ln(total) in the independent standard normal drivers, (points, drivers).

        Its finite differences are wide, so that an atom of a loss, where the total is flat, does not stop a search.
        """

    @abstractmethod
    def gibbs_sweep(self, rng: np.random.Generator, points: Floats, threshold: float) -> Floats:
        """One Gibbs sweep: redraw each line's or year's loss in turn, given the others and given total > threshold.

        `points` and the result are the chains' states, as independent standard normal drivers, (chains, drivers).
        """

    @abstractmethod
    def one_jump_scores(self, points: Floats, threshold: float) -> OneJumpScores:
        """The parts of Gudmundsson and Hult's estimator, P(total > threshold) = E[h] / E[h | total > threshold].

        The statistic h is 0 unless one line or year causes the event alone. Returns the mass E[h], which is known
        without sampling, and the scores, which are h at each row of standard normal variables in `points`.
        """

    @abstractmethod
    def scenario(self, points: Floats, threshold: float) -> Scenario:
        """Describe the event total > threshold from a sample of the normal drivers given it, (points, drivers).

        The result has quantiles of the claim count, the total and the largest claim's share.
        """

    @abstractmethod
    def tail_bound(self, threshold: float) -> float:
        """An upper bound on P(total > threshold) that needs no sampling."""

    def with_extreme_tables(self) -> tuple["NormalSpace", "NormalSpace"]:
        """Two copies of the model, with every loss as small, and as large, as its quantile table's error allows.

        A quantile table interpolates a line's or year's loss against its normal score.
        """
        low, high = copy(self), copy(self)
        low.quantiles, high.quantiles = self.quantiles.extremes
        return low, high
