"""Callable bonds under many scenarios, over HTTP, against QuantLib's Hull-White tree."""

import tempfile
import time
from datetime import date

import numpy as np
import QuantLib as ql

from benchmarks.harness import Figure
from benchmarks.positions import AS_OF, _history, _run
from tests import quantlib
from tests.app.kinds.positions.bonds.support import callable_bond, on_tree
from tests.processes import Deployment

TITLE = "Callable bonds"

BONDS, SCENARIOS, STEPS, SAMPLE = 500, 2_000, 400, 40


def random_callables(count: int, seed: int = 0) -> list[dict]:
    """Semi-annual, of 5 to 30 years, each with its own dates, and callable on every coupon date after 1 to 5."""
    rng, bonds = np.random.default_rng(seed), []
    for _ in range(count):
        start = date(2023, int(rng.integers(4, 13)), int(rng.integers(1, 28)))
        first_call, maturity = (start.replace(year=2024 + int(rng.integers(*years))) for years in ((1, 5), (5, 31)))
        bonds.append(
            {
                "kind": "callable_bond",
                "notional": 100,
                "coupon_pct": round(rng.uniform(3, 7), 3),
                "day_count": "30/360",
                "start": str(start),
                "maturity": str(maturity),
                "calls": [{"start": str(first_call), "price": 100}],
                "volatility_bp": 100,
            }
        )
    return bonds


def run() -> list[Figure]:
    bonds = random_callables(BONDS)
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        deployment.serve(ready=True)
        book, first = (deployment.post("/v1/portfolios", json={"positions": own})["id"] for own in (bonds, bonds[:1]))
        dataset = _history(deployment, SCENARIOS)
        _run(deployment, dataset, first, 1)  # compiles the kernel
        ours, stored = _run(deployment, dataset, book, 1)
        positions = deployment.client.get(f"{stored['location']}/positions", params={"limit": SAMPLE}).json()["items"]
    handle = ql.YieldTermStructureHandle(quantlib.curve(AS_OF, stored["result"]["base"]["curves"]["USD"]))
    built = [callable_bond(terms) for terms in bonds[:SAMPLE]]
    began = time.perf_counter()
    prices = [on_tree(bond, handle, STEPS) for bond in built]
    theirs = (time.perf_counter() - began) / SAMPLE * BONDS * SCENARIOS
    gap = max(abs(price - position["value"]) for price, position in zip(prices, positions, strict=True))
    assert gap < 0.1, gap
    work = f"{BONDS} callable bonds of 5 to 30 years, {SCENARIOS:,} historical scenarios, from POST to result"
    peer = f"QuantLib {ql.__version__}'s tree with {STEPS} steps; {SAMPLE} prices timed and scaled"
    return [Figure(work, peer, theirs / ours, f"{ours:.1f} s against {theirs / 3600:.1f} hours", at_least=1000)]
