"""Income against hand calculations, and cash and value against what must hold for any book."""

import numpy as np
import pytest

from app.engine import registry
from app.store import jobs
from tests.app.kinds.risk.books import CDS, SURFACE, book, column, curve, market, swaption, zero
from tests.app.kinds.risk.projection.support import FLAT, by_step, incomes, parallel, project, request, simple
from tests.service import codes
from workers.attempt import attempt

BOND = {"kind": "bond", "notional": 1e6, "coupon_pct": 5.0, "maturity": "5Y"}
FLOATER = {"kind": "floater", "notional": 1e6, "maturity": "5Y", "day_count": "ACT/365F", "margin_bp": 50}
SWAP = {"kind": "swap", "side": "pay_fixed", "notional": 1e6, "fixed_rate_pct": 4.0, "maturity": "5Y"}
SLOPED = market(curves={"USD": curve(), "3M": curve(rates=[3.4, 3.6, 3.8, 4.2, 4.6, 4.7])})


@pytest.mark.parametrize("as_of", ["2023-06-30", "2024-03-15"])
@pytest.mark.parametrize("terms", [{}, {"maturity": "2030-08-15", "day_count": "30/360"}])
def test_a_fixed_bond_earns_its_coupon_evenly_whatever_rates_do(api, as_of, terms):
    job = project(api, [BOND | terms], [parallel(200)], FLAT | {"as_of": as_of}, step="3M")
    assert incomes(job) == pytest.approx([50_000, 50_000]) and job["result"]["paths"][0]["income_change"] == 0
    assert by_step(api, job, "income")[0] == pytest.approx([12_500] * 4, abs=140 if terms else 1e-6)
    assert sorted(by_step(api, job, "cash")[0]) == pytest.approx([0, 0, 25_000, 25_000])


def test_a_floater_is_set_along_the_path(api):
    job = project(api, [FLOATER | {"fixing_pct": 3.0}], [parallel(100), parallel(100, over="1Y")])
    later = [[0.04] * 3, [0.05] * 3, [0.0425, 0.045, 0.0475]]
    assert incomes(job) == pytest.approx(
        [5_000 + 250_000 * (0.03 + simple(np.array(one), 0.25).sum()) for one in later]
    )


def test_an_overnight_rate_compounds_along_the_path(api):
    note = FLOATER | {"index": "SONIA", "start": "2024-03-15", "maturity": "2027-03-15", "frequency": 1, "margin_bp": 0}
    sterling = market(curves={"GBP": curve("GBP", [4.0] * 6)})
    job = project(api, [note], [parallel(100, over="1Y")], sterling, horizon="2024-09-15", step="3M")
    daily = (0.04 + 0.01 * np.arange(184) / 365) / 365
    assert by_step(api, job, "income")[1].cumsum() == pytest.approx(1e6 * np.expm1(daily.cumsum()[[91, 183]]))


def test_an_overnight_rate_is_replaced_by_a_monthly_one(api):
    note = FLOATER | {"index": "SOFR", "start": "2024-03-15", "maturity": "2024-04-15", "frequency": 1, "margin_bp": 0}
    job = project(api, [note], [parallel(120, over="1Y")], horizon="3M")
    set_on, days = np.array([31, 61]) / 365, np.array([30, 31]) / 365
    assert by_step(api, job, "income")[1, 1:] == pytest.approx(1e6 * np.expm1((0.04 + 0.012 * set_on) * days))


def test_a_swap_shows_both_legs_and_no_balance(api):
    job = project(api, [SWAP], [parallel(100)])
    (path,), steps = job["result"]["paths"], api.table(job, "steps")
    assert (path["interest_income"], path["interest_expense"]) == pytest.approx((1e6 * simple(0.05, 0.25), -40_000))
    assert {row["assets"] for row in steps} | {row["liabilities"] for row in steps} == {0}


def test_what_matures_is_replaced_at_the_paths_rate_or_runs_off(api):
    short, paths = BOND | {"maturity": "6M", "spread_bp": 30}, [parallel(100), parallel(100, over="2Y")]
    constant = project(api, [short], paths, horizon="18M")
    renewed = [[0.04, 0.04], [0.05, 0.05], [0.0425, 0.045]]
    assert incomes(constant) == pytest.approx([28_000 + 5e5 * simple(np.array(one), 0.5).sum() for one in renewed])
    assert by_step(api, constant, "assets") == pytest.approx(1e6)
    assert by_step(api, constant, "value")[:, -1] == pytest.approx(1e6)
    gone = project(api, [short], paths, horizon="18M", balance_sheet="run_off")
    assert incomes(gone) == pytest.approx([25_000] * 3)
    assert by_step(api, gone, "principal")[0, 5] == 1e6 and not by_step(api, gone, "value")[:, 5:].any()


