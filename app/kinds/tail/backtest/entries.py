"""What a `backtest` tests: forecasts from rolled models or from the user, lined up with the returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np

from app.engine.context import Context
from app.engine.fields import Sampled
from app.engine.parts import Piece, divide
from app.kinds.tail import inputs
from app.kinds.tail.backtest.schemas import BacktestRequest, OwnForecasts, Rolled, RolledVolatility
from app.kinds.tail.inputs import Returns
from models.arrays import Dates, Matrix, Vector
from models.errors import InputError, Notice
from models.tail import forecasting
from models.tail.risk import Risk, price_notices


@dataclass(frozen=True)
class Entry:
    """One model's forecasts at one level, for the days tested; a rolled model's run one day further."""

    model: str
    level: float
    risk: Risk
    refits: int = 0
    coefficients: dict[str, float] | None = None  # the mean over the refits


@dataclass(frozen=True)
class Plan:
    returns: Returns
    covariates: dict[str, Matrix]  # of each rolled model
    first: int  # the first day tested
    given: list[Entry]


def _label(model: Rolled | OwnForecasts) -> str:
    if isinstance(model, OwnForecasts):
        return model.var
    law = f" {model.innovations}" if isinstance(model, RolledVolatility) and model.innovations != "empirical" else ""
    return " + ".join([f"{model.kind} {model.model}{law}", *model.covariate_names])


def _named(request: BacktestRequest) -> dict[str, Rolled | OwnForecasts]:
    named: dict[str, Rolled | OwnForecasts] = {}
    for place, model in enumerate(request.models):
        name = model.name or _label(model)
        if name in named:
            raise InputError(f"Two models are called {name!r}. Give each a `name`.", pointer=f"/models/{place}")
        named[name] = model
    return named


def _vetted(name: str, level: float, returns: Vector, risk: Risk, context: Context) -> Entry:
    """A user's own forecasts, whose sign and unit the tests would otherwise take on trust."""
    if (risk.var <= 0).mean() > 0.5:
        raise InputError(f"The VaR {name!r} is mostly zero or negative. Give it as a positive loss: 2.3, not -2.3.")
    if risk.es is not None and (below := risk.es < risk.var).any():
        day = int(below.argmax())
        raise InputError(
            f"On test day {day + 1} the ES, {risk.es[day]:g}, is below the VaR, {risk.var[day]:g}. Give both as "
            "positive losses at the same level."
        )
    context.warn(*price_notices(returns))
    size = np.abs(returns).mean()
    if size and not size / 10 < np.median(risk.var) < size * 50:
        message = f"The VaR is typically {np.median(risk.var):.3g} and a return {size:.3g}. Are they in the same unit?"
        context.warn(Notice("unit_suspect", message), about=f"Model {name!r}")
    return Entry(name, level, risk)


def _inline(request: BacktestRequest, context: Context) -> tuple[Returns, list[Entry]]:
    values = np.array(request.returns)
    dates = np.array(request.dates or range(1, len(values) + 1), dtype="datetime64[D]")  # day numbers if there are none
    risk = Risk(np.array(request.var), None if request.es is None else np.array(request.es))
    context.warn(*inputs.spacing_notices(dates[:-1], dates[1:], changes=False))
    return Returns(dates, values, "series"), [_vetted("var", request.confidences[0], values, risk, context)]


def _stored_series(name: str, dataset: str, dates: Dates, context: Context) -> Vector:
    """On exactly these dates: a forecast is never carried over to another day."""
    own_dates, columns = context.series(Sampled(dataset=dataset), [name])
    rows = np.minimum(np.searchsorted(own_dates, dates), len(own_dates) - 1)
    return np.where(own_dates[rows] == dates, columns[name][rows], np.nan)


