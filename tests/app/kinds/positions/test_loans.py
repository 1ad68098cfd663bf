"""Loans and deposits against SIFMA's example, month-by-month formulas, and the kinds that they can be written as."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.app.kinds.risk.books import book, column, curve, market, rate
from tests.app.kinds.risk.projection.support import FLAT, by_step, incomes, parallel, project, simple
from tests.service import codes

LOAN = {"kind": "loan", "notional": 1e6, "coupon_pct": 6.0, "maturity": "10Y"}
TERM = {"kind": "deposit", "notional": 1e6, "coupon_pct": 3.0, "maturity": "2Y"}
DEMAND = {"kind": "deposit", "notional": 1e6, "coupon_pct": 0.5, "core_pct": 80, "core_life_years": 3}
DEMAND |= {"pass_through_pct": 40}
SEASONS = [0.94, 0.76, 0.73, 0.96, 0.98, 0.92, 0.99, 1.10, 1.18, 1.21, 1.23, 0.97]


def values(api, positions, shocks=({"kind": "parallel", "shift_bp": 100},), on=None):
    """(1 + scenarios, positions)."""
    answer = api.stress(on or market(), list(shocks), book(*positions), by=["position"])
    today = column(answer["positions"], "value")
    return np.array([today, *(today + list(one["pnl_by_position"].values()) for one in answer["scenarios"])])


def mortgage(cpr, months=120, gross=0.06):
    """Each month's payment on a million. `cpr` is given the month, from 1."""
    balance, flows, periodic = 1e6, [], gross / 12
    for month in range(1, months + 1):
        due = balance * periodic / ((1 + periodic) ** (months - month + 1) - 1)
        prepaid = (balance - due) * (1 - (1 - min(cpr(month), 1)) ** (1 / 12))
        flows.append(balance * periodic + due + prepaid)
        balance -= due + prepaid
    return np.array(flows)


def worth(flows, shift=0.0):
    years = np.arange(1, len(flows) + 1) / 12
    return flows @ np.exp(-(rate(years) + shift) * years)


def richard_roll(ratio):
    return 0.2406 - 0.1389 * np.arctan(5.952 * (1.089 - ratio))


def test_sifmas_pass_through(api):
    pool = LOAN | {"notional": 100, "coupon_pct": 9.5, "servicing_bp": 50, "maturity": "30Y", "psa_pct": 150}
    pool |= {"amortisation": "annuity", "delay_days": 14}
    job = project(api, [pool], horizon="361M", balance_sheet="run_off")
    flows, principal = (by_step(api, job, name)[0, 1:] for name in ("cash", "principal"))
    assert flows[[0, 1, 2, 359]] == pytest.approx([0.8242, 0.8491, 0.8738, 0.0562], abs=5e-5)
    years = (30 * np.arange(1, 361) + 14) / 360
    found = brentq(lambda own: flows @ (1 + own / 200) ** (-2 * years) - 100, 5, 15)
    assert (found, principal @ years / 100) == pytest.approx((9.10675, 9.77844), abs=5e-6)
    at_yield = market(curves={"USD": curve(rates=[9.10675] * 6, compounding="semiannual")})
    base = api.stress(at_yield, [{"kind": "parallel", "shift_bp": 0}], book(pool))["base"]
    assert (base["value"], base["dv01"] * 100) == pytest.approx((100, 5.73147), abs=5e-5)


def test_a_bullet_is_a_bond_or_a_floater(api):
    dated = {"start": "2022-05-20", "maturity": "2029-05-20", "frequency": 4, "spread_bp": 70, "notional": 1e6}
    fixed, floats = (
        dated | {"coupon_pct": 6.0, "day_count": "30/360"},
        dated | {"margin_bp": 150, "day_count": "ACT/360"},
    )
    forms = [(fixed, "bond"), (floats | {"fixing_pct": 3.0}, "floater"), (floats | {"index": "SOFR"}, "floater")]
    found = values(api, [terms | {"kind": kind} for terms, other in forms for kind in ("loan", other)])
    assert found[:, ::2] == pytest.approx(found[:, 1::2], abs=1e-6)


