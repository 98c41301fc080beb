"""What a result must say if a year loss table is a part of its model: a line of a portfolio, or a surplus's year.

The engines take such a table's years as its whole distribution. So the result's interval does not allow for the
table's length, and the result cannot know of a year that is rarer than the table's own.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bigjump.core.hints import quoted
from bigjump.exact.years.ranked import RankedYears, ranked_years
from bigjump.exact.years.results import BEYOND_TABLE, ENOUGH_PERIODS
from bigjump.losses.base import Loss
from bigjump.losses.surplus import SurplusPaths
from bigjump.losses.years import YearsTotal
from bigjump.schema.measures import AtLevel, AtThreshold, StopLoss, TailProbability
from bigjump.schema.result import Caution, Result

_ROUNDING = 1e-9
"""A chance of 1 in 1,000 is not beyond a table of 1,000 years."""


class InnerTable(NamedTuple):
    """A year loss table within a larger model."""

    subject: str
    """The table's name in a warning, such as "the table of line 'Wind'"."""
    loss: YearsTotal
    draws: int
    """How many of its years one outcome of the model takes."""


def inner_tables(loss: Loss) -> Iterator[InnerTable]:
    if isinstance(loss, SurplusPaths):
        year = loss.year.loss
        if isinstance(year, YearsTotal):
            yield InnerTable("the table of a year's losses", year, loss.years)
        yield from (table._replace(draws=loss.years) for table in inner_tables(year))
    for line in loss.lines:
        if isinstance(line.loss, YearsTotal):
            yield InnerTable(f"the table of line {quoted(line.name)}", line.loss, 1)


def _has_seen_its_worst(ranked: RankedYears) -> bool:
    """Whether the terms let no year be worse than several that the table has."""
    return ranked.paid_at(ENOUGH_PERIODS - 1) >= ranked.most_paid


def _asks_beyond(result: Result, table: InnerTable) -> bool:
    """Whether one more year of the table, as large as its largest, could outweigh the whole event that is measured."""
    measure, loss = result.measure, table.loss
    ranked = ranked_years(loss.largest_claim if measure.of_largest else loss)
    if result.estimate is None or _has_seen_its_worst(ranked):
        return False
    chance_of_one_year = (1 - _ROUNDING) * min(table.draws / ranked.periods, 1)
    if isinstance(measure, AtLevel):
        return measure.tail() < chance_of_one_year
    if isinstance(measure, TailProbability):
        return result.estimate < chance_of_one_year
    if isinstance(measure, StopLoss):
        largest = ranked.paid_at(0)
        return result.estimate <= chance_of_one_year * min(largest, measure.limit or largest)
    return False


def _is_at_limit(result: Result, annual_limit: float) -> bool:
    """Whether the measure asks at or past the most that S can be, so that no rarer year could change it."""
    amount = result.measure.threshold if isinstance(result.measure, AtThreshold) else result.estimate
    return amount is not None and amount >= annual_limit


def owning_up_to_short_tables(result: Result, tables: list[InnerTable], annual_limit: float) -> Result:
    """Warn if the result asks beyond any of the tables, and name the shortest. Such a result is not reliable."""
    too_short = [table for table in tables if _asks_beyond(result, table)]
    if not too_short or _is_at_limit(result, annual_limit):
        return result
    shortest = min(too_short, key=lambda table: table.loss.events.periods)
    others = f" The same holds for {len(too_short) - 1:,} more of the tables." if too_short[1:] else ""
    message = (
        f"This measure asks beyond {shortest.subject}, which has {shortest.loss.events.periods:,} simulated years. "
        f"Years too rare to be in that table could make the true value much higher.{others} Use a longer table."
    )
    warning = Caution(code=BEYOND_TABLE, message=message)
    return result.model_copy(update={"warnings": (*result.warnings, warning), "verdict": "unreliable"})
