from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.validation.crosscurve import band_coverage, score
from models.arrays import BP
from models.crosscurve import model
from models.crosscurve.covariates import Covariate, CovariateLabel, trailing_mean
from models.crosscurve.disturbances import Disturbance, Profile, sized_by_history
from models.crosscurve.model import Shock
from models.crosscurve.spillover import Outputs, spillover
from models.crosscurve.system import Options
from models.curves.history import History
from models.errors import InputError
from models.factors.dynamic.recent import Recent
from tests.models.crosscurve.truth import DECAY, TENORS, fitted, market_of, simulated, sovereigns

UP = Disturbance("yield", "A", 50 * BP, 10.0)
CREDIT = Disturbance("covariate", "cds_B", 100.0)


def plain():
    return fitted(days=1_500, horizon=1)


def stressed():
    return fitted(True, days=1_500, stress=1e-5, horizon=1)


def answer(fit_and_market, *shocks, horizon=1, **outputs):
    return spillover(*fit_and_market, Shock(shocks), horizon, Outputs(**outputs))


def codes(notices):
    return {notice.code for notice in notices}


def test_recovers_the_true_spillover():
    assert answer(plain(), UP).mean[:, 4] / BP == pytest.approx([50, 30, 0], abs=2.5)


@pytest.mark.parametrize("seed", range(8))
def test_any_set_of_yields_is_met_exactly_in_every_scenario(seed):
    rng = np.random.default_rng(seed)
    tenors = rng.choice(np.arange(1, 30, 0.5), rng.integers(1, 12), replace=False)
    shocks = [Disturbance("yield", str(rng.choice(list("ABC"))), rng.normal(0, 0.01), tenor) for tenor in tenors]
    found = answer(plain(), *shocks, draws=5)
    for one in shocks:
        cell = (..., "ABC".index(one.subject), np.searchsorted(found.tenors, one.tenor))
        assert np.hstack([found.mean[cell], found.bands[cell], found.draws[cell]]) == pytest.approx(one.size, abs=1e-12)


def test_a_zero_shock_is_exactly_zero():
    assert not answer(plain(), replace(UP, size=0.0)).mean.any()
    found, _ = stressed()
    assert (found.shocked(0, Shock((replace(UP, size=0.0), replace(CREDIT, size=0.0))))[0] == found.baseline(0)).all()


def test_bands_match_the_draws_and_cover_fresh_data():
    found = answer(plain(), UP, draws=20_000)
    assert np.quantile(found.draws, [0.05, 0.95], axis=0) == pytest.approx(found.bands, abs=0.4 * BP)
    moves = np.diff(np.stack([one.rates for one in simulated(4_000, seed=9)[0].values()], axis=1), axis=0)
    surprise = (moves - moves[:, :1, 4:5] * found.mean / UP.size)[:, 1:]
    assert (np.abs(surprise) < (found.bands[1] - found.mean)[1:]).mean() == pytest.approx(0.9, abs=0.02)


def test_plausibility_is_the_shock_in_standard_deviations():
    deviation = np.diff(plain()[0].last.rates[:, 0, 4]).std()
    odds = answer(plain(), replace(UP, size=1.96 * deviation)).plausibility
    assert (odds.distance, odds.probability, odds.historical_share) == pytest.approx((1.96, 0.05, 0.05), abs=0.03)
    assert "beyond_history" in codes(answer(plain(), UP).notices)


def test_covariate_terms_stay_only_where_they_are_real():
    assert stressed()[0].joint.kept == (0,) and stressed()[0].joint.held_out_gain > 0.02
    histories, unrelated = simulated(1_500)[0], simulated(1_500, seed=1)[1]
    idle = model.fit(histories, "A", Options(decay=DECAY, horizon=1), [unrelated]), market_of(histories)
    assert idle[0].joint.kept == ()
    with pytest.raises(InputError, match="no term in cds_B"):
        answer(idle, CREDIT)
    assert "covariate_not_in_model" in codes(answer(idle, CREDIT, UP).notices)


