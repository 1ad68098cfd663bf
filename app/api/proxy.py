"""Serving under a path prefix, behind a proxy that strips it or one that does not."""

import re
from contextvars import ContextVar

from starlette.datastructures import Headers
from starlette.types import Scope

from app.settings import PATH_PREFIX, Settings

prefix: ContextVar[str] = ContextVar("prefix", default="")  # of the request being served


def public(path: str) -> str:
    """One of our paths as the caller must write it."""
    return prefix.get() + path


def prefix_of(scope: Scope, headers: Headers, settings: Settings) -> str:
    """The header only changes the answer of whoever sends it, so it needs no trust."""
    given = settings.root_path or scope.get("root_path") or headers.get("x-forwarded-prefix", "")
    return given.rstrip("/") if re.fullmatch(PATH_PREFIX, given) else ""


def strip(scope: Scope, found: str) -> None:
    """Leave routes the bare path. A prefix such as `/v1` may also be how the bare path begins."""
    scope["root_path"], rest = "", scope["path"].removeprefix(found)
    if re.match(r"/(v1/|docs\b|(openapi\.json|healthz|readyz|metrics)?$)", rest):
        scope["path"] = rest