def test_amortisation_and_prepayment(api):
    annuity = LOAN | {"amortisation": "annuity"}
    held = [
        annuity,
        annuity | {"cpr_pct": 12},
        annuity | {"psa_pct": 200, "age_months": 20},
        annuity | {"cpr_pct": 100},
    ]
    speeds = [lambda _: 0, lambda _: 0.12, lambda month: 0.004 * min(20 + month, 30), lambda _: 1]
    linear = 1e6 / 120 + 5_000 * (1 - np.arange(120) / 120)
    flows = [*map(mortgage, speeds), linear]
    wanted = [[worth(one, shift) for one in flows] for shift in (0, 0.01)]
    assert values(api, [*held, LOAN | {"amortisation": "linear"}]) == pytest.approx(np.array(wanted), rel=1e-9)


def test_a_loans_age_comes_from_its_start(api):
    dated = LOAN | {"maturity": "2040-01-10", "psa_pct": 300, "amortisation": "annuity"}
    found = values(api, [dated | {"start": "2023-01-10"}, dated | {"age_months": 14}])
    assert found[:, 0] == pytest.approx(found[:, 1])


def test_prepayment_that_depends_on_rates(api):
    pool = LOAN | {"amortisation": "annuity", "refinancing_rate_pct": 6.0}
    found = values(api, [pool | {"cpr_pct": 10}, pool], [{"kind": "parallel", "shift_bp": bp} for bp in (-150, 150, 0)])
    for row, shift in enumerate((0, -0.015, 0.015)):
        level = richard_roll(0.06 / (0.06 + shift))
        stated = mortgage(lambda _, level=level: 0.1 * level / 0.172935)
        modelled = mortgage(lambda month, level=level: level * min(month / 30, 1) * SEASONS[(month + 2) % 12])
        assert found[row] == pytest.approx([worth(stated, shift), worth(modelled, shift)], rel=1e-6)
    assert (found[3] == found[0]).all() and found[1, 0] - found[0, 0] < found[0, 0] - found[2, 0]


def test_prepayment_follows_the_path(api):
    pool = LOAN | {"amortisation": "annuity", "refinancing_rate_pct": 6.0, "cpr_pct": 10}
    job = project(api, [pool], [parallel(-200, over="1Y")], market(), horizon="18M", balance_sheet="run_off")
    flows = mortgage(lambda month: 0.1 * richard_roll(6 / (6 - 2 * min(month / 12, 1))) / 0.172935)
    assert by_step(api, job, "cash")[1] == pytest.approx(flows[:18], rel=1e-5)
    assert job["result"]["paths"][0]["value"] == pytest.approx(worth(flows[18:], -0.02), rel=1e-5)
    assert job["result"]["assumptions"][0]["behaviour"] == {"cpr_pct": 10, "refinancing_rate_pct": 6}


def test_a_floor_holds_for_a_floating_loan_and_its_replacements(api):
    loan = {"kind": "loan", "notional": 1e6, "maturity": "6M", "margin_bp": 100, "floor_pct": 3.0}
    job = project(api, [loan], [parallel(-100), parallel(-300)])
    assert incomes(job) == pytest.approx([1e6 * (0.01 + simple(own, 1 / 12)) for own in (0.04, 0.03)] + [30_000])
    fixed = LOAN | {"maturity": "6M", "coupon_pct": 3.0}
    floored = values(api, [loan, fixed], [{"kind": "parallel", "shift_bp": -300}], FLAT)
    assert floored[1, 0] == pytest.approx(floored[1, 1])


def test_a_replacement_keeps_the_loans_rate_or_takes_the_stated_margin(api):
    short = LOAN | {"maturity": "6M"}
    kept, stated = (project(api, [one], [parallel(100)]) for one in (short, short | {"renewal_margin_bp": 50}))
    par = simple(np.array([0.04, 0.05]), 1 / 12)
    assert incomes(kept) == pytest.approx(60_000 + 5e5 * (par - par[0]))
    assert incomes(stated) == pytest.approx(30_000 + 5e5 * (par + 0.005))
    assert (codes(kept), codes(stated)) == (["renewal_margin_assumed"], [])


def test_a_term_deposit_is_owed_and_partly_redeemed_overnight(api):
    discount = np.exp(-rate(np.array([1 / 365, 1, 2])) * [1 / 365, 1, 2])
    agreed, early = -(30_000 * discount[1] + 1_030_000 * discount[2]), -1e6 * (1 + 0.03 / 365) * discount[0]
    found = values(api, [TERM, TERM | {"redemption_pct": 10}])[0]
    assert found == pytest.approx([agreed, 0.9 * agreed + 0.1 * early])
    job = project(api, [TERM | {"redemption_pct": 10}], [parallel(100)])
    assert incomes(job) == pytest.approx([-30_000, -30_000 - 1e5 * (np.exp(0.05) - np.exp(0.04)) * 364 / 365])


