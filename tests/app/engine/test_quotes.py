"""Quotes as the instruments that they are, inline and from datasets."""

import numpy as np
import pytest
import QuantLib as ql

from tests.markets import book, curve, market, parallel, zero
from tests.quantlib import DAY_COUNTS, day
from tests.quantlib_indices import MARKETS
from tests.service import codes

TENORS = ["1W", "1M", "3M", "6M", "1Y", "18M", "2Y", "5Y", "10Y", "30Y"]
RATES = [5.34, 5.35, 5.29, 5.15, 4.84, 4.52, 4.33, 3.88, 3.82, 3.67]
DAYS = [1, 5, 20, 100, 400, 1000, 2500, 5000, 9000, 10_900]


def factors(api, where, name, days=DAYS):
    payments = book(*(zero(f"{count}D", 1.0, curve=name) for count in days))
    return [one["value"] for one in api.stress(where, [parallel()], payments)["positions"]]


def their_curve(as_of, helpers, interpolation):
    kind = ql.PiecewiseLogLinearDiscount if interpolation == "constant_forward" else ql.PiecewiseLinearZero
    made = kind(day(as_of), helpers, ql.Actual365Fixed())
    made.enableExtrapolation()
    return made


def overnight_curve(as_of, index, interpolation):
    ql.Settings.instance().evaluationDate = day(as_of)
    ql.IndexManager.instance().clearHistories()
    spot, lag, _, _, rate = MARKETS[index]
    helpers = [
        ql.OISRateHelper(spot, ql.Period(tenor), quote / 100, rate(), paymentLag=lag, endOfMonth=False)
        for tenor, quote in zip(TENORS, RATES, strict=True)
    ]
    return their_curve(as_of, helpers, interpolation)


@pytest.mark.parametrize("interpolation", ["linear_zero", "constant_forward"])
@pytest.mark.parametrize("index", list(MARKETS)[:6])
def test_overnight_curves_are_quantlibs(api, index, interpolation):
    quoted = curve(RATES, TENORS, quote="swap", index=index, interpolation=interpolation)
    days = DAYS + [15_000] * (interpolation == "constant_forward")
    for as_of in ("2024-07-22", "2023-12-21"):
        theirs = overnight_curve(as_of, index, interpolation)
        expected = [theirs.discount(day(as_of) + count) for count in days]
        assert factors(api, market(as_of, X=quoted), "X", days) == pytest.approx(expected, abs=1e-10)


def test_a_euribor_curve_discounted_on_estr_is_quantlibs(api):
    as_of, tenors, rates = "2023-10-31", ["6M", "1Y", "2Y", "7Y", "30Y"], [5.3, 5.1, 4.6, 4.1, 3.8]
    terms = {"quote": "swap", "interpolation": "constant_forward"}
    curves = {
        "6M": curve(rates, tenors, index="EURIBOR_6M", discount_curve="ESTR", **terms),
        "ESTR": curve(RATES, TENORS, index="ESTR", **terms),
    }
    discount = ql.YieldTermStructureHandle(overnight_curve(as_of, "ESTR", "constant_forward"))
    ql.IborCoupon.createAtParCoupons()
    fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, DAY_COUNTS["30E/360"], ql.Euribor6M()
    helpers = [ql.DepositRateHelper(rates[0] / 100, ql.Euribor6M())] + [
        ql.SwapRateHelper(rate / 100, ql.Period(tenor), *fixed, ql.QuoteHandle(), ql.Period(0, ql.Days), discount)
        for tenor, rate in zip(tenors[1:], rates[1:], strict=True)
    ]
    theirs = their_curve(as_of, helpers, "constant_forward")
    expected = [theirs.discount(day(as_of) + count) for count in DAYS]
    assert factors(api, market(as_of, **curves), "6M") == pytest.approx(expected, abs=1e-10)


def test_the_first_euribor_quote_is_a_deposit(api):
    quoted = curve([4.092, 3.5924], ["6M", "2Y"], quote="swap", index="EURIBOR_6M")
    by_hand = (1 + 0.04092 * 182 / 360) ** (-184 / 182)
    assert by_hand == pytest.approx(0.979512, abs=1e-6)
    assert factors(api, market("2023-10-31", X=quoted), "X", [184]) == pytest.approx([by_hand], abs=1e-13)


@pytest.mark.parametrize(("rate", "days", "price"), [(5.2525, 91, 98.672285), (7.61, 90, 98.0975)])
@pytest.mark.parametrize("dates", [{}, {"calendar": "USGS"}])
def test_bills_are_quoted_at_a_discount(api, rate, days, price, dates):
    quoted = curve([rate, 4.9], [f"{days}D", "2Y"], quote="par", bills_to="52W", **dates)
    assert 100 * factors(api, market("2024-05-30", X=quoted), "X", [days])[0] == pytest.approx(price, abs=5e-7)


