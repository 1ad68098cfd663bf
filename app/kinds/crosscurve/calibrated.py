"""The `calibrated` shock: the scenarios of a `cross_curve_stress` analysis, on any market."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import AnalysisRef, Labels
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from app.kinds.crosscurve.spillover import moved_curves
from app.kinds.crosscurve.stored import inherit_warnings
from models.errors import InputError
from models.market import Market
from models.shocks.scenarios import Move, Scenarios


class CalibratedShock(Shock):
    """Every yield moves by its own quantile of absolute changes in a shocked history (Karimalis et al. 2017)."""

    kind: Literal["calibrated"]
    analysis: AnalysisRef = Field(description="A `cross_curve_stress` analysis.")
    histories: Labels | None = Field(default=None, description="A scenario for each. Default: all its shocks.")
    direction: Literal["up", "down", "both"] = "up"


def check(shock: CalibratedShock, market: Market, context: Context) -> tuple[dict[str, Any], list[str]]:
    record = context.workspace.get("analyses", shock.analysis)
    if record.kind != "cross_curve_stress":
        raise InputError(f"The {record} is of kind {record.kind}, and a cross_curve_stress analysis is needed here.")
    analysis = context.job("analyses", shock.analysis)
    inherit_warnings(analysis, context)
    state = analysis.state
    for name in shock.histories or ():
        if name not in state["shifts"]:
            raise InputError(f"The analysis has no history {name!r}. It has: {', '.join(state['shifts'])}.")
    return state, moved_curves(shock, market, tuple(state["tenors"]), context)


def generate(shock: CalibratedShock, market: Market, context: Context) -> Generated:
    state, curves = check(shock, market, context)
    signs = {way: sign for way, sign in (("up", 1), ("down", -1)) if shock.direction in (way, "both")}
    chosen = [(name, way) for name in shock.histories or state["shocks"] for way in signs]
    context.admit(len(chosen), sum(state["tenors"][curve].size for curve in curves))
    moves = {
        curve: Move(
            state["tenors"][curve], np.array([signs[way] * state["shifts"][name][curve] for name, way in chosen])
        )
        for curve in curves
    }
    return Generated(Scenarios(shock.names([f"{name} {way}" for name, way in chosen]), moves))


EXAMPLE = {"kind": "calibrated", "analysis": "example-cross_curve_stress", "direction": "both"}
KINDS = (ShockKind(CalibratedShock, generate, EXAMPLE, check=check),)
