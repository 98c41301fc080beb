"""The distribution functions of the variables that copulas are made of, as tables of normal scores.

In each table x is a transform of the variable, and y is the normal score Φ⁻¹ of its distribution function. So a table
turns a standard normal draw into the variable and back, and keeps its digits in both tails.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bigjump.core import polylines
from bigjump.core.arrays import Floats, first_float, upper_score
from bigjump.core.polylines import Polylines

_TOLERANCE = 1e-7
"""For a normal score. A table's size grows as one over its square root."""
_LOG_SMALLEST_FLOAT = -740

_FIXED_EDGES = np.array([0, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 6, 9, 13, 20, 32, 64, 128, 256, 512, 705])
"""Edges of panels for integrating over a standard exponential variable, up to where its density underflows."""
_LOG_RATE_EDGES = np.array([-700, -400, -200, -100, -50, -30, -20, -12, -8, -5, -3, -2, -1, 0, 1, 2, 3, 4])
"""Values of ln r between which exp(-r) is smooth enough for one panel. Past the last it is below 1e-23."""
_GAUSS_POINTS = 12
_EDGE_BISECTION_STEPS = 44
"""Places a panel's edge to about ten digits."""


def _tabulate_scores(scores_at: Callable[[Floats], Floats], first_x: Floats) -> Polylines:
    """Tabulate a rising function that gives normal scores, adding points to `first_x` until it is within tolerance."""

    def with_bounds(x: Floats) -> Floats:
        return polylines.as_own_bounds(scores_at(x))

    return polylines.pack([polylines.tabulate(with_bounds, first_x, with_bounds(first_x), _TOLERANCE)])


def log_gamma_curve(shape: float) -> Polylines:
    """A table of normal scores against ln G, for a gamma variable G with this shape and mean 1."""

    def scores_at(logs: Floats) -> Floats:
        """The normal score of P(ln G ≤ log), from whichever tail is smaller."""
        x = shape * np.exp(logs)
        # With a small shape, x underflows long before P(G ≤ x) does. There it is x^shape / Γ(shape + 1).
        log_first_term = shape * (logs + math.log(shape)) - math.lgamma(shape + 1)
        lower_tails = np.where(x > 1e-100, special.gammainc(shape, x), np.exp(np.minimum(log_first_term, 0)))
        scores, is_above_median = -upper_score(lower_tails), lower_tails >= 0.5
        scores[is_above_median] = upper_score(special.gammaincc(shape, x[is_above_median]))
        return scores

    # Both tails underflow within this range. The first term serves a small shape, and the second is 40 standard
    # deviations, for a large one.
    reach = -_LOG_SMALLEST_FLOAT / shape + 40 / math.sqrt(shape)
    below_mean = np.linspace(-reach, 0, 64)
    above_mean = np.linspace(0, math.log1p(reach), 64)[1:]
    return _tabulate_scores(scores_at, np.append(below_mean, above_mean))


def student_curve(degrees: float) -> Polylines:
    """A table of normal scores against asinh t, for Student's t with these degrees of freedom and t ≥ 0."""
    power_tail_start = math.asinh(1e50)

    def scores_at(x: Floats) -> Floats:
        """The normal score of t = sinh x. Past 1e50 the tail is continued as t^-degrees, so that nothing overflows."""
        tails = special.stdtr(degrees, -np.sinh(np.minimum(x, power_tail_start)))
        return upper_score(tails * np.exp(-degrees * np.maximum(x - power_tail_start, 0)))

    last_x = 700 / degrees + math.log(degrees) / 2 + 5  # where the tail has fallen below about e^-700
    return _tabulate_scores(scores_at, np.linspace(0, last_x, 128))


