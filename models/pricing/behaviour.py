"""Positions whose customers act faster or slower in some scenarios, by a multiplier that the scenario carries."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Matrix, Vector
from models.market import Market
from models.pricing.ledger import Ledger
from models.pricing.ledger_pricer import price_ledgers
from models.pricing.pricer import CurveRisk, Pricer
from models.shocks.scenarios import Scenarios


def multipliers(scenarios: Scenarios, key: str, curve: str) -> Vector:
    """Each scenario's multiplier on a behaviour. It goes with the move, so it is 1 where the curve stays still."""
    if key not in scenarios.details or curve not in scenarios.moves:
        return np.ones(len(scenarios))
    given = np.array(scenarios.details[key], dtype=float)
    return np.where(scenarios.moves[curve].shifts.any(axis=1) & ~np.isnan(given), given, 1.0)


class BehaviourPricer(Pricer):
    """Positions on one discount curve. `make` lays their periods out again for each other multiplier that is met."""

    def __init__(self, market: Market, ledgers: list[Ledger], make: Callable[[float], list[Ledger]], key: str) -> None:
        self._curve, self._key, count = ledgers[0].curve, key, ledgers[0].spread.size
        usual = price_ledgers(market, ledgers, count)
        self._pricer = cache(lambda scale: usual if scale == 1 else price_ledgers(market, make(scale), count))
        self.market, self.values, self.accrued, self.curves = market, usual.values, usual.accrued, usual.curves
        self.width, self.totals_at_once = count, usual.totals_at_once

    def _by_multiplier(self, scenarios: Scenarios) -> Iterator[tuple[Index, Scenarios, Pricer, Vector]]:
        """The scenarios of each, with their pricer and what the change of behaviour alone gains."""
        given = multipliers(scenarios, self._key, self._curve)
        for multiplier in np.unique(given).tolist():
            rows, pricer = np.flatnonzero(given == multiplier), self._pricer(multiplier)
            yield (
                rows,
                scenarios if rows.size == given.size else scenarios.take(rows),
                pricer,
                pricer.values - self.values,
            )

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.empty((len(scenarios), self.values.size))
        for rows, some, pricer, gains in self._by_multiplier(scenarios):
            pnl[rows] = pricer.position_pnl(some) + gains
        return pnl

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        pnl = np.empty(len(scenarios))
        for rows, some, pricer, gains in self._by_multiplier(scenarios):
            pnl[rows] = pricer.total_pnl(some) + gains.sum()
        return pnl

    def group_pnl(self, scenarios: Scenarios, members: csr_array) -> Matrix:
        pnl = np.empty((len(scenarios), members.shape[1]))
        for rows, some, pricer, gains in self._by_multiplier(scenarios):
            pnl[rows] = pricer.group_pnl(some, members) + gains @ members
        return pnl

    def gamma(self) -> Vector:
        return self._pricer(1.0).gamma()

    def widened(self, spreads: Vector, breakevens: Vector) -> Pricer:
        other = copy(self)
        other._pricer = cache(lambda scale: self._pricer(scale).widened(spreads, breakevens))
        other.values = other._pricer(1.0).values
        return other

    def curve_risk(self, name: str) -> CurveRisk:
        return self._pricer(1.0).curve_risk(name)
