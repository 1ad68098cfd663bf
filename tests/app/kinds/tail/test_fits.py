import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500

from tests import realdata
from tests.models.tail.simulate import linear_garch
from tests.models.tail.test_caviar import LOSSES
from tests.service import codes

DATES = np.busday_offset("2015-01-01", np.arange(1500))


def upload(api, days=1500, **more):
    returns, activity, _ = linear_garch(1500, 0, effect=0.2)
    spread = activity[:, 0] + np.random.default_rng(1).exponential(size=1500) / 4
    series = {"r": returns, "volume": np.exp(activity[:, 0]), "spread": np.exp(spread)} | more
    return api.upload_arrays(DATES[:days], series={k: v[:days] for k, v in series.items()}, kind="series")["id"]


def column(rows, name):
    return np.array([row[name] for row in rows], dtype=float)


@pytest.mark.parametrize("model", ["sav", "asymmetric", "igarch", "adaptive"])
def test_published_losses_over_http(api, model):
    dataset = api.upload_real("tidy/caviar_returns.csv", kind="series")["id"]
    request = {"kind": "caviar", "dataset": dataset, "series": "IBM", "end": "1997-05-07", "model": model}
    job = api.job("fits", request | {"levels": [0.99, 0.95]})
    result, rows = job["result"], api.table(job, "risk")
    assert (result["observations"], result["converged"], result["loss"]) == (2892, True, result["levels"][0]["loss"])
    for fitted in result["levels"]:
        assert fitted["loss"] <= LOSSES[model, fitted["level"]][1] + 0.02
        own = [row for row in rows if row["level"] == fitted["level"]]
        margins = column(own, "return") + column(own, "var")
        assert np.maximum((1 - fitted["level"]) * margins, -fitted["level"] * margins).sum() == pytest.approx(
            fitted["loss"]
        )
        assert sum(row["exception"] for row in own) == fitted["exceptions"]
    crossed = (column(rows[:2892], "var") < column(rows[2892:], "var")).sum()
    assert result["crossings"] == [{"lower": 0.95, "upper": 0.99, "dates": crossed}]
    assert ("levels_cross" in codes(job)) == bool(crossed)


def test_the_forecast_follows_from_the_coefficients_and_the_covariate_is_lagged(api):
    covariates = {"series": ["volume"], "log": True}
    request = {"kind": "caviar", "dataset": upload(api), "series": "r", "level": 0.95, "covariates": covariates}
    job = api.job("fits", request | {"model": "asymmetric"})
    fitted, last = job["result"]["levels"][0], api.table(job, "risk")[-1]
    terms = [1, last["var"], max(last["return"], 0), max(-last["return"], 0), linear_garch(1500, 0)[1][-1, 0]]
    assert list(fitted["coefficients"]) == ["intercept", "persistence", "gain", "loss", "log(volume)"]
    assert job["result"]["forecast"] == pytest.approx(column(fitted["coefficients"].values(), "estimate") @ terms)
    volume = fitted["coefficients"]["log(volume)"]
    assert abs(volume["estimate"] - 0.2 * 1.645) < 3 * volume["kernel_standard_error"]
    assert fitted["tests"]["covariates"]["p_value"] == pytest.approx(volume["p_value"])
    assert fitted["tests"]["covariates_kernel"]["p_value"] == pytest.approx(volume["kernel_p_value"])
    assert volume["kernel_p_value"] < 0.05 < fitted["tests"]["symmetry_kernel"]["p_value"]
    wider = api.job("fits", request | {"model": "asymmetric", "neighbours": 90})["result"]["levels"][0]
    assert wider["coefficients"]["log(volume)"]["standard_error"] != volume["standard_error"]


def test_a_principal_component_replaces_the_covariates(api):
    covariates = {"series": ["volume", "spread"], "log": True, "principal_component": True}
    request = {"kind": "care", "dataset": upload(api), "series": "r", "level": 0.95, "covariates": covariates}
    result = api.job("fits", request)["result"]
    assert result["principal_component"]["loadings"] == pytest.approx({"volume": 0.5**0.5, "spread": 0.5**0.5})
    fitted = result["levels"][0]
    effect = fitted["coefficients"]["principal_component"]
    assert effect["estimate"] == pytest.approx(0.2 * 1.645 / 2**0.5, abs=2 * effect["standard_error"])
    assert fitted["exceptions"] == fitted["expected_exceptions"] == 75
    assert result["es_forecast"] == pytest.approx(fitted["es_to_var"] * result["forecast"])


