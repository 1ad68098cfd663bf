from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kurtosis

from benchmarks.validation.factors import ten_year_changes
from tests import realdata
from tests.app.kinds.factors.dynamic.conftest import AS_FITTED, estimates, upload
from tests.models.factors.dynamic.oracle import loadings
from tests.models.factors.dynamic.test_simulation import MODEL, pair
from tests.models.factors.dynamic.truth import TENORS, draw
from tests.service import codes

BOOK = {"positions": [{"id": "z", "kind": "bond", "curve": "A", "notional": 1e6, "coupon_pct": 0, "maturity": "10Y"}]}


def shifts(answer, curve):
    """In percent, by scenario and the base's tenor."""
    base, moved = answer["base"]["curves"][curve], [one["curves"][curve] for one in answer["scenarios"]]
    return np.array([np.interp(base["tenors"], one["tenors"], one["rates"]) for one in moved]) - base["rates"]


def flat(names, as_of):
    curve = {"tenors": TENORS.tolist(), "rates": [3] * 10, "unit": "percent"}
    return {"as_of": str(as_of), "curves": dict.fromkeys(names, curve)}


@pytest.fixture(scope="module")
def twins(api):
    histories = {name: draw(MODEL, 1000, ord(name), innovations=own)[0] for name, own in zip("AB", pair(), strict=True)}
    dataset = upload(api, histories)
    fit = api.job("fits", {"kind": "dns", "dataset": dataset, "dynamics": "var2"})["id"]
    return {"dataset": dataset}, {"kind": "simulated", "fit": fit, "horizon": 10, "paths": 20}, histories["A"].dates


@pytest.mark.parametrize("innovations", ["gaussian", "student_t", "bootstrap"])
def test_paths_match_the_forecast_and_keep_the_curves_correlation(api, twins, innovations):
    market, shock, _ = twins
    answer = api.stress(market, [shock | AS_FITTED | {"paths": 3000, "innovations": innovations}])
    request = {"kind": "dns_forecast", "fit": shock["fit"], "horizon": 10, "start_from": "fit"}
    forecast = api.job("analyses", request | AS_FITTED)
    first, second = shifts(answer, "A"), shifts(answer, "B")
    fitted = [row["fitted_pct"] for row in api.table({"location": f"/v1/fits/{shock['fit']}"}, "last_curve")][:10]
    expected = forecast["result"]["curves"]["A"]
    assert_allclose(first.mean(axis=0), np.subtract(expected["rates"], fitted), atol=0.02)
    assert_allclose(100 * first.std(axis=0), expected["sd_bp"], rtol=0.06)
    assert np.corrcoef(first[:, 7], second[:, 7])[0, 1] == pytest.approx(0.7, abs=0.07)
    assert codes(answer) == ["drift_dominates"]  # these made-up curves do revert within weeks


def test_a_run_prices_each_path_and_the_seed_decides_them(api, twins):
    market, shock, dates = twins
    request = {"market": market, "shocks": [shock | {"paths": 200, "seed": 5}], "portfolio": BOOK}
    run = api.job("runs", request)
    direct = api.stress(**request)
    pnl = [one["pnl"] for one in api.scenarios(run)]
    assert pnl == [one["pnl"] for one in direct["scenarios"]]
    assert_allclose(pnl, direct["base"]["value"] * np.expm1(-shifts(direct, "A")[:, 7] / 10), rtol=2e-3, atol=10)
    assert run["result"]["summary"]["risk"][0]["var"] > 0
    assert not np.allclose(shifts(api.stress(market, [shock | {"paths": 200, "seed": 6}]), "A"), shifts(direct, "A"))
    reordered = api.stress(flat("BA", dates[-1]), request["shocks"])
    assert_allclose(shifts(reordered, "A"), shifts(direct, "A"), atol=1e-10)


