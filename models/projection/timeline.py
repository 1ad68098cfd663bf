"""The steps of a projection.

A position with dates lives on the calendar. One whose terms are tenors has no calendar, and for it a month is a
twelfth of a year. Each sort has its own timeline, so that both earn exactly a year's coupon in twelve months.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from models.arrays import Index, Matrix, Vector
from models.curves.interpolation import SAME_TENOR
from models.pricing.dates import DAYS_PER_YEAR, day_in_month, day_number, first_day, is_month_end, month_of


@dataclass(frozen=True)
class Timeline:
    times: Vector  # today, then the end of each step, in years
    today: int | None = None  # as a day number, if the timeline is a calendar

    @classmethod
    def calendar(cls, as_of: date, months: Index, days: Index) -> "Timeline":
        """Steps that end so many months and days after a date. From a month's end they stay on month ends."""
        today = np.array([day_number(as_of)])
        offset = np.where(is_month_end(today), 30, today - first_day(month_of(today)))
        ends = day_in_month(month_of(today) + months, offset) + days
        return cls((ends - today) / DAYS_PER_YEAR, int(today[0]))

    @classmethod
    def fractions(cls, months: Index, days: Index) -> "Timeline":
        return cls(months / 12 + days / DAYS_PER_YEAR)

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    def step_of(self, times: Vector) -> Index:
        """The step, from 1, that each time falls in; one more than the last for a time beyond the horizon."""
        return np.maximum(np.searchsorted(self.times, times - SAME_TENOR), 1)

    def days(self, times: Vector) -> Index:
        assert self.today is not None
        return self.today + np.rint(times * DAYS_PER_YEAR).astype(np.int64)

    def split(self, times: Vector) -> tuple[Index, Vector]:
        """Each time as a month, counted from this one, and a place in that month."""
        if self.today is None:
            months = np.floor(12 * times + SAME_TENOR)
            return months.astype(np.int64), np.round(times - months / 12, 12)
        days = self.days(times)
        own = month_of(days)
        return own - month_of(np.array(self.today)), (days - first_day(own)).astype(float)

    def monthly(self, places: Vector, months: int) -> Matrix:
        """(places, months): the times that `split` gives as these places, in each month from this one."""
        if self.today is None:
            return places[:, None] + np.arange(months) / 12
        days = day_in_month(month_of(np.array(self.today)) + np.arange(months), places.astype(np.int64)[:, None])
        return (days - self.today) / DAYS_PER_YEAR