@pytest.mark.parametrize("run_off", ["linear", "exponential", "bullet"])
def test_a_core_runs_off_over_its_average_life(api, run_off):
    job = project(api, [DEMAND | {"run_off": run_off}], horizon="25Y", balance_sheet="run_off")
    repaid = -by_step(api, job, "principal")[0] - np.eye(300)[0] * 2e5
    assert (repaid.sum(), repaid @ np.arange(1, 301) / 12 / 8e5) == pytest.approx((8e5, 3), rel=4e-4)


def test_a_demand_deposit_passes_on_its_share_down_to_its_floor(api):
    job = project(api, [DEMAND], [parallel(200), parallel(-200)], horizon="2Y")
    passed = 0.4 * (simple(0.06, 1 / 12) - simple(0.04, 1 / 12))
    assert incomes(job) == pytest.approx([-10_000, -2e6 * (0.005 + passed), 0], abs=0.5)
    assert by_step(api, job, "liabilities") == pytest.approx(-1e6)
    held = 8e5 * (1 - np.arange(71) / 71)
    found = values(api, [DEMAND], [{"kind": "parallel", "shift_bp": bp} for bp in (200, -200)], FLAT)[:, 0]
    for value, level, paid in zip(found, (0.04, 0.06, 0.02), (0.005, 0.005 + passed, 0), strict=True):
        core = (8e5 / 71 + held * paid / 12) @ np.exp(-level * np.arange(1, 72) / 12)
        assert value == pytest.approx(-core - 2e5 * (1 + paid / 365) * np.exp(-level / 365), abs=0.1)


def test_loans_and_deposits_age_in_sensitivities(api):
    held = [LOAN | {"amortisation": "annuity", "cpr_pct": 8}, LOAN | {"refinancing_rate_pct": 5}, TERM, DEMAND]
    request = {"kind": "sensitivities", "market": FLAT, "portfolio": book(*held), "age_to": "7M"}
    rows = api.table(api.job("analyses", request), "positions")
    assert column(rows, "carry") == pytest.approx(-column(rows, "funding"))


@pytest.mark.parametrize(
    ("position", "message"),
    [
        (LOAN | {"cpr_pct": 101}, "less than or equal to 100"),
        (LOAN | {"psa_pct": 1700}, "less than or equal to 1666"),
        (LOAN | {"cpr_pct": 5, "psa_pct": 100}, "either cpr_pct or psa_pct"),
        (LOAN | {"margin_bp": 100}, "either coupon_pct"),
        (LOAN | {"floor_pct": 0}, "no effect without a floating rate"),
        (LOAN | {"maturity": "2040-01-01", "psa_pct": 100}, "needs `start` or age_months"),
        (LOAN | {"start": "2025-01-01"}, "not drawn yet"),
        (TERM | {"notional": -1}, "greater than or equal to 0"),
        (TERM | {"core_pct": 50}, "without a maturity"),
        (DEMAND | {"pass_through_pct": None}, "needs core_pct and pass_through_pct"),
        (DEMAND | {"redemption_pct": 5}, "no effect without a maturity"),
        (DEMAND | {"floor_pct": 1}, "above its coupon_pct"),
    ],
)
def test_refusals(api, position, message):
    body = {"market": market(), "shocks": [{"kind": "parallel", "shift_bp": 1}], "portfolio": book(position)}
    assert message in api.refusal("/v1/stress", body)


def test_matured_ones_are_worth_nothing(api):
    over = {"start": "2020-01-01", "maturity": "2021-01-01"}
    held = [LOAN | over, LOAN | over | {"coupon_pct": None, "margin_bp": 100}, TERM | over | {"redemption_pct": 5}]
    held += [LOAN | over | {"refinancing_rate_pct": 5}]
    job = project(api, held, [{"kind": "shock", "shock": {"kind": "irrbb"}}])
    assert not values(api, held, [{"kind": "irrbb"}]).any() and not any(incomes(job)) and codes(job) == ["matured"]
