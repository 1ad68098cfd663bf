"""The command's shocks, with what a kind's bare name leaves unsaid."""

from typing import Any

from pydantic import ValidationError

from app.engine import registry
from app.engine.execution import EXAMPLE_PREFIX
from app.engine.kind import ShockKind
from models.errors import InputError

HORIZON = 10  # observations

Shock = dict[str, Any]


def completed(given: str | Shock, dataset: str) -> Shock:
    """`dataset` is the history of the command's curves."""
    shock: Shock = {"kind": given} if isinstance(given, str) else dict(given)
    kind = registry.shocks().get(str(shock.get("kind")))
    if isinstance(shock.get("shocks"), list):
        shock["shocks"] = [completed(one, dataset) if isinstance(one, dict) else one for one in shock["shocks"]]
    if kind is None:
        return shock  # the service names the kinds that there are
    fields = kind.request.model_fields
    if "dataset" in fields and (fields["dataset"].is_required() or "dataset" in kind.example):
        shock.setdefault("dataset", dataset)
        if "horizon" in fields and not {"start", "end"} <= shock.keys():
            shock.setdefault("horizon", HORIZON)
    return _or_example(shock, kind) if isinstance(given, str) else shock


def _or_example(shock: Shock, kind: ShockKind[Any]) -> Shock:
    """A kind that needs sizes, such as `parallel`, takes those of its example."""
    try:
        kind.request.model_validate(shock)
    except ValidationError:
        parts = [kind.example, *kind.example.get("shocks", ())]
        example = next((part for part in parts if part["kind"] == shock["kind"]), shock)
        shock = {name: value for name, value in example.items() if name != "name"} | shock
    if EXAMPLE_PREFIX in str(shock):
        raise InputError(f"A {shock['kind']} shock builds on a stored fit or analysis, so it needs the service.")
    return shock


def replays_history(given: str | Shock) -> bool:
    return "'dataset'" in str(completed(given, "any"))
