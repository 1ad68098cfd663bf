"""Sharing a worker's time among lanes."""

from collections import Counter

import numpy as np
import pytest

from app.store import jobs
from app.store.lanes import Lane
from app.store.records import Caller, Draft, Workspace
from workers.turns import Turns
from workers.worker import Worker

RUNS, FITS, OTHERS = Lane("a", "runs"), Lane("a", "fits"), Lane("b", "fits")


@pytest.mark.parametrize("seed", range(5))
def test_busy_lanes_get_the_same_time_to_within_one_task(seed):
    random, turns, spent = np.random.default_rng(seed), Turns(), Counter()
    longest = {RUNS: 0.5, FITS: 60, OTHERS: 5}
    for _ in range(50):  # what a lane took while it was alone is not held against it
        turns.charge(FITS, 60)
    for _ in range(5_000):
        lane = min(longest, key=turns.rank)
        turns.charge(lane, seconds := random.uniform(0, longest[lane]))
        spent[lane] += seconds
    assert max(spent.values()) - min(spent.values()) <= 2 * 60 < min(spent.values()) / 4


def test_a_run_and_another_workspace_pass_a_backlog_of_fits(each_api, monkeypatch):
    def queue(workspace, resource):
        summary = {"timeout_seconds": None}
        return Workspace(each_api.database, Caller(workspace)).create(Draft(resource, "any", None, summary, {})).id

    def serve(worker, count):
        taken = []

        def run(lease):
            taken.append(lease.record.id)
            jobs.succeed(each_api.database, lease, {})
            slow = lease.record.resource == "fits"
            worker.turns.charge(Lane(lease.record.workspace, lease.record.resource), 60 if slow else 1)

        monkeypatch.setattr(worker, "begin", lambda lease: lease)
        monkeypatch.setattr(worker, "see_through", run)
        for _ in range(count):
            worker.serve()
        return taken

    worker, backlog = Worker(each_api.settings, each_api.database), [queue("a", "fits") for _ in range(5)]
    assert serve(Worker(each_api.settings, each_api.database, ["runs"]), 1) == []
    assert serve(worker, 1) == backlog[:1]
    other, runs = queue("b", "fits"), [queue("a", "runs") for _ in range(3)]
    assert serve(worker, 8) == [runs[0], other, *runs[1:], *backlog[1:]]
