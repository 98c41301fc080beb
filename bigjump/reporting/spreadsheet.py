"""A job's results as CSV."""

import re
from collections.abc import Mapping
from typing import Any

from bigjump.reporting.origins import origins_of
from bigjump.reporting.trade import terms_of
from bigjump.reporting.wording import measure_name, return_period
from bigjump.schema.result import Allotment, Result

_COLUMNS = [
    *("kind", "threshold", "level", "estimate", "interval_low", "interval_high", "confidence", "standard_error"),
    *("relative_error", "return_period", "verdict", "warnings", "method", "samples", "cpu_seconds"),
    *("status", "label", "job_id", "measure", "limit", "of", "terms"),
    *("line", "standalone", "standalone_low", "standalone_high"),
]


_OF_A_FIT = ("parameter_low", "parameter_high", "predictive")
_FIRST_FIGURES = {"fitted": _OF_A_FIT, "year_table": _OF_A_FIT[:2]}
"""By the kind of model, the columns that come before the estimate."""
_OF_COUNTED_YEARS = dict.fromkeys(("interval_low", "interval_high", "standard_error", "relative_error")) | {
    "method": "counted"
}
"""Counting a table's years has no error. Cells of 0 and "exact" would make the table's figure look certain."""
# A spreadsheet that splits on semicolons pays no heed to our quotes, so a cell can start after any semicolon.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def _written(value: Any) -> str:
    """A cell. An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = _FORMULA_START.sub(r"\1'", "".join(letter if letter.isprintable() else " " for letter in value))
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"]', text) else text


def _cells(result: Result) -> dict[str, Any]:
    low, high = result.interval or (None, None)
    of_a_fit = (*result.parameter_interval, result.predictive) if result.parameter_interval else ()
    return result.model_dump(include={"estimate", "standard_error", "relative_error", "verdict", "method"}) | {
        "measure": measure_name(result.measure),
        **dict(zip(_OF_A_FIT, ("infinite" if each is None else each for each in of_a_fit), strict=False)),
        "interval_low": low,
        "interval_high": high,
        "return_period": return_period(result.measure, result.estimate),
        "warnings": " ".join(warning.message for warning in result.warnings),
        "samples": result.diagnostics.samples,
        "cpu_seconds": round(result.diagnostics.cpu_seconds, 3),
    }


def _of_line(line: Allotment, whole: Result) -> dict[str, Any]:
    own, alone = line.contribution, line.standalone
    return {
        "line": line.name,
        "measure": measure_name(whole.measure),
        "verdict": whole.verdict,
        "method": whole.method,
        "estimate": own.estimate,
        "standalone": alone.estimate,
        **dict(zip(("interval_low", "interval_high"), own.interval or (), strict=False)),
        **dict(zip(("standalone_low", "standalone_high"), alone.interval or (), strict=False)),
    }


def results_csv(job: Mapping[str, Any]) -> str:
    """A row for each measure and each line's contribution. The byte-order mark tells Excel that the text is UTF-8."""
    request = job["request"]
    kind = request["model"]["kind"]
    columns = [*_COLUMNS[:3], *_FIRST_FIGURES.get(kind, ()), *_COLUMNS[3:]]
    origins = origins_of(request)
    columns = [*columns, "read_from"] if origins else columns
    rows = [",".join(columns)]
    shared = {
        "confidence": request["confidence"],
        "status": job["status"],
        "job_id": job.get("id"),
        "label": request.get("label"),
        "terms": terms_of(request["model"]),
        "read_from": ". ".join(origins),
    }
    for index, measure in enumerate(request["measures"]):
        result = Result.model_validate(job["results"][index]) if job["results"] else None
        for own in [_cells(result), *(_of_line(line, result) for line in result.lines or ())] if result else [{}]:
            cells = shared | measure | own
            if result and kind == "year_table":
                cells |= _OF_COUNTED_YEARS
            rows.append(",".join(_written(cells.get(column)) for column in columns))
    return "\ufeff" + "".join(f"{row}\r\n" for row in rows)
