"""The quantities that can be asked for."""

import math
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from bigjump.core.fields import LARGEST_AMOUNT, NUMBER, SMALLEST_AMOUNT, Part, read_tag, refusal, tags


def _check_level(level: float) -> float:
    if 0 < level < 1:
        return level
    hint = f" For {level:.15g}%, write {Decimal(repr(level)) / 100}." if 1 < level < 100 else ""
    raise refusal(f"A level must lie strictly between 0 and 1.{hint}")


def _check_threshold(threshold: float) -> float:
    if 0 < threshold < SMALLEST_AMOUNT:
        raise refusal(f"A threshold above 0 must be at least {SMALLEST_AMOUNT:g}.")
    return threshold


_Threshold = Annotated[float, Field(ge=-LARGEST_AMOUNT, le=LARGEST_AMOUNT), NUMBER, AfterValidator(_check_threshold)]


class Question(NamedTuple):
    """A measure in plain numbers, for the engines. Unlike a request's level, its tail may be as small as any float."""

    kind: str
    threshold: float = math.nan
    tail: float = math.nan
    level: float = math.nan

    @property
    def at_level(self) -> bool:
        return self.kind in ("var", "tvar")


class AtThreshold(Part):
    """A measure of the loss beyond a given amount."""

    kind: str
    threshold: _Threshold
    """The amount that the total S is compared with."""

    def question(self) -> Question:
        return Question(self.kind, self.threshold)


class AtLevel(Part):
    """A measure of the loss beyond a quantile."""

    kind: str
    level: Annotated[
        float,
        NUMBER,
        AfterValidator(_check_level),
        WithJsonSchema({"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1}),
    ]
    """A probability such as 0.995."""

    def tail(self) -> float:
        """1 - level."""
        # In binary, 1 - 0.999999999 is wrong in its eighth digit.
        return float(1 - Decimal(repr(self.level)))

    def question(self) -> Question:
        return Question(self.kind, tail=self.tail(), level=self.level)


class TailProbability(AtThreshold):
    """P(S > threshold)."""

    kind: Literal["tail_probability"] = "tail_probability"


class StopLoss(AtThreshold):
    """E[max(S - threshold, 0)]."""

    kind: Literal["stop_loss"] = "stop_loss"


class ValueAtRisk(AtLevel):
    """The smallest x with P(S ≤ x) ≥ level."""

    kind: Literal["var"] = "var"


class TailValueAtRisk(AtLevel):
    """VaR + E[max(S - VaR, 0)] / (1 - level)."""

    kind: Literal["tvar"] = "tvar"


_Kinds = TailProbability | ValueAtRisk | TailValueAtRisk | StopLoss
MEASURES = tags(_Kinds, "kind")


def _read_kind(value: Any) -> Any:
    return read_tag(value, "kind", MEASURES)


Measure = Annotated[_Kinds, Field(discriminator="kind"), BeforeValidator(_read_kind)]
