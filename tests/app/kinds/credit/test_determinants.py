import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS

from app.kinds.credit import samples
from app.kinds.credit.determinants import analysis as determinants
from tests import realdata
from tests.models.credit.simulated import weeks
from tests.models.credit.test_determinants import SLOPES, autoregression, frame, panel
from tests.service import codes


@pytest.fixture(scope="module")
def simulated(api):
    y, (bid_ask, contracts, volume, premium) = panel()
    series = {"premium": premium.values[:, 0], "flat": np.ones(200), "short": np.where(np.arange(200) < 20, np.nan, 1)}
    series["short"] *= np.sin(np.arange(200))
    for at in range(16):
        series |= {f"bidask_N{at}": np.exp(bid_ask.values[:, at]), f"N{at} contracts": np.exp(contracts.values[:, at])}
        series[f"volume_N{at}"] = volume.values[:, at]
    drivers = api.upload_arrays(weeks(200), series=series, kind="series")["id"]
    noise = api.upload_arrays(weeks(200), series={f"N{at}": np.exp(y[:, at]) for at in range(16)}, kind="series")["id"]
    variables = [
        {"series": "bidask_{name}", "transform": "log", "persistent": False, "label": "bid-ask"},
        {"series": "{name} contracts", "transform": "log"},
        {"series": "volume_{name}"},
        {"series": "premium"},
    ]
    return {"kind": "noise_determinants", "dataset": noise, "variables": [v | {"dataset": drivers} for v in variables]}


def test_every_estimator_recovers_a_simulated_truth(api, simulated):
    job = api.job("analyses", simulated)
    estimates = job["result"]["estimates"]
    for estimator in ("two_way_cluster", "fixed_effects", "instrumented"):
        found = estimates["levels"][estimator]
        assert [one["estimate"] for one in found["coefficients"].values()] == pytest.approx(SLOPES, abs=0.04)
    predictive = [one["estimate"] for one in estimates["levels"]["predictive"]["coefficients"].values()]
    assert predictive == pytest.approx(0.9 * SLOPES, abs=0.05)  # the variables' persistence
    assert list(estimates["differences"]["predictive"]["coefficients"])[:2] == [
        "bid-ask",
        "change in log {name} contracts",
    ]
    assert len(api.table(job, "coefficients")) == 2 * 4 * 4


def test_a_group_of_names_and_missing_values(api, simulated):
    short = [simulated["variables"][0] | {"series": "short", "transform": "level"}]
    job = api.job(
        "analyses",
        simulated
        | {"names": ["N1", "N2"], "variables": short, "estimators": ["fixed_effects"], "inference": "published"},
    )
    assert list(job["result"]["estimates"]["levels"]["fixed_effects"]["effects"]) == ["N1", "N2"]
    assert codes(job) == ["observations_dropped", "few_clusters", "p_value_unreliable"]
    row = api.table(job, "coefficients")[0]
    margin = 12.7062 * row["standard_error"]  # Student's t with one degree of freedom
    assert (row["estimate"] - row["lower"], row["upper"] - row["estimate"]) == pytest.approx((margin, margin))


def test_from_cds_curves_to_the_elasticity_that_made_their_errors(api):
    fit = api.job("fits", {"kind": "cds_curve", "dataset": "example-cds", "model": "quadratic", "flat_rate_pct": 4})
    result = api.job("analyses", determinants.EXAMPLE | {"fit": fit["id"], "name": None})["result"]
    found = result["estimates"]["levels"]["two_way_cluster"]["coefficients"]
    assert found["log bidask_{name}"]["estimate"] == pytest.approx(samples.ELASTICITY, abs=0.08)
    assert found["log bidask_{name}"]["p_value"] < 0.001
    assert list(result["components"][0]["drivers"]["coefficients"]) == ["intercept", "vix"]


def test_real_noise_on_market_variables(api):
    spreads = api.upload_real("tidy/cds_curve_daily.csv", unit="bp", quote="cds", curve="US")["id"]
    market = api.upload_real("tidy/market_daily.csv", kind="series")["id"]
    options = {"flat_rate_pct": 2, "sampling": "weekly", "save_noise_as": "real-cds-noise"}
    api.job("fits", {"kind": "cds_curve", "dataset": spreads, **options})
    variables = [{"dataset": market, "series": name} for name in ("vix", "baa10y")]
    job = api.job("analyses", {"kind": "noise_determinants", "dataset": "real-cds-noise", "variables": variables})

    noise = pd.DataFrame(api.items("/v1/datasets/real-cds-noise/rows"))
    table = realdata.frame("tidy/market_daily.csv")[["vix", "baa10y"]].reindex(pd.to_datetime(noise.date))
    expected = sm.OLS(np.log(noise.value.to_numpy()), sm.add_constant(table), missing="drop").fit().params
    found = job["result"]["estimates"]["levels"]["two_way_cluster"]
    assert [found["intercept"], *(one["estimate"] for one in found["coefficients"].values())] == pytest.approx(
        expected.to_numpy()
    )
    assert found["errors"] == "newey_west"
    assert {"persistent_errors", "low_power"} <= set(codes(job))


