from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from models.factors.dynamic.model import DynamicModel, Dynamics
from tests import realdata
from tests.app.kinds.factors.dynamic.conftest import estimates, upload
from tests.models.factors.dynamic import truth
from tests.models.factors.dynamic.oracle import state_space
from tests.models.factors.dynamic.truth import draw, known_model, with_gaps
from tests.processes import Deployment
from tests.service import codes


def published_model(curve):
    """The model as a client would rebuild it from the result."""
    found, tenors = curve["parameters"], curve["tenors"]
    correlations = np.eye(len(tenors))
    if found["neighbour_correlation"]:
        each = np.arange(len(tenors))
        correlations = found["neighbour_correlation"]["estimate"] ** np.abs(each[:, None] - each)
    for pair in found["error_correlations"]:
        first, second = map(tenors.index, pair["tenors"])
        correlations[first, second] = correlations[second, first] = pair["estimate"]
    deviations = np.array([error["sd_bp"] for error in found["errors"]]) / 1e4
    law = Dynamics(
        estimates(found["intercept_pct"]) / 100,
        estimates(found["transition"]),
        estimates(list(found["macro_loadings_pct"].values())).reshape(-1, 3).T / 100,
        estimates(found["innovation_covariance_bp2"]) / 1e8,
    )
    return DynamicModel(np.array(tenors), curve["decay"], law, correlations * np.outer(deviations, deviations))


def test_a_real_worker_reaches_both_reference_likelihoods(tmp_path):
    daily = truth.daily()
    curves = {"default": {"tenors": daily.tenors.tolist(), "rates": (100 * daily.rates).tolist()}}
    bodies = [
        {"content": realdata.path("tidy/us_fama_bliss_monthly.csv").read_bytes()},
        {"json": {"dates": daily.dates.astype(str).tolist(), "curves": curves}},
    ]
    with Deployment(tmp_path) as service:
        service.serve(ready=True)
        for body, best, margin in zip(bodies, (3170.366, 17311.5), (0.001, 0.05), strict=True):
            request = {"kind": "dns", "dataset": service.post("/v1/datasets", **body)["id"]}
            curve = service.ended(service.post("/v1/fits", json=request))["result"]["curves"]["default"]
            assert curve["converged"] and curve["log_likelihood"] == pytest.approx(best, abs=margin)


def test_the_treasury_file_as_downloaded(api):
    dataset = api.upload_real("raw/us_treasury_par_1990-2021.csv", curve="UST", quote="zero")["id"]
    job = api.job("fits", {"kind": "dns", "dataset": dataset, "start": "2008-11-11", "end": "2014-02-28"})
    curve = job["result"]["curves"]["UST"]
    assert (curve["dates"], curve["observations"]) == (1325, 1325 * 11 - 3)
    assert curve["log_likelihood"] == pytest.approx(17337.6, abs=0.1) and len(curve["local_maxima"]) > 1
    assert {"errors_at_floor", "missing_tenors", "persistent_residuals"} <= set(codes(job))
    floored = [error for error in curve["parameters"]["errors"] if error["at_floor"]]
    assert [error["tenor"] for error in floored] == curve["tenors_at_floor"] != []
    assert all((error["sd_bp"], error["standard_error_bp"]) == (0.5, None) for error in floored)


@pytest.mark.parametrize(("dynamics", "errors"), [("ar2", "diagonal"), ("var1", "ar1"), ("var2", "block")])
def test_the_published_parameters_give_the_published_likelihood_and_factors(api, dynamics, errors):
    history = with_gaps(draw(known_model(dynamics, errors), 250)[0])
    request = {"kind": "dns", "dynamics": dynamics, "errors": errors, "calendar": "regular"}
    quoted = history.observed()
    job = api.job("fits", request | {"dataset": upload(api, {"USD": quoted})})
    curve = job["result"]["curves"]["USD"]
    theirs = state_space(published_model(curve), history.rates).smooth()
    assert curve["log_likelihood"] == pytest.approx(theirs.llf, rel=1e-8)
    assert curve["aic"] == pytest.approx(2 * curve["parameter_count"] - 2 * theirs.llf)
    assert curve["dates"] == 246 and "missing_dates" in codes(job)
    factors = api.table(job, "factors")[3:]
    assert_allclose([row["slope_pct"] for row in factors], theirs.smoothed_state[1, 3:], atol=1e-6)
    assert_allclose([row["filtered_level_pct"] for row in factors], theirs.filtered_state[0, 3:], atol=1e-6)
    residuals = 100 * (100 * history.rates - theirs.smoothed_forecasts.T)
    found = [row["residual_bp"] for row in api.table(job, "residuals")]
    assert_allclose(found[-2000:], residuals[~np.isnan(residuals)][-2000:], atol=1e-4)
    assert api.table(job, "rmse")[-2]["rmse_bp"] == pytest.approx(np.sqrt(np.nanmean(residuals[-2] ** 2)))


def test_macro_loadings_are_recovered(driven):
    history, levels, _, job = driven
    curve = job["result"]["curves"]["USD"]
    for found, true in zip(curve["parameters"]["macro_loadings_pct"]["vix"], (0.04, 0.03, -0.05), strict=True):
        assert abs(found["estimate"] - true) < 3 * found["standard_error"] < 0.04
        assert found["p_value"] == pytest.approx(2 * norm.sf(abs(found["estimate"]) / found["standard_error"]))
    theirs = state_space(published_model(curve), history.rates, np.diff(levels, prepend=0)[:, None]).loglike()
    assert curve["log_likelihood"] == pytest.approx(theirs, rel=1e-8)


