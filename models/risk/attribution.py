"""A scenario's P&L split among curves and their factors, with nothing left over for interaction.

The market is taken along the straight path from the base to the scenario, and each part of the move is credited
with its own sensitivity, summed along the way (the Aumann-Shapley rule). The order of the parts plays no role.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from models.arrays import Matrix, Vector
from models.curves.interpolation import union
from models.factors.loadings import FactorModel
from models.market import Curve
from models.pricing.book import Book
from models.pricing.deposits import REDEMPTION
from models.pricing.loans import PREPAYMENT
from models.shocks.scenarios import Move, Scenarios
from models.shocks.shapes import factor_grid

_NODES = 12  # of Gauss-Legendre quadrature along the path
_STEP = 1e-4  # of central differences, as a share of a part
VALUATIONS_PER_PART = 2 * _NODES


@dataclass(frozen=True)
class Attribution:
    total: float
    curves: dict[str, Vector]  # P&L from each factor, and last from the shape that the factors miss
    changes: dict[str, Vector]  # of each curve's factors
    surfaces: dict[str, float]
    currencies: dict[str, float] = field(default_factory=dict)
    spreads: dict[str, float] = field(default_factory=dict)  # from positions' own, by risk: spread or breakeven
    behaviour: float = 0.0  # from the scenario's multipliers on prepayment and redemption, once it has moved

    @property
    def unexplained(self) -> float:
        """The error of the quadrature: rounding, unless the book's value has a kink along the path."""
        others = sum(self.surfaces.values()) + sum(self.currencies.values()) + sum(self.spreads.values())
        return self.total - sum(float(parts.sum()) for parts in self.curves.values()) - others - self.behaviour


def split_move(curve: Curve, move: Move, model: FactorModel) -> tuple[Vector, Move]:
    """One move's least-squares factors, and its parts: a row for each factor, and one for the rest.

    The fit is on a standard grid over the tenors of the curve and the move, so it does not depend on how finely a
    shock happens to be sampled.
    """
    nodes = union(curve.tenors, move.tenors)
    fitted = factor_grid(Curve(np.unique(nodes[[0, -1]]), np.empty(0)))
    shifts = move.at(fitted)[0]
    changes, known = np.zeros(len(model.factors)), min(len(model.factors), fitted.size)
    # Every model's first factor is the level. Taking it out first leaves a parallel move exactly parallel.
    changes[:known] = np.linalg.lstsq(model.loadings(fitted)[:, :known], shifts - shifts[0], rcond=None)[0]
    changes[0] += shifts[0]
    grid = union(nodes, fitted)
    parts = changes[:, None] * model.loadings(grid).T
    return changes, Move(grid, np.vstack([parts, move.at(grid) - parts.sum(axis=0)]))


def attribute(book: Book, scenario: Scenarios, model: FactorModel) -> Attribution:
    """Of one scenario. What does not move, or the book does not use, is left out."""
    scenario = replace(scenario.only(book.curves, book.surfaces, book.foreign), spreads=scenario.spreads)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    path = (nodes + 1) / 2

    def credit(
        shares: Matrix, moves: dict[str, Move], surfaces: dict[str, Matrix], risk: str = "", **fx: Vector
    ) -> Vector:
        """`shares` is how far along the path each trial is, as (2, parts, nodes). The spreads of `risk` are nudged."""
        along = shares.ravel()
        others = {name: Move(move.tenors, along[:, None] * move.shifts) for name, move in scenario.moves.items()}
        vols = {name: along[:, None, None] * shifts for name, shifts in scenario.surfaces.items()}
        rates = {name: along * change for name, change in scenario.fx.items()}
        own = {
            key: ((path + nudges).ravel() if key.risk == risk else along) * shift
            for key, shift in scenario.spreads.items()
        }
        trials = Scenarios([""] * along.size, others | moves, vols | surfaces, fx=rates | fx, spreads=own)
        up, down = book.pnl(trials).reshape(shares.shape)
        return (up - down) @ weights / (4 * _STEP)

    nudges = np.array([_STEP, -_STEP])[:, None, None]
    curves, changes, surfaces = {}, {}, {}
    for name, move in scenario.moves.items():
        changes[name], parts = split_move(book.market.curves[name], move, model)
        shifts = path[:, None] * parts.shifts.sum(axis=0) + nudges[..., None] * parts.shifts[:, None]
        shares = np.broadcast_to(path, shifts.shape[:-1])
        curves[name] = credit(shares, {name: Move(parts.tenors, shifts.reshape(shares.size, -1))}, {})
    for name, cells in scenario.surfaces.items():
        nudged = (path + nudges).reshape(-1, 1, 1) * cells
        surfaces[name] = float(credit(np.broadcast_to(path, (2, 1, _NODES)), {}, {name: nudged})[0])
    currencies = {
        name: float(
            credit(np.broadcast_to(path, (2, 1, _NODES)), {}, {}, "", **{name: (path + nudges).ravel() * change})[0]
        )
        for name, change in scenario.fx.items()
    }
    risks: list[str] = sorted({key.risk for key in scenario.spreads})
    spreads = {risk: float(credit(np.broadcast_to(path, (2, 1, _NODES)), {}, {}, risk)[0]) for risk in risks}
    total = float(book.pnl(scenario)[0])
    scaled = scenario.details.keys() & {PREPAYMENT, REDEMPTION}
    behaviour = total - float(book.pnl(replace(scenario, details={}))[0]) if scaled else 0.0
    return Attribution(total, curves, changes, surfaces, currencies, spreads, behaviour)
