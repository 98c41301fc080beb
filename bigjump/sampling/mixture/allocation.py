"""The Euler allocation of a sampled VaR or TVaR to a portfolio's lines (Tasche, 2008).

A line's contribution is the mean of its total L given T = VaR, or given that T is in the tail beyond the VaR. The pilot
has found roughly the line's share s of T at the VaR. So only a *residual* is estimated from the samples:

- In a cell between two thresholds of the grid, E[L - s T; T is in the cell].
- In the tail above a threshold x, E[L - s x; T > x].
"""

import math
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, normal_quantile
from bigjump.losses.target import Figures
from bigjump.sampling.methods.base import SampledEstimate, SampleMeans
from bigjump.sampling.methods.grid import GridEstimates
from bigjump.sampling.mixture.draws import DRAWS_PER_SAMPLE, MixtureDraws, WeightedTotals, sample_means, sums_from_each
from bigjump.sampling.mixture.problem import DriverProblem
from bigjump.sampling.mixture.records import MixtureProposal
from bigjump.sampling.tilting.quantile import JUST_BELOW

_IN_CELL, _IN_TAIL = 0, 1
"""The two kinds of residual, in the order in which they are tallied."""
_MIN_ERROR = 1e-6
"""No contribution claims an error below this share of the whole measure."""
_ATOM_GAPS = 4
"""Two thresholds bracket an atom if their relative gap is within this many times 1 - `JUST_BELOW`."""
_MIDDLE_WINDOW_DIVISOR = 3
"""Beside the widest range of totals about the VaR, one this many times narrower is tried."""


def _residual_scale(proposal: MixtureProposal, grid: Floats) -> float:
    """An amount of about the size of the total in the event, by which the lines' sampled amounts are scaled.

    It is the largest of the last threshold and the pilot run's estimates of E[payoff | event], where a payoff is an
    amount such as the total's excess over the VaR. It is never 0.
    """
    return max(float(grid[-1]), *proposal.payoff_means, 1e-200)


def _with_last_columns_merged(values: Floats, columns: int) -> Floats:
    """The first `columns` columns of a matrix, with all the later ones added to the last of those."""
    merged = values[:, :columns].copy()
    for later_column in values.T[columns:]:
        merged[:, -1] += later_column
    return merged


def line_residuals(
    problem: DriverProblem, proposal: MixtureProposal, draws: MixtureDraws, weighted: WeightedTotals, grid: Floats
) -> list[Floats]:
    """Each sample's estimates of how far each line is from its rough share of the total, for an Euler allocation.

    Let T be the total, L a line's total, and s the line's share at the VaR as the pilot run found it. The first array
    estimates the residual E[L - s T; T is between threshold x and the next]. For a TVaR, a second estimates
    E[L - s x; T > x]. Each is (samples, lines, thresholds), divided by an amount of about the size of T. The weights in
    `weighted`, each draw's sample of totals, are already divided by the pilot run's probability of the event.
    """
    shares = np.array(proposal.shares_at_var)[:, None]
    scale = _residual_scale(proposal, grid)
    # The columns above the last threshold are merged into one cell.
    probabilities = _with_last_columns_merged(weighted.weights, len(grid))
    total_moments = _with_last_columns_merged(weighted.weights * weighted.totals, len(grid))
    line_moments = draws.conditional_total.line_moments(probabilities, total_moments, DRAWS_PER_SAMPLE)

    in_cell = line_moments - shares * sample_means(total_moments)[:, None]
    in_cell[:, :, -1] = 0  # above the grid, T may have no mean
    if not problem.is_tvar:
        return [in_cell / scale]
    tails = sums_from_each(sample_means(probabilities), len(grid))
    in_tail = sums_from_each(line_moments, len(grid)) - shares * (tails * grid)[:, None]
    return [in_cell / scale, in_tail / scale]


class _LineEstimates(NamedTuple):
    """An estimate for each line, and the half-width of its interval. Both are (lines,)."""

    values: Floats
    half_widths: Floats


