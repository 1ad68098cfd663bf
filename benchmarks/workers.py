"""What a job and a part cost beyond their arithmetic, and how work spreads over workers."""

import tempfile
import time
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Figure
from models.arrays import Vector
from tests.processes import Deployment, Postgres, Redis, until
from tests.workers.jobs import quick, slow

TITLE = "Workers"

CALLS, PARTS, JOBS, CALLABLES, HORIZONS = 60, 200, 12, 100, 6
WAIT = {"Prefer": "wait=300"}


def _timed(deployment: Deployment, request: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    began = time.perf_counter()
    job = deployment.post("/v1/runs", json=request, headers=WAIT)
    assert job["status"] == "succeeded", job["error"]
    return time.perf_counter() - began, job


def _fixed_cost(deployment: Deployment, where: str) -> Figure:
    times = []
    for shift in range(CALLS):
        time.sleep(0.01)
        times.append(1000 * _timed(deployment, quick(shift))[0])
    work = f"A run of one bond and one scenario, from POST to result, {where}"
    return Figure(work, "none", float(np.median(times)), f"the median of {CALLS}", unit=" ms")


def _cpu_seconds(leader: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:4]) for one in (leader, *leader.children()))


def _part_cost(deployment: Deployment, postgres: Postgres) -> list[Figure]:
    """With a worker that makes a part of every piece, and pieces that take no time."""
    (worker,) = deployment.workers(split_seconds=1e-9)
    fixed = _fixed_cost(deployment, "on Postgres and RQ")
    shock = {"kind": "historical", "dataset": "example-curves", "curves": ["USD"], "start": "2023-12-01"}
    request = quick(0) | {"market": {"dataset": "example-curves"}}
    request["portfolio"]["positions"][0]["curve"] = "USD"
    request["shocks"] = [shock | {"horizon": 1, "name": str(at)} for at in range(PARTS + 1)]
    job = deployment.post("/v1/runs", json=request)

    def sample(parts: int) -> Vector:
        done = until(lambda: (count := len(worker.logged("part done"))) >= parts and count)
        return np.array([done, *map(_cpu_seconds, (psutil.Process(worker.popen.pid), postgres.process()))])

    first = sample(5)
    parts, *seconds = sample(PARTS - 40) - first
    assert deployment.ended(job)["parts"]["total"] == PARTS
    worker.popen.terminate()
    worker.popen.wait()
    return [
        fixed,
        *(
            Figure(
                f"One empty part: the CPU time of {who}", "none", 1000 * own / parts, f"{parts:.0f} parts", unit=" ms"
            )
            for who, own in zip(("its worker", "Postgres"), seconds, strict=True)
        ),
    ]


def _callables() -> dict[str, Any]:
    random = np.random.default_rng(0)
    positions = [
        {
            "kind": "callable_bond",
            "curve": "USD",
            "notional": 1e6,
            "coupon_pct": round(random.uniform(3, 6), 3),
            "maturity": f"{random.integers(2034, 2055)}-{random.integers(1, 13):02}-15",
            "calls": [{"start": f"{random.integers(2026, 2032)}-01-01", "price": 100}],
            "volatility_bp": 100,
        }
        for _ in range(CALLABLES)
    ]
    return {"positions": positions}


def _scaling(deployment: Deployment) -> list[Figure]:
    small = slow(0.2)
    small["portfolio"] = deployment.post("/v1/portfolios", json=small["portfolio"])["id"]
    shock = {"kind": "historical", "dataset": "example-curves", "curves": ["USD"]}
    large = {
        "market": {"dataset": "example-curves"},
        "shocks": [shock | {"horizon": 1 + at, "name": str(at)} for at in range(HORIZONS)],
        "portfolio": deployment.post("/v1/portfolios", json=_callables())["id"],
    }
    warm = large | {"shocks": [{"kind": "parallel", "shift_bp": 1}]}
    many, one, pnl = [], [], []
    for _ in range(2):
        deployment.workers(1)
        for requests in ([warm, warm, small, small], [small] * JOBS):  # the first, so that each loads its kernels
            began = time.perf_counter()
            for job in [deployment.post("/v1/runs", json=request) for request in requests]:
                assert deployment.client.get(job["location"], headers=WAIT).json()["result"]
        many.append(time.perf_counter() - began)
        seconds, job = _timed(deployment, large)
        one.append(seconds)
        page = deployment.client.get(f"{job['location']}/scenarios", params={"limit": 100_000}).json()
        pnl.append([scenario["pnl"] for scenario in page["items"]])
    assert pnl[0] == pnl[1]
    assert len(pnl[0]) == job["result"]["summary"]["scenarios"]
    works = (
        f"One run of {CALLABLES} callable bonds by {len(pnl[0]):,} scenarios on two workers, with identical P&L",
        f"{JOBS} short runs on two workers",
    )
    return [
        Figure(work, "one worker", alone / shared, f"{shared:.1f} s against {alone:.1f} s", at_least=1.7)
        for work, (alone, shared) in zip(works, (one, many), strict=True)
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as home:
        with Deployment(home) as embedded:
            embedded.serve(ready=True)
            figures = [_fixed_cost(embedded, "embedded")]
        with (
            Postgres() as postgres,
            Redis() as redis,
            Deployment(home, database_url=postgres.url, redis_url=redis.url) as deployment,
        ):
            deployment.command("migrate")
            deployment.serve()
            return figures + _part_cost(deployment, postgres) + _scaling(deployment)
