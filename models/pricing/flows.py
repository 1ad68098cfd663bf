"""Cash flows of positions, fixed and floating."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from models.arrays import Index, Vector, sums
from models.columns import Coded
from models.market import Market
from models.pricing.bonds.quotes import Quotes
from models.pricing.coupons import Coupons, Lookback
from models.pricing.ledger import Ledger, fixed_ledgers, floating_ledgers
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


F = TypeVar("F", FixedFlows, GrowingFlows)


@dataclass(frozen=True)
class Cashflows:
    """What a number of positions will pay, and the interest they have accrued, each in its own currency."""

    accrued: Vector
    fixed: list[FixedFlows] = field(default_factory=list)
    growing: list[GrowingFlows] = field(default_factory=list)
    quotes: Quotes | None = None  # of positions that have a spread of their own, which is folded into the amounts
    ledgers: tuple[Callable[[], list[Ledger]], ...] = ()  # the same flows with their interest apart, made on demand
    settling: tuple[Vector, Vector] | None = None  # the years until each is settled, and the carry folded in for them

    def valued(self, market: Market) -> tuple[Index, Vector, Vector]:
        """Each flow's position, the time of its payment, and its value today."""
        parts = [
            (one.position, one.time, one.amount * market.curves[one.curve].discount(one.time)) for one in self.fixed
        ]
        for one in self.growing:
            ahead, discount = market.curves[one.projection].discount, market.curves[one.curve].discount(one.paid)
            parts.append((one.position, one.paid, one.amount * ahead(one.start) / ahead(one.end) * discount))
        position, time, value = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return position, time, value

    def discounted(self, spread: Vector, carry: Vector | None = None) -> "Cashflows":
        """With a further spread for each position folded in, and its amounts multiplied by `carry`."""
        if carry is None and not spread.any():
            return self

        def scaled(flows: F, paid: Vector) -> F:
            amount = flows.amount * np.exp(-spread[flows.position] * paid)
            return replace(flows, amount=amount if carry is None else amount * carry[flows.position])

        fixed, growing = [scaled(one, one.time) for one in self.fixed], [scaled(one, one.paid) for one in self.growing]
        return replace(self, fixed=fixed, growing=growing)

    def __add__(self, other: "Cashflows") -> "Cashflows":
        """Other legs of the same positions."""
        return Cashflows(
            self.accrued + other.accrued,
            self.fixed + other.fixed,
            self.growing + other.growing,
            ledgers=self.ledgers + other.ledgers,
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


def repaid(periods: Periods, shares: Vector) -> Vector:
    """The share of the notional that each period repays, given the share that is outstanding in each."""
    return shares - np.where(periods.final, 0.0, np.roll(shares, -1))


def fixed_legs(
    periods: Periods,
    curves: Sequence[str],
    notional: Vector,
    coupon: Vector,
    spread: Vector,
    *,
    redeem: bool,
    shares: Vector | None = None,
) -> Cashflows:
    """One fixed leg for each position, on the `shares` of its notional by period, which is repaid if `redeem`."""
    leg, interest = periods.leg, notional * coupon
    amount = interest[leg]
    amount *= periods.accrual
    if shares is not None:
        amount = amount * shares + (notional[leg] * repaid(periods, shares) if redeem else 0.0)
    elif redeem:
        last = np.flatnonzero(periods.final)
        amount[last] += notional[leg[last]]
    begun = np.flatnonzero(periods.elapsed != 0)
    elapsed = periods.elapsed[begun] if shares is None else (periods.elapsed * shares)[begun]
    accrued = interest * sums(leg[begun], elapsed, notional.size)
    ledgers = partial(fixed_ledgers, periods, curves, notional, coupon, shares, funded=redeem)
    return Cashflows(accrued, fixed_flows(curves, spread, leg, periods.payment, amount), ledgers=(ledgers,))


def floating_legs(
    periods: Periods,
    coupons: Coupons,
    curves: Sequence[str],
    projections: Sequence[str],
    notional: Vector,
    margin: Vector,
    *,
    redeem: bool,
    shares: Vector | None = None,
) -> Cashflows:
    """As `fixed_legs`, paying `margin` on top of the coupons as simple interest."""
    leg = periods.leg
    balance = notional[leg] if shares is None else notional[leg] * shares
    amount = balance * (coupons.fixed + margin[leg] * periods.accrual)
    if redeem:
        amount += notional[leg] * (periods.final if shares is None else repaid(periods, shares))
    ahead = np.flatnonzero(coupons.growth)
    position, start, end, paid = leg[ahead], coupons.start[ahead], coupons.end[ahead], periods.payment[ahead]
    grown = (balance * coupons.growth)[ahead]
    keys = Coded.zip(Coded.of(curves), Coded.of(projections), Coded.of(coupons.lookbacks))
    growing = [
        GrowingFlows(curve, projection, position[rows], start[rows], end[rows], grown[rows], paid[rows], lookback)
        for (curve, projection, lookback), rows in by_key(keys, position)
    ]
    accrued = sums(leg, balance * (coupons.accrued + margin[leg] * periods.elapsed), notional.size)
    ledgers = partial(floating_ledgers, periods, coupons, curves, projections, balance, margin, funded=redeem)
    return Cashflows(
        accrued, fixed_flows(curves, np.zeros(0), leg, periods.payment, amount), growing, ledgers=(ledgers,)
    )
