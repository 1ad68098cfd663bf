"""Fixed-coupon bonds."""

from typing import Literal

from pydantic import Field

from app.engine.fields import Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Scheduled, Spread
from models.arrays import BP, PERCENT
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
    frequency, day_count = holdings.column("frequency"), holdings.coded("day_count")
    return holdings.periods(legs_of(holdings, frequency, day_count, adjust_accrual=False))


def build(holdings: Holdings[BondTerms]) -> Cashflows:
    coupon, spread = holdings.column("coupon_pct", PERCENT), holdings.column("spread_bp", BP)
    tiny = (coupon > 0.005 * PERCENT) & (coupon < 0.1 * PERCENT)
    holdings.flag("suspect_unit", tiny, "the coupon is below 0.1%. For 4%, write 4")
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
