"""Fitting a total's normal scores by polynomials in ln x, on panels that are split until the polynomials fit.

The method is adaptive piecewise Chebyshev interpolation (Trefethen, 2013, *Approximation Theory and Approximation
Practice*): the size of a panel's last Chebyshev coefficients estimates its interpolation error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import DEEPEST_SCORE, Flags, Floats
from bigjump.distributions.panels import NODES, TERMS, TO_CHEBYSHEV, TO_POWERS, matrix_product
from bigjump.lattice.table_scores import FAR_SCORE, ScoreEstimates, TotalScores
from bigjump.losses.random_sum import TIE

_SPLIT_INTO = 4
"""A panel that fits badly is split into this many, of equal width in ln x."""
_MAX_NEW_PANELS = 160
"""The most panels that one round of splitting may add, which bounds a table's time."""
_NARROWEST = 1e-8
"""A panel of this relative width is not split."""
_FAR_SLACK = 1000
"""How many times larger an error is allowed in the far tails."""
_ROUGH_SHARE_OF_RISE = 0.02
"""A polynomial whose error is above this share of its panel's rise in score is replaced by straight lines."""
_LAST_COEFFICIENTS = 3
"""The sizes of this many last Chebyshev coefficients add up to the estimate of the interpolation error."""
_NOISE_MULTIPLE = 3
"""Errors at the nodes can explain an interpolation error of this many times their median."""
_OUTLIER_MULTIPLE = 100
"""A node whose error is this many times what is usual and allowed marks a feature that a split may isolate."""
_JUST_BELOW = 1 - 4 * TIE
"""This times the amount of a jump is too far below it to count as equal to it."""


class ScorePanels(NamedTuple):
    """Some panels of a table of normal scores. Each ends where the next one of the whole table starts."""

    starts: Floats
    """Shape (panels,), as are the errors and the two bounds."""
    errors: Floats
    """How far the polynomial may be from the true score."""
    lows: Floats
    highs: Floats
    """The least and the greatest that the true score may be anywhere on the panel."""
    powers: Floats
    """Shape (panels, TERMS): the polynomial's coefficients, in a coordinate that runs from -1 to 1 with ln x."""

    def select(self, chosen: np.ndarray) -> "ScorePanels":
        """A copy with the panels that a mask or an array of indices picks."""
        return ScorePanels(*(field[chosen] for field in self))


def merged_panels(groups: Sequence[ScorePanels]) -> ScorePanels:
    """The pieces (panels) of a piecewise polynomial from several groups, merged in the order of their starts."""
    panels = ScorePanels(*(np.concatenate(field) for field in zip(*groups, strict=True)))
    return panels.select(np.argsort(panels.starts, kind="stable"))


def constant_panels(starts: Floats, estimates: ScoreEstimates) -> ScorePanels:
    """Pieces of a table of normal scores Φ⁻¹(P(T ≤ x)), one from each start, on which the score is constant."""
    scores, errors = estimates
    powers = np.zeros((len(starts), TERMS))
    powers[:, 0] = scores  # each polynomial's constant coefficient
    return ScorePanels(starts, errors, scores - errors, scores + errors, powers)


def adaptive_panels(total_scores: TotalScores, edges: Floats, jumps: Floats) -> list[ScorePanels]:
    """Fit the normal score Φ⁻¹(P(T ≤ x)) by adaptive piecewise Chebyshev interpolation in ln x.

    The pieces (panels) start between the rising `edges`. Each is split until it fits or may be split no more, and one
    that is then still too rough is replaced by straight lines between its nodes. `jumps` are the amounts at which the
    distribution may jump. Returns groups of panels, in no order.
    """
    finished: list[ScorePanels] = []
    starts, ends = edges[:-1], edges[1:]
    splits = 0
    while len(starts):
        nodes = _chebyshev_nodes(starts, ends, jumps)
        at_nodes = total_scores.at(nodes)
        fit = _chebyshev_fit(starts, at_nodes, total_scores.tolerance)
        is_split = (
            _panels_to_split(fit, ends) if splits < total_scores.max_splits else np.zeros(len(starts), dtype=bool)
        )
        is_linear = fit.is_rough & ~is_split
        finished.append(fit.panels.select(~(is_linear | is_split)))
        lines = _linear_panels(nodes[is_linear], at_nodes.scores[is_linear], at_nodes.errors[is_linear])
        # In a sliver, a node may round to the sliver's end. A line from there would hide the panel that starts there.
        finished.append(lines.select(lines.starts < ends[is_linear].repeat(TERMS - 1)))
        starts, ends = _split(starts[is_split], ends[is_split])
        splits += 1
    return finished


def _chebyshev_nodes(starts: Floats, ends: Floats, jumps: Floats) -> Floats:
    """Shape (panels, TERMS): the Chebyshev points in ln x of each panel from a start to an end, including both.

    Where a panel ends at a jump, its last point is moved just below, to see the distribution's limit from the left.
    """
    nodes = starts[:, None] * (ends / starts)[:, None] ** ((1 + NODES) / 2)
    just_below_ends = np.maximum(ends * _JUST_BELOW, starts)
    nodes[:, 0] = starts
    nodes[:, -1] = np.where(np.isin(ends, jumps), just_below_ends, ends)
    return np.asarray(nodes)


