"""The `implied_volatility` shock: a move of the market's surfaces by hand."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import BasisPoints, Labels
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from app.kinds.surfaces.samples import MARKET
from models.arrays import BP
from models.errors import InputError, Notice
from models.market import Market
from models.shocks.scenarios import Scenarios


class VolatilityShock(Shock):
    """Each volatility times `multiplier`, plus `shift_bp`. No curve moves: combine it with a shock that moves them."""

    kind: Literal["implied_volatility"]
    surfaces: Labels | None = Field(default=None, description="Default: all.")
    multiplier: float = Field(default=1, ge=0, le=100)
    shift_bp: BasisPoints = Field(default=0, description="One point of lognormal volatility is 100 bp.")

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if not self.model_fields_set & {"multiplier", "shift_bp"}:
            raise ValueError("give multiplier, shift_bp or both")
        if self.curves or "constraints" in self.options():
            raise ValueError("it moves no curve, so it takes no curves or constraints; choose what moves in surfaces")
        return self


def generate(shock: VolatilityShock, market: Market, context: Context) -> Generated:
    if not market.surfaces:
        raise InputError("The market has no volatility surface to move. Give one in market.surfaces.")
    shifts = {}
    for name in shock.surfaces or market.surfaces:
        vols = market.surface(name).vols
        shift = vols * (shock.multiplier - 1) + shock.shift_bp * BP
        if cut := int((shift < -vols).sum()):
            context.warn(Notice("volatility_floored", f"{cut} volatilities of {name!r} are cut off at zero."))
        shifts[name] = np.maximum(shift, -vols)[None]
    label = "volatility" + f" ×{shock.multiplier:g}" * (shock.multiplier != 1)
    label += f" {shock.shift_bp:+g}bp" * bool(shock.shift_bp)
    return Generated(Scenarios([shock.name or label], {}, shifts))


_EXAMPLE = {
    "kind": "combined",
    "shocks": [{"kind": "parallel", "shift_bp": -100}, {"kind": "implied_volatility", "multiplier": 1.25}],
}
KINDS = (ShockKind(VolatilityShock, generate, _EXAMPLE, MARKET, check=generate),)
