"""The floating rate of each period: what has been fixed, and what still follows the projection curve."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.market import Curve, Market
from models.pricing import calendars
from models.pricing.dates import DAYS_PER_YEAR, day_number
from models.pricing.indices import INDICES, NO_FIXINGS, Fixings, RateIndex
from models.pricing.schedule import Periods

_STALE_DAYS = 7  # how long a fixing stands in for those that are missing after it


@dataclass(frozen=True)
class Reset:
    """How a leg's rate is set. Without an index it is the curve's rate over each period, set in advance."""

    index: str | None = None
    fixing_lag: int | None = None  # business days before a period that a term rate is set; None is the index's
    lookback: int = 0  # business days by which each night takes an earlier night's rate
    observation_shift: bool = False  # the earlier night lends its length too
    reach: int = 0  # without an index: a given fixing may be that of a first period which starts within these days

    @property
    def overnight(self) -> bool:
        return self.index is not None and INDICES[self.index].overnight

    @property
    def unshifted(self) -> "Lookback | None":
        if self.index is None or self.observation_shift or not self.lookback:
            return None
        return Lookback(INDICES[self.index].calendar, self.lookback)


class Lookback(NamedTuple):
    """A lookback with no observation shift."""

    calendar: str
    days: int


@dataclass(frozen=True)
class Coupons:
    """A period's interest on a unit is `fixed + growth * P(start) / P(end)`, on the projection curve P."""

    fixed: Vector
    growth: Vector  # zero once the rate is wholly set
    start: Vector
    end: Vector
    reset: Vector  # when the rate is set or, if it compounds, begins to be; negative if that is past
    accrued: Vector
    estimated: Mask  # it needs a fixing that is missing
    given: Mask  # it takes its leg's own fixing
    missing: dict[str, Index] = field(default_factory=dict)  # the days of those fixings, by index
    lookbacks: Sequence[Lookback | None] = ()  # by leg
    resets: Sequence[Reset] = ()  # by leg

    def interest(self, curve: Curve) -> Vector:
        return self.fixed + self.growth * curve.discount(self.start) / curve.discount(self.end)


def coupons(
    periods: Periods,
    market: Market,
    projections: Sequence[str],
    fixing: Vector,
    resets: Sequence[Reset] | None = None,
    later: float = 0.0,
) -> Coupons:
    """`projections`, `fixing` and `resets` are by leg. The periods are timed from `later` years after today.

    A leg's `fixing`, unless NaN, is its running period's rate: for an overnight index, as compounded so far.
    """
    resets = Coded.constant(Reset(), fixing.size) if resets is None else Coded.of(resets)
    keys, now = Coded.zip(Coded.of(projections), resets), day_number(market.as_of) + round(later * DAYS_PER_YEAR, 6)

    def alike(some: Periods, projection: str, reset: Reset) -> Coupons:
        curve, given = market.curves[projection], fixing[some.leg]
        if reset.index is None or not some.leg.size:
            return _of_curve(some, curve, given, reset)
        setting = _compounded if reset.overnight else _term
        return setting(
            some, _Index(INDICES[reset.index], market.fixings.get(reset.index, NO_FIXINGS), curve, now), given, reset
        )

    lookbacks = resets.map(lambda reset: reset.unshifted)
    if len(keys.values) == 1:
        return replace(alike(periods, *keys.values[0]), lookbacks=lookbacks, resets=resets)
    count = periods.leg.size
    whole = Coupons(*np.zeros((6, count)), *np.zeros((2, count), bool))
    for key, rows in Coded(keys.values, keys.codes[periods.leg]).groups():
        part = alike(Periods(*(getattr(periods, column.name)[rows] for column in fields(Periods))), *key)
        for column in fields(Coupons)[:-3]:
            getattr(whole, column.name)[rows] = getattr(part, column.name)
        for name, days in part.missing.items():
            whole.missing[name] = np.union1d(whole.missing.get(name, days), days)
    return replace(whole, lookbacks=lookbacks, resets=resets)


