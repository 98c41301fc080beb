"""A file of claims, through the service and the command."""

import csv
import html
import io
import json
import subprocess

import pytest
import typer

import bigjump
from bigjump.requests.files.filling import with_file
from bigjump.tables.meaning.choosing import MODEL_TABLES
from bigjump.tables.source import Source
from bigjump_service.cli import app
from bigjump_service.commands.flags import advice_as_flags
from bigjump_worker.submission import Submission
from tests.seeds import SEED
from tests.stack import BIGJUMP, EXAMPLE, ROOT
from tests.truth.cases import numbers

CLAIMS = ROOT / "examples" / "claims.csv"


def upload(client, content, request=None, route="/v1/jobs", name="claims.xlsx"):
    return client.post(route, files={"file": (name, content)}, data={"request": json.dumps(request)} if request else {})


@pytest.fixture(scope="module")
def job(service):
    request = {"seed": SEED, "measures": [{"kind": "var", "level": 0.995}, {"kind": "tvar", "level": 0.99}]}
    return service.client.finished(upload(service.client, CLAIMS.read_bytes(), request, name="<b>.xlsx").json()["id"])


def test_the_echo_alone_gives_the_same_digits(job):
    again = bigjump.estimate(job["request"]).model_dump(mode="json")
    assert (numbers(again["results"]), again["fit"]) == (numbers(job["results"]), job["fit"])
    var, tvar = job["results"]
    assert var["parameter_interval"][0] < var["estimate"] < var["predictive"] < var["parameter_interval"][1]
    assert tvar["predictive"] is None and job["description"] == "717 claims in 12 years, fitted"
    plain = bigjump.estimate({"model": job["fit"]["model"], "measures": [var["measure"]], "method": "lattice"})
    assert plain.results[0].estimate == pytest.approx(var["estimate"], rel=1e-5)


def test_the_parameter_interval_comes_first(client, job):
    page = client.get(f"/v1/jobs/{job['id']}/report").text
    assert page.index("parameter interval") < page.index("Best fit") and "today's money" in page
    assert page.count('src="data:image/svg+xml') == 5 and "<b>" not in page
    first, second = csv.DictReader(io.StringIO(client.get(f"/v1/jobs/{job['id']}/results.csv").text))
    assert list(first).index("parameter_low") < list(first).index("estimate")
    assert (float(first["parameter_high"]), second["predictive"]) == (
        job["results"][0]["parameter_interval"][1],
        "infinite",
    )


def test_a_fit_that_is_cut_short_does_not_look_certain(client):
    job_id = upload(client, CLAIMS.read_bytes()).json()["id"]
    client.past(job_id, 3)
    results = client.post(f"/v1/jobs/{job_id}/cancel").json()["results"]
    assert results and all(each["verdict"] != "reliable" and "parameter_interval" not in each for each in results)
    assert "not yet known" in client.get(f"/v1/jobs/{job_id}/report").text
    late = client.finished(upload(client, CLAIMS.read_bytes(), {"max_cpu_seconds": 0.01}).json()["id"])["results"][0]
    assert late["verdict"] == "imprecise" and late["parameter_interval"]


def test_a_preview_and_faulty_forms(client):
    [sheet] = upload(client, CLAIMS.read_bytes(), route="/v1/previews").json()["sheets"]
    assert (sheet["columns"], sheet["rows"], sheet["model"]["amounts"]) == (
        ["Claim", "Date of loss", "Amount"],
        717,
        {"column": "Amount"},
    )
    assert "uses no column" in upload(client, CLAIMS.read_bytes(), EXAMPLE).json()["detail"]
    assert "Unknown part 'files'" in client.post("/v1/jobs", files={"files": ("a", b"1")}).json()["detail"]
    assert "file=@" in client.post("/v1/jobs", files={"file": (None, b"claims.csv")}).json()["detail"]
    as_form = {"Content-Type": "multipart/form-data; boundary=x"}
    cut = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nLoss\n1\n'
    assert "cut off" in client.post("/v1/jobs", content=cut, headers=as_form).json()["detail"]
    assert client.post("/v1/jobs", content=json.dumps(EXAMPLE), headers=as_form).status_code == 202
    assert upload(client, bytes((64 << 20) + 1), route="/v1/previews").status_code == 413


def test_every_result_says_where_it_came_from(client, job):
    origin = "file '<b>.xlsx': amounts from 'Amount', dates from 'Date of loss'"
    assert html.unescape(client.get(f"/v1/jobs/{job['id']}/report").text).count(origin) == 1
    rows = csv.DictReader(io.StringIO(client.get(f"/v1/jobs/{job['id']}/results.csv").text))
    assert [row["read_from"] for row in rows] == [origin] * 2


