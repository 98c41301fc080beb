"""The law of a sum, for where that sum is itself one term of a model."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bigjump.core.arrays import DEEPEST_SCORE, Floats, upper_score
from bigjump.distributions.derived import Listed, Mixed, Paid
from bigjump.distributions.law import Law
from bigjump.distributions.panels import polynomial
from bigjump.distributions.payout import IDENTITY, Payout
from bigjump.models.random_sum import Total

FOR_LATTICES, FOR_SAMPLERS = 1e-8, 1e-6
"""The relative errors that a table aims for."""


class ScoreTable(NamedTuple):
    """The normal score of P(T ≤ x), as a polynomial in ln x on each of some panels. The first is flat, from 0."""

    edges: Floats
    powers: Floats
    errors: Floats
    bounds: Floats
    """Two rows: the least and the most that the score may be on each panel."""
    atoms: Floats


class _TotalLaw(Law):
    """Past its table the sum is as good as its largest claim, or else too rare for a float. `top` cuts it short."""

    def __init__(self, total: Total, top: float, tolerance: float) -> None:
        self._total, self._top, self._tolerance = total, top, tolerance

    @cached_property
    def _table(self) -> ScoreTable:
        # The one import that runs upwards: this term of a model is itself a lattice's answer.
        from bigjump.lattice.tabulating import tabulate

        return tabulate(self._total, self._top, self._tolerance)

    def _within(self, x: Floats) -> Floats:
        edges, powers, errors, bounds, _ = self._table
        panels = np.clip(edges.searchsorted(x, side="right"), 1, len(errors)) - 1
        starts, ends = edges[np.maximum(panels, 1)], edges[panels + 1]
        places = np.log(np.clip(x, starts, ends) / starts) / np.maximum(np.log(ends / starts), 1e-300)
        scores = polynomial(powers[panels], 2 * places - 1)
        found = np.array([scores, scores - errors[panels], scores + errors[panels]])
        return np.asarray(np.clip(found, *bounds[:, panels]))

    def scores(self, x: Floats) -> Floats:
        shape, x, end = np.shape(x), np.ravel(x), self._table.edges[-1]
        scores, (least, greatest) = self._within(x), self.support()
        if (beyond := (x > end) & (x < greatest)).any() and end < self._top:
            at_end, *largest = self._total.any_claim_exceeds(np.append(end, np.minimum(x[beyond], 1e300)))
            ratios = special.ndtr(-self._within(np.array([end]))) / max(at_end, 1e-320)
            scores[:, beyond] = upper_score(np.array([[1], [max(ratios.max(), 1)], [1]]) * largest)
        return np.where(x < least, -DEEPEST_SCORE, np.where(x < greatest, scores, DEEPEST_SCORE)).reshape(3, *shape)

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self.scores(x)[0]))

    def doubt(self, x: Floats) -> Floats:
        tail, most, least = special.ndtr(-self.scores(x))
        return np.asarray(np.maximum(most - tail, tail - least))

    @cached_property
    def _may_be_empty(self) -> bool:
        return not any(part.is_sure for part in self._total.parts)

    def support(self) -> tuple[float, float]:
        return 0.0 if self._may_be_empty else self._total.least, self._total.greatest

    def tail_index(self) -> float:
        return min(part.claim.tail_index() for part in self._total.parts)

    def atoms(self) -> Floats:
        return np.append([0.0] * self._may_be_empty, self._table.atoms)

    def breaks(self) -> Floats:
        return np.append(self._table.edges, self.support())


def law_of(total: Total, payout: Payout, tolerance: float) -> Law:
    """Of what is paid on a sum. Nothing is worked out until it is used."""
    [first, *others] = total.parts
    if not total.expected or not payout.slices:
        return Listed([0])
    law: Law
    if others or first.count.positive_range()[1] > 1:
        law = _TotalLaw(total, payout.slices[-1].end if math.isfinite(payout.greatest) else math.inf, tolerance)
    else:
        law = Mixed([(first.count.chance_of_none(), Listed([0])), (total.any_claim, first.claim)])
    return law if payout == IDENTITY else Paid(law, payout)
