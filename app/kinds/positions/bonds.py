"""Fixed-coupon bonds."""

from typing import Literal

from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.kinds.positions.prices import priced
from app.kinds.positions.traded import TradedBond, lay_out
from models.pricing.flows import Cashflows


class Bond(TradedBond):
    """A bond with a fixed coupon. A roll moves its payments, and not its interest."""

    kind: Literal["bond"]


def build(holdings: Holdings[Bond]) -> Cashflows:
    laid, notional = lay_out(holdings), holdings.column("notional")
    flows = laid.flows(notional)
    yields = laid.yields(flows, notional)
    return priced(holdings, flows, notional * laid.outstanding, settlement=laid.settlement, yields=yields)


EXAMPLE = {
    "id": "note-34",
    "kind": "bond",
    "curve": "USD",
    "notional": 5_000_000,
    "coupon_pct": 4.0,
    "maturity": "2034-02-15",
}
KINDS = (PositionKind(Bond, build, EXAMPLE),)
