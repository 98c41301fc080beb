"""Reading a column's cells as numbers, dates or labels."""

import numpy as np
import pytest

from bigjump.requests.files.filling import with_file
from bigjump.tables.labels import BLANK
from tests.files import read, refusal, sheet_of, workbook


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Loss\n1,5\n2,25\n", [1.5, 2.25]),
        ("Loss\n1 500\n2 250 000\n", [1500, 2_250_000]),
        ("Id;Loss\na;1,234\nb;0,125\n", [1.234, 0.125]),
        ("Id;Loss\na;1,230\nb;75\n", [1230, 75]),
        ("Fee;Loss\n1,5;1.234\n2,5;7.125\n", [1234, 7125]),
        ("Id,Loss\na,1.234\nb,7.125\n", [1.234, 7.125]),
        ('Id,Loss\na,"$1,234"\nb,"($2,001)"\nc,$ -\n', [1234, -2001, np.nan]),
        ('Id,Loss\na,"12,34,567.5"\nb,1.5E+03\nc,NA\nd,.5\n', [1234567.5, 1500, np.nan, 0.5]),
        ("sep=|\nId|Loss\na|kr.1.234,-\nb|kr.2,5\n", [1234, 2.5]),
        ('"Year" "Loss"\n"1" 1990 2.5\n"2" 1991 3.5\n', [2.5, 3.5]),
        ("Cause,Loss\nTotal loss,9\nFire,4\nTotal loss,7\nFire,1\nTotal,21\n", [9, 4, 7, 1]),
        ("Loss\n(EUR)\n5\n6\nLoss\n8\n", [5, 6, 8]),
    ],
)
def test_numbers(text, values):
    np.testing.assert_array_equal(read(text)["loss"], values)


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["31/12/99", "01/02/00"], ["1999-12-31", "2000-02-01"]),
        (["12/31/2019", "1/2/2020"], ["2019-12-31", "2020-01-02"]),
        (["01/02/2019", "03/04/2020"], ["2019", "2020"]),
        (["3. März 2021", "Tue 1st Dec 2020"], ["2021-03-03", "2020-12-01"]),
        (["2020Q1", "Mar-21"], ["2020", "2021"]),
    ],
)
def test_dates(cells, dates):
    assert read("When;Loss\n" + "".join(f"{cell};1,5\n" for cell in cells))["When"].astype(str).tolist() == dates


@pytest.mark.parametrize(
    ("text", "words", "settings", "first"),
    [
        ("Id;X\na;1,234\nb;5,678\n", "Row 2, column 'X': '1,234' is ambiguous", {"decimal": "."}, "1234.0"),
        ("Id;X\na;1.234\nb;5.678\n", "is ambiguous", {"decimal": "."}, "1.234"),
        ("X;Y\n19/03/01;1\n19/07/15;2\n20/01/09;5\n", "2001-03-19 or 2019-03-01", {"date_order": "ymd"}, "2019-03-01"),
        ("Id,X\na,approx 5\nb,6.5\nc,7\nd,8\n", "Row 2, column 'X': 'approx 5' is not a number", None, None),
        ("Id;X\na;1.5\nb;2,5\nc;3.25\n", "Row 3, column 'X': '2,5' is no number", None, None),
        ("Id,X\na,1.5m\nb,2\nc,3\nd,7\n", "'1.5m' is not a number", None, None),
        ("Id,X\na,€5\nb,$6\n", "different currencies", None, None),
        ("Id,X\na,5\nb,1,234.50\nc,7\n", "Row 3 has more cells than the header", None, None),
        ('Id,X\na,5\n"b,6\nc,7\n', "Row 3 opens a quote", None, None),
        (
            "X,Y\n31/01/2020,1\n31/02/2020,2\n15/02/2020,7\n",
            "Row 3, column 'X': '31/02/2020' is not a date",
            None,
            None,
        ),
        ("X,x\n1,2\n3,5\n", "Several columns are named", None, None),
        ("X,Y\n", "no rows", None, None),
        ("<html><table></table></html>", "not a table", None, None),
    ],
)
def test_what_is_in_doubt_is_refused_and_can_be_settled(text, words, settings, first):
    assert words in refusal(lambda: read(text)["X"])
    assert not settings or str(read(text, **settings)["X"][0]) == first


@pytest.mark.parametrize(
    "form",
    ["{y}/{next:02}", "{y}-20{next}", "FY{short}", "17JAN{y}:00:00:00", "17-JAN-{short} 12.00.00.000000 AM", "{y}M03"],
)
def test_further_spellings_of_a_year(form):
    rows = "".join(f"{form.format(y=2000 + n, short=n, next=n + 1)},{n * n}.5\n" for n in [12, 15, 16, 17] * 3)
    assert with_file(
        {"model": {"kind": "fitted", "severity_family": "gamma"}}, f"Date,Loss\n{rows}".encode()
    ).model.claims.counts.tolist() == [3, 0, 0, 3, 3, 3]


def test_labels_group_the_spellings_of_one_value():
    ids = [
        "7",
        "A b",
        "7.0",
        "",
        "a  B",
        "07",
        "n/a",
        "-1.00",
        "-1",
        "12345678901234567890",
        "12345678901234567891",
        "7",
    ]
    labels = sheet_of("Id,Loss\n" + "".join(f"{each},1.5\n" for each in ids)).labels("id")
    assert labels.codes.tolist() == [1, 2, 1, BLANK, 2, 3, BLANK, 4, 4, 5, 6, 1]
    assert labels.cells[:5] == ["", "7", "A b", "07", "-1.00"]
    mixed = sheet_of(workbook(A=[["Id", "Loss"], [7, 1.5], ["7", 2.5], [8, 9.5], ["7.0", 3.5]]))
    assert mixed.labels("Id").codes.tolist() == [1, 1, 2, 1]


def test_a_column_that_was_read_follows_the_rows_that_are_kept():
    sheet = sheet_of("Line,Loss\na,1.5\nb,2.5\na,3.5\n")
    sheet.numbers("Loss")[:] = 0
    assert sheet.labels("Line").codes.tolist() == [1, 2, 1]
    kept = sheet.where("Line", "A")
    assert (kept.numbers("Loss").tolist(), kept.labels("Line").codes.tolist()) == ([1.5, 3.5], [1, 1])
    assert sheet.numbers("Loss").tolist() == [1.5, 2.5, 3.5]
