"""The envelope, references, idempotency and deletion, over HTTP."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app import VERSION
from app.engine import execution
from tests.markets import book, market, parallel

CSV = "date,1Y,5Y,10Y\n2024-01-02,4.8,3.9,3.95\n2024-01-03,4.85,3.9,3.91\n"
RUN = {"market": market(), "shocks": [parallel()], "portfolio": book()}


def test_a_job_is_accepted_pins_its_names_and_ends(each_api):
    api, first = each_api, each_api.upload(CSV, name="feed")
    response = api.post("/v1/fits", json={"kind": "factors", "dataset": "feed", "name": "nightly"})
    queued = api.checked(response, 202, "/v1/fits")
    assert (queued["status"], queued["result"], response.headers["location"]) == (
        "queued",
        None,
        f"/v1/fits/{queued['id']}",
    )
    assert api.get(f"{queued['location']}/tables/factors").status_code == 409
    api.post("/v1/datasets/feed/rows", content="date,1Y,5Y,10Y\n2024-01-04,4.9,4,4\n")
    api.work()
    done = api.get("/v1/fits/nightly").json()
    assert (done["status"], done["progress"], done["service_version"], done["created_by"]) == (
        "succeeded",
        1,
        VERSION,
        "local",
    )
    assert (done["request"]["dataset"], done["result"]["curves"]["default"]["dates"]) == (first["id"], 2)
    assert api.job("fits", done["request"])["result"] == done["result"]


def test_prefer_wait_answers_201_only_if_the_job_ends_in_time(new_api):
    api = new_api()
    assert api.post("/v1/runs", json=RUN, headers={"Prefer": "wait=0.1"}).status_code == 202
    answered = threading.Event()

    def worker():
        while not answered.wait(0.05):
            api.work()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(worker)
        response = api.post("/v1/runs", json=RUN, headers={"Prefer": "respond-async, wait=60"})
        answered.set()
    assert api.checked(response, 201, "/v1/runs")["result"]["summary"]["scenarios"] == 1


def test_lists_page_and_filter(each_api):
    api = each_api
    ids = [api.post("/v1/runs", json=RUN).json()["id"] for _ in range(3)]
    ids.append(api.post("/v1/scenario-sets", json={"market": market(), "shocks": [parallel()]}).json()["id"])
    assert api.checked(api.post(f"/v1/jobs/{ids[1]}/cancel"), 200, "/v1/jobs/{id}/cancel")["status"] == "cancelled"
    api.work()
    assert [one["id"] for one in api.items("/v1/jobs", limit=3)] == ids[::-1]
    assert [one["id"] for one in api.items("/v1/runs", status="succeeded")] == [ids[2], ids[0]]
    assert [one["id"] for one in api.items("/v1/jobs", kind="scenario_set")] == ids[3:]
    assert api.post(f"/v1/jobs/{ids[0]}/cancel").status_code == 409
    assert api.get(f"/v1/fits/{ids[0]}").status_code == api.get("/v1/jobs/%00").status_code == 404


def test_a_job_may_follow_one_that_has_not_ended_and_fails_if_that_does(new_api):
    api = new_api()
    sets = [
        api.post("/v1/scenario-sets", json={"market": market(), "shocks": [parallel()]}).json()["id"] for _ in range(2)
    ]
    runs = [api.post("/v1/runs", json={"scenario_set": id, "portfolio": book()}).json() for id in sets]
    api.post(f"/v1/jobs/{sets[1]}/cancel")
    api.work()
    good, bad = (api.get(run["location"]).json() for run in runs)
    assert (good["status"], bad["status"]) == ("succeeded", "failed")
    assert "its status is cancelled" in bad["error"]["detail"]
    assert "its status is cancelled" in api.refusal("/v1/runs", {"scenario_set": sets[1], "portfolio": book()}, 409)


def test_a_run_is_vetted_before_it_is_queued(api):
    assert "no curve 'EUR'" in api.refusal("/v1/runs", RUN | {"shocks": [parallel(curves=["EUR"])]})
    assert "no curve 'EUR'" in api.refusal(
        "/v1/runs", RUN | {"portfolio": book({"kind": "zero", "notional": 1, "maturity": 1, "curve": "EUR"})}
    )
    assert "either market and shocks, or scenario_set" in api.refusal("/v1/runs", {"portfolio": book()})
    assert "at most 3600" in api.refusal("/v1/runs", RUN | {"timeout_seconds": 1e6})


def test_a_bug_fails_the_job_without_showing_its_insides(api, monkeypatch):
    monkeypatch.setattr(execution.codec, "encode", lambda *_: {}["a secret"])
    error = api.submit("runs", RUN)["error"]
    assert (error["code"], "secret" in error["detail"]) == ("internal_error", False)


def test_delete_refuses_while_something_refers_to_the_thing(each_api):
    api = each_api
    dataset = f"/v1/datasets/{api.upload(CSV, name='feed')['id']}"
    fit = api.post("/v1/fits", json={"kind": "factors", "dataset": "feed"}).json()
    assert "cancel first" in api.checked(api.delete(fit["location"]), 409)["detail"]
    api.work()
    assert fit["id"] in api.checked(api.delete(dataset), 409)["detail"]
    assert [api.delete(path).status_code for path in (fit["location"], dataset, dataset)] == [204, 204, 404]
    assert api.get(f"{dataset}/rows").status_code == 404


CREATING = {
    "/v1/datasets": lambda n: {"content": CSV, "params": {"name": f"d{n}"}},
    "/v1/datasets?name=form": lambda n: {"files": {"file": ("a.csv", CSV + f"2024-01-04,4,4,4.{n}\n")}},
    "/v1/datasets/feed/rows": lambda n: {"content": f"date,1Y\n2024-01-0{4 + n},4.9\n"},
    "/v1/portfolios": lambda n: {"json": book() | {"name": f"p{n}"}},
    "/v1/fits": lambda n: {"json": {"kind": "factors", "dataset": "feed", "decay": 1 + n}},
    "/v1/scenario-sets": lambda n: {"json": {"market": market(), "shocks": [parallel(n)]}},
    "/v1/runs": lambda n: {"json": RUN | {"shocks": [parallel(n)]}},
    "/v1/analyses": lambda n: {
        "json": {"kind": "backtest", "level": 0.9, "returns": [1, -1] * 20, "var": [1 + n] * 40}
    },
}


def test_racing_retries_create_one_thing_and_another_body_is_refused(each_api):
    api = each_api
    api.upload(CSV, name="feed")
    for count, (path, body) in enumerate(CREATING.items(), 2):
        key = {"Idempotency-Key": f"night {path}"}
        with ThreadPoolExecutor(5) as pool:
            answers = list(pool.map(lambda _: api.post(path, headers=key, **body(0)), range(5)))  # noqa: B023
        assert len({(one.status_code, one.text, one.headers.get("location")) for one in answers}) == 1, path
        assert sum("idempotency-replayed" in one.headers for one in answers) == 4, answers[0].text
        assert "first sent with another request" in api.checked(api.post(path, headers=key, **body(1)), 422)["detail"]
        assert sum(len(api.items(f"/v1/{kind}")) for kind in ("datasets", "portfolios", "jobs")) == count


def test_a_retry_gets_the_first_job_even_after_its_names_have_moved_on(api):
    api.upload(CSV, name="moving")
    body, key = {"kind": "factors", "dataset": "moving"}, {"Idempotency-Key": "moving"}
    first = api.post("/v1/fits", json=body, headers=key).json()
    api.upload(CSV, name="moving")
    again = api.post("/v1/fits", content=json.dumps(dict(reversed(body.items())), indent=2), headers=key).json()
    assert (again["id"], again["inputs"]) == (first["id"], first["inputs"])


@pytest.mark.parametrize("key", ["", "x" * 256])
def test_a_malformed_key_is_refused(api, key):
    assert (
        api.checked(api.post("/v1/runs", json=RUN, headers={"Idempotency-Key": key}), 422)["parameter"]
        == "Idempotency-Key"
    )
