"""Lists as `{items, next}`."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeAlias

from fastapi import Request, Response
from pydantic import BaseModel, ConfigDict, Field, create_model

from app.api.openapi import json_of
from app.api.service import answer, workspace_of
from app.engine.fields import Name, Result
from app.store.records import Record, Resource

Cursor: TypeAlias = Annotated[str, Field(pattern=r"^[0-9]{1,18}$")]


class Paging(BaseModel):
    model_config = ConfigDict(extra="forbid")

    limit: int = Field(default=1_000, ge=1, le=100_000, description="The most items on a page.")
    cursor: Cursor | None = Field(default=None, description="The `next` of the page before.")

    def rows(self, total: int, most: int | None = None) -> tuple[slice, str | None]:
        """This page of `total` rows, of `most` rows at most, and the next cursor."""
        first = min(int(self.cursor or 0), total)
        last = min(first + min(self.limit, most or self.limit), total)
        return slice(first, last), str(last) if last < total else None


class Listing(Paging):
    limit: int = Field(default=100, ge=1, le=1_000, description="The most items on a page.")
    name: Name | None = Field(default=None, description="Only the versions of this name.")


@cache
def page_of(item: Any, name: str) -> dict[int, tuple[str, dict[str, Any] | None]]:
    """The documented answer of a list."""
    following = Field(description="The cursor of the next page, or null on the last.")
    page = create_model(f"{name}Page", __base__=Result, items=list[item], next=(str | None, following))
    return {200: ("One page.", json_of(page))}


def listing(
    request: Request, resources: tuple[Resource, ...], query: Listing, show: Callable[[Record], dict[str, Any]]
) -> Response:
    """Stored things, newest first. The query's other fields are filters."""
    before = None if query.cursor is None else int(query.cursor)
    found = workspace_of(request).page(
        resources, query.limit + 1, before, **query.model_dump(exclude={"limit", "cursor"})
    )
    items = found[: query.limit]
    return answer({"items": list(map(show, items)), "next": str(items[-1].seq) if len(found) > len(items) else None})
