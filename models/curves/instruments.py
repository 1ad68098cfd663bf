"""The instruments behind par quotes: swaps or bonds, and deposits and bills at the short end.

Without dates, the instrument at tenor T starts today and pays at T, T - 1/frequency, ..., with a short first period if
those do not reach today evenly. With dates, it starts at spot and has the schedule of a position on the same terms.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models.arrays import Index, Vector
from models.curves.interpolation import SAME_TENOR
from models.curves.tenors import to_label
from models.errors import InputError
from models.pricing import calendars
from models.pricing.dates import (
    DAYS_PER_YEAR,
    DayCount,
    Roll,
    add_months,
    first_day,
    is_month_end,
    month_of,
    year_fraction,
)

_ROUNDING = 1e-3  # years: a month may have been typed as 0.083


@dataclass(frozen=True)
class Dating:
    """What puts a curve's quotes on a calendar. Lags are in business days."""

    today: int
    tenors: tuple[float, ...]  # as quoted
    calendar: str
    roll: Roll
    day_count: DayCount
    spot_lag: int
    payment_lag: int


@dataclass(frozen=True)
class ParConvention:
    """The instruments that a curve's par rates stand for."""

    frequency: int = 2
    basis: float = 1.0  # interest accrued in a year, per unit of rate: 365/360 for ACT/360
    discount_curve: str | None = None  # swaps discounted on another curve
    float_frequency: int = 4  # matters only with a discount curve or a payment lag
    bills_to: float = 0.0  # quotes up to this tenor are discount rates
    deposits_to: float = 0.0  # other quotes up to this tenor earn simple interest
    short_basis: float = 365 / 360  # as `basis`, for bills and deposits
    dating: Dating | None = None


class Instrument(NamedTuple):
    """A fixed leg against a floating one, in years from today. A par bond or a deposit is worth the same as that."""

    paid: Vector
    accruals: Vector
    resets: Vector  # the start, then the end of each floating period
    float_paid: Vector
    bill: bool = False  # its quote is a discount from what is repaid


def coupon_times(maturity: float, frequency: int) -> Vector:
    """Today, then each payment time up to `maturity`."""
    count = max(1, int(np.ceil(maturity * frequency - SAME_TENOR)))
    times = maturity - np.arange(count, -1, -1) / frequency
    times[0] = 0.0
    return times


def instruments(tenors: Vector, convention: ParConvention) -> list[Instrument]:
    """Their arrays are shared: do not change them."""
    return [_instrument(tenor, convention) for tenor in tenors.tolist()]


def nodes_of(tenors: Vector, convention: ParConvention) -> Vector:
    """When each quote's instrument makes its last payment, which is where the curve has a node."""
    if convention.dating is None:
        return tenors
    nodes = np.array([one.paid[-1] for one in instruments(tenors, convention)])
    for at in np.flatnonzero(np.diff(nodes) <= 0).tolist():
        day = np.datetime64(convention.dating.today + round(nodes[at + 1] * DAYS_PER_YEAR), "D")
        raise InputError(
            f"The {to_label(tenors[at + 1])} quote ends on {day}, no later than the {to_label(tenors[at])} quote. "
            "Leave one of them out."
        )
    return nodes


@lru_cache(maxsize=1_024)
def _instrument(tenor: float, convention: ParConvention) -> Instrument:
    dating = convention.dating
    if tenor <= max(convention.bills_to, convention.deposits_to) + _ROUNDING:
        times = np.array([0.0, tenor])
        if dating is not None:
            times = _times(calendars.named(dating.calendar).adjust(_term(tenor, dating), dating.roll), dating)
        bill = tenor <= convention.bills_to + _ROUNDING and convention.bills_to > 0
        return Instrument(times[1:], np.diff(times) * convention.short_basis, times, times[1:], bill)
    if dating is None:
        times, resets = coupon_times(tenor, convention.frequency), coupon_times(tenor, convention.float_frequency)
        return Instrument(times[1:], np.diff(times) * convention.basis, resets, resets[1:])
    (days, before), (fixings, _) = (
        _schedule(tenor, frequency, dating) for frequency in (convention.frequency, convention.float_frequency)
    )
    if dating.day_count == "ACT/ACT":
        accruals = np.diff(days) / np.diff(np.append(before, days[1:])) / convention.frequency
    else:
        accruals = year_fraction(days[:-1], days[1:], dating.day_count)
    paid, float_paid = days[1:], fixings[1:]
    if dating.payment_lag:
        paid, float_paid = (calendars.named(dating.calendar).advance(d, dating.payment_lag) for d in (paid, float_paid))
    return Instrument(_times(paid, dating), accruals, _times(fixings, dating), _times(float_paid, dating))


def _times(days: Index, dating: Dating) -> Vector:
    return (days - dating.today) / DAYS_PER_YEAR


def _whole_months(tenor: float) -> int:
    """Or zero, for a tenor of days or weeks."""
    return round(12 * tenor) if abs(tenor - round(12 * tenor) / 12) < _ROUNDING / 2 else 0


def _stepped(anchor: Index, months: Index | int) -> Index:
    """A schedule that counts from a month end stays on month ends."""
    return first_day(month_of(anchor) + months + 1) - 1 if is_month_end(anchor)[0] else add_months(anchor, months)


def _term(tenor: float, dating: Dating) -> Index:
    """The start, and the maturity before it is rolled. An overnight quote starts today."""
    calendar, days = calendars.named(dating.calendar), max(1, round(tenor * DAYS_PER_YEAR))
    start = calendar.advance(calendar.adjust(np.array([dating.today]), "following"), dating.spot_lag * (days > 1))
    if months := _whole_months(tenor):
        return np.append(start, _stepped(start, months))
    return np.append(start, calendar.advance(start, 1) if days == 1 else start + days)


def _schedule(tenor: float, frequency: int, dating: Dating) -> tuple[Index, int]:
    """The start and each period's end, rolled; and where the first period would start if it were whole."""
    step, months = 12 // frequency, _whole_months(tenor)
    start, maturity = np.split(_term(tenor, dating), 2)
    if months and months % step == 0:
        grid = _stepped(start, np.arange(0, months + 1, step))
    else:
        grid = _stepped(maturity, step * np.arange(-int(tenor * frequency) - 2, 1))
        grid = grid[np.flatnonzero(grid <= start)[-1] :]
    grid = calendars.named(dating.calendar).adjust(grid, dating.roll)
    if grid[-1] <= start[0]:
        raise InputError(f"The {to_label(tenor)} quote ends no later than it starts, once rolled. Leave it out.")
    ends = grid[grid > start]
    return np.append(start, ends), int(grid[-ends.size - 1])
