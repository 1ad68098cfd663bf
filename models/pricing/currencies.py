"""Known amounts in several currencies: cash, and the two sides of an exchange."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Matrix, Vector, sums
from models.columns import Coded
from models.market import Market
from models.pricing.pricer import Pricer
from models.shocks.scenarios import Scenarios


@dataclass(frozen=True)
class Amounts:
    position: Index
    currency: Coded[str | None]  # None where the position has one currency, which the book converts
    curve: Coded[str]  # empty for cash that has none
    time: Vector  # zero for cash
    amount: Vector  # in the reporting currency, at today's exchange rates


class CurrencyPricer(Pricer):
    """Each amount is discounted on its own currency's curve, and converted at the spot rate."""

    def __init__(self, market: Market, amounts: Amounts, count: int) -> None:
        self.market, self.amounts, self.accrued, self.values = market, amounts, np.zeros(count), np.zeros(count)
        self.currencies = frozenset(filter(None, amounts.currency.values))
        self.curves = set(amounts.curve[amounts.time > 0].values)
        self._pools: list[tuple[str | None, str, Vector, csr_array]] = []
        for (currency, curve), rows in Coded.zip(amounts.currency, amounts.curve).groups():
            times, column = np.unique(amounts.time[rows], return_inverse=True)
            value = amounts.amount[rows] * (market.curves[curve].discount(times)[column] if curve else 1.0)
            self.values += sums(amounts.position[rows], value, count)
            matrix = csr_array((value, (amounts.position[rows], column)), shape=(count, times.size))
            self._pools.append((currency, curve, times, matrix))
        self.width = sum(times.size for _, _, times, _ in self._pools)

    def _changes(self, scenarios: Scenarios) -> Iterator[tuple[str | None, csr_array, Matrix]]:
        """For each currency and curve: values by position and time, and their returns by time and scenario."""
        for currency, curve, times, values in self._pools:
            change = np.zeros((len(scenarios), times.size))
            if curve in scenarios.moves:
                change = np.expm1(-times * scenarios.moves[curve].at(times))
            if currency in scenarios.fx:
                change += scenarios.fx[currency][:, None] * (1 + change)
            yield currency, values, change.T

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.zeros((len(scenarios), self.values.size))
        for _, values, change in self._changes(scenarios):
            pnl += (values @ change).T
        return pnl

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        parts = (values.sum(axis=0) @ change for _, values, change in self._changes(scenarios))
        return sum(parts, np.zeros(len(scenarios)))

    def currency_pnl(self, scenarios: Scenarios) -> dict[str, Vector]:
        totals = {currency: np.zeros(len(scenarios)) for currency in self.currencies}
        for currency, values, change in self._changes(scenarios):
            if currency is not None:
                totals[currency] += values.sum(axis=0) @ change
        return totals
