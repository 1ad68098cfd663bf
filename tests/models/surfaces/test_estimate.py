import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import nnls
from statsmodels.tsa.stattools import coint

from models.curves.history import History
from models.curves.quotes import QuoteHistory
from models.errors import InputError
from models.market import Surface
from models.shocks.scenarios import Move, Scenarios
from models.surfaces import drivers
from models.surfaces.estimate import fit_surface, link_series
from models.surfaces.factors import Panel, loadings
from models.surfaces.follow import Response, series_shifts, surface_shifts

EXPIRIES, TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 5, 10, 20]), np.array([1, 2, 3, 5, 10, 20, 30.0])
STRIKES = np.array([-0.5, 0, 1, 2, 3, 5, 8]) / 100
DATES = np.datetime64("2015-01-07") + 7 * np.arange(200)


def walk(seed, count=200, size=3):
    return np.random.default_rng(seed).normal(0, 0.001, (count, size)).cumsum(axis=0)


def codes(notices):
    return [notice.code for notice in notices]


def test_the_loadings_are_the_papers_equations_11_to_13():
    x, y = 0.87 * 2.0, 0.708 * 5.0
    a, b = np.exp(-x), np.exp(-y)
    expected = [
        *(1, (1 - a) / x, (1 - a) / x - a, (1 - b) / y, (1 - b) / y - b),
        (1 - a - b + a * b) / (x * y),
        (1 - a - (1 + y) * (b - a * b)) / (x * y),
        (1 - b - (1 + x) * (a - a * b)) / (x * y),
        (1 - a * (1 + x) - b * (1 + y) + a * b * (1 + x) * (1 + y)) / (x * y),
    ]
    np.testing.assert_allclose(loadings(np.array([2.0]), np.array([5.0]), (0.87, 0.708))[0], expected)


@pytest.mark.parametrize(("columns", "decays"), [(TENORS, (0.87, 0.3)), (STRIKES, (0.576, 38.58))])
@pytest.mark.parametrize("through_link", [True, False])
def test_decays_and_slopes_of_a_simulated_surface_are_recovered(columns, decays, through_link):
    random, rates = np.random.default_rng(1), walk(2)
    slopes, design = random.normal(0, 0.03, (3, 9)), loadings(EXPIRIES, columns, decays)
    factors = np.array([8, 2, 4, -1, 2, 1, -2, 1, 3]) / 1000 + rates @ slopes + random.normal(0, 1e-5, (200, 9))
    values = (factors @ design.T + random.normal(0, 1e-6, (200, len(design)))).reshape(200, 8, 7)
    values[::9, 2, 3] = np.nan
    fit = fit_surface(Panel.of(EXPIRIES, columns, values), DATES, rates, through_link=through_link)
    assert fit.decays == pytest.approx(decays, rel=0.01)
    np.testing.assert_allclose(fit.linked.link.slopes, slopes, atol=0.002)
    assert all(each.stationarity.stationary for each in fit.linked.evidence)
    assert max(fit.linked.held_out.values()) < 0.5
    assert not fit.notices


def test_a_fit_is_never_negative_and_is_the_best_such():
    values = np.full((1, 8, 7), 1e-5)
    values[0, 3:5, 2:4] = 0.01
    panel = Panel.of(EXPIRIES, TENORS, values)
    design, fit = panel.design((0.87, 0.7)), fit_surface(panel, DATES[:1], decays=(0.87, 0.7))
    assert (panel.free_factors(design) @ design.T).min() < -1e-4
    assert fit.fitted.min() >= 0
    assert codes(fit.notices) == ["fit_floored"]
    gradient = design.T @ (fit.fitted[0] - values.ravel())
    assert nnls(design[fit.fitted[0] < 1e-10].T, gradient)[1] < 1e-8 * np.linalg.norm(gradient)


def test_surfaces_that_cannot_be_fitted():
    values = np.full((2, 8, 7), 0.01)
    values[1, 2:] = np.nan
    assert Panel.of(EXPIRIES, TENORS, values).usable.tolist() == [True, False]
    with pytest.raises(InputError, match="three points or more"):
        Panel.of(EXPIRIES[:2], TENORS, values[:, :2])
    with pytest.raises(InputError, match="negative"):
        Panel.of(EXPIRIES, TENORS, -values)
    with pytest.raises(InputError, match="told apart"):
        fit_surface(Panel.of(EXPIRIES, TENORS, values), DATES[:1], decays=(500.0, 500.0))


