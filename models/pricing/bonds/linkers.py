"""Inflation-linked bonds: real payments on a real curve, and a floor under the redemption."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Matrix, Vector
from models.columns import Coded
from models.market import Market
from models.pricing.flows import Cashflows, fixed_flows
from models.pricing.linear import LinearPricer
from models.pricing.pricer import CurveRisk, Pricer
from models.shocks.scenarios import Scenarios


@dataclass(frozen=True)
class Floors:
    """The redemptions of bonds that repay at least par. Amounts have their spreads folded in, as flows do."""

    real_curves: Coded[str]
    nominal_curves: Coded[str]
    time: Vector
    indexed: Vector  # zero where there is no floor, as is `par`
    par: Vector

    def legs(self) -> tuple[Cashflows, Cashflows]:
        rows, nothing = np.flatnonzero(self.par), np.zeros(self.par.size)
        indexed, par = (
            Cashflows(nothing, fixed_flows(curves, nothing, rows, self.time[rows], amounts[rows]))
            for curves, amounts in ((self.real_curves, self.indexed), (self.nominal_curves, self.par))
        )
        return indexed, par


class LinkerPricer(Pricer):
    """The floor has its intrinsic value: what par is worth on the nominal curve, beyond the indexed redemption."""

    def __init__(self, market: Market, flows: Cashflows, floors: Floors, exchange_rates: Vector) -> None:
        self.market, self.flows, self.floors, self.exchange_rates = market, flows, floors, exchange_rates
        self._real, self._indexed, self._par = (
            LinearPricer(market, [leg], exchange_rates) for leg in (flows, *floors.legs())
        )
        self._side = np.sign(floors.par)
        self.floor_values = self._floor(self._par.values - self._indexed.values)
        self.values, self.accrued, self.live = (
            self._real.values + self.floor_values,
            self._real.accrued,
            self._real.live,
        )
        self.curves, self.width = self._real.curves | self._par.curves, self._real.width

    def _floor(self, excess: Matrix) -> Matrix:
        return self._side * np.maximum(self._side * excess, 0.0)

    def _floor_pnl(self, scenarios: Scenarios) -> Matrix:
        change = self._par.position_pnl(scenarios) - self._indexed.position_pnl(scenarios)
        return self._floor(self._par.values - self._indexed.values + change) - self.floor_values

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        return self._real.position_pnl(scenarios) + self._floor_pnl(scenarios)

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        return self._real.total_pnl(scenarios) + self._floor_pnl(scenarios).sum(axis=1)

    def curve_risk(self, name: str) -> CurveRisk:
        return super().curve_risk(name) if self.floor_values.any() else self._real.curve_risk(name)

    def widened(self, spreads: Vector, breakevens: Vector) -> "LinkerPricer":
        """A higher breakeven is a lower real yield. A spread discounts the floor too."""
        floors, real = self.floors, spreads - breakevens
        floors = replace(
            floors,
            indexed=floors.indexed * np.exp(-real * floors.time),
            par=floors.par * np.exp(-spreads * floors.time),
        )
        return LinkerPricer(self.market, self.flows.discounted(real), floors, self.exchange_rates)