def _plan(request: BacktestRequest, returns: Returns, context: Context) -> Plan:
    assert request.dataset is not None
    named = _named(request)
    covariates = {
        name: inputs.known_on(returns.dates, model.covariates, request.dataset, context)
        for name, model in named.items()
        if not isinstance(model, OwnForecasts)
    }
    used = slice(inputs.first_complete(returns.dates, list(covariates.values()), context) if covariates else 0, None)
    returns, covariates = returns.rows(used), {name: table[used] for name, table in covariates.items()}
    series = {name: model for name, model in named.items() if isinstance(model, OwnForecasts)}
    own = {
        name: [
            _stored_series(column, model.dataset or request.dataset, returns.dates, context)
            for column in (model.var, model.es)
            if column is not None
        ]
        for name, model in series.items()
    }
    days, window = len(returns.values), request.window if covariates else 0
    if days < window + (request.forecasts or 1):
        raise InputError(
            f"There are {days} days, too few for a window of {window} and {request.forecasts or 1} to test. Lower "
            "`window` or `forecasts`, or use a longer span."
        )
    if request.forecasts:
        first = days - request.forecasts
    else:
        first = max([window, *(int(np.isfinite(path).argmax()) for paths in own.values() for path in paths)])
    given = []
    for name, paths in own.items():
        if (lacking := np.isnan(np.sum(paths, axis=0))[first:]).any():
            raise InputError(
                f"Model {name!r} has no forecast on {lacking.sum()} of the days tested, the first being "
                f"{returns.dates[first:][lacking][0]}. Fill them in, or narrow `start` and `end`."
            )
        level = series[name].level or request.confidences[0]
        given.append(_vetted(name, level, returns.values[first:], Risk(*(path[first:] for path in paths)), context))
    return Plan(returns, covariates, first, given)


def _sample(request: BacktestRequest) -> Sampled:
    assert request.dataset is not None
    return Sampled(dataset=request.dataset, start=request.start, end=request.end)


def check(request: BacktestRequest, context: Context) -> None:
    _named(request)
    if request.dataset is None:
        _inline(request, context)
    elif (returns := inputs.vet(request, _sample(request), context)) is not None:
        _plan(request, returns, context)


def _forecasts(request: BacktestRequest, plan: Plan, context: Context) -> dict[str, forecasting.Forecasts]:
    """Of each rolled model. A piece of the work is one model's stretch between two fresh searches."""
    named = _named(request)

    @contextmanager
    def blaming(name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"Model {name!r}: {error}", pointer=f"/models/{list(named).index(name)}") from error

    models = {}
    for name, model in named.items():
        if not isinstance(model, OwnForecasts):
            with blaming(name):
                models[name] = forecasting.Rolling(
                    model.method(),
                    plan.returns.values,
                    plan.covariates[name],
                    request.confidences,
                    window=request.window,
                    first=plan.first,
                    expanding=request.expanding,
                    refit_every=request.refit_every,
                    search_every=request.search_every,
                    covariate_names=model.covariate_names,
                )
    # Every model in turn, so that the pace of the first pieces tells that of the rest.
    pieces = list(product(range(max(map(len, models.values()), default=0)), models))

    def work(piece: int) -> Piece:
        number, name = pieces[piece]
        with blaming(name):
            var, es, notices, fits = models[name].stretch(number)
        return {"var": var, "es": es, "notices": [asdict(notice) for notice in notices], "fits": fits}

    stretches = [
        forecasting.Stretch(one["var"], one["es"], [Notice(**notice) for notice in one["notices"]], one["fits"])
        for one in divide(context, len(pieces), work, context.stage(0.1, 0.8))
    ]
    return {name: model.joined(stretches[place :: len(models)]) for place, (name, model) in enumerate(models.items())}


def _rolled(request: BacktestRequest, context: Context) -> tuple[Returns, list[Entry]]:
    plan = _plan(request, inputs.returns_of(request, _sample(request), context, context.stage(0, 0.1)), context)
    tested, levels = plan.returns.rows(slice(plan.first, None)), request.confidences
    if tested.as_of is not None and tested.as_of >= tested.dates[0].item():
        message = (
            f"Every day's P&L is that of the portfolio as valued on {tested.as_of}. To use nothing from the days "
            f"tested, set market.as_of before {tested.dates[0]}."
        )
        context.warn(Notice("look_ahead", message))
    entries, forecasts = [], _forecasts(request, plan, context)
    for name in _named(request):
        if (rolled := forecasts.get(name)) is None:
            entries += [entry for entry in plan.given if entry.model == name]
            continue
        context.warn(*rolled.notices, *forecasting.path_notices(levels, rolled.risks), about=f"Model {name!r}")
        entries += [
            Entry(name, level, risk, rolled.refits, means or None)
            for level, risk, means in zip(levels, rolled.risks, rolled.coefficients, strict=True)
        ]
    return tested, entries


def gather(request: BacktestRequest, context: Context) -> tuple[Returns, list[Entry]]:
    """The returns of the days tested, and every model's forecasts of them."""
    return _inline(request, context) if request.dataset is None else _rolled(request, context)
