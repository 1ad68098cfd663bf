import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.validation.factors import ten_year_changes
from tests.app.kinds.factors.dynamic.conftest import estimates, upload
from tests.models.factors.dynamic.oracle import loadings
from tests.models.factors.dynamic.test_simulation import MODEL, pair
from tests.models.factors.dynamic.truth import TENORS, draw
from tests.service import codes

BOOK = {"positions": [{"id": "z", "kind": "bond", "curve": "A", "notional": 1e6, "coupon_pct": 0, "maturity": "10Y"}]}


def shifts(answer, curve):
    """In percent, by scenario and the base's tenor."""
    base, moved = answer["base"]["curves"][curve], [one["curves"][curve] for one in answer["scenarios"]]
    return np.array([np.interp(base["tenors"], one["tenors"], one["rates"]) for one in moved]) - base["rates"]


def flat(names, as_of):
    curve = {"tenors": TENORS.tolist(), "rates": [3] * 10, "unit": "percent"}
    return {"as_of": str(as_of), "curves": dict.fromkeys(names, curve)}


@pytest.fixture(scope="module")
def twins(api):
    histories = {name: draw(MODEL, 1000, ord(name), innovations=own)[0] for name, own in zip("AB", pair(), strict=True)}
    dataset = upload(api, histories)
    fit = api.job("fits", {"kind": "dns", "dataset": dataset, "dynamics": "var2"})["id"]
    return {"dataset": dataset}, {"kind": "simulated", "fit": fit, "horizon": 10, "paths": 20}, histories["A"].dates


@pytest.mark.parametrize("innovations", ["gaussian", "student_t", "bootstrap"])
def test_paths_match_the_forecast_and_keep_the_curves_correlation(api, twins, innovations):
    market, shock, _ = twins
    answer = api.stress(market, [shock | {"paths": 3000, "innovations": innovations}])
    forecast = api.job("analyses", {"kind": "dns_forecast", "fit": shock["fit"], "horizon": 10})
    first, second = shifts(answer, "A"), shifts(answer, "B")
    fitted = [row["fitted_pct"] for row in api.table({"location": f"/v1/fits/{shock['fit']}"}, "last_curve")][:10]
    expected = forecast["result"]["curves"]["A"]
    assert_allclose(first.mean(axis=0), np.subtract(expected["rates"], fitted), atol=0.02)
    assert_allclose(100 * first.std(axis=0), expected["sd_bp"], rtol=0.06)
    assert np.corrcoef(first[:, 7], second[:, 7])[0, 1] == pytest.approx(0.7, abs=0.07)
    assert not codes(answer)


def test_a_run_prices_each_path_and_the_seed_decides_them(api, twins):
    market, shock, dates = twins
    request = {"market": market, "shocks": [shock | {"paths": 200, "seed": 5}], "portfolio": BOOK}
    run = api.job("runs", request)
    direct = api.stress(**request)
    pnl = [one["pnl"] for one in api.scenarios(run)]
    assert pnl == [one["pnl"] for one in direct["scenarios"]]
    assert_allclose(pnl, direct["base"]["value"] * np.expm1(-shifts(direct, "A")[:, 7] / 10), rtol=2e-3, atol=10)
    assert run["result"]["summary"]["risk"][0]["var"] > 0
    assert not np.allclose(shifts(api.stress(market, [shock | {"paths": 200, "seed": 6}]), "A"), shifts(direct, "A"))
    reordered = api.stress(flat("BA", dates[-1]), request["shocks"])
    assert_allclose(shifts(reordered, "A"), shifts(direct, "A"), atol=1e-10)


def test_a_macro_stress_moves_every_path_by_its_impulse_response(api, driven):
    _, _, request, fit = driven
    curve, market = fit["result"]["curves"]["USD"], {"dataset": request["dataset"]}
    shock = {"kind": "simulated", "fit": fit["id"], "horizon": 5, "paths": 10, "drift": False}
    calm, stressed = api.stress(market, [shock]), api.stress(market, [shock | {"macro": {"vix": {"shift": 30}}}])
    transition = estimates(curve["parameters"]["transition"])[0]
    response = np.linalg.matrix_power(transition, 4) @ estimates(curve["parameters"]["macro_loadings_pct"]["vix"]) * 30
    moved = shifts(stressed, "USD") - shifts(calm, "USD")
    assert_allclose(moved, np.tile(loadings(TENORS, curve["decay"]) @ response, (10, 1)), atol=1e-9)
    assert_allclose(stressed["shocks"][0]["report"]["curves"]["USD"]["expected_bp"], 100 * response)
    assert (codes(calm), codes(stressed)) == (["macro_held"], [])


def test_the_valuation_date_picks_the_starting_factors(api, twins):
    market, shock, dates = twins
    earlier = api.stress(market | {"as_of": str(dates[500])}, [shock])
    assert earlier["shocks"][0]["report"]["curves"]["A"]["start"] == str(dates[500])
    assert set(codes(earlier)) == {"look_ahead"}
    assert codes(api.stress(flat("A", "2024-01-02"), [shock])) == ["stale_fit"]
    assert codes(api.stress(flat("A", "2024-01-02"), [shock | {"drift": False}])) == []


def test_curves_are_matched_by_name_or_by_sources(api, twins):
    _, shock, dates = twins
    answer = api.stress(flat("AXY", dates[-1]), [shock | {"sources": {"X": "A"}}])
    assert np.array_equal(shifts(answer, "A"), shifts(answer, "X")) and not shifts(answer, "Y").any()
    assert codes(answer) == ["curve_not_shocked"]
    assert "no curve for X" in api.refusal("/v1/stress", {"market": flat("X", dates[-1]), "shocks": [shock]})


def test_refusals(api, twins):
    market, shock, _ = twins

    def refusal(**fields):
        return api.post("/v1/stress", json={"market": market, "shocks": [shock | fields]}).json()["detail"]

    assert "belongs to student_t" in refusal(degrees_of_freedom=5)
    assert "no macro series 'vix'" in refusal(macro={"vix": {"shift": 1}})
    assert "/v1/runs" in refusal(paths=1_000_000)
    assert "gaussian" in refusal(paths=5000, horizon=5000, innovations="bootstrap")
    assert "dns or dns_filter fit is needed" in refusal(fit=api.job("fits", {"kind": "factors"} | market)["id"])


def test_real_curves_spread_as_their_history_did(api):
    past, drawn, daily = ten_year_changes(api)
    assert_allclose(drawn.std(axis=1), past.std(axis=1), rtol=0.2)
    assert_allclose(np.corrcoef(drawn)[0], np.corrcoef(past)[0], atol=0.1)
    # The other curves are fixed hours before the American, so their daily correlation with it is far lower.
    assert np.corrcoef(daily)[0, 1:].max() < 0.3
    market, shock = {"dataset": "sovereigns"}, {"kind": "simulated", "fit": "sovereigns", "horizon": 21, "paths": 1}
    assert "asynchronous_curves" in codes(api.stress(market, [shock]))
