"""`irrbb` on loans and deposits: multipliers, caps on the core, and the income test."""

import numpy as np
import pytest

from tests.app.kinds.positions.test_loans import DEMAND, LOAN, TERM, values
from tests.app.kinds.risk.books import book, curve, market
from tests.app.kinds.risk.projection.support import FLAT, incomes, project, simple
from tests.service import codes

IRRBB = {"kind": "irrbb", "regime": "bcbs_2016"}
EU = {"kind": "irrbb", "regime": "eu_2024", "tier1_capital": 200_000}
FLOATER = {"kind": "floater", "notional": 1e6, "maturity": "5Y", "day_count": "ACT/365F"}


def behaving(prepayment=1.0, redemption=1.0):
    return [
        LOAN | {"cpr_pct": 10 * prepayment},
        LOAN | {"cpr_pct": min(90 * prepayment, 100)},
        LOAN | {"psa_pct": 100 * prepayment, "refinancing_rate_pct": 5},
        TERM | {"redemption_pct": 20 * redemption},
    ]


def test_basels_multipliers(api):
    scaled, plain = values(api, behaving(), [IRRBB]), IRRBB | {"behaviour_multipliers": False}
    table = zip((0.8, 1.2, 0.8, 1.2, 0.8, 1.2), (1.2, 0.8, 0.8, 1.2, 1.2, 0.8), strict=True)
    for row, multipliers in enumerate(table, 1):
        assert scaled[row] == pytest.approx(values(api, behaving(*multipliers), [plain])[row])
    answer = api.stress(market(), [IRRBB, {"kind": "parallel", "shift_bp": 0}], book(*behaving()))
    assert [one["pnl"] for one in answer["scenarios"]] == pytest.approx([*(scaled[1:] - scaled[0]).sum(axis=1), 0])
    assert answer["scenarios"][1]["prepayment_multiplier"] == 1.2
    assert {"redemption_pct": 20} in [one["behaviour"] for one in answer["shocks"][0]["assessment"]["assumptions"]]


def test_multipliers_reach_a_path_and_only_the_curves_that_move(api):
    paths = [{"kind": "shock", "shock": IRRBB | more} for more in ({}, {"behaviour_multipliers": False})]
    scaled, stated = project(api, behaving(), paths[:1]), project(api, behaving(1.2, 0.8), paths[1:])
    assert incomes(scaled)[2] == pytest.approx(incomes(stated)[2])
    two, held = market(curves={"USD": curve(), "B": curve()}), [one | {"curve": "B"} for one in behaving()]
    assert not np.diff(values(api, held, [IRRBB | {"curves": ["USD"]}], two), axis=0).any()


def test_the_multipliers_are_a_part_of_the_attribution(api):
    request = {"kind": "sensitivities", "market": market(), "portfolio": book(*behaving()), "shocks": [IRRBB]}
    job = api.job("analyses", request | {"scenarios": ["parallel_up"]})
    scaled, plain = (values(api, behaving(), [IRRBB | {"behaviour_multipliers": on}])[1].sum() for on in (True, False))
    assert job["result"]["scenarios"][0]["by_factor"]["behaviour"] == pytest.approx(scaled - plain)
    assert "attribution_inexact" not in codes(job)


@pytest.mark.parametrize(
    ("deposits", "wanted"),
    [
        ([{"category": "retail_transactional", "core_pct": 90, "core_life_years": 5}], []),
        ([{"category": "retail_other"}], ["core_cap_exceeded"]),
        ([{"category": "retail_other"}, {"category": "retail_other", "core_pct": 60}], []),
        ([{"category": "wholesale", "core_pct": 50, "core_life_years": 4.2}], ["core_cap_exceeded"]),
        ([{"core_pct": 95}], ["core_cap_exceeded"]),
        ([{}], ["category_missing"]),
    ],
)
def test_caps_on_the_core(api, deposits, wanted):
    assert codes(api.stress(FLAT, [IRRBB], book(TERM, *(DEMAND | one for one in deposits)))) == wanted


def test_the_income_test_weighs_gains_by_half_and_keeps_the_floor(api):
    curves = {"USD": curve(rates=[4.0] * 6), "EUR": curve("EUR", [0.0] * 6)}
    both = market(curves=curves, reporting_currency="USD", fx={"EUR": 1.1})
    held = book(FLOATER | {"curve": "USD"}, FLOATER | {"curve": "EUR", "notional": -5e5})
    income = api.stress(both, [EU], held)["shocks"][0]["assessment"]["income"]
    dollars = 1e6 * (simple(np.array([0.06, 0.02]), 0.25) - simple(0.04, 0.25))
    euros = -5.5e5 * simple(np.array([0.02, -0.015 + 0.0003 / 4]), 0.25)
    assert income["base_income"] == pytest.approx(1e6 * simple(0.04, 0.25))
    assert [one["aggregate"] for one in income["changes"]] == pytest.approx(
        [dollars[0] / 2 + euros[0], dollars[1] + euros[1] / 2]
    )
    test = income["outlier_test"]
    assert (income["worst_scenario"], test["threshold_pct"], test["outlier"]) == ("parallel_down", 5, True)
    assert test["headroom"] == pytest.approx(10_000 + dollars[1] + euros[1] / 2)


def test_the_income_test_is_the_eus_unless_asked_for(api):
    shocks = [IRRBB | {"tier1_capital": 1e6}, IRRBB | {"income_test": True}, EU | {"income_test": False}]
    job = api.job("runs", {"market": FLAT, "shocks": shocks, "portfolio": book(FLOATER)})
    assert [one["assessment"]["income"] is not None for one in job["result"]["shocks"]] == [False, True, False]


def test_a_combined_shock_is_assessed_as_a_whole(api):
    first = {"kind": "parallel", "shift_bp": -50}
    shocks = [{"kind": "combined", "shocks": [first, last]} for last in (EU, {"kind": "solvency2"}, first)]
    answer = api.stress(FLAT, shocks, book(FLOATER, LOAN))
    banks, insurers, plain = (one.get("assessment") for one in answer["shocks"])
    pnl = [one["pnl"] for one in answer["scenarios"]]
    assert (banks["worst_loss"], insurers["capital_requirement"], plain) == pytest.approx(
        (-min(pnl[:6]), -pnl[6], None)
    )
    assert banks["income"]["worst_loss"] == pytest.approx(1e6 * (simple(0.04, 0.25) - simple(0.015, 0.25)))
