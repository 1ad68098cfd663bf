from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import chi2, norm

from models.credit import pan_singleton
from models.credit.pan_singleton import PARAMETERS, Likelihood, Parameters, year_steps
from models.credit.quotes import Discounts
from models.errors import InputError
from tests.models.credit.simulated import RATE, TABLE, TENORS, simulate


def z_scores(fitted, truth):
    misses = dict(zip(PARAMETERS, fitted.parameters.vector() - truth.vector(), strict=True))
    return np.array([misses[name] / error for name, error in fitted.standard_errors.items()])


def test_the_likelihood_is_equation_3_9_written_plainly():
    truth = TABLE["Germany"]
    quotes, discounts, _ = simulate(TABLE["Brazil"], 6)
    quotes.rates[2, 0] = np.nan

    def price(state):
        return truth.pricing.spreads(np.array([state]), TENORS, Discounts.flat(RATE, 1, 10))[0]

    states = [brentq(lambda x, quote: price(x)[4] - quote, -12, 0, (quote,)) for quote in quotes.rates[:, 4]]
    expected = []
    for before, state, quoted in zip(states, states[1:], quotes.rates[1:], strict=False):
        mean = before + (truth.actual_drift - truth.actual_reversion * before) / 52
        expected.append(
            np.nansum(norm.logpdf(np.delete(quoted - price(state), 4), scale=truth.error_sd))
            + norm.logpdf(state, mean, truth.pricing.volatility / np.sqrt(52))
            - np.log((price(state + 1e-5) - price(state - 1e-5))[4] / 2e-5)
        )
    assert Likelihood(quotes, discounts, 4).terms(truth) == pytest.approx(expected, abs=1e-6)


def test_the_profile_is_the_maximum_over_the_other_parameters():
    quotes, discounts, _ = simulate(TABLE["Brazil"], 80)
    kept = np.random.default_rng(0).random(80) < 0.7
    likelihood = Likelihood(quotes.rows(kept), discounts.rows(kept), 4)
    best, parameters = likelihood.profile(TABLE["Brazil"].pricing)
    for move in np.vstack([np.eye(7)[4:], -np.eye(7)[4:]]):
        assert likelihood.terms(Parameters.from_vector(parameters.vector() * (1 + 1e-4 * move))).sum() < best


@pytest.mark.parametrize("name", ["Germany", "Indonesia", "South Africa"])
def test_published_parameters_are_recovered_from_simulation(name):
    truth = TABLE[name]
    quotes, discounts, _ = simulate(truth)
    fitted = pan_singleton.fit(quotes, discounts, recovery=None)
    assert fitted.converged
    assert {notice.code for notice in fitted.notices} <= {"recovery_weakly_identified"}
    assert list(fitted.standard_errors) == list(PARAMETERS)
    assert np.abs(z_scores(fitted, truth)).max() < 3
    assert fitted.parameters.pricing.reversion == pytest.approx(truth.pricing.reversion, abs=0.03)
    assert fitted.parameters.pricing.volatility == pytest.approx(truth.pricing.volatility, rel=0.1)
    assert 0 <= 2 * (fitted.log_likelihood - Likelihood(quotes, discounts, 4).terms(truth).sum()) < chi2.ppf(0.99, 7)
    assert fitted.spreads[:, 4] == pytest.approx(quotes.rates[:, 4], rel=1e-10)


def test_standard_errors_match_the_scatter_of_estimates():
    truth, scores = TABLE["Brazil"], []
    for seed in range(10):
        quotes, discounts, states = simulate(truth, 200, seed)
        fitted = pan_singleton.fit(quotes, discounts, truth.pricing.recovery)
        assert "recovery" not in fitted.standard_errors
        assert np.abs(np.log(fitted.intensity) - states).mean() < 0.25
        scores.append(z_scores(fitted, truth)[[0, 1, 2, 5]])  # the historical reversion is biased in short samples
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_recovery_at_its_bound_is_reported_and_has_no_standard_error():
    fitted = pan_singleton.fit(*simulate(TABLE["Argentina"])[:2], recovery=None)
    assert fitted.parameters.pricing.recovery == pytest.approx(0, abs=1e-4)
    assert [notice.code for notice in fitted.notices] == ["parameter_at_bound"]
    assert "recovery" not in fitted.standard_errors


