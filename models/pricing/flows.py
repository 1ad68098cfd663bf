"""Cash flows of positions, fixed and floating."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from models.arrays import Index, Vector, sums
from models.columns import Coded
from models.market import Market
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
    """Amounts that grow at the projection curve's forward rate from `start` to `end`, and are paid then."""

    curve: str
    projection: str
    position: Index
    start: Vector
    end: Vector
    amount: Vector


@dataclass(frozen=True)
class Cashflows:
    """What a number of positions will pay, and the interest they have accrued, each in its own currency."""

    accrued: Vector
    fixed: list[FixedFlows] = field(default_factory=list)
    growing: list[GrowingFlows] = field(default_factory=list)
    estimated_fixings: list[int] = field(default_factory=list)  # positions whose running coupon was not given

    def __add__(self, other: "Cashflows") -> "Cashflows":
        """Other legs of the same positions."""
        return Cashflows(
            self.accrued + other.accrued,
            self.fixed + other.fixed,
            self.growing + other.growing,
            self.estimated_fixings + other.estimated_fixings,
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
    market: Market,
    curves: Sequence[str],
    projections: Sequence[str],
    notional: Vector,
    margin: Vector,
    fixing: Vector,
    spread: Vector,
    *,
    redeem: bool,
) -> Cashflows:
    """One floating leg for each position, paying the forward rate over each period plus `margin`.

    The running period pays `fixing`. Where that is NaN, a period that starts today is projected like the others,
    and one that has begun takes the base curve's rate to its end, which no shock then moves.
    """
    leg, end = periods.leg, periods.end
    given = ~np.isnan(fixing[leg])
    running = (periods.start < 0) | ((periods.start == 0) & given)
    rate = np.where(running & given, fixing[leg], 0.0)
    estimated = np.flatnonzero(running & ~given & (periods.accrual > 0))
    for name, some in by_key(projections, leg[estimated]):
        rows = estimated[some]
        growth = np.expm1(market.curves[name].at(end[rows]) * end[rows])
        rate[rows] = growth / end[rows] * (end[rows] - periods.start[rows]) / periods.accrual[rows]
    rate += margin[leg]

    # A projected coupon is the notional grown over the period, less the notional itself.
    amount = notional[leg] * (rate * periods.accrual - ~running + (periods.final & redeem))
    ahead = np.flatnonzero(~running)
    position, start, end = leg[ahead], periods.start[ahead], end[ahead]
    grown = notional[position] * np.exp(-spread[position] * end)
    growing = [
        GrowingFlows(curve, projection, position[rows], start[rows], end[rows], grown[rows])
        for (curve, projection), rows in by_key(Coded.zip(Coded.of(curves), Coded.of(projections)), position)
    ]
    accrued = sums(leg, notional[leg] * rate * periods.elapsed, notional.size)
    fixed = fixed_flows(curves, spread, leg, periods.payment, amount)
    return Cashflows(accrued, fixed, growing, leg[estimated].tolist())
