"""The `spread` and `breakeven` shocks: moves of positions' own spreads, which leave the curves still."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import BasisPoints, Labels
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from models.arrays import BP
from models.market import Market
from models.shocks.scenarios import Scenarios, SpreadKey


class _OwnShock(Shock):
    shift_bp: BasisPoints
    tags: Labels | None = Field(default=None, description="Positions with any of these move. Default: all.")

    @model_validator(mode="after")
    def _no_curves(self) -> Self:
        if self.curves or self.options():
            raise ValueError("it moves no curve, so it takes no curves or options; choose what moves with tags")
        return self


class SpreadShock(_OwnShock):
    """Widen the spread that bonds have over their curves. Swaps, options and CDS curves stay still."""

    kind: Literal["spread"]


class BreakevenShock(_OwnShock):
    """Raise breakeven inflation: the real yields of inflation bonds fall by as much, and nominal rates stay still."""

    kind: Literal["breakeven"]


def generate(shock: SpreadShock | BreakevenShock, market: Market, context: Context) -> Generated:
    key = SpreadKey(shock.kind, tuple(sorted(set(shock.tags or ()))))
    label = " ".join([*key.tags[:3], shock.kind, f"{shock.shift_bp:+g}bp"])
    return Generated(Scenarios([shock.name or label], {}, spreads={key: np.array([shock.shift_bp * BP])}))


def _with_rates(kind: str, rates_bp: float, shift_bp: float) -> dict[str, object]:
    shocks = [{"kind": "parallel", "shift_bp": rates_bp}, {"kind": kind, "shift_bp": shift_bp}]
    return {"kind": "combined", "shocks": shocks}


KINDS = (
    ShockKind(SpreadShock, generate, _with_rates("spread", -50, 150)),
    ShockKind(BreakevenShock, generate, _with_rates("breakeven", -100, -150)),
)
