"""Reading a column's cells as numbers, dates or labels."""

import ast

import numpy as np
import pytest

from bigjump.requests.files.filling import with_file
from bigjump.tables.grid import TableError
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


def column_of(cells, **settings):
    """A sheet whose column X has these cells, from row 2 on."""
    return sheet_of("Ref,X,Fee\n" + "".join(f'C{n},"{cell}",1.5\n' for n, cell in enumerate(cells)), **settings)


def fault(action):
    with pytest.raises(TableError) as refused:
        action()
    return str(refused.value)


@pytest.mark.parametrize("word", ["TBD", "tbc", "T.B.A.", "Pending", "unknown", "not yet known", "???", "(blank)"])
@pytest.mark.parametrize("index", [0, 1, 3])
def test_a_placeholder_is_a_blank_and_is_named(word, index):
    amounts, dates = ["5.5", "7", "9.25"], ["2019-01-02", "2020-03-04", "2021-05-06"]
    sheet = column_of([*amounts[:index], word, *amounts[index:]])
    assert sheet.blanked == ""
    np.testing.assert_array_equal(sheet.numbers("X"), np.insert([5.5, 7, 9.25], index, np.nan))
    assert sheet.blanked == f"row {index + 2} ({word!r} in column 'X', taken as blank)"
    assert column_of([*dates[:index], word, *dates[index:]]).dates("X") == [*dates[:index], None, *dates[index:]]


@pytest.mark.parametrize(
    "cell",
    [
        *("00/00/00", "0000-00-00", "00.00.0000", "0000-00-00 00:00:00", "1900-01-00", "00/01/1900", "0-Jan-00"),
        *("9999-12-31", "31/12/9999", "12/31/9999 23:59:59", "0001-01-01", "99/99/9999", "99991231", "9999", "0"),
        *("00:00:00", "1899-12-30", "01/01/1900", "1970-01-01", "2099-12-31", "1900"),
    ],
)
def test_a_date_that_stands_for_none_does_not_stretch_the_period(cell):
    sheet = column_of(["13/01/2019", "14/03/2020", cell, "15/05/2021"])
    assert sheet.dates("X") == ["2019-01-13", "2020-03-14", None, "2021-05-15"]
    assert sheet.blanked == f"row 4 ({cell!r} in column 'X', taken as blank)"


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["1970-01-01", "1974-04-03", "1999-12-26"], ["1970-01-01", "1974-04-03", "1999-12-26"]),
        (["1900", "1926", "1992"], [1900, 1926, 1992]),
        (["98", "99", "00", "01"], [1998, 1999, 2000, 2001]),
    ],
)
def test_such_a_date_is_real_among_its_neighbours(cells, dates):
    assert column_of(cells).dates("X") == dates


def test_all_the_unreadable_cells_are_named_at_once_and_can_be_skipped():
    cells = [f"{n}.5" if n % 4 != 1 else ("see file" if n < 30 else f"approx {n}") for n in range(48)]
    message = fault(lambda: column_of(cells).numbers("X"))
    assert message.startswith("Row 3, column 'X': 'see file' is not a number. Nor is row 7 ('see file'), row 11")
    assert "row 35 ('approx 33') and 3 more: 12 of the column's 48 cells" in message
    assert "set 'skip_unreadable'" in message
    sheet = column_of(cells, skip_unreadable=True)
    np.testing.assert_array_equal(sheet.numbers("X"), [n + 0.5 if n % 4 != 1 else np.nan for n in range(48)])
    assert sheet.blanked.startswith("rows 3, 7, 11, 15, 19, 23, 27, 31 ('see file' in column 'X', taken as blank); row")
    assert sheet.blanked_in("Fee") == ""
    assert sheet.where("Ref", "C33").blanked == "row 35 ('approx 33' in column 'X', taken as blank)"


def test_an_unreadable_date_can_be_skipped_and_is_not_filled_down():
    cells = ["31/01/2020", "", "31/02/2020", "", "TBC", "15/02/2021", "16/02/2021"]
    dates = column_of(cells, skip_unreadable=True, fill_down=True).dates("X")
    assert dates == ["2020-01-31", "2020-01-31", None, None, None, "2021-02-15", "2021-02-16"]


@pytest.mark.parametrize(
    ("cells", "reading", "words"),
    [
        (["1.5", "2,5", "3.25", "4.75"], "numbers", "is no number if the decimal mark"),
        (["1,234", "5.678", "see file"], "numbers", "is ambiguous"),
        (["€5", "$6", "€7", "€8"], "numbers", "different currencies"),
        (["1.5m", "2m", "3k", "4", "5"], "numbers", "Most of a column cannot be skipped"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], "dates", "in the order of the others"),
        (["19/03/01", "19/07/15", "20/01/09", "spring"], "dates", "Set 'date_order'"),
        ([*(f"{day}/03/19" for day in range(1, 20)), "31/02/19"], "dates", "'31/02/19' is not a date in the order"),
        (["yes", "no", "pending", "pending", "pending"], "flags", "'pending' is not yes"),
    ],
)
def test_a_doubt_or_most_of_a_column_is_never_skipped(cells, reading, words):
    assert words in fault(lambda: getattr(column_of(cells, skip_unreadable=True), reading)("X"))


def test_a_doubt_is_told_along_with_the_unreadable_cells():
    message = fault(lambda: sheet_of("Id;X\n1;1,234\n2;see file\n3;5,678\n").numbers("X"))
    assert "'see file' is not a number" in message and "Set 'decimal'" in message


def test_rows_that_are_not_kept_raise_no_fault():
    sheet = sheet_of("Book,Loss\na,€5\nb,$6\nb,see file\na,€7.5\n")
    assert sheet.where("Book", "a").numbers("Loss").tolist() == [5, 7.5]


@pytest.mark.parametrize("length", [20, 110, 400])
def test_every_name_in_a_message_can_be_pasted_back(length):
    start, end = "Total " + "a" * length, "z" * length + " (thousands)"
    names = [f"{start} constant {end}", f"{start} current {end}", "Loss", "LOSS", "Loss (1)", "Zero\u200bwidth"]
    sheet = sheet_of(",".join(names) + "\n" + "1,2,3,4,5,6\n" * 3)
    listed = ast.literal_eval(fault(lambda: sheet.numbers("x")).partition("The columns are ")[2].rstrip("."))
    assert [sheet.numbers(name)[0] for name in listed] == [1, 2, 3, 4, 5, 6]
    assert max(map(len, listed)) <= 250
    assert (list(listed[:2]) == names[:2]) == (length < 400)
    assert [sheet.numbers(names[place])[0] for place in (0, 1, 5)] == [1, 2, 6]
