"""Ex-coupon periods, odd and level coupons, settlement, markets' conventions and repayments."""

import random
from datetime import date, timedelta
from itertools import pairwise
from typing import get_args

import pytest
import QuantLib as ql

from models.pricing.bonds.conventions import CONVENTIONS, BondMarket
from tests import quantlib
from tests.app.kinds.positions.bonds.support import TWIST, before_and_after, flat, months_on, refusal, row, stressed
from tests.markets import AS_OF, bond, zero


def test_a_gilt_in_its_ex_dividend_week(api):
    gilt = bond("2060-01-22", 100, 4, calendar="LONDON", ex_coupon_days=7)
    ours = row(api, "2023-07-14", gilt, flat(4.5))
    assert (ours["accrued"], ours["value"], ours["pnl"]) == pytest.approx((-0.088398, 90.078688, -14.705438), abs=1e-6)


@pytest.mark.parametrize(("as_of", "days"), [("2004-08-26", 172), ("2004-08-27", -11)])
def test_settling_on_the_ex_dividend_date_keeps_the_coupon(api, as_of, days):
    gilt = bond("2014-09-07", 100, 5, convention="uk_gilt", settlement_days=0)
    assert row(api, as_of, gilt)["accrued"] == pytest.approx(2.5 * days / 184)


@pytest.mark.parametrize(("as_of", "days"), [("2019-11-13", 176), ("2019-11-14", -7)])
def test_australia_goes_ex_interest_in_calendar_days(api, as_of, days):
    held = bond("2024-11-21", 100, 2.5, convention="au_government", settlement_days=0)
    assert row(api, as_of, held)["accrued"] == pytest.approx(1.25 * days / 184)


def test_odd_first_and_last_coupons(api):
    held = bond("2026-06-30", 100, 4.25, day_count="30/360", start="2021-06-30", first_coupon="2021-10-15")
    ours = row(api, "2023-06-06", held, flat(4))
    assert (ours["accrued"], ours["value"]) == pytest.approx((0.602083, 101.194053), abs=1e-6)
    assert row(api, "2021-07-30", held, flat(0))["value"] == pytest.approx(100 + 5 * 4.25)


def test_us_thirty_360_pays_level_coupons_through_february(api):
    held = bond("2034-08-31", 100, 6, day_count="30/360 US")
    assert row(api, "2024-08-31", held, flat(0))["value"] == pytest.approx(160, abs=1e-11)
    assert [row(api, day, held)["accrued"] for day in ("2025-03-31", "2025-08-29")] == pytest.approx([0.5, 179 / 60])
    assert "30/360 US" in row(api, AS_OF, held | {"day_count": "30/360"})["warnings"]["uneven_coupons"]


def test_canadian_and_japanese_accrued_interest_stay_within_a_level_coupon(api):
    held = bond("2020-01-27", 100, 6.75, day_count="ACT/365 CA")
    ours = row(api, "2016-01-26", held, flat(0))
    assert (ours["accrued"], ours["value"]) == pytest.approx((3.356507, 100 + 9 * 3.375), abs=1e-6)
    assert row(api, "2016-01-25", held)["accrued"] == pytest.approx(6.75 * 182 / 365)
    assert row(api, "2016-01-26", held | {"day_count": "ACT/365 JP"})["accrued"] == 3.375


