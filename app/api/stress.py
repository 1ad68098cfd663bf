"""/v1/stress: shocked curves and P&L in one synchronous call."""

from contextlib import suppress
from dataclasses import asdict

from fastapi import Request, Response
from pydantic import TypeAdapter

from app import VERSION
from app.api import examples, lanes, openapi
from app.api.bodies import parse, read_body
from app.api.openapi import json_of, operation
from app.api.service import answer, resolver_of, workspace_of
from app.engine.context import Context
from app.engine.execution import Resolver
from app.engine.runs.jobs import stress
from app.engine.runs.requests import StressRequest
from app.engine.runs.results import StressAnswer
from app.store.records import Resource
from models.errors import LimitError

routes = openapi.router("stress")

_REQUEST = TypeAdapter(StressRequest)


class _NeedsStore(Exception):
    pass


class _WithoutStore(Resolver):
    """The event loop may not wait for the database."""

    def __call__(self, resource: Resource, reference: str) -> str:
        raise _NeedsStore


def _answer(parsed: StressRequest, resolver: Resolver) -> Response:
    context = Context(resolver.workspace, resolver.settings, synchronous=True)
    document = stress(parsed, context)
    warnings = [asdict(notice) for notice in dict.fromkeys(context.notices)]
    return answer(document | {"inputs": resolver.inputs, "service_version": VERSION, "warnings": warnings})


@routes.post(
    "/v1/stress",
    **operation(
        "stress",
        "Shock a market and price a portfolio",
        {200: ("The scenarios.", json_of(StressAnswer))},
        json_of(StressRequest, examples.stress()),
    ),
)
async def post(request: Request) -> Response:
    """The answer is not stored. Work above the stated size or time is refused: POST the same request to /v1/runs."""
    body = await read_body(request, "max_stress_body_bytes", "POST the same request to /v1/runs.")
    lane: lanes.Lanes = request.app.state.lanes
    if len(body) <= lanes.TINY_BYTES:
        with suppress(_NeedsStore, LimitError):
            inline = _WithoutStore(workspace_of(request), lane.tiny_settings)
            if lanes.is_tiny(parsed := parse(_REQUEST, body, inline)):
                return _answer(parsed, inline)
    resolver = resolver_of(request)
    if len(body) > lanes.LIGHT_BYTES:
        return await lane.heavy(request, lambda: _answer(parse(_REQUEST, body, resolver), resolver))
    parsed = await lane.light(request, lambda: parse(_REQUEST, body, resolver))
    return await (lane.heavy if lanes.is_heavy(parsed, resolver.records) else lane.light)(
        request, lambda: _answer(parsed, resolver)
    )
