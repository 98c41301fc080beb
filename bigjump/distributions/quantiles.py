"""Piecewise linear tables of quantile functions, which hold atoms and gaps exactly, and the comonotonic sum.

A table does not use the probability P(Y ≤ x) itself, which has no digits in the far tail. It uses a *rank*, which
rises with that probability: either the normal score Φ⁻¹(P(Y ≤ x)), or the cumulative hazard -ln P(Y > x). So a table
turns a standard normal or a standard exponential draw into a claim.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core import polylines
from bigjump.core.arrays import DEEPEST_SCORE, Floats, Ints
from bigjump.core.polylines import X_AXIS, Y_AXIS, BoundedFunction, BoundedTable, Polylines
from bigjump.distributions.law import Law
from bigjump.distributions.piecewise import quantile_upper_bound

_INFINITE_RANK = 1e6
"""Stands for the rank of an amount outside a table. No draw comes near it."""
_GREATEST_AMOUNT = 2.0**960
"""Larger claims are held here, so that no sum of them overflows."""
_SMALLEST_TAIL = 1e-305
"""A table ends about where P(Y > x) falls to this, just above underflow."""

_COMONOTONIC_TOLERANCE = 3e-8
"""For the normal scores in a comonotonic sum's tables. Their size grows as one over its square root."""
_BISECTION_STEPS = 54
"""Enough to halve the range of normal scores down to a float's precision."""


def _cumulative_hazards(law: Law, x: Floats) -> Floats:
    """Shape (3, len(x)): -ln P(Y > x), kept finite, as a value and its lower and upper bounds, which are all equal."""
    return polylines.as_own_bounds(-np.log(np.maximum(law.sf(x), 1e-310)))


def _table_scale(law: Law) -> float:
    """The amount below which a law's table is linear in x, and above which it is linear in ln x.

    It is about a millionth of the median of the claims above 0.
    """
    chance_above_zero = float(law.sf(0.0))
    if not chance_above_zero:
        return 1.0
    return max(1e-6 * quantile_upper_bound(law, chance_above_zero / 2), 1e-250)


def _tabulate_ranks(law: Law, rank_at: BoundedFunction, scale: float, tolerance: float) -> BoundedTable:
    """Tabulate the rank of an amount x against asinh(x / scale), which is like ln x but is finite at 0.

    The table starts from the law's breaks and a grid of about unit steps, and is refined to the tolerance.
    """
    least, greatest = law.support()
    top = min(quantile_upper_bound(law, _SMALLEST_TAIL), greatest, 1e300 * scale, _GREATEST_AMOUNT)
    top = max(top, least)
    breaks = np.unique(law.breaks())
    breaks = breaks[(breaks >= least) & (breaks <= top)]
    first_x, last_x = np.arcsinh(np.array([least, top]) / scale)
    grid = scale * np.sinh(np.linspace(first_x, last_x, math.ceil(last_x - first_x) + 2)[1:-1])
    amounts = np.unique(np.concatenate([[least, top], breaks, grid[(grid > least) & (grid < top)]]))

    # The rank may jump at a break, so a break gets two points: the rank just below it, and the rank at it.
    below_and_at = np.column_stack([np.nextafter(amounts, -1), amounts]).ravel()
    is_kept = np.column_stack([np.isin(amounts, breaks), np.ones(len(amounts), dtype=bool)]).ravel()
    ranks = rank_at(below_and_at)[:, is_kept]
    table_x = np.arcsinh(amounts / scale).repeat(2)[is_kept]
    table = polylines.tabulate(lambda x: rank_at(scale * np.sinh(x)), table_x, ranks, tolerance)

    def with_infinite_ends(column: Floats) -> Floats:
        return np.concatenate([[-_INFINITE_RANK], column, [_INFINITE_RANK]])

    return BoundedTable(
        x=np.concatenate([[first_x], table.x, [last_x]]),
        y=with_infinite_ends(table.y),
        lower_y=with_infinite_ends(table.lower_y),
        upper_y=with_infinite_ends(table.upper_y),
    )


