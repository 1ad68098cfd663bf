"""Rows taken as plain bonds at a flat yield. That needs no market, and shows which rows are something else."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from models.arrays import Mask, Vector
from models.pricing.bonds.yields import Runs, Yields
from models.pricing.dates import day_number

# A stated duration that is further than both of these from a plain bond's shows calls, prepayment or a floating rate.
RELATIVE_GAP, YEARS_GAP = 0.10, 0.25
_YEAR, _LONGEST = 365.25, 150
_SAMPLE = 100


@dataclass(frozen=True)
class Plain:
    """Prices and accrued interest are per 100."""

    coupon: Vector  # percent
    frequency: Vector
    maturity: Vector  # a day; NaN if it is a tenor or unknown
    tenor: Vector
    start: Vector  # a day, or NaN

    def years(self, today: float) -> Vector:
        return np.where(np.isnan(self.maturity), self.tenor, (self.maturity - today) / _YEAR)

    def _next_coupon(self, today: float) -> tuple[Vector, Vector]:
        """How many coupons are left, and the years to the first."""
        years = self.years(today)
        count = np.ceil(years * self.frequency - 0.004)
        return count, years - (count - 1) / self.frequency

    def accrued(self, today: float) -> Vector:
        elapsed = np.fmin(1 / self.frequency - self._next_coupon(today)[1], (today - self.start) / _YEAR)
        return np.nan_to_num(self.coupon * np.maximum(elapsed, 0))

    def duration(self, today: float, dirty: Vector) -> Vector:
        """Modified; NaN where the terms or the price are lacking."""
        years, result = self.years(today), np.full(dirty.size, np.nan)
        rows = np.flatnonzero((years > 0) & (years < _LONGEST) & (dirty > 0) & (self.coupon >= 0))
        count, first = (column[rows] for column in self._next_coupon(today))
        frequency, bond, ones = self.frequency[rows], np.arange(rows.size), np.ones(rows.size)
        coupons = self.coupon[rows] / frequency, first, 1 / frequency, count
        redemption = 100 * ones, years[rows], ones, ones
        runs = Runs(np.tile(bond, 2), *map(np.concatenate, zip(coupons, redemption, strict=True)))
        result[rows] = Yields(runs, frequency, 0 * ones, np.nan * ones, 0 * ones).at(dirty[rows])[1]
        return result

    def likely_day(self, dirty: Vector, stated: Vector) -> float:
        """For a file with no date: the day on which plain bonds come nearest to having the stated durations."""
        rows = np.flatnonzero(~np.isnan(self.maturity + self.coupon + dirty + stated))
        latest = float(day_number(date.today()))
        if not rows.size:
            return latest
        rows = rows[:: 1 + rows.size // _SAMPLE]
        some = Plain(*(column[rows] for column in vars(self).values()))

        def gap(day: float) -> float:
            return float(np.median(np.nan_to_num(np.abs(some.duration(day, dirty[rows]) - stated[rows]), nan=99)))

        coarse = min(latest - np.arange(0, 30 * _YEAR, 90), key=gap)
        return float(min(np.minimum(coarse + np.arange(-90, 91, 6), latest), key=gap))


def far_apart(plain: Vector, stated: Vector) -> Mask:
    gap = np.abs(plain - stated)
    return (gap > YEARS_GAP) & (gap > RELATIVE_GAP * np.abs(stated))
