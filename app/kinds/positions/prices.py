"""A position's price, and the spread over its curve that meets it."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Money, Schema
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.position import Spread
from app.kinds.positions.units import doubt_price
from models.arrays import BP, PERCENT, Mask, Vector, sums
from models.pricing.bonds.quotes import Quotes, solve_spreads
from models.pricing.bonds.yields import Yields
from models.pricing.flows import Cashflows


class Priced(Schema):
    spread_bp: Spread = 0
    clean_price: float | None = Field(
        default=None,
        gt=0,
        le=100_000,
        description="Per 100 of the notional outstanding. The spread that meets it is solved, and held under shocks.",
    )
    market_value: Money | None = Field(
        default=None, description="In place of `clean_price`: with accrued interest, in the position's currency."
    )

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.clean_price is None and self.market_value is None:  # most of a large book
            return self
        given = [name for name in ("clean_price", "market_value", "spread_bp") if self.changed(name)]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both set the spread; give only one")
        return self


def stated_values(holdings: Holdings[Priced], face: Vector, accrued: Vector, price: Vector | None = None) -> Vector:
    """The values that prices give, with accrued interest; NaN where there is none, or nothing to value."""
    price, value = holdings.column("clean_price") if price is None else price, holdings.column("market_value")
    holdings.refuse(
        (value * face <= 0) & (face != 0),
        lambda at: f"its market_value is {value[at]:g} and its notional {face[at]:g}. Give both the same sign.",
    )
    return np.where(face == 0, np.nan, np.where(np.isnan(price), value, face * price * PERCENT + accrued))


def doubt_values(
    holdings: Holdings[Priced], targets: Vector, face: Vector, accrued: Vector, fair: Vector | None
) -> None:
    """`fair` is each position's value with no spread, if that is any guide."""
    with np.errstate(all="ignore"):
        price, guide = 100 * (targets - accrued) / face, None if fair is None else 100 * fair / face
    for field in ("clean_price", "market_value"):
        if field in holdings.terms.fields:
            doubt_price(holdings, field, np.where(np.isnan(holdings.column(field)), np.nan, price), guide)


def check_spreads(holdings: Holdings[Priced], solved: Vector, wanted: Mask) -> None:
    holdings.refuse(
        wanted & np.isnan(solved),
        "no spread over its curve gives its price. Check that the price is per 100 of notional.",
    )
    message = (
        "the price implies a spread of over 2,000 bp either way, as in a default or with a stale price near maturity. "
        "Its carry, and the rate at which a projection replaces it, follow from that spread"
    )
    holdings.flag("extreme_spread", np.abs(solved) > 2_000 * BP, message)


def curve_growth(holdings: Holdings[object], years: Vector) -> Vector:
    """What a unit becomes in so many years on each position's curve."""
    growth = np.ones(years.size)
    for name, rows in holdings.curves.groups() if years.any() else ():
        growth[rows] /= holdings.market.curves[name].discount(years[rows])
    return growth


def priced(
    holdings: Holdings[Priced],
    flows: Cashflows,
    face: Vector,
    *,
    settlement: Vector | None = None,
    yields: Yields | None = None,
    price: Vector | None = None,
    nominal: bool = True,
) -> Cashflows:
    """Flows that have no spread yet, at each position's own: the one that it gives, or the one that meets its price.

    `face` is what a price is per 100 of, and zero once nothing is left to pay. A value is that of the day of
    `settlement`, in years from today. `price` stands in for `clean_price`.
    """
    spread = holdings.column("spread_bp", BP)
    settlement = np.zeros(spread.size) if settlement is None else settlement
    growth = curve_growth(holdings, settlement)
    if price is not None or not holdings.terms.fields.keys().isdisjoint(("clean_price", "market_value")):
        targets = stated_values(holdings, face, flows.accrued, price)
        position, time, worth = flows.valued(holdings.market)
        if settlement.any():
            time, worth = time - settlement[position], worth * growth[position]
        solved, wanted = solve_spreads(position, time, worth, targets), ~np.isnan(targets)
        check_spreads(holdings, solved, wanted)
        doubt_values(holdings, targets, face, flows.accrued, sums(position, worth, face.size) if nominal else None)
        spread = np.where(wanted, solved, spread)
    carry = growth * np.exp(spread * settlement) if settlement.any() else None
    settling = None if carry is None else (settlement, carry)
    return replace(flows.discounted(spread, carry), quotes=Quotes(face, spread, yields), settling=settling)
