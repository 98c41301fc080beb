"""A table of the whole distribution of a total T, which keeps its relative precision in both tails.

The table holds the normal score Φ⁻¹(P(T ≤ x)), which changes slowly in ln x even where the probability does not. This
module chooses the table's range and the edges of its panels. `table_scores.py` gets the scores from the lattice, and
`table_panels.py` fits polynomials to them.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import DEEPEST_SCORE, Floats, upper_score
from bigjump.exact.point_masses import chance_of_no_claim
from bigjump.lattice.table_panels import ScorePanels, adaptive_panels, constant_panels, merged_panels
from bigjump.lattice.table_scores import FAR_SCORE, MAX_DISCRETE_STEPS, ScoreEstimates, TotalScores, rough_quantile
from bigjump.lattice.units import common_unit, whole_units
from bigjump.losses.random_sum import TIE, Total
from bigjump.losses.tabulated import ScoreTable

_RAREST = 1e-302
"""A table covers no tail probability below this, which is near the smallest float."""
_GREATEST_END = 1e250
_NEGLIGIBLE_SHARE_OF_MEDIAN = 1e-6
"""Positive totals below this share of the median are too small to tell apart."""
_ERROR_AT_ZERO = 1e-13
"""The allowance for rounding in the score of P(T = 0)."""

# Each edge adds a panel, and so a set of amounts to solve for. These limits trade the table's precision for its time.
_MAX_JUMPS, _MAX_DENSE_JUMPS = 200, 50
"""The most sums of atoms to use as edges where the claims are not discrete: as a rule, and if the sums are dense."""
_MAX_SEARCHED_SUMS, _MAX_SEARCH_WORK = 1000, 10_000
"""For atoms with no common unit: the most sums to find, and the most additions to spend on finding them."""
_LARGEST_ATOMS = 30
"""So many of the claims' largest atoms are edges, even if the list of sums stops short of them."""
_FEW_KINKS, _MANY_KINKS = 6, 30
_JUMPS_THAT_SHIFT_KINKS = 12
_CLAIMS_THAT_KINK = 4
"""Each further claim makes a kink smoother by a derivative. That of more claims than this seldom needs an edge."""
_PANELS_A_DECADE, _EXTRA_EDGES = 1.5, 3
_SAME_EDGE = 1e-6
"""An edge of the regular grid is dropped if it is relatively this near to a jump or a kink."""
_BIG_JUMP_TOLERANCE, _BIG_JUMP_SLACK = 1e-6, 3
"""P(T > x) counts as the largest claim's tail within this many times the table's tolerance, taken as at most 1e-6."""
_BODY_END = 1e-3
"""The body of the distribution ends where this share of the positive totals is left."""
_SAME_SUM = 10 * TIE
"""Two sums of atoms that are relatively this near are the same sum, added up in another order."""
_UNKNOWN_SCORE_OFFSET = 0.3
"""A normal score that is known only by its bounds is put at most this far above the lower one."""


class _AtomSums(NamedTuple):
    """Sums of the claims' atoms, which are where the total's distribution can jump."""

    amounts: Floats
    """In rising order."""
    is_complete: bool
    """Whether they are all the sums in the range, and not only the smallest."""


def tabulate(total: Total, top: float, tolerance: float, rarest: float = 0.0) -> ScoreTable:
    """Tabulate a total's distribution up to the amount `top`, aiming at a relative error of `tolerance` in each tail.

    The table holds the normal score Φ⁻¹(P(T ≤ x)), as a polynomial in ln x on each of some ranges of x, its panels. It
    has a constant panel from 0, then a constant panel for each value of a discrete total as far as those can be listed,
    and then adaptive Chebyshev panels. No clock limits the work, so every process makes the same table.

    Where either tail is below the probability `rarest`, one rough panel stands for all of it, with the error it has.
    """
    total_scores = TotalScores(total, tolerance)
    end = _table_end(total, total_scores, top)
    start = min(_table_start(total, min(total_scores.median, end)), end)
    first, last = _range_in_detail(total, total_scores.median, start, end, rarest)
    sums = _atom_sums(total.atoms, first, last, _most_jumps(total_scores))
    jumps = np.clip(sums.amounts, first, last)

    groups = [_panel_from_zero(total)]
    polynomials_start = first
    if total_scores.is_discrete and len(jumps):
        steps = np.unique(np.concatenate([[first], jumps, [last] if sums.is_complete else []]))
        midpoints = (steps[:-1] + steps[1:]) / 2
        groups.append(constant_panels(steps[:-1], total_scores.at(midpoints)))
        polynomials_start = steps[-1]

    atoms_in_range = total.atoms[(total.atoms >= first) & (total.atoms <= last)]
    jumps = np.union1d(jumps, atoms_in_range[-_LARGEST_ATOMS:])
    edges = _first_edges(polynomials_start, last, jumps, _kinks(total, jumps))
    possible_jumps = np.append(jumps, total.greatest)
    groups += adaptive_panels(total_scores, edges, possible_jumps)
    for rough_edges in ((start, first), (last, end)):
        groups += adaptive_panels(total_scores.rough(), np.unique(rough_edges), possible_jumps)
    if end == top < total.greatest:  # the payment has an atom at its limit, whose probability is P(T > top)
        at_top = np.array([end])
        groups.append(constant_panels(at_top, total_scores.at(at_top)))
    return _score_table(merged_panels(groups), end, jumps, skips_small_totals=start > total.least)


