from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.arrays import BP
from models.curves.history import History
from models.errors import InputError
from models.factors.dynamic.recent import Recent
from models.factors.dynamic.simulation import Draws, Innovations, recent_surprises, surprise_paths, surprises
from tests.models.factors.dynamic.test_simulation import LAW, pair

TENORS = np.array([1.0, 2.0, 3.0])


def walk(days=300, seed=0):
    rates = 0.03 + 5 * BP * np.random.default_rng(seed).normal(size=(days, 3)).cumsum(axis=0)
    return History(np.busday_offset("2020-01-06", np.arange(days)), TENORS, rates)


def test_a_curve_stands_still_on_its_holidays_unless_only_shared_dates_count():
    first, second = walk(), walk(seed=1).rows(np.arange(300) != 100)
    changes = Recent.of([first, second]).changes(1)
    assert len(changes) == 299 and not changes[99, 3:].any()
    assert_allclose(changes.sum(axis=0)[3:], second.rates[-1] - second.rates[0])
    assert len(Recent.of([first, second], shared=True).changes(1)) == 298
    with pytest.raises(InputError, match="share 10 dates"):
        Recent.of([first.rows(slice(160)), first.rows(slice(150, None))])


def test_a_tenor_that_comes_back_far_away_is_no_jump():
    history = walk()
    rates = history.rates.copy()
    rates[100:200, 1], rates[200:, 1] = np.nan, rates[200:, 1] + 0.05
    changes = Recent.of([replace(history, rates=rates)]).changes(1)
    assert_allclose(changes[99:200, 1], changes[99:200, [0, 2]].mean(axis=1))


def test_markets_that_close_a_day_apart_keep_most_of_their_correlation():
    history = walk(1_000)
    late = replace(history, rates=np.roll(history.rates, 1, axis=0)).rows(slice(1, None))
    recent = Recent.of([history, late])
    daily, monthly = (one[0, 3] / np.sqrt(one[0, 0] * one[3, 3]) for one in map(recent.covariance, (1, 21)))
    assert abs(daily) < 0.2 and monthly == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("distribution", ["gaussian", "student_t", "bootstrap"])
def test_whole_paths_have_each_horizons_variance(distribution):
    recent, steps = Recent.of([walk()]), [0, 5, 5, 60]
    paths = recent_surprises(recent, recent.step_covariance(60), steps, Draws(20_000, 0, distribution, 8))
    assert not paths[:, 0].any() and np.array_equal(paths[:, 1], paths[:, 2])
    assert_allclose(paths[:, [1, 3]].std(axis=0), recent.deviations(60)[[4, 59]], rtol=0.04)


def test_stepping_the_fitted_law_ends_as_one_draw_does():
    joint, draws = Innovations.join([LAW, LAW], pair()), Draws(20_000, 0)
    stepped = surprise_paths([LAW, LAW], joint, [0, 3, 12], draws)
    assert not stepped[:, 0].any()
    for place, steps in ((1, 3), (2, 12)):
        assert_allclose(
            stepped[:, place].std(axis=0), surprises([LAW, LAW], joint, steps, draws).std(axis=0), rtol=0.03
        )
