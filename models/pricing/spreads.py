"""Positions' own spreads under shocks.

A shock moves the spreads of a few groups of positions, and a set of scenarios has few distinct such moves. For each,
the pricer is made again at the new spreads, and the scenarios' other moves are priced on that.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Mask, Matrix, Vector
from models.pricing.pricer import Pricer
from models.shocks.scenarios import Scenarios, SpreadKey


class SpreadsMoved(Pricer):
    """A pricer under scenarios that move spreads. `reached` has its positions that each key applies to."""

    def __init__(self, pricer: Pricer, reached: Mapping[SpreadKey, Mask]) -> None:
        self._pricer, self._reached = pricer, reached
        self.values, self.width, self.totals_at_once = pricer.values, pricer.width, pricer.totals_at_once

    @property
    def block_size(self) -> int:
        return self._pricer.block_size

    def _states(self, scenarios: Scenarios) -> Iterator[tuple[Index, Pricer]]:
        shifts = np.column_stack([scenarios.spreads[key] for key in self._reached])
        states, which = np.unique(shifts, axis=0, return_inverse=True)
        for number, state in enumerate(states):
            moved = {risk: np.zeros(self.values.size) for risk in ("spread", "breakeven")}
            for (key, members), shift in zip(self._reached.items(), state, strict=True):
                moved[key.risk][members] += shift
            pricer = self._pricer.widened(moved["spread"], moved["breakeven"]) if state.any() else self._pricer
            yield np.flatnonzero(which.ravel() == number), pricer

    def _each(self, scenarios: Scenarios, into: Matrix, pnl: Callable[[Pricer, Scenarios, Vector], Matrix]) -> Matrix:
        for rows, pricer in self._states(scenarios):
            into[rows] = pnl(pricer, scenarios.take(rows), pricer.values - self.values)
        return into

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        into = np.empty((len(scenarios), self.values.size))
        return self._each(scenarios, into, lambda pricer, some, change: pricer.position_pnl(some) + change)

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        into = np.empty(len(scenarios))
        return self._each(scenarios, into, lambda pricer, some, change: pricer.total_pnl(some) + change.sum())

    def group_pnl(self, scenarios: Scenarios, members: csr_array) -> Matrix:
        into = np.empty((len(scenarios), members.shape[1]))
        return self._each(
            scenarios, into, lambda pricer, some, change: pricer.group_pnl(some, members) + change @ members
        )