def test_a_replacement_has_the_first_term(api):
    old = BOND | {"start": "2019-09-15", "maturity": "2024-09-15", "day_count": "30/360"}
    job, unknown = (project(api, [one], on=market()) for one in (old, old | {"start": None}))
    days = np.array([np.datetime64("2024-09") + 6 * half for half in range(1, 11)], "datetime64[D]") + 14
    years = (days - np.datetime64("2024-09-15")).astype(float) / 365
    discount = np.exp(-years * np.interp(years, *list(curve().values())[:2]) / 100)
    assert incomes(job) == pytest.approx([25_000 + 1e6 * (1 - discount[-1]) / discount.sum()])
    assert (codes(job), codes(unknown)) == ([], ["renewal_term_assumed"])


def test_a_zero_accretes_at_todays_yield_and_cash_earns_the_overnight_rate(api):
    assert incomes(project(api, [zero(10)], [parallel(100)])) == pytest.approx(
        [1e6 * np.exp(-0.4) * np.expm1(0.04)] * 2
    )
    assert incomes(project(api, [{"kind": "cash", "amount": 1e6}], [parallel(100)])) == pytest.approx([40_000, 50_000])


def test_options_are_exercised_along_the_path(api):
    on, paths = FLAT | {"surfaces": {"S": SURFACE}}, [parallel(200), parallel(-200)]
    cap = {"kind": "cap", "notional": 1e6, "maturity": "3Y", "strike_pct": 5.0, "day_count": "ACT/365F"}
    assert incomes(project(api, [cap], paths, on)) == pytest.approx([0, 1e6 * (simple(0.06, 0.25) - 0.05), 0])
    job = project(api, [swaption("pay_fixed", 1e6, 5.0, "6M")], paths, on)
    assert incomes(job) == pytest.approx([0, 5e5 * (simple(0.06, 0.25) - 0.05), 0])
    swap = SWAP | {"fixed_rate_pct": 5.0, "maturity": 9.5}
    worth = api.stress(market(curves={"USD": curve(rates=[6.0] * 6)}), [paths[0]["shock"]], book(swap))["base"]["value"]
    assert by_step(api, job, "value")[:, -1] == pytest.approx([0, worth, 0])


LINEAR = [
    BOND | {"maturity": "2025-01-20", "start": "2021-01-20"},
    BOND | {"maturity": "2031-05-31", "notional": -4e5},
    FLOATER | {"maturity": "2025-11-03", "fixing_pct": 3.0, "margin_bp": 0},
    SWAP | {"maturity": "2029-07-01", "start": "2024-01-01", "fixing_pct": 3.3, "projection_curve": "3M"},
    SWAP | {"maturity": "3Y", "index": "SOFR"},
    zero("2024-12-01"),
    {"kind": "cashflows", "flows": [{"date": "2024-08-01", "amount": 1e5}, {"date": "2040-01-01", "amount": -3e5}]},
]


@pytest.mark.parametrize("balance_sheet", ["run_off", "constant"])
def test_on_the_forwards_cash_and_value_keep_todays_worth_at_every_step(api, balance_sheet):
    """Steps of a day put each payment at a step's end, so this holds exactly."""
    held = [one | {"curve": "USD"} for one in LINEAR]
    job = project(api, held, on=SLOPED, base="forwards", horizon="2Y", step="1D", balance_sheet=balance_sheet)
    years = np.arange(1, 731) / 365
    discount = np.exp(-years * np.interp(years, *list(curve().values())[:2]) / 100)
    cash, value = by_step(api, job, "cash")[0], by_step(api, job, "value")[0]
    today = api.stress(SLOPED, [parallel(0)["shock"]], book(*held))["base"]["value"]
    assert job["result"]["value"] == pytest.approx(today, abs=1e-6)
    assert (cash * discount).cumsum() + value * discount == pytest.approx(today, abs=1e-4)


