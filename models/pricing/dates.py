"""Calendar arithmetic on arrays of days since 1970-01-01."""

from collections.abc import Sequence
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Vector

DayCount: TypeAlias = Literal["ACT/ACT", "30/360", "30E/360", "ACT/360", "ACT/365F"]
Roll: TypeAlias = Literal["unadjusted", "following", "modified_following", "preceding", "modified_preceding"]

DAYS_PER_YEAR = 365.0  # cash-flow time is ACT/365F
_EPOCH = date(1970, 1, 1).toordinal()

# Looking dates up is many times faster than converting them. The tables run from the year 1 to 2699.
_FIRST_MONTH = 12 * (1 - 1970)
_FIRST_DAYS = np.arange("0001-01", "2700-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
_MONTHS = np.repeat(np.arange(_FIRST_DAYS.size - 1, dtype=np.int16), np.diff(_FIRST_DAYS))
_DAYS_IN_MONTHS = np.minimum(_FIRST_DAYS[:-1, None] + np.arange(31), _FIRST_DAYS[1:, None] - 1).ravel()


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH


def date_of(day: float) -> date:
    return date.fromordinal(int(day) + _EPOCH)


def day_numbers(days: Sequence[date]) -> Index:
    return np.fromiter(map(date.toordinal, days), np.int64, len(days)) - _EPOCH


def month_of(days: Index) -> Index:
    """Months since January 1970."""
    return _MONTHS[days + (_EPOCH - 1)].astype(np.int64) + _FIRST_MONTH


def first_day(months: Index) -> Index:
    """The first day of each month."""
    return _FIRST_DAYS[months - _FIRST_MONTH]


def day_in_month(months: Index, offsets: Index) -> Index:
    """The day that lies `offsets` (0 to 30) days after the first of each month, or its last if that is earlier."""
    return _DAYS_IN_MONTHS[31 * (months - _FIRST_MONTH) + offsets]


def month_grid(months: Index, offsets: Index, steps: Index, counts: Index) -> Index:
    """For each run, `counts` days that lie `steps` months apart from `months` on, each as `day_in_month` has it."""
    ends = counts.cumsum()
    strides = 31 * steps
    starts = 31 * (months - _FIRST_MONTH) + offsets
    places = strides.repeat(counts)
    places[ends - counts] = starts
    places[ends[:-1]] -= (starts + strides * (counts - 1))[:-1]
    return _DAYS_IN_MONTHS[places.cumsum(out=places)]


def add_months(days: Index, months: Index | int) -> Index:
    own = month_of(days)
    return day_in_month(own + months, days - first_day(own))


def is_month_end(days: Index) -> Mask:
    return month_of(days + 1) != month_of(days)


def adjust(days: Index, roll: Roll, holidays: Sequence[date]) -> Index:
    """Roll days off Saturdays, Sundays and holidays."""
    if roll == "unadjusted":
        return days
    calendar = np.busdaycalendar(holidays=np.array(holidays, dtype="datetime64[D]"))
    rule = roll.replace("_", "")
    return np.busday_offset(days.astype("datetime64[D]"), 0, roll=rule, busdaycal=calendar).astype(np.int64)  # type: ignore[call-overload]


def year_fraction(starts: Index, ends: Index, day_count: DayCount) -> Vector:
    """For the day counts that need no coupon period: all but ACT/ACT. 30/360 is the bond basis."""
    if day_count in ("ACT/360", "ACT/365F"):
        return (ends - starts) / (360.0 if day_count == "ACT/360" else 365.0)
    start_months, end_months = month_of(starts), month_of(ends)
    start_days = np.minimum(starts - first_day(start_months) + 1, 30)
    end_days = ends - first_day(end_months) + 1
    capped = (end_days == 31) & ((start_days == 30) | (day_count == "30E/360"))
    return (30 * (end_months - start_months) + end_days - capped - start_days) / 360.0


def accrual_per_year(day_count: DayCount) -> float:
    """What a year of 365 days accrues, for instruments that have times and no dates."""
    return 365 / 360 if day_count == "ACT/360" else 1.0
