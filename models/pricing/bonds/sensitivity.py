"""Positions that are known only by their value and durations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from models.arrays import BP, Index, Matrix, Vector, sums
from models.curves.interpolation import brackets
from models.errors import Notice
from models.market import Market
from models.pricing.pricer import CurveRisk, Pricer
from models.shocks.scenarios import Move, Scenarios


@dataclass(frozen=True)
class Durations:
    """A position's P&L is its exposure times `-sum(duration * shift(tenor)) + convexity * mean shift ** 2 / 2`."""

    curves: list[str]
    curve: Index  # of each position, among `curves`
    exposure: Vector  # its value today, in the reporting currency
    convexity: Vector
    spread_duration: Vector
    position: Index  # of each key rate; every position has one or more
    tenor: Vector
    duration: Vector

    @cached_property
    def share(self) -> Vector:
        """Each key rate's weight in its position's mean shift."""
        size = np.abs(self.duration) + 1e-100
        return size / sums(self.position, size, self.exposure.size)[self.position]

    def reading(self, name: str, nodes: Vector, weights: Vector) -> csr_array:
        """The (positions, nodes) matrix that adds up one curve's shifts at the key rates, with these weights."""
        rows = np.flatnonzero(self.curve[self.position] == self.curves.index(name))
        lower, upper, later = brackets(nodes, self.tenor[rows])
        cells = np.tile(self.position[rows], 2), np.concatenate([lower, upper])
        parts = np.concatenate([weights[rows] * (1 - later), weights[rows] * later])
        return csr_array((parts, cells), shape=(self.exposure.size, nodes.size))


class SensitivityPricer(Pricer):
    totals_at_once = 20_000

    def __init__(self, market: Market, terms: Durations, values: Vector | None = None) -> None:
        self.market, self.terms, self.curves = market, terms, set(terms.curves)
        self.values = terms.exposure if values is None else values
        self.accrued, self.width = np.zeros(self.values.size), self.values.size

    def _parts(self, scenarios: Scenarios) -> list[tuple[Move, csr_array, csr_array]]:
        """For each curve that moves: its move, each position's gain for a unit at each node, and its mean shift."""
        terms = self.terms
        gain = -terms.duration * terms.exposure[terms.position]
        return [
            (move, terms.reading(name, move.tenors, gain), terms.reading(name, move.tenors, terms.share))
            for name in terms.curves
            if (move := scenarios.moves.get(name))
        ]

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl, bend = np.zeros((len(scenarios), self.values.size)), self.terms.exposure * self.terms.convexity / 2
        for move, gains, means in self._parts(scenarios):
            pnl += (gains @ move.shifts.T).T + bend * (means @ move.shifts.T).T ** 2
        return pnl

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        """A quadratic form in the shifts, whatever the number of positions."""
        pnl, bend = np.zeros(len(scenarios)), self.terms.exposure * self.terms.convexity / 2
        for move, gains, means in self._parts(scenarios):
            form = means.T @ diags_array(bend) @ means
            pnl += move.shifts @ gains.sum(axis=0) + ((form @ move.shifts.T).T * move.shifts).sum(axis=1)
        return pnl

    def curve_risk(self, name: str) -> CurveRisk:
        terms = self.terms
        dv01 = BP * terms.duration * terms.exposure[terms.position]
        gains = terms.reading(name, self.market.curves[name].tenors, dv01)
        return CurveRisk(gains.sum(axis=0), gains.sum(axis=1))

    def gamma(self) -> Vector:
        return self.terms.exposure * self.terms.convexity

    def widened(self, spreads: Vector, breakevens: Vector) -> "SensitivityPricer":
        change = self.terms.exposure * self.terms.spread_duration * spreads
        return SensitivityPricer(self.market, self.terms, self.values - change)

    def grown(self, market: Market, factors: Vector) -> "SensitivityPricer":
        """The same durations, on values that are so many times as large."""
        return SensitivityPricer(market, replace(self.terms, exposure=self.terms.exposure * factors))

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        terms, turned, wiped = self.terms, False, False
        duration = sums(terms.position, terms.duration, self.values.size)
        for move, _, means in self._parts(scenarios):
            # An upper bound on each position's shift, which is exact when one scenario is highest everywhere.
            rise = means @ move.shifts.max(axis=0)
            turned |= bool(((duration > 1) & (terms.convexity * rise > duration)).any())
            wiped |= bool((duration * rise - terms.convexity * rise**2 / 2 > 1).any())
        message = (
            "Some scenarios move rates so far that a duration and convexity no longer describe a position: it loses "
            "more than its value, or starts to gain again as rates rise. Give such positions their terms."
        )
        return [Notice("duration_out_of_range", message)] if turned or wiped else []
