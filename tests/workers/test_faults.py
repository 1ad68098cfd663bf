"""Faults in the deployed service, with real processes, Postgres and Redis."""

import json
import signal
import socket
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx
import psycopg
import pytest
import redis

from tests.processes import Deployment, until
from tests.workers.jobs import assert_right, gone, job_process, quick, slow


def endings(postgres):
    """How many times any job has ended."""
    with psycopg.connect(postgres.url) as connection:
        return connection.execute("SELECT coalesce(sum(jobs), 0) FROM job_times").fetchone()[0]


def test_a_worker_killed_or_frozen_mid_job_loses_it_to_another_and_it_ends_once(deployed, servers):
    deployed.serve()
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


def test_redis_holds_only_ids_and_may_be_emptied_or_down(deployed, servers):
    _, queue = servers
    deployed.serve()
    job = deployed.post("/v1/runs", json=quick(1))
    with redis.Redis.from_url(queue.url) as connection:
        assert connection.lrange("rq:queue:curvestress:default:runs", 0, -1) == [job["id"].encode()]
        message = json.loads(zlib.decompress(connection.hget(f"rq:job:{job['id']}", "data")))
        assert message == ["workers.entry.perform", None, [job["id"]], {}]
    queue.stop()
    queue.start()
    deployed.workers()
    assert_right(deployed.ended(job))
    queue.stop()
    assert_right(deployed.ended(deployed.post("/v1/runs", json=quick(2))))
    assert deployed.client.get("/readyz").status_code == 503
    queue.start()
    until(lambda: deployed.client.get("/readyz").is_success, what="readiness")
    assert_right(deployed.ended(deployed.post("/v1/runs", json=quick(3))))


def test_postgres_down_is_a_503_and_a_running_job_survives_its_restart(deployed, servers):
    postgres, _ = servers
    deployed.serve()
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


def test_the_api_killed_between_commit_and_enqueue_loses_no_job(deployed):
    key = {"Idempotency-Key": "between"}
    with socket.create_server(("127.0.0.1", 0)) as silent_redis, ThreadPoolExecutor(1) as pool:
        server = deployed.serve(redis_url=f"redis://127.0.0.1:{silent_redis.getsockname()[1]}")
        call = pool.submit(deployed.client.post, "/v1/runs", json=quick(7), headers=key)
        silent_redis.settimeout(60)
        with silent_redis.accept()[0]:  # the API has committed, and is trying to enqueue
            server.kill()
        with pytest.raises(httpx.TransportError):
            call.result()
    (worker,) = deployed.workers()
    until(lambda: worker.logged("job succeeded"), what="the job to run with no API and no message")
    deployed.serve()
    retry = deployed.client.post("/v1/runs", json=quick(7), headers=key)
    assert (retry.headers["idempotency-replayed"], retry.json()["id"]) == (
        "true",
        worker.logged("job succeeded")[0]["job_id"],
    )
    assert_right(retry.json())


def test_a_soak_of_500_jobs_under_faults_loses_and_doubles_none(servers, tmp_path):
    """With the default lease, so that the recovery time is the one that operators get."""
    postgres, queue = servers
    with (
        Deployment(tmp_path, database_url=postgres.url, redis_url=queue.url) as deployment,
        ThreadPoolExecutor(4) as pool,
    ):
        deployment.command("migrate")
        server, workers, before = deployment.serve(), deployment.workers(2), endings(postgres)

        def submit(number):
            def accepted():
                response = deployment.client.post(
                    "/v1/runs", json=quick(number) | {"name": "soak"}, headers={"Idempotency-Key": f"soak-{number}"}
                )
                assert response.status_code in (202, 503), response.text
                return response.is_success and response.json()

            return until(accepted, 200, "a job to be accepted")

        def kill_a_busy_worker():
            victim = until(lambda: next((one for one in workers if one.children()), None), what="a busy worker")
            victim.signal_group(signal.SIGKILL)
            orphans[victim.logged("job started")[-1]["job_id"]] = time.time()
            workers.remove(victim)
            workers.append(deployment.start("worker"))

        def restart(one):
            one.stop()
            one.start()

        def kill_the_api():
            server.kill()
            deployment.serve()

        faults = [
            kill_a_busy_worker,
            lambda: restart(queue),
            kill_the_api,
            lambda: restart(postgres),
            kill_a_busy_worker,
        ]
        calls, orphans, fault_times = [], {}, []
        for fault in faults:
            calls += [pool.submit(submit, number) for number in range(len(calls), len(calls) + 100)]
            calls[-60].result()
            fault_times.append(time.time())
            fault()
        accepted = [call.result() for call in calls]
        until(lambda: endings(postgres) - before >= 500, 300, "all jobs to end")
        jobs = [deployment.ended(job) for job in accepted]
        listed = deployment.client.get("/v1/runs", params={"name": "soak", "limit": 1000}).json()["items"]

    # Recovery is the time from a fault until a job next starts and ends, and until a killed worker's own job ends.
    spans = {
        job["id"]: [datetime.fromisoformat(job[at]).timestamp() for at in ("started_at", "finished_at")] for job in jobs
    }
    recoveries = [min(end for start, end in spans.values() if start > fault) - fault for fault in fault_times]
    recovery = max(recoveries + [spans[id][1] - killed for id, killed in orphans.items()])
    print(f"the slowest recovery took {recovery:.0f} s; {sum(job['attempts'] > 1 for job in jobs)} jobs were retried")
    assert sorted(job["id"] for job in listed) == sorted({job["id"] for job in jobs})
    assert ([job["request"]["shocks"][0]["shift_bp"] for job in jobs], endings(postgres) - before) == (
        list(range(500)),
        500,
    )
    for job in jobs:
        assert_right(job)
    assert recovery < 60