def test_income_is_the_same_for_any_step_and_adds_up_by_tag_and_currency(api):
    both = market(curves={"USD": curve(), "EUR": curve("EUR")}, reporting_currency="USD", fx={"EUR": 1.1})
    held = [one | {"curve": "USD", "tags": ["home", "all"]} for one in LINEAR[:3]] + [
        BOND | {"curve": "EUR", "tags": ["all"]}
    ]
    paths = [parallel(150, over="9M"), {"kind": "shock", "shock": {"kind": "fx", "shifts_pct": {"EUR": -10}}}]
    job, *others = (project(api, held, paths, both, horizon="2Y", step=step) for step in ("1M", "7M", "2W"))
    assert [incomes(one) for one in others] == [pytest.approx(incomes(job))] * 2
    euros = [row["income"] for row in api.table(job, "by_currency") if row["currency"] == "EUR"]
    assert np.reshape(euros, (3, -1)).sum(axis=1) == pytest.approx([110_000, 110_000, 99_000])
    tagged = {tag: [row for row in api.table(job, "by_tag") if row["tag"] == tag] for tag in ("all", "home")}
    assert column(tagged["all"], "income") == pytest.approx(by_step(api, job, "income").ravel())
    assert column(tagged["home"], "income") + euros == pytest.approx(column(tagged["all"], "income"))
    accrued, paid = by_step(api, job, "accrued"), by_step(api, job, "interest_cash")
    assert (np.diff(accrued) + paid[:, 1:])[:2] == pytest.approx(by_step(api, job, "income")[:2, 1:])


def test_the_value_at_a_step_is_the_books_on_that_day_and_curve(api):
    on = SLOPED | {"curves": SLOPED["curves"] | {"ACME": CDS}, "surfaces": {"S": SURFACE}}
    dated = {"curve": "USD", "notional": 1e6, "start": "2024-01-15", "maturity": "2029-01-15"}
    held = [
        dated | {"kind": "bond", "coupon_pct": 5.0, "spread_bp": 80},
        dated | {"kind": "cds", "side": "sell_protection", "coupon_bp": 100},
        dated | {"kind": "credit_bond", "coupon_pct": 6.0, "day_count": "30/360"},
        swaption("pay_fixed", 1e6, 4.5, "2025-03-17"),
    ]
    shock = {"kind": "parallel", "shift_bp": 70, "curves": ["USD", "ACME"]}
    job = project(api, held, [{"kind": "shock", "shock": shock}], on, horizon="6M", step="3M")
    later = api.stress(on | {"as_of": "2024-09-15"}, [shock], book(*held))
    assert job["result"]["base_value"] == pytest.approx(later["base"]["value"])
    assert job["result"]["paths"][0]["value_change"] == pytest.approx(later["scenarios"][0]["pnl"])
    assert job["result"]["base_income"] == pytest.approx(30_000 + 25_000 * (122 / 182 + 62 / 184))  # no CDS premium


def test_an_exchange_is_paid_at_the_paths_rate(api):
    both = market(curves={"USD": curve(), "EUR": curve("EUR")}, reporting_currency="USD", fx={"EUR": 1.1})
    forward = {"kind": "fx_forward", "maturity": "6M", "buy_currency": "USD", "buy_amount": 1.1e6}
    forward |= {"sell_currency": "EUR", "sell_amount": 1e6}
    job = project(api, [forward], [{"kind": "shock", "shock": {"kind": "fx", "shifts_pct": {"EUR": -10}}}], both)
    assert by_step(api, job, "cash").sum(axis=1) == pytest.approx([0, 110_000], abs=1e-6)
    assert codes(job) == ["income_left_out"]


def test_a_position_with_only_a_duration_is_refused_or_left_out(api):
    held = [zero(1, 3e6 * np.exp(0.04)), {"kind": "sensitivity", "market_value": 1e6, "duration": 4}]
    assert "has no cash flows to project" in api.failure("analyses", request(held))
    job = project(api, held, leave_out_approximated=True)
    assert (job["result"]["value"], job["result"]["coverage"]["left_out_pct"]) == pytest.approx((3e6, 25))
    assert codes(job)[0] == "not_projected" and "duration_only" not in codes(job)
    tests = api.stress(FLAT, [{"kind": "irrbb", "regime": "eu_2024", "tier1_capital": 1e6}], book(*held))
    assert "income_test_left_out" in codes(tests) and tests["shocks"][0]["assessment"]["outlier_test"]


