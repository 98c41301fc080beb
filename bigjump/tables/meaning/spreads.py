"""The columns in which an event loss table gives the spread of each event's loss."""

from typing import NamedTuple, Self

import numpy as np

from bigjump.tables.meaning.columns import Column, Columns

_TOTAL = (
    "sdloss standarddeviation stddev stdev sd std totalsd sdtotal totalstddev stddevtotal stddevtot losssd lossstddev"
)
_INDEPENDENT = "stddevi sdevi sdi stdevi sdlossind"
_CORRELATED = "stddevc sdevc sdc stdevc sdlosscor"
_SPREAD = r"\b(sd|st ?d|st ?dev)|deviation|sigma|\bcv\b|variance|volatil|uncertain|ecart|abweichung|desviac"
EXPOSURES = (
    "expvalue maxloss maximumloss exposure exposurevalue exposedvalue exp tiv maximpactedexposure footprintexposure"
)
"""The names of an event's greatest loss, in the order of preference."""
_ROUNDING = 1e-4


def speaks_of_spread(column: Column) -> bool:
    return column.name.has(_SPREAD)


def is_independent_part(column: Column) -> bool:
    return column.name.is_one_of(_INDEPENDENT) or (
        speaks_of_spread(column) and column.name.has(r"\bind|ind$|independent")
    )


def _is_correlated_part(column: Column) -> bool:
    return column.name.is_one_of(_CORRELATED) or (
        speaks_of_spread(column) and column.name.has(r"\bcor|corr?$|correlated")
    )


class Spreads(NamedTuple):
    """The standard deviation, and the parts of it that are independent and correlated between locations."""

    total: Column | None
    independent: Column | None
    correlated: Column | None

    @classmethod
    def of(cls, columns: Columns) -> Self:
        independent, correlated = (
            next(filter(is_part, columns), None) for is_part in (is_independent_part, _is_correlated_part)
        )
        total = columns.named(_TOTAL)
        # A bracket may hold the only word that marks a part, as in "SD (independent)".
        return cls(None if total in (independent, correlated) else total, independent, correlated)

    @property
    def any(self) -> Column | None:
        return self.total or self.independent or self.correlated

    @property
    def total_is_short(self) -> bool:
        """Whether the total is below one of its parts in some row, and so cannot be their total."""
        if not self.total:
            return False
        total = np.nan_to_num(self.total.values_by_row) * (1 + _ROUNDING)
        parts = (part for part in (self.independent, self.correlated) if part)
        return any(np.any(part.values_by_row > total) for part in parts)
