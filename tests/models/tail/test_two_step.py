import numpy as np
import pytest
from scipy.optimize import linprog

from models.errors import InputError
from models.tail.forecasting import Method, roll
from models.tail.two_step import TwoStep
from tests.models.tail.simulate import linear_garch, no_covariates


def var_of(returns, level=0.95, *, published=False):
    none = no_covariates(returns)
    return TwoStep(published).fit(returns, none, (level,))[0].model.risk(returns, none).var


def plain_regression(response, regressors, quantile):
    """The coefficients are the prices of the dual linear program's constraints."""
    zeros = np.zeros(regressors.shape[1])
    return -linprog(-response, A_eq=regressors.T, b_eq=zeros, bounds=(quantile - 1, quantile)).eqlin.marginals


@pytest.mark.parametrize(("published", "lags", "parts"), [(False, 11, 20), (True, 5, 10)])
def test_both_steps_agree_with_a_plain_version(published, lags, parts):
    returns = linear_garch(203, 1)[0]
    returns /= np.sqrt(np.mean(returns**2))
    sizes = np.append(np.full(lags, np.abs(returns).mean()), np.abs(returns))
    first = np.array([[1, *sizes[day : day + lags][::-1]] for day in range(204)])
    slopes = np.array([plain_regression(returns, first[:-1], each) for each in np.arange(1, parts) / parts])
    volatility = first @ np.linalg.eigh(slopes.T @ slopes)[1][:, -1]
    second = np.array([[1, volatility[max(day - 1, 0)], first[day, 1]] for day in range(204)])
    expected = second @ plain_regression(-returns, second[:-1], 0.95)
    np.testing.assert_allclose(var_of(returns, published=published), expected, rtol=1e-7)


def test_it_recovers_the_true_var():
    returns, _, volatility = linear_garch(6000, 2)
    errors = var_of(returns) / (1.645 * volatility) - 1
    unconditional = -np.quantile(returns, 0.05) / (1.645 * volatility) - 1
    assert abs(errors.mean()) < 0.03
    assert errors.std() < unconditional.std() / 2


def test_the_var_scales_with_the_returns():
    returns = linear_garch(300, 3)[0]
    np.testing.assert_allclose(var_of(returns * 1e6), 1e6 * var_of(returns), rtol=1e-8)


def test_resuming_changes_nothing_even_when_a_lag_is_added():
    returns = linear_garch(304, 4)[0]  # 3 n^(1/4) passes 12.5 at 302 days
    resumed, fresh = (
        roll(Method(TwoStep()), returns, no_covariates(returns), (0.95,), window=299, expanding=True, search_every=days)
        for days in (25, 1)
    )
    np.testing.assert_allclose(resumed.risks[0].var, fresh.risks[0].var, rtol=1e-8)


def test_covariates_are_refused():
    returns, activity, _ = linear_garch(100, 0)
    with pytest.raises(InputError, match="takes no covariates"):
        TwoStep().fit(returns, activity, (0.95,))
