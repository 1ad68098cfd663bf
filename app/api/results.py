"""The long parts of results, in pages: tables, scenarios and position values."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BeforeValidator, Field

from app.api import openapi
from app.api.jobs import example_name
from app.api.openapi import operation
from app.api.paging import Paging, page_of
from app.api.service import answer, context_of
from app.api.stored import reference, slug
from app.engine import tables
from app.engine.context import Context, Finished
from app.engine.runs import views
from app.engine.runs.jobs import StoredRun
from app.engine.runs.results import Breakdown, PositionValue, Scenario
from app.engine.scenarios.scenario_set import ScenarioSet
from app.errors import Refusal
from app.store.records import JobResource
from models.pricing.book import Book

_TableRow = dict[str, float | str | bool | None]


def _split(values: Any) -> Any:
    return [part for value in values for part in value.split(",")] if isinstance(values, list) else values


class ScenarioPaging(Paging):
    limit: int = Field(
        default=100, ge=1, le=100_000, description="The most on a page; large scenarios come fewer at a time."
    )


class RunPaging(ScenarioPaging):
    order: Literal["given", "worst"] = Field(default="given", description="As the shocks gave them, or worst first.")
    by: Annotated[list[Breakdown], BeforeValidator(_split)] = Field(
        default=[], description="Break each scenario's P&L down by these. Default: the run's own `by`."
    )


def table_page(job: Finished, name: str, query: Paging) -> Response:
    if name not in job.tables:
        raise Refusal(
            "not_found", f"The {job.record} has no table {name!r}. It has: {', '.join(job.tables) or 'none'}."
        )
    table = job.tables[name]
    rows, following = query.rows(tables.length(table), max(2_000_000 // max(len(table), 1), 1))
    return answer({"items": tables.rows(table, rows), "next": following})


def table_routes(resource: JobResource, example_table: str) -> APIRouter:
    routes = openapi.router(resource)
    described = operation(f"list_{slug(resource)}_table_rows", "Read one of its tables", page_of(_TableRow, "TableRow"))

    @routes.get(f"/v1/{resource}/{{id}}/tables/{{table}}", **described)
    def table(
        request: Request,
        id: Annotated[str, reference(example_name(resource))],
        table: Annotated[
            str,
            Path(description="One of the job's `tables`.", openapi_examples={example_table: {"value": example_table}}),
        ],
        query: Annotated[Paging, Query()],
    ) -> Response:
        return table_page(context_of(request).job(resource, id), table, query)

    return routes


def _scenario_rows(
    scenarios: ScenarioSet, query: Paging, book: Book | None, by: list[Breakdown], context: Context
) -> tuple[slice, str | None]:
    most = context.settings.max_answer_values // views.scenario_width(scenarios, book, by)
    if book is not None:
        most = min(most, context.settings.max_stress_valuations // len(book))
    return query.rows(len(scenarios), max(most, 1))


set_routes = openapi.router("scenario-sets")
run_routes = openapi.router("runs")
RunId = Annotated[str, reference(example_name("runs"))]


@set_routes.get(
    "/v1/scenario-sets/{id}/scenarios",
    **operation("list_scenario_set_scenarios", "Read its shocked curves", page_of(Scenario, "Scenario")),
)
def set_scenarios(
    request: Request,
    id: Annotated[str, reference(example_name("scenario-sets"))],
    query: Annotated[ScenarioPaging, Query()],
) -> Response:
    context = context_of(request)
    scenarios = ScenarioSet.from_state(context.job("scenario-sets", id).state)
    rows, following = _scenario_rows(scenarios, query, None, [], context)
    return answer({"items": views.scenario_views(scenarios, np.arange(len(scenarios))[rows]), "next": following})


@run_routes.get(
    "/v1/runs/{id}/scenarios",
    **operation("list_run_scenarios", "Read its shocked curves and P&L", page_of(Scenario, "Scenario")),
)
def run_scenarios(request: Request, id: RunId, query: Annotated[RunPaging, Query()]) -> Response:
    context = context_of(request)
    run = StoredRun(context.job("runs", id), context)
    by = query.by or run.job.state["by"]
    book = run.book if views.needs_book(run.scenarios, by) else None
    rows, following = _scenario_rows(run.scenarios, query, book, by, context)
    order = np.argsort(run.pnl, kind="stable") if query.order == "worst" else np.arange(run.pnl.size)
    return answer({"items": views.scenario_views(run.scenarios, order[rows], run.pnl, book, by), "next": following})


@run_routes.get(
    "/v1/runs/{id}/positions",
    **operation("list_run_positions", "Read each position's value and DV01", page_of(PositionValue, "PositionValue")),
)
def run_positions(request: Request, id: RunId, query: Annotated[Paging, Query()]) -> Response:
    return table_page(context_of(request).job("runs", id), "positions", query)