def test_real_curves_with_monthly_inflation_and_their_own_holidays(api):
    series = api.upload_real("tidy/market_daily.csv", kind="series")["id"]
    macro = [{"dataset": series, "series": "cpi"}, {"dataset": series, "series": "vix", "transform": "log_change"}]
    dataset = api.upload_real("tidy/sovereigns_daily.csv")["id"]
    request = {"kind": "dns", "dataset": dataset, "curves": ["US", "DE"], "start": "2010-01-01", "end": "2012-12-31"}
    job = api.job("fits", request | {"macro": macro, "dynamics": "auto", "criterion": "aic"})
    assert {"publication_lag_assumed", "missing_dates"} <= set(codes(job)) and "look_ahead" not in codes(job)
    for curve in job["result"]["curves"].values():
        assert curve["converged"] and len(curve["candidates"]) == 4
        assert curve["dynamics"] == min(curve["candidates"], key=lambda one: one["aic"])["dynamics"]
        level = curve["parameters"]["macro_loadings_pct"]["vix"][0]
        assert level["estimate"] < -3 * level["standard_error"]  # a flight to quality
    assert "look_ahead" in codes(api.job("fits", request | {"macro": [macro[0] | {"align": "spline"}]}))


def test_a_warm_start_with_a_fixed_decay_and_chosen_tenors(api):
    request = {"kind": "dns", "dataset": "example-curves", "curves": ["EUR"], "tenors": ["6M", 2, "5Y", "10Y", 30]}
    earlier = api.job("fits", request | {"end": "2024-01-31"})
    cold, warm = (
        api.job("fits", request | {"decay": 0.7} | more)["result"]["curves"]["EUR"]
        for more in ({}, {"warm_start": earlier["id"]})
    )
    assert warm["log_likelihood"] == pytest.approx(cold["log_likelihood"], abs=1e-3)
    assert (warm["tenors"], warm["decay"], warm["decay_standard_error"]) == ([0.5, 2, 5, 10, 30], 0.7, None)
    assert "Make them agree" in api.refusal("/v1/fits", request | {"tenors": None, "warm_start": earlier["id"]})


def test_appended_days_are_filtered_without_estimating_again(api, driven):
    history, levels, request, _ = driven
    old = upload(api, {"USD": history.rows(slice(580))})
    series = api.upload_arrays(history.dates[:580], series={"vix": levels[:580]}, kind="series")["id"]
    fit = api.job("fits", request | {"dataset": old, "macro": [request["macro"][0] | {"dataset": series}]})
    body = {"dates": history.dates[580:].astype(str).tolist()}
    body["curves"] = {"USD": {"tenors": history.tenors.tolist(), "rates": (100 * history.rates[580:]).tolist()}}
    newer = api.checked(api.post(f"/v1/datasets/{old}/rows", json=body), 201)["id"]
    update = {"kind": "dns_filter", "fit": fit["id"], "dataset": newer}
    assert "stale_series" in codes(api.job("fits", update))
    update["macro_datasets"] = {"vix": request["macro"][0]["dataset"]}
    job = api.job("fits", update)
    before, after = fit["result"]["curves"]["USD"], job["result"]["curves"]["USD"]
    theirs = state_space(published_model(before), history.rates, np.diff(levels, prepend=0)[:, None]).filter()
    assert (after["decay"], after["new_dates"], codes(job)) == (before["decay"], 20, [])
    assert after["new_log_likelihood"] == pytest.approx(theirs.llf_obs[580:].sum(), rel=1e-7)
    assert_allclose(after["last"], theirs.filtered_state[:, -1], atol=1e-8)

    # In two stages, the second from a dataset of the last days alone.
    halfway = api.job("fits", update | {"end": str(history.dates[589])})
    rest = {"kind": "dns_filter", "fit": halfway["id"], "dataset": upload(api, {"USD": history.rows(slice(590, None))})}
    assert_allclose(api.job("fits", rest)["result"]["curves"]["USD"]["last"], after["last"], atol=1e-10)
    forecast = api.job("analyses", {"kind": "dns_forecast", "fit": job["id"], "horizon": 1})
    assert forecast["result"]["curves"]["USD"]["start"] == str(history.dates[-1])


def test_filtering_reports_revisions_strange_days_and_unknown_tenors(api):
    history = draw(known_model(), 120)[0]
    dataset = upload(api, {"USD": history.rows(slice(100))})
    fit = api.job("fits", {"kind": "dns", "dataset": dataset, "tenors": history.tenors[1:].tolist()})["id"]
    request = {"kind": "dns_filter", "fit": fit}
    assert "no_new_dates" in codes(api.job("fits", request | {"dataset": dataset}))
    rates = history.rates.copy()
    rates[50, 2] += 1e-4
    rates[110, 4] += 0.05
    job = api.job("fits", request | {"dataset": upload(api, {"USD": replace(history, rates=rates)})})
    assert set(codes(job)) == {"history_revised", "poor_fit", "tenor_misfit", "tenors_dropped"}
    assert "after the end" in api.refusal("/v1/fits", request | {"dataset": dataset, "end": "2015-02-01"})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"start": "2024-03-01"}, "needs 20 dates"),
        ({"tenors": [1, 5, 10]}, "Fix the decay"),
        ({"tenors": [1, 5], "decay": 0.7}, "three tenors or more"),
        ({"tenors": [1, 4, 5, 10]}, "no quote at 4Y"),
        ({"curves": ["JPY"]}, "no curve 'JPY'"),
        ({"block_edges": [2, 10]}, "belong to block errors"),
        ({"macro": [{"dataset": "example-curves", "series": "vix"}]}, "series are needed"),
        ({"min_error_bp": 0}, "0.01"),
    ],
)
def test_refusals(api, fields, cause):
    assert cause in api.refusal("/v1/fits", {"kind": "dns", "dataset": "example-curves"} | fields)
