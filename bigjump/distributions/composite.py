"""Severities made of other severities, and the union of all families."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bigjump.core.fields import NUMBER, Part, Probability, Scale, check_sums_to_one, refusal, tag_reader, tags
from bigjump.distributions import bounded, lighter_tails, power_tails
from bigjump.distributions.derived import Mixed, Truncated
from bigjump.distributions.law import Law
from bigjump.distributions.severity import BaseSeverity, BuiltSeverity

MAX_DEPTH = 4
MAX_PARTS = 200


class Component(Part):
    """One severity of a mixture."""

    weight: Probability
    """The share of losses drawn from this severity."""
    severity: "InnerSeverity"


class Mixture(BuiltSeverity):
    """P(Y > x) = Σ weight · P(component > x)."""

    family: Literal["mixture"] = "mixture"
    components: Annotated[tuple[Component, ...], Field(min_length=1, max_length=MAX_PARTS)]
    """Severities, with weights that add up to 1."""

    def _check_fields(self) -> None:
        check_sums_to_one(math.fsum(part.weight for part in self.components), "weights", "components")

    def parts(self) -> tuple[BaseSeverity, ...]:
        return tuple(part.severity for part in self.components if part.weight > 0)

    def _build(self) -> Law:
        """The mixture of the components' payments, each after the component's own terms."""
        return Mixed([(part.weight, part.severity.paid()) for part in self.components])


class Spliced(BuiltSeverity):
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

    def _truncated_body_and_tail(self) -> tuple[Truncated, Truncated]:
        """The body's payment given that it is at most the threshold, and the tail's given that it is above."""
        return Truncated(self.body.paid(), high=self.threshold), Truncated(self.tail.paid(), low=self.threshold)

    def _check_fields(self) -> None:
        """Refuse a body or a tail with too little probability on its side of the threshold to rescale accurately."""
        body, tail = self._truncated_body_and_tail()
        if body.chance < 1e-5 * (1 - 1e-9):
            raise refusal("The body must have a probability of at least 1e-5 at or below the threshold.", "body")
        if tail.chance < 1e-100:
            raise refusal("The tail must have a probability of at least 1e-100 above the threshold.", "tail")

    def parts(self) -> tuple[BaseSeverity, ...]:
        return self.body, self.tail

    def _build(self) -> Law:
        body, tail = self._truncated_body_and_tail()
        return Mixed([(1 - self.tail_weight, body), (self.tail_weight, tail)])


_Families = (
    power_tails.Lomax
    | power_tails.Pareto
    | power_tails.GeneralizedPareto
    | lighter_tails.Lognormal
    | lighter_tails.Weibull
    | power_tails.Burr
    | power_tails.LogLogistic
    | lighter_tails.Gamma
    | lighter_tails.Exponential
    | power_tails.Levy
    | power_tails.LogGamma
    | power_tails.InverseGamma
    | power_tails.Frechet
    | bounded.Constant
    | bounded.Uniform
    | bounded.Beta
    | bounded.Pert
    | bounded.Mbbefd
    | bounded.Empirical
    | Mixture
    | Spliced
)
SEVERITIES = tags(_Families, "family")


def _inner_severities(severity: Any) -> list[Any]:
    """The severities directly inside a mixture or a splice, which may be an object or JSON not yet validated."""
    if isinstance(severity, BaseSeverity):
        return list(severity.parts())
    if not isinstance(severity, dict):
        return []
    components = severity.get("components")
    if not isinstance(components, list | tuple):
        components = []
    mixed = [part.get("severity") if isinstance(part, dict) else getattr(part, "severity", None) for part in components]
    spliced = [severity[side] for side in ("body", "tail") if side in severity]
    return mixed + spliced


def _within_limits(value: Any) -> Any:
    """Refuse a severity that is nested too deeply, or is made of too many others, counting a level at a time.

    This runs before validation, which would otherwise walk all of an oversized tree.
    """
    level = [value]
    seen = 0
    for _ in range(MAX_DEPTH):
        level = [inner for severity in level for inner in _inner_severities(severity)]
        if not level:
            return value
        seen += len(level)
        if seen > MAX_PARTS:
            raise refusal(f"A severity may be made of at most {MAX_PARTS} others.")
    raise refusal(f"Severities may be nested at most {MAX_DEPTH} deep.")


InnerSeverity = Annotated[_Families, Field(discriminator="family"), tag_reader(_Families, "family")]
Severity = Annotated[InnerSeverity, BeforeValidator(_within_limits)]

for _model in (Component, Mixture, Spliced):
    _model.model_rebuild()
