"""The `copula` shock: changes that could have happened, drawn from a t copula fitted to those that did."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Horizon, Result, Seed
from app.engine.kind import Generated, ShockKind
from app.kinds.shocks import history
from models.errors import Notice
from models.factors.loadings import ModelName
from models.market import Market
from models.shocks.copula import FREEDOM_BOUNDS, draw_changes
from models.shocks.scenarios import Move, Scenarios

_FEW_INDEPENDENT = 30


class CopulaShock(history.HistoryShock):
    """Joint factor changes of all the curves over a horizon."""

    kind: Literal["copula"]
    horizon: Horizon
    method: Literal["factor"] = "factor"
    paths: int = Field(default=1_000, ge=1, le=10_000_000, description="How many scenarios.")
    seed: Seed = 0
    tails: Literal["pareto", "empirical"] = Field(
        default="pareto", description="Fit each margin's outer tenths, so that draws can exceed history, or do not."
    )
    degrees_of_freedom: float | None = Field(default=None, ge=1, le=1_000, description="Default: estimated.")


class CopulaReport(Result):
    models: dict[str, ModelName]
    observations: int = Field(description="The historical windows, which may overlap.")
    degrees_of_freedom: float = Field(description="Fewer means that extremes come together more often.")
    beyond_history: float = Field(description="The share of scenarios that move some rate further than history did.")


def check(shock: CopulaShock, market: Market, context: Context) -> None:
    _, histories, _ = history.plan(shock, market, context)
    points = sum(market.curves[name].tenors.size + one.quotes.tenors.size for name, one in histories.items())
    context.admit(shock.paths, points)


def generate(shock: CopulaShock, market: Market, context: Context) -> Generated:
    measured = history.measure(shock, market, context)
    past = history.moves(shock, measured, market, context)
    context.admit(shock.paths, sum(move.tenors.size for move in past.values()))
    tenors = {name: changes.tenors for name, changes in measured.changes.items()}
    loadings = [measured.models[name].loadings(tenors[name]) for name in past]
    changes = [
        past[name].at(tenors[name]) @ np.linalg.pinv(basis).T for name, basis in zip(past, loadings, strict=True)
    ]
    drawn, copula = draw_changes(
        changes, loadings, shock.paths, shock.seed, shock.tails == "pareto", shock.degrees_of_freedom
    )
    moves, beyond = {}, np.zeros(shock.paths, dtype=bool)
    for (name, move), factors in zip(past.items(), drawn, strict=True):
        model = measured.models[name]
        shifts = factors @ model.loadings(np.clip(move.tenors, tenors[name][0], tenors[name][-1])).T
        moves[name] = Move(move.tenors, shifts, model)
        beyond |= ((shifts < move.shifts.min(axis=0)) | (shifts > move.shifts.max(axis=0))).any(axis=1)

    windows = measured.windows
    separate = int((windows.ends[-1] - windows.starts[0]) / np.median(windows.ends - windows.starts))
    if separate < _FEW_INDEPENDENT:
        message = f"The history holds only about {separate} windows that do not overlap, so its tails are a guess."
        context.warn(Notice("few_independent_windows", message))
    if shock.degrees_of_freedom is None and copula.freedom < 1.01 * FREEDOM_BOUNDS[0]:
        message = f"The degrees of freedom stopped at their lower bound, {FREEDOM_BOUNDS[0]:g}. Check for stale quotes."
        context.warn(Notice("parameter_at_bound", message))
    report = CopulaReport(
        models={name: model.name for name, model in measured.models.items()},
        observations=len(windows),
        degrees_of_freedom=copula.freedom,
        beyond_history=beyond.mean(),
    )
    return Generated(Scenarios(shock.names([f"draw {n}" for n in range(1, shock.paths + 1)]), moves), report)


EXAMPLE = {
    "kind": "copula",
    "dataset": "example-curves",
    "horizon": 10,
    "paths": 200,
    "constraints": {"floor_pct": 0, "forward_floor_pct": 0},
}
KINDS = (ShockKind(CopulaShock, generate, EXAMPLE, check=check, draws=True, report=CopulaReport),)
