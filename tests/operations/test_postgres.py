"""The deployed service behind PgBouncer, and with a Postgres that freezes or stops."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.settings import Settings
from app.store import keys, schema
from app.store.database import Database, DatabaseDown
from tests.operations.rigs import pgbouncer
from tests.processes import Deployment, free_port, until
from tests.workers.jobs import assert_right, quick


def test_through_pgbouncer_and_then_an_outage(postgres, tmp_path):
    with pgbouncer(postgres) as url, Deployment(tmp_path, database_url=url, lease_seconds=10) as deployment:
        database, client = Database(Settings(database_url=url)), deployment.client
        schema.migrate(database)
        client.headers["X-API-Key"] = keys.create(database, "monitor", "default", can_write=True)[1]
        database.close()
        api = deployment.serve("--workers", "1", ready=True)
        # psycopg would prepare each of a worker's statements on its sixth use.
        for job in [deployment.post("/v1/runs", json=quick(shift)) for shift in range(1, 9)]:
            assert_right(ended := deployment.ended(job))
            assert ended["attempts"] == 1
        assert [entry for entry in api.entries() if entry["level"] != "info"] == []

        with postgres.frozen(), ThreadPoolExecutor(4) as pool:
            time.sleep(keys.CACHE_SECONDS)
            stranger = pool.submit(client.get, "/metrics", headers={"X-API-Key": "cs_wrong"})
            ready, metrics, listed = pool.map(client.get, ["/readyz", "/metrics", "/v1/jobs"])
        assert (ready.status_code, metrics.status_code, stranger.result().status_code) == (503, 200, 401)
        assert "curvestress_database_up 0.0" in metrics.text
        assert (listed.status_code, listed.headers["retry-after"]) == (503, "5")
        until(lambda: client.get("/readyz").is_success, what="readiness")
        assert "curvestress_database_up 1.0" in client.get("/metrics").text
        assert_right(deployment.ended(deployment.post("/v1/runs", json=quick(9))))


def test_metrics_report_an_outage_that_came_before_the_first_request(postgres, new_api):
    database = Database(Settings(database_url=postgres.url))
    schema.migrate(database)
    secret = keys.create(database, "monitor", "default", can_write=False)[1]
    database.close()
    api = new_api(database_url=postgres.url)
    postgres.stop()
    try:
        assert "curvestress_database_up 0.0" in api.get("/metrics", headers={"X-API-Key": secret}).text
        assert api.get("/metrics").status_code == 401
        assert api.get("/v1/jobs", headers={"X-API-Key": secret}).status_code == 503
    finally:
        postgres.start()


def test_a_silent_server_holds_one_thread_and_ends_a_statement(postgres):
    database = Database(Settings(database_url=postgres.url + "?connect_timeout=2"))

    def cause(_):
        with pytest.raises(DatabaseDown) as caught, database.read():
            pass
        return caught.value.cause

    with pytest.raises(DatabaseDown) as ended, database.read(patience=0.2) as connection:
        connection.exec_driver_sql("SELECT pg_sleep(5)")
    assert ended.value.cause == "the server has said nothing for 0.2 seconds"
    with postgres.frozen(), ThreadPoolExecutor(5) as pool:
        assert "timeout" in cause(0)
        assert list(pool.map(cause, range(5))).count("the server is not answering") == 4
    with database.read() as connection:
        assert connection.exec_driver_sql("SELECT 1").scalar() == 1
    database.close()


def test_of_several_hosts_the_live_one_is_used(postgres, command):
    url = f"postgresql://postgres@127.0.0.1:{free_port()},127.0.0.1:{postgres.port}/postgres"
    assert command("migrate", database_url=url) is None
    assert command("keys", "list", database_url=url) is None
