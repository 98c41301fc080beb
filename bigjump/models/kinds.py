"""The models. Each defines one random variable S, and each is a compound sum underneath."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import NUMBER, Part, Scale, read_tag, refusal, tags
from bigjump.distributions.composite import Severity
from bigjump.distributions.count import Count
from bigjump.distributions.frequency import Frequency, NegativeBinomial, check_expected_count
from bigjump.distributions.severity import BaseSeverity
from bigjump.sampling.claim import Claim, LadderHeight, Payment


class BaseModel(Part, ABC):
    """A random variable S."""

    kind: str

    @abstractmethod
    def terms(self) -> tuple[Count, Claim]:
        """S as a sum of independent positive terms: how many, and how large."""

    @abstractmethod
    def tail_index(self) -> float:
        """The tail index of S. Its mean is finite if this is above 1."""


def _payment(severity: BaseSeverity) -> Payment:
    return Payment(severity, severity.deductible or 0.0, severity.limit or math.inf)


def _ladder(severity: BaseSeverity, mean_steps: float) -> tuple[Count, Claim]:
    """The Pollaczek-Khinchine form: a geometric number of ladder heights."""
    payment = _payment(severity)
    if payment.chance == 0:
        return NegativeBinomial(mean=0, size=1), Claim(payment)
    return NegativeBinomial(mean=mean_steps, size=1), Claim(LadderHeight(Claim(payment)))


class Compound(BaseModel):
    """S is the sum of a random number of independent claims."""

    kind: Literal["compound"] = "compound"
    frequency: Frequency
    """The number of losses, before any deductible."""
    severity: Severity
    """The size of one loss."""

    def terms(self) -> tuple[Count, Claim]:
        payment = _payment(self.severity)
        return self.frequency.thinned(payment.chance), Claim(payment)

    def tail_index(self) -> float:
        return _payment(self.severity).tail_index() if self.frequency.thinned(1).expected() else math.inf


class Ruin(BaseModel):
    """S is the largest deficit of a Cramér-Lundberg surplus, so P(S > u) is the chance of ruin from capital u."""

    kind: Literal["ruin"] = "ruin"
    severity: Severity
    """The size of one claim."""
    loading: Annotated[float, Field(le=1e12, json_schema_extra={"exclusiveMinimum": 0}), NUMBER]
    """Premiums are (1 + loading) times the expected claims."""

    @model_validator(mode="after")
    def _ruin_is_uncertain(self) -> Self:
        if self.loading <= 0:
            raise refusal("The loading must be above 0: otherwise ruin is certain from any capital.", "loading")
        if self.tail_index() <= 0:
            detail = "The mean claim is infinite, so no premium covers it. Use a tail index above 1, or a limit."
            raise refusal(detail, "severity")
        check_expected_count(1 / self.loading, "loading")
        return self

    def terms(self) -> tuple[Count, Claim]:
        return _ladder(self.severity, 1 / self.loading)

    def tail_index(self) -> float:
        return _payment(self.severity).tail_index() - 1


class Queue(BaseModel):
    """S is the stationary waiting time of an M/G/1 queue."""

    kind: Literal["queue"] = "queue"
    service_time: Severity
    """The time to serve one customer."""
    arrival_rate: Scale
    """Customers in a unit of time."""

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        if self.tail_index() <= 0:
            detail = "The mean service time is infinite, so utilisation is too. Use a tail index above 1, or a limit."
            raise refusal(detail, "service_time")
        busy = self.utilisation()
        if busy >= 1 - 1e-9:  # the mean is a numerical integral
            detail = (
                f"Utilisation (arrival rate times mean service time) is {busy:.6g}; the queue settles only below 1."
            )
            raise refusal(detail, "arrival_rate")
        check_expected_count(busy / (1 - busy), "arrival_rate")
        return self

    def utilisation(self) -> float:
        """The share of the time that the server is busy."""
        payment = _payment(self.service_time)
        return self.arrival_rate * payment.chance * Claim(payment).mean if payment.chance else 0.0

    def terms(self) -> tuple[Count, Claim]:
        busy = self.utilisation()
        return _ladder(self.service_time, busy / (1 - busy))

    def tail_index(self) -> float:
        return _payment(self.service_time).tail_index() - 1


_Kinds = Compound | Ruin | Queue
MODELS = tags(_Kinds, "kind")


def _read_kind(value: Any) -> Any:
    return read_tag(value, "kind", MODELS, default="compound")


Model = Annotated[_Kinds, Field(discriminator="kind"), BeforeValidator(_read_kind)]
