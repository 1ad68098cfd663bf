"""Cash, FX forwards, and exchange rates that move."""

import numpy as np
import pytest

from tests.markets import bond, book, curve, market, parallel, zero
from tests.service import codes

CURVES = {"USD": curve([5], [1], currency="USD"), "EUR": curve([3], [1], currency="EUR")}
MARKET = market(**CURVES) | {"reporting_currency": "USD", "fx": {"EUR": 1.1, "JPY": 0.007}}
FORWARD = {"kind": "fx_forward", "buy_currency": "USD", "buy_amount": 1.12e6, "sell_currency": "EUR"}
FORWARD |= {"sell_amount": 1e6, "maturity": "2025-03-15"}
MIXED = book(
    bond(curve="EUR", tags=["a"]),
    bond(curve="USD", tags=["a", "b"]),
    FORWARD | {"tags": ["b"]},
    FORWARD | {"buy_currency": "EUR", "sell_currency": "USD", "buy_amount": 2e6, "sell_amount": 2.3e6, "maturity": 2},
    {"kind": "cash", "currency": "JPY", "amount": 5e7, "tags": ["a"]},
    {"kind": "cash", "curve": "EUR", "amount": -2e5},
)


def fx(**shifts):
    return {"kind": "fx", "shifts_pct": shifts}


def both(*shocks):
    return {"kind": "combined", "shocks": list(shocks)}


def test_a_forward_is_two_discounted_amounts(api):
    answer = api.stress(MARKET, [fx(EUR=-10), parallel(curves=["EUR"]), fx(EUR=0)], book(FORWARD))
    sold = 1.1e6 * np.exp(-0.03)
    assert answer["base"]["value"] == pytest.approx(1.12e6 * np.exp(-0.05) - sold)
    assert [one["pnl"] for one in answer["scenarios"]] == pytest.approx(
        [0.1 * sold, -sold * np.expm1(-0.01), 0], abs=1e-6
    )
    assert answer["base"]["key_rate_dv01"]["EUR"]["total"] == pytest.approx(-sold * 1e-4)
    assert answer["scenarios"][0]["fx"] == pytest.approx({"EUR": 0.99})
    assert codes(answer) == []


def test_cash_needs_no_curve_and_only_exchange_rates_move_it(api):
    answer = api.stress(MARKET, [parallel(), fx(JPY=20)], book({"kind": "cash", "currency": "JPY", "amount": 1e6}))
    assert (answer["base"]["value"], answer["base"]["dv01"], codes(answer)) == (7000, 0, [])
    assert [one["pnl"] for one in answer["scenarios"]] == pytest.approx([0, 1400])
    unsaid = book({"kind": "cash", "amount": 5}, zero(1, curve="USD"))
    assert codes(api.stress(MARKET, [parallel()], unsaid)) == ["currency_assumed"]
    assert codes(api.stress(market(), [parallel()], unsaid)) == []


def test_pnl_is_the_repricing_on_the_market_that_comes_back(api):
    shocks = [both(fx(EUR=-10, JPY=5), parallel(200), fx(EUR=-20)), fx(JPY=-30), parallel()]
    request = {"market": MARKET, "shocks": shocks, "portfolio": MIXED}
    answer = api.stress(**request, by=["position", "tag"])
    assert answer["scenarios"][0]["fx"]["EUR"] == pytest.approx(1.1 * 0.9 * 0.8)
    stored = api.scenarios(api.job("runs", request), by=["position", "tag"])
    for scenario, kept in zip(answer["scenarios"], stored, strict=True):
        moved = MARKET | {"curves": scenario["curves"], "fx": MARKET["fx"] | scenario.get("fx", {})}
        after = api.stress(moved, [parallel()], MIXED)["positions"]
        pnl = np.array([new["value"] - old["value"] for new, old in zip(after, answer["positions"], strict=True)])
        rates = api.stress(MARKET | {"curves": scenario["curves"]}, [parallel()], MIXED)["base"]["value"]
        rates -= answer["base"]["value"]
        for shown in (scenario, kept):
            assert list(shown["pnl_by_position"].values()) == pytest.approx(pnl, abs=1e-6)
            assert shown["pnl"] == pytest.approx(pnl.sum(), abs=1e-6)
            assert shown["pnl_by_tag"] == pytest.approx({"a": pnl[[0, 1, 4]].sum(), "b": pnl[[1, 2]].sum()}, abs=1e-6)
            parts = {"rates": rates, "credit": 0, "volatility": 0, "fx": pnl.sum() - rates}
            assert shown["pnl_by_risk"] == pytest.approx(parts, abs=1e-6)


