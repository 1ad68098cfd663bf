"""When a bond may be called or put, and what is then paid."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Index, Mask, Vector
from models.curves.interpolation import SAME_TENOR
from models.pricing.bonds.coupons import days_at
from models.pricing.bonds.yields import YieldRule, Yields, yields_of
from models.pricing.dates import year_fraction
from models.pricing.schedule import Periods

_APART = 1_024.0  # years between bonds, when all their times are laid on one line
_SHORTEST, _LONGEST = 0.02, 0.26  # years between the coarser of two sets of dates that stand for any day


@dataclass(frozen=True)
class Windows:
    """Spans in which a bond may end early at a clean price. Times are years from today, and both ends count."""

    bond: Index
    side: Vector  # -1 for the issuer's call, 1 for the holder's put
    start: Vector
    end: Vector
    price: Vector  # for a unit outstanding
    american: Mask  # on any day; otherwise on coupon dates, or on `start` if the span has none


@dataclass(frozen=True)
class Exercises:
    bond: Index
    time: Vector
    side: Vector
    strike: Vector  # paid after that day's coupon and repayment, with any accrued interest
    share: Vector  # of the running period, that has accrued
    window: Index
    extra: Mask  # lies midway between two others of an American window, to show how fast the value converges


@dataclass(frozen=True)
class Coupons:
    """Bonds' periods, each bond's together and in order, with the amounts that a strike is made from."""

    periods: Periods
    balance: Vector  # outstanding during each period
    interest: Vector
    thirty: Mask  # for each bond: it has dates, and counts 30 days to a month
    today: int

    def after(self, bond: Index, time: Vector, field: str = "payment") -> Index:
        """The first period of each bond that is paid (or ends) after each time; if none, the next bond's first."""
        line = self.periods.leg * _APART + getattr(self.periods, field)
        return line.searchsorted(bond * _APART + np.clip(time, -1, _APART / 2) + 10 * SAME_TENOR)


def _counted(counts: Index) -> tuple[Index, Index]:
    """For runs of these lengths laid end to end: each element's run, and its place in it."""
    run = np.arange(counts.size).repeat(counts)
    return run, np.arange(run.size) - (counts.cumsum() - counts)[run]


def exercises(windows: Windows, coupons: Coupons, settlement: Vector, notice: Vector) -> Exercises:
    """Those after each bond's `settlement` and before its maturity. An American one needs `notice` years from today."""
    periods, bond = coupons.periods, windows.bond
    last = np.full(settlement.size, -np.inf)
    last[periods.leg[periods.final]] = np.minimum(periods.end, periods.payment)[periods.final]
    first = coupons.after(bond, windows.start - 100 * SAME_TENOR, "end")
    counts = np.maximum(coupons.after(bond, windows.end, "end") - first, 0)
    window, place = _counted(counts)
    period = first[window] + place
    dated = ~windows.american[window] & ~periods.final[period]
    on_coupons = window[dated], periods.payment[period[dated]]

    # A span that holds no coupon date, or only the maturity, is exercised on its first day.
    lone = np.flatnonzero(~windows.american & (np.bincount(window[dated], minlength=bond.size) == 0))
    opens = np.maximum(windows.start, np.maximum(notice, settlement + 1 / 365)[bond])
    closes = np.minimum(windows.end, last[bond])
    spans = np.flatnonzero(windows.american & (opens <= closes))
    inner = windows.american[window] & (periods.payment[period] > opens[window] + SAME_TENOR)
    inner &= periods.payment[period] < closes[window] - SAME_TENOR
    stepped, times, extra = _steps(
        np.concatenate([spans, window[inner], spans]),
        np.concatenate([opens[spans], periods.payment[period[inner]], closes[spans]]),
    )

    window = np.concatenate([on_coupons[0], lone, stepped])
    time = np.concatenate([on_coupons[1], windows.start[lone], times])
    way = np.repeat([0, 1, 2], [on_coupons[0].size, lone.size, stepped.size])
    extra = np.concatenate([np.zeros(time.size - extra.size, bool), extra])
    live = (time > settlement[bond[window]] + SAME_TENOR) & (time < last[bond[window]] - SAME_TENOR)
    window, time, way, extra = window[live], time[live], way[live], extra[live]
    running = coupons.after(bond[window], time)
    start, end = periods.start[running], periods.end[running]
    share = np.clip((time - start) / (end - start), 0, 1) * (way > 0)
    if (rows := np.flatnonzero((way == 1) & coupons.thirty[bond[window]] & (share > 0) & (share < 1))).size:
        since, day, until = (days_at(own[rows], coupons.today) for own in (start, time, end))
        share[rows] = year_fraction(since, day, "30/360") / year_fraction(since, until, "30/360")
    strike = windows.price[window] * coupons.balance[running] + share * coupons.interest[running]
    return Exercises(bond[window], time, windows.side[window], strike, share, window, extra)


def _steps(window: Index, time: Vector) -> tuple[Index, Vector, Mask]:
    """Each window's times, with an even number of equal steps between them: short ones at first, where they matter."""
    order = np.lexsort((time, window))
    window, time = window[order], time[order]
    length = np.zeros(time.size)
    length[:-1] = np.diff(time) * (window[1:] == window[:-1])
    counts = np.maximum(2 * np.ceil(length / np.clip(time / 3, _SHORTEST, _LONGEST)), 1).astype(np.int64)
    piece, place = _counted(counts)
    return window[piece], time[piece] + length[piece] * place / counts[piece], place % 2 == 1


def call_yields(
    options: Exercises,
    periods: Periods,
    payments: Vector,
    steps: Vector,
    notional: Vector,
    settlement: Vector,
    frequency: Vector,
    rules: dict[YieldRule, Mask],
) -> tuple[Index, Yields]:
    """Bonds as they would end on the first and last days of each call, where the worst yield lies, and whose each is.

    `payments`, for a unit of notional, and `steps` are by period, as `yields_of` takes them.
    """
    calls = np.flatnonzero(options.side < 0)
    calls = calls[np.lexsort((options.time[calls], options.window[calls]))]
    edges = np.diff(options.window[calls], prepend=-1, append=-1) != 0
    calls = calls[edges[:-1] | edges[1:]]
    bond, time, share = options.bond[calls], options.time[calls], options.share[calls]
    first = periods.leg.searchsorted(bond)
    paid = (periods.leg * _APART + periods.payment).searchsorted(bond * _APART + time + 10 * SAME_TENOR) - first
    counts = paid + ((share > 0) | (paid == 0))  # between coupon dates the strike is a payment of its own
    call, place = _counted(counts)
    period, last = first[call] + place, counts.cumsum() - 1
    amount, step, times = payments[period], steps[period], periods.payment[period]
    apart = last[counts > paid]
    amount[apart], times[last] = 0.0, time
    step[apart] = np.maximum(step[apart] - (1 - share[counts > paid]) * periods.accrual[period[apart]], 0.0)
    amount[last] += options.strike[calls]
    own = {rule: bonds[bond] for rule, bonds in rules.items()}
    return bond, yields_of(call, amount * notional[bond[call]], step, (times, settlement[bond]), frequency[bond], own)
