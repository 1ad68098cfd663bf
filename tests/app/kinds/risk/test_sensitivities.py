import numpy as np
import pytest

from models.factors.loadings import FactorModel
from tests.app.kinds.risk.books import CDS, SURFACE, TENORS, book, column, curve, market, rate, swaption, worth, zero
from tests.service import codes

SWAP = {"kind": "swap", "notional": 1e7, "side": "receive_fixed", "fixed_rate_pct": 4.0, "maturity": "5Y"}
DUAL = market(curves={"OIS": curve(quote="swap"), "3M": curve(rates=[4.0] * 6, quote="swap", discount_curve="OIS")})
MIXED_MARKET = market(curves={"USD": curve(), "3M": curve(rates=[4.5] * 6), "ACME": CDS}, surfaces={"S": SURFACE})
MIXED = book(
    zero(20, curve="USD"),
    SWAP | {"curve": "USD", "projection_curve": "3M"},
    swaption("pay_fixed", -5e6, expiry="1Y"),
    {"kind": "cds", "curve": "USD", "side": "sell_protection", "coupon_bp": 100, "notional": 5e6, "maturity": "5Y"},
)


def analyse(api, today, held, **more):
    return api.job("analyses", {"kind": "sensitivities", "market": today, "portfolio": held} | more)


def test_one_payment_by_hand(api):
    job = analyse(api, market(), book(zero(7)))
    result, dv01, convexity = job["result"], worth(7) * 7e-4, worth(7) * 49e-8
    own, tents = result["curves"]["USD"], np.array([0, 0, 0, 0.6, 0.4, 0])
    assert (result["dv01"], result["convexity"], own["convexity"]) == pytest.approx((dv01, convexity, convexity))
    assert own["key_rate"]["dv01"] == pytest.approx(dv01 * tents)
    assert own["key_rate"]["convexity"] == pytest.approx(convexity * tents, abs=1e-6)
    loadings = FactorModel.standard("nelson_siegel").loadings(np.array([7.0]))[0]
    assert column(own["factors"].values(), "dv01") == pytest.approx(dv01 * loadings)
    assert column(own["factors"].values(), "convexity") == pytest.approx(convexity * loadings**2)
    assert api.table(job, "positions")[0]["convexity"] == pytest.approx(convexity)
    keyed = analyse(api, market(), book(zero(7)), keys=["8Y", "4Y"])["result"]["curves"]["USD"]
    assert keyed["key_rate"]["dv01"] == pytest.approx([dv01 / 4, 3 * dv01 / 4])
    assert sum(keyed["par"]["dv01"]) == pytest.approx(sum(own["par"]["dv01"]))


def test_a_par_bond_has_par_risk_at_its_own_tenor_alone(api):
    bond = {"kind": "bond", "notional": 1e6, "coupon_pct": 4.0, "maturity": "5Y"}
    flat = market(curves={"USD": curve(rates=[4.0] * 6, quote="par")})
    annuity = (1 - 1.02**-10) / 0.04
    par = analyse(api, flat, book(bond))["result"]["curves"]["USD"]["par"]
    assert par["dv01"] == pytest.approx([0, 0, 0, 100 * annuity, 0, 0], rel=1e-5, abs=1e-5)

    def price(rate):
        return 1e6 * (1 + (0.04 - rate) * (1 - (1 + rate / 2) ** -10) / rate)

    assert sum(par["convexity"]) == pytest.approx(price(0.0401) + price(0.0399) - 2e6, rel=1e-4)


def test_par_risk_is_that_of_quoting_the_market_again(api):
    held = book(SWAP | {"curve": "OIS", "projection_curve": "3M", "fixed_rate_pct": 6.0, "maturity": "7Y"})
    curves = analyse(api, DUAL, held)["result"]["curves"]

    def value(name, at, change):
        rates = [quote + change * (place == at) for place, quote in enumerate(DUAL["curves"][name]["rates"])]
        bumped = DUAL | {"curves": DUAL["curves"] | {name: DUAL["curves"][name] | {"rates": rates}}}
        return api.stress(bumped, [{"kind": "parallel", "shift_bp": 0}], held)["base"]["value"]

    for name in ("OIS", "3M"):
        wanted = [(value(name, at, -0.01) - value(name, at, 0.01)) / 2 for at in range(len(TENORS))]
        assert curves[name]["par"]["dv01"] == pytest.approx(wanted, rel=1e-5, abs=1e-4)