def test_a_rate_the_wrong_way_round_and_a_decimal_shift_are_flagged(api):
    yen = FORWARD | {"buy_currency": "EUR", "sell_currency": "USD", "sell_amount": 7000}
    assert codes(api.stress(MARKET, [parallel()], book(yen))) == ["suspect_unit"]
    assert codes(api.stress(MARKET, [fx(EUR=-0.1)])) == ["suspect_unit"]
    settled = api.stress(MARKET, [fx(EUR=-10)], book(FORWARD | {"maturity": "2024-03-15"}))
    assert (codes(settled), settled["base"]["value"]) == (["matured"], 0)


@pytest.mark.parametrize(
    ("where", "shock", "position", "cause"),
    [
        (MARKET, fx(USD=5), FORWARD, "USD is the reporting currency"),
        (MARKET, fx(GBP=5), FORWARD, "no exchange rate from GBP"),
        (MARKET, fx(EUR=-100), FORWARD, "greater than -100"),
        (market(), fx(EUR=5), bond(), "without market.reporting_currency"),
        (market(**CURVES), parallel(), FORWARD, "Set market.reporting_currency"),
        (MARKET, parallel(), FORWARD | {"buy_currency": "JPY"}, "0 rate curves in JPY"),
        (MARKET, parallel(), FORWARD | {"buy_curve": "EUR"}, "its buy_curve 'EUR' is in EUR"),
        (MARKET, parallel(), FORWARD | {"buy_currency": "EUR"}, "the same currency"),
        (MARKET, parallel(), {"kind": "cash", "amount": 1, "currency": "GBP"}, "no exchange rate from GBP"),
    ],
)
def test_what_cannot_be_converted_is_refused(api, where, shock, position, cause):
    assert cause in api.refusal("/v1/stress", {"market": where, "shocks": [shock], "portfolio": book(position)})


def test_sensitivities_age_and_attribute_currencies(api):
    request = {"kind": "sensitivities", "market": MARKET, "portfolio": book(*MIXED["positions"][2:5:2])}
    shock = both(fx(EUR=-10, JPY=5), parallel(200))
    job = api.job("analyses", request | {"shocks": [shock]})
    sold, (scenario,) = 1.1e6 * np.exp(-0.03), job["result"]["scenarios"]
    assert job["result"]["fx_exposure"] == pytest.approx({"EUR": -sold, "JPY": 350_000})
    along_the_path = 0.1 * sold * -np.expm1(-0.02) / 0.02
    assert scenario["by_currency"] == pytest.approx({"EUR": along_the_path, "JPY": 17_500})
    assert scenario["pnl"] == pytest.approx(api.stress(MARKET, [shock], request["portfolio"])["scenarios"][0]["pnl"])
    assert sum(scenario["by_factor"].values()) == pytest.approx(scenario["pnl"])
    assert api.get(f"{job['location']}/report").status_code == 200
    for years in (0.5, 2):
        carry = api.job("analyses", request | {"age_to": years})["result"]["ageing"]["pnl"]
        assert carry == pytest.approx(1.12e6 * np.exp(-0.05) * np.expm1(0.05 * years) - sold * np.expm1(0.03 * years))


def test_a_report_shows_the_exchange_rates_that_move(api):
    run = api.job("runs", {"market": MARKET, "shocks": [fx(EUR=-10)], "portfolio": MIXED})
    assert "Exchange rates in EUR -10%, in USD" in api.get(f"{run['location']}/report").text
    exported = api.get(f"{run['location']}/report", params={"format": "csv", "table": "fx"}).text
    assert exported.splitlines()[1].split(",")[1::2] == ["EUR", "-10.0"]


def test_reverse_stress_and_var_see_exchange_rates(api):
    """Euros in cash lose most where their logarithm falls by the whole distance."""
    rng, days = np.random.default_rng(0), np.busday_offset("2024-03-15", np.arange(-400, 1))
    logs, rates = rng.normal(0, 0.006, 401).cumsum(), 4 + rng.normal(0, 0.05, (401, 2)).cumsum(axis=0) / 5
    curves = api.upload_arrays(days, curves={"USD": ([1, 10], rates)}, currency="USD")["id"]
    euro = api.upload_arrays(days, series={"EURUSD": 1.1 * np.exp(logs - logs[-1])})["id"]
    where = {"dataset": curves, "more_datasets": [euro], "reporting_currency": "USD", "fx": {"EUR": 1.1}}
    held = book({"kind": "cash", "currency": "EUR", "amount": 1e6}, zero(1, 1e-3))
    request = {"kind": "reverse_stress", "market": where, "portfolio": held, "dataset": curves, "horizon": 1}
    job = api.job("analyses", request | {"mahalanobis": 3})
    found = job["result"]
    assert found["pnl"] == pytest.approx(1.1e6 * np.expm1(-3 * np.diff(logs).std(ddof=1)), rel=1e-6)
    assert found["attribution"]["by_currency"]["EUR"] == pytest.approx(found["pnl"], rel=1e-6)
    assert api.stress(where, [found["shock"]], held)["scenarios"][0]["pnl"] == pytest.approx(found["pnl"])
    assert "risk_not_shocked" not in codes(job)
