import numpy as np
import pytest

from models.factors.loadings import FactorModel
from tests.service import codes

TENORS = [0.25, 1, 2, 5, 10, 30]
MARKET = {
    "as_of": "2012-09-28",
    "curves": {
        "UST": {"tenors": TENORS, "rates": [0.1, 0.17, 0.23, 0.62, 1.7, 3.0], "unit": "percent"},
        "SWAP": {"tenors": TENORS, "rates": [0.36, 0.36, 0.4, 0.78, 1.8, 3.1], "unit": "percent"},
    },
}
ORDER = [{"lower": "UST", "upper": "SWAP"}]
ALL = {"floor_pct": 0, "forward_floor_pct": 0, "order": ORDER}
BOND = {"positions": [{"kind": "bond", "curve": "UST", "notional": 1e6, "coupon_pct": 1, "maturity": "4Y"}]}


def rates(scenario, curve, tenors):
    return np.interp(tenors, scenario["curves"][curve]["tenors"], scenario["curves"][curve]["rates"])


def down(**more):
    return {"kind": "parallel", "shift_bp": -100, **more}


@pytest.mark.parametrize(
    "shock",
    [
        down(),
        down(curves=["SWAP"]),
        {"kind": "twist", "short_bp": 150, "long_bp": -280},
        {"kind": "combined", "shocks": [down(), {"kind": "parallel", "shift_bp": 60, "curves": ["UST"]}]},
    ],
)
def test_any_shock_is_constrained_and_priced_on_the_curves_returned(api, shock):
    answer = api.stress(MARKET, [shock | {"constraints": ALL}], BOND)
    (scenario,) = answer["scenarios"]
    months = np.arange(1, 400) / 12
    treasury, swap = (rates(scenario, name, months) for name in ("UST", "SWAP"))
    assert min(treasury.min(), (swap - treasury).min(), *(np.diff(one * months).min() for one in (treasury, swap))) >= 0
    assert codes(answer) == ["constraints_bound"]
    assert any(bound["breach_bp"] > 0 for bound in scenario["constraints"]["bound"])
    again = api.stress(MARKET | {"curves": scenario["curves"]}, [down()], BOND)["base"]["value"]
    assert again - answer["base"]["value"] == pytest.approx(scenario["pnl"], abs=1e-6)


def test_the_answer_says_what_bound_and_by_how_much(api):
    floor = {"tenors": ["10Y", "1Y"], "rates_pct": [0.4, -0.5]}
    constraints = {"floor_pct": floor, "correction": "nodes"}
    shocks = [down(curves=["UST"], constraints=constraints), down(shift_bp=0, constraints=ALL)]
    clipped, still = api.stress(MARKET, shocks, BOND)["scenarios"]
    assert clipped["curves"]["UST"]["rates"] == pytest.approx([-0.5, -0.5, -0.4, -0.1, 0.7, 2.0], abs=1e-8)
    assert clipped["constraints"]["largest_bp"] == {"UST": 40}
    assert clipped["constraints"]["bound"] == [
        {"constraint": "floor", "curves": ["UST"], "breach_bp": 40, "breach_tenor": 0.25, "binding_tenors": [0.25, 5]}
    ]
    assert (still["pnl"], still["constraints"]) == (0, None)


def test_buffers_and_who_gives_way(api):
    order = {"order": [ORDER[0] | {"buffer_bp": 15}], "order_moves": "lower", "correction": "nodes"}
    shocks = [{"kind": "parallel", "shift_bp": shift, "curves": [name]} for name, shift in (("UST", 100), ("SWAP", 10))]
    (scenario,) = api.stress(MARKET, [{"kind": "combined", "shocks": shocks, "constraints": order}])["scenarios"]
    swap = np.array(MARKET["curves"]["SWAP"]["rates"]) + 0.1
    assert rates(scenario, "SWAP", TENORS) == pytest.approx(swap)
    assert rates(scenario, "UST", TENORS) == pytest.approx(swap + 0.15)


@pytest.mark.parametrize("path", ["/v1/stress", "/v1/scenario-sets"])
@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ({"order": [*ORDER, {"lower": "SWAP", "upper": "UST"}]}, "UST ≤ SWAP and SWAP ≤ UST contradict"),
        ({"order": [{"lower": "UST", "upper": "AGENCY"}]}, "no curve 'AGENCY'"),
        ({"floor_pct": {"tenors": [1, 2], "rates_pct": [0]}}, "2 tenors and 1 rates"),
    ],
)
def test_bad_constraints_are_refused_at_once(api, path, constraints, words):
    assert words in api.refusal(path, {"market": MARKET, "shocks": [down(constraints=constraints)]})


def test_an_enforced_floor_above_a_still_curve_is_a_contradiction(api):
    shock = down(curves=["UST"], constraints={"floor_pct": 1, "order": ORDER, "base_breach": "enforce"})
    assert "the floor on UST and the order UST ≤ SWAP" in api.refusal(
        "/v1/stress", {"market": MARKET, "shocks": [shock]}
    )