class SampledAllocation:
    """The lines' Euler contributions to a VaR or a TVaR, from samples of each line less its rough share of the sum."""

    def __init__(
        self, problem: DriverProblem, proposal: MixtureProposal, means: SampleMeans, tails: GridEstimates
    ) -> None:
        """Unpack the lines' sampled residuals and their half-widths, as arrays of (kinds, lines, thresholds).

        Let T be the total, L a line's total and s its rough share of T. At a threshold x, the kinds of residual are
        E[L - s T; T is between x and the next threshold] and, for a TVaR, E[L - s x; T > x]. `means` is flattened from
        (rows, thresholds), and the residuals follow a row for P(T > x) and one for each payoff, such as T - x. They
        were summed in units of the pilot run's probability × a typical total, which is undone here. `tails` is the
        estimated P(T > x) on the same grid.
        """
        self._problem = problem
        self._proposal = proposal
        self._tails = tails
        self._shares = np.array(proposal.shares_at_var)

        confidence = problem.budget.confidence
        residual_rows = slice((1 + len(proposal.payoff_means)) * len(tails.grid), None)
        normal_half_widths = np.sqrt(means.variances[residual_rows] / means.samples) * normal_quantile(confidence)
        # As for every sampled interval, allow for a kind of sample that is too rare to have been drawn yet.
        unseen = -math.log1p(-confidence) * means.largest_deviations[residual_rows] / means.samples
        unit = proposal.probability * _residual_scale(proposal, tails.grid)
        shape = (-1, len(self._shares), len(tails.grid))  # (kinds of residual, lines, thresholds)
        # `SampleMeans` adds 1 to every row, but the residuals were summed without taking 1 away.
        self._residuals = (means.means[residual_rows] - 1).reshape(shape) * unit
        self._half_widths = np.hypot(normal_half_widths, unseen).reshape(shape) * unit

    def _residuals_in_window(self, var: SampledEstimate, low: float, high: float) -> _LineEstimates:
        """For each line, E[L - s T | T is in the grid's cells that overlap (low, high)], a range about the VaR.

        T is the total, L the line's total and s its rough share of T, and L - s T is its residual. The half-width adds
        the residuals' sampling error, the difference between the range's two halves as a gauge of the bias from its
        width, and the sampling error of its probability. If the VaR or that probability is 0, the means are 0, give or
        take the VaR's upper limit.
        """
        assert var.interval
        tails, lines = self._tails, len(self._shares)
        cells = np.flatnonzero((tails.grid[1:] > low) & (tails.grid[:-1] < high))
        probabilities = -np.diff(tails.values)[cells]
        if not var.estimate or not probabilities.sum() > 0:
            return _LineEstimates(np.zeros(lines), np.full(lines, var.interval[1]))

        residuals = self._residuals[_IN_CELL]  # (lines, cells)
        means = residuals[:, cells].sum(axis=1) / probabilities.sum()
        is_lower_half = np.cumsum(probabilities) <= probabilities.sum() / 2
        means_by_half = [
            residuals[:, cells[half]].sum(axis=1) / probabilities[half].sum()
            for half in (is_lower_half, ~is_lower_half)
            if probabilities[half].sum() > 0
        ]
        from_residuals = self._half_widths[_IN_CELL][:, cells].sum(axis=1) / probabilities.sum()
        from_width = np.ptp(means_by_half, axis=0)
        from_probability = tails.half_widths[cells[0]] / tails.values[cells[0]] * np.abs(means)
        return _LineEstimates(means, from_residuals + from_width + from_probability)

    def _residuals_at_var(self, var: SampledEstimate) -> _LineEstimates:
        """For each line, E[L - s T | T = VaR], where T is the total, L the line's total and s its rough share of T.

        It is estimated as E[L - s T | low < T < high], for whichever window (low, high) about the VaR gives the least
        error in the worst line. One window is the VaR's own confidence interval. Wider ones have less noise and more
        bias, and are tried too unless the grid of thresholds brackets an atom, which they would blur with the totals
        beside it.
        """
        assert var.interval and var.estimate is not None
        grid = self._tails.grid
        windows = [var.interval]
        has_no_atom = np.all(np.diff(grid) > _ATOM_GAPS * (1 - JUST_BELOW) * grid[1:])
        if has_no_atom and len(grid) > 4:  # at least two cells besides the two outer ones
            widest = min(var.estimate - grid[1], grid[-2] - var.estimate)  # the two outer cells are far too wide
            for half_width in (widest / _MIDDLE_WINDOW_DIVISOR, widest):
                if half_width > np.ptp(var.interval):
                    windows.append((var.estimate - half_width, var.estimate + half_width))
        candidates = (self._residuals_in_window(var, *window) for window in windows)
        return min(candidates, key=lambda candidate: float(candidate.half_widths.max()))

    def _var_contributions(self, measure: SampledEstimate, var: SampledEstimate) -> _LineEstimates:
        """Each line's Euler contribution to the VaR, E[L | T = VaR], for the line's total L and the portfolio's T.

        It is s × VaR + E[L - s T | T = VaR], for the line's rough share s of T. The half-width is that of the second
        part, plus |contribution| / measure × the error of the whole measure.
        """
        assert measure.estimate is not None and measure.interval and var.estimate is not None
        at_var = self._residuals_at_var(var)
        values = self._shares * var.estimate + at_var.values
        measure_error = max(abs(end - measure.estimate) for end in measure.interval)
        return _LineEstimates(values, at_var.half_widths + np.abs(values) / (measure.estimate or 1) * measure_error)

    def _tvar_contributions(self, var: SampledEstimate) -> _LineEstimates:
        """Each line's Euler contribution to the TVaR: its mean total over the worst 1 - level of years.

        Let T be the portfolio's total, L the line's, s its rough share of T, and x the threshold nearest the VaR. The
        contribution is s x + E[L - s x; T > x] / (1 - level) + w E[L - s T | T = VaR]. The weight
        w = 1 - P(T > x) / (1 - level) gives the rest of the probability to years at the VaR. It is large only at an
        atom, and may be negative. The half-width adds the sampling errors of the two expectations and of w, the effect
        of the VaR's error, and the error from interpolating each line in a table of its quantiles.
        """
        assert var.estimate is not None and var.interval
        tails, tail = self._tails, self._problem.tail
        nearest = int(np.argmin(np.abs(tails.grid - var.estimate)))
        at_var = self._residuals_at_var(var)
        in_tail = self._residuals[_IN_TAIL, :, nearest]
        weight_at_var = 1 - tails.values[nearest] / tail
        values = self._shares * tails.grid[nearest] + in_tail / tail + at_var.values * weight_at_var

        error_in_tail = self._half_widths[_IN_TAIL, :, nearest] / tail
        error_at_var = at_var.half_widths * abs(weight_at_var)
        error_of_weight = np.abs(at_var.values) * tails.half_widths[nearest] / tail
        half_widths = error_in_tail + error_at_var + error_of_weight
        # Between the threshold and the true VaR the lines' totals may differ, by no more than the VaR's own error.
        half_widths += (abs(weight_at_var) + tails.half_widths[nearest] / tail) * np.ptp(var.interval) / 2
        payoff_table_error = self._proposal.table_errors[1]  # entry 0 is the probability's, and 1 the excess's
        half_widths += payoff_table_error * np.abs(in_tail) / tail
        return _LineEstimates(values, half_widths)

    def contributions(self, measure: SampledEstimate, var: SampledEstimate) -> tuple[Figures, ...]:
        """Each line's Euler contribution to the measure, which is the VaR `var` or the TVaR beyond it.

        The contributions are made non-negative and scaled to add up to the measure. That change adds to their errors.
        """
        assert measure.estimate is not None
        raw = self._tvar_contributions(var) if self._problem.is_tvar else self._var_contributions(measure, var)
        values = np.maximum(raw.values, 0)
        values *= measure.estimate / (values.sum() or 1)
        half_widths = raw.half_widths + (np.abs(values - raw.values) + _MIN_ERROR * measure.estimate)
        return tuple(
            Figures(value, max(value - half_width, 0), value + half_width)
            for value, half_width in zip(values.tolist(), half_widths.tolist(), strict=True)
        )
