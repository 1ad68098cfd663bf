"""Prices, spreads, yields and durations."""

import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests import quantlib
from tests.app.kinds.positions.bonds.support import TWIST, before_and_after, flat, refusal, row, stressed
from tests.markets import AS_OF, bond, book, curve, market, parallel, zero

FLOATER = {"kind": "floater", "notional": 1e6, "maturity": "2029-01-10", "margin_bp": 80, "fixing_pct": 5.3}
CALLABLE = bond("2034-02-15", kind="callable_bond", calls=[{"start": "2027-02-15", "price": 100}], volatility_bp=90)
LINKER = bond("2034-01-15", coupon_pct=1.75, kind="inflation_bond", index_ratio=1.0)
KINDS = pytest.mark.parametrize(
    "terms", [bond(), zero("2031-05-15"), FLOATER, CALLABLE, LINKER], ids=lambda t: t["kind"]
)


def test_random_priced_bonds_meet_quantlib(api):
    rng, as_of = random.Random(0), date(2024, 3, 14)

    def make():
        maturity = (as_of + timedelta(days=rng.randint(400, 12_000))).replace(day=rng.randint(1, 27))
        terms = {"frequency": rng.choice([1, 2, 4]), "day_count": rng.choice(["ACT/ACT", "30/360", "30E/360"])}
        start = f"2015-{maturity:%m-%d}"
        return bond(maturity, 100, rng.uniform(0, 9), start=start, clean_price=rng.uniform(60, 125), **terms)

    positions = [make() for _ in range(80)]
    answer = stressed(api, as_of, *positions, shocks=[TWIST])
    for handle, values in before_and_after(answer):
        for terms, ours, value in zip(positions, answer["positions"], values, strict=True):
            theirs = quantlib.bond(terms)
            theirs.setPricingEngine(ql.DiscountingBondEngine(quantlib.with_spread(handle, ours["spread_bp"])))
            assert value == pytest.approx(theirs.NPV(), abs=1e-8)
    for terms, ours in zip(positions, answer["positions"], strict=True):
        theirs, price = quantlib.bond(terms), ql.BondPrice(terms["clean_price"], ql.BondPrice.Clean)
        rule = quantlib.DAY_COUNTS[terms["day_count"]], ql.Compounded, terms["frequency"]
        rate = theirs.bondYield(price, *rule, quantlib.day(as_of), 1e-13)
        assert ours["clean_price"] == pytest.approx(terms["clean_price"], abs=1e-9)
        assert ours["yield_pct"] == pytest.approx(100 * rate, abs=1e-8)
        duration = ql.BondFunctions.duration(theirs, rate, *rule, ql.Duration.Modified)
        assert ours["modified_duration"] == pytest.approx(duration, abs=1e-6)


@KINDS
def test_a_price_a_value_and_their_spread_give_one_position(api, terms):
    priced = row(api, AS_OF, terms | {"clean_price": 93.5})
    assert priced["value"] - priced["accrued"] == pytest.approx(935_000, abs=1e-4)
    for field, value in (("market_value", priced["value"]), ("spread_bp", priced["spread_bp"])):
        other = row(api, AS_OF, terms | {field: value})
        assert (other["clean_price"], other["pnl"]) == pytest.approx((93.5, priced["pnl"]), rel=1e-9)
    short = row(api, AS_OF, terms | {"notional": -1e6, "market_value": -priced["value"]})
    assert (short["spread_bp"], -short["pnl"]) == pytest.approx((priced["spread_bp"], priced["pnl"]), rel=1e-8)


@KINDS
def test_effective_duration_and_convexity_are_those_of_repricing(api, terms):
    answer = stressed(api, AS_OF, terms | {"clean_price": 97}, shocks=[parallel(10), parallel(-10), parallel(0)])
    (up, down, still), ours = (one["pnl"] for one in answer["scenarios"]), answer["positions"][0]
    assert ours["effective_duration"] == pytest.approx((down - up) / 2e-3 / ours["value"], rel=2e-3)
    assert ours["effective_convexity"] == pytest.approx((down + up) / 1e-6 / ours["value"], rel=1e-3)
    assert answer["base"]["effective_duration"] == pytest.approx(ours["effective_duration"])
    assert still == 0


def test_a_price_is_in_the_positions_own_currency(api):
    both = market(USD=curve(currency="USD"), JPY=curve([0.5], [1], currency="JPY"))
    held = book(bond(curve="JPY", notional=1e8, coupon_pct=1, market_value=1.02e8))
    own = api.stress(both, [parallel()], held)["positions"][0]
    converted = api.stress(both | {"reporting_currency": "USD", "fx": {"JPY": 0.007}}, [parallel()], held)["positions"][
        0
    ]
    assert converted["value"] == pytest.approx(714_000)
    for field in ("clean_price", "spread_bp", "yield_pct", "effective_duration", "effective_convexity"):
        assert converted[field] == pytest.approx(own[field])


def test_a_run_shows_what_stress_does_and_a_swap_has_no_quote(api):
    swap = {"kind": "swap", "notional": 1e6, "side": "pay_fixed", "fixed_rate_pct": 4, "maturity": "5Y"}
    body = {"market": market(), "shocks": [parallel()], "portfolio": book(bond(clean_price=90), swap, CALLABLE)}
    shown = api.stress(**body)["positions"]
    assert api.items(api.job("runs", body)["location"] + "/positions") == shown
    assert [one["yield_pct"] is None for one in shown] == [False, True, False]
    assert shown[1]["effective_duration"] is None


