"""Callable and puttable bonds."""

import random
from datetime import date

import pytest
import QuantLib as ql

from tests import quantlib
from tests.app.kinds.positions.bonds.support import (
    SLOPED,
    TWIST,
    before_and_after,
    callable_bond,
    flat,
    months_on,
    on_tree,
    refusal,
    row,
    stressed,
)
from tests.markets import AS_OF, bond, book, market, parallel


def callable_(maturity="2034-03-15", coupon_pct=5, **more):
    terms = {"kind": "callable_bond", "day_count": "30/360", "start": AS_OF, "volatility_bp": 100} | more
    return bond(maturity, 100, coupon_pct, **{key: value for key, value in terms.items() if value is not None})


def at_par(start, **more):
    return [{"start": start, "price": 100, **more}]


def surface(vol_bp, **more):
    return {"expiries": [1], "tenors": [1], "vols": [[vol_bp]], "unit": "bp", **more}


# QuantLib 1.44, TreeCallableFixedRateBondEngine with 2,000 steps: today, +200 bp and -200 bp.
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (callable_(calls=at_par("2026-03-15")), (98.0303, 88.0919, 103.9816)),
        (callable_("2054-03-15", 5.5, calls=at_par("2029-03-15")), (99.505, 82.5608, 113.6127)),
        (callable_(coupon_pct=4, puts=at_par("2027-03-15")), (101.8246, 93.1455, 116.2312)),
    ],
)
def test_reference_prices(api, terms, expected):
    answer = stressed(api, AS_OF, terms, shocks=[parallel(200), parallel(-200)])
    assert [values[0] for _, values in before_and_after(answer)] == pytest.approx(expected, abs=0.005)


def test_a_bond_that_is_sure_to_be_called_is_a_short_bond(api):
    calls = [{"start": "2021-05-15", "end": "2021-05-15", "price": 103}]
    ours = row(api, "2020-11-03", callable_("2026-05-15", 10, start=None, calls=calls), flat(0.5))
    assert (ours["value"], ours["clean_price"]) == pytest.approx((112.714, 108.047), abs=1e-3)
    assert ours["pnl"] == pytest.approx(-0.57, abs=0.005)
    called = row(api, "2020-11-03", bond("2021-05-15", 103, 1000 / 103, day_count="30/360", market_value=ours["value"]))
    assert ours["yield_to_worst_pct"] == pytest.approx(called["yield_pct"]) and ours["yield_pct"] > 8


def test_random_seasoned_schedules_meet_quantlibs_tree(api):
    rng, positions = random.Random(3), []
    for _ in range(6):
        start = date(2022, rng.randint(1, 12), rng.randint(1, 27))
        years = sorted(rng.sample(range(3, 9), 3))
        calls = [{"start": str(months_on(start, 12 * year)), "price": 104 - 2 * at} for at, year in enumerate(years)]
        puts = [{"start": calls[1]["start"], "end": calls[2]["start"], "price": 95}] * rng.choice([0, 1])
        model = {"mean_reversion": rng.uniform(0.005, 0.15), "volatility_bp": rng.uniform(40, 160)}
        terms = {"start": str(start), "calls": calls, "puts": puts, "frequency": rng.choice([1, 2, 4])}
        positions.append(callable_(months_on(start, 12 * rng.randint(9, 20)), rng.uniform(3, 7), **terms, **model))
    for handle, values in before_and_after(stressed(api, AS_OF, *positions, shocks=[TWIST])):
        for terms, value in zip(positions, values, strict=True):
            model = terms["mean_reversion"], terms["volatility_bp"] / 1e4
            assert value == pytest.approx(on_tree(callable_bond(terms), handle, 500, *model), abs=0.02), terms


def test_one_call_between_coupons_is_jamshidians_option(api):
    terms = callable_(calls=at_par("2029-01-31", end="2029-01-31"), spread_bp=40)
    answer = stressed(api, AS_OF, terms)
    for handle, (value,) in before_and_after(answer):
        curve, expiry = quantlib.with_spread(handle, 40), quantlib.day("2029-01-31")
        model, straight = ql.HullWhite(curve, 0.03, 0.01), quantlib.bond(terms | {"frequency": 2})
        straight.setPricingEngine(ql.DiscountingBondEngine(curve))
        when, strike = curve.timeFromReference(expiry), 100 + straight.accruedAmount(expiry)
        flows = [
            (curve.timeFromReference(one.date()), one.amount()) for one in straight.cashflows() if one.date() > expiry
        ]

        def excess(rate, model=model, when=when, flows=flows, strike=strike):
            return sum(amount * model.discountBond(when, time, rate) for time, amount in flows) - strike

        rate = ql.Brent().solve(excess, 1e-12, 0.04, 0.01)
        option = sum(
            amount * model.discountBondOption(ql.Option.Call, model.discountBond(when, time, rate), when, time)
            for time, amount in flows
        )
        assert value == pytest.approx(straight.NPV() - option, abs=2e-4)


@pytest.mark.parametrize("field", ["calls", "puts"])
def test_an_american_option_is_the_limit_of_daily_ones(api, field):
    first, last = quantlib.day("2024-09-15"), quantlib.day("2025-12-15")
    terms = callable_(coupon_pct=4.7, day_count="ACT/365F")
    days = [(first + count).ISO() for count in range(last - first + 1)]
    span = {"start": days[0], "end": days[-1], "price": 100}
    kinds = [span | {"style": "american"}], [span | {"start": day, "end": day} for day in days], [span]
    answer = stressed(api, AS_OF, *(terms | {field: one} for one in kinds), shocks=[parallel(-100), parallel(100)])
    for _, (american, daily, bermudan) in before_and_after(answer):
        assert american == pytest.approx(daily, abs=0.003)
        assert abs(american - bermudan) > 0.02


