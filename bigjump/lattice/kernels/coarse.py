"""Loops for the coarse, discrete version of a claim, from which the plan of a lattice takes Chernoff's bounds."""

import math

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.exponential import exp
from bigjump.core.jit import kernel
from bigjump.lattice.kernels.claims import PanelSurvival

QUARTERS = 4
_NEARLY_ZERO = 1e-320
"""Keeps a logarithm finite where its argument has underflowed."""


def quarter_means(terms: int) -> Floats:
    """Shape (4, terms): the means of 1, u, u² and so on over each quarter of the range from -1 to 1."""
    powers = np.arange(1, terms + 1)
    integrals = np.linspace(-1, 1, QUARTERS + 1)[:, None] ** powers / powers
    return np.asarray(np.diff(integrals, axis=0) * (QUARTERS / 2))


@kernel
def average_over_quarters(sf: PanelSurvival, power_means: Floats, starts: Floats, tails: Floats) -> int:
    """Cut a piecewise polynomial survival function into cells, and fill in each cell's start and the function's mean.

    A cell is a quarter of an interval with a polynomial, or the whole of a flat interval. `power_means`, of shape
    (4, terms), has the mean of each power of the polynomial's variable over each quarter. Returns the number of cells.
    """
    cell = 0
    for panel in range(len(sf.rows)):
        row = sf.rows[panel]
        width = sf.edges[panel + 1] - sf.edges[panel]
        for quarter in range(QUARTERS if row else 1):
            polynomial_mean = 0.0
            for term in range(sf.powers.shape[1] if row else 0):
                polynomial_mean += sf.powers[row, term] * power_means[quarter, term]
            starts[cell] = sf.edges[panel] + width * (quarter / QUARTERS)
            tails[cell] = sf.levels[panel] + polynomial_mean
            cell += 1
    return cell


@kernel
def take_log_falls(tails: Floats, out: Floats) -> None:
    """Set `out` to the logarithm of the fall in a survival function from 1 to `tails[0]`, and to each later tail.

    Rounding may make a fall negative, and it then counts as 0.
    """
    previous = 1.0
    for cell in range(len(tails)):
        out[cell] = math.log(max(previous - tails[cell], 0.0))
        previous = tails[cell]


@kernel
def log_mgf(
    amounts: Floats, log_masses: Floats, cap: float, log_mass_at_cap: float, tilts: Floats, sums: Floats, out: Floats
) -> None:
    """Set `out` to ln Σ mass · exp(tilt · amount) at each tilt, for masses at `amounts` and one more at `cap`.

    Each tilt's largest term is factored out first, so that nothing overflows. `sums` is scratch space like `tilts`.
    """
    for i in range(len(tilts)):
        out[i] = log_mass_at_cap + tilts[i] * cap
    for point in range(len(amounts)):
        amount, log_mass = amounts[point], log_masses[point]
        for i in range(len(tilts)):
            exponent = log_mass + tilts[i] * amount
            out[i] = exponent if exponent > out[i] else out[i]

    for i in range(len(tilts)):
        sums[i] = exp(log_mass_at_cap + tilts[i] * cap - out[i])
    for point in range(len(amounts)):
        amount, log_mass = amounts[point], log_masses[point]
        for i in range(len(tilts)):
            sums[i] += exp(log_mass + tilts[i] * amount - out[i])
    for i in range(len(tilts)):
        out[i] += math.log(sums[i])


@kernel
def mean_fit_error(edges: Floats, highs: Floats, lows: Floats, errors: Floats, tilt: float, cap: float) -> float:
    """A weighted mean of the relative `errors` of a fitted survival function, over its intervals up to `cap`.

    On each interval between two `edges` the function falls from its high to its low. An interval's weight is the area
    under that fall, by the trapezoidal rule, times exp(tilt · its start).
    """
    greatest_log, weighted_sum, weight_sum = -math.inf, 0.0, 0.0
    for panel in range(len(errors)):
        if edges[panel] >= cap:
            break
        area = (edges[panel + 1] - edges[panel]) * (highs[panel] + lows[panel]) / 2
        log_weight = math.log(area + _NEARLY_ZERO) + tilt * edges[panel]
        if log_weight > greatest_log:  # the sums are kept in units of the greatest weight, so that none overflows
            rescaling = math.exp(greatest_log - log_weight)
            weighted_sum *= rescaling
            weight_sum *= rescaling
            greatest_log = log_weight
        weight = math.exp(log_weight - greatest_log)
        weighted_sum += weight * errors[panel]
        weight_sum += weight
    return weighted_sum / weight_sum
