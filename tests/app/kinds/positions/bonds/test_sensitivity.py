"""Positions that are only a value and durations."""

import numpy as np
import pytest

from tests.app.kinds.positions.bonds.support import TWIST, refusal, row, stressed
from tests.markets import AS_OF, book, curve, market, parallel, shifts_bp
from tests.service import codes


def holding(duration=4.2, market_value=1e6, **more):
    return {"kind": "sensitivity", "market_value": market_value, "duration": duration, **more}


def test_pnl_is_the_duration_and_convexity_and_the_answer_says_so(api):
    ours = row(api, AS_OF, holding(convexity=-150, id="pool"))
    assert (ours["value"], ours["dv01"], ours["pnl"]) == pytest.approx((1e6, 420, -42_000 - 7_500))
    assert (ours["effective_duration"], ours["effective_convexity"]) == pytest.approx((4.2, -150))
    assert "pool" in ours["warnings"]["duration_only"] and "understates losses" in ours["warnings"]["duration_only"]


def test_a_move_is_read_at_the_duration_or_at_the_key_rates(api):
    keyed = holding(5, convexity=40, key_rate_durations={"2Y": 1, "10": 4})
    answer = stressed(api, AS_OF, holding(7.5), keyed, holding(-3, -5e5), shocks=[TWIST, parallel(0)])
    at = dict(zip([2, 3, 7.5, 10], shifts_bp(answer, [2, 3, 7.5, 10]) / 1e4, strict=True))
    mean = (at[2] + 4 * at[10]) / 5
    expected = [-7.5e6 * at[7.5], -5e6 * mean + 20e6 * mean**2, -1.5e6 * at[3]]
    assert list(answer["scenarios"][0]["pnl_by_position"].values()) == pytest.approx(expected)
    assert [one["pnl"] for one in answer["scenarios"]] == [pytest.approx(sum(expected)), 0]
    assert stressed(api, AS_OF, keyed)["base"]["key_rate_dv01"]["USD"]["values"] == pytest.approx([75, 25, 400, 0])


def test_totals_are_the_sum_of_positions_on_several_curves_and_currencies(api):
    rng = np.random.default_rng(0)
    held = [
        holding(
            rng.uniform(0, 20),
            rng.normal(0, 1e6),
            convexity=rng.uniform(-200, 0),
            curve=str(rng.choice(["USD", "EUR"])),
        )
        for _ in range(50)
    ]
    both = market(USD=curve(currency="USD"), EUR=curve(currency="EUR")) | {
        "reporting_currency": "USD",
        "fx": {"EUR": 1.1},
    }
    answer = api.stress(both, [TWIST, parallel(-50, curves=["EUR"])], book(*held), by=["position"])
    for scenario in answer["scenarios"]:
        assert scenario["pnl"] == pytest.approx(sum(scenario["pnl_by_position"].values()))
    assert answer["base"]["value"] == pytest.approx(
        sum(one["market_value"] * (1.1 if one["curve"] == "EUR" else 1) for one in held)
    )


@pytest.mark.parametrize(
    ("position", "shift_bp", "code"),
    [
        (holding(25), 500, "duration_out_of_range"),
        (holding(20, convexity=600), 400, "duration_out_of_range"),
        (holding(key_rate_durations={"5Y": 3}), 1, "key_rates_incomplete"),
        (holding(8, convexity=0.8), 1, "suspect_unit"),
        (holding(420), 1, "suspect_unit"),
    ],
)
def test_warnings(api, position, shift_bp, code):
    assert set(codes(stressed(api, AS_OF, position, shocks=[parallel(shift_bp)]))) == {"duration_only", code}


@pytest.mark.parametrize("keys", [{"soon": 4.2}, {"1Y": 2, "12M": 2.2}])
def test_key_rates_need_distinct_tenors(api, keys):
    assert "key_rate_durations" in refusal(api, holding(key_rate_durations=keys))
