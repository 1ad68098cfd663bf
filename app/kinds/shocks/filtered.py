"""The `filtered` shock: the recent past, rescaled to today's covariance. It is the one to use for VaR."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Horizon, Result
from app.engine.kind import Generated, ShockKind
from app.engine.past import memo_of
from app.kinds.shocks.historical import WindowDates, dated
from app.kinds.shocks.replay.companions import Companion, companions, if_possible, whole_changes
from app.kinds.shocks.replay.shifts import Shifts
from app.kinds.shocks.replay.sources import Replaying, main_histories, shared_dates
from models.arrays import BP, Dates, Matrix
from models.covariance import PERSISTENCES
from models.curves.quotes import QuoteHistory
from models.errors import InputError, LimitError, Notice
from models.market import Market
from models.shocks import historical
from models.shocks.filtered import WARM_UP, Filter
from models.shocks.scenarios import Move
from models.shocks.windows import Windows, windows

# Each window costs the cube of the tenors over all curves: half a minute in a job, and a second in /v1/stress.
_MOST_TENORS, _MOST_STRESS_TENORS = 400, 120
_STALE_DAYS = 7


class FilteredShock(Replaying):
    """Each past change, from the covariance at its start to today's, with both signs. Nothing after `as_of` is used."""

    kind: Literal["filtered"]
    horizon: Horizon = 1
    window: int = Field(default=1_000, ge=1, le=100_000, description="How many last changes. Each gives two scenarios.")


class FilteredDetails(WindowDates):
    mirrored: bool | None = Field(default=None, description="The change has the opposite of its own sign.")


class FilteredCurve(Result):
    tenors: list[float]
    volatility_bp: list[float] = Field(description="The root mean square of the scenarios' shifts.")


class FilteredReport(Result):
    windows: int
    covariance_date: date = Field(description="The last date that today's covariance rests on.")
    curves: dict[str, FilteredCurve]


@dataclass(frozen=True)
class _Plan:
    histories: dict[str, QuoteHistory]
    dates: Dates
    windows: Windows
    companions: list[Companion]


def _plan(shock: FilteredShock, market: Market, context: Context) -> _Plan:
    end = min(shock.end or market.as_of, market.as_of)
    histories = main_histories(shock, market, end, context)
    dates = shared_dates(histories, context)
    if dates.size < WARM_UP + 2:
        raise InputError(
            f"The curves share {dates.size} dates up to {end}, and the first {WARM_UP} changes only start the "
            "covariance. Use a longer history, or the historical shock."
        )
    if isinstance(shock.horizon, int):
        first = max(WARM_UP, dates.size - shock.horizon - shock.window)
    else:
        first = int(np.searchsorted(dates, windows(dates[WARM_UP:], shock.horizon)[0].starts[-shock.window :][0]))
    found, notices = windows(dates[first:], shock.horizon)
    context.warn(*notices)
    if len(found) < shock.window:
        context.warn(Notice("short_history", f"The history holds only {len(found)} of the {shock.window} windows."))
    if (np.datetime64(end) - dates[-1]).astype(int) > max(
        _STALE_DAYS, 1.5 * np.diff(dates[-WARM_UP:]).astype(int).mean()
    ):
        message = f"The history ends on {dates[-1]}, so the covariance of then stands for that of {end}."
        context.warn(Notice("stale_quotes", message))
    others = companions(shock, market, end, context)
    tenors = sum(history.quotes.tenors.size for history in histories.values())
    most = _MOST_STRESS_TENORS if context.synchronous else _MOST_TENORS
    if (widest := max([tenors, *(one.points for one in others if one.role == "curve")])) > most:
        cure = "POST the same request to /v1/runs, or name" if context.synchronous else "Name"
        raise LimitError(f"The curves have {widest} tenors in all, and the limit is {most}. {cure} fewer `curves`.")
    context.admit(2 * len(found), tenors + sum(market.curves[name].tenors.size for name in histories))
    return _Plan(histories, dates, found, others)


def _filter(shock: FilteredShock, what: object, context: Context) -> Filter:
    """While a backtest rolls the shock, one date's work serves the next."""
    return memo_of(context).setdefault(("filter", shock.model_dump_json(), what), Filter())


def _moves(shock: FilteredShock, plan: _Plan, context: Context) -> dict[str, Move]:
    def measure(over: Windows) -> Matrix:
        return np.hstack([whole_changes(history, over) for history in plan.histories.values()])

    tenors = {name: history.quotes.tenors for name, history in plan.histories.items()}
    kept = _filter(shock, tuple((name, grid.size) for name, grid in tenors.items()), context)
    rescaled = kept.rescaled(plan.dates, plan.windows, measure, context.progress)
    for name, history in plan.histories.items():
        rows = history.quotes.dates.searchsorted([plan.windows.starts, plan.windows.ends])
        gaps = np.isnan(history.quotes.rates[rows[0, 0] :].sum(axis=1))
        partial = gaps[rows - rows[0, 0]].any(axis=0)
        context.warn(*historical.gap_notices(partial), about=f"Curve {name!r}")
    parts = np.split(rescaled, np.cumsum([grid.size for grid in tenors.values()])[:-1], axis=1)
    return {name: Move(grid, part) for (name, grid), part in zip(tenors.items(), parts, strict=True)}


def _with(
    companion: Companion, shifts: Shifts, shock: FilteredShock, plan: _Plan, market: Market, context: Context
) -> Shifts:
    """A curve is rescaled by its own covariance. A surface has too many points for one, and a currency too few."""
    alignment = companion.aligned(plan.windows, context)
    if alignment is None:
        return shifts
    own, changes = alignment.windows, companion.measure(alignment.windows)
    ready = np.zeros(len(own), dtype=bool)
    if companion.role == "curve" and (ready := np.searchsorted(companion.dates, own.starts) >= WARM_UP).any():
        kept = _filter(shock, (str(companion), companion.points), context)
        changes[ready] = kept.rescaled(companion.dates, own.take(np.flatnonzero(ready)), companion.measure)
    if not ready.all():
        changes[~ready] *= companion.size_ratios(alignment, market, PERSISTENCES)[~ready, None]
    return companion.added(shifts, alignment, changes)


def generate(shock: FilteredShock, market: Market, context: Context) -> Generated:
    plan = _plan(shock, market, context)
    shifts = Shifts(_moves(shock, plan, context))
    for companion in plan.companions:
        with if_possible(shock, companion, context):
            shifts = _with(companion, shifts, shock, plan, market, context)
    count, (labels, details) = len(plan.windows), dated(plan.windows)
    scenarios = shifts.map(lambda rows: np.vstack([rows, -rows])).scenarios(
        shock.names(labels + [label + " mirrored" for label in labels]),
        market,
        context,
        {key: values * 2 for key, values in details.items()} | {"mirrored": [False] * count + [True] * count},
    )
    curves = {
        name: FilteredCurve(
            tenors=move.tenors.tolist(), volatility_bp=(np.sqrt((move.shifts**2).mean(axis=0)) / BP).tolist()
        )
        for name, move in shifts.moves.items()
    }
    report = FilteredReport(windows=count, covariance_date=plan.dates[-1].item(), curves=curves)
    return Generated(scenarios, report)


EXAMPLE = {"kind": "filtered", "dataset": "example-curves", "horizon": 10, "window": 500}
KINDS = (
    ShockKind(
        FilteredShock, generate, EXAMPLE, check=_plan, draws=True, details=FilteredDetails, report=FilteredReport
    ),
)
