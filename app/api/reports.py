"""A finished job's report: an HTML page, a table as CSV or Parquet, a workbook, or scenarios for ORE."""

import math
import re
import time
from collections.abc import AsyncIterator, Generator, Iterator
from datetime import datetime
from typing import Annotated, Literal
from urllib.parse import urlencode

from anyio import CancelScope, CapacityLimiter, current_time, to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope, Send

from app.api import links, openapi
from app.api.jobs import example_name
from app.api.openapi import json_of, operation
from app.api.problems import Invalid
from app.api.proxy import public
from app.api.service import answer, context_of
from app.api.stored import moment, reference, slug
from app.engine.context import Context, Finished
from app.engine.fields import Result
from app.errors import Fault, Refusal
from app.reports import csv_file, exports, html_page, ore, pages, parquet_file, workbook
from app.store.cache import cached
from app.store.records import JobResource

_MEDIA_TYPES = {
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "ore": "application/zip",
}
_CONTENT = {
    media: {"schema": {"type": "string"} | ({} if media.startswith("text/") else {"format": "binary"})}
    for media in _MEDIA_TYPES.values()
}
_SEND_SECONDS = 60.0  # a caller who stops reading for this long loses its place
MOST_OPEN = 16  # reports being made or sent; each may hold a job's arrays in memory


