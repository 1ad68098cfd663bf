"""Refusals, and the lane in which reports take turns."""

import threading
from concurrent.futures import ThreadPoolExecutor

import anyio
import pytest

from app.api import reports
from app.reports import html_page
from tests.app.reports.runs import bond, market
from tests.processes import until

RUN = {"market": market(), "shocks": [{"kind": "parallel", "shift_bp": 1}], "portfolio": {"positions": [bond("a")]}}


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ({"format": "pdf"}, 422, "'html', 'csv', 'xlsx', 'parquet' or 'ore'"),
        ({"table": "curves"}, 422, "add format=csv"),
        ({"format": "csv", "table": "x\r\nSet-Cookie: a"}, 404, "It has: scenarios, curves"),
        ({"format": "xlsx", "table": "nope"}, 404, "no table 'nope'"),
        ({"format": "csv", "ore_names": "A=USD"}, 422, "for format=ore"),
        ({"theme": "dark"}, 422, "no such field"),
    ],
)
def test_a_bad_query_is_explained(api, query, status, words):
    response = api.get(f"{api.job('runs', RUN)['location']}/report", params=query)
    assert words in api.checked(response, status, "/v1/runs/{id}/report")["detail"]
    assert "content-disposition" not in response.headers
    assert api.app.state.report_lane.open == 0


def test_only_a_job_that_succeeded_has_a_report(api):
    job = api.post("/v1/runs", json=RUN).json()
    waiting = api.get(f"{job['location']}/report")
    assert waiting.status_code == 409 and waiting.headers["retry-after"]
    api.post(f"/v1/jobs/{job['id']}/cancel")
    assert "cancelled" in api.checked(api.get(f"{job['location']}/report"), 409)["detail"]
    assert api.get(f"/v1/fits/{job['id']}/report").status_code == 404


def test_a_deleted_jobs_page_is_gone(api):
    job = api.job("runs", RUN)
    assert api.get(f"{job['location']}/report").headers["content-type"] == "text/html; charset=utf-8"
    api.delete(job["location"])
    assert api.get(f"{job['location']}/report").status_code == 404


def test_slow_reports_hold_up_nothing_else(api, monkeypatch):
    release, working = threading.Event(), []

    def slow(document):
        working.append(document)
        assert release.wait(60)
        return b"done"

    monkeypatch.setattr(html_page, "render", slow)
    path, lane = f"{api.job('runs', RUN)['location']}/report", api.app.state.report_lane
    with ThreadPoolExecutor(reports.MOST_OPEN) as pool:
        try:
            waiting = [pool.submit(api.get, path) for _ in range(reports.MOST_OPEN)]
            until(lambda: lane.open == reports.MOST_OPEN and working, what="the lane to fill")
            assert api.stress(**RUN)["summary"]["scenarios"] == 1
            refused = api.get(path)
            assert refused.status_code == 429 and refused.headers["retry-after"]
        finally:
            release.set()
        assert {one.result().text for one in waiting} == {"done"}
    assert len(working) == 1 and lane.open == 0  # the page was made once


def test_a_caller_who_stops_reading_loses_its_place(api, monkeypatch):
    monkeypatch.setattr(reports, "_SEND_SECONDS", 0.05)
    path, sent = f"{api.job('runs', RUN)['location']}/report", []
    scope = {"type": "http", "method": "GET", "path": path, "query_string": b"format=csv", "headers": []}

    async def stuck(message):
        sent.append(message["type"])
        if message["type"] == "http.response.body":
            await anyio.sleep_forever()

    async def call():
        with anyio.fail_after(30):
            await api.app(scope | {"client": ("127.0.0.1", 50000)}, anyio.sleep_forever, stuck)

    api.portal.call(call)
    assert sent == ["http.response.start", "http.response.body"] and api.app.state.report_lane.open == 0
