"""The work behind /v1/stress, scenario sets and runs, and reading the stored ones back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.engine import tables
from app.engine.context import Context, Finished
from app.engine.kind import JobKind, Outcome
from app.engine.market import MarketSpec, build_market
from app.engine.portfolio.book import build_book, market_for, place
from app.engine.portfolio.spec import PortfolioSpec
from app.engine.runs import pricing, views
from app.engine.runs.requests import RunRequest, ScenarioSetRequest, ScenarioSource, StressRequest
from app.engine.runs.results import RunResult
from app.engine.scenarios.generation import check_shocks, generate_all
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.scenarios.shock import Shock
from models.arrays import Vector
from models.errors import Notice
from models.pricing.book import Book


def _make(
    market: MarketSpec, shocks: list[Shock], context: Context, portfolio: str | PortfolioSpec | None = None
) -> ScenarioSet:
    built = market_for(market, portfolio, context)
    return ScenarioSet(built, generate_all(shocks, built, context))


def scenarios_of(
    source: ScenarioSource, portfolio: str | PortfolioSpec, context: Context
) -> tuple[ScenarioSet, list[Shock]]:
    """The scenarios that a request gives or names, and the shocks behind them."""
    if source.scenario_set is None:
        assert source.market is not None and source.shocks is not None
        return _make(source.market, source.shocks, context, portfolio), source.shocks
    stored = context.job("scenario-sets", source.scenario_set)
    context.warn(*(Notice(**warning) for warning in stored.outcome["warnings"]))
    return ScenarioSet.from_state(stored.state), ScenarioSetRequest.model_validate_json(stored.request_json).shocks


def _unpriced(scenarios: ScenarioSet, shocks: list[Shock], context: Context) -> dict[str, Any]:
    return {
        "base": views.market_view(scenarios.market),
        "summary": {"scenarios": len(scenarios)},
        "shocks": pricing.shock_summaries(shocks, scenarios, context),
    }


def _priced(
    scenarios: ScenarioSet, shocks: list[Shock], book: Book, pnl: Vector, levels: list[float], context: Context
) -> dict[str, Any]:
    return {
        "base": views.market_view(scenarios.market) | pricing.base_risk(book),
        "summary": pricing.summarise(book, scenarios, shocks, pnl, levels, context),
        "shocks": pricing.shock_summaries(shocks, scenarios, context, book, pnl),
    }


def stress(request: StressRequest, context: Context) -> dict[str, Any]:
    """A `StressAnswer`, but for the fields that every answer has."""
    scenarios = _make(request.market, request.shocks, context, request.portfolio)
    book, detailed = None, "position" in request.by
    if request.portfolio is not None:
        book = build_book(request.portfolio, scenarios.market, context, yields=detailed)
    views.admit_answer(scenarios, book, request.by, context)
    rows = np.arange(len(scenarios))
    if book is None:
        return _unpriced(scenarios, request.shocks, context) | {"scenarios": views.scenario_views(scenarios, rows)}
    pnl = pricing.price(book, scenarios, context)
    return _priced(scenarios, request.shocks, book, pnl, request.levels, context) | {
        "scenarios": views.scenario_views(scenarios, rows, pnl, book, request.by),
        "positions": tables.by_row(pricing.position_table(book)),
    }


def _check_set(request: ScenarioSetRequest, context: Context) -> None:
    check_shocks(request.shocks, build_market(request.market, context), context)


def _run_set(request: ScenarioSetRequest, context: Context) -> Outcome:
    scenarios = _make(request.market, request.shocks, context)
    return Outcome(_unpriced(scenarios, request.shocks, context), state=scenarios.to_state())


def _check_run(request: RunRequest, context: Context) -> None:
    if request.market is not None and request.shocks is not None:
        market = market_for(request.market, request.portfolio, context)
        count = check_shocks(request.shocks, market, context)
    else:
        scenarios, _ = scenarios_of(request, request.portfolio, context)
        market, count = scenarios.market, len(scenarios)
    context.limit(
        count * len(place(request.portfolio, market, context).portfolio), "positions × scenarios", "valuations"
    )


def _run(request: RunRequest, context: Context) -> Outcome:
    making, pricing_stage = context.stage(0.0, 0.3), context.stage(0.4, 0.95)
    context.progress = making
    scenarios, shocks = scenarios_of(request, request.portfolio, context)
    book = build_book(request.portfolio, scenarios.market, context, yields=True)
    pnl = pricing.price(book, scenarios, context, pricing_stage)
    result = _priced(scenarios, shocks, book, pnl, request.levels, context)
    own = scenarios.to_state() if request.scenario_set is None else None
    state = {"pnl": pnl, "scenarios": own, "scenario_set": request.scenario_set, "by": request.by}
    return Outcome(result, {"positions": pricing.position_table(book)}, state)


@dataclass(frozen=True)
class StoredRun:
    """A run that succeeded. Totals are as stored; P&L by position is priced on demand, from `book`."""

    job: Finished
    context: Context

    @cached_property
    def request(self) -> RunRequest:
        return RunRequest.model_validate_json(self.job.request_json)

    @cached_property
    def scenarios(self) -> ScenarioSet:
        state = self.job.state
        return ScenarioSet.from_state(
            state["scenarios"] or self.context.job("scenario-sets", state["scenario_set"]).state
        )

    @property
    def pnl(self) -> Vector:
        return self.job.state["pnl"]

    @cached_property
    def book(self) -> Book:
        return build_book(self.request.portfolio, self.scenarios.market, self.context)


_SHOCKS = [{"kind": "historical", "dataset": "example-curves", "horizon": 10}]
_EXAMPLE = {"market": {"dataset": "example-curves"}, "shocks": _SHOCKS}
SCENARIO_SET = JobKind(ScenarioSetRequest, RunResult, _run_set, {"name": "example-scenarios", **_EXAMPLE}, _check_set)
RUN = JobKind(
    RunRequest, RunResult, _run, {"name": "example-run", **_EXAMPLE, "portfolio": "example-portfolio"}, _check_run
)
