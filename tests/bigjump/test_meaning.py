"""What a table means: its kind, its columns, and the rows that belong together or must be kept apart."""

import math

import numpy as np
import pytest

import bigjump
from bigjump.requests.files.filling import with_file, with_files
from bigjump.requests.files.previews import preview
from bigjump.requests.files.uploads import MAX_FILES, File
from tests.truth.tables import as_csv

SIZE = 30
AMOUNTS = np.round(1000 * 1.2 ** (np.arange(SIZE) * 7 % SIZE), 2)
DATES = [f"{2015 + n % 6}-0{1 + n % 9}-{13 + n % 15}" for n in range(SIZE)]
RATES = np.round(0.0003 * (1 + np.arange(SIZE) * 11 % SIZE), 6)
MEAN = {"measures": [{"kind": "mean"}]}


def read(content, **request):
    content = as_csv(content) if isinstance(content, dict) else content.encode()
    return with_file(request, content, "book.csv")


def refusal(content, **request):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        read(content, **request)
    return str(refused.value)


def warnings_of(request):
    return request.source.warnings or {}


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


def snapshots(**more):
    """Each claim at three ages, the latest first."""
    columns = {"Claim no": np.repeat(np.arange(SIZE) * 3, 3), "Loss date": np.repeat(DATES, 3)}
    return columns | {"Incurred": np.outer(AMOUNTS, [1, 0.5, 0.25]).ravel()} | more


def test_a_claims_rows_are_joined_only_when_asked():
    as_at = {"As at": ["2024-12-31", "2023-12-31", "2022-12-31"] * SIZE}
    separate = read(snapshots(**as_at))
    assert len(separate.model.amounts) == 90 and "only 30 different" in warnings_of(separate)["repeated_claims"]
    assert "repeated_claims" in [each.code for each in bigjump.estimate(separate).results[0].warnings]
    assert read(snapshots(**as_at), source={"repeats": "last"}).model.amounts == tuple(AMOUNTS)
    in_file_order = read(snapshots(), source={"repeats": "last"})
    assert in_file_order.model.amounts == tuple(AMOUNTS / 4) and "last in the file" in in_file_order.source.chosen
    assert read(snapshots(), source={"repeats": "sum"}).model.amounts == pytest.approx(1.75 * AMOUNTS)


def test_payments_take_their_first_date_and_their_last_flag():
    columns = {
        "Ref": [*range(0, 2 * SIZE, 2)] * 2,
        "Payment date": [f"2021{each[4:]}" for each in DATES] + DATES,
        "Paid": [*-AMOUNTS / 2, *AMOUNTS],
        "Censored": [1, *[0] * (2 * SIZE - 2), 1],
    }
    model = read(columns, source={"repeats": "sum"}).model
    assert (model.amounts, model.dates, model.censored) == (tuple(AMOUNTS / 2), tuple(DATES), (1, *[0] * (SIZE - 1)))


