import numpy as np
import pytest

from tests.markets import TENORS, bond, book, curve, discount, market, parallel, zero
from tests.service import codes

TWO = market(USD=curve(), IBOR=curve([5.5, 4.6], [1, 10]))
SWAP = {
    "kind": "swap",
    "side": "pay_fixed",
    "notional": 2e6,
    "maturity": "8Y",
    "fixed_rate_pct": 3.0,
    "projection_curve": "IBOR",
}
BOOK = book(
    bond(id="long", curve="USD", tags=["govt", "core"]),
    SWAP | {"id": "hedge", "curve": "USD", "tags": ["core"]},
    bond("2027-05-31", -3e5, id="short", curve="IBOR", tags=["govt"]),
)
SHOCKS = [
    parallel(200),
    {"kind": "twist", "short_bp": 90, "long_bp": -60, "short_tenor": 3},
    parallel(-50, curves=["IBOR"]),
]
HISTORY = {
    "market": {"dataset": "example-curves"},
    "shocks": [{"kind": "historical", "dataset": "example-curves", "horizon": 5}],
}


def test_pnl_is_the_repricing_on_exactly_the_curves_that_come_back(api):
    answer = api.stress(TWO, SHOCKS, BOOK)
    for scenario in answer["scenarios"]:
        again = api.stress(market(**scenario["curves"]), [parallel(0)], BOOK)
        assert again["base"]["value"] - answer["base"]["value"] == pytest.approx(scenario["pnl"], abs=1e-6)


def test_breakdowns_add_up(api):
    answer = api.stress(TWO, SHOCKS, BOOK, by=["position", "curve", "tag"])
    for one in answer["scenarios"]:
        by_id = one["pnl_by_position"]
        assert sum(by_id.values()) == pytest.approx(one["pnl"])
        assert sum(one["pnl_by_curve"].values()) + one["pnl_interaction"] == pytest.approx(one["pnl"])
        assert one["pnl_by_tag"] == pytest.approx(
            {"govt": by_id["long"] + by_id["short"], "core": by_id["long"] + by_id["hedge"]}
        )
    alone = api.stress(TWO, [parallel(200, curves=["IBOR"])], BOOK)["scenarios"][0]["pnl"]
    assert answer["scenarios"][0]["pnl_by_curve"]["IBOR"] == pytest.approx(alone)
    worst, shown = answer["summary"]["worst"], min(answer["scenarios"], key=lambda one: one["pnl"])
    assert (worst["name"], worst["pnl"]) == (shown["name"], shown["pnl"])
    assert {one["id"]: one["pnl"] for one in worst["contributors"]} == pytest.approx(shown["pnl_by_position"])
    assert (worst["pnl_by_tag"], worst["pnl_by_curve"]) == (
        pytest.approx(shown["pnl_by_tag"]),
        pytest.approx(shown["pnl_by_curve"]),
    )


def test_dv01_of_a_zero_is_positive_and_splits_between_its_pillars(api):
    base = api.stress(market(), [parallel()], book(zero(7)))["base"]
    dv01 = 1e6 * discount(curve(), 7) * 7e-4
    assert base["dv01"] == pytest.approx(dv01)
    assert base["key_rate_dv01"]["USD"]["values"] == pytest.approx([0, 0, 0, 0.6 * dv01, 0.4 * dv01, 0])


def test_key_rate_dv01_predicts_small_key_rate_shocks(api):
    answer = api.stress(TWO, [{"kind": "key_rate", "shift_bp": -0.001, "curves": ["USD"]}], BOOK)
    ladder = answer["base"]["key_rate_dv01"]["USD"]
    assert ladder["tenors"] == TENORS
    assert ladder["values"] == pytest.approx([1000 * one["pnl"] for one in answer["scenarios"]], rel=1e-5, abs=1e-6)
    assert sum(one["dv01"] for one in answer["positions"]) == pytest.approx(answer["base"]["dv01"])


def test_var_and_es_come_from_the_scenarios(api):
    answer = api.stress(**HISTORY, portfolio="example-portfolio", levels=[0.96, 0.9999])
    losses = np.sort([-one["pnl"] for one in answer["scenarios"]])
    assert losses.size == 775
    measured, beyond = answer["summary"]["risk"]
    assert (measured["var"], measured["es"]) == (losses[743], pytest.approx(losses[744:].mean()))
    assert (beyond["var"], beyond["es"]) == (None, None)
    assert "less than one" in beyond["note"]
    assert codes(answer) == ["simulated_data"]


def test_var_of_hand_picked_scenarios_is_flagged(api):
    answer = api.stress(market(), [parallel(shift) for shift in range(100)], book())
    assert codes(answer) == ["not_a_distribution"]
    assert np.all(np.diff([one["pnl"] for one in answer["scenarios"]]) < 0)


def test_a_run_gives_the_same_numbers_as_stress_by_either_road(api):
    direct = api.stress(TWO, SHOCKS, BOOK, by=["position", "tag"])
    stored = api.job("scenario-sets", {"market": TWO, "shocks": SHOCKS})
    assert [one["curves"] for one in api.scenarios(stored)] == [one["curves"] for one in direct["scenarios"]]
    portfolio = api.checked(api.post("/v1/portfolios", json=BOOK), 201, "/v1/portfolios")["id"]
    for request in (
        {"market": TWO, "shocks": SHOCKS, "portfolio": BOOK},
        {"scenario_set": stored["id"], "portfolio": portfolio},
    ):
        run = api.job("runs", request)
        assert api.scenarios(run, by="position,tag") == direct["scenarios"]
        assert api.items(f"{run['location']}/positions", limit=2) == direct["positions"]
        assert (run["result"]["base"], run["result"]["summary"]) == (direct["base"], direct["summary"])


def test_scenarios_page_worst_first(api):
    run = api.job("runs", HISTORY | {"shocks": [parallel(5), *HISTORY["shocks"]], "portfolio": "example-portfolio"})
    given, worst = api.scenarios(run), api.items(f"{run['location']}/scenarios", order="worst", limit=300)
    assert worst == sorted(given, key=lambda one: one["pnl"])
    assert [one["name"] for one in worst[:10]] == [one["name"] for one in run["result"]["summary"]["worst_scenarios"]]


def test_a_book_larger_than_one_batch_keeps_its_order(api):
    positions = [
        zero(1 + place % 29, 1 + place) if place % 3 == 0 else bond(f"{1 + place % 29}Y", 1 + place, 0.0)
        for place in range(9000)
    ]
    run = api.job("runs", {"market": market(), "shocks": [parallel()], "portfolio": book(*positions)})
    values = [one["value"] for one in api.items(f"{run['location']}/positions", limit=9000)]
    assert values == pytest.approx((1 + np.arange(9000)) * discount(curve(), 1 + np.arange(9000) % 29))


def test_an_overflow_is_an_error_and_not_a_null(api):
    body = {"market": market(), "shocks": [parallel(-100_000)], "portfolio": book(zero(150))}
    assert "no finite P&L" in api.refusal("/v1/stress", body)
    assert "no finite P&L" in api.failure("runs", body)
