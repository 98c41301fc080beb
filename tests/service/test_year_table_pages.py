"""A year loss table's figures are never shown as certain: in the report, the CSV or the command's table."""

import csv
import io
import re

import pytest

import bigjump
from bigjump.jobs.tasks.exhibits import exhibits_of
from bigjump.reporting.answers import document_of
from bigjump.reporting.report import render_report
from tests.rendering import render

TABLE = {
    "kind": "year_table",
    "years": 1000,
    "year": [f"<year {rank}>" if rank % 2 else rank for rank in range(1, 1001)] * 2,
    "loss": [*range(1, 1001), *[1] * 1000],
}
"""The year of each rank from 1 to 1,000 has an event of that size, and an event of 1."""
MEASURES = [{"kind": "var", "return_period": period} for period in (200, 5000)]


@pytest.fixture(scope="module")
def answer():
    return bigjump.estimate({"model": TABLE, "measures": MEASURES, "curve": True})


@pytest.fixture(scope="module")
def shown(answer):
    return render(answer)


def words_of(html):
    return " ".join(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL).split())


def test_nothing_is_called_exact(shown):
    assert not any("exact" in text for text in (words_of(shown.report), shown.csv, shown.table))


def test_the_parameter_interval_comes_first(shown):
    for text in (words_of(shown.report), " ".join(shown.table.split())):
        assert "VaR at 1 in 200 991 to 1,001 996 reliable VaR at 1 in 5,000 1,000 or more 1,001 unreliable" in text
        assert "asks beyond the table" in text
    within, beyond = csv.DictReader(io.StringIO(shown.csv))
    assert list(within.items())[3:6] == [
        ("parameter_low", "991.0"),
        ("parameter_high", "1001.0"),
        ("estimate", "996.0"),
    ]
    assert (beyond["parameter_high"], beyond["verdict"]) == ("infinite", "unreliable")
    assert within["interval_low"] == within["standard_error"] == ""


def test_the_report_has_the_aep_and_the_oep_as_far_as_the_table_goes(shown):
    _, aep, oep = re.split(r"\(AEP\)|\(OEP\)", words_of(shown.report))
    assert "1 in 200 991 to 1,001 996 " in aep and "1 in 200 990 to 1,000 995 " in oep
    assert "1 in 1,000 998 or more 1,000 " in aep and "1 in 5,000" not in aep
    assert shown.report.count('src="data:image/svg+xml') == 2
    assert "<year" not in shown.report


def test_a_report_without_its_exhibits_says_so(answer):
    assert "Some charts are missing" in render_report(document_of(answer), None)


def test_the_oep_is_before_the_terms_on_the_year():
    exhibits = exhibits_of(bigjump.Request(model=TABLE | {"aggregate": {"limit": 600}}, measures=MEASURES))
    assert [each.curve[-1].loss for each in (exhibits.aep, exhibits.oep)] == [600, 999]


def test_a_portfolio_with_a_table_is_not_called_exact_either():
    portfolio = {"kind": "portfolio", "lines": [TABLE | {"name": "wind"}]}
    shown = render(bigjump.estimate({"model": portfolio, "measures": [{"kind": "mean"}]}))
    assert all("taken as the whole truth" in text for text in shown)
    assert "Mean 501.5 not known" in words_of(shown.report)
    assert "Mean 501.5 not known" in " ".join(shown.table.split())
