import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.app.kinds.factors.dynamic.test_fit import published_model
from tests.models.factors.dynamic.oracle import state_space
from tests.service import codes


@pytest.mark.parametrize("form", ["values", "shift"])
def test_bands_under_a_macro_path_equal_statsmodels(api, driven, form):
    history, levels, _, fit = driven
    path = {"values": (levels[-1] + np.array([5, 10, 15])).tolist()} if form == "values" else {"shift": 15, "over": 3}
    request = {"kind": "dns_forecast", "fit": fit["id"], "horizon": "2W", "level": 0.9, "macro": {"vix": path}}
    job = api.job("analyses", request)
    found = job["result"]["curves"]["USD"]
    changes = np.concatenate([np.diff(levels, prepend=0), [5, 5, 5], np.zeros(7)])[:, None]
    padded = np.vstack([history.rates, np.full((10, 10), np.nan)])
    theirs = state_space(published_model(fit["result"]["curves"]["USD"]), padded, changes).filter()
    mean, spread = theirs.forecasts[:, -1], 1.6448536 * np.sqrt(np.diag(theirs.forecasts_error_cov[:, :, -1]))
    assert found["steps"] == 10 and not codes(job)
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
