"""The embedded store's file: pruning it, also on a full disk, and backing it up."""

import os
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest

from app.settings import MIB, Settings
from app.startup import open_database
from app.store import jobs, schema
from app.store.database import Database, StoreFull
from app.store.records import Caller, Draft, Workspace
from tests.operations.rigs import fill, small_disk
from tests.processes import Deployment, scratch_database, unavailable
from tests.service import Api
from tests.workers.jobs import assert_right, quick


def stock(database, versions, mebibytes):
    """Versions of one name. Returns the contents of the last."""
    for _ in range(versions):
        contents = os.urandom(int(mebibytes * MIB))
        Workspace(database, Caller()).create(Draft("portfolios", "portfolio", "book", {}, {"positions": contents}))
    return contents


def newest(database):
    workspace = Workspace(database, Caller())
    return workspace.part(workspace.get("portfolios", "book"), "positions")


def as_in_the_first_release(home):
    """A file that cannot shrink in place."""
    home.mkdir(exist_ok=True)
    with closing(sqlite3.connect(home / "curvestress.db")) as connection:
        connection.execute("PRAGMA journal_mode = WAL")


@pytest.mark.parametrize("old", [False, True], ids=["new file", "1.0.0's file"])
def test_prune_shrinks_the_file_while_it_is_open(command, tmp_path, old):
    if old:
        as_in_the_first_release(tmp_path)
    database = open_database(Settings(home=tmp_path, database_url=None))
    kept = stock(database, 6, 2)
    assert command("prune", "--older-than", "0") is None
    assert sum(file.stat().st_size for file in tmp_path.glob("curvestress.db*")) < 2.5 * MIB
    assert newest(database) == kept
    with database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
    database.close()


@pytest.mark.parametrize(("old", "running"), [(False, True), (False, False), (True, True)])
def test_prune_works_on_a_disk_with_no_byte_free(tmp_path, old, running):
    with small_disk(tmp_path / "disk", 80) as disk, Deployment(disk) as deployment:
        if old:
            as_in_the_first_release(disk)
        database = open_database(Settings(home=disk, database_url=None))
        kept = stock(database, 4, 10)
        if not running:
            database.close()
        fill(disk)
        done = deployment.command("prune", "--older-than", "0")
        assert done.stdout == "Deleted: portfolios 3.\n"
        assert newest(database) == kept
        if old:
            assert "To shrink, it needs 22 MiB" in done.stderr
        else:
            assert shutil.disk_usage(disk).free > 29 * MIB
        assert stock(database, 1, 3) == newest(database)
        database.close()


def test_what_does_not_fit_is_refused_and_a_full_disk_is_not_ready(tmp_path):

    with small_disk(tmp_path / "disk", 12) as disk, Api(disk) as api:
        jobs.announce(api.database, "worker", 600)
        with pytest.raises(StoreFull):
            stock(api.database, 1, 8)  # it would fit in the log, and never leave it
        assert api.get("/readyz").status_code == 200
        fill(disk, leaving=MIB)
        refused = api.post("/v1/datasets", content="date,1Y\n2024-01-02,4")
        for response in (refused, api.get("/readyz")):
            assert "disk is full" in api.checked(response, 503)["detail"]
        assert api.get("/v1/datasets").json()["items"] == []
        assert "curvestress_store_free_bytes 1.048576e+06" in api.get("/metrics").text
        fill(disk)
        with pytest.raises(StoreFull):
            for _ in range(1000):
                jobs.announce(api.database, os.urandom(2000).hex(), 1)
        (disk / "filler").unlink()
        assert api.get("/readyz").status_code == 200
        api.upload("date,1Y\n2024-01-02,4")
        api.database.close()


def test_a_backup_ends_whole_under_constant_writes(tmp_path):
    database, done = open_database(Settings(home=tmp_path, database_url=None)), threading.Event()
    kept, copy = stock(database, 3, 8), tmp_path / "restored" / "curvestress.db"
    copy.parent.mkdir()

    def heartbeats():
        while not done.wait(0.005):
            jobs.announce(database, "worker", 60)

    (writer := threading.Thread(target=heartbeats)).start()
    try:
        with Deployment(tmp_path) as deployment:
            assert deployment.command("backup", str(copy)).stdout.startswith(f"Wrote {copy} (24.")
    finally:
        done.set()
        writer.join()
    assert (list(copy.parent.iterdir()), copy.stat().st_mode & 0o777) == ([copy], 0o600)
    restored = open_database(Settings(home=copy.parent, database_url=None))
    assert newest(restored) == kept
    restored.close()
    database.close()


def test_a_backup_overwrites_nothing_migrates_nothing_and_leaves_no_part(command, tmp_path):
    assert "there is no store at" in command("backup", tmp_path / "copy")
    assert list(tmp_path.iterdir()) == []
    database = Database(Settings(home=tmp_path, database_url=None))
    schema.migrate(database, "0001")
    with database.write() as connection:
        connection.exec_driver_sql("CREATE TABLE bulk AS SELECT randomblob(2000000) AS data")
    assert command("backup", tmp_path / "copy") is None
    assert schema.migrate(database)[0] == "0001"
    assert "overwrites nothing" in command("backup", tmp_path / "copy")
    with small_disk(tmp_path / "disk", 1) as disk:
        assert "disk is full" in command("backup", disk / "copy")
        assert list(disk.iterdir()) == []
    database.close()


def test_a_postgres_backup_restores(command, tmp_path):
    restore = shutil.which("pg_restore") or unavailable("pg_restore is not on PATH")
    with scratch_database() as source, scratch_database() as target:
        before, after = Database(Settings(database_url=source)), Database(Settings(database_url=target))
        schema.migrate(before)
        kept = stock(before, 2, 0.1)
        assert command("backup", tmp_path / "copy", database_url=source) is None
        subprocess.run([restore, "--dbname", target, tmp_path / "copy"], check=True)
        assert newest(after) == kept
        before.close()
        after.close()


def test_a_result_that_does_not_fit_fails_its_job_and_the_queue_goes_on(tmp_path):
    large = {
        "market": {"dataset": "example-curves"},
        "shocks": [{"kind": "historical", "dataset": "example-curves", "horizon": 1}] * 20,
    }
    with small_disk(tmp_path / "disk", 30) as disk, Deployment(tmp_path) as deployment:
        service = deployment.serve(ready=True, home=disk)
        fill(disk, leaving=5 * MIB)
        first, second = deployment.post("/v1/scenario-sets", json=large), deployment.post("/v1/runs", json=quick(1))
        failed = deployment.ended(first)
        assert (failed["status"], failed["attempts"], failed["error"]["code"]) == ("failed", 1, "unavailable")
        assert "disk is full" in failed["error"]["detail"]
        assert_right(deployment.ended(second))
        assert "the disk lacks" in service.logged("cannot be stored")[0]["cause"]
