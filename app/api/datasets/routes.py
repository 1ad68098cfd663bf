"""/v1/datasets: histories of curves, series and surfaces."""

from dataclasses import replace
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Query, Request, Response
from pydantic import Field

from app.api import openapi
from app.api.bodies import idempotency_of, read_body
from app.api.datasets import rows as dataset_rows
from app.api.datasets.append import appended, memory_for
from app.api.datasets.inline import DatasetSpec
from app.api.datasets.rows import DatasetRow, RowQuery
from app.api.datasets.upload import submission_of
from app.api.openapi import IDEMPOTENCY_KEY, json_of, operation
from app.api.paging import Listing, listing, page_of
from app.api.service import answer, service_of, workspace_of
from app.api.stored import Stored, add_delete, contents, created_headers, reference
from app.api.uploads import file_bodies, files_and_options
from app.engine import datasets
from app.engine.context import load_dataset
from app.engine.datasets import DatasetContents
from app.engine.fields import Name
from app.errors import Refusal
from app.readers.datasets import Reading
from app.readers.layout import Layout
from app.readers.options import ReadOptions, Upload
from app.store import dataset_format
from app.store.records import Draft, Record, Superseded
from models.errors import InputError

routes = openapi.router("datasets")

_EXAMPLE_NAME = "my-curves"
_APPEND_TRIES = 50

Id = Annotated[str, reference(_EXAMPLE_NAME)]


class _UploadOptions(ReadOptions):
    dry_run: bool = Field(default=False, description="Store nothing, and show how the body was read.")


class CreateOptions(_UploadOptions):
    name: Name | None = None


class AppendOptions(_UploadOptions):
    replace: bool = Field(default=False, description="Let new values correct stored ones. Otherwise they must agree.")


class DatasetAnswer(Stored, DatasetContents):
    """A stored dataset."""


class DatasetPreview(DatasetContents):
    """What would be stored."""

    layouts: list[Layout]
    rows: list[DatasetRow] = Field(description="The first values.")


def _preview(reading: Reading) -> Response:
    described = datasets.describe(reading.dataset, reading.notices).model_dump()
    rows = dataset_rows.page(reading.dataset, RowQuery(limit=100))["items"]
    return answer(described | {"layouts": [layout.model_dump() for layout in reading.layouts], "rows": rows})


def _created(record: Record, draft: Draft | None = None) -> Response:
    return answer(contents(record), 201, created_headers(record, replayed=draft is None or draft.id != record.id))


def _create(request: Request, body: bytes, uploads: list[Upload], options: CreateOptions) -> Response:
    workspace, idempotency = workspace_of(request), idempotency_of(request, body)
    if first := workspace.replay(idempotency):
        return _created(first)
    submission = submission_of(request, uploads, options)
    reading, options = submission.read(service_of(request).settings), submission.options
    if options.dry_run:
        return _preview(reading)
    draft = datasets.draft(options.name, reading.dataset, reading.notices)
    return _created(workspace.create(draft, idempotency), draft)


def _append(request: Request, id: str, body: bytes, uploads: list[Upload], options: AppendOptions) -> Response:
    workspace, idempotency = workspace_of(request), idempotency_of(request, body)
    submission = submission_of(request, uploads, options)
    for _ in range(_APPEND_TRIES):
        if first := workspace.replay(idempotency):
            return _created(first)
        made = appended(request, id, submission, overwrite=options.replace)
        if options.dry_run:
            return _preview(made.reading)
        base, dataset = made.base, made.reading.dataset
        layer = dataset_format.on_top(workspace, base, made.patch, dataset)
        draft = datasets.draft(
            base.name, dataset, made.reading.notices, simulated=base.summary["simulated"], layer=layer
        )
        try:
            record = workspace.create(replace(draft, version=made.newest + 1), idempotency)
        except Superseded:
            continue  # another append came first: build on its version
        if record.id == draft.id:
            dataset_format.succeed(base, record, dataset)
        return _created(record, draft)
    raise Refusal("conflict", "Other appends to this dataset kept coming first. Try again.", retry_after=1)


def _bodies(options: type[ReadOptions], dates: list[str], **more: str) -> dict[str, Any]:
    rates = [[round(rate + 0.02 * day, 2) for rate in (5.05, 4.72, 4.33, 4.31, 4.43)] for day in range(len(dates))]
    tenors = ["1Y", "2Y", "5Y", "10Y", "30Y"]
    example = {**more, "unit": "percent", "dates": dates, "curves": {"USD": {"tenors": tenors, "rates": rates}}}
    lines = [["date", "curve", *tenors], *([day, "USD", *map(str, row)] for day, row in zip(dates, rates, strict=True))]
    return json_of(DatasetSpec, {"made-up rates": example}) | file_bodies(
        options, "\n".join(map(",".join, lines)), several=True
    )


_ANSWERS = {201: ("Stored.", json_of(DatasetAnswer)), 200: ("A dry run.", json_of(DatasetPreview))}


@routes.post(
    "/v1/datasets",
    **operation(
        "create_dataset",
        "Store a history",
        {**_ANSWERS},
        _bodies(CreateOptions, ["2024-03-13", "2024-03-14"], name=_EXAMPLE_NAME),
        (IDEMPOTENCY_KEY,),
    ),
)
async def create(request: Request, query: Annotated[CreateOptions, Query()]) -> Response:
    """JSON, a multipart form with one file or several, or a file as the raw body."""
    body = await read_body(request)
    return await to_thread.run_sync(_create, request, body, *await files_and_options(request, body, query))


@routes.post(
    "/v1/datasets/{id}/rows",
    **operation(
        "append_dataset_rows",
        "Append rows, as a new version",
        {**_ANSWERS},
        _bodies(AppendOptions, ["2024-03-15"]),
        (IDEMPOTENCY_KEY,),
    ),
)
async def append(request: Request, id: Id, query: Annotated[AppendOptions, Query()]) -> Response:
    """Kind, unit, quote, compounding and the name of an only curve default to the stored dataset's."""
    body = await read_body(request, more_memory=await to_thread.run_sync(memory_for, request, id))
    return await to_thread.run_sync(_append, request, id, body, *await files_and_options(request, body, query))


@routes.get("/v1/datasets", **operation("list_datasets", "List datasets", page_of(DatasetAnswer, "Dataset")))
def list_datasets(request: Request, query: Annotated[Listing, Query()]) -> Response:
    return listing(request, ("datasets",), query, contents)


@routes.get(
    "/v1/datasets/{id}",
    **operation("get_dataset", "Describe a dataset", {200: ("The dataset.", json_of(DatasetAnswer))}),
)
def get(request: Request, id: Id) -> Response:
    return answer(contents(workspace_of(request).get("datasets", id)))


@routes.get(
    "/v1/datasets/{id}/rows",
    **operation("list_dataset_rows", "Read a dataset's values", page_of(DatasetRow, "DatasetRow")),
)
def rows(request: Request, id: Id, query: Annotated[RowQuery, Query()]) -> Response:
    if query.start and query.end and query.start > query.end:
        raise InputError(f"start ({query.start}) is after end ({query.end}).")
    workspace = workspace_of(request)
    return answer(dataset_rows.page(load_dataset(workspace, workspace.get("datasets", id)), query))


add_delete(routes, "datasets", _EXAMPLE_NAME)
