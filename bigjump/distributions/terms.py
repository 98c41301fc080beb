"""The terms of a policy or a treaty."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from bigjump.core.fields import Amount, Part, Scale, Share, refusal
from bigjump.distributions.derived import Paid, Truncated
from bigjump.distributions.ensembles import LawEnsemble, PaidEnsemble, TruncatedEnsemble
from bigjump.distributions.law import Law
from bigjump.distributions.payout import IDENTITY, NOTHING, Payout

MAX_LAYERS = 50


class Layer(Part):
    """Pays share · min(max(amount - deductible, 0), limit)."""

    deductible: Amount | None = None
    """Taken off the amount."""
    limit: Scale | None = None
    """The most that is paid, after the deductible and before the share."""
    share: Share | None = None
    """The share of the layer that is paid, such as 0.75."""

    @property
    def paid_share(self) -> float:
        """The share of the layer that is paid, which is 1 if none was given."""
        return 1 if self.share is None else self.share

    def payout(self) -> Payout:
        """The map from an amount to what this layer pays on it."""
        if self.deductible is None and self.limit is None and self.share is None:
            return IDENTITY
        return Payout.layer(self.deductible or 0, self.limit, self.paid_share)


def retained(layers: tuple[Layer, ...] | None) -> Payout:
    """The map from an amount to what is kept of it, once each of the layers has been ceded."""
    if not layers:
        return IDENTITY
    ceded = sum((layer.payout() for layer in layers), NOTHING)
    return IDENTITY - ceded


def _ceded_at_most_once(layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    """Refuse layers that together cede more than 100% of some range, so that the retained amount would fall."""
    if (amount := retained(layers).first_fall()) is not None:
        raise refusal(f"These layers overlap: together they take more than all of what lies just above {amount:.15g}.")
    return layers


Cessions = Annotated[tuple[Layer, ...], Field(max_length=MAX_LAYERS), AfterValidator(_ceded_at_most_once)]


class Truncation(Part):
    """The loss is conditioned on low < Y ≤ high."""

    low: Amount | None = None
    high: Scale | None = None

    @property
    def _bounds(self) -> tuple[float, float]:
        """The low and the high bound, each infinite if it was not given."""
        return -math.inf if self.low is None else self.low, self.high or math.inf

    def applied_to(self, loss: Law) -> Truncated:
        """The law of the loss given low < Y ≤ high."""
        return Truncated(loss, *self._bounds)

    def check_leaves_enough(self, loss: Law) -> None:
        """Refuse a truncation that leaves too little of the loss's probability to work with.

        What is left is P(Y > low) - P(Y > high), and that difference must keep ten digits.
        """
        chance = self.applied_to(loss).chance
        chance_above_low = chance + float(loss.sf(self.high or math.inf))
        if chance < max(1e-5 * chance_above_low, 1e-100):
            detail = (
                f"The chance that low < Y ≤ high is {max(chance, 0):.2g}. It must be at least 1e-100, "
                "and at least 1e-5 of the chance that Y is above low."
            )
            raise refusal(detail, "truncation")


class ClaimTerms(Layer):
    """The terms on each loss. They apply in this order: truncation, franchise, deductible, limit, share, net_of."""

    truncation: Truncation | None = None
    """Only losses in this range occur, and the frequency counts those."""
    franchise: Amount | None = None
    """Nothing is paid unless the loss exceeds this, and then all of it is. Not with a deductible."""
    net_of: Cessions | None = None
    """Layers that are ceded. Each is worked out on the payment so far, and all are taken off it."""

    @model_validator(mode="after")
    def _one_kind_of_deductible(self) -> Self:
        """Refuse a franchise together with an ordinary deductible."""
        if self.franchise is not None and self.deductible is not None:
            raise refusal("Give a franchise or a deductible, not both.", "franchise")
        return self

    def payout(self) -> Payout:
        """The map from a loss to its payment: the franchise, then the layer, and then less the layers in `net_of`."""
        after_franchise = Payout.franchise(self.franchise) if self.franchise else IDENTITY
        return after_franchise.then(super().payout()).then(retained(self.net_of))

    def _paid_on(self, loss: Law) -> Law:
        """The law of the payment on a loss: the loss is truncated, and then the other terms apply."""
        if self.truncation:
            loss = self.truncation.applied_to(loss)
        payout = self.payout()
        return loss if payout == IDENTITY else Paid(loss, payout)

    def _paid_on_each(self, losses: LawEnsemble) -> LawEnsemble:
        """The law of the payment on each of an ensemble of losses: truncation, and then the other terms."""
        if self.truncation:
            losses = TruncatedEnsemble(losses, *self.truncation._bounds)
        payout = self.payout()
        return losses if payout == IDENTITY else PaidEnsemble(losses, payout)
