from datetime import date

import numpy as np
import pytest

from models.surfaces.factors import loadings
from tests.models.surfaces import test_options as oracle
from tests.service import codes

MARKET = {"dataset": "example-curves", "more_datasets": ["example-swaption-vols"]}
SURFACE = "USD-swaptions"
RATES = {"rates_dataset": "example-curves", "curves": ["USD"], "model": "nelson_siegel"}
SWAPTION = {"kind": "swaption", "curve": "USD", "notional": 1e6, "side": "pay_fixed", "strike_pct": "atm"}
SWAPTION |= {"expiry": "2Y", "maturity": "10Y"}


@pytest.fixture(scope="module")
def surface(api):
    return api.job("fits", {"kind": "surface", "dataset": "example-swaption-vols", **RATES})


@pytest.fixture(scope="module")
def series(api):
    return api.job("fits", {"kind": "linked_series", "dataset": "example-lending-rates", **RATES})


def up(shift_bp, *fits, **more):
    return {"kind": "parallel", "shift_bp": shift_bp, "linked": [{"fit": fit["id"]} for fit in fits], **more}


def test_the_simulated_truth_is_recovered(surface, series):
    assert surface["result"]["decay"] == pytest.approx([0.6, 0.4], rel=0.02)
    assert surface["result"]["link"]["factors"]["level_level"]["slopes"]["USD"]["level"] == pytest.approx(
        0.08, abs=0.005
    )
    prime = series["result"]["series"]["prime"]
    assert prime["slopes"]["USD"] == pytest.approx({"level": 1, "slope": 0.95, "curvature": 0}, abs=0.02)
    assert prime["stationarity"]["stationary"]
    assert prime["r2"] > 0.99


def test_each_scenario_carries_its_surface_and_series_into_pnl(api, surface, series):
    answer = api.stress(MARKET, [up(100, surface, series), up(0, surface, series), up(100)], {"positions": [SWAPTION]})
    linked, still, alone = answer["scenarios"]
    today = np.array(answer["base"]["surfaces"][SURFACE]["vols"])
    np.testing.assert_allclose(linked["surfaces"][SURFACE]["vols"] - today, 0.08, atol=0.01)
    assert linked["linked"]["mortgage"]["change_bp"] == pytest.approx(100, abs=2)
    assert still["surfaces"][SURFACE]["vols"] == today.tolist()
    assert (still["pnl"], still["linked"]["prime"]["change_bp"]) == (0, 0)
    assert still["linked"]["prime"]["value_pct"] == api.table(series, "fitted")[779]["observed_pct"]
    parts = linked["pnl_by_risk"]
    assert parts["rates"] == pytest.approx(alone["pnl"])
    assert parts["volatility"] == pytest.approx(linked["pnl"] - alone["pnl"])
    assert parts["volatility"] > 1000
    shocked = {"as_of": answer["base"]["as_of"], "curves": linked["curves"], "surfaces": linked["surfaces"]}
    strike = {"strike_pct": 4.0}
    before = api.stress(MARKET, [up(100, surface)], {"positions": [SWAPTION | strike]})
    after = api.stress(shocked, [up(0)], {"positions": [SWAPTION | strike]})["base"]["value"]
    assert after - before["base"]["value"] == pytest.approx(before["scenarios"][0]["pnl"], abs=1e-4)


def test_links_follow_the_constrained_curves_and_stop_at_their_floors(api, surface, series):
    floored = up(-900, series, constraints={"floor_pct": 3})
    answer = api.stress(MARKET, [floored, up(-1500, surface, series)])
    assert -200 < answer["scenarios"][0]["linked"]["mortgage"]["change_bp"] < 0
    assert answer["scenarios"][1]["linked"]["prime"]["value_pct"] == 0
    assert np.min(answer["scenarios"][1]["surfaces"][SURFACE]["vols"]) == 0
    assert {"link_floored", "link_extrapolated"} <= set(codes(answer))