def test_garch_on_prices_agrees_with_arch(api):
    prices = sp500.load()["Adj Close"]
    dataset = api.upload_arrays(prices.index, series={"sp500": prices.to_numpy()}, kind="series")["id"]
    request = {"kind": "volatility", "dataset": dataset, "holds": "prices", "innovations": "normal"}
    result = api.job("fits", request)["result"]
    peer = arch_model(100 * np.log(prices).diff().dropna(), mean="Zero").fit(disp="off")
    assert result["unit"] == "percent"
    assert result["log_likelihood"] == pytest.approx(peer.loglikelihood, abs=1e-3)
    assert result["forecast"] == pytest.approx(2.32635 * peer.forecast().variance.iloc[-1, 0] ** 0.5, rel=1e-3)


def test_levels_become_changes_and_gaps_are_reported(api):
    level = linear_garch(1500, 0, effect=0.2)[0].cumsum()
    level[700] = np.nan
    request = {"kind": "volatility", "model": "historical", "series": "level", "holds": "levels"}
    job = api.job("fits", request | {"dataset": upload(api, level=level)})
    assert job["result"]["forecast"] == pytest.approx(-np.sort(np.diff(level[~np.isnan(level)]))[14])
    assert codes(job) == ["dates_dropped"]


@pytest.mark.parametrize(
    ("dates", "holds", "expected"),
    [
        (DATES[::5], "returns", ["not_daily"]),
        (np.delete(DATES[:330], slice(100, 130)), "levels", ["long_windows"]),
        (np.delete(DATES[:330], slice(100, 130)), "returns", []),
    ],
)
def test_steps_of_more_than_a_day_are_reported(api, dates, holds, expected):
    values = linear_garch(300, 0)[0]
    dataset = api.upload_arrays(dates, series={"r": values}, kind="series")["id"]
    request = {"kind": "volatility", "model": "ewma", "dataset": dataset, "holds": holds}
    assert codes(api.job("fits", request)) == expected


def test_a_book_on_monthly_curves_is_told_that_its_var_is_monthly(api):
    dataset = api.upload_real("tidy/us_fama_bliss_monthly.csv", curve="USD")["id"]
    book = {"positions": [{"kind": "bond", "curve": "USD", "notional": 1, "coupon_pct": 4, "maturity": "5Y"}]}
    request = {"kind": "volatility", "model": "ewma", "dataset": dataset, "portfolio": book}
    assert "not_daily" in codes(api.job("fits", request))


def test_a_late_or_patchy_covariate_is_never_filled_from_the_future(api):
    full = np.exp(linear_garch(1500, 0)[1][:, 0])
    patchy, filled = full.copy(), full.copy()
    patchy[:10], patchy[500], filled[500] = np.nan, np.nan, full[499]
    request = {"kind": "caviar", "dataset": upload(api, patchy=patchy, filled=filled), "series": "r", "level": 0.95}
    job = api.job("fits", request | {"covariates": {"series": ["patchy"]}})
    same = api.job("fits", request | {"covariates": {"series": ["filled"]}, "start": str(DATES[10])})
    assert codes(job)[:2] == ["stale_quotes", "dates_dropped"]
    assert job["result"]["loss"] == same["result"]["loss"]


