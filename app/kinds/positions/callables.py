"""Bonds that the issuer may call, or the holder may put."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import DayOrTenor, Label, Schema
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.kinds.positions.prices import check_spreads, curve_growth, doubt_values, stated_values
from app.kinds.positions.traded import Laid, TradedBond, lay_out, rules_of
from models.arrays import BP, PERCENT, Vector, sums
from models.columns import Coded
from models.errors import InputError
from models.pricing.bonds import volatility
from models.pricing.bonds.callable import CallablePricer, Callables
from models.pricing.bonds.exercise import Coupons, Exercises, Windows, call_yields, exercises
from models.pricing.bonds.quotes import Quotes
from models.pricing.dates import DAYS_PER_YEAR, day_number
from models.risk.ageing import ledgers_of
from models.risk.ageing_bonds import CallableAgeing

USUAL_VOLATILITY_BP = 100.0
_MOST_LEAN = 12.0  # deviations; see `Lattice.lean`


class Exercise(Schema):
    """A span of time in which the bond may be ended at one price."""

    start: DayOrTenor
    end: DayOrTenor | None = Field(default=None, description="Default: until the next one starts, or maturity.")
    price: float = Field(gt=0, le=100_000, description="Clean, per 100 of the notional outstanding.")
    style: Literal["bermudan", "american"] = Field(
        default="bermudan", description="On each coupon date of the span (or on `start` if it has none), or on any day."
    )


Schedule: TypeAlias = Annotated[tuple[Exercise, ...], Field(max_length=500, fail_fast=True)]


class CallableBond(TradedBond):
    """A fixed-coupon bond with calls, puts or both, under Hull-White. Its spread is the option-adjusted one."""

    kind: Literal["callable_bond"]
    calls: Schedule = ()
    puts: Schedule = ()
    notice_days: int = Field(
        default=30, ge=1, le=366, description="An American option cannot be exercised sooner than this from today."
    )
    mean_reversion: float = Field(default=0.03, ge=-0.1, le=1, description="A year.")
    volatility_bp: float | None = Field(
        default=None, ge=0, le=1_000, description="Of the short rate. Default: from `surface`, which shocks can move."
    )
    surface: Label | None = Field(
        default=None,
        description="Swaption volatilities. Default: the market's only ones; with none, 100 bp is assumed.",
    )

    @model_validator(mode="after")
    def _has_options(self) -> Self:
        if not (self.calls or self.puts):
            raise ValueError("it has neither calls nor puts; give one, or make it a bond")
        if self.volatility_bp is not None and self.surface is not None:
            raise ValueError("volatility_bp and surface both set the volatility; give only one")
        return self


def _windows(holdings: Holdings[CallableBond], laid: Laid) -> Windows:
    today = day_number(holdings.market.as_of)

    def years(when: date | float | None) -> float:
        return (day_number(when) - today) / DAYS_PER_YEAR if isinstance(when, date) else when or np.nan

    rows = [
        (
            number,
            side,
            years(one.start),
            years(one.end),
            one.price,
            one.style == "american",
            isinstance(one.start, date),
        )
        for field, side in (("calls", -1), ("puts", 1))
        for number, schedule in enumerate(holdings.coded(field))
        for one in schedule
    ]
    table = np.array(rows)
    numbers, side, start, end, price, american, on_date = table[np.lexsort(table.T[2::-1])].T
    bond, count = numbers.astype(np.int64), len(holdings)

    def having(which: np.ndarray) -> np.ndarray:
        return np.bincount(bond[which], minlength=count) > 0

    # A tenor and the same tenor on a calendar differ by a few days, and must not miss their coupon date.
    loose = np.where(laid.legs.dated[bond] & (on_date == 0) & (american == 0), 4 / DAYS_PER_YEAR + start / 1_400, 0.0)
    maturity = np.where(laid.legs.dated, (laid.legs.maturity - today) / DAYS_PER_YEAR, laid.legs.maturity)
    holdings.refuse(having(end < start), "a call or put ends before it starts.")
    holdings.refuse(having(start > maturity[bond] + loose), "a call or put starts after its maturity.")
    holdings.flag("suspect_unit", having((price < 10) | (price > 300)), "the price of a call or put is not per 100")
    following = np.append(np.where((bond[1:] == bond[:-1]) & (side[1:] == side[:-1]), start[1:], np.inf), np.inf)
    holdings.refuse(having((end > following) | (start == following)), "two of its calls, or of its puts, overlap.")
    end = np.where(np.isnan(end) | (end == following), following - 1 / DAYS_PER_YEAR - 2 * loose, end) + loose
    start = np.where(loose > 0, np.maximum(start - 2 * (loose > 0) / DAYS_PER_YEAR, 1e-6), start)
    return Windows(bond, side, start, end, price * PERCENT, american > 0)


def _volatilities(
    holdings: Holdings[CallableBond], options: Exercises, maturity: Vector
) -> tuple[Vector, tuple[volatility.Reading, ...]]:
    market, given, count = holdings.market, holdings.column("volatility_bp", BP), len(holdings)
    holdings.flag("suspect_unit", (given > 0) & (given < 5 * BP), "volatility_bp is below 5. For 1%, write 100")
    first, last = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(first, options.bond, options.time)
    np.maximum.at(last, options.bond, options.time)
    wanted = np.flatnonzero(np.isnan(given) & (last > 0))
    some, names = holdings.take(wanted), [name for name, one in market.surfaces.items() if not one.by_strike]

    def named(name: str | None) -> str | None:
        if name is None and len(names) > 1:
            raise InputError(f"the market has {len(names)} swaption surfaces. Set its `surface`, or volatility_bp.")
        if name is not None and market.surface(name).by_strike:
            raise InputError(f"{name!r} is a cap surface by maturity and strike. Name a swaption surface.")
        return name or next(iter(names), None)

    vols, readings = np.where(np.isnan(given), USUAL_VOLATILITY_BP * BP, given), []
    pairs = Coded.zip(some.checked(some.coded("surface"), named), some.curves) if wanted.size else None
    for (name, curve), rows in pairs.groups() if pairs else ():
        bonds = wanted[rows]
        if name is None:
            message = (
                f"no volatility is given, so {USUAL_VOLATILITY_BP:g} bp is used. Set volatility_bp, or add a surface"
            )
            holdings.flag("volatility_assumed", bonds, message)
            continue
        span, reversion = (first[bonds], last[bonds], maturity[bonds]), holdings.column("mean_reversion")[bonds]
        reading = volatility.read(name, market.surfaces[name], market.curves[curve], bonds, span, reversion)
        vols[bonds] = reading.volatilities(np.zeros((1, 1)))[:, 0]
        holdings.flag(
            "surface_extrapolated", bonds[reading.beyond], "the volatility at the surface's edge is used beyond it"
        )
        readings.append(reading)
    for name in {reading.name for reading in readings}:
        bonds = np.concatenate([reading.bonds for reading in readings if reading.name == name])
        if len({market.curves[curve].currency for curve in holdings.curves[bonds].values} - {None}) > 1:
            holdings.flag("surface_shared", bonds, f"{name!r} serves several currencies. Give each its own `surface`")
    return vols, tuple(readings)


def _pricer(holdings: Holdings[CallableBond], laid: Laid) -> CallablePricer:
    notional, count = holdings.column("notional"), len(holdings)
    periods, coupon, flows = laid.periods, holdings.column("coupon_pct", PERCENT), laid.flows(notional)
    shares = np.ones(periods.leg.size) if laid.shares is None else laid.shares
    thirty = laid.holdings.coded("day_count").where(lambda rule: rule.startswith("30")) & laid.legs.dated
    interest, today = coupon[periods.leg] * periods.accrual * shares, day_number(holdings.market.as_of)
    coupons, payments = Coupons(periods, shares, interest, thirty, today), laid.payments()
    options = exercises(_windows(holdings, laid), coupons, laid.settlement, holdings.column("notice_days") / 365)
    vols, readings = _volatilities(holdings, options, sums(periods.leg, periods.payment * periods.final, count))
    size, spread = notional * holdings.exchange_rates, holdings.column("spread_bp", BP)
    reversion = holdings.column("mean_reversion")
    terms = Callables(holdings.curves, size, periods.leg, periods.payment, payments, options, spread, reversion, vols)
    holdings.refuse(
        (terms.lean() > _MOST_LEAN) | terms.crossed(),
        lambda at: (
            "a put's price is above that of a call on the same day."
            if terms.crossed()[at]
            else "its volatility is too high for its term and mean_reversion to give a sound price."
        ),
    )
    pricer = CallablePricer(holdings.market, replace(terms, readings=readings), flows.accrued * holdings.exchange_rates)

    face, growth = notional * laid.outstanding, curve_growth(holdings, laid.settlement)
    targets = stated_values(holdings, face, flows.accrued)
    if (wanted := ~np.isnan(targets)).any():
        doubt_values(holdings, targets, face, flows.accrued, pricer.unit_values * notional)
        solved = pricer.spreads_for(targets / (np.where(wanted, notional, 1) * growth), laid.settlement)
        check_spreads(holdings, solved, wanted)
        spread = np.where(wanted, solved, spread)
        message = "its price is above what an early call pays, which takes a spread below -500 bp. Check its calls"
        holdings.flag("price_above_call", wanted & (spread < -500 * BP), message)
    if wanted.any() or laid.settlement.any():
        pricer = pricer.at(spread, size * growth * np.exp(spread * laid.settlement))
    holdings.flag("matured", laid.outstanding == 0, "nothing is left to pay, so the value is zero")
    terms_of_yield = laid.settlement, laid.holdings.column("frequency"), rules_of(laid.holdings)
    called = call_yields(options, periods, payments, laid.steps(), notional, *terms_of_yield)
    pricer.quotes = Quotes(face, spread, laid.yields(flows, notional), called)
    return pricer


def build(holdings: Holdings[CallableBond]) -> CallablePricer:
    return _pricer(holdings, lay_out(holdings))


def age(holdings: Holdings[CallableBond]) -> CallableAgeing:
    laid = lay_out(holdings)
    pricer, flows = _pricer(holdings, laid), laid.flows(holdings.column("notional"))
    spread = pricer.terms.spread
    carry = curve_growth(holdings, laid.settlement) * np.exp(spread * laid.settlement)
    flows = replace(flows, settling=(laid.settlement, carry))
    return CallableAgeing(pricer, ledgers_of(holdings.market, flows, spread, holdings.exchange_rates))


EXAMPLE = {
    "id": "agency-34",
    "kind": "callable_bond",
    "curve": "USD",
    "notional": 2_000_000,
    "coupon_pct": 5.0,
    "maturity": "2034-03-15",
    "day_count": "30/360 US",
    "calls": [{"start": "2027-03-15", "price": 100}],
    "volatility_bp": 100,
}
KINDS = (PositionKind(CallableBond, build, EXAMPLE, age=age),)