def test_a_credit_shock_widens_the_bands_as_the_truth_does():
    found, market = stressed()
    credit = found.last.outside[-1, 0, 0] + 100
    shocked = answer(stressed(), CREDIT, quantiles=(0.8413,))
    assert not shocked.mean.any() and "mean_unchanged" in codes(shocked.notices)
    calm = np.diff(plain()[0].last.rates[:, 2, 6]).std()
    assert shocked.bands[0, 2, 6] == pytest.approx(np.hypot(calm, 1e-5 * credit), rel=0.1)
    path = np.diff(found.shocked(0, Shock((CREDIT,), propagate=False))[0][:, 2, 6])
    assert path.std() == pytest.approx(np.sqrt(calm**2 + np.mean((1e-5 * (found.last.outside + 100)) ** 2)), rel=0.1)
    assert "variance_falls" in codes(answer(stressed(), replace(CREDIT, size=-20.0)).notices) - codes(shocked.notices)
    late = spillover(found, replace(market, as_of=date(2030, 1, 1)), Shock((CREDIT,)), 1, Outputs())
    assert "covariates_stale" in codes(late.notices)


def test_a_covariate_may_move_the_mean():
    histories, credit = simulated(800)
    histories["B"] = replace(histories["B"], rates=histories["B"].rates + 0.5 * BP * credit.history.rates)
    found = model.fit(histories, "A", Options(decay=DECAY, horizon=1), [credit])
    moved = spillover(found, market_of(histories), Shock((CREDIT,)), 1, Outputs(), covariates_move_mean=True)
    assert moved.mean[:, 4] / BP == pytest.approx([0, 50, 0], abs=3)


def test_error_correction_closes_the_gap():
    related = fitted(days=1_500, reversion=0.1, horizon=1)
    level = Disturbance("factor", "A", 50 * BP)
    found = answer(related, level, later=(1, 200))
    gaps = [(one[0, 6] - one[1, 6]) / BP for one in (found.mean, *found.later)]
    assert gaps == pytest.approx([20, 18, 0], abs=3)
    path = related[0].shocked(0, Shock((level,)))[0] - related[0].baseline(0)
    assert path[[0, 200], 1, 6] / BP == pytest.approx([30, 50], abs=4)


@pytest.mark.parametrize(
    ("profile", "shares"),
    [
        (Profile(start=2), [0, 0, 1, 1, 1, 1]),
        (Profile("transient", 1, 2), [0, 1, 1, 0, 0, 0]),
        (Profile("ramp", 0, 4), [0.25, 0.5, 0.75, 1, 1, 1]),
        (Profile("ramp", 1, 4, every=2), [0, 0.5, 0.5, 1, 1, 1]),
        (Profile("decay", 2, 1), [0, 0, 1, 0.5, 0.25, 0.125]),
        (Profile("path", 1, values=(2, -1, 0.5)), [0, 2, -1, 0.5, 0.5, 0.5]),
    ],
)
def test_paths_follow_their_profile(profile, shares):
    found, _ = plain()
    gaps = found.shocked(0, Shock((replace(UP, profile=profile),), propagate=False))[0] - found.baseline(0)
    assert gaps[:6, 0, 4] == pytest.approx(UP.size * np.array(shares), abs=1e-12)
    assert gaps[:6, 1, 4] == pytest.approx(0.6 * UP.size * np.array(shares), abs=5 * BP)


def test_a_cascade_leaves_a_curve_free_until_its_turn():
    found, _ = plain()
    later = Disturbance("yield", "B", 80 * BP, 10.0, profile=Profile(start=5))
    gaps = found.shocked(0, Shock((UP, later)))[0] - found.baseline(0)
    assert gaps[:, 0, 4] == pytest.approx(UP.size) and gaps[5:, 1, 4] == pytest.approx(80 * BP)
    assert gaps[:5, 1, 4] == pytest.approx(30 * BP, abs=3 * BP)


def test_a_multiplier_scales_the_yield():
    found, market = plain()
    half_again = replace(UP, size=0.5, multiplicative=True)
    assert found.shocked(0, Shock((half_again,)))[0][:, 0, 4] == pytest.approx(1.5 * found.baseline(0)[:, 0, 4])
    assert answer(plain(), half_again).mean[0, 4] == pytest.approx(0.5 * market.curves["A"].rates[4])


def test_history_sizes_a_shock():
    found, _ = stressed()
    moves = np.abs(np.diff(found.last.rates[:, 0], axis=0))
    down = replace(UP, size=-1.0)
    assert sized_by_history(found.systems, down, 1, quantile=0.99)[0].size == pytest.approx(
        -np.quantile(moves[:, 4], 0.99)
    )
    pooled = sized_by_history(found.systems, down, 1, quantile=0.9, whole_curve=True)
    assert pooled[0].size == pytest.approx(-np.quantile(moves, 0.9))
    deviation = simulated(1_500)[1].history.rates.std()
    assert sized_by_history(found.systems, replace(CREDIT, size=2.0), 1)[0].size == pytest.approx(2 * deviation)