@pytest.mark.parametrize(
    "terms",
    [
        {"quote": "swap", "index": "SOFR", "interpolation": "constant_forward"},
        {"quote": "swap", "compounding": "annual", "day_count": "ACT/360"},
        {"quote": "par", "bills_to": "3M", "deposits_to": "6M", "short_day_count": "ACT/365F"},
        {"quote": "par", "calendar": "London+TARGET", "roll": "following", "spot_lag_days": 1, "payment_lag_days": 3},
        {"quote": "swap", "discount_curve": "OIS", "float_frequency": 2},
        {"quote": "zero", "interpolation": "constant_forward"},
        {"quote": "cds", "recovery_pct": 25},
    ],
)
def test_a_dataset_can_say_what_an_inline_curve_can(api, terms):
    tenors, rates = TENORS[2:], RATES[2:] if terms["quote"] != "cds" else [1.0] * 8
    others = {"OIS": curve()}
    inline = api.stress(market("2024-07-22", X=curve(rates, tenors, **terms), **others), [parallel()])
    header, row = f"date,{','.join(tenors)}\n", f",{','.join(map(str, rates))}\n"
    file = api.upload(f"{header}2024-07-19{row}", curve="X", name="quotes", **terms)
    api.checked(api.post(f"/v1/datasets/{file['name']}/rows", content=f"{header}2024-07-22{row}"), 201)
    body = {"dates": ["2024-07-22"], "curves": {"X": {"tenors": tenors, "rates": [rates], **terms}}}
    for dataset in ("quotes", api.checked(api.post("/v1/datasets", json=body), 201, "/v1/datasets")["id"]):
        stored = api.stress({"dataset": dataset, "curves": others}, [parallel()])
        assert stored["base"]["curves"]["X"] == inline["base"]["curves"]["X"]
        assert codes(stored) == []


def test_a_history_of_swap_quotes_changes_as_its_dated_curves_do(api):
    rows = np.array([RATES, np.add(RATES, np.linspace(0.1, 1, 10))])
    text = "\n".join(
        [
            f"date,{','.join(TENORS)}",
            *(f"2024-07-{d},{','.join(map(str, r))}" for d, r in zip((22, 23), rows, strict=True)),
        ]
    )
    dataset = api.upload(text, quote="swap", index="SOFR")["id"]
    shock = {"kind": "historical", "dataset": dataset, "horizon": 1, "method": "absolute"}
    pnl = api.stress({"dataset": dataset, "as_of": "2024-07-22"}, [shock], book(zero("3650D", 1.0)))["scenarios"][0][
        "pnl"
    ]
    before, after = (
        factors(api, market("2024-07-22", X=curve(row, TENORS, quote="swap", index="SOFR")), "X", [3650])[0]
        for row in rows
    )
    assert pnl == pytest.approx(after - before, rel=2e-3)


def test_an_append_cannot_change_the_terms(api):
    api.upload("date,1Y,2Y\n2024-07-19,4,4\n", name="quotes", quote="par")
    answer = api.post(
        "/v1/datasets/quotes/rows", params={"day_count": "ACT/360"}, content="date,1Y,2Y\n2024-07-22,4,4\n"
    )
    assert "has no day_count and the new rows have 'ACT/360'" in api.checked(answer, 422)["detail"]


def test_an_index_does_not_say_that_rates_are_swap_quotes(api):
    assert codes(api.stress(market(X=curve(index="SOFR")), [parallel()])) == ["quote_suspect"]
    assert codes(api.stress(market(X=curve(index="SOFR", quote="zero")), [parallel()])) == []
    assert codes(api.upload("date,1Y,2Y\n2024-07-19,4,4\n", index="SOFR")) == ["quote_suspect"]


@pytest.mark.parametrize(
    ("shown", "cause"),
    [
        (curve(bills_to="1Y"), "bills_to describes par and swap quotes, not zero ones"),
        (curve(quote="par", short_day_count="ACT/360"), "no effect without deposits_to"),
        (curve(quote="cds", index="SOFR"), "not CDS spreads"),
        (curve(quote="swap", index="SOFR", currency="EUR"), "SOFR is a rate in USD"),
        (curve(quote="swap", calendar="Mars"), "'Mars' is not a calendar"),
        (curve([4, 4], ["4W", "1M"], quote="swap", index="SONIA"), "1M quote ends on 2023-03-01"),
        (curve([400], ["1Y"], quote="par", bills_to="1Y"), "No discount factor reprices"),
    ],
)
def test_terms_that_cannot_hold_are_refused(api, shown, cause):
    assert cause in api.refusal("/v1/stress", {"market": market("2023-02-01", X=shown), "shocks": [parallel()]})


def test_a_cds_fit_takes_the_stored_recovery_unless_it_gives_one(api):
    text = "date,1Y,3Y,5Y,7Y,10Y\n2024-07-19,1,1.2,1.4,1.5,1.6\n2024-07-22,1,1.2,1.4,1.5,1.7\n"
    request = {"kind": "cds_curve", "flat_rate_pct": 4, "dataset": api.upload(text, quote="cds", recovery_pct=25)["id"]}
    for given, used in (({}, 25), ({"recovery_pct": 40}, 40)):
        assert api.job("fits", request | given)["result"]["curves"]["default"]["recovery_pct"] == used


def test_a_dated_curve_is_extrapolated_from_its_quoted_tenors(api):
    where = market(EUR=curve(RATES[4:], TENORS[4:], quote="swap", index="ESTR"))
    extended = where | {"extrapolation": {"EUR": {"method": "smith_wilson", "last_liquid_point": "10Y"}}}
    tenors = api.stress(extended, [parallel()])["base"]["curves"]["EUR"]["tenors"]
    assert np.diff(tenors).min() > 0.1
