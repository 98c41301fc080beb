"""Telling a table's rows from its totals, units and notes."""

from itertools import pairwise

import numpy as np
import pytest

from tests.files import read, sheet_of
from tests.seeds import seeds


def in_groups(label, above=False):
    groups = {2019: [110, 250, 370], 2020: [130, 290, 510]}
    rows = [[*(f"{year},C{each},{each}" for each in own), f"{year},{label},{sum(own)}"] for year, own in groups.items()]
    return "Year,Claim,Amount\n" + "".join(
        f"{row}\n" for own in rows for row in (own[-1:] + own[:-1] if above else own)
    )


SIX = "".join(f"{2019 + n // 3},{each}\n" for n, each in enumerate([110, 250, 370, 130, 290, 510]))


@pytest.mark.parametrize(
    "text",
    [
        *(in_groups(label) for label in ("Subtotal", "Total", "Total 2015", "All claims", "", "NULL")),
        in_groups("", above=True),
        in_groups("", above=True) + ",,1660\n",
        f"Claim,Amount\n{SIX.replace('20', 'C')}\nAverage,276.67\nMax,510\nCount,6\n",
        f"Year,Amount\n{SIX}\nSummary by year\n2019,730\n2020,930\n",
        "When Amount\n------- ------\n" + SIX.replace(",", "-01-17 00:00:00.000  "),
        "Claim,AY,2019,Amount\n" + "".join(f"C{n},{row[:4]},1.5,{row[5:]}\n" for n, row in enumerate(SIX.split())),
    ],
)
def test_subtotals_and_summaries_are_not_claims(text):
    assert read(text)["Amount"].tolist() == [110, 250, 370, 130, 290, 510]


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


def claims(count):
    amounts = [5000, 20_000, *(1000 + 7919 * n % 9973 for n in range(count - 2))]
    return [[f"CL-{n}", f"{2018 + n // 12}-{1 + n % 12:02}-17", "Fire", each] for n, each in enumerate(amounts)]


HEADER = ["Ref", "Date", "Cause", "Amount"]


@pytest.mark.parametrize("cause", ["", "Total loss", "Total", "Average", "All Saints flood"])
@pytest.mark.parametrize("place", [1, 2, 7, 29])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 1, 3)])
def test_a_claim_with_its_own_reference_is_no_total(cause, place, order):
    rows = claims(30)
    rows[place][2:] = cause, sum(row[3] for row in rows[:place])
    header, *ordered = ([row[column] for column in order] for row in [HEADER, *rows])
    assert sheet_of(table(header, ordered)).numbers("Amount").tolist() == [row[3] for row in rows]


@pytest.mark.parametrize("columns", [(1, 2, 3), (0, 2, 3), (2, 3)])
def test_a_lone_short_sum_is_chance_and_does_not_hide_the_grand_total(columns):
    rows = claims(30)
    rows[2][2:] = "", 25_000
    total = ["", "", "", sum(row[3] for row in rows)]
    header, *kept = ([row[column] for column in columns] for row in [HEADER, *rows, total])
    assert sheet_of(table(header, kept)).skipped == "row 32 (a total)"


@pytest.mark.parametrize(
    "subtotal",
    [
        lambda last: ["", "", ""],
        lambda last: [last[0], last[1], ""],
        lambda last: ["", last[1], "All"],
        lambda last: [f"FY{last[1][:4]}", "", ""],
        lambda last: [f"Total {last[1][:4]}", last[1], "Fire"],
    ],
)
@pytest.mark.parametrize("sizes", [(3, 2, 4, 3), (1, 6, 1, 4)])
def test_subtotals_are_dropped_whatever_they_borrow_from_their_rows(subtotal, sizes):
    rows, written = claims(12), []
    for start, end in pairwise([0, *np.cumsum(sizes)]):
        written += [*rows[start:end], [*subtotal(rows[end - 1]), sum(row[3] for row in rows[start:end])]]
    assert sheet_of(table(HEADER, written)).numbers("Amount").tolist() == [row[3] for row in rows]


def test_a_total_is_dropped_although_a_program_numbered_it_or_added_up_the_ids():
    rows = [[101 + n, 2015 + n % 5, row[3]] for n, row in enumerate(claims(12))]
    sums = np.sum(rows, axis=0).tolist()
    assert sheet_of(table(["EventId", "Year", "Loss"], [*rows, sums])).skipped == "row 14 (a total)"
    numbered = [[n, row[2]] for n, row in enumerate([*rows, sums])]
    assert sheet_of(table(["", "Loss"], numbered)).skipped == "row 14 (a total)"


def test_a_last_row_with_no_label_must_add_up_in_most_columns():
    rows = [[0.01, 900], [0.01, 700], [0.02, 500], [0.04, 300], [0.08, 200], [0.16, 100]]
    assert sheet_of(table(["Rate", "Loss"], rows)).skipped == ""
    assert sheet_of(table(["Rate", "Loss"], [*rows, [0.32, 2700]])).skipped == "row 8 (a total)"


@pytest.mark.parametrize("columns", [(0, 1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 3), (1, 2, 3)])
def test_no_row_of_a_year_loss_table_is_dropped_by_chance(columns):
    """Small round losses often equal the sum of those above, and the last is made to."""
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        losses = (1000 * rng.geometric(0.4, 60)).tolist()
        losses[-1] = sum(losses[:-1])
        regions = [*rng.choice(["EU", "US", "JP", ""], 59), "EU"]
        rows = zip(np.sort(rng.integers(1, 40, 60)), rng.permutation(900)[:60], regions, losses, strict=True)
        header, *kept = ([row[each] for each in columns] for row in [["Year", "EventId", "Region", "Loss"], *rows])
        assert sheet_of(table(header, kept)).skipped == "", seed


@pytest.mark.parametrize(
    "units",
    [
        ["", "1/yr", "USD"],
        ["-", "per year", "(000s)"],
        ["id", "%", "$000"],
        ["#", "p.a.", "EUR m"],
        ["", "", "£'000"],
        ["", "-", "-"],
        ["identifier", "per annum", "USD"],
        ["[-]", "[1/a]", "TEUR"],
        ["", "events/year", "in thousands"],
        ["", "yr^-1", "Mio. CHF"],
    ],
)
def test_a_row_of_units_is_named_and_kept_apart(units):
    header = ["Event", "Rate", "Loss"]
    sheet = sheet_of(table(header, [units, [1, 0.01, 1000], [2, 0.02, 3000], [3, 0.04, 500]]))
    assert (sheet.skipped, sheet.numbers("Loss").tolist()) == ("row 2 (units)", [1000, 3000, 500])
    assert sheet.units == {name: unit for name, unit in zip(header, units, strict=True) if unit not in ("", "-")}


def test_a_header_or_a_first_claim_is_not_taken_for_units():
    sheet = sheet_of("Fire,Denmark\nClaim,EUR\na,(500)\nb,6.5\nc,7\n")
    assert (sheet.units, sheet.numbers("EUR").tolist()) == ({}, [-500, 6.5, 7])
    assert sheet_of("Pending\n5.5\n7\n9\n").names == ["Pending"]
