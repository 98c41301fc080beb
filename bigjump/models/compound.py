"""The total of a period's claims."""

import math
from typing import Literal

from bigjump.distributions.composite import Severity
from bigjump.distributions.frequency import Frequency
from bigjump.models.base import BaseModel
from bigjump.models.payment import payment_of
from bigjump.models.random_sum import RandomSum


class Compound(BaseModel):
    """S is the sum of a random number of independent claims."""

    kind: Literal["compound"] = "compound"
    frequency: Frequency
    """The number of losses, before any deductible."""
    severity: Severity
    """The size of one loss."""

    def as_sum(self) -> RandomSum:
        payment = payment_of(self.severity)
        return RandomSum(self.frequency.thinned(payment.chance), payment)

    def tail_index(self) -> float:
        return payment_of(self.severity).tail_index() if self.frequency.thinned(1).expected() else math.inf