@dataclass(frozen=True)
class QuantileTables:
    """The quantile functions of several laws, as tables between amounts and ranks.

    An amount's rank is its normal score or its cumulative hazard, according to how the tables were made.
    """

    scales: Floats
    """Shape (laws,)."""
    tables: Sequence[BoundedTable]
    """For each law, x is asinh(amount / scale) and y is the rank."""

    @classmethod
    def _tabulate(cls, laws: Sequence[Law], ranks: Sequence[BoundedFunction], tolerance: float) -> "QuantileTables":
        """Tabulate each law by its own function from amounts to ranks, with this absolute tolerance for a rank."""
        scales = [_table_scale(law) for law in laws]
        tables = [
            _tabulate_ranks(law, rank_at, scale, tolerance)
            for law, rank_at, scale in zip(laws, ranks, scales, strict=True)
        ]
        return cls(np.array(scales), tables)

    @classmethod
    def by_score(cls, laws: Sequence[Law], tolerance: float) -> "QuantileTables":
        """Tables whose rank is the normal score Φ⁻¹(P(Y ≤ x)). They turn standard normal draws into claims."""
        return cls._tabulate(laws, [law.scores for law in laws], tolerance)

    @classmethod
    def by_cumulative_hazard(cls, laws: Sequence[Law], tolerance: float) -> "QuantileTables":
        """Tables whose rank is the cumulative hazard -ln P(Y > x). They turn standard exponential draws into claims."""
        return cls._tabulate(laws, [partial(_cumulative_hazards, law) for law in laws], tolerance)

    @cached_property
    def lines(self) -> Polylines:
        """The tables in the packed form that kernels interpolate, with one polyline for each law."""
        return polylines.pack(self.tables)

    @cached_property
    def extremes(self) -> tuple["QuantileTables", "QuantileTables"]:
        """Two copies of the tables, with every quantile as small, and as large, as the tables' errors allow."""
        # Raising the rank of every amount lowers the amount at every rank.
        smallest = [table._replace(y=table.upper_y) for table in self.tables]
        largest = [table._replace(y=table.lower_y) for table in self.tables]
        return replace(self, tables=smallest), replace(self, tables=largest)

    def amounts(self, laws: Ints | int, ranks: Floats) -> Floats:
        """The quantiles at some normal scores or cumulative hazards. `laws` has the index of each one's law."""
        table_x = polylines.interpolate(self.lines, Y_AXIS, ranks, laws)
        return np.asarray(self.scales[laws] * np.sinh(table_x))

    def ranks(self, laws: Ints | int, amounts: Floats) -> Floats:
        """The normal scores or cumulative hazards of some amounts. `laws` has the index of each one's law.

        A claim exceeds an amount just when the draw that it is made from exceeds the amount's rank.
        """
        with np.errstate(over="ignore"):
            scaled = np.asarray(amounts / self.scales[laws])
        return polylines.interpolate(self.lines, X_AXIS, np.arcsinh(scaled, out=scaled), laws)


class _SmoothRanges(NamedTuple):
    """The ranges of a comonotonic sum within which no term passes a break. Each field has shape (ranges,)."""

    starts: Floats
    ends: Floats


class ComonotonicSum(Law):
    """The sum of losses that are all at the same quantile level. Its quantile function is the sum of theirs."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._laws = laws

    @cached_property
    def _quantiles(self) -> QuantileTables:
        """The terms' quantile functions, by normal score."""
        return QuantileTables.by_score(self._laws, _COMONOTONIC_TOLERANCE)

    def _sum_at_scores(self, quantiles: QuantileTables, scores: Floats) -> Floats:
        """The sum of the terms' quantiles at each normal score."""
        scores_by_law = np.broadcast_to(scores[..., None], (*scores.shape, len(self._laws)))
        return np.asarray(quantiles.amounts(np.arange(len(self._laws)), scores_by_law).sum(axis=-1))

    def _tails(self, quantiles: QuantileTables, x: Floats) -> Floats:
        """P(sum > x), by bisection for the normal score at which the sum of the given quantiles passes x."""
        scores = np.zeros(np.shape(x))
        step = DEEPEST_SCORE + 1
        for _ in range(_BISECTION_STEPS):
            step /= 2
            scores = scores + np.where(self._sum_at_scores(quantiles, scores) <= x, step, -step)
        return np.asarray(special.ndtr(-scores))

    def _sf(self, x: Floats) -> Floats:
        return self._tails(self._quantiles, x)

    def error_bound(self, x: Floats) -> Floats:
        """The change in P(sum > x) between the smallest and the largest quantiles that the tables' errors allow."""
        smallest, largest = self._quantiles.extremes
        return self._tails(largest, x) - self._tails(smallest, x)

    def tail_index(self) -> float:
        """The tail index of the term with the heaviest tail."""
        return min(law.tail_index() for law in self._laws)

    @cached_property
    def _smooth_ranges(self) -> _SmoothRanges:
        """The sum at each normal score at which some term has a break, and just before the next such score."""
        outermost = DEEPEST_SCORE * 1.01
        scores = [np.array([-outermost, outermost])]
        for index, law in enumerate(self._laws):
            breaks = law.breaks()[np.isfinite(law.breaks())]
            # An atom spans a range of scores, which starts at the score of an amount just below it.
            scores.append(self._quantiles.ranks(index, np.append(breaks * (1 - 1e-12), breaks)))
        cuts = np.unique(np.clip(np.concatenate(scores), -outermost, outermost))
        starts, ends = self._sum_at_scores(self._quantiles, np.array([cuts[:-1], np.nextafter(cuts[1:], -np.inf)]))
        return _SmoothRanges(starts, ends)

    def support(self) -> tuple[float, float]:
        """The least and the greatest sum, as the quantile tables give them."""
        starts, ends = self._smooth_ranges
        is_bounded = all(math.isfinite(law.support()[1]) for law in self._laws)
        return float(starts[0]), float(ends[-1]) if is_bounded else math.inf

    def atoms(self) -> Floats:
        """The sums that stay the same over a range of quantile levels, because every term is on an atom there."""
        starts, ends = self._smooth_ranges
        return np.unique(starts[starts == ends])

    def breaks(self) -> Floats:
        """The sums at which some term reaches or leaves a break of its own."""
        return np.unique(np.concatenate(self._smooth_ranges))
