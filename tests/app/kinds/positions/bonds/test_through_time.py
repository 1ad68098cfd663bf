"""The new kinds of bond when aged, projected, and in every other analysis that takes a book."""

import json
import math

import pandas as pd
import pytest

from tests.app.kinds.positions.bonds.support import flat
from tests.app.kinds.risk.projection.support import by_step, incomes, parallel, project
from tests.markets import bond, book, market

FLAT = market(USD=flat(4), REAL=flat(1.5))
CALLS = [{"start": "2024-09-15", "price": 101}]
CALLABLE = bond(
    "2034-03-15", 100, 6, kind="callable_bond", curve="USD", day_count="30/360", calls=CALLS, volatility_bp=80
)
LINKER = bond("2026-03-15", 100, 2, kind="inflation_bond", curve="USD", index_ratio=1.2)
POOL = {
    "kind": "sensitivity",
    "curve": "USD",
    "market_value": 100,
    "duration": 4,
    "key_rate_durations": {"2Y": 1, "7Y": 3},
}


def aged(api, *positions, to="2025-03-15", **more):
    body = {"kind": "sensitivities", "market": FLAT, "portfolio": book(*positions), "age_to": to, **more}
    job = api.job("analyses", body)
    return job["result"], api.table(job, "positions")


def test_a_bond_that_is_called_on_the_way_leaves_its_strike(api):
    american = CALLABLE | {"coupon_pct": 9, "calls": [{"start": "2024-05-15", "price": 100, "style": "american"}]}
    put = CALLABLE | {"coupon_pct": 1, "calls": [], "puts": CALLS, "notional": -100}
    result, rows = aged(api, CALLABLE, american, put)
    grown = [104 * math.exp(0.04 * 181 / 365), (100 + 4.5 * 61 / 184) * math.exp(0.04 * 304 / 365)]
    assert [one["cash"] for one in rows] == pytest.approx([*grown, -101.5 * math.exp(0.04 * 181 / 365)])
    assert result["ageing"]["value"] == 0


def test_one_that_is_not_is_the_same_bond_on_that_day(api):
    terms = CALLABLE | {"coupon_pct": 4, "spread_bp": 50}
    shocks = [{"kind": "parallel", "shift_bp": -150}]
    result, _ = aged(api, terms, shocks=shocks)
    later = api.stress(FLAT | {"as_of": "2025-03-15"}, shocks, book(terms))
    assert result["ageing"]["value"] == pytest.approx(later["base"]["value"], abs=1e-9)
    assert result["scenarios"][0]["move_pnl"] == pytest.approx(later["scenarios"][0]["pnl"], abs=1e-9)


def test_a_fall_of_rates_calls_a_bond_and_takes_its_income(api):
    terms = CALLABLE | {"coupon_pct": 4.2, "id": "x"}
    job = project(api, [terms], [parallel(200), parallel(-300)], FLAT, step="3M", balance_sheet="run_off")
    assert incomes(job) == pytest.approx([4.2, 4.2, 2.1 + 1])
    assert by_step(api, job, "principal")[2].tolist() == [0, 100, 0, 0]
    assert by_step(api, job, "value")[2, 1:].tolist() == [0, 0, 0]
    renewed = project(api, [terms], [parallel(-300)], FLAT, step="3M")
    assert incomes(renewed)[1] == pytest.approx(3.1 + 0.5, abs=0.01)


def test_a_rise_of_volatility_on_the_path_puts_a_call_off(api):
    terms = {key: value for key, value in CALLABLE.items() if key != "volatility_bp"} | {"coupon_pct": 5.2}
    shown = FLAT | {"surfaces": {"V": {"expiries": [1], "tenors": [1], "vols": [[40]], "unit": "bp"}}}
    paths = [{"kind": "shock", "shock": {"kind": "implied_volatility", "multiplier": 4}}]
    assert incomes(project(api, [terms], paths, shown, balance_sheet="run_off")) == pytest.approx([3.6, 5.2])


