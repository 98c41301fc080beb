"""Which kind of table a sheet is, and which column is which."""

import numpy as np
import pytest

import bigjump
from tests.small_tables import AMOUNTS, DATES, MEAN, RATES, SIZE, read, refusal, warnings_of
from tests.truth.tables import as_csv


@pytest.mark.parametrize(
    ("amounts", "other", "factor"),
    [
        ("Incurred to date", "Expenses paid", 0.1),
        ("Year to date paid", "Legal costs", 0.1),
        ("Loss net of deductible", "Deductible amount", 0.1),
        ("Insured loss", "Loss limit", 9),
        ("Current year incurred", "Premium paid", 9),
        ("Loss and ALAE", "Amount of premium", 9),
        ("Schadenbetrag", "Schadenreserve", 0.1),
        ("Loss", "Building", 9),
    ],
)
def test_the_amounts_are_told_from_other_money(amounts, other, factor):
    request = read({other: AMOUNTS[::-1] * factor, "Date": DATES, amounts: AMOUNTS})
    assert request.model.amounts == tuple(AMOUNTS)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Paid to date": AMOUNTS, "Reserve": AMOUNTS / 2}, "leaves out what is still to be paid, in 'Reserve'"),
        ({"Korvaus": AMOUNTS, "Expenses paid": AMOUNTS / 9}, "Any of 'Korvaus', 'Expenses paid'"),
        ({"Korvaus": AMOUNTS, "Survey cost": AMOUNTS / 9}, "Any of 'Survey cost', 'Korvaus'"),
        ({"Incurred": [f"{each:.0f}k" for each in AMOUNTS], "Fees": AMOUNTS}, "Any of 'Fees', 'Incurred'"),
        ({"Paid": AMOUNTS, "Claim count": np.arange(SIZE) * 7 % 5 + 1}, "stand for several claims"),
    ],
)
def test_amounts_that_would_be_a_guess_are_refused(columns, words):
    assert words in refusal({"Date": DATES} | columns)


def test_incurred_is_known_by_its_sum_and_a_blank_reserve_adds_nothing():
    columns = {"Date": DATES, "Paid": AMOUNTS, "Outstanding": ["", *[100] * (SIZE - 1)]}
    incurred = np.append(AMOUNTS[0], AMOUNTS[1:] + 100)
    assert read(columns | {"Incurred": incurred}).model.amounts == tuple(incurred)
    assert read(columns, model={"amounts": {"column": "paid", "plus": "outstanding"}}).model.amounts == tuple(incurred)


def test_a_date_that_is_not_the_claims_is_not_taken():
    columns = {"Year built": 1950 + np.arange(SIZE) * 7 % 50, "Loss": AMOUNTS}
    assert "not clear that 'Year built' holds the claims' dates" in refusal(columns)
    assert read(columns | {"When": DATES}).model.dates == tuple(DATES)


