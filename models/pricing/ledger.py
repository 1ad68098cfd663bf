"""Interest periods with their interest apart from their principal, which income needs and a value does not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from typing import Any

import numpy as np

from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.pricing.coupons import Coupons
from models.pricing.dates import DAYS_PER_YEAR, accrual_per_year
from models.pricing.schedule import Leg, Legs, Periods, periods

_TIMES = "start", "end", "payment", "since", "until"
_AMOUNTS = "balance", "repaid", "interest", "accrued", "indexed"


@dataclass(frozen=True)
class LegPeriods(Periods):
    """With the terms of their legs, which say how interest accrues and what would replace them."""

    legs: Legs


def leg_periods(legs: Legs | Sequence[Leg], as_of: date, admit: Callable[[int], object] = int) -> LegPeriods:
    legs = legs if isinstance(legs, Legs) else Legs.of(legs)
    return LegPeriods(**vars(periods(legs, as_of, admit)), legs=legs)


class Accrual(IntEnum):
    """How interest builds up within a period."""

    BY_DAY = 0
    BOND_BASIS = 1  # 30/360
    EUROBOND_BASIS = 2  # 30E/360
    AT_YIELD = 3  # as a discount unwinds


@dataclass(frozen=True)
class Renewal:
    """By position: what replaces its principal. It pays `gearing` times the par rate for its term, plus `margin`.

    Rates are for a year of 365 days. A floating rate is a term of one period, renewed again and again.
    """

    months: Vector  # the term; NaN for each payment's own time from today
    period: Index  # months between its payments
    margin: Vector
    gearing: Vector
    floor: Vector  # of the whole rate; -inf if there is none
    assumed: Mask  # the first term is not known, so the remaining one stands for it
    implied: Mask  # the margin is not known, so it is what today's rate implies

    @classmethod
    def unknown(cls, spread: Vector) -> "Renewal":
        ones = np.ones(spread.size)
        return cls(ones * np.nan, np.full(spread.size, 12), spread, ones, ones * -np.inf, ones > 0, ones < 0)

    @classmethod
    def like(cls, periods: LegPeriods, margin: Vector, *, floating: bool) -> "Renewal":
        """The term and the frequency of the legs. `margin` is by their day count."""
        legs = periods.legs
        period, last, ones = 12 // legs.frequency, np.flatnonzero(periods.final), np.ones(margin.size)
        left = np.zeros(margin.size)
        left[periods.leg[last]] = periods.end[last]
        first = (legs.maturity - legs.start) / np.where(legs.dated, DAYS_PER_YEAR + 0.25, 1.0)
        months = period * ones if floating else np.maximum(np.rint(12 * np.where(np.isnan(first), left, first)), 1)
        margin = margin * legs.day_count.array(accrual_per_year, float)
        assumed = np.isnan(first) & legs.dated & (not floating)
        return cls(months, period, margin, ones, ones * -np.inf, assumed, ones < 0)


@dataclass(frozen=True)
class Ledger:
    """Periods on one discount curve. Amounts are positive if received.

    A period pays `interest`, and `indexed` times what a unit earns on the projection curve over its `observed` span,
    which counts as at least `least`. A swap's legs repay their notionals too, which cancel.
    """

    curve: str
    position: Index
    start: Vector
    end: Vector
    payment: Vector
    balance: Vector  # that the period's interest is on
    repaid: Vector  # with the payment
    interest: Vector
    accrued: Vector  # of `interest`, by today
    spread: Vector  # by position, over the discount curve
    accrual: Index  # by position, an `Accrual`
    renewal: Renewal | None  # None for cash that is not lent or borrowed, such as a premium
    funded: bool = True  # the balance is lent or borrowed, and not a notional
    projection: str | None = None
    indexed: Vector | None = None
    least: Vector | None = None
    compounded: bool = False  # the overnight rate is earned day by day; otherwise a term rate is set at the start
    since: Vector | None = None  # the observed span, if it is not the period
    until: Vector | None = None
    carry: Vector | None = None  # by position: what its value is multiplied by, for the days until settlement

    @property
    def own_discount(self) -> Vector:
        """What each payment's value is multiplied by, beyond its curve's discount factor."""
        factor = np.exp(-self.spread[self.position] * self.payment) if self.spread.any() else np.ones(self.payment.size)
        return factor if self.carry is None else factor * self.carry[self.position]

    def settling(self, years: Vector, carry: Vector) -> "Ledger":
        """Of positions that are valued for a later day. Their interest is taken back from then to today."""
        wait, accrued = years[self.position], self.accrued.copy()
        rows = np.flatnonzero((self.start < wait) & (self.end > wait))
        gap = (wait - np.maximum(self.start, 0.0))[rows] / (self.end - wait)[rows]
        accrued[rows] -= gap * (self.interest - accrued)[rows]
        return replace(self, accrued=accrued, carry=carry)

    @property
    def observed(self) -> tuple[Vector, Vector]:
        """What is still ahead of each period's span of floating interest."""
        since, until = (self.start, self.end) if self.since is None or self.until is None else (self.since, self.until)
        return np.maximum(since, 0.0), until

    def _each(self, names: Sequence[str], change: Callable[[Any], Any]) -> "Ledger":
        return replace(self, **{name: change(own) for name in names if (own := getattr(self, name)) is not None})

    def shifted(self, years: float) -> "Ledger":
        """Timed from so many years after today."""
        return self._each(_TIMES, lambda own: own - years)

    def take(self, rows: Index | Mask | slice) -> "Ledger":
        return self._each(("position", "least", *_TIMES, *_AMOUNTS), lambda own: own[rows])

    def times(self, factor: Vector) -> "Ledger":
        """With each period's amounts multiplied."""
        return self if (factor == 1).all() else self._each(_AMOUNTS, lambda own: own * factor)

    def among(self, places: Index, count: int) -> "Ledger":
        """The same periods, when their positions stand at these places among more."""
        back = np.zeros(count, dtype=np.int64)
        back[places] = np.arange(places.size)
        renewal = self.renewal and Renewal(*(column[back] for column in vars(self.renewal).values()))
        own = {"position": places[self.position], "spread": self.spread[back], "accrual": self.accrual[back]}
        carry = None if self.carry is None else self.carry[back]
        return replace(self, renewal=renewal, carry=carry, **own)  # type: ignore[arg-type]

    def split(self, curves: Sequence[str], projections: Sequence[str] | None = None) -> list["Ledger"]:
        """The periods by their positions' curves."""
        own = Coded.of(curves)
        keys = Coded.zip(own, Coded.constant(None, len(own)) if projections is None else Coded.of(projections))
        if len(keys.values) == 1:
            return [replace(self, curve=keys.values[0][0], projection=keys.values[0][1])]
        groups = Coded(keys.values, keys.codes[self.position]).groups()
        return [replace(self.take(rows), curve=curve, projection=other) for (curve, other), rows in groups]


