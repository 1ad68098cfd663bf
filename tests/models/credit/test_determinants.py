import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV2SLS, BetweenOLS, PanelOLS, RandomEffects
from scipy.stats import t as student

from models.credit import commonality, inference
from models.credit.determinants import Event, Variable, lagged, regress, thin_evidence, weak_tests
from models.errors import InputError

SLOPES = np.array([0.52, 0.58, -0.32, 0.12])  # near the thesis's Table 3.8


def autoregression(rng, shape, persistence):
    values = rng.standard_normal(shape)
    for row in range(1, shape[0]):
        values[row] = persistence * values[row - 1] + np.sqrt(1 - persistence**2) * values[row]
    return values


def panel(seed=0, dates=200, names=16, specification="levels", lag=False):
    """An unbalanced panel whose effects are correlated with a regressor, and whose errors share dates."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, 1, names)
    x = autoregression(rng, (dates, names, 4), 0.9)
    x[..., 0] += effects
    x[..., 3] = x[:, :1, 3]
    used = x.copy()
    if specification == "differences":
        used[..., 1:] -= lagged(x)[..., 1:]
    errors = 0.3 * autoregression(rng, (dates, names), 0.5) + 0.2 * rng.standard_normal((dates, 1))
    y = -5 + effects + (lagged(used) if lag else used) @ SLOPES + errors
    y[rng.random(y.shape) < 0.1] = np.nan
    return y, [Variable(name, x[..., k], persistent=k > 0) for k, name in enumerate("abcd")]


def frame(y, variables):
    index = pd.MultiIndex.from_product([range(y.shape[1]), range(y.shape[0])], names=["name", "date"])
    table = pd.DataFrame({"y": y.T.ravel()} | {v.name: v.values.T.ravel() for v in variables}, index=index)
    return table, [v.name for v in variables]


def codes(regression):
    return [notice.code for notice in regression.notices]


@pytest.mark.parametrize("specification", ["levels", "differences"])
@pytest.mark.parametrize("estimator", ["two_way_cluster", "fixed_effects", "predictive"])
def test_the_truth_is_recovered(specification, estimator):
    y, variables = panel(specification=specification, lag=estimator == "predictive")
    found = regress(y, variables, specification, estimator)
    assert found.estimates == pytest.approx(SLOPES, abs=0.06)
    assert found.terms[:2] == ["a", "b" if specification == "levels" else "change in b"]
    assert found.notices == []


def test_two_way_intervals_cover_a_shared_variable_where_one_way_intervals_do_not():
    covered = {"two_way_cluster": [], "fixed_effects": []}
    for seed in range(100):
        y, variables = panel(seed, dates=100)
        for estimator, hits in covered.items():
            found = regress(y, variables, "levels", estimator, "published")
            hits.append(np.abs(found.estimates - SLOPES) < 2.131 * found.standard_errors)  # t(15) at 95%
    assert (np.mean(covered["two_way_cluster"], axis=0) > 0.87).all()
    assert np.mean(covered["fixed_effects"], axis=0)[3] < 0.8


@pytest.mark.parametrize("estimator", ["two_way_cluster", "fixed_effects"])
def test_least_squares_agrees_with_linearmodels(estimator):
    y, variables = panel()
    table, columns = frame(y, variables)
    table = table.dropna()
    theirs = PanelOLS(table.y, sm.add_constant(table[columns]), entity_effects=True).fit(
        cov_type="clustered",
        cluster_entity=True,
        cluster_time=estimator == "two_way_cluster",
        group_debias=True,
        auto_df=False,
        count_effects=False,
    )
    ours = regress(y, variables, "levels", estimator, "published")
    assert [ours.intercept, *ours.estimates] == pytest.approx(theirs.params.to_numpy())
    assert ours.standard_errors == pytest.approx(theirs.std_errors[columns].to_numpy(), rel=1e-3)
    assert ours.effects == pytest.approx(theirs.estimated_effects.groupby("name").mean().to_numpy().ravel())
    assert (ours.r2, ours.within_r2) == pytest.approx((theirs.rsquared_inclusive, theirs.rsquared_within))


def test_instruments_remove_a_bias_and_agree_with_linearmodels():
    y, variables = panel(dates=400)
    mismeasured = variables[0].values + np.random.default_rng(9).normal(0, 0.8, y.shape)
    variables[0] = Variable("a", mismeasured)
    ours = regress(y, variables, "levels", "instrumented", "published")
    assert regress(y, variables, "levels", "fixed_effects").estimates[0] < 0.35
    assert ours.estimates == pytest.approx(SLOPES, abs=0.04)
    assert (ours.first_stage_f > 100).all()

    table, columns = frame(y, variables)
    table = table.join(table[columns].groupby("name").shift().add_prefix("last_")).dropna().reset_index()
    model = IV2SLS(table.y, pd.get_dummies(table.name, dtype=float), table[columns], table.filter(like="last_"))
    theirs = model.fit(cov_type="clustered", clusters=table.name, debiased=True)
    assert ours.estimates == pytest.approx(theirs.params[columns].to_numpy())
    assert ours.standard_errors == pytest.approx(theirs.std_errors[columns].to_numpy(), rel=2e-3)


def test_lags_of_a_random_walks_changes_are_weak_instruments():
    y, variables = panel()
    variables[1] = Variable("b", np.random.default_rng(4).standard_normal(y.shape).cumsum(axis=0))
    found = regress(y, variables[:2], "differences", "instrumented")
    assert codes(found) == ["weak_instruments"]
    assert "change in b" in found.notices[0].message


def test_one_name_takes_newey_west_errors_and_a_few_take_a_warning():
    y, variables = panel(names=1)
    table, columns = frame(y, variables)
    table = table.dropna()
    theirs = sm.OLS(table.y, sm.add_constant(table[columns])).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    ours = regress(y, variables, "levels", "two_way_cluster", "published")
    assert codes(ours) == ["single_name"]
    assert ours.standard_errors == pytest.approx(theirs.bse[columns].to_numpy(), rel=0.015)
    assert codes(regress(*panel(names=4), "levels", "fixed_effects", "published")) == ["few_clusters"]


def test_designs_without_an_answer_are_refused():
    y, variables = panel()
    for extra, message in [
        (np.ones_like(y) * np.arange(16), "'e' does not vary over time"),
        (2 * variables[1].values + 1, "'b', 'e' are collinear"),
        (np.full_like(y, np.nan), "Only 0 observation"),
    ]:
        with pytest.raises(InputError, match=message):
            regress(y, [*variables, Variable("e", extra)], "levels", "fixed_effects")


def test_a_lag_that_is_unrelated_to_its_variable_is_no_instrument():
    cycle = Variable("cycle", np.resize([1.0, 0, -1, 0], (41, 1)))
    with pytest.raises(InputError, match="Leave out the instrumented"):
        regress(np.arange(41.0)[:, None], [cycle], "levels", "instrumented")


def test_a_common_factor_and_its_driver_are_found():
    rng = np.random.default_rng(0)
    driver = autoregression(rng, (600, 2), 0.8)
    noise = driver[:, :1] + rng.normal(0, 0.5, (600, 8))
    noise[5, 2] = np.nan
    found = commonality.components(noise)
    expected = np.linalg.eigvalsh(pd.DataFrame(noise).dropna().corr())[::-1][:3] / 8
    assert found.shares == pytest.approx(expected)
    assert (found.loadings[0] > 0.85).all()
    projection = commonality.project(found.scores[0], driver)
    assert projection.estimates == pytest.approx([0, np.sqrt(8 / 1.25), 0], abs=0.2)
    assert projection.observations == 597
    assert commonality.components(noise[:, :1]) is None


def test_errors_by_frequency_are_those_of_refitting_without_each_frequency():
    rng = np.random.default_rng(0)
    x, y = (values - values.mean(axis=0) for values in autoregression(rng, (30, 2, 3, 2), 0.8).swapaxes(0, 1))
    y, cosines = y[..., 0], np.cos(np.pi * np.outer(np.arange(1, 30), np.arange(30) + 0.5) / 30) / np.sqrt(15)

    def slopes(kept):
        return np.linalg.lstsq(np.tensordot(kept, x, 1).reshape(-1, 2), (kept @ y).ravel())[0]

    moves = np.array([slopes(np.delete(cosines, left, axis=0)) - slopes(cosines) for left in range(29)])
    found, _ = inference.by_frequency(x, x, y - x @ slopes(cosines), np.einsum("tnj,tnk->jk", x, x))
    assert found == pytest.approx(moves.T @ moves)


@pytest.mark.parametrize(("names", "persistence"), [(1, 0.0), (1, 0.97), (6, 0.97)])
def test_an_unrelated_series_is_seldom_significant_and_a_related_one_is(names, persistence):
    rng, found = np.random.default_rng(names), []
    for _ in range(150):
        x, common, *own = autoregression(rng, (300, 2 + names, 1), persistence).swapaxes(0, 1)
        y = common + np.hstack(own)
        y[:150, 1:3] = np.nan
        fit = regress(y, [Variable("x", x.repeat(names, axis=1))], "levels", "fixed_effects")
        found.append((fit.p_values[0] < 0.05, abs(fit.estimates[0] + 3) > fit.margins[0]))
    size, power = np.mean(found, axis=0)
    assert size < 0.08
    assert power > 0.85


def test_random_effects_agree_with_linearmodels():
    y, variables = panel(dates=12, names=40)
    y = np.where(np.isnan(y), -5, y)
    table, columns = frame(y, variables[:3])
    theirs = RandomEffects(table.y, sm.add_constant(table[columns])).fit()
    ours = regress(y, variables[:3], "levels", "random_effects")
    assert [ours.intercept, *ours.estimates] == pytest.approx(theirs.params.to_numpy(), rel=1e-6)
    assert ours.estimates != pytest.approx(regress(y, variables[:3], "levels", "fixed_effects").estimates, rel=0.01)

    within = PanelOLS(table.y, table[columns], entity_effects=True).fit()
    between = BetweenOLS(table.y, sm.add_constant(table[columns])).fit()
    gap, means = between.params[columns] - within.params, table.groupby("name").mean()
    effects = (means.y - means[columns] @ within.params).to_numpy()
    test = inference.hausman(effects, means[columns].to_numpy(), within.cov.to_numpy())
    assert test.statistic == pytest.approx(gap @ np.linalg.solve(within.cov + between.cov.loc[columns, columns], gap))


def test_hausman_rejects_only_effects_that_follow_a_variable():
    y, variables = panel()
    related = regress(y, variables, "levels", "random_effects")
    assert (related.hausman.p_value < 0.001, related.hausman.degrees_of_freedom) == (True, 3)
    assert codes(related) == ["random_effects_rejected"]
    rng, rejected = np.random.default_rng(1), []
    for _ in range(100):
        x, y = autoregression(rng, (60, 2, 12), 0.9).swapaxes(0, 1) + rng.normal(size=(2, 1, 12))
        rejected.append(regress(x + y, [Variable("x", x)], "levels", "random_effects").hausman.p_value < 0.05)
    assert 0 < np.mean(rejected) < 0.1
    assert "No variable's mean" in regress(*panel()[:1], variables[3:], "levels", "random_effects").hausman.note
    with pytest.raises(InputError, match="Random effects need more names"):
        regress(*panel(names=1), "levels", "random_effects")


def test_an_events_terms_are_its_dummy_and_products():
    y, variables = panel(specification="differences")
    during = (np.arange(200) % 40 < 8).astype(float)
    y += during[:, None] * (0.7 - 0.4 * (variables[1].values - lagged(variables[1].values)))
    found = regress(y, variables, "differences", "fixed_effects", events=[Event("crisis", during, (0, 1))])
    assert found.terms[4:] == ["crisis", "crisis x a", "crisis x change in b"]
    assert found.estimates == pytest.approx([*SLOPES, 0.7, 0, -0.4], abs=0.08)
    assert (found.p_values[4:] < 0.01).tolist() == [True, False, True]


def test_the_law_of_the_t_ratios_is_students_for_equal_clusters_and_a_simulations_for_unequal():
    equal, ratios = inference.Mixture(np.full((7, 3), 1 / 7)), np.array([-0.3, 2.0, 9.0])
    assert equal.p_values(ratios) == pytest.approx(2 * student.sf(np.abs(ratios), 7), rel=1e-4)
    assert equal.critical_values() == pytest.approx(student.ppf(0.975, 7), abs=1e-4)
    shares, draws = np.array([0.7, 0.2, 0.06, 0.04]), np.random.default_rng(0).normal(size=(200_000, 5))
    simulated = np.abs(draws[:, 0]) / np.sqrt(draws[:, 1:] ** 2 @ shares)
    assert np.mean(simulated > inference.Mixture(shares[:, None]).critical_values()) == pytest.approx(0.05, abs=0.002)


def test_significance_that_rests_on_a_shared_trend_is_doubted():
    rng, trend = np.random.default_rng(0), np.linspace(0, 1, 300)[:, None]
    wander, quick = autoregression(rng, (300, 1), 0.95), rng.normal(size=(300, 1))
    slow, fast = (regress(400 * x + wander, [Variable("x", x)], "levels", "fixed_effects") for x in (trend, quick))
    assert max(slow.p_values[0], fast.p_values[0]) < 0.05
    assert [[one.code for one in thin_evidence([fit])] for fit in (slow, fast)] == [["p_value_unreliable"], []]
    unrelated = [regress(wander, [Variable("x", x)], "levels", "fixed_effects") for x in (trend, quick)]
    assert [len(weak_tests([fit])) for fit in (*unrelated, slow)] == [1, 0, 0]
