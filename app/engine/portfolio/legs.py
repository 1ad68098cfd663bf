"""The schedules' terms of positions, from the fields of `Scheduled`."""

from datetime import date
from typing import Any

import numpy as np

from app.engine.fields import MAX_YEARS
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.position import Scheduled
from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.pricing.calendars import Calendar, named
from models.pricing.dates import DayCount, Roll, date_of, day_in_month, day_number, first_day, is_month_end, month_of
from models.pricing.indices import INDICES
from models.pricing.schedule import Legs, Rolling

_USING_HOLIDAYS = ("calendar", "index", "payment_lag_days", "ex_coupon_days", "settlement_days")


def legs_of(
    holdings: Holdings[Scheduled],
    frequency: Vector,
    day_count: Coded[DayCount],
    *,
    adjust_accrual: bool,
    start: tuple[Vector, Vector] | None = None,
    roll: Coded[Roll] | None = None,
    payment_lag: Coded[int] | None = None,
) -> Legs:
    """One leg for each position. `start`, as days and as years, and `roll` stand in for the fields of those names."""
    begin, wait = start or (holdings.days("start"), holdings.column("start"))
    end, term = holdings.days("maturity"), holdings.column("maturity")
    roll = rolls_of(holdings, "modified_following" if adjust_accrual else "following") if roll is None else roll
    stub, stated = holdings.coded("stub"), holdings.coded("end_of_month")
    month_ends, payments = stated.where(lambda value: value is not False), frequency.astype(np.int64)
    odd = stub.where(lambda value: value != "short_front")
    dated = ~(np.isnan(begin) & np.isnan(end))
    if (waits := dated & ~np.isnan(wait)).any():
        begin = after(holdings, waits, np.full(begin.size, day_number(holdings.market.as_of)), wait, begin)
    if (by_tenor := dated & np.isnan(end)).any():
        end = after(holdings, by_tenor, begin, term, end, month_ends)
    holdings.refuse(dated & np.isnan(begin) & odd, lambda at: f"a {stub[at]} stub needs the start date.")
    holdings.refuse(
        begin >= end, lambda at: f"its start, {date_of(begin[at])}, is not before its maturity, {date_of(end[at])}."
    )
    within_reach(holdings, end)
    if (rows := np.flatnonzero(~np.isnan(begin))).size:
        first, last = begin[rows].astype(np.int64), end[rows].astype(np.int64)
        whole = (
            _whole_periods(first, last, payments[rows]) & (stated.where(lambda value: value is None) | by_tenor)[rows]
        )
        # Counting back from a maturity that merely falls on a month end would make a stub of a day or two.
        month_ends[rows[whole]] &= is_month_end(last[whole])
        codes = stub.codes.copy()
        codes[rows[whole]] = len(stub.values)
        stub = Coded([*stub.values, "short_back"], codes)[:]
    if not dated.all():
        rolled = roll.where(lambda value: value != "unadjusted")
        if "calendar" in holdings.terms.fields:
            rolled |= holdings.coded("calendar").where(bool)
        holdings.refuse(
            ~dated & (rolled | odd | (payment_lag is not None and payment_lag.where(bool))),
            "rolls and stubs need a calendar of dates, and so do lags. Give start or maturity as a date.",
        )
        begin, end = np.where(dated, begin, wait), np.where(dated, end, term + np.nan_to_num(wait))

    rolls = _rolling(holdings, roll, adjust_accrual, payment_lag)
    return Legs(dated, begin, end, payments, day_count, stub, month_ends, rolls)


def _rolling(
    holdings: Holdings[object], roll: Coded[Roll], adjust_accrual: bool, lags: Coded[int] | None
) -> Coded[Rolling]:
    if "holidays" in holdings.terms.fields:
        idle = roll.where(lambda value: value == "unadjusted") & holdings.coded("holidays").where(bool)
        lagged = np.logical_or.reduce([holdings.terms.given(name) for name in _USING_HOLIDAYS])
        holdings.refuse(idle & ~lagged, "it has holidays, and no roll to use them. Set roll.")
    if lags is None and list(roll.values) == ["unadjusted"]:
        return Coded([Rolling("unadjusted", (), False)], roll.codes)

    def rolling(terms: tuple[Any, ...]) -> Rolling:
        rule, calendar, lag = terms
        if rule == "unadjusted":
            return Rolling(rule, calendar if lag else (), False, lag)
        return Rolling(rule, calendar, adjust_accrual, lag)

    return Coded.zip(roll, calendars_of(holdings), lags or Coded.constant(0, len(holdings))).map(rolling)


def calendars_of(holdings: Holdings[object]) -> Coded[Calendar]:
    """Each position's business days: those of its `calendar` or else its `index`, less its `holidays`."""

    def calendar(terms: tuple[Any, ...]) -> Calendar:
        name, index, holidays = terms
        if name := name or (index in INDICES and INDICES[index].calendar):
            return named(name) | Calendar(extra=holidays or ())
        return Calendar(extra=holdings.whole.portfolio.holidays if holidays is None else holidays)

    return Coded.zip(*map(holdings.coded, ("calendar", "index", "holidays"))).map(calendar)


def rolls_of(holdings: Holdings[object], usual: Roll) -> Coded[Roll]:
    """Each position's `roll`, which is the `usual` one if it gives a calendar or an index and no roll."""
    roll = holdings.coded("roll")
    if holdings.terms.fields.keys().isdisjoint(("calendar", "index")):
        return roll
    implied = holdings.coded("calendar").where(bool) | holdings.coded("index").where(INDICES.__contains__)
    if not (implied := implied & ~holdings.terms.given("roll")).any():
        return roll
    return Coded([*roll.values, usual], np.where(implied, len(roll.values), roll.codes))[:].map(lambda rule: rule)


def within_reach(holdings: Holdings[object], days: Vector) -> None:
    """Refuse a position whose day, if it has one, lies too far ahead."""
    limit = day_number(date(holdings.market.as_of.year + MAX_YEARS, 12, 31))
    holdings.refuse(
        days > limit, lambda at: f"{date_of(days[at])} is more than {MAX_YEARS} years after the valuation date."
    )


def after(
    holdings: Holdings[object], which: Mask, days: Vector, years: Vector, others: Vector, month_ends: Mask | None = None
) -> Vector:
    """The days that lie `years` after `days` where `which` holds, and `others` elsewhere."""
    months, count = years * 12, years * 365
    in_months = np.abs(months - np.rint(months)) < 1e-6
    holdings.refuse(
        which & ~in_months & (np.abs(count - np.rint(count)) > 1e-6),
        lambda at: f"{years[at]:g} years is not a whole number of months or days. Give a date.",
    )
    first = days[which].astype(np.int64)
    own = month_of(first)
    offsets = first - first_day(own)
    if month_ends is not None:
        offsets[month_ends[which] & is_month_end(first)] = 30
    by_months = day_in_month(own + np.rint(months[which]).astype(np.int64), offsets)
    result = others.copy()
    result[which] = np.where(in_months[which], by_months, first + np.rint(count[which]))
    return result


def _whole_periods(start: Index, maturity: Index, frequency: Index) -> Mask:
    first, last = month_of(start), month_of(maturity)
    return (day_in_month(last, start - first_day(first)) == maturity) & ((last - first) % (12 // frequency) == 0)
