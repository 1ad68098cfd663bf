import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm

from models.covariance import recent_covariance
from models.shocks.alignment import align
from models.shocks.filtered import Filter, size_ratios
from models.shocks.windows import Windows, consecutive, windows

DATES = np.busday_offset("2020-01-01", np.arange(300))
MIX = np.array([[5, 0, 0], [4, 2, 0], [3, 2, 2]]) * 1e-4
LEVELS = (np.random.default_rng(0).standard_t(5, (300, 3)) @ MIX.T * np.linspace(1, 3, 300)[:, None]).cumsum(axis=0)


def measure(over):
    return LEVELS[np.searchsorted(DATES, over.ends)] - LEVELS[np.searchsorted(DATES, over.starts)]


def by_pandas(changes):
    size = changes.shape[1]
    products = pd.DataFrame((changes[:, :, None] * changes[:, None]).reshape(-1, size**2))
    means = [products.ewm(alpha=1 - kept).mean().to_numpy() for kept in (0.94, 0.97, 0.995)]
    return np.mean(means, axis=0).reshape(-1, size, size)


def test_the_covariance_is_the_mean_of_three_weighted_ones():
    changes = np.diff(LEVELS, axis=0)
    assert recent_covariance(changes) == pytest.approx(by_pandas(changes)[-1], rel=1e-10)


def test_each_change_goes_from_the_covariance_at_its_start_to_todays():
    covariances, over = by_pandas(np.diff(LEVELS, axis=0)), windows(DATES[100:], 5)[0]
    expected = [
        sqrtm(covariances[-1]) @ np.linalg.solve(sqrtm(covariances[start - 1]), LEVELS[start + 5] - LEVELS[start])
        for start in range(100, 295)
    ]
    assert Filter().rescaled(DATES, over, measure) == pytest.approx(np.array(expected), rel=1e-8)


def test_what_a_filter_remembers_changes_nothing():
    kept = Filter()
    for last in (150, 151, 220, 300):
        over = windows(DATES[last - 100 : last], 3)[0]
        assert np.array_equal(
            kept.rescaled(DATES[:last], over, measure), Filter().rescaled(DATES[:last], over, measure)
        )


def test_tenors_that_move_as_one_stay_so():
    def twins(over):
        return measure(over)[:, [0, 0, 1]]

    rescaled = Filter().rescaled(DATES, windows(DATES[50:], 1)[0], twins)
    assert rescaled[:, 0] == pytest.approx(rescaled[:, 1], abs=1e-12)


def test_a_weekly_size_forgets_as_fast_as_a_daily_one():
    steps = np.where(np.arange(299) < 250, 1.0, 3.0)[:, None]
    daily = size_ratios(DATES, steps, DATES[[200]], DATES[295])
    assert size_ratios(DATES[::5], steps[::5][:-1], DATES[[200]], DATES[295]) == pytest.approx(daily)
    assert 2 < daily[0] < 3


@pytest.mark.parametrize("horizon", [1, 3, 7, 10])
def test_a_weekly_walk_has_the_variance_of_the_daily_one_over_any_horizon(horizon):
    dates = np.busday_offset("1950-01-02", np.arange(20_000))
    walk = np.random.default_rng(1).normal(size=dates.size).cumsum()
    found = align(dates[::5], windows(dates, horizon)[0])
    after, before = (walk[np.searchsorted(dates, ends)] for ends in (found.windows.ends, found.windows.starts))
    assert found.covered.all()
    assert ((after - before) * found.scales).std() == pytest.approx(np.sqrt(horizon), rel=0.04)


def test_a_daily_history_is_held_over_its_holidays_and_not_beyond_its_ends():
    own = np.delete(DATES[10:40], 5)
    found = align(own, Windows(DATES[[8, 14, 15, 60]], DATES[[11, 15, 16, 61]]))
    assert found.covered.tolist() == [False, True, True, False]
    assert (found.windows.starts.tolist(), found.windows.ends.tolist()) == (
        DATES[[14, 14]].tolist(),
        DATES[[14, 16]].tolist(),
    )


@pytest.mark.parametrize("horizon", [1, 10, "1M"])
def test_consecutive_windows_meet_end_to_start(horizon):
    chain = consecutive(windows(DATES, horizon)[0])
    assert chain.starts[0] == DATES[0]
    assert np.array_equal(chain.starts[1:], chain.ends[:-1])
    assert DATES[-1] - chain.ends[-1] < np.timedelta64(32, "D")
