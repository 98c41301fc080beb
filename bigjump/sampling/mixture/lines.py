"""The total of a portfolio's lines under a copula, as a function of independent normal drivers.

There is a driver for each line, and one more if the copula has a mixing variable that the lines share. The Cholesky
factor of the copula's correlation matrix turns the lines' drivers into *correlated drivers*. With the mixing variable,
each of those gives its line's normal score, and a quantile table turns the score into the line's total.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from bigjump.core.arrays import DEEPEST_SCORE, Floats, Ints
from bigjump.distributions.dependence import Copula
from bigjump.distributions.panels import matrix_product
from bigjump.distributions.quantiles import QuantileTables
from bigjump.losses.random_sum import TIE
from bigjump.losses.tabulated import Line
from bigjump.sampling.mixture.kernels.fixed_terms import add_line_moments, find_amounts_to_exceed_and_lead
from bigjump.sampling.mixture.kernels.tails import standardise
from bigjump.sampling.mixture.space import (
    MAX_COORDINATE,
    TABLE_TOLERANCE,
    ConditionalTotal,
    NormalSpace,
    OneJumpScores,
    draw_normal_above,
    separated_medians,
    with_infinite_cutoffs,
    with_tie_broken,
)
from bigjump.sampling.scenarios import line_shares, quantiles_of
from bigjump.schema.result import Scenario

_LARGE_SCORE = 6.0
"""The normal score of a line's large total, which sets the scale of the offsets that break ties between lines."""
_MIXING_START = 3
"""How far a starting vector with an extreme mixing variable goes along that driver, against 1 along the lines."""
_HALF_STEP = 0.5
"""Half the width of a central difference in a normal driver. It is 1 wide in all, so it needs no division."""


class CopulaVariables(NamedTuple):
    """What a copula makes the lines' normal scores from."""

    correlated: Floats
    """The correlated drivers, (points, lines)."""
    mixing: Floats
    """The mixing variable that the lines share, (points, 1)."""


