import numpy as np
import pandas as pd
import pytest

from models.credit.quotes import Discounts
from tests.models.credit.simulated import TABLE, TENORS, simulate, weeks
from tests.service import codes

CURVE = np.array([0.5, 0.8, 1.05, 1.25, 1.5, 1.6, 1.7, 1.78, 1.85, 1.9])  # percent


def upload(api, curves, dates=None):
    dates = weeks(len(next(iter(curves.values())))) if dates is None else dates
    return api.upload_arrays(dates, curves={name: (TENORS, one) for name, one in curves.items()}, quote="cds")["id"]


def moving(count=40):
    return CURVE * np.linspace(1, 1.5, count)[:, None]


def request(dataset, **more):
    return {"kind": "cds_curve", "dataset": dataset} | ({} if "risk_free" in more else {"flat_rate_pct": 3}) | more


def column(rows, name):
    return np.array([row[name] for row in rows], dtype=float)


@pytest.fixture(scope="module")
def real(api):
    return api.upload_real("tidy/cds_curve_daily.csv", unit="bp", quote="cds", curve="US")["id"]


@pytest.fixture(scope="module")
def treasuries(api):
    return api.upload_real("raw/us_treasury_par_1990-2021.csv", quote="par")["id"]


@pytest.mark.parametrize(
    ("model", "noise"),
    [("nelson_siegel", [0.70, 0.62, 4.56]), ("quadratic", [1.08, 0.82, 5.37]), ("pan_singleton", [3.80, 3.36, 29.05])],
)
def test_real_curves_give_the_documented_noise(api, real, model, noise):
    job = api.job("fits", request(real, model=model, flat_rate_pct=2))
    fitted = job["result"]["curves"]["US"]
    assert (fitted["dates"], fitted["converged"]) == (3159, True)
    assert "stale_quotes" in codes(job)
    assert [fitted["noise"][name] for name in ("mean_bp", "median_bp", "max_bp")] == pytest.approx(noise, abs=0.005)

    cells = api.table(job, "spreads")
    errors = (column(cells, "quoted_bp") - column(cells, "model_bp")).reshape(-1, 7)
    assert column(api.table(job, "dates"), "noise_bp") == pytest.approx(np.sqrt((errors**2).mean(axis=1)), abs=1e-8)
    parts, tenors = 100 * np.abs(errors) / np.linalg.norm(errors, axis=1, keepdims=True), api.table(job, "tenors")
    assert column(tenors, "median_contribution_pct") == pytest.approx(np.median(parts, axis=0), abs=1e-3)
    assert column(tenors, "contribution_sd_pct") == pytest.approx(parts.std(axis=0), abs=0.05)
    if model == "pan_singleton":
        assert np.abs(errors[:, 4]).max() < 1e-8


def test_real_weekly_curves_on_treasury_rates_give_the_documented_estimates(api, real, treasuries):
    options = {"model": "pan_singleton", "sampling": "weekly", "end": "2012-11-09", "recovery_pct": 73.9}
    job = api.job("fits", request(real, risk_free={"dataset": treasuries}, **options))
    fitted = job["result"]["curves"]["US"]
    found = [fitted["parameters"][name]["estimate"] for name in ("reversion", "drift", "volatility", "error_sd_bp")]
    assert [*found, fitted["noise"]["mean_bp"]] == pytest.approx([0.073, -0.274, 0.677, 6.25, 5.07], abs=0.005)


def test_one_job_recovers_several_names_on_a_moving_risk_free_curve(api):
    count, nodes = 150, np.array([1.0, 5, 10])
    rates = np.linspace([1, 2, 3], [9, 8, 7], count)
    discounts = Discounts.from_zero_rates(nodes, rates / 100, 10)
    truths, curves = {name: TABLE[name] for name in ("Brazil", "Indonesia")}, {}
    for name, truth in truths.items():
        states = simulate(truth, count)[2]
        errors = np.random.default_rng(1).normal(0, 0.5e-4, (count, 10)) * (TENORS != 5)
        curves[name] = 100 * (truth.pricing.spreads(states, TENORS, discounts) + errors)
    rates[7, 1] = np.nan
    risk_free = {"dataset": api.upload_arrays(weeks(count) - 1, curves={"USD": (nodes, rates)})["id"]}
    options = {"model": "pan_singleton", "recovery_pct": "estimate", "recoveries_pct": {"Indonesia": 36.9}}
    result = api.job("fits", request(upload(api, curves), risk_free=risk_free, **options))["result"]["curves"]
    for name, truth in truths.items():
        found = {key: value["estimate"] for key, value in result[name]["parameters"].items()}
        assert found["reversion"] == pytest.approx(truth.pricing.reversion, abs=0.005)
        assert found["recovery_pct"] == pytest.approx(100 * truth.pricing.recovery, abs=2)
        assert found["error_sd_bp"] == pytest.approx(0.5, rel=0.05)
    assert result["Brazil"]["parameters"]["recovery_pct"]["standard_error"] > 0
    assert result["Indonesia"]["parameters"]["recovery_pct"]["standard_error"] is None


def test_a_flat_curve_gives_the_constant_intensity(api):
    job = api.job("fits", request(upload(api, {"A": np.full((1, 10), 1.2)}), model="quadratic"))
    intensity = 4 * np.log1p(0.012 / 0.6 / 4)
    last = api.table(job, "last_curve")
    assert column(last, "average_intensity_pct") == pytest.approx(100 * intensity)
    assert column(last, "default_probability_pct") == pytest.approx(-100 * np.expm1(-intensity * TENORS))
    assert job["result"]["curves"]["A"]["noise"]["max_bp"] < 1e-6