def _range_in_detail(total: Total, median: float, start: float, end: float, rarest: float) -> tuple[float, float]:
    """The part of a table's range, from `start` to `end`, outside which each tail is surely below `rarest`."""
    if rarest < _RAREST:
        return start, end
    first = rough_quantile(total, tail=1 - rarest, level=rarest).low
    last = rough_quantile(total, tail=rarest, level=1 - rarest).high
    first = min(max(min(first, median), start), end)
    return first, min(max(last, median, first), end)


def _table_start(total: Total, median: float) -> float:
    """The amount below which positive totals are impossible, negligible beside the median, or too rare for a float."""
    start = max(total.least, _NEGLIGIBLE_SHARE_OF_MEDIAN * median)
    if chance_of_no_claim(total) < _RAREST:
        rarest_total = rough_quantile(total, tail=1.0, level=_RAREST).low
        start = max(start, min(rarest_total, median))
    return start


def _table_end(total: Total, total_scores: TotalScores, top: float) -> float:
    """The amount at which a table of the total's distribution can end, found in factors of ten from the median.

    That is at `top`, or where P(T > x) underflows, or where it has come to equal P(the largest claim exceeds x). Heavy
    tails do that by the principle of the single big jump, and the largest claim's distribution then continues the
    table.
    """
    top = min(top, total.greatest, _GREATEST_END)
    allowed_difference = _BIG_JUMP_SLACK * min(total_scores.tolerance, _BIG_JUMP_TOLERANCE)
    end = 10 * total_scores.median
    while end < top:
        [score] = total_scores.at(np.array([end])).scores
        tail = float(special.ndtr(-score))  # P(T > end), from its normal score Φ⁻¹(P(T ≤ end))
        if tail < _RAREST:
            # The lattice finds no such quantile if even a second claim is too rare for a float.
            underflow_from = max(rough_quantile(total, tail=_RAREST, level=1.0).high, total_scores.median)
            return min(end, underflow_from, top)
        is_past_body = tail < _BODY_END * total.any_claim
        if is_past_body and abs(total.p_max(end) / tail - 1) < allowed_difference:
            return end
        end *= 10
    return top


def _most_jumps(total_scores: TotalScores) -> int:
    """How many jumps of the total's distribution its table may list.

    A discrete total gets far more, since each jump then costs one probability and not a whole polynomial's worth.
    """
    if total_scores.is_discrete:
        return MAX_DISCRETE_STEPS
    return _MAX_DENSE_JUMPS if total_scores.has_dense_jumps else _MAX_JUMPS


def _atom_sums(atoms: Floats, start: float, end: float, most: int) -> _AtomSums:
    """Up to about `most` sums of the claims' atoms, with repeats, from `start` to `end`: where the total can jump.

    If the atoms have a common unit that is coarse enough, every multiple of it stands in for the sums. A sum within the
    relative `TIE` of an end counts as inside.
    """
    end_with_ties = end * (1 + TIE)
    atoms = atoms[atoms <= end_with_ties]
    if unit := common_unit(atoms, (end - start) / most):
        first = math.ceil(start / unit * (1 - TIE))
        last = math.floor(end / unit * (1 + TIE))
        return _AtomSums(whole_units(np.arange(first, last + 1, dtype=np.float64), unit), is_complete=True)
    sums = _smallest_sums(atoms, end_with_ties, most)
    return _AtomSums(sums.amounts[sums.amounts >= start * (1 - TIE)], sums.is_complete)