def test_a_linked_series_matches_statsmodels():
    rates = walk(3)
    values = 0.05 + rates @ [1.0, 0.6, -0.1] + np.random.default_rng(4).normal(0, 5e-4, 200)
    fit, notices = link_series("prime", DATES, rates, values, "levels", 0.0)
    plain, (statistic, p_value, critical) = sm.OLS(values, sm.add_constant(rates)).fit(), coint(values, rates)
    np.testing.assert_allclose([*fit.link.intercept, *fit.link.slopes[:, 0]], plain.params)
    (evidence,) = fit.evidence
    assert (evidence.r_squared, evidence.adjusted_r_squared) == pytest.approx((plain.rsquared, plain.rsquared_adj))
    test = evidence.stationarity
    assert (test.statistic, test.p_value, test.critical_value) == pytest.approx((statistic, p_value, critical[1]))
    assert not notices

    on_changes = link_series("prime", DATES, rates, values, "changes", 0.0)[0]
    plain = sm.OLS(np.diff(values), sm.add_constant(np.diff(rates, axis=0))).fit()
    np.testing.assert_allclose(on_changes.link.slopes[:, 0], plain.params[1:])
    assert on_changes.evidence[0].r_squared == pytest.approx(plain.rsquared)


def test_an_unrelated_random_walk_is_flagged():
    notices = link_series("noise", DATES, walk(5), 0.05 + walk(6)[:, 0], "levels", None)[1]
    assert codes(notices) == ["link_not_cointegrated", "link_weak_out_of_sample"]


def test_a_floor_bounds_the_fitted_series():
    rates = walk(7)
    values = np.maximum(rates[:, 0] - np.median(rates[:, 0]), 0.0)
    assert link_series("repo", DATES, rates, values, "levels", None)[0].predicted.min() < -1e-4
    fit, notices = link_series("repo", DATES, rates, values, "levels", 0.0)
    assert fit.predicted.min() >= 0
    assert "fit_floored" in codes(notices)


def test_a_scenario_gives_the_factor_change_that_history_would():
    rates = 0.03 + walk(8, size=7)
    rates[:50, -1], rates[3, 0] = np.nan, np.nan
    found = drivers.measure([QuoteHistory("A", History(DATES, TENORS, rates))], DATES, None)
    assert codes(found.notices) == ["missing_tenors", "dates_dropped"]
    shock = Scenarios(["s"], {"USD": Move(TENORS, rates[[-1]] - rates[[100]])})
    change = drivers.factor_changes(found.drivers, shock, {"A": "USD"})
    np.testing.assert_allclose(change[0], found.factors[-1] - found.factors[99], atol=1e-12)
    response = Response.of(np.ones((5, 1)), found.factors)
    assert response.extrapolated(np.vstack([change, 30 * change])).tolist() == [False, True]


def test_todays_values_move_by_the_predicted_change_and_stop_at_their_floor():
    today = Surface(np.array([1.0, 20, 40]), np.array([5.0]), np.array([[0.004], [0.006], [0.007]]))
    changes = np.zeros((3, 9))
    changes[1, 1], changes[2, 0] = 0.001, -0.005
    shifts, floored = surface_shifts(today, changes, (0.5, 0.5), EXPIRIES, TENORS)
    assert not shifts[0].any()
    assert shifts[1, :, 0] == pytest.approx(0.001 * np.array([(1 - np.exp(-0.5)) / 0.5, *[(1 - np.exp(-10)) / 10] * 2]))
    assert shifts[2, :, 0] == pytest.approx([-0.004, -0.005, -0.005])
    assert floored.tolist() == [False, False, True]
    assert series_shifts(0.01, np.array([-0.02, 0.01]), 0.0)[0].tolist() == [-0.01, 0.01]
    assert series_shifts(-0.01, np.array([-0.02, 0.0]), 0.0)[0].tolist() == [0.0, 0.0]


def test_noisy_quotes_of_an_unrelated_series_seldom_pass_as_cointegrated_unwarned():
    passed, silent = 0, 0
    for seed in range(40):
        values = walk(seed + 100, size=1)[:, 0] + np.random.default_rng(seed + 200).normal(0, 0.002, 200)
        fit, notices = link_series("x", DATES, walk(seed), values, "levels", None)
        passed += fit.evidence[0].stationarity.stationary
        silent += fit.evidence[0].stationarity.stationary and "p_value_unreliable" not in codes(notices)
    assert silent <= 3 < passed
