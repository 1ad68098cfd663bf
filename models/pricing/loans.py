"""Loans that amortise and prepay, by SIFMA's Standard Formulas. Prepayments are made at par, on payment dates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Matrix, Vector
from models.market import Market
from models.pricing.behaviour import multipliers
from models.pricing.ledger import Ledger
from models.pricing.netting import alike
from models.pricing.pricer import Pricer, blocks
from models.pricing.schedule import Periods
from models.shocks.scenarios import Scenarios

Amortisation: TypeAlias = Literal["bullet", "linear", "annuity"]

PREPAYMENT = "prepayment_multiplier"  # the detail of a scenario that scales prepayment rates
SEASONED_MONTHS = 30
PSA_CPR = 0.06  # 100% of the PSA benchmark, once a loan is seasoned
SEASONS = np.array([0.94, 0.76, 0.73, 0.96, 0.98, 0.92, 0.99, 1.10, 1.18, 1.21, 1.23, 0.97])  # from January
_GONE = -36.0  # the log of the share of a loan that outlasts a period, when all of it is prepaid
_CACHE_CELLS = 2**17


def numbered(final: Mask) -> tuple[Index, Index]:
    """Each period's place in its leg, from zero, and how many periods that leg has."""
    lasts = np.flatnonzero(final)
    counts = np.diff(lasts, prepend=-1)
    return np.arange(final.size) - (lasts - counts + 1).repeat(counts), counts.repeat(counts)


def scheduled(periods: Periods, linear: Mask, annuity: Mask, periodic_rate: Vector) -> Vector:
    """The share of today's balance that is owed during each period, without prepayment. The others are by loan."""
    place, count = numbered(periods.final)
    share = np.where((linear | annuity)[periods.leg], 1 - place / count, 1.0)
    rows = np.flatnonzero((annuity & (np.abs(periodic_rate) > 1e-12))[periods.leg])
    growth = np.log1p(periodic_rate)[periods.leg[rows]]
    share[rows] = np.expm1((place - count)[rows] * growth) / np.expm1(-count[rows] * growth)
    return share


def seasoning(months: Vector) -> Vector:
    """The share of its full prepayment rate that a loan has reached at an age."""
    return np.minimum(months, SEASONED_MONTHS) / SEASONED_MONTHS


@dataclass(frozen=True)
class Refinancing:
    """By loan: the Richard-Roll curve of prepayment in the loan's rate over that of a new loan.

    The rate of a new loan is today's, plus the change of the zero rate at `tenor`.
    """

    coupon: Vector
    rate: Vector
    tenor: Vector
    lowest: Vector
    highest: Vector
    steepness: Vector
    midpoint: Vector

    def cpr(self, change: Matrix | float, loans: Index | slice = slice(None)) -> Matrix:
        ratio = self.coupon[loans] / np.maximum(self.rate[loans] + change, 1e-9)
        turn = 0.5 + np.arctan(self.steepness[loans] * (ratio - self.midpoint[loans])) / np.pi
        return self.lowest[loans] + (self.highest - self.lowest)[loans] * turn


@dataclass(frozen=True)
class Loans:
    """Loans on the same curves. Apart from `refinancing`, arrays are by period."""

    unit: Ledger  # what each period pays on a balance of one
    owed: Vector  # without prepayment
    final: Mask
    years: Vector  # a period's usual length
    cpr: Vector  # on today's curve
    refinancing: Refinancing | None = None

    @cached_property
    def _firsts(self) -> Index:
        """Each period's loan's first period."""
        return np.arange(self.final.size) - numbered(self.final)[0]

    def balances(self, speed: Matrix | float) -> Matrix:
        """In each period, along the last axis, with prepayment rates multiplied by `speed` and stopped at 100%."""
        with np.errstate(divide="ignore"):
            lost = np.maximum(np.log(np.maximum(1 - self.cpr * speed, 0.0)) * self.years, _GONE)
        before = lost.cumsum(axis=-1) - lost
        return self.owed * np.exp(before - before[..., self._firsts])

    def ledger(self, speed: Vector | float) -> Ledger:
        balance = self.balances(speed) if self.cpr.any() else self.owed
        return replace(self.unit.times(balance), repaid=balance - np.where(self.final, 0.0, np.roll(balance, -1)))

    def after(self, years: float, speed: Vector, unpaid: Mask) -> "Loans":
        """Fixed-rate loans after prepaying at these speeds for so many years, timed from then."""
        survival = np.divide(self.balances(speed), self.owed, out=np.zeros(self.owed.size), where=self.owed != 0)
        rows = np.flatnonzero(unpaid)
        unit, firsts = self.unit.take(rows).shifted(years), rows - numbered(self.final[rows])[0]
        owed = self.owed[rows] * survival[firsts]
        return Loans(unit, owed, self.final[rows], self.years[rows], self.cpr[rows], self.refinancing)


class RefinancingPricer(Pricer):
    """Fixed-rate loans that prepay, for the rest of their lives, at the speed that a scenario's curve gives them.

    `today` is the market whose curve the loans' own refinancing rates and speeds were stated on.
    """

    def __init__(self, market: Market, loans: Loans, today: Market | None = None, multiplier: float = 1.0) -> None:
        assert loans.refinancing is not None
        self.market, self._loans, self._terms, self._multiplier = market, loans, loans.refinancing, multiplier
        unit, count = loans.unit, loans.unit.spread.size
        self._today = today or market
        self._reference = self._today.curves[unit.curve].at(self._terms.tenor)
        self._column, rows = alike(unit.payment)
        self._times, self._spreads = unit.payment[rows], unit.own_discount
        self._firsts = np.flatnonzero(np.diff(unit.position, prepend=-1))
        self.curves, self.width = {unit.curve}, count
        self.accrued = np.bincount(unit.position, unit.accrued * loans.owed, count).astype(float)
        self.values = self._values(Scenarios([""], {}))[0]

    def widened(self, spreads: Vector, breakevens: Vector) -> Pricer:
        unit = replace(self._loans.unit, spread=self._loans.unit.spread + spreads)
        return RefinancingPricer(self.market, replace(self._loans, unit=unit), self._today, self._multiplier)

    def _values(self, scenarios: Scenarios) -> Matrix:
        loans, unit, values = self._loans, self._loans.unit, np.zeros((len(scenarios), self.width))
        if not unit.position.size:
            return values
        change = scenarios.rates(self.market, unit.curve, self._terms.tenor) - self._reference
        scale = self._multiplier * multipliers(scenarios, PREPAYMENT, unit.curve)[:, None]
        balances = loans.balances((scale * self._terms.cpr(change) / self._terms.cpr(0.0))[:, unit.position])
        paid = balances * (1 + unit.interest)
        paid[:, :-1] -= balances[:, 1:] * ~loans.final[:-1]
        paid *= scenarios.discount(self.market, unit.curve, self._times)[:, self._column] * self._spreads
        values[:, unit.position[self._firsts]] = np.add.reduceat(paid, self._firsts, axis=1)
        return values

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.zeros((len(scenarios), self.width))
        if (move := scenarios.moves.get(self._loans.unit.curve)) is not None:
            moved = np.flatnonzero(move.shifts.any(axis=1))
            for rows in blocks(moved.size, _CACHE_CELLS // max(self._column.size, 1)):
                pnl[moved[rows]] = self._values(scenarios.take(moved[rows])) - self.values
        return pnl
