"""Overnight swaps against swaps whose rates are set in advance, and against a QuantLib repricing loop."""

import tempfile
import time
from datetime import date, timedelta

import numpy as np
import QuantLib as ql

from benchmarks.harness import Figure, seconds
from benchmarks.positions import AS_OF, _history
from tests import quantlib, quantlib_indices
from tests.processes import Deployment

TITLE = "Overnight swaps"

SWAPS, SCENARIOS, SAMPLE, SAMPLED_SWAPS = 10_000, 5_000, 5, 500


def random_swaps(count: int) -> list[dict]:
    """Traded on any day of the last five years, for up to thirty more."""
    rng, swaps = np.random.default_rng(0), []
    for _ in range(count):
        start = AS_OF - timedelta(int(rng.integers(1, 1_825)))
        start = start.replace(day=min(start.day, 27))
        dates = {"start": str(start), "maturity": str(start.replace(year=int(rng.integers(2025, 2055))))}
        side, rate = str(rng.choice(["pay_fixed", "receive_fixed"])), round(rng.uniform(1, 5), 3)
        swaps.append({"kind": "swap", "notional": 1e6, "side": side, "fixed_rate_pct": rate, **dates})
    return swaps


def sofr_fixings() -> dict:
    days = quantlib_indices.MARKETS["SOFR"][3].businessDayList(quantlib.day(date(2019, 1, 1)), quantlib.day(AS_OF))
    return {
        "dates": [day.ISO() for day in days],
        "rates": np.linspace(2, 5.3, len(days)).round(2).tolist(),
        "unit": "percent",
    }


def _quantlib_seconds(swaps: list[dict], fixings: dict, base: dict, scenarios: list[dict]) -> float:
    """For one swap and one scenario. It also checks our P&L."""
    handle = ql.RelinkableYieldTermStructureHandle(quantlib.curve(AS_OF, base))
    index, engine = ql.Sofr(handle), ql.DiscountingSwapEngine(handle)
    quantlib_indices.publish(index, fixings)
    built = [quantlib_indices.swap(terms, index) for terms in swaps]
    for swap in built:
        swap.setPricingEngine(engine)
    values, began = np.array([swap.NPV() for swap in built]), time.perf_counter()
    for scenario in scenarios:
        handle.linkTo(quantlib.curve(AS_OF, scenario["curves"]["USD"]))
        ours = list(scenario["pnl_by_position"].values())[: len(built)]
        assert np.abs([swap.NPV() for swap in built] - values - ours).max() < 1e-8 * 1e6
    return (time.perf_counter() - began) / len(scenarios) / len(built)


def run() -> list[Figure]:
    swaps, fixings = random_swaps(SWAPS), sofr_fixings()
    overnight = [terms | {"index": "SOFR"} for terms in swaps]
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        deployment.serve(ready=True)
        dataset = _history(deployment, SCENARIOS)
        series = {"dates": fixings["dates"], "series": {"SOFR": fixings["rates"]}}
        market = {"dataset": dataset, "fixings": {"SOFR": deployment.post("/v1/datasets", json=series)["id"]}}
        request = {"market": market, "shocks": [{"kind": "historical", "dataset": dataset, "horizon": 1}]}

        def timed(positions: list[dict]) -> tuple[float, dict]:
            body, runs = (
                request | {"portfolio": deployment.post("/v1/portfolios", json={"positions": positions})["id"]},
                [],
            )

            def post() -> None:
                runs.append(
                    deployment.client.post("/v1/runs", json=body, headers={"Prefer": "wait=60"}, timeout=60).json()
                )

            elapsed = seconds(post, 8, time.perf_counter)
            assert runs[-1]["status"] == "succeeded", runs[-1]
            return elapsed, runs[-1]

        plain, _ = timed([terms | {"roll": "modified_following", "fixing_pct": 5.3} for terms in swaps])
        yearly = {"calendar": "SOFR", "fixing_pct": 5.3, "frequency": 1, "float_frequency": 1}
        annual, _ = timed([terms | yearly for terms in swaps])
        ours, stored = timed(overnight)
        query = {"limit": SAMPLE, "by": "position"}
        sample = deployment.client.get(f"{stored['location']}/scenarios", params=query).json()["items"]
    each = _quantlib_seconds(overnight[:SAMPLED_SWAPS], fixings, stored["result"]["base"]["curves"]["USD"], sample)
    theirs = each * SWAPS * SCENARIOS
    work = f"A stored book of {SWAPS:,} seasoned SOFR swaps, {SCENARIOS:,} historical scenarios, from POST to result"
    peer = f"QuantLib {ql.__version__} repricing swaps already built; {SAMPLED_SWAPS} by {SAMPLE} timed and scaled"
    return [
        Figure(work, peer, theirs / ours, f"{ours:.3f} s against {theirs:.0f} s", at_least=1500),
        Figure("Its time", "the same swaps with no index", ours / plain, f"against {plain:.3f} s", at_most=1.5),
        Figure("Its time", "those with annual legs, paid without a lag", ours / annual, f"against {annual:.3f} s"),
    ]
