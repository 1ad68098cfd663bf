"""Scenarios, held as moves away from a market.

A move and its base curve are both linear between their nodes and flat outside, so their sum is exactly a curve on
the union of the nodes. (A curve of constant forwards is written out on a finer grid.) Keeping the move apart makes a
zero shock exactly zero, and lets shocks add.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import numpy as np

from models.arrays import Index, Matrix, Stack, Vector
from models.curves.interpolation import interpolate, refined, union
from models.factors.loadings import FactorModel
from models.market import Curve, Market


@dataclass(frozen=True)
class Move:
    """Changes to one curve's zero rates, or to its CDS spreads."""

    tenors: Vector
    shifts: Matrix  # (scenarios, tenors)
    family: FactorModel | None = None  # the factor model that shaped the shifts, if one did

    def at(self, times: Vector) -> Matrix:
        return interpolate(self.tenors, self.shifts, times)

    def __add__(self, other: "Move") -> "Move":
        """One scenario adds to each of many."""
        tenors = union(self.tenors, other.tenors)
        return Move(tenors, self.at(tenors) + other.at(tenors), self.family or other.family)


class SpreadKey(NamedTuple):
    """Which positions' own spreads move: those that have this risk and any of these tags, or all of them if none."""

    risk: Literal["spread", "breakeven"]
    tags: tuple[str, ...]


@dataclass(frozen=True)
class Scenarios:
    """Named scenarios that share their grids. A curve, surface or currency that is not listed does not move."""

    names: list[str]
    moves: dict[str, Move]
    surfaces: dict[str, Stack] = field(default_factory=dict)  # (scenarios, expiries, tenors) changes of volatility
    details: dict[str, list[Any]] = field(default_factory=dict)  # a JSON value for each scenario, such as its dates
    fx: dict[str, Vector] = field(default_factory=dict)  # of a currency's value in the reporting one: -0.1 is -10%
    spreads: dict[SpreadKey, Vector] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def shape(self) -> object:
        """Equal for sets that move only curves, and the same ones on the same grids."""
        if self.surfaces or self.details or self.fx or self.spreads:
            return object()
        return tuple((name, move.tenors.tobytes()) for name, move in self.moves.items())

    def take(self, rows: slice | Index) -> "Scenarios":
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self

        def pick(values: list[Any]) -> list[Any]:
            return values[rows] if isinstance(rows, slice) else [values[row] for row in rows]

        return Scenarios(
            pick(self.names),
            {name: Move(move.tenors, move.shifts[rows], move.family) for name, move in self.moves.items()},
            {name: shifts[rows] for name, shifts in self.surfaces.items()},
            {key: pick(values) for key, values in self.details.items()},
            {currency: changes[rows] for currency, changes in self.fx.items()},
            {key: shifts[rows] for key, shifts in self.spreads.items()},
        )

    def only(
        self, curves: Collection[str] = (), surfaces: Collection[str] = (), currencies: Collection[str] = ()
    ) -> "Scenarios":
        """The same scenarios with everything else left still."""
        return Scenarios(
            self.names,
            {name: move for name, move in self.moves.items() if name in curves},
            {name: shifts for name, shifts in self.surfaces.items() if name in surfaces},
            self.details,
            {currency: changes for currency, changes in self.fx.items() if currency in currencies},
        )

    def grid(self, market: Market, name: str) -> Vector:
        """The nodes of a shocked curve. CDS spreads are quotes, so they move at their own pillars only."""
        curve = market.curves[name]
        if name not in self.moves or curve.is_credit:
            return curve.tenors
        move = self.moves[name]
        nodes = union(curve.tenors, move.tenors)
        return refined(nodes) if curve.interpolation == "constant_forward" and move.tenors.size > 1 else nodes

    def rates(self, market: Market, name: str, times: Vector) -> Matrix:
        """Shocked zero rates (or spreads), as (scenarios, times)."""
        base = market.curves[name].at(times)
        if name not in self.moves:
            return np.tile(base, (len(self), 1))
        return base + self.moves[name].at(times)

    def discount(self, market: Market, name: str, times: Vector) -> Matrix:
        """Shocked discount factors, as (scenarios, times)."""
        return np.exp(-times * self.rates(market, name, times))

    def vols(self, market: Market, name: str) -> Stack:
        """A shocked surface, as (scenarios, expiries, tenors)."""
        base = market.surfaces[name].vols
        return base + self.surfaces.get(name, np.zeros((len(self), 1, 1)))

    def applied(self, market: Market, row: int = 0) -> Market:
        """The market as one scenario leaves it."""
        one = self.take(slice(row, row + 1))
        curves: dict[str, Curve] = dict(market.curves)
        for name in self.moves:
            grid = self.grid(market, name)
            curves[name] = replace(curves[name], tenors=grid, rates=one.rates(market, name, grid)[0])
        surfaces = {name: replace(surface, vols=one.vols(market, name)[0]) for name, surface in market.surfaces.items()}
        quoted = market.quoted_tenors | {name: market.pillars(name) for name in self.moves}
        fx = market.fx | {name: market.exchange_rate(name) * (1 + float(one.fx[name][0])) for name in self.fx}
        return replace(market, curves=curves, surfaces=surfaces, fx=fx, quoted_tenors=quoted)


