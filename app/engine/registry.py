"""Finding the kinds.

A subject's `__init__.py` names its modules under a role, as in `FITS = ("dns",)`, and each such module has a
tuple `KINDS`. Roles load separately, so an analysis may take any shock or position in its request.
"""

import importlib
import operator
import pkgutil
from collections.abc import Iterable
from functools import cache, reduce
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.engine.kind import JobKind, PositionKind, Sample, ShockKind, ShockOption, tag_of
from app.engine.samples import SAMPLES

_FIRST = ("shocks", "positions", "factors", "supervisory", "risk")  # the everyday kinds lead in Swagger UI


def _declared(role: str, wanted: type) -> list[Any]:
    subjects = [
        found.name for found in pkgutil.iter_modules(importlib.import_module("app.kinds").__path__) if found.ispkg
    ]
    kinds = []
    for subject in sorted(subjects, key=lambda name: name not in _FIRST):
        for module in getattr(importlib.import_module(f"app.kinds.{subject}"), role, ()):
            declared = importlib.import_module(f"app.kinds.{subject}.{module}").KINDS
            kinds += [kind for kind in declared if isinstance(kind, wanted)]
    return kinds


def _by_tag(kinds: list[Any]) -> dict[str, Any]:
    tagged = {tag_of(kind.request): kind for kind in kinds}
    if len(tagged) < len(kinds):
        raise RuntimeError(f"Two kinds share a name among {[tag_of(kind.request) for kind in kinds]}")
    return tagged


@cache
def shocks() -> dict[str, ShockKind[Any]]:
    return _by_tag(_declared("SHOCKS", ShockKind))


@cache
def shock_options() -> list[ShockOption]:
    """In the order in which they apply."""
    return _declared("SHOCK_OPTIONS", ShockOption)


@cache
def positions() -> dict[str, PositionKind[Any]]:
    return _by_tag(_declared("POSITIONS", PositionKind))


@cache
def estimations(resource: Literal["fits", "analyses"]) -> dict[str, JobKind[Any]]:
    return _by_tag(_declared(resource.upper(), JobKind))


@cache
def samples() -> dict[str, Sample]:
    return {sample.name: sample for sample in (*SAMPLES, *_declared("SAMPLES", Sample))}


def one_of(schemas: Iterable[type[BaseModel]]) -> Any:
    """The type that is any of these, told apart by `kind`."""
    first, *others = schemas
    return Annotated[reduce(operator.or_, others, first), Field(discriminator="kind")] if others else first
