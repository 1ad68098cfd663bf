"""Swagger UI, used as a newcomer would."""

from urllib.parse import urlsplit

import openpyxl
from playwright.sync_api import expect

from tests.operations.rigs import stripping_proxy


def try_out(page, operation):
    block = page.locator(f".opblock[id$='-{operation}']")
    block.locator(".opblock-summary-control").click()
    block.locator("button", has_text="Try it out").click()
    return block


def execute(page, block, status):
    with page.expect_response(lambda response: "/v1/" in response.url, timeout=300_000) as answered:
        block.locator("button", has_text="Execute").click()
    expect(block.locator(".live-responses-table tbody .response-col_status")).to_contain_text(
        str(status), timeout=60_000
    )
    return answered.value


def authorize(page, key):
    page.locator(".auth-wrapper button", has_text="Authorize").click()
    dialog = page.locator(".modal-ux")
    dialog.locator("input").fill(key)
    dialog.locator("button.authorize").click()
    dialog.locator("button.btn-done").click()


def test_stress_is_refused_until_a_key_is_given(page, server):
    page.goto(f"{server.url}/docs")
    block = try_out(page, "stress")
    execute(page, block, 401)
    expect(block.locator(".live-responses-table")).to_contain_text("Send an API key")
    authorize(page, server.key)
    answer = execute(page, block, 200)
    assert answer.request.headers["authorization"] == f"Bearer {server.key}"
    assert answer.json()["summary"]["worst"]["pnl"] < 0
    expect(block.locator(".live-responses-table")).to_contain_text('"worst"')
    assert page.locator(".errors-wrapper").count() == 0


def test_the_example_run_and_its_report(page, server):
    page.goto(f"{server.url}/docs")
    authorize(page, server.key)
    run = execute(page, try_out(page, "create_run"), 201).json()
    assert run["status"] == "succeeded"
    block = try_out(page, "get_run_report")
    assert f"Stress run: {run['name']}" in execute(page, block, 200).text()

    block.locator("tr[data-param-name=format] select").select_option("xlsx")
    block.locator("tr[data-param-name=table] input").fill("scenarios")
    execute(page, block, 200)
    with page.expect_download() as download:
        block.get_by_role("link", name="Download file").click()
    assert download.value.suggested_filename == f"{run['name']}-{run['id']}-scenarios.xlsx"
    with open(download.value.path(), "rb") as file:
        assert openpyxl.load_workbook(file)["scenarios"].max_row == 1 + run["result"]["summary"]["scenarios"]
    assert page.errors == []


def test_it_works_behind_a_proxy_with_a_prefix_that_it_was_not_told(page, server):
    with stripping_proxy(urlsplit(server.url).port, "/risk/curvestress") as origin:
        page.goto(f"{origin}/risk/curvestress/")
        authorize(page, server.key)
        assert execute(page, try_out(page, "stress"), 200).url == f"{origin}/risk/curvestress/v1/stress"
    assert page.errors == []
    page.asked = [url.replace(f"{origin}/risk/curvestress", server.url) for url in page.asked]
