"""A real embedded service: progress, crashes, time-outs, cancellation, shutdown and restart."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from app.store import jobs
from app.store.database import DatabaseDown
from tests.processes import Deployment, until
from tests.workers.jobs import NEVER, assert_right, gone, job_process, quick, slow
from workers import worker as workers


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("embedded"), lease_seconds=4, split_seconds=NEVER) as deployment:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("NUMBA_CACHE_DIR", str(deployment.home / "kernels"))
            server = deployment.serve(ready=True)
        yield deployment, server, server.children()[0]


def test_a_run_on_a_new_install_compiles_nothing(running):
    deployment, *_ = running
    assert_right(deployment.post("/v1/runs", json=quick(1), headers={"Prefer": "wait=100"}))
    assert not list(deployment.home.rglob("*.nbc"))


def test_a_running_job_shows_progress_and_can_be_cancelled(running):
    deployment, server, worker = running
    job = deployment.post("/v1/runs", json=slow(5), headers={"X-Request-ID": "night-7"})
    process = job_process(deployment, worker, job)
    until(lambda: 0 < deployment.job(job["id"])["progress"] < 1, what="progress")
    assert deployment.post(f"/v1/jobs/{job['id']}/cancel")["status"] == "cancelled"
    until(lambda: gone(process), 10, "the job's process to be stopped")
    assert_right(deployment.post("/v1/runs", json=quick(1), headers={"Prefer": "wait=60"}))
    assert deployment.ended(job)["result"] is None
    assert [entry["request_id"] for entry in server.logged("job started") if entry["job_id"] == job["id"]] == [
        "night-7"
    ]


def test_jobs_share_a_process_and_one_that_dies_while_idle_costs_no_attempt(running):
    deployment, _, worker = running
    seen = set()
    for shift in (1, 2):
        assert_right(deployment.post("/v1/runs", json=quick(shift), headers={"Prefer": "wait=60"}))
        seen |= {child.pid for child in worker.children()}
    (process,) = map(psutil.Process, seen)
    process.kill()
    until(lambda: gone(process))
    job = deployment.post("/v1/runs", json=quick(3), headers={"Prefer": "wait=60"})
    assert_right(job)
    assert job["attempts"] == 1


def test_a_job_past_its_time_out_fails(running):
    deployment, *_ = running
    job = deployment.ended(deployment.post("/v1/runs", json=slow(5) | {"timeout_seconds": 0.3}))
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "job_timed_out", 1)


def test_a_job_that_dies_three_times_fails_with_the_reason(running):
    deployment, _, worker = running
    job = deployment.post("/v1/runs", json=slow(5))
    for attempt in (1, 2, 3):
        job_process(deployment, worker, job, attempt).kill()
    ended = deployment.ended(job)
    assert (ended["status"], ended["attempts"], ended["error"]["code"]) == ("failed", 3, "job_crashed")
    assert "killed by signal 9" in ended["error"]["detail"]


def test_shutdown_lets_a_short_job_end_and_hands_a_long_one_back(tmp_path):
    with Deployment(tmp_path, split_seconds=NEVER) as deployment:
        server = deployment.serve("--workers", "0")
        (patient,) = deployment.workers(shutdown_grace_seconds=120)
        short, long = deployment.post("/v1/runs", json=slow()), deployment.post("/v1/runs", json=slow(5))
        job_process(deployment, patient, short)
        patient.signal_group(signal.SIGTERM)
        assert patient.popen.wait(120) == 0
        assert [deployment.job(job["id"])["status"] for job in (short, long)] == ["succeeded", "queued"]

        (hasty,) = deployment.workers(shutdown_grace_seconds=0)
        job_process(deployment, hasty, long)
        hasty.signal_group(signal.SIGTERM)
        assert hasty.popen.wait(30) == 0
        assert (deployment.job(long["id"])["status"], deployment.client.get("/readyz").status_code) == ("queued", 503)

        # A caller that is waiting learns where its job is, and so has no cause to send it again.
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(deployment.client.post, "/v1/runs", json=quick(1), headers={"Prefer": "wait=100"})
            until(lambda: len(server.logged("job accepted")) == 3, what="the job to be accepted")
            server.signal_group(signal.SIGTERM)
            assert (waiting.result().status_code, waiting.result().json()["status"]) == (202, "queued")


def test_a_job_that_an_outage_kept_from_its_inputs_is_handed_back_when_the_database_returns(new_api, monkeypatch):
    api, release, outage = new_api(), jobs.release, [DatabaseDown("down")] * 2

    def release_later(*arguments):
        if outage:
            raise outage.pop()
        release(*arguments)

    monkeypatch.setattr(jobs, "release", release_later)
    monkeypatch.setattr(workers, "_HEARTBEAT_SECONDS", 0)
    location = api.post("/v1/runs", json=quick(1)).headers["location"]
    watch = workers.Watch(jobs.claim(api.database, 60), None, time.monotonic(), 0, "ended", os.EX_TEMPFAIL)
    workers.Worker(api.settings, api.database).see_through(watch)
    assert api.get(location).json()["status"] == "queued"


def test_the_service_killed_and_restarted_finishes_its_jobs(running):
    """Last, since it ends the module's service."""
    deployment, server, worker = running
    long, waiting = deployment.post("/v1/runs", json=slow()), deployment.post("/v1/runs", json=quick(2))
    job_process(deployment, worker, long)
    server.signal_group(signal.SIGKILL)
    server.popen.wait()
    server = deployment.serve(ready=True)
    assert (deployment.ended(long)["status"], deployment.job(long["id"])["attempts"]) == ("succeeded", 2)
    assert_right(deployment.ended(waiting))

    # A worker that dies is replaced, and one whose service dies does not linger.
    first = server.children()[0]
    first.kill()
    assert_right(deployment.ended(deployment.post("/v1/runs", json=quick(3)), 120))
    second = server.children()[0]
    server.kill()
    until(lambda: gone(second), 20, "the orphaned worker to leave")