def _log_kanter(theta: float, exponentials: Floats) -> Floats:
    """The rising function a in Kanter's (1975) representation of a positive stable variable V of index 1/theta.

    ln V = a(U) - (theta - 1) ln E, where U is uniform on (0, π), E is standard exponential, and
    a(u) = ln sin(u/theta) - theta ln sin u + (theta - 1) ln sin((1 - 1/theta) u).
    The angle is given as a standard exponential value w, with u = π (1 - e^-w), so that π - u keeps its digits.
    """
    exponentials = np.maximum(exponentials, 1e-9)  # at u = 0 the logarithms are infinite, though a has a limit
    angles = -np.pi * np.expm1(-exponentials)
    supplements = np.pi * np.exp(-exponentials)
    one_less_index = (theta - 1) / theta
    # sin v = sin(π - v), and the smaller of those two angles gives it the more digits.
    sin_angle = np.sin(np.minimum(angles, supplements))
    sin_scaled = np.sin(np.minimum(angles / theta, supplements + one_less_index * angles))
    sin_difference = np.sin(one_less_index * angles)
    return np.asarray(np.log(sin_scaled) - theta * np.log(sin_angle) + (theta - 1) * np.log(sin_difference))


def _stable_scores(theta: float, logs: Floats) -> Floats:
    """The normal score of P(ln V ≤ y) at each y in `logs`, for a positive stable variable V of index 1/theta.

    By Kanter's (1975) representation that probability is E[exp(-r(W))], where W is standard exponential and
    ln r(w) = (a(w) - y) / (theta - 1), with a from `_log_kanter`. The mean is taken by Gauss-Legendre quadrature.
    exp(-r) falls from 1 to 0 at a place that depends on y, so each y has its own panels, which follow that fall.
    """
    levels_of_a = logs[:, None] + (theta - 1) * _LOG_RATE_EDGES
    moving_edges = first_float(
        lambda w: _log_kanter(theta, w) >= levels_of_a,
        low=np.zeros(levels_of_a.shape),
        high=np.full(levels_of_a.shape, _FIXED_EDGES[-1]),
        steps=_EDGE_BISECTION_STEPS,
    )
    edges = np.sort(np.hstack([moving_edges, np.tile(_FIXED_EDGES, (len(logs), 1))]))[:, :, None]
    widths = np.diff(edges, axis=1)

    # These have shape (logs, panels, nodes).
    unit_nodes, unit_weights = special.roots_sh_legendre(_GAUSS_POINTS)
    nodes = edges[:, :-1] + widths * unit_nodes
    weights = widths * unit_weights * np.exp(-nodes)
    log_rates = (_log_kanter(theta, nodes) - logs[:, None, None]) / (theta - 1)
    rates = np.exp(np.minimum(log_rates, 7))  # exp(-e^7) is already 0

    lower_tails = (weights * np.exp(-rates)).sum(axis=(1, 2))
    # Past the fall 1 - exp(-r) is 1, and the panels may be too wide for W's density. So that part is P(W > w), exactly.
    end_of_fall = moving_edges[:, -1]
    within_fall = np.where(nodes < end_of_fall[:, None, None], weights * -np.expm1(-rates), 0)
    upper_tails = np.exp(-end_of_fall) + within_fall.sum(axis=(1, 2))
    return np.where(upper_tails > 0.5, -upper_score(lower_tails), upper_score(upper_tails))


def log_stable_curve(theta: float) -> Polylines:
    """A table of normal scores against ln V, for the positive stable V with Laplace transform exp(-t^(1/theta)).

    theta must be above 1. Each score costs a quadrature, so the table is made from a cubic spline through a grid of
    them. The spline's coordinate is asinh((ln V - a(0)) / (theta - 1)), with a from `_log_kanter`.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    least_a, greatest_a = _log_kanter(theta, np.array([0, 700.0]))
    # The lower tail is below exp(-e^6) at the first knot, and the upper tail is about e^-700 at the last.
    knots = np.arange(math.asinh(-6), math.asinh((greatest_a - least_a) / (theta - 1)), 0.01)
    logs = least_a + (theta - 1) * np.sinh(knots)
    spline = CubicSpline(knots, _stable_scores(theta, logs))
    first_x = np.append(logs[:-1:8], logs[-1])
    return _tabulate_scores(lambda x: spline(np.arcsinh((x - least_a) / (theta - 1))), first_x)
