"""Which rows of a table are joined, which are kept apart, and how many years and samples they make."""

import math

import numpy as np
import pytest

import bigjump
from tests.small_tables import AMOUNTS, DATES, MEAN, SIZE, read, refusal, sample_table, snapshots, warnings_of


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