@pytest.mark.parametrize("seed", range(3))
def test_random_odd_coupons_lags_and_ex_periods_meet_quantlib(api, seed):
    rng, london = random.Random(seed), ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
    as_of = date(2024, 3, 22) + timedelta(days=rng.choice([0, 6, 21]))

    def make():
        frequency = rng.choice([1, 2, 4])
        first = (as_of + timedelta(days=rng.choice([rng.randint(-900, 80), rng.randint(0, 12)]))).replace(
            day=rng.randint(1, 27)
        )
        maturity = months_on(first, 12 * rng.randint(4, 30)) + timedelta(days=rng.choice([0, rng.randint(5, 80)]))
        terms = {
            "start": str(first - timedelta(days=rng.randint(20, 700 // frequency))),
            "first_coupon": str(first),
            "frequency": frequency,
            "day_count": rng.choice(["ACT/ACT", "30/360 US", "ACT/365F"]),
            "settlement_days": rng.choice([0, 1, 3]),
            "ex_coupon_days": rng.choice([0, 7]),
        }
        return bond(maturity, 100, rng.uniform(1, 9), calendar="LONDON", spread_bp=rng.choice([0, 150]), **terms)

    def theirs(terms):
        start, first, end = (quantlib.day(terms[key]) for key in ("start", "first_coupon", "maturity"))
        tenor, still = ql.Period(12 // terms["frequency"], ql.Months), (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
        dates = list(ql.Schedule(first, end, tenor, *still, ql.DateGeneration.Forward, False))
        regular = [
            first - tenor == start,
            *(one + tenor == other for one, other in pairwise(dates)),
        ]
        schedule = ql.Schedule([start, *dates], *still, tenor, ql.DateGeneration.Forward, False, regular)
        count = (quantlib.DAY_COUNTS | {"30/360 US": ql.Thirty360(ql.Thirty360.USA)})[terms["day_count"]]
        return ql.FixedRateLeg(schedule, count, [100], [terms["coupon_pct"] / 100], ql.Unadjusted)

    positions = [make() for _ in range(60)]
    answer, carry, forgone = stressed(api, as_of, *positions, shocks=[TWIST]), {}, 0
    for handle, values in before_and_after(answer):
        for at, (terms, value) in enumerate(zip(positions, values, strict=True)):
            day = (
                quantlib.day(as_of)
                if not terms["settlement_days"]
                else london.advance(quantlib.day(as_of), terms["settlement_days"], ql.Days)
            )
            coupons = [ql.as_coupon(one) for one in theirs(terms) if london.adjust(one.date()) > day]
            accrued, curve = coupons[0].accruedAmount(day), quantlib.with_spread(handle, terms["spread_bp"])
            if terms["ex_coupon_days"] and day > london.advance(coupons[0].date(), -7, ql.Days):
                accrued, forgone = accrued - coupons.pop(0).amount(), forgone + 1
            flows = [(one.date(), one.amount()) for one in coupons] + [(coupons[-1].date(), 100)]
            worth = sum(amount * curve.discount(london.adjust(paid)) for paid, amount in flows)
            assert value == pytest.approx(worth / carry.setdefault(at, curve.discount(day)), abs=1e-8), terms
            assert answer["positions"][at]["accrued"] == pytest.approx(accrued, abs=1e-10), terms
    assert forgone


def test_an_amortising_bond_accrues_on_what_is_outstanding(api):
    ahead = [{"date": f"{year}-07-24", "amount": 25} for year in (2023, 2024)]
    behind = [{"date": f"{year}-07-24", "amount": 25} for year in (2021, 2022)]
    terms = {"frequency": 1, "day_count": "ACT/365F", "clean_price": 98}
    for notional, repayments in ((50, ahead), (100, behind + ahead), (100, behind + ahead[:1])):
        ours = row(api, "2022-12-08", bond("2024-07-24", notional, 6.5, repayments=repayments, **terms))
        assert (ours["accrued"], ours["value"]) == pytest.approx((1.219863, 50.219863), abs=1e-6)


def test_a_repayment_before_settlement_goes_to_the_seller(api):
    held = bond(
        "2034-03-18", 100, repayments=[{"date": "2024-03-18", "amount": 40}], settlement_days=2, clean_price=100
    )
    assert row(api, AS_OF, held)["value"] == pytest.approx(60 + 1.2 / 184)


def test_random_seasoned_amortisers_meet_quantlib(api):
    rng, positions, bonds = random.Random(1), [], []
    for _ in range(60):
        start, frequency = date(rng.randint(2018, 2023), rng.randint(1, 12), rng.randint(1, 27)), rng.choice([1, 2, 4])
        dates = [months_on(start, step * 12 // frequency) for step in range(1, rng.randint(8, 25) * frequency + 1)]
        repaid = [rng.choice([0, rng.uniform(0, 100 / len(dates))]) for _ in dates]
        sign, count = rng.choice([1, -1]), rng.choice(list(quantlib.DAY_COUNTS))
        repayments = [{"date": str(day), "amount": amount} for day, amount in zip(dates, repaid, strict=True) if amount]
        rng.shuffle(repayments)
        terms = {"start": str(start), "frequency": frequency, "day_count": count, "repayments": repayments}
        positions.append(bond(dates[-1], 100 * sign, rng.uniform(1, 8), roll=rng.choice(list(quantlib.ROLLS)), **terms))
        schedule, roll = (
            quantlib.schedule(positions[-1], frequency, adjusted=False),
            quantlib.ROLLS[positions[-1]["roll"]],
        )
        balances = [100 - sum(repaid[:step]) for step in range(len(dates))]
        coupons = ql.FixedRateLeg(
            schedule,
            quantlib.DAY_COUNTS[count],
            balances,
            [positions[-1]["coupon_pct"] / 100],
            roll,
            paymentCalendar=quantlib.calendar(()),
        )
        bonds.append((sign, ql.Bond(0, ql.NullCalendar(), schedule[0], coupons)))
    for handle, values in before_and_after(stressed(api, AS_OF, *positions, shocks=[TWIST])):
        for (sign, theirs), value in zip(bonds, values, strict=True):
            theirs.setPricingEngine(ql.DiscountingBondEngine(handle))
            assert value == pytest.approx(sign * theirs.NPV(), abs=1e-8)


@pytest.mark.parametrize("name", get_args(BondMarket))
def test_a_convention_is_its_terms_written_out(api, name):
    held = [
        bond(clean_price=97, convention=name),
        bond(clean_price=97, **CONVENTIONS[name]._asdict()),
        bond("10Y", convention=name),
    ]
    answer = stressed(api, "2024-03-28", *held)
    named, written, _ = (one | {"id": ""} for one in answer["positions"])
    assert named == pytest.approx(written)
    assert answer["warnings"] == []


def test_nulls_from_a_generated_client_leave_a_convention_whole(api):
    gilt = bond("2034-03-22", convention="uk_gilt")
    nulls = dict.fromkeys(
        ("settlement_days", "ex_coupon_days", "yield_rule", "calendar", "first_coupon", "clean_price")
    )
    assert row(api, AS_OF, gilt | nulls) == row(api, AS_OF, gilt)
    assert row(api, AS_OF, bond() | nulls) == row(api, AS_OF, bond())


def test_a_treasury_settles_the_next_business_day(api):
    note = bond("2031-06-30", 100, 4.25, convention="us_treasury", clean_price=102)
    assert row(api, "2024-08-28", note)["value"] == pytest.approx(102.692935, abs=1e-6)
    assert row(api, "2024-08-30", note)["accrued"] == pytest.approx(2.125 * 65 / 184)  # over Labor Day
    assert "frequency" in row(api, AS_OF, note | {"frequency": 1})["warnings"]["convention_overridden"]


def test_payments_roll_on_a_calendar(api):
    listed = {"kind": "cashflows", "flows": [{"date": "2024-12-25", "amount": 1e6}], "calendar": "LONDON"}
    held = zero("2024-12-25", calendar="LONDON"), listed, zero("2024-12-27")
    assert len({one["value"] for one in stressed(api, AS_OF, *held)["positions"]}) == 1


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"repayments": [{"date": "2030-02-18", "amount": 1}]}, "2030-02-18 is not on a coupon date"),
        ({"repayments": [{"date": "2024-03-01", "amount": 1}]}, "not on a coupon date"),
        ({"repayments": [{"date": "2034-08-15", "amount": 1}]}, "not on a coupon date"),
        ({"repayments": [{"date": "2030-02-15", "amount": 2e6}]}, "more than its notional"),
        ({"repayments": [{"date": "2030-02-15", "amount": -5}]}, "grows"),
        ({"first_coupon": "2024-08-15"}, "needs `start`"),
        ({"first_coupon": "2024-08-15", "start": "2024-09-01"}, "not after its start"),
        ({"first_coupon": "2024-08-15", "start": "2023-07-01"}, "two regular ones"),
        ({"maturity": "10Y", "settlement_days": 2}, "settlement_days needs a calendar"),
        ({"maturity": "10Y", "ex_coupon_days": 7}, "ex_coupon_days needs a calendar"),
    ],
)
def test_refusals(api, more, said):
    assert said in refusal(api, bond(**more))
