"""What was stored with a release opens whole, on SQLite and on Postgres."""

import json
import lzma
import sqlite3

import pytest
from sqlalchemy import MetaData

from app import VERSION
from app.engine import execution, registry
from app.engine.scenarios.generation import KINDS
from app.settings import Settings
from app.store import schema
from app.store.database import Database
from app.store.records import JOB_RESOURCES
from tests.compatibility.release import RELEASES
from tests.service import Api


def _copy_to_postgres(file, url):
    """Into the schema that the release had, so that later migrations run on its rows."""
    source, database = sqlite3.connect(file), Database(Settings(database_url=url))
    source.row_factory = sqlite3.Row
    schema.migrate(database, source.execute("SELECT version_num FROM alembic_version").fetchone()[0])
    with database.write() as connection:
        (metadata := MetaData()).reflect(connection)
        for table in metadata.sorted_tables:
            if table.name != "alembic_version" and (
                rows := [dict(row) for row in source.execute(f"SELECT * FROM {table.name}")]
            ):
                connection.execute(table.insert(), rows)
        connection.exec_driver_sql("SELECT setval(pg_get_serial_sequence('records', 'seq'), max(seq)) FROM records")
    database.close()


def recorded(release):
    return json.loads(lzma.decompress((release / "answers.json.xz").read_bytes()))


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def opened(request, tmp_path, store_settings):
    (tmp_path / "curvestress.db").write_bytes(lzma.decompress((request.param / "curvestress.db.xz").read_bytes()))
    if store_settings:
        _copy_to_postgres(tmp_path / "curvestress.db", store_settings["database_url"])
    kept = recorded(request.param)
    with Api(tmp_path, **store_settings) as api:
        api.headers["Authorization"] = f"Bearer {kept['key']}"
        yield api, kept["answers"]
    api.database.close()


def assert_within(old, new, where):
    """All that was there still is; more may have been added."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_within(value, new[key], f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for before, after in zip(old, new, strict=True):
            assert_within(before, after, f"{where}[]")
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-6) if isinstance(old, float) else old), where


def test_everything_reads_as_it_did_and_can_be_built_on(opened):
    api, answers = opened
    for path, old in answers.items():
        assert_within(old, api.checked(api.get(path), 200), path)

    api.work()
    assert api.get("/v1/runs/left-queued").json()["status"] == "succeeded"
    jobs = [old for old in answers.values() if old.get("status") == "succeeded"]
    for old in jobs:
        assert api.get(f"{old['location']}/report", params={"format": "csv"}).status_code == 200, old["kind"]
        # A job that read another's stored state must still be able to.
        if any(one["resource"] in JOB_RESOURCES for one in old["inputs"]) or (
            old["resource"] == "runs" and api.database.embedded
        ):
            again = api.job(old["resource"], old["request"])
            assert again["result"].keys() >= old["result"].keys()


def test_this_versions_database_has_one_of_every_kind():
    answers = recorded(RELEASES / VERSION)["answers"].values()
    jobs = [one for one in answers if one.get("status") == "succeeded"]
    assert {one["kind"] for one in jobs} == {tag for resource in JOB_RESOURCES for tag in execution.kinds_of(resource)}
    shocks = [shock for one in jobs if one["resource"] == "scenario-sets" for shock in one["request"]["shocks"]]
    assert {part["kind"] for shock in shocks for part in [shock, *shock.get("shocks", ())]} == KINDS.keys()
    assert {kind for one in answers for kind in one.get("kinds", ())} == registry.positions().keys()
    assert {one["kind"] for one in answers if "simulated" in one} == {"curves", "series", "surfaces"}
