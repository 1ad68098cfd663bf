"""Changes of everything in a market, while they can still be scaled, mirrored and averaged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.scenarios.unshocked import NOT_SHOCKED
from models.arrays import Matrix
from models.errors import Notice
from models.market import Market
from models.shocks.scenarios import Move, Scenarios


class Coverage(Result):
    not_shocked: list[str] | None = Field(
        default=None, description="What stays still in this scenario because its history lacks the dates."
    )


@dataclass(frozen=True)
class Shifts:
    """Every array has a row for each scenario."""

    moves: dict[str, Move]
    surfaces: dict[str, Matrix] = field(default_factory=dict)  # each surface's points in one row
    currencies: dict[str, Matrix] = field(default_factory=dict)  # one column: the change of the logarithm of its value
    still: dict[str, Matrix] = field(default_factory=dict)  # one column: not zero where a history lacks the window

    @property
    def points(self) -> int:
        """How many numbers one scenario has."""
        arrays = (*(move.shifts for move in self.moves.values()), *self.surfaces.values(), *self.currencies.values())
        return sum(rows.shape[1] for rows in arrays)

    def map(self, change: Callable[[Matrix], Matrix]) -> "Shifts":
        return Shifts(
            {name: replace(move, shifts=change(move.shifts)) for name, move in self.moves.items()},
            {name: change(rows) for name, rows in self.surfaces.items()},
            {name: change(rows) for name, rows in self.currencies.items()},
            {name: change(rows) for name, rows in self.still.items()},
        )

    def scenarios(
        self, names: list[str], market: Market, context: Context, details: dict[str, list[Any]] | None = None
    ) -> Scenarios:
        surfaces = {}
        for name, rows in self.surfaces.items():
            vols = market.surfaces[name].vols
            shifts = rows.reshape(len(rows), *vols.shape)
            if cut := int((shifts < -vols).any(axis=(1, 2)).sum()):
                message = f"In {cut} of {len(rows)} scenarios some volatilities of {name!r} are cut off at zero."
                context.warn(Notice("volatility_floored", message))
            surfaces[name] = np.maximum(shifts, -vols)
        fx = {name: np.expm1(rows[:, 0]) for name, rows in self.currencies.items()}
        details = dict(details or {})
        if self.still:
            lacking = np.hstack(list(self.still.values())).astype(bool).tolist()
            details[NOT_SHOCKED] = [list(compress(self.still, row)) or None for row in lacking]
        return Scenarios(names, self.moves, surfaces, details, fx=fx)
