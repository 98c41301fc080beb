"""A survival function as a polynomial on each of some panels, and its integrals."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from bigjump.core.arrays import EPSILON, TINY, Floats, Ints
from bigjump.distributions.law import Law

TERMS = 16
# Larger claims are held at 2^960, so that no sum of them overflows.
_POWERS = np.arange(-1000, 961, 4)
_TOLERANCE = 3e-13
_MAX_FALL = 4.0
"""How far ln sf may fall within a panel, so that its relative accuracy holds at both ends."""
_MAX_PASSES = 16
_AT_ONCE = 2048
_MAX_NEW_PANELS = 100_000

# The nodes include both ends, so a monotone function cannot hide a step from them.
_NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T.astype(np.float64)
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - 1 - k)) for k in range(TERMS)])
# From the powers of a polynomial to those of its mean over [u, 1].
_TO_MEANS = np.tril(np.ones((TERMS, TERMS))) / np.arange(1, TERMS + 1)[:, None]


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Not a matrix product, whose last digits can depend on the number of BLAS threads."""
    return np.asarray(np.einsum("pk,kj->pj", rows, matrix))


def reach(law: Law, tail: float) -> float:
    """An amount that is exceeded with at most this chance, and is at most 16 times the least such amount."""
    amounts = np.ldexp(1.0, _POWERS)
    return float(amounts[min(int(np.count_nonzero(law.sf(amounts) > tail)), len(amounts) - 1)])


def _first_edges(law: Law, top: float) -> Floats:
    """0, the breaks, and powers of two over the range where the survival function moves."""
    powers = _POWERS[: np.searchsorted(_POWERS, math.log2(top)) + 1]
    tails = law.sf(np.ldexp(1.0, powers))
    first = max(int(np.count_nonzero(tails >= 1 - EPSILON)) - 1, 0)
    last = min(int(np.count_nonzero(tails > TINY)), len(powers) - 1)
    end = min(math.ldexp(1.0, int(powers[last])), law.support()[1], top)
    stride = 0.5 if last - first < 32 else 1  # half octaves mostly fit at once, and a pass costs more than a panel
    edges = np.concatenate([[0.0, end], np.exp2(np.arange(powers[first], powers[last], stride)), law.breaks()])
    return np.unique(edges[edges <= end])


