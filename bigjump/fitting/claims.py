"""The claims that a fit uses, and long lists of them made short."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bigjump.core.arrays import Flags, Floats, Ints


def run_starts(size: int, runs: int) -> Ints:
    """Runs of ranks that are long in the middle, and single at both ends."""
    edge = np.log(2 * size)
    return np.unique((size * special.expit(np.linspace(-edge, edge, runs))).astype(np.int64).clip(0, size - 1))


def condensed(values: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """Rising values as at most so many. A run of them becomes two that have its weight and its first three moments."""
    values, places = np.unique(values, return_inverse=True)
    weights = np.bincount(places, weights).astype(np.float64)
    if len(values) <= most:
        return values, weights
    even = np.linspace(0, len(values), most // 4, endpoint=False).astype(np.int64)
    starts = np.union1d(run_starts(len(values), most // 4), even)
    lengths, masses = np.diff(starts, append=len(values)), np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * values, starts) / masses
    second, third = (np.add.reduceat(weights * (values - means.repeat(lengths)) ** n, starts) / masses for n in (2, 3))
    spreads = np.sqrt(second) * (lengths > 1)
    skews = third / np.maximum(spreads, 1e-90) ** 3 / 2 * (spreads > 1e-90)
    scores = skews + np.array([[-1], [1]]) * np.hypot(1, skews)
    points = np.clip(means + spreads * scores, values[starts], values[starts + lengths - 1])
    shares = np.abs(scores[::-1]) / np.ptp(scores, axis=0)
    return condensed(points.ravel(), (masses * shares).ravel(), 2 * most)


@dataclass(frozen=True, eq=False)
class Claims:
    """By rising amount. Of equal amounts, the censored come last."""

    amounts: Floats
    censored: Flags
    reported_above: float
    years: float
    """The length of the period."""
    year_of: Ints | None = None
    first_year: int = 0
    days: tuple[int, int] | None = None
    """Before the first claim of the first year, and after the last of the last, if the dates are full ones."""

    @cached_property
    def counts(self) -> Floats | None:
        """By year."""
        if self.year_of is None:
            return None
        return np.bincount(self.year_of - self.first_year, minlength=int(self.years)).astype(np.float64)

    @cached_property
    def tails(self) -> Floats:
        """Kaplan and Meier's P(Y > x) at each claim."""
        return np.cumprod(1 - ~self.censored / np.arange(len(self.amounts), 0, -1), dtype=np.float64)

    def usual_tail_size(self) -> int:
        """min(n/10, 12 n^¼) of the n claims, but no fewer than ten while that is at most half."""
        size = len(self.amounts)
        return max(round(min(size / 10, 12 * size**0.25)), min(10, size // 2))

    def threshold_with(self, above: int) -> float:
        """The claim that has so many above it, or more where amounts tie."""
        amounts = self.amounts
        return float(amounts[max(amounts.searchsorted(amounts[-max(min(above, len(amounts)), 1)]) - 1, 0)])
