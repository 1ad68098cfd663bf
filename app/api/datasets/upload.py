"""A request's body as a dataset: our own JSON, or files for the readers."""

import codecs
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import orjson
from fastapi import Request
from pydantic import TypeAdapter

from app.api.bodies import check_json_size, parse
from app.api.datasets.inline import DatasetSpec, from_arrays
from app.api.service import resolver_of, service_of
from app.api.uploads import with_fields
from app.readers.curve_terms import unconfirmed_zeros
from app.readers.datasets import Reading, read_dataset
from app.readers.estimate import refuse_early
from app.readers.histories.assemble import check_cells
from app.readers.options import ReadOptions, Upload
from app.readers.quality import inspect
from app.settings import Settings
from app.store import dataset_format
from models.errors import InputError

Options = TypeVar("Options", bound=ReadOptions)

_SPEC = TypeAdapter(DatasetSpec)
_SPEC_FIELDS = {"dates", "curves", "series", "surfaces", "rows"}


@dataclass(frozen=True)
class Submission(Generic[Options]):
    """What was sent, with the options of the query, the form and a JSON body together."""

    uploads: list[Upload]
    arrays: DatasetSpec | None  # if the body is dates and arrays, which need no reader
    options: Options

    def read(self, settings: Settings, **defaults: object) -> Reading:
        options = self.options.with_defaults(**defaults)
        if options.kind != "curves" and (idle := options.stated()):
            raise InputError(f"{' and '.join(idle)} can be said of curves, and these are {options.kind}.")
        if self.arrays is not None:
            dataset = from_arrays(self.arrays, options)
            check_cells(dataset_format.size(dataset), settings.max_dataset_cells)
            reading = Reading(dataset, [], inspect(dataset))
        else:
            limits = {"max_bytes": settings.max_unpacked_bytes, "max_cells": settings.max_dataset_cells}
            for upload in self.uploads:
                refuse_early(upload, options, **limits)
            reading = read_dataset(self.uploads, options, **limits)
        for name, curve in reading.dataset.curves.items():
            confirmed = "quote" in options.model_fields_set or (self.arrays and self.arrays.curves[name].quote)
            if curve.quote == "zero" and "index" in curve.terms and not confirmed:
                reading.notices.append(unconfirmed_zeros(curve.terms["index"]))
        return reading


def submission_of(request: Request, uploads: list[Upload], options: Options) -> Submission[Options]:
    spec = _json_spec(request, uploads)
    if spec is None:
        return Submission(uploads, None, options)
    said = {name: value for name, value in spec.options().items() if name in type(options).model_fields}
    options = with_fields(request, options, options.model_dump(exclude_unset=True) | said)
    if spec.rows:
        return Submission([replace(uploads[0], content=orjson.dumps(spec.rows))], None, options)
    return Submission(uploads, spec, options)


def _json_spec(request: Request, uploads: list[Upload]) -> DatasetSpec | None:
    """The body as a `DatasetSpec`, unless it is a file, which may be JSON of another shape."""
    body = uploads[0].content.removeprefix(codecs.BOM_UTF8)
    if len(uploads) > 1 or not body[:1_000].lstrip().startswith((b"{", b"[")):
        return None
    check_json_size(body, service_of(request).settings)
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:
        ours = request.headers.get("content-type", "").startswith("application/json")
    else:
        ours = isinstance(document, dict) and bool(document.keys() & (_SPEC_FIELDS | {"name"}))
    return parse(_SPEC, body, resolver_of(request)) if ours else None
