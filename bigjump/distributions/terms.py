"""The terms of a policy or a treaty."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from bigjump.core.fields import Amount, Part, Scale, Share, refusal
from bigjump.distributions.derived import Conditioned, Paid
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
        return 1 if self.share is None else self.share

    def payout(self) -> Payout:
        if self.deductible is None and self.limit is None and self.share is None:
            return IDENTITY
        return Payout.layer(self.deductible or 0, self.limit, self.paid_share)


def retained(layers: tuple[Layer, ...] | None) -> Payout:
    return IDENTITY - sum((layer.payout() for layer in layers), NOTHING) if layers else IDENTITY


def _ceded_at_most_once(layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    if (amount := retained(layers).first_fall()) is not None:
        raise refusal(f"These layers overlap: together they take more than all of what lies just above {amount:.15g}.")
    return layers


Cessions = Annotated[tuple[Layer, ...], Field(max_length=MAX_LAYERS), AfterValidator(_ceded_at_most_once)]


class Truncation(Part):
    """The loss is conditioned on low < Y ≤ high."""

    low: Amount | None = None
    high: Scale | None = None

    def applied_to(self, loss: Law) -> Conditioned:
        return Conditioned(loss, -math.inf if self.low is None else self.low, self.high or math.inf)

    def check_leaves_enough(self, loss: Law) -> None:
        """What is left is a difference of two tail probabilities, and must keep ten digits."""
        chance, beyond = self.applied_to(loss).chance, float(loss.sf(self.high or math.inf))
        if chance < max(1e-5 * (chance + beyond), 1e-100):
            detail = (
                f"The chance that low < Y ≤ high is {max(chance, 0):.2g}. It must be at least 1e-100, "
                "and at least 1e-5 of the chance that Y is above low."
            )
            raise refusal(detail, "truncation")


class ClaimTerms(Layer):
    """They apply in this order: truncation, franchise, deductible, limit, share, net_of."""

    truncation: Truncation | None = None
    """Only losses in this range occur, and the frequency counts those."""
    franchise: Amount | None = None
    """Nothing is paid unless the loss exceeds this, and then all of it is. Not with a deductible."""
    net_of: Cessions | None = None
    """Layers that are ceded. Each is worked out on the payment so far, and all are taken off it."""

    @model_validator(mode="after")
    def _one_kind_of_deductible(self) -> Self:
        if self.franchise is not None and self.deductible is not None:
            raise refusal("Give a franchise or a deductible, not both.", "franchise")
        return self

    def payout(self) -> Payout:
        passed = Payout.franchise(self.franchise) if self.franchise else IDENTITY
        return passed.then(super().payout()).then(retained(self.net_of))

    def _paid_on(self, loss: Law) -> Law:
        loss, payout = self.truncation.applied_to(loss) if self.truncation else loss, self.payout()
        return loss if payout == IDENTITY else Paid(loss, payout)
