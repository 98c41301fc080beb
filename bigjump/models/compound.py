"""The total of a period's claims."""

import math
from typing import Literal

from bigjump.distributions.composite import Severity
from bigjump.distributions.derived import positive_part
from bigjump.distributions.frequency import Frequency
from bigjump.distributions.terms import ClaimTerms
from bigjump.models.annual import Annual
from bigjump.models.random_sum import RandomSum


class Compound(Annual):
    """S is the sum of a random number of independent claims."""

    kind: Literal["compound"] = "compound"
    frequency: Frequency
    """The number of losses, before any deductible."""
    severity: Severity
    """The size of one loss."""

    def claim_terms(self) -> ClaimTerms:
        return self.severity

    def as_sum(self) -> RandomSum:
        chance, payment = positive_part(self.severity.paid())
        return RandomSum(self.frequency.thinned(chance), payment)

    def tail_index(self) -> float:
        return self.severity.paid().tail_index() if self.frequency.thinned(1).expected() else math.inf

    def summary(self) -> str:
        return f"{self.frequency.family} count of {self.severity.family} claims".replace("_", " ").capitalize()
