"""The position kinds `cds` and `credit_bond`."""

from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Label, Percent, Schema
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Scheduled, Spread
from app.kinds.positions.units import doubt_basis_points, doubt_price, doubt_rate, doubt_shares
from models.arrays import BP, PERCENT, Vector
from models.columns import Coded
from models.credit import instruments
from models.credit.pricer import CreditPricer
from models.errors import InputError, Notice
from models.pricing.bonds.quotes import Quotes
from models.pricing.bonds.yields import yields_of
from models.pricing.dates import DayCount, Roll
from models.pricing.ledger import fixed_ledgers, leg_periods
from models.risk.ageing import Ageing, age_claims

OwnRecovery: TypeAlias = Annotated[float, Field(ge=0, le=100)]


class Defaultable(Schema):
    credit_curve: Label | None = Field(default=None, description="The name's CDS curve. Default: the only one.")
    recovery_pct: OwnRecovery | None = Field(
        default=None,
        description="This position's own recovery. Default: the CDS curve's, which alone sets default probabilities.",
    )


class Cds(Defaultable, Scheduled):
    """A single-name credit default swap with quarterly premiums. Its value includes the accrued premium."""

    kind: Literal["cds"]
    side: Literal["buy_protection", "sell_protection"]
    coupon_bp: float = Field(ge=0, le=100_000, description="The running premium a year, such as 100 or 500.")
    day_count: Literal["ACT/360", "ACT/365F"] = "ACT/360"
    end_of_month: bool = Field(default=False, description="A schedule that counts from a month end stays on them.")
    roll: Roll = Field(
        default="following", description="How premium dates move off weekends and holidays, if the contract has dates."
    )


class CreditBond(Defaultable, Scheduled):
    """A fixed-coupon bond that defaults with a CDS curve's name, and then pays the recovery of its face value."""

    kind: Literal["credit_bond"]
    coupon_pct: Percent = Field(description="A year: 4.25 is 4.25%.")
    frequency: Frequency = 2
    day_count: DayCount = Field(default="ACT/ACT", description="ACT/ACT is ICMA's; 30/360 is the bond basis.")
    spread_bp: Spread = 0
    clean_price: float | None = Field(
        default=None, gt=0, le=10_000, description="Per 100 of face. Sets `spread_bp`, the basis to CDS, to match it."
    )

    @model_validator(mode="after")
    def _one_basis(self) -> Self:
        if self.clean_price is not None and self.spread_bp:
            raise ValueError("clean_price and spread_bp both set the basis; give only one")
        return self


def _credit_curves(holdings: Holdings[Defaultable]) -> tuple[list[tuple[str, str]], Vector]:
    """Each position's CDS and discount curves, and its recovery."""
    market = holdings.market
    names = [name for name, curve in market.curves.items() if curve.is_credit]

    def named(name: str | None) -> str:
        if name is None and len(names) != 1:
            cure = f"Set it to one of: {', '.join(names)}" if names else "Add one to the market, with quote `cds`"
            raise InputError(f"it names no credit_curve, and the market has {len(names)}. {cure}.")
        market.credit_curve(name := name or names[0])
        return name

    curves, own = holdings.checked(holdings.coded("credit_curve"), named), holdings.column("recovery_pct", PERCENT)
    doubt_shares(holdings, recovery_pct=0.9)
    pairs = Coded.zip(curves, holdings.curves)
    for name, discount in pairs.values:
        quoted, paid = market.curves[name].currency, market.curves[discount].currency
        if quoted and paid and quoted != paid:
            message = f"CDS curve {name!r} is quoted in {quoted} and prices positions in {paid}, with no adjustment."
            holdings.context.warn(Notice("quanto_ignored", message))
    return list(pairs), np.where(np.isnan(own), curves.array(lambda name: market.curves[name].recovery), own)


def _warned(holdings: Holdings[Defaultable], pricer: CreditPricer) -> CreditPricer:
    holdings.flag("matured", ~pricer.live, "nothing is left to pay, so the value is zero")
    return pricer


