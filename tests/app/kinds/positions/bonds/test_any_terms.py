"""Any mixture of terms is priced or refused by name, and a position is worth the same in any company."""

import random
from datetime import date, timedelta

import pytest

from models.pricing.bonds.conventions import CONVENTIONS
from tests.app.kinds.positions.bonds.support import SLOPED, TWIST, flat, months_on
from tests.markets import book, market

AS_OF = date(2024, 2, 23)
MARKET = market(AS_OF, USD=SLOPED, REAL=flat(1.5))
SHOCKS = [{"kind": "combined", "shocks": [TWIST, {"kind": "spread", "shift_bp": 80}]}]


def any_position(rng):
    def day(low, high):
        return AS_OF + timedelta(days=rng.choice([rng.randint(low, high), rng.randint(-4, 12)]))

    def span(price):
        start = rng.choice([str(day(-400, 2_000)), str(months_on(maturity, -12)), "18M"])
        return {"start": start, "price": price, "style": rng.choice(["bermudan", "american"])}

    kind, maturity = rng.choice(["bond", "bond", "zero", "callable_bond", "inflation_bond"]), day(-30, 4_000)
    terms = {"kind": kind, "curve": rng.choice(["USD", "REAL"]), "notional": rng.choice([100, 100, -100, 0])}
    terms |= {"maturity": rng.choice([str(maturity)] * 5 + ["4Y"])}
    terms |= rng.choice([{}, {"spread_bp": 120}, {"clean_price": rng.uniform(90, 110)}])
    linked = kind == "inflation_bond"
    optional = {"convention": rng.choice(list(CONVENTIONS)[-2:] if linked else list(CONVENTIONS)[:-2])}
    optional |= {"settlement_days": 3, "calendar": "TOKYO", "yield_rule": rng.choice(["money_market", "us_auction"])}
    if kind != "zero":
        start = day(-900, 60)
        terms["coupon_pct"] = rng.choice([0, 4.5, 4.5, -0.3])
        optional |= {"frequency": rng.choice([1, 4, 12]), "ex_coupon_days": 7, "roll": "modified_preceding"}
        optional |= {"day_count": rng.choice(["30/360 US", "ACT/365 CA", "ACT/365 JP", "ACT/360", "30E/360"])}
        optional["repayments"] = [{"date": str(months_on(maturity, -12)), "amount": rng.choice([30, 100])}]
        first = {"first_coupon": str(start + timedelta(days=rng.randint(1, 250)))}
        terms |= rng.choice([{}, {}, {"start": str(start)}, {"start": str(start), "stub": "long_back"} | first])
    if kind == "callable_bond":
        terms |= rng.choice([{"calls": [span(101)]}, {"puts": [span(99)]}, {"calls": [span(101)], "puts": [span(97)]}])
    if linked:
        terms |= {"index_ratio": rng.choice([0.98, 1.3])}
        optional |= {"real_curve": "REAL", "floored": True}
    return terms | {name: value for name, value in optional.items() if rng.random() < 0.3}


def rows(answer):
    changes = answer["scenarios"][0]["pnl_by_position"]
    known = [{key: own for key, own in one.items() if own is not None and key != "id"} for one in answer["positions"]]
    return [one | {"pnl": pnl} for one, pnl in zip(known, changes.values(), strict=True)]


@pytest.mark.parametrize("seed", (0, 8))
def test_any_terms(api, seed):
    rng, held, alone = random.Random(seed), [], []
    for terms in (any_position(rng) for _ in range(70)):
        body = {"market": MARKET, "shocks": SHOCKS, "portfolio": book(terms), "by": ["position"]}
        response = api.post("/v1/stress", json=body)
        if response.status_code == 422:
            assert "osition" in response.json()["detail"], terms
            continue
        (ours,) = rows(api.checked(response, 200))
        if "clean_price" in terms and ours["value"]:
            assert ours["clean_price"] == pytest.approx(terms["clean_price"], abs=1e-8), terms
        held.append(terms)
        alone.append(ours)
    assert len(held) > 35
    for terms, together, ours in zip(
        held, rows(api.stress(MARKET, SHOCKS, book(*held), by=["position"])), alone, strict=True
    ):
        assert together == pytest.approx(ours, rel=1e-6, abs=1e-6), terms
