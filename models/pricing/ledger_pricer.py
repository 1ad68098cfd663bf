"""Full repricing of `Ledger`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Matrix, Vector, sums
from models.errors import Notice
from models.market import Market
from models.pricing.flows import Cashflows, FixedFlows, GrowingFlows
from models.pricing.ledger import Ledger
from models.pricing.linear import LinearPricer
from models.pricing.netting import alike
from models.pricing.pricer import CurveRisk, Pricer, blocks
from models.shocks.scenarios import Scenarios

_CACHE_CELLS = 2**18


class Together(Pricer):
    """Pricers of parts of the same positions, whose amounts add up."""

    def __init__(self, market: Market, count: int, parts: Sequence[tuple[Index, Pricer]]) -> None:
        self.market, self.parts = market, parts
        self.values, self.accrued = np.zeros((2, count))
        for places, pricer in parts:
            self.values[places] += pricer.values
            self.accrued[places] += pricer.accrued
        self.curves = {name for _, pricer in parts for name in pricer.curves}
        self.surfaces = frozenset(name for _, pricer in parts for name in pricer.surfaces)
        self.width = count

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.zeros((len(scenarios), self.values.size))
        for places, pricer in self.parts:
            for rows in blocks(len(scenarios), pricer.block_size):
                pnl[rows, places] += pricer.position_pnl(scenarios.take(rows))
        return pnl

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        pnl = np.zeros(len(scenarios))
        for _, pricer in self.parts:
            for rows in blocks(pnl.size, pricer.totals_at_once or pricer.block_size):
                pnl[rows] += pricer.total_pnl(scenarios.take(rows))
        return pnl

    def group_pnl(self, scenarios: Scenarios, members: csr_array) -> Matrix:
        pnl = np.zeros((len(scenarios), members.shape[1]))
        for places, pricer in self.parts:
            pnl += pricer.group_pnl(scenarios, members[places])
        return pnl

    def curve_risk(self, name: str) -> CurveRisk:
        by_pillar, by_position = np.zeros(self.market.curves[name].tenors.size), np.zeros(self.values.size)
        for places, pricer in self.parts:
            if name in pricer.curves:
                own = pricer.curve_risk(name)
                by_pillar += own.by_pillar
                by_position[places] += own.by_position
        return CurveRisk(by_pillar, by_position)

    def gamma(self) -> Vector:
        gamma = np.zeros(self.values.size)
        for places, pricer in self.parts:
            gamma[places] += pricer.gamma()
        return gamma

    def widened(self, spreads: Vector, breakevens: Vector) -> Pricer:
        parts = [(places, pricer.widened(spreads[places], breakevens[places])) for places, pricer in self.parts]
        return Together(self.market, self.values.size, parts)

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        return [notice for _, pricer in self.parts for notice in pricer.notices(scenarios)]


@dataclass(frozen=True)
class Spans:
    """The distinct floating periods of a ledger."""

    start: Vector
    end: Vector
    payment: Vector
    least: Vector
    accrual: Index

    @classmethod
    def of(cls, ledger: Ledger) -> tuple["Spans", Index]:
        """With each period's place among them."""
        accrual, floors = ledger.accrual[ledger.position], () if ledger.least is None else (ledger.least,)
        start, end = ledger.observed
        places, rows = alike(start, end, ledger.payment, accrual, *floors)
        least = np.full(rows.size, -np.inf) if ledger.least is None else ledger.least[rows]
        return cls(start[rows], end[rows], ledger.payment[rows], least, accrual[rows]), places


class _Floored(Pricer):
    """Floating interest that has a floor, which bites on the forward rate and has no time value."""

    def __init__(self, market: Market, ledger: Ledger) -> None:
        assert ledger.indexed is not None and ledger.projection is not None
        self.market, self._curve, self._projection = market, ledger.curve, ledger.projection
        self._ledger, (self._spans, places) = ledger, Spans.of(ledger)
        position, self.width = ledger.position, self._spans.end.size
        amounts = ledger.indexed * ledger.own_discount
        self._amounts = csr_array((amounts, (position, places)), shape=(ledger.spread.size, self.width))
        self._netted = sums(places, amounts, self.width)
        self._today = self._worth(Scenarios([""], {}))[0]
        self.values, self.accrued = self._amounts @ self._today, np.zeros(ledger.spread.size)
        self.curves = {self._curve, self._projection}

    def widened(self, spreads: Vector, breakevens: Vector) -> Pricer:
        return _Floored(self.market, replace(self._ledger, spread=self._ledger.spread + spreads))

    def _worth(self, scenarios: Scenarios) -> Matrix:
        spans, times = self._spans, (self._spans.start, self._spans.end)
        first, last = (own * scenarios.rates(self.market, self._projection, own) for own in times)
        earned = np.maximum(np.expm1(last - first), spans.least)
        return earned * scenarios.discount(self.market, self._curve, spans.payment)

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        return (self._amounts @ (self._worth(scenarios) - self._today).T).T

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        parts = blocks(len(scenarios), _CACHE_CELLS // self.width)
        return np.concatenate([(self._worth(scenarios.take(rows)) - self._today) @ self._netted for rows in parts])


def price_ledgers(market: Market, ledgers: Sequence[Ledger], count: int) -> Pricer:
    """Of `count` positions, whose amounts are in the reporting currency already."""
    flows, everyone = Cashflows(np.zeros(count)), np.arange(count)
    others: list[tuple[Index, Pricer]] = []
    for ledger in ledgers:
        position, amount = ledger.position, ledger.interest + ledger.repaid
        scale = ledger.own_discount
        flows.accrued[:] += sums(position, ledger.accrued, count)
        if ledger.indexed is not None and ledger.projection is not None:
            plain = np.full(amount.size, True) if ledger.least is None else np.isneginf(ledger.least)
            if (odd := ~plain & (ledger.indexed != 0)).any():
                others.append((everyone, _Floored(market, ledger.take(odd))))
            rows = np.flatnonzero(plain & (ledger.indexed != 0))
            amount[rows] -= ledger.indexed[rows]
            start, end = (own[rows] for own in ledger.observed)
            grown, paid = (ledger.indexed * scale)[rows], ledger.payment[rows]
            flows.growing.append(GrowingFlows(ledger.curve, ledger.projection, position[rows], start, end, grown, paid))
        flows.fixed.append(FixedFlows(ledger.curve, position, ledger.payment, amount * scale))
    linear = LinearPricer(market, [flows], np.ones(count))
    return Together(market, count, [(everyone, linear), *others]) if others else linear
