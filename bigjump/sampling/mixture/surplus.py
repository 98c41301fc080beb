"""The capital that a surplus needs, as a function of independent normal drivers.

Let Dₖ be the discount factor from year k. Year k's *net loss* is Dₖ (lossₖ - premium), and the *deficit* after year k
is the sum of the net losses so far. The capital T is the greatest deficit, or 0, so T > u is ruin from capital u.

The first drivers are the normal scores of the years' losses. If the returns are random, one driver follows for each
year's return but the last, with its sign turned so that a high driver is a bad return.
"""

import numpy as np
from scipy import special

from bigjump.core.arrays import DEEPEST_SCORE, Floats, Ints
from bigjump.distributions.quantiles import QuantileTables
from bigjump.losses.random_sum import TIE
from bigjump.losses.surplus import SurplusPaths
from bigjump.sampling.mixture.kernels.fixed_terms import OtherYears, find_losses_to_ruin_and_lead, find_peak_deficits
from bigjump.sampling.mixture.space import (
    INFINITE_CUTOFF,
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
from bigjump.sampling.scenarios import quantiles_of
from bigjump.schema.result import RuinScenario, Scenario

# With these two caps, a sum of discounted losses cannot overflow.
_MAX_LOG_DISCOUNT = 100
_MAX_LOSS = 1e255
# More starting vectors find more ways to ruin, and make the search slower.
_EARLY_RUNS = 10
_SPREAD_RUNS = 30
_BAD_RETURNS_WEIGHT = 0.6
"""The length of a starting vector's part in the returns, at most, where its part in the losses has length 1."""
_LARGE_SCORE = 6.0
"""The normal score of a large yearly loss, which sets the scale of the offsets that break ties between years."""
_HALF_STEP = 0.5
"""Half the width of a central difference in a normal score. It is 1 wide in all, so it needs no division."""
_LEADER_BONUS = 0.01
"""Added to the chance of the year that leads at a point itself, so that the chances are never all 0."""
_NEGLIGIBLE_CHANCE = 1e-3
"""A year's chance of leading is set to 0 if it is no more than this share of the greatest."""


class SurplusSpace(NormalSpace):
    """The capital that avoids ruin, as a function of independent normal drivers of the yearly losses and returns."""

    def __init__(self, loss: SurplusPaths) -> None:
        """Tabulate a year's loss against its normal score, and lay out the independent standard normal drivers.

        The first `years` drivers are the losses' normal scores, so the direction that moves one year's loss alone is an
        axis. If returns are random, a driver follows for each year's return but the last. The years' medians get tiny
        offsets, so that no two years tie.
        """
        yearly_loss = loss.year.law
        self.years = loss.years
        self.premium = loss.premium
        self._log_return_mean = loss.log_return_mean
        self._volatility = loss.log_return_deviation
        self._loss_is_bounded = bool(np.isfinite(yearly_loss.support()[1]))
        self.quantiles = QuantileTables.by_score([yearly_loss], TABLE_TOLERANCE)
        self.work = 22.0 * self.years  # the rough cost of one path, in claims drawn

        return_drivers = self.years - 1 if self._volatility else 0
        self.directions = np.eye(self.years, self.years + return_drivers)
        # Random returns smooth out the atoms of every year but the first, which is not discounted.
        atoms = yearly_loss.atoms()
        self.has_atoms = len(atoms) > 0 and (not self._volatility or atoms.max() > self.premium)
        median, large_loss = self.quantiles.amounts(0, np.array([0.0, _LARGE_SCORE]))
        self.medians = separated_medians(median, large_loss or 1e-100, self.years)

    def discounts(self, points: Floats) -> Floats:
        """The discount factor from each year back to the first, under lognormal returns, (points, years).

        The columns of `points` from `years` on are standard normal, one for each year's return but the last. A year's
        log return is its mean - volatility × that variable.
        """
        shocks = self._volatility * points[:, self.years :] if self._volatility else 0
        yearly_logs = np.zeros((len(points), self.years))
        yearly_logs[:, 1:] = shocks - self._log_return_mean
        return np.asarray(np.exp(np.clip(yearly_logs.cumsum(axis=1), -_MAX_LOG_DISCOUNT, _MAX_LOG_DISCOUNT)))

    def losses(self, scores: Floats) -> Floats:
        """The quantile of a year's loss at probability Φ(z) for each normal score z, capped against overflow."""
        return np.minimum(self.quantiles.amounts(0, scores), _MAX_LOSS)

    def scores_to_exceed(self, losses: Floats) -> Floats:
        """For each amount, the normal score z with P(a year's loss > amount) = Φ(-z), in the shape of `losses`.

        An amount that is never exceeded, or always, gives ±`INFINITE_CUTOFF`.
        """
        scores = self.quantiles.ranks(0, losses)  # table 0, the only one, ranks a loss by its normal score
        return with_infinite_cutoffs(scores, scores)

    def _net_losses(self, points: Floats) -> Floats:
        """Each year's loss less the premium, discounted, (points, years).

        The first `years` columns of `points` are the losses' normal scores, and any others drive the returns.
        """
        return self.discounts(points) * (self.losses(points[:, : self.years]) - self.premium)

    def totals(self, points: Floats) -> Floats:
        """The capital that avoids ruin on each path: the greatest running sum of discounted (loss - premium), or 0.

        A row of `points` has the normal drivers of one path's losses and returns. The result is (points,).
        """
        return np.asarray(self._net_losses(points).cumsum(axis=1).max(axis=1, initial=0))

    def leading_terms(self, points: Floats) -> Ints:
        """The year whose loss is furthest above its median on each path, after discounting, (points,).

        The first `years` columns of `points` are the losses' normal scores, and any others drive the returns.
        """
        above_median = self.discounts(points) * (self.losses(points[:, : self.years]) - self.medians)
        return np.asarray(above_median.argmax(axis=1))

    def chances_of_leading(self, points: Floats) -> Floats:
        """Roughly each year's chance of leading, in a unit normal draw centred on each point, (points, years).

        A year leads if its loss has the greatest discounted excess over the median. The first `years` columns of
        `points` are the losses' normal scores. The excess to beat, `rival`, is taken to be the greatest one when all
        those scores are raised by 1. The years' normal probabilities of beating it are scaled to add up to 1.
        """
        scores = points[:, : self.years]
        discounts = self.discounts(points)
        rival = (discounts * (self.losses(scores + 1) - self.medians)).max(axis=1, keepdims=True)
        chances = special.ndtr(scores - self.scores_to_exceed(self.medians + rival / discounts))
        chances += _LEADER_BONUS * super().chances_of_leading(points)
        chances[chances <= _NEGLIGIBLE_CHANCE * chances.max(axis=1, keepdims=True)] = 0
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def conditional_total(self, points: Floats, terms: Ints) -> ConditionalTotal:
        """The capital needed as a function of year `terms[i]`'s loss alone, with all else fixed at `points[i]`."""
        return _CapitalGivenOtherYears(self, points, terms)

    def search_directions(self) -> Floats:
        """Vectors of the normal drivers along which to start seeking the likeliest ruins, (vectors, drivers).

        Each has one bad year, or a run of equally bad years from the first. The runs end in each of the first few
        years, and in years spread over the horizon. If returns are random, their drivers follow the losses', and each
        vector also has bad returns before its last bad year.
        """
        early_ends = np.arange(min(self.years, _EARLY_RUNS))
        spread_ends = np.linspace(0, self.years - 1, _SPREAD_RUNS).round().astype(np.int64)
        ends = np.unique(np.append(early_ends, spread_ends))
        run_up_to_year = np.tri(self.years) / np.sqrt(np.arange(1, self.years + 1))[:, None]
        of_losses = np.vstack([np.eye(self.years), run_up_to_year[ends]])
        if not self._volatility:
            return of_losses
        of_returns = _BAD_RETURNS_WEIGHT * np.vstack([run_up_to_year, run_up_to_year[ends]])[:, 1:]
        return np.hstack([of_losses, of_returns])

    def ascent_directions(self, points: Floats) -> Floats:
        """Roughly the gradient of ln(capital needed) in the standard normal drivers, (points, drivers).

        The capital is the peak of the running sum of discounted (loss - premium), and the peak's year is held fixed.
        The first `years` drivers are the losses' normal scores, whose slopes are wide central differences. Any others
        drive the returns, whose slopes are analytic, since a return scales all later net losses.
        """
        scores = points[:, : self.years]
        discounts = self.discounts(points)
        net_losses = self._net_losses(points)
        is_up_to_peak = np.arange(self.years) <= net_losses.cumsum(axis=1).argmax(axis=1)[:, None]
        up_to_peak = np.where(is_up_to_peak, net_losses, 0)
        other_years = np.maximum(up_to_peak.sum(axis=1, keepdims=True) - net_losses, 0) + 1e-300
        raised = np.log(other_years + discounts * self.losses(scores + _HALF_STEP))
        lowered = np.log(other_years + discounts * self.losses(scores - _HALF_STEP))
        loss_slopes = np.where(is_up_to_peak, raised - lowered, 0)
        if not self._volatility:
            return loss_slopes

        later_years = up_to_peak[:, :0:-1].cumsum(axis=1)[:, ::-1]
        # The capital may be 0, so divide by a positive stand-in: the capital with the worst year's premium left out.
        stand_ins = other_years + discounts * self.losses(scores)
        stand_in = stand_ins[np.arange(len(points)), up_to_peak.argmax(axis=1)]
        return np.hstack([loss_slopes, self._volatility * later_years / stand_in[:, None]])

    def _redraw_losses(self, rng: np.random.Generator, points: Floats, threshold: float) -> Floats:
        """Gibbs steps: redraw each year's loss in turn, given all else and given ruin from capital `threshold`.

        `points` and the result are (chains, drivers), and column k is the normal score of year k's loss. That is
        redrawn from a standard normal truncated below at the cutoff which ruin in this year or later needs. There is no
        limit if ruin came earlier. A deficit is a running sum of discounted (loss - premium).
        """
        capital = threshold * (1 + TIE)  # a deficit within rounding of the capital is not ruin
        discounts = self.discounts(points)
        old_deficits = self._net_losses(points).cumsum(axis=1)
        greatest_later_rise = np.maximum.accumulate(old_deficits[:, ::-1], axis=1)[:, ::-1] - old_deficits
        deficit = np.zeros(len(points))
        is_already_ruined = np.full(len(points), capital < 0)
        points = points.copy()
        for year, discount in enumerate(discounts.T):
            loss_to_ruin = (capital - deficit - greatest_later_rise[:, year]) / discount + self.premium
            cutoffs = np.where(is_already_ruined, -INFINITE_CUTOFF, self.scores_to_exceed(loss_to_ruin))
            points[:, year] = np.where(cutoffs < MAX_COORDINATE, draw_normal_above(rng, cutoffs), points[:, year])
            deficit = deficit + discount * (self.losses(points[:, year]) - self.premium)
            is_already_ruined |= deficit > capital
        return points

    def _accept_if_ruined(self, points: Floats, proposed: Floats, threshold: float) -> Floats:
        """The Metropolis rule for a proposal that is reversible under the model: accept it wherever ruin holds.

        `threshold` is the capital. The arrays are the normal drivers of losses and returns, (chains, drivers).
        """
        is_ruined = self.totals(proposed) > threshold * (1 + TIE)  # a deficit within rounding of it is not ruin
        return np.where(is_ruined[:, None], proposed, points)

    def gibbs_sweep(self, rng: np.random.Generator, points: Floats, threshold: float) -> Floats:
        """One sweep of Markov chains on a surplus's paths, given ruin from capital `threshold`.

        `points` and the result are (chains, drivers): the normal scores of the `years` losses, and then any returns'
        normal drivers. Gibbs steps redraw each loss. One Metropolis step then shuffles the losses, so that a large one
        can move to another year, and a second draws some returns afresh.
        """
        points = self._redraw_losses(rng, points, threshold)
        shuffled = np.hstack([rng.permuted(points[:, : self.years], axis=1), points[:, self.years :]])
        points = self._accept_if_ruined(points, shuffled, threshold)

        # Each chain picks a uniform share of its returns, so that both small and large moves are tried.
        is_picked = rng.random(points.shape) < rng.random((len(points), 1))
        is_return = np.arange(self.dimension) >= self.years
        refreshed = np.where(is_picked & is_return, rng.standard_normal(points.shape), points)
        return self._accept_if_ruined(points, refreshed, threshold)

    def _normal_scores_to_ruin_alone(self, discounts: Floats, capital: float) -> Floats:
        """The normal score above which a year's loss ruins even if no other year has a loss, (points, years).

        The discounted loss must exceed the capital plus the discounted premiums up to that year.
        """
        return self.scores_to_exceed((capital + self.premium * discounts.cumsum(axis=1)) / discounts)

    def one_jump_scores(self, points: Floats, threshold: float) -> OneJumpScores:
        """The two parts of Gudmundsson and Hult's estimator, P(ruin) = mass / E[score | ruin].

        Let J be the event that some year's loss alone ruins the capital `threshold`. A path's score is mass × 1{J} /
        P(J | its returns). The mass is P(J | median returns), which keeps the scores near 1. `points` is
        (paths, drivers), and its first `years` columns are the standard normal variables behind the losses.
        """
        # A loss with a greatest value cannot ruin alone after good returns, and then the identity does not hold.
        if self._volatility and self._loss_is_bounded:
            return OneJumpScores(0.0, np.zeros(len(points)))
        median_discounts = self.discounts(np.zeros((1, self.dimension)))
        median_cutoffs = self._normal_scores_to_ruin_alone(median_discounts, threshold)
        mass = -np.expm1(special.log_ndtr(median_cutoffs).sum())

        capital = threshold * (1 + TIE)  # a deficit within rounding of the capital is not ruin
        cutoffs = self._normal_scores_to_ruin_alone(self.discounts(points), capital)
        chances = -np.expm1(special.log_ndtr(np.maximum(cutoffs, -DEEPEST_SCORE)).sum(axis=1))
        ruins_alone = (points[:, : self.years] > cutoffs).any(axis=1)
        return OneJumpScores(float(mass), np.where(ruins_alone, mass / np.maximum(chances, 1e-320), 0))

    def scenario(self, points: Floats, threshold: float) -> Scenario:
        """Describe some paths that are ruined from capital `threshold`: when ruin comes, and the surplus until then.

        `points` has the paths' normal drivers, (paths, drivers). Each year up to the ruin whose loss exceeds the
        premium counts as one claim, of the discounted excess. The result has quantiles of the number of such claims,
        the capital needed, the largest claim's share of their sum, and each year's surplus, which is held at its value
        at ruin from then on. It also has the share of paths first ruined in each year.
        """
        capital = max(threshold, 0)
        years = np.arange(self.years)
        net_losses = self._net_losses(points)
        deficits = net_losses.cumsum(axis=1)
        ruin_years = (deficits > threshold).argmax(axis=1)
        surpluses = (capital - deficits) / self.discounts(points)
        stopped_at_ruin = np.take_along_axis(surpluses, np.minimum(years, ruin_years[:, None]), axis=1)
        excesses = np.where(years <= ruin_years[:, None], np.maximum(net_losses, 0), 0)
        return Scenario(
            claims=quantiles_of((excesses > 0).sum(axis=1).astype(np.float64)),
            total=quantiles_of(self.totals(points)),
            largest_share=quantiles_of(excesses.max(axis=1) / np.maximum(excesses.sum(axis=1), 1e-300)),
            ruin=RuinScenario(
                by_year=tuple(np.bincount(ruin_years, minlength=self.years) / len(points)),
                surplus=tuple(map(quantiles_of, [np.array([capital]), *stopped_at_ruin.T])),
            ),
        )

    def tail_bound(self, threshold: float) -> float:
        """The trivial bound on the probability of ruin: no better one is worked out for a surplus."""
        return 1.0


class _CapitalGivenOtherYears(ConditionalTotal):
    """The capital needed as a function of one free year's loss, given the other losses and the returns.

    The free year's discounted loss adds to every deficit from that year on, and to none before.
    """

    def __init__(self, space: SurplusSpace, points: Floats, years: Ints) -> None:
        """On the path with normal drivers `points[i]`, leave the loss of year `years[i]` free and fix all else.

        A deficit is a running sum of discounted (loss - premium). With the free loss set to 0, this finds the peak
        deficit before its year and the peak from its year on. It also finds the amount
        above which the free loss has a greater discounted excess over its median than any other year's.
        """
        rows = np.arange(len(points))
        discounts = space.discounts(points)
        losses = space.losses(points[:, : space.years])
        self._space = space

        above_median = discounts * (losses - space.medians)
        above_median[rows, years] = -1e250  # a year is not its own rival; finite, in case there is no other year
        rivals = above_median.argmax(axis=1)
        losses_to_lead = space.medians[years] + above_median[rows, rivals] / discounts[rows, years]
        losses_to_lead = with_tie_broken(losses_to_lead, years, rivals)

        self._others = OtherYears(discounts[rows, years], losses_to_lead, *np.empty((2, len(points))))
        find_peak_deficits(losses, float(space.premium), discounts, years, self._others)

    def _uncapped_cutoffs(self, thresholds: Floats, block: slice) -> Floats:
        """The normal score above which one year's loss leads and each capital is ruined, (points, thresholds).

        The other years' losses and the returns are fixed. `block` picks the points.
        """
        capitals = thresholds * (1 + TIE)  # a deficit within rounding of the capital is not ruin
        others = OtherYears(*(field[block] for field in self._others))
        losses = np.empty((len(others.discounts), len(capitals)))
        find_losses_to_ruin_and_lead(others, capitals, losses)
        return self._space.scores_to_exceed(losses)

    def totals(self, coordinates: Floats) -> Floats:
        """The capital needed as one year's loss varies and all else is fixed, (points, values).

        `coordinates` has the same shape, and holds that loss's normal scores. The discounted loss adds to the peak
        deficit from its year on, and the capital is the larger of that and the peak before.
        """
        others = self._others
        peaks_from_then = others.peaks_from_then[:, None] + others.discounts[:, None] * self._space.losses(coordinates)
        return np.asarray(np.maximum(others.peaks_before[:, None], peaks_from_then))
