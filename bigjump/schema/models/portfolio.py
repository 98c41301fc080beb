"""Several lines of business, and their sum."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bigjump.core.fields import refusal, tag_reader
from bigjump.core.hints import quoted
from bigjump.distributions.dependence import Comonotonic, Dependence, SharedFrequency
from bigjump.distributions.frequency import check_expected_count
from bigjump.distributions.terms import ClaimTerms
from bigjump.losses.base import Loss
from bigjump.losses.lines import ComonotonicLines, CopulaLines, IndependentLines, PooledLines
from bigjump.losses.tabulated import FOR_LATTICES, FOR_SAMPLERS, Line
from bigjump.schema.models.annual import Annual
from bigjump.schema.models.base import Notice
from bigjump.schema.models.compound import Compound
from bigjump.schema.models.events import Events
from bigjump.schema.models.year_table import YearTable

MAX_LINES = 1000
_MOST_NOTICES = 20
_YEARS_NOT_MATCHED = Notice(
    "years_not_matched",
    "The year loss tables are not joined by their years' labels, but by the portfolio's dependence alone. If they come "
    "from one simulation, and so share events, put all their rows in one year_table.",
)
_Kinds = Compound | Events | YearTable


def _few_enough(lines: Any) -> Any:
    if isinstance(lines, list | tuple) and not 1 <= len(lines) <= MAX_LINES:
        raise refusal(f"A portfolio takes 1 to {MAX_LINES:,} lines, not {len(lines):,}.")
    return lines


_Line = Annotated[_Kinds, Field(discriminator="kind"), tag_reader(_Kinds, "kind", default="compound")]


class Portfolio(Annual):
    """S is the sum of some lines of business."""

    kind: Literal["portfolio"] = "portfolio"
    lines: Annotated[tuple[_Line, ...], Field(min_length=1, max_length=MAX_LINES), BeforeValidator(_few_enough)]
    """`compound`, `events` or `year_table` models, each with a `name`."""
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
            if isinstance(line, YearTable):
                detail = "A year loss table has its events already, so it has no frequency to share. Use a copula."
                raise refusal(detail, "lines", index, "kind")
            if isinstance(line, Compound) and not line.frequency.is_poisson():
                detail = "A shared frequency needs every line's count to be poisson, with no zero_probability."
                raise refusal(detail, "lines", index, "frequency")
            if (payout := line.annual_payout()).slices and not payout.is_proportional:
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

    def compile(self) -> Loss:
        dependence, terms = self.dependence, self._annual_terms()
        lines = [Line(line.name or "", line.compile(), FOR_LATTICES) for line in self.lines]
        if isinstance(dependence, SharedFrequency):
            return PooledLines.sharing_a_frequency(lines, dependence.cv**-2, **terms)
        if len(lines) == 1:
            return PooledLines(lines, math.inf, **terms)
        if dependence is None:
            return IndependentLines(lines, **terms)
        if isinstance(dependence, Comonotonic):
            return ComonotonicLines(lines, **terms)
        return CopulaLines([replace(line, tolerance=FOR_SAMPLERS) for line in lines], dependence, **terms)

    def claim_terms(self) -> ClaimTerms:
        return ClaimTerms()

    def summary(self) -> str:
        joined = f"{self.dependence.family.replace('_', ' ')} dependence" if self.dependence else "independent"
        return f"A portfolio of {len(self.lines):,} line{'s' * (len(self.lines) > 1)}, {joined}"

    def notices(self) -> list[Notice]:
        """Each line's own, under its name. Past the first few lines with one code, one notice names all the rest."""
        by_code = defaultdict[str, list[tuple[str, str]]](list)
        for line in self.lines:
            for code, message in line.notices_as_part():
                by_code[code].append((quoted(line.name), message))
        notices = []
        for code, lines in by_code.items():
            notices += [Notice(code, f"Line {name}: {message}") for name, message in lines[:_MOST_NOTICES]]
            if others := [name for name, _ in lines[_MOST_NOTICES:]]:
                notices.append(Notice(code, f"These lines have the same fault: {', '.join(others)}."))
        if sum(isinstance(line, YearTable) for line in self.lines) > 1:
            notices.append(_YEARS_NOT_MATCHED)
        return notices
