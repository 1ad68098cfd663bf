import numpy as np
import pytest
import statsmodels.api as sm

from models.factors.loadings import FactorModel
from tests.service import codes


@pytest.fixture(scope="module")
def diebold_sample(api):
    return {
        "dataset": api.upload_real("tidy/us_zero_daily.csv", curve="US")["id"],
        "start": "1985-11-25",
        "end": "2007-03-29",
    }


@pytest.mark.parametrize(
    ("model", "rmse_bp", "mean_r2", "last"),
    [
        ("nelson_siegel", 9.7394, 0.91007, [4.98775, 0.71922, -2.82689]),
        ("svensson", 5.9936, 0.96710, [2.36622, 2.93220, 0.37066, 7.87417]),
        ("bjork_christensen", 0.8856, 0.99908, [6.70298, -0.08736, -4.17194, -0.72500, 2.75568]),
    ],
)
def test_reference_fits_of_diebold_et_als_sample(api, diebold_sample, model, rmse_bp, mean_r2, last):
    fixed, searched = (
        api.job("fits", {"kind": "factors", "model": model, **diebold_sample, **decay})["result"]["curves"]["US"]
        for decay in ({}, {"decay": "search"})
    )
    assert fixed["dates"] == 5318
    assert fixed["rmse_bp"] == pytest.approx(rmse_bp, abs=5e-5)
    assert [fixed["mean_r2"], *fixed["last"]] == pytest.approx([mean_r2, *last], abs=5e-6)
    assert searched["rmse_bp"] < fixed["rmse_bp"]


def test_simulated_factors_come_back_by_date_and_thin_dates_are_named(api):
    tenors, dates = np.array([0.5, 1, 2, 5, 10, 30]), np.arange("2020-01-01", "2020-01-11", dtype="datetime64[D]")
    truth = np.random.default_rng(1).normal(2, 1, (10, 3))
    rates = truth @ FactorModel("nelson_siegel", (0.5,)).loadings(tenors).T
    rates[3, 2:] = rates[5, 0] = np.nan
    dataset = api.upload_arrays(dates, curves={"X": (tenors, rates)})
    job = api.job("fits", {"kind": "factors", "dataset": dataset["id"], "decay": 0.5})
    rows = api.table(job, "factors")
    assert codes(job) == ["dates_dropped"]
    found = [[row["level_pct"], row["slope_pct"], row["curvature_pct"]] for row in rows]
    assert found == pytest.approx(np.delete(truth, 3, axis=0), abs=1e-9)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"model": "bjork_christensen"}, "5 factors, and the curve has at most 4 tenors"),
        ({"model": "svensson", "decay": 0.5}, "takes 2 decay"),
        ({"model": "svensson", "decay": [0.5, 0.5]}, "too close"),
        ({"curves": ["Y"]}, "no curve 'Y'"),
        ({"start": "2030-01-01"}, "no values from 2030-01-01"),
        ({"decay": -1}, "/decay"),
    ],
)
def test_bad_requests_are_refused_at_once(api, more, cause):
    dataset = api.upload("date,1Y,2Y,5Y,10Y\n2024-01-02,4.8,4.3,3.9,3.95\n")
    assert cause in api.refusal("/v1/fits", {"kind": "factors", "dataset": dataset["id"], **more})


def test_adjusted_r2_is_that_of_each_dates_regression_on_the_tenors_it_has(api):
    tenors, dates = np.array([0.5, 1, 2, 5, 10, 30]), np.arange("2020-01-01", "2020-01-13", dtype="datetime64[D]")
    rates = 2 + np.log(tenors) / 3 + np.random.default_rng(1).normal(0, 0.15, (12, 6))
    rates[0, ::2] = rates[1, 3] = np.nan
    job = api.job("fits", {"kind": "factors", "dataset": api.upload_arrays(dates, curves={"A": (tenors, rates)})["id"]})
    loadings = FactorModel("nelson_siegel", (0.7308,)).loadings(tenors)
    expected = np.array([sm.OLS(row, loadings, missing="drop").fit().rsquared_adj for row in rates[1:]])
    exact, *others = (row["adjusted_r2"] for row in api.table(job, "factors"))
    assert (exact, others) == (None, pytest.approx(expected))
    found = job["result"]["curves"]["A"]
    assert found["mean_adjusted_r2"] == pytest.approx(expected.mean())
    assert 0 < found["well_fitted_pct"] == pytest.approx(100 * np.mean(expected > 0.9))
