"""The `projection` analysis."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

import numpy as np

from app.engine.context import Context
from app.engine.kind import JobKind, Outcome, Table
from app.engine.market import build_market
from app.engine.portfolio.ageing import ECHOED, assumptions
from app.engine.portfolio.book import build_book, place
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.holdings import Placed
from app.engine.projection import UNSTATED, Projected, Steps, project
from app.engine.tables import stacked
from app.kinds.risk.projection import tables
from app.kinds.risk.projection.schemas import (
    IncomeAtRisk,
    IncomeDistribution,
    PathIncome,
    ProjectionRequest,
    ProjectionResult,
)
from app.kinds.risk.projection.setting import Setting
from models.arrays import Vector, no_progress
from models.curves.tenors import to_label
from models.errors import InputError, LimitError, Notice
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.tail import tail_risk
from models.projection.paths import Paths, Routes
from models.projection.timeline import Timeline

MAX_YEARS, MAX_STEPS, MAX_PATHS = 50, 800, 20_000
BASE = "base"
_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


def _months_and_days(years: float, field: str) -> tuple[int, int]:
    if abs(12 * years - round(12 * years)) < 1e-6:
        return round(12 * years), 0
    if abs(DAYS_PER_YEAR * years - round(DAYS_PER_YEAR * years)) > 1e-6:
        raise InputError(f"The {field}, {years:g} years, is not a whole number of months or days.", pointer=f"/{field}")
    return 0, round(DAYS_PER_YEAR * years)


def _steps(request: ProjectionRequest, as_of: date) -> Steps:
    """The last step is cut short at the horizon."""
    horizon = request.horizon
    years = (horizon - as_of).days / (DAYS_PER_YEAR + 0.25) if isinstance(horizon, date) else horizon
    if years <= 0:
        raise InputError(f"The horizon, {horizon}, is not after the valuation date, {as_of}.", pointer="/horizon")
    if years > MAX_YEARS + 0.01:
        raise LimitError(f"The horizon is {years:.4g} years, and the limit is {MAX_YEARS}.", pointer="/horizon")
    if isinstance(horizon, date):
        months = np.arange(12 * MAX_YEARS + 2)
        left = (horizon - as_of).days - np.rint(Timeline.calendar(as_of, months, 0 * months).times * DAYS_PER_YEAR)
        last = int((left >= 0).sum()) - 1, int(left[left >= 0][-1])
    else:
        last = _months_and_days(horizon, "horizon")
    if (count := int(np.ceil(years / request.step - 0.01))) > MAX_STEPS:
        message = f"Steps of {to_label(request.step)} make {count:,}, and the limit is {MAX_STEPS}. Take longer ones."
        raise LimitError(message, pointer="/step")
    ends = np.vstack([np.outer(np.arange(count + 2), _months_and_days(request.step, "step")), last])
    both = [Steps(as_of, ends[:, 0], ends[:, 1]).timeline(dated=dated).times for dated in (True, False)]
    kept = np.append((both[0] < both[0][-1] - 1e-9)[:-1] & (both[1] < both[1][-1] - 1e-9)[:-1], True)
    return Steps(as_of, ends[kept, 0], ends[kept, 1])


def _setting(request: ProjectionRequest, context: Context) -> tuple[Placed, Setting]:
    whole = place(request.portfolio, build_market(request.market, context), context)
    return whole, Setting(whole.market, _steps(request, whole.market.as_of), request.base == "forwards", context)


def _coverage(request: ProjectionRequest, whole: Placed, context: Context) -> Coverage:
    """What a run would approximate is left out here."""
    if not (whole.portfolio.about or request.leave_out_approximated):
        return Coverage(repriced_pct=100, approximated_pct=0, left_out_pct=0)
    priced = build_book(request.portfolio, build_market(request.market, context), context).standing["coverage"]
    context.notices = [notice for notice in context.notices if notice.code != "duration_only"]
    left_out = priced["left_out_pct"] + priced["approximated_pct"]
    return Coverage(repriced_pct=priced["repriced_pct"], approximated_pct=0, left_out_pct=left_out)


@contextmanager
def _at(entry: int, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        pointer = f"/paths/{entry}{(error.pointer or '').removeprefix('/shocks/0')}"
        raise type(error)(f"Path {entry + 1} ({kind}): {error}", pointer=pointer) from error


def check(request: ProjectionRequest, context: Context) -> None:
    _, setting = _setting(request, context)
    for entry, path in enumerate(request.paths):
        with _at(entry, path.kind):
            path.check(setting)


def _paths(request: ProjectionRequest, setting: Setting) -> Paths:
    routes, count = [Routes.still(BASE, forwards=setting.forwards)], 0
    for entry, path in enumerate(request.paths):
        with _at(entry, path.kind):
            routes.append(path.routes(setting))
        if (count := count + len(routes[-1])) > MAX_PATHS:
            raise LimitError(f"There are {count:,} paths or more, and the limit is {MAX_PATHS:,}.", pointer="/paths")
    return Paths(setting.market, routes)


def _named_apart(names: list[str], context: Context) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in names:
        while seen[name]:
            seen[name] += 1
            name = f"{name} #{seen[name]}"
        seen[name] = 1
        distinct.append(name)
    if distinct != names:
        context.warn(Notice("scenario_renamed", "Several paths have one name; repeats are numbered, as in '#2'."))
    return distinct


def _warn_of_still(request: ProjectionRequest, paths: Paths, projected: Projected, context: Context) -> None:
    market = paths.market
    held = {*projected.currencies, *(projected.depends_on - market.curves.keys())}
    foreign = [name for name in market.fx if name in held and name != market.reporting_currency]
    for entry, (path, routes) in enumerate(zip(request.paths, paths.routes[1:], strict=True)):
        moved = {*routes.moves.moves, *routes.moves.surfaces}
        still = [name for name in (*market.curves, *market.surfaces) if name in projected.depends_on - moved]
        still += [name for name in foreign if name not in routes.moves.fx]
        if still and (path.observed or path.drawn):
            message = f"The book depends on {', '.join(still)}, which path {entry + 1} ({path.kind}) leaves still."
            context.warn(Notice("risk_not_shocked", message))
        if any(key.risk == "breakeven" for key in routes.moves.spreads):
            message = (
                f"Path {entry + 1}'s breakeven shock moves inflation bonds' values, and not their indexation or "
                "income. For that, give them a real_curve and move it."
            )
            context.warn(Notice("income_left_out", message))


def _distribution(entry: int, income: Vector, base: float, levels: list[float]) -> IncomeDistribution:
    tails = [tail_risk(income - base, level) for level in levels]
    return IncomeDistribution(
        entry=entry,
        paths=income.size,
        mean=income.mean(),
        standard_deviation=income.std(ddof=1),
        quantiles=dict(zip(map(str, _PERCENTILES), np.percentile(income, _PERCENTILES), strict=True)),
        risk=[
            IncomeAtRisk(level=level, var=tail.var if tail else None, es=tail.es if tail else None)
            for level, tail in zip(levels, tails, strict=True)
        ],
    )


def run(request: ProjectionRequest, context: Context) -> Outcome:
    whole_progress, context.progress = context.progress, no_progress
    whole, setting = _setting(request, context)
    market, steps, paths = setting.market, setting.steps, _paths(request, setting)
    context.progress, renew = whole_progress, request.balance_sheet == "constant"
    projected = project(
        whole, paths, steps, context, renew=renew, by_tag=request.by_tag, leave_out=request.leave_out_approximated
    )
    whole.warn()
    _warn_of_still(request, paths, projected, context)

    names, stated = _named_apart(paths.names, context), assumptions(whole)
    by_step, value = projected.total("income") + projected.total("expense"), projected.total("value")
    income = by_step.sum(axis=1)
    summary = {
        "income": income,
        "income_change": income - income[0],
        "interest_income": projected.total("income").sum(axis=1),
        "interest_expense": projected.total("expense").sum(axis=1),
        "value": value[:, -1],
        "value_change": value[:, -1] - value[0, -1],
    }
    edges = np.cumsum([len(one) for one in paths.routes])
    drawn = {
        at: slice(*edges[at : at + 2])
        for at, path in enumerate(request.paths)
        if path.drawn and len(paths.routes[at + 1]) > 1
    }
    curves = [name for name in market.curves if name in projected.depends_on and not market.curves[name].is_credit]
    context.limit(len(paths) * steps.times.size * len(curves) * len(request.tenors), "rows of rates", "answer_values")
    found: dict[str, Table] = {"paths": {"path": names, **summary}}
    found |= tables.by_step(projected, names, steps) | tables.gap(projected)
    if curves:
        found["rates"] = tables.rates(paths, names, steps, curves, request.tenors)
    if drawn:
        found["fan"] = stacked("entry", {str(at): tables.fan(by_step[rows], steps) for at, rows in drawn.items()})
    if stated:
        found["assumptions"] = tables.behaviour(stated)
    worst = 1 + int(income[1:].argmin()) if request.paths else None
    currency = market.reporting_currency or projected.currencies[0]
    result = ProjectionResult(
        as_of=market.as_of,
        horizon=steps.dates[-1].item(),
        steps=steps.times.size - 1,
        currency=None if currency == UNSTATED else currency,
        balance_sheet=request.balance_sheet,
        base=request.base,
        value=value[0, 0],
        coverage=_coverage(request, whole, context),
        base_income=income[0],
        base_value=value[0, -1],
        worst_path=None if worst is None else names[worst],
        worst_income_change=None if worst is None else income[worst] - income[0],
        paths=[
            PathIncome(name=name, **{key: own[row] for key, own in summary.items()})
            for row, name in enumerate(names[1:], 1)
        ],
        distributions=[_distribution(at, income[rows], income[0], request.levels) for at, rows in drawn.items()],
        assumptions=stated[:ECHOED],
    )
    return Outcome(result, found, charts=tables.charts(found, result.currency or "amount"))


EXAMPLE = {
    "kind": "projection",
    "market": {"dataset": "example-curves"},
    "portfolio": "example-portfolio",
    "horizon": "3Y",
    "step": "3M",
    "paths": [
        {"kind": "shock", "shock": {"kind": "parallel", "shift_bp": 200}},
        {"kind": "shock", "shock": {"kind": "parallel", "shift_bp": -200}, "over": "1Y"},
        {"kind": "historical", "dataset": "example-curves", "start": "2022-01-03", "end": "2023-12-29"},
    ],
}
KINDS = (JobKind(ProjectionRequest, ProjectionResult, run, EXAMPLE, check),)