def run_down(periods: LegPeriods, balance: Vector) -> Vector:
    """What each period repays, given the balance in each."""
    return balance - np.where(periods.final, 0.0, np.roll(balance, -1))


def ledger_of(
    periods: LegPeriods, balance: Vector, rate: Vector, spread: Vector, renewal: Renewal | None, *, funded: bool = True
) -> Ledger:
    """From each period's balance and known rate. `split` then gives them their curves."""
    legs = periods.legs
    thirty = {"30/360": Accrual.BOND_BASIS, "30E/360": Accrual.EUROBOND_BASIS}
    accrual = legs.day_count.array(lambda name: thirty.get(name, Accrual.BY_DAY), np.int64) * legs.dated
    yearly = balance * rate
    times = periods.start, periods.end, periods.payment
    amounts = balance, run_down(periods, balance), yearly * periods.accrual, yearly * periods.elapsed
    return Ledger("", periods.leg, *times, *amounts, spread, accrual, renewal, funded)


def floating(margins: Ledger, coupons: Coupons, curves: Sequence[str], projections: Sequence[str]) -> list[Ledger]:
    """Periods that pay their `margins` and these floating rates."""
    balance = margins.balance
    whole = replace(
        margins,
        interest=margins.interest + balance * (coupons.fixed + coupons.growth),
        accrued=margins.accrued + balance * coupons.accrued,
        indexed=balance * coupons.growth,
        since=coupons.start,
        until=coupons.end,
    )
    nightly = Coded.of(coupons.resets).where(lambda reset: reset.overnight)
    if whole.renewal is not None:  # a month is the shortest term of a replacement
        months, period = np.where(nightly, 1.0, whole.renewal.months), np.where(nightly, 1, whole.renewal.period)
        whole = replace(whole, renewal=replace(whole.renewal, months=months, period=period))
    sorts = np.unique(nightly).tolist()
    parts = [
        replace(whole.take((nightly == one)[whole.position]) if sorts[1:] else whole, compounded=one) for one in sorts
    ]
    return [one for part in parts for one in part.split(curves, projections)]


def fixed_ledgers(
    periods: Periods,
    curves: Sequence[str],
    notional: Vector,
    coupon: Vector,
    shares: Vector | None = None,
    *,
    funded: bool = True,
) -> list[Ledger]:
    """One leg for each position, without a spread."""
    assert isinstance(periods, LegPeriods)
    leg, zero = periods.leg, np.zeros(coupon.size)
    renewal = Renewal.like(periods, zero, floating=False)
    balance = notional[leg] if shares is None else notional[leg] * shares
    return ledger_of(periods, balance, coupon[leg], zero, renewal, funded=funded).split(curves)


def floating_ledgers(
    periods: Periods,
    coupons: Coupons,
    curves: Sequence[str],
    projections: Sequence[str],
    balance: Vector,
    margin: Vector,
    *,
    funded: bool,
) -> list[Ledger]:
    """Likewise, from each period's balance. A note is replaced at its own margin, and a swap at the market."""
    assert isinstance(periods, LegPeriods)
    renewal = Renewal.like(periods, margin * funded, floating=True)
    margins = ledger_of(periods, balance, margin[periods.leg], np.zeros(margin.size), renewal, funded=funded)
    return floating(margins, coupons, curves, projections)


def accreting(curve: str, position: Index, time: Vector, amount: Vector, worth: Vector, spread: Vector) -> Ledger:
    """Payments that state no interest. Each is a loan of what it is `worth` today, which grows at today's yield."""
    zero, accrual = np.zeros(time.size), np.full(spread.size, Accrual.AT_YIELD)
    return Ledger(
        curve, position, zero, time, time, worth, worth, amount - worth, zero, spread, accrual, Renewal.unknown(spread)
    )


def settlements(curve: str, count: int, position: Index, time: Vector, amount: Vector) -> Ledger:
    """Cash that is neither interest nor a balance, of `count` positions."""
    zero, by_position = np.zeros(time.size), (np.zeros(count), np.zeros(count, dtype=np.int64))
    return Ledger(curve, position, time, time, time, zero, amount, zero, zero, *by_position, None, funded=False)
