"""Loops over the panels of a claim's piecewise polynomial survival function.

A *panel* is an interval on which the function is one polynomial, and a *cell* is the interval between two lattice
points. A *piece* is where a panel and a cell overlap.
"""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.core.jit import inline, kernel
from bigjump.lattice.kernels.stencils import DISCRETISING_WEIGHTS, POINTS_BELOW, STENCIL_POINTS

# The Gauss–Legendre rule, moved to the interval from 0 to 1.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
_MOMENTS = STENCIL_POINTS - 1

SCRATCH_SHAPE = (3, len(_NODES))
"""Scratch space starts as zeros. Its rows hold an integrand's values, its nodes, and a cell's moments so far."""
_VALUES_ROW, _NODES_ROW, _MOMENTS_ROW = range(3)


class PanelSurvival(NamedTuple):
    """The survival function of a claim, or of a part of its distribution, in the form that kernels take.

    Its range is cut into intervals, the *panels*. On panel p it is `levels[p] + factors[p] · polynomial(u)`, where u
    runs from -1 to 1 across the panel.
    """

    edges: Floats
    """Shape (panels + 1,), rising from 0."""
    levels: Floats
    """Shape (panels,). The value just before each panel's end."""
    factors: Floats
    """Shape (panels,). They are all 1 for a whole claim."""
    rows: Ints
    """Shape (panels,). Each panel's row of `powers`, which is 0 for a flat panel."""
    powers: Floats
    """Shape (rows, terms). The polynomials' coefficients, with the constant first."""


@inline
def _add_curved_moments(
    sf: PanelSurvival, panel: int, u: float, du: float, t: float, dt: float, scratch: Floats
) -> None:
    """Add ∫ sf · tᵏ dt, for k = 0 to 6, to `scratch[_MOMENTS_ROW, k]`, by Gauss–Legendre quadrature.

    The range lies within one panel, on which the survival function `sf` is one polynomial, and one cell between lattice
    points. It runs from u to u + du as the panel runs from -1 to 1, and from t to t + dt as the cell runs from 0 to 1.
    """
    values, nodes = scratch[_VALUES_ROW], scratch[_NODES_ROW]
    row = sf.rows[panel]
    for node in range(len(_NODES)):
        values[node] = 0.0
        nodes[node] = u + du * _NODES[node]
    for term in range(sf.powers.shape[1] - 1, -1, -1):  # Horner's rule
        coefficient = sf.powers[row, term]
        for node in range(len(_NODES)):
            values[node] = values[node] * nodes[node] + coefficient
    level, factor = sf.levels[panel], sf.factors[panel]
    for node in range(len(_NODES)):
        values[node] = (level + factor * values[node]) * _WEIGHTS[node] * dt
        nodes[node] = t + dt * _NODES[node]
    for moment in range(_MOMENTS):
        total = 0.0
        for node in range(len(_NODES)):
            total += values[node]
            values[node] *= nodes[node]
        scratch[_MOMENTS_ROW, moment] += total


@inline
def _add_flat_moments(level: float, low: float, high: float, scratch: Floats) -> None:
    """Add ∫ level · tᵏ dt from `low` to `high`, for k = 0 to 6, to `scratch[_MOMENTS_ROW, k]`, in closed form."""
    low_power, high_power = low, high
    for moment in range(_MOMENTS):
        scratch[_MOMENTS_ROW, moment] += level * (high_power - low_power) * (1 / (moment + 1))
        low_power *= low
        high_power *= high


@inline
def _finish_cell(tails: Floats, cell: int, scratch: Floats) -> None:
    """Add one lattice cell's share to the tail probabilities of a claim discretised by local moment matching.

    `scratch[_MOMENTS_ROW, k]` holds ∫ sf · tᵏ dt, for the claim's survival function sf, as t runs from 0 to 1 between
    two lattice points. Each of the seven nearest tails, from `tails[cell]` on, gains a fixed linear combination of
    these moments, which comes from Lagrange's weights. The moments are then reset to 0 for the next cell.
    """
    for point in range(STENCIL_POINTS - 1):
        total = 0.0
        for moment in range(_MOMENTS):
            total += DISCRETISING_WEIGHTS[point, moment] * scratch[_MOMENTS_ROW, moment]
        tails[cell + point] += total
    for moment in range(_MOMENTS):
        scratch[_MOMENTS_ROW, moment] = 0.0


