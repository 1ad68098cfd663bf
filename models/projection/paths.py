"""Markets through time.

At time t a path's curve is an anchor plus a move. The anchor is today's curve, held, or its forwards. Moves are given
at some times, are linear between them, and stay as they are outside. A move at time zero strikes just after today's
valuation, so it reaches a rate that is set today and was not given.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Matrix, Stack, Vector
from models.curves.interpolation import brackets, interpolate, union
from models.market import Curve, Market
from models.pricing.behaviour import multipliers
from models.pricing.dates import DAYS_PER_YEAR
from models.shocks.scenarios import Move, Scenarios

DAY = 1 / DAYS_PER_YEAR
# Forward zero rates are not straight between pillars, so a curve of them needs nodes of its own.
_FINE = np.concatenate([[DAY], np.arange(1, 24) / 48, np.arange(6, 120) / 12, np.arange(40, 601) / 4])


def anchor_rates(curve: Curve, when: Vector | float, terms: Vector, *, forwards: bool) -> Vector:
    """Zero rates for `terms` at `when`, before any move. CDS spreads are always held."""
    if not forwards or curve.is_credit:
        return curve.at(terms)
    terms = np.maximum(terms, 1e-6)
    return ((when + terms) * curve.at(when + terms) - when * curve.at(np.asarray(when))) / terms


@dataclass(frozen=True)
class Routes:
    """Paths whose moves are given at the same times."""

    names: list[str]
    times: Vector
    moves: Scenarios  # a row for each path and time, path by path
    forwards: bool = False
    over: float = 0.0  # years in which the moves build up evenly from nothing

    @classmethod
    def still(cls, name: str, *, forwards: bool = False) -> "Routes":
        return cls([name], np.zeros(1), Scenarios([name], {}), forwards)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: slice) -> "Routes":
        size = self.times.size
        moves = self.moves.take(slice(rows.start * size, rows.stop * size))
        return replace(self, names=self.names[rows], moves=moves)

    def _reached(self, when: Vector | float) -> Vector | float:
        return np.minimum(when / self.over, 1.0) if self.over else 1.0

    def blend(self, values: Stack, when: float) -> Stack:
        """Of anything with a row for each path and time: each path's at one time."""
        if self.times.size == 1:
            return values * self._reached(when)
        (lower,), (upper,), (weight,) = brackets(self.times, np.array([when]))
        before, after = values[lower :: self.times.size], values[upper :: self.times.size]
        return (before + weight * (after - before)) * self._reached(when)

    def scenarios(self, when: float) -> Scenarios:
        """Each path's move at one time."""
        moves = {name: Move(move.tenors, self.blend(move.shifts, when)) for name, move in self.moves.moves.items()}
        surfaces = {name: self.blend(shifts, when) for name, shifts in self.moves.surfaces.items()}
        return Scenarios(self.names, moves, surfaces)

    def shifts(self, name: str, when: Vector | float, terms: Vector) -> Matrix:
        """(paths, terms), at one time or at a time for each term."""
        if (move := self.moves.moves.get(name)) is None:
            return np.zeros((len(self), terms.size))
        if not isinstance(when, np.ndarray):
            return interpolate(move.tenors, self.blend(move.shifts, when), terms)
        if self.times.size == 1:
            return interpolate(move.tenors, move.shifts, terms) * self._reached(when)
        (early, late, onward), (short, long, outward) = brackets(self.times, when), brackets(move.tenors, terms)
        flat, size = move.shifts.reshape(len(self), -1), move.tenors.size
        before, after = (
            flat[:, row * size + short] * (1 - outward) + flat[:, row * size + long] * outward for row in (early, late)
        )
        return (before + onward * (after - before)) * self._reached(when)


@dataclass(frozen=True)
class Paths:
    market: Market
    routes: list[Routes]

    @classmethod
    def held(cls, market: Market) -> "Paths":
        """The one path on which every curve keeps today's shape."""
        return cls(market, [Routes.still("held")])

    @cached_property
    def names(self) -> list[str]:
        return [name for one in self.routes for name in one.names]

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: slice) -> "Paths":
        routes, first = [], 0
        for one in self.routes:
            own = slice(max(rows.start - first, 0), min(rows.stop - first, len(one)))
            if own.start < own.stop:
                routes.append(one.take(own))
            first += len(one)
        return Paths(self.market, routes)

    def each(self) -> list["Paths"]:
        return [Paths(self.market, [one.take(slice(at, at + 1))]) for one in self.routes for at in range(len(one))]

    def multipliers(self, key: str, curve: str) -> Vector:
        """Each path's multiplier on a behaviour of the positions on a curve. It holds in full from today."""
        return np.concatenate([multipliers(one.moves, key, curve)[:: one.times.size] for one in self.routes])

    def exchange(self, currency: str | None, times: Vector) -> Matrix:
        """(paths, times): a currency's value over today's. At time zero it has not moved yet."""
        parts = [np.ones((len(one), times.size)) for one in self.routes]
        for part, one in zip(parts, self.routes, strict=True):
            if currency is not None and currency in one.moves.fx:
                part += np.array([one.blend(one.moves.fx[currency], when) for when in times.tolist()]).T * (times > 0)
        return np.concatenate(parts)

    def rates(self, name: str, when: Vector | float, terms: Vector) -> Matrix:
        """(paths, terms) zero rates, seen at one time or at a time for each term."""
        curve, kinds = self.market.curves[name], {one.forwards for one in self.routes}
        anchors = {forwards: anchor_rates(curve, when, terms, forwards=forwards) for forwards in kinds}
        return np.concatenate([one.shifts(name, when, terms) + anchors[one.forwards] for one in self.routes])

    def discount(self, name: str, when: Vector | float, terms: Vector) -> Matrix:
        logs = self.rates(name, when, terms)
        logs *= -terms
        return np.exp(logs, out=logs)

    def rolled(self, name: str, times: Vector) -> Matrix:
        """(paths, times): the log of what a unit has become at each time, lent overnight from today."""
        days = np.arange(np.ceil(times.max(initial=0.0) / DAY) + 2) * DAY
        daily = self.rates(name, days, np.full(days.size, DAY)) * DAY
        return interpolate(days, daily.cumsum(axis=1) - daily, times)

    def market_at(self, when: float) -> Market:
        """The first path's market, timed from `when`. Its date and its exchange rates stay today's."""
        first, curves = self.routes[0].take(slice(0, 1)), dict(self.market.curves)
        for name, curve in curves.items():
            if first.forwards and not curve.is_credit:
                nodes = union(_FINE, curve.tenors[curve.tenors > when + DAY] - when)
                rates = anchor_rates(curve, when, nodes, forwards=True)
                curves[name] = replace(curve, tenors=nodes, rates=rates, interpolation="linear_zero")
        return first.scenarios(when).applied(replace(self.market, curves=curves))
