"""Coupon periods for many legs at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.curves.interpolation import SAME_TENOR
from models.pricing.calendars import Calendar
from models.pricing.dates import (
    DAYS_PER_YEAR,
    DayCount,
    Roll,
    accrual_per_year,
    date_of,
    day_in_month,
    day_number,
    first_day,
    is_month_end,
    month_grid,
    month_of,
    year_fraction,
)

Stub: TypeAlias = Literal["short_front", "long_front", "short_back", "long_back"]

_BACK, _LONG = {"short_back", "long_back"}, {"long_front", "long_back"}
_EARLIEST = day_number(date(100, 1, 1))  # stands in for a missing start


class Leg(NamedTuple):
    """The terms of one schedule.

    `start` and `maturity` are both dates, or both years from today. With years there is no calendar: periods are
    exact fractions of a year, as for the instruments behind par rates. A dated leg with no start has no stub.
    """

    start: date | float | None
    maturity: date | float
    frequency: int
    day_count: DayCount
    stub: Stub = "short_front"
    end_of_month: bool = True  # if the date that the schedule counts from ends a month, so do all the others
    roll: Roll = "unadjusted"
    holidays: tuple[date, ...] | Calendar = ()
    adjust_accrual: bool = False  # interest runs between rolled dates, as in swaps; otherwise only payments roll
    payment_lag: int = 0  # business days after a period's end


class Rolling(NamedTuple):
    """The last fields of a `Leg`."""

    roll: Roll
    holidays: tuple[date, ...] | Calendar
    adjust_accrual: bool
    payment_lag: int = 0

    @property
    def calendar(self) -> Calendar:
        return self.holidays if isinstance(self.holidays, Calendar) else Calendar(extra=self.holidays)


@dataclass(frozen=True)
class Legs:
    """Many of `Leg`, as columns. Dates are days since 1970, and a missing start is NaN."""

    dated: Mask
    start: Vector
    maturity: Vector
    frequency: Index
    day_count: Coded[DayCount]
    stub: Coded[Stub]
    end_of_month: Mask
    rolling: Coded[Rolling]

    @staticmethod
    def of(legs: Sequence[Leg]) -> "Legs":
        def number(when: date | float | None) -> float | None:
            return day_number(when) if isinstance(when, date) else when

        return Legs(
            np.array([isinstance(leg.maturity, date) for leg in legs], bool),
            np.array([number(leg.start) for leg in legs], float),
            np.array([number(leg.maturity) for leg in legs], float),
            np.array([leg.frequency for leg in legs], np.int64),
            Coded.of([leg.day_count for leg in legs]),
            Coded.of([leg.stub for leg in legs]),
            np.array([leg.end_of_month for leg in legs], bool),
            Coded.of([Rolling(leg.roll, leg.holidays, leg.adjust_accrual, leg.payment_lag) for leg in legs]),
        )

    def take(self, rows: Index) -> "Legs":
        return Legs(*(getattr(self, column.name)[rows] for column in fields(self)))

    def each(self) -> list[Leg]:
        def leg(dated: bool, start: float, maturity: float, *terms: Any) -> Leg:
            when: Any = date_of if dated else float
            return Leg(None if start != start else when(start), when(maturity), *terms[:-1], *terms[-1])

        columns = (getattr(self, column.name) for column in fields(self))
        return list(map(leg, *(column if isinstance(column, Coded) else column.tolist() for column in columns)))


@dataclass(frozen=True)
class Periods:
    """The periods that are still to be paid, in order within each leg. Times are years from today."""

    leg: Index
    start: Vector  # negative once the period has begun
    end: Vector
    payment: Vector
    accrual: Vector  # the period's length by its day count
    elapsed: Vector  # the part of `accrual` that has passed
    final: Mask  # the leg's last period


def periods(legs: Legs | Sequence[Leg], as_of: date, admit: Callable[[int], object] = int) -> Periods:
    """The unpaid periods of all legs. A payment on `as_of` has been made.

    `admit` is told about how many more periods are to be made, before they are, and may raise.
    """
    legs = legs if isinstance(legs, Legs) else Legs.of(legs)
    if not legs.dated.any():
        return _timed(legs, admit)
    if legs.dated.all() and len(legs.rolling.values) == 1:
        return _dated(legs, as_of, admit)
    parts = []
    for code in np.unique(groups := np.where(legs.dated, legs.rolling.codes, -1)).tolist():
        numbers = np.flatnonzero(groups == code)
        part = _timed(legs.take(numbers), admit) if code < 0 else _dated(legs.take(numbers), as_of, admit)
        parts.append(replace(part, leg=numbers[part.leg]))
    return Periods(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Periods)))


def _timed(legs: Legs, admit: Callable[[int], object]) -> Periods:
    start, maturity, frequency = np.nan_to_num(legs.start), legs.maturity, legs.frequency
    counts = np.maximum(np.ceil((maturity - start) * frequency - SAME_TENOR), 1).astype(np.int64)
    admit(int(counts.sum()))
    owner, last = np.arange(counts.size).repeat(counts), counts.cumsum() - 1
    remaining = last[owner] - np.arange(owner.size)
    ends = maturity[owner] - remaining / frequency[owner]
    starts = np.roll(ends, 1)
    starts[last - counts + 1] = start
    accrual = (ends - starts) * legs.day_count.array(accrual_per_year, float)[owner]
    return Periods(owner, starts, ends, ends, accrual, np.zeros(ends.size), remaining == 0)


def _cells(legs: Legs, today: int, admit: Callable[[int], object]) -> tuple[Index, Index, Index]:
    """A regular grid over each leg's life from about today: how many cells each has, and where they start and end."""
    start, maturity = np.fmax(legs.start, _EARLIEST).astype(np.int64), legs.maturity.astype(np.int64)
    # Every grid date is counted from the anchor, never from its neighbour, so none drifts through February.
    anchor, step = (
        np.where(legs.stub.where(_BACK.__contains__), start, maturity),
        12 // legs.frequency,
    )
    anchor_month = month_of(anchor)
    offset = np.where(legs.end_of_month & is_month_end(anchor), 30, anchor - first_day(anchor_month))

    def cell_of(days: Index) -> Index:
        cell: Index = (month_of(days) - anchor_month) // step
        return cell - (day_in_month(anchor_month + cell * step, offset) > days)

    # Cells of history cover a long stub, and a payment that has rolled past today.
    last = cell_of(maturity - 1)
    first: Index = np.minimum(cell_of(np.maximum(start, today)), last)
    rolling = Rolling(*legs.rolling.values[0])
    if not _LONG.isdisjoint(legs.stub.values) or rolling.roll != "unadjusted" or rolling.payment_lag:
        first = np.maximum(first - 2, cell_of(start))
    counts = last + 1 - first
    admit(int(counts.sum()))
    ends = month_grid(anchor_month + (first + 1) * step, offset, step, counts)
    starts = np.empty_like(ends)
    starts[1:] = ends[:-1]
    starts[counts.cumsum() - counts] = day_in_month(anchor_month + first * step, offset)
    return counts, starts, ends


