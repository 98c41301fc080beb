"""A survival function as a piecewise polynomial, and the stop-loss moments that are its integrals.

The stop-loss moment of order k at x is E[max(Y - x, 0)^k] / k!. That of order 1 is the stop-loss premium.
"""

import math
from functools import cached_property

import numpy as np

from bigjump.core.arrays import TINY, Floats
from bigjump.distributions.kernels.survival_fit import take_powers
from bigjump.distributions.law import Law
from bigjump.distributions.panels import TERMS, TO_MEANS, TO_POWERS, evaluate_polynomial, matrix_product
from bigjump.distributions.survival_fit import PROBES, fit_survival

_SMALLEST_FULL_TAIL = 1e-290
"""A tail probability above this is far enough from underflow to have all its digits."""
_LAW_ERROR_MARGIN = 1.25
"""Counts a tabulated law's own error once, and the quarter of it that the fit leaves out of its estimates."""

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(TERMS // 2 + 1)
"""A Gauss-Legendre rule that is exact for a panel's polynomial times a straight line."""
_AT_START = np.vander([-1.0], TERMS, increasing=True).T.astype(np.float64)
"""From a polynomial's coefficients to its value at the start of its panel."""


def quantile_upper_bound(law: Law, tail: float) -> float:
    """A cheap upper bound on a quantile: the least power of 16, up to 2^960, with P(Y > x) ≤ tail."""
    probes_below = int(np.count_nonzero(law.sf(PROBES) > tail))
    return float(PROBES[min(probes_below, len(PROBES) - 1)])


class PiecewiseSurvival:
    """P(Y > x) for x up to `top`, as a polynomial on each of some panels, to about 1e-14 of its value.

    On panel p it is `lows[p]` plus the polynomial `powers[rows[p]]`, in a coordinate that runs from -1 to 1. No panel
    has a break of the law inside it. The mean and the stop-loss moments need a fit with no top.
    """

    edges: Floats
    """Shape (panels + 1,), from 0."""
    widths: Floats
    """Shape (panels,)."""
    highs: Floats
    """Shape (panels,): sf at each panel's start."""
    lows: Floats
    """Shape (panels,): sf just before each panel's end."""
    errors: Floats
    """Shape (panels,): how far the fit may be from the true sf, relative to `highs`."""

    def __init__(self, law: Law, top: float = math.inf) -> None:
        """Fit the law's survival function by adaptive Chebyshev interpolation, and convert each series to powers."""
        self.law, self.top = law, top
        panels = fit_survival(law, top)
        self.edges = np.concatenate([panels.starts, panels.ends[-1:]])
        self.widths = panels.ends - panels.starts
        self.highs, self.lows = panels.highs, panels.lows

        self.rows = np.zeros(len(self.widths), dtype=np.int64)
        """Shape (panels,): each panel's row of `powers`. Flat panels share row 0, since there may be millions."""
        self.powers = np.zeros((len(panels.series) + 1, TERMS))
        """Shape (curved panels + 1, TERMS): the coefficients of 1, u, u² and so on. Row 0 is all zeros."""
        falls = self.highs - self.lows
        take_powers(panels.series, panels.is_curved, falls, panels.errors, TO_POWERS, self.rows, self.powers)

        law_errors = law.error_bound(panels.starts + self.widths / 2)
        self.errors = panels.errors + _LAW_ERROR_MARGIN * law_errors / (self.highs + TINY)

    @cached_property
    def _mean_powers(self) -> Floats:
        """Like `powers`, for each polynomial's mean from u to the end of its panel."""
        return matrix_product(self.powers, TO_MEANS)

    @cached_property
    def areas(self) -> Floats:
        """Shape (panels,): the integral of sf over each panel."""
        polynomial_means = matrix_product(self._mean_powers, _AT_START)[self.rows, 0]
        return np.asarray(self.widths * (self.lows + polynomial_means))

    @cached_property
    def _integrated_panels(self) -> int:
        """The number of panels that the integrals cover. Past them a power tail is extrapolated as a Pareto tail.

        Much of a moment may lie out there, so the Pareto tail starts from a value of sf that still has all its digits.
        """
        if math.isinf(self.law.tail_index()):
            return len(self.rows)
        return max(int(np.count_nonzero(self.lows > _SMALLEST_FULL_TAIL)), 1)

    @cached_property
    def _stop_loss_at_edges(self) -> Floats:
        """Shape (integrated panels + 1,): the integral of sf from each edge to infinity, if that is finite."""
        tail_index = self.law.tail_index()
        remainder = self.remainder(0.0, 1, tail_index) if tail_index > 1 else 0.0
        areas = np.append(self.areas[: self._integrated_panels], remainder)
        return np.cumsum(areas[::-1])[::-1]

    @property
    def mean(self) -> float:
        """E[Y], as the integral of sf, for a law whose mean is finite."""
        return float(self._stop_loss_at_edges[0])

    def stop_loss(self, x: Floats) -> Floats:
        """E[max(Y - x, 0)] for x ≥ 0, as the integral of sf from x on. Nothing is subtracted, so no digit is lost."""
        last_edge = self.edges[self._integrated_panels]
        panels = np.minimum(np.searchsorted(self.edges, x, side="right"), self._integrated_panels) - 1
        to_panel_end = self.edges[panels + 1] - np.minimum(x, last_edge)
        u = 1 - 2 * (to_panel_end / self.widths[panels])
        mean_sf = self.lows[panels] + evaluate_polynomial(self._mean_powers[self.rows[panels]], u)
        premiums = self._stop_loss_at_edges[panels + 1] + to_panel_end * mean_sf

        tail_index = self.law.tail_index()
        if math.isfinite(tail_index):
            # Past the last edge the premium is a Pareto tail's, which falls like x^(1 - tail_index).
            log_ratios = np.log(np.maximum(x, last_edge)) - math.log(last_edge)
            premiums = premiums * np.exp((1 - tail_index) * log_ratios)
        return np.asarray(premiums)

    def second_stop_loss(self, x: float) -> float:
        """E[max(Y - x, 0)²] / 2, as the integral of (y - x) sf(y) over y > x, for a law with a variance.

        On each panel the constant part of sf is integrated in closed form, and the polynomial by Gauss-Legendre.
        """
        panels = slice(int(self.edges[1:].searchsorted(x, side="right")), self._integrated_panels)
        rows, widths = self.rows[panels], self.widths[panels]
        end_excesses = self.edges[1:][panels] - x
        lengths = np.minimum(widths, end_excesses)  # of the part of each panel that is above x

        is_curved = rows > 0
        node_to_end = lengths[is_curved, None] * (1 + _GAUSS_NODES) / 2
        node_excesses = end_excesses[is_curved, None] - node_to_end
        at_nodes = evaluate_polynomial(
            self.powers[rows[is_curved], None], 1 - 2 * node_to_end / widths[is_curved, None]
        )
        with np.errstate(over="ignore"):
            of_constants = self.lows[panels] * lengths * (end_excesses - lengths / 2)
            of_polynomials = at_nodes * _GAUSS_WEIGHTS * lengths[is_curved, None] / 2 * node_excesses
            return float(of_constants.sum() + of_polynomials.sum()) + self.remainder(x, 2, self.law.tail_index())

    def remainder(self, x: float, order: int, tail_index: float) -> float:
        """The part of the stop-loss moment at x, of order 1 or 2, that comes from sf past the integrated panels.

        There sf is taken as a Pareto tail with the given index. A law with a lighter tail has no remainder.
        """
        last_edge = float(self.edges[self._integrated_panels])
        last_tail = float(self.lows[self._integrated_panels - 1])
        if math.isinf(self.law.tail_index()) or not last_tail:
            return 0.0
        if tail_index <= order:
            return math.inf
        start = max(x, last_edge)
        premium = last_tail * last_edge * math.pow(last_edge / start, tail_index - 1) / (tail_index - 1)
        return premium if order == 1 else premium * (start / (tail_index - 2) + start - x)

    @cached_property
    def _local_tail_index(self) -> float:
        """The slope of -ln sf against ln x on the last integrated panel.

        A tail such as ln(x)/x has not settled to its index even where the floats end. The law's own index is returned
        if the slope differs from it only by rounding, or if the tail there is too small to add to the mean.
        """
        last, tail_index = self._integrated_panels - 1, self.law.tail_index()
        start, low = self.edges[last], self.lows[last]
        if math.isinf(tail_index) or not (start and low):
            return tail_index
        slope = math.log(self.highs[last] / low) / math.log1p(self.widths[last] / start)
        differs = abs(slope - tail_index) > 1e-11 * tail_index
        return slope if differs and low * start > 1e-280 else tail_index

    def remainder_error_bound(self, x: float, order: int) -> float:
        """The error in the stop-loss moment at x, of order 1 or 2, from extrapolating sf as a Pareto tail.

        It is the change in the extrapolated part if the tail keeps its last slope in place of the law's tail index.
        """
        local_index, tail_index = self._local_tail_index, self.law.tail_index()
        if local_index == tail_index:
            return 0.0
        return abs(self.remainder(x, order, local_index) - self.remainder(x, order, tail_index))

    def error_bound(self, x: float, order: int) -> float:
        """How far the stop-loss moment at x, of order 1 or 2, may be from the truth, by the fit and extrapolation."""
        end_excesses = np.maximum(self.edges[1:] - x, 0)
        end_excesses[self._integrated_panels :] = 0
        lengths = np.minimum(end_excesses, self.widths)
        with np.errstate(over="ignore"):
            by_panel = self.errors * self.highs * lengths * end_excesses ** (order - 1)
        return float(by_panel.sum()) + self.remainder_error_bound(x, order)
