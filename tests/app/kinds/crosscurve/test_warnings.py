"""Answers that could mislead say so, and refusals lead somewhere."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.validation.curve_tests import persistent, stormy
from tests.app.kinds.crosscurve.test_cross_curve import CREDIT, MARKET, UP, analysis, change_bp, fit, spillover, upload
from tests.models.crosscurve.truth import TENORS, business_days, simulated
from tests.service import codes

BOND = {"bonds": [{"curve": "C", "tenor": 10}], "lookback": 200}


def test_error_correction_that_the_history_does_not_determine_is_left_out(api):
    api.upload_real("tidy/sovereigns_recent.csv", name="curves")
    made = fit(api, reference="US", curves=["US", "UK", "EA"], end="2022-09-30", decay=None)
    assert "rank_doubtful" in codes(made)
    up = {"given": [UP | {"curve": "US", "shift_bp": 100}]}
    job = api.job("analyses", analysis("cross_curve_stress", up, up | {"propagation": "raw_vecm"}, tenors=[2]))
    last = [job["result"]["histories"][name]["curves"]["UK"]["last_effect_bp"][1] for name in ("s0", "s1")]
    assert last == pytest.approx([36, 317], abs=1)
    warned = {(one["message"][:2], one["code"]) for one in job["warnings"] if one["code"].startswith("propagation")}
    assert warned == {("s0", "propagation_uncertain"), ("s1", "propagation_uncertain"), ("s1", "propagation_unstable")}
    answer = api.stress(MARKET | {"as_of": "2022-11-30"}, [spillover(**up, later=[1000])])
    assert change_bp(answer, "UK", 2, 1) == pytest.approx(change_bp(answer, "UK", 2), abs=10)
    assert "propagation_uncertain" in codes(answer)
    assert answer["shocks"][0]["report"]["volatility_date"] == "2022-11-30"


def test_a_refused_covariate_shock_gives_the_fit_that_takes_it(api):
    upload(api)
    assert fit(api, "bid-ask", horizon=1)["result"]["joint"]["covariates_kept"] == []
    shock = {"covariates": [{"groups": ["liquidity"], "standard_deviations": 1}]}
    haircut = analysis("haircut", shock, **BOND)
    detail = api.refusal("/v1/analyses", haircut)
    for route in ("/v1/stress", "/v1/scenario-sets"):
        assert api.refusal(route, {"market": MARKET, "shocks": [spillover(**shock)]}).endswith(detail[-200:])
    again = json.loads(detail[detail.index("{") :])
    api.job("fits", again)
    bond = api.job("analyses", haircut | {"fit": again["name"]})["result"]["bonds"][0]
    assert bond["stressed"]["s0"] != bond["base"]
    absent = api.refusal("/v1/analyses", analysis("haircut", {"covariates": [CREDIT]}, **BOND))
    assert '"group": "credit"}] and "covariate_terms": "always"' in absent


@pytest.mark.parametrize("options", [{"horizon": 1}, {"transmission": "published"}])
def test_a_bad_haircut_request_is_refused_when_it_is_posted(api, options):
    upload(api)
    fit(api, "cds", **options)
    for shock, more, message in (
        ({"given": [UP]}, {"bonds": [{"curve": "Z", "tenor": 10}]}, "no curve 'Z'"),
        ({"given": [UP]}, {"bonds": [{"curve": "C", "tenor": 40}]}, "does not reach"),
        ({"given": [UP]}, {"lookback": 400}, "Shorten it"),
        ({"given": [UP]}, {"lookback": 20}, "20"),
        ({"given": [UP | {"profile": {"start": 400}}]}, {}, "Start earlier"),
        ({"given": [UP | {"shift_bp": 20_000}]}, {}, "100 percentage points"),
        ({"covariates": [{"shift": 1e9}]}, {}, "Check the unit"),
    ):
        assert message in api.refusal("/v1/analyses", analysis("haircut", shock, **BOND | more))


def test_a_credit_shock_that_lowers_haircuts_warns(api):
    upload(api)
    fit(api, "cds", horizon=1)
    shocks = {"covariates": [CREDIT]}, {"covariates": [{"multiplier": 0.3}]}
    for request, code in (
        (analysis("haircut", *shocks, **BOND), "haircut_falls"),
        (analysis("cross_curve_stress", *shocks, tenors=[10]), "variance_falls"),
    ):
        assert [one["message"][:2] for one in api.job("analyses", request)["warnings"] if one["code"] == code] == ["s1"]


def test_a_missed_tenor_is_named_by_each_fit_and_by_what_is_built_on_it(api):
    histories, credit = simulated(150)
    histories["B"].rates[:, 3] += 0.005
    curves = {name: (TENORS, 100 * one.rates) for name, one in histories.items()}
    api.upload_arrays(credit.history.dates, curves=curves, name="curves", unit="percent")
    answers = [api.job("fits", {"kind": kind} | MARKET) for kind in ("factors", "dns_two_step")]
    answers += [fit(api, horizon=1), api.stress(MARKET, [spillover(given=[UP])])]
    answers.append(api.job("analyses", analysis("cross_curve_stress", {"given": [UP]}, tenors=[10])))
    answers.append(api.stress(MARKET, [{"kind": "calibrated", "analysis": answers[-1]["id"]}]))
    for answer in answers:
        (message,) = (one["message"] for one in answer["warnings"] if one["code"] == "tenor_misfit")
        assert "B" in message.split(":")[0] and "misses 5Y by" in message


def test_the_matrices_that_a_shock_estimates_again_are_given(api):
    upload(api)
    made = fit(api, transmission="published")
    ramp = {"factors": [{"curve": "A", "shift_bp": 50, "profile": {"shape": "ramp", "length": 200}}]}
    held = ramp | {"hold": ["cointegration", "regression"]}
    job = api.job("analyses", analysis("cross_curve_stress", ramp | {"hold": []}, held))
    rows = api.table(job, "matrices")

    def matrix(history, name, of):
        return np.array([r["value"] for r in rows if (r["history"], r["matrix"], r["of"]) == (history, name, of)])

    stored = [r["value"] for r in api.table(made, "regressions") if (r["tenor"], r["matrix"]) == (10, "baseline")]
    assert matrix("baseline", "baseline", "10Y").tolist() == matrix("s1", "baseline", "10Y").tolist() == stored
    vectors = np.array(made["result"]["windows"][0]["cointegration"]["B"]["vectors"]).T.ravel().tolist()
    assert matrix("s1", "cointegration", "B").tolist() == vectors != matrix("s0", "cointegration", "B").tolist()
    # The ramp is all in A's residuals, whose variance and mean square are then its own.
    shifts = 50 * np.minimum(np.arange(1, 401) / 200, 1)
    assert matrix("s0", "within_curve", "A") == pytest.approx(shifts.var(ddof=1), rel=0.03)
    assert matrix("s0", "cross_curve", "10Y")[0] == pytest.approx(np.mean(shifts**2), rel=0.1)
    daily = [
        r["covariance_bp2"] for r in api.table(job, "covariances") if (r["history"], r["pair"]) == ("s0", "A / B 10Y")
    ]
    assert np.mean(daily) == pytest.approx(matrix("s0", "cross_curve", "10Y")[1])


def test_a_t_statistic_has_the_sign_of_the_mean_difference(api):
    upload(api, 150)
    fit(api, horizon=1)
    shocks = ({"given": [UP | {"shift_bp": size}], "propagation": "none"} for size in (50, -50))
    request = analysis(
        "shock_comparison", *shocks, compare=[{"curve": "A", "tenor": 10}], samples=5, noisy_shocks=False
    )
    job = api.job("analyses", request)
    for one, sign in zip(job["result"]["comparisons"], (1, -1, -1), strict=True):
        figures = [*one["mean_difference_bp"], *(one["tests"][name]["statistic"] for name in ("student_t", "welch_t"))]
        assert np.sign(figures).tolist() == [sign] * 3
    assert "p_value_unreliable" in codes(job)


def test_covariates_are_described(api):
    upload(api)
    credit = simulated(400)[1].history.rates[:, 0]
    first, second, _ = fit(api, "cds", "bid-ask", horizon=1, covariate_terms="never")["result"]["covariates"]
    figures = [first[name] for name in ("mean", "standard_deviation", "minimum", "maximum")]
    assert figures == pytest.approx([credit.mean(), credit.std(), credit.min(), credit.max()])
    noise = np.random.default_rng(0).lognormal(0, 0.3, (2, 400))[0]
    assert first["correlations"][second["name"]] == pytest.approx(np.corrcoef(credit, noise)[0, 1])


def test_inference_that_persistence_undoes_is_flagged(api):
    random = np.random.default_rng(1)
    changes, unrelated = stormy(random, 750, 1)[:, 0], persistent(random, 0.99, 750)
    series = {"level": lfilter([1], [1, -0.97], changes), "calm": random.normal(size=750), "x": unrelated}
    dataset = api.upload_arrays(business_days(750), series=series, kind="series")["id"]
    request = {"kind": "covariance_regression", "dataset": dataset, "covariates": ["x"], "mean_covariates": ["x"]}
    level, calm = (api.job("fits", request | {"responses": [name], "rotations": 19}) for name in ("level", "calm"))
    assert set(codes(level)) == {"errors_understated", "p_value_unreliable"} and not codes(calm)
    assert "p_value_unreliable" in codes(
        api.job("fits", {"kind": "dns", "dataset": "example-curves", "curves": ["USD"]})
    )
