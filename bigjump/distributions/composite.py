"""Severities made of other severities, and the union of all families."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bigjump.core.arrays import Floats
from bigjump.core.fields import NUMBER, Part, Probability, Scale, check_sums_to_one, read_tag, refusal, tags
from bigjump.distributions import severity
from bigjump.distributions.severity import BaseSeverity

MAX_DEPTH = 4
MAX_PARTS = 200


class Component(Part):
    """One severity of a mixture."""

    weight: Probability
    """The share of losses drawn from this severity."""
    severity: "InnerSeverity"


class Mixture(BaseSeverity):
    """P(Y > x) = Σ weight · P(component > x)."""

    family: Literal["mixture"] = "mixture"
    components: Annotated[tuple[Component, ...], Field(min_length=1, max_length=MAX_PARTS)]
    """Severities, with weights that add up to 1."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        check_sums_to_one(math.fsum(part.weight for part in self.components), "weights", "components")
        return self

    def parts(self) -> tuple[BaseSeverity, ...]:
        return tuple(part.severity for part in self.components if part.weight > 0)

    def _sf(self, x: Floats) -> Floats:
        weighted = sum(part.weight * part.severity.sf(x) for part in self.components)
        return np.asarray(weighted / sum(part.weight for part in self.components))

    def support(self) -> tuple[float, float]:
        least, greatest = zip(*(part.support() for part in self.parts()), strict=True)
        return min(least), max(greatest)

    def tail_index(self) -> float:
        return min(part.tail_index() for part in self.parts())

    def atoms(self) -> Floats:
        return np.concatenate([part.atoms() for part in self.parts()])

    def breaks(self) -> Floats:
        return np.concatenate([part.breaks() for part in self.parts()])


class Spliced(BaseSeverity):
    """With chance tail_weight, the tail given Y > threshold; otherwise the body given Y ≤ threshold."""

    family: Literal["spliced"] = "spliced"
    body: "InnerSeverity"
    """The severity up to the threshold."""
    tail: "InnerSeverity"
    """The severity above the threshold."""
    threshold: Scale
    """Where the body ends and the tail starts."""
    tail_weight: Annotated[float, Field(gt=0, lt=1), NUMBER]
    """P(Y > threshold)."""

    @model_validator(mode="after")
    def _both_sides(self) -> Self:
        if self.body.sf(self.threshold) > 1 - 1e-5:
            raise refusal("The body must have a probability of at least 1e-5 at or below the threshold.", "body")
        if self.tail.sf(self.threshold) < 1e-100:
            raise refusal("The tail must have a probability of at least 1e-100 above the threshold.", "tail")
        return self

    def parts(self) -> tuple[BaseSeverity, ...]:
        return self.body, self.tail

    def _sf(self, x: Floats) -> Floats:
        cut = self.body.sf(self.threshold)
        body = (self.body.sf(np.minimum(x, self.threshold)) - cut) / (1 - cut)
        tail = self.tail.sf(np.maximum(x, self.threshold)) / self.tail.sf(self.threshold)
        return (1 - self.tail_weight) * body + self.tail_weight * tail

    def support(self) -> tuple[float, float]:
        return self.body.support()[0], self.tail.support()[1]

    def tail_index(self) -> float:
        return self.tail.tail_index()

    def _joined(self, body: Floats, tail: Floats) -> Floats:
        return np.concatenate([body[body <= self.threshold], tail[tail > self.threshold]])

    def atoms(self) -> Floats:
        return self._joined(self.body.atoms(), self.tail.atoms())

    def breaks(self) -> Floats:
        return np.append(self._joined(self.body.breaks(), self.tail.breaks()), self.threshold)


_Families = (
    severity.Lomax
    | severity.Pareto
    | severity.GeneralizedPareto
    | severity.Lognormal
    | severity.Weibull
    | severity.Burr
    | severity.LogLogistic
    | severity.Gamma
    | severity.Exponential
    | severity.Levy
    | severity.Empirical
    | Mixture
    | Spliced
)
SEVERITIES = tags(_Families, "family")


def _read_family(value: Any) -> Any:
    return read_tag(value, "family", SEVERITIES)


def _without_terms(inner: BaseSeverity) -> BaseSeverity:
    for term in ("deductible", "limit"):
        if getattr(inner, term) is not None:
            raise refusal(f"Only the outermost severity may have a {term}.", term)
    return inner


def _children(node: Any) -> list[Any]:
    if isinstance(node, BaseSeverity):
        return list(node.parts())
    if not isinstance(node, dict):
        return []
    components = node.get("components")
    listed = components if isinstance(components, list | tuple) else []
    inner = [part.get("severity") if isinstance(part, dict) else getattr(part, "severity", None) for part in listed]
    return inner + [node[side] for side in ("body", "tail") if side in node]


def _within_limits(value: Any) -> Any:
    """Measured before validation, which would otherwise walk all of an oversized tree."""
    level, seen = [value], 0
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in _children(node)]
        seen += len(level)
        if seen > MAX_PARTS:
            raise refusal(f"A severity may be made of at most {MAX_PARTS} others.")
    if level:
        raise refusal(f"Severities may be nested at most {MAX_DEPTH} deep.")
    return value


_AnySeverity = Annotated[_Families, Field(discriminator="family"), BeforeValidator(_read_family)]
InnerSeverity = Annotated[_AnySeverity, AfterValidator(_without_terms)]
Severity = Annotated[_AnySeverity, BeforeValidator(_within_limits)]

for _model in (Component, Mixture, Spliced):
    _model.model_rebuild()
