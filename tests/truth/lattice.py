"""P(S > a) and E[max(S - a, 0)] by convolution on a lattice, from SciPy's distributions.

Claims are moved to the lattice so as to keep their mean. The transform is exponentially tilted to the threshold, so
the result has relative accuracy at any depth. Two steps are extrapolated, and their difference is the error.
"""

import math

import numpy as np
from scipy import fft, optimize, special, stats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


def frozen(severity):
    s, scale = severity, severity.get("scale", 1)
    if s["family"] == "lognormal" and "cv" in s:
        return stats.lognorm(math.sqrt(math.log(1 + s["cv"] ** 2)), scale=s["mean"] / math.sqrt(1 + s["cv"] ** 2))
    return {
        "lomax": lambda: stats.lomax(s["shape"], scale=scale),
        "pareto": lambda: stats.pareto(s["shape"], scale=s["minimum"]),
        "gpd": lambda: stats.genpareto(s["xi"], loc=s.get("location", 0), scale=scale),
        "lognormal": lambda: stats.lognorm(s["sigma"], scale=math.exp(s["mu"])),
        "weibull": lambda: stats.weibull_min(s["shape"], scale=scale),
        "burr": lambda: stats.burr12(s["shape2"], s["shape1"], scale=scale),
        "loglogistic": lambda: stats.burr12(s["shape"], 1, scale=scale),
        "gamma": lambda: stats.gamma(s["shape"], scale=scale),
        "exponential": lambda: stats.expon(scale=scale),
        "levy": lambda: stats.levy(scale=scale),
    }[s["family"]]()


def loss_sf(s, x):
    if s["family"] == "empirical":
        return np.mean(np.array(s["values"]) > np.asarray(x)[..., None], axis=-1)
    if s["family"] == "mixture":
        return sum(part["weight"] * loss_sf(part["severity"], x) for part in s["components"])
    if s["family"] == "spliced":
        cut, weight = loss_sf(s["body"], s["threshold"]), s["tail_weight"]
        body = weight + (1 - weight) * (loss_sf(s["body"], x) - cut) / (1 - cut)
        return np.where(x < s["threshold"], body, weight * loss_sf(s["tail"], x) / loss_sf(s["tail"], s["threshold"]))
    with np.errstate(over="ignore", divide="ignore"):
        return frozen(s).sf(x)


def corners(s):
    if s["family"] == "empirical":
        return list(s["values"])
    if s["family"] == "mixture":
        return [x for part in s["components"] for x in corners(part["severity"])]
    if s["family"] == "spliced":
        return [s["threshold"], *corners(s["body"]), *corners(s["tail"])]
    return [x for x in frozen(s).support() if math.isfinite(x)]


def cell_integrals(severity, edges):
    """The integral of the payment's survival function over each cell."""
    deductible, limit = severity.get("deductible", 0), severity.get("limit", math.inf)
    special_points = np.append(np.array(corners(severity)) - deductible, [0, limit])
    special_points = np.unique(special_points[(special_points >= 0) & (special_points < edges[-1])])
    near = special_points[:8, None] + (edges[1] - edges[0]) * np.geomspace(1e-30, 64, 600)
    points = np.union1d(edges, np.append(special_points, near))
    points = points[(points >= edges[0]) & (points <= edges[-1])]
    x = points[:-1, None] + np.diff(points)[:, None] * (1 + NODES) / 2
    areas = np.diff(points) * (np.where(x < limit, loss_sf(severity, x + deductible), 0) @ WEIGHTS) / 2
    return np.bincount(np.searchsorted(edges, points[:-1], side="right") - 1, areas, len(edges) - 1)


def claim_stop_loss(severity, x):
    """With a tail index near 1, much of it lies past any float, where the tail is a pure power."""
    near, far = loss_sf(severity, np.array([1e199, 1e200]))
    beyond = 1e200 * far / (math.log10(near / far) - 1) if far > 1e-290 and "limit" not in severity else 0
    return cell_integrals(severity, np.geomspace(x, 1e200, 30000)).sum() + beyond


