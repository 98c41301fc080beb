"""Loops over Chernoff's bounds at one threshold x, on a grid of tilts θ.

The *exponent* at θ is K(θ) - θx, where K is the total's cumulant generating function. Its exponential bounds
P(S > x) if θ ≥ 0, and P(S ≤ x) if θ ≤ 0.
"""

import math

from bigjump.core.arrays import Floats
from bigjump.core.jit import inline, kernel


@kernel
def least_exponents(tilts: Floats, exponents: Floats, nearness: float) -> tuple[float, float, int, float]:
    """Summarise the logarithms of Chernoff's bounds, `exponents`, at some tilts.

    Returns the least at a tilt of 0 or more, the least at a tilt of 0 or less, the index of the least of all, and the
    largest |tilt| whose exponent is within `nearness` of that.
    """
    upper, lower, best = math.inf, math.inf, 0
    for i in range(len(tilts)):
        if tilts[i] >= 0:
            upper = min(upper, exponents[i])
        if tilts[i] <= 0:
            lower = min(lower, exponents[i])
        if exponents[i] < exponents[best]:
            best = i
    steepest = 0.0
    for i in range(len(tilts)):
        if exponents[i] <= exponents[best] + nearness:
            steepest = max(steepest, abs(tilts[i]))
    return upper, lower, best, steepest


@kernel
def span_of_small(grid: Floats, exponents: Floats, floor: float, excess: float) -> tuple[int, float, float]:
    """Find the points of a rising grid whose exponents are within `excess` of the least, or of `floor` if greater.

    Returns their number, and the grid's points just below and just above them all, as far as it has any.
    """
    least = math.inf
    for i in range(len(grid)):
        least = min(least, exponents[i])
    ceiling = max(floor, least) + excess
    count, first, last = 0, 0, 0
    for i in range(len(grid)):
        if exponents[i] <= ceiling:
            first = first if count else i
            last = i
            count += 1
    return count, grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)]


@inline
def _length_for_one_side(
    tilts: Floats, exponents: Floats, log_wrap: float, tilt: float, side: float
) -> tuple[float, int]:
    """The least length of an FFT at `tilt` that keeps the wrap-around from one side under exp(log_wrap).

    `side` is -1 for what wraps from below, and 1 from above. Chernoff's bound at a tilt θ' on that side, and on the
    same tail, needs a length of (exponent - log_wrap) / |θ' - tilt|. Returns the least, and the index of its θ'.
    """
    least, index = math.inf, 0
    for i in range(len(tilts)):
        gap = side * (tilts[i] - tilt)
        is_same_tail = tilts[i] >= 0 if tilt > 0 else tilts[i] <= 0
        log_reduction = max(exponents[i] - log_wrap, 1.0)  # at least 1, so that a length is positive
        if gap > 0 and is_same_tail and log_reduction < least * gap:
            least, index = log_reduction / gap, i
    return least, index


@kernel
def shortest_window(
    tilts: Floats, exponents: Floats, excesses: Floats, log_wrap: float, least_length: float
) -> tuple[int, float, int, int]:
    """Choose the tilt whose FFT is shortest, yet keeps the probability that wraps around under exp(log_wrap).

    `exponents` are the logarithms of Chernoff's bounds at `tilts`, and `excesses` say how far each is above what the
    FFT's rounding allows. The candidates are the tilts other than 0 with no excess, or else with the least. Returns
    the chosen tilt's index, its length, and the indices of the tilts that bound the wrap from below and from above.
    """
    least_excess = math.inf
    for i in range(len(tilts)):
        if tilts[i]:
            least_excess = min(least_excess, excesses[i])
    chosen, shortest, below, above = -1, math.inf, 0, 0
    for i in range(len(tilts)):
        if not (tilts[i] and excesses[i] <= max(least_excess, 0.0)):
            continue
        from_above, index_above = _length_for_one_side(tilts, exponents, log_wrap, tilts[i], 1.0)
        if from_above > shortest:
            continue
        from_below, index_below = _length_for_one_side(tilts, exponents, log_wrap, tilts[i], -1.0)
        length = max(from_below, from_above, least_length)
        # Among tilts that tie at the least length, the gentlest keeps its digits over the widest range of amounts.
        if chosen < 0 or length < shortest or (length == shortest and abs(tilts[i]) < abs(tilts[chosen])):
            chosen, shortest, below, above = i, length, index_below, index_above
    return chosen, shortest, below, above


@kernel
def least_cap(
    threshold: float, tilts: Floats, others_cgf: Floats, log_mgfs: Floats, log_claims: float, log_odds: float
) -> float:
    """The least claim c that fails to take a total over the threshold with a probability of at most exp(-log_odds).

    It fails if the rest of the total's claims add up to less than threshold - c. With K their cumulant generating
    function, `others_cgf`, Chernoff's bound on that is exp(K(θ) - θ (threshold - c)) at each of the negative `tilts`.
    Those claims will be capped at c too, which raises K by about n exp(θc) / E[exp(θY)] for n claims Y. So c must also
    keep that below 1, with `log_claims` for ln n and `log_mgfs` for ln E[exp(θY)].
    """
    least = math.inf
    for i in range(len(tilts)):
        by_bound = threshold - (others_cgf[i] + log_odds) / tilts[i]
        by_others = (log_mgfs[i] - log_claims) / tilts[i]
        if by_bound < least and by_others < least:
            least = max(by_bound, by_others)
    return least
