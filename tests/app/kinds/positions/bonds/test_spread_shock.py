"""Shocks to positions' own spreads."""

import pytest

from tests.app.kinds.positions.bonds.support import TWIST
from tests.markets import bond, book, curve, market, parallel, zero
from tests.service import codes

MARKET = market(
    USD=curve(currency="USD"),
    TERM=curve([5.5, 4.6], [1, 10], currency="USD"),
    EUR=curve([3, 2.6], [1, 10], currency="EUR"),
    ACME=curve([1.5], [5], quote="cds", recovery_pct=40),
) | {"reporting_currency": "USD", "fx": {"EUR": 1.1}}
NOTE = {"kind": "floater", "notional": 1e6, "maturity": "2031-01-10", "margin_bp": 80, "fixing_pct": 5.3}
WITH_SPREADS = [
    bond(),
    bond(curve="EUR", notional=-2e6),
    zero("12Y"),
    {"kind": "cashflows", "flows": [{"date": "3Y", "amount": 1e6}, {"date": "9Y", "amount": -4e5}]},
    NOTE,
    NOTE | {"projection_curve": "TERM"},
    NOTE | {"index": "SOFR", "start": "2024-04-10", "fixing_pct": None, "lookback_days": 2},
    bond(kind="credit_bond"),
    bond(kind="callable_bond", calls=[{"start": "2026-02-15", "price": 100}], volatility_bp=90),
    bond(kind="inflation_bond", index_ratio=1.2, real_curve="TERM"),
]
SWAP = {"kind": "swap", "notional": 1e6, "side": "pay_fixed", "fixed_rate_pct": 4, "maturity": "5Y"}
CDS = {"kind": "cds", "notional": 1e6, "side": "buy_protection", "coupon_bp": 100, "maturity": "5Y"}


def spread(shift_bp, **more):
    return {"kind": "spread", "shift_bp": shift_bp, **more}


def combined(*shocks):
    return {"kind": "combined", "shocks": list(shocks)}


def held(spread_bp=40):
    positions = [one | {"spread_bp": spread_bp, "tags": ["credit"]} for one in WITH_SPREADS] + [SWAP, CDS]
    return book(*({"curve": "USD"} | one for one in positions))


def test_it_is_the_book_at_wider_spreads_and_its_part_adds_up(api):
    others = [TWIST, {"kind": "fx", "shifts_pct": {"EUR": -10}}]
    shocks = [spread(150), combined(spread(100), spread(50, tags=["credit"]), *others), spread(0)]
    answer = api.stress(MARKET, shocks, held(), by=["position", "tag"])
    wider = api.stress(MARKET, [parallel(0), combined(*others)], held(190), by=["position"])
    for ours, theirs in zip(answer["scenarios"], wider["scenarios"], strict=False):
        expected = {
            before["id"]: after["value"] + theirs["pnl_by_position"][after["id"]] - before["value"]
            for before, after in zip(answer["positions"], wider["positions"], strict=True)
        }
        assert ours["pnl_by_position"] == pytest.approx(expected, abs=1e-6)
        assert ours["pnl"] == pytest.approx(sum(expected.values())) == pytest.approx(sum(ours["pnl_by_risk"].values()))
        assert ours["pnl_by_tag"]["credit"] == pytest.approx(sum(list(expected.values())[:-2]))
    alone, _, still = answer["scenarios"]
    assert alone["pnl_by_risk"] == {"rates": 0, "credit": 0, "spread": alone["pnl"], "volatility": 0, "fx": 0}
    assert alone["curves"] == answer["base"]["curves"] and still["pnl"] == 0


def test_tags_choose_what_moves_and_one_that_matches_nothing_warns(api):
    pool = {"kind": "sensitivity", "market_value": 1e6, "duration": 0.1, "spread_duration": 3, "tags": ["hy", "frn"]}
    positions = book(bond(tags=["ig"], clean_price=95), bond(tags=["hy"], clean_price=95), pool)
    answer = api.stress(market(), [spread(300, tags=["hy", "frn", "HY"]), parallel(300)], positions, by=["position"])
    widened, moved = (one["pnl_by_position"] for one in answer["scenarios"])
    assert widened == pytest.approx({"1": 0, "2": moved["2"], "3": -90_000})
    assert [one["message"][:47] for one in answer["warnings"] if one["code"] == "nothing_shocked"] == [
        "A spread shock reaches no position tagged 'HY'."
    ]
    assert codes(api.stress(market(), [spread(10)], book(SWAP))) == ["nothing_shocked"]


def test_a_stored_set_keeps_it_over_history(api):
    history = {"kind": "historical", "dataset": "example-curves", "horizon": 10}
    body = {"market": {"dataset": "example-curves"}, "shocks": [combined(spread(75), history)]}
    stored = api.job("scenario-sets", body)
    run = api.job("runs", {"scenario_set": stored["id"], "portfolio": book(bond(curve="USD"))})
    plain = api.job("runs", body | {"shocks": [history], "portfolio": book(bond(curve="USD", spread_bp=75))})
    drop = plain["result"]["base"]["value"] - run["result"]["base"]["value"]
    ours = api.scenarios(run)
    assert [one["pnl"] for one in ours] == pytest.approx([one["pnl"] + drop for one in api.scenarios(plain)])
    assert all(one["pnl_by_risk"]["spread"] < 0 for one in ours)


def test_attribution_gives_it_a_part(api):
    shocks = [combined(parallel(100), spread(300)), parallel(50)]
    body = {"kind": "sensitivities", "market": market(), "shocks": shocks, "portfolio": book()}
    both, alone = api.job("analyses", body)["result"]["scenarios"]
    assert both["by_spread"] == pytest.approx({"spread": 0.75 * both["pnl"]})
    assert both["by_factor"]["level"] == pytest.approx(0.25 * both["pnl"]) and alone["by_spread"] == {}


def test_it_takes_no_curves(api):
    assert "moves no curve" in api.refusal("/v1/stress", {"market": market(), "shocks": [spread(1, curves=["USD"])]})