def overlay(single: Scenarios, many: Scenarios) -> Scenarios:
    """Each of `many`, with the one scenario of `single` added."""
    count = len(many)
    moves = {name: replace(move, shifts=move.shifts.repeat(count, axis=0)) for name, move in single.moves.items()}
    surfaces = {name: shifts.repeat(count, axis=0) for name, shifts in single.surfaces.items()}
    moves |= {name: move + moves[name] if name in moves else move for name, move in many.moves.items()}
    surfaces |= {name: shifts + surfaces.get(name, 0.0) for name, shifts in many.surfaces.items()}
    details = {key: values * count for key, values in single.details.items()} | many.details
    fx = {currency: change.repeat(count) for currency, change in single.fx.items()}
    fx |= {name: change + fx.get(name, 0.0) * (1 + change) for name, change in many.fx.items()}
    spreads = {key: shifts.repeat(count) for key, shifts in single.spreads.items()}
    spreads |= {key: shifts + spreads.get(key, 0.0) for key, shifts in many.spreads.items()}
    return Scenarios(many.names, moves, surfaces, details, fx, spreads)


def concatenate(parts: Sequence[Scenarios]) -> Scenarios:
    """Several sets as one, on the union of their grids, which changes no curve."""
    if len(parts) == 1:
        return parts[0]
    if len({part.shape for part in parts}) == 1:
        alike = {
            name: Move(move.tenors, np.concatenate([part.moves[name].shifts for part in parts]))
            for name, move in parts[0].moves.items()
        }
        return Scenarios([name for part in parts for name in part.names], alike)
    offsets = [0, *accumulate(map(len, parts))]
    total = offsets[-1]
    grids = {
        name: union(*(part.moves[name].tenors for part in parts if name in part.moves))
        for name in dict.fromkeys(name for part in parts for name in part.moves)
    }
    moves = {name: Move(grid, np.zeros((total, grid.size))) for name, grid in grids.items()}
    surfaces: dict[str, Stack] = {}
    details: dict[str, list[Any]] = {}
    fx: dict[str, Vector] = {}
    spreads: dict[SpreadKey, Vector] = {}
    for part, first, last in zip(parts, offsets, offsets[1:], strict=False):
        for name, move in part.moves.items():
            moves[name].shifts[first:last] = move.at(grids[name])
        for name, shifts in part.surfaces.items():
            surfaces.setdefault(name, np.zeros((total, *shifts.shape[1:])))[first:last] = shifts
        for key, values in part.details.items():
            details.setdefault(key, [None] * total)[first:last] = values
        for currency, changes in part.fx.items():
            fx.setdefault(currency, np.zeros(total))[first:last] = changes
        for which, own in part.spreads.items():
            spreads.setdefault(which, np.zeros(total))[first:last] = own
    return Scenarios([name for part in parts for name in part.names], moves, surfaces, details, fx, spreads)
