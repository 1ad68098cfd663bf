"""Flows that depend on the same curves in the same way, and their returns under scenarios.

A flow's value under a move is its value today times exp(-sum of sign * time * shift(time)) over one term (a fixed
flow) or several (a flow that grows on one curve and is discounted on another). Flows with the same times share that
factor, so totals need only the netted values, and positions are a sparse matrix over the distinct times.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from models.arrays import Index, Mask, Matrix, Vector, sums
from models.columns import combinations, distinct
from models.curves.interpolation import FEW_ROWS, interpolate, weights
from models.pricing.compression import Cells, point_count
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.pricer import blocks
from models.shocks.scenarios import Move, Scenarios

Term: TypeAlias = tuple[str, float]  # a curve, and 1 where it discounts or -1 where it makes a flow grow

_CACHE_CELLS = 2**16  # numbers worked on at once, to stay in the processor's cache
_MAX_DENSE_CELLS = 2**22  # the largest interpolation matrix worth building
_WORTH_COMPRESSING = 2**18  # exponentials that cost what compression does
_FEW_SCENARIOS = 16
_FEW_FLOWS = 5_000  # up to so many, setting up a sparse matrix takes longer than the sums


def distinct_times(times: list[Vector]) -> tuple[Matrix, Index]:
    """The distinct columns of these rows, and each flow's place among them; with no sort for whole days."""
    ranked = []
    for own in times:
        days = (own * DAYS_PER_YEAR + 0.5).astype(np.int64)
        if (days / DAYS_PER_YEAR == own).all() and days.min(initial=0) >= 0:
            present, places = distinct(days)
            ranked.append((present / DAYS_PER_YEAR, places))
        else:
            ranked.append(np.unique(own, return_inverse=True))
    if len(times) == 1:
        return ranked[0][0][None], ranked[0][1]
    column, rows = combinations(*(places for _, places in ranked))
    return np.array([own[rows] for own in times]), column


@dataclass(frozen=True)
class Chunk:
    """The flows of some neighbouring positions. Work on a large book goes chunk by chunk, and so stays small."""

    positions: slice
    times: Matrix  # (terms, distinct times)
    amount: Vector  # of each flow, in the reporting currency, with each position's together
    column: NDArray[Any]  # each flow's place among `times`, in 32 bits to save room
    edges: NDArray[Any]  # where each position's flows start, and then their count
    discounts: Vector  # what a unit at each time is worth today
    netted: Vector  # the amounts at each time

    @staticmethod
    def of(
        positions: slice, position: Index, amount: Vector, times: list[Vector], discount: Callable[[Matrix], Vector]
    ) -> "Chunk":
        """`position` counts from the chunk's first."""
        count, (own, column) = positions.stop - positions.start, distinct_times(times)
        netted = sums(column, amount, own.shape[1])
        if (position[1:] < position[:-1]).any():
            order = position.astype(np.min_scalar_type(count)).argsort(kind="stable")
            position, column, amount = position[order], column[order], amount[order]
        edges = position.searchsorted(np.arange(count + 1)).astype(np.int32)
        return Chunk(positions, own, amount, column.astype(np.int32), edges, discount(own), netted)

    @cached_property
    def amounts(self) -> csr_array:
        """(positions, distinct times), whose entries may repeat. It shares the flows' arrays."""
        return csr_array((self.amount, self.column, self.edges), shape=(self.edges.size - 1, self.netted.size))

    @cached_property
    def live(self) -> Mask:
        """The positions that have a flow."""
        return self.edges[1:] > self.edges[:-1]

    def totals(self, units: Vector) -> Vector:
        """Each position's flows, at so much for a unit at each time."""
        if self.amount.size > _FEW_FLOWS or not self.live.all():
            return self.amounts @ units
        return np.add.reduceat(self.amount * units.take(self.column), self.edges[:-1])


