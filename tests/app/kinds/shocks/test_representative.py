import numpy as np
import pytest

from models.factors.loadings import FactorModel
from tests.service import codes

TENORS = np.array([1, 2, 5, 10, 20, 30.0])
DATES = np.busday_offset("2020-01-01", np.arange(601))
BOND = {"positions": [{"kind": "bond", "curve": "A", "notional": 1e6, "coupon_pct": 4, "maturity": "10Y"}]}
JUMPS, CRASHES = np.arange(10, 600, 30), [205, 406, 507]


@pytest.fixture(scope="module")
def planted(api):
    """Small daily changes; 20 days on which A jumps by 30 bp, and 3 on which B alone falls by 80 bp."""
    loadings = FactorModel.standard("nelson_siegel").loadings(TENORS)
    changes = np.random.default_rng(5).normal(0, 0.01, (2, 601, 3)) @ loadings.T
    changes[0, JUMPS] += 0.3
    changes[1, CRASHES] -= 0.8
    levels = 4 + changes.cumsum(axis=1)
    dataset = api.upload_arrays(DATES, curves={"A": (TENORS, levels[0]), "B": (TENORS, levels[1])})["id"]
    return {"dataset": dataset}, {"dataset": dataset, "horizon": 1, "model": "nelson_siegel"}, changes


def shift(answer, scenario, curve):
    return np.array(scenario["curves"][curve]["rates"]) - answer["base"]["curves"][curve]["rates"]


def test_planted_shocks_come_back_with_their_dates(api, planted):
    market, window, changes = planted
    answer = api.stress(market, [{"kind": "representative", **window, "scenario": "both", "tails": False}], BOND)
    medians, extremes = answer["scenarios"][:3], answer["scenarios"][3:]
    assert [(one["members"], one["rarity"]) for one in medians] == [(577, "typical"), (20, "uncommon"), (3, "extreme")]
    assert medians[1]["frequency"] == 20 / 600
    assert [episode["end"] for episode in medians[2]["episodes"]] == DATES[CRASHES].astype(str).tolist()
    assert shift(answer, medians[1], "A") == pytest.approx(np.median(changes[0, JUMPS], axis=0), abs=1e-9)
    day = JUMPS[(changes[:, JUMPS] ** 2).sum(axis=(0, 2)).argmax()]
    assert medians[1]["most_extreme"]["end"] == str(DATES[day])
    assert shift(answer, extremes[1], "A") == pytest.approx(changes[0, day], abs=1e-9)


def test_capture_is_measured_against_the_historical_shock(api, planted):
    market, window, _ = planted
    common = window | {"constraints": {"order": [{"lower": "A", "upper": "B"}]}}
    answer = api.stress(market, [{"kind": "representative", **common}], BOND)
    past = api.stress(market, [{"kind": "historical", **common, "model": None}], BOND)
    assessment, worst = answer["shocks"][0]["assessment"], past["summary"]["worst"]["pnl"]
    assert assessment["worst_historical"]["pnl"] == pytest.approx(worst)
    assert assessment["scenarios"]["share"] == pytest.approx(answer["summary"]["worst"]["pnl"] / worst)
    worse = sum(one["pnl"] < answer["summary"]["worst"]["pnl"] for one in past["scenarios"])
    assert assessment["scenarios"]["windows_worse"] == worse > 0
    assert assessment["extremes"]["share"] > assessment["scenarios"]["share"]


def test_scenarios_for_limits_reach_both_tails_of_level_slope_and_curvature(api, planted):
    market, window, changes = planted
    weights = np.array([[0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0], [0, -1, 0, 1, 0, 0], [0, -0.5, 1, -0.5, 0, 0]]).T
    shock = {"kind": "representative", **window}
    answer = api.stress(market, [shock | {"scenario": "extreme"}])
    for name, past in zip("AB", changes[:, 1:] @ weights, strict=True):
        reached = np.array([shift(answer, one, name) for one in answer["scenarios"]]) @ weights
        assert np.r_[reached.min(axis=0), reached.max(axis=0)] == pytest.approx(
            np.r_[past.min(axis=0), past.max(axis=0)]
        )
    (fall,) = (one for one in answer["scenarios"] if "A 10Y down" in (one.get("tail_of") or ()))
    assert fall["end"] == str(DATES[1 + changes[0, 1:, 3].argmin()])
    assert (codes(answer), codes(api.stress(market, [shock]))) == ([], ["tail_not_captured"])


