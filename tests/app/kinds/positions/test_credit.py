from datetime import date

import numpy as np
import pytest

from app.kinds.positions.credit import BOND, CDS, MARKET
from models.market import Curve
from tests import realdata
from tests.models.credit.test_pricer import isda_engine, market, quantlib_discounts, quantlib_hazards, quantlib_swap
from tests.service import codes

WIDER = {"kind": "parallel", "shift_bp": 100, "curves": ["ACME"]}


def book(*positions):
    return {"positions": list(positions)}


def value(api, on, *positions):
    return api.stress(on, [{"kind": "parallel", "shift_bp": 0}], book(*positions))["base"]["value"]


def with_acme(**changes):
    return MARKET | {"curves": MARKET["curves"] | {"ACME": MARKET["curves"]["ACME"] | changes}}


def test_a_standard_contract_agrees_with_quantlib(api):
    rates = Curve(np.array([1, 5, 30.0]), np.array([0.05, 0.043, 0.044]))
    hazards = quantlib_hazards(market(np.array([55, 105, 150, 190]) * 1e-4, np.array([1, 3, 5, 10.0]), rates))
    swap = quantlib_swap(date(2028, 12, 20), 0.01)
    swap.setPricingEngine(isda_engine(hazards, 0.4, quantlib_discounts(rates)))
    base = api.stress(MARKET, [WIDER], book(CDS))["base"]
    assert base["value"] == pytest.approx(1e7 * swap.NPV(), abs=20)
    assert base["accrued"] == pytest.approx(-1e5 * 86 / 360)


def test_a_contract_at_its_quote_is_worth_nothing_and_sides_offset(api):
    assert value(api, MARKET, CDS | {"maturity": "5Y", "coupon_bp": 150}) == pytest.approx(0, abs=1e-6)
    assert value(api, MARKET, CDS, CDS | {"id": "sold", "side": "sell_protection"}) == 0


def test_pnl_is_the_repricing_on_the_returned_curves_and_splits_into_rates_and_credit(api):
    shocks = [{"kind": "parallel", "shift_bp": 100, "curves": curves} for curves in (["USD"], ["USD", "ACME"])]
    answer = api.stress(MARKET, [*shocks, WIDER | {"shift_bp": 0}], book(CDS | {"notional": 4e6}, BOND))
    rates, both, still = answer["scenarios"]
    repriced = value(api, MARKET | {"curves": both["curves"]}, CDS | {"notional": 4e6}, BOND)
    assert both["pnl"] == pytest.approx(repriced - answer["base"]["value"])
    assert both["pnl_by_risk"] == pytest.approx(
        {"rates": rates["pnl"], "credit": both["pnl"] - rates["pnl"], "volatility": 0}
    )
    assert both["pnl_by_risk"]["credit"] < 0
    assert still["pnl"] == 0


def test_cs01_is_the_gain_for_a_basis_point_tighter(api):
    answer = api.stress(MARKET, [WIDER | {"shift_bp": -1}], book(BOND))
    assert answer["base"]["cs01"] == pytest.approx(answer["scenarios"][0]["pnl"], rel=1e-3)
    assert sum(answer["base"]["key_rate_cs01"]["ACME"]["values"]) == pytest.approx(answer["base"]["cs01"])


def test_a_bond_without_default_risk_is_the_plain_bond(api):
    terms = BOND | {"spread_bp": 35, "day_count": "30/360"}
    plain = {key: one for key, one in terms.items() if key != "credit_curve"} | {"kind": "bond"}
    assert value(api, with_acme(rates=[0, 0, 0, 0]), terms) == pytest.approx(value(api, MARKET, plain), rel=1e-12)


def test_a_bonds_price_and_own_recovery(api):
    base = api.stress(MARKET, [WIDER], book(BOND | {"clean_price": 91.5, "notional": -2e6}))["base"]
    assert base["value"] - base["accrued"] == pytest.approx(-0.915 * 2e6)
    # Forty points of recovery are worth the protection leg of a swap that loses forty.
    protection = CDS | {"maturity": "7Y", "coupon_bp": 0, "recovery_pct": 60}
    senior, junior = (value(api, MARKET, BOND | {"maturity": "7Y", "recovery_pct": share}) for share in (40, 0))
    assert senior - junior == pytest.approx(value(api, MARKET, protection))


def test_amounts_are_in_the_reporting_currency(api):
    in_euros = MARKET | {"reporting_currency": "EUR", "fx": {"USD": 0.9}}
    dollars, euros = (api.stress(on, [WIDER], book(CDS, BOND | {"clean_price": 95})) for on in (MARKET, in_euros))
    for measure in ("value", "accrued", "cs01"):
        assert euros["base"][measure] == pytest.approx(0.9 * dollars["base"][measure])