def build_swaps(holdings: Holdings[Cds]) -> CreditPricer:
    pairs, recovery = _credit_curves(holdings)
    undated = np.isnan(holdings.days("start")) & np.isnan(holdings.days("maturity"))
    plain = Coded.of((undated & ~holdings.terms.given("roll")).tolist())
    roll: Coded[Any] = Coded.zip(plain, holdings.coded("roll")).map(lambda pair: "unadjusted" if pair[0] else pair[1])
    legs = legs_of(holdings, np.full(len(holdings), 4), holdings.coded("day_count"), adjust_accrual=True, roll=roll)
    bought = holdings.column("notional") * holdings.coded("side").array(
        {"buy_protection": 1, "sell_protection": -1}.get
    )
    coupon = holdings.column("coupon_bp", BP)
    doubt_basis_points(holdings, "coupon_bp", 10)
    claims = instruments.swaps(holdings.periods(legs), legs.each(), holdings.market.as_of, bought, coupon, recovery)
    return _warned(holdings, CreditPricer(holdings.market, claims, pairs, holdings.exchange_rates))


def build_bonds(holdings: Holdings[CreditBond]) -> CreditPricer:
    pairs, recovery = _credit_curves(holdings)
    notional, coupon, frequency = (holdings.column(name) for name in ("notional", "coupon_pct", "frequency"))
    periods = holdings.periods(legs_of(holdings, frequency, holdings.coded("day_count"), adjust_accrual=False))
    claims = instruments.bonds(periods, notional, coupon * PERCENT, recovery)
    spreads, price = holdings.column("spread_bp", BP), holdings.column("clean_price")
    pricer = CreditPricer(holdings.market, claims, pairs, holdings.exchange_rates, spreads, notional * price * PERCENT)
    doubt_rate(holdings, "coupon_pct")
    doubt_price(holdings, "clean_price", price)
    leg, steps = periods.leg, periods.accrual - periods.elapsed
    first = np.diff(leg, prepend=-1) != 0
    steps[first] += np.maximum(periods.start[first], 0.0)
    promised = notional[leg] * (coupon[leg] * PERCENT * periods.accrual + periods.final)
    yields = yields_of(leg, promised, steps, (periods.payment, 0 * notional), frequency, {"street": frequency > 0})
    pricer.quotes = Quotes(notional * pricer.live, pricer.spreads, yields)
    return _warned(holdings, pricer)


def age_swaps(holdings: Holdings[Cds]) -> Ageing:
    return age_claims(build_swaps(holdings))


def age_bonds(holdings: Holdings[CreditBond]) -> Ageing:
    pricer, terms = build_bonds(holdings), (holdings.column("notional"), holdings.column("coupon_pct", PERCENT))
    legs = legs_of(holdings, holdings.column("frequency"), holdings.coded("day_count"), adjust_accrual=False)
    return age_claims(pricer, fixed_ledgers(leg_periods(legs, holdings.market.as_of), holdings.curves, *terms))


MARKET = {
    "as_of": "2024-03-15",
    "curves": {
        "USD": {"tenors": ["1Y", "5Y", "30Y"], "rates": [5.0, 4.3, 4.4], "unit": "percent", "currency": "USD"},
        "ACME": {
            "tenors": ["1Y", "3Y", "5Y", "10Y"],
            "rates": [55, 105, 150, 190],
            "unit": "bp",
            "quote": "cds",
            "recovery_pct": 40,
        },
    },
}
_ACME = {"curve": "USD", "credit_curve": "ACME", "notional": 10_000_000}
CDS = {"id": "acme-cds", "kind": "cds", "side": "buy_protection", "coupon_bp": 100, "maturity": "2028-12-20"} | _ACME
BOND = {"id": "acme-31", "kind": "credit_bond", "coupon_pct": 5.5, "maturity": "2031-08-15"} | _ACME
KINDS = (
    PositionKind(Cds, build_swaps, CDS, MARKET, age_swaps),
    PositionKind(CreditBond, build_bonds, BOND, MARKET, age_bonds),
)
