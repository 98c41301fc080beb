"""Whether the several rows of one event are parts of its loss, which add up, or versions of it, which do not."""

from collections.abc import Iterable, Sequence

from bigjump.tables.grid import TableError, in_full
from bigjump.tables.meaning.alternatives import ADD_OVER, cannot_be_added
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.rows import Groups, Rows

_PARTS = (
    r"state|region|count(y|ry)|province|territor|zone|cresta|post ?code|zip|area|admin|city|district|land\b|\bloc|"
    r"site|\blob\b|line|business|class|segment|branch|entity|company|cedant|portfolio|account|policy|contract|"
    r"treaty|layer|peril|model ?code|cover|occupancy|construction"
)
_VERSIONS = r"type|view|basis|version|scenario|perspective|sample|quantile|percentile|method|calc|model|case|option"
_MOST_NAMED = 8


def _is_a_part(rows: Rows, column: Column) -> bool:
    return rows.is_added_over(column) or column.name.has(_PARTS)


def splitting_columns(rows: Rows, events: Groups, columns: Iterable[Column]) -> list[Column]:
    """Of some columns, those that tell the rows of one event apart: categories, and not figures or row numbers."""
    is_widely_split = events.repeated_rows >= len(events.of_row) / 3
    categories = []
    for column in columns:
        has_few_values = len(set(column.cells)) <= max(len(column.cells) / 2, 2)
        is_category = has_few_values and (column.kind == "text" or (column.is_whole and is_widely_split))
        if is_category or (_is_a_part(rows, column) and column.could_be_labels):
            categories.append(column)
    return [column for column in categories if events.differing(rows.codes(column)).any()]


def check_are_parts(rows: Rows, events: Groups, splitting: Sequence[Column]) -> None:
    """Refuse to add rows that differ by a type, or by bare codes, which may be samples. Warn of any unknown split."""
    parts = Groups.by(events.of_row, *(rows.codes(column) for column in splitting if _is_a_part(rows, column)))
    unknown = [column for column in splitting if parts.differing(rows.codes(column)).any()]
    for column in unknown:
        if column.name.has(_VERSIONS) or column.kind == "numbers":
            samples = " If they are samples, name the column in 'sample'." if "year" in rows.references else ""
            raise TableError(cannot_be_added(rows, column, samples + ADD_OVER))
    if unknown:
        rows.warnings["rows_added"] = (
            f"An event's rows differ in {named(unknown)}, and were added as the parts of one loss, as regions are. If "
            "they are, name the column in 'add_over'. If they are alternatives, choose one by 'where'."
        )


def named(splitting: Sequence[Column]) -> str:
    return in_full(*(column.header for column in splitting[:_MOST_NAMED]))
