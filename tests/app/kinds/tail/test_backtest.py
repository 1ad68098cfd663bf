import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests import realdata
from tests.app.kinds.tail.test_fits import DATES, column, upload
from tests.models.tail.simulate import linear_garch
from tests.service import codes

SAV = {"kind": "caviar", "model": "sav"}


def inline(count, days, level, **more):
    returns = np.where(np.arange(days) < count, -2.0, 0.5).tolist()
    return {"kind": "backtest", "returns": returns, "var": [1.0] * days, "level": level, "simulations": 0} | more


@pytest.mark.parametrize(
    ("count", "days", "level", "statistic", "zone"),
    [
        (89, 1000, 0.925, 2.68, "green"),
        (74, 1000, 0.95, 10.63, "green"),
        (13, 1000, 0.99, 0.83, "green"),
        (10, 250, 0.99, 12.96, "red"),
    ],
)
def test_kupiec_over_http(api, count, days, level, statistic, zone):
    result = api.job("analyses", inline(count, days, level))["result"]
    assert (result["exceptions"], result["traffic_light"]["zone"]) == (count, zone)
    assert result["tests"]["kupiec"]["statistic"] == pytest.approx(statistic, abs=0.005)
    assert result["tests"]["independence"]["p_value"] < 1e-6  # they all come in a row


def test_no_exceptions_give_reasons_and_no_nan(api):
    job = api.job("analyses", inline(0, 250, 0.99, es=[1.2] * 250))
    tests = job["result"]["tests"]
    assert tests["kupiec"]["statistic"] == pytest.approx(5.025, abs=5e-4)
    assert all(tests[name]["p_value"] is None and tests[name]["note"] for name in ("independence", "vqr", "es"))
    assert codes(job) == ["looks_like_prices", "few_exceptions", "p_value_unreliable"]  # no day is a loss
    assert api.table(job, "risk")[-1]["day"] == 250


@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.floats(-1e18, 1e18), st.floats(0, 1e17, exclude_min=True)), min_size=1, max_size=40))
def test_any_inline_figures_give_an_answer(api, days):
    returns, var = np.array(days).T
    request = {"returns": returns.tolist(), "var": var.tolist(), "es": (2 * var).tolist(), "simulations": 5}
    result = api.job("analyses", {"kind": "backtest", "level": 0.75} | request)["result"]
    assert result["exceptions"] == (returns < -var * (1 + 1e-10)).sum()


def test_rolled_models_and_an_own_series_are_ranked_on_the_same_days(api):
    truth = linear_garch(1500, 0, effect=0.2)[2][:-1]
    late = np.where(np.arange(1500) >= 1050, 3 * truth, np.nan)
    models = [
        SAV | {"covariates": {"series": ["volume"], "log": True}},
        {"kind": "series", "var": "true_var", "es": "true_es", "level": 0.95},
        {"kind": "series", "var": "late", "level": 0.95, "name": "timid"},
        {"kind": "volatility", "model": "ewma"},
    ]
    dataset = upload(api, true_var=1.645 * truth, true_es=2.063 * truth, late=late)
    request = {"dataset": dataset, "series": "r", "levels": [0.95, 0.9], "refit_every": 5, "simulations": 19}
    job = api.job("analyses", {"kind": "backtest", "models": models} | request)
    result, rows = job["result"], api.table(job, "risk")
    assert (result["observations"], result["start"], result["refits"]) == (450, str(DATES[1050]), 91)
    ranked = [rank for rank in result["ranking"] if rank["level"] == 0.95]
    assert [ranked[0]["model"], ranked[-1]["model"]] == ["true_var", "timid"]
    assert ranked[-1]["p_value"] < 0.01
    assert {rank["model"] for rank in result["ranking"][4:]} == {"caviar sav + log(volume)", "volatility ewma"}
    own = [row for row in rows if row["model"] == "true_var"]
    np.testing.assert_allclose(column(own, "var"), 1.645 * truth[1050:])
    figures = {name: column(own, name).tolist() for name in ("var", "es")} | {"returns": column(own, "return").tolist()}
    again = api.job("analyses", {"kind": "backtest", "level": 0.95, "simulations": 19} | figures)["result"]
    assert again["tests"] == result["backtests"][2]["tests"]
    assert again["tests"]["es"]["p_value"] > 0.05


def test_changing_later_data_changes_no_earlier_forecast(api):
    returns, activity, _ = linear_garch(1500, 0, effect=0.2)
    covariates = {"series": ["volume", "spread"], "log": True, "principal_component": True}
    models = [SAV | {"demean": True, "covariates": covariates}]
    request = {"kind": "backtest", "series": "r", "level": 0.95, "forecasts": 60, "models": models, "simulations": 0}
    later = np.arange(1500) >= 1470
    changed = upload(api, r=returns - 5 * later, volume=np.exp(activity[:, 0] + later))
    before, after = (
        column(api.table(api.job("analyses", request | {"dataset": dataset}), "risk"), "var")
        for dataset in (upload(api), changed)
    )
    assert before[:31].tolist() == after[:31].tolist()
    assert before[31] != after[31]


def test_a_book_on_an_early_market_uses_nothing_from_later_days(api):
    models = [{"kind": "volatility", "model": "ewma"}]
    request = {"kind": "backtest", "dataset": "example-curves", "portfolio": "example-portfolio", "models": models}
    request |= {"window": 500, "simulations": 0}
    assert "look_ahead" in codes(api.job("analyses", request))
    request |= {"market": {"dataset": "example-curves", "as_of": "2023-01-03"}}
    short, whole = (api.job("analyses", request | {"end": end}) for end in ("2023-09-29", "2024-03-15"))
    assert "look_ahead" not in codes(whole)
    early = column(api.table(short, "risk"), "var")
    np.testing.assert_allclose(column(api.table(whole, "risk"), "var")[: len(early)], early, rtol=1e-12)