def test_a_book_with_no_prices_shows_yields_in_a_run_or_by_position(api):
    body = {"market": market(), "shocks": [parallel()], "portfolio": book()}
    assert "yield_pct" not in api.stress(**body)["positions"][0]
    shown = api.stress(**body, by=["position"])["positions"]
    assert shown == api.items(api.job("runs", body)["location"] + "/positions")
    assert (shown[0]["spread_bp"], shown[0]["yield_pct"]) == (0, pytest.approx(4.31, abs=0.01))


def test_a_bond_at_par_yields_its_coupon_and_the_last_period_is_simple(api):
    assert row(api, AS_OF, bond("10Y", clean_price=100))["yield_pct"] == pytest.approx(4)
    ours = row(api, "2024-03-15", bond("2024-05-15", 100, 2.5, clean_price=99.5))
    assert ours["yield_pct"] == pytest.approx(200 * (101.25 / ours["value"] - 1) * 182 / 61)
    assert row(api, AS_OF, bond("10Y", 100, 0, clean_price=100))["modified_duration"] == pytest.approx(10)


def test_treasury_bills(api):
    """The examples of 31 CFR 356, appendix B."""
    assert row(api, "1989-11-24", zero("1990-02-22", 100, discount_pct=7.61))["value"] == pytest.approx(98.0975)
    for as_of, maturity, price, rate in (
        ("1990-06-01", "1990-06-21", 99.559444, 8.076),
        ("1990-06-07", "1991-06-06", 92.265, 8.237),
    ):
        assert row(api, as_of, zero(maturity, clean_price=price))["yield_pct"] == pytest.approx(rate, abs=5e-4)
    leap = row(api, "2023-12-01", zero("2024-03-01", clean_price=98.7))
    assert leap["yield_pct"] == pytest.approx(100 * 1.3 / 98.7 * 366 / 91)


def test_a_distressed_price_has_a_spread_and_a_matured_bond_none(api):
    for maturity in ("2024-03-18", "2054-02-15"):
        assert row(api, AS_OF, bond(maturity, clean_price=4))["clean_price"] == pytest.approx(4)
    gone = row(api, AS_OF, bond("2024-01-15", clean_price=100))
    assert (gone["value"], gone["yield_pct"], list(gone["warnings"])) == (0, None, ["matured"])


@pytest.mark.parametrize(
    ("position", "field"),
    [
        (bond(coupon_pct=425), "coupon_pct"),
        (bond(coupon_pct=0.0425), "coupon_pct"),
        (bond(clean_price=900), "clean_price"),
        (bond(clean_price=0.97), "clean_price"),
        (bond(market_value=970), "market_value"),
        (zero("2064-02-15", clean_price=170), "clean_price"),
        (zero("2024-09-12", discount_pct=0.052), "discount_pct"),
        (FLOATER | {"clean_price": 1001}, "clean_price"),
        (CALLABLE | {"volatility_bp": 0.9}, "volatility_bp"),
        (CALLABLE | {"calls": [{"start": "2027-02-15", "price": 1000}]}, "price of a call"),
        (LINKER | {"clean_price": 98, "index_ratio": 125}, "index_ratio"),
        (LINKER | {"clean_price": 980}, "clean_price"),
    ],
)
def test_another_unit_warns_of_the_position_and_field(api, position, field):
    message = row(api, "2024-01-02", position | {"id": "odd"}, flat(4))["warnings"]["suspect_unit"]
    assert "odd" in message and field in message


def test_a_credit_bond_priced_per_thousand_warns(api):
    curves = market("2024-01-02", USD=flat(4), ACME=curve([1.5], [5], quote="cds", recovery_pct=40))
    held = [bond(notional=1_000, kind="credit_bond", id=str(price), clean_price=price) for price in (90, 900)]
    answer = api.stress(curves, [parallel()], book(*held))
    assert [(one["code"], one["message"][:25]) for one in answer["warnings"]] == [
        ("suspect_unit", "Position 900: clean_price")
    ]
    plain = row(api, "2024-01-02", bond(clean_price=90))
    assert answer["positions"][0]["yield_pct"] == pytest.approx(plain["yield_pct"])


def test_true_extremes_are_not_taken_for_another_unit(api):
    held = (
        bond("2117-09-20", coupon_pct=2.1, clean_price=230),
        zero("2120-01-01", clean_price=1.9),
        bond(clean_price=12),
    )
    assert stressed(api, AS_OF, held[0], shown=flat(0.5))["warnings"] == []
    assert [one["code"] for one in stressed(api, AS_OF, *held[1:])["warnings"]] == ["extreme_spread"]


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"clean_price": 99, "market_value": 1e6}, "give only one"),
        ({"clean_price": 99, "spread_bp": 50}, "give only one"),
        ({"market_value": -1e6}, "same sign"),
        ({"market_value": 0}, "same sign"),
        ({"clean_price": 0.01, "maturity": "2034-03-18", "ex_coupon_days": 7}, "no spread"),
    ],
)
def test_refusals(api, more, said):
    assert said in refusal(api, bond(**more))