def test_a_macro_stress_moves_every_path_by_its_impulse_response(api, driven):
    _, _, request, fit = driven
    curve, market = fit["result"]["curves"]["USD"], {"dataset": request["dataset"]}
    shock = {"kind": "simulated", "fit": fit["id"], "horizon": 5, "paths": 10, "drift": False}
    calm, stressed = api.stress(market, [shock]), api.stress(market, [shock | {"macro": {"vix": {"shift": 30}}}])
    transition = estimates(curve["parameters"]["transition"])[0]
    response = np.linalg.matrix_power(transition, 4) @ estimates(curve["parameters"]["macro_loadings_pct"]["vix"]) * 30
    moved = shifts(stressed, "USD") - shifts(calm, "USD")
    assert_allclose(moved, np.tile(loadings(TENORS, curve["decay"]) @ response, (10, 1)), atol=1e-9)
    assert_allclose(stressed["shocks"][0]["report"]["curves"]["USD"]["expected_bp"], 100 * response)
    assert (codes(calm), codes(stressed)) == (["macro_held"], [])


def test_the_valuation_date_picks_the_starting_factors(api, twins):
    market, shock, dates = twins
    earlier = api.stress(market | {"as_of": str(dates[500])}, [shock])
    assert earlier["shocks"][0]["report"]["curves"]["A"]["start"] == str(dates[500])
    assert set(codes(earlier)) == {"look_ahead"}
    assert codes(api.stress(flat("A", "2024-01-02"), [shock | AS_FITTED])) == ["stale_fit"]
    assert codes(api.stress(flat("A", "2024-01-02"), [shock | {"volatility": "fitted"}])) == []
    assert codes(api.stress(flat("A", "2024-01-02"), [shock])) == ["stale_volatility"]


def test_curves_are_matched_by_name_or_by_sources(api, twins):
    _, shock, dates = twins
    answer = api.stress(flat("AXY", dates[-1]), [shock | {"sources": {"X": "A"}}])
    assert np.array_equal(shifts(answer, "A"), shifts(answer, "X")) and not shifts(answer, "Y").any()
    assert codes(answer) == ["curve_not_shocked"]
    assert "no curve for X" in api.refusal("/v1/stress", {"market": flat("X", dates[-1]), "shocks": [shock]})


def test_refusals(api, twins):
    market, shock, _ = twins

    def refusal(**fields):
        return api.post("/v1/stress", json={"market": market, "shocks": [shock | fields]}).json()["detail"]

    assert "belongs to student_t" in refusal(degrees_of_freedom=5, innovations="gaussian")
    assert "no macro series 'vix'" in refusal(macro={"vix": {"shift": 1}})
    assert "/v1/runs" in refusal(paths=1_000_000)
    assert "gaussian" in refusal(paths=5000, horizon=5000, innovations="bootstrap")
    assert "dns or dns_filter fit is needed" in refusal(fit=api.job("fits", {"kind": "factors"} | market)["id"])


def test_real_curves_spread_as_their_history_did(api):
    past, drawn, daily = ten_year_changes(api)
    assert_allclose(drawn.std(axis=1), past.std(axis=1), rtol=0.2)
    assert_allclose(np.corrcoef(drawn)[0], np.corrcoef(past)[0], atol=0.1)
    # The other curves are fixed hours before the American, so their daily correlation with it is far lower.
    assert np.corrcoef(daily)[0, 1:].max() < 0.3
    market, shock = {"dataset": "sovereigns"}, {"kind": "simulated", "fit": "sovereigns", "horizon": 21, "paths": 1}
    assert "asynchronous_curves" in codes(api.stress(market, [shock | AS_FITTED]))


@pytest.mark.parametrize("innovations", ["gaussian", "student_t", "bootstrap"])
def test_default_paths_match_the_default_forecast(api, twins, innovations):
    market, shock, _ = twins
    drawn = shifts(api.stress(market, [shock | {"paths": 3000, "innovations": innovations}]), "A")
    forecast = api.job("analyses", {"kind": "dns_forecast", "fit": shock["fit"], "horizon": 10})
    assert_allclose(100 * drawn.std(axis=0), forecast["result"]["curves"]["A"]["sd_bp"], rtol=0.08)
    assert_allclose(drawn.mean(axis=0) / drawn.std(axis=0), 0, atol=0.07)
    assert (kurtosis(drawn[:, 7]) > 1) == (innovations == "student_t")


