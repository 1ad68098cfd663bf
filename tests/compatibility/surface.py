"""What is public and not in the OpenAPI document, as plain data, and the changes to it that could break a program."""

import csv
import importlib.util
import json
import tempfile
from argparse import _SubParsersAction
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import app
from app.engine.context import Context
from app.errors import STATUS
from app.settings import Settings
from app.store import keys
from app.store.records import Caller, Workspace
from curvestress import cli
from tests.compatibility import codes
from tests.compatibility.listed import Listed
from tests.service import Api

_RUN = {
    "market": {"as_of": "2024-03-15", "curves": {"USD": {"tenors": [1], "rates": [4.0], "unit": "percent"}}},
    "shocks": [{"kind": "parallel", "shift_bp": 100}],
    "portfolio": {"positions": [{"kind": "zero", "notional": 100, "maturity": 5}]},
}
_FIXED_HEADERS = ("content-type", "idempotency-replayed", "www-authenticate", "x-content-type-options", "x-request-id")


def _plain(value):
    return json.loads(json.dumps(value, default=lambda other: str(other).replace(str(Path.home()), "~")))


def settings():
    described = Settings.model_json_schema()["properties"]
    return {
        f"{Settings.model_config['env_prefix']}{name.upper()}": {
            "default": _plain(field.get_default(call_default_factory=True)),
            "choices": described[name].get("enum"),
        }
        for name, field in Settings.model_fields.items()
    }


def arguments(parser=None, command="curvestress"):
    """Each flag and positional argument. A command's entry says which it can go without."""
    found, place = {}, 0
    for action in (parser or cli.parser())._actions:
        if isinstance(action, _SubParsersAction):
            for name, inner in action.choices.items():
                found |= arguments(inner, f"{command} {name}")
            continue
        place += not action.option_strings
        for name in action.option_strings or [f"#{place}"]:
            found[f"{command} {name}"] = _plain(
                {
                    "default": action.default,
                    "choices": action.choices,
                    "values": action.nargs,
                    "needed": action.required,
                }
            )
    return found | {command: {}}


def _calls(api):
    """One answer of each sort, on an empty service whose queue holds one job."""
    retried = {"json": _RUN, "headers": {"Idempotency-Key": "once"}}
    yield "stress", api.post("/v1/stress", json=_RUN)
    yield "accepted", (accepted := api.post("/v1/runs", **retried))
    yield "replayed", api.post("/v1/runs", **retried)
    yield "key reused", api.post("/v1/runs", **retried | {"json": _RUN | {"name": "other"}})
    yield "queue full", api.post("/v1/runs", json=_RUN)
    run = accepted.json()["location"]
    yield "unfinished", api.get(f"{run}/scenarios")
    api.work()
    yield "ended in time", api.post("/v1/runs", json=_RUN, headers={"Idempotency-Key": "once", "Prefer": "wait=1"})
    for format in ("html", "csv", "xlsx"):
        yield f"report as {format}", api.get(f"{run}/report", params={"format": format})
    yield "dataset", api.post("/v1/datasets?name=one", content="date,1Y\n2024-01-02,4")
    yield "append", api.post("/v1/datasets/one/rows", content="date,1Y\n2024-01-03,4")
    yield "portfolio", api.post("/v1/portfolios", json=_RUN["portfolio"])
    yield "deleted", api.delete(run)
    yield "not JSON", api.post("/v1/stress", content="{")
    yield "invalid", api.post("/v1/stress", json={})
    yield "too deep", api.post("/v1/stress", content="[" * 100)
    yield "encoded", api.post("/v1/stress", content="{}", headers={"Content-Encoding": "gzip"})
    yield "wrong method", api.put("/v1/stress")
    for path in ("/", "/docs", "/healthz", "/readyz", "/metrics", "/v1/runs/none"):
        yield f"GET {path}", api.get(path, follow_redirects=False)
    yield "HEAD /healthz", api.head("/healthz")