def test_a_stored_run_keeps_surfaces_and_hand_made_shifts_add(api, surface):
    parts = [{"kind": "implied_volatility", "shift_bp": 10}, {"kind": "parallel", "shift_bp": 100}]
    shocks = [up(100, surface), {"kind": "combined", "shocks": parts, "linked": [{"fit": surface["id"]}]}]
    run = api.job("runs", {"market": MARKET, "shocks": shocks, "portfolio": {"positions": [SWAPTION]}})
    linked, both = (np.array(one["surfaces"][SURFACE]["vols"]) for one in api.scenarios(run))
    np.testing.assert_allclose(both - linked, 0.1)


def test_a_volatility_shock_multiplies_and_takes_no_curves(api):
    shock = {"kind": "implied_volatility", "multiplier": 1.25}
    answer = api.stress(MARKET, [shock])
    base, moved = (np.array(one["surfaces"][SURFACE]["vols"]) for one in (answer["base"], answer["scenarios"][0]))
    np.testing.assert_allclose(moved, 1.25 * base)
    assert "moves no curve" in api.refusal("/v1/stress", {"market": MARKET, "shocks": [shock | {"curves": ["EUR"]}]})


def test_one_surface_for_two_currencies_is_warned_of(api):
    market = MARKET | {"reporting_currency": "USD", "fx": {"EUR": 1.1}}
    for curve, shared in (("USD", False), ("EUR", True)):
        answer = api.stress(market, [up(0)], {"positions": [SWAPTION, SWAPTION | {"curve": curve}]})
        assert ("surface_shared" in codes(answer)) == shared


def test_links_that_cannot_work_are_refused(api, surface, series):
    def refusal(shock, market=MARKET):
        return api.refusal("/v1/scenario-sets", {"market": market, "shocks": [shock]})

    sofr = {"as_of": "2024-03-15", "curves": {"SOFR": {"tenors": [1], "rates": [4], "unit": "percent"}}}
    unlinked = api.job("fits", {"kind": "surface", "dataset": "example-swaption-vols", "decay": [0.6, 0.4]})
    assert "no link to rates" in refusal(up(1, unlinked))
    assert "the market has none" in refusal(up(1, surface), {"dataset": "example-curves"})
    assert "Two linked fits" in refusal(up(1, series, series))
    assert "like with like" in refusal(
        up(1, surface), MARKET | {"volatility_models": {SURFACE: {"model": "lognormal"}}}
    )
    assert "Match them in `sources`" in refusal(up(1, series), sofr)
    assert "on the combined shock" in refusal({"kind": "combined", "shocks": [up(1, series)]})
    link = {"fit": series["id"], "sources": {"SOFR": "USD"}, "today_pct": {"prime": 8.5}}
    (scenario,) = api.stress(sofr, [up(50, linked=[link])])["scenarios"]
    assert scenario["linked"]["prime"]["value_pct"] == pytest.approx(9.0, abs=0.02)


def test_strikes_are_never_read_as_tenors(api):
    def created(body):
        return api.checked(api.post("/v1/datasets", json=body), 201)

    wide = api.upload("date,maturity,2%,5%\n2024-03-14,5Y,1,1.2", kind="surfaces")
    rows = f"/v1/datasets/{wide['id']}/rows"
    assert api.post(rows, content="date,expiry,2Y,5Y\n2024-03-15,5Y,1,1.2").status_code == 422
    appended = api.checked(api.post(rows, content="date,maturity,strike,vol\n2024-03-15,5Y,2,1"), 201)
    arrays = {"expiries": [5], "strikes_pct": [5, 2], "vols": [[[1.2, 1]]]}
    exported = created({"kind": "surfaces", "rows": api.items(rows)})
    for dataset in (wide, appended, exported, created({"dates": ["2024-03-15"], "surfaces": {"caps": arrays}})):
        market = {"dataset": "example-curves", "more_datasets": [dataset["id"]]}
        body = {"market": market, "shocks": [up(0)], "portfolio": {"positions": [SWAPTION]}}
        assert "set by_strike" in api.refusal("/v1/stress", body)


