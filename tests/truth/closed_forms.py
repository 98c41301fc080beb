"""Totals whose tails and premiums are known: by a sum over the count, a recursion, or a Laplace transform.

Each function returns `truth(x, premium)`, which gives P(S > x) or E[max(S - x, 0)], and its relative error.
"""

import math
from fractions import Fraction
from functools import cache

import mpmath as mp
import numpy as np
from scipy import special, stats

_LONG = np.longdouble


def count_law(f):
    if f["family"] == "table":
        return stats.rv_discrete(values=(range(len(f["probabilities"])), f["probabilities"]))
    return {
        "fixed": lambda: stats.binom(f["n"], 1),
        "poisson": lambda: stats.poisson(f["mean"]),
        "binomial": lambda: stats.binom(f["n"], f["p"]),
        "geometric": lambda: stats.geom(f["p"], loc=f["start"] - 1),
        "negative_binomial": lambda: stats.nbinom(f["size"], f["size"] / (f["size"] + f["mean"])),
    }[f["family"]]()


def pmf(f, n):
    """P(N = n), in mpmath."""
    if f["family"] == "table":
        listed = f["probabilities"]
        return mp.mpf(listed[n]) / mp.fsum(listed) if n < len(listed) else mp.mpf(0)
    if f["family"] == "poisson":
        return mp.exp(-mp.mpf(f["mean"])) * mp.mpf(f["mean"]) ** n / mp.factorial(n)
    if f["family"] in ("fixed", "binomial"):
        p = mp.mpf(f.get("p", 1))
        return mp.binomial(f["n"], n) * p**n * (1 - p) ** (f["n"] - n) if n <= f["n"] else mp.mpf(0)
    if f["family"] == "geometric":
        return f["p"] * (1 - mp.mpf(f["p"])) ** (n - f["start"]) if n >= f["start"] else mp.mpf(0)
    q = mp.mpf(f["mean"]) / (mp.mpf(f["mean"]) + f["size"])
    return mp.binomial(mp.mpf(f["size"]) + n - 1, n) * q**n * (1 - q) ** f["size"]


def pgf(f, z):
    if f["family"] == "table":
        return mp.polyval(f["probabilities"][::-1], z) / mp.fsum(f["probabilities"])
    if f["family"] == "poisson":
        return mp.exp(f["mean"] * (z - 1))
    if f["family"] in ("fixed", "binomial"):
        return (1 + f.get("p", 1) * (z - 1)) ** f["n"]
    if f["family"] == "geometric":
        return f["p"] * z ** f["start"] / (1 - (1 - mp.mpf(f["p"])) * z)
    return (1 - mp.mpf(f["mean"]) / f["size"] * (z - 1)) ** -mp.mpf(f["size"])


def _ratios(f, n):
    """P(N = n + 1) / P(N = n)."""
    if f["family"] == "poisson":
        return _LONG(f["mean"]) / (n + 1)
    if f["family"] == "binomial":
        return (f["n"] - n) * _LONG(f["p"]) / (1 - _LONG(f["p"])) / (n + 1)
    if f["family"] == "geometric":
        return (1 - _LONG(f["p"])) + 0 * n
    return (n + _LONG(f["size"])) / (n + 1) * _LONG(f["mean"]) / (_LONG(f["mean"]) + f["size"])


def _chances(f, first, last):
    """The possible counts from first to last, and ln P(N = n), by ratios from one value in 40 digits."""
    first, last = max(first, 1), int(min(last, count_law(f).support()[1]))
    with mp.workdps(40):
        if f["family"] in ("fixed", "table"):
            counts = [n for n in ([f["n"]] if f["family"] == "fixed" else range(first, last + 1)) if pmf(f, n)]
            return np.array(counts), np.array([_LONG(mp.nstr(mp.log(pmf(f, n)), 25)) for n in counts])
        counts, start = np.arange(min(first, last), last + 1), mp.nstr(mp.log(pmf(f, min(first, last))), 25)
    return counts, _LONG(start) + np.append(0, np.cumsum(np.log(_ratios(f, counts[:-1].astype(_LONG)))))


def _counts_that_matter(f, log_term):
    """The range in which the terms are within e^-45 of their largest, found on ever finer grids."""
    law, (low, high) = count_law(f), (1, min(count_law(f).support()[1], 1e11))
    if f["family"] in ("fixed", "table"):
        return 1, high
    for _ in range(6):
        grid = np.unique(np.concatenate([np.geomspace(low, high, 3000), np.linspace(low, high, 3000)]).round())
        logs = law.logpmf(grid) + log_term(grid)
        inside = np.flatnonzero(logs >= logs.max() - 45)
        low, high = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
    return int(low), int(high)


