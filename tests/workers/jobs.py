"""Real jobs of a chosen length, whose right answers are known."""

import math

import psutil
import psycopg
import pytest

from tests.markets import book, curve, market, parallel, zero
from tests.processes import until

NEVER = 1e6  # as `split_seconds`, to keep a job whole


def quick(shift_bp):
    return {"market": market(USD=curve([4.0], [1])), "shocks": [parallel(shift_bp)], "portfolio": book(zero(10))}


def assert_right(job):
    """For a `quick` job."""
    assert job["status"] == "succeeded", job["error"]
    shift = job["request"]["shocks"][0]["shift_bp"] / 1e4
    assert job["result"]["summary"]["worst"]["pnl"] == pytest.approx(
        1e6 * (math.exp(-10 * (0.04 + shift)) - math.exp(-0.4))
    )


def _swaptions(count):
    terms = {"kind": "swaption", "curve": "USD", "notional": 1e6, "side": "pay_fixed"}
    return book(
        *(
            terms | {"expiry": f"{6 + at % 100}M", "maturity": f"{20 + at % 10}Y", "strike_pct": 3 + at / count}
            for at in range(count)
        )
    )


def slow(scale=1):
    """About a second and a half of arithmetic for each unit of `scale`, which workers can share."""
    shocks = [
        {"kind": "historical", "dataset": "example-curves", "horizon": 1 + at, "curves": ["USD"], "name": str(at)}
        for at in range(math.ceil(16 * scale))
    ]
    market = {"dataset": "example-curves", "more_datasets": ["example-swaption-vols"]}
    return {"market": market, "shocks": shocks, "portfolio": _swaptions(800)}


def undividable():
    """A run that spends many seconds on making its scenarios."""
    shock = {"kind": "representative", "dataset": "example-curves", "curves": ["USD"]}
    shocks = [shock | {"horizon": 1 + at % 50, "name": str(at)} for at in range(200)]
    return {"market": {"dataset": "example-curves"}, "shocks": shocks, "portfolio": book(zero(10, curve="USD"))}


def endings(postgres):
    """How many times any job has ended."""
    with psycopg.connect(postgres.url) as connection:
        return connection.execute("SELECT coalesce(sum(jobs), 0) FROM job_times").fetchone()[0]


def job_process(deployment, worker, job, attempt=1):
    """The worker's process for this attempt at a job, once it runs."""
    until(
        lambda: (state := deployment.job(job["id"]))["status"] == "running" and state["attempts"] == attempt,
        what="the job to start",
    )
    return until(worker.children, what="the job's process")[0]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True