def _fit(sf: Callable[[Floats], Floats], starts: Floats, ends: Floats, lows: Floats) -> tuple[Floats, Floats]:
    """Chebyshev series for sf less its value at each panel's end, and their errors."""
    if len(starts) > _AT_ONCE:
        parts = [_fit(sf, *part) for part in np.array_split([starts, ends, lows], len(starts) // _AT_ONCE + 1, axis=1)]
        return np.concatenate([series for series, _ in parts]), np.concatenate([errors for _, errors in parts])
    x = np.minimum(starts[:, None] + (ends - starts)[:, None] * ((1 + _NODES) / 2), np.nextafter(ends, 0)[:, None])
    series = _times(sf(x) - lows[:, None], _TO_CHEBYSHEV)
    return series, np.abs(series[:, -1]) + np.abs(series[:, -2])


def _split(starts: Floats, ends: Floats, parts: Ints) -> tuple[Floats, Floats]:
    lasts = np.cumsum(parts) - 1
    position = np.arange(lasts[-1] + 1) - np.repeat(lasts + 1 - parts, parts)
    new_starts = np.repeat(starts, parts) + position * np.repeat((ends - starts) / parts, parts)
    new_ends = np.roll(new_starts, -1)
    new_ends[lasts] = ends
    return new_starts, new_ends


def _polynomial(powers: Floats, u: Floats) -> Floats:
    value = powers[..., -1]
    for term in reversed(range(TERMS - 1)):
        value = value * u + powers[..., term]
    return value


class Outline:
    """P(Y > x) up to `top`, to about 1e-14 of its value. No panel holds a break.

    On panel p it is `lows[p]` plus the polynomial `powers[rows[p]]` of a coordinate that runs from -1 to 1.
    Row 0 is no polynomial at all, and serves every flat panel, of which a list of observed claims has millions.
    """

    def __init__(self, law: Law, top: float = math.inf) -> None:
        self.law, self.top = law, top
        edges = _first_edges(law, top)
        starts, ends, errors_before = edges[:-1], edges[1:], np.full(len(edges) - 1, np.inf)
        kept: list[Floats] = []
        fitted = [np.zeros((1, TERMS))]
        for passes_left in reversed(range(_MAX_PASSES)):
            highs, lows = law.sf(np.array([starts, np.nextafter(ends, 0)]))
            curved = (highs != lows) & (highs > TINY)
            errors, rows = np.zeros((2, len(starts)))
            series, errors[curved] = _fit(law.sf, starts[curved], ends[curved], lows[curved])
            # What rounding x explains is no fault of the fit.
            errors = np.maximum(errors - 4 * EPSILON * (highs - lows) * (ends / (ends - starts)) - TINY, 0)
            errors /= highs + TINY
            falls = np.log((highs + TINY) / (lows + TINY))
            # Near the smallest floats, a family's own arithmetic underflows.
            is_noise = (errors < np.where(highs < 1e-250, 1, 1e-8)) & (errors > errors_before / 4)
            split = ((errors > _TOLERANCE) & ~is_noise) | (falls > _MAX_FALL)
            parts = np.clip(np.maximum((errors / _TOLERANCE) ** (1 / 8), falls / 2), 2, 32).astype(np.int64)
            split &= (ends - starts > 1e-13 * ends) & (passes_left > 0 and parts[split].sum() <= _MAX_NEW_PANELS)

            # A sliver that holds a jump is kept straight, so that it cannot overshoot.
            if (straight := curved & ~split & (errors > 1e-3)).any():
                series[straight[curved]] = np.outer((highs - lows)[straight] / 2, np.pad([1, -1], (0, TERMS - 2)))
            rows[curved & ~split] = sum(map(len, fitted)) + np.arange(np.count_nonzero(curved & ~split))
            fitted.append(series[~split[curved]])
            kept.append(np.array([starts, highs, lows, errors, rows])[:, ~split])
            if not split.any():
                break
            errors_before = np.repeat(errors[split], parts[split])
            starts, ends = _split(starts[split], ends[split], parts[split])

        panels = np.concatenate(kept, axis=1)
        starts, self.highs, self.lows, self.errors, rows = np.ascontiguousarray(panels[:, np.argsort(panels[0])])
        self.edges, self.rows = np.append(starts, edges[-1]), rows.astype(np.int64)
        self.powers = _times(np.concatenate(fitted), _TO_POWERS)
        self._means = _times(self.powers, _TO_MEANS)

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def areas(self) -> Floats:
        """The integral of sf over each panel."""
        return self.widths * self.means_beyond(np.array([-1.0]))[:, 0]

    def means_beyond(self, u: Floats) -> Floats:
        """By panel and coordinate, the mean of sf from there to the panel's end."""
        return np.asarray(self.lows[:, None] + _times(self._means, np.vander(u, TERMS, increasing=True).T)[self.rows])

    @cached_property
    def _beyond(self) -> Floats:
        """The integral of sf from each edge on. Past the last, a tail with an index is a pure power."""
        index = self.law.tail_index()
        rest = self.edges[-1] * self.lows[-1] / (index - 1) if index > 1 else 0.0
        return np.cumsum(np.append(self.areas, rest)[::-1])[::-1]

    @property
    def mean(self) -> float:
        """E[Y], for a law that has one, from an outline with no top."""
        return float(self._beyond[0])

    def stop_loss(self, x: Floats) -> Floats:
        """E[max(Y - x, 0)] for x ≥ 0, from an outline with no top. Nothing is subtracted, so no digit is lost."""
        end, index = self.edges[-1], self.law.tail_index()
        panels = np.minimum(np.searchsorted(self.edges, x, side="right"), len(self.rows)) - 1
        rest = self.edges[panels + 1] - np.minimum(x, end)
        means = self.lows[panels] + _polynomial(self._means[self.rows[panels]], 1 - 2 * (rest / self.widths[panels]))
        decay = np.exp((1 - index) * (np.log(np.maximum(x, end)) - math.log(end))) if math.isfinite(index) else 1
        return np.asarray((self._beyond[panels + 1] + rest * means) * decay)
