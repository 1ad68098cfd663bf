"""A whole run over HTTP against a QuantLib repricing loop, ORE, and pandas reading the book."""

import io
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from datetime import date, timedelta

import numpy as np
import orjson
import pandas as pd
import psutil
import QuantLib as ql

from benchmarks import ore
from benchmarks.harness import Figure, seconds
from tests import quantlib
from tests.processes import Deployment

TITLE = "Pricing"

AS_OF = date(2024, 3, 15)
TENORS = [0.2, 0.4, 1, 2, 3, 5, 7, 10, 20, 30]
BONDS, SCENARIOS, SAMPLE = 10_000, 5_000, 10
MILLION, LISTED = 1_000_000, 1_000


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


def _csv(count: int) -> bytes:
    """Each bond with its own amount, coupon and dates."""
    rng, today = np.random.default_rng(2), np.datetime64(AS_OF)
    columns = {
        "id": np.char.add("b", np.arange(count).astype(str)),
        "kind": "bond",
        "notional": rng.integers(10**5, 10**7, count),
        "coupon_pct": rng.uniform(0.5, 7, count).round(3),
        "frequency": 2,
        "start": (today - rng.integers(1, 3_650, count)).astype(str),
        "maturity": (today + rng.integers(30, 10_950, count)).astype(str),
        "tags": np.char.add("desk ", rng.integers(0, 20, count).astype(str)),
    }
    return pd.DataFrame(columns).to_csv(index=False).encode()


def _timed(deployment: Deployment, request: dict, repeat: int) -> tuple[float, dict]:
    body, answers = orjson.dumps(request), []

    def post() -> None:
        answers.append(deployment.client.post("/v1/runs", content=body, headers={"Prefer": "wait=300"}, timeout=300))

    elapsed, run = seconds(post, repeat, time.perf_counter), answers[-1].json()
    assert run["status"] == "succeeded", run
    return elapsed, run


def _run(deployment: Deployment, dataset: str, portfolio: str, repeat: int) -> tuple[float, dict]:
    shocks = [{"kind": "historical", "dataset": dataset, "horizon": 1}]
    return _timed(deployment, {"market": {"dataset": dataset}, "shocks": shocks, "portfolio": portfolio}, repeat)


@contextmanager
def _peak_memory(pid: int):
    """Yields a list that ends with the largest resident size of the API, the worker or the job."""
    peak, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            with suppress(psutil.Error):
                family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
                peak[0] = max(peak[0], *(one.memory_info().rss for one in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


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


def _against_quantlib(deployment: Deployment, dataset: str) -> list[Figure]:
    bonds = random_bonds(BONDS)
    book = deployment.post("/v1/portfolios", json={"positions": bonds})["id"]
    ours, stored = _run(deployment, dataset, book, 15)
    sample = deployment.client.get(f"{stored['location']}/scenarios", params={"limit": SAMPLE}).json()["items"]
    longer, _ = _run(deployment, _history(deployment, 10 * SCENARIOS), book, 3)
    theirs = SCENARIOS * _quantlib_seconds(bonds, stored["result"]["base"]["curves"]["USD"], sample)
    work = f"A stored book of {BONDS:,} bonds, {SCENARIOS:,} historical scenarios, from POST to result"
    peer = f"QuantLib {ql.__version__} repricing bonds already built; {SAMPLE} scenarios timed and scaled"
    return [
        Figure(work, peer, theirs / ours, f"{ours:.3f} s against {theirs:.0f} s", at_least=1500),
        Figure("Time at ten times the scenarios", "the row above", longer / ours, f"{longer:.2f} s", at_most=10),
    ]


def _against_ore(deployment: Deployment) -> Figure:
    rng = np.random.default_rng(3)
    bonds = []
    for number in range(LISTED):
        start = date(2023, int(rng.integers(4, 13)), int(rng.integers(1, 28)))
        dates = {"start": str(start), "maturity": str(start.replace(year=int(rng.integers(2025, 2054))))}
        terms = {"notional": 1e6, "coupon_pct": round(rng.uniform(1, 7), 3), "frequency": 2}
        day_count = ("ACT/ACT", "30/360", "ACT/360", "ACT/365F")[number % 4]
        bonds.append({"kind": "bond", "id": f"b{number:06}", "day_count": day_count, **terms, **dates})
    rates = np.linspace(5.3, 4.3, len(TENORS)).round(2)
    shifts = (rng.normal(0, 80, (LISTED, 1)) + rng.normal(0, 20, (LISTED, len(TENORS)))).round(2)
    market = {"as_of": AS_OF, "curves": {"USD": {"tenors": TENORS, "rates": rates.tolist(), "unit": "percent"}}}
    shocks = [
        {"kind": "tenor_points", "name": f"s{number}", "tenors": TENORS, "shifts_bp": row}
        for number, row in enumerate(shifts.tolist())
    ]
    ours, stored = _timed(deployment, {"market": market, "shocks": shocks, "portfolio": {"positions": bonds}}, 10)
    (_, few), (pnl, many) = (ore.stress(market, bonds, shifts[:count] / 1e4) for count in (20, 220))
    page = deployment.client.get(f"{stored['location']}/scenarios", params={"limit": pnl.size}).json()["items"]
    gap = np.abs(pnl - [scenario["pnl"] for scenario in page]).max() / (1e6 * LISTED)
    assert gap < 1e-10, gap
    theirs = (many - few) / 200 * LISTED
    work = f"{LISTED:,} bonds under {LISTED:,} listed shocks, all sent inline, from POST to result"
    peer = f"{ore.NAME}: its cost for each further scenario, timed on 200 and scaled"
    detail = f"{ours:.3f} s against {theirs:.1f} s; P&L agrees within {gap:.0e} of notional"
    return Figure(work, peer, theirs / ours, detail, at_least=150)


def _large(deployment: Deployment, pid: int, dataset: str) -> list[Figure]:
    def whole(content: bytes) -> tuple[float, float]:
        began = time.perf_counter()
        book = deployment.post("/v1/portfolios", content=content, timeout=300)["id"]
        return time.perf_counter() - began, _run(deployment, dataset, book, 1)[0]

    tenth, content = _csv(MILLION // 10), _csv(MILLION)
    fewer = min(sum(whole(tenth)) for _ in range(2))
    with _peak_memory(pid) as peak:
        upload, job = min((whole(content) for _ in range(2)), key=sum)
    ours, theirs = upload + job, seconds(lambda: pd.read_csv(io.BytesIO(content)), 2)
    work = f"A CSV of {MILLION:,} bonds ({len(content) / 1e6:.0f} MB), uploaded and run under {SCENARIOS:,} scenarios"
    detail = f"{upload:.1f} s and {job:.1f} s against {theirs:.2f} s"
    return [
        Figure(work, f"pandas {pd.__version__} reading that file; lower is better", ours / theirs, detail, at_most=25),
        Figure("Its largest process", "", peak[0] / 1e6, "resident size", at_most=3000, unit=" MB"),
        Figure("Its time", "a tenth of the bonds", ours / fewer, f"{ours:.1f} s against {fewer:.2f} s", at_most=10),
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        server = deployment.serve(ready=True)
        dataset = _history(deployment, SCENARIOS)
        figures = [*_against_quantlib(deployment, dataset), _against_ore(deployment)]
        return figures + _large(deployment, server.popen.pid, dataset)
