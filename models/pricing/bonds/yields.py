"""Yields to maturity and modified durations, for many bonds at once.

Equal coupons at equal steps are a geometric series, so a bullet bond is three terms however long it is.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Vector, sums

# How a yield discounts. All compound at the coupon's frequency over the day count's fractions, except that:
YieldRule: TypeAlias = Literal[
    "street",  # the last period earns simple interest
    "compound",  # (none)
    "money_market",  # within a year of maturity interest is simple, on ACT/365F to the days of payment
    "us_auction",  # the running period earns simple interest (31 CFR 356, appendix B)
]

_STEPS = 60


@dataclass(frozen=True)
class Runs:
    """Runs of equal payments, each `step` years after the one before it. Years are by the bond's day count."""

    bond: Index
    amount: Vector
    first: Vector  # years from settlement
    step: Vector
    count: Vector

    @staticmethod
    def of(bond: Index, amount: Vector, step: Vector) -> "Runs":
        """From payments in order, with each bond's together. A bond's first step counts from settlement."""
        opens = np.ones(bond.size, bool)
        opens[1:] = (bond[1:] != bond[:-1]) | (amount[1:] != amount[:-1]) | (step[1:] != step[:-1])
        rows = np.flatnonzero(opens)
        count = np.append(rows[1:], bond.size)[: rows.size] - rows
        bond, step = bond[rows], step[rows]
        length = step * count
        before = length.cumsum() - length
        opens = opens[rows]
        opens[1:] = bond[1:] != bond[:-1]
        origin = before[opens][opens.cumsum() - 1]
        return Runs(bond, amount[rows], before - origin + step, step, count.astype(float))

    def valued(self, rate: Vector) -> tuple[Vector, Vector]:
        """Each bond's value at a continuous rate, and the mean time of that value."""
        own = rate[self.bond]
        fall = own * self.step
        fall[np.abs(fall) < 1e-13] = 1e-13
        one, whole = np.expm1(-fall), np.expm1(-fall * self.count)
        worth = self.amount * np.exp(-own * self.first) * whole / one
        later = np.where(np.abs(fall) < 1e-8, (self.count - 1) / 2, self.count - 1 + self.count / whole - 1 / one)
        value = sums(self.bond, worth, rate.size)
        return value, sums(self.bond, worth * (self.first + self.step * later), rate.size) / value


@dataclass(frozen=True)
class Yields:
    """What turns the values of bonds into yields."""

    runs: Runs
    frequency: Vector
    simple: Vector  # years from settlement that earn simple interest before compounding begins; mostly zero
    # For bonds that are quoted at simple interest throughout, with coupons reinvested at the yield; NaN for others.
    term: Vector  # years to the last payment
    reinvested: Vector  # the sum of each payment times the years from it to the last

    @np.errstate(all="ignore")  # a bond with nothing left to pay has no yield
    def at(self, values: Vector) -> tuple[Vector, Vector]:
        """The yields that give these values, and the modified durations there. NaN where there is none."""
        runs, frequency, simple = self.runs, self.frequency, self.simple
        rate, split = np.full(values.size, 0.04), simple.any()
        for _ in range(_STEPS):  # Newton's method on the log value, which is convex and nearly straight
            value, duration = runs.valued(rate)
            if split:
                growth = 1 + simple * frequency * np.expm1(rate / frequency)
                value *= np.exp(rate * simple) / growth
                duration += simple * (np.exp(rate / frequency) / growth - 1)
            step = np.log(value / values) / duration
            rate += step
            if not (open_ := np.abs(step) > 1e-9).any():
                break
        rate[open_] = np.nan
        quoted, duration = frequency * np.expm1(rate / frequency), duration * np.exp(-rate / frequency)
        short: Mask = self.term > 0
        if short.any():
            invested = values * self.term - self.reinvested
            earned = (sums(runs.bond, runs.amount * runs.count, values.size) - values) / invested
            quoted = np.where(short, earned, quoted)
            duration = np.where(short, invested / (values * (1 + earned * self.term)), duration)
        known = np.isfinite(quoted) & np.isfinite(duration)
        return np.where(known, quoted, np.nan), np.where(known, duration, np.nan)


def yields_of(
    bond: Index,
    amount: Vector,
    step: Vector,
    paid: tuple[Vector, Vector],
    frequency: Vector,
    rules: dict[YieldRule, Mask],
) -> Yields:
    """From payments as `Runs.of` takes them. `rules` has the bonds of each.

    `paid` is each payment's time and each bond's settlement, in ACT/365F years.
    """
    runs, count = Runs.of(bond, amount, step), frequency.size
    simple, term, reinvested = np.zeros(count), np.full(count, np.nan), np.zeros(count)
    if "street" in rules:
        alone = rules["street"] & (sums(runs.bond, runs.count, count) == 1)
        term[alone] = sums(runs.bond, runs.first, count)[alone]
    if "us_auction" in rules:
        simple[runs.bond[::-1]] = runs.first[::-1]
        simple = rules["us_auction"] * simple % (1 / frequency)
    if "money_market" in rules:
        last, time = np.zeros(count), paid[0] - paid[1][bond]
        np.maximum.at(last, bond, time)
        short = rules["money_market"] & (last <= 1 + 1e-9)
        term[short] = last[short]
        reinvested = short * sums(bond, amount * (last[bond] - time), count)
    return Yields(runs, frequency, simple, term, reinvested)