@pytest.mark.parametrize(
    "terms", [{"real_curve": "REAL"}, {"clean_price": 101}, {"real_curve": "REAL", "floored": True}]
)
@pytest.mark.parametrize("to", ["2025-01-15", "2027-01-15"])
def test_on_flat_curves_a_linker_earns_the_nominal_rate(api, terms, to):
    result, (ours,) = aged(api, LINKER | terms, to=to)
    assert ours["carry"] == pytest.approx(ours["value"] * math.expm1(0.04 * result["ageing"]["years"]))
    assert ours["roll_down"] == pytest.approx(0, abs=1e-10)


def test_a_linkers_income_is_its_coupon_and_its_indexation(api):
    deflation = {"kind": "shock", "shock": {"kind": "parallel", "shift_bp": 1_500, "curves": ["REAL"]}}
    held = LINKER | {"real_curve": "REAL", "floored": True}
    job = project(api, [held], [deflation], FLAT, horizon="2026-03-15", step="6M", balance_sheet="run_off")
    days = 184, 365, 549, 730
    coupons = [sum(1.2 * math.exp(rate * day / 365) for day in days) for rate in (0.025, -0.125)]
    assert incomes(job) == pytest.approx([coupons[0] + 120 * math.expm1(0.05), coupons[1] - 20])
    assert by_step(api, job, "assets")[0].tolist() == pytest.approx([120, 120, 120, 0])


def test_a_sensitivity_is_aged_and_not_projected(api):
    result, (ours,) = aged(api, POOL)
    assert (ours["carry"], ours["roll_down"]) == pytest.approx((100 * math.expm1(0.04), 0))
    assert result["ageing"]["dv01"] == pytest.approx(0.04 * math.exp(0.04))
    assert "sensitivity" in api.failure("analyses", {"kind": "projection", "market": FLAT, "portfolio": book(POOL)})


@pytest.fixture(scope="module")
def mixed(api):
    """From a file."""
    repayments = [{"date": "2030-02-15", "amount": 50}]
    positions = [
        CALLABLE | {"clean_price": 99, "coupon_pct": 4.5, "day_count": "30/360 US", "convention": "us_corporate"},
        LINKER | {"maturity": "2034-01-15", "clean_price": 98, "convention": "us_tips"},
        bond(notional=100, curve="USD", convention="uk_gilt", market_value=97, repayments=repayments),
        POOL,
    ]
    cells = [
        {key: json.dumps(own) if isinstance(own, list | dict) else own for key, own in one.items()} for one in positions
    ]
    stored = api.checked(api.post("/v1/portfolios", content=pd.DataFrame(cells).to_csv(index=False)), 201)
    return stored["id"], book(*positions)


HISTORY = {"kind": "historical", "dataset": "example-curves", "horizon": 10}


def test_a_file_gives_the_same_run_and_a_report(api, mixed):
    body = {"market": {"dataset": "example-curves"}, "shocks": [HISTORY]}
    read, inline = (api.job("runs", body | {"portfolio": one}) for one in mixed)
    assert read["result"]["summary"] == inline["result"]["summary"]
    page = api.get(f"{read['location']}/report").text
    assert "Effective duration" in page and "understates losses" in page


def test_reverse_stress_finds_a_move_that_loses_what_it_says(api, mixed):
    shown = {"dataset": "example-curves"}
    body = {
        "kind": "reverse_stress",
        "market": shown,
        "portfolio": mixed[0],
        "dataset": "example-curves",
        "horizon": 10,
        "loss": 10,
    }
    found = api.job("analyses", body)["result"]
    assert api.stress(shown, [found["shock"]], mixed[0])["scenarios"][0]["pnl"] == pytest.approx(-10, rel=1e-4)


def test_a_backtest_prices_them_on_each_date(api, mixed):
    shock = HISTORY | {"horizon": 1, "window": 100}
    body = {"kind": "scenario_backtest", "dataset": "example-curves", "portfolio": mixed[0], "shock": shock}
    result = api.job("analyses", body | {"start": "2024-01-02", "end": "2024-02-15", "level": 0.8})["result"]
    assert 0 < result["exceptions"] < result["observations"] / 2
