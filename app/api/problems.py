"""Turning every failure into a problem document."""

import json
import logging
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.engine.fields import pointer
from app.errors import MOST_FAULTS, STATUS, Fault, Problem, Reason, Refusal, explain, problem
from app.logs import log
from app.store.database import DatabaseDown
from models.errors import InputError

MEDIA_TYPE = "application/problem+json"
_MOST_READ = 20_000
_NAMED = 3  # faults spelled out in `detail`


class Invalid(Exception):
    """A request that does not fit its schema."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults


def _words(error: Any) -> str:
    kind, value = error["type"], error.get("input")
    if kind == "extra_forbidden":
        return "there is no such field. Check its spelling against /docs"
    if kind == "missing":
        return "it is required"
    if kind == "union_tag_not_found":
        return "it needs a `kind`"
    if kind == "union_tag_invalid":
        known, given = error["ctx"]["expected_tags"].replace("'", ""), error["ctx"]["tag"][:50]
        guess = "".join(f" (did you mean {one}?)" for one in get_close_matches(given, known.split(", "), 1))
        return f"there is no kind {given!r}{guess}. The kinds are: {known}"
    if kind == "value_error":
        return str(error["ctx"]["error"]).rstrip(".")
    shown = f", not {repr(value)[:60]}" if isinstance(value, str | int | float) else ""
    return error["msg"][0].lower() + error["msg"][1:] + shown


def _pointer(document: Any, error: Any) -> str:
    """Pydantic's path also names the branches of unions; keep only the steps that are in the document."""
    steps = []
    for place, step in enumerate(error["loc"], 1):
        last = place == len(error["loc"])
        if isinstance(document, dict):
            present = step in document and (last or step != document.get("kind"))
        else:
            present = isinstance(document, list) and isinstance(step, int) and step < len(document)
        if present:
            document = document[step]
        if present or (last and error["type"] == "missing"):
            steps.append(step)
    return pointer(*steps)


def invalid_body(error: ValidationError, body: bytes) -> Invalid | Refusal:
    if error.error_count() > _MOST_READ:  # describing them all would take far more memory than the body did
        return Refusal("invalid_input", f"The body has {error.error_count():,} faults. Send a part of it to see them.")
    errors = error.errors(include_url=False)[:MOST_FAULTS]
    if errors[0]["type"] == "json_invalid":
        return Refusal("bad_request", f"The body is not JSON: {errors[0]['ctx']['error']}.")
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:  # NaN or a huge number, which only the standard library reads
        document = json.loads(body, parse_int=float)
    by_place: dict[str, list[str]] = {}
    for one in errors:
        by_place.setdefault(_pointer(document, one), []).append(_words(one))
    faults = [
        Fault(detail="; or ".join(dict.fromkeys(words)) + ".", pointer=place) for place, words in by_place.items()
    ]
    return Invalid(faults)


def invalid_parameters(errors: Sequence[Any]) -> Invalid:
    def name(location: Sequence[Any]) -> str | None:
        return next((str(step) for step in location if step not in ("query", "path", "header")), None)

    return Invalid([Fault(detail=_words(one) + ".", parameter=name(one["loc"])) for one in errors])


def _problem(error: Exception) -> Problem:
    if isinstance(error, RequestValidationError):
        error = invalid_parameters(error.errors())
    if isinstance(error, Invalid):
        named = [f"{one.parameter or one.pointer or 'The request'}: {one.detail}" for one in error.faults[:_NAMED]]
        more = f" And {len(error.faults) - _NAMED} more; see `errors`." if len(error.faults) > _NAMED else ""
        return problem(
            "invalid_input", error.faults[0].model_copy(update={"detail": " ".join(named) + more}), error.faults
        )
    if isinstance(error, HTTPException):
        reason: Reason = next(
            (reason for reason, status in STATUS.items() if status == error.status_code), "bad_request"
        )
        return problem(reason, f"{error.detail}. The routes are listed at /docs.")
    if isinstance(error, ClientDisconnect):
        return problem("bad_request", "The connection closed before the request was answered.")
    if isinstance(error, DatabaseDown):
        log("the database cannot be reached", logging.WARNING, cause=error.cause)
    if isinstance(error, InputError | Refusal):
        return explain(error)
    log("the request failed unexpectedly", logging.ERROR, exc_info=True)
    return problem("internal_error", "The service failed. Its log has the cause, under this answer's X-Request-ID.")


def respond(error: Exception) -> Response:
    document = _problem(error)
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    if isinstance(error, Refusal) and error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    if document.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(document.model_dump_json(exclude_none=True), document.status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """FastAPI's own errors. All others rise to the gate, which calls `respond`."""

    async def handle(request: Request, error: Exception) -> Response:
        return respond(error)

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)
