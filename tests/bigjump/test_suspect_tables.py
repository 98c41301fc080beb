"""Tables that could be read wrongly without a sign, and what is said of each."""

import numpy as np
import pytest

from tests.small_tables import AMOUNTS, DATES, MEAN, RATES, SIZE, read, refusal, warnings_of

IDS = np.arange(SIZE) * 3
YEARS = {"model": {"years": 1000}}


def twice(**split):
    """An event loss table with two rows for each event, which differ in one column."""
    columns = {"EventId": np.repeat(IDS, 2), "Rate": np.repeat(RATES, 2), "Loss": np.repeat(AMOUNTS, 2)}
    return columns | {name: values * SIZE for name, values in split.items()}


@pytest.mark.parametrize(
    "split", [{"Vendor": ["RMS", "AIR"]}, {"Method": ["a", "b"]}, {"K": [1, 2]}, {"SummaryId": [1, 2]}]
)
def test_rows_that_may_be_versions_are_added_only_when_asked(split):
    [name] = split
    assert "'add_over'" in refusal(twice(**split))
    added = read(twice(**split), source={"add_over": name})
    assert (added.model.mean, warnings_of(added)) == (tuple(2 * AMOUNTS), {})


def test_an_unknown_split_is_warned_of_and_a_known_one_is_not():
    assert "'Alue'" in warnings_of(read(twice(Alue=["North", "South"])))["rows_added"]
    assert not warnings_of(read(twice(LOB=[1, 2], Alue=["North", "South"])))


def test_the_half_with_the_spread_is_used_under_any_name():
    table = twice(CalcType=["Numerical", "Sampled"], SD=[0, 500], Exposure=[0, 1e7])
    assert (read(table).model.mean, read(table).model.standard_deviation) == (tuple(AMOUNTS), (500,) * SIZE)


@pytest.mark.parametrize("name", ["Iteration", "Realization", "Draw"])
def test_samples_under_other_names_are_not_added(name):
    table = {"Period": np.repeat(IDS * 11 + 1, 2), name: [1, 2] * SIZE, "Loss": np.repeat(AMOUNTS, 2)}
    assert "name 'sample'" in refusal(table, **YEARS)
    assert read(table, model={"years": 1000, "sample": {"column": name}}).model.samples == 2


def test_currencies_are_known_by_their_codes_or_their_rates():
    claims = {"Date": DATES, "Amount": AMOUNTS}
    assert "'Unit' cannot be added up" in refusal(claims | {"Unit": ["USD", "JPY"] * 15})
    assert len(read(claims | {"Unit": ["USD", "JPY"] * 15}, source={"add_over": "unit"}).model.amounts) == SIZE
    assert "mixed_currencies" in warnings_of(read(claims | {"Exchange rate": [1, 0.0067] * 15}))


@pytest.mark.parametrize(
    ("paid", "reserve"),
    [
        ("Paid", "O/S"),
        ("Paid loss", "Case"),
        ("Paid", "RBNS"),
        ("Payments", "Estimate"),
        ("Montant réglé", "Provision"),
    ],
)
def test_a_reserve_is_not_dropped(paid, reserve):
    assert repr(reserve) in refusal({"Date": DATES, paid: AMOUNTS, reserve: AMOUNTS[::-1]}).partition("The columns")[0]


def test_lesser_amounts_are_not_taken_for_the_claim():
    assert read({"Date": DATES, "Day 1 Estimate": AMOUNTS, "Fees Paid": AMOUNTS / 9}).model.amounts == tuple(AMOUNTS)
    assert "Any of 'Costs', 'Korvaus'" in refusal({"Date": DATES, "Korvaus": AMOUNTS, "Costs": AMOUNTS / 9})


def test_no_part_of_the_spread_is_lost():
    table = {"EventId": IDS, "Rate": RATES, "Mean": AMOUNTS, "Exposure": 50 * AMOUNTS}
    for own, shared in (("StdDev_Ind", "StdDev_Corr"), ("SD (independent)", "SD (correlated)")):
        parts = table | {own: AMOUNTS / 2, shared: AMOUNTS / 4}
        assert read(parts).model.standard_deviation == pytest.approx(0.75 * AMOUNTS)
        assert (
            repr(shared) in warnings_of(read(parts, model={"standard_deviation": {"column": own}}))["spread_left_out"]
        )
    assert "'Volatility' its spread" in refusal(table | {"Volatility": AMOUNTS / 2})
    named = read(table | {"CV": [0.5] * SIZE}, model={"standard_deviation": {"column": "CV"}})
    assert "coefficient of variation" in warnings_of(named)["units_differ"]