class Pool:
    def __init__(self, terms: tuple[Term, ...], chunks: list[Chunk], positions: int) -> None:
        self.terms, self._positions = terms, positions
        if len(chunks) == 1:
            self.times, columns = chunks[0].times, [np.arange(chunks[0].times.shape[1])]
        else:
            self.times, whole = distinct_times(list(np.hstack([chunk.times for chunk in chunks])))
            columns = np.split(whole, np.cumsum([chunk.times.shape[1] for chunk in chunks[:-1]]))
        self._chunks = list(zip(chunks, columns, strict=True))  # each with its places among `times`
        self.netted = np.zeros(self.times.shape[1])  # today's value of the flows at each of `times`
        for chunk, own in self._chunks:
            self.netted[own] += chunk.netted * chunk.discounts
        self._cells: tuple[object, Cells, dict[int, tuple[Matrix, csr_array]]] | None = None  # of the last grids met

    def weighted(self, factors: Vector | None = None) -> Vector:
        """Each position's flows, valued today and multiplied by one factor for each of `times`."""
        result = np.zeros(self._positions)
        for chunk, own in self._chunks:
            result[chunk.positions] = chunk.totals(chunk.discounts * (1 if factors is None else factors[own]))
        return result

    def _spread_out(self, amounts: csr_array, chunk: Chunk, own: Index) -> csr_array:
        """Amounts at a chunk's times, as values at the pool's."""
        arrays = amounts.data * chunk.discounts[amounts.indices], own[amounts.indices], amounts.indptr
        return csr_array(arrays, shape=(amounts.shape[0], self.netted.size))

    def _moving(self, scenarios: Scenarios) -> list[tuple[int, float, Move]]:
        moves = scenarios.moves
        return [(row, sign, moves[name]) for row, (name, sign) in enumerate(self.terms) if name in moves]

    def _exponents(self, scenarios: Scenarios, times: Matrix) -> Iterator[tuple[slice, Matrix]]:
        """Blocks of scenarios, with the logarithm of each one's factor at each of `times`; none if nothing moves."""
        moving = [(move, -sign * times[row], times[row]) for row, sign, move in self._moving(scenarios)]
        if not moving:
            return
        shifts = moving[0][0].shifts if len(moving) == 1 else np.hstack([move.shifts for move, _, _ in moving])
        dense = len(scenarios) > FEW_ROWS and shifts.shape[1] * times.shape[1] <= _MAX_DENSE_CELLS
        if dense:
            exposure = np.vstack([weights(move.tenors, own).T * scale for move, scale, own in moving])
        for rows in blocks(len(scenarios), max(8, _CACHE_CELLS // times.shape[1])):
            if dense:
                yield rows, shifts[rows] @ exposure
            else:
                parts = (interpolate(move.tenors, move.shifts[rows], own) * scale for move, scale, own in moving)
                yield rows, reduce(np.add, parts)

    def _returns(self, scenarios: Scenarios, times: Matrix) -> Iterator[tuple[slice, Matrix]]:
        for rows, change in self._exponents(scenarios, times):
            np.exp(change, out=change)
            change -= 1
            yield rows, change

    def compressed(self, scenarios: Scenarios) -> tuple[Matrix, csr_array | None]:
        """The times at which to work out returns, and the weights that move flows onto them if that saves work."""
        grids = {row: move.tenors for row, _, move in self._moving(scenarios)}
        if not grids or len(scenarios) < _FEW_SCENARIOS or len(scenarios) * self.netted.size < _WORTH_COMPRESSING:
            return self.times, None
        key, known = [(row, grid.tobytes()) for row, grid in grids.items()], self._cells
        if known is None or known[0] != key:
            cells = Cells.of(self.times, [grids.get(row, np.zeros(0)) for row in range(len(self.terms))])
            known = self._cells = key, cells, {}
        _, cells, made = known
        if 2 * cells.probes.shape[1] > self.netted.size:
            return self.times, None
        counts = [point_count(exponents) for _, exponents in self._exponents(scenarios, cells.probes)]
        if None in counts:
            return self.times, None
        if (count := max(filter(None, counts))) not in made:
            made[count] = cells.compressed(count)
        return made[count]

    def add_totals(self, scenarios: Scenarios, pnl: Vector) -> None:
        times, onto = self.compressed(scenarios)
        netted = self.netted if onto is None else self.netted @ onto
        for rows, change in self._returns(scenarios, times):
            pnl[rows] += change @ netted

    def add_groups(self, scenarios: Scenarios, members: csr_array, pnl: Matrix) -> None:
        """`members` is (positions, groups). Each group's flows are netted first, as the total's are."""
        if self._moving(scenarios):
            netted = sum(
                self._spread_out(members[chunk.positions].T.tocsr() @ chunk.amounts, chunk, own)
                for chunk, own in self._chunks
            )
            self._add_rows(scenarios, [(slice(None), netted)], pnl)

    def add_positions(self, scenarios: Scenarios, pnl: Matrix) -> None:
        if len(scenarios) < _FEW_SCENARIOS:
            for rows, change in self._returns(scenarios, self.times):
                for chunk, own in self._chunks:
                    pnl[rows, chunk.positions] += [chunk.totals(one[own] * chunk.discounts) for one in change]
        elif self._moving(scenarios):
            parts = [(chunk.positions, self._spread_out(chunk.amounts, chunk, own)) for chunk, own in self._chunks]
            self._add_rows(scenarios, parts, pnl)

    def _add_rows(self, scenarios: Scenarios, parts: list[tuple[slice, csr_array]], pnl: Matrix) -> None:
        """Each part is some columns of `pnl`, and their values at each of `times`."""
        times, onto = self.compressed(scenarios)
        if onto is not None and times.shape[1] <= len(scenarios):  # so that the dense values are smaller than `pnl`
            parts = [(places, (values @ onto).toarray()) for places, values in parts]
        else:
            times = self.times
        for rows, change in self._returns(scenarios, times):
            for places, values in parts:
                pnl[rows, places] += (values @ change.T).T
