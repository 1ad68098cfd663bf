"""Extrapolated markets, and the regime of 2027."""

import numpy as np
import pytest

from tests.app.kinds.risk.books import book, curve, market, zero
from tests.models.curves.test_extrapolation import YEARS, published
from tests.service import codes

LIQUID = {15: 3.043, 20: 3.133, 25: 3.150, 30: 3.1431, 40: 3.106, 50: 3.031}  # EIOPA's demonstration workbook
SHOCK = [{"kind": "solvency2"}]


def euro(quotes=LIQUID, as_of="2027-03-31", currency="EUR", **extrapolation):
    curves = {"EUR": curve(currency, list(quotes.values()), tenors=list(quotes), compounding="annual")}
    return market(as_of, curves=curves) | ({"extrapolation": {"EUR": extrapolation}} if extrapolation else {})


def annual(curves, years):
    return 100 * np.expm1(np.interp(years, curves["EUR"]["tenors"], curves["EUR"]["rates"]) / 100)


def test_the_workbooks_example(api):
    answer = api.stress(euro(method="eu_2027"), SHOCK)
    up, down = (annual(one["curves"], [30, 60, 150]) for one in answer["scenarios"])
    assert up == pytest.approx([4.476, 3.993, 3.667], abs=1e-3)
    assert down == pytest.approx([1.325, 2.129, 2.739], abs=1e-3)
    report = answer["shocks"][0]["report"]
    assert (report["regime"], report["extrapolation"]["EUR"]["weights"][2]) == ("eu_2027", pytest.approx(0.48))
    assert set(codes(answer)) == {"extrapolation_assumed", "extrapolated", "regime_unconfirmed"}


def test_a_curve_that_is_not_extrapolated_takes_the_same_move_and_says_so(api):
    plain, extended = (api.stress(one, SHOCK, book(zero(80))) for one in (euro(), euro(method="eu_2027")))
    for ours, theirs in zip(plain["scenarios"], extended["scenarios"], strict=True):
        assert ours["pnl"] / plain["base"]["value"] == pytest.approx(theirs["pnl"] / extended["base"]["value"], 1e-3)
    assert "curve_not_extrapolated" in codes(plain)


def test_the_table_and_the_floor_of_2027(api):
    low = api.stress(euro({1: -1.0, 7: -1.5, 10: 2.0, 20: -0.9}), SHOCK)
    up, down = (annual(one["curves"], [1, 7, 10, 20]) for one in low["scenarios"])
    assert up == pytest.approx([-1.61 + 2.14, -1.5 * 1.37 + 1.3, 2.6 + 1.05, -0.9 * 1.25 + 0.88])
    assert down == pytest.approx([-1.25, -1.5, 1.2 - 0.61, -0.9])
    unknown = api.stress(euro({1: 3.0, 100: 3.0}, currency=None), SHOCK)
    up, down = (annual(one["curves"], [50, 55, 90]) for one in unknown["scenarios"])
    assert up == pytest.approx([3.63 + 0.73, 3 * 1.20875 + 0.365, 3.6], abs=1e-3)
    assert down == pytest.approx([1.05 - 0.18, 3 * (1 - 0.59375) - 0.09, 2.4], abs=1e-3)
    assert "curve_not_extrapolated" in codes(unknown)


@pytest.mark.parametrize(("as_of", "alpha"), [("2027-06-30", 0.2), ("2029-06-30", 0.164), ("2035-06-29", 0.11)])
def test_the_phase_in(api, as_of, alpha):
    report = api.stress(euro(as_of=as_of, method="eu_2027", phase_in=True), SHOCK)["shocks"][0]["report"]
    assert report["extrapolation"]["EUR"]["alpha"] == pytest.approx(alpha)


def test_eiopas_euro_curve_from_its_swaps(api):
    rates = published()["EUR"]["rates"]
    discount = (1 + rates) ** -YEARS
    quotes = 100 * (1 - discount) / discount.cumsum() + 0.1
    swaps = euro(dict(enumerate(quotes[:30], 1)), "2026-06-30", method="smith_wilson", credit_adjustment_bp=10)
    swaps["curves"]["EUR"]["quote"] = "swap"
    answer = api.stress(swaps, SHOCK)
    assert annual(answer["base"]["curves"], YEARS) == pytest.approx(100 * rates, abs=0.01)
    assert annual(answer["scenarios"][1]["curves"], 90) == pytest.approx(80 * rates[89], abs=0.01)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"method": "smith_wilson", "currency": "NOK"}, "give ufr_pct and last_liquid_point"),
        ({"method": "smith_wilson", "last_liquid_point": 60}, "run from 15 to 50 years"),
        ({"method": "smith_wilson", "convergence_point": 10}, "not after its last liquid point"),
        ({"method": "eu_2027", "liquid_tenors": [20, 30], "weights": [0.5, 0.4]}, "add up to 0.9"),
        ({"method": "eu_2027", "liquid_tenors": [15], "weights": [1]}, "before the smoothing point"),
    ],
)
def test_refusals(api, terms, message):
    assert message in api.refusal("/v1/stress", {"market": euro(**terms), "shocks": SHOCK})