def test_unrelated_persistent_series_do_not_explain_real_noise(api):
    spreads = api.upload_real("tidy/cds_curve_daily.csv", unit="bp", quote="cds", curve="US")["id"]
    fit = api.job("fits", {"kind": "cds_curve", "dataset": spreads, "flat_rate_pct": 2})
    rows = api.table(fit, "dates")
    junk = autoregression(np.random.default_rng(0), (len(rows), 40), 0.99)
    related = np.log([row["noise_bp"] for row in rows]) + 0.5 * junk[:, 0]
    series = {f"x{number}": values for number, values in enumerate(junk.T)} | {"related": related}
    drivers = api.upload_arrays([row["date"] for row in rows], series=series, kind="series")["id"]

    def tested(name, **more):
        body = {"kind": "noise_determinants", "fit": fit["id"], "variables": [{"dataset": drivers, "series": name}]}
        job = api.job("analyses", body | {"specifications": ["levels"], "estimators": ["fixed_effects"]} | more)
        return job["result"]["estimates"]["levels"]["fixed_effects"]["coefficients"][name]["p_value"], codes(job)

    found = {name: tested(name) for name in series}
    assert found.pop("related")[0] < 0.01
    assert sum(chance < 0.05 for chance, _ in found.values()) <= 3
    assert all("persistent_errors" in warned for _, warned in found.values())
    published = [tested(f"x{number}", inference="published") for number in range(10)]
    assert sum(chance < 0.05 for chance, _ in published) >= 3
    assert published[0][1] == ["single_name", "p_value_unreliable"]


def test_events_and_random_effects(api, simulated):
    # A Wednesday's event marks that week's Friday.
    event = {"label": "bailout", "dates": [str(day - 2) for day in weeks(200)[[50, 120]]], "following": 4}
    more = {"events": [event], "specifications": ["levels"], "estimators": ["fixed_effects", "random_effects"]}
    job = api.job("analyses", simulated | more)
    fixed, random = job["result"]["estimates"]["levels"].values()
    table, columns = frame(*panel())
    table["e"] = table.index.get_level_values("date").isin([*range(50, 55), *range(120, 125)]).astype(float)
    table = table.join(table[columns[:3]].mul(table.e, axis=0).add_prefix("e")).dropna()
    expected = PanelOLS(table.y, table.drop(columns="y"), entity_effects=True).fit().params
    assert [one["estimate"] for one in fixed["coefficients"].values()] == pytest.approx(expected.to_numpy())
    assert list(fixed["coefficients"])[4:6] == ["bailout", "bailout x bid-ask"]
    assert fixed["hausman"] is None and random["hausman"]["p_value"] < 0.05
    assert codes(job) == ["few_event_dates", "random_effects_rejected"]


@pytest.mark.parametrize(
    ("variable", "more", "message"),
    [
        ({"series": "spread_{name}"}, {}, "no series 'spread_N0'"),
        ({"series": "premium", "transform": "log"}, {}, "has no logarithm"),
        ({"series": "flat"}, {}, "does not vary over time"),
        ({"series": "premium"}, {"names": ["Z"]}, "no noise for 'Z'"),
        ({"series": "premium"}, {"start": "2030-01-01"}, "no noise between start and end"),
        ({"series": "premium"}, {"dataset": None}, "either as fit"),
        ({"series": "premium"}, {"events": [{"label": "e", "dates": ["1999-01-01"]}]}, "outside the noise"),
        ({"series": "premium"}, {"events": [{"label": "e", "dates": ["2007-01-01"], "interactions": ["z"]}]}, "'z'"),
    ],
)
def test_bad_requests_name_their_cause(api, simulated, variable, more, message):
    variables = [variable | {"dataset": simulated["variables"][0]["dataset"]}]
    assert message in api.failure("analyses", simulated | {"variables": variables} | more)
