"""Loans', deposits' and credit positions' rates and shares that look like another unit."""

import pytest

from tests.service import codes

MARKET = {"as_of": "2024-01-02", "curves": {"USD": {"tenors": [1, 10], "rates": [4, 4], "unit": "percent"}}}
MARKET["curves"]["ACME"] = {"tenors": [5], "rates": [150], "unit": "bp", "quote": "cds", "recovery_pct": 40}
CDS = {"kind": "cds", "notional": 100, "side": "buy_protection", "coupon_bp": 100, "maturity": "5Y"}
FLOATING = {"kind": "loan", "notional": 100, "margin_bp": 250, "floor_pct": 3, "maturity": "5Y"}
LOAN = {"kind": "loan", "notional": 100, "coupon_pct": 4, "maturity": "5Y"}
TERM = LOAN | {"kind": "deposit"}
SIGHT = {"kind": "deposit", "notional": 100, "coupon_pct": 0.05, "core_pct": 80, "core_life_years": 4}
SIGHT |= {"pass_through_pct": 20}


@pytest.mark.parametrize(
    ("position", "slip"),
    [
        (LOAN, {"coupon_pct": 425}),
        (LOAN, {"cpr_pct": 0.06}),
        (LOAN, {"psa_pct": 1.5}),
        (FLOATING, {"margin_bp": 2.5}),
        (FLOATING, {"floor_pct": 0.03}),
        (CDS, {"coupon_bp": 1}),
        (CDS, {"recovery_pct": 0.4}),
        (TERM, {"coupon_pct": 0.0425}),
        (TERM, {"redemption_pct": 0.1}),
        (SIGHT, {"core_pct": 0.8}),
        (SIGHT, {"pass_through_pct": 0.2}),
    ],
)
def test_a_slip_is_named_in_a_stress_and_in_a_projection(api, position, slip):
    shocks, book = [{"kind": "parallel", "shift_bp": 100}], {"positions": [position | slip]}
    assert "suspect_unit" not in codes(api.stress(MARKET, shocks, {"positions": [position]}))
    projection = api.job("analyses", {"kind": "projection", "market": MARKET, "portfolio": book})
    for answer in (api.stress(MARKET, shocks, book), projection):
        (said,) = (one["message"] for one in answer["warnings"] if one["code"] == "suspect_unit")
        assert next(iter(slip)) in said
