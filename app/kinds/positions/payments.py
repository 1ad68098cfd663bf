"""Zero-coupon bonds and plain lists of cash flows."""

from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import DayOrTenor, Money, Schema
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import within_reach
from app.engine.portfolio.position import Notional, Position, Spread
from models.arrays import BP, Index, Vector
from models.pricing.dates import DAYS_PER_YEAR, day_number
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


def _flows(
    holdings: Holdings[Zero | Payments], position: Index, days: Vector, years: Vector, amount: Vector
) -> Cashflows:
    """Each payment has a day or a tenor."""
    latest = np.full(len(holdings), np.nan)
    np.fmax.at(latest, position, days)
    within_reach(holdings, latest)
    time = np.where(np.isnan(days), years, (days - day_number(holdings.market.as_of)) / DAYS_PER_YEAR)
    due, spread = time > 0, holdings.column("spread_bp", BP)
    return Cashflows(
        np.zeros(len(holdings)), fixed_flows(holdings.curves, spread, position[due], time[due], amount[due])
    )


def build_zeros(holdings: Holdings[Zero]) -> Cashflows:
    days, years = holdings.days("maturity"), holdings.column("maturity")
    return _flows(holdings, np.arange(len(holdings)), days, years, holdings.column("notional"))


def build_payments(holdings: Holdings[Payments]) -> Cashflows:
    rows = [
        (
            number,
            *((day_number(flow.date), np.nan) if isinstance(flow.date, date) else (np.nan, flow.date)),
            flow.amount,
        )
        for number, flows in enumerate(holdings.coded("flows"))
        for flow in flows
    ]
    position, days, years, amount = np.array(rows).T
    return _flows(holdings, position.astype(np.int64), days, years, amount)


KINDS = (
    PositionKind(
        Zero, build_zeros, {"id": "strip", "kind": "zero", "curve": "USD", "notional": 1_000_000, "maturity": "20Y"}
    ),
    PositionKind(
        Payments,
        build_payments,
        {
            "id": "liability",
            "kind": "cashflows",
            "curve": "USD",
            "flows": [{"date": "2030-06-28", "amount": -750_000}, {"date": "15Y", "amount": -500_000}],
        },
    ),
)
