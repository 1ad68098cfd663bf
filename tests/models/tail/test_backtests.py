import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from models.tail import backtests
from models.tail.risk import tick_losses
from tests.models.tail.simulate import linear_garch


def hits_of(count, days):
    return np.arange(days) < count


def right_forecasts(days, seed, level=0.95):
    returns, _, volatility = linear_garch(days, seed)
    quantile = stats.norm.ppf(level)
    return returns, quantile * volatility[:-1], stats.norm.pdf(quantile) / (1 - level) * volatility[:-1]


@pytest.mark.parametrize(
    ("count", "days", "level", "statistic", "p_value"),
    [(89, 1000, 0.925, 2.68, 0.10), (74, 1000, 0.95, 10.63, 0.00), (13, 1000, 0.99, 0.83, 0.36)],
)
def test_kupiec_matches_the_thesis_table_2_6(count, days, level, statistic, p_value):
    verdict = backtests.kupiec(hits_of(count, days), level)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((statistic, p_value), abs=0.005)


def test_no_exceptions_give_a_number_where_there_is_one_and_a_reason_where_not():
    verdicts = backtests.var_tests(np.zeros(250), np.ones(250), 0.99, simulations=19)
    assert verdicts["kupiec"].statistic == pytest.approx(5.025, abs=5e-4)
    for name in ("independence", "conditional_coverage", "vqr"):
        assert (verdicts[name].statistic, verdicts[name].p_value, verdicts[name].simulated_p_value) == (None,) * 3
        assert verdicts[name].note
    assert (verdicts["dq"].statistic, verdicts["dq"].degrees_of_freedom) == (pytest.approx(246 / 99), 1)


def test_nothing_but_exceptions_gives_no_nan():
    verdicts = backtests.var_tests(np.full(100, -2.0), np.ones(100), 0.99)
    assert verdicts["kupiec"].statistic == pytest.approx(-200 * np.log(0.01))
    assert "quiet day" in verdicts["independence"].note


def test_independence_is_the_g_test_of_the_transition_table():
    returns, var, _ = right_forecasts(1000, 0)
    hits = returns < -var.mean()
    table = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    peer = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    verdict, joint = backtests.independence(hits), backtests.conditional_coverage(hits, 0.95)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((peer.statistic, peer.pvalue))
    assert joint.p_value == pytest.approx(stats.chi2.sf(peer.statistic + backtests.kupiec(hits, 0.95).statistic, 2))


def test_dq_agrees_with_a_statsmodels_regression():
    returns, var, _ = right_forecasts(1000, 1)
    hits = returns < -var
    lags, surprises = sm.tsa.lagmat(hits - 0.05, 4, trim="both", original="sep")
    fitted = sm.OLS(surprises, sm.add_constant(np.column_stack([var[4:], lags]))).fit().fittedvalues
    verdict = backtests.dynamic_quantile(hits, var, 0.95)
    assert (verdict.statistic, verdict.degrees_of_freedom) == (pytest.approx(fitted @ fitted / (0.05 * 0.95)), 6)


def test_vqr_agrees_with_equation_2_11_on_a_statsmodels_fit():
    returns, var, _ = right_forecasts(1000, 2)
    design = sm.add_constant(var)
    peer = sm.QuantReg(returns, design).fit(0.05, p_tol=1e-10, max_iter=5000)
    bandwidth = 0.9 * min(peer.resid.std(), stats.iqr(peer.resid)) * 1000**-0.2
    inverse = np.linalg.inv(design.T * stats.norm.pdf(peer.resid, 0, bandwidth) @ design)
    gap = peer.params - [0, -1]
    expected = gap @ np.linalg.solve(0.05 * 0.95 * inverse @ design.T @ design @ inverse, gap)
    assert backtests.var_quantile_regression(returns, var, 0.95).statistic == pytest.approx(expected, rel=1e-3)


def test_every_test_is_the_same_in_any_unit():
    returns, var, _ = right_forecasts(500, 3)
    plain, scaled = (backtests.var_tests(returns * scale, var * scale, 0.95) for scale in (1e-3, 1e8))
    assert [v.statistic for v in scaled.values()] == pytest.approx([v.statistic for v in plain.values()])


