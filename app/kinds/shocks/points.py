"""The `tenor_points` shock: add to, scale or set rates at chosen tenors."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import BasisPoints, Percent, Tenors
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from models.arrays import BP, PERCENT, Vector
from models.curves.interpolation import union
from models.errors import InputError
from models.market import Market
from models.shocks import shapes
from models.shocks.scenarios import Move, Scenarios


class TenorPointsShock(Shock):
    """Give exactly one of `shifts_bp`, `multipliers` and `rates_pct`, with a value for each tenor."""

    kind: Literal["tenor_points"]
    tenors: Tenors
    shifts_bp: list[BasisPoints] | None = Field(default=None, description="Add these.")
    multipliers: list[Annotated[float, Field(ge=-100, le=100)]] | None = Field(
        default=None, description="Multiply by these: 1.1 raises a rate by a tenth."
    )
    rates_pct: list[Percent] | None = Field(default=None, description="Set the rates to these.")
    on: Literal["zero", "par"] = Field(
        default="zero",
        description="Continuously compounded zero rates, or par rates, which are then bootstrapped anew.",
    )
    elsewhere: Literal["interpolate", "unchanged"] = Field(
        default="interpolate",
        description="At the curve's other pillars: follow the points, linear between and flat outside; or stay.",
    )

    def change(self) -> tuple[shapes.Operation, Vector]:
        if self.shifts_bp is not None:
            return "add", np.array(self.shifts_bp) * BP
        if self.multipliers is not None:
            return "scale", np.array(self.multipliers)
        return "set", np.array(self.rates_pct) * PERCENT

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        given = [values for values in (self.shifts_bp, self.multipliers, self.rates_pct) if values is not None]
        if len(given) != 1:
            raise ValueError("give exactly one of shifts_bp, multipliers and rates_pct")
        if (count := len(given[0])) != len(self.tenors):
            raise ValueError(f"there are {len(self.tenors)} tenors and {count} values")
        return self


def generate(shock: TenorPointsShock, market: Market, context: Context) -> Generated:
    context.limit(len(shock.tenors), "grid points", "grid_points")
    tenors, (operation, values) = np.array(shock.tenors), shock.change()
    order, local = tenors.argsort(), shock.elsewhere == "unchanged"
    points, label = (tenors[order], operation, values[order]), f"{operation} at tenor points"
    if operation == "add" and shock.on == "zero" and not local:  # the same move on any curve, as in long lists
        return shock.single(label, dict.fromkeys(shock.targets(market), shapes.through(points[0], points[2])))
    moves: dict[str, Move] = {}
    # Discount curves first: the swaps behind a projection curve are discounted on the shocked one.
    for name, curve in sorted(shock.targets(market).items(), key=lambda item: item[1].par.discount_curve is not None):
        pillars = union(market.pillars(name), points[0])  # not the nodes that an earlier shock added
        if shock.on == "zero" or curve.is_credit:  # CDS spreads are par quotes already
            if local or shock.on == "par":
                curve = replace(curve, tenors=pillars, rates=curve.at(pillars))
            moves[name] = shapes.tenor_points(curve, *points, local=local)
            continue
        before = after = None
        if (other := curve.par.discount_curve) is not None:
            before = market.curves[other].discount
            after = Scenarios([""], moves).applied(market).curves[other].discount
        try:
            moves[name] = shapes.par_points(
                curve, *points, local=local, discount=before, shocked_discount=after, pillars=pillars
            )
        except InputError as error:
            raise InputError(f"Curve {name!r}, once shocked: {error}") from error
    return shock.single(label, moves)


EXAMPLE = {"kind": "tenor_points", "on": "par", "tenors": ["2Y", "10Y", "30Y"], "shifts_bp": [120, 60, 25]}
KINDS = (ShockKind(TenorPointsShock, generate, EXAMPLE),)
