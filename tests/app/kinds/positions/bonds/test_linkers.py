"""Inflation-linked bonds."""

import math
import random
from datetime import date

import pytest
import QuantLib as ql

from tests import quantlib, realdata
from tests.app.kinds.positions.bonds.support import SLOPED, TWIST, flat, months_on, refusal, row, stressed
from tests.markets import AS_OF, bond, book, curve, market, parallel
from tests.service import codes


def linker(maturity="2034-01-15", coupon_pct=1.75, **more):
    return bond(maturity, 100, coupon_pct, kind="inflation_bond", **more)


def indexed(as_of, levels):
    return market(as_of, USD=flat(4)) | {
        "price_indices": {"CPI": {"months": list(levels), "levels": list(levels.values())}}
    }


def ratio(api, shown, base_index):
    """Of a bond with no coupon at a real price of 100."""
    answer = api.stress(shown, [parallel()], book(linker("2060-01-15", 0, base_index=base_index, clean_price=100)))
    return answer["positions"][0]["value"] / 100, answer


def test_the_treasurys_worked_examples(api):
    """31 CFR 356, appendix B."""
    levels = {"1996-01": 154.4, "1996-02": 154.9}
    assert ratio(api, indexed("1996-04-16", levels), 154.63333)[0] == pytest.approx(1.00011, abs=1e-10)
    terms = {"convention": "us_tips", "settlement_days": 0, "base_index": 161.55484, "clean_price": 99.797017}
    shown = indexed("1998-10-15", {"1998-07": 163.2, "1998-08": 163.4})
    ours = api.stress(shown, [parallel()], book(linker("2008-01-15", 3.625, **terms)))["positions"][0]
    assert (ours["value"], ours["accrued"]) == pytest.approx((101.784820, 0.906250 * 1.01074), abs=1e-6)
    assert ours["yield_pct"] == pytest.approx(3.65, abs=1e-6)


def test_a_gilts_index_ratio_and_coupon(api):
    found, _ = ratio(api, indexed("2023-11-22", {"2023-08": 376.6, "2023-09": 378.4}), 194.06667)
    assert (found, 0.625 * found) == pytest.approx((1.94706, 1.216913), abs=6e-7)


def test_the_month_that_was_never_published_is_filled_with_a_warning(api):
    stored = api.upload_real("tidy/cpi_u_nsa_monthly.csv", kind="series")
    shown = market("2026-01-01", USD=flat(4)) | {"price_indices": {"Index": stored["id"]}}
    found, answer = ratio(api, shown, 100)
    assert found == pytest.approx(3.25604, abs=1e-10)
    assert codes(answer) == ["index_estimated"] and "2025-10" in answer["warnings"][0]["message"]
    held = book(linker(base_index=300, clean_price=99))
    run = api.job("runs", {"market": shown, "shocks": [parallel()], "portfolio": held})
    assert api.scenarios(run, by="position")[0]["pnl_by_position"]["1"] == pytest.approx(
        run["result"]["summary"]["worst"]["pnl"]
    )
    assert realdata.path("tidy/cpi_u_nsa_monthly.csv").read_text().count("2025-10") == 0


