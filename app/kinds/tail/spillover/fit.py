"""The `tail_spillover` fit: contagion between the expected shortfalls of several series or portfolios."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from app.engine.context import Context
from app.engine.kind import JobKind, Outcome
from app.engine.parts import Piece, divide
from app.engine.portfolio.book import place
from app.kinds.tail import inputs
from app.kinds.tail.inputs import Returns
from app.kinds.tail.spillover import views as spillover_views
from app.kinds.tail.spillover.schemas import (
    BootstrapInterval,
    ShockResponse,
    SpilloverCoefficient,
    SpilloverEquation,
    SpilloverSeries,
    SpilloverState,
    TailSpilloverRequest,
    TailSpilloverResult,
)
from models.arrays import Dates, Stack, Vector
from models.errors import InputError, Notice
from models.tail import forecasting
from models.tail.care import Care, Expectile
from models.tail.spillover import Resampling, Responses, System, TwoStage, impulse_responses

_FEWEST_IN_A_PIECE = 10  # replicates; the first of each piece starts its regressions cold


@dataclass(frozen=True)
class Shortfall:
    dates: Dates
    values: Vector
    expectile_level: float | None = None


def _series(request: TailSpilloverRequest, context: Context) -> dict[str, Returns]:
    holds = "returns" if request.holds == "es" else request.holds
    return {name: inputs.series_returns(name, holds, request, context) for name in request.series or ()}


def check(request: TailSpilloverRequest, context: Context) -> None:
    for returns in _series(request, context).values():
        inputs.known_on(returns.dates, request.controls, request.dataset, context)
    for portfolio in request.portfolios.values():
        place(portfolio, inputs.market_of(request, request, context), context)


def _shortfall(returns: Returns, request: TailSpilloverRequest) -> tuple[Shortfall, list[Notice]]:
    none = np.empty((len(returns.values), 0))
    if request.holds == "es":
        if (returns.values <= 0).mean() > 0.5:
            raise InputError("it is mostly zero or negative. Give ES as a positive loss.")
        return Shortfall(returns.dates, returns.values), []
    method = forecasting.Method(Care(request.model), request.demean)
    forecaster, notices = forecasting.fit(method, returns.values, none, (request.level,))
    es, model = forecaster.risks(returns.values, none, with_mean=False)[0].es, forecaster.models[0]
    assert es is not None and isinstance(model, Expectile)
    return Shortfall(returns.dates, es[:-1], model.expectile_level), notices


def _shortfalls(request: TailSpilloverRequest, context: Context) -> dict[str, Shortfall]:
    subjects = _series(request, context)
    for name, portfolio in request.portfolios.items():
        subjects[name] = inputs.portfolio_returns(portfolio, request, request, context, context.stage(0, 0))
    shortfalls = {}
    for name, returns in subjects.items():
        try:
            shortfalls[name], notices = _shortfall(returns, request)
        except InputError as error:
            raise InputError(f"Series {name!r}: {error}") from error
        context.warn(*notices, about=f"Series {name!r}")
    return shortfalls


def _aligned(
    shortfalls: dict[str, Shortfall], request: TailSpilloverRequest, context: Context
) -> tuple[Dates, TwoStage]:
    each = [shortfall.dates for shortfall in shortfalls.values()]
    dates = reduce(np.intersect1d, each)
    if not len(dates):
        raise InputError("The series have no date in common.")
    if unshared := len(reduce(np.union1d, each)) - len(dates):
        context.warn(Notice("dates_dropped", f"{unshared} dates are left out because some series lack them."))
    controls = inputs.known_on(dates, request.controls, request.dataset, context)
    first = inputs.first_complete(dates, [controls], context)
    dates, controls = dates[first:], controls[first:]
    if request.controls and request.controls.lagged:
        dates, controls = dates[1:], controls[:-1]
    values = np.column_stack([one.values[np.searchsorted(one.dates, dates)] for one in shortfalls.values()])
    return dates, TwoStage(values, controls, request.lags, request.instruments)


def _interval(draws: Vector, level: float) -> BootstrapInterval | None:
    if not len(draws):
        return None
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return BootstrapInterval(lower=lower, upper=upper, standard_error=draws.std(ddof=1))


def _equations(
    system: System, entropy: Stack, block: Stack, names: list[str], request: TailSpilloverRequest
) -> dict[str, SpilloverEquation]:
    def coefficient(row: int, column: int) -> SpilloverCoefficient:
        return SpilloverCoefficient(
            estimate=system.coefficients[row, column],
            maximum_entropy=_interval(entropy[:, row, column], request.interval_level),
            block=_interval(block[:, row, column], request.interval_level),
        )

    controls = request.controls.series if request.controls else []
    return {
        receiver: SpilloverEquation(
            intercept=coefficient(row, 0),
            persistence=coefficient(row, 1 + row),
            spillovers={name: coefficient(row, column) for column, name in enumerate(names, 1) if name != receiver},
            controls={name: coefficient(row, column) for column, name in enumerate(controls, 1 + len(names))},
        )
        for row, receiver in enumerate(names)
    }


def _durations(responses: Responses, names: list[str]) -> list[ShockResponse]:
    def days(value: float) -> int | None:
        return None if np.isnan(value) else int(value)

    return [
        ShockResponse(
            source=source,
            receiver=receiver,
            peak=None if np.isnan(responses.peaks[row, column]) else responses.peaks[row, column],
            peak_day=days(responses.peak_days[row, column]),
            half_life=days(responses.half_lives[row, column]),
        )
        for column, source in enumerate(names)
        for row, receiver in enumerate(names)
    ]


def _doubts(names: list[str], strengths: Vector, systems: dict[str, System], replications: int) -> list[Notice]:
    notices = []
    if weak := [name for name, strength in zip(names, strengths, strict=True) if strength < 10]:
        message = f"Lags hardly forecast the sources in the equation of {', '.join(weak)}, so it is unreliable."
        notices.append(Notice("weak_instruments", message))
    for state in ("normal", "tranquil"):
        if systems[state].radius >= 1:
            message = f"Shocks never die out in the {state} state, so responses that rest on it have no half-life."
            notices.append(Notice("non_stationary", message))
    if replications:
        message = (
            "The maximum-entropy bootstrap keeps every series' rank order, so its intervals are too narrow for a "
            "regression. Judge significance by the `block` intervals."
        )
        notices.append(Notice("narrow_intervals", message))
    return notices


def _bootstraps(
    estimator: TwoStage, quantiles: tuple[float, ...], request: TailSpilloverRequest, context: Context
) -> tuple[Stack, Stack]:
    """The maximum-entropy replicates and the block ones. A piece of the work is a few of one sort."""
    methods: tuple[Resampling, ...] = ("maximum_entropy", "block")
    total, size = request.replications, max(_FEWEST_IN_A_PIECE, request.replications // 100)
    pieces = list(product(range(0, max(total, 1), size), methods))

    def work(piece: int) -> Piece:
        skip, method = pieces[piece]
        return {"draws": estimator.resample(quantiles, method, min(size, total - skip), request.seed, skip=skip)}

    draws = [one["draws"] for one in divide(context, len(pieces), work)]
    return np.concatenate(draws[::2]), np.concatenate(draws[1::2])


def run(request: TailSpilloverRequest, context: Context) -> Outcome:
    shortfalls = _shortfalls(request, context)
    dates, estimator = _aligned(shortfalls, request, context)
    names, quantiles = list(shortfalls), dict(request.states)
    three = tuple(quantiles.values())
    systems = dict(zip(quantiles, estimator.fit(three), strict=True))
    strengths, shocks = estimator.first_stage_strength(), estimator.shock_sizes(systems["normal"])
    context.warn(*_doubts(names, strengths, systems, request.replications))
    entropy, block = _bootstraps(estimator, three, request, context)
    # Distress lasts a day or so, and its coefficients held for longer would explode (section 4.5.1.2).
    responses = {
        state: impulse_responses(
            system,
            systems["normal" if state == "volatile" else state],
            request.horizon or spillover_views.LONGEST_SHOWN,
        )
        for state, system in systems.items()
    }
    states = {
        state: SpilloverState(
            quantile=quantiles[state],
            equations=_equations(system, entropy[:, at], block[:, at], names, request),
            spectral_radius=system.radius,
            responses=_durations(responses[state], names),
        )
        for at, (state, system) in enumerate(systems.items())
    }
    result = TailSpilloverResult(
        observations=len(dates) - request.lags,
        start=dates[0].item(),
        end=dates[-1].item(),
        series={
            name: SpilloverSeries(
                mean_es=estimator.shortfalls[:, at].mean(),
                expectile_level=shortfalls[name].expectile_level,
                shock=shocks[at],
                first_stage_f=strengths[at],
            )
            for at, name in enumerate(names)
        },
        states=states,
    )
    tables = spillover_views.tables(names, dates, estimator, states, responses, request.horizon)
    return Outcome(result, tables, charts=spillover_views.charts(intervals=request.replications > 0))


EXAMPLE = {
    "kind": "tail_spillover",
    "name": "example-tail-spillover",
    "dataset": "example-returns",
    "series": ["index", "banks", "insurers"],
    "level": 0.975,
    "controls": {"series": ["spread"], "log": True, "lagged": True},
    "replications": 39,
}
KINDS = (JobKind(TailSpilloverRequest, TailSpilloverResult, run, EXAMPLE, check),)
