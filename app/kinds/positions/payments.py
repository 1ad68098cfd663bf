"""Zero-coupon bonds and plain lists of cash flows."""

from datetime import date
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import DayOrTenor, Money, Percent, Schema
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import calendars_of, within_reach
from app.engine.portfolio.position import Notional, Position, Spread
from app.kinds.positions.prices import Priced, priced
from app.kinds.positions.traded import (
    SettlementDays,
    Yield,
    refuse_undated,
    rules_of,
    settlement_of,
    with_conventions,
)
from app.kinds.positions.units import doubt_rate
from app.readers.curve_terms import CalendarName
from models.arrays import BP, PERCENT, Index, Vector
from models.pricing.bonds.conventions import CONVENTIONS, BondMarket
from models.pricing.bonds.quotes import Quotes
from models.pricing.bonds.zeros import zero_yields
from models.pricing.dates import DAYS_PER_YEAR, day_number
from models.pricing.flows import Cashflows, fixed_flows


class Paid(Position):
    calendar: CalendarName | None = Field(default=None, description="A payment on a holiday is made the next day open.")


class Zero(Priced, Paid):
    """One payment of the notional: a bill, a strip or a zero-coupon bond."""

    kind: Literal["zero"]
    notional: Notional
    maturity: DayOrTenor
    discount_pct: Percent | None = Field(
        default=None, description="In place of `clean_price`: a bill's discount rate, on ACT/360."
    )
    convention: BondMarket | None = Field(default=None, description="A market whose calendar and settlement it takes.")
    settlement_days: SettlementDays = None
    yield_rule: Yield = None

    @model_validator(mode="after")
    def _one_quote(self) -> Self:
        if self.changed("discount_pct") and any(map(self.changed, ("clean_price", "market_value", "spread_bp"))):
            raise ValueError("discount_pct sets the price and the spread; give no other")
        return self


class Payment(Schema):
    date: DayOrTenor = Field(description="A date, or a tenor from the valuation date.")
    amount: Money = Field(description="Received if positive.")


class Payments(Paid):
    """Any known payments. Those on or before the valuation date have been made."""

    kind: Literal["cashflows"]
    flows: list[Payment] = Field(min_length=1, max_length=100_000, fail_fast=True)
    spread_bp: Spread = 0


def _times(holdings: Holdings[Paid], position: Index, days: Vector, years: Vector) -> Vector:
    """Years from today to payments, each of which has a day or a tenor."""
    latest = np.full(len(holdings), np.nan)
    np.fmax.at(latest, position, days)
    within_reach(holdings, latest)
    if "calendar" in holdings.terms.fields:
        refuse_undated(holdings, ~np.isnan(latest), "calendar")
        days, rolled = days.copy(), np.flatnonzero(holdings.coded("calendar").where(bool)[position] & ~np.isnan(days))
        for calendar, rows in calendars_of(holdings)[position[rolled]].groups():
            days[rolled[rows]] = calendar.adjust(days[rolled[rows]].astype(np.int64), "following")
    return np.where(np.isnan(days), years, (days - day_number(holdings.market.as_of)) / DAYS_PER_YEAR)


def build_zeros(holdings: Holdings[Zero]) -> Cashflows:
    holdings, nothing = with_conventions(holdings), np.zeros(len(holdings))
    maturity, notional = holdings.days("maturity"), holdings.column("notional")
    refuse_undated(holdings, ~np.isnan(maturity), "settlement_days")
    time, day = (
        _times(holdings, np.arange(len(holdings)), maturity, holdings.column("maturity")),
        settlement_of(holdings),
    )
    settlement = (day - day_number(holdings.market.as_of)) / DAYS_PER_YEAR
    due, price = np.flatnonzero(time > settlement), None
    if "discount_pct" in holdings.terms.fields:
        doubt_rate(holdings, "discount_pct")
        discounted = np.round(100 * (1 - holdings.column("discount_pct", PERCENT) * (time - settlement) * 365 / 360), 6)
        price = np.where(np.isnan(discounted), holdings.column("clean_price"), discounted)
    flows = Cashflows(nothing, fixed_flows(holdings.curves, nothing, due, time[due], notional[due]))
    frequency = holdings.coded("convention").array(lambda market: CONVENTIONS[market].frequency if market else 2)
    yields = None
    if holdings.whole.quoted:
        yields = zero_yields(notional, maturity, day, time - settlement, frequency, rules_of(holdings))
    return priced(holdings, flows, notional * (time > settlement), settlement=settlement, yields=yields, price=price)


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
    numbers, days, years, amount = np.array(rows).T
    position, spread, nothing = numbers.astype(np.int64), holdings.column("spread_bp", BP), np.zeros(len(holdings))
    time = _times(holdings, position, days, years)
    due = time > 0
    flows = fixed_flows(holdings.curves, spread, position[due], time[due], amount[due])
    return Cashflows(nothing, flows, quotes=Quotes(nothing, spread))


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
