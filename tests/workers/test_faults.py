"""Faults in the deployed service, with real processes, Postgres and Redis."""

import json
import signal
import socket
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import redis

from tests.processes import Deployment, until
from tests.workers.jobs import NEVER, assert_right, endings, gone, job_process, quick, slow
from tests.workers.soak import soak


def deployment_on(servers, home):
    return Deployment(home, database_url=servers[0].url, redis_url=servers[1].url, lease_seconds=4, split_seconds=NEVER)


@pytest.fixture(scope="module")
def served(servers, tmp_path_factory):
    with deployment_on(servers, tmp_path_factory.mktemp("served")) as deployment:
        deployment.serve()
        yield deployment


@pytest.fixture
def deployed(served, servers, tmp_path):
    """Its workers are the test's own. It calls the module's API."""
    with deployment_on(servers, tmp_path) as deployment:
        deployment.client = served.client
        until(lambda: "Redis" not in served.client.get("/readyz").text, what="the API to reach Redis")
        yield deployment


def test_a_worker_killed_or_frozen_mid_job_loses_it_to_another_and_it_ends_once(deployed, servers):
    workers, before = deployed.workers(3), endings(servers[0])

    def holder(job, attempt):
        until(lambda: deployed.job(job["id"])["attempts"] == attempt, what=f"attempt {attempt}")
        worker = until(lambda: next((one for one in workers if one.children()), None), what="a busy worker")
        workers.remove(worker)
        return worker, worker.children()[0]

    job = deployed.post("/v1/runs", json=slow())
    killed, orphan = holder(job, 1)
    killed.kill()
    until(lambda: gone(orphan), 10, "the job's process to die with its worker")

    # Two workers on one job: the second is frozen past its lease, and wakes to finish after the third has.
    frozen, late = holder(job, 2)
    frozen.signal_group(signal.SIGSTOP)
    ended = deployed.ended(job, 90)
    late.resume()
    until(lambda: frozen.logged("result discarded"), what="the late result to be refused")
    frozen.signal_group(signal.SIGCONT)
    assert (ended["status"], ended["attempts"], endings(servers[0]) - before) == ("succeeded", 3, 1)
    assert deployed.ended(job) == ended


def test_redis_holds_only_ids_and_may_be_emptied_down_or_frozen_and_a_worker_leaves_it_promptly(deployed, servers):
    _, queue = servers
    job = deployed.post("/v1/runs", json=quick(1))
    with redis.Redis.from_url(queue.url) as connection:
        assert connection.lrange("rq:queue:curvestress:default:runs", 0, -1) == [job["id"].encode()]
        message = json.loads(zlib.decompress(connection.hget(f"rq:job:{job['id']}", "data")))
        assert message == ["workers.entry.perform", None, [job["id"]], {}]
    queue.stop()
    queue.start()
    (worker,) = deployed.workers()
    assert_right(deployed.ended(job))
    queue.stop()
    assert_right(deployed.ended(deployed.post("/v1/runs", json=quick(2))))
    assert deployed.client.get("/readyz").status_code == 503
    queue.start()
    until(lambda: deployed.client.get("/readyz").is_success, what="readiness")
    assert_right(deployed.ended(deployed.post("/v1/runs", json=quick(3))))

    def registered():
        with redis.Redis.from_url(queue.url) as connection:
            return connection.scard("rq:workers") and connection.pubsub_channels("rq:pubsub:*")

    until(registered, what="the worker to return to RQ")
    with queue.frozen():  # it costs each process one time-out, and no more
        for shift in range(3):
            assert_right(deployed.ended(deployed.post("/v1/runs", json=quick(shift)), 30))
        assert len(worker.logged("job stopped")) <= 1
    until(lambda: deployed.client.get("/readyz").is_success, what="readiness")
    with redis.Redis.from_url(queue.url) as connection:
        connection.flushall()
        until(registered, what="the worker to return to RQ")
        worker.popen.terminate()
        assert (worker.popen.wait(20), connection.scard("rq:workers")) == (0, 0)


def test_postgres_down_is_a_503_and_a_running_job_survives_its_restart(deployed, servers):
    postgres, _ = servers
    (worker,) = deployed.workers()
    job = deployed.post("/v1/runs", json=slow(2))
    job_process(deployed, worker, job)
    until(lambda: deployed.job(job["id"])["progress"] >= 0.4, what="the job to have read its inputs")
    postgres.stop()
    for response in (
        deployed.client.post("/v1/runs", json=quick(1)),
        deployed.client.get(job["location"]),
        deployed.client.get("/readyz"),
    ):
        assert (response.status_code, response.headers["retry-after"]) == (503, "5")
    assert deployed.client.get("/healthz").status_code == 200
    time.sleep(5)  # past the lease
    postgres.start()
    ended = deployed.ended(job)
    assert (ended["status"], ended["attempts"]) == ("succeeded", 1)


def test_the_api_killed_between_commit_and_enqueue_loses_no_job(deployed, servers, tmp_path):
    key, doomed = {"Idempotency-Key": "between"}, deployed.enter_context(deployment_on(servers, tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as silent_redis, ThreadPoolExecutor(1) as pool:
        server = doomed.serve(redis_url=f"redis://127.0.0.1:{silent_redis.getsockname()[1]}")
        call = pool.submit(doomed.client.post, "/v1/runs", json=quick(7), headers=key)
        silent_redis.settimeout(60)
        with silent_redis.accept()[0]:  # the API has committed, and is trying to enqueue
            server.kill()
        with pytest.raises(httpx.TransportError):
            call.result()
    (worker,) = deployed.workers()
    until(lambda: worker.logged("job succeeded"), what="the job to run with no message")
    retry = deployed.client.post("/v1/runs", json=quick(7), headers=key)
    assert (retry.headers["idempotency-replayed"], retry.json()["id"]) == (
        "true",
        worker.logged("job succeeded")[0]["job_id"],
    )
    assert_right(retry.json())


def test_a_soak_of_500_jobs_under_faults_loses_and_doubles_none(servers, tmp_path):
    seen = soak(500, *servers, tmp_path)
    print(seen)
    assert (seen["split"] > 0, seen["slowest recovery in seconds"] < 60) == (True, True)
