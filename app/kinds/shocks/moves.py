"""The `moves` shock: one scenario written out in full, which is how reverse stress hands its answer back."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import BasisPoints, Label, Result, Schema, Tenors
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from app.kinds.shocks.fx import FxShifts, changes
from models.arrays import BP, PERCENT
from models.errors import InputError
from models.market import Market
from models.shocks.scenarios import Move, Scenarios
from models.shocks.shapes import through


class CurveMove(Schema):
    """Changes of zero rates or CDS spreads: linear between tenors and flat outside."""

    tenors: Tenors
    shifts_bp: list[BasisPoints] = Field(max_length=10_000)

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.tenors) != len(self.shifts_bp):
            raise ValueError(f"there are {len(self.tenors)} tenors and {len(self.shifts_bp)} shifts")
        return self

    def build(self) -> Move:
        order = np.argsort(self.tenors)
        return through(np.array(self.tenors)[order], np.array(self.shifts_bp)[order] * BP)


class MovesShock(Shock):
    """Each curve, surface and currency moves in its own way. `curves` keeps only some of the curves' moves."""

    kind: Literal["moves"]
    moves: dict[Label, CurveMove] = Field(min_length=1, max_length=1_000, description="By curve.")
    surface_shifts_bp: dict[Label, list[list[Annotated[float, Field(ge=-1e7, le=1e7)]]]] = Field(
        default={},
        max_length=100,
        description="By surface, on its own grid in ascending order, with a row for each expiry. A lognormal "
        "volatility that goes from 20% to 21% moves by 100.",
    )
    fx_shifts_pct: FxShifts = {}


class WrittenMove(Result):
    tenors: list[float] = Field(description="Years.")
    shifts_bp: list[float]


class WrittenShock(Result):
    """Valid, as it stands, among the `shocks` of a request."""

    kind: Literal["moves"] = "moves"
    name: str
    moves: dict[str, WrittenMove]
    surface_shifts_bp: dict[str, list[list[float]]]
    fx_shifts_pct: dict[str, float] = {}


def write_out(scenario: Scenarios, name: str) -> WrittenShock:
    moves = {
        curve: WrittenMove(tenors=move.tenors.tolist(), shifts_bp=(move.shifts[0] / BP).tolist())
        for curve, move in scenario.moves.items()
    }
    surfaces = {surface: (shifts[0] / BP).tolist() for surface, shifts in scenario.surfaces.items()}
    fx = {currency: change[0] / PERCENT for currency, change in scenario.fx.items()}
    return WrittenShock(name=name, moves=moves, surface_shifts_bp=surfaces, fx_shifts_pct=fx)


def generate(shock: MovesShock, market: Market, context: Context) -> Generated:
    for name in (*shock.moves, *(shock.curves or ())):
        market.curve(name)
        if name not in shock.moves:
            raise InputError(f"`curves` names {name!r}, and `moves` has only: {', '.join(shock.moves)}.")
    surfaces = {}
    for name, cells in shock.surface_shifts_bp.items():
        rows, columns = market.surface(name).vols.shape
        if [len(row) for row in cells] != [columns] * rows:
            raise InputError(f"Surface {name!r} needs {rows} rows of {columns} shifts.", pointer="/surface_shifts_bp")
        surfaces[name] = np.array([cells]) * BP
    moves = {name: shock.moves[name].build() for name in shock.curves or shock.moves}
    return Generated(Scenarios([shock.name or "moves"], moves, surfaces, fx=changes(shock.fx_shifts_pct, market)))


EXAMPLE = {
    "kind": "moves",
    "name": "divergence",
    "moves": {
        "USD": {"tenors": ["2Y", "10Y"], "shifts_bp": [90, 40]},
        "EUR": {"tenors": ["2Y", "10Y"], "shifts_bp": [-25, 10]},
    },
}
KINDS = (ShockKind(MovesShock, generate, EXAMPLE, check=generate),)
