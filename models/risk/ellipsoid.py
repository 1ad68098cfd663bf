"""The plausible moves of a market, as coordinates in which length is Mahalanobis distance."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Matrix, Vector
from models.errors import InputError, LimitError
from models.market import Market
from models.shocks.constraints import Constraints, Inequalities
from models.shocks.constraints_market import market_inequalities
from models.shocks.scenarios import Move, Scenarios

MAX_DIMENSIONS = 200
MAX_NODES = 4_000
# Exchange rates enter as logarithms, so that none can reach zero. Distances do not depend on this scale, which only
# keeps a 1% move of a currency from counting for more than 10 bp of a rate when `components` are chosen.
_FX_SCALE = 0.1
_RANK_TOLERANCE = 1e-12  # of the largest variance: less is rounding


def _joined(scenarios: Scenarios, like: Scenarios) -> Matrix:
    """Every node's shift side by side, on the grids of `like`."""
    curves = [scenarios.moves[name].at(move.tenors) for name, move in like.moves.items()]
    surfaces = [scenarios.surfaces[name].reshape(len(scenarios), -1) for name in like.surfaces]
    currencies = [np.log1p(scenarios.fx.get(name, np.zeros(len(scenarios))))[:, None] * _FX_SCALE for name in like.fx]
    return np.hstack(curves + surfaces + currencies)


@dataclass(frozen=True)
class Limits:
    """`rows @ point >= needs`, in rates."""

    rows: Matrix
    needs: Vector


@dataclass(frozen=True)
class Ellipsoid:
    """The move at a point is `centre + point @ axes`, and its Mahalanobis distance is the point's length."""

    layout: Scenarios  # one scenario, for its grids
    centre: Vector  # (nodes,)
    axes: Matrix  # (dimensions, nodes): principal components, each one standard deviation long
    explained: float  # the share of the draws' variance that the axes hold

    @property
    def dimensions(self) -> int:
        return len(self.axes)

    def _split(self, shifts: Matrix) -> Scenarios:
        moves, surfaces, start = {}, {}, 0
        for name, move in self.layout.moves.items():
            moves[name] = Move(move.tenors, shifts[:, start : start + move.tenors.size])
            start += move.tenors.size
        for name, cells in self.layout.surfaces.items():
            surfaces[name] = shifts[:, start : start + cells.size].reshape(-1, *cells.shape[1:])
            start += cells.size
        fx = {name: np.expm1(shifts[:, at] / _FX_SCALE) for at, name in enumerate(self.layout.fx, start)}
        return Scenarios([""] * len(shifts), moves, surfaces, fx=fx)

    def scenarios(self, points: Matrix) -> Scenarios:
        return self._split(self.centre + points @ self.axes)

    def points(self, scenarios: Scenarios) -> Matrix:
        """The coordinates of moves, leaving out any part of them that the axes do not span."""
        return (_joined(scenarios, self.layout) - self.centre) @ self.axes.T / (self.axes**2).sum(axis=1)

    def extremes(self) -> Matrix:
        """For each node, the unit point that raises it most."""
        lengths = np.linalg.norm(self.axes, axis=0)
        return (self.axes[:, lengths > 0] / lengths[lengths > 0]).T

    def limits(self, constraints: Constraints, market: Market) -> tuple[Limits, Inequalities]:
        """The constraints on points, row for row with the system on rates that they come from."""
        grids = {name: move.tenors for name, move in self.layout.moves.items()}
        system, nodes = market_inequalities(constraints, market, grids)
        shifts = np.zeros((self.dimensions + 1, system.matrix.shape[1]))
        for name, move in self._split(np.vstack([self.centre, self.axes])).moves.items():
            shifts[:, system.columns[name]] = move.at(nodes[name])
        effects = system.matrix @ shifts.T
        return Limits(effects[:, 1:], -system.room - effects[:, 0]), system


def fit_ellipsoid(draws: Scenarios, *, centred: bool = False, components: int | None = None) -> Ellipsoid:
    """From the sample covariance of equally likely moves. Its centre is their mean if `centred`, or else no move."""
    shifts = _joined(draws, draws)
    count, nodes = shifts.shape
    if nodes > MAX_NODES:
        raise LimitError(f"The draws move {nodes:,} nodes, and the limit is {MAX_NODES:,}. Name fewer `curves`.")
    if count < 3:
        raise InputError(f"A covariance needs at least 3 draws, and there are {count}. Give a horizon, or more dates.")
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(shifts, rowvar=False)))
    variances, vectors = variances[::-1], vectors.T[::-1]
    rank = int((variances > max(_RANK_TOLERANCE * variances[0], 1e-24)).sum())
    if not rank:
        raise InputError("The draws are all the same move, so they say nothing of what is plausible.")
    kept = min(rank, components or rank, MAX_DIMENSIONS)
    if kept >= count - 1:
        raise InputError(
            f"{count} draws are too few for a covariance in {kept} or more dimensions. Use more dates or paths, "
            "or keep the leading `components` only."
        )
    vectors = vectors[:kept]
    vectors = vectors * np.sign(vectors[np.arange(kept), np.abs(vectors).argmax(axis=1)])[:, None]
    return Ellipsoid(
        draws.take(slice(0, 1)),
        shifts.mean(axis=0) if centred else np.zeros(nodes),
        vectors * np.sqrt(variances[:kept, None]),
        float(variances[:kept].sum() / variances[:rank].sum()),
    )
