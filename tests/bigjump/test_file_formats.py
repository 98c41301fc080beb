"""Opening files: their formats, archives, encodings and limits."""

import bz2
import gzip
import io
import lzma
import re
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from bigjump.requests.files.filling import with_file
from tests.files import read, refusal, sheet_of, workbook, zipped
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
        *(("cp932", name, "A") for name in ("支払額", "損害額", "データ")),
        *(("cp1250", name, "A") for name in ("Wypłata", "Wartość", "Kwota zł", "Plnění", "Částka")),
        *(("cp1254", name, "A") for name in ("Hasar Tutarı", "Ödenmiş", "Yıl")),  # noqa: RUF001
        *(("cp1252", name, "A") for name in ("Coût", "Größe", "Daño", "Upphæð", "Prêmio", "£m", "1ère", "N°", "m³")),
        ("cp1252", "Loss – gross", "São Paulo, Tromsø or Besançon"),
        ("gb18030", "损失", "A"),
        ("cp949", "손해액", "A"),
    ],
)
def test_legacy_encodings(encoding, name, town):
    assert read(f"Town;{name}\n{town};1,5\n{town};2\n".encode(encoding))[name].tolist() == [1.5, 2]


@pytest.mark.parametrize("name", ["Beløb", "支払額", "Wartość"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_does_not_garble_utf8(name, encoding):
    table = read(f"Town,{name}\nA,1.5\n".encode(encoding) + b"Caf\xe9,2\n")
    assert (list(table), table["Town"].tolist()) == (["Town", name], ["A", "Café"])


def test_a_utf8_mark_outweighs_any_stray_bytes_and_a_code_page_is_found_far_down():
    assert list(read("Loss,Town\n".encode("utf-8-sig") + "1,Москва\n".encode("cp1251"))) == ["Loss", "Town"]
    assert read(("Loss,Town\n" + f"1.5,{'A' * 99}\n" * 2500 + "2,Москва\n").encode("cp1251"))["Town"][-1] == "Москва"


CSV = b"Year,Loss\n2019,1.5\n2020,2.5\n"
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


@pytest.mark.parametrize("method", METHODS)
def test_a_zip_may_hold_clutter_beside_its_table(method):
    clutter = [".DS_Store", "book/Thumbs.db", "__MACOSX/book/._a.csv", "desktop.ini", "~$a.xlsx", "README.txt", "a.pdf"]
    files = dict.fromkeys(clutter, b"Loss\n9\n") | {"book/": b"", "book/a.csv": CSV}
    assert read(zipped(files, method))["Loss"].tolist() == [1.5, 2.5]
    assert "'book/a.csv', 'b.csv'" in refusal(lambda: read(zipped(files | {"b.csv": CSV}, method)))
    damaged = bytearray(zipped({"a.csv": CSV}, method))
    damaged[55] ^= 0xFF
    assert "damaged" in refusal(lambda: read(bytes(damaged)))


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress, lambda raw: zipped({"a.gz": gzip.compress(raw)})])
def test_other_archives(compress):
    assert read(compress(CSV))["Loss"].tolist() == [1.5, 2.5]
    assert "cut short" in refusal(lambda: read(compress(CSV)[:-9]))


def test_a_tar_and_archives_within_archives_are_refused():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    assert "tar archive" in refusal(lambda: read(out.getvalue()))
    assert "3 times over" in refusal(lambda: read(gzip.compress(bz2.compress(gzip.compress(gzip.compress(CSV))))))


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_zip_is_never_unpacked_beyond_the_size_that_it_declares(method):
    def declaring(size):
        raw = bytearray(honest)
        struct.pack_into("<I", raw, raw.rindex(b"PK\x01\x02") + 24, size)
        return bytes(raw)

    honest = zipped({"a.csv": b"1" * (20 << 20)}, method)
    assert "over 128 MiB" in refusal(lambda: read(declaring(1 << 30)))
    tracemalloc.start()
    try:
        assert "damaged" in refusal(lambda: with_file({}, declaring(100)))
        assert tracemalloc.get_traced_memory()[1] < 10 << 20  # LZMA's dictionary takes 8 MiB
    finally:
        tracemalloc.stop()


def test_a_sheet_of_notes_is_no_table():
    raw = workbook(Notes=[["Our claims"], ["Exported on 2019-05-11"]], Claims=[["Year", "Loss"], [2019, 1.5]])
    assert read(raw)["Loss"].tolist() == [1.5]


def rewritten(raw, change):
    archive = zipfile.ZipFile(io.BytesIO(raw))
    return zipped({name: change(archive.read(name)) for name in archive.namelist()})


FORMULAS = [["Year", "Fee", "Loss"], *([2015 + n, 1.5 + n * n, f"=B{n + 2}*2"] for n in range(4))]


@pytest.mark.parametrize("saved", [b"<v/>", b"", b"<v>0</v>"])
def test_a_column_of_formulas_with_no_saved_value_is_refused(saved):
    raw = rewritten(workbook(A=FORMULAS), lambda xml: re.sub(rb"<v ?/>|<v></v>", saved, xml))
    message = refusal(lambda: read(raw, skip_unreadable=True)["Loss"])
    assert "row 2, column 'Loss': the cell is a formula with no saved value" in message and "recalculate it" in message


def test_a_formula_that_was_calculated_gives_its_value_even_if_that_is_0():
    def calculated(xml):
        return re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", xml).replace(b'fullCalcOnLoad="1"', b"")

    assert read(rewritten(workbook(A=FORMULAS), calculated))["Loss"].tolist() == [0, 0, 0, 0]


def test_a_few_formulas_with_no_saved_value_are_blank_and_named():
    rows = [["Year", "Loss"], *([2015, 1.5 + n] for n in range(12)), [2016, "=1+1"], ["Total", "=SUM(B2:B14)"]]
    sheet = sheet_of(workbook(A=rows))
    np.testing.assert_array_equal(sheet.numbers("Loss")[-2:], [12.5, np.nan])
    assert sheet.skipped == "row 15 (a total)"
    assert sheet.blanked == "row 14 (a formula with no saved value in column 'Loss', taken as blank)"


def test_day_numbers_count_from_the_workbooks_own_first_day():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.epoch = MAC_EPOCH
    for row in [["Date", "Loss"], [42368, 1.5], [42369, 2.5]]:
        book.active.append(row)
    book.save(out)
    assert sheet_of(out.getvalue()).dates("Date") == ["2019-12-31", "2020-01-01"]


def test_an_ods_file_has_its_own_first_day_and_formulas_too():
    def row(*cells):
        return f"<table:table-row>{''.join(f'<table:table-cell {cell}/>' for cell in cells)}</table:table-row>"

    text, number = 'office:value-type="string" office:string-value="{}"', 'office:value-type="float" office:value="{}"'
    content = (
        "<office:document-content><office:body><office:spreadsheet><table:calculation-settings><table:null-date "
        'table:date-value="1904-01-01"/></table:calculation-settings><table:table table:name="A">'
        + row(*map(text.format, ["Date", "Fee", "Loss"]))
        + row(number.format(42369), 'table:formula="of:=2" ' + number.format(2), 'table:formula="of:=1+1"')
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    raw = zipped({"mimetype": mimetype, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})
    assert (sheet_of(raw).dates("Date"), read(raw)["Fee"].tolist()) == (["2020-01-01"], [2])
    assert "a formula with no saved value" in refusal(lambda: read(raw)["Loss"])