def test_a_cap_surface_is_fitted_linked_and_priced_by_strike(api, surface):
    rows = api.table(surface, "factors")
    maturities, strikes = np.array([1, 2, 5, 10, 20.0]), np.array([0, 1, 2, 4, 6, 8.0])
    factors = np.array([[row[f"{name}_pct"] for name in surface["result"]["factors"]] for row in rows])
    vols = 30 * factors @ loadings(maturities, strikes, (0.576, 0.3858)).T
    cells = [(maturity, strike) for maturity in maturities for strike in strikes]
    lines = [
        f"{row['date']},{maturity:g}Y,{strike:g},{vol}"
        for row, day in zip(rows, vols, strict=True)
        for (maturity, strike), vol in zip(cells, day, strict=True)
    ]
    dataset = api.upload("\n".join(["date,maturity,strike,vol", *lines]), kind="surfaces")
    request = {"kind": "surface", "dataset": dataset["id"], **RATES}
    assert "set by_strike" in api.refusal("/v1/fits", request)
    terms = {"by_strike": True, "model": "lognormal", "displacement_pct": 1}
    fit = api.job("fits", request | {"volatility": terms, "decay_objective": "fitted"})
    assert fit["result"]["decay"] == pytest.approx([0.576, 0.3858], rel=1e-3)

    (name,) = dataset["surfaces"]
    market = {"dataset": "example-curves", "more_datasets": [dataset["id"]], "volatility_models": {name: terms}}
    cap = {"kind": "cap", "curve": "USD", "notional": 1e6, "maturity": "5Y", "strike_pct": 4}
    answer = api.stress(market, [up(100, fit)], {"positions": [cap]})
    moved = answer["scenarios"][0]["surfaces"][name]
    assert moved["strikes_pct"] == strikes.tolist()
    assert moved["vols"][2][3] - vols[-1, 15] == pytest.approx(30 * 0.08, abs=0.3)
    flat = {"expiries": [1], "strikes_pct": [0], "vols": [[vols[-1, 15]]], "unit": "percent"}
    flat_market = {"dataset": "example-curves", "surfaces": {"V": flat | {"model": "lognormal", "displacement_pct": 1}}}
    assert api.stress(flat_market, [up(0)], {"positions": [cap]})["base"]["value"] == pytest.approx(
        answer["base"]["value"]
    )


def test_options_agree_with_quantlib_over_http(api):
    base = oracle.market()
    curves = {
        name: {"tenors": oracle.TENORS[1:].tolist(), "rates": rates[1:].tolist(), "unit": "decimal"}
        for name, rates in oracle.RATES.items()
    }
    surfaces = {"V": {"expiries": [1], "tenors": [1], "vols": [[90]], "unit": "bp"}}
    terms = {"curve": "OIS", "projection_curve": "IBOR", "notional": 1e6, "maturity": "10Y", "strike_pct": 3}
    positions = [
        {"kind": "swaption", "side": "receive_fixed", "expiry": "2026-05-20", "frequency": 1, **terms},
        {"kind": "cap", "start": "2026-05-20", **terms},
        {"kind": "floor", "start": "2026-05-20", **terms},
    ]
    market = {"as_of": "2024-03-15", "curves": curves, "surfaces": surfaces}
    answer = api.stress(market, [up(0)], {"positions": positions})
    expected = [
        price(base, date(2026, 5, 20), date(2036, 5, 20), 0.03, side, "IBOR").NPV()
        for price, side in ((oracle.quantlib_swaption, -1), (oracle.quantlib_cap, 1), (oracle.quantlib_cap, -1))
    ]
    assert [one["value"] for one in answer["positions"]] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("start", ["2023-11-20", "2024-03-15", "2025-01-31"])