def test_volatility_is_that_of_the_valuation_date_wherever_the_fit_ends(api):
    history = draw(MODEL, 600)[0]
    stormy = history.rates.copy()
    stormy[500:] += 4 * (history.rates[500:] - history.rates[499])
    whole = upload(api, {"A": replace(history, rates=stormy)})
    calm = upload(api, {"A": history.rows(slice(400))})

    def drawn(row, **sample):
        fit = api.job("fits", {"kind": "dns", "decay": 0.6, "search": False} | sample)["id"]
        shock = {"kind": "simulated", "fit": fit, "horizon": 10, "paths": 50}
        answer = api.stress({"dataset": whole, "as_of": str(history.dates[row])}, [shock])
        assert answer["shocks"][0]["report"]["volatility_date"] == str(history.dates[row])
        return shifts(answer, "A")

    before, during = drawn(499, dataset=whole), drawn(599, dataset=whole)
    assert 3 < during.std() / before.std() < 6
    assert_allclose(drawn(499, dataset=calm), before, atol=1e-9)
    assert_allclose(drawn(599, dataset=whole, end=str(history.dates[399])), during, atol=1e-9)
    other = upload(api, {"A": replace(history, rates=history.rates[:400] + 0.01, dates=history.dates[:400])})
    shock = {"kind": "simulated", "fit": api.job("fits", {"kind": "dns", "dataset": other})["id"], "horizon": 1}
    assert "stale_volatility" in codes(api.stress({"dataset": whole}, [shock | {"paths": 1}]))


def test_drift_no_longer_turns_a_years_var_into_a_gain(api):
    table = pd.read_csv(realdata.path("raw/ea_ecb_aaa_spot_1-30y.csv"), index_col=0, parse_dates=True, dayfirst=True)
    table = table.sort_index().loc["2016":"2022-06-30"].iloc[:, ::-1].iloc[:, [0, 1, 2, 4, 6, 9, 19, 29]]
    curves = {"EA": ([1, 2, 3, 5, 7, 10, 20, 30], table.to_numpy())}
    market = {"dataset": api.upload_arrays(table.index, curves=curves)["id"]}
    shock = {"kind": "simulated", "fit": api.job("fits", {"kind": "dns"} | market)["id"], "horizon": 250, "seed": 1}
    book = {"positions": [{"kind": "zero", "notional": 1e8, "maturity": "2Y"}]}

    def var(**more):
        answer = api.stress(market, [shock | {"paths": 2000} | more], book)
        return next(one["var"] for one in answer["summary"]["risk"] if one["level"] == 0.99), codes(answer)

    # The two-year rate then rose 244 bp, which cost 4.7 million.
    assert 4e6 < var()[0] < 9e6
    old, warned = var(**AS_FITTED, innovations="gaussian")
    assert old == pytest.approx(-3_083_237, rel=0.01) and "drift_dominates" in warned


def test_a_butterfly_keeps_the_risk_that_three_factors_miss(api):
    history = draw(MODEL, 500)[0]
    history.rates[:, 6] += 3e-4 * np.random.default_rng(0).normal(size=500).cumsum()
    market = {"dataset": upload(api, {"A": history})}
    shock = {"kind": "simulated", "fit": api.job("fits", {"kind": "dns"} | market)["id"], "horizon": 1, "paths": 1000}
    wings = np.array([-0.5, 1, -0.5])
    drawn = shifts(api.stress(market, [shock]), "A")[:, 5:8] @ wings
    assert drawn.std() == pytest.approx(100 * np.diff(history.rates[:, 5:8] @ wings).std(), rel=0.2)