def over_the_count(f, given, error):
    """From `given(n, x, premium)`, the value for n claims."""

    def truth(x, premium):
        with np.errstate(divide="ignore"):
            first, last = _counts_that_matter(f, lambda n: np.log(given(n, x, premium)))
        if last - first > 3e6:
            return None
        counts, logs = _chances(f, first, last)
        return float(np.sum(np.exp(logs) * given(1.0 * counts, x, premium))), error(counts.max(), premium)

    return truth


def _gamma_tail(k, y):
    """SciPy's series stops early for a huge shape some way above y, and errs by 1e-6. Temme's expansion does not."""
    with np.errstate(all="ignore"):
        mu = y / k - 1
        eta = -np.sqrt(2 * (mu - np.log1p(mu)))
        temme = special.ndtr(-eta * np.sqrt(k)) + stats.norm.pdf(eta * np.sqrt(k)) / np.sqrt(k) * (1 / mu - 1 / eta)
    return np.where((k > 5e4) & (k > y + 4 * np.sqrt(k)) & (k < 2 * y), temme, special.gammaincc(k, y))


def gamma_claims(f, shape, scale):
    def given(n, x, premium):
        k, y = n * shape, x / scale
        if not premium:
            return _gamma_tail(k, y)
        # Far out the two terms cancel, so the error allowed for is larger.
        return scale * np.maximum(k * _gamma_tail(k + 1, y) - y * _gamma_tail(k, y), 0)

    return over_the_count(
        f, given, lambda n, premium: 1e-11 * (1 + math.sqrt(n * shape) / 30) * (300 if premium else 1)
    )


def levy_claims(f, scale):
    return over_the_count(f, lambda n, x, _: special.erf(n * math.sqrt(scale / 2 / x)), lambda *_: 1e-12)


def _until_negligible(f, given, digits):
    """The same sum for small counts, with `given` in mpmath."""

    def truth(x, premium):
        with mp.workdps(digits):
            total, law = mp.mpf(0), count_law(f)
            for n in range(1, 160):
                if chance := pmf(f, n):
                    total += chance * given(n, mp.mpf(repr(x)), premium)
                beyond = n > 2 * law.mean() and f["family"] != "table" and 0 < chance * n * (1 + x) < 1e-18 * total
                if beyond or n >= law.support()[1]:
                    return float(total), 1e-14
        return None

    return truth


def uniform_claims(f, low, width):
    """Irwin and Hall's formula, taken from the top."""

    def given(n, x, premium):
        room, power = (n * (mp.mpf(repr(low)) + mp.mpf(repr(width))) - x) / mp.mpf(repr(width)), n + premium
        if room >= n:
            return (room - mp.mpf(n) / 2) * mp.mpf(repr(width)) if premium else 1
        terms = ((-1) ** k * math.comb(n, k) * (room - k) ** power for k in range(min(int(mp.ceil(room)), n + 1)))
        return mp.fsum(terms) / mp.factorial(power) * mp.mpf(repr(width)) ** premium

    return _until_negligible(f, given, 300)


def limited_exponential_claims(f, limit):
    """The transform of min(Y, limit) is (1 + s e^-(1+s) limit)/(1 + s). Its nth power is inverted term by term."""

    def given(n, x, premium):
        cap, total = mp.mpf(repr(limit)), mp.mpf(0)
        if x >= n * cap - mp.mpf(10) ** -20:
            return total
        for k in range(max(int(mp.floor(x / cap + mp.mpf(10) ** -20)), premium) + 1):
            y, order = max(x - k * cap, 0), k - 1 - premium
            if order < 0:  # the tail or the premium of a gamma law, and what the limit takes from its mean
                tail = mp.gammainc(n, y, regularized=True)
                if k == 0:
                    total += n * mp.gammainc(n + 1, y, regularized=True) - y * tail if premium else tail
                else:
                    total -= n * mp.exp(-cap) * tail
                continue
            # Σ (-1)^j C(order, j) y^(m + j)/(m + j)!, with m = n - order - 1, by Horner's rule.
            least, series = n - order - 1, 1
            for j in range(order, 0, -1):
                series = 1 - series * y * (order - j + 1) / (j * (least + j))
            term = math.comb(n, k) * mp.exp(-k * cap - y) * y**least / math.factorial(least) * series
            total += term if premium else -term
        return total

    return _until_negligible(f, given, 170)


