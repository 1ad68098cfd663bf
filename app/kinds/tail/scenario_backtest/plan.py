"""What a `scenario_backtest` will test: its periods, when scenarios and fits are renewed, and its books."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from app.engine.context import Context
from app.engine.fields import Sampled
from app.engine.scenarios.generation import KINDS, CombinedShock, draws
from app.engine.scenarios.shock import Shock
from app.kinds.shocks.replay.sources import Replaying
from app.kinds.tail.scenario_backtest.schemas import ScenarioBacktestRequest
from models.arrays import Dates, Index
from models.curves.quotes import QuoteHistory
from models.errors import InputError, Notice
from models.shocks import reference
from models.shocks.windows import Windows, consecutive, windows

_USUAL_LEAD = 1_000  # dates to learn from before the first one tested


@dataclass(frozen=True)
class Plan:
    models: list[str]  # each shock's name in the results
    horizon: int | str
    periods: Windows
    drawn_at: Index  # for each period, the one at whose start its scenarios are made
    fitted_at: Index  # and the one at whose start its fits are estimated
    reference_curves: list[str]  # empty if there is a portfolio
    exchange_rates: list[str]  # datasets that only a shock names, and that outcomes must follow too
    fx_base: str | None

    @property
    def books(self) -> list[str]:
        return [f"{curve} {book}" for curve in self.reference_curves for book in reference.NAMES] or ["portfolio"]


def _drawing_part(shock: Shock) -> Shock:
    return shock.parts()[-1] if isinstance(shock, CombinedShock) else shock


def _horizon(request: ScenarioBacktestRequest) -> int | str:
    horizons: list[int | str] = []
    for place, shock in enumerate(request.rivals):
        part, where = _drawing_part(shock), request.pointer(place)
        if not draws(shock):
            kinds = ", ".join(name for name, kind in KINDS.items() if kind.draws)
            message = f"The scenarios of a {part.kind} shock are not equally likely, so they have no VaR to test."
            raise InputError(f"{message} Use one of: {kinds}.", pointer=where)
        if (horizon := vars(part).get("horizon")) is None:
            raise InputError("One episode has no VaR to test. Give the shock a `horizon`.", pointer=where)
        horizons.append(horizon)
        if horizons[-1] != horizons[0]:
            message = f"Shocks compete over the same periods, and these have horizons {horizons[0]} and {horizons[-1]}."
            raise InputError(message, pointer=f"{where}/horizon")
    return horizons[0]


def _models(request: ScenarioBacktestRequest) -> list[str]:
    names = [shock.name or shock.kind for shock in request.rivals]
    for place, name in enumerate(names):
        if name in names[:place]:
            raise InputError(f"Two shocks are called {name!r}. Give each a `name`.", pointer=request.pointer(place))
    return names


def _histories(request: ScenarioBacktestRequest, context: Context) -> dict[str, QuoteHistory]:
    """The dataset's curves that some shock moves, whose shared dates are those that a horizon counts."""
    held = context.dataset(request.dataset, "curves").curves
    named = [name for shock in request.rivals for name in _drawing_part(shock).curves or held]
    sample = Sampled(dataset=request.dataset, end=request.end)
    return context.quotes(sample, [name for name in held if name in named] or None, credit=None)


def _reference_curves(
    histories: dict[str, QuoteHistory], request: ScenarioBacktestRequest, context: Context
) -> list[str]:
    held = context.dataset(request.dataset, "curves").curves
    curves = [name for name in histories if held[name].quote != "cds"]
    for name in curves:
        tenors = histories[name].quotes.tenors
        if tenors.size < 3 or tenors[0] >= reference.TENORS[1] or tenors[-1] <= reference.TENORS[1]:
            raise InputError(
                f"The reference books need three tenors of curve {name!r}, on both sides of 5Y. Give a `portfolio`."
            )
    if not curves:
        raise InputError("The reference books are of rates, and the curves hold CDS spreads. Give a `portfolio`.")
    return curves


def _exchange_rates(request: ScenarioBacktestRequest, context: Context) -> tuple[list[str], str | None]:
    """Those of the first shock that names any, and how it reads them."""
    for part in map(_drawing_part, request.rivals):
        if isinstance(part, Replaying):
            named = [one for one in part.more_datasets or () if context.workspace.get("datasets", one).kind == "series"]
            if named or part.fx_base:
                return named, part.fx_base
    return [], None


def _renewals(rows: Index, every: int) -> Index:
    """For periods that start on these rows of the dates, the first period of each one's stretch of `every` dates."""
    stretches = (rows - rows[0]) // every
    return np.searchsorted(stretches, stretches)


def plan(request: ScenarioBacktestRequest, context: Context) -> Plan:
    horizon, models, histories = _horizon(request), _models(request), _histories(request, context)
    each: list[Dates] = [history.quotes.dates for history in histories.values()]
    dates = reduce(np.intersect1d, each)
    first = min(_USUAL_LEAD, dates.size // 2)
    if request.start is not None:
        first = int(np.searchsorted(dates, np.datetime64(request.start)))
    found, notices = windows(dates[first:], horizon)
    periods = consecutive(found)
    context.warn(*notices)
    if unshared := int((reduce(np.union1d, each) >= dates[first]).sum()) - dates[first:].size:
        message = f"{unshared} dates are not tested because not all of {', '.join(histories)} are quoted on them."
        context.warn(Notice("dates_dropped", message))
    rows = np.searchsorted(dates, periods.starts)
    drawn_at = _renewals(rows, request.redraw_every)
    curves = [] if request.portfolio is not None else _reference_curves(histories, request, context)
    fitted_at = _renewals(rows, request.refit_every)[drawn_at]
    return Plan(models, horizon, periods, drawn_at, fitted_at, curves, *_exchange_rates(request, context))