def test_simulated_p_values_match_the_exact_one_and_mend_vqrs_size():
    returns, var, _ = right_forecasts(250, 4, 0.99)
    verdict = backtests.var_tests(returns, var * 0.85, 0.99, simulations=499)["kupiec"]
    statistics = np.array([backtests.kupiec(hits_of(count, 250), 0.99).statistic for count in range(30)])
    exact = stats.binom.pmf(np.arange(30), 250, 0.01)[statistics >= verdict.statistic].sum()
    assert verdict.simulated_p_value == pytest.approx(exact, abs=0.04)
    runs = [backtests.var_tests(*right_forecasts(250, seed, 0.99)[:2], 0.99, 19, seed)["vqr"] for seed in range(40)]
    assert np.mean([run.p_value <= 0.05 for run in runs]) > 0.25
    assert np.mean([run.simulated_p_value <= 0.05 for run in runs]) < 0.12


def test_a_var_that_is_too_low_fails_every_coverage_test():
    returns, var, _ = right_forecasts(2000, 5)
    verdicts = backtests.var_tests(returns, 0.75 * var, 0.95, simulations=99)
    for name in ("kupiec", "conditional_coverage", "dq", "vqr"):
        assert verdicts[name].p_value < 1e-4
        assert verdicts[name].simulated_p_value == 0.01


def test_traffic_light_matches_basels_table():
    lights = [backtests.traffic_light(hits_of(count, 250), 0.99) for count in range(12)]
    assert [light.zone for light in lights] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert [light.plus_factor for light in lights] == [0] * 5 + [0.4, 0.5, 0.65, 0.75, 0.85, 1, 1]
    assert [lights[n].cumulative_probability for n in (0, 4, 5, 9)] == pytest.approx(
        [0.0811, 0.8922, 0.9588, 0.9997], abs=5e-5
    )
    assert backtests.traffic_light(hits_of(5, 500), 0.99).plus_factor is None
    assert backtests.traffic_light(hits_of(0, 3), 0.99).zone == "green"


def test_the_es_test_passes_a_right_es_and_fails_a_low_one():
    samples = [right_forecasts(1000, seed) for seed in range(40)]
    right = [backtests.shortfall_test(returns, var, es, 0.95) for returns, var, es in samples]
    low = [backtests.shortfall_test(returns, var, 0.9 * es, 0.95) for returns, var, es in samples]
    assert np.mean([test.p_value < 0.05 for test in right]) <= 0.125
    assert np.mean([test.p_value < 0.05 for test in low]) > 0.9
    assert np.mean([test.z2 for test in right]) == pytest.approx(0, abs=0.06)
    returns, var, es = samples[0]
    assert right[0].statistic == pytest.approx(stats.ttest_1samp((-returns / es)[returns < -var], 1).statistic)


def test_the_es_test_says_when_it_has_too_few_exceptions():
    test = backtests.shortfall_test(np.zeros(250), np.ones(250), np.full(250, 1.2), 0.99)
    assert (test.statistic, test.loss_to_es, test.z2) == (None, None, 1.0)
    assert "there are 0" in test.note


def test_ranking_puts_the_true_var_first_and_tests_the_rest_against_it():
    returns, var, _ = right_forecasts(5000, 6)
    flat = np.full(5000, var.mean())
    ranks = backtests.ranking(returns, [2 * var, var, flat, var], 0.95)
    assert [(rank.model, rank.p_value is None) for rank in ranks] == [(1, True), (3, True), (2, False), (0, False)]
    excess = tick_losses(returns, flat, 0.95) - tick_losses(returns, var, 0.95)
    peer = sm.OLS(excess, np.ones(5000)).fit(cov_type="HAC", cov_kwds={"maxlags": 9, "use_correction": False})
    assert ranks[2].p_value == pytest.approx(peer.pvalues[0] / 2)


def test_the_adjusted_ranking_seldom_calls_an_equal_model_worse():
    generator = np.random.default_rng(0)
    worst = [backtests.rank_losses(list(generator.exponential(size=(4, 300))))[1:] for _ in range(300)]
    assert np.mean([min(rank.p_value for rank in ranks) < 0.05 for ranks in worst]) > 0.25
    assert 0.01 < np.mean([min(rank.adjusted_p_value for rank in ranks) < 0.05 for ranks in worst]) < 0.07
