"""What all stored things share: their common fields, and deletion."""

from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from pydantic import Field

from app.api.openapi import operation
from app.api.proxy import public
from app.api.service import workspace_of
from app.engine.fields import Result
from app.store.records import NOUNS, Record, Resource


class Stored(Result):
    id: str
    name: str | None
    version: int = Field(description="Of its name, from 1.")
    created_at: datetime
    created_by: str = Field(description="The API key's name and id; `local` on a service with no keys.")
    service_version: str


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(round(seconds, 3), UTC)


def stored_fields(record: Record) -> dict[str, Any]:
    return {
        "id": record.id,
        "name": record.name,
        "version": record.version,
        "created_at": moment(record.created_at),
        "created_by": record.created_by,
        "service_version": record.service_version,
    }


def contents(record: Record) -> dict[str, Any]:
    """A dataset or a portfolio."""
    return stored_fields(record) | record.summary


def location(record: Record) -> str:
    return public(f"/v1/{record.resource}/{record.id}")


def created_headers(record: Record, *, replayed: bool) -> dict[str, str]:
    return {"Location": location(record)} | ({"Idempotency-Replayed": "true"} if replayed else {})


def reference(example: str) -> Any:
    """A path's `{id}`. The example is the name that the resource's POST example stores."""
    return Path(
        description="An id, or a name, meaning its newest version.", openapi_examples={example: {"value": example}}
    )


def slug(resource: Resource) -> str:
    """For operation ids."""
    return NOUNS[resource].replace(" ", "_")


def add_delete(routes: APIRouter, resource: Resource, example: str) -> None:
    described = operation(f"delete_{slug(resource)}", f"Delete one {NOUNS[resource]}", {204: ("Deleted.", None)})

    @routes.delete(f"/v1/{resource}/{{id}}", **described)
    def delete(request: Request, id: Annotated[str, reference(example)]) -> Response:
        """Refused while another stored thing refers to it. By name, only the newest version is deleted."""
        workspace = workspace_of(request)
        workspace.delete(workspace.get(resource, id))
        return Response(status_code=204)
