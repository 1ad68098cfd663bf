"""What all positions share, and what a kind of position is given to build its pricer from."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from operator import attrgetter
from typing import Annotated, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import MAX_YEARS, BasisPoints, Currency, Day, DayOrTenor, Label, Money, Schema
from models.arrays import Vector
from models.errors import InputError
from models.market import Market
from models.pricing.dates import DayCount, Roll
from models.pricing.schedule import Leg, Periods, Stub, periods

P = TypeVar("P", covariant=True)

Frequency: TypeAlias = Annotated[Literal[1, 2, 3, 4, 6, 12], Field(description="Payments a year.")]
Holidays: TypeAlias = Annotated[tuple[Day, ...], Field(max_length=10_000)]
Notional: TypeAlias = Annotated[Money, Field(description="In the currency of its curve. Negative is short.")]
Spread: TypeAlias = Annotated[BasisPoints, Field(description="Added to the discount curve's zero rates.")]


class Position(Schema):
    kind: str
    id: Label | None = Field(default=None, description="Unique in the portfolio. Default: its place, from 1.")
    curve: Label | None = Field(default=None, description="The discount curve. Default: the only rate curve.")
    currency: Currency | None = Field(default=None, description="If given, it must be that of the curve.")
    tags: tuple[Label, ...] = Field(default=(), max_length=50, description="Labels to add up P&L by.")


class Scheduled(Position):
    """A position with coupon periods."""

    notional: Notional
    maturity: DayOrTenor = Field(
        description="A date, or a tenor from the start. With no date in either, periods are exact fractions of a year."
    )
    start: DayOrTenor | None = Field(
        default=None, description="When interest starts. Needed only for a stub or a forward start."
    )
    stub: Stub = Field(
        default="short_front", description="Where an odd period goes. Others than the default need a start date."
    )
    end_of_month: bool | None = Field(
        default=None,
        description="A schedule that counts from a month end stays on month ends. Default: it does, unless start and "
        "maturity are whole periods apart on another day of the month.",
    )
    roll: Roll = Field(default="unadjusted", description="How dates move off weekends and holidays.")
    holidays: Holidays | None = Field(default=None, description="For the roll. Default: the portfolio's.")


@dataclass
class Holdings(Generic[P]):
    """Some positions of a portfolio, placed on a market."""

    market: Market
    context: Context
    positions: list[P]
    ids: list[str]
    pointers: tuple[str | None, list[int]]  # the portfolio's place in the request if inline, and theirs in it
    curves: list[str]  # each position's discount curve
    exchange_rates: Vector  # to the reporting currency
    holidays: tuple[date, ...]  # the portfolio's
    flows: int = 0  # how many the book has so far

    def fault(self, number: int, message: str) -> InputError:
        portfolio, places = self.pointers
        pointer = portfolio and f"{portfolio}/positions/{places[number]}"
        return InputError(f"Position {self.ids[number]!r}: {message}", pointer=pointer)

    def column(self, field: str, scale: float = 1.0) -> Vector:
        """One numeric field of every position; NaN where it is not given."""
        return np.array(list(map(attrgetter(field), self.positions)), dtype=float) * scale

    def projection(self, number: int, name: str | None) -> str:
        """A position's projection curve, checked; by default its discount curve."""
        own = self.curves[number]
        if name is None or name == own:
            return own
        try:
            currency = self.market.rate_curve(name).currency
        except InputError as error:
            raise self.fault(number, str(error)) from error
        if None not in (currency, other := self.market.curves[own].currency) and currency != other:
            raise self.fault(number, f"it projects on {name!r} ({currency}) and discounts on {own!r} ({other}).")
        return name

    def leg(self, number: int, terms: Scheduled, frequency: int, day_count: DayCount, *, adjust_accrual: bool) -> Leg:
        start, maturity, stub, roll = terms.start, terms.maturity, terms.stub, terms.roll
        month_ends = terms.end_of_month is not False
        if isinstance(maturity, date) or isinstance(start, date):
            if isinstance(start, float):
                start = self._after(number, self.market.as_of, start)
            if not isinstance(maturity, date):
                assert start is not None
                maturity = self._after(number, start, maturity, month_ends=month_ends)
            if start is None:
                if stub != "short_front":
                    raise self.fault(number, f"a {stub} stub needs the start date.")
            elif start >= maturity:
                raise self.fault(number, f"its start, {start}, is not before its maturity, {maturity}.")
            elif (terms.end_of_month is None or maturity != terms.maturity) and _whole_periods(
                start, maturity, frequency
            ):
                # Counting back from a maturity that merely falls on a month end would make a stub of a day or two.
                stub, month_ends = "short_back", month_ends and _ends_month(maturity)
            self.within_reach(number, maturity)
        elif roll != "unadjusted" or terms.stub != "short_front":
            raise self.fault(number, "rolls and stubs need a calendar. Give start or maturity as a date.")
        else:
            maturity += start or 0.0
        if terms.holidays and roll == "unadjusted":
            raise self.fault(number, "it has holidays, and no roll to use them. Set roll.")
        holidays = () if roll == "unadjusted" else self.holidays if terms.holidays is None else terms.holidays
        adjusted = adjust_accrual and roll != "unadjusted"
        return Leg(start, maturity, frequency, day_count, stub, month_ends, roll, holidays, adjusted)

    def within_reach(self, number: int, day: date) -> None:
        if day.year - self.market.as_of.year > MAX_YEARS:
            raise self.fault(number, f"{day} is more than {MAX_YEARS} years after the valuation date.")

    def periods(self, legs: list[Leg]) -> Periods:
        """The unpaid periods of legs, if the book has room for them."""

        def admit(count: int) -> None:
            self.flows += count
            self.context.limit(self.flows, "or more cash flows", "cash_flows")

        return periods(legs, self.market.as_of, admit)

    def _after(self, number: int, day: date, years: float, *, month_ends: bool = False) -> date:
        months, days = years * 12, years * 365
        if abs(months - round(months)) < 1e-6:
            year, month = divmod(12 * day.year + day.month - 1 + round(months), 12)
            last = monthrange(year, month + 1)[1]
            return date(year, month + 1, last if month_ends and _ends_month(day) else min(day.day, last))
        if abs(days - round(days)) > 1e-6:
            raise self.fault(number, f"{years:g} years is not a whole number of months or days. Give a date.")
        return day + timedelta(days=round(days))


def _ends_month(day: date) -> bool:
    return (day + timedelta(days=1)).day == 1


def _whole_periods(start: date, maturity: date, frequency: int) -> bool:
    months = 12 * (maturity.year - start.year) + maturity.month - start.month
    same_day = start.day == maturity.day or (start.day > maturity.day and _ends_month(maturity))
    return same_day and months % (12 // frequency) == 0
