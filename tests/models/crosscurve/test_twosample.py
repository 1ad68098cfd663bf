from itertools import product
from math import comb

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean_2indep as peer_hotelling

from models.arrays import BP
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.model import Shock
from models.crosscurve.resampling import resample, skip_samples
from models.crosscurve.twosample import (
    bernstein_copula,
    cai_liu_xia,
    hotelling,
    multivariate,
    skip_multivariate,
    univariate,
)
from tests.models.crosscurve.truth import LOADINGS, correlated, fitted, rejections


def test_every_test_holds_its_size():
    for name, share in rejections(lambda rng: (correlated(rng, 20, 0.5), correlated(rng, 20, 0.5)), 400).items():
        assert 0.02 <= share <= 0.075, name


@pytest.mark.parametrize(
    ("second", "tests"),
    [
        (
            lambda rng: correlated(rng, 20, 0.5) + 1.5,
            ("student_t", "welch_t", "kolmogorov_smirnov", "cramer_von_mises", "hotelling", "hotelling_unequal"),
        ),
        (lambda rng: correlated(rng, 20, 0.5) * 3, ("cai_liu_xia",)),
        (lambda rng: correlated(rng, 20, -0.4), ("bernstein_copula",)),
    ],
)
def test_every_test_has_power(second, tests):
    shares = rejections(lambda rng: (correlated(rng, 20, 0.5), second(rng)), 60)
    assert min(shares[name] for name in tests) > 0.8


def test_only_the_unequal_hotelling_test_survives_unequal_covariances():
    rng = np.random.default_rng(0)
    pairs = [(4 * correlated(rng, 12, 0.0), correlated(rng, 50, 0.5)) for _ in range(500)]
    assert np.mean([hotelling(*pair).p_value < 0.05 for pair in pairs]) > 0.3
    assert 0.025 < np.mean([hotelling(*pair, equal_covariance=False).p_value < 0.05 for pair in pairs]) < 0.08


def test_hotelling_matches_statsmodels_and_welch_and_ignores_repeated_dimensions():
    rng = np.random.default_rng(1)
    first, second = correlated(rng, 15, 0.3), 2 * correlated(rng, 25, 0.3) + 0.5
    peer = peer_hotelling(first, second)
    for found in (hotelling(first, second), hotelling(first @ LOADINGS.T, second @ LOADINGS.T)):
        assert (found.statistic, found.p_value) == pytest.approx((peer.t2, peer.pvalue))
    welch = stats.ttest_ind(first[:, 0], second[:, 0], equal_var=False).pvalue
    assert hotelling(first[:, :1], second[:, :1], equal_covariance=False).p_value == pytest.approx(welch)


def test_cai_liu_xia_is_its_formula():
    rng = np.random.default_rng(2)
    samples, ratios = (correlated(rng, 30, 0.0), correlated(rng, 40, 0.8)), []
    for p, q in product(range(3), repeat=2):
        a, b = ((x[:, p] - x[:, p].mean()) * (x[:, q] - x[:, q].mean()) for x in samples)
        ratios.append((a.mean() - b.mean()) ** 2 / (a.var() / 30 + b.var() / 40))
    found = cai_liu_xia(*samples, 0, rng)
    critical = -np.log(8 * np.pi) - 2 * np.log(np.log(1 / (1 - found.p_value))) + 4 * np.log(3) - np.log(np.log(3))
    assert found.statistic == pytest.approx(max(ratios)) == pytest.approx(critical)


def test_the_bernstein_statistic_is_the_sum_over_the_grid():
    rng, degree = np.random.default_rng(3), 4
    samples = correlated(rng, 7, 0.8, 2), correlated(rng, 10, -0.5, 2)
    ranks = [stats.rankdata(x, axis=0) / (len(x) + 1) for x in samples]

    def copula(observed, point):
        return sum(
            (observed <= np.array(cell) / degree).all(axis=1).mean()
            * np.prod([comb(degree, a) * u**a * (1 - u) ** (degree - a) for a, u in zip(cell, point, strict=True)])
            for cell in product(range(degree + 1), repeat=2)
        )

    gaps = [copula(ranks[0], point) - copula(ranks[1], point) for point in np.vstack(ranks)]
    assert bernstein_copula(*samples, 9, rng, degree).statistic == pytest.approx(70 / 17 * np.mean(np.square(gaps)))


def test_undefined_tests_say_why():
    rng, still = np.random.default_rng(0), np.ones((10, 3))
    outcomes = [*univariate(still[:, 0], still[:, 0]).values(), *multivariate(still, still, 9, rng).values()]
    outcomes.append(hotelling(rng.normal(size=(4, 12)), rng.normal(size=(4, 12))))
    assert all(one.p_value is None and one.undefined for one in outcomes)


@pytest.mark.parametrize("transmission", ["conditional", "published"])
def test_resampling_tells_a_shock_from_the_baseline_and_no_shock_from_neither(transmission):
    found, _ = fitted(True, days=100, transmission=transmission, horizon=1)
    rng, hold = np.random.default_rng(0), ("regression",) if transmission == "published" else None

    def draw(size):
        shock = None if size is None else Shock((Disturbance("factor", "A", size),), hold, propagate=False)
        return resample(found, shock, 0, 50, 40, rng)

    (baseline, _), (nothing, warned), (shocked, quiet) = draw(None), draw(1e-9), draw(30 * BP)
    assert baseline.mean(axis=0) == pytest.approx(found.baseline(0)[50], abs=0.5 * BP)
    assert hotelling(baseline[:, 0], nothing[:, 0]).p_value > 0.01 > hotelling(baseline[:, 0], shocked[:, 0]).p_value
    assert [notice.code for notice in warned] == ["shock_within_noise"] and not quiet


@pytest.mark.parametrize(("still", "permutations"), [((0, 0), 9), ((0, 0), 0), ((2, 0), 9), ((3, 0), 9), ((3, 3), 9)])
def test_skipping_the_tests_leaves_the_draws_where_making_them_does(still, permutations):
    samples = np.random.default_rng(1).normal(size=(2, 8, 3))
    for sample, count in zip(samples, still, strict=True):
        sample[:, :count] = 1
    made, skipped = np.random.default_rng(0), np.random.default_rng(0)
    multivariate(*samples, permutations, made)
    skip_multivariate(*samples, permutations, skipped)
    assert made.bit_generator.state == skipped.bit_generator.state


def test_skipping_samples_leaves_the_draws_where_making_them_does():
    found, _ = fitted(True, days=100, horizon=1)
    made, skipped = np.random.default_rng(0), np.random.default_rng(0)
    for shock in (None, Shock(tuple(Disturbance("factor", curve, 30 * BP) for curve in "AB"))):
        resample(found, shock, 0, 50, 3, made)
        skip_samples(found.systems[0], shock, 3, skipped)
        assert made.bit_generator.state == skipped.bit_generator.state