def test_dv01_and_convexity_predict_a_small_move_of_a_mixed_book(api):
    result = analyse(api, MIXED_MARKET, MIXED)["result"]
    down, up = column(
        api.stress(MIXED_MARKET, [{"kind": "parallel", "shift_bp": x} for x in (-3, 3)], MIXED)["scenarios"], "pnl"
    )
    assert (result["dv01"], result["convexity"]) == pytest.approx(((down - up) / 6, (down + up) / 9), rel=1e-3)
    for own in result["curves"].values():
        assert sum(own["key_rate"]["dv01"]) == pytest.approx(own["dv01"]) == own["factors"]["level"]["dv01"]
    assert result["curves"]["ACME"]["dv01"] == pytest.approx(result["cs01"]) and result["curves"]["ACME"]["par"] is None


def test_a_factor_shock_is_credited_to_its_factors(api):
    changes = {"level": 300, "slope": -200, "curvature": 100}
    shocks = [{"kind": "factor", "changes_bp": changes, "name": "f"}, {"kind": "parallel", "shift_bp": 50, "name": "p"}]
    job = analyse(api, market(), book(zero(7)), shocks=shocks, scenarios=["f", "p"])
    shaped, parallel = job["result"]["scenarios"]
    # With one payment, each factor's share of the P&L is its share of the move at that date.
    parts = FactorModel.standard("nelson_siegel").loadings(np.array([7.0]))[0] * list(changes.values()) * 1e-4
    pnl = worth(7) * np.expm1(-7 * parts.sum())
    assert list(shaped["by_factor"].values()) == pytest.approx([*pnl * parts / parts.sum(), 0], abs=1e-3)
    assert list(parallel["by_factor"].values()) == pytest.approx([parallel["pnl"], 0, 0, 0], abs=1e-4)
    assert [row["change_bp"] for row in api.table(job, "attribution")[:3]] == pytest.approx(list(changes.values()))


def test_every_cut_adds_up_to_the_runs_pnl(api):
    moves = {"ACME": {"tenors": [1, 10], "shifts_bp": [200, 120]}, "USD": {"tenors": [2, 9], "shifts_bp": [-150, 80]}}
    shocks = [{"kind": "irrbb"}, {"kind": "moves", "moves": moves, "surface_shifts_bp": {"S": [[30]]}}]
    stored = api.job("scenario-sets", {"market": MIXED_MARKET, "shocks": shocks})
    job = api.job("analyses", {"kind": "sensitivities", "scenario_set": stored["id"], "portfolio": MIXED})
    priced = {one["name"]: one["pnl"] for one in api.stress(MIXED_MARKET, shocks, MIXED)["scenarios"]}
    assert [one["name"] for one in job["result"]["scenarios"]] == sorted(priced, key=priced.get)
    tables = [api.table(job, name) for name in ("attribution", "position_attribution")]
    for one in job["result"]["scenarios"]:
        wanted = pytest.approx(priced[one["name"]], abs=0.05)
        assert sum(one["by_factor"].values()) == wanted
        assert sum(one["by_curve"].values()) + sum(one["by_surface"].values()) == wanted
        for table in tables:
            assert sum(row["pnl"] for row in table if row["scenario"] == one["name"]) == wanted
    assert "attribution_inexact" not in codes(job)


def test_carry_and_roll_down_of_one_payment(api):
    held = book(zero(5, spread_bp=50), zero(0.5))
    job = analyse(api, market(), held, age_to="1Y", shocks=[{"kind": "parallel", "shift_bp": 100}])
    far, near = api.table(job, "positions")
    today, unrolled, rolled = (1e6 * np.exp(-(rate(at) + 0.005) * left) for at, left in ((5, 5), (5, 4), (4, 4)))
    assert (far["carry"], far["roll_down"]) == pytest.approx((unrolled - today, rolled - unrolled))
    assert far["funding"] == pytest.approx(-today * np.expm1(rate(1)))
    cash = 1e6 * np.exp(rate(0.5) * 0.5)
    assert (near["cash"], near["carry"], near["roll_down"]) == pytest.approx((cash, cash - worth(0.5), 0))
    scenario = job["result"]["scenarios"][0]
    assert scenario["move_pnl"] == pytest.approx(rolled * np.expm1(-0.04))
    assert scenario["pnl"] == pytest.approx(rolled * np.exp(-0.04) - today + cash - worth(0.5))
    assert column(api.table(job, "attribution"), "pnl").sum() == pytest.approx(scenario["pnl"])


