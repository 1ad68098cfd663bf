"""Floating-rate notes and fixed-for-floating swaps."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import BasisPoints, Label, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Scheduled, Spread
from models.arrays import BP, PERCENT, Vector
from models.pricing.dates import DayCount
from models.pricing.flows import Cashflows, fixed_legs, floating_legs
from models.pricing.schedule import Legs


class Floating(Scheduled):
    projection_curve: Label | None = Field(default=None, description="For forward rates. Default: the discount curve.")
    margin_bp: BasisPoints = Field(default=0, description="Paid on top of the floating rate.")
    fixing_pct: Percent | None = Field(
        default=None,
        description="The floating rate of the running period, without the margin. Default: estimated from the curve, "
        "with a warning.",
    )


class Floater(Floating):
    """A note that pays the forward rate of each period, set in advance."""

    kind: Literal["floater"]
    frequency: Frequency = 4
    day_count: DayCount = "ACT/360"
    spread_bp: Spread = 0


class Swap(Floating):
    """A fixed leg against a floating one. A negative notional reverses the side."""

    kind: Literal["swap"]
    side: Literal["pay_fixed", "receive_fixed"]
    fixed_rate_pct: Percent
    frequency: Frequency = Field(default=2, description="Of the fixed leg.")
    day_count: DayCount = Field(default="30/360", description="Of the fixed leg.")
    float_frequency: Frequency = 4
    float_day_count: DayCount = "ACT/360"


def _floating(holdings: Holdings[Floating], legs: Legs, notional: Vector, spread: Vector, *, redeem: bool) -> Cashflows:
    projections = holdings.projections()
    margin, fixing = holdings.column("margin_bp", BP), holdings.column("fixing_pct", PERCENT)
    periods = holdings.periods(legs)
    return floating_legs(
        periods, holdings.market, holdings.curves, projections, notional, margin, fixing, spread, redeem=redeem
    )


def _legs(holdings: Holdings[Floating], frequency: str, day_count: str) -> Legs:
    return legs_of(holdings, holdings.column(frequency), holdings.coded(day_count), adjust_accrual=True)


def build_floaters(holdings: Holdings[Floater]) -> Cashflows:
    legs = _legs(holdings, "frequency", "day_count")
    return _floating(holdings, legs, holdings.column("notional"), holdings.column("spread_bp", BP), redeem=True)


def build_swaps(holdings: Holdings[Swap]) -> Cashflows:
    fixed, floating = _legs(holdings, "frequency", "day_count"), _legs(holdings, "float_frequency", "float_day_count")
    received = holdings.column("notional") * holdings.coded("side").array({"receive_fixed": 1, "pay_fixed": -1}.get)
    rate, no_spread = holdings.column("fixed_rate_pct", PERCENT), np.zeros(len(holdings))
    fixed_flows = fixed_legs(holdings.periods(fixed), holdings.curves, received, rate, no_spread, redeem=False)
    return fixed_flows + _floating(holdings, floating, -received, no_spread, redeem=False)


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