def _dated(legs: Legs, as_of: date, admit: Callable[[int], object]) -> Periods:
    """Lay a regular grid of cells over each leg, cut it to the leg's life, and join long stubs to their neighbours."""
    today, rolling = day_number(as_of), Rolling(*legs.rolling.values[0])
    counts, cell_start, cell_end = _cells(legs, today, admit)
    owner, lasts = np.arange(counts.size).repeat(counts), counts.cumsum() - 1
    firsts = lasts - counts + 1
    begin, end, final = cell_start.copy(), cell_end.copy(), np.zeros(owner.size, bool)
    begin[firsts], end[lasts], final[lasts] = np.fmax(begin[firsts], legs.start), legs.maturity, True
    joined = np.zeros(0, dtype=np.int64)
    if not _LONG.isdisjoint(legs.stub.values):
        long = legs.stub.where(_LONG.__contains__)[owner[1:]] & ~final[:-1]
        joined = np.flatnonzero(long & ((begin[:-1] > cell_start[:-1]) | (end[1:] < cell_end[1:])))

    # Dates roll only now: what is a stub is settled on the unadjusted ones.
    calendar = rolling.calendar
    payment = calendar.adjust(end, rolling.roll)
    if rolling.adjust_accrual:
        begin, cell_start, cell_end = (calendar.adjust(days, rolling.roll) for days in (begin, cell_start, cell_end))
        end = payment
    if rolling.payment_lag:
        payment = calendar.advance(end, rolling.payment_lag)

    def share(rows: Index, until: Index) -> Vector:
        """ACT/ACT (ICMA) counts each cell as 1 / frequency."""
        return (until - begin[rows]) / ((cell_end[rows] - cell_start[rows]) * legs.frequency[owner[rows]])

    accrual, elapsed = (1 / legs.frequency).repeat(counts), np.zeros(owner.size)
    outer, begun = np.concatenate([firsts, lasts]), np.flatnonzero(begin < today)
    accrual[outer], elapsed[begun] = share(outer, end[outer]), share(begun, np.minimum(today, end[begun]))
    if joined.size:
        begin[joined + 1] = begin[joined]
        accrual[joined + 1] += accrual[joined]
        elapsed[joined + 1] += elapsed[joined]
    unpaid = payment > today
    unpaid[joined] = False
    if not unpaid.all():
        owner, begin, end, payment = (column[unpaid] for column in (owner, begin, end, payment))
        accrual, elapsed, final = accrual[unpaid], elapsed[unpaid], final[unpaid]
    for code, day_count in enumerate(legs.day_count.values):
        if day_count != "ACT/ACT":
            rows = np.flatnonzero((legs.day_count.codes == code)[owner])
            accrual[rows] = year_fraction(begin[rows], end[rows], day_count)
            rows = rows[begin[rows] < today]
            elapsed[rows] = year_fraction(begin[rows], np.minimum(today, end[rows]), day_count)
    since, until = (begin - today) / DAYS_PER_YEAR, (end - today) / DAYS_PER_YEAR
    paid = until if payment is end else (payment - today) / DAYS_PER_YEAR
    return Periods(owner, since, until, paid, accrual, elapsed, final)