class _Wanted(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal["html", "csv", "xlsx", "parquet", "ore"] = Field(
        default="html",
        description="A self-contained page; one table as `csv` or `parquet`; a workbook with a sheet for each table; "
        "or, of a run or a scenario set, a zip of ORE's stresstest.xml and simulation.xml.",
    )
    table: str | None = Field(
        default=None,
        min_length=1,
        max_length=300,
        description="For CSV and Parquet (default: the first listed here) or xlsx (default: all). A run has "
        "`scenarios`, `curves`, `base`, `positions` and `position_pnl`; a scenario set `curves`, `scenarios` and "
        "`base`; a fit or an analysis its `tables`. All have `result`, `warnings` and `inputs`.",
    )
    ore_names: str | None = Field(
        default=None,
        min_length=1,
        max_length=4_000,
        description="What ORE calls each curve, as in `UST=USD,UST=USD-SOFR`: a currency for the curve that discounts "
        "it, and an index for one that projects it. A surface takes a currency and its swap indices. `NAME=` leaves "
        "one out. Default: a currency's only curve discounts it and projects its overnight index.",
    )

    def check(self) -> None:
        if self.table and self.format in ("html", "ore"):
            detail = "it picks a table to export, so add format=csv, parquet or xlsx."
            raise Invalid([Fault(detail=detail, parameter="table")])
        if self.ore_names and self.format != "ore":
            raise Invalid([Fault(detail="it is for format=ore.", parameter="ore_names")])


class ReportQuery(_Wanted):
    signature: str | None = Field(default=None, description="Of a link from `report/link`, in place of a key.")


class LinkQuery(_Wanted):
    seconds: int = Field(default=300, ge=1, le=links.LONGEST_SECONDS, description="How long the link works.")


class ReportLink(Result):
    """Whoever has it can read this one report, in this one format, until it expires or its key is revoked."""

    url: str = Field(description="On the scheme and host that this request came to.")
    location: str = Field(description="Its path and query, to put after the service's public address.")
    expires_at: datetime | None = Field(description="Null on a service with no keys, whose links need no signature.")


class ReportLane:
    """Reports take turns on one thread, a piece at a time, so that a long export holds up neither the API nor a page.

    It is used on the event loop alone, so its count needs no lock.
    """

    def __init__(self) -> None:
        self._turn = CapacityLimiter(1)
        self.open = 0

    async def next_of(self, chunks: Iterator[bytes]) -> bytes | None:
        return await to_thread.run_sync(next, chunks, None, limiter=self._turn)


class _Report(Response):
    """Nothing is sent before the first bytes exist, so whatever fails until then is still a problem document."""

    def __init__(
        self, request: Request, chunks: Generator[bytes, None, None], media_type: str, headers: dict[str, str]
    ) -> None:
        super().__init__()
        self._request, self._chunks, self._media_type, self._own_headers = request, chunks, media_type, headers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        lane: ReportLane = self._request.app.state.report_lane
        if lane.open >= MOST_OPEN:
            raise Refusal("too_many_requests", "Many reports are being made. Try again shortly.", retry_after=5)

        async def body(chunk: bytes | None) -> AsyncIterator[bytes]:
            while chunk is not None:
                yield chunk
                chunk = await lane.next_of(self._chunks)

        async def send_in_time(message: Message) -> None:
            patience.deadline = current_time() + _SEND_SECONDS
            await send(message)
            patience.deadline = math.inf

        lane.open += 1
        try:
            while (first := await lane.next_of(self._chunks)) == b"":
                if await self._request.is_disconnected():
                    raise ClientDisconnect
            with CancelScope() as patience:
                response = StreamingResponse(body(first), 200, self._own_headers, self._media_type)
                await response(scope, receive, send_in_time)
        finally:
            lane.open -= 1
            self._chunks.close()


def _chunks(job: Finished, context: Context, query: ReportQuery) -> Generator[bytes, None, None]:
    def page() -> tuple[bytes, int]:
        content = html_page.render(pages.document(job, context))
        return content, len(content)

    if query.format == "html":
        yield cached(job.record.id, "report", page)
        return
    if query.format == "ore":
        if (stored := exports.stored_scenarios(job, context)) is None:
            raise Invalid([Fault(detail="only runs and scenario sets have scenarios for ORE.", parameter="format")])
        yield from ore.chunks(stored.scenarios, query.ore_names)
        return
    found = exports.exports(job, context)
    name, most = exports.choose(job, found, query.table), context.settings.max_answer_values
    if query.format in ("csv", "parquet"):
        yield from (csv_file if query.format == "csv" else parquet_file).chunks(found[name])
        return
    if query.table:
        workbook.check_fits(name, found[name], most)
    kept = {name: found[name]} if query.table else workbook.fitting(found, most)
    path = f"/v1/{job.record.resource}/{job.record.id}/report?format=csv&table="
    yield from workbook.chunks(pages.document(job, context), found, kept, path, pages.finished_at(job))


def _headers(job: Finished, query: ReportQuery) -> dict[str, str]:
    """A file name keeps only those characters of the caller's that are harmless in a header and on any disk."""

    def harmless(text: str | None) -> str:
        return "-".join(re.findall("[A-Za-z0-9_]+", text or ""))[:100]

    stem = "-".join(filter(None, [harmless(job.record.name), job.record.id, harmless(query.table)]))
    extension = "zip" if query.format == "ore" else query.format
    how = "inline" if query.format == "html" else "attachment"
    return {
        "Content-Disposition": f'{how}; filename="{stem}.{extension}"',
        "Content-Security-Policy": html_page.POLICY,
        "Referrer-Policy": "no-referrer",
    } | ({"Cache-Control": "private, no-store"} if query.signature else {})


def _link(request: Request, job: Finished, query: LinkQuery) -> Response:
    path, expires = f"/v1/{job.record.resource}/{job.record.id}/report", None
    wanted = list(query.model_dump(exclude={"seconds"}, exclude_defaults=True).items())
    if key := request.scope.get("curvestress.key"):
        expires = math.ceil(time.time()) + query.seconds
        wanted = links.signed(key, path, wanted, expires)
    location = public(path) + "?" * bool(wanted) + urlencode(wanted)
    link = {"url": f"{request.url.scheme}://{request.url.netloc}{location}", "location": location}
    return answer(link | {"expires_at": moment(expires)}, headers={"Cache-Control": "no-store"})


def routes(resource: JobResource) -> APIRouter:
    router = openapi.router(resource)
    described = operation(
        f"get_{slug(resource)}_report", "Get its report, or export it", {200: ("The report.", _CONTENT)}
    )

    @router.get(f"/v1/{resource}/{{id}}/report", **described)
    def report(
        request: Request,
        id: Annotated[str, reference(example_name(resource))],
        query: Annotated[ReportQuery, Query()],
    ) -> Response:
        """To read the page, open its URL in a browser or save the answer. A job with no result answers 409."""
        query.check()
        context = context_of(request)
        job = context.job(resource, id)
        return _Report(request, _chunks(job, context, query), _MEDIA_TYPES[query.format], _headers(job, query))

    linked = operation(
        f"get_{slug(resource)}_report_link", "Get a link to its report", {200: ("The link.", json_of(ReportLink))}
    )

    @router.get(f"/v1/{resource}/{{id}}/report/link", **linked)
    def link(
        request: Request, id: Annotated[str, reference(example_name(resource))], query: Annotated[LinkQuery, Query()]
    ) -> Response:
        """A short-lived URL that opens the report with no key, as a browser must. Nothing is stored."""
        query.check()
        return _link(request, context_of(request).job(resource, id), query)

    return router