class PortfolioSpace(NormalSpace):
    """A portfolio's total under a copula, as a function of independent standard normal drivers."""

    def __init__(self, lines: Sequence[Line], copula: Copula) -> None:
        """Tabulate each line's total against its normal score, and find the direction that moves each line alone.

        The copula's correlated normal variables are X = L Z, for its Cholesky factor L and independent standard normal
        Z. Moving Z along column j of L⁻¹ changes only Xⱼ. That column's length is 1 / sd(Xⱼ | the other X), and the
        column scaled to length 1 is `directions[j]`. The medians get tiny offsets, so that no two lines tie.
        """
        count = len(lines)
        laws = [line.law for line in lines]
        self._copula = copula
        self._names = [line.name for line in lines]
        self._cholesky = copula.cholesky_factor(count)
        self.all_lines = np.arange(count)
        self.quantiles = QuantileTables.by_score(laws, TABLE_TOLERANCE)
        self.has_atoms = any(law.atoms().any() for law in laws)
        # A rough cost in claims drawn: each line's table, copula transform and row of the Cholesky factor.
        self.work = count * (12 + 25 * copula.mixing_dimensions + count / 8)

        inverse = np.eye(count)
        if self._cholesky is not None:
            inverse = scipy.linalg.solve_triangular(self._cholesky, np.eye(count), lower=True)
        self.conditional_deviations = 1 / np.sqrt(np.square(inverse).sum(axis=0))
        """The standard deviation of each correlated driver given the others, (lines,)."""
        self.directions = np.pad(
            inverse.T * self.conditional_deviations[:, None], ((0, 0), (0, copula.mixing_dimensions))
        )

        medians = self.quantiles.amounts(self.all_lines, np.zeros(count))
        large_totals = self.quantiles.amounts(self.all_lines, np.full(count, _LARGE_SCORE))
        smallest_scale = large_totals.min(where=large_totals > 0, initial=1e100)
        self.medians = separated_medians(medians, smallest_scale, count)

    def copula_variables(self, points: Floats) -> CopulaVariables:
        """The copula's correlated normal variables, (points, lines), and its shared mixing variable, (points, 1).

        Each row of `points` has an independent standard normal variable for each line, and then one for the mixing
        variable if the copula has one, such as the chi-squared scale of a t copula.
        """
        of_lines, of_mixing = points[:, : self.term_count], points[:, self.term_count :]
        correlated = of_lines if self._cholesky is None else matrix_product(of_lines, self._cholesky.T)
        return CopulaVariables(correlated, self._copula.mixing(of_mixing))

    def amounts(self, lines: Ints | int, correlated: Floats, mixing: Floats) -> Floats:
        """The given lines' totals, from the copula's correlated normal variables and its shared mixing variable.

        The copula gives each line's normal score Φ⁻¹(u), and the total is the line's quantile at u. The result has the
        shape of `correlated`.
        """
        return self.quantiles.amounts(lines, self._copula.scores(correlated, mixing))

    def drivers_to_exceed(self, lines: Ints | int, amounts: Floats, mixing: Floats) -> Floats:
        """The values of the copula's correlated normal variables above which the lines' totals exceed the amounts.

        The copula's shared mixing variable is held at `mixing`. An amount that is never exceeded, or always, gives
        ±`INFINITE_CUTOFF`. The result has the shape of `amounts`.
        """
        normal_scores = self.quantiles.ranks(lines, amounts)  # these tables rank an amount by its normal score
        return with_infinite_cutoffs(self._copula.drivers(normal_scores, mixing), normal_scores)

    def line_totals(self, points: Floats) -> Floats:
        """Each line's total, (points, lines), from rows of independent standard normal drivers, (points, drivers)."""
        return self.amounts(self.all_lines, *self.copula_variables(points))

    def totals(self, points: Floats) -> Floats:
        """The sum of the lines' totals at each row of independent standard normal drivers, (points,)."""
        return np.asarray(self.line_totals(points).sum(axis=1))

    def leading_terms(self, points: Floats) -> Ints:
        """The index of the line that is furthest above its median at each point."""
        return np.asarray((self.line_totals(points) - self.medians).argmax(axis=1))

    def conditional_total(self, points: Floats, terms: Ints) -> ConditionalTotal:
        """The portfolio's total as a function of line `terms[i]` alone, with all else held fixed at `points[i]`."""
        return _TotalGivenOtherLines(self, points, terms)

    def search_directions(self) -> Floats:
        """Vectors of the normal drivers along which to start seeking the likeliest large totals, (vectors, drivers).

        Row j of the copula's Cholesky factor is the likeliest way for line j to be large, and the rows' sum makes all
        lines large at once. If the copula has a shared mixing variable, whose driver is the last, each vector appears
        again with that driver high too.
        """
        each_line = np.eye(self.term_count) if self._cholesky is None else self._cholesky
        summed = each_line.sum(axis=0)
        all_at_once = summed / (np.linalg.norm(summed) + 1e-300)
        directions = np.pad(np.vstack([each_line, all_at_once]), ((0, 0), (0, self._copula.mixing_dimensions)))
        if not self._copula.mixing_dimensions:
            return directions
        mixing_axis = np.eye(1, self.dimension, self.term_count)
        return np.vstack([directions, directions + _MIXING_START * mixing_axis])

    def ascent_directions(self, points: Floats) -> Floats:
        """Roughly the gradient of ln(total) in the independent standard normal drivers, (points, drivers).

        It takes a central difference in each line's correlated normal variable, and in the last driver if that is the
        copula's mixing variable. The differences are wide, to step over atoms, where the total is flat.
        """
        correlated, mixing = self.copula_variables(points)
        amounts = self.amounts(self.all_lines, correlated, mixing)
        other_lines = np.maximum(amounts.sum(axis=1, keepdims=True) - amounts, 0) + 1e-300
        raised = np.log(other_lines + self.amounts(self.all_lines, correlated + _HALF_STEP, mixing))
        lowered = np.log(other_lines + self.amounts(self.all_lines, correlated - _HALF_STEP, mixing))
        slopes = raised - lowered
        if self._cholesky is not None:
            slopes = matrix_product(slopes, self._cholesky)  # the chain rule, back to the independent drivers
        if not self._copula.mixing_dimensions:
            return np.asarray(slopes)
        step = np.eye(self.dimension)[-1] * _HALF_STEP
        ratios = (self.totals(points + step) + 1e-300) / (self.totals(points - step) + 1e-300)
        return np.hstack([slopes, np.log(ratios)[:, None]])

    def gibbs_sweep(self, rng: np.random.Generator, points: Floats, threshold: float) -> Floats:
        """One Gibbs sweep: redraw each line in turn, given that it exceeds what the others leave of the threshold.

        `points` and the result are the chains' independent standard normal drivers, (chains, drivers). Given the other
        lines, a line's normal variable in the copula is conditional mean + deviation × z, where the coordinate z is the
        point's projection on the line's direction. So z is redrawn from a standard normal truncated below at a cutoff,
        unless that is out of reach. The copula's mixing variable does not move.
        """
        correlated, mixing = self.copula_variables(points)
        amounts = self.amounts(self.all_lines, correlated, mixing)
        strict_threshold = threshold * (1 + TIE)  # a total within rounding of the threshold does not exceed it
        # The other lines are summed from both ends. Subtracting a huge line from the total would lose the small ones.
        later_lines = np.pad(np.cumsum(amounts[:, :0:-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        earlier_lines = np.zeros((len(points), 1))
        points = points.copy()
        for line, (direction, deviation) in enumerate(zip(self.directions, self.conditional_deviations, strict=True)):
            old_coordinates = (points * direction).sum(axis=1, keepdims=True)
            conditional_means = correlated[:, line, None] - deviation * old_coordinates
            shortfalls = strict_threshold - earlier_lines - later_lines[:, line, None]
            cutoffs = (self.drivers_to_exceed(line, shortfalls, mixing) - conditional_means) / deviation
            coordinates = np.where(cutoffs < MAX_COORDINATE, draw_normal_above(rng, cutoffs), old_coordinates)
            points += (coordinates - old_coordinates) * direction
            earlier_lines = earlier_lines + self.amounts(line, conditional_means + deviation * coordinates, mixing)
        return points

    def one_jump_scores(self, points: Floats, threshold: float) -> OneJumpScores:
        """The two parts of Gudmundsson and Hult's estimator, P(total > threshold) = mass / E[score | that event].

        A point's score is the number of lines that exceed the threshold alone. The mass is that number's unconditional
        mean, which is the sum of the lines' own tail probabilities, whatever the copula. `points` has the independent
        standard normal variables that give the lines' totals, (points, drivers).
        """
        strict_threshold = threshold * (1 + TIE)  # a total within rounding of the threshold does not exceed it
        normal_scores = self.quantiles.ranks(self.all_lines, np.full(self.term_count, strict_threshold))
        lines_above = (self.line_totals(points) > strict_threshold).sum(axis=1)
        return OneJumpScores(float(special.ndtr(-normal_scores).sum()), lines_above.astype(np.float64))

    def scenario(self, points: Floats, threshold: float) -> Scenario:
        """Describe the bad years from a sample of the normal drivers given total > threshold, (points, drivers).

        The result has quantiles of the claim count, the total and the largest claim's share, and each line's share of
        the total. Only the lines' totals are known here, so each line that has a loss counts as one claim.
        """
        amounts = self.line_totals(points)
        totals = amounts.sum(axis=1)
        return Scenario(
            claims=quantiles_of((amounts > 0).sum(axis=1).astype(np.float64)),
            total=quantiles_of(totals),
            largest_share=quantiles_of(amounts.max(axis=1) / np.maximum(totals, 1e-300)),
            lines=line_shares(self._names, amounts),
        )

    def tail_bound(self, threshold: float) -> float:
        """A union bound on P(total > threshold), for any copula: the number of lines × Φ(-z).

        Here z is the highest normal score on a grid at which the lines' quantiles add up to no more than the threshold.
        The total can only exceed the threshold if some line is above its quantile at z.
        """
        scores = np.linspace(-DEEPEST_SCORE, DEEPEST_SCORE - 1e-9, 761)  # in steps of 0.1
        quantiles = self.quantiles.amounts(self.all_lines, scores[:, None].repeat(self.term_count, axis=1))
        highest_score = scores[quantiles.sum(axis=1) <= threshold].max(initial=-DEEPEST_SCORE)
        return self.term_count * float(special.ndtr(-highest_score))


class _TotalGivenOtherLines(ConditionalTotal):
    """A portfolio's total as a function of one free line, given the other lines and the copula's mixing variable.

    The free line's normal variable in the copula is its conditional mean plus its conditional deviation times a
    standard normal z, the *coordinate*.
    """

    def __init__(self, space: PortfolioSpace, points: Floats, lines: Ints) -> None:
        """At `points[i]`, leave line `lines[i]` free and hold all else fixed. The points are (points, drivers).

        Given the other lines, the free line's normal variable in the copula is mean + deviation × z, for a standard
        normal z. This finds that mean and deviation, and the other lines' totals. It also finds the amount above
        which the free line is further above its median than its rival, the other line that is furthest above its own.
        """
        rows = np.arange(len(points))
        correlated, self._mixing = space.copula_variables(points)
        self._space = space
        self._lines = lines[:, None]
        self._deviations = space.conditional_deviations[lines, None]
        coordinates = np.einsum("pd,pd->p", points, space.directions.take(lines, axis=0))[:, None]
        self._means = correlated[rows, lines, None] - self._deviations * coordinates

        amounts = space.amounts(space.all_lines, correlated, self._mixing)
        above_median = amounts - space.medians
        above_median[rows, lines] = -np.inf
        amounts[rows, lines] = 0
        self._other_lines = amounts  # (points, lines), with 0 for the free line
        self._others_total = np.einsum("pl->p", amounts)[:, None]

        rivals = above_median.argmax(axis=1)
        amounts_to_lead = amounts[rows, rivals] + (space.medians[lines] - space.medians[rivals])
        self._amounts_to_lead = with_tie_broken(amounts_to_lead, lines, rivals)

    def _uncapped_cutoffs(self, thresholds: Floats, block: slice) -> Floats:
        """For each threshold x, the c with P(total > x and the free line leads) = Φ(-c), (points, thresholds).

        The one free line must exceed both what the others leave of x and the amount at which it takes the lead. Then c
        is the value that this takes of its normal variable in the copula, standardised by its mean and deviation given
        the other lines. `block` picks the points.
        """
        strict_thresholds = thresholds * (1 + TIE)  # a total within rounding of a threshold does not exceed it
        others_total = self._others_total[block, 0]
        amounts = np.empty((len(others_total), len(thresholds)))
        find_amounts_to_exceed_and_lead(strict_thresholds, others_total, self._amounts_to_lead[block], amounts)
        cutoffs = self._space.drivers_to_exceed(self._lines[block], amounts, self._mixing[block])
        standardise(cutoffs, self._means[block, 0], self._deviations[block, 0])
        return cutoffs

    def totals(self, coordinates: Floats) -> Floats:
        """The portfolio's total as one line varies and the others are held fixed, (points, values).

        `coordinates` has the same shape. It holds values of the varying line's normal variable in the copula,
        standardised by its mean and deviation given the other lines.
        """
        correlated = self._means + self._deviations * coordinates
        return np.asarray(self._others_total + self._space.amounts(self._lines, correlated, self._mixing))

    def line_moments(self, probabilities: Floats, total_moments: Floats, run: int) -> Floats:
        """E[a line's total; A], (runs, lines, events), for some events A in which only one line varies.

        The arguments are P(A) and E[portfolio's total; A], both (points, events). Each fixed line gets its total ×
        P(A), and the varying line gets what those leave of E[portfolio's total; A]. The result is averaged over each
        `run` consecutive points.
        """
        sums = np.zeros((len(probabilities) // run, self._space.term_count, probabilities.shape[1]))
        free_moments = total_moments - self._others_total * probabilities
        add_line_moments(
            self._other_lines, self._lines.ravel(), np.ascontiguousarray(probabilities), free_moments, sums
        )
        return sums / run
