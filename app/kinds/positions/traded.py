"""What bonds of every kind share as they trade: a market's conventions, settlement, and ex-coupon periods."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import Field

from app.engine.fields import Day, Percent
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import calendars_of, legs_of
from app.engine.portfolio.position import Frequency, Scheduled
from app.kinds.positions.prices import Priced
from app.kinds.positions.repayments import Amortising, balances
from app.kinds.positions.units import doubt_rate
from app.store.portfolio import UNSET, as_coded
from models.arrays import PERCENT, Index, Mask, Vector
from models.columns import Coded
from models.pricing.bonds.conventions import CONVENTIONS, EX_CALENDAR_DAYS, BondDayCount, BondMarket, Convention
from models.pricing.bonds.coupons import LEVEL, BondLegs, days_at, periods_back, settled_periods, with_first_coupons
from models.pricing.bonds.yields import YieldRule, Yields, yields_of
from models.pricing.dates import DAYS_PER_YEAR, date_of, day_number, first_day, is_month_end, month_of
from models.pricing.flows import Cashflows, fixed_legs
from models.pricing.ledger import LegPeriods
from models.pricing.schedule import Legs, Periods

P = TypeVar("P")

SettlementDays: TypeAlias = Annotated[
    int | None,
    Field(ge=0, le=30, description="Business days; the value is that day's. Default: the convention's, or 0."),
]
Yield: TypeAlias = Annotated[
    YieldRule | None, Field(description="For `yield_pct` in the answer. Default: the convention's, or street.")
]
CONVENTION = "A market whose usual terms fill those that are not given: frequency, day count, calendar and settlement."

_DATED = ("calendar", "settlement_days", "ex_coupon_days")  # mean nothing where periods are fractions of a year


class TradedBond(Amortising, Priced, Scheduled):
    coupon_pct: Percent = Field(description="A year: 4.25 is 4.25%.")
    convention: BondMarket | None = Field(default=None, description=CONVENTION)
    frequency: Frequency = 2
    day_count: BondDayCount = Field(
        default="ACT/ACT",
        description="ACT/ACT is ICMA's; 30/360 is the bond basis. The US, CA and JP rules pay level coupons.",
    )
    first_coupon: Day | None = Field(
        default=None, description="Ends an odd first period. Later coupons count from it, so the last may be odd too."
    )
    settlement_days: SettlementDays = None
    ex_coupon_days: int | None = Field(
        default=None,
        ge=0,
        le=20,
        description="One who settles later than so many business days before a coupon forgoes it.",
    )
    yield_rule: Yield = None


def with_conventions(holdings: Holdings[P]) -> Holdings[P]:
    """The holdings as if each gave the terms of its `convention` that it lacks."""
    terms = holdings.terms
    if "convention" not in terms.fields:
        return holdings
    undated = Coded([False, True], (np.isnan(holdings.days("maturity")) & np.isnan(holdings.days("start"))).astype(int))
    markets, fields = Coded.zip(holdings.coded("convention"), undated[:]), dict(terms.fields)
    for name in set(Convention._fields) & set(terms.schema.model_fields):

        def usual(market: tuple[Any, ...], name: str = name) -> Any:
            return (
                UNSET if market[0] is None or (market[1] and name in _DATED) else getattr(CONVENTIONS[market[0]], name)
            )

        own = as_coded(fields[name]) if name in fields else Coded.constant(UNSET, len(terms))
        pairs = Coded.zip(own.map(lambda value: UNSET if value is None else value), markets.map(usual))
        fields[name] = pairs.map(lambda pair: pair[pair[0] is UNSET])
        if name in ("frequency", "day_count"):
            differs = pairs.where(lambda pair: UNSET not in pair and pair[0] != pair[1])
            holdings.flag(
                "convention_overridden", differs, f"{name} is not that of the convention, and is used as given"
            )
    return replace(holdings, terms=replace(terms, fields=fields))


def refuse_undated(holdings: Holdings[object], dated: Mask, *fields: str) -> None:
    for name in fields:
        if name in holdings.terms.fields:
            wrong = ~dated & holdings.coded(name).where(bool)
            holdings.refuse(wrong, f"{name} needs a calendar. Give start or maturity as a date.")


def settlement_of(holdings: Holdings[Any]) -> Index:
    """Each position's settlement day."""
    days = np.full(len(holdings), day_number(holdings.market.as_of))
    if "settlement_days" in holdings.terms.fields:
        for (calendar, lag), rows in Coded.zip(calendars_of(holdings), holdings.coded("settlement_days")).groups():
            days[rows] = calendar.advance(days[rows[:1]], int(lag)) if lag else days[rows]
    return days


def rules_of(holdings: Holdings[object]) -> dict[YieldRule, Mask]:
    rules: Coded[YieldRule] = holdings.coded("yield_rule").map(lambda rule: rule or "street")
    return {rule: rules.codes == code for code, rule in enumerate(rules.values)}


