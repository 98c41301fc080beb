"""The prepared claims of all the parts of a total, and the total's cumulant generating function."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.aliasing import UniformComponents, can_alias
from bigjump.lattice.claims import PreparedClaim
from bigjump.losses.random_sum import Total


class PooledAtoms(NamedTuple):
    """The atoms of the claims of all the parts of a total, in rising order."""

    amounts: Floats
    expected_claims: Floats
    """The expected number of claims of exactly each amount."""


class PreparedSum:
    """A total of independent random sums (its *parts*), with their claims' distributions fitted up to `top`."""

    def __init__(self, total: Total, top: float) -> None:
        self.total = total
        self.top = top
        self.claims = [PreparedClaim(part, top) for part in total.parts]
        self.counts = [part.count for part in total.parts]
        self.claims_end = max(claim.end for claim in self.claims)
        """The largest claim of any part, or the top if that is less."""

    @property
    def claims_start(self) -> float:
        """An amount below which claims are too rare for any of their survival functions to differ from 1."""
        return min(claim.start for claim in self.claims)

    @cached_property
    def uniform_components(self) -> list[UniformComponents]:
        """Each random sum's claim as a mixture of uniform distributions, for bounding aliasing.

        Aliasing is oscillation in the total's density that a lattice misses. The list is empty if no claim can cause
        it.
        """
        if not any(can_alias(claim) for claim in self.claims):
            return []
        return [UniformComponents(claim.shape, claim.piecewise_sf.highs, claim.atom_by_panel) for claim in self.claims]

    def log_mgfs(self, tilts: Floats, cap: float, low: float = 0.0, high: float = math.inf) -> list[Floats]:
        """For each random sum's claim Y, roughly ln E[exp(tilt · min(Y, cap)); low < Y ≤ high] at each tilt."""
        return [claim.log_mgf(tilts, cap, low, high) for claim in self.claims]

    def cgf(self, log_mgfs: list[Floats]) -> Floats:
        """The total's cumulant generating function, Σ ln g(m) over its independent random sums, at some tilts.

        g is the probability generating function of a sum's count, and m the moment generating function of its claim.
        `log_mgfs` has each sum's ln m at those tilts.
        """
        first, *others = [count.log_pgf(log_mgf) for count, log_mgf in zip(self.counts, log_mgfs, strict=True)]
        return sum(others, first)

    def log_mgf_derivatives(self, log_mgfs: list[Floats]) -> Floats:
        """ln ∂M/∂m for each of the total's independent random sums, with shape (random sums, tilts).

        M = Π g(m) is the total's moment generating function, where m is that of a sum's claim, and g is the probability
        generating function of its count. `log_mgfs` has each sum's ln m at the tilts.
        """
        pairs = list(zip(self.counts, log_mgfs, strict=True))
        own_derivatives = np.array([count.log_slope(log_mgf) for count, log_mgf in pairs])
        if len(pairs) == 1:
            return own_derivatives
        cgfs = np.array([count.log_pgf(log_mgf) for count, log_mgf in pairs])
        other_parts = cgfs.sum(axis=0) - cgfs
        # A generating function that diverges leaves inf - inf.
        return np.asarray(np.nan_to_num(own_derivatives + other_parts, nan=np.inf, posinf=np.inf))

    def atoms_below(self, amount: float) -> PooledAtoms:
        """The atoms of all the random sums' claims that are strictly below the amount, with equal atoms merged."""
        by_part = [claim.atoms_below(amount) for claim in self.claims]
        expected = [count.expected() * atoms.probabilities for count, atoms in zip(self.counts, by_part, strict=True)]
        if len(by_part) == 1:
            return PooledAtoms(by_part[0].amounts, expected[0])
        distinct, places = np.unique(np.concatenate([atoms.amounts for atoms in by_part]), return_inverse=True)
        return PooledAtoms(distinct, np.bincount(places, np.concatenate(expected)).astype(np.float64))
