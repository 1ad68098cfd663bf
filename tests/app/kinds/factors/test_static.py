import numpy as np
import pytest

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
