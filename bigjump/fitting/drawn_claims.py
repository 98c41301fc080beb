"""The claim's distribution under many draws from a fit's posterior at once."""

import math
from collections.abc import Sequence

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.ensembles import LawEnsemble
from bigjump.fitting.draws import Draw
from bigjump.fitting.fit import CompoundFit

_GREATEST_AMOUNT = 1e250
"""No claim is taken to exceed this, so that a family's formulas need not hold at infinity."""


class DrawnClaims(LawEnsemble):
    """The law of one claim, before any terms, with a member for each of some draws from the posterior of a fit.

    The members share the values of the empirical body, if there is one, and the floor of the parametric curve.
    """

    def __init__(self, fit: CompoundFit, draws: Sequence[Draw]) -> None:
        self._curve = fit.curve
        self._points = np.array([draw.point for draw in draws])
        block_chances = np.array([draw.chances for draw in draws])
        self._curve_weights = block_chances[:, -1:]
        self._body_values = np.empty(0) if fit.body.is_empty else fit.body.in_blocks.values
        self._body_tails = np.zeros((len(draws), len(self._body_values) + 1))
        """For each draw, the probability of each value of the body and of all its greater ones, and last 0."""
        if not fit.body.is_empty:
            self._body_tails[:, -2::-1] = fit.body.value_chances(block_chances)[:, ::-1].cumsum(axis=1)

    def member_tails(self, x: Floats) -> Floats:
        """Shape (draws, amounts): P(Y > x), as the body's probability above x plus the curve's weighted tail."""
        tails = self._body_tails[:, self._body_values.searchsorted(x, side="right")]
        curve_tails = np.where(x <= self._curve.floor, np.ones_like(self._curve_weights), 0.0)
        is_on_curve = (x > self._curve.floor) & (x < _GREATEST_AMOUNT)
        curve_tails[:, is_on_curve] = np.exp(self._curve.log_tails(x[is_on_curve], self._points))
        return np.asarray(tails + self._curve_weights * curve_tails)

    def support(self) -> tuple[float, float]:
        """From the body's least value, or else the curve's floor, on. A draw whose tail ends sooner is 0 from there."""
        return float(self._body_values.min(initial=self._curve.floor)), math.inf

    def atoms(self) -> Floats:
        return self._body_values

    def breaks(self) -> Floats:
        return np.append(self._body_values, self._curve.floor)
