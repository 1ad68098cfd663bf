import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.validation.factors import forecast_coverage
from tests import realdata
from tests.app.kinds.factors.dynamic.conftest import AS_FITTED, estimates
from tests.app.kinds.factors.dynamic.test_fit import published_model
from tests.models.factors.dynamic.oracle import loadings, state_space
from tests.service import codes


@pytest.mark.parametrize("form", ["values", "shift"])
def test_bands_under_a_macro_path_equal_statsmodels(api, driven, form):
    history, levels, _, fit = driven
    path = {"values": (levels[-1] + np.array([5, 10, 15])).tolist()} if form == "values" else {"shift": 15, "over": 3}
    request = {"kind": "dns_forecast", "fit": fit["id"], "horizon": "2W", "level": 0.9, "macro": {"vix": path}}
    job = api.job("analyses", request | AS_FITTED | {"start_from": "fit"})
    found = job["result"]["curves"]["USD"]
    changes = np.concatenate([np.diff(levels, prepend=0), [5, 5, 5], np.zeros(7)])[:, None]
    padded = np.vstack([history.rates, np.full((10, 10), np.nan)])
    theirs = state_space(published_model(fit["result"]["curves"]["USD"]), padded, changes).filter()
    mean, spread = theirs.forecasts[:, -1], 1.6448536 * np.sqrt(np.diag(theirs.forecasts_error_cov[:, :, -1]))
    assert found["steps"] == 10 and set(codes(job)) <= {"drift_dominates"}
    assert_allclose([found["lower"], found["rates"], found["upper"]], [mean - spread, mean, mean + spread], atol=1e-6)
    assert_allclose([row["mean_pct"] for row in api.table(job, "rates")], theirs.forecasts[:, 600:].T.ravel())


def test_macro_paths_that_are_absent_too_long_or_unknown(api, driven):
    request = {"kind": "dns_forecast", "fit": driven[3]["id"], "horizon": 2}
    assert codes(api.job("analyses", request)) == ["macro_held"]
    assert codes(api.job("analyses", request | {"macro": {"vix": {"values": [1, 2, 3]}}})) == ["macro_path_cut"]
    assert "It has: vix" in api.refusal("/v1/analyses", request | {"macro": {"cpi": {"shift": 1}}})
    assert "either values or shift" in api.refusal("/v1/analyses", request | {"macro": {"vix": {}}})
    assert "unit of any macro path" in api.failure("analyses", request | {"macro": {"vix": {"shift": 1e9}}})
    assert "1 to 10,000 steps" in api.refusal("/v1/analyses", request | {"horizon": "100Y"})


def test_monthly_forecasts_on_real_data(api):
    dataset = api.upload_real("tidy/us_fama_bliss_monthly.csv", curve="US")["id"]
    request = {"kind": "dns_forecast", "fit": api.job("fits", {"kind": "dns", "dataset": dataset})["id"]}
    year = api.job("analyses", request | {"horizon": "1Y"})["result"]["curves"]["US"]
    assert year["steps"] == 12 and 80 < year["sd_bp"][-1] < year["sd_bp"][0] < 250
    assert "horizon_rounded" in codes(api.job("analyses", request | {"horizon": "6W"}))
    assert "1 to 10,000 steps" in api.refusal("/v1/analyses", request | {"horizon": "1W"})


def test_the_default_is_the_last_quotes_with_bands_from_their_recent_changes(api, driven):
    history, _, _, fit = driven
    request = {"kind": "dns_forecast", "fit": fit["id"], "horizon": 1, "level": 0.99}
    found = api.job("analyses", request)["result"]["curves"]["USD"]
    squares = pd.DataFrame(1e4 * history.rates).diff().dropna() ** 2
    deviations = np.sqrt(np.mean([squares.ewm(alpha=1 - kept).mean().iloc[-1] for kept in (0.94, 0.97, 0.995)], axis=0))
    assert_allclose(found["rates"], 100 * history.rates[-1])
    assert_allclose(found["sd_bp"], deviations)
    assert_allclose(
        100 * np.subtract(found["upper"], found["rates"]), 4.032143 * np.sqrt(3 / 5) * deviations, rtol=1e-6
    )
    pushed = api.job("analyses", request | {"macro": {"vix": {"shift": 30}}})["result"]["curves"]["USD"]
    curve = fit["result"]["curves"]["USD"]
    effect = loadings(history.tenors, curve["decay"]) @ estimates(curve["parameters"]["macro_loadings_pct"]["vix"]) * 30
    assert_allclose(np.subtract(pushed["rates"], found["rates"]), effect, atol=1e-9)
    assert "long_horizon" in codes(api.job("analyses", request | {"horizon": "1Y"}))


@pytest.mark.parametrize("curve", ["US", "UK", "EA", "JP"])
def test_bands_hold_on_real_curves(curve):
    assert 0.9 < forecast_coverage(curve, 21) < 0.98


def test_a_fit_that_misses_the_short_end_says_so_and_so_does_all_that_is_built_on_it(api):
    dataset = api.upload_real("tidy/uk_zero_daily.csv", curve="UK")["id"]
    fit = api.job("fits", {"kind": "dns", "dataset": dataset})
    forecast = api.job("analyses", {"kind": "dns_forecast", "fit": fit["id"], "horizon": 1})
    drawn = api.stress({"dataset": dataset}, [{"kind": "simulated", "fit": fit["id"], "horizon": 1, "paths": 2}])
    worst = fit["result"]["curves"]["UK"]["parameters"]["errors"][0]["rmse_bp"]
    for answer in (fit, forecast, drawn):
        (message,) = (one["message"] for one in answer["warnings"] if one["code"] == "tenor_misfit")
        assert f"6M by {worst:.0f} bp" in message
    quotes = realdata.frame("tidy/uk_zero_daily.csv").iloc[-1].to_numpy()
    assert_allclose(forecast["result"]["curves"]["UK"]["rates"], quotes, atol=1e-9)
