from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.app.kinds.factors.dynamic.conftest import upload
from tests.models.factors.dynamic.truth import draw, known_model
from tests.service import codes


def test_the_true_decay_and_factors_come_back(api):
    model = known_model()
    history, factors = draw(model, 525)
    dataset = upload(api, {"USD": replace(history, rates=factors @ model.loadings.T)})
    job = api.job("fits", {"kind": "dns_two_step", "dataset": dataset})
    windows = job["result"]["curves"]["USD"]["windows"]
    assert [(window["start"], window["decay"]) for window in windows] == [
        (start, 0.6) for start in ("2015-01-01", "2016-01-01", "2017-01-02")
    ]
    assert_allclose(windows[0]["dynamics"]["transition"], model.dynamics.transition, atol=0.12)
    assert windows[2]["dynamics"] is None and codes(job) == ["window_too_short"]
    assert_allclose([row["level_pct"] for row in api.table(job, "factors")], 100 * factors[:, 0])


def test_real_data_with_a_fixed_and_a_yearly_decay(api):
    dataset = api.upload_real("tidy/us_zero_daily.csv", curve="US")["id"]
    request = {"kind": "dns_two_step", "dataset": dataset, "start": "2004-01-01", "end": "2007-03-29"}
    fixed = api.job("fits", request | {"decay": 0.7308, "window": "all"})["result"]["curves"]["US"]
    yearly = api.job("fits", request | {"decay": {"lower": 0.1, "upper": 2, "points": 50}})["result"]["curves"]["US"]
    assert fixed["last"] == pytest.approx([4.98775, 0.71922, -2.82689], abs=1e-5)
    assert yearly["rmse_bp"] < fixed["rmse_bp"] and np.ptp([window["decay"] for window in yearly["windows"]]) > 0


def test_refusals(api):
    request = {"kind": "dns_two_step", "dataset": "example-curves"}
    assert "at most 2 tenors" in api.refusal("/v1/fits", request | {"tenors": [1, 2]})
    assert "Fix the decay" in api.failure("fits", request | {"tenors": [1, 2, 5]})
    assert "below upper" in api.refusal("/v1/fits", request | {"decay": {"lower": 2}})