def _smallest_sums(atoms: Floats, end: float, most: int) -> _AtomSums:
    """The smallest distinct sums of some rising atoms, with repeats, up to `end`.

    It is a best-first search: take the least candidate off a heap, and put back that sum plus each atom.
    """
    most = min(most, _MAX_SEARCHED_SUMS, _MAX_SEARCH_WORK // max(len(atoms), 1))
    sums: list[float] = []
    latest = 0.0
    candidates = atoms.tolist()  # a sorted list is a heap
    while candidates and len(sums) < most:
        candidate = heapq.heappop(candidates)
        if candidate > latest * (1 + _SAME_SUM):
            latest = candidate
            sums.append(latest)
            extended = latest + atoms
            for larger in extended[extended <= end].tolist():
                heapq.heappush(candidates, larger)
    return _AtomSums(np.array(sums), is_complete=not candidates)


def _panel_from_zero(total: Total) -> ScorePanels:
    """The first piece of a table of normal scores Φ⁻¹(P(T ≤ x)): the constant Φ⁻¹(P(T = 0)), from x = 0 on.

    It is taken from the smaller of P(T = 0) and P(T > 0), to keep its digits. `upper_score(p)` is Φ⁻¹(1 - p).
    """
    no_claim = chance_of_no_claim(total)
    score = upper_score(np.array([total.any_claim])) if no_claim > 0.5 else -upper_score(np.array([no_claim]))
    return constant_panels(np.zeros(1), ScoreEstimates(score, np.full(1, _ERROR_AT_ZERO)))


def _kinks(total: Total, jumps: Floats) -> Floats:
    """Amounts at which the total's distribution is likely to have a kink, and so where a polynomial piece should end.

    It has one wherever a claim's distribution does, a fainter one where a few claims are all at that amount, and each
    of those again above each of the total's `jumps`. If the claims have few kinks, they are listed with their first
    multiples and repeats. If they have more, they are listed alone. If they have many, adaptive splitting must find
    them.
    """
    claim_kinks = np.unique(np.concatenate([part.claim.breaks() for part in total.parts]))
    if len(claim_kinks) >= _FEW_KINKS:
        return claim_kinks if len(claim_kinks) < _MANY_KINKS else np.empty(0)
    between_jumps = np.setdiff1d(claim_kinks, total.atoms)
    multiples = np.outer(np.arange(2, _CLAIMS_THAT_KINK + 1), between_jumps)
    shifts = np.append(0, jumps[:_JUMPS_THAT_SHIFT_KINKS])
    return np.asarray(np.add.outer(shifts, np.append(claim_kinks, multiples)).ravel())


def _first_edges(start: float, end: float, jumps: Floats, kinks: Floats) -> Floats:
    """The edges of a table's polynomial pieces before any is split: the jumps, the kinks, and a grid even in ln x."""
    required = np.unique(np.concatenate([[start, end], jumps]))
    for kink in np.unique(kinks[np.isfinite(kinks)]):
        if np.abs(required - kink).min() > _SAME_SUM * kink:  # 3 · 0.4 is the edge at 1.2, though not the same float
            required = np.append(required, kink)
    required.sort()
    grid = np.geomspace(start, end, math.ceil(math.log10(end / start) * _PANELS_A_DECADE) + _EXTRA_EDGES)
    largest_required = required[required > 0][-_MAX_JUMPS:]
    # The relative distance from each point of the grid to the nearest of those.
    distances = np.abs(grid[:, None] / largest_required - 1).min(axis=1)
    edges = np.union1d(required, grid[distances > _SAME_EDGE])
    return edges[(edges >= start) & (edges <= end)]


def _score_table(panels: ScorePanels, end: float, jumps: Floats, skips_small_totals: bool) -> ScoreTable:
    """Make a table of the normal score Φ⁻¹(P(T ≤ x)) from its polynomial pieces (panels), which it overwrites.

    The panels are sorted. Their lower and upper bounds are tightened, since a score never falls as x rises.
    `skips_small_totals` says that some positive totals lie within the first panel, which holds only P(T = 0).
    """
    starts, errors, lows, highs, powers = panels
    if skips_small_totals and len(starts) > 1:
        # The first panel's score may then be anything up to the greatest that the second can start with.
        errors[0] = 2 * DEEPEST_SCORE  # the whole range of scores
        highs[0] = lows[1] + 2 * errors[1]
    lows = np.maximum.accumulate(lows)
    highs = np.minimum.accumulate(highs[::-1])[::-1]
    # Where no lattice found the tail, its estimate is 0. Readers of the table take errors as shares of the tail, so it
    # is set a little under its upper bound instead, which is a score a little above the least.
    is_unknown = (errors > DEEPEST_SCORE) & (np.abs(lows) < FAR_SCORE) & (starts > 0)
    powers[is_unknown] = 0.0  # shape (panels, coefficients), with the constant first
    powers[is_unknown, 0] = np.minimum(lows + _UNKNOWN_SCORE_OFFSET, (lows + highs) / 2)[is_unknown]
    bounds = np.sort([lows, highs], axis=0)
    return ScoreTable(edges=np.append(starts, end), powers=powers, errors=errors, bounds=bounds, atoms=jumps)
