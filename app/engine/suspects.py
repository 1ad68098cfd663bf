"""Naming, in a fit's warnings, the values that looked wrong when they were uploaded and that the fit rests on."""

from dataclasses import replace

import numpy as np

from app.engine.context import Context, Finished, load_dataset
from app.engine.fields import FitRequest
from app.readers.quality import inspect
from app.store.dataset import Dataset, QuotedCurve
from models.curves.history import between
from models.curves.interpolation import SAME_TENOR
from models.errors import Notice

_CODES = ("spike", "zero_suspect")


def _part(dataset: Dataset, names: set[str], request: FitRequest, tenors: list[float] | None) -> Dataset:
    """With a date more on each side, by which a jump on the first or last date is known."""
    used = between(dataset.dates, request.start, request.end)
    rows = slice(max(used.start - 1, 0), used.stop + 1)

    def cut(curve: QuotedCurve) -> QuotedCurve:
        kept = (np.abs(np.subtract.outer(curve.tenors, tenors or curve.tenors)) <= SAME_TENOR).any(axis=1)
        filled = None if curve.filled is None else curve.filled[rows, kept]
        return replace(curve, tenors=curve.tenors[kept], values=curve.values[rows, kept], filled=filled)

    return replace(
        dataset,
        dates=dataset.dates[rows],
        curves={name: cut(one) for name, one in dataset.curves.items() if name in names},
        series={name: one[rows] for name, one in dataset.series.items() if name in names},
        surfaces={
            name: replace(one, values=one.values[rows]) for name, one in dataset.surfaces.items() if name in names
        },
    )


def used_by(request: FitRequest, context: Context) -> list[Notice]:
    """Among what the context has read, within the request's dates and, if it chooses any, its tenors."""
    notices = []
    for reference, names in context.read.items():
        record = context.workspace.get("datasets", reference)
        if flagged := {warning["code"] for warning in record.summary["warnings"]}.intersection(_CODES):
            tenors = vars(request).get("tenors") if reference == request.dataset else None
            part = _part(load_dataset(context.workspace, record), names, request, tenors)
            notices += [
                Notice(one.code, f"The fit uses doubtful values of the {record}. {one.message}")
                for one in inspect(part)
                if one.code in flagged
            ]
    return notices


def inherited(job: Finished, *more: str) -> list[Notice]:
    """A job's warnings of such values, and those of these other codes, for whatever is built on it."""
    return [Notice(one["code"], one["message"]) for one in job.outcome["warnings"] if one["code"] in _CODES + more]
