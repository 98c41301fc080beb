"""A request: a model, the measures wanted, and how hard to try."""

import secrets
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import NUMBER, TRUE_OR_FALSE, WHOLE, Part, read_name, refusal
from bigjump.models.dependence import MAX_COPULA_LINES
from bigjump.models.fitted import Fitted
from bigjump.models.kinds import Model
from bigjump.models.target import Target
from bigjump.schema import serving
from bigjump.schema.measures import Measure
from bigjump.tables.source import Source

MAX_MEASURES = 1000
MAX_SAMPLED_COUNT = 100_000
MethodName = Literal["auto", "gibbs", "guided", "importance", "crude", "lattice"]


def _read_method(value: Any) -> str:
    return read_name("method", value, get_args(MethodName))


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
        if not (self.starts_on_lattice or (self.can_sample() and serving.can_sample_lines(self.model))):
            most = (
                f"{MAX_COPULA_LINES} independent lines"
                if self.can_sample()
                else f"{MAX_SAMPLED_COUNT:,} expected claims"
            )
            detail = f"Sampling takes at most {most}. Use auto or lattice, with no batches."
            raise refusal(detail, "batches" if self.method == "auto" else "method")
        return self

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """The measures, as the engines take them."""
        return tuple(measure.target(self.model) for measure in self.measures)

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if isinstance(self.model, Fitted) and self.confidence > 0.999:
            raise refusal("A fitted model takes a confidence of at most 0.999.", "confidence")
        tail_index = self.model.tail_index()
        for index, (measure, target) in enumerate(zip(self.measures, self.targets, strict=True)):
            serving.check_exists(measure.kind, target, tail_index, "measures", index)
            serving.check_is_served(
                self.method, bool(self.batches), measure.kind, target, tail_index, "measures", index
            )
        return self

    @property
    def keeps_levels_in_order(self) -> bool:
        return self.method in ("auto", "lattice") and not self.batches

    @property
    def starts_on_lattice(self) -> bool:
        return self.keeps_levels_in_order and self.model.has_lattice

    def can_sample(self) -> bool:
        """A model with no lattice is sampled from tables of its totals, so its claims cost nothing."""
        return not self.model.has_lattice or self.model.expected_claims() <= MAX_SAMPLED_COUNT * (1 + 1e-9)

    def completed(self) -> Self:
        """This request with its seed and its budget filled in, so that it always gives the same result."""
        seed = secrets.randbits(53) if self.seed is None else self.seed
        relative_error = None if self.batches else self.relative_error or 0.01
        completed = self.model_copy(update={"seed": seed, "relative_error": relative_error})
        completed.__dict__["targets"] = self.targets  # they depend on neither
        return completed
