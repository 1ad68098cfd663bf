"""What floaters, swaps and options share: an index, and the terms that it supplies where a position gives none."""

from collections.abc import Callable
from datetime import date
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Label, Percent
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import after, calendars_of
from app.engine.portfolio.position import Scheduled
from app.kinds.positions.units import doubt_rate
from app.readers.curve_terms import Lag
from models.arrays import PERCENT, Index, Mask, Vector
from models.columns import Coded
from models.errors import InputError
from models.market import Market
from models.pricing.coupons import Coupons, Reset
from models.pricing.dates import date_of, day_number
from models.pricing.indices import INDICES, IndexName, RateIndex

T = TypeVar("T")

_USUAL_LAG = 2  # business days
_NAMED_DAYS = 3  # missing fixings in a warning


class Indexed(Scheduled):
    index: IndexName | None = Field(
        default=None,
        description="The floating rate. It replaces the defaults of frequencies, day counts, roll, calendar and lags.",
    )
    projection_curve: Label | None = Field(
        default=None, description="For forward rates. Default: the only curve of its index, or the discount curve."
    )
    spot_lag_days: Lag | None = Field(
        default=None, description="Business days until a trade starts, if `start` is no date. Default: the index's."
    )
    payment_lag_days: Lag | None = Field(
        default=None, description="Business days from a period's end to its payment. Default: the index's; 0 for notes."
    )

    @model_validator(mode="after")
    def _spot_lag_used(self) -> Self:
        counted = self.index and not isinstance(self.start, date)
        self.refuse_idle("spot_lag_days", "an index, and a start that is no date", counted)
        return self


class Resetting(Indexed):
    """A position that may be part of the way through a floating period."""

    fixing_pct: Percent | None = Field(
        default=None,
        description="The floating rate of the running period, without the margin; of an overnight index, as compounded "
        "so far. Default: from market.fixings, or estimated with a warning.",
    )
    fixing_lag_days: Lag | None = Field(
        default=None, description="Business days before a period that a term rate is set. Default: 2."
    )
    lookback_days: Lag = Field(
        default=0, description="Each night takes the overnight rate of so many business days before."
    )
    observation_shift: bool = Field(default=False, description="With a lookback: weight each rate by its own night.")

    @model_validator(mode="after")
    def _lags_used(self) -> Self:
        overnight = Reset(self.index).overnight
        self.refuse_idle("lookback_days", "an overnight index", overnight)
        self.refuse_idle("observation_shift", "lookback_days", self.lookback_days)
        if self.fixing_lag_days and overnight:
            raise ValueError("fixing_lag_days is for rates set in advance; an overnight rate takes lookback_days")
        return self


def term(holdings: Holdings[Indexed], field: str, usual: Callable[[RateIndex], T]) -> Coded[T]:
    """A field, which is the `usual` one of the index where a position has an index and does not give the field."""
    own, index = holdings.coded(field), holdings.coded("index")
    if not any(index.values):
        return own
    given = Coded(
        [False, True], (holdings.terms.given(field) & own.where(lambda one: one is not None)).astype(np.int64)
    )

    def chosen(terms: tuple[Any, ...]) -> T:
        value, name, stated = terms
        return value if stated or name is None else usual(INDICES[name])

    return Coded.zip(own, index, given).map(chosen)


def swap_frequencies(holdings: Holdings[Indexed]) -> tuple[Coded[int], Coded[int]]:
    """Of the fixed legs and the floating ones. An overnight leg pays when the fixed leg does, unless it says."""
    fixed = term(holdings, "frequency", lambda _: 1)
    floating = term(holdings, "float_frequency", lambda index: 0 if index.overnight else index.swap_frequency)
    # A client that sends every default would turn an index's swap into another, unseen.
    unsaid = {"frequency": 2, "day_count": "30/360", "roll": "unadjusted"}
    if (suspect := holdings.coded("index").where(bool)).any():
        for name, default in unsaid.items():
            suspect &= holdings.terms.given(name) & holdings.coded(name).where({default}.__contains__)
        message = "the index's terms give way to frequency 2, 30/360 and no roll, as given; leave them out if unmeant"
        holdings.flag("index_overridden", suspect, message)
    return fixed, Coded.zip(fixed, floating).map(lambda both: both[1] or both[0])


def payment_lags(holdings: Holdings[Indexed], *, usual: bool = True) -> Coded[int]:
    return term(holdings, "payment_lag_days", lambda index: index.payment_lag * usual).map(lambda lag: lag or 0)


def spot_days(holdings: Holdings[Indexed], traded: Vector, which: Mask) -> Vector:
    """When a trade that is made on each of these days starts; NaN outside `which`."""
    days, lags = np.full(len(holdings), np.nan), term(holdings, "spot_lag_days", lambda index: index.spot_lag)
    for (calendar, lag), rows in Coded.zip(calendars_of(holdings), lags).groups():
        if (rows := rows[which[rows]]).size:
            days[rows] = calendar.advance(calendar.adjust(traded[rows].astype(np.int64), "following"), lag)
    return days


