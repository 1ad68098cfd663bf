"""The `simulated` shock: random paths of a dynamic Nelson-Siegel fit, added to today's curves."""

from dataclasses import dataclass
from datetime import date
from functools import reduce
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import block_diag

from app.engine.context import Context
from app.engine.fields import FitRef, Horizon, Result, Seed
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from app.kinds.factors.dynamic import stored
from app.kinds.factors.dynamic.paths import MacroPaths, drift_doubts, expected, future
from app.kinds.factors.dynamic.stored import StoredCurve
from app.kinds.factors.dynamic.volatility import Volatility, recent_on
from models.arrays import BP, Dates, Matrix, Stack, Vector
from models.curves.history import History
from models.errors import InputError, LimitError, Notice
from models.factors.dynamic import clock, simulation
from models.factors.dynamic.recent import FREEDOM, WINDOW
from models.factors.dynamic.sample import concerning
from models.factors.dynamic.simulation import Distribution, Draws, Innovations
from models.market import Market
from models.shocks.scenarios import Move, Scenarios

# Paths × steps × curves, when each step is drawn: about a minute in a job, and a second in /v1/stress.
_MOST_DRAWS, _MOST_STRESS_DRAWS = 300_000_000, 6_000_000
_JUDGED_PATHS = 30  # fewer give no standard deviation to compare a drift with