class _ChebyshevFit(NamedTuple):
    """Polynomials through the scores on some panels, and three flags of shape (panels,) that say how well they fit."""

    panels: ScorePanels
    misses_tolerance: Flags
    """The polynomial is less precise than was asked for, and the lattices' usual error does not explain that."""
    needs_detail: Flags
    """The score rises by more than the error allowed, and its probability does not underflow."""
    is_rough: Flags
    """The error is so large a share of the panel's rise that the polynomial is of no use."""


def _chebyshev_fit(starts: Floats, at_nodes: ScoreEstimates, tolerance: float) -> _ChebyshevFit:
    """Interpolate normal scores Φ⁻¹(P(T ≤ x)) at Chebyshev points, and judge the polynomial on each range (panel).

    The scores and their errors have shape (panels, TERMS), with each row in rising order of x. A panel's error is twice
    the sum of the interpolation error, estimated by its last Chebyshev coefficients, and the worst error at its nodes.
    `tolerance` is the relative error wanted in the tail probability. Three flags come with the panels:

    - `misses_tolerance`: the interpolation error is more than the tolerance and the nodes' usual error explain, or one
      node's error is far above both, which marks a feature that a split may isolate.
    - `needs_detail`: the score may rise by more than the error allowed, and its probability does not underflow.
    - `is_rough`: the error is so large beside the score's rise that straight lines should replace the polynomial.
    """
    scores, errors = at_nodes
    # The first score is taken out and put back, so that a panel with a small rise keeps that rise's digits.
    series = matrix_product(scores - scores[:, :1], TO_CHEBYSHEV)
    powers = matrix_product(series, TO_POWERS)
    powers[:, 0] += scores[:, 0]
    interpolation_errors = np.abs(series[:, -_LAST_COEFFICIENTS:]).sum(axis=1)
    usual_errors = np.median(errors, axis=1)
    worst_errors = errors.max(axis=1)
    whole_errors = interpolation_errors + worst_errors
    lows = scores[:, 0] - errors[:, 0]
    highs = scores[:, -1] + errors[:, -1]

    # An error of e in a score z is a relative error of about (1 + |z|) e in its tail probability. The far tails
    # are allowed more, since their scores come from coarser lattices.
    depths = np.abs(scores).min(axis=1)
    allowed = np.where(depths > FAR_SCORE, _FAR_SLACK, 1) * tolerance / (1 + depths)
    is_unresolved = interpolation_errors > allowed + _NOISE_MULTIPLE * usual_errors
    has_outlying_error = worst_errors > _OUTLIER_MULTIPLE * (allowed + usual_errors)
    return _ChebyshevFit(
        # Interpolation magnifies the errors at the nodes, so the panel's bound is doubled.
        panels=ScorePanels(starts, 2 * whole_errors, lows, highs, powers),
        misses_tolerance=is_unresolved | has_outlying_error,
        needs_detail=(highs - lows > allowed) & (depths < DEEPEST_SCORE - 1),
        is_rough=whole_errors > _ROUGH_SHARE_OF_RISE * (highs - lows) + allowed,
    )


def _panels_to_split(fit: _ChebyshevFit, ends: Floats) -> Flags:
    """Flags the polynomial pieces (panels) that miss the tolerance, are not flat, and are wide enough to split.

    If there are too many, those at the lowest amounts go first.
    """
    is_wide_enough = ends > fit.panels.starts * (1 + _NARROWEST)
    would_gain = fit.misses_tolerance & fit.needs_detail & is_wide_enough
    return would_gain & (np.cumsum(would_gain) <= _MAX_NEW_PANELS // _SPLIT_INTO)


def _split(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The starts and the ends of the smaller ranges that come of dividing each range evenly in ln x."""
    cuts = starts[:, None] * (ends / starts)[:, None] ** np.linspace(0, 1, _SPLIT_INTO + 1)
    cuts[:, -1] = ends  # shape (ranges, _SPLIT_INTO + 1), with the last cut free of rounding
    return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()


def _linear_panels(nodes: Floats, scores: Floats, errors: Floats) -> ScorePanels:
    """Straight pieces from each node to the next, for normal scores Φ⁻¹(P(T ≤ x)) too rough for a polynomial.

    The arguments have shape (rough ranges, nodes), with x rising along a row. All that is sure between two nodes is
    that the score does not fall. So the bounds are made monotone, and a piece's error is its whole possible rise.
    """
    lows = np.maximum.accumulate(scores - errors, axis=1)
    highs = np.minimum.accumulate((scores + errors)[:, ::-1], axis=1)[:, ::-1]
    rising = np.maximum.accumulate(np.clip(scores, lows, highs), axis=1)
    starts = nodes[:, :-1].ravel()
    panel_lows = lows[:, :-1].ravel()
    panel_highs = highs[:, 1:].ravel()
    powers = np.zeros((len(starts), TERMS))
    # On a piece mapped to [-1, 1], the constant coefficient is the midpoint and the linear one is half of the rise.
    powers[:, 0] = ((rising[:, 1:] + rising[:, :-1]) / 2).ravel()
    powers[:, 1] = (np.diff(rising) / 2).ravel()
    return ScorePanels(starts, panel_highs - panel_lows, panel_lows, panel_highs, powers)
