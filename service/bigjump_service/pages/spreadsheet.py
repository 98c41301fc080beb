"""A job's results as CSV."""

import re
from collections.abc import Mapping
from typing import Any

from bigjump.schema.result import Result
from bigjump_service.pages.trade import terms_of
from bigjump_service.pages.wording import measure_name, return_period

_COLUMNS = [
    *("kind", "threshold", "level", "estimate", "interval_low", "interval_high", "confidence", "standard_error"),
    *("relative_error", "return_period", "verdict", "warnings", "method", "samples", "cpu_seconds"),
    *("status", "label", "job_id", "measure", "limit", "of", "terms"),
]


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
    return result.model_dump(include={"estimate", "standard_error", "relative_error", "verdict", "method"}) | {
        "measure": measure_name(result.measure),
        "interval_low": low,
        "interval_high": high,
        "return_period": return_period(result.measure, result.estimate),
        "warnings": " ".join(warning.message for warning in result.warnings),
        "samples": result.diagnostics.samples,
        "cpu_seconds": round(result.diagnostics.cpu_seconds, 3),
    }


def results_csv(job: Mapping[str, Any]) -> str:
    """A row for each measure. The byte-order mark tells Excel that the text is UTF-8."""
    request, rows = job["request"], [",".join(_COLUMNS)]
    shared = {
        "confidence": request["confidence"],
        "status": job["status"],
        "job_id": job["id"],
        "label": request.get("label"),
        "terms": terms_of(request["model"]),
    }
    for index, measure in enumerate(request["measures"]):
        cells = shared | measure | (_cells(Result.model_validate(job["results"][index])) if job["results"] else {})
        rows.append(",".join(_written(cells.get(column)) for column in _COLUMNS))
    return "\ufeff" + "".join(f"{row}\r\n" for row in rows)
