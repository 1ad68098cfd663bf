"""Reading request bodies within limits, and validating them off the event loop."""

import codecs
import hashlib
import re
from contextlib import suppress
from typing import TypeVar

import numpy as np
import orjson
from fastapi import Request
from pydantic import TypeAdapter, ValidationError

from app.api.budget import Spool, UploadBudget
from app.api.problems import Invalid, invalid_body
from app.api.service import service_of
from app.engine.execution import Resolver
from app.errors import Fault, Refusal
from app.settings import Settings
from app.store.records import Idempotency
from models.errors import LimitError

T = TypeVar("T")

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = np.zeros(256, dtype=np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_SMALL_BYTES, _DEEPEST_REQUEST = 2**15, 32
_KEY = re.compile(r"[\x20-\x7e]{1,255}")


async def read_body(
    request: Request, setting: str = "max_body_bytes", cure: str = "Send it in parts.", *, more_memory: int = 0
) -> bytes:
    """Stop at the limit: by the stated length if there is one, or else as the bytes arrive.

    A large body waits on disk until the upload budget has room to work on it, and for `more_memory` bytes besides. It
    keeps that room until the request ends, or `done_with_body`.
    """
    most = getattr(service_of(request).settings, setting)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Refusal("unsupported_media_type", "Content-Encoding is not supported. Upload a .gz or .zip as a file.")
    with Spool() as spool:
        if (size := int(request.headers.get("content-length", 0))) <= most:
            async for chunk in request.stream():
                await spool.add(chunk)
                if (size := spool.size) > most:
                    break
        if size > most:
            raise LimitError(
                f"The body is larger than the limit of {most:,} bytes (CURVESTRESS_{setting.upper()}). {cure}"
            )
        if setting == "max_body_bytes":  # the bodies of /v1/stress are small, and take turns in its lanes
            budget: UploadBudget = request.app.state.upload_budget
            request.scope["curvestress.held"].callback(await budget.claim(spool, more_memory))
        return await spool.content()


def done_with_body(request: Request) -> None:
    """Give back the body's share of the upload budget, before a long wait."""
    request.scope["curvestress.held"].close()


def check_json_size(body: bytes, settings: Settings) -> None:
    """Count values and nesting on the bytes, before any object is made of them."""
    most = settings.max_json_values
    if 4 * len(body) > most and body.count(b",") + 4 * (body.count(b"[") + body.count(b"{")) > most:
        raise LimitError(
            f"The body has more than {most:,} JSON values, counting each object and array as four "
            "(CURVESTRESS_MAX_JSON_VALUES). Send it in parts, or as a CSV file."
        )
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(body.translate(None, _NOT_STRUCTURE).replace(b'""', b""), dtype=np.uint8)
    outside_text = ~np.logical_xor.accumulate(marks == ord('"'))
    if np.cumsum(_STEPS[marks[outside_text]], dtype=np.int32).max(initial=0) > settings.max_json_depth:
        raise LimitError(f"The body is nested more than {settings.max_json_depth} deep (CURVESTRESS_MAX_JSON_DEPTH).")


def parse(adapter: TypeAdapter[T], body: bytes, resolver: Resolver) -> T:
    """Strictly: `true` is no number and 20240315 is no date. Names of stored things become ids."""
    body = body.removeprefix(codecs.BOM_UTF8)
    settings = resolver.settings
    # A small body is within the usual limits if it is valid, so it is counted only to say why it is not.
    small = len(body) <= _SMALL_BYTES <= settings.max_json_values // 4 and settings.max_json_depth >= _DEEPEST_REQUEST
    if not small:
        check_json_size(body, settings)
    try:
        return adapter.validate_json(body, strict=True, context=resolver)
    except ValidationError as error:
        if small:
            check_json_size(body, settings)
        raise invalid_body(error, body) from None


def idempotency_of(request: Request, body: bytes) -> Idempotency | None:
    """The request's key, with a digest that a client's retry repeats even if it serialises the body anew."""
    key = request.headers.get("idempotency-key")
    if key is None:
        return None
    if not _KEY.fullmatch(key):
        raise Invalid([Fault(detail="it must be 1 to 255 printable ASCII characters.", parameter="Idempotency-Key")])
    if boundary := re.search(r'boundary="?([^";]+)', request.headers.get("content-type", "")):
        body = body.replace(b"--" + boundary[1].encode("latin-1"), b"--")
    elif body.lstrip().startswith(b"{"):
        check_json_size(body, service_of(request).settings)
        with suppress(orjson.JSONDecodeError):  # the route says what is wrong with it
            body = orjson.dumps(orjson.loads(body), option=orjson.OPT_SORT_KEYS)
    target = orjson.dumps([request.scope["path"], sorted(request.query_params.multi_items())])
    return Idempotency(key, hashlib.sha256(target + body).hexdigest())
