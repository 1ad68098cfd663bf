"""Routes for operators: alive, ready, metrics."""

from contextlib import suppress
from typing import Literal

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import Field

from app import VERSION
from app.api.metrics import state_of_store
from app.api.openapi import json_of, operation
from app.api.service import answer, service_of
from app.engine.fields import Result
from app.errors import Refusal
from app.store import jobs
from app.store.database import Database, DatabaseDown, require_room

routes = APIRouter(tags=["operations"])


class Health(Result):
    status: Literal["ok"]
    service_version: str


class Readiness(Health):
    store: Literal["sqlite", "postgres"]
    queue: Literal["store", "redis"] = Field(description="What workers wait on.")
    workers: int


@routes.get("/", include_in_schema=False)
async def home() -> Response:
    return RedirectResponse("docs")


@routes.head("/healthz", include_in_schema=False)
@routes.get("/healthz", **operation("get_health", "Is the process alive?", {200: ("Alive.", json_of(Health))}))
async def health() -> Response:
    return answer({"status": "ok", "service_version": VERSION})


def _workers_if_there_is_room(database: Database) -> int:
    with database.read() as connection:
        require_room(connection)
    return jobs.live_workers(database)


@routes.get(
    "/readyz",
    **operation(
        "get_readiness", "Are the store, the queue and a worker reachable?", {200: ("Ready.", json_of(Readiness))}
    ),
)
async def ready(request: Request) -> Response:
    service = service_of(request)
    workers = await service.probe(_workers_if_there_is_room)
    if service.queue and not await to_thread.run_sync(service.queue.reachable):
        raise Refusal("unavailable", "Redis cannot be reached. Jobs are still accepted and run.", retry_after=5)
    if not workers:
        raise Refusal("unavailable", "No worker is alive yet. Jobs are accepted, and wait for one.", retry_after=5)
    where = {
        "store": "sqlite" if service.database.embedded else "postgres",
        "queue": "redis" if service.queue else "store",
    }
    return answer({"status": "ok", "service_version": VERSION, **where, "workers": workers})


@routes.get(
    "/metrics",
    **operation(
        "get_metrics", "Prometheus metrics", {200: ("The metrics.", {"text/plain": {"schema": {"type": "string"}}})}
    ),
)
async def metrics(request: Request) -> Response:
    state = None
    if not request.scope.get("curvestress.outage"):
        with suppress(DatabaseDown):
            state = await service_of(request).probe(state_of_store)
    return Response(request.app.state.metrics.text(state), media_type=CONTENT_TYPE_LATEST)
