import numpy as np
import pandas as pd
import pytest

from models.factors.loadings import FactorModel
from tests import realdata
from tests.markets import curve, market, parallel, rate_at, shifts_bp
from tests.service import codes

TENORS = np.array([1.0, 2, 3, 5, 7, 10])
DATES = np.busday_offset("2020-01-01", np.arange(120))
RATES = 3 + np.random.default_rng(2).normal(0, 0.03, (120, 6)).cumsum(axis=0)


@pytest.fixture(scope="module")
def history(api):
    return {"kind": "historical", "dataset": api.upload_arrays(DATES, curves={"USD": (TENORS, RATES)})["id"]}


def all_shifts(answer, times, name="USD"):
    return np.array([shifts_bp(answer, times, row, name) for row in range(len(answer["scenarios"]))])


def test_absolute_shocks_are_every_windows_change_with_its_dates(api, history):
    answer = api.stress(market(), [history | {"horizon": 10}])
    assert all_shifts(answer, TENORS) == pytest.approx(100 * (RATES[10:] - RATES[:-10]), abs=1e-9)
    assert [(one["start"], one["end"]) for one in answer["scenarios"]] == [
        (str(a), str(b)) for a, b in zip(DATES, DATES[10:], strict=False)
    ]
    assert answer["warnings"] == []


def test_relative_shocks_scale_todays_rates(api, history):
    answer = api.stress(market(), [history | {"horizon": 5, "method": "relative", "displacement_pct": 1}])
    expected = (rate_at(curve(), TENORS) + 1) * ((RATES[5:] + 1) / (RATES[:-5] + 1) - 1)
    assert all_shifts(answer, TENORS) == pytest.approx(100 * expected, abs=1e-9)


@pytest.mark.parametrize("model", [None, "nelson_siegel"])
def test_factor_shocks_add_the_fitted_change_to_the_market_and_are_flat_outside(api, history, model):
    answer = api.stress(market(), [history | {"horizon": 20} | ({"model": model} if model else {"method": "factor"})])
    family = FactorModel.standard(model or "bjork_christensen")
    assert answer["shocks"][0]["report"]["models"] == {"USD": family.name}
    factors = np.linalg.lstsq(family.loadings(TENORS), RATES.T)[0].T
    expected = (factors[20:] - factors[:-20]) @ family.loadings(np.array([1.0, 1, 5, 10, 10])).T
    assert all_shifts(answer, [0.25, 1, 5, 10, 30]) == pytest.approx(100 * expected, abs=1e-7)


def test_step_keeps_the_latest_window(api, history):
    answer = api.stress(market(), [history | {"horizon": 25, "step": 25}])
    assert [one["end"] for one in answer["scenarios"]] == [str(day) for day in DATES[44::25]]


def test_a_window_is_the_last_changes_up_to_the_valuation_date(api, history):
    answer = api.stress(market(DATES[80]), [history | {"horizon": 2, "window": 30}])
    assert ([one["end"] for one in answer["scenarios"]], codes(answer)) == ([str(day) for day in DATES[51:81]], [])
    assert codes(api.stress(market(DATES[20]), [history | {"horizon": 2, "window": 30}])) == ["short_history"]


def test_an_episode_is_one_scenario_and_says_if_its_dates_move(api, history):
    episode = history | {"start": "2020-02-01", "end": "2020-03-16", "method": "absolute", "name": "spring"}
    answer = api.stress(market(), [episode])
    assert [(one["name"], one["start"], one["end"]) for one in answer["scenarios"]] == [
        ("spring", "2020-02-03", "2020-03-16")
    ]
    assert shifts_bp(answer, TENORS) == pytest.approx(100 * (RATES[53] - RATES[23]))
    assert codes(answer) == ["episode_moved"]


def test_several_curves_move_over_the_same_dates(api):
    other = RATES[::-1].copy()
    other[[7, 50]] = np.nan
    dataset = api.upload_arrays(DATES, curves={"USD": (TENORS, RATES), "EUR": (TENORS, other)})["id"]
    shock = {"kind": "historical", "dataset": dataset, "horizon": 3, "method": "absolute"}
    answer = api.stress(market(USD=curve(), EUR=curve(), JPY=curve()), [shock])
    for name, rates in (("USD", RATES), ("EUR", other), ("JPY", 0 * RATES)):
        shared = np.delete(rates, [7, 50], axis=0)
        assert all_shifts(answer, TENORS, name) == pytest.approx(100 * (shared[3:] - shared[:-3]), abs=1e-9)
    assert sorted(codes(answer)) == ["curve_not_shocked", "dates_dropped"]


