"""What a route is given: the running service, and the caller's view of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import orjson
from anyio import CapacityLimiter, move_on_after, to_thread
from fastapi import Request, Response

from app.engine.context import Context
from app.engine.execution import Resolver
from app.settings import Settings
from app.store.database import Database, DatabaseDown
from app.store.queue import JobQueue
from app.store.records import Workspace

T = TypeVar("T")

PROBE_SECONDS = 3.0


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    queue: JobQueue | None
    _probes: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(8), init=False)

    async def probe(self, question: Callable[[Database], T]) -> T:
        """Ask the database something for a monitor, which needs an answer in time however stuck the rest is."""
        with move_on_after(PROBE_SECONDS):
            return await to_thread.run_sync(question, self.database, abandon_on_cancel=True, limiter=self._probes)
        raise DatabaseDown(f"it did not answer within {PROBE_SECONDS:g} seconds")


def service_of(request: Request) -> Service:
    return request.app.state.service


def workspace_of(request: Request) -> Workspace:
    return Workspace(service_of(request).database, request.scope["curvestress.caller"])


def context_of(request: Request, *, synchronous: bool = False) -> Context:
    return Context(workspace_of(request), service_of(request).settings, synchronous=synchronous)


def resolver_of(request: Request) -> Resolver:
    return Resolver(workspace_of(request), service_of(request).settings)


def answer(document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    content = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)
    return Response(content, status, headers, "application/json")
