"""Ruin and queue delay. With no horizon they are, by Pollaczek and Khinchine, a geometric number of ladder heights."""

from functools import cached_property, partial
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import NUMBER, Scale, read_name, refusal
from bigjump.distributions.composite import Severity
from bigjump.distributions.counts.classical import NegativeBinomialCount, PoissonCount
from bigjump.distributions.derived import positive_part
from bigjump.distributions.frequency import check_expected_count
from bigjump.distributions.ladder_height import LadderHeight
from bigjump.distributions.severity import BaseSeverity
from bigjump.models.base import BaseModel, Form
from bigjump.models.deficit import Deficit
from bigjump.models.lines import Line, Lined
from bigjump.models.random_sum import RandomSum, Total, total_of

_MEAN_ERROR = 2e-14
_Times = Literal["wait", "response"]


def _ladder(severity: BaseSeverity, mean_steps: float, error: float = 0.0) -> RandomSum:
    chance, payment = positive_part(severity.paid())
    if chance == 0:
        return RandomSum(NegativeBinomialCount(0, 1), payment)
    return RandomSum(NegativeBinomialCount(mean_steps, 1), LadderHeight(payment), error)


class Ruin(BaseModel):
    """S is the largest deficit of a Cramér-Lundberg surplus, so P(S > u) is the chance of ruin from capital u."""

    kind: Literal["ruin"] = "ruin"
    severity: Severity
    """The size of one claim."""
    loading: Annotated[float, Field(le=1e12, json_schema_extra={"exclusiveMinimum": -1}), NUMBER]
    """Premiums are (1 + loading) times the expected claims. Only with a horizon may it be 0 or negative."""
    horizon: Scale | None = None
    """Only ruin up to this time counts. Without it, there is no time limit."""
    claim_rate: Scale | None = None
    """With a horizon: the losses in a unit of time, before any deductible."""

    @model_validator(mode="after")
    def _ruin_is_uncertain(self) -> Self:
        if self.horizon and not self.claim_rate:
            raise refusal("A horizon needs a claim_rate, the number of losses in a unit of time.", "claim_rate")
        if self.loading <= 0 and not self.horizon:
            detail = "The loading must be above 0: otherwise ruin is certain from any capital. Or give a horizon."
            raise refusal(detail, "loading")
        if self.loading < -0.999:
            raise refusal("The loading must be at least -0.999. With no premium, use a compound model.", "loading")
        if self.severity.paid().tail_index() <= 1:
            detail = "The mean claim is infinite, so no premium covers it. Use a tail index above 1, or a limit."
            raise refusal(detail, "severity")
        check_expected_count(self._losses() or 1 / self.loading, "horizon" if self.horizon else "loading")
        return self

    def _losses(self) -> float:
        return (self.horizon or 0) * (self.claim_rate or 0)

    @property
    def form(self) -> Form:
        return "deficit" if self.horizon else "sum"

    def as_sum(self) -> RandomSum:
        if not self.horizon:
            return _ladder(self.severity, 1 / self.loading)
        chance, payment = positive_part(self.severity.paid())
        count = PoissonCount(self._losses() * chance)
        return Deficit(count, payment, loading=self.loading) if chance else RandomSum(count, payment)

    def tail_index(self) -> float:
        return self.severity.paid().tail_index() - (not self.horizon)

    def summary(self) -> str:
        return f"Ruin with {self.severity.family.replace('_', ' ')} claims" + f" within {self.horizon or 0:g}" * bool(
            self.horizon
        )


class Queue(Lined):
    """S is the stationary waiting time, or response time, of an M/G/1 queue."""

    kind: Literal["queue"] = "queue"
    service_time: Severity
    """The time to serve one customer."""
    arrival_rate: Scale
    """Customers in a unit of time."""
    time: Annotated[_Times, BeforeValidator(partial(read_name, "time", known=get_args(_Times)))] | None = None
    """`wait` is the default. `response` is the wait plus the service."""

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

    @cached_property
    def _service(self) -> RandomSum:
        return RandomSum.once(self.service_time.paid())

    def utilisation(self) -> float:
        """The share of the time that the server is busy."""
        return self.arrival_rate * self._service.mean

    @cached_property
    def _wait(self) -> RandomSum:
        busy = self.utilisation()
        error = _MEAN_ERROR + (self.arrival_rate * self._service.outline.rest_doubt(0.0, 1) / busy if busy else 0)
        return _ladder(self.service_time, busy / (1 - busy), min(error / (1 - busy), 1.0))

    def _lines(self) -> tuple[Line, ...]:
        return (Line("wait", self._wait), Line("service", self._service)) if self.time == "response" else ()

    @property
    def form(self) -> Form:
        return "sums" if self.members else "sum"

    def as_sum(self) -> Total:
        return total_of([line.part for line in self.members]) if self.members else self._wait

    def tail_index(self) -> float:
        return self.service_time.paid().tail_index() - 1

    def summary(self) -> str:
        return f"A queue with {self.service_time.family.replace('_', ' ')} service"
