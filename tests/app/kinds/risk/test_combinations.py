"""Instruments, shocks and analyses that meet only in a user's request."""

import numpy as np
import pytest

from tests.service import codes

AS_OF = "2024-03-15"


def flat(rate, currency):
    return {"tenors": [1, 5, 10], "rates": [rate] * 3, "unit": "percent", "currency": currency}


MARKET = {
    "as_of": AS_OF,
    "curves": {"US": flat(2, "USD"), "EA": flat(-0.5, "EUR"), "REAL": flat(-1, "USD")},
    "reporting_currency": "USD",
    "fx": {"EUR": 1.1},
}
FUND = {"id": "fund", "kind": "sensitivity", "curve": "US", "market_value": 3e6, "duration": 5}
BOND = {"id": "bond", "kind": "zero", "curve": "US", "notional": 2e6, "maturity": "10Y", "market_value": 1e6}
BILL = {"kind": "zero", "curve": "EA", "notional": 1e6, "maturity": "9M"}
HEDGE = {"kind": "fx_forward", "maturity": "9M", "buy_currency": "USD", "buy_amount": 1.1e6, "buy_curve": "US"}
HEDGE |= {"sell_currency": "EUR", "sell_amount": 1e6}
LINKER = {"kind": "inflation_bond", "curve": "US", "real_curve": "REAL", "notional": 1e6, "coupon_pct": 0.5}
LINKER |= {"maturity": "2034-01-15", "index_ratio": 1}
EURO_FALLS = {"kind": "fx", "shifts_pct": {"EUR": -10}}
UP = {"kind": "parallel", "shift_bp": 100}


def book(*positions):
    return {"positions": list(positions)}


def walks(api, tenors, days, **options):
    dates = np.busday_offset("2023-01-02", np.arange(days))
    rates = 3 + np.random.default_rng(0).normal(0, 0.03, (days, len(tenors))).cumsum(axis=0)
    return api.upload_arrays(dates, curves={"US": (tenors, rates)}, unit="percent", **options)["id"]


def reverse(api, portfolio, **more):
    request = {"kind": "reverse_stress", "market": MARKET, "portfolio": portfolio, "mahalanobis": 2}
    return api.job("analyses", request | more)


def test_a_fixing_below_one_percent_on_a_low_curve(api):
    swap = {"kind": "swap", "curve": "EA", "side": "pay_fixed", "notional": 1e6, "fixed_rate_pct": 0}
    swap |= {"index": "EURIBOR_6M", "start": "2023-12-15", "maturity": "2024-06-17", "fixing_pct": -0.52}
    value = api.stress(MARKET, [UP], book(swap | {"stub": "long_back"}))["base"]["value"]
    assert value == pytest.approx(1.1e6 * -0.0052 * 185 / 360 * np.exp(0.005 * 94 / 365))


@pytest.mark.parametrize("idle", [{"curves": ["US"]}, {"constraints": {"floor_pct": 0}}])
def test_an_fx_shock_refuses_what_it_would_ignore(api, idle):
    assert "moves no curve" in api.refusal("/v1/stress", {"market": MARKET, "shocks": [EURO_FALLS | idle]})


@pytest.mark.parametrize("age_to", ["6M", "1Y"])
def test_a_hedge_holds_before_and_after_it_settles(api, age_to):
    request = {"kind": "sensitivities", "market": MARKET, "portfolio": book(BILL, HEDGE), "shocks": [EURO_FALLS]}
    result = api.job("analyses", request | {"age_to": age_to})["result"]
    assert result["scenarios"][0]["pnl"] == pytest.approx(result["ageing"]["pnl"], abs=1e-6)


def test_reverse_stress_shows_coverage_and_keeps_a_filtered_shock_in_the_past(api):
    job = reverse(api, book(FUND, BOND), shock={"kind": "filtered", "dataset": walks(api, [1, 5, 10], 500)})
    assert job["result"]["coverage"]["approximated_pct"] == pytest.approx(75)
    assert max(one["end"] for one in job["result"]["nearest"]) <= AS_OF
    assert "look_ahead" not in codes(job)


def test_reverse_stress_keeps_the_leading_components_of_too_many(api, monkeypatch):
    for module in ("models.risk.ellipsoid", "app.kinds.risk.reverse.analysis"):
        monkeypatch.setattr(f"{module}.MAX_DIMENSIONS", 2)
    source = {"dataset": walks(api, [1, 5, 10], 200), "horizon": 1}
    unasked, asked = (reverse(api, book(BOND), **source, **more) for more in ({}, {"components": 2}))
    assert unasked["result"]["pnl"] == asked["result"]["pnl"]
    assert set(codes(unasked)) - set(codes(asked)) == {"components_dropped"}


def test_a_comparison_says_what_its_runs_approximate(api):
    before, after = (
        api.job("runs", {"market": MARKET, "shocks": [UP], "portfolio": one})["id"]
        for one in (book(BOND), book(FUND, BOND))
    )
    job = api.job("analyses", {"kind": "run_comparison", "before": before, "after": after})
    assert job["result"]["coverage"]["approximated_pct"] == pytest.approx(75)
    assert codes(job) == ["duration_only"]


