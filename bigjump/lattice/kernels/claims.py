"""Loops over a claim's panels."""

import math
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.core.exponential import exp
from bigjump.core.jit import inline, kernel
from bigjump.lattice.kernels.stencils import ORDER, SPREADING

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
SCRATCH = (3, len(_NODES))


class Shape(NamedTuple):
    """The survival function of all or part of a claim: on each panel, a level plus a multiple of a polynomial."""

    edges: Floats
    levels: Floats
    factors: Floats
    rows: Ints
    powers: Floats


@inline
def _add_piece(shape: Shape, panel: int, u: float, du: float, t: float, dt: float, scratch: Floats) -> None:
    """Add a piece's moments to `scratch[2]`. It spans `du` from `u` in its panel, and `dt` from `t` in its cell."""
    values, places, row = scratch[0], scratch[1], shape.rows[panel]
    for node in range(len(_NODES)):
        values[node], places[node] = 0.0, u + du * _NODES[node]
    for term in range(shape.powers.shape[1] - 1, -1, -1):
        power = shape.powers[row, term]
        for node in range(len(_NODES)):
            values[node] = values[node] * places[node] + power
    level, factor = shape.levels[panel], shape.factors[panel]
    for node in range(len(_NODES)):
        values[node], places[node] = (level + factor * values[node]) * _WEIGHTS[node] * dt, t + dt * _NODES[node]
    for moment in range(ORDER - 1):
        total = 0.0
        for node in range(len(_NODES)):
            total += values[node]
            values[node] *= places[node]
        scratch[2, moment] += total


@inline
def _add_flat_piece(level: float, low: float, high: float, scratch: Floats) -> None:
    """The same for one that spans `low` to `high` in its cell. A list of claims has nothing else."""
    low_power, high_power = low, high
    for moment in range(ORDER - 1):
        scratch[2, moment] += level * (high_power - low_power) * (1 / (moment + 1))
        low_power, high_power = low_power * low, high_power * high


@inline
def _empty_into(tails: Floats, cell: int, scratch: Floats) -> None:
    for point in range(ORDER - 1):
        total = 0.0
        for moment in range(ORDER - 1):
            total += SPREADING[point, moment] * scratch[2, moment]
        tails[cell + point] += total
    for moment in range(ORDER - 1):
        scratch[2, moment] = 0.0


@kernel
def spread(shape: Shape, floor: float, cap: float, step: float, scratch: Floats, tails: Floats) -> None:
    """Add what the survival function between `floor` and `cap` gives to the tails of the lattice claim."""
    last, cell = (cap - floor) / step, 0
    for panel in range(len(shape.rows)):
        start, end = (shape.edges[panel] - floor) / step, (shape.edges[panel + 1] - floor) / step
        low, stop = max(start, 0.0), min(end, last)
        while low < stop:
            if int(low) != cell:
                _empty_into(tails, cell, scratch)
            cell = int(low)
            high = min(cell + 1.0, stop)
            if shape.rows[panel]:
                u, du = 2 * ((low - start) / (end - start)) - 1, 2 * ((high - low) / (end - start))
                _add_piece(shape, panel, u, du, low - cell, high - low, scratch)
            else:
                _add_flat_piece(shape.levels[panel], low - cell, high - cell, scratch)
            low = high
    _empty_into(tails, cell, scratch)


@kernel
def integrate(shape: Shape, falling: Floats, cap: float, scratch: Floats, out: Floats) -> None:
    """The integral of the survival function from each of some falling points, or from 0, up to the cap."""
    panel, high = len(shape.rows) - 1, min(cap, shape.edges[-1])
    for i in range(len(falling)):
        while high > max(falling[i], 0.0):
            while shape.edges[panel] >= high:
                panel -= 1
            start, width = shape.edges[panel], shape.edges[panel + 1] - shape.edges[panel]
            low = max(start, falling[i])
            if shape.rows[panel]:
                before, scratch[2, 0] = scratch[2, 0], 0.0
                _add_piece(shape, panel, 2 * ((low - start) / width) - 1, 2 * ((high - low) / width), 0.0, 1.0, scratch)
                scratch[2, 0] = before + scratch[2, 0] * (high - low)
            else:
                scratch[2, 0] += shape.levels[panel] * (high - low)
            high = low
        out[i] = scratch[2, 0]


@kernel
def evaluate(shape: Shape, panels: Ints, x: Floats, out: Floats) -> None:
    """The survival function at points, given their panels."""
    for i in range(len(x)):
        panel, value = panels[i], 0.0
        u = min(2 * ((x[i] - shape.edges[panel]) / (shape.edges[panel + 1] - shape.edges[panel])) - 1, 1.0)
        for term in range(shape.powers.shape[1] - 1, -1, -1):
            value = value * u + shape.powers[shape.rows[panel], term]
        out[i] = shape.levels[panel] + shape.factors[panel] * value


@kernel
def log_moments(points: Floats, log_masses: Floats, at_cap: float, cap: float, tilts: Floats, out: Floats) -> None:
    """ln Σ mass · exp(tilt · point) for each tilt, in `out[0]`. One more point is `cap`, with log mass `at_cap`."""
    tops, sums = out[0], out[1]
    for tilt in range(len(tilts)):
        tops[tilt] = at_cap + tilts[tilt] * cap
    for point in range(len(points)):
        x, log_mass = points[point], log_masses[point]
        for tilt in range(len(tilts)):
            exponent = log_mass + tilts[tilt] * x
            tops[tilt] = exponent if exponent > tops[tilt] else tops[tilt]
    for tilt in range(len(tilts)):
        sums[tilt] = exp(at_cap + tilts[tilt] * cap - tops[tilt])
    for point in range(len(points)):
        x, log_mass = points[point], log_masses[point]
        for tilt in range(len(tilts)):
            sums[tilt] += exp(log_mass + tilts[tilt] * x - tops[tilt])
    for tilt in range(len(tilts)):
        tops[tilt] += math.log(sums[tilt])


@kernel
def nearest_lower(heights: Floats, before: Ints, after: Ints) -> None:
    """For each height, the nearest lower one on either side: -1, or the number of heights, if there is none."""
    size = len(heights)
    for i in range(size):
        other = i - 1
        while other >= 0 and heights[other] >= heights[i]:
            other = before[other]
        before[i] = other
    for i in range(size - 1, -1, -1):
        other = i + 1
        while other < size and heights[other] >= heights[i]:
            other = after[other]
        after[i] = other


@kernel
def add_layers_below(rising: Ints, below: Ints, own: Floats, shares: Floats) -> None:
    """Add to the share of each panel's top layer those of the layers that it rests on. `below` is -1 for none."""
    for panel in rising:
        if below[panel] >= 0:
            shares[panel] += (1 - own[panel]) * shares[below[panel]]