@dataclass(frozen=True)
class _Index:
    """An index as it stands on the day `now`."""

    terms: RateIndex
    fixings: Fixings
    curve: Curve
    now: float

    @property
    def calendar(self) -> calendars.Calendar:
        return calendars.named(self.terms.calendar)

    def days(self, times: Vector) -> Index:
        return np.rint(times * DAYS_PER_YEAR + self.now).astype(np.int64)

    def times(self, days: Index | Vector) -> Vector:
        return (days - self.now) / DAYS_PER_YEAR

    def forward(self, first: Index | Vector, last: Index | Vector) -> Vector:
        growth = self.curve.discount(self.times(first)) / self.curve.discount(self.times(last))
        return (growth - 1) * self.terms.days_per_year / (last - first)

    def estimates(self, days: Index, length: Index) -> Vector:
        """The last fixing of the week before each day, or else today's rate for `length` days."""
        recent = self.fixings.latest(days, _STALE_DAYS)
        today = np.full(days.size, self.now)
        return np.where(np.isnan(recent), self.forward(today, today + length), recent)


def _running(periods: Periods, candidates: Mask, begun: Mask) -> Mask:
    """Of each leg's candidates, the last that has begun or, if none has, the first."""
    rows = np.flatnonzero(candidates)
    follows = np.append(False, periods.leg[rows[1:]] == periods.leg[rows[:-1]])[: rows.size]
    overtaken = np.append(follows[1:] & begun[rows[1:]], False)[: rows.size]
    chosen = np.zeros(candidates.size, bool)
    chosen[rows[(begun[rows] | ~follows) & ~overtaken]] = True
    return chosen


def _set_in_advance(periods: Periods, rate: Vector, known: Mask, scale: Vector | float) -> tuple[Vector, Vector]:
    """`fixed` and `growth`. A projected coupon is the notional grown over the period, less the notional itself."""
    growth: Vector = np.where(known, 0.0, scale)
    return np.where(known, rate * periods.accrual, -growth), growth


def _of_curve(periods: Periods, curve: Curve, fixing: Vector, reset: Reset) -> Coupons:
    """A period that has begun, with no fixing, takes the base curve's rate to its end, which no shock then moves."""
    start, end = periods.start, periods.end
    given = _running(periods, (start <= reset.reach / DAYS_PER_YEAR) & ~np.isnan(fixing), start <= 0)
    known, rate = given | (start < 0), np.where(given, fixing, 0.0)
    estimated = known & ~given & (periods.accrual > 0)
    if (rows := np.flatnonzero(estimated)).size:
        left = np.maximum(end[rows], 1e-6)
        rate[rows] = np.expm1(curve.at(left) * left) / left * (end[rows] - start[rows]) / periods.accrual[rows]
    fixed, growth = _set_in_advance(periods, rate, known, 1.0)
    return Coupons(fixed, growth, start, end, start, rate * periods.elapsed, estimated, given)


def _term(periods: Periods, index: _Index, fixing: Vector, reset: Reset) -> Coupons:
    """A rate that is set today is projected unless it is given."""
    first, last = index.days(periods.start), index.days(periods.end)
    lag = index.terms.fixing_lag if reset.fixing_lag is None else reset.fixing_lag
    set_on = index.calendar.advance(first, -lag) if lag else index.calendar.adjust(first, "preceding")
    given = _running(periods, (set_on <= index.now) & ~np.isnan(fixing), periods.start <= 0)
    rate, past = np.full(first.size, np.nan), np.flatnonzero(set_on <= index.now)
    rate[past] = np.where(given[past], fixing[past], index.fixings.latest(set_on[past]))
    estimated = np.isnan(rate) & (set_on < index.now)
    length = np.maximum(last - first, 1)
    rate[estimated] = index.estimates(set_on[estimated], length[estimated])
    known, rate = ~np.isnan(rate), np.nan_to_num(rate)
    fixed, growth = _set_in_advance(periods, rate, known, periods.accrual * index.terms.days_per_year / length)
    times = periods.start, periods.end, index.times(set_on)
    missing = {index.terms.name: np.unique(set_on[estimated])}
    return Coupons(fixed, growth, *times, rate * periods.elapsed, estimated, given, missing)


