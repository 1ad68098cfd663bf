"""The coupon periods of bonds as a buyer gets them: from settlement, with odd first periods and level coupons."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any, get_args

import numpy as np

from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.pricing.bonds.conventions import BondDayCount, LevelDayCount
from models.pricing.dates import DAYS_PER_YEAR, date_of, day_in_month, day_number, first_day, is_month_end, month_of
from models.pricing.schedule import Legs, Periods, Stub, periods

LEVEL: frozenset[str] = frozenset(get_args(LevelDayCount))


@dataclass(frozen=True)
class BondLegs:
    legs: Legs  # with ACT/ACT for the level day counts
    day_count: Coded[BondDayCount]
    opening: (
        Vector | None
    )  # where a leg counts on from a first coupon: the day that interest starts before it; else NaN


def periods_back(anchor: Index, count: Index | int, frequency: Index, end_of_month: Mask) -> Index:
    """The day that lies so many regular periods before the anchor."""
    month = month_of(anchor)
    offset = np.where(end_of_month & is_month_end(anchor), 30, anchor - first_day(month))
    return day_in_month(month - count * (12 // frequency), offset)


def with_first_coupons(legs: Legs, first: Vector) -> tuple[Legs, Vector]:
    """Legs that pay first on these days, where one is given, and their `opening`.

    A first coupon that is whole periods from maturity is a front stub. Any other sets the regular dates itself, and
    leaves an odd last period, which is short unless the leg's stub says otherwise.
    """
    rows = np.flatnonzero(~np.isnan(first))
    day, maturity, frequency = first[rows].astype(np.int64), legs.maturity[rows].astype(np.int64), legs.frequency[rows]
    count, ends = (month_of(maturity) - month_of(day)) * frequency // 12, legs.end_of_month.copy()
    ends[rows] &= is_month_end(day)
    regular = periods_back(maturity, count, frequency, ends[rows]) == day
    long_first = legs.start[rows] < periods_back(maturity, count + 1, frequency, ends[rows])
    long_last = legs.stub.where(lambda stub: stub == "long_back")[rows]
    stubs: list[Stub] = ["short_front", "long_front", "short_back", "long_back"]
    codes, start, opening = legs.stub.array(stubs.index), legs.start.copy(), np.full(first.size, np.nan)
    codes[rows] = np.where(regular, long_first, 2 + long_last)
    odd = rows[~regular]
    opening[odd], start[odd] = start[odd], first[odd]
    return replace(legs, start=start, stub=Coded(stubs, codes)[:], end_of_month=ends), opening


def settled_periods(bonds: BondLegs, as_of: date, settlement: Index, admit: Callable[[int], object] = int) -> Periods:
    """The periods that are unpaid on each leg's settlement day, with each leg's together and in order.

    Times are years from `as_of`, and `elapsed` runs to settlement.
    """
    today, legs, parts = day_number(as_of), bonds.legs, []
    if bonds.opening is not None and (opened := np.flatnonzero(~np.isnan(bonds.opening))).size:
        lone = legs.take(opened)
        lone = replace(lone, start=bonds.opening[opened], maturity=lone.start)
        lone = replace(lone, stub=Coded.constant("long_front", opened.size))
        for part in _from_days(lone, today, settlement[opened], admit):
            parts.append(replace(part, leg=opened[part.leg], final=np.zeros(part.leg.size, bool)))
    parts += _from_days(legs, today, settlement, admit)
    whole = parts[0]
    if len(parts) > 1 or len(legs.rolling.values) > 1 or legs.dated.any() != legs.dated.all():
        columns = [np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Periods)]
        order = columns[0].argsort(kind="stable")
        whole = Periods(*(column[order] for column in columns))
    return whole if LEVEL.isdisjoint(bonds.day_count.values) else _levelled(whole, bonds, today, settlement)


def _from_days(legs: Legs, today: int, settlement: Index, admit: Callable[[int], object]) -> list[Periods]:
    if (settlement == today).all():
        return [periods(legs, date_of(today), admit)]
    parts = []
    for day in np.unique(settlement).tolist():
        rows = np.flatnonzero(settlement == day)
        part = periods(legs.take(rows), date_of(day), admit)
        times: dict[str, Any] = {
            name: (np.rint(getattr(part, name) * DAYS_PER_YEAR) + (day - today)) / DAYS_PER_YEAR
            for name in (("start", "end", "payment") if day != today else ())
        }
        parts.append(replace(part, leg=rows[part.leg], **times))
    return parts


def days_at(times: Vector, today: int) -> Index:
    return np.rint(times * DAYS_PER_YEAR).astype(np.int64) + today


def _levelled(whole: Periods, bonds: BondLegs, today: int, settlement: Index) -> Periods:
    """Under ACT/ACT a regular period is already level, so only the odd and the running ones are counted again."""
    leg, frequency = whole.leg, bonds.legs.frequency
    level = (bonds.day_count.where(LEVEL.__contains__) & bonds.legs.dated)[leg]
    odd = np.abs(whole.accrual * frequency[leg] - 1) > 1e-12
    touched = np.flatnonzero(level & (odd | (whole.elapsed > 0)))
    accrual, elapsed = whole.accrual.copy(), whole.elapsed.copy()
    for code, rule in enumerate(bonds.day_count.values):
        rows = touched[bonds.day_count.codes[leg[touched]] == code]
        start, end = days_at(whole.start[rows], today), days_at(whole.end[rows], today)
        until, period = np.clip(settlement[leg[rows]], start, end), 1 / frequency[leg[rows]]
        if rule == "30/360 US":
            month_ends = bonds.legs.end_of_month[leg[rows]]
            length, passed = (_thirty_us(start, day, month_ends) for day in (end, until))
        else:
            length, passed = (end - start) / 365, (until - start) / 365
        accrual[rows] = length = np.where(odd[rows], length, period)
        if rule == "ACT/365 CA":  # late in a long half-year it counts back from the coupon
            passed = np.where(passed < period, passed, length - (end - until) / 365)
        elapsed[rows] = np.where(until == end, length, np.minimum(passed, length))
    return replace(whole, accrual=accrual, elapsed=elapsed)


def _thirty_us(starts: Index, ends: Index, month_ends: Mask) -> Vector:
    """The bond basis, but for a bond that pays at month ends the last of February counts as the 30th."""
    start_months, end_months = month_of(starts), month_of(ends)
    first, last = starts - first_day(start_months) + 1, ends - first_day(end_months) + 1
    from_february = month_ends & (start_months % 12 == 1) & is_month_end(starts)
    last[from_february & (end_months % 12 == 1) & is_month_end(ends)] = 30
    first[from_february | (first == 31)] = 30
    last[(last == 31) & (first == 30)] = 30
    return (30 * (end_months - start_months) + last - first) / 360