@kernel
def discretise(sf: PanelSurvival, floor: float, cap: float, step: float, scratch: Floats, tails: Floats) -> None:
    """Discretise a claim Y by local moment matching (Gerber, 1982), adding its tail at each lattice point to `tails`.

    The tails are linear in the moments of the survival function over each cell between two lattice points. Those are
    gathered in `scratch` from the cell's overlaps with the panels, the intervals on which `sf` is one polynomial. Only
    amounts from `floor` to `cap` count. `tails[i]` is for the amount floor + (i - POINTS_BELOW) · step, and lacks
    P(Y > floor) if that is below `floor`.
    """
    # Positions are in steps above the floor.
    cap_position = (cap - floor) / step
    cell = 0
    for panel in range(len(sf.rows)):
        start = (sf.edges[panel] - floor) / step
        end = (sf.edges[panel + 1] - floor) / step
        low, stop = max(start, 0.0), min(end, cap_position)
        while low < stop:
            if int(low) != cell:
                _finish_cell(tails, cell, scratch)
            cell = int(low)
            high = min(cell + 1.0, stop)
            if sf.rows[panel]:  # the panel is not flat, and its polynomial's variable u runs from -1 to 1
                u = 2 * ((low - start) / (end - start)) - 1
                du = 2 * ((high - low) / (end - start))
                _add_curved_moments(sf, panel, u, du, low - cell, high - low, scratch)
            else:
                _add_flat_moments(sf.levels[panel], low - cell, high - cell, scratch)
            low = high
    _finish_cell(tails, cell, scratch)


@kernel
def integrate(sf: PanelSurvival, falling_amounts: Floats, cap: float, scratch: Floats, out: Floats) -> None:
    """Set `out` to the integral of the survival function from each amount, or from 0 if that is greater, up to `cap`.

    The amounts must be in falling order, so that one pass down the panels (the intervals on which `sf` is one
    polynomial) serves them all. A curved panel takes Gauss–Legendre quadrature. The integral so far is kept in
    `scratch[_MOMENTS_ROW, 0]`, which must start at 0.
    """
    panel = len(sf.rows) - 1
    high = min(cap, sf.edges[-1])
    for i in range(len(falling_amounts)):
        while high > max(falling_amounts[i], 0.0):
            while sf.edges[panel] >= high:
                panel -= 1
            start = sf.edges[panel]
            width = sf.edges[panel + 1] - start
            low = max(start, falling_amounts[i])
            if sf.rows[panel]:
                # Reset, and with t from 0 to 1, moment 0 becomes the function's mean from `low` to `high`.
                above = scratch[_MOMENTS_ROW, 0]
                scratch[_MOMENTS_ROW, 0] = 0.0
                u = 2 * ((low - start) / width) - 1
                du = 2 * ((high - low) / width)
                _add_curved_moments(sf, panel, u, du, 0.0, 1.0, scratch)
                scratch[_MOMENTS_ROW, 0] = above + scratch[_MOMENTS_ROW, 0] * (high - low)
            else:
                scratch[_MOMENTS_ROW, 0] += sf.levels[panel] * (high - low)
            high = low
        out[i] = scratch[_MOMENTS_ROW, 0]


@kernel
def survival_at(sf: PanelSurvival, x: float) -> float:
    """A piecewise polynomial survival function at x ≥ 0, by bisection for the interval that holds x, and Horner's rule.

    Past its last interval the function stays at its last value.
    """
    panel, past = 0, len(sf.rows)
    while past - panel > 1:
        middle = (panel + past) // 2
        if sf.edges[middle] <= x:
            panel = middle
        else:
            past = middle
    row = sf.rows[panel]
    if not row:  # the interval is flat
        return float(sf.levels[panel])
    width = sf.edges[panel + 1] - sf.edges[panel]
    u = min(2 * ((x - sf.edges[panel]) / width) - 1, 1.0)
    value = 0.0
    for term in range(sf.powers.shape[1] - 1, -1, -1):
        value = value * u + sf.powers[row, term]
    return float(sf.levels[panel] + sf.factors[panel] * value)


@kernel
def evaluate(sf: PanelSurvival, x: Floats, out: Floats) -> None:
    """Set `out` to a piecewise polynomial survival function at the amounts x."""
    for i in range(len(x)):
        out[i] = survival_at(sf, x[i])


@kernel
def take_masses(sf: PanelSurvival, floor: float, tails: Floats, masses: Floats) -> None:
    """Set `masses` to the falls in a discretised claim's tail probabilities from each lattice point to the next.

    In both arrays, entry `POINTS_BELOW` is for the amount `floor`. The earlier entries of `tails` come with
    P(Y > floor) subtracted, which `sf` gives.
    """
    masses[0] = -tails[0]
    for point in range(1, len(tails)):
        masses[point] = tails[point - 1] - tails[point]
    # P(Y > floor) is added last, so that claims far smaller than a step keep their digits.
    masses[POINTS_BELOW] += survival_at(sf, floor)
