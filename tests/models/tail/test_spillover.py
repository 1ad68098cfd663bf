import numpy as np
import pytest
import statsmodels.api as sm

from models.errors import InputError
from models.tail.spillover import System, TwoStage, impulse_responses
from tests.models.tail.simulate import SYSTEM, system


def test_recovers_a_simultaneous_system_that_one_stage_gets_wrong():
    shortfalls, control = system(40_000, 0)
    for fitted in TwoStage(shortfalls, control).fit((0.85, 0.5, 0.15)):
        np.testing.assert_allclose(fitted.coefficients[:, 1:], SYSTEM[:, 1:], atol=0.02)
    naive = sm.add_constant(np.column_stack([shortfalls[:-1, 0], shortfalls[1:, 1:], control[1:]]))
    assert abs(sm.OLS(shortfalls[1:, 0], naive).fit().params[2] - SYSTEM[0, 2]) > 0.05


def test_recovers_a_spillover_that_grows_with_the_state():
    """The receiver takes 0.3 u of a slow source, where u is its own uniform draw: 0.3 q at the quantile q."""
    generator = np.random.default_rng(1)
    draws, shortfalls = generator.random(20_000), np.full((20_000, 2), 3.0)
    for day in range(1, 20_000):
        source = 3 * (shortfalls[day - 1, 0] / 3) ** 0.995 * np.exp(0.03 * generator.standard_normal())
        shortfalls[day] = source, 0.5 + 0.6 * shortfalls[day - 1, 1] + 0.3 * draws[day] * source
    fitted = TwoStage(shortfalls, np.empty((20_000, 0))).fit((0.85, 0.5, 0.15))
    assert [each.spillovers[1, 0] for each in fitted] == pytest.approx([0.255, 0.15, 0.045], abs=0.015)
    assert [each.persistence[1] for each in fitted] == pytest.approx([0.6] * 3, abs=0.02)


@pytest.mark.parametrize("instruments", ["all", "published"])
def test_both_stages_agree_with_statsmodels_on_the_thesis_sign_convention(instruments):
    shortfalls, control = system(800, 2)
    es, z = -shortfalls, control[2:]
    lagged = np.hstack([es[1:-1, [0, 2]], es[:-2, [0, 2]], z, es[1:-1, [1]] if instruments == "all" else z[:, :0]])
    forecasts = [sm.OLS(es[2:, other], sm.add_constant(lagged)).fit().fittedvalues for other in (0, 2)]
    design = sm.add_constant(np.column_stack([forecasts[0], es[1:-1, 1], forecasts[1], z]))
    expected = sm.QuantReg(es[2:, 1], design).fit(0.15, p_tol=1e-10, max_iter=5000).params * [-1, 1, 1, 1, -1]
    fitted = TwoStage(shortfalls, control, 2, instruments).fit((0.85,))[0]
    np.testing.assert_allclose(fitted.coefficients[1], expected, atol=1e-4)


def test_first_stage_strength_is_the_f_statistic_when_there_is_one_other_series():
    shortfalls, control = system(800, 3)
    pair = shortfalls[:, :2]
    design = sm.add_constant(np.column_stack([pair[1:-1, 0], control[2:], pair[1:-1, 1], pair[:-2, 1]]))
    expected = sm.OLS(pair[2:, 1], design).fit().f_test(np.eye(5)[3:]).fvalue
    assert TwoStage(pair, control).first_stage_strength()[0] == pytest.approx(expected)


def test_shock_sizes_are_the_last_entries_of_cholesky_factors():
    shortfalls, control = system(20_000, 4)
    feedback = np.linalg.inv(np.eye(3) - System(SYSTEM).spillovers)
    covariance = feedback @ (0.04 * (0.5 + 0.5 * np.eye(3))) @ feedback.T
    orders = [np.roll(np.arange(3), -1 - last) for last in range(3)]
    expected = [np.linalg.cholesky(covariance[np.ix_(order, order)])[-1, -1] for order in orders]
    assert TwoStage(shortfalls, control).shock_sizes(System(SYSTEM)) == pytest.approx(expected, rel=0.02)


def test_block_resamples_have_the_estimators_spread_and_maximum_entropy_ones_less():
    spread = np.std([TwoStage(*system(600, seed)).fit((0.5,))[0].coefficients for seed in range(40)], axis=0)
    estimator = TwoStage(*system(600, 99))
    block, entropy = (estimator.resample((0.5,), method, 80, 0)[:, 0] for method in ("block", "maximum_entropy"))
    assert np.median(block.std(axis=0) / spread) == pytest.approx(1, abs=0.25)
    assert 0.1 < np.median(entropy.std(axis=0) / spread) < 0.6
    np.testing.assert_array_equal(estimator.resample((0.5,), "maximum_entropy", 3, 0)[:, 0], entropy[:3])
    for method, whole in (("block", block), ("maximum_entropy", entropy)):
        np.testing.assert_allclose(estimator.resample((0.5,), method, 3, 0, skip=41)[:, 0], whole[41:44], atol=1e-10)


def one_way(own, spillover, source):
    return System(np.array([[0.0, source, 0.0], [0.0, spillover, own]]))


def test_responses_and_half_lives_match_the_closed_form():
    normal = one_way(0.8, 0.1, 0.95)
    responses = impulse_responses(normal, normal, 10)
    days = np.arange(200)
    expected = 0.1 * 0.95 * (0.95**days - 0.8**days) / (0.95 - 0.8)
    np.testing.assert_allclose(responses.paths[:, 1, 0], expected[:11], atol=1e-14)
    assert (responses.peaks[1, 0], responses.peak_days[1, 0]) == (pytest.approx(expected.max()), expected.argmax())
    assert responses.half_lives[1, 0] == days[expected > expected.max() / 2][-1] + 1
    assert responses.half_lives[0, 0] == np.ceil(np.log(0.5) / np.log(0.95))
    assert np.isnan(responses.half_lives[0, 1])  # nothing flows back


def test_a_volatile_day_is_followed_by_normal_ones():
    volatile, normal = one_way(1.05, 0.3, 1.1), one_way(0.8, 0.1, 0.95)
    paths = impulse_responses(volatile, normal, 2).paths[:, :, 0]
    np.testing.assert_allclose(paths, [[1, 0], [1.1, 0.33], [1.045, 0.8 * 0.33 + 0.1045]])


def test_an_explosive_system_has_no_half_life_and_no_infinity():
    explosive = one_way(0.8, 0.1, 3.0)
    responses = impulse_responses(explosive, explosive, 1000)
    assert np.isnan(responses.half_lives).all()
    assert not np.isinf(responses.paths).any()
    assert responses.paths[100, 0, 0] == pytest.approx(3.0**100)


def test_short_or_repeated_series_are_refused():
    shortfalls, control = system(300, 0)
    with pytest.raises(InputError, match="share 60 days"):
        TwoStage(shortfalls[:60], control[:60])
    with pytest.raises(InputError, match="combination of the others"):
        TwoStage(shortfalls[:, [0, 1, 1]], control).fit((0.5,))