def test_lines_that_share_events_are_warned_of():
    def warnings(table):
        lines = [
            {"name": each, "kind": "events", "rate": {"column": "Rate", "where": {"State": each}}} for each in "AB"
        ]
        return warnings_of(read(table, model={"kind": "portfolio", "lines": lines}, **MEAN))

    assert "Lines 'A', 'B'" in warnings(twice(State=["A", "B"]))["lines_share_events"]
    assert not warnings(twice(State=["A", "B"]) | {"EventId": np.arange(2 * SIZE) * 3})


def test_subtotals_that_look_like_claims_are_warned_of():
    amounts = np.concatenate([[*group, round(group.sum(), 2)] for group in AMOUNTS[:27].reshape(3, 9)])
    table = {"Claim": [f"C{n}" for n in range(SIZE)], "Date": DATES}
    assert "rows 11, 21, 31" in warnings_of(read(table | {"Amount": amounts}))["possible_totals"]
    assert not warnings_of(read(table | {"Amount": AMOUNTS}))


def test_nines_and_ledger_entries_are_not_taken_without_a_word():
    nines = read({"Date": DATES, "Amount": [9_999_999.99, *AMOUNTS[1:]]})
    assert "9,999,999.99, in row 2" in warnings_of(nines)["placeholder_amounts"]
    ledger = {"Date": DATES, "Entry": ["Payment", "Reserve", "Payment"] * 10, "Amount": AMOUNTS}
    assert "'Entry' cannot be added up" in refusal(ledger)


def test_tables_one_above_another():
    rows = "".join(f"{33 * n + 1},{amount}\n" for n, amount in enumerate(AMOUNTS))
    assert (
        "'Gross', 'Net'"
        in warnings_of(read(f"Gross\nYear,Loss\n{rows}Net\nYear,Loss\n{rows}", **YEARS))["stacked_tables"]
    )
    assert not warnings_of(read(f"Page 1\nYear,Loss\n{rows}Page 2\nYear,Loss\n{rows}", **YEARS))
    assert "Row 32 has the header's names in another order" in refusal(f"Year,Loss\n{rows}Loss,Year\n{rows}", **YEARS)


def test_a_year_that_is_written_once_and_a_footer_that_is_no_year():
    years = [*(cell for n in range(10) for cell in (100 * n + 99, "", "")), "AAL"]
    table = {"Year": years, "EventId": [*IDS, 0], "Loss": [*AMOUNTS, 17.5]}
    assert "set 'fill_down'" in refusal(table, **YEARS)
    assert "Row 32, column 'Year': 'AAL' is not a number" in refusal(table, source={"fill_down": True}, **YEARS)
    model = read(table, source={"fill_down": True, "skip_unreadable": True}, **YEARS).model
    assert model.year == tuple(np.repeat(100 * np.arange(10) + 99, 3))


def test_a_bare_name_is_told_how_to_name_a_column():
    assert 'write {"column": "Paid"}' in refusal({"Date": DATES, "Paid": AMOUNTS}, model={"amounts": "Paid"})


def test_a_sample_table_with_decimal_commas_and_whole_numbers_written_with_them():
    model = read("Period;PeriodWeight;EventId;SampleId;Loss\n4,0;0,005;1;1,0;60,5\n190,0;0,005;3;3,0;9,5\n").model
    assert (model.year, model.years, model.samples, model.loss) == ((4, 190), 200, 3, (60.5, 9.5))


def test_a_refusal_of_the_kind_that_was_asked_for_names_one_that_fits_as_well():
    table = {"Vahinko": AMOUNTS, "Tapahtuma": IDS + 7000, "Taajuus": RATES}
    assert "If it is, set 'kind' to 'events'" in refusal(table, model={"kind": "fitted", "years": 10})
