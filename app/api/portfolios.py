"""/v1/portfolios: books of positions."""

import codecs
import re
from dataclasses import replace
from typing import Annotated

from anyio import to_thread
from fastapi import Query, Request, Response
from pydantic import Field, TypeAdapter

from app.api import openapi
from app.api.bodies import idempotency_of, parse, read_body
from app.api.openapi import IDEMPOTENCY_KEY, json_of, operation
from app.api.paging import Listing, Paging, listing, page_of
from app.api.service import answer, context_of, resolver_of, service_of, workspace_of
from app.api.stored import Stored, add_delete, contents, created_headers, reference
from app.api.uploads import file_bodies, files_and_options, with_fields
from app.engine import registry
from app.engine.fields import Name
from app.engine.portfolio import spec as portfolio
from app.engine.portfolio.spec import AnyPosition, PortfolioContents, PortfolioSpec
from app.readers.layout import Layout
from app.readers.options import PortfolioOptions, Upload
from app.readers.portfolios import read_portfolio
from app.reports.portfolio_file import parquet
from app.store.portfolio import Portfolio
from models.columns import Texts
from models.errors import InputError, Notice

routes = openapi.router("portfolios")

_EXAMPLE_NAME = "my-book"
_SPEC = TypeAdapter(PortfolioSpec)
_EXAMPLE = {
    "name": _EXAMPLE_NAME,
    "positions": [kind.example for kind in registry.positions().values() if not kind.example_market],
}
_EXAMPLE_FILE = "id,kind,curve,notional,coupon_pct,maturity\nnote-34,bond,USD,5000000,4.0,2034-02-15"
_BYTES = "application/octet-stream"  # client generators skip a route that answers only in Parquet's own media type
_FILE = {"type": "string", "format": "binary"}

Id = Annotated[str, reference(_EXAMPLE_NAME)]


class CreateOptions(PortfolioOptions):
    name: Name | None = None
    dry_run: bool = Field(default=False, description="Store nothing, and show how the body was read.")


class PortfolioAnswer(Stored, PortfolioContents):
    """A stored portfolio."""


class PortfolioPreview(PortfolioContents):
    """What would be stored."""

    layouts: list[Layout]
    rows: list[AnyPosition] = Field(description="The first positions.")


def _is_spec(body: bytes) -> bool:
    """Whether it is a JSON portfolio, and not a list of rows such as a page of GET /positions."""
    opening = body.removeprefix(codecs.BOM_UTF8)[:1_000].lstrip()
    return opening.startswith(b"{") and not re.match(rb'\{\s*"(?:items|rows)"', opening)


def _read(
    request: Request, uploads: list[Upload], options: CreateOptions
) -> tuple[Portfolio, list[Layout], list[Notice]]:
    if len(uploads) > (1 if _is_spec(uploads[0].content) else 2):
        raise InputError(f"A portfolio is one file, which a price list may follow, and the form has {len(uploads)}.")
    if _is_spec(uploads[0].content):
        if for_files := sorted(options.model_fields_set - {"name", "dry_run"}):
            raise InputError(f"{', '.join(for_files)} applies to a file of rows, and this body is a JSON portfolio.")
        spec = parse(_SPEC, uploads[0].content, resolver_of(request))
        name = options.name if spec.name is None else with_fields(request, options, {"name": spec.name}).name
        return replace(spec.columns, name=name), [], []
    settings = service_of(request).settings
    reading = read_portfolio(
        uploads[0],
        options,
        portfolio.SCHEMAS,
        max_bytes=settings.max_unpacked_bytes,
        max_positions=settings.max_positions,
        price_list=uploads[1] if len(uploads) > 1 else None,
    )
    held = replace(reading.portfolio, name=options.name)
    if not (isinstance(held.given_ids, Texts) and (held.all_named or not held.given_ids.joined)):
        portfolio.check_ids(held.ids)  # one that was numbered may meet one that was given
    return held, reading.layouts, reading.notices


def _positions(held: Portfolio, rows: slice) -> list[dict[str, object]]:
    return [
        one.model_dump(exclude_unset=True) | {"id": id}
        for one, id in zip(held.positions(rows), held.ids[rows], strict=True)
    ]


def _create(request: Request, body: bytes, uploads: list[Upload], options: CreateOptions) -> Response:
    workspace, idempotency = workspace_of(request), idempotency_of(request, body)
    if first := workspace.replay(idempotency):
        return answer(contents(first), 201, created_headers(first, replayed=True))
    held, layouts, notices = _read(request, uploads, options)
    context_of(request).limit(len(held), "positions", "positions")
    if options.dry_run:
        shown = {"layouts": [layout.model_dump() for layout in layouts], "rows": _positions(held, slice(100))}
        return answer(portfolio.describe(held, notices).model_dump() | shown)
    draft = portfolio.draft(held, notices)
    record = workspace.create(draft, idempotency)
    return answer(contents(record), 201, created_headers(record, replayed=record.id != draft.id))


@routes.post(
    "/v1/portfolios",
    **operation(
        "create_portfolio",
        "Store a portfolio",
        {201: ("Stored.", json_of(PortfolioAnswer)), 200: ("A dry run.", json_of(PortfolioPreview))},
        json_of(PortfolioSpec, {"cash-flow instruments": _EXAMPLE})
        | file_bodies(CreateOptions, _EXAMPLE_FILE, several=False),
        (IDEMPOTENCY_KEY,),
    ),
)
async def create(request: Request, query: Annotated[CreateOptions, Query()]) -> Response:
    """JSON, or a file with a row for each position, as the raw body or in a multipart form.

    A published holdings file loads as it is. A second file in the form is a price list, joined by ISIN or CUSIP.
    """
    body = await read_body(request)
    return await to_thread.run_sync(_create, request, body, *await files_and_options(request, body, query))


@routes.get("/v1/portfolios", **operation("list_portfolios", "List portfolios", page_of(PortfolioAnswer, "Portfolio")))
def list_portfolios(request: Request, query: Annotated[Listing, Query()]) -> Response:
    return listing(request, ("portfolios",), query, contents)


@routes.get(
    "/v1/portfolios/{id}",
    **operation("get_portfolio", "Describe a portfolio", {200: ("The portfolio.", json_of(PortfolioAnswer))}),
)
def get(request: Request, id: Id) -> Response:
    return answer(contents(workspace_of(request).get("portfolios", id)))


@routes.get(
    "/v1/portfolios/{id}/positions",
    **operation("list_portfolio_positions", "Read a portfolio's positions", page_of(AnyPosition, "Position")),
)
def positions(request: Request, id: Id, query: Annotated[Paging, Query()]) -> Response:
    held = portfolio.resolve(id, context_of(request))
    rows, following = query.rows(len(held))
    return answer({"items": _positions(held, rows), "next": following})


@routes.get(
    "/v1/portfolios/{id}/positions.parquet",
    **operation(
        "export_portfolio", "Download a portfolio as Parquet", {200: ("The file.", {_BYTES: {"schema": _FILE}})}
    ),
)
def export(request: Request, id: Id) -> Response:
    """A row for each position. Uploaded again, it gives the same positions."""
    headers = {"Content-Disposition": 'attachment; filename="positions.parquet"'}
    return Response(parquet(portfolio.resolve(id, context_of(request))), media_type=_BYTES, headers=headers)


add_delete(routes, "portfolios", _EXAMPLE_NAME)