def test_the_noise_is_saved_as_a_series_for_each_name(api):
    late = moving() * 2
    late[:10] = np.nan
    job = api.job("fits", request(upload(api, {"A": moving(), "B": late}), save_noise_as="credit-noise"))
    saved = api.get("/v1/datasets/credit-noise").json()
    assert (saved["id"], saved["kind"], saved["unit"]) == (job["result"]["noise_dataset"], "series", "bp")
    assert saved["series"] == {"A": {"dates": 40}, "B": {"dates": 30}}
    stored = column(api.items("/v1/datasets/credit-noise/rows"), "value")
    assert np.sort(stored) == pytest.approx(np.sort(column(api.table(job, "dates"), "noise_bp")))


def test_stale_and_thin_dates_are_warned_of_and_left_out(api):
    spreads = moving()
    spreads[11:16] = spreads[10]
    spreads[30, 3:] = np.nan
    dataset = upload(api, {"A": spreads})
    kept, dropped = (api.job("fits", request(dataset, decay=0.5, drop_stale=drop)) for drop in (False, True))
    assert {"stale_quotes", "dates_dropped"} <= set(codes(kept))
    assert [job["result"]["curves"]["A"]["dates"] for job in (kept, dropped)] == [39, 34]
    assert sum(row["stale"] for row in api.table(kept, "spreads")) == 50
    assert "stale_quotes" not in codes(api.job("fits", request(upload(api, {"A": moving()}))))


def test_weekly_sampling_and_a_choice_of_tenors(api):
    dataset = upload(api, {"A": moving(10)}, np.busday_offset("2024-03-04", np.arange(10)))
    job = api.job("fits", request(dataset, model="quadratic", sampling="weekly", tenors=["10Y", 1, 3, "5Y"]))
    assert [row["date"] for row in api.table(job, "dates")] == ["2024-03-08", "2024-03-15"]
    assert job["result"]["curves"]["A"]["tenors"] == [1, 3, 5, 10]


def test_a_holiday_of_one_name_costs_no_week_unsaid(api):
    curves = {"A": moving(15), "B": moving(15)}
    curves["B"][[4, 10, 11]] = curves["A"][12:] = np.nan
    dataset = upload(api, curves, np.busday_offset("2024-03-04", np.arange(15)))
    job = api.job("fits", request(dataset, model="quadratic", sampling="weekly"))
    dates = [row["date"] for row in api.table(job, "dates")]
    assert dates == ["2024-03-07", "2024-03-15", "2024-03-07", "2024-03-15", "2024-03-22"]
    (dropped,) = (one["message"] for one in job["warnings"] if one["code"] == "dates_dropped")
    assert "'A': 1 week(s), from that of 2024-03-18" in dropped


def test_curves_that_no_model_follows_are_flagged(api):
    assert "poor_fit" in codes(api.job("fits", request(upload(api, {"A": np.tile([[0.2, 2.0]], 5)}))))


def test_spreads_and_rates_are_never_mistaken_for_each_other(api):
    spreads = upload(api, {"A": moving()})
    assert "quote=cds" in api.refusal("/v1/fits", request("example-curves"))
    assert "holds CDS spreads" in api.refusal("/v1/fits", {"kind": "factors", "dataset": spreads})
    assert "holds CDS spreads" in api.refusal("/v1/fits", request(spreads, risk_free={}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flat_rate_pct": None}, "either risk_free"),
        ({"recovery_pct": "estimate"}, "cannot tell recovery from intensity"),
        ({"model": "quadratic", "decay": 1}, "decay applies to nelson_siegel"),
        ({"model": "pan_singleton", "anchor_tenor": "6M"}, "Set `anchor_tenor`"),
        ({"model": "pan_singleton", "end": "2006-03-01"}, "at least 30 dates"),
        ({"tenors": [1, 5, 10]}, "fewer than the 5 tenors"),
        ({"tenors": [1, 5, 30]}, "no 30Y quotes"),
        ({"recoveries_pct": {"Z": 20}}, "'Z' is not among the names"),
        ({"risk_free": {"dataset": "example-curves"}}, "one of: USD, EUR, GBP"),
        ({"risk_free": {"dataset": "example-curves", "curve": "USD"}}, "no risk-free rates"),
    ],
)
def test_bad_requests_are_refused_at_once(api, options, message):
    assert message in api.refusal("/v1/fits", request(upload(api, {"A": moving()}), **options))


def test_a_zero_typed_for_a_gap_is_refused(api):
    spreads = moving()
    spreads[1, 2] = 0
    assert "3Y spread on 2006-01-13 is 0 bp" in api.refusal("/v1/fits", request(upload(api, {"A": spreads})))


def test_rolling_components_are_those_of_the_names_quoted_throughout_each_window(api):
    levels = np.exp(np.random.default_rng(0).normal(0, 0.05, (30, 3)).cumsum(axis=0))
    levels[:5, 2] = np.nan
    dataset = upload(api, {name: CURVE * levels[:, [at]] for at, name in enumerate("ABC")})
    job = api.job("fits", request(dataset, model="quadratic", component_window=20))
    rows = [row for row in api.table(job, "commonality") if row["tenor"] == "5Y"]
    assert [row["names"] for row in rows] == [2] * 5 + [3] * 6
    assert "names_dropped" in codes(job)
    for first, row in enumerate(rows):
        values = np.linalg.eigvalsh(pd.DataFrame(levels[first : first + 20]).dropna(axis=1).corr())[::-1]
        assert row["date"] == str(weeks(30)[first + 19])
        assert [row["first_pct"], row["first_two_pct"]] == pytest.approx(100 * values.cumsum()[:2] / values.sum())
    assert "two names quote on 31 dates" in api.refusal("/v1/fits", request(dataset, component_window=31))
    assert "applies to pan_singleton" in api.refusal("/v1/fits", request(dataset, error_sd="by_tenor"))
