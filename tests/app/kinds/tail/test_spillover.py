import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from app.engine.samples import sample_portfolio
from tests.models.tail.simulate import SYSTEM, system
from tests.service import codes

NAMES = ["a", "b", "c"]


def request_for(api, days, **more):
    shortfalls, control = system(days, 0)
    series = dict(zip(NAMES, shortfalls.T, strict=True)) | {"early": np.roll(control[:, 0], -1)}
    series |= {"negative": -shortfalls[:, 0], "copy": shortfalls[:, 0], "noise": 4 + control[::-1, 0]}
    dataset = api.upload_arrays(np.datetime64("1980-01-01") + np.arange(days), series=series, kind="series")["id"]
    return {"kind": "tail_spillover", "dataset": dataset, "series": NAMES, "holds": "es", "replications": 0} | more


def test_recovers_a_simulated_system(api):
    controls = {"series": ["early"], "lagged": True}  # the true control, stored a day early
    result = api.job("fits", request_for(api, 30_000, controls=controls))["result"]
    for state in result["states"].values():
        for row, name in enumerate(NAMES):
            equation = state["equations"][name]
            terms = [equation["spillovers"].get(source, equation["persistence"]) for source in NAMES]
            estimates = [term["estimate"] for term in (*terms, *equation["controls"].values())]
            assert estimates == pytest.approx(SYSTEM[row, 1:].tolist(), abs=0.03)


def test_banks_pass_on_more_risk_when_volatile(api):
    dataset = api.upload_real("tidy/bank_returns.csv", kind="series")["id"]
    series = ["asia", "europe", "north_america"]
    request = {"kind": "tail_spillover", "dataset": dataset, "series": series, "replications": 39, "horizon": 100}
    job = api.job("fits", request)
    states = job["result"]["states"]
    into_europe = {name: state["equations"]["europe"]["spillovers"]["north_america"] for name, state in states.items()}
    assert into_europe["volatile"]["estimate"] > into_europe["normal"]["estimate"] > into_europe["tranquil"]["estimate"]
    for method in ("maximum_entropy", "block"):
        interval = into_europe["volatile"][method]
        assert 0 < interval["lower"] < into_europe["volatile"]["estimate"] < interval["upper"]
    assert states["volatile"]["spectral_radius"] > 1 > states["normal"]["spectral_radius"]
    assert codes(job) == ["narrow_intervals"]

    pair = {"source": "north_america", "receiver": "europe"}
    (response,) = (each for each in states["volatile"]["responses"] if pair.items() <= each.items())
    path = [row["volatile"] for row in api.table(job, "responses") if pair.items() <= row.items()]
    assert (path[0], max(path), len(path)) == (0, response["peak"], 101)
    assert path[response["half_life"]] <= response["peak"] / 2 < path[response["half_life"] - 1]
    (at_85,) = (row for row in api.table(job, "quantiles") if (pair | {"quantile": 0.85}).items() <= row.items())
    assert at_85["estimate"] == pytest.approx(into_europe["volatile"]["estimate"])


def test_portfolios_take_the_es_of_their_care_fits(api):
    books = {curve: sample_portfolio(curve) for curve in ("USD", "EUR")}
    common = {"dataset": "example-curves", "level": 0.95, "demean": False}
    job = api.job("fits", {"kind": "tail_spillover", "portfolios": books, "replications": 0} | common)
    care = api.job("fits", {"kind": "care", "portfolio": books["EUR"]} | common)
    shortfalls = [row["es"] for row in api.table(job, "es") if row["series"] == "EUR"]
    assert shortfalls == pytest.approx([row["es"] for row in api.table(care, "risk")])


def test_the_seed_fixes_the_intervals(api):
    request = request_for(api, 300, replications=39)
    first, again, other = (api.job("fits", request | {"seed": seed})["result"] for seed in (1, 1, 2))
    assert first == again != other


def test_a_source_that_lags_do_not_forecast_is_flagged(api):
    assert "weak_instruments" in codes(api.job("fits", request_for(api, 500, series=["a", "noise"])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"series": ["a"]}, "two or more"),
        ({"series": ["a", "negative"]}, "positive loss"),
        ({"series": ["a", "copy"]}, "combination of the others"),
        ({"states": {"volatile": 0.15, "tranquil": 0.85}}, "must rise"),
        ({"replications": 10}, "39 replications or more"),
        ({"end": "1980-02-01"}, "share 32 days"),
    ],
)
def test_bad_requests_are_refused(api, change, message):
    assert message in api.failure("fits", request_for(api, 300) | change)


def test_the_es_series_are_summarised_as_pandas_would(api):
    job = api.job("fits", request_for(api, 300, replications=0))
    es = pd.DataFrame(api.table(job, "es")).pivot(index="date", columns="series", values="es")
    for row in api.table(job, "es_summary"):
        own = es[row.pop("series")]
        moments = {"skewness": stats.skew(own), "kurtosis": stats.kurtosis(own, fisher=False), "sd": own.std()}
        assert row == pytest.approx(own.agg(["mean", "median", "min", "max"]).to_dict() | moments)
    pairs = api.table(job, "es_correlations")
    assert [row["correlation"] for row in pairs] == pytest.approx([es[r["series"]].corr(es[r["other"]]) for r in pairs])
    assert len(pairs) == math.comb(es.shape[1], 2)
