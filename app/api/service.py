"""What a route is given: the running service, and the caller's view of it."""

from dataclasses import dataclass
from typing import Any

import orjson
from fastapi import Request, Response

from app.engine.context import Context
from app.engine.execution import Resolver
from app.settings import Settings
from app.store.database import Database
from app.store.queue import WakeQueue
from app.store.records import Workspace


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    queue: WakeQueue | None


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
