import numpy as np
import pytest

from app.kinds.risk.comparison.analysis import EXAMPLE
from tests.app.kinds.risk.books import RATES, book, curve, market, worth, zero
from tests.service import codes

HELD = book(zero(5, id="kept"), zero(2, id="sold"), zero(10, id="grown"))
TRADED = book(zero(5, id="kept"), zero(10, 3e6, id="grown"), zero(1, id="bought"))
HIGHER = market("2024-03-18", curves={"USD": curve(rates=[rate + 0.1 for rate in RATES])})


def run(api, today=None, held=HELD, shift_bp=100, **more):
    shocks = [{"kind": "parallel", "name": "up", "shift_bp": shift_bp}, {"kind": "parallel", "shift_bp": -shift_bp}]
    return api.job("runs", {"market": today or market(), "portfolio": held, "shocks": shocks} | more)["id"]


def compare(api, before, after):
    return api.job("analyses", {"kind": "run_comparison", "before": before, "after": after})


def value(held, shift):
    return sum(worth(one["maturity"], one["notional"]) * np.exp(-shift * one["maturity"]) for one in held["positions"])


def test_changes_are_split_by_cause(api):
    job = compare(api, run(api), run(api, HIGHER, TRADED, 200))
    result = job["result"]
    steps = [(HELD, 0, 0.01), (HELD, 0.001, 0.01), (HELD, 0.001, 0.02), (TRADED, 0.001, 0.02)]
    values = [value(held, level) for held, level, _ in steps]
    losses = [value(held, level) - value(held, level + shock) for held, level, shock in steps]
    for name, wanted in (("value", values), ("worst_loss", losses)):
        measure = result["measures"][name]
        assert (measure["before"], measure["after"]) == pytest.approx((wanted[0], wanted[-1]))
        assert list(measure["causes"].values()) == pytest.approx(np.diff(wanted))
    statuses = {row["id"]: row["status"] for row in api.table(job, "positions")}
    assert statuses == {"kept": "unchanged", "sold": "removed", "grown": "amended", "bought": "added"}
    assert [mover["id"] for mover in result["movers"]] == ["grown", "bought", "sold", "kept"]
    assert sum(mover["value_change"] for mover in result["movers"]) == pytest.approx(values[-1] - values[0])
    assert result["scenarios"] == {"added": 1, "removed": 1, "kept": 1}
    assert api.table(job, "scenarios")[0]["pnl_change"] == pytest.approx(losses[0] - losses[-1])
    assert result["largest_move_bp"] == {"USD": 10} and codes(job) == []


def test_a_run_does_not_differ_from_itself(api):
    result = compare(api, "example-run", "example-run")["result"]
    for measure in result["measures"].values():
        assert measure["change"] == 0 and set(measure["causes"].values()) == {0}
    assert result["movers"] == [] and "var_0.99" in result["measures"]


def test_the_example_shows_all_three_causes(api):
    result = api.job("analyses", EXAMPLE)["result"]
    assert (result["before"]["as_of"], result["after"]["as_of"]) == ("2024-03-08", "2024-03-15")
    assert result["positions"] == {"added": 1, "removed": 0, "kept": 5}
    causes = result["measures"]["mean_pnl"]["causes"]
    assert all(causes.values()) and result["measures"]["var_0.99"]["causes"]["portfolio"] < 0


def test_yesterday_and_today_on_a_history(api):
    def on(day):
        shocks = [{"kind": "historical", "dataset": "example-curves", "horizon": 10, "end": day}]
        stored = api.job("scenario-sets", {"market": {"dataset": "example-curves", "as_of": day}, "shocks": shocks})
        return api.job("runs", {"scenario_set": stored["id"], "portfolio": "example-portfolio"})

    before, after = on("2024-03-14"), on("2024-03-15")
    result = compare(api, before["id"], after["id"])["result"]
    shortfall = result["measures"]["es_0.99"]
    assert [shortfall["before"], shortfall["after"]] == [
        one["result"]["summary"]["risk"][2]["es"] for one in (before, after)
    ]
    assert shortfall["causes"]["portfolio"] == 0 != shortfall["causes"]["market"]
    assert (result["scenarios"]["added"], result["scenarios"]["removed"]) == (1, 0)
    assert "runs_reversed" in codes(compare(api, after["id"], before["id"]))


def test_runs_that_cannot_be_crossed_are_still_compared(api):
    before = run(api, held=book(zero(5, curve="USD")))
    job = compare(api, before, run(api, market(curves={"SOFR": curve()}), book(zero(5, 2e6))))
    assert codes(job) == ["matched_by_place", "causes_unknown"]
    assert job["result"]["measures"]["value"] == pytest.approx(
        {"before": worth(5), "after": 2 * worth(5), "change": worth(5), "causes": None}
    )
    assert job["result"]["largest_move_bp"] == {}


def test_runs_in_different_currencies_are_refused(api):
    body = {"kind": "run_comparison", "before": run(api), "after": run(api, market(curves={"A": curve("EUR")}))}
    assert "report in USD and in EUR" in api.refusal("/v1/analyses", body)