@dataclass(frozen=True)
class Laid:
    """Bonds' periods from settlement, each bond's together. A coupon that is forgone accrues nothing."""

    holdings: Holdings[TradedBond]  # with their conventions
    legs: Legs
    periods: Periods
    shares: Vector | None  # of the notional, outstanding in each period
    settlement_day: Index
    settlement: Vector  # in years from today
    outstanding: Vector  # each bond's share at settlement

    def flows(self, notional: Vector) -> Cashflows:
        """With no spread."""
        coupon, nothing = self.holdings.column("coupon_pct", PERCENT), np.zeros(notional.size)
        return fixed_legs(
            self.periods, self.holdings.curves, notional, coupon, nothing, redeem=True, shares=self.shares
        )

    def steps(self) -> Vector:
        """The years that a yield counts for each period, or for what is left of it."""
        periods, holdings = self.periods, self.holdings
        steps = periods.accrual - periods.elapsed
        first = periods.leg.searchsorted(periods.leg[periods.final])
        leg, start, end = periods.leg[first], periods.start[first], periods.end[first]
        steps[first] += np.maximum(start - self.settlement[leg], 0)
        if (day_counts := holdings.coded("day_count")).values != ["ACT/ACT"]:
            actual = day_counts.where(lambda rule: rule in ("ACT/365 CA", "ACT/365 JP"))[leg] & (
                periods.elapsed[first] > 0
            )
            left = periods.accrual[first] * np.maximum(end - self.settlement[leg], 0) / (end - start)
            steps[first[actual]] = left[actual]
        return steps

    def yields(self, flows: Cashflows, notional: Vector) -> Yields | None:
        """`flows` are those of `notional`."""
        periods, holdings = self.periods, self.holdings
        if not holdings.whole.quoted:
            return None
        one_curve = len(flows.fixed) == 1
        amount = flows.fixed[0].amount if one_curve else self.payments() * notional[periods.leg]
        frequency, rules = holdings.column("frequency"), rules_of(holdings)
        return yields_of(periods.leg, amount, self.steps(), (periods.payment, self.settlement), frequency, rules)

    def payments(self) -> Vector:
        """What each period pays, for a unit of notional."""
        count = len(self.holdings)
        alike = replace(self, holdings=replace(self.holdings, curves=Coded.constant("", count)))
        return alike.flows(np.ones(count)).fixed[0].amount


def lay_out(holdings: Holdings[TradedBond]) -> Laid:
    holdings, as_of = with_conventions(holdings), holdings.market.as_of
    doubt_rate(holdings, "coupon_pct")
    day_count: Coded[Any] = holdings.coded("day_count")
    plain: Coded[Any] = (
        day_count if LEVEL.isdisjoint(day_count.values) else day_count.map(lambda d: "ACT/ACT" if d in LEVEL else d)
    )
    legs, opening = legs_of(holdings, holdings.column("frequency"), plain, adjust_accrual=False), None
    refuse_undated(holdings, legs.dated, "first_coupon", "settlement_days", "ex_coupon_days")
    if "first_coupon" in holdings.terms.fields:
        legs, opening = with_first_coupons(legs, _first_coupons(holdings, legs))
    if "30/360" in day_count.values:
        _doubt_february(holdings, legs)
    day = settlement_of(holdings)
    periods = settled_periods(BondLegs(legs, day_count, opening), as_of, day, holdings.admit)
    if "ex_coupon_days" in holdings.terms.fields:
        periods = _ex_coupon(holdings, periods, day)
    shares, outstanding = balances(holdings, legs, periods), np.zeros(len(holdings))
    outstanding[periods.leg[periods.final]] = 1.0
    if shares is not None:
        outstanding[periods.leg[::-1]] = shares[::-1]
    periods = LegPeriods(**vars(periods), legs=legs)
    return Laid(holdings, legs, periods, shares, day, (day - day_number(as_of)) / DAYS_PER_YEAR, outstanding)


def _first_coupons(holdings: Holdings[TradedBond], legs: Legs) -> Vector:
    first = holdings.days("first_coupon")
    holdings.refuse(
        (first <= legs.start) | (first > legs.maturity),
        lambda at: f"its first_coupon, {date_of(first[at])}, is not after its start and by its maturity.",
    )
    holdings.refuse(
        np.isnan(legs.start) & (first > day_number(holdings.market.as_of)),
        "its first coupon is still to be paid, so it needs `start`, the day from which that accrues.",
    )
    rows = np.flatnonzero(~np.isnan(first))
    earliest = np.full(first.size, np.nan)
    earliest[rows] = periods_back(first[rows].astype(np.int64), 2, legs.frequency[rows], legs.end_of_month[rows])
    holdings.refuse(legs.start <= earliest, "its first period is as long as two regular ones, which is not supported.")
    return first


def _doubt_february(holdings: Holdings[TradedBond], legs: Legs) -> None:
    rows = np.flatnonzero(holdings.coded("day_count").where("30/360".__eq__) & legs.dated & (legs.frequency > 1))
    maturity = legs.maturity[rows].astype(np.int64)
    month = month_of(maturity)
    late = (maturity - first_day(month) >= 28) | (is_month_end(maturity) & legs.end_of_month[rows])
    uneven = late & ((month - 1) % (12 // legs.frequency[rows]) == 0)
    message = "on the bond basis its coupons at the end of February are uneven. For level ones set day_count 30/360 US"
    holdings.flag("uneven_coupons", rows[uneven], message)


def _ex_coupon(holdings: Holdings[TradedBond], periods: Periods, settlement: Index) -> Periods:
    """The buyer forgoes the coupon, and is paid for the days that are left of it."""
    near = np.flatnonzero(periods.elapsed > 0)
    leg, end = periods.leg[near], days_at(periods.end[near], day_number(holdings.market.as_of))
    days, last = np.nan_to_num(holdings.column("ex_coupon_days")).astype(np.int64)[leg], end.copy()
    for calendar, rows in calendars_of(holdings)[leg].groups():
        last[rows] = calendar.advance(end[rows], -days[rows])
    natural = holdings.coded("convention").array(lambda market: EX_CALENDAR_DAYS.get(market, -1))[leg]
    last = np.where(days > 0, last, np.where(natural > 0, end - natural - 1, np.inf))
    rows = near[settlement[leg] > last]
    accrual, elapsed = periods.accrual.copy(), periods.elapsed.copy()
    elapsed[rows] -= accrual[rows]
    accrual[rows] = 0.0
    return replace(periods, accrual=accrual, elapsed=elapsed)