def test_every_six_month_shock_on_28_september_2012(api):
    dataset = api.upload_real("tidy/usd_treasury_swap_daily.csv", quote="par")["id"]
    shock = {"kind": "historical", "dataset": dataset, "horizon": "6M", "method": "factor", "constraints": ALL}
    job = api.job("scenario-sets", {"market": {"dataset": dataset, "as_of": "2012-09-28"}, "shocks": [shock]})
    scenarios, base = api.scenarios(job), job["result"]["base"]
    tenors = np.array(base["curves"]["UST"]["tenors"])
    treasury, swap = (np.array([one["curves"][name]["rates"] for one in scenarios]) for name in ("UST", "SWAP"))
    assert treasury.shape == (3722, 7)
    for curves in (treasury, swap):
        assert min(curves.min(), np.diff(curves * tenors).min()) >= 0
    assert (swap - treasury >= np.minimum(rates(base, "SWAP", tenors) - rates(base, "UST", tenors), 0)).all()
    assert sum(one["constraints"] is not None for one in scenarios) == 3247
    assert {"base_breaks_constraint", "constraints_bound"} <= set(codes(job))


def test_history_can_be_fitted_above_a_floor(api):
    tenors = np.array([0.25, 1, 2, 3, 5, 7, 10, 20, 30])
    curves = np.array([[1, 1.2, 1.4, 1.6, 2, 2.3, 2.6, 3, 3.1], [0, 0, 0, 0, 0.3, 0.9, 1.6, 2.4, 2.7]])
    dataset = api.upload_arrays(["2020-01-02", "2020-06-01"], curves={"USD": (tenors, curves)})["id"]
    request = {"kind": "factors", "dataset": dataset, "model": "bjork_christensen"}
    free, floored = api.job("fits", request), api.job("fits", request | {"fit_floor_pct": 0})
    loadings = FactorModel.standard("bjork_christensen").loadings(np.arange(1, 361) / 12)
    lowest = [(loadings @ job["result"]["curves"]["USD"]["last"]).min() for job in (free, floored)]
    assert lowest[0] < -0.01
    assert lowest[1] == pytest.approx(0, abs=1e-8)
    assert set(codes(floored)) - set(codes(free)) == {"fit_floored"}

    shock = {"kind": "historical", "dataset": dataset, "horizon": 1, "method": "factor"}
    scenarios = api.stress({"dataset": dataset}, [shock | {"name": "free"}, shock | {"fit_floor_pct": 0}])["scenarios"]
    fitted = [np.array([row["fitted_pct"] for row in api.table(job, "last_curve")]) for job in (free, floored)]
    moved = [rates(one, "USD", tenors) for one in scenarios]
    assert moved[1] - moved[0] == pytest.approx(fitted[1] - fitted[0], abs=1e-8)


def test_a_floor_that_also_lowers_rates_says_so(api):
    market = {"as_of": "2024-03-15", "curves": {"USD": {"tenors": [1, 30], "rates": [0.5, 3], "unit": "percent"}}}
    for correction, long_rate in (("factors", 1.75), ("nodes", 2)):
        shock = {"kind": "parallel", "shift_bp": -100, "constraints": {"floor_pct": 0, "correction": correction}}
        answer = api.stress(market, [shock])
        assert answer["scenarios"][0]["curves"]["USD"]["rates"] == pytest.approx([0, long_rate], abs=0.005)
        assert ("also lowered" in answer["warnings"][0]["message"]) == (correction == "factors")


@pytest.mark.parametrize("correction", ["auto", "factors", "nodes"])
@pytest.mark.parametrize("floors", [{"floor_pct": 0.2}, {"forward_floor_pct": 0}, ALL])
def test_no_floor_turns_a_fall_into_a_rise(api, correction, floors):
    shifts = np.random.default_rng(0).normal(0, 60, (30, 2, 6)).cumsum(axis=2)
    shocks = [
        {
            "kind": "moves",
            "moves": {
                name: {"tenors": TENORS, "shifts_bp": list(own)}
                for name, own in zip(MARKET["curves"], pair, strict=True)
            },
            "constraints": floors | {"correction": correction},
        }
        for pair in shifts
    ]
    answer = api.stress(MARKET, shocks)
    base = np.array([curve["rates"] for curve in MARKET["curves"].values()])
    for raw, scenario in zip(shifts, answer["scenarios"], strict=True):
        after = np.array([rates(scenario, name, TENORS) for name in MARKET["curves"]])
        bound = {one["constraint"] for one in (scenario["constraints"] or {"bound": []})["bound"]}
        assert bound <= {"order"} or (after <= base)[raw < 0].all()
        assert (after >= np.minimum(base, floors.get("floor_pct", -np.inf)) - 1e-8).all()
        assert "forward_floor_pct" not in floors or np.diff(after * TENORS).min() >= -1e-7
    assert "constraints_bound" in codes(answer)


@pytest.mark.parametrize("correction", ["auto", "factors"])
@pytest.mark.parametrize("floors", [{"floor_pct": 0}, {"forward_floor_pct": 0}])
def test_a_floor_does_not_lift_the_pillar_beside_a_fall(api, correction, floors):
    euro = {"tenors": TENORS, "rates": [-0.5, -0.4, -0.2, 0.5, 0.9, 1.4], "unit": "percent"}
    shock = {"kind": "key_rate", "tenor": "5Y", "shift_bp": -150, "constraints": floors | {"correction": correction}}
    (scenario,) = api.stress({"as_of": "2019-01-04", "curves": {"EUR": euro}}, [shock])["scenarios"]
    assert (rates(scenario, "EUR", TENORS) <= np.array(euro["rates"]) + 1e-9).all()
