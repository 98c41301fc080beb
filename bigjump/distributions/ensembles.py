"""Ensembles: several laws of a like shape, such as the draws from a posterior, whose tails are worked out together."""

from abc import abstractmethod

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.distributions.derived import Paid, Truncated
from bigjump.distributions.law import Law
from bigjump.distributions.payout import Payout

_LEAST_SHARE_LEFT = 1e-5
"""A truncation that leaves under this share of P(Y > low) leaves too few digits in the difference of two tails."""


class LawEnsemble(Law):
    """Some laws, the *members*, that have the same atoms and breaks. As a law itself, it is their equal mixture."""

    @abstractmethod
    def member_tails(self, x: Floats) -> Floats:
        """Shape (members, amounts): P(Y > x) for amounts x ≥ 0. It is NaN for a member that cannot be worked out."""

    def _sf(self, x: Floats) -> Floats:
        """The mean of the members' survival functions, in which one that cannot be worked out counts as 0."""
        return np.asarray(np.fmax(self.member_tails(x.ravel()), 0).mean(axis=0).reshape(x.shape))


class _DerivedEnsemble(LawEnsemble):
    """An ensemble made from another, which takes its support, atoms and breaks from a law made in the same way."""

    _outline: Law

    def support(self) -> tuple[float, float]:
        return self._outline.support()

    def atoms(self) -> Floats:
        return self._outline.atoms()

    def breaks(self) -> Floats:
        return self._outline.breaks()


class TruncatedEnsemble(_DerivedEnsemble):
    """Each member's law of Y given low < Y ≤ high."""

    def __init__(self, ensemble: LawEnsemble, low: float, high: float) -> None:
        self._ensemble = ensemble
        self._outline = Truncated(ensemble, low, high)
        self._low, self._high = max(low, 0.0), high
        above_low, self._above_high = np.hsplit(ensemble.member_tails(np.array([self._low, high])), 2)
        chances = above_low - self._above_high
        self._chances = np.where(chances > _LEAST_SHARE_LEFT * above_low, chances, np.nan)

    def member_tails(self, x: Floats) -> Floats:
        """Shape (members, amounts): P(x < Y ≤ high) / P(low < Y ≤ high)."""
        before_truncation = self._ensemble.member_tails(np.clip(x, self._low, self._high))
        return (before_truncation - self._above_high) / self._chances


class PaidEnsemble(_DerivedEnsemble):
    """Each member's law of the payment on a loss, under a payout that never falls."""

    _outline: Paid

    def __init__(self, losses: LawEnsemble, payout: Payout) -> None:
        self._losses = losses
        self._outline = Paid(losses, payout)

    def member_tails(self, x: Floats) -> Floats:
        """Shape (members, amounts): P(payment > x), as the probability that the loss exceeds the matching threshold."""
        return self._losses.member_tails(self._outline.loss_thresholds(x))
