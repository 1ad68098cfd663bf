"""Floating-rate notes and fixed-for-floating swaps."""

import re
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import BasisPoints, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency
from app.kinds.positions import indexed
from app.kinds.positions.indexed import Resetting, term
from app.kinds.positions.prices import Priced, priced
from app.kinds.positions.repayments import Amortising, balances
from app.kinds.positions.units import doubt_basis_points, doubt_rate
from models.arrays import BP, PERCENT, Vector
from models.columns import Coded
from models.market import Market
from models.pricing.coupons import Reset, coupons
from models.pricing.dates import DayCount
from models.pricing.flows import Cashflows, fixed_legs, floating_legs
from models.pricing.schedule import Legs

_OVERNIGHT_NAME = re.compile(r"(?<![a-z])(sofr|sonia|[e€]str|tonar?|saron|corra|ois)(?![a-z])", re.IGNORECASE)


class Floating(Amortising, Resetting):
    margin_bp: BasisPoints = Field(default=0, description="Paid on top of the floating rate, and not compounded.")


class Floater(Priced, Floating):
    """A note that pays a floating rate: compounded in arrears on an overnight index, and otherwise set in advance."""

    kind: Literal["floater"]
    frequency: Frequency = 4
    day_count: DayCount = "ACT/360"


class Swap(Floating):
    """A fixed leg against a floating one. A negative notional reverses the side."""

    kind: Literal["swap"]
    side: Literal["pay_fixed", "receive_fixed"]
    fixed_rate_pct: Percent
    frequency: Frequency = Field(default=2, description="Of the fixed leg.")
    day_count: DayCount = Field(default="30/360", description="Of the fixed leg.")
    float_frequency: Frequency = 4
    float_day_count: DayCount = "ACT/360"


def _floating(holdings: Holdings[Floating], legs: Legs, notional: Vector, *, redeem: bool) -> tuple[Cashflows, Vector]:
    """The floating legs, and the notional that each has outstanding."""
    projections, periods = indexed.projections(holdings), holdings.periods(legs)
    fixing, margin = holdings.column("fixing_pct", PERCENT), holdings.column("margin_bp", BP)
    rates = coupons(periods, holdings.market, projections, fixing, indexed.resets(holdings))
    indexed.flag_fixings(holdings, (periods.leg, rates))
    indexed.doubt_fixings(holdings, projections)
    doubt_basis_points(holdings, "margin_bp", 1)
    shares, outstanding = balances(holdings, legs, periods), np.zeros(len(holdings))
    outstanding[periods.leg[::-1]] = 1.0 if shares is None else shares[::-1]
    flows = floating_legs(periods, rates, holdings.curves, projections, notional, margin, redeem=redeem, shares=shares)
    return flows, notional * outstanding


def _doubt_index(holdings: Holdings[Floating], legs: Legs, *, annual: bool) -> None:
    """Warn of positions with no index whose projection curve is an overnight one or, if `annual`, that float yearly."""
    if (plain := holdings.coded("index").where(lambda index: index is None)).any():
        suspect = holdings.projections().where(lambda name: _is_overnight(holdings.market, name))
        message = (
            "the floating rate looks like an overnight one, and with no `index` it is priced as set in advance, which "
            "leaves out the risk of the running period; set `index`, or give fixing_lag_days to confirm"
        )
        confirmed = ~np.isnan(holdings.column("fixing_lag_days"))
        holdings.flag("index_missing", plain & ~confirmed & (suspect | (annual & (legs.frequency == 1))), message)


def _is_overnight(market: Market, name: str) -> bool:
    index = market.curves[name].index
    return Reset(index).overnight if index else bool(_OVERNIGHT_NAME.search(name))


def _legs(holdings: Holdings[Floating], frequency: Coded[int], day_count: Coded[DayCount], lags: Coded[int]) -> Legs:
    start = indexed.starts(holdings)
    return legs_of(holdings, frequency.array(), day_count, adjust_accrual=True, start=start, payment_lag=lags)


def build_floaters(holdings: Holdings[Floater]) -> Cashflows:
    frequency = term(holdings, "frequency", lambda index: index.note_frequency)
    day_count = term(holdings, "day_count", lambda index: index.day_count)
    legs = _legs(holdings, frequency, day_count, indexed.payment_lags(holdings, usual=False))
    _doubt_index(holdings, legs, annual=False)
    return priced(holdings, *_floating(holdings, legs, holdings.column("notional"), redeem=True))


def build_swaps(holdings: Holdings[Swap]) -> Cashflows:
    lags, (frequency, float_frequency) = indexed.payment_lags(holdings), indexed.swap_frequencies(holdings)
    fixed = _legs(holdings, frequency, term(holdings, "day_count", lambda index: index.fixed_day_count), lags)
    floating = _legs(holdings, float_frequency, term(holdings, "float_day_count", lambda index: index.day_count), lags)
    _doubt_index(holdings, floating, annual=True)
    received = holdings.column("notional") * holdings.coded("side").array({"receive_fixed": 1, "pay_fixed": -1}.get)
    rate, no_spread = holdings.column("fixed_rate_pct", PERCENT), np.zeros(len(holdings))
    doubt_rate(holdings, "fixed_rate_pct")
    periods = holdings.periods(fixed)
    shares = balances(holdings, fixed, periods)
    fixed_flows = fixed_legs(periods, holdings.curves, received, rate, no_spread, redeem=False, shares=shares)
    return fixed_flows + _floating(holdings, floating, -received, redeem=False)[0]


KINDS = (
    PositionKind(
        Floater,
        build_floaters,
        {"id": "frn", "kind": "floater", "curve": "USD", "notional": 2_000_000, "maturity": "3Y", "margin_bp": 25},
    ),
    PositionKind(
        Swap,
        build_swaps,
        {
            "id": "hedge",
            "kind": "swap",
            "curve": "USD",
            "notional": 3_000_000,
            "side": "pay_fixed",
            "fixed_rate_pct": 3.9,
            "maturity": "7Y",
        },
    ),
)
