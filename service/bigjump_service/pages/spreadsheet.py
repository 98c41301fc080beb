"""A job's results as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from bigjump.schema.result import Result
from bigjump_service.pages.wording import return_period

_COLUMNS = [
    *("kind", "threshold", "level", "estimate", "interval_low", "interval_high", "confidence", "standard_error"),
    *("relative_error", "return_period", "verdict", "warnings", "method", "samples", "cpu_seconds"),
    *("status", "label", "job_id"),
]


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    visible = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"'{visible}" if visible.lstrip()[:1] in tuple("=+-@\uff1d\uff0b\uff0d\uff20") else visible


def _cells(result: Result) -> dict[str, Any]:
    low, high = result.interval or (None, None)
    return result.model_dump(include={"estimate", "standard_error", "relative_error", "verdict", "method"}) | {
        "interval_low": low,
        "interval_high": high,
        "return_period": return_period(result.measure, result.estimate),
        "warnings": " ".join(warning.message for warning in result.warnings),
        "samples": result.diagnostics.samples,
        "cpu_seconds": round(result.diagnostics.cpu_seconds, 3),
    }


def results_csv(job: Mapping[str, Any]) -> str:
    """A row for each measure. The byte-order mark tells Excel that the text is UTF-8."""
    request, text = job["request"], io.StringIO()
    shared = {"confidence": request["confidence"], "status": job["status"], "job_id": job["id"]}
    shared["label"] = _as_text(request.get("label", ""))
    writer = csv.DictWriter(text, _COLUMNS)
    writer.writeheader()
    for index, measure in enumerate(request["measures"]):
        writer.writerow(
            shared | measure | (_cells(Result.model_validate(job["results"][index])) if job["results"] else {})
        )
    return "\ufeff" + text.getvalue()