def log_pgf(f, z):
    """ln E[z^N]."""
    if f["family"] == "poisson":
        return f["mean"] * (z - 1)
    if f["family"] in ("fixed", "binomial"):
        return f["n"] * np.log(1 + f.get("p", 1) * (z - 1) + 1e-300)
    if f["family"] == "table":
        return np.log(np.polynomial.polynomial.polyval(z, f["probabilities"]) + 1e-300)
    if f["family"] == "geometric":
        return f["start"] * np.log(z + 1e-300) + math.log(f["p"]) - np.log(1 - (1 - f["p"]) * z)
    return -f["size"] * np.log(1 - f["mean"] / f["size"] * (z - 1))


def best_tilt(frequency, log_masses, point):
    """The rate that minimises Chernoff's bound at a lattice point."""
    steps = np.arange(len(log_masses))

    def bound(rate):
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            value = log_pgf(frequency, np.exp(special.logsumexp(log_masses + rate * steps))) - rate * point
        return value if np.isfinite(value) else 1e300

    rates = np.append(0, np.geomspace(1e-2, 1e5, 36) / point)
    best = int(np.argmin([bound(rate) for rate in rates]))
    low, high = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
    with np.errstate(over="ignore", invalid="ignore"):
        found = optimize.minimize_scalar(bound, bounds=(low, high), options={"xatol": 1e-3 / point}).x
    return min((found, rates[best]), key=bound)


def on_lattice(model, threshold, step, stop_loss):
    frequency, severity = model["frequency"], model["severity"]
    top = int(threshold / step) + 3
    above = cell_integrals(severity, np.arange(top + 1) * step) / step
    masses = -np.diff(np.concatenate([[1], above, [0]]))
    masses[masses < 1e-11 * np.append(1, above)] = 0  # rounding noise where there is no mass
    with np.errstate(divide="ignore"):
        log_masses = np.log(masses)
    rate = best_tilt(frequency, log_masses, threshold / step)
    tilted = np.exp(log_masses + rate * np.arange(top + 1))
    log_total = log_pgf(frequency, tilted.sum())
    size = fft.next_fast_len(24 * top, real=True)
    sums = fft.irfft(np.exp(log_pgf(frequency, fft.rfft(tilted, size)) - log_total), size)
    wrapped = abs(sums[-top:].sum())
    wrapped = wrapped if wrapped < 1e-3 else 1.0  # so much that the window's end is no guide to the rest
    offsets = np.arange(top - 4, size) - threshold / step
    chances = sums[top - 4 :] * np.exp(log_total - rate * (offsets + threshold / step))
    noise = (1e-12 + wrapped) * math.exp(log_total - rate * threshold / step)
    if stop_loss:
        slope = (log_pgf(frequency, 1 + 1e-20j).imag) / 1e-20
        value = step * (chances @ np.maximum(offsets, 0)) + slope * claim_stop_loss(severity, top * step)
        # What wraps around is lost from the premium with the whole length of the window.
        return value, noise * threshold + wrapped * 3 * size * step * math.exp(log_total - rate * threshold / step)
    share = offsets > 1e-6 if severity["family"] == "empirical" else np.clip(offsets + 0.5, 0, 1)
    return chances @ share, noise


def lattice_value(model, threshold, stop_loss=False, points=2**15):
    """The value and its error. Empirical claims and their deductible must be whole numbers."""
    severity, step = model["severity"], threshold / points
    if severity["family"] == "empirical":
        return on_lattice(model, threshold, 1.0, stop_loss)
    limit = severity.get("limit", math.inf)
    if limit < 1.01 * threshold:
        if abs(math.remainder(threshold, limit)) < 2 * step:  # too near an atom of the sum to resolve
            return 1.0, math.inf
        step = limit / math.ceil(limit / step)  # keeps the claim's atom on the lattice
    (coarse, _), (fine, noise) = (on_lattice(model, threshold, step / split, stop_loss) for split in (1, 2))
    return fine + (fine - coarse) / 3, abs(fine - coarse) + noise + 1e-7 * fine
