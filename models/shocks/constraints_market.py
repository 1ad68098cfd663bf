"""Constraints put on a market's scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Matrix, Progress, Vector, no_progress
from models.curves.interpolation import union
from models.errors import InputError
from models.factors.loadings import FactorModel
from models.market import Market
from models.shocks.constraints import Constraints, Inequalities, inequalities
from models.shocks.constraints_projection import MAX_FREE_NODES, Projection, most_tied, project
from models.shocks.scenarios import Move, Scenarios


def check_order(constraints: Constraints, market: Market) -> None:
    for pair in constraints.order:
        if market.curve(pair.lower).is_credit != market.curve(pair.upper).is_credit:
            raise InputError(f"The order {pair} compares a rate curve with CDS spreads. Order curves of one kind.")


def market_inequalities(
    constraints: Constraints, market: Market, grids: Mapping[str, Vector]
) -> tuple[Inequalities, dict[str, Vector]]:
    """The constraints as linear inequalities on node rates, and each curve's nodes.

    `grids` gives the nodes of each moving curve's move. A curve's nodes are those with its pillars and any tenors
    of the floor. A curve that an order names and that does not move has columns too, where its move is zero.
    """
    ordered = [name for pair in constraints.order for name in (pair.lower, pair.upper)]
    check_order(constraints, market)
    floor = constraints.floor
    extra = floor.tenors if floor is not None and floor.tenors.size > 1 else np.empty(0)
    nodes = {
        name: union(curve.tenors, grids[name], extra) if name in grids and not curve.is_credit else curve.tenors
        for name, curve in market.curves.items()
        if name in grids or name in ordered
    }
    base = {name: market.curves[name].at(grid) for name, grid in nodes.items()}
    return inequalities(constraints, nodes, base, grids), nodes


def _family(move: Move, nodes: Vector, default: FactorModel) -> Matrix:
    """The loadings of the move's own family, flat where the move is: outside the tenors that history covers."""
    if move.family is None:
        return default.loadings(nodes)
    sloped = np.flatnonzero(np.abs(np.diff(move.shifts, axis=1)).max(axis=0, initial=0.0) > 1e-14)
    first, last = move.tenors[[sloped[0], sloped[-1] + 1]] if sloped.size else nodes[[0, -1]]
    return move.family.loadings(np.clip(nodes, first, last))


@dataclass(frozen=True)
class Constrained:
    scenarios: Scenarios
    system: Inequalities
    projection: Projection


def constrain(
    constraints: Constraints,
    market: Market,
    scenarios: Scenarios,
    *,
    by_node: bool | None = False,
    keep_falls: bool = False,
    upper_first: bool = False,
    progress: Progress = no_progress,
) -> Constrained:
    """The nearest scenarios that meet the constraints. Curves that the scenarios do not move stay still.

    A move made by a factor model is corrected within that model, and any other within Björk-Christensen's,
    unless `by_node` frees every node. None frees them where no factor model made the moves, if they are not too many.
    """
    moves = scenarios.moves
    system, nodes = market_inequalities(constraints, market, {name: move.tenors for name, move in moves.items()})
    if by_node is None:
        by_node = not any(move.family for move in moves.values()) and most_tied(system, nodes, moves) <= MAX_FREE_NODES
    default = FactorModel.standard("bjork_christensen")
    loadings = None if by_node else {name: _family(move, nodes[name], default) for name, move in moves.items()}
    shifts = {name: move.at(nodes[name]) for name, move in moves.items()}
    found = project(system, nodes, shifts, loadings, upper_first, progress, keep_falls)
    changed = {
        name: Move(nodes[name], found.moves[name], move.family)
        for name, move in moves.items()
        if found.largest_correction[name].any()
    }
    return Constrained(replace(scenarios, moves=scenarios.moves | changed), system, found)
