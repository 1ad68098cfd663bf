"""Cash flows moved onto a few Chebyshev points in time, so that a scenario costs a hundred exponentials.

A move is linear between its nodes, so between them a flow's return, exp(-time * shift(time)) - 1, is the exponential
of a quadratic in time. Its polynomial through n Chebyshev points is a weighted sum of its values there, and the
weights do not depend on the scenario. So they can be applied to the flows once. A zero shock stays exactly zero.

A flow with several dates (it grows over a period, and is discounted) is smooth in the same way among flows whose
dates lie the same distances apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array

from models.arrays import Index, Matrix, Vector
from models.columns import combinations

TOLERANCE = 1e-13  # of each flow's value today
_FEWEST, _MOST = 2, 40  # points in a cell
_ELLIPSES = 2.0 ** np.arange(1, 13)


@dataclass(frozen=True)
class Cells:
    """Flows grouped so that no date crosses a node within a group. Each array of times is (dates of a flow, ...)."""

    cell: Index  # of each flow
    times: Matrix  # (dates, flows)
    middles: Matrix  # (dates, cells)
    radii: Vector  # half of each cell's span

    @staticmethod
    def of(times: Matrix, grids: list[Vector]) -> "Cells":
        """`grids` has the nodes of the move that applies to each row of `times`."""
        apart = [np.unique(np.round(own - times[0], 12), return_inverse=True)[1] for own in times[1:]]
        cell, rows = combinations(*apart, *(grid.searchsorted(own) for grid, own in zip(grids, times, strict=True)))
        first, last = np.full(rows.size, np.inf), np.full(rows.size, -np.inf)
        np.minimum.at(first, cell, times[0])
        np.maximum.at(last, cell, times[0])
        return Cells(cell, times, times[:, rows] - times[0, rows] + (first + last) / 2, (last - first) / 2)

    @cached_property
    def probes(self) -> Matrix:
        """The cells' first, middle and last times, which fix a quadratic: (dates, 3 * cells)."""
        return np.hstack([self.middles - self.radii, self.middles, self.middles + self.radii])

    def compressed(self, count: int) -> tuple[Matrix, csr_array]:
        """New times, and the (flows, new times) weights. A cell with no more than `count` flows keeps them."""
        crowded = (np.bincount(self.cell) > count) & (self.radii > 0)
        moves = crowded[self.cell]
        moved, kept = np.flatnonzero(moves), np.flatnonzero(~moves)
        points, cell = chebpts1(count), self.cell[moved]
        nodes = (self.middles[:, crowded, None] + self.radii[crowded, None] * points).reshape(len(self.times), -1)
        within = (self.times[0, moved] - self.middles[0, cell]) / self.radii[cell]
        edges = np.concatenate([[0], np.where(moves, count, 1).cumsum()])
        weights, columns = np.ones(edges[-1]), np.empty(edges[-1], np.int64)
        slots = edges[moved, None] + np.arange(count)
        weights[slots] = chebvander(within, count - 1) @ np.linalg.inv(chebvander(points, count - 1))
        columns[slots] = (crowded.cumsum() - 1)[cell, None] * count + np.arange(count)
        columns[edges[kept]] = nodes.shape[1] + np.arange(kept.size)
        times = np.hstack([nodes, self.times[:, kept]])
        return times, csr_array((weights, columns, edges), shape=(self.cell.size, times.shape[1]))


def point_count(exponents: Matrix) -> int | None:
    """The fewest points that meet `TOLERANCE`, from each scenario's exponents at the `probes`; None if too many.

    On a cell scaled to [-1, 1] the exponent is c + a x + b x². Interpolation in n Chebyshev points errs by at most
    4 M r^(1 - n) / (r - 1), where M bounds the function on the ellipse with foci ±1 whose half-axes add up to r
    (Trefethen, Approximation Theory and Approximation Practice, theorem 8.2).
    """
    first, middle, last = np.split(exponents, 3, axis=1)
    slope, bend = np.abs(last - first).max(axis=0) / 2, np.abs((first + last) / 2 - middle).max(axis=0)
    r = _ELLIPSES[:, None]
    reach = (r + 1 / r) / 2
    log_size = middle.max(axis=0) + slope * reach + bend * reach**2
    needed = (1 + (log_size + np.log(4 / (r - 1) / TOLERANCE)) / np.log(r)).min(axis=0).max()
    return int(max(np.ceil(needed), _FEWEST)) if needed <= _MOST else None
