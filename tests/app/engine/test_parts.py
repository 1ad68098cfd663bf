"""Dividing a job's work: the same result however it is shared, and each way in which a part can end."""

import time
from dataclasses import replace

import numpy as np
import pytest

from app.engine import execution
from app.engine.kind import Outcome
from app.engine.parts import divide
from app.store import jobs, lanes
from app.store.tables import job_parts
from models.errors import InputError, Notice
from tests.workers.jobs import quick
from workers import attempt as attempts

EXPIRED = -1  # seconds of lease
PIECES = 12


@pytest.fixture
def computed(monkeypatch):
    """Runs become two rounds of seeded draws; a shift of 13 bp is refused in one piece. Lists the pieces computed."""
    seen = []

    def run(request, context):
        def draws(number):
            seen.append(number)
            time.sleep(0.002)
            if number == 7 and request.shocks[0].shift_bp == 13:
                raise InputError("Piece 7 is unlucky.", pointer="/shocks/0")
            if number % 5 == 4:
                context.warn(Notice("odd", f"piece {number}"))
            inner = divide(context, 2, lambda half: {"value": np.random.default_rng([number, half]).random(2)})
            return {"value": np.concatenate([one["value"] for one in inner])}

        first = [piece["value"] for piece in divide(context, PIECES, draws, context.stage(0.1, 0.5))]
        second = divide(
            context, PIECES, lambda at: {"value": draws(100 + at)["value"] + first[at]}, context.stage(0.5, 0.9)
        )
        return Outcome({"values": [piece["value"].tolist() for piece in second]})

    monkeypatch.setattr(execution, "RUN", replace(execution.RUN, run=run))
    return seen


@pytest.fixture
def api(store_settings, new_api):
    return new_api(split_seconds=1e-6, **store_settings)


def step(api, lease=None, *, cold=False):
    """Run one task; if `cold`, as a worker would that has not met its job before."""
    if cold:
        attempts._divisions.clear()
    return attempts.attempt(api.database, api.settings, lease or jobs.claim(api.database, 60))


def start(api, shift_bp=1):
    job = api.post("/v1/runs", json=quick(shift_bp)).json()
    assert step(api) == "job split"
    return lambda: api.get(job["location"]).json()


def stored_parts(api):
    with api.database.read() as connection:
        return len(connection.execute(job_parts.select()).all())


def test_parts_in_any_order_on_any_worker_give_the_undivided_result(computed, api, new_api):
    alone = new_api(split_seconds=1e6)
    whole = alone.post("/v1/runs", json=quick(1)).json()
    alone.work()
    whole = alone.get(whole["location"]).json()
    computed.clear()
    job, progress = start(api), []
    while tasks := lanes.ready(api.database):
        step(api, jobs.take(api.database, tasks[-1].id, 60), cold=len(tasks) % 2)
        progress.append(job()["progress"])
    ended = job()
    assert (ended["result"], ended["warnings"]) == (whole["result"], whole["warnings"])
    assert [warning["message"] for warning in ended["warnings"]] == [f"piece {at}" for at in (4, 9, 104, 109)]
    assert sorted(computed) == [*range(PIECES), *range(100, 100 + PIECES)]
    assert (whole["parts"], ended["parts"], ended["attempts"]) == (None, {"total": 22, "done": 22}, 1)
    assert progress == pytest.approx([*np.linspace(0.1, 0.9, 25)[2:], 1], abs=1e-4)
    assert stored_parts(api) == 0


def test_a_lost_part_is_redone_alone_and_its_late_result_is_discarded(computed, api):
    job = start(api)
    step(api)
    lost = jobs.claim(api.database, EXPIRED)
    assert jobs.recover(api.database) == [job()["id"]]
    api.work()
    assert (job()["status"], job()["attempts"], len(computed)) == ("succeeded", 2, 2 * PIECES)
    assert "discarded" in attempts.attempt(api.database, api.settings, lost)


def test_a_job_lost_while_it_is_being_finished_keeps_its_parts(computed, api):
    job = start(api)
    while (lease := jobs.claim(api.database, 60)).part:
        step(api, lease)
    jobs.crash(api.database, lease, "it died")
    assert job()["progress"] == 0.5
    api.work()
    assert (job()["status"], len(computed)) == ("succeeded", 2 * PIECES)


def test_a_part_that_keeps_dying_or_is_refused_fails_its_job(computed, api):
    job = start(api)
    for _ in range(3):
        jobs.crash(api.database, jobs.claim(api.database, 60), "it died")
    assert (job()["error"]["code"], job()["error"]["detail"][:17]) == ("job_crashed", "A part of the job")
    job = start(api, 13)
    api.work()
    assert (job()["error"]["detail"], job()["error"]["pointer"]) == ("Piece 7 is unlucky.", "/shocks/0")
    assert (max(computed), stored_parts(api)) == (7, 0)


def test_a_short_jobs_parts_do_not_wait_behind_a_long_ones(computed, api, monkeypatch):
    monkeypatch.setattr(lanes, "MOST_SHORT_PARTS", PIECES)
    lanes._query.cache_clear()
    long = start(api)
    while long()["parts"]["total"] <= PIECES:
        step(api)
    short = api.post("/v1/runs", json=quick(2)).json()
    step(api, jobs.take(api.database, short["id"], 60))
    heads = lanes.heads(api.database)
    lanes._query.cache_clear()
    assert [(task.id.split("-")[0], task.lane.holds) for task in heads] == [
        (long()["id"], "long-parts"),
        (short["id"], "parts"),
    ]
    for task in heads:  # a worker charges the lane that it took the task from
        assert lanes.lane_of(jobs.take(api.database, task.id, 60).record, parts=True) == task.lane


def test_cancelling_ends_the_lease_of_every_part(computed, api):
    job = start(api)
    held = [jobs.claim(api.database, 60) for _ in range(2)]
    assert all(jobs.renew(api.database, lease, 60, 0) for lease in held)
    api.post(f"/v1/jobs/{job()['id']}/cancel")
    assert not any(jobs.renew(api.database, lease, 60, 0) for lease in held)
    assert (jobs.claim(api.database, 60), stored_parts(api), job()["status"]) == (None, 0, "cancelled")
