"""Fixed-coupon bonds."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Frequency, Holdings, Scheduled, Spread
from models.arrays import BP, PERCENT
from models.errors import Notice
from models.pricing.dates import DayCount
from models.pricing.flows import Cashflows, fixed_legs
from models.pricing.schedule import Periods


class BondTerms(Scheduled):
    coupon_pct: Percent = Field(description="A year: 4.25 is 4.25%.")
    frequency: Frequency = 2
    day_count: DayCount = Field(default="ACT/ACT", description="ACT/ACT is ICMA's; 30/360 is the bond basis.")
    spread_bp: Spread = 0


class Bond(BondTerms):
    """A bullet bond with a fixed coupon. A roll moves its payments, and not its interest."""

    kind: Literal["bond"]


def coupon_periods(holdings: Holdings[BondTerms]) -> Periods:
    return holdings.periods(
        [
            holdings.leg(number, bond, bond.frequency, bond.day_count, adjust_accrual=False)
            for number, bond in enumerate(holdings.positions)
        ]
    )


def build(holdings: Holdings[BondTerms]) -> Cashflows:
    coupon, spread = holdings.column("coupon_pct", PERCENT), holdings.column("spread_bp", BP)
    if (tiny := np.flatnonzero((coupon > 0.005 * PERCENT) & (coupon < 0.1 * PERCENT))).size:
        message = f"{tiny.size} bonds, such as {holdings.ids[tiny[0]]!r}, have a coupon below 0.1%. For 4%, write 4."
        holdings.context.warn(Notice("suspect_unit", message))
    return fixed_legs(
        coupon_periods(holdings), holdings.curves, holdings.column("notional"), coupon, spread, redeem=True
    )


EXAMPLE = {
    "id": "note-34",
    "kind": "bond",
    "curve": "USD",
    "notional": 5_000_000,
    "coupon_pct": 4.0,
    "maturity": "2034-02-15",
}
KINDS = (PositionKind(Bond, build, EXAMPLE),)