def test_a_flat_curve_has_no_roll_down_and_carries_its_funding(api):
    held = book(zero(7), SWAP | {"fixed_rate_pct": 6.0}, {"kind": "floater", "notional": 1e6, "maturity": "2Y"})
    ageing = analyse(api, market(curves={"USD": curve(rates=[4.0] * 6)}), held, age_to="7M")["result"]["ageing"]
    assert ageing["roll_down"] == pytest.approx(0, abs=1e-6)
    assert ageing["carry"] == pytest.approx(-ageing["funding"]) and ageing["carry"] > 0


def test_the_aged_book_is_the_book_on_the_later_date(api):
    """Rates are set on 2024-04-15 for the 91 days to 2024-07-15, and the book is aged to a date between."""
    bond = {
        "kind": "bond",
        "curve": "USD",
        "notional": 1e6,
        "coupon_pct": 5.0,
        "maturity": "2031-04-15",
        "spread_bp": 30,
    }
    swap = SWAP | {"curve": "USD", "projection_curve": "3M", "maturity": "2029-04-15", "fixing_pct": 4.4}
    shocks = [{"kind": "twist", "short_bp": 80, "long_bp": -40}]
    job = analyse(api, MIXED_MARKET, book(bond, swap), age_to="2024-05-31", shocks=shocks)
    fixing = 100 * np.expm1(0.045 * 91 / 365) * 360 / 91
    later = api.stress(MIXED_MARKET | {"as_of": "2024-05-31"}, shocks, book(bond, swap | {"fixing_pct": fixing}))
    ageing = job["result"]["ageing"]
    assert (ageing["value"], ageing["dv01"]) == pytest.approx((later["base"]["value"], later["base"]["dv01"]))
    assert job["result"]["scenarios"][0]["move_pnl"] == pytest.approx(later["scenarios"][0]["pnl"])
    paid = 25_000 + 200_000 - 1e7 * 0.044 * 91 / 360
    assert ageing["cash"] == pytest.approx(paid * np.exp(0.03 * 46 / 365))
    assert ageing["pnl"] == pytest.approx(later["base"]["value"] + ageing["cash"] - job["result"]["value"])


def test_aged_options_and_credit_are_those_of_the_later_date(api):
    sloped = SURFACE | {"expiries": [0.25, 2], "vols": [[120], [80]]}
    today = MIXED_MARKET | {"surfaces": {"S": sloped}}
    dated = {"curve": "USD", "notional": 1e6, "start": "2024-01-15", "maturity": "2029-01-15"}
    cap = dated | {"kind": "cap", "strike_pct": 3.0, "projection_curve": "3M", "fixing_pct": 4.4}
    others = [
        swaption("pay_fixed", 1e6, 4.5, "2025-03-17"),
        dated | {"kind": "cds", "side": "sell_protection", "coupon_bp": 100},
        dated | {"kind": "credit_bond", "coupon_pct": 5.0, "frequency": 4},
    ]
    shocks = [{"kind": "parallel", "shift_bp": 70, "curves": ["USD", "3M", "ACME"]}]
    job = analyse(api, today, book(cap, cap | {"skip_first_period": True}, *others), age_to="2024-05-31", shocks=shocks)
    cap |= {"fixing_pct": 100 * np.expm1(0.045 * 91 / 365) * 360 / 91}
    later = api.stress(today | {"as_of": "2024-05-31"}, shocks, book(cap, cap, *others), by=["position"])
    rows = api.table(job, "positions")
    value, cash, carry, roll_down = (column(rows, name) for name in ("value", "cash", "carry", "roll_down"))
    assert value + carry + roll_down - cash == pytest.approx(column(later["positions"], "value"))
    assert cash == pytest.approx(
        np.array([14_000 * 91 / 360, 0, 0, 10_000 * 91 / 360, 12_500]) * np.exp(0.03 * 46 / 365)
    )
    moved = column(api.table(job, "position_attribution"), "move_pnl")
    assert moved == pytest.approx(list(later["scenarios"][0]["pnl_by_position"].values()))
    # The seller of protection earns the premium, and gains as the contract slides down a rising curve.
    assert carry[3] > 0 and roll_down[3] > 0


