"""Zero-coupon bonds and plain lists of cash flows."""

from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import DayOrTenor, Money, Schema
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings, Notional, Position, Spread
from models.arrays import BP
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.flows import Cashflows, fixed_flows


class Zero(Position):
    """One payment of the notional."""

    kind: Literal["zero"]
    notional: Notional
    maturity: DayOrTenor
    spread_bp: Spread = 0


class Payment(Schema):
    date: DayOrTenor = Field(description="A date, or a tenor from the valuation date.")
    amount: Money = Field(description="Received if positive.")


class Payments(Position):
    """Any known payments. Those on or before the valuation date have been made."""

    kind: Literal["cashflows"]
    flows: list[Payment] = Field(min_length=1, max_length=100_000, fail_fast=True)
    spread_bp: Spread = 0


def build(holdings: Holdings[Zero | Payments]) -> Cashflows:
    rows = []
    for number, position in enumerate(holdings.positions):
        if isinstance(position, Zero):
            payments = [(position.maturity, position.notional)]
        else:
            payments = [(flow.date, flow.amount) for flow in position.flows]
        for when, amount in payments:
            if isinstance(when, date):
                holdings.within_reach(number, when)
                when = (when - holdings.market.as_of).days / DAYS_PER_YEAR
            if when > 0:
                rows.append((number, when, amount))
    numbers, times, amounts = np.array(rows, dtype=float).reshape(-1, 3).T
    flows = fixed_flows(holdings.curves, holdings.column("spread_bp", BP), numbers.astype(np.int64), times, amounts)
    return Cashflows(np.zeros(len(holdings.positions)), flows)


KINDS = (
    PositionKind(
        Zero, build, {"id": "strip", "kind": "zero", "curve": "USD", "notional": 1_000_000, "maturity": "20Y"}
    ),
    PositionKind(
        Payments,
        build,
        {
            "id": "liability",
            "kind": "cashflows",
            "curve": "USD",
            "flows": [{"date": "2030-06-28", "amount": -750_000}, {"date": "15Y", "amount": -500_000}],
        },
    ),
)