@pytest.mark.parametrize("shocks", [(UP, UP), (replace(UP, tenor=30.0), replace(UP, tenor=40.0))])
def test_conditions_that_clash_are_refused(shocks):
    with pytest.raises(InputError, match="not independent"):
        answer(plain(), *shocks)


@pytest.mark.parametrize("transmission", ["conditional", "published"])
@pytest.mark.parametrize(("holidays", "dates"), [("drop", 290), ("fill", 300)])
def test_curves_may_differ_in_holidays_and_tenors(transmission, holidays, dates):
    histories, credit = simulated(300)
    truth = histories["B"].rates
    histories["A"] = histories["A"].rows(np.arange(300) % 30 != 7)
    histories["B"] = History(histories["B"].dates, TENORS[[0, 1, 3, 4, 5]], truth[:, [0, 1, 3, 4, 5]])
    by_tenor = Covariate(
        CovariateLabel("credit_B", "credit", "B", True),
        History(credit.history.dates, TENORS[[0, 6]], credit.history.rates * [1, 30]),
    )
    found = model.fit(histories, "A", Options(transmission, decay=DECAY, holidays=holidays, horizon=1), [by_tenor])
    system, rows = found.last, np.isin(histories["B"].dates, found.dates)
    assert system.dates.size == dates and system.tenors[-1] == (30 if transmission == "conditional" else 20)
    assert np.abs(system.rates[:, 1, 2] - truth[rows, 2]).mean() < 2 * BP
    assert system.outside[:, :, 0] == pytest.approx(credit.history.rates[rows] * system.tenors)
    assert codes(found.notices) & {"dates_dropped", "holidays_filled"}


def test_the_trailing_mean_does_not_look_ahead():
    assert trailing_mean(np.array([[2.0], [4.0], [6.0], [20.0]]), 2)[:, 0] == pytest.approx([2, 3, 5, 13])


def test_real_spillovers_hold_out_of_sample():
    history = sovereigns(end="2013")
    found = model.fit(history, "US", Options())
    us_up = Disturbance("yield", "US", 100 * BP, 10.0)
    moved = answer((found, market_of(sovereigns("2013-12-02", "2013-12-02"))), us_up, horizon=21).mean[:, 4] / BP
    assert moved[0] == pytest.approx(100, abs=1e-9) and moved[1:] == pytest.approx([57, 23, 39], abs=4)
    result = score(found)
    assert (result.error_ratio <= np.array([0.48, 0.56, 0.67]) + 0.03).all() and (result.coverage > 0.85).all()


def test_recent_bands_keep_the_mean_match_their_draws_and_widen_with_the_shock():
    found, market = plain()
    recent = Recent.of(list(found.last.histories().values()))

    def given(size, draws=0):
        return spillover(found, market, Shock((replace(UP, size=size),)), 1, Outputs(draws=draws), recent=recent)

    small, large = given(5 * BP, 20_000), given(20 * BP)
    assert small.mean == pytest.approx(answer(plain(), replace(UP, size=5 * BP)).mean)
    assert small.draws[:, 0, 4] == pytest.approx(5 * BP)
    assert np.quantile(small.draws, [0.05, 0.95], axis=0) == pytest.approx(small.bands, abs=0.5 * BP)
    # A Student-t with five degrees, given one coordinate, has six, and a scale that grows with that coordinate.
    moves = recent.covariance(1)[np.ix_([4, 18], [4, 18])]
    gap = np.array([-large.mean[2, 4] / (20 * BP), 1])
    scale = np.sqrt(gap @ moves @ gap * (4 + (20 * BP) ** 2 / moves[0, 0]) / 6)
    assert large.bands[1, 2, 4] - large.mean[2, 4] == pytest.approx(1.94318 * scale, rel=1e-5)


def test_real_bands_hold_in_each_year():
    coverage = band_coverage(every=7)
    narrow, wide = coverage.pop("all")
    assert 0.87 <= narrow <= 0.94 and wide >= 0.97 and min(coverage.values())[0] >= 0.78