def _keyed_calls(api, secret):
    yield "no key", api.get("/v1/jobs")
    yield "bearer", api.get("/v1/jobs", headers={"Authorization": f"Bearer {secret}"})
    yield "read key", api.post("/v1/runs", json=_RUN, headers={"X-API-Key": secret})


def _answer(response):
    headers = {
        name: value.split(";")[0] if name in _FIXED_HEADERS else None for name, value in response.headers.items()
    }
    headers.pop("content-length", None)
    failed = response.status_code >= 400
    return {"status": response.status_code, "code": response.json()["code"] if failed else None, "headers": headers}


def over_http():
    with tempfile.TemporaryDirectory() as home:
        with Api(Path(home), max_queued_jobs=1) as api:
            api.headers["X-Request-ID"] = "mine"
            answers = {name: _answer(response) for name, response in _calls(api)}
            families = list(text_string_to_metric_families(api.get("/metrics").text))
            secret = keys.create(api.database, "reader", "default", can_write=False)[1]
        with Api(Path(home)) as keyed:
            keyed.headers["X-Request-ID"] = "mine"
            answers |= {name: _answer(response) for name, response in _keyed_calls(keyed, secret)}
        api.database.close()
        keyed.database.close()
    metrics = {
        family.name: {"type": family.type, "labels": sorted({name for one in family.samples for name in one.labels})}
        for family in families
    }
    return {"answers": answers, "metrics": metrics}


def declared():
    names = {
        "app.VERSION": isinstance(getattr(app, "VERSION", None), str),
        "curvestress.cli.main": callable(getattr(cli, "main", None)),
        "python -m workers": importlib.util.find_spec("workers.__main__") is not None,
    }
    return {
        "settings": settings(),
        "arguments": arguments(),
        "errors": dict(STATUS),
        "warnings": codes.warning_codes(codes.sources()),
        "python": names,
    }


def surface():
    return declared() | over_http()


def changes(old, new, listed=Listed()):  # noqa: B008
    """Whatever `old` has, `new` must have too, and no command may need more than it did."""
    needed = [
        f"{name} is now needed"
        for name, argument in new.get("arguments", {}).items()
        if argument.get("needed") and name not in old["arguments"] and name.rpartition(" ")[0] in old["arguments"]
    ]
    return [*_losses(old, new, (), listed), *needed]


def _losses(old, new, path, listed):
    where = " > ".join(path)
    if path[-1:] == ("default",):
        if old != new and not listed.default(path[-2].split()[-1], old, new):
            yield f"{where} was {old!r} and is {new!r}"
    elif isinstance(old, dict):
        for key, value in old.items():
            yield from _losses(value, new[key], (*path, key), listed) if key in new else [f"{where} lost {key}"]
    elif isinstance(old, list):
        yield from (f"{where} lost {item}" for item in old if new is not None and item not in new)
    elif old != new and not (path[-1] == "needed" and old):
        yield f"{where} was {old!r} and is {new!r}"


def columns(api, job, table=None):
    """Of an export. With no table, of the one that is given by default."""
    response = api.get(f"{job['location']}/report", params={"format": "csv"} | ({"table": table} if table else {}))
    return next(csv.reader([response.content.partition(b"\n")[0].decode("utf-8-sig")])) if response.is_success else []


def exports(api, answers):
    """For one stored job of each shape, the columns of each of its tables. The default table has the name ''."""
    from app.reports.exports import exports as tables_of

    found, seen = {}, set()
    context = Context(Workspace(api.database, Caller()), api.settings)
    for job in (one for one in answers if one.get("status") == "succeeded"):
        tables = tables_of(context.job(job["resource"], job["id"]), context)
        shown = {name: list(table.columns) for name, table in tables.items()}
        if (shape := json.dumps([job["kind"], shown])) not in seen:
            seen.add(shape)
            found[job["location"]] = {"": next(iter(shown.values()))} | shown
    return found
