"""A whole run over HTTP against a QuantLib repricing loop."""

import tempfile
import threading
import time
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import orjson
import psutil
import QuantLib as ql

from benchmarks.harness import Figure, seconds
from tests import quantlib
from tests.processes import Deployment

TITLE = "Pricing"

AS_OF = date(2024, 3, 15)
TENORS = [0.2, 0.4, 1, 2, 3, 5, 7, 10, 20, 30]
BONDS, SCENARIOS, SAMPLE = 10_000, 5_000, 10


def random_bonds(count: int) -> list[dict]:
    """Semi-annual, maturing on any day of the next thirty years."""
    rng = np.random.default_rng(0)
    return [
        {
            "kind": "bond",
            "id": f"b{number}",
            "notional": 1e6,
            "coupon_pct": round(rng.uniform(0.5, 7), 3),
            "frequency": 2,
            "day_count": "ACT/ACT",
            "maturity": str(AS_OF + timedelta(days=int(rng.integers(30, 10_950)))),
        }
        for number in range(count)
    ]


def _history(deployment: Deployment, scenarios: int) -> str:
    rng = np.random.default_rng(1)
    rates = 4 + rng.normal(0, 0.05, (scenarios + 1, 1)) + rng.normal(0, 0.02, (scenarios + 1, len(TENORS)))
    dates = (np.datetime64(AS_OF) + np.arange(-scenarios, 1)).astype(str).tolist()
    body = {"dates": dates, "curves": {"USD": {"tenors": TENORS, "rates": rates.round(4).tolist()}}}
    return deployment.post("/v1/datasets", json=body)["id"]


def _run(deployment: Deployment, dataset: str, bonds: list[dict], repeat: int) -> tuple[float, dict]:
    shocks = [{"kind": "historical", "dataset": dataset, "horizon": 1}]
    body = orjson.dumps({"market": {"dataset": dataset}, "shocks": shocks, "portfolio": {"positions": bonds}})
    answers = []

    def post() -> None:
        answers.append(deployment.client.post("/v1/runs", content=body, headers={"Prefer": "wait=300"}))

    elapsed, run = seconds(post, repeat, time.perf_counter), answers[-1].json()
    assert run["status"] == "succeeded", run
    return elapsed, run


def _peak_memory(pid: int, work) -> float:
    """Of the API, the worker and the job together, with shared pages counted once."""
    peak, done = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.01):
            with suppress(psutil.Error):
                family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
                peak = max(peak, sum(one.memory_full_info().pss for one in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    work()
    done.set()
    watcher.join()
    return peak


def _quantlib_seconds(bonds: list[dict], base: dict, scenarios: list[dict]) -> float:
    """For one scenario. It also checks our P&L."""
    handle = ql.RelinkableYieldTermStructureHandle(quantlib.curve(AS_OF, base))
    engine = ql.DiscountingBondEngine(handle)
    built = [quantlib.bond(terms | {"start": "2023-03-01"}) for terms in bonds]
    for bond in built:
        bond.setPricingEngine(engine)
    value = sum(bond.NPV() for bond in built)
    began = time.perf_counter()
    for scenario in scenarios:
        handle.linkTo(quantlib.curve(AS_OF, scenario["curves"]["USD"]))
        assert abs(sum(bond.NPV() for bond in built) - value - scenario["pnl"]) < 1e-10 * value
    return (time.perf_counter() - began) / len(scenarios)


def run() -> list[Figure]:
    many = random_bonds(10 * BONDS)
    bonds = many[:BONDS]
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        server = deployment.serve(ready=True)
        dataset = _history(deployment, SCENARIOS)
        ours, stored = _run(deployment, dataset, bonds, 5)
        memory = _peak_memory(server.popen.pid, lambda: _run(deployment, dataset, bonds, 1))
        sample = deployment.client.get(f"{stored['location']}/scenarios", params={"limit": SAMPLE}).json()["items"]
        more_bonds, _ = _run(deployment, dataset, many, 2)
        more_scenarios, _ = _run(deployment, _history(deployment, 10 * SCENARIOS), bonds, 2)
    theirs = SCENARIOS * _quantlib_seconds(bonds, stored["result"]["base"]["curves"]["USD"], sample)
    work = f"{BONDS:,} bonds sent inline, {SCENARIOS:,} historical scenarios, from POST to result"
    peer = f"QuantLib {ql.__version__} repricing bonds already built; {SAMPLE} scenarios timed and scaled"
    return [
        Figure(work, peer, theirs / ours, f"{ours:.2f} s against {theirs:.0f} s", at_least=200),
        Figure(
            "Its peak memory: API, worker and job together",
            "",
            memory / 1e6,
            "proportional set size",
            at_most=1000,
            unit=" MB",
        ),
        Figure("Time at ten times the bonds", "the first row", more_bonds / ours, f"{more_bonds:.2f} s", at_most=10),
        Figure(
            "Time at ten times the scenarios",
            "the first row",
            more_scenarios / ours,
            f"{more_scenarios:.2f} s",
            at_most=10,
        ),
    ]
