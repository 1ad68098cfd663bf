from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.arrays import BP
from models.factors.dynamic.gaps import fill_gaps, spline_gaps
from tests.models.factors.dynamic import truth
from tests.models.factors.dynamic.truth import draw, known_model


def exact(dates=60):
    model = known_model()
    history, factors = draw(model, dates)
    return replace(history, rates=factors @ model.loadings.T)


def hide(history, *places):
    rates = history.rates.copy()
    for place in places:
        rates[place] = np.nan
    return replace(history, rates=rates)


def codes(filling):
    return {notice.code for notice in filling.notices}


def test_the_spline_fills_only_short_inner_gaps_and_follows_a_cubic():
    cubic = (np.arange(80.0)[:, None] / 10 - 3) ** 3
    holed = cubic.copy()
    holed[[0, 30, 40, 41, 79]] = np.nan
    assert np.flatnonzero(np.isnan(spline_gaps(holed, 1))).tolist() == [0, 40, 41, 79]
    assert_allclose(spline_gaps(holed, 2)[1:-1], cubic[1:-1], atol=1e-9)
    assert np.isnan(spline_gaps(holed, 0)).sum() == 5


def test_a_missing_tenor_is_rebuilt_from_the_dates_curve():
    history = exact()
    filling = fill_gaps(hide(history, np.s_[10:30, 8], np.s_[45]))
    assert_allclose(filling.history.rates[10:30, 8], history.rates[10:30, 8], atol=1e-12)
    assert filling.by_curve.sum() == 20 and filling.by_spline[45].all() and filling.by_spline.sum() == 10
    assert filling.holdout_rmse[8] < 1e-12 and np.isnan(filling.holdout_rmse[0])
    assert codes(filling) == {"gaps_filled"}


@pytest.mark.parametrize("anchor", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_quotes_never_change_and_every_new_value_is_marked(seed, anchor):
    history = draw(known_model(), 60, seed)[0]
    holed = hide(history, np.random.default_rng(seed).random(history.rates.shape) < 0.15 * (seed + 1))
    before = holed.rates.copy()
    filling, quoted = fill_gaps(holed, anchor=anchor), ~np.isnan(before)
    assert np.array_equal(holed.rates, before, equal_nan=True)
    assert np.array_equal(filling.history.rates[quoted], before[quoted])
    assert np.array_equal(filling.filled, ~quoted & ~np.isnan(filling.history.rates))
    assert not (filling.by_spline & filling.by_curve).any()


def test_a_short_end_far_from_any_quote_is_left_empty_unless_a_proxy_holds_it():
    history = exact()
    holed = hide(history, np.s_[:, :5])
    alone = fill_gaps(holed)
    assert np.isnan(alone.history.rates[:, 0]).all() and codes(alone) == {"gaps_left"}
    assert codes(fill_gaps(holed, max_amplification=1e6)) == {"gaps_filled", "extrapolated"}
    proxies = hide(history, np.s_[:, 1:]).rates
    held = fill_gaps(holed, proxies=proxies)
    assert_allclose(held.history.rates, history.rates, atol=1e-12)
    assert codes(held) == {"gaps_filled"}


def test_a_complete_history_is_untouched():
    filling = fill_gaps(exact())
    assert not filling.filled.any() and not filling.notices


def test_the_holdout_error_is_that_of_filling_the_dates_that_are_quoted():
    history = truth.daily()
    filling = fill_gaps(hide(history, np.s_[400:900, 9], np.s_[1000]))
    missed = np.delete(fill_gaps(hide(history, np.s_[:, 9])).history.rates - history.rates, np.s_[400:900], axis=0)
    assert np.sqrt(np.mean(missed[:, 9] ** 2)) == pytest.approx(filling.holdout_rmse[9], rel=0.05)
    assert np.abs(filling.history.rates - history.rates)[1000].max() < 10 * BP


def test_a_spread_that_wanders_is_bridged_with_a_brownian_bridges_error():
    random, history = np.random.default_rng(0), exact(6_000)
    history.rates[:, 6] += BP * random.normal(size=6_000).cumsum()
    gaps = (np.arange(6_000) % 60) >= 40
    gaps[-20:] = False
    filling = fill_gaps(hide(history, np.s_[gaps, 6]), anchor=True)
    missed = (filling.history.rates - history.rates)[gaps, 6]
    theory = BP * np.sqrt(22 / 6)  # the mean of k (21 - k) / 21
    assert filling.anchored[gaps, 6].all()
    assert np.sqrt(np.mean(missed**2)) == pytest.approx(theory, rel=0.1)
    assert theory < filling.holdout_rmse[6] < 1.3 * theory  # some trials span a real gap too


def test_a_tenor_that_starts_late_or_ends_early_keeps_its_nearest_spread():
    history = exact(200)
    history.rates[:, 6] += 50 * BP
    filling = fill_gaps(hide(history, np.s_[:50, 6], np.s_[-50:, 6]), anchor=True)
    assert_allclose(filling.history.rates, history.rates, atol=1e-10)


def test_a_tenor_that_is_never_quoted_lies_by_its_neighbours_wherever_the_curve_is():
    history = exact()
    history.rates[:, 5:8] += 50 * BP
    holed = hide(history, np.s_[:, 6])
    anchored, plain = (fill_gaps(holed, anchor=anchor).history.rates - history.rates for anchor in (True, False))
    assert np.abs(anchored).max() < 5 * BP and np.abs(plain[:, 6]).mean() > 10 * BP