def test_options_decay_and_expire(api):
    flat = market(curves={"USD": curve(rates=[4.0] * 6)}, surfaces={"S": SURFACE})
    held = book(swaption("pay_fixed", 1e6, expiry="1Y"), swaption("pay_fixed", 1e6, 3.0, expiry="3M"))
    alive, expired = api.table(analyse(api, flat, held, age_to="9M"), "positions")
    # At the money, a normal option is worth its annuity times the root of the time left.
    assert alive["value"] + alive["carry"] == pytest.approx(alive["value"] * np.exp(0.04 * 0.75) * 0.25**0.5)
    annuity = 0.5 * np.exp(-0.04 * np.arange(1, 21) / 2).sum()
    assert expired["cash"] == pytest.approx(1e6 * (1 - np.exp(-0.4) - 0.03 * annuity) * np.exp(0.04 * 0.5))
    assert (alive["roll_down"], expired["roll_down"]) == pytest.approx((0, 0), abs=1e-6)


def test_an_at_the_money_strike_stays_where_it_was_struck(api):
    today = market(surfaces={"S": SURFACE})
    straddle = book(swaption("pay_fixed", 1e6, expiry="1Y"), swaption("receive_fixed", 1e6, expiry="1Y"))
    payer, receiver = api.table(analyse(api, today, straddle, age_to="6M"), "positions")
    assert payer["roll_down"] < -100 and receiver["roll_down"] > 100


def test_a_horizon_beyond_everything_leaves_only_cash(api):
    job = analyse(api, MIXED_MARKET, MIXED, age_to="40Y", shocks=[{"kind": "irrbb"}])
    ageing = job["result"]["ageing"]
    assert (ageing["value"], ageing["dv01"], ageing["roll_down"]) == (0, 0, 0)
    assert ageing["carry"] == pytest.approx(ageing["cash"] - job["result"]["value"])


def test_a_matured_book_and_a_curve_of_one_pillar(api):
    shocks = [{"kind": "parallel", "shift_bp": 10}, {"kind": "irrbb"}]
    matured = analyse(api, market(), book(zero("2020-01-01")), shocks=shocks, age_to="1Y")["result"]
    assert matured["curves"] == {} and {one["pnl"] for one in matured["scenarios"]} == {0}
    flat = market(curves={"USD": curve() | {"tenors": [5], "rates": [4.0]}})
    for one in analyse(api, flat, book(zero(3)), shocks=shocks)["result"]["scenarios"]:
        assert sum(one["by_factor"].values()) == pytest.approx(one["pnl"], abs=1e-3)


def test_the_worst_of_a_real_history(api):
    dataset = api.upload_real("tidy/us_zero_daily.csv")["id"]
    shocks = [{"kind": "historical", "dataset": dataset, "horizon": 21, "step": 5}]
    held = book(zero(2, 3e7), zero(10, -1e7), zero(25, 4e6))
    job = analyse(api, {"dataset": dataset}, held, shocks=shocks, keys=[2, 10, 30])
    run = api.job("runs", {"market": {"dataset": dataset}, "shocks": shocks, "portfolio": held})
    worst = run["result"]["summary"]["worst_scenarios"]
    attributed = [sum(one["by_factor"].values()) for one in job["result"]["scenarios"]]
    assert attributed == pytest.approx(column(worst, "pnl")) and "scenarios_left_out" in codes(job)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market": None}, "give either market"),
        ({"worst": 3}, "need shocks"),
        ({"shocks": [{"kind": "irrbb"}], "scenarios": ["up"]}, "no scenario 'up'"),
        ({"age_to": "2024-03-15"}, "not after the valuation date"),
        ({"keys": [1 + at / 10 for at in range(201)]}, "201 keys"),
        ({"model": "svensson", "decay": 0.5}, "takes 2 decay"),
    ],
)
def test_refusals(api, change, message):
    request = {"kind": "sensitivities", "market": market(), "portfolio": book(zero(5))}
    assert message in api.failure("analyses", request | change)