@pytest.mark.parametrize(
    "columns",
    [
        {"YearMonth": [each[:7].replace("-", "") for each in DATES]},
        {"Date": DATES, "Trial": ["Yes", "No"] * 15, "Run": [1, 2] * 15},
        {"Date": [each.replace("-", "") for each in DATES], "Rate": RATES},
        {"Year": np.arange(SIZE) // 5 + 1, "Event": [f"Storm {n % 9}" for n in range(SIZE)]},
    ],
)
def test_a_stray_word_does_not_put_claims_in_doubt(columns):
    request = read(columns | {"Claims": AMOUNTS})
    assert (request.model.amounts, warnings_of(request)) == (tuple(AMOUNTS), {})


def test_every_doubt_comes_at_once():
    columns = {
        "Opened": DATES,
        "Closed": [f"{int(each[:4]) + 1}{each[4:]}" for each in DATES],
        "Currency": ["USD", "JPY"] * (SIZE // 2),
        "Paid": [f"{n + 1},{n + 101}" for n in range(SIZE)],
        "Incurred": [f"{n + 2},{n + 101}" for n in range(SIZE)],
    }
    text = refusal(as_csv(columns, ";").decode())
    assert all(f"'{setting}'" in text for setting in ("amounts", "dates", "where", "decimal"))
    model = {"amounts": {"column": "Paid"}, "dates": {"column": "Opened"}}
    request = read(as_csv(columns, ";").decode(), model=model, source={"decimal": ",", "where": {"Currency": "USD"}})
    assert request.model.amounts[:2] == (1.101, 3.103)


def test_converted_amounts_may_come_from_several_currencies():
    assert len(read({"Date": DATES, "Currency": ["USD", "JPY"] * 15, "Amount EUR": AMOUNTS}).model.amounts) == SIZE


@pytest.mark.parametrize("rate", [1.15, 0.86, 0.0067])
def test_an_exchange_rate_is_no_events_rate(rate):
    rates = np.round(rate * np.linspace(0.95, 1.05, SIZE), 6)
    assert read({"Year": [each[:4] for each in DATES], "Loss": AMOUNTS, "Rate": rates}).model.kind == "fitted"
    text = refusal({"Loss": AMOUNTS, "Rate": rates}, model={"years": 6})
    assert "an event loss table ('events')" in text and "a list of claims ('fitted')" in text


@pytest.mark.parametrize(("rate", "loss"), [("Rate", "Gross Loss"), ("Frequency", "Loss"), ("λ", "Size")])
def test_an_event_table_is_not_fitted_for_having_years(rate, loss):
    columns = {rate: RATES, loss: AMOUNTS}
    answer = bigjump.estimate(read(columns, model={"years": 10}, **MEAN))
    assert answer.results[0].estimate == pytest.approx(RATES @ AMOUNTS)
    assert "Set 'kind' to 'events'" in refusal(columns, model={"kind": "fitted", "years": 10})
    insisted = read(columns, model={"amounts": {"column": loss}, "years": 10})
    assert "looks like an event loss table" in warnings_of(insisted)["table_in_doubt"]


def test_rates_in_percent_are_not_taken_as_they_stand():
    for header in ("Rate (%)", "Rate per 1000 years"):
        assert "'rate'" in refusal({"EventId": np.arange(SIZE) * 3, header: RATES * 100, "Loss": AMOUNTS})
    assert read({"Rate (%)": ["1%", "0.5%"], "Loss": [5, 9]}).model.rate == (0.01, 0.005)


def test_units_of_money_are_passed_on():
    assert "'Loss (000s)' seems to be in thousands" in read({"Date": DATES, "Loss (000s)": AMOUNTS}).source.chosen
    events = read("Rate,Mean ($m),SD,Exposure\n0.1,5,2,900\n0.2,7,1,800\n")
    assert "'Mean ($m)' in millions, 'SD' in no stated unit" in warnings_of(events)["units_differ"]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("EventId,SummaryId,SampleId,Loss,ImpactedExposure", "SELT"),
        ("event_id,summary_id,sidx,loss", "SELT"),
        ("EventId,SummaryId,Quantile,Loss", "QELT"),
        ("Period,PeriodWeight,EventId,Year,Month,Day,SummaryId,Quantile,Loss", "QPLT"),
        ("SummaryId,EPCalc,EPType,ReturnPeriod,Loss", "EPT"),
        ("GroupEventSetId,SummaryId,GroupMethod,ReturnPeriod,Loss", "EPT"),
        ("summary_id,type,return_period,loss", "EPT"),
        ("Exceedance probability,Loss", "EPT"),
        ("SummaryId,SampleId,EPType,ReturnPeriod,Loss", "PSEPT"),
        ("SummaryId,SampleType,MeanLoss,SDLoss", "ALT"),
        ("summary_id,type,mean,standard_deviation,exposure_value", "ALT"),
        ("summary_id,type,event_id,mean,standard_deviation,exposure_value", "no rates"),
        ("event_id,period_no,occ_year,occ_month,occ_day", "occurrences"),
    ],
)
def test_results_that_make_no_model_are_refused_by_name(header, name):
    columns = {each: (np.arange(SIZE) * 7 + place) % 11 + 1 for place, each in enumerate(header.split(","))}
    for model in ({}, {"years": 100}, {"kind": "fitted", "years": 100}):
        assert name in refusal(columns, model=model).partition(", since")[0]
