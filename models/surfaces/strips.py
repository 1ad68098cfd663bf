"""Swaptions, caps and floors as strips of options on forward rates.

A forward rate is a floating leg's value over an annuity. A swaption is one such option, and a cap has one for each
period.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import NamedTuple

import numpy as np

from models.arrays import Index, Vector
from models.errors import InputError
from models.market import Market
from models.pricing.coupons import Coupons, Reset, coupons
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.schedule import Leg, Periods

Schedule = Callable[[list[Leg]], Periods]

NEAR_GRID = 0.02  # years; leap days and rolls put an option this far from its quoted point


@dataclass(frozen=True)
class Option:
    id: str
    curve: str  # discounts
    projection: str
    surface: str
    notional: float  # negative if sold
    strike: float | None  # None is at the money today, and stays fixed under shocks
    side: int  # +1 gains when rates rise (a payer swaption or a cap), -1 when they fall


@dataclass(frozen=True)
class Swaption(Option):
    expiry: float  # years from today
    fixed: Leg
    floating: Leg
    cash: bool = False  # settled on the annuity that the swap rate itself discounts


@dataclass(frozen=True)
class CapFloor(Option):
    leg: Leg
    fixing: float | None = None  # the rate of the running period
    skip_first: bool = False  # leave out the leg's first period
    reset: Reset = Reset()  # noqa: RUF009 (it is frozen)


class Floating(NamedTuple):
    """Periods that each pay `fixed + growth * P(start) / P(end)`."""

    option: Index
    start: Vector
    end: Vector
    paid: Vector
    growth: Vector
    fixed: Vector


class CashAnnuities(NamedTuple):
    """The fixed periods of the swaptions that settle in cash."""

    option: Index
    accrual: Vector
    years: Vector  # by the day count, from the swap's start to the period's end
    frequency: Vector
    start: Vector  # the swap's, when the cash is paid


@dataclass(frozen=True)
class Strip:
    """Options on forward rates, and the periods behind them."""

    position: Index  # (options,)
    expiry: Vector  # the time over which its variance builds; zero once its rate is set
    row: Vector  # where the surface is read
    column: Vector | None  # None for the strike
    annuity: tuple[Index, Vector, Vector]  # option, payment time, accrual
    floating: Floating
    cash: CashAnnuities | None = None


def years_to(moment: date | float | None, as_of: date) -> float:
    """A date, a number of years, or None for today, as years from today."""
    return (moment - as_of).days / DAYS_PER_YEAR if isinstance(moment, date) else moment or 0.0


def swaption_strip(options: Sequence[Swaption], market: Market, schedule: Schedule) -> Strip:
    if market.surface(options[0].surface).by_strike:
        raise InputError(
            f"Swaption {options[0].id!r} needs volatilities by expiry and tenor, and {options[0].surface!r} is a cap "
            "surface by maturity and strike. Name a swaption surface."
        )
    fixed = schedule([option.fixed for option in options])
    floating = schedule([option.floating for option in options])
    count = len(options)
    for place in np.flatnonzero(np.bincount(fixed.leg, fixed.accrual, count) <= 0).tolist():
        raise InputError(f"The swap behind swaption {options[place].id!r} accrues nothing. Give it a later maturity.")
    first, last = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(first, fixed.leg, fixed.start)
    np.maximum.at(last, fixed.leg, fixed.end)
    expiry = np.array([option.expiry for option in options])
    settled = np.flatnonzero(np.array([option.cash for option in options])[fixed.leg])
    leg, accrual, ones = fixed.leg[settled], fixed.accrual[settled], np.ones(floating.leg.size)
    total = accrual.cumsum()
    before = np.maximum.accumulate(np.where(np.diff(leg, prepend=-1) != 0, total - accrual, 0.0))
    frequency = np.array([float(option.fixed.frequency) for option in options])[leg]
    return Strip(
        np.arange(count),
        expiry,
        expiry,
        last - first,
        (fixed.leg, fixed.payment, fixed.accrual),
        Floating(floating.leg, floating.start, floating.end, floating.payment, ones, -ones),
        CashAnnuities(leg, accrual, total - before, frequency, first[leg]) if leg.size else None,
    )


def cap_strip(options: Sequence[CapFloor], market: Market, schedule: Schedule, later: float) -> tuple[Strip, Coupons]:
    """A compounded rate goes on moving through its period, ever less: its variance is that of a rate which is set a
    third of the way in (Lyashenko and Mercurio 2019)."""
    unpaid = schedule([option.leg for option in options])
    opening = np.append(True, unpaid.leg[1:] != unpaid.leg[:-1])[: unpaid.leg.size]
    began = np.array([years_to(option.leg.start, market.as_of) for option in options])[unpaid.leg]
    opening &= unpaid.start < began + NEAR_GRID  # a seasoned cap's first period has gone already
    keep = ~(opening & np.array([option.skip_first for option in options])[unpaid.leg]) & (unpaid.accrual > 0)
    kept = Periods(*(getattr(unpaid, column.name)[keep] for column in fields(Periods)))
    leg, length, floating = kept.leg, kept.end - kept.start, np.arange(kept.leg.size)
    fixings, resets = np.array([option.fixing for option in options], dtype=float), [one.reset for one in options]
    rates = coupons(kept, market, [option.projection for option in options], fixings, resets, later)
    start, end, reset = (np.maximum(times, 0.0) for times in (rates.start, rates.end, rates.reset))
    compounded = np.array([one.overnight for one in resets])[leg]
    expiry = np.where(compounded, start + (end - start) ** 3 / (3 * length**2), reset) * (rates.growth != 0)
    maturity = np.zeros(len(options))
    np.maximum.at(maturity, leg, kept.end)
    by_strike = market.surface(options[0].surface).by_strike
    strip = Strip(
        leg,
        expiry,
        maturity[leg] if by_strike else reset,
        None if by_strike else length,
        (floating, kept.payment, kept.accrual),
        Floating(floating, start, end, kept.payment, rates.growth, rates.fixed),
    )
    return strip, rates
