"""Opening files: their formats, archives, encodings and limits."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from bigjump.requests.files.filling import with_file
from tests.files import read, refusal
from tests.seeds import seeds
from tests.truth.claims import claims_file


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_tables_in_many_dialects_read_back(first):
    for seed in seeds(240)[first : first + 60]:
        raw, years, amounts = claims_file(np.random.default_rng(seed))
        model = with_file({"model": {"kind": "fitted", "severity_family": "pareto"}}, raw).model
        assert ([int(str(each)[:4]) for each in model.dates], list(model.amounts)) == (years, amounts), seed


def test_files_past_the_limits_are_refused():
    book, far = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(far)
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as writer:
        writer.writestr("a.xml", "<a/>")
        writer.writestr("b.xml", "<b/>")
    assert "stray cell" in refusal(lambda: read(far.getvalue()))
    assert "Unpacked, the file is over" in refusal(lambda: read(gzip.compress(b"1" * (1 << 20)) * 200))
    assert "at most 1,100,000 rows" in refusal(lambda: read(b"1\n" * 1_200_000))
    assert "cut short" in refusal(lambda: read(gzip.compress(b"Loss\n1\n2\n")[:-6]))
    assert "not a table" in refusal(lambda: read(archive.getvalue()))


@pytest.mark.parametrize(
    ("encoding", "name", "town"),
    [
        ("cp1252", "Beløb", "Køge"),
        ("cp1250", "Wartość szkody", "Białystok"),
        ("cp1251", "Сумма убытка", "Москва"),
        ("cp932", "支払保険金", "東京都の火災"),
    ],
)
def test_legacy_encodings(encoding, name, town):
    assert read(f"Town;{name}\n{town};1,5\n{town};2\n".encode(encoding))[name].tolist() == [1.5, 2]
