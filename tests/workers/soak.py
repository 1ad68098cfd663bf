"""Many jobs, split ones among them, through kills of workers, Redis, Postgres and the API.

`python -m tests.workers.soak 10000` runs it at that size. The lease is the default, so that the recovery time is the
one that operators get.
"""

import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import psycopg
import pytest

from app.settings import Settings
from app.store import schema
from app.store.database import Database
from tests.processes import Deployment, Postgres, Redis, until
from tests.workers.jobs import assert_right, endings, quick, slow

SPLIT_EVERY = 40
JOBS_A_ROUND = 2_000  # each round has every fault


def _busy(workers, doing):
    def found():
        return next((one for one in workers if one.last()["message"] in doing), None)

    return until(found, 120, "a busy worker", every=0.005)


def soak(count, postgres, queue, home):
    """Checks that each job ends once, with the right P&L. Returns what it saw."""
    settings = {"database_url": postgres.url, "redis_url": queue.url, "split_seconds": 0.02}
    with Deployment(home, **settings) as deployment, ThreadPoolExecutor(4) as pool:
        servers, workers, before = [deployment.serve()], deployment.workers(2), endings(postgres)
        large = slow(0.1)
        undivided = deployment.post("/v1/stress", json=large)["summary"]
        large["portfolio"] = deployment.post("/v1/portfolios", json=large["portfolio"])["id"]

        def submit(number):
            request = (quick(number % 1000) if number % SPLIT_EVERY else large) | {"name": "soak"}

            def accepted():
                response = deployment.client.post("/v1/runs", json=request, headers={"Idempotency-Key": f"s{number}"})
                assert response.status_code in (202, 429, 503), response.text
                return response.is_success and response.json()

            return until(accepted, 300, "a job to be accepted")

        def kill_a_worker(*doing):
            victim = _busy(workers, doing)
            victim.signal_group(signal.SIGKILL)
            victim.popen.wait()
            if id := victim.last().get("job_id"):
                orphans[id] = time.time()
            workers.remove(victim)
            workers.extend(deployment.workers())

        def restart(one):
            one.stop()
            one.start()

        def kill_the_api():
            servers.pop().kill()
            servers.append(deployment.serve())

        faults = [
            lambda: kill_a_worker("part started"),
            lambda: restart(queue),
            kill_the_api,
            lambda: restart(postgres),
            lambda: kill_a_worker("job started", "job resumed"),
        ] * max(count // JOBS_A_ROUND, 1)
        calls, orphans, fault_times = [], {}, []
        for done, fault in enumerate(faults, 1):
            calls += [pool.submit(submit, number) for number in range(len(calls), count * done // len(faults))]
            calls[-80].result()
            fault_times.append(time.time())
            fault()
        accepted = [call.result() for call in calls]
        until(lambda: endings(postgres) - before >= count, 60 + count / 5, "all jobs to end")
        jobs = [deployment.client.get(job["location"]).json() for job in accepted]
        with psycopg.connect(postgres.url) as connection:
            stored = [id for (id,) in connection.execute("SELECT id FROM records WHERE name = 'soak'")]
            (parts_left,) = connection.execute("SELECT count(*) FROM job_parts").fetchone()

    assert sorted(stored) == sorted(job["id"] for job in jobs)
    assert (len(stored), endings(postgres) - before, parts_left) == (count, count, 0)
    first = jobs[0]["result"]["summary"]
    assert first["mean_pnl"] == pytest.approx(undivided["mean_pnl"], rel=1e-12)
    for number, job in enumerate(jobs):
        if number % SPLIT_EVERY:
            assert job["request"]["shocks"][0]["shift_bp"] == number % 1000
            assert_right(job)
        else:
            assert job["result"]["summary"] == first

    # Recovery is the time from a fault until a job next starts and ends, and until a killed worker's own job ends.
    ends = {job["id"]: datetime.fromisoformat(job["finished_at"]).timestamp() for job in jobs}
    starts = {job["id"]: datetime.fromisoformat(job["started_at"]).timestamp() for job in jobs}
    recoveries = [min(end for id, end in ends.items() if starts[id] > fault) - fault for fault in fault_times]
    return {
        "jobs": count,
        "split": sum(job["parts"] is not None for job in jobs),
        "faults": len(faults),
        "retried": sum(job["attempts"] > 1 for job in jobs),
        "slowest recovery in seconds": round(max(recoveries + [ends[id] - killed for id, killed in orphans.items()])),
    }


if __name__ == "__main__":
    with Postgres() as postgres, Redis() as queue, tempfile.TemporaryDirectory() as home:
        schema.migrate(Database(Settings(database_url=postgres.url)))
        print(soak(int(sys.argv[1]), postgres, queue, home))
