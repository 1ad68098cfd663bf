import numpy as np
import pytest

from tests.markets import book, market, shifts_bp, zero
from tests.service import codes

TENORS = np.array([2.0, 5, 10])
DATES = np.busday_offset("2018-01-01", np.arange(1200))
RANDOM = np.random.default_rng(3)
# The level keeps its 4 bp a day, while the slope's volatility goes from 1 bp to 4 for the last 500 days.
SLOPE = RANDOM.normal(0, 0.01, 1200) * np.where(np.arange(1200) < 700, 1, 4)
RATES = 5 + (RANDOM.normal(0, 0.04, (1200, 1)) + SLOPE[:, None] * [-0.5, 0, 0.5]).cumsum(axis=0)


@pytest.fixture(scope="module")
def shock(api):
    return {"kind": "filtered", "dataset": api.upload_arrays(DATES, curves={"USD": (TENORS, RATES)})["id"]}


def all_shifts(answer, name="USD"):
    return np.array([shifts_bp(answer, TENORS, row, name) for row in range(len(answer["scenarios"]))])


@pytest.mark.parametrize("horizon", [1, 10])
def test_level_and_slope_each_get_todays_volatility(api, shock, horizon):
    answer = api.stress(market(DATES[-1]), [shock | {"horizon": horizon}])
    shifts = all_shifts(answer) / np.sqrt(horizon)
    assert (shifts[:, 1].std(), (shifts[:, 2] - shifts[:, 0]).std()) == pytest.approx((4, 4), rel=0.2)
    assert shifts[:1000] == pytest.approx(-shifts[1000:], abs=1e-8)
    assert [answer["scenarios"][row]["mirrored"] for row in (999, 1000)] == [False, True]
    assert (answer["scenarios"][-1]["end"], codes(answer)) == (str(DATES[-1]), [])


def test_nothing_after_the_valuation_date_is_used(api, shock):
    cut = api.upload_arrays(DATES[:700], curves={"USD": (TENORS, RATES[:700])})["id"]
    shock = shock | {"horizon": "1W", "window": 200}
    whole, late, known = (
        api.stress(market(DATES[699]), [shock | more], book(zero("7Y")))
        for more in ({}, {"end": str(DATES[-1])}, {"dataset": cut})
    )
    assert whole["scenarios"] == late["scenarios"] == known["scenarios"]
    assert codes(whole) == []


def test_curves_keep_their_spread_whether_or_not_they_share_a_dataset(api, shock):
    swaps = RATES + np.random.default_rng(4).normal(0, 0.01, (1200, 1)).cumsum(axis=0)
    both = api.upload_arrays(DATES, curves={"USD": (TENORS, RATES), "SWAP": (TENORS, swaps)})["id"]
    apart = api.upload_arrays(DATES, curves={"SWAP": (TENORS, swaps)})["id"]
    for today in ({"dataset": both}, {"dataset": shock["dataset"], "more_datasets": [apart]}):
        answer = api.stress(today, [shock | {"dataset": today["dataset"], "window": 400}])
        assert (all_shifts(answer, "SWAP") - all_shifts(answer))[:, 1].std() == pytest.approx(1, rel=0.25)


def test_a_short_or_old_history_is_reported(api, shock):
    assert codes(api.stress(market(DATES[200]), [shock])) == ["short_history"]
    assert codes(api.stress(market("2024-03-15"), [shock | {"window": 10}])) == ["stale_quotes"]
    assert "only start the covariance" in api.refusal("/v1/stress", {"market": market(DATES[20]), "shocks": [shock]})
