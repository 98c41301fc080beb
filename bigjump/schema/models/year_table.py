"""A year loss table, or period loss table, as catastrophe models give."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bigjump.core.arrays import Floats
from bigjump.core.fields import SMALLEST_AMOUNT, WHOLE, Amounts, check_same_length, refusal
from bigjump.core.hints import quoted
from bigjump.distributions.terms import ClaimTerms
from bigjump.losses.years import SimulatedEvents, YearsTotal
from bigjump.schema.models.annual import Annual
from bigjump.schema.models.base import Notice
from bigjump.schema.models.labels import Labels, Numbering, numbered
from bigjump.tables.grid import MAX_ROWS

MAX_YEARS = 100_000_000
MAX_SAMPLES = 100_000


class YearTable(Annual, ClaimTerms):
    """S is the total of one simulated year of a year loss table. Each year is as likely as any other."""

    kind: Literal["year_table"] = "year_table"
    year: Labels
    """For each event, its simulated year: any label, as text or a number."""
    loss: Amounts
    """For each event, its loss."""
    years: Annotated[int, Field(ge=1, le=MAX_YEARS), WHOLE]
    """How many years were simulated. A year with no loss has no row, so the table itself cannot show this."""
    sample: Labels | None = None
    """For each event, the label of its sample, if each year's events had their losses sampled several times."""
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES), WHOLE] | None = None
    """With `sample`: how many samples each year has. S is then one of years × samples outcomes."""

    @model_validator(mode="before")
    @classmethod
    def _few_enough(cls, fields: Any) -> Any:
        """This comes before the lists are read, so that a table which is too long is refused at once."""
        for name in ("year", "loss", "sample"):
            column = fields.get(name) if isinstance(fields, dict) else None
            is_list = isinstance(column, list | tuple) or getattr(column, "ndim", 0) > 0
            if column is not None and is_list and len(column) > MAX_ROWS:
                raise refusal(f"A year loss table may have at most {MAX_ROWS:,} rows, not {len(column):,}.", name)
        return fields

    @cached_property
    def _losses(self) -> Floats:
        return np.fromiter(self.loss, np.float64, len(self.loss))

    @cached_property
    def _numbered_years(self) -> Numbering:
        return numbered(self.year)

    @cached_property
    def _numbered_samples(self) -> Numbering:
        return numbered(self.sample) if self.sample else Numbering(np.zeros(len(self.year), dtype=np.int64), 1)

    def _check_labels_fit(self, field: str, labels: Numbering, stated: int) -> None:
        """Refuse more distinct labels than were simulated, at the first row whose label is one too many."""
        if labels.distinct > stated:
            row = int(labels.first_rows()[stated])
            detail = (
                f"The table has {labels.distinct:,} different {field}s, but '{field}s' is {stated:,}: "
                f"{quoted(getattr(self, field)[row])} is the first too many. "
                f"'{field}s' must count every {field} that was simulated, with or without a loss."
            )
            raise refusal(detail, field, row)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.truncation:
            detail = "A year loss table's events cannot be drawn again within a range. Use a franchise or a limit."
            raise refusal(detail, "truncation")
        if self.sample and not self.samples:
            detail = (
                "'samples' is required with 'sample'. A sample with no loss has no row, so the table cannot show it."
            )
            raise refusal(detail, "samples")
        if not self.sample and (self.samples or 1) > 1:
            raise refusal("'sample' is required with 'samples', to say which sample each event is in.", "sample")
        check_same_length(year=self.year, loss=self.loss, sample=self.sample)
        for row in np.flatnonzero((self._losses > 0) & (self._losses < SMALLEST_AMOUNT))[:1].tolist():
            raise refusal(f"A loss above 0 must be at least {SMALLEST_AMOUNT:g}.", "loss", row)
        self._check_labels_fit("year", self._numbered_years, self.years)
        self._check_labels_fit("sample", self._numbered_samples, self.samples or 1)
        return self

    @cached_property
    def _events(self) -> SimulatedEvents:
        samples = self.samples or 1
        places = self._numbered_years.numbers * samples + self._numbered_samples.numbers
        listed, year_of_event = np.unique(places, return_inverse=True)
        payout = self.payout()
        return SimulatedEvents(
            payments=payout.of(self._losses),
            year_of_event=year_of_event,
            period_of_year=listed // samples,
            periods=self.years,
            samples=samples,
            most_per_event=payout.greatest,
        )

    def claim_terms(self) -> ClaimTerms:
        return self

    def compile(self) -> YearsTotal:
        return YearsTotal(self._events, **self._annual_terms())

    def notices(self) -> list[Notice]:
        """Warn if the years are numbered over a wider range than `years`, which suggests that more were simulated."""
        span = self._numbered_years.span
        if span <= self.years:
            return []
        message = (
            f"The years' numbers span {span:,} years, but 'years' is {self.years:,}. If more years were simulated than "
            "that, every figure is too high: 'years' must count those with no loss too."
        )
        return [Notice("years_in_doubt", message)]

    def notices_as_part(self) -> list[Notice]:
        message = (
            f"The table's {self.years:,} simulated years are taken as the whole truth, so the interval does not allow "
            "for their being so few. To see how uncertain they leave the table's own figures, run the table alone."
        )
        return [*self.notices(), Notice("table_length_ignored", message)]

    def summary(self) -> str:
        each = f", each sampled {self.samples:,} times" if (self.samples or 1) > 1 else ""
        return f"A table of {self.years:,} simulated year{'s' * (self.years > 1)}{each}"
