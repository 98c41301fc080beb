import json
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import program_or_skip
from tests.stack import ENDLESS, EXAMPLE, ROOT

expect.set_options(timeout=60_000)


@pytest.fixture
def page(keyed_service):
    """A phone-sized page with a key. The test fails on any console error or request to another site."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program_or_skip("chromium"))
        credentials = {"username": "", "password": "first-secret"}
        page = browser.new_page(http_credentials=credentials, viewport={"width": 375, "height": 700})
        page.errors, requested = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(keyed_service.address)
        yield page
        browser.close()
    assert page.errors == []
    assert [url for url in requested if not url.startswith((keyed_service.address, "data:"))] == []


def fits(page):
    return page.locator("html").evaluate("root => root.scrollWidth <= root.clientWidth")


def test_a_standard_event_source_stops_once_the_job_has_ended(page, keyed_service):
    job_id = keyed_service.client.run(EXAMPLE)["id"]
    statuses = page.evaluate(
        """address => new Promise(resolve => {
            const source = new EventSource(address), seen = [];
            source.onmessage = event => seen.push(JSON.parse(event.data).status) > 1 && resolve(seen);
            source.onerror = () => source.readyState === EventSource.CLOSED && resolve(seen);
        })""",
        f"/v1/jobs/{job_id}/events?return=minimal",
    )
    assert statuses == ["succeeded"]


def test_run_an_example_by_keyboard_and_open_its_report(page):
    page.get_by_label("Start from an example").select_option("operational-risk")
    page.get_by_label("Start from an example").focus()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("status")).to_contain_text("succeeded")
    expect(page.locator("#results article").first).to_contain_text("VaR at 99.9% reliable")
    expect(page.locator("#recent li").first).to_contain_text("Operational-risk capital succeeded")
    expect(page.locator("#results article").first).to_contain_text(re.compile(r"5,853\.06.*Cross-check by \w+: 5,"))
    expect(page.locator("#curve img")).not_to_have_js_property("naturalWidth", 0)
    assert fits(page)
    page.get_by_role("link", name="Open the report").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Operational-risk capital")
    page.wait_for_load_state()
    assert page.locator("img").evaluate_all("images => images.filter(image => image.naturalWidth).length") == 1
    assert fits(page)


def test_watch_a_job_converge_and_cancel_it(page):
    page.get_by_label("Edit it as JSON").fill(json.dumps(ENDLESS | {"label": "<img src=x onerror=alert(1)>"}))
    page.get_by_label("Edit it as JSON").press("Control+Enter")
    expect(page.locator("#results svg")).to_be_visible()
    page.get_by_role("button", name="Cancel", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("<img src=x onerror=alert(1)>: canceled")
    assert page.locator("#status img, #recent img").count() == 0


def test_an_error_names_its_field(page):
    page.get_by_label("Edit it as JSON").fill(json.dumps(EXAMPLE | {"measures": [{"kind": "var", "level": 99.5}]}))
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("/measures/0/level A level must lie")
    assert "422" in page.errors.pop()  # Chromium logs every refused request


def test_the_api_docs_need_no_internet(page):
    page.get_by_role("link", name="API reference").click()
    expect(page.get_by_text("Submit Job")).to_be_visible()


def test_drop_a_file_confirm_its_columns_and_get_the_answer(page):
    text = (ROOT / "examples" / "claims.csv").read_text().replace("Claim,", "<img src=x>,")
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "claims.csv"));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(drop, text)
    expect(page.locator("#rows")).to_contain_text("<img src=x>Date of lossAmountC0001")
    expect(page.get_by_label("Amounts")).to_have_value("Amount")
    page.get_by_role("button", name="Use these columns").click()
    expect(page.get_by_role("status")).to_contain_text("717 claims in 12 years, fitted: succeeded")
    expect(page.locator("#results article").first).to_contain_text(
        re.compile(r"1 in 200 [\d,]+ to [\d,]+ 95% parameter interval")
    )
    expect(page.locator("#recent li").first).to_contain_text("717 claims in 12 years")
    assert fits(page)


def test_a_year_loss_table_is_shown_by_its_parameter_interval(page):
    table = {"kind": "year_table", "years": 1000, "year": list(range(1000)), "loss": list(range(1, 1001))}
    measures = [{"kind": "var", "return_period": period} for period in (200, 5000)]
    page.get_by_label("Edit it as JSON").fill(json.dumps({"model": table, "measures": measures}))
    page.get_by_role("button", name="Run", exact=True).click()
    within, beyond = (page.locator("#results article").nth(index) for index in range(2))
    expect(within).to_have_text("VaR at 1 in 200 reliable990 to 1,000 95% parameter intervalIn the table: 995")
    expect(beyond).to_contain_text(re.compile("unreliable999 or more.*asks beyond the table"))
    expect(page.locator("#curve img")).not_to_have_js_property("naturalWidth", 0)
    page.get_by_role("link", name="Open the report").press("Enter")
    expect(page.get_by_role("heading", name="The year's largest event (OEP)")).to_be_visible()
    assert fits(page)


def test_a_file_in_doubt_is_settled_on_the_page(page):
    rows = "".join(f"{7 * n + 1},{n},{basis},{100 + n * n}\n" for n in range(140) for basis in ("Gross", "Net"))
    table = {"name": "years.csv", "mimeType": "text/csv", "buffer": f"Sim,EventId,Basis,Loss\n{rows}".encode()}
    page.locator("#file").set_input_files(table)
    expect(page.locator("#rows")).to_contain_text("Give that number as 'years'")
    expect(page.locator("#rows")).to_contain_text("Choose one by 'where'")
    expect(page.get_by_label("The table is")).to_have_value("year_table")
    page.get_by_label("Years covered").fill("1000")
    page.get_by_label("Keep only rows").select_option("Basis")
    page.get_by_label("has the value").fill("Net")
    assert fits(page)
    page.get_by_role("button", name="Use these columns").click()
    expect(page.get_by_role("status")).to_contain_text("1,000 simulated years: succeeded")