def listed_claims(f, values):
    """Values as text, so that their sums are exact. Adds one claim at a time, with no subtraction."""
    exact = [Fraction(value) for value in values]
    denominator = math.lcm(*(value.denominator for value in exact))
    units, repeats = np.unique([int(value * denominator) for value in exact], return_counts=True)
    chances, mean = repeats / _LONG(len(values)), _LONG(sum(exact).numerator) / sum(exact).denominator / len(values)

    def truth(x, premium):
        edge, law = Fraction(repr(x)) * denominator, count_law(f)
        sums, masses, tail, excess, total = np.zeros(1, dtype=np.int64), np.ones(1, dtype=_LONG), 0, 0, _LONG(0)
        for n in range(1, 3000):
            sums, masses = np.add.outer(sums, units).ravel(), np.multiply.outer(masses, chances).ravel()
            over = sums > math.floor(edge)
            beyond = (sums[over] - math.floor(edge) - _LONG(float(edge % 1))) / denominator
            excess, tail = excess + tail * mean + np.sum(masses[over] * beyond), tail + masses[over].sum()
            order = np.argsort(sums[~over], kind="stable")
            sums, starts = np.unique(sums[~over][order], return_index=True)
            masses = np.add.reduceat(masses[~over][order], starts) if len(sums) else masses[:0]
            with mp.workdps(30):
                chance = _LONG(mp.nstr(pmf(f, n), 22))
            total += chance * (excess if premium else tail)
            is_past = n > 2 * law.mean() and f["family"] != "table" and 0 < chance * n * (1 + mean) < 1e-20 * total
            if is_past or n >= law.support()[1]:
                return float(total), 1e-14
            if len(sums) * len(units) > 1e6:
                break
        return None

    return truth


def _scaled_expint(order, z):
    """exp(z) E_order(z), for an order that is no whole number. mpmath's own can take minutes."""
    if abs(z) < 30:
        with mp.extradps(45):
            total, term, k = 0, 1 / (1 - order), 1
            while abs(term) > mp.eps:
                total, term, k = total + term, term * z / (k + 1 - order), k + 1
            return mp.exp(z) * z ** (order - 1) * mp.gamma(1 - order) - total
    value = 0
    for k in range(int(mp.mp.dps**2 / abs(z) + mp.mp.dps / 2 / mp.log10(abs(z)) * 2 + 10), 0, -1):
        value = k * (order + k - 1) / (z + order + 2 * k - value)
    return 1 / (z + order - value)


def claim_transform(s):
    """E[exp(-z Y)] and E[Y], for families that start at 0."""
    if s["family"] == "mixture":
        parts = [(mp.mpf(part["weight"]), *claim_transform(part["severity"])) for part in s["components"]]
        whole = mp.fsum(weight for weight, _, _ in parts)
        return lambda z: mp.fsum(w * each(z) for w, each, _ in parts) / whole, mp.fsum(
            w * m for w, _, m in parts
        ) / whole
    scale, shape = mp.mpf(s["scale"]), mp.mpf(s.get("shape", 1))
    if s["family"] == "lomax":
        mean = scale / (shape - 1) if shape > 1 else mp.inf
        return lambda z: shape * _scaled_expint(shape + 1, z * scale), mean
    if s["family"] == "weibull":
        assert shape == 0.5

        return lambda z: _scaled_expint(mp.mpf(0.5), 1 / (4 * z * scale)) / (4 * z * scale), 2 * scale
    return lambda z: (1 + z * scale) ** -shape, shape * scale


@cache
def _euler_weights(terms):
    """Abate and Whitt's weights for a Fourier series that Euler's summation speeds up."""
    tails = np.cumsum([math.comb(terms, k) for k in range(terms, -1, -1)], dtype=object)[::-1]
    return [Fraction(1, 2), *[Fraction(1)] * (terms - 1), *(Fraction(int(tail), 2**terms) for tail in tails)]


def by_laplace(model, depth):
    """Inverts the transform on Bromwich's line, in enough digits for a tail of 10^-depth. Two lengths must agree."""

    def invert(x, premium, terms):
        claim, mean = claim_transform(model.get("severity") or model["service_time"])
        if "frequency" in model:
            f = model["frequency"]
            total, expected = (lambda z: pgf(f, claim(z))), mean * mp.diff(lambda z: pgf(f, z), 1) if premium else 0
        else:
            busy = 1 / (1 + mp.mpf(model["loading"])) if "loading" in model else model["arrival_rate"] * mean
            total, expected = (lambda z: (1 - busy) / (1 - busy * (1 - claim(z)) / (z * mean))), None
        damping, value = (depth + 16) * mp.log(10) / 2, 0
        for k, weight in enumerate(_euler_weights(terms)):
            z = (damping + 1j * mp.pi * k) / x
            tail = (1 - total(z)) / z
            value += (
                (-1) ** k * mp.re((expected - tail) / z if premium else tail) * weight.numerator / weight.denominator
            )
        return value * mp.exp(damping) / x

    def truth(x, premium):
        if premium and "frequency" not in model:
            return None
        with mp.workdps(int(1.6 * depth) + 50 + int(abs(math.log10(x)))):
            terms = int(1.9 * (depth + 16))
            short, long = (invert(mp.mpf(x), premium, length) for length in (terms, int(1.3 * terms)))
            error = float(abs(short / long - 1)) + 1e-13
        return (float(long), error) if error < 1e-9 else None

    return truth
