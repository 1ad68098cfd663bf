"""Rules that the requests of all kinds share."""

import pytest

from tests.markets import market, parallel

HISTORY = {"kind": "historical", "dataset": "example-curves", "horizon": 250, "step": 250}
SURFACE = {"expiries": ["1Y"], "tenors": ["10Y"], "vols": [[20]], "unit": "percent"}
REGRESSION = {"kind": "covariance_regression", "dataset": "example-curves", "responses": ["a"], "covariates": ["b"]}


def stress(shock, **more):
    return "/v1/stress", {"market": market() | more, "shocks": [shock]}


@pytest.mark.parametrize("day", ["0", "1710460800", "2024-03-15T00:00:00Z", "20240315", 20240315, "15/03/2024"])
def test_a_date_has_one_spelling(api, day):
    assert "a date is written YYYY-MM-DD" in api.refusal(*stress(parallel(), as_of=day))


@pytest.mark.parametrize(
    ("post", "field"),
    [
        (stress(HISTORY | {"rescale_persistence": 0.97}), "rescale_persistence"),
        (stress(HISTORY | {"method": "absolute", "fit_floor_pct": 0}), "fit_floor_pct"),
        (stress({"kind": "irrbb", "threshold_pct": 20}), "threshold_pct"),
        (stress({"kind": "irrbb", "narrow_band_weight_pct": 60}), "narrow_band_weight_pct"),
        (stress(parallel(), surfaces={"S": SURFACE | {"displacement_pct": 2}}), "displacement_pct"),
        (("/v1/fits", REGRESSION | {"mean_lags": 2}), "mean_lags"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(api, post, field):
    assert f"{field} has no effect without" in api.refusal(*post)


def test_an_idle_option_may_be_sent_at_its_default(api):
    plain = api.stress(market(), [HISTORY])
    assert api.stress(market(), [HISTORY | {"rescale_persistence": 0.94}])["scenarios"] == plain["scenarios"]
