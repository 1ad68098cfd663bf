"""The `copula` shock: changes that could have happened, drawn from a copula fitted to those that did."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Horizon, Result, Seed
from app.engine.kind import Generated, ShockKind
from app.kinds.shocks import history, smoothing
from app.kinds.shocks.replay.shifts import Coverage, Shifts
from models.arrays import Matrix
from models.errors import Notice
from models.factors.loadings import ModelName
from models.market import Market
from models.shocks.copula import FREEDOM_BOUNDS, draw_changes, leading_axes, resample
from models.shocks.scenarios import Move

_FEW_INDEPENDENT = 30


class CopulaShock(history.HistoryShock):
    """Joint changes of all the curves over a horizon."""

    kind: Literal["copula"]
    horizon: Horizon
    method: Literal["auto", "factor", "absolute"] = Field(
        default="auto",
        description="Draw whole changes (`absolute`), or those of fitted factors. `auto` is `absolute`, or `factor` if "
        "there is a `model` or a `fit_floor_pct`.",
    )
    dependence: Literal["empirical", "student_t"] | None = Field(
        default=None,
        description="History's own, smoothed, which keeps its skew; or a t copula. Default: `empirical`, or "
        "`student_t` if there are `degrees_of_freedom`.",
    )
    paths: int = Field(default=1_000, ge=1, le=10_000_000, description="How many scenarios.")
    seed: Seed = 0
    tails: Literal["pareto", "empirical"] = Field(
        default="pareto", description="Fit each margin's outer tenths, so that draws can exceed history, or do not."
    )
    degrees_of_freedom: float | None = Field(
        default=None, ge=1, le=1_000, description="For `student_t`. Default: estimated."
    )

    @property
    def student(self) -> bool:
        return self.dependence == "student_t" or self.degrees_of_freedom is not None

    @model_validator(mode="after")
    def _one_dependence(self) -> Self:
        self.refuse_idle("degrees_of_freedom", "student_t dependence", self.dependence != "empirical")
        return self


class CopulaReport(Result):
    models: dict[str, ModelName] = Field(description="Each curve's factor model; empty for whole changes.")
    observations: int = Field(description="The historical windows, which may overlap.")
    degrees_of_freedom: float = Field(
        description="Fewer means that extremes come together more often. Only `student_t` draws with them."
    )
    beyond_history: float = Field(description="The share of scenarios that move some rate further than history did.")


def check(shock: CopulaShock, market: Market, context: Context) -> None:
    _, histories, _ = history.plan(shock, market, history.aside(context))  # its windows are not scenarios
    points = sum(market.curves[name].tenors.size + one.quotes.tenors.size for name, one in histories.items())
    context.admit(shock.paths, points)


def _from_history(shock: CopulaShock, past: Shifts, independent: int) -> tuple[Shifts, float]:
    """The curves are drawn together. Surfaces and currencies move as in the window that each draw is made around."""
    columns = [move.shifts for move in past.moves.values()]
    drawn = resample(np.hstack(columns), independent, shock.paths, shock.seed, shock.tails == "pareto")
    parts = np.split(drawn.changes, np.cumsum([one.shape[1] for one in columns])[:-1], axis=1)
    moves = {name: replace(move, shifts=part) for (name, move), part in zip(past.moves.items(), parts, strict=True)}
    return replace(replace(past, moves={}).map(lambda rows: rows[drawn.anchors]), moves=moves), drawn.freedom


def _from_student(shock: CopulaShock, measured: history.Measured, past: Shifts) -> tuple[Shifts, float]:
    """Each curve, surface and currency is a few factors, or a curve without a model all its tenors."""
    blocks: list[tuple[Matrix, Matrix, Matrix]] = []  # changes of factors, their loadings as quoted, and as drawn
    for name, move in past.moves.items():
        if model := measured.models.get(name):
            tenors = measured.changes[name].tenors
            basis, spread = model.loadings(tenors), model.loadings(np.clip(move.tenors, tenors[0], tenors[-1]))
            blocks.append((move.at(tenors) @ np.linalg.pinv(basis).T, basis, spread))
        else:
            blocks.append((move.shifts, np.eye(move.tenors.size), np.eye(move.tenors.size)))
    for rows in (*past.surfaces.values(), *past.currencies.values()):
        axes = leading_axes(rows) if np.ptp(rows, axis=0).any() else np.zeros((rows.shape[1], 1))
        blocks.append((rows @ axes, axes, axes))
    changes, loadings, spreads = map(list, zip(*blocks, strict=True))
    factors, copula = draw_changes(
        changes, loadings, shock.paths, shock.seed, shock.tails == "pareto", shock.degrees_of_freedom
    )
    drawn = (one @ spread.T for one, spread in zip(factors, spreads, strict=True))
    shifts = Shifts(
        {name: Move(move.tenors, next(drawn), move.family) for name, move in past.moves.items()},
        {name: next(drawn) for name in past.surfaces},
        {name: next(drawn) for name in past.currencies},
    )
    return shifts, copula.freedom


def generate(shock: CopulaShock, market: Market, context: Context) -> Generated:
    measured, past = history.replay(shock, market, context)
    context.admit(shock.paths, past.points)
    windows = measured.windows
    separate = int((windows.ends[-1] - windows.starts[0]) / np.median(windows.ends - windows.starts))
    for name, rows in past.still.items() if shock.student else ():
        message = (
            f"The history of {name} lacks {np.count_nonzero(rows)} of {len(rows)} windows, which count as no change."
        )
        context.warn(Notice("history_too_short", message))
    drawn, freedom = _from_student(shock, measured, past) if shock.student else _from_history(shock, past, separate)
    beyond = np.zeros(shock.paths, dtype=bool)
    for name, move in past.moves.items():
        shifts = drawn.moves[name].shifts
        beyond |= ((shifts < move.shifts.min(axis=0)) | (shifts > move.shifts.max(axis=0))).any(axis=1)
    if separate < _FEW_INDEPENDENT:
        message = f"The history holds only about {separate} windows that do not overlap, so its tails are a guess."
        context.warn(Notice("few_independent_windows", message))
    if shock.student and shock.degrees_of_freedom is None and freedom < 1.01 * FREEDOM_BOUNDS[0]:
        message = f"The degrees of freedom stopped at their lower bound, {FREEDOM_BOUNDS[0]:g}. Check for stale quotes."
        context.warn(Notice("parameter_at_bound", message))
    report = CopulaReport(
        models={name: model.name for name, model in measured.models.items()},
        observations=len(windows),
        degrees_of_freedom=freedom,
        beyond_history=beyond.mean(),
    )
    names = shock.names([f"draw {n}" for n in range(1, shock.paths + 1)])
    return Generated(drawn.scenarios(names, market, context), report)


EXAMPLE = {
    "kind": "copula",
    "dataset": "example-curves",
    "horizon": 10,
    "paths": 200,
    "constraints": {"floor_pct": 0, "forward_floor_pct": 0},
}
KINDS = (
    ShockKind(
        CopulaShock,
        generate,
        EXAMPLE,
        check=check,
        review=smoothing.review,
        draws=True,
        details=Coverage,
        report=CopulaReport,
    ),
)
