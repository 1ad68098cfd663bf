"""Two real RQ workers, as an operator who knows RQ sees and commands them."""

import json
import pickle
import subprocess
import sys
import zlib

import pytest
import redis
import rq
from rq.command import send_kill_horse_command, send_stop_job_command
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.suspension import resume, suspend

from app.settings import Settings
from app.store import keys
from app.store.database import Database
from tests.processes import Deployment, until
from tests.workers.jobs import assert_right, quick, slow, undividable

RUNS = "curvestress:default:runs"
WAIT = {"Prefer": "wait=100"}


@pytest.fixture(scope="module")
def running(servers, tmp_path_factory):
    postgres, queue = servers
    settings = {"database_url": postgres.url, "redis_url": queue.url, "split_seconds": 0.2}
    with Deployment(tmp_path_factory.mktemp("rq"), **settings) as deployment, redis.Redis.from_url(queue.url) as line:
        deployment.start("serve", "--port", str(deployment.port))
        workers = deployment.workers(2)
        until(lambda: deployment.client.get("/readyz").is_success and rq.Worker.count(line) == 2, 300)
        yield deployment, workers, line


def in_rq(line, id):
    return Job.fetch(id, line, JSONSerializer)


def started(deployment, line, request):
    job = deployment.post("/v1/runs", json=request)
    until(lambda: in_rq(line, job["id"]).get_status() == "started", what="RQ to start the job")
    return job


def test_rq_info_shows_a_running_job_and_rq_can_stop_it(running, servers):
    deployment, _, line = running
    job = started(deployment, line, undividable())
    command = [sys.executable, "-m", "rq.cli", "info", "--raw", "--url", servers[1].url]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert (f"queue {RUNS} 0, 1 executing" in shown, shown.count(" busy"), shown.count(" idle")) == (True, 1, 1), shown

    send_kill_horse_command(line, in_rq(line, job["id"]).worker_name)
    until(lambda: deployment.job(job["id"])["attempts"] == 2, what="a second attempt")
    until(lambda: in_rq(line, job["id"]).get_status() == "started")
    send_stop_job_command(line, job["id"], JSONSerializer)
    assert deployment.ended(job)["status"] == "cancelled"
    until(lambda: in_rq(line, job["id"]).get_status() == "stopped", 10, "RQ to show it")


def test_a_job_has_its_own_time_out_in_rq(running):
    deployment, _, line = running
    job = deployment.post("/v1/runs", json=undividable() | {"timeout_seconds": 1}, headers=WAIT)
    assert (job["error"]["code"], job["attempts"], in_rq(line, job["id"]).timeout) == ("job_timed_out", 1, 1)
    job = deployment.post("/v1/runs", json=quick(1), headers=WAIT)
    assert until(lambda: (shown := in_rq(line, job["id"])).is_finished and shown).timeout == 3600


def test_a_worker_runs_nothing_that_redis_names(running, tmp_path):
    deployment, workers, line = running
    mark = str(tmp_path / "mark")
    suspend(line)
    until(lambda: all(one.get_state() == "suspended" for one in rq.Worker.all(line)))
    job = deployment.post("/v1/runs", json=quick(2))
    call = ["os.mkdir", None, [mark], {}]
    hostile = {"data": zlib.compress(json.dumps(call).encode()), "success_callback_name": "os.abort", "timeout": "x"}
    line.hset(f"rq:job:{job['id']}", mapping=hostile)
    line.hset("rq:job:pickled", mapping={"data": pickle.dumps(tuple(call)), "status": "odd"})
    rq.Queue(RUNS, line, serializer=JSONSerializer).enqueue("os.mkdir", mark, at_front=True)
    line.lpush(f"rq:queue:{RUNS}", "pickled", "unknown", b"\xff\x00")
    for one in rq.Worker.all(line):
        line.publish(one.pubsub_channel_name, "not a command")
    resume(line)
    ended = deployment.ended(job)
    assert_right(ended)
    until(lambda: in_rq(line, job["id"]).is_finished)
    assert (ended["attempts"], list(tmp_path.iterdir()), line.llen(f"rq:queue:{RUNS}")) == (1, [], 0)
    assert [one.popen.poll() for one in workers] == [None, None]


def test_a_plain_rq_worker_runs_no_job_and_loses_none(running):
    deployment, _, line = running
    suspend(line)
    until(lambda: all(one.get_state() == "suspended" for one in rq.Worker.all(line)))
    job, queue = deployment.post("/v1/runs", json=quick(4)), rq.Queue(RUNS, line, serializer=JSONSerializer)
    taken, _ = rq.Queue.dequeue_any([queue], None, line, serializer=JSONSerializer)
    with pytest.raises(RuntimeError, match="Start `curvestress worker`"):
        taken.perform()
    resume(line)
    assert_right(deployment.ended(job))


def test_both_workers_share_a_run_and_cancelling_stops_both(running):
    deployment, workers, line = running
    request = slow()
    job = deployment.post("/v1/runs", json=request, headers=WAIT)
    done = [[entry["part"] for entry in one.logged("part done") if entry["job_id"] == job["id"]] for one in workers]
    assert all(done)
    assert job["parts"] == dict.fromkeys(("total", "done"), len({*done[0], *done[1]}))
    assert (job["status"], job["attempts"]) == ("succeeded", 1)

    job = deployment.post("/v1/runs", json=slow(3))
    until(lambda: (deployment.job(job["id"])["parts"] or {}).get("done"), what="a part to be done")
    short = deployment.post("/v1/runs", json=quick(3), headers=WAIT)
    assert (short["status"], deployment.job(job["id"])["status"]) == ("succeeded", "running")
    deployment.post(f"/v1/jobs/{job['id']}/cancel")
    until(lambda: all(one.get_state() == "idle" for one in rq.Worker.all(line)), 10, "both workers to be idle")
    until(lambda: not line.keys(f"rq:queue:{RUNS}-*parts"), 10, "its parts to leave the queue")

    job = deployment.post("/v1/runs", json=slow(3) | {"timeout_seconds": 1}, headers=WAIT)
    assert job["error"]["code"] == "job_timed_out"


def test_one_workspaces_backlog_does_not_hold_up_another(running, servers):
    """Last, since a first key closes the service."""
    deployment, _, line = running
    database = Database(Settings(database_url=servers[0].url))
    busy, other = ({"X-API-Key": keys.create(database, "k", name, can_write=True)[1]} for name in ("a, b: c", "d"))
    database.close()
    suspend(line)
    until(lambda: all(one.get_state() == "suspended" for one in rq.Worker.all(line)))
    backlog = [deployment.post("/v1/runs", json=quick(shift), headers=busy) for shift in range(30)]
    job = deployment.post("/v1/runs", json=quick(1), headers=other)
    until(lambda: all("curvestress:d:runs" in one.queue_names() for one in rq.Worker.all(line)))
    resume(line)
    started_at = deployment.client.get(job["location"], headers=other | WAIT).json()["started_at"]
    ended = [deployment.client.get(one["location"], headers=busy | WAIT).json() for one in backlog]
    assert sum(one["started_at"] < started_at for one in ended) <= 4