def test_a_bond_book_gets_the_pnl_of_its_cash_flows(api):
    dataset = api.upload_real("tidy/us_zero_daily.csv", curve="USD")["id"]
    zero = {"id": "z", "kind": "bond", "curve": "USD", "notional": 1e6, "coupon_pct": 0, "maturity": "10Y"}
    book = api.checked(api.post("/v1/portfolios", json={"positions": [zero]}), 201)["id"]
    span = {"start": "2000-01-03", "end": "2008-12-31"}
    job = api.job("fits", {"kind": "caviar", "dataset": dataset, "portfolio": book, **span})
    rates = realdata.frame("tidy/us_zero_daily.csv").loc[span["start"] : span["end"], "10Y"].dropna() / 100
    expected = 1e6 * np.exp(-10 * rates.iloc[-1]) * np.expm1(-10 * rates.diff().dropna())
    rows = api.table(job, "risk")
    np.testing.assert_allclose(column(rows, "return"), expected, atol=1e-5)
    assert pd.to_datetime([row["date"] for row in rows]).tolist() == expected.index.tolist()
    assert job["result"]["unit"] == "currency"
    assert job["result"]["forecast"] > -np.quantile(expected, 0.01)  # December 2008 was stormier than most


def test_historical_simulation_of_a_book_is_the_var_of_a_historical_run(api):
    common = {"dataset": "example-curves", "portfolio": "example-portfolio", "replay": {"method": "factor"}}
    fit = api.job("fits", {"kind": "volatility", "model": "historical", **common})["result"]
    shock = {"kind": "historical", "dataset": "example-curves", "horizon": 1, "method": "factor"}
    pnl = column(api.stress({"dataset": "example-curves"}, [shock], "example-portfolio")["scenarios"], "pnl")
    assert fit["forecast"] == pytest.approx(-np.sort(pnl)[7])


def test_a_tail_of_under_one_day_says_that_it_has_no_es(api):
    job = api.job("fits", {"kind": "volatility", "model": "ewma", "dataset": upload(api, 80), "series": "r"})
    assert job["result"]["es_forecast"] is None
    assert "no_expected_shortfall" in codes(job)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"series": None}, "Name the `series`"),
        ({"series": "x"}, "It has: r, volume, spread"),
        ({"holds": "prices"}, "has no logarithm"),
        ({"covariates": {"series": ["r"], "log": True}}, "Unset `log`"),
        ({"covariates": {"series": ["volume", "volume"]}}, "named twice"),
        ({"covariates": {"series": ["volume"], "principal_component": True}}, "two series or more"),
        ({"model": "adaptive", "covariates": {"series": ["volume"]}}, "not to adaptive"),
        ({"sharpness": 10}, "belongs to adaptive"),
        ({"level": 0.99, "levels": [0.95]}, "not both"),
        ({"level": 0.5}, "above 0.5"),
        ({"level": 0.9999}, "less than one observation"),
        ({"end": "2015-02-01"}, "at least 50 days"),
        ({"portfolio": "example-portfolio"}, "either a portfolio"),
        ({"dataset": "example-curves"}, "Give a `portfolio`"),
        ({"kind": "volatility", "lookback": 250}, "belongs to historical"),
    ],
)
def test_bad_requests_are_refused_at_once(api, change, message):
    assert message in api.refusal("/v1/fits", {"kind": "caviar", "dataset": upload(api), "series": "r"} | change)


def test_a_book_on_a_curve_without_history_is_refused(api):
    curves = {"CHF": {"tenors": [1, 10], "rates": [1, 2], "unit": "percent"}}
    book = {"positions": [{"kind": "bond", "curve": "CHF", "notional": 1, "coupon_pct": 1, "maturity": "5Y"}]}
    market = {"as_of": "2024-03-15", "curves": curves}
    request = {"kind": "care", "dataset": "example-curves", "portfolio": book, "market": market}
    assert "no history for 'CHF'" in api.failure("fits", request)
    assert api.job("fits", request | {"replay": {"sources": {"CHF": "EUR"}}})["result"]["forecast"] > 0
    assert "belong to the factor method" in api.refusal("/v1/fits", request | {"replay": {"model": "svensson"}})


def test_a_wald_test_that_rejects_on_a_thin_tail_is_doubted(api):
    body = {"kind": "caviar", "dataset": upload(api), "series": "r", "covariates": {"series": ["volume"], "log": True}}
    thin, thick = (api.job("fits", body | {"level": level}) for level in (0.95, 0.9))
    assert all(job["result"]["levels"][0]["tests"]["covariates"]["p_value"] < 0.05 for job in (thin, thick))
    assert "covariates, covariates_kernel" in thin["warnings"][codes(thin).index("p_value_unreliable")]["message"]
    assert "p_value_unreliable" not in codes(thick)