def test_random_seasoned_linkers_meet_quantlibs_cpi_bond(api):
    """QuantLib indexes each payment and discounts it on the nominal curve. Its index is given the path that the two
    curves imply, so payments fall on the first of a month, whose reference index is one month's level."""
    rng, as_of, today = random.Random(5), date(2024, 3, 1), 310.0
    positions = []
    for _ in range(25):
        start, ratio_ = date(rng.randint(2012, 2023), rng.randint(1, 12), 1), round(rng.uniform(1.0, 1.6), 5)
        terms = {"start": str(start), "frequency": rng.choice([1, 2]), "day_count": rng.choice(["ACT/ACT", "30/360"])}
        terms |= {"curve": "USD", "real_curve": "REAL", "index_ratio": ratio_}
        positions.append(linker(months_on(start, 12 * rng.randint(13, 35)), rng.uniform(0.125, 4), **terms))
    curves = market(as_of, USD=SLOPED, REAL=curve([2.4, 1.8, 2.1], [1, 7, 30]))
    shocks = [TWIST, parallel(70, curves=["REAL"]), parallel(70, curves=["USD"])]
    answer = api.stress(curves, shocks, book(*positions), by=["position"])
    for case in (answer["base"], *answer["scenarios"]):
        nominal, real = (quantlib.curve(as_of, case["curves"][name]) for name in ("USD", "REAL"))
        ql.IndexManager.instance().clearHistories()
        index, days = ql.USCPI(), [quantlib.day(as_of) + ql.Period(months, ql.Months) for months in range(440)]
        for day in days:
            index.addFixing(day - ql.Period(3, ql.Months), today * real.discount(day) / nominal.discount(day))
        ql.Settings.instance().evaluationDate = days[-1]  # so that every level is a fixing
        for terms, ours in zip(positions, answer["positions"], strict=True):
            schedule = quantlib.schedule(terms, terms["frequency"], adjusted=False)
            indexation = today / terms["index_ratio"], ql.Period(3, ql.Months), index, ql.CPI.Flat
            coupons = [terms["coupon_pct"] / 100], quantlib.DAY_COUNTS[terms["day_count"]], ql.Unadjusted
            theirs = ql.CPIBond(0, 100, False, *indexation, schedule, *coupons)
            flows = [one for one in theirs.cashflows() if one.date() > days[0]]
            value = ours["value"] + case.get("pnl_by_position", {}).get(ours["id"], 0.0)
            assert value == pytest.approx(sum(one.amount() * nominal.discount(one.date()) for one in flows), abs=1e-8)
    assert answer["scenarios"][2]["pnl"] == 0


def test_from_a_price_alone_real_yields_follow_nominal_rates_and_breakevens(api):
    held = linker(index_ratio=1.25, clean_price=97), bond("2034-01-15", 125, 1.75, clean_price=97)
    answer = stressed(api, AS_OF, *held, shocks=[parallel(80), {"kind": "breakeven", "shift_bp": -80}])
    nominal, breakeven = (one["pnl_by_position"] for one in answer["scenarios"])
    assert nominal["1"] == pytest.approx(nominal["2"]) == pytest.approx(breakeven["1"])
    assert breakeven["2"] == 0
    assert answer["positions"][0]["yield_pct"] == pytest.approx(answer["positions"][1]["yield_pct"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tips_repays_par_in_deflation(api, sign):
    terms = {"curve": "USD", "real_curve": "REAL", "index_ratio": 1.02, "notional": 100 * sign}
    held = [linker("5Y", 0, floored=floored) | terms for floored in (True, False)] + [
        linker("5Y", 0, convention="us_tips") | terms
    ]
    shocks = [parallel(400, curves=["REAL"]), {"kind": "breakeven", "shift_bp": -400}]
    answer = api.stress(market(USD=flat(4), REAL=flat(2)), shocks, book(*held), by=["position"])
    for scenario in answer["scenarios"]:
        values = [sign * (one["value"] + scenario["pnl_by_position"][one["id"]]) for one in answer["positions"]]
        assert values == pytest.approx([100 * math.exp(-0.2), 102 * math.exp(-0.3), 100 * math.exp(-0.2)])
        assert scenario["pnl"] == pytest.approx(sum(scenario["pnl_by_position"].values()))


def test_a_notional_that_is_already_indexed_is_no_floor(api):
    tips = linker(convention="us_tips", index_ratio=1, clean_price=99)
    answer = stressed(api, AS_OF, tips, shocks=[{"kind": "breakeven", "shift_bp": -500}, parallel(500)])
    assert answer["scenarios"][0]["pnl"] == pytest.approx(answer["scenarios"][1]["pnl"])


def test_a_price_below_the_floor_is_kept_with_a_warning(api):
    ours = row(api, AS_OF, linker("5Y", 0, floored=True, index_ratio=1, clean_price=70))
    assert ours["value"] == pytest.approx(70) and "floor_left_out" in ours["warnings"]


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"clean_price": 99}, "either index_ratio, or base_index"),
        ({"index_ratio": 1.1}, "real yield is unknown"),
        ({"index_ratio": 1.1, "real_curve": "REAL"}, "no curve 'REAL'"),
        ({"base_index": 250, "clean_price": 99}, "no level for 2024-01"),
        ({"base_index": 250, "clean_price": 99, "price_index": "RPI"}, "price_indices (CPI)"),
        ({"index_ratio": 1.1, "clean_price": 340, "lag_months": 8}, "lag_months"),
    ],
)
def test_refusals(api, more, said):
    assert said in refusal(api, linker(**more), price_indices={"CPI": {"months": ["2023-12"], "levels": [306.746]}})