def starts(holdings: Holdings[Indexed]) -> tuple[Vector, Vector]:
    """As days and as years. With an index, a tenor counts from the spot date, so the position always has dates."""
    days, years = holdings.days("start"), holdings.column("start")
    fresh = (
        holdings.coded("index").where(bool)
        & np.isnan(days)
        & ~(np.isnan(years) & np.isnan(holdings.column("maturity")))
    )
    if not fresh.any():
        return days, years
    spot = spot_days(holdings, np.full(len(holdings), day_number(holdings.market.as_of)), fresh)
    return after(holdings, fresh, spot, np.nan_to_num(years), days), np.where(fresh, np.nan, years)


def resets(holdings: Holdings[Resetting]) -> Coded[Reset]:
    today = np.array([day_number(holdings.market.as_of)])

    def reset(terms: tuple[Any, ...]) -> Reset:
        index, lag, lookback, shift, calendar = terms
        if index is not None:
            return Reset(index, lag, lookback, shift)
        return Reset() if lag == 0 else Reset(reach=int((calendar.advance(today, lag or _USUAL_LAG) - today)[0]))

    names = "index", "fixing_lag_days", "lookback_days", "observation_shift"
    return Coded.zip(*map(holdings.coded, names), calendars_of(holdings)).map(reset)


def projections(holdings: Holdings[Indexed]) -> Coded[str]:
    """Each position's projection curve, with warnings where it is not that of its index."""
    market, index, named = holdings.market, holdings.coded("index"), holdings.projections()
    if not any(index.values):
        return named
    keys = Coded.zip(named, index, holdings.coded("projection_curve"), holdings.whole.currencies[holdings.terms.places])
    found = holdings.checked(keys, lambda key: _projection(market, *key))
    for (curve, name), rows in Coded.zip(found, index).groups():
        if name and market.curves[curve].index not in (None, name):
            message = f"{name} is projected on {curve!r}, a curve of {market.curves[curve].index}; set projection_curve"
            holdings.flag("index_mismatch", rows, message)
    return found


def _projection(market: Market, curve: str, index: str | None, stated: str | None, currency: str | None) -> str:
    if index is None:
        return curve
    if (held := currency or market.reporting_currency) not in (None, own := INDICES[index].currency):
        source = f"it is in {held}" if currency else f"its curve has no currency, so it would count as {held}"
        raise InputError(f"{index} is a rate in {own}, and {source}. Check its curve and its index.")
    if stated or market.curves[curve].index == index:
        return curve
    candidates = [name for name, one in market.curves.items() if one.index == index]
    if len(candidates) > 1:
        raise InputError(f"{' and '.join(map(repr, candidates))} are curves of {index}. Set its projection_curve.")
    return candidates[0] if candidates else curve


def doubt_fixings(holdings: Holdings[Resetting], projections: Coded[str]) -> None:
    """Rates near zero were real for years, so a fixing looks like a decimal only beside a curve that is well above."""
    market = holdings.market
    high = projections.where(lambda name: market.curves[name].rates[0] > PERCENT)
    if "fixing_pct" in holdings.terms.fields:
        doubt_rate(holdings.take(high | (holdings.column("fixing_pct") > 1)), "fixing_pct")
    for name, fixings in market.fixings.items():
        if 0 < abs(fixings.latest(np.array([day_number(market.as_of)]), within=7)[0]) < 0.1 * PERCENT:
            message = f"the latest {name} fixing is below 0.1%, and its curve above 1%. Check the fixings' unit"
            holdings.flag("suspect_unit", high & holdings.coded("index").where({name}.__contains__), message)


def flag_fixings(holdings: Holdings[Resetting], *parts: tuple[Index, Coupons], indexed_only: bool = False) -> None:
    """Say which fixings were estimated, and which were given in vain. A part is coupons, with each one's position."""
    unused = np.zeros(len(holdings), bool)
    for position, coupons in parts:
        unused[position] = True
        unused[position[coupons.given]] = False
        estimated = np.unique(position[coupons.estimated])
        for index, rows in holdings.coded("index")[estimated].groups():
            if index or not indexed_only:
                holdings.flag("fixing_estimated", estimated[rows], _estimate(index, coupons))
    unused &= ~np.isnan(holdings.column("fixing_pct"))
    holdings.flag("fixing_unused", unused, "no rate has been set yet, so fixing_pct is not used; check `start`")


def _estimate(index: str | None, coupons: Coupons) -> str:
    if index is None:
        return "the running coupon is estimated from today's curve; set fixing_pct"
    days = coupons.missing[index]
    listed = ", ".join(str(date_of(day)) for day in days[::-1][:_NAMED_DAYS])
    return (
        f"{index} has no fixing for {listed}{' and earlier days' * (days.size > _NAMED_DAYS)}, so the last of the week "
        f"before or else today's curve stands in; add to market.fixings.{index}"
    )