def test_a_cap_less_a_floor_is_a_swap(api, start):
    terms = {"curve": "USD", "start": start, "maturity": "4Y", "frequency": 4, "day_count": "ACT/360"}
    terms |= {"roll": "modified_following"}
    positions = [
        {"kind": "cap", "notional": 1e6, "strike_pct": 4, **terms},
        {"kind": "floor", "notional": -1e6, "strike_pct": 4, **terms},
        {"kind": "swap", "notional": 1e6, "side": "receive_fixed", "fixed_rate_pct": 4, **terms},
    ]
    answer = api.stress(MARKET, [up(150)], {"positions": positions})
    assert (answer["base"]["value"], answer["scenarios"][0]["pnl"]) == pytest.approx((0, 0), abs=1e-6)
    assert answer["positions"][0]["value"] > 1000
    assert "cap_without_strikes" in codes(answer)


@pytest.mark.parametrize(
    ("market", "change", "words"),
    [
        ({"dataset": "example-curves"}, {}, "Give one in market.surfaces"),
        (MARKET, {"surface": "EUR"}, "no volatility surface 'EUR'"),
        (MARKET, {"start": "1Y"}, "starts before it expires"),
    ],
)
def test_bad_options_are_refused(api, market, change, words):
    body = {"market": market, "shocks": [up(0)], "portfolio": {"positions": [SWAPTION | change]}}
    assert words in api.refusal("/v1/stress", body)


def test_real_swaption_volatilities_are_fitted_linked_and_stressed(api):
    vols = api.upload_real("tidy/swaption_vol_weekly.csv", kind="surfaces", unit="bp")["id"]
    rates = api.upload_real("raw/us_treasury_par_1990-2021.csv", quote="par")["id"]
    fit = api.job("fits", {"kind": "surface", "dataset": vols, "rates_dataset": rates})
    result, link = fit["result"], fit["result"]["link"]
    assert result["dates"] == 256
    assert result["decay"] == pytest.approx([0.316, 0.350], abs=0.001)
    assert (result["rmse_bp"], link["rmse_bp"], link["r2"]) == pytest.approx((1.84, 4.92, 0.61), abs=0.01)
    assert [one["error_ratio"] for one in link["held_out"]] == pytest.approx([1.10, 0.89], abs=0.01)
    explained = [one["adjusted_r2"] for one in link["factors"].values()]
    assert (min(explained), np.mean(explained), max(explained)) == pytest.approx((0.60, 0.74, 0.84), abs=0.005)
    assert sum(one["stationarity"]["stationary"] for one in link["factors"].values()) == 3
    cells = api.table(fit, "cells")
    assert np.sqrt(np.mean([cell["rmse_bp"] ** 2 for cell in cells])) == pytest.approx(result["rmse_bp"])

    market = {"dataset": rates, "as_of": "2021-12-29", "more_datasets": [vols]}
    shock = {"kind": "historical", "dataset": rates, "horizon": "6M", "start": "2017-01-01", "end": "2021-12-29"}
    shock |= {"step": 20, "constraints": {"floor_pct": 0}, "linked": [{"fit": fit["id"]}]}
    answer = api.stress(market, [shock], {"positions": [{k: v for k, v in SWAPTION.items() if k != "curve"}]})
    assert all(one["pnl_by_risk"]["volatility"] for one in answer["scenarios"])
    assert {"link_not_cointegrated", "link_weak_out_of_sample"} <= set(codes(answer))


def test_a_real_series_is_linked_to_two_curves(api):
    series = api.upload_real("tidy/market_daily.csv", kind="series")["id"]
    rates = api.upload_real("tidy/usd_treasury_swap_daily.csv", quote="par")["id"]
    request = {
        "kind": "linked_series",
        "dataset": series,
        "series": ["baa10y"],
        "rates_dataset": rates,
        "start": "2007-01-01",
    }
    spread = api.job("fits", request)["result"]["series"]["baa10y"]
    assert spread["r2"] == pytest.approx(0.838, abs=0.005)
    assert spread["stationarity"]["critical_value"] < -5
    assert spread["stationarity"]["p_value"] is None
