"""Telling what a table holds, and which column is which."""

import pytest

from bigjump.requests.files.filling import with_file
from tests.files import read, refusal, workbook


def test_the_rows_left_out_are_named():
    rows = "".join(f"{2015 + n % 6},{100 + n * n}\n" for n in range(20))
    request = with_file({}, f"Our claims\n\nYear,Paid\n2015,0\n{rows}2016,\nTotal,4470\n".encode(), "book.csv")
    skipped = "row 1 (above the header); row 26 (a total); rows 4, 25 (no amount above 0)"
    assert (request.source.file, request.source.skipped) == ("book.csv", f"Left out of the file: {skipped}.")
    assert "amounts from 'Paid'" in request.source.chosen


def test_where_it_cannot_tell_it_lists_the_columns():
    text = b"Year,Paid,Incurred\n" + b"2020,1.5,2.5\n2021,7.5,9.5\n" * 3
    assert "Any of 'Paid', 'Incurred' could be" in refusal(lambda: with_file({}, text))
    assert "The columns are 'Year', 'Paid', 'Incurred'" in refusal(
        lambda: with_file({"model": {"amounts": {"column": "x"}}}, text)
    )


def test_sheets_are_found_by_their_columns_and_formulas_are_not_run():
    claims = [["Year", "Loss"], *([2015 + n % 5, 10.0 + n**2] for n in range(30)), [2016, "=1+1"]]
    model = with_file({}, workbook(Notes=[["Made by"], ["Version", 2]], Claims=claims)).model
    assert (len(model.amounts), model.amounts[-1]) == (31, None)
    assert "Set 'sheet' to one of 'A', 'B'" in refusal(lambda: with_file({}, workbook(A=claims, B=claims)))
    assert len(read(workbook(A=claims, B=claims[:4]), sheet="b")["Loss"]) == 3


def test_event_loss_tables_are_recognised():
    rms = with_file(
        {}, b"EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n7,0.1,50,10,5,900\n9,2e-3,80,1,2,700\n"
    ).model
    assert (rms.rate, rms.mean, rms.standard_deviation, rms.exposure) == ((0.1, 0.002), (50, 80), (15, 3), (900, 700))
    oasis = "EventId,SummaryId,SampleType,EventRate,MeanLoss,SDLoss,MaxLoss\n1,1,1,0.1,50,0,90\n1,1,2,0.1,55,9,90\n"
    assert with_file({}, oasis.encode()).model.mean == (55,)
    assert with_file({"source": {"where": {"sampletype": 1}}}, oasis.encode()).model.mean == (50,)
    assert "SummaryId" in refusal(lambda: with_file({}, (oasis + "1,2,2,0.1,5,1,90\n").encode()))
    assert "Row 3, column 'MeanLoss': This event's mean" in refusal(
        lambda: with_file({}, oasis.replace("55", "95").encode())
    )


def test_a_claims_number_is_not_its_amount_and_years_may_be_short_or_split():
    rows = [(7919 * n % 1000, 72 + n % 20, 1980.25 + n % 7, 10 + n * n) for n in range(30)]
    short = with_file({}, ("Claim,Year,Amount\n" + "".join(f"{a},{b},{d}\n" for a, b, _, d in rows)).encode()).model
    split = with_file({}, ("Claim,Year,Amount\n" + "".join(f"{a},{c},{d}\n" for a, _, c, d in rows)).encode()).model
    assert (short.amounts[:3], short.dates[:2], split.dates[:2]) == ((10, 11, 14), (1972, 1973), (1980, 1981))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("EVENTID,PERSPCODE,RATE,PERSPVALUE\n1,GU,0.01,1000\n1,GR,0.01,800\n", "different values of 'PERSPCODE'"),
        ("Year,Currency,Loss\n2019,USD,10.5\n2020,JPY,1000\n", "different values of 'Currency'"),
        ("Id,Rate,Loss,Std. error\n1,0.1,50,7\n2,0.3,20,4\n", "'Std. error' its spread"),
        ("Year,Paid,Ultimate\n2019,10.5,12\n2020,7,9.5\n", "Any of 'Paid', 'Ultimate'"),
        ("Year,Sum insured,Cost\n2019,900.5,TBC\n2020,700,2.9k\n", "It is not clear that 'Cost' holds"),
        ("Date,Loss\nspring,10.5\nsummer,7\n", "'spring' is not a date"),
    ],
)
def test_what_would_be_a_guess_is_refused(text, words):
    assert words in refusal(lambda: with_file({}, text.encode()))


def test_an_unlabelled_total_is_no_event_and_a_year_may_be_filled_down():
    assert with_file({}, b"Event,Rate,Loss\n1,0.01,1000\n2,0.02,3000\n3,0.04,500\n,0.07,4500\n").model.mean == (
        1000,
        3000,
        500,
    )
    text = (
        "Year,Loss\n" + "".join(f"{2010 + n // 4 if n % 4 == 0 else ''},{100 + n**3}\n" for n in range(24))
    ).encode()
    assert "18 claims have no date" in refusal(lambda: with_file({}, text))
    assert with_file({"source": {"fill_down": True}}, text).model.claims.counts.tolist() == [4] * 6