@pytest.mark.parametrize("method", ["factor", "absolute"])
def test_a_tenor_that_comes_and_goes_is_not_a_change(api, method):
    still = np.tile([1.0, 1.8, 2.0, 3.1, 3.0, 3.6, 5.0], (6, 1))
    still[2:4, -1] = still[4, 3] = np.nan
    dataset = api.upload_arrays(DATES[:6], curves={"USD": ([*TENORS, 30], still)}, quote="par")["id"]
    answer = api.stress(market(), [{"kind": "historical", "dataset": dataset, "horizon": 1, "method": method}])
    assert np.abs(all_shifts(answer, [1, 5, 10, 30])).max() == 0
    assert codes(answer) == ["missing_tenors"]


def test_rescaling_uses_todays_volatility_over_that_at_the_start(api):
    daily = np.random.default_rng(4).normal(0, 0.02, (120, 1)) * np.where(np.arange(120) < 60, 1, 4)[:, None]
    rates = 3 + daily.cumsum(axis=0) * np.ones(6)
    dataset = api.upload_arrays(DATES, curves={"USD": (TENORS, rates)})["id"]
    shock = {
        "kind": "historical",
        "dataset": dataset,
        "horizon": 1,
        "method": "absolute",
        "rescale": True,
        "end": str(DATES[50]),
    }
    squares = daily[1:, 0] ** 2
    variance = pd.Series([squares[:30].mean(), *squares]).ewm(alpha=0.06, adjust=False).mean().to_numpy()
    expected = 100 * daily[1:51, 0] * np.sqrt(variance[-1] / variance[:50])
    answer = api.stress(market(), [shock])
    assert all_shifts(answer, [5])[:, 0] == pytest.approx(expected, abs=1e-8)
    assert (codes(answer), codes(api.stress(market(DATES[-1]), [shock]))) == (["stale_quotes"], [])


def test_windows_after_the_valuation_date_are_flagged(api, history):
    assert codes(api.stress(market("2020-03-02"), [history | {"horizon": 1}])) == ["look_ahead"]


def test_an_unnamed_history_moves_the_only_curve_and_sources_match_others(api, history):
    unnamed = api.upload("date,1Y,5Y\n2020-01-02,1,2\n2020-01-03,1.5,2.25\n")["id"]
    answer = api.stress(market(), [{"kind": "historical", "dataset": unnamed, "horizon": 1, "method": "absolute"}])
    assert shifts_bp(answer, [1, 5]) == pytest.approx([50, 25])
    proxy = history | {"horizon": 119, "method": "absolute", "sources": {"SOFR": "USD"}}
    answer = api.stress(market(SOFR=curve()), [{"kind": "combined", "shocks": [parallel(10), proxy]}])
    assert shifts_bp(answer, TENORS, name="SOFR") == pytest.approx(10 + 100 * (RATES[-1] - RATES[0]))


@pytest.mark.parametrize(
    ("more", "curves", "cause"),
    [
        ({}, None, "give a horizon"),
        ({"horizon": 120}, None, "No window of horizon 120"),
        ({"horizon": 1.5}, None, "a horizon is a whole number"),
        ({"horizon": 1}, {"EUR": curve()}, "no history for 'EUR'"),
        ({"horizon": 1, "method": "relative"}, {"USD": curve([-0.5], [1])}, "needs positive rates"),
        ({"horizon": 1, "method": "absolute", "model": "svensson"}, None, "belong to the factor method"),
        ({"horizon": 1, "dataset": "nowhere"}, None, "no dataset with the id or name 'nowhere'"),
    ],
)
def test_bad_requests(api, history, more, curves, cause):
    assert cause in api.refusal("/v1/stress", {"market": market(**curves or {}), "shocks": [history | more]})


def test_factor_shocks_of_real_par_yields_stay_near_the_observed_changes(api):
    dataset = api.upload_real("raw/us_treasury_par_1990-2021.csv", quote="par")["id"]
    table = pd.read_csv(realdata.path("raw/us_treasury_par_1990-2021.csv"), index_col=0, parse_dates=True)
    observed = 100 * table.dropna(how="all").sort_index().diff(10)[10:]
    answer = api.stress(
        {"dataset": dataset}, [{"kind": "historical", "dataset": dataset, "horizon": 10, "method": "factor"}]
    )
    assert len(answer["scenarios"]) == 8007 - 10
    for years, column in ((0.25, "3 Mo"), (2, "2 Yr"), (10, "10 Yr"), (30, "30 Yr")):
        shifts = pd.Series(all_shifts(answer, years, "default"), observed.index)
        assert shifts.corr(observed[column]) > 0.9
        assert shifts.abs().max() < 1.5 * observed[column].abs().max()
