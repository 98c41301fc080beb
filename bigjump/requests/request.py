"""A request: a model, the measures wanted, and how hard to try."""

import secrets
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import NUMBER, TRUE_OR_FALSE, WHOLE, Part, read_name, refusal
from bigjump.lattice.support import has_lattice
from bigjump.losses.base import Loss
from bigjump.losses.target import Target
from bigjump.losses.years import SimulatedYears
from bigjump.requests import support
from bigjump.schema.budget import Budget, MeasureRequest
from bigjump.schema.measures import Measure
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.models.kinds import Model
from bigjump.tables.source import Source

MAX_MEASURES = 1000
MethodName = Literal["auto", "gibbs", "guided", "importance", "crude", "lattice"]
_METHOD_NAMES = get_args(MethodName)


def _read_method(value: Any) -> str:
    return read_name("method", value, _METHOD_NAMES)


def _few_enough(measures: Any) -> Any:
    if isinstance(measures, list | tuple) and not 1 <= len(measures) <= MAX_MEASURES:
        raise refusal(f"A request takes 1 to {MAX_MEASURES:,} measures, not {len(measures):,}.")
    return measures


class Request(Part):
    """A model of the total loss S, and the measures of it to estimate."""

    model: Model
    """The random variable S."""
    measures: Annotated[tuple[Measure, ...], Field(min_length=1, max_length=MAX_MEASURES), BeforeValidator(_few_enough)]
    """What to estimate. Results come in this order."""
    method: Annotated[MethodName, BeforeValidator(_read_method)] = "auto"
    """`auto` is the lattice, checked by sampling. It may improve between releases; each result names its method."""
    relative_error: Annotated[float, Field(ge=1e-12, lt=1), NUMBER] | None = None
    """Stop once the interval's half-width is at most this share of the estimate. 0.01 unless `batches` is given."""
    batches: Annotated[int, Field(ge=1, le=10_000), WHOLE] | None = None
    """A fixed budget of this many batches. Needs `batch_size`, and excludes `relative_error`."""
    batch_size: Annotated[int, Field(ge=1, le=10**12), WHOLE] | None = None
    """Samples in each batch; for `gibbs`, sweeps."""
    max_cpu_seconds: Annotated[float, Field(gt=0), NUMBER] = 60.0
    """Worker time for each measure. When it runs out, the result holds what there is and says so."""
    confidence: Annotated[float, Field(ge=0.5, le=0.999999), NUMBER] = 0.95
    """The level of the intervals."""
    seed: Annotated[int, Field(ge=0, le=2**53 - 1), WHOLE] | None = None
    """The same seed gives the same numbers. Drawn if absent."""
    label: Annotated[str, Field(max_length=10_000)] | None = None
    """Your own text, returned as sent."""
    curve: Annotated[bool, TRUE_OR_FALSE] | None = None
    """Also give the exceedance curve, from the body to a hundred times rarer than the rarest measure."""
    source: Source | None = None
    """With a file: how to read it. The job's echo adds what was made of it."""

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if (self.batches is None) != (self.batch_size is None):
            raise refusal(
                "Give batches and batch_size together, or neither.", "batch_size" if self.batches else "batches"
            )
        if self.batches and self.relative_error:
            raise refusal("Give relative_error, or batches with batch_size, but not both.", "relative_error")
        if self.batches and self.method == "lattice":
            raise refusal("lattice draws no samples, so it takes relative_error and not batches.", "batches")
        if not (self.starts_on_lattice or self.is_counted):
            support.check_size_for_sampling(self.method, self.loss)
        return self

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if isinstance(self.model, Fitted) and self.confidence > 0.999:
            raise refusal("A fitted model takes a confidence of at most 0.999.", "confidence")
        for index, measure in enumerate(self.measures):
            if measure.of_largest:
                support.check_largest_claim_exists(self.model, self.loss, ("measures", index))
        for index, (measure, target) in enumerate(zip(self.measures, self.targets, strict=True)):
            at = ("measures", index)
            if target.allocate:
                support.check_can_be_allocated(self.model, measure, target, at)
            support.check_is_finite(measure, target, at)
            if not self.is_counted:
                support.check_is_served(self.method, bool(self.batches), measure, target, at)
        return self

    @cached_property
    def loss(self) -> Loss:
        """The model, as the engines take it."""
        return self.model.compile()

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """The measures, as the engines take them."""
        return tuple(measure.target(self.loss) for measure in self.measures)

    @property
    def budget(self) -> Budget:
        return Budget(self.relative_error, self.batches, self.batch_size, self.max_cpu_seconds, self.confidence)

    def for_measure(self, index: int) -> MeasureRequest:
        return MeasureRequest(self.measures[index], self.targets[index], self.method, self.budget)

    @property
    def keeps_levels_in_order(self) -> bool:
        """Whether VaRs that cross are put in order. A sampler or a fixed budget that was asked for is left as it is."""
        return self.method in ("auto", "lattice") and not self.batches

    @property
    def is_counted(self) -> bool:
        """Whether the model is a year loss table, whose measures are counted from its years under any method."""
        return isinstance(self.loss, SimulatedYears)

    @property
    def starts_on_lattice(self) -> bool:
        return self.method in ("auto", "lattice") and not self.batches and has_lattice(self.loss)

    def completed(self) -> Self:
        """This request with its seed and its budget filled in, so that it always gives the same result."""
        seed = secrets.randbits(53) if self.seed is None else self.seed
        relative_error = None if self.batches else self.relative_error or 0.01
        if (seed, relative_error) == (self.seed, self.relative_error):
            return self
        completed = self.model_copy(update={"seed": seed, "relative_error": relative_error})
        vars(completed).update(loss=self.loss, targets=self.targets)  # they depend on neither
        return completed