def test_claim_numbers_by_their_values_or_by_name_and_numbers_that_start_afresh():
    columns = snapshots()
    columns["Tunnus"] = [f"K{each}" for each in columns.pop("Claim no")]
    assert "'Tunnus'" in warnings_of(read(columns))["repeated_claims"]
    undated, request = {"Tunnus": columns["Tunnus"], "Incurred": columns["Incurred"]}, {"model": {"years": 6}}
    assert "'id_column'" in refusal(undated, source={"repeats": "sum"}, **request)
    assert len(read(undated, source={"repeats": "sum", "id_column": "tunnus"}, **request).model.amounts) == SIZE
    assert not warnings_of(read({"No": np.arange(SIZE) // 6, "Loss date": DATES, "Loss": AMOUNTS}))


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


def test_perspectives_are_known_by_their_values_but_states_are_not_taken_for_them():
    table = {"Sim": np.arange(SIZE) * 3 + 5, "Loss": AMOUNTS}
    assert "'X' cannot be added up" in refusal(table | {"X": ["GU", "GR"] * 15}, model={"years": 100})
    assert len(read(table | {"X": ["IL", "RI", "FL"] * 10}, model={"years": 100}).model.loss) == SIZE


RMS = "EVENTID,{},RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n"
RMS += "7,{},0.1,50,3,5,900\n9,{},0.2,80,1,2,700\n7,{},0.1,20,4,1,100\n"


def test_an_events_rows_are_added_whether_or_not_the_columns_are_named():
    named = {"rate": {"column": "RATE"}, "mean": {"column": "PERSPVALUE"}, "exposure": {"column": "EXPVALUE"}}
    named["standard_deviation"] = {"column": "STDDEVC", "plus": "STDDEVI"}
    for model in ({}, named):
        events = read(RMS.format("STATE", "FL", "FL", "GA"), model=model).model
        assert (events.rate, events.mean, events.exposure) == ((0.1, 0.2), (70, 80), (1000, 700))
        assert events.standard_deviation == (math.hypot(3, 4) + 5 + 1, 3)


@pytest.mark.parametrize(
    "cells",
    [("Basis", "A", "A", "B"), ("X", "Gross", "Gross", "Net"), ("State", "All", "All", "FL"), ("Type", 1, 1, 2)],
)
def test_views_of_one_event_are_not_added(cells):
    assert f"different values of '{cells[0]}'" in refusal(RMS.format(*cells))


def test_an_id_with_two_rates_is_two_events_and_a_repeated_row_is_named():
    apart = read("Event,Rate,Loss\n7,0.1,50\n7,0.2,20\n9,0.1,5\n")
    assert apart.model.mean == (50, 20, 5) and "different rates" in warnings_of(apart)["repeated_events"]
    assert "duplicates" in warnings_of(read("Event,Rate,Loss\n7,0.1,50\n7,0.1,50\n9,0.1,5\n"))["repeated_events"]


def test_spreads():
    def events(header, *rows):
        return read(
            "\n".join([f"EventId,EventRate,MeanLoss,{header}", *(f"{n},0.1,50,{row}" for n, row in enumerate(rows))])
        ).model

    assert events("STDDEV,STDDEVC,EXPVALUE", "10,4,900", "8,1,900").standard_deviation == (10, 8)
    assert events("SDLossInd,SDLossCor,MaxLoss", "6,4,900", "7,1,900").standard_deviation == (10, 8)
    assert events("SDLoss,SDLossInd,SDLossCor,MaxLoss", "0,6,4,900", "0,7,1,900").standard_deviation == (10, 8)
    assert events("SDLoss,SDLossInd,SDLossCor,MaxLoss", "10,0,0,900", "8,0,0,900").standard_deviation == (10, 8)
    assert events("SDLoss", "0", "0").standard_deviation is None
    assert events("SDLoss,MaxLoss", "0,0", "0,", "1e-3,49.999996", "8,900").exposure == (50, 50, 50, 900)
    only_means = read(
        RMS.format("STATE", "FL", "FL", "GA"), model={"rate": {"column": "rate"}, "mean": {"column": "perspvalue"}}
    )
    assert only_means.model.standard_deviation is None and "spread_left_out" in warnings_of(only_means)


def test_blank_rates():
    text = "EventId,EventRate,MeanLoss\n1,{},50\n2,nan,70\n3,{},90\n"
    assert "Column 'EventRate' has no rate in any row" in refusal(text.format("nan", "nan"))
    assert "Row 3, column 'EventRate': the cell is blank" in refusal(text.format(0.1, 0.2))
    skipped = read(text.format(0.1, 0.2), source={"skip_unreadable": True})
    assert skipped.model.mean == (50, 90) and "row 3 ('EventRate' is blank)" in skipped.source.skipped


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


def sample_table(weight="0.100000", **changes):
    """Ten periods with three samples, of which the second has no loss. Period 4 has two events."""
    columns = {"Period": [4, 4, 4, 4, 9, 9], "PeriodWeight": [weight] * 6, "EventId": [1, 1, 1, 2, 3, 3]}
    columns |= {"SampleId": [-1, 1, 3, 3, -1, 1], "Loss": [70, 60, 90, 30, 25, 120]} | changes
    return {name: values for name, values in columns.items() if weight or name != "PeriodWeight"}


@pytest.mark.parametrize(
    "model", [{}, {"years": 10}, {"years": 30}, {"year": {"column": "period"}, "loss": {"column": "loss"}}]
)
def test_each_period_of_each_sample_is_a_year(model):
    measures = [
        {"kind": "mean"},
        *({"kind": "tail_probability", "threshold": 100} | of for of in ({}, {"of": "largest_claim"})),
    ]
    results = bigjump.estimate(read(sample_table(), model=model, measures=measures)).results
    assert [each.estimate for each in results] == pytest.approx([300 / 30, 2 / 30, 1 / 30])


def test_the_number_of_years_is_never_guessed():
    assert "Give that number as 'years'" in refusal(sample_table(None))
    assert "about 3,003. Give that number as 'years'" in refusal(sample_table("0.000333"))
    assert read(sample_table("0.000333"), model={"years": 3000}).model.years == 3000
    assert "which is 1 in 10" in refusal(sample_table(), model={"years": 1000})
    assert "unequal weight" in refusal(sample_table(PeriodWeight=[0.1] * 4 + [0.2] * 2))
    table = {"Year": np.arange(SIZE) * 33 + 1, "EventId": np.arange(SIZE) * 2, "Loss": AMOUNTS}
    assert not warnings_of(read(table, model={"years": 1000}))
    for years in (100, 10_000):
        [result] = bigjump.estimate(read(table, model={"years": years}, **MEAN)).results
        assert [each.code for each in result.warnings].count("years_in_doubt") == 1


def test_a_table_of_means_says_that_the_spread_is_left_out():
    moments = "type,summary_id,period_no,event_id,mean,standard_deviation,exposure_value,occ_year,occ_month,occ_day\n"
    moments += "".join(f"{kind},1,{p},{p},{p * kind},{kind - 1},900,{p},1,1\n" for p in (3, 57, 98) for kind in (1, 2))
    request = read(moments, model={"years": 100})
    assert request.model.loss == (6, 114, 196) and "spread_left_out" in warnings_of(request)
    analytical = read(sample_table(), source={"where": {"SampleId": -1}})
    assert (analytical.model.loss, analytical.model.sample) == ((70, 25), None)
    assert "spread_left_out" in warnings_of(analytical)


def test_samples_are_never_fitted_as_claims():
    assert "'SampleId' cannot be added up" in refusal(
        sample_table(), model={"amounts": {"column": "Loss"}, "years": 10}
    )


def test_an_event_that_recurs_in_a_year_stays_two_and_one_split_by_state_is_one():
    columns = {"Sim": [7] * 4 + [90] * 2, "EventId": [1] * 4 + [2] * 2, "Loss": [1.5, 20, 300, 4000, 5, 60]}
    assert len(read(columns, model={"years": 100}).model.loss) == 6
    assert read(columns | {"State": ["FL", "GA"] * 3}, model={"years": 100}).model.loss == (21.5, 4300, 65)


def test_yearly_totals_get_no_oep():
    request = read({"Trial": np.arange(1, 301), "Loss": np.tile(AMOUNTS, 10)}, model={"years": 300})
    assert "yearly_totals" in warnings_of(request) and not any(each.of_largest for each in request.measures)


def test_a_faulty_loss_is_named_by_its_row_after_rows_were_left_out():
    assert "Row 7, column 'Loss'" in refusal(sample_table(Loss=[70, 60, 90, 30, 25, -120]))


FILES = [
    File(b"Event,Rate,Loss\n1,0.1,50\n2,0.2,20\n", "wind.csv"),
    File(b"Sim,Loss\n3,40\n3,60\n98,900\n", "quake.csv"),
]


def portfolio(wind="wind.csv", quake="data/Quake.csv"):
    lines = [
        {"name": "Wind", "kind": "events", "mean": {"column": "Loss", "file": wind}},
        {"name": "Quake", "kind": "year_table", "years": 100, "loss": {"column": "Loss", "file": quake}},
    ]
    return {"model": {"kind": "portfolio", "lines": lines}} | MEAN


def test_each_column_names_its_file():
    request = with_files(portfolio(), FILES)
    assert bigjump.estimate(request).results[0].estimate == pytest.approx(5 + 4 + 10)
    assert [(each.line, each.file, each.columns) for each in request.source.origins] == [
        ("Wind", "wind.csv", {"rate": ("Rate",), "mean": ("Loss",)}),
        ("Quake", "quake.csv", {"year": ("Sim",), "loss": ("Loss",)}),
    ]


@pytest.mark.parametrize(
    ("request_", "files", "words"),
    [
        (portfolio(wind=None), FILES, "Several files have a column 'Loss'"),
        (portfolio(wind="hail.csv"), FILES, "No file 'hail.csv' was sent"),
        (portfolio(), [*FILES, File(b"Loss\n1\n2\n", "hail.csv")], "uses no column of 'hail.csv'"),
        (portfolio(), [*FILES, FILES[0]], "Two files are named 'wind.csv'"),
        (portfolio(), [FILES[0], File(b"Sim,Loss\n3,40\n4,-1\n98,7\n", "quake.csv")], "File 'quake.csv': Row 3"),
        (portfolio(), [FILES[0], File(b"%PDF", "quake.csv")], "File 'quake.csv': The file is not a table"),
        ({}, FILES, "each model must name a column and its file"),
        ({}, [File(b"1", f"{n}.csv") for n in range(MAX_FILES + 1)], f"at most {MAX_FILES} files"),
        ({}, [File(bytes(40 << 20), name) for name in "ab"], "64 MiB"),
    ],
)
def test_faults_among_several_files(request_, files, words):
    with pytest.raises(bigjump.InvalidRequestError, match=words):
        with_files(request_, files)


def test_two_lines_from_one_file():
    lines = [
        {"name": name, "kind": "events", "rate": {"column": "Rate", "where": {"SummaryId": number}}}
        for number, name in enumerate(["Homes", "Shops"], 1)
    ]
    text = "EventId,SummaryId,Rate,Loss\n1,1,0.1,50\n1,2,0.1,20\n2,1,0.2,7\n"
    request = read(text, model={"kind": "portfolio", "lines": lines}, **MEAN)
    assert [line.mean for line in request.model.lines] == [(50, 7), (20,)]


def test_the_preview_gives_the_jobs_reading_and_doubts():
    def previewed(columns, **request):
        [sheet] = preview(request, [File(as_csv(columns), "book.csv")]).sheets
        return sheet

    for columns in (snapshots(), sample_table(), {"Rate": RATES, "Gross loss": AMOUNTS}):
        sheet, request = previewed(columns), read(columns)
        assert (sheet.reading, sheet.doubts) == (request.source.chosen, ())
        assert {each.code: each.message for each in sheet.warnings} == warnings_of(request)
        assert read(columns, model=sheet.model).model == request.model
    unclear = {"Loss": AMOUNTS, "Rate": np.linspace(1.1, 1.2, SIZE)}
    sheet = previewed(unclear)
    assert sheet.model is None and {each.model["kind"] for each in sheet.candidates} == {"events", "fitted"}
    assert sheet.doubts and all(doubt.detail in refusal(unclear) for doubt in sheet.doubts)
    assert not previewed(unclear, model={"kind": "fitted", "years": 5}).doubts


def test_the_number_of_samples_is_never_guessed():
    assert "has 2 different samples, but 'samples' is 1" in refusal(sample_table(), model={"samples": 1})
    without_ids = {name: values for name, values in sample_table().items() if name != "EventId"}
    assert "'SampleId' cannot be added up" in refusal(without_ids, model={"kind": "year_table", "sample": None})
    sparse = sample_table(SampleId=[-1, 1, 90, 90, -1, 7])
    assert "Give that number as 'samples'" in refusal(sparse)
    assert read(sparse, model={"samples": "100", "years": "10"}).model.samples == 100


def test_years_that_are_sent_as_text_are_doubted_too():
    table = {"Sim": np.arange(SIZE) * 33 + 1, "Loss": AMOUNTS}
    assert "years_in_doubt" in warnings_of(read(table, model={"years": "10000"}))


@pytest.mark.parametrize(("name", "low"), [("PeriodWeight", 2), ("Weight", 0.5), ("Probability", 0.001)])
def test_unequal_weights_are_refused_whatever_their_size(name, low):
    table = {"Sim": np.arange(SIZE) * 33 + 1, "EventId": np.arange(SIZE) * 2, "Loss": AMOUNTS}
    assert "unequal weight" in refusal(table | {name: [low, 3 * low] * 15}, model={"years": 1000})


def test_snapshots_whose_order_is_in_doubt():
    table = snapshots(**{"Valuation date": ["01/07/2021", "01/01/2021", "01/07/2020"] * SIZE})
    assert "Set 'date_order'" in refusal(table, source={"repeats": "last"})
    assert read(table, source={"repeats": "last", "date_order": "dmy"}).model.amounts == tuple(AMOUNTS)


@pytest.mark.parametrize(
    "column", [{"Loss method": ["Desk", "Survey"] * 15}, {"Billing": ["Gross", "Net", "Net"] * 10}]
)
def test_a_category_of_claims_is_not_a_view_of_them(column):
    assert read({"Date": DATES, "Amount": AMOUNTS} | column).model.amounts == tuple(AMOUNTS)


@pytest.mark.parametrize(
    "model",
    [
        *({field: value} for field in ("amounts", "rate", "loss") for value in ("Loss", None, {}, 5)),
        *(
            {"kind": "year_table", field: value}
            for field in ("years", "samples")
            for value in (math.inf, 10**400, [], "x")
        ),
        {"year": {"column": "Period", "plus": "Nope"}},
        {"loss": {"column": "Loss", "plus": "Nope"}},
        {"severity": {f"list {n}": {"column": "Loss"} for n in range(11)}},
        {"severity": {"x" * 1001: {"column": "Loss"}}},
    ],
)
def test_a_malformed_model_is_refused_and_does_not_crash(model):
    assert refusal(sample_table(), model=model, **MEAN).startswith(("/model", "/file"))


def test_lines_cannot_take_a_column_without_end(monkeypatch):
    monkeypatch.setattr("bigjump.requests.files.filling._MOST_VALUES", 5 * SIZE)
    lines = [{"name": name, "kind": "events"} for name in "abc"]
    model = {"kind": "portfolio", "lines": lines}
    assert "/model/lines/2: A request may take at most" in refusal(
        {"Rate": RATES, "Loss": AMOUNTS}, model=model, **MEAN
    )
