"""Shocks that are a shape across tenors, each as one scenario's move."""

from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Matrix, Vector
from models.curves.bootstrap import Discount, bootstrap, par_rates
from models.curves.instruments import instruments, nodes_of
from models.curves.interpolation import SAME_TENOR, constant_forward_rates, refined, union
from models.factors.loadings import FactorModel
from models.market import Curve
from models.shocks.scenarios import Move

Operation: TypeAlias = Literal["add", "scale", "set"]

_MONTHS = np.arange(1, 12 * 200 + 1) / 12


def through(tenors: list[float] | Vector, shifts: list[float] | Vector) -> Move:
    """Linear through the points and flat outside: parallel with one, a twist with two, a butterfly with three."""
    return Move(np.asarray(tenors, dtype=float), np.asarray(shifts, dtype=float)[None])


def key_rate(keys: Vector, tenor: float, shift: float) -> Move:
    """A tent on `tenor` that ends at the neighbouring keys. The tents of all keys add up to a parallel shift."""
    nodes = union(keys, np.array([tenor]))
    return through(nodes, np.where(np.abs(nodes - tenor) <= SAME_TENOR, shift, 0.0))


def operate(base: Vector, operation: Operation, values: Vector) -> Vector:
    """The shift that adds `values` to `base`, multiplies by them, or sets them."""
    if operation == "add":
        return values
    return base * (values - 1) if operation == "scale" else values - base


def tenor_points(curve: Curve, tenors: Vector, operation: Operation, values: Vector, *, local: bool) -> Move:
    """Add to, scale or set zero rates at `tenors`.

    Between the points, shifts (or factors, when scaling) are linear, and outside they are flat. If `local`, the
    curve's other pillars stay where they are instead.
    """
    grid = union(curve.tenors, tenors)
    return through(grid, _point_shifts(grid, curve.at(grid), tenors, operation, values, local))


def par_points(
    curve: Curve,
    tenors: Vector,
    operation: Operation,
    values: Vector,
    *,
    local: bool,
    discount: Discount | None = None,
    shocked_discount: Discount | None = None,
    pillars: Vector | None = None,
) -> Move:
    """As `tenor_points`, on the par rates at the curve's `pillars`, followed by a new bootstrap.

    Swaps that are discounted on another curve need that curve before and after the shock.
    """
    grid = union(curve.quoted if pillars is None else pillars, tenors)
    quotes = par_rates(grid, curve.at(nodes_of(grid, curve.par))[None], curve.par, discount, curve.interpolation)
    shocked = quotes + _point_shifts(grid, quotes[0], tenors, operation, values, local)
    # Both sides go through the solver, so that its rounding cancels when nothing moves.
    before = bootstrap(grid, quotes, curve.par, discount, curve.interpolation)
    return requoted(curve, grid, bootstrap(grid, shocked, curve.par, shocked_discount, curve.interpolation) - before)


def requoted(curve: Curve, tenors: Vector, shifts: Matrix) -> Move:
    """The move for changes of the zero rates that were bootstrapped from quotes at `tenors`.

    A move is linear, so on constant forwards it is given on a fine grid with every date of the quoted instruments.
    """
    nodes = nodes_of(tenors, curve.par)
    if curve.interpolation == "linear_zero":
        return Move(nodes, shifts)
    dates = np.concatenate([np.r_[one.paid, one.resets, one.float_paid] for one in instruments(tenors, curve.par)])
    grid = union(refined(np.append(nodes, 2 * nodes[-1])), dates[dates > 0])
    return Move(grid, np.array([constant_forward_rates(nodes, row, grid) for row in shifts]))


def _point_shifts(
    grid: Vector, base: Vector, tenors: Vector, operation: Operation, values: Vector, local: bool
) -> Vector:
    if operation == "scale":
        shifts = operate(base, operation, np.interp(grid, tenors, values))
    else:
        shifts = np.interp(grid, tenors, operate(np.interp(tenors, grid, base), operation, values))
    if local:
        return np.where(np.abs(grid[:, None] - tenors).min(axis=1) <= SAME_TENOR, shifts, 0.0)
    return shifts


def factor_grid(curve: Curve) -> Vector:
    """The curve's pillars, and nodes between them close enough for straight lines to follow a factor's shape."""
    months = np.arange(1, _MONTHS.size + 1)
    spacing = np.select([months <= 12, months <= 60, months <= 120, months <= 360], [1, 3, 6, 12], 60)
    nodes = _MONTHS[months % spacing == 0]
    return union(curve.tenors, nodes[(nodes > curve.tenors[0]) & (nodes < curve.tenors[-1])])


def factor_change(curve: Curve, model: FactorModel, changes: Vector) -> Move:
    """A change of factors, over the curve's range of tenors. `changes` is one vector, or (scenarios, factors)."""
    grid = factor_grid(curve)
    return Move(grid, np.atleast_2d(changes) @ model.loadings(grid).T, model)