def test_a_recovery_that_the_quotes_cannot_tell_draws_a_warning():
    fitted = pan_singleton.fit(*simulate(TABLE["Germany"], seed=7)[:2], recovery=None)  # the 5Y stays under 10 bp
    assert "recovery_weakly_identified" in [notice.code for notice in fitted.notices]


def test_a_search_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(pan_singleton, "_search", lambda *_: (TABLE["Brazil"], np.zeros(4, dtype=bool)))
    fitted = pan_singleton.fit(*simulate(TABLE["Germany"], 60)[:2], recovery=None)
    assert not fitted.converged
    assert "not_converged" in [notice.code for notice in fitted.notices]


def test_time_steps_count_weekdays_unless_weekends_are_quoted():
    friday = np.datetime64("2024-03-15")
    assert year_steps(friday + np.array([0, 3, 10])) == pytest.approx([1 / 260, 1 / 52])
    assert year_steps(friday + np.array([0, 1, 8])) == pytest.approx([1 / 364, 1 / 52])


def test_unusable_histories_are_refused():
    quotes, discounts, _ = simulate(TABLE["Brazil"], 40)
    with pytest.raises(InputError, match="at least 30 dates"):
        pan_singleton.fit(quotes.rows(slice(10)), discounts, 0.4)
    with pytest.raises(InputError, match="Set `anchor_tenor`"):
        pan_singleton.fit(quotes, discounts, 0.4, anchor=0.5)
    with pytest.raises(InputError, match="never moves"):
        pan_singleton.fit(replace(quotes, rates=np.full((40, 10), 0.01)), discounts, 0.4)
    with pytest.raises(InputError, match="Check the dataset's unit"):
        pan_singleton.fit(replace(quotes, rates=quotes.rates * 1e7), discounts, 0.4)


def test_errors_that_differ_by_tenor_are_recovered():
    sizes = 1e-4 * np.array([12, 6, 3, 1.5, 1, 2, 3, 4, 5])
    truth = replace(TABLE["Brazil"], error_sd=np.insert(sizes, 4, 0))
    quotes, discounts, _ = simulate(truth, 150)
    common, own = (pan_singleton.fit(quotes, discounts, 0.712, by_tenor=by_tenor) for by_tenor in (False, True))
    assert own.converged
    assert own.names[9:11] == ("error_sd_4Y", "error_sd_6Y")
    assert own.parameters.error_sd == pytest.approx(sizes, rel=0.2)
    assert own.standard_errors["error_sd_1Y"] == pytest.approx(sizes[0] / np.sqrt(2 * 149), rel=0.3)
    assert abs(own.parameters.pricing.volatility - 0.9967) < 3 * own.standard_errors["volatility"]
    assert own.standard_errors["reversion"] < common.standard_errors["reversion"]
    equal = replace(common.parameters, error_sd=np.full(9, common.parameters.error_sd))
    assert Likelihood(quotes, discounts, 4, by_tenor=True).terms(equal).sum() == pytest.approx(common.log_likelihood)


def test_more_lags_do_not_silence_the_warning_of_lasting_errors():
    truth = TABLE["Brazil"]
    quotes, discounts, states = simulate(truth, 100)
    exact = truth.pricing.spreads(states, quotes.tenors, discounts)
    lasting = replace(quotes, rates=exact + lfilter([0.1], [1, -0.9], quotes.rates - exact, axis=0))
    warned = [
        "persistent_errors" in [one.code for one in pan_singleton.fit(history, discounts, 0.712, lags=50).notices]
        for history in (quotes, lasting)
    ]
    assert warned == [False, True]
