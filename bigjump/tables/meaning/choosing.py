"""The choice between a sheet's readings."""

from collections.abc import Sequence
from typing import NamedTuple

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.claims import ClaimList
from bigjump.tables.meaning.columns import Columns
from bigjump.tables.meaning.events import EventTable
from bigjump.tables.meaning.not_taken import reading_not_taken
from bigjump.tables.meaning.reading import FAIR, STRONG, WEAK, Doubt, Given, ModelTable, Reading
from bigjump.tables.meaning.years import YearTable

MODEL_TABLES: dict[str, ModelTable] = {kind.model_kind: kind for kind in (ClaimList(), EventTable(), YearTable())}
_CLEAR_LEAD = FAIR
"""A reading is clearly better than another if it has this many more points."""
_CONVINCING = STRONG
"""A reading needs this many points to stand against the kind that the request asks for."""


class Choice(NamedTuple):
    reading: Reading | None
    """None if the kind of table is in doubt, or is not taken."""
    candidates: Sequence[Reading]
    """The readings that are in the running, the best first."""
    doubts: Sequence[Doubt]
    """All that must be settled before the sheet can be used."""
    warning: str | None = None
    """Says that the sheet looks like another kind than the one that the request insists on."""


def _readings(columns: Columns, given: Given, but_for: ModelTable | None = None) -> list[Reading]:
    """The best first. Every sheet has a reading as claims, and any other needs a clue."""
    as_models = (kind.reading(columns, given) for kind in MODEL_TABLES.values() if kind is not but_for)
    found = (reading_not_taken(columns, given), *as_models)
    readings = [each for each in found if each and (each.clues or isinstance(each.kind, ClaimList))]
    return sorted(readings, key=lambda reading: -reading.fit)


def _as_candidate(reading: Reading) -> str:
    assert isinstance(reading.kind, ModelTable)
    since = f", since {reading.reasons}" if reading.reasons else ""
    return f"{reading.kind.title} ('{reading.kind.model_kind}'){since}"


def _best(readings: Sequence[Reading]) -> Choice:
    best = readings[0]
    if not isinstance(best.kind, ModelTable):
        return Choice(None, [best], best.doubts)
    candidates = [reading for reading in readings if reading.fit > best.fit - _CLEAR_LEAD]
    if len(candidates) == 1:
        return Choice(best, candidates, best.doubts)
    doubts = [
        Doubt(f"This could be {'; or '.join(map(_as_candidate, candidates))}. Set 'kind' to one of them.", "kind")
    ]
    for reading in candidates:
        doubts += [doubt._replace(detail=f"If it is {reading.kind.title}: {doubt.detail}") for doubt in reading.doubts]
    return Choice(None, candidates, doubts)


def _as_asked(kind: ModelTable, columns: Columns, given: Given) -> Choice:
    """The kind that the request asks for, unless the sheet is clearly another and the request names no columns."""
    own = kind.reading(columns, given)
    best = next(iter(_readings(columns, given, but_for=kind)), None)
    if not best or best.fit < max(own.fit, WEAK):
        return Choice(own, [own], own.doubts)
    is_clearly_better = best.fit >= max(own.fit + _CLEAR_LEAD, _CONVINCING)
    # Past years may fairly be taken as they stand, so that request needs no columns to back it.
    is_burning_cost = isinstance(kind, YearTable) and isinstance(best.kind, ClaimList)
    if not is_clearly_better or is_burning_cost or all(field in given for field in kind.main_lists):
        likeness = "looks like" if is_clearly_better else "could as well be"
        warning = (
            f"The table was read as {kind.title}, as asked. It {likeness} {best.kind.title}, since {best.reasons}."
        )
        if isinstance(best.kind, ModelTable):
            warning += f" If it is, set 'kind' to '{best.kind.model_kind}'."
        # A caller who must settle other doubts should hear of this one at the same time.
        return Choice(own, [own], [*own.doubts, Doubt(warning, "kind")] if own.doubts else [], warning)
    if not isinstance(best.kind, ModelTable):
        return Choice(None, [best], best.doubts)
    detail = (
        f"The request is for {kind.title}, but this looks like {best.kind.title}, since {best.reasons}. Set 'kind' to "
        f"'{best.kind.model_kind}'. If it really is {kind.title}, name the columns of {in_full(*kind.main_lists)}."
    )
    return Choice(None, [best, own], [Doubt(detail, "kind")])


def choose(columns: Columns, kind: ModelTable | None, given: Given) -> Choice:
    """What to make of a sheet. `kind` is the one that the request asks for, if any."""
    return _as_asked(kind, columns, given) if kind else _best(_readings(columns, given))