def test_priced_amortising_and_ex_coupon_bonds(api):
    gilt = BOND | {"maturity": "2030-03-20", "convention": "uk_gilt", "clean_price": 101}
    sinking = BOND | {"maturity": "2027-03-15", "repayments": [{"date": "2024-09-15", "amount": 4e5}]}
    ex, amortised = (project(api, [one], balance_sheet="run_off") for one in (gilt, sinking))
    assert incomes(ex) == pytest.approx([50_000], rel=1e-4) and by_step(api, ex, "cash").sum() == pytest.approx(25_000)
    assert ex["result"]["value"] == pytest.approx(api.stress(FLAT, [parallel(0)["shock"]], book(gilt))["base"]["value"])
    assert incomes(amortised) == pytest.approx([25_000 + 15_000])


def test_a_spread_shock_moves_value_and_no_income(api):
    held = [BOND | {"tags": ["credit"]}, BOND, BOND | {"kind": "loan", "frequency": 2, "tags": ["credit"]}]
    wider = {"kind": "shock", "shock": {"kind": "spread", "shift_bp": 100, "tags": ["credit"]}}
    spread, rates = project(api, held, [wider, parallel(100)])["result"]["paths"]
    assert (spread["income_change"], spread["value_change"]) == pytest.approx((0, rates["value_change"] * 2 / 3))


@pytest.mark.parametrize("name", [name for name, kind in registry.positions().items() if not kind.approximate])
def test_every_kind_is_projected_from_its_value_today(api, name):
    kind = registry.positions()[name]
    on = kind.example_market or {"dataset": "example-curves"}
    job = project(api, [kind.example], [parallel(0), parallel(100)], on, horizon="2Y", step="1Y")
    today = api.stress(on, [parallel(0)["shock"]], book(kind.example))["base"]["value"]
    still = job["result"]["paths"][0]
    assert (job["result"]["value"], still["income_change"], still["value_change"]) == pytest.approx(
        (today, 0, 0), abs=1e-5
    )


def test_a_matured_book_earns_nothing(api):
    over = {"maturity": "2020-01-01"}
    job = project(api, [BOND | over, FLOATER | over, SWAP | over, zero("2020-01-01")], [parallel(100)])
    assert (incomes(job), codes(job)) == ([0, 0], ["matured"])


def test_the_numbers_do_not_depend_on_how_the_work_is_shared(api, new_api, monkeypatch):
    monkeypatch.setattr("app.engine.projection._PATHS", (2, 2))
    held = [one | {"curve": "USD", "tags": [one["kind"]]} for one in LINEAR]
    paths, shared = [parallel(shift, over="6M") for shift in (-100, 50, 200)], new_api(split_seconds=1e-6)
    accepted = shared.post("/v1/analyses", json=request(held, paths, SLOPED)).json()
    assert attempt(shared.database, shared.settings, jobs.claim(shared.database, 60)) == "job split"
    shared.work()
    split, whole = shared.get(accepted["location"]).json(), project(api, held, paths, SLOPED)
    assert (split["result"], split["warnings"]) == (whole["result"], whole["warnings"])
    assert [shared.table(split, name) == api.table(whole, name) for name in ("by_tag", "gap")] == [True, True]


def test_the_repricing_gap(api):
    held = [BOND, FLOATER | {"fixing_pct": 4.0, "notional": -3e5}, SWAP | {"fixing_pct": 4.0, "maturity": "2Y"}]
    rows = api.table(project(api, [*held, {"kind": "cash", "amount": 5e4}]), "gap")
    found = {row["bucket"]: (row["assets"], row["liabilities"], row["derivatives"]) for row in rows if row["gap"]}
    wanted = {"overnight": (5e4, 0, 0), "1M to 3M": (0, -3e5, 1e6), "18M to 2Y": (0, 0, -1e6), "4Y to 5Y": (1e6, 0, 0)}
    assert (found, len(rows), rows[-1]["cumulative_gap"]) == (wanted, 19, 750_000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": "51Y"}, "the limit is 50"),
        ({"horizon": "2024-03-15"}, "not after the valuation date"),
        ({"horizon": "10Y", "step": "1D"}, "the limit is 800"),
        ({"step": 0.123}, "not a whole number of months or days"),
        ({"paths": [{"kind": "shock", "shock": {"kind": "parallel", "shift_bp": 1, "curves": ["X"]}}]}, "no curve 'X'"),
    ],
)
def test_refusals(api, change, message):
    assert message in api.failure("analyses", request([BOND]) | change)
