"""An event loss table, as catastrophe models give."""

import math
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from bigjump.core.arrays import Flags, Floats
from bigjump.core.fields import SMALLEST_AMOUNT, Amounts, check_same_length, refusal
from bigjump.distributions.betas import BetaMixture
from bigjump.distributions.counts.classical import PoissonCount
from bigjump.distributions.derived import Listed, Mixed
from bigjump.distributions.frequency import check_expected_count
from bigjump.distributions.law import Law
from bigjump.distributions.terms import ClaimTerms
from bigjump.losses.compound import CompoundSum
from bigjump.schema.models.annual import Annual
from bigjump.schema.models.base import Notice

MAX_EVENTS = 200_000


def _column(amounts: tuple[float, ...]) -> Floats:
    """Quicker than `np.array`, which first reads every item to find the type and the shape."""
    return np.fromiter(amounts, np.float64, len(amounts))


class _Rows:
    """A table's rows, by the law that each one's loss has."""

    def __init__(self, events: "Events") -> None:
        self.rates, self.means = _column(events.rate), _column(events.mean)
        self.deviations = _column(events.standard_deviation) if events.standard_deviation else 0 * self.means
        self.exposures = _column(events.exposure) if events.exposure else self.means
        greatest = np.sqrt(self.means) * np.sqrt(np.maximum(self.exposures - self.means, 0))
        spread = (self.deviations > 1e-7 * self.means) & (self.rates > 0)
        self.too_wide: Flags = spread & (self.deviations >= greatest * (1 - 1e-9))
        self._betas = spread & ~self.too_wide

    def law(self) -> Law:
        """A row that is too wide loses all of its exposure, or nothing: no law with its mean has more spread."""
        betas, wide, plain = self._betas, self.too_wide & (self.means > 0), ~self._betas
        plain &= ~wide
        total_losses = self.rates[wide] * (self.means[wide] / self.exposures[wide])
        values = np.concatenate([self.means[plain], self.exposures[wide], [0]])
        rates = np.concatenate([self.rates[plain], total_losses, [(self.rates[wide] - total_losses).sum()]])
        parts: list[tuple[float, Law]] = [(float(rates.sum()), Listed(values, rates))] if rates.any() else []
        if betas.any():
            columns: list[Floats] = [each[betas] for each in (self.rates, self.means, self.deviations, self.exposures)]
            parts.append((float(columns[0].sum()), BetaMixture(*columns)))
        return Mixed(parts) if len(parts) > 1 else parts[0][1] if parts else Listed([0])


class Events(Annual, ClaimTerms):
    """S is the year's total of an event loss table. Events are independent, and each occurs as a Poisson process."""

    kind: Literal["events"] = "events"
    rate: Amounts
    """For each event, its expected number in a year."""
    mean: Amounts
    """For each event, its mean loss."""
    standard_deviation: Amounts | None = None
    """For each event. Its loss is then its exposure times a beta variable. Without this, a loss is its mean."""
    exposure: Amounts | None = None
    """For each event, its greatest loss."""

    @cached_property
    def _rows(self) -> _Rows:
        return _Rows(self)

    @cached_property
    def _loss(self) -> Law:
        return self._rows.law()

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(self.rate) > MAX_EVENTS:
            raise refusal(f"A table may have at most {MAX_EVENTS:,} events, not {len(self.rate):,}.", "rate")
        if self.standard_deviation and not self.exposure:
            raise refusal("A standard deviation needs an exposure, which is the event's greatest loss.", "exposure")
        check_same_length(
            rate=self.rate, mean=self.mean, standard_deviation=self.standard_deviation, exposure=self.exposure
        )
        rows = self._rows
        for row in np.flatnonzero(rows.means > rows.exposures)[:1].tolist():
            detail = f"This event's mean of {rows.means[row]:.15g} is above its exposure of {rows.exposures[row]:.15g}."
            raise refusal(detail, "mean", row)
        for row in np.flatnonzero((rows.means > 0) & (rows.means < SMALLEST_AMOUNT))[:1].tolist():
            raise refusal(f"A mean above 0 must be at least {SMALLEST_AMOUNT:g}.", "mean", row)
        check_expected_count(float(rows.rates.sum()), "rate")
        if self.truncation:
            self.truncation.check_leaves_enough(self._loss)
        return self

    def claim_terms(self) -> ClaimTerms:
        return self

    def compile(self) -> CompoundSum:
        rate = math.fsum(self.rate)
        return CompoundSum(lambda share: PoissonCount(rate * share), self._paid_on(self._loss), **self._annual_terms())

    def summary(self) -> str:
        return f"A table of {len(self.rate):,} events"

    def notices(self) -> list[Notice]:
        rows = np.flatnonzero(self._rows.too_wide)
        if not len(rows):
            return []
        message = (
            f"In {len(rows):,} of the {len(self.rate):,} rows, no beta law has the standard deviation; the first is "
            f"row {rows[0]:,}, counting from 0. Each keeps its mean, as a loss of all of its exposure or of nothing."
        )
        return [Notice("spread_too_wide", message)]