def test_an_american_call_meets_quantlibs_tree(api):
    terms = callable_("2027-03-15", 4.8, day_count="ACT/365F", calls=at_par("2024-09-15", style="american"))
    days = [quantlib.day("2024-09-15") + count for count in range(0, 910, 4)]
    handle, (value,) = next(before_and_after(stressed(api, AS_OF, terms)))
    assert value == pytest.approx(on_tree(callable_bond(terms, days), handle, 274), abs=0.02)


def test_with_no_volatility_the_cheapest_redemption_is_taken(api):
    ends = [f"{year}-{month}-15" for year in range(2026, 2034) for month in ("03", "09")]
    straight = [bond(end, 100, 4.5, day_count="30/360") for end in (*ends, "2034-03-15")]
    answer = stressed(
        api, AS_OF, callable_(coupon_pct=4.5, calls=at_par("2026-03-15"), volatility_bp=0), *straight, shocks=[TWIST]
    )
    for _, (value, *others) in before_and_after(answer):
        assert value == pytest.approx(min(others), abs=1e-9)


def test_an_option_that_is_never_taken_leaves_the_bond(api):
    repayments = [{"date": "2030-03-18", "amount": 40}]
    terms = bond("2054-03-18", 100, 5, convention="uk_gilt", repayments=repayments, clean_price=91)
    answer = stressed(
        api, AS_OF, terms, terms | {"kind": "callable_bond", "puts": [{"start": "2025-01-01", "price": 11}]}
    )
    plain, optional = answer["positions"]
    for field in ("value", "accrued", "spread_bp", "yield_pct", "dv01"):
        assert optional[field] == pytest.approx(plain[field], rel=2e-4), field
    assert [one["code"] for one in answer["warnings"]] == ["volatility_assumed"]


def test_tenors_stand_for_their_coupon_dates(api):
    dated = callable_(
        calls=[{"start": "2026-03-15", "price": 102}, {"start": "2030-03-15", "end": "2032-03-15", "price": 100}]
    )
    calls = [{"start": "2Y", "price": 102}, {"start": "6Y", "end": "8Y", "price": 100}]
    held = dated, dated | {"calls": calls}, callable_("10Y", start=None, calls=calls)
    exact, mixed, undated = (one["value"] for one in stressed(api, AS_OF, *held)["positions"])
    assert mixed == exact == pytest.approx(undated, abs=0.03)


@pytest.mark.parametrize("quotes", [surface(110), surface(2_600, model="lognormal")], ids=["normal", "lognormal"])
def test_a_single_call_on_a_surface_is_worth_its_swaption_under_shocks(api, quotes):
    terms = callable_(coupon_pct=4.35, volatility_bp=None, calls=at_par("2029-03-15", end="2029-03-15"))
    swaption = {"kind": "swaption", "side": "receive_fixed", "notional": 100, "strike_pct": 4.35}
    swaption |= {"expiry": "2029-03-15", "maturity": "2034-03-15"}
    held = book(terms, bond("2034-03-15", 100, 4.35, day_count="30/360"), swaption)
    shocks = [{"kind": "implied_volatility", "multiplier": times} for times in (1.5, 0.5, 1)]
    answer = api.stress(market(USD=SLOPED) | {"surfaces": {"V": quotes}}, shocks, held, by=["position"])
    for _, (value, straight, option) in before_and_after(answer):
        assert straight - value == pytest.approx(option, rel=0.005)
    higher, _, same = answer["scenarios"]
    assert higher["pnl_by_position"]["1"] < -1 and same["pnl"] == 0


def test_a_given_volatility_that_a_shock_misses_is_named(api):
    shocks, held = [{"kind": "implied_volatility", "multiplier": 2}], book(callable_(calls=at_par("2026-03-15")))
    answer = api.stress(market() | {"surfaces": {"V": surface(100)}}, shocks, held)
    assert (answer["scenarios"][0]["pnl"], answer["warnings"][0]["code"]) == (0, "volatility_held")


def test_a_bond_that_is_callable_now_ends_after_its_notice(api):
    terms = callable_(coupon_pct=12, start=None, calls=at_par("2022-03-15", style="american"))
    assert row(api, AS_OF, terms)["effective_duration"] == pytest.approx(30 / 365, rel=1e-3)
    assert "price_above_call" in row(api, AS_OF, terms | {"clean_price": 103})["warnings"]


def test_the_spread_is_found_at_any_price(api):
    prices = [3, 20, 60, 85, 95, 100, 104, 110, 130]
    schedules = (
        {"calls": at_par("2025-03-15")},
        {"puts": at_par("2025-03-15"), "calls": [{"start": "3Y", "price": 101}]},
    )
    held = [callable_("2054-03-15", clean_price=price, **one) for one in schedules for price in prices]
    assert [one["clean_price"] for one in stressed(api, AS_OF, *held)["positions"]] == pytest.approx(
        2 * prices, rel=1e-10
    )


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"calls": []}, "neither calls nor puts"),
        ({"calls": at_par("2035-01-01")}, "after its maturity"),
        ({"calls": at_par("2030-03-15", end="2029-03-15")}, "ends before it starts"),
        ({"calls": at_par("2026-03-15", end="2031-03-15") + at_par("2030-03-15")}, "overlap"),
        ({"puts": [{"start": "2030-03-15", "price": 101}]}, "above that of a call"),
        ({"surface": "V"}, "give only one"),
        ({"surface": "V", "volatility_bp": None}, "no volatility surface 'V'"),
        ({"maturity": "2124-03-15", "volatility_bp": 900, "mean_reversion": 0}, "too high"),
    ],
)
def test_refusals(api, more, said):
    assert said in refusal(api, callable_(**{"calls": at_par("2026-03-15")} | more))
