"""A year loss table, or period loss table, as catastrophe models give."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bigjump.core.arrays import Floats, Ints
from bigjump.core.fields import SMALLEST_AMOUNT, WHOLE, Amounts, check_same_length, refusal
from bigjump.core.hints import quoted
from bigjump.distributions.terms import ClaimTerms
from bigjump.losses.years import SimulatedEvents, YearsTotal
from bigjump.schema.models.annual import Annual
from bigjump.schema.models.labels import Labels, numbered

MAX_ROWS = 1_100_000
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
    def _year_numbers(self) -> Ints:
        return numbered(self.year)

    @cached_property
    def _sample_numbers(self) -> Ints:
        return numbered(self.sample) if self.sample else np.zeros(len(self.year), dtype=np.int64)

    def _check_labels_fit(self, field: str, numbers: Ints, stated: int) -> None:
        """Refuse more distinct labels than were simulated, at the first row whose label is one too many."""
        if (distinct := int(numbers.max()) + 1) > stated:
            row = int(np.argmax(numbers == stated))
            detail = (
                f"The table has {distinct:,} different {field}s, but '{field}s' is {stated:,}: "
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
        self._check_labels_fit("year", self._year_numbers, self.years)
        self._check_labels_fit("sample", self._sample_numbers, self.samples or 1)
        return self

    @cached_property
    def _events(self) -> SimulatedEvents:
        samples = self.samples or 1
        listed, year_of_event = np.unique(self._year_numbers * samples + self._sample_numbers, return_inverse=True)
        return SimulatedEvents(self.payout().of(self._losses), year_of_event, listed // samples, self.years, samples)

    def claim_terms(self) -> ClaimTerms:
        return self

    def compile(self) -> YearsTotal:
        return YearsTotal(self._events, **self._annual_terms())

    def summary(self) -> str:
        each = f", each sampled {self.samples:,} times" if (self.samples or 1) > 1 else ""
        return f"A table of {self.years:,} simulated year{'s' * (self.years > 1)}{each}"
