"""The result of a year loss table's measure: its figures, its verdict, and what it must say of the table's length."""

import math

from bigjump.exact.years.measures import Counted, counted
from bigjump.exact.years.ranked import ranked_years
from bigjump.losses.target import Figures
from bigjump.losses.years import SimulatedYears
from bigjump.schema import outcomes
from bigjump.schema.measures import AtLevel, AtThreshold, Measure
from bigjump.schema.result import Caution, Diagnostics, Result

BEYOND_TABLE = "beyond_table"
ENOUGH_PERIODS = 5
"""A measure that rests on fewer periods is near the table's end. The usual 1 in 200 of 1,000 years has just enough."""
_ROUNDING = 1e-9
"""1,000 years times a tail of 1/1,000 must count as one year."""


def _where_it_asks(measure: Measure) -> str:
    """Completes "years that ..."."""
    if isinstance(measure, AtLevel):
        return "lie beyond this level"
    return "exceed this threshold" if isinstance(measure, AtThreshold) else "pay anything"


def _shortfall_of(measure: Measure, found: Counted, periods: int) -> Caution | None:
    """The warning for a measure that the table is too short for. There is none if even so its value is not in doubt."""
    if found.figures.low == found.figures.high:
        return None
    of_table = f"Of the table's {periods:,} simulated year{'s' * (periods > 1)}"
    advice = "Go by the parameter interval, or use a longer table."
    if found.periods < 1 - _ROUNDING:
        message = (
            f"{of_table}, there are none that {_where_it_asks(measure)}, so it asks beyond the table. "
            f"The estimate shows only where the table ends. {advice}"
        )
        return Caution(code=BEYOND_TABLE, message=message)
    if found.periods < ENOUGH_PERIODS - _ROUNDING:
        message = (
            f"{of_table}, the estimate rests on only {math.floor(found.periods + _ROUNDING)}: "
            f"no more {_where_it_asks(measure)}. {advice}"
        )
        return Caution(code="near_end_of_table", message=message)
    if math.isinf(found.figures.high):
        message = (
            "At this confidence the table sets no upper bound on this measure, since its years are too few for so "
            "heavy a tail or so rare a level. Use a longer table, a lower confidence, or a limit."
        )
        return Caution(code="no_upper_bound", message=message)
    return None


def parameter_interval(figures: Figures) -> tuple[float, float | None]:
    return figures.low, figures.high if math.isfinite(figures.high) else None


def counted_result(measure: Measure, loss: SimulatedYears, confidence: float) -> Result:
    """The result for S itself, after the terms on the year. `loss` is the total or the largest claim, as measured."""
    found = counted(ranked_years(loss), measure, confidence)
    update: dict[str, object] = {"parameter_interval": parameter_interval(found.figures)}
    if shortfall := _shortfall_of(measure, found, loss.events.periods):
        update |= {"warnings": (shortfall,), "verdict": "unreliable" if shortfall.code == BEYOND_TABLE else "imprecise"}
    return outcomes.exact(measure, found.figures.estimate, Diagnostics()).model_copy(update=update)
