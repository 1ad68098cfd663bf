"""What happens around every request: its id, access, errors, its log line and its metrics."""

import re
import secrets
import time
from contextlib import ExitStack

from fastapi.routing import APIRoute
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api import proxy
from app.api.access import Access
from app.api.metrics import Metrics
from app.api.problems import respond
from app.api.service import Service

STATIC_PATH = "/docs/static"
SWAGGER_DOCUMENT_PATH = "/docs/openapi.json"
PUBLIC_PATHS = frozenset({SWAGGER_DOCUMENT_PATH, "/", "/healthz", "/readyz", "/docs", "/openapi.json"})
_REQUEST_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)
_METHODS = ("GET", "HEAD", "POST", "DELETE")


class Gate:
    """Plain ASGI, and closed by default: a new route needs a key unless it is listed as public.

    `hot` is a POST route that takes only its request. It is called directly, since FastAPI's way to it adds a
    twentieth to a small stress.
    """

    def __init__(self, app: ASGIApp, service: Service, metrics: Metrics, hot: APIRoute) -> None:
        self._app, self._hot = app, hot
        self._access = Access(service)
        self._settings = service.settings
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._access.start()
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, status = time.perf_counter(), Headers(scope=scope), 0
        given = headers.get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        token, prefix_token = (
            logs.request_id.set(request_id),
            proxy.prefix.set(proxy.prefix_of(scope, headers, self._settings)),
        )
        proxy.strip(scope, proxy.prefix.get())

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                stamps = (b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message.get("headers", ()), *stamps]
            await send(message)

        path = scope["path"]
        try:
            if path not in PUBLIC_PATHS and not path.startswith(STATIC_PATH + "/"):
                scope["curvestress.caller"] = await self._access.admit(scope, headers)
            with ExitStack() as scope["curvestress.held"]:  # what the request must give back, however it ends
                if path == self._hot.path and scope["method"] == "POST" and not scope["query_string"]:
                    scope["route"] = self._hot
                    await (await self._hot.endpoint(Request(scope, receive)))(scope, receive, stamped)
                else:
                    await self._app(scope, receive, stamped)
        except Exception as error:
            if status:
                raise
            await respond(error)(scope, receive, stamped)
        finally:
            seconds, caller = time.perf_counter() - began, scope.get("curvestress.caller")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.observe(method, getattr(scope.get("route"), "path", "other"), status, seconds)
            who = {"workspace": caller.workspace, "caller": caller.name} if caller else {}
            logs.log("request", method=scope["method"], path=path, status=status, ms=round(1000 * seconds, 2), **who)
            logs.request_id.reset(token)
            proxy.prefix.reset(prefix_token)
