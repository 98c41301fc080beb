"""Several lines of business, and their sum."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import read_tag, refusal, tags
from bigjump.core.hints import quoted
from bigjump.distributions.counts.classical import NegativeBinomialCount
from bigjump.distributions.derived import Mixed
from bigjump.distributions.frequency import check_expected_count
from bigjump.distributions.quantiles import ComonotonicSum
from bigjump.distributions.terms import ClaimTerms
from bigjump.models.annual import Annual
from bigjump.models.base import Form
from bigjump.models.compound import Compound
from bigjump.models.dependence import INDEPENDENCE, Comonotonic, Copula, Dependence, SharedFrequency
from bigjump.models.events import Events
from bigjump.models.lines import Line, Lined
from bigjump.models.random_sum import RandomSum, Total, total_of
from bigjump.models.total_law import FOR_LATTICES, FOR_SAMPLERS

MAX_LINES = 1000
_Kinds = Compound | Events


def _read_kind(value: Any) -> Any:
    return read_tag(value, "kind", tags(_Kinds, "kind"), default="compound")


def _few_enough(lines: Any) -> Any:
    if isinstance(lines, list | tuple) and not 1 <= len(lines) <= MAX_LINES:
        raise refusal(f"A portfolio takes 1 to {MAX_LINES:,} lines, not {len(lines):,}.")
    return lines


_Line = Annotated[_Kinds, Field(discriminator="kind"), BeforeValidator(_read_kind)]


class Portfolio(Annual, Lined):
    """S is the sum of some lines of business."""

    kind: Literal["portfolio"] = "portfolio"
    lines: Annotated[tuple[_Line, ...], Field(min_length=1, max_length=MAX_LINES), BeforeValidator(_few_enough)]
    """`compound` or `events` models, each with a `name`."""
    dependence: Dependence | None = None
    """Without this, the lines are independent."""

    def _check_names(self) -> None:
        seen: dict[str, int] = {}
        for index, line in enumerate(self.lines):
            if not (line.name and line.name.strip()):
                raise refusal("Each line needs a 'name', by which its results are given.", "lines", index, "name")
            if (first := seen.setdefault(line.name, index)) != index:
                detail = f"Line {first}, counting from 0, has the name {quoted(line.name)} too. Give each its own."
                raise refusal(detail, "lines", index, "name")

    def _check_can_share(self) -> None:
        for index, line in enumerate(self.lines):
            if isinstance(line, Compound) and not line.frequency.is_poisson():
                detail = "A shared frequency needs every line's count to be poisson, with no zero_probability."
                raise refusal(detail, "lines", index, "frequency")
            if line.on_total.slices and not line.on_total.is_proportional:
                detail = "Under a shared frequency, a line's terms on the year can only be a share. Use a copula."
                raise refusal(detail, "lines", index, "aggregate")

    @model_validator(mode="after")
    def _lines_go_together(self) -> Self:
        self._check_names()
        if self.dependence:
            self.dependence.check_lines(len(self.lines))
        if isinstance(self.dependence, SharedFrequency):
            self._check_can_share()
        check_expected_count(self.expected_claims(), "lines")
        return self

    def _lines(self) -> tuple[Line, ...]:
        sums = [line.total.parts[0] for line in self.lines]
        if isinstance(self.dependence, SharedFrequency):
            sums = [replace(each, count=NegativeBinomialCount(each.expected, self.dependence.cv**-2)) for each in sums]
        tolerance = FOR_SAMPLERS if self.form == "copula" else FOR_LATTICES
        return tuple(
            Line(line.name or "", each, line.on_total, tolerance) for line, each in zip(self.lines, sums, strict=True)
        )

    @property
    def copula(self) -> Copula:
        return self.dependence if isinstance(self.dependence, Copula) else INDEPENDENCE

    @property
    def is_comonotonic(self) -> bool:
        return isinstance(self.dependence, Comonotonic) and len(self.lines) > 1

    @property
    def form(self) -> Form:
        if len(self.lines) == 1 or isinstance(self.dependence, SharedFrequency | Comonotonic):
            return "sum"
        return "copula" if self.dependence else "sums"

    def _joined(self, parts: list[RandomSum]) -> Total:
        """Under a shared frequency the lines pool into one negative binomial number of mixed claims."""
        total = total_of(parts)
        if not isinstance(self.dependence, SharedFrequency) or len(total.parts) == 1:
            return total
        count = NegativeBinomialCount(total.expected, self.dependence.cv**-2)
        return RandomSum(count, Mixed([(part.expected, part.claim) for part in total.parts]))

    def as_sum(self) -> Total:
        """Under a copula it is the sum of independent lines, which has the same mean and lies in the same bounds."""
        if self.is_comonotonic:
            return RandomSum.once(ComonotonicSum([line.law for line in self.members]))
        return self._joined([line.part for line in self.members])

    @cached_property
    def largest_claim(self) -> Total:
        return self._joined([line.claims for line in self.members]).largest

    def has_largest_claim(self) -> bool:
        return len(self.lines) == 1 or not self.dependence or isinstance(self.dependence, SharedFrequency)

    def expected_claims(self) -> float:
        return math.fsum(line.expected_claims() for line in self.lines)

    def claim_terms(self) -> ClaimTerms:
        return ClaimTerms()

    def tail_index(self) -> float:
        return min(line.tail_index() if math.isinf(line.on_total.greatest) else math.inf for line in self.lines)

    def has_quick_curve(self) -> bool:
        needs_tables = self.form == "copula" or self.is_comonotonic
        return not needs_tables and len(self.lines) <= 20 and all(line.on_total.is_proportional for line in self.lines)

    def summary(self) -> str:
        joined = f"{self.dependence.family.replace('_', ' ')} dependence" if self.dependence else "independent"
        return f"A portfolio of {len(self.lines):,} line{'s' * (len(self.lines) > 1)}, {joined}"

    def cautions(self) -> dict[str, str]:
        found = ((line.name, *caution) for line in reversed(self.lines) for caution in line.cautions().items())
        return {code: f"Line {quoted(name)}: {message}" for name, code, message in found}
