"""Swaptions and caps on indices, and swaptions that settle in cash."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests import quantlib, quantlib_indices
from tests.app.kinds.positions.test_indices import NODES, TWIST, published
from tests.markets import book, curve, market, parallel
from tests.quantlib_indices import MARKETS
from tests.service import codes

AS_OF = date(2024, 7, 22)
VOLATILITY = ql.QuoteHandle(ql.SimpleQuote(0.008))


def with_surface(where, vol_bp=80):
    return where | {"surfaces": {"flat": {"expiries": [1], "tenors": [1], "vols": [[vol_bp]], "unit": "bp"}}}


def seasoned(index, vol_bp=80):
    fixings = published(index, date(2024, 1, 2), date(2024, 7, 19))
    where = market(AS_OF, X=curve([5.2, 5, 4.4, 4, 3.9, 4.1], NODES)) | {"fixings": {index: fixings}}
    return with_surface(where, vol_bp), fixings


def before_and_after(api, index, position, oracle):
    where, fixings = seasoned(index)
    answer = api.stress(where, [TWIST], book(position))
    assert codes(answer) == []
    for shown in (answer["base"], answer["scenarios"][0]):
        handle = ql.YieldTermStructureHandle(quantlib.curve(AS_OF, shown["curves"]["X"]))
        quantlib_indices.publish(MARKETS[index][4](), fixings)
        assert answer["base"]["value"] + shown.get("pnl", 0) == pytest.approx(
            oracle(MARKETS[index][4](handle), handle), abs=1e-10
        )


def test_a_cash_settled_swaption_pays_on_the_par_yield_annuity(api):
    where = with_surface(market("2023-10-31", EUR=curve([2, 3.2, 2.8], ["1Y", "10Y", "45Y"])))
    swaption = {"kind": "swaption", "side": "pay_fixed", "notional": 1e8, "strike_pct": 3, "index": "EURIBOR_6M"}
    swaption |= {"expiry": "2033-10-31", "maturity": "2063-11-02", "start": "2033-11-02"}
    by_tenor = swaption | {"expiry": "10Y", "start": None, "maturity": "30Y"}
    positions = book(swaption | {"settlement": "cash"}, swaption, by_tenor | {"settlement": "cash"})
    answer = api.stress(where, [parallel()], positions, by=["position"])
    cash, physical, quoted = (one["value"] for one in answer["positions"])
    assert (cash, quoted) == pytest.approx([13_483_287.67] * 2, abs=0.01)
    assert answer["scenarios"][0]["pnl_by_position"]["1"] == pytest.approx(3_924_665.38, abs=0.01)
    assert abs(physical - cash) > 100_000


@pytest.mark.parametrize("index", ["SOFR", "SONIA", "ESTR"])
def test_overnight_swaptions_meet_quantlib(api, index):
    spot, lag, _, calendar, _ = MARKETS[index]

    def oracle(rate, discount):
        expiry = calendar.advance(quantlib.day(AS_OF), 2, ql.Years, ql.ModifiedFollowing)
        start = calendar.advance(expiry, spot, ql.Days)
        dates = quantlib_indices.dates(
            {"index": index, "start": start.ISO(), "maturity": (start + ql.Period("7Y")).ISO()}, 1
        )
        swap = ql.OvernightIndexedSwap(ql.Swap.Receiver, 1.0, dates, 0.04, rate.dayCounter(), rate, 0.0, lag)
        option = ql.Swaption(swap, ql.EuropeanExercise(expiry))
        option.setPricingEngine(ql.BachelierSwaptionEngine(discount, VOLATILITY))
        return option.NPV()

    terms = {"side": "receive_fixed", "expiry": "2Y", "maturity": "7Y", "strike_pct": 4}
    before_and_after(api, index, {"kind": "swaption", "index": index, "notional": 1.0, **terms}, oracle)


CAP = {"kind": "cap", "notional": 1.0, "start": "2024-01-23", "maturity": "2029-01-23", "strike_pct": 3.5}


@pytest.mark.parametrize(("index", "frequency"), [("EURIBOR_3M", 4), ("EURIBOR_6M", 2)])
def test_seasoned_euribor_caps_meet_quantlib(api, index, frequency):
    def oracle(rate, discount):
        cap = ql.Cap(quantlib_indices.floating_leg(CAP | {"index": index}, frequency, 0, rate), [0.035])
        cap.setPricingEngine(ql.BachelierCapFloorEngine(discount, VOLATILITY))
        return cap.NPV()

    before_and_after(api, index, CAP | {"index": index}, oracle)


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR_3M"])
def test_a_cap_less_a_floor_is_a_swap_now_and_at_a_horizon(api, index):
    cap = CAP | {"index": index, "start": "2024-03-05", "maturity": "2027-03-05"}
    swap = {key: cap[key] for key in ("index", "notional", "start", "maturity")} | {
        "kind": "swap",
        "side": "receive_fixed",
    }
    swap |= {"fixed_rate_pct": 3.5, "frequency": 4, "day_count": "ACT/360"}
    where, hedged = seasoned(index)[0], book(cap, cap | {"kind": "floor", "notional": -1.0}, swap)
    answer = api.stress(where, [TWIST], hedged)
    assert (answer["base"]["value"], answer["scenarios"][0]["pnl"]) == pytest.approx((0, 0), abs=1e-13)
    request = {"kind": "sensitivities", "market": where, "portfolio": hedged, "age_to": "2025-01-15"}
    rows = api.table(api.job("analyses", request), "positions")
    gains = [row["carry"] + row["roll_down"] for row in rows]
    assert abs(sum(gains)) < abs(gains[2]) / 40


def test_a_compounded_caplet_has_the_variance_of_an_average(api):
    """Simulated: the short rate is a Brownian motion, and the caplet pays on its mean over the period."""
    caplet = {"kind": "cap", "index": "SONIA", "notional": 1.0, "strike_pct": "atm", "frequency": 1}
    caplet |= {"start": "2024-10-22", "maturity": "2025-10-22"}
    value = api.stress(with_surface(market(AS_OF, X=curve([0], [1]))), [parallel()], book(caplet))["base"]["value"]
    exposure = np.minimum(1, (92 + 365 - np.arange(0.5, 92 + 365)) / 365)  # of the mean, to each day's step
    steps = np.random.default_rng(0).normal(0, 0.008 / 365**0.5, (20_000, exposure.size))
    assert value == pytest.approx(np.abs(steps @ exposure).mean() / 2, rel=0.015)