def test_historical_simulation_of_real_returns_is_a_rolling_quantile(api):
    dataset = api.upload_real("tidy/bank_returns.csv", kind="series")["id"]
    models = [{"kind": "volatility", "model": "historical"}, {"kind": "volatility", "model": "ewma"}]
    request = {"kind": "backtest", "dataset": dataset, "series": "europe", "window": 250, "models": models}
    result = api.job("analyses", request | {"simulations": 0})["result"]
    returns = realdata.frame("tidy/bank_returns.csv")["europe"]
    third_worst = returns.rolling(250).quantile(0.01, interpolation="lower").shift()
    assert result["exceptions"] == (returns < third_worst).sum()
    assert result["tests"]["dq"]["p_value"] < 0.001  # it lags the crisis of 2008
    assert result["ranking"][0]["model"] == "volatility ewma"


def test_prices_given_as_returns_are_suspected(api):
    assert "looks_like_prices" in codes(api.job("analyses", inline(0, 250, 0.99, returns=list(range(100, 350)))))


def test_a_backtest_ends_on_the_forecast_of_a_fit_to_the_last_window(api):
    subject = {"dataset": upload(api), "series": "r", "level": 0.95}
    rolling = {"kind": "backtest", "models": [SAV], "window": 300, "forecasts": 1, "search_every": 1}
    fit = api.job("fits", SAV | subject | {"start": str(DATES[-300])})
    assert api.job("analyses", rolling | subject)["result"]["forecast"] == fit["result"]["forecast"]


def test_a_var_in_another_unit_is_suspected(api):
    assert "unit_suspect" in codes(api.job("analyses", inline(3, 250, 0.99, var=[0.01] * 250)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"var": [-1.0] * 250}, "positive loss"),
        ({"var": [1.0] * 249}, "250 returns and 249"),
        ({"es": [0.5] * 250}, "below the VaR"),
        ({"level": None}, "needs returns, var and level"),
        ({"window": 100}, "take no window"),
        ({"dates": ["2020-01-01"] * 250}, "dates must rise"),
    ],
)
def test_bad_inline_figures_are_refused(api, change, message):
    assert message in api.refusal("/v1/analyses", inline(3, 250, 0.99) | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": []}, "either a dataset and models"),
        ({"models": [SAV, SAV]}, "Give each a `name`"),
        ({"window": 1400, "forecasts": 200}, "too few for a window of 1400"),
        ({"window": 60}, "less than one observation"),
        ({"models": [{"kind": "series", "var": "gappy"}]}, "give the level"),
        ({"models": [{"kind": "series", "var": "gappy"}], "level": 0.99}, f"the first being {DATES[9]}"),
    ],
)
def test_bad_rolls_are_refused(api, change, message):
    dataset = upload(api, gappy=np.where(np.arange(1500) == 9, np.nan, 5.0))
    assert message in api.failure(
        "analyses", {"kind": "backtest", "dataset": dataset, "series": "r", "models": [SAV]} | change
    )


def test_care_is_shown_to_fail_on_a_two_year_treasury_where_caviar_holds(api):
    dataset = api.upload_real("raw/us_treasury_par_1990-2021.csv", quote="par")["id"]
    request = {"kind": "backtest", "dataset": dataset, "start": "2006-03-01", "refit_every": 100, "simulations": 0}
    request["portfolio"] = {"positions": [{"kind": "zero", "notional": 50e6, "maturity": "2Y"}]}
    job = api.job("analyses", request | {"models": [{"kind": "caviar"}, {"kind": "care"}]})
    caviar, care = job["result"]["backtests"]
    assert care["expected_exceptions"] == 29.65
    assert care["tests"]["kupiec"]["p_value"] < 0.001 < 0.05 < caviar["tests"]["kupiec"]["p_value"]
    assert care["exceptions"] > 2 * care["expected_exceptions"]


def test_mean_coefficients_are_those_of_each_windows_own_fit(api):
    subject = {"dataset": upload(api, 700), "series": "r", "level": 0.95}
    model = SAV | {"covariates": {"series": ["volume"], "log": True}}
    models = [model, {"kind": "volatility", "model": "historical"}]
    rolling = {"window": 500, "refit_every": 100, "simulations": 0}
    rolled, plain = api.job("analyses", {"kind": "backtest", "models": models} | subject | rolling)["result"][
        "backtests"
    ]
    fits = [
        api.job("fits", model | subject | {"start": str(DATES[day]), "end": str(DATES[day + 499])})["result"]
        for day in (0, 100, 200)
    ]
    each = [fit["levels"][0]["coefficients"] for fit in fits]
    assert rolled["mean_coefficients"] == pytest.approx(
        {k: np.mean([one[k]["estimate"] for one in each]) for k in each[0]}
    )
    assert plain["mean_coefficients"] is None


def test_a_rejection_that_the_sounder_p_value_does_not_confirm_is_named(api):
    job = api.job("analyses", inline(0, 250, 0.99, simulations=199))  # a true VaR has no exception in 8% of years
    assert job["result"]["tests"]["kupiec"]["p_value"] < 0.05 < job["result"]["tests"]["kupiec"]["simulated_p_value"]
    assert "in kupiec of 'var' at 0.99" in job["warnings"][codes(job).index("p_value_unreliable")]["message"]
    assert "p_value_unreliable" not in codes(api.job("analyses", inline(25, 250, 0.99, simulations=199)))
