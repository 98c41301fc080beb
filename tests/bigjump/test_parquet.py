"""Reading Parquet files."""

import gzip
import io
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files import read, refusal, sheet_of, zipped


def parquet(table, **options):
    pq.write_table(pa.table(table), out := io.BytesIO(), **options)
    return out.getvalue()


NEW_YEARS_EVE = datetime(2019, 12, 31, 20, tzinfo=UTC)
TYPES = {
    "float32": (pa.array([0.1, None, 349520.03], pa.float32()), [0.1, "", 349520.03]),
    "float16": (pa.array(np.array([0.1, np.nan, 65504], np.float16)), [0.1, "", 65500]),
    "float64": (pa.array([0.1 + 0.2, np.nan, -np.inf]), [0.1 + 0.2, "", "-inf"]),
    "int8": (pa.array([-1, None, 7], pa.int8()), [-1, "", 7]),
    "long ids": (pa.array([2**63, 2**63 + 1, 7], pa.uint64()), [str(2**63), str(2**63 + 1), "7"]),
    "decimal": (pa.array([Decimal("1.234"), None, Decimal("-5000.1")], pa.decimal128(38, 3)), [1.234, "", -5000.1]),
    "boolean": (pa.array([True, None, False]), ["TRUE", "", "FALSE"]),
    "null": (pa.nulls(3), ["", "", ""]),
    "no text": (pa.nulls(3, pa.string()), ["", "", ""]),
    "text": (pa.array([" Køge ", None, "a\nb"]), ["Køge", "", "a\nb"]),
    "large text": (pa.array(["a", "b", "a"], pa.large_string()), ["a", "b", "a"]),
    "UTC": (pa.array([NEW_YEARS_EVE] * 3, pa.timestamp("s", "UTC")), ["2019-12-31"] * 3),
    "text as bytes": (pa.array([b"a", None, b"c"]), ["a", "", "c"]),
    "uuid": (pa.array([uuid.UUID(int=255).bytes, None, None], pa.uuid()), ["0" * 30 + "ff", "", ""]),
    "category": (pa.array(["b", None, "a"]).dictionary_encode(), ["b", "", "a"]),
    "category of numbers": (pa.array([2020, 2019, 2020]).dictionary_encode(), [2020, 2019, 2020]),
    "date.with.points": (pa.array([date(2020, 2, 29), None, date.max]), ["2020-02-29", "", "9999-12-31"]),
    "time": (pa.array([datetime(1969, 12, 31, 23), None, None], pa.timestamp("ns")), ["1969-12-31", "", ""]),
    "Tokyo": (pa.array([NEW_YEARS_EVE] * 3, pa.timestamp("us", "Asia/Tokyo")), ["2020-01-01"] * 3),
    "offset": (pa.array([NEW_YEARS_EVE] * 3, pa.timestamp("ms", "-05:00")), ["2019-12-31"] * 3),
    "duration": (pa.array([5, None, 7], pa.duration("ms")), ["5 ms", "", "7 ms"]),
}


DIFFERENCES = {"text": "DELTA_BYTE_ARRAY", "large text": "DELTA_LENGTH_BYTE_ARRAY", "int8": "DELTA_BINARY_PACKED"}


@pytest.mark.parametrize(
    "options",
    [{}, {"row_group_size": 2, "compression": "zstd", "use_dictionary": False, "column_encoding": DIFFERENCES}],
)
def test_each_type_gives_the_cells_that_it_was_written_from(options):
    sheet = sheet_of(parquet({name: array for name, (array, _) in TYPES.items()}, **options))
    assert {name: sheet.column(name) for name in sheet.names} == {name: cells for name, (_, cells) in TYPES.items()}


@pytest.mark.parametrize("wrap", [gzip.compress, lambda raw: zipped({"_SUCCESS": "", ".a.crc": "x", "a": raw})])
def test_the_header_is_known_whatever_it_looks_like(wrap):
    table = pa.table([[1.5, 2.5], ["Loss", "Paid"], [3, 4]], names=["2019", "7", "2019"])
    sheet = sheet_of(wrap(parquet(table)))
    assert (sheet.names, sheet.numbers("2019 (2)").tolist()) == (["2019 (1)", "7", "2019 (2)"], [3, 4])


def test_files_of_pandas_polars_and_spark():
    periods = pd.PeriodIndex(["1969-12", "2020-01", "2020-12"], freq="M")
    frame = pd.DataFrame({"Loss": [1.5, 2.5, 9.5], "Month": periods}, index=pd.RangeIndex(2018, 2021, name="Year"))
    table = read(frame.to_parquet())
    assert {name: table[name].tolist() for name in table} == {
        "Year": [2018, 2019, 2020],
        "Loss": [1.5, 2.5, 9.5],
        "Month": [1969, 2020, 2020],
    }
    assert list(read(frame.set_axis([7, 3, 4]).to_parquet())) == ["Loss", "Month", "index"]
    pl.DataFrame({"Peril": pl.Series(["b", "a"], dtype=pl.Categorical), "Loss": [1, 5]}).write_parquet(
        out := io.BytesIO()
    )
    assert read(out.getvalue())["Peril"].tolist() == ["b", "a"]
    times = {"Date": [datetime(2020, 5, 1), datetime(9999, 12, 31)], "Loss": [1.5, 2.5]}
    spark = parquet(times, use_deprecated_int96_timestamps=True, store_schema=False)
    assert sheet_of(spark).dates("Date") == ["2020-05-01", None]


def test_nested_and_binary_columns_are_left_out_and_named():
    raw = parquet({"Photo": [b"\xff" * 99] * 2, "Loss": [1.5, 2.5], "Paid": [[1, 2], []], "Who": [{"Loss": 1}] * 2})
    table = read(raw)
    assert (list(table), table["Loss"].tolist()) == (["Loss"], [1.5, 2.5])
    assert table.skipped == "; ".join(f"column {each!r} (lists, records or bytes)" for each in ("Photo", "Paid", "Who"))
    assert "flat table" in refusal(lambda: read(parquet({"Paid": [[1, 2], []]})))


def long_text_in_every_row():
    texts = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000])
    return parquet({"Note": texts}, store_schema=False, compression="zstd")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: parquet({"Loss": pa.nulls(1_200_000, pa.int8())}), "at most 1,100,000 rows"),
        (lambda: parquet({f"c{n}": [1] for n in range(1001)}), "1,000 columns"),
        (long_text_in_every_row, "Unpacked, the file is over 128 MiB"),
        (lambda: parquet({"Loss": [1.5, 2.5]})[:-20], "damaged, cut short or encrypted"),
        (lambda: b"PAR1" + b"\0" * 30 + parquet({"Loss": [1.5, 2.5]})[34:], "damaged, cut short or encrypted"),
        (lambda: parquet({"Loss": [1.5, 2.5]}).replace(b"PAR1", b"PARE"), "damaged, cut short or encrypted"),
        (lambda: parquet({"Date": pa.array([0], pa.timestamp("s", "Mars/Base"))}), "time zone 'Mars/Base'"),
        (lambda: parquet({"Loss": pa.array([], pa.float64()), "Ref": pa.array([], pa.string())}), "no rows"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(make, words):
    assert words in refusal(lambda: read(make()))


def test_a_text_that_starts_like_parquet_is_text():
    assert list(read("PARENT,Loss\na,1.5\n")) == ["PARENT", "Loss"]
