"""What a release promises, recorded: `python -m tests.compatibility.release` writes it under the present version."""

import json
import lzma
import sqlite3
import sys
import tempfile
from argparse import _SubParsersAction
from pathlib import Path

from app import VERSION
from app.api import examples
from app.settings import Settings
from app.store import keys
from app.store.records import JOB_RESOURCES, NOUNS
from curvestress.cli import parser
from tests.compatibility import surface
from tests.service import Api

RELEASES = Path(__file__).with_name("releases")
_PROSE = ("description", "summary", "examples", "example", "title")


def contract(node, *, names=False):
    """An OpenAPI document without its prose."""
    if isinstance(node, list):
        return [contract(one) for one in node]
    if not isinstance(node, dict):
        return node
    return {
        key: contract(value, names=key == "properties" and not names)
        for key, value in node.items()
        if names or key not in _PROSE
    }


def commands(one=None, prefix="curvestress"):
    """Each command, and each with each of its flags."""
    yield prefix
    for action in (one or parser())._actions:
        yield from (f"{prefix} {flag}" for flag in action.option_strings)
        if isinstance(action, _SubParsersAction):
            for name, inner in action.choices.items():
                yield from commands(inner, f"{prefix} {name}")


def interface():
    return sorted([*commands(), *(f"CURVESTRESS_{name.upper()}" for name in Settings.model_fields)])


def pages(api):
    """A path to every stored thing, and to the first and last rows of each of its parts."""
    for resource in NOUNS:
        for thing in api.items(f"/v1/{resource}"):
            path = f"/v1/{resource}/{thing['id']}"
            yield path
            whole = api.get(path).json()
            if whole.get("status", "succeeded") == "succeeded":
                parts = {
                    "datasets": ["rows"],
                    "portfolios": ["positions"],
                    "scenario-sets": ["scenarios"],
                    "runs": ["scenarios", "positions"],
                }
                yield from (f"{path}/{part}?limit=2" for part in parts.get(resource, ()))
                for table in whole["tables"] if resource in ("fits", "analyses") else ():
                    yield from (
                        f"{path}/tables/{table['name']}?limit=2&cursor={row}" for row in (0, max(table["rows"] - 1, 0))
                    )


def _fill(api):
    """One of every kind, from the examples, and a job in each other state."""
    for resource in JOB_RESOURCES:
        for body in examples.jobs(resource).values():
            api.job(resource, body)
    for name, body in examples.stress().items():
        if name.startswith("position"):
            api.job("runs", body | {"portfolio": api.post("/v1/portfolios", json=body["portfolio"]).json()["id"]})
    # The appended day is the first, which is the one that `pages` reads.
    api.upload("date,1Y\n" + "".join(f"{year}-01-02,4.{year}\n" for year in range(1901, 2200)), name="appended")
    api.checked(api.post("/v1/datasets/appended/rows", content="date,1Y,2Y\n1900-01-02,4.19,4.2"), 201)
    run = examples.stress()["a bond and a swap"]
    overflowing = {
        "shocks": [{"kind": "parallel", "shift_bp": -1e5}],
        "portfolio": {"positions": [{"kind": "zero", "notional": 1, "maturity": 150}]},
    }
    assert api.submit("runs", run | overflowing)["status"] == "failed"
    api.post(f"/v1/jobs/{api.post('/v1/runs', json=run).json()['id']}/cancel")
    api.post("/v1/runs", json=run | {"name": "left-queued"}, headers={"Idempotency-Key": "released"})


def main():
    folder = RELEASES / VERSION
    if folder.exists():
        sys.exit(f"{VERSION} is recorded already, and a record never changes. Raise app.VERSION first.")
    with tempfile.TemporaryDirectory() as home, Api(Path(home)) as api:
        _fill(api)
        answers = {path: api.checked(api.get(path), 200) for path in pages(api)}
        exported = surface.exports(api, answers.values())
        _, secret = keys.create(api.database, "released", "default", can_write=True)
        compact = Path(home) / "compact.db"
        sqlite3.connect(Path(home) / "curvestress.db").execute("VACUUM INTO ?", [str(compact)])
        folder.mkdir(parents=True)
        (folder / "curvestress.db.xz").write_bytes(lzma.compress(compact.read_bytes()))
        (folder / "answers.json.xz").write_bytes(
            lzma.compress(json.dumps({"key": secret, "answers": answers}).encode())
        )
        (folder / "openapi.json").write_text(json.dumps(contract(api.app.openapi()), separators=(",", ":")) + "\n")
        (folder / "interface.txt").write_text("\n".join(interface()) + "\n")
        (folder / "exports.json").write_text(json.dumps(exported) + "\n")
    (folder / "surface.json").write_text(json.dumps(surface.surface(), indent=1) + "\n")


if __name__ == "__main__":
    main()