def test_a_projection_names_what_its_paths_leave_out(api):
    shocks = [{"kind": "breakeven", "shift_bp": 100}]
    paths = [{"kind": "new_york_7", "curve": "US"}, *({"kind": "shock", "shock": one} for one in shocks)]
    request = {"kind": "projection", "market": MARKET, "portfolio": book(BILL, HEDGE, LINKER), "paths": paths}
    said = [one["message"] for one in api.job("analyses", request | {"step": "1Y"})["warnings"]]
    assert "The book depends on EA, EUR, which path 1 (new_york_7) leaves still." in said
    assert any(one.startswith("Path 2's breakeven shock") for one in said)


@pytest.mark.parametrize("shock", [{"kind": "solvency2"}, {"kind": "irrbb", "regime": "eu_2024"}])
def test_a_supervisors_rule_on_real_rates_warns(api, shock):
    assert "breakevens_moved" in codes(api.stress(MARKET, [shock], book(LINKER)))
    held = api.stress(MARKET, [shock | {"risk_free_curves": {"REAL": "US"}}], book(LINKER))
    nominal = book(LINKER | {"real_curve": None, "market_value": held["base"]["value"]})
    assert "breakevens_moved" not in codes(held)
    assert [one["pnl"] for one in held["scenarios"]] == pytest.approx(
        [one["pnl"] for one in api.stress(MARKET, [shock], nominal)["scenarios"]]
    )


def test_shocks_move_the_exchange_rates_of_a_holdings_file(api):
    content = f"Holdings as of {AS_OF}\nName,Type,Par,Market Value (USD),Currency\nEUR CASH,Cash,1000,1100,EUR\n"
    held = api.checked(api.post("/v1/portfolios", content=content + "USD CASH,Cash,500,500,USD\n"), 201)["id"]
    rates = api.upload_arrays(["2023-01-02", "2023-01-03"], series={"EURUSD": np.array([1.1, 0.99])})["id"]
    episode = {"kind": "historical", "dataset": walks(api, [1, 10], 2), "more_datasets": [rates]}
    request = {"market": {"as_of": AS_OF, "curves": {"US": flat(2, "USD")}}, "portfolio": held}
    for shock in (EURO_FALLS, episode | {"start": "2023-01-02", "end": "2023-01-03"}):
        assert api.stress(shocks=[shock], **request)["scenarios"][0]["pnl"] == pytest.approx(-110)
        run = api.job("runs", request | {"shocks": [shock]})
        assert run["result"]["summary"]["worst"]["pnl"] == pytest.approx(-110)
        assert codes(run).count("fx_from_file") == 1
        job = api.job("analyses", request | {"kind": "sensitivities", "shocks": [shock]})
        assert job["result"]["scenarios"][0]["pnl"] == pytest.approx(-110)


def test_history_says_that_it_holds_credit_spreads(api):
    shock = {"kind": "historical", "dataset": walks(api, [1, 10], 20), "horizon": 1}
    assert "spreads_not_shocked" in codes(api.stress(MARKET, [shock], book(BOND)))
    on_its_curve = BOND | {"market_value": 2e6 * np.exp(-0.2)}
    assert "spreads_not_shocked" not in codes(api.stress(MARKET, [shock], book(on_its_curve)))


def test_a_tail_model_of_a_book_shows_coverage(api):
    subject = {"dataset": walks(api, [1, 10], 700), "portfolio": book(FUND, BOND), "levels": [0.95]}
    fit = api.job("fits", {"kind": "caviar", **subject})
    forecast = api.job("analyses", {"kind": "tail_forecast", "fit": fit["id"], "dataset": subject["dataset"]})
    assert [one["result"]["coverage"]["approximated_pct"] for one in (fit, forecast)] == pytest.approx([75, 75])


def test_a_quarterly_macro_path_in_a_projection(api):
    dates = np.busday_offset("2023-01-02", np.arange(300))
    fear = api.upload_arrays(dates, series={"vix": 20 + 5 * np.sin(np.arange(300) / 9)})["id"]
    recipe = {
        "kind": "dns",
        "dataset": walks(api, [1, 2, 5, 10, 30], 300),
        "macro": [{"dataset": fear, "series": "vix"}],
    }
    path = {"kind": "simulated", "fit": api.job("fits", recipe)["id"], "paths": 2}

    def project(vix):
        request = {"kind": "projection", "market": MARKET, "portfolio": book(BOND), "horizon": "2M"}
        return api.job("analyses", request | {"paths": [path | {"macro": {"vix": vix}}]})

    held, written = project({"values": [70, 40], "every": 21}), project({"values": [70] * 21 + [40]})
    assert api.table(held, "rates") == api.table(written, "rates")
    assert "macro_extrapolated" in codes(held)
    assert "macro_extrapolated" not in codes(project({"values": [21, 19], "every": "1M"}))