class _Nights:
    """An overnight rate on each business day of a span: published, estimated or projected."""

    def __init__(self, index: _Index, first: int, last: int, lookback: int) -> None:
        spare = 2 * lookback + 15
        days = index.calendar.open_days(min(first, int(index.now)) - spare, max(last, int(index.now)) + spare)
        seen, following = days[:-1], days[1:]
        rates = index.fixings.latest(seen)
        missing, ahead = np.isnan(rates) & (seen < index.now), np.isnan(rates) & (seen >= index.now)
        rates[missing] = index.estimates(seen[missing], np.ones(missing.sum(), np.int64))
        rates[ahead] = index.forward(seen[ahead], following[ahead])
        # From here on, a night's entry is that of the night which it looks back to.
        count = seen.size - lookback
        self.days, self.seen, self.missing = days[lookback:], seen[:count], missing[:count]
        self._daily = rates[:count] / index.terms.days_per_year
        self._logs = np.append(0.0, np.log1p(self._daily * np.diff(self.days)).cumsum())
        self.unfixed = int(self.days[ahead.argmax()])  # the first night whose rate is not known
        self.unpublished = int(self.days[seen.searchsorted(index.now)])  # the same, but for today's fixing

    def log_growth(self, first: Index, last: Index) -> Vector:
        """A span that starts or ends on a holiday takes its part of that night, at simple interest."""
        inner, outer = self.days.searchsorted(first), self.days.searchsorted(last, side="right") - 1
        head = np.log1p(self._daily[inner - 1] * (np.minimum(self.days[inner], last) - first))
        tail = np.log1p(self._daily[outer] * (last - self.days[outer]))
        return head + np.where(inner <= outer, self._logs[outer] - self._logs[inner] + tail, 0.0)

    def gaps(self, first: Index, last: Index) -> tuple[Mask, Index]:
        """Which spans need a missing fixing, and the days of those fixings."""
        begin = self.days.searchsorted(first, side="right") - 1
        end = np.where(last > first, self.days.searchsorted(last), begin)
        counts = np.append(0, self.missing.cumsum())
        needed = (np.bincount(begin, minlength=counts.size) - np.bincount(end, minlength=counts.size)).cumsum() > 0
        return counts[end] > counts[begin], self.seen[self.missing & needed[:-1]]


def _compounded(periods: Periods, index: _Index, fixing: Vector, reset: Reset) -> Coupons:
    """Daily forward rates compound to a ratio of discount factors, so only the nights that are past need adding up.

    A lookback without an observation shift gives nights other lengths than their rates have. Its `growth` then makes
    up the difference on today's curve, night by night, and `lookback.LookbackPool` does so under shocks.
    """
    first, last = index.days(periods.start), index.days(periods.end)
    today, lookback, count = np.array([int(index.now)]), reset.lookback, periods.leg.size
    if reset.observation_shift:
        first, last, today = (index.calendar.advance(days, -lookback) for days in (first, last, today))
        lookback = 0
    basis = index.terms.days_per_year
    scale = periods.accrual * basis / np.maximum(last - first, 1)
    nights = _Nights(index, int(first.min()), int(last.max()) if lookback else int(index.now), lookback)
    given = _running(periods, (first < nights.unpublished) & ~np.isnan(fixing), periods.start < 0)
    logs, accrued, estimated = np.zeros(count), np.zeros(count), np.zeros(count, bool)
    cut = np.clip(nights.unfixed, first, last)

    rows = np.flatnonzero(first < nights.unfixed)
    begin, own = first[rows], np.where(given[rows], fixing[rows], 0.0)
    since = np.where(given[rows], np.minimum(nights.unpublished, last[rows]), begin)
    logs[rows] = np.log1p(own * (since - begin) / basis) + nights.log_growth(since, cut[rows])
    estimated[rows], missing = nights.gaps(since, cut[rows])
    until = np.clip(today, begin, cut[rows])
    so_far = np.expm1(nights.log_growth(begin, until)) * basis / np.maximum(until - begin, 1)
    accrued[rows] = np.where(given[rows], own, so_far) * periods.elapsed[rows]

    start, end = index.times(cut), index.times(last)
    if lookback:
        start, end = (index.times(np.interp(days, nights.days[:-1], nights.seen)) for days in (cut, last))
        logs += nights.log_growth(cut, last) - end * index.curve.at(end) + start * index.curve.at(start)
    grown, floating = scale * np.exp(logs), cut < last
    begins = index.times(index.calendar.advance(first, -lookback) if lookback else first)
    return Coupons(
        np.where(floating, 0.0, grown) - scale,
        np.where(floating, grown, 0.0),
        start,
        end,
        begins,
        accrued,
        estimated,
        given,
        {index.terms.name: missing},
    )
