"""Requests that name columns: several files, several lines from one file, previews, and malformed models."""

import math

import numpy as np
import pytest

import bigjump
from bigjump.requests.files.filling import with_files
from bigjump.requests.files.previews import preview
from bigjump.requests.files.uploads import MAX_FILES, File
from tests.small_tables import AMOUNTS, MEAN, RATES, SIZE, read, refusal, sample_table, snapshots, warnings_of
from tests.truth.tables import as_csv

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