class SimulatedShock(Shock):
    """One scenario for each path: the curves' change by the horizon, added to the market's curves."""

    kind: Literal["simulated"]
    fit: FitRef = Field(description="A `dns` or `dns_filter` fit.")
    horizon: Horizon
    paths: int = Field(default=1_000, ge=1, le=10_000_000)
    seed: Seed = 0
    volatility: Volatility = "recent"
    innovations: Distribution = Field(default="student_t", description="`bootstrap` draws past ones, by date.")
    degrees_of_freedom: float | None = Field(
        default=None,
        gt=2,
        le=1_000,
        description="For `student_t`. Default: 5; or, with `fitted` volatility, estimated from the fit's innovations.",
    )
    block: int = Field(default=1, ge=1, le=10_000, description="For `bootstrap`: how many dates in a row to draw.")
    correlation_window: int | None = Field(
        default=None,
        ge=1,
        le=250,
        description="The steps over which the curves' correlation is measured. Default: the horizon up to 5. With "
        "`fitted` volatility it is one; or, if one curve leads another, the horizon up to 20.",
    )
    drift: bool = Field(
        default=False, description="Add the change that the model expects. A macro path has its effect either way."
    )
    macro: MacroPaths = Field(default={})
    sources: dict[str, str] = Field(
        default={}, description='The fit\'s curve for a market curve of another name, as in `{"SOFR": "UST"}`.'
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.degrees_of_freedom is not None and self.innovations != "student_t":
            raise ValueError(f"degrees_of_freedom belongs to student_t innovations, not to {self.innovations}")
        if self.block != 1 and self.innovations != "bootstrap":
            raise ValueError(f"block belongs to bootstrap innovations, not to {self.innovations}")
        if self.block != 1 and self.correlation_window is not None:
            raise ValueError("blocks keep the curves' leads and lags themselves, and take no correlation_window")
        return self


class SimulatedCurve(Result):
    start: date = Field(description="The date of the filtered factors that the paths leave from.")
    expected_bp: list[float] = Field(description="The expected change of level, slope and curvature.")
    macro_effect_bp: list[float] = Field(description="The part of it that the macro paths cause.")


class SimulatedReport(Result):
    steps: int
    seed: int
    degrees_of_freedom: float | None
    curves: dict[str, SimulatedCurve] = Field(description="By their names in the fit.")
    innovation_dates: int = Field(description="How many dates the correlation and the bootstrap rest on.")
    correlation_window: int
    correlation: list[list[float]] = Field(description="Of the innovations: each curve's three factors in turn.")
    volatility_date: date | None = Field(default=None, description="The last date that `recent` volatility knows.")


@dataclass(frozen=True)
class _Plan:
    fit: stored.StoredFit
    sources: dict[str, str]  # the fit's curve for each market curve that moves
    curves: dict[str, StoredCurve]
    dates: Dates
    steps: int
    rows: dict[str, int]  # the date that each curve's paths leave from
    macro: dict[str, Matrix]


@dataclass(frozen=True)
class _Surprises:
    """By the fit's curve, as (paths, steps, ...): of its quotes under `recent` volatility, and else of its factors."""

    changes: dict[str, Stack]
    freedom: float | None
    dates: int
    window: int
    covariance: Matrix  # of the factors
    last: date | None = None


def _sources(shock: SimulatedShock, market: Market, fit: stored.StoredFit, context: Context) -> dict[str, str]:
    for name, source in shock.sources.items():
        market.rate_curve(name)
        fit.curve(source)
    targets = shock.targets(market)
    if list(fit.curves) == ["default"] and len(targets) == 1:
        wanted = dict.fromkeys(targets, "default")
    else:
        wanted = {name: shock.sources.get(name, name) for name in targets}
    found = {name: source for name, source in wanted.items() if source in fit.curves}
    if still := ", ".join(name for name in wanted if name not in found):
        if shock.curves or not found:
            raise InputError(
                f"The fit has no curve for {still}. Its curves are: {', '.join(fit.curves)}. "
                "Use the same names, or match them in `sources`."
            )
        context.warn(Notice("curve_not_shocked", f"The fit has no curve for {still}, which stay still."))
    for name in found:
        market.rate_curve(name)
    return found


def _origin(dates: Dates, as_of: date) -> tuple[int, list[Notice]]:
    """The row of the fit that stands for the valuation date."""
    today = np.datetime64(as_of)
    row = int(np.searchsorted(dates, today, side="right")) - 1
    row, notices = row % dates.size, []
    if today < dates[-1]:
        message = f"The fit uses quotes up to {dates[-1]}, after the valuation date, {as_of}."
        notices.append(Notice("look_ahead", message))
    if abs((today - dates[row]).astype(int)) > max(7, 1.5 * clock.usual_gap(dates)):
        message = (
            f"The expected change comes from the factors of {dates[row]}, far from the valuation date, {as_of}. "
            "Bring the fit to that date (a dns_filter fit adds newer ones), or set drift to false."
        )
        notices.append(Notice("stale_fit", message))
    return row, notices


def _limit_draws(count: int, context: Context) -> None:
    if count > (most := _MOST_STRESS_DRAWS if context.synchronous else _MOST_DRAWS):
        cure = "POST the same request to /v1/runs" if context.synchronous else "Ask for fewer paths"
        raise LimitError(
            f"The shock needs {count:,} paths × steps × curves, and the limit is {most:,}. {cure}, or use recent "
            "volatility with student_t or gaussian innovations, which reach any horizon in one draw."
        )


def _plan(shock: SimulatedShock, market: Market, context: Context) -> _Plan:
    fit = stored.load(shock.fit, context)
    sources = _sources(shock, market, fit, context)
    # In the fit's order, so that the draws do not depend on the order of the market's curves.
    curves = {name: curve for name, curve in fit.curves.items() if name in sources.values()}
    dates = reduce(np.union1d, [curve.history.dates for curve in curves.values()])
    steps, notices = clock.steps_in(shock.horizon, dates)
    context.warn(*notices)
    nodes = sum(market.curves[name].tenors.size + curves[source].model.tenors.size for name, source in sources.items())
    context.admit(shock.paths, nodes)
    if shock.innovations == "bootstrap" or (shock.innovations, shock.volatility) == ("student_t", "fitted"):
        _limit_draws(shock.paths * steps * len(curves), context)
    rows, macro = {}, {}
    uses_dynamics = shock.drift or bool(shock.macro) or shock.volatility == "fitted"
    for name, curve in curves.items():
        rows[name], notices = _origin(curve.history.dates, market.as_of)
        notices = [notice for notice in notices if shock.drift or notice.code != "stale_fit"]
        context.warn(*notices, *curve.cautions(dynamics=uses_dynamics), about=f"Curve {name!r}")
        macro[name] = future(curve, rows[name], shock.macro, steps, context)
    return _Plan(fit, sources, curves, dates, steps, rows, macro)


def _innovations(shock: SimulatedShock, plan: _Plan, context: Context) -> tuple[Innovations, int]:
    """With the window that their correlation is measured over."""
    curves = plan.curves.values()
    past = [History(curve.history.dates, np.arange(3.0), curve.states.innovations).on(plan.dates) for curve in curves]
    joint = Innovations.join([curve.model.dynamics for curve in curves], [own.rates for own in past])
    window = shock.correlation_window or (1 if shock.block > 1 else joint.window_for(plan.steps))
    if joint.lead_and_lag():
        message = (
            "One curve's moves foretell another's next, as when markets close at different hours, so their correlation "
            f"grows with the horizon. It is taken over {max(window, shock.block)} step(s)."
        )
        context.warn(Notice("asynchronous_curves", message))
    return joint.over(window), window


def _fitted(shock: SimulatedShock, plan: _Plan, steps: list[int], context: Context) -> _Surprises:
    dynamics = [curve.model.dynamics for curve in plan.curves.values()]
    joint, window = _innovations(shock, plan, context)
    freedom = shock.degrees_of_freedom
    if shock.innovations == "student_t" and freedom is None:
        freedom = joint.degrees_of_freedom()
        if freedom < 1.01 * simulation.FREEDOM_BOUNDS[0]:
            message = (
                f"The degrees of freedom are at their least, {freedom:.1f}. The bootstrap suits such tails better."
            )
            context.warn(Notice("freedom_at_bound", message))
    draws = Draws(shock.paths, shock.seed, shock.innovations, freedom, shock.block)
    if steps == [plan.steps]:
        drawn = simulation.surprises(dynamics, joint, plan.steps, draws)[:, None]
    else:
        _limit_draws(shock.paths * plan.steps * len(dynamics), context)
        drawn = simulation.surprise_paths(dynamics, joint, steps, draws)
    changes = {name: drawn[:, :, place] for place, name in enumerate(plan.curves)}
    return _Surprises(changes, freedom, len(joint.rows), window, joint.covariance)


def _recent(shock: SimulatedShock, plan: _Plan, steps: list[int], market: Market, context: Context) -> _Surprises:
    recent = recent_on(market, plan.fit.job, {name: curve.history for name, curve in plan.curves.items()}, context)
    context.warn(*recent.cautions(plan.steps))
    window = shock.correlation_window or (1 if shock.block > 1 else min(plan.steps, WINDOW))
    freedom = (shock.degrees_of_freedom or FREEDOM) if shock.innovations == "student_t" else None
    draws = Draws(shock.paths, shock.seed, shock.innovations, freedom, shock.block)
    covariance = recent.step_covariance(plan.steps, window)
    drawn = simulation.recent_surprises(recent, covariance, steps, draws)
    ends = np.cumsum([curve.model.tenors.size for curve in plan.curves.values()])
    to_factors = block_diag(*(np.linalg.pinv(curve.model.loadings) for curve in plan.curves.values()))
    changes = dict(zip(plan.curves, np.split(drawn, ends[:-1], axis=2), strict=True))
    of_factors = to_factors @ covariance @ to_factors.T
    return _Surprises(changes, freedom, recent.dates.size - window, window, of_factors, recent.dates[-1].item())


def _simulate(
    shock: SimulatedShock, plan: _Plan, steps: list[int], market: Market, context: Context
) -> tuple[dict[str, Move], SimulatedReport]:
    """The moves have a row for each of a path's `steps`, which ascend, and then the next path's."""
    whole = shock.volatility == "recent"
    found = _recent(shock, plan, steps, market, context) if whole else _fitted(shock, plan, steps, context)
    means, reported = {}, {}
    for name, curve in plan.curves.items():
        drift = effect = np.zeros((plan.steps, 3))
        if shock.drift or shock.macro:
            with concerning(name):
                drift, effect = expected(curve, plan.rows[name], plan.macro[name])
        mean = effect + drift if shock.drift else effect
        if shock.drift and shock.paths >= _JUDGED_PATHS:
            ends = found.changes[name][:, -1] if whole else found.changes[name][:, -1] @ curve.model.loadings.T
            context.warn(*drift_doubts(curve, drift[-1], ends.std(axis=0)), about=f"Curve {name!r}")
        means[name] = np.tile(np.vstack([np.zeros(3), mean])[steps], (shock.paths, 1))
        reported[name] = SimulatedCurve(
            start=curve.history.dates[plan.rows[name]].item(),
            expected_bp=(mean[-1] / BP).tolist(),
            macro_effect_bp=(effect[-1] / BP).tolist(),
        )
    moves = {}
    for name, source in plan.sources.items():
        model, pillars, mean = plan.curves[source].model, market.curves[name].tenors, means[source]
        drawn = found.changes[source].reshape(len(mean), -1)
        moves[name] = simulation.move(model, mean if whole else mean + drawn, pillars, drawn if whole else None)
    sizes = np.sqrt(np.maximum(found.covariance.diagonal(), 1e-300))
    report = SimulatedReport(
        steps=plan.steps,
        seed=shock.seed,
        degrees_of_freedom=found.freedom,
        curves=reported,
        innovation_dates=found.dates,
        correlation_window=found.window,
        correlation=(found.covariance / sizes / sizes[:, None]).round(6).tolist(),
        volatility_date=found.last,
    )
    return moves, report


def generate(shock: SimulatedShock, market: Market, context: Context) -> Generated:
    plan = _plan(shock, market, context)
    moves, report = _simulate(shock, plan, [plan.steps], market, context)
    return Generated(Scenarios(shock.names([f"path {path}" for path in range(1, shock.paths + 1)]), moves), report)


def trajectories(shock: SimulatedShock, market: Market, context: Context, years: Vector) -> dict[str, Move]:
    """Whole paths: a row for each of the ascending `years`, and then the next path's. They stand beyond the horizon."""
    plan = _plan(shock, market, context)
    nodes = sum(
        market.curves[name].tenors.size + plan.curves[own].model.tenors.size for name, own in plan.sources.items()
    )
    context.limit(shock.paths * years.size * nodes, "paths × dates × grid points", "scenario_points")
    steps = np.rint(years * clock.steps_per_year(plan.dates)).clip(0, plan.steps).astype(int).tolist()
    return _simulate(shock, plan, steps, market, context)[0]


EXAMPLE = {
    "kind": "simulated",
    "fit": "example-dns",
    "horizon": 10,
    "paths": 200,
    "seed": 1,
}
KINDS = (ShockKind(SimulatedShock, generate, EXAMPLE, check=_plan, draws=True, report=SimulatedReport),)
