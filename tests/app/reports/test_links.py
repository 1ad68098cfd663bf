"""Signed links open one report, for a short while, on a service with keys."""

import time

import pytest

from app.api import links
from app.store import keys
from tests.app.reports.test_routes import RUN


@pytest.fixture
def locked(new_api, monkeypatch):
    """A service with keys, a run in it, and a read key's id and header."""
    monkeypatch.setattr(keys, "CACHE_SECONDS", 0)
    api = new_api()
    runs = [api.job("runs", RUN | {"name": name}) for name in ("mine", "other")]
    id, secret = keys.create(api.database, "viewer", "default", can_write=False)
    return api, runs, id, {"Authorization": f"Bearer {secret}"}


def link_to(api, header, path="/v1/runs/mine", **query):
    return api.checked(api.get(f"{path}/report/link", params=query, headers=header), 200, "/v1/runs/{id}/report/link")


def test_a_link_opens_its_own_report_and_nothing_else(locked):
    api, (mine, other), _, header = locked
    link = link_to(api, header, format="csv", table="base")
    opened, url = api.get(link["url"]), link["location"]
    assert opened.text == api.get(f"{mine['location']}/report?format=csv&table=base", headers=header).text
    assert (opened.status_code, opened.headers["cache-control"]) == (200, "private, no-store")
    assert header["Authorization"][7:] not in url
    changed = [
        url.partition("&signature")[0],
        url[:-1],
        url[:-1] + "01"[url[-1] == "0"],
        url + "&ore_names=A",
        url.replace("table=base", "table=positions"),
        url.replace(mine["id"], other["id"]),
        url.replace(mine["id"], "mine"),
        url.replace("/report", "/report/link"),
        url.replace("/report", ""),
    ]
    assert [api.get(one).status_code for one in changed] == [401] * len(changed)
    assert api.delete(url.replace("/report", "")).status_code == 401


def test_a_link_ends_with_its_time_or_its_key(locked, monkeypatch):
    api, _, id, header = locked
    url, now = link_to(api, header, seconds=60)["location"], time.time()
    assert "<svg" in api.get(url).text
    with monkeypatch.context() as later:
        later.setattr(links.time, "time", lambda: now + 62)
        assert "expired" in api.checked(api.get(url), 401)["detail"]
    assert api.get("/v1/runs/mine/report/link?seconds=3601", headers=header).status_code == 422
    keys.revoke(api.database, id)
    assert "revoked" in api.checked(api.get(url), 401)["detail"]


def test_another_workspace_gets_no_link(locked):
    api, (mine, _), _, _ = locked
    header = {"X-API-Key": keys.create(api.database, "stranger", "elsewhere", can_write=True)[1]}
    assert api.get(f"{mine['location']}/report/link", headers=header).status_code == 404


def test_a_link_works_behind_a_prefix(locked):
    api, _, _, header = locked
    proxy = {"X-Forwarded-Prefix": "/risk"}
    url = link_to(api, header | proxy, format="csv")["location"]
    assert url.startswith("/risk/v1/runs/")
    assert api.get(url.removeprefix("/risk"), headers=proxy).status_code == 200


def test_a_service_with_no_keys_gives_the_plain_address(api):
    run = api.job("runs", RUN)
    link = link_to(api, {}, run["location"])
    assert (link["location"], link["expires_at"]) == (f"{run['location']}/report", None)
