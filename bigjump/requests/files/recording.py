"""What a job records of its files: where each list came from, what was chosen and left out, and the warnings."""

from collections.abc import Sequence
from typing import NamedTuple

from bigjump.requests.files.uploads import Path, Uploads
from bigjump.requests.reading import invalid
from bigjump.tables.grid import in_full
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.source import MAX_NOTE, Origin, Source


class Use(NamedTuple):
    """The columns that one part of a model took from one sheet."""

    path: Path
    origin: Origin
    rows: Rows
    chosen: str


def _note(uses: Sequence[Use], texts: Sequence[str]) -> str | None:
    """One note from a text for each use. Where they differ, each says whose it is."""
    told = {text: use.origin for use, text in zip(uses, texts, strict=True) if text}
    is_shared = len(set(texts)) == 1
    whose = {text: origin.line or origin.file or origin.sheet for text, origin in told.items()}
    note = " ".join(
        text if is_shared or not whose[text] else f"For {in_full(whose[text] or '')}: {text}" for text in told
    )
    return note[:MAX_NOTE] or None


def _left_out(rows: Rows) -> str:
    unused = set(rows.unused)
    blanked = rows.sheet.blanked_in(*(column.header for column in rows.columns if column not in unused))
    reasons = "; ".join(filter(None, [rows.sheet.skipped, blanked, *rows.left_out]))
    return f"Left out of the file: {reasons}." if reasons else ""


def _sharing_events(uses: Sequence[Use]) -> str | None:
    """A warning if two lines have events with the same id and rate, since each line's events occur by themselves."""
    line_of_event: dict[tuple[str, float], str] = {}
    for use in uses:
        line = use.origin.line or ""
        if shared := line_of_event.keys() & use.rows.events:
            return (
                f"Lines {in_full(line_of_event[min(shared)], line)} have events with the same id and rate, but a "
                "portfolio does not make them occur together, which understates its tail. Put them in one line."
            )
        line_of_event |= dict.fromkeys(use.rows.events, line)
    return None


def as_read(uploads: Uploads, uses: Sequence[Use]) -> Source:
    """The request's source, with what was made of the files."""
    if not uses:
        raise invalid('The request uses no column of the file. Write a list as {"column": "Loss"}.', "/model")
    if unused := [name or "" for name in uploads.sheets if name not in {use.origin.file for use in uses}]:
        detail = f"The request uses no column of {in_full(*unused)}. Give a column that 'file', or do not send it."
        raise invalid(detail, "/model")
    codes = dict.fromkeys(code for use in uses for code in use.rows.warnings)
    warnings = {code: _note(uses, [use.rows.warnings.get(code, "") for use in uses]) for code in codes}
    if shared := _sharing_events(uses):
        warnings["lines_share_events"] = shared
    found = {
        "file": uses[0].origin.file if len(uploads.sheets) == 1 else None,
        "origins": tuple(use.origin for use in uses),
        "chosen": _note(uses, [use.chosen for use in uses]),
        "skipped": _note(uses, [_left_out(use.rows) for use in uses]),
        "warnings": warnings or None,
    }
    if len(uses) == 1 and uses[0].chosen:
        found["sheet"] = uses[0].origin.sheet
    return uploads.source.model_copy(update=found)
