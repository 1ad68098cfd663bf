"""Cash flows of positions, fixed and floating."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from models.arrays import Index, Vector, sums
from models.columns import Coded
from models.pricing.coupons import Coupons, Lookback
from models.pricing.schedule import Periods

K = TypeVar("K")


@dataclass(frozen=True)
class FixedFlows:
    """Known amounts, discounted on one curve."""

    curve: str
    position: Index
    time: Vector
    amount: Vector


@dataclass(frozen=True)
class GrowingFlows:
    """Amounts that grow at the projection curve's forward rate from `start` to `end`."""

    curve: str
    projection: str
    position: Index
    start: Vector
    end: Vector
    amount: Vector
    payment: Vector | None = None  # by default at `end`
    lookback: Lookback | None = None  # if its nights are not as long as those whose rates they take

    @property
    def paid(self) -> Vector:
        return self.end if self.payment is None else self.payment


@dataclass(frozen=True)
class Cashflows:
    """What a number of positions will pay, and the interest they have accrued, each in its own currency."""

    accrued: Vector
    fixed: list[FixedFlows] = field(default_factory=list)
    growing: list[GrowingFlows] = field(default_factory=list)

    def __add__(self, other: "Cashflows") -> "Cashflows":
        """Other legs of the same positions."""
        return Cashflows(
            self.accrued + other.accrued,
            self.fixed + other.fixed,
            self.growing + other.growing,
        )


def by_key(keys: Sequence[K], position: Index) -> list[tuple[K, slice | Index]]:
    """Each distinct key of the positions, with their flows."""
    coded = Coded.of(keys)
    if len(coded.values) == 1:
        return [(coded.values[0], slice(None))]
    return list(Coded(coded.values, coded.codes[position]).groups())


def fixed_flows(
    curves: Sequence[str], spread: Vector, position: Index, time: Vector, amount: Vector
) -> list[FixedFlows]:
    """Flows grouped by their position's curve. A spread over the curve never moves, so it folds into the amount."""
    if spread.any():
        amount = amount * np.exp(-spread[position] * time)
    return [FixedFlows(curve, position[rows], time[rows], amount[rows]) for curve, rows in by_key(curves, position)]


def fixed_legs(
    periods: Periods, curves: Sequence[str], notional: Vector, coupon: Vector, spread: Vector, *, redeem: bool
) -> Cashflows:
    """One fixed leg for each position, with its notional paid at the end if `redeem`."""
    leg, interest = periods.leg, notional * coupon
    amount = interest[leg]
    amount *= periods.accrual
    if redeem:
        last = np.flatnonzero(periods.final)
        amount[last] += notional[leg[last]]
    begun = np.flatnonzero(periods.elapsed != 0)
    accrued = interest * sums(leg[begun], periods.elapsed[begun], notional.size)
    return Cashflows(accrued, fixed_flows(curves, spread, leg, periods.payment, amount))


def floating_legs(
    periods: Periods,
    coupons: Coupons,
    curves: Sequence[str],
    projections: Sequence[str],
    notional: Vector,
    margin: Vector,
    spread: Vector,
    *,
    redeem: bool,
) -> Cashflows:
    """One floating leg for each position, paying `margin` on top of its coupons as simple interest."""
    leg = periods.leg
    balance = notional[leg]
    amount = balance * (coupons.fixed + margin[leg] * periods.accrual + (periods.final & redeem))
    ahead = np.flatnonzero(coupons.growth)
    position, start, end, paid = leg[ahead], coupons.start[ahead], coupons.end[ahead], periods.payment[ahead]
    grown = (balance * coupons.growth)[ahead]
    if spread.any():
        grown *= np.exp(-spread[position] * paid)
    keys = Coded.zip(Coded.of(curves), Coded.of(projections), Coded.of(coupons.lookbacks))
    growing = [
        GrowingFlows(curve, projection, position[rows], start[rows], end[rows], grown[rows], paid[rows], lookback)
        for (curve, projection, lookback), rows in by_key(keys, position)
    ]
    accrued = sums(leg, balance * (coupons.accrued + margin[leg] * periods.elapsed), notional.size)
    return Cashflows(accrued, fixed_flows(curves, spread, leg, periods.payment, amount), growing)
