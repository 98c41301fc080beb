"""A measure of S, restated as what the engines can ask of a sum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from bigjump.distributions.payout import IDENTITY, Payout
from bigjump.models.base import BaseModel, Form
from bigjump.models.random_sum import TIE, Total

ORDERS = {"stop_loss": 1, "tvar": 1, "second_stop_loss": 2, "standard_deviation": 2}
"""The moment of the sum that each kind of question needs, if any. The second stop-loss is E[max(T - x, 0)²] / 2."""


class Question(NamedTuple):
    """About a sum T. Unlike a request's level, its tail may be as small as any float.

    A tail probability with a level of 0 is of the lower tail: P(T ≤ threshold).
    """

    kind: str
    threshold: float = math.nan
    tail: float = math.nan
    level: float = math.nan

    @property
    def at_level(self) -> bool:
        return self.kind in ("var", "tvar")


class Figures(NamedTuple):
    """An estimate and its interval."""

    estimate: float
    low: float
    high: float

    @property
    def relative_error(self) -> float:
        width = (self.high - self.low) / 2
        return 0.0 if width == 0 else width / self.estimate if self.estimate > 0 and width > 0 else math.inf


class Moment(NamedTuple):
    """E[payout(T)^power]."""

    payout: Payout
    power: int = 1


@dataclass(frozen=True)
class Recipe:
    """A measure that is a function of some moments, and is monotone in each."""

    moments: tuple[Moment, ...]
    value: Callable[..., float]

    def figures(self, moments: Sequence[Figures]) -> Figures:
        corners = [self.value(*corner) for corner in product(*(each[1:] for each in moments))]
        return Figures(self.value(*(each.estimate for each in moments)), min(corners), max(corners))

    @property
    def attachment(self) -> float:
        """The total above which anything is paid."""
        return min((moment.payout.slices[0].start for moment in self.moments if moment.payout.slices), default=math.inf)


@dataclass(frozen=True)
class Target:
    """Either one question, whose answer `outward` maps to the measure, or else a recipe.

    With a recipe, the question only finds the amount at which the event starts: a VaR, or an attachment.
    """

    model: BaseModel
    question: Question
    outward: Payout = IDENTITY
    recipe_at: Callable[[float], Recipe] | None = None
    of_largest: bool = False
    allocate: bool = False

    @property
    def total(self) -> Total:
        return self.model.largest_claim if self.of_largest else self.model.total

    @property
    def form(self) -> Form:
        return "sum" if self.of_largest else self.model.form

    @property
    def payout(self) -> Payout:
        """From the sum to what is measured."""
        return IDENTITY if self.of_largest else self.model.on_total

    @property
    def order(self) -> int:
        """The moment of the sum that must be finite."""
        if self.recipe_at is None:
            return ORDERS.get(self.question.kind, 0)
        return max(moment.power * math.isinf(moment.payout.greatest) for moment in self.recipe_at(0.0).moments)

    def restated(self, figures: Figures) -> Figures:
        return mapped(self.outward, figures)


def mapped(payout: Payout, figures: Figures) -> Figures:
    """What is paid on a total. One that is on an atom, at which a layer starts or ends, counts as exactly there."""
    if payout == IDENTITY:
        return figures
    if figures.high - figures.low <= 20 * TIE * figures.high:
        for start in payout.columns[0, 1:]:
            if figures.low <= start <= figures.high:
                figures = Figures(start, start, start)
    return Figures(*payout.of(figures).tolist())