TWO_FILES = {"wind.csv": "Event,Rate,Loss\n1,0.1,50\n2,0.2,20\n", "=hail.csv": "Rate,Loss\n0.5,8\n0.1,30\n"}
TWO_LINES = {
    "model": {
        "kind": "portfolio",
        "lines": [{"name": name, "kind": "events", "mean": {"column": "Loss", "file": name}} for name in TWO_FILES],
    },
    "measures": [{"kind": "mean"}],
}


def test_several_files_by_form_and_by_flag(client, tmp_path):
    parts = [("file", (name, text.encode())) for name, text in TWO_FILES.items()]
    job = client.finished(client.post("/v1/jobs", files=parts, data={"request": json.dumps(TWO_LINES)}).json()["id"])
    assert job["results"][0]["estimate"] == pytest.approx(5 + 4 + 4 + 3)
    assert [sheet["file"] for sheet in client.post("/v1/previews", files=parts).json()["sheets"]] == list(TWO_FILES)
    assert "at most 50 files" in client.post("/v1/jobs", files=parts * 26).json()["detail"]
    for name, text in TWO_FILES.items():
        (tmp_path / name).write_text(text)
    command = [BIGJUMP, "run", "-", *(f"--file={tmp_path / name}" for name in TWO_FILES)]
    shown = subprocess.check_output(command, input=json.dumps(TWO_LINES), text=True)
    assert "Read from file '=hail.csv', for line '=hail.csv': rate from 'Rate', mean from 'Loss'" in shown


def test_a_file_has_the_fingerprint_that_the_last_release_gave_it():
    request = with_file({"seed": 1}, b"Rate,Loss\n0.1,50\n0.2,20\n", "a.csv")
    assert (
        Submission.of(request, "key").fingerprint == "434a4d9f40aba277a149df5f2961d75e7d3fd8d4517fa8711e82021997c2d807"
    )


def test_a_refusal_has_every_doubt_and_the_command_can_settle_them(client, tmp_path):
    rows = (f"C{n // 2};{2015 + n // 10};{'EUR' if n < 50 else 'USD'};{n * n + 1};{n * n + 9}\n" for n in range(60))
    (table := tmp_path / "claims.csv").write_text("Claim;Year;Currency;Paid;Incurred\n" + "".join(rows))
    problem = upload(client, table.read_bytes()).json()
    assert [each["pointer"] for each in problem["errors"]] == ["/model/amounts", "/file"]
    assert all(each["detail"] in problem["detail"] for each in problem["errors"])
    refused = subprocess.run([BIGJUMP, "fit", table], capture_output=True, text=True, check=False)
    assert "As flags of bigjump fit: --amounts, --where COLUMN=VALUE, --add-over." in refused.stderr
    flags = "--amounts Paid --plus Incurred --where Currency=EUR --repeats last --period 2015 2018 --json"
    command = [BIGJUMP, "fit", table, *flags.split(), "--severity-family", "gamma"]
    answer = json.loads(subprocess.check_output(command))
    assert answer["request"]["model"]["amounts"] == [2 * n * n + 10 for n in range(1, 50, 2)]
    assert (answer["fit"]["claims"], answer["fit"]["severity"]["family"]) == (20, "gamma")


def test_each_setting_that_advice_may_name_has_a_flag_and_a_control(client):
    filled_in = {"file", "origins", "chosen", "skipped", "warnings"}
    fields = {
        *Source.model_fields,
        "kind",
        "plus",
        "years",
        "samples",
        "period",
        "severity_family",
        "tail_threshold",
    } - filled_in
    fields |= {field for kind in MODEL_TABLES.values() for field in kind.lists}
    flags = {name for each in typer.main.get_command(app).commands["fit"].params for name in each.opts}
    page = client.get("/").text
    for field in fields:
        flag = f"--{field.replace('_', '-')}"
        assert flag in flags and flag in advice_as_flags([f"Set '{field}'."]) and f"<code>{field}</code>" in page


def test_the_command_takes_a_file(service, tmp_path):
    (table := tmp_path / "table.csv").write_text("Event;Freq;Size\n1;0,5;10\n2;0,25;100\n")
    request = {
        "model": {"kind": "events", "rate": {"column": "freq"}, "mean": {"column": "size"}},
        "measures": [{"kind": "mean"}],
    }
    command = [BIGJUMP, "run", "-", "--file", table, "--json", "--url", service.address]
    assert json.loads(subprocess.check_output(command, input=json.dumps(request).encode()))["results"][0][
        "estimate"
    ] == pytest.approx(30)
    refused = subprocess.run([BIGJUMP, "fit", table, "--amounts", "Size"], capture_output=True, text=True, check=False)
    assert refused.returncode == 2 and "The columns are 'Event', 'Freq', 'Size'" in refused.stderr
