"""Routes for operators: alive, ready, metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import Field

from app import VERSION
from app.api.openapi import json_of, operation
from app.api.service import answer, service_of
from app.engine.fields import Result
from app.errors import Refusal
from app.store import jobs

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


@routes.get(
    "/readyz",
    **operation(
        "get_readiness", "Are the store, the queue and a worker reachable?", {200: ("Ready.", json_of(Readiness))}
    ),
)
def ready(request: Request) -> Response:
    service = service_of(request)
    workers = jobs.live_workers(service.database)
    if service.queue and not service.queue.reachable():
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
def metrics(request: Request) -> Response:
    return Response(request.app.state.metrics.text(), media_type=CONTENT_TYPE_LATEST)
