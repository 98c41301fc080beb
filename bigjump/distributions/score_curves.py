"""Normal scores against the variables that copulas are made of, as tables that read either way."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bigjump.core import polylines
from bigjump.core.arrays import Floats, first_float, upper_score

_TOLERANCE = 1e-7
_EXPONENTS = np.array([-700, -400, -200, -100, -50, -30, -20, -12, -8, -5, -3, -2, -1, 0, 1, 2, 3, 4])
_DEPTHS = np.array([0, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 6, 9, 13, 20, 32, 64, 128, 256, 512, 705])


def _curve(scores_at: Callable[[Floats], Floats], places: Floats) -> polylines.Polylines:
    def thrice(x: Floats) -> Floats:
        return np.asarray(scores_at(x) * np.ones((3, 1)))

    return polylines.joined([polylines.fit(thrice, places, thrice(places), _TOLERANCE)[:2]])


def log_gamma_curve(shape: float) -> polylines.Polylines:
    """Against the logarithm of a gamma variable of mean 1."""

    def scores_at(logs: Floats) -> Floats:
        x = shape * np.exp(logs)
        lower = np.where(x > 1e-100, special.gammainc(shape, x), 0.0)
        lower += np.exp(np.minimum(shape * (logs + math.log(shape)) - math.lgamma(shape + 1), 0)) * (x <= 1e-100)
        return np.where(lower < 0.5, -upper_score(lower), upper_score(special.gammaincc(shape, x)))

    low, high = -740 / shape - 40 / math.sqrt(shape), math.log1p(740 / shape + 40 / math.sqrt(shape))
    return _curve(scores_at, np.append(np.linspace(low, 0, 64), np.linspace(0, high, 64)[1:]))


def student_curve(degrees: float) -> polylines.Polylines:
    """Against asinh t, for t above 0."""
    far = math.asinh(1e50)

    def scores_at(y: Floats) -> Floats:
        tails = special.stdtr(degrees, -np.sinh(np.minimum(y, far)))
        return upper_score(tails * np.exp(-degrees * np.maximum(y - far, 0)))

    return _curve(scores_at, np.linspace(0, 700 / degrees + math.log(degrees) / 2 + 5, 128))


def _kanter(theta: float, depths: Floats) -> Floats:
    """a(u) in Kanter's ln V = a(u) - (theta - 1) ln E, at the angle u = π (1 - exp(-depth))."""
    depths = np.maximum(depths, 1e-9)
    angles, left, rest = -np.pi * np.expm1(-depths), np.pi * np.exp(-depths), (theta - 1) / theta
    sines = np.sin(np.minimum(angles, left)), np.sin(np.minimum(angles / theta, left + rest * angles))
    return np.asarray(np.log(sines[1]) - theta * np.log(sines[0]) + (theta - 1) * np.log(np.sin(rest * angles)))


def _stable_scores(theta: float, logs: Floats) -> Floats:
    """By quadrature over the angle, on panels that follow the rise of the integrand wherever that is."""
    levels = logs[:, None] + (theta - 1) * _EXPONENTS
    ends = np.full(levels.shape, _DEPTHS[-1])
    rises = first_float(lambda depths: _kanter(theta, depths) >= levels, 0 * ends, ends, 44)
    edges = np.sort(np.hstack([rises, np.tile(_DEPTHS, (len(logs), 1))]))[:, :, None]
    nodes, weights = special.roots_sh_legendre(12)
    depths = edges[:, :-1] + np.diff(edges, axis=1) * nodes
    rates = np.exp(np.minimum((_kanter(theta, depths) - logs[:, None, None]) / (theta - 1), 7))
    masses = np.diff(edges, axis=1) * weights * np.exp(-depths)
    lower = (masses * np.exp(-rates)).sum(axis=(1, 2))
    # Past the rise the integrand is its density alone, and panels there may be too wide for that.
    last = rises[:, -1]
    upper = np.exp(-last) - (masses * np.expm1(-rates) * (depths < last[:, None, None])).sum(axis=(1, 2))
    return np.where(upper > 0.5, -upper_score(lower), upper_score(upper))


def log_stable_curve(theta: float) -> polylines.Polylines:
    """Against the logarithm of the positive variable whose Laplace transform is exp(-t^(1/theta)), for theta > 1."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    start, end = _kanter(theta, np.array([0, 700.0]))
    places = np.arange(math.asinh(-6), math.asinh((end - start) / (theta - 1)), 0.01)
    logs = start + (theta - 1) * np.sinh(places)
    spline = CubicSpline(places, _stable_scores(theta, logs))
    return _curve(lambda y: spline(np.arcsinh((y - start) / (theta - 1))), logs[np.r_[0 : len(logs) - 1 : 8, -1]])
