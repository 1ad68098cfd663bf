import numpy as np
import pytest
from statsmodels.tsa.vector_ar.vecm import VECM, coint_johansen

from benchmarks.validation import curve_tests
from models.arrays import BP
from models.crosscurve import model
from models.crosscurve.cointegration import JohansenOptions, _Regression, bootstrap_rank, fit_pair, transition
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.model import Shock
from models.crosscurve.system import Options
from tests import realdata
from tests.models.crosscurve.truth import DECAY, fitted, simulated


def related():
    return fitted(days=1_500, reversion=0.1, horizon=1)[0]


@pytest.mark.parametrize("lags", [1, 3])
def test_the_statistics_and_the_reversion_matrix_are_statsmodels(lags):
    factors = related().last.factors
    pair = fit_pair(factors, 0, 1, JohansenOptions(lags=lags))
    levels = pair.levels(factors, 0)
    ours, theirs = _Regression.of(levels, lags), coint_johansen(levels, 0, lags)
    assert [ours.statistic(rank, "trace") for rank in range(6)] == pytest.approx(theirs.lr1, rel=1e-6)
    assert [ours.statistic(rank, "eigenvalue") for rank in range(6)] == pytest.approx(theirs.lr2, rel=1e-6)
    whole = VECM(levels, k_ar_diff=lags, coint_rank=pair.rank, deterministic="co").fit()
    assert pair.adjustment(factors, 0, lags) == pytest.approx(whole.alpha, abs=1e-6)


def test_estimating_again_on_every_date_changes_nothing():
    system = related().last
    problem = system.factors, 0, system.pairs, 1
    assert transition(*problem, np.ones(1_498, dtype=bool)) == pytest.approx(transition(*problem), abs=1e-7)


def test_the_bootstrap_confirms_a_true_relation_and_few_false_ones():
    system = related().last
    assert bootstrap_rank(system.pairs[0].levels(system.factors, 0), 1, JohansenOptions()) == 1
    sizes = curve_tests.sizes(curve_tests.cointegration, 12)
    assert sizes["Johansen's `trace` test"][0] > 0.25 > 0.1 > sizes["Johansen's `trace` test"][1]


def test_a_true_relation_is_trusted():
    path, notices = related().shocked(0, Shock((Disturbance("yield", "A", 0.01, 10.0),)))
    assert (path - related().baseline(0))[-1, :, 4] / BP == pytest.approx([100, 100, 0], abs=8) and not notices


@pytest.mark.parametrize("end", ["2020-06", "2021-06", "2022-06", "2023-09"])
def test_real_fits_neither_multiply_nor_reverse_a_shock(end):
    curves = {name: realdata.history("tidy/sovereigns_recent.csv", name, end=end) for name in ("US", "UK", "EA", "JP")}
    found = model.fit(curves, "US", Options(covariate_terms="never"))
    path, notices = found.shocked(0, Shock((Disturbance("yield", "US", 0.01, 10.0),)))
    effects = path - found.baseline(0)
    assert np.abs(effects - effects[0]).max() < 30 * BP and (effects[-1] > 0).all()
    assert [notice.code for notice in notices] == ["propagation_uncertain"]


def test_a_curve_that_is_pegged_for_most_of_the_time_gets_no_error_correction():
    histories, _ = simulated(400, reversion=0.1)
    histories["B"].rates[:] = histories["B"].rates[np.arange(400).clip(60, 95)]
    found = model.fit(histories, "A", Options(decay=DECAY, horizon=1, covariate_terms="never", shrinkage=0.1))
    up = (Disturbance("yield", "A", 0.01, 10.0),)
    assert found.last.pairs[0].rank
    assert found.shocked(0, Shock(up))[0] == pytest.approx(found.shocked(0, Shock(up, propagate=False))[0])