def test_positions_on_several_names_are_priced_as_each_alone(api):
    two = MARKET | {"curves": MARKET["curves"] | {"BIRCH": MARKET["curves"]["ACME"] | {"rates": [900, 800, 750, 700]}}}
    positions = [CDS, CDS | {"id": "b", "credit_curve": "BIRCH"}, CDS | {"id": "c", "maturity": "2Y"}]
    shocks = [WIDER | {"curves": ["BIRCH"]}, {"kind": "parallel", "shift_bp": 50}]
    together, *alone = (api.stress(two, shocks, book(*some)) for some in (positions, *([one] for one in positions)))
    for row in range(2):
        assert together["scenarios"][row]["pnl"] == pytest.approx(sum(one["scenarios"][row]["pnl"] for one in alone))


@pytest.mark.parametrize("method", ["absolute", "relative", "factor"])
def test_real_spread_history_is_replayed(api, method):
    dataset = api.upload_real("tidy/cds_curve_daily.csv", unit="bp", quote="cds", curve="US")["id"]
    on = {"dataset": dataset, "curves": {"USD": MARKET["curves"]["USD"]}, "recoveries_pct": {"US": 40}}
    shock = {"kind": "historical", "dataset": dataset, "horizon": 10, "method": method, "curves": ["US"]}
    sold = {"kind": "cds", "side": "sell_protection", "notional": 1e7, "coupon_bp": 15, "maturity": "5Y"}
    run = api.job("runs", {"market": on, "shocks": [shock], "portfolio": book(sold)})

    quotes = realdata.frame("tidy/cds_curve_daily.csv")["5Y"]
    widening = (quotes.pct_change(10) * quotes.iloc[-1] if method == "relative" else quotes.diff(10)).max()
    summary, cs01 = run["result"]["summary"], run["result"]["base"]["cs01"]
    assert summary["scenarios"] == 3149
    assert summary["worst"]["pnl"] == pytest.approx(-widening * cs01, rel=0.1 if method == "factor" else 0.02)


def test_what_is_floored_or_assumed_is_warned_of(api):
    assert codes(api.stress(MARKET, [WIDER], book(CDS))) == []
    assert "hazard_floored" in codes(api.stress(MARKET, [WIDER | {"shift_bp": -100}], book(CDS)))
    assert "quanto_ignored" in codes(api.stress(with_acme(currency="EUR"), [WIDER], book(CDS)))
    assert "matured" in codes(api.stress(MARKET, [WIDER], book(CDS | {"maturity": "2023-12-20"}, BOND)))
    assert value(api, MARKET, BOND | {"maturity": "2023-12-20", "clean_price": 99}) == 0


@pytest.mark.parametrize(
    ("on", "position", "message"),
    [
        (MARKET, CDS | {"credit_curve": "USD"}, "holds rates"),
        (MARKET, CDS | {"curve": "ACME"}, "holds CDS spreads"),
        (MARKET, CDS | {"credit_curve": "Z"}, "no curve 'Z'"),
        (MARKET, BOND | {"clean_price": 90, "spread_bp": 5}, "give only one"),
        (with_acme(rates=[500, 100, 150, 190]), CDS, "negative default rate"),
        (MARKET | {"curves": {"USD": MARKET["curves"]["USD"]}}, CDS | {"credit_curve": None}, "with quote `cds`"),
    ],
)
def test_bad_positions_are_refused(api, on, position, message):
    body = {"market": on, "shocks": [{"kind": "parallel", "shift_bp": 1}], "portfolio": book(position)}
    assert message in api.refusal("/v1/stress", body)


def test_a_file_of_credit_positions_is_the_same_book(api):
    text = (
        "id,kind,credit_curve,side,notional,coupon_bp,coupon_pct,maturity\n"
        "a,cds,ACME,buy_protection,10000000,100,,2028-12-20\n"
        "b,credit_bond,ACME,,10000000,,5.5,2031-08-15\n"
    )
    stored = api.checked(api.post("/v1/portfolios", content=text, headers={"content-type": "text/csv"}), 201)
    assert api.stress(MARKET, [WIDER], stored["id"])["base"]["value"] == value(api, MARKET, CDS, BOND)


def test_a_shock_between_pillars_is_warned_of(api):
    for peak, missed in ((7, True), (5, False)):
        bump = {"kind": "tenor_points", "tenors": [peak - 1, peak, peak + 1], "shifts_bp": [0, 100, 0]}
        answer = api.stress(MARKET, [bump | {"curves": ["ACME"]}], {"positions": [CDS]})
        assert ("pillars_missed" in codes(answer), answer["scenarios"][0]["pnl"] == 0) == (missed, missed)