def test_limits_and_histories_without_structure(api, planted):
    market, window, _ = planted
    shock = {"kind": "representative", **window}
    assert len(api.stress(market, [shock | {"max_clusters": 1}])["scenarios"]) == 1
    assert "too few" in api.refusal("/v1/stress", {"market": market, "shocks": [shock | {"horizon": 590}]})
    assert "single_group" in codes(api.stress(market, [shock | {"curves": ["B"], "end": str(DATES[200])}]))


def test_copula_draws_are_seeded_and_keep_history_s_size(api):
    market, window = (
        {"dataset": "example-curves"},
        {"dataset": "example-curves", "horizon": 1, "curves": ["USD", "EUR"]},
    )
    shock = {"kind": "copula", **window, "paths": 1500, "seed": 7}
    drawn, past = (api.stress(market, [one]) for one in (shock, {"kind": "historical", **window}))
    ours, theirs = (
        np.array([[shift(answer, one, name)[7] for name in ("USD", "EUR")] for one in answer["scenarios"]])
        for answer in (drawn, past)
    )
    np.testing.assert_allclose(np.cov(ours.T), np.cov(theirs.T), rtol=0.2)
    assert 0 < drawn["shocks"][0]["report"]["beyond_history"] < 0.05
    assert api.stress(market, [shock | {"paths": 3}])["scenarios"] == drawn["scenarios"][:3]
    assert "/v1/runs" in api.refusal("/v1/stress", {"market": market, "shocks": [shock | {"paths": 10**6}]}, 413)


@pytest.fixture(scope="module")
def paper(api):
    dataset = api.upload_real("tidy/us_zero_daily.csv", curve="USD")["id"]
    shock = {"kind": "representative", "dataset": dataset, "end": "2007-03-29", "horizon": 25}
    return api.job("analyses", {"kind": "shape_grid", "shock": shock})


def test_the_papers_grid(paper):
    result = paper["result"]
    assert result["as_of"] == "2007-03-29"
    assert (len(result["shapes"]), len(result["shocks"])) == (24, 28)
    assert [sum(one["members"] for one in result[part]) for part in ("shapes", "shocks")] == [5318, 5293]
    assert [one["rarity"] for one in result["shapes"]] == ["typical"] * 6 + ["uncommon"] * 8 + ["extreme"] * 10
    found = {
        name: [one["worst"]["return_pct"], one["best"]["return_pct"]]
        + [100 * one["capture"][part]["share"] for part in ("scenarios", "extremes")]
        for name, one in result["portfolios"].items()
    }
    assert found["ladder"] == pytest.approx([-5.74, 9.61, 78.4, 100], abs=0.05)
    assert found["long_short"] == pytest.approx([-3.71, 6.93, 88.2, 98.5], abs=0.05)


def test_a_cell_of_the_grid_is_four_bonds_priced_by_hand(api, paper):
    cell = paper["result"]["portfolios"]["long_short"]["worst"]
    shape = [
        (row["tenor"], row["rate_pct"] / 100) for row in api.table(paper, "shapes") if row["shape"] == cell["shape"]
    ]
    shock = [row["shift_bp"] / 1e4 for row in api.table(paper, "shocks") if row["shock"] == cell["shock"]]
    tenors, rates = np.array(shape).T
    today = api.items(f"/v1/datasets/{paper['request']['shock']['dataset']}/rows", start="2007-03-29", end="2007-03-29")
    coupons = {row["tenor"]: row["value"] / 100 for row in today}

    def values(curve):
        prices = []
        for years in (1, 5, 10, 20):
            times = np.arange(1, 2 * years + 1) / 2
            discount = np.exp(-times * np.interp(times, tenors, curve))
            prices.append(coupons[years] / 2 * discount.sum() + discount[-1])
        return np.array(prices)

    gain = (values(rates + shock) - values(rates)) @ [-1, -1, 1, 1]
    assert cell["return_pct"] == pytest.approx(100 * gain / values(rates).sum())


def test_the_grid_takes_a_portfolio_and_constraints(api, planted):
    _, window, _ = planted
    request = {"kind": "shape_grid", "shock": {"kind": "representative", **window}, "max_shapes": 4}
    assert "on one curve" in api.refusal("/v1/analyses", request)
    request["shock"] |= {"constraints": {"floor_pct": 3}}
    job = api.job("analyses", request | {"portfolio": BOND})
    assert len(api.table(job, "grid")) == 3 * len(job["result"]["shapes"])
    assert any(one["code"] == "constraints_bound" and "shapes" in one["message"] for one in job["warnings"])
