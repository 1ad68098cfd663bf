"""New rows on a stored dataset: read on its terms, merged into it, and checked against its history."""

from dataclasses import dataclass, replace

import numpy as np
from fastapi import Request

from app.api.datasets.upload import Options, Submission
from app.api.service import context_of, service_of, workspace_of
from app.engine.context import load_dataset
from app.errors import Refusal
from app.readers.cells.words import listing
from app.readers.datasets import Reading
from app.readers.quality import inspect
from app.settings import Settings
from app.store import patches
from app.store.dataset import Dataset
from app.store.merge import SAME_TENOR, merge, merged_cells
from app.store.records import Record
from models.arrays import Dates
from models.errors import InputError, Notice

_NEARBY = 30  # stored dates on each side of the new ones that they are compared with


@dataclass(frozen=True)
class Appended:
    reading: Reading  # of the old and new rows together
    base: Record
    patch: patches.Patch
    newest: int  # the version of its name that it must follow


def appended(request: Request, id: str, submission: Submission[Options], *, overwrite: bool) -> Appended:
    workspace = workspace_of(request)
    record = workspace.get("datasets", id)
    newest = workspace.get("datasets", record.name) if record.name else record
    if id != record.id:
        record = newest
    stored = load_dataset(workspace, record)
    reading = _read_as_stored(submission, service_of(request).settings, stored, record)
    new = _on_stored_terms(reading, stored, submission)
    context_of(request).limit(merged_cells(stored, new), "cells in one dataset", "dataset_cells")
    patch, replaced = patches.between(stored, new, overwrite)
    merged = patches.applied(stored, [patch])
    if newest.id != record.id and not _holds(merged, load_dataset(workspace, newest)):
        raise Refusal(
            "conflict",
            f"The {record} is version {record.version}, and version {newest.version} has values that it lacks. "
            f"Append to the name {record.name!r}, so that they are kept.",
        )
    notices = [*reading.notices, *replaced, *_new_names(stored, new), *_new_doubts(stored, merged, new.dates)]
    return Appended(Reading(merged, reading.layouts, list(dict.fromkeys(notices))), record, patch, newest.version)


def memory_for(request: Request, id: str) -> int:
    """About what an append takes beside its body: the stored dataset, its successor, and room to decode it."""
    record = workspace_of(request).find("datasets", id)
    if record is None:
        return 0
    held = record.summary
    columns = len(held["series"]) + sum(len(curve["tenors"]) for curve in held["curves"].values())
    columns += sum(len(surface["expiries"]) * len(surface["tenors"]) for surface in held["surfaces"].values())
    return 3 * 8 * held["dates"] * columns


def _read_as_stored(submission: Submission[Options], settings: Settings, stored: Dataset, record: Record) -> Reading:
    """Release 1.0.0 took each heading at its word. A history that it stored so is continued so, with a warning."""
    defaults = _defaults(stored)
    if "labels" in submission.options.model_fields_set or submission.arrays:
        return submission.read(settings, **defaults)

    def literally() -> Reading | None:
        try:
            return submission.read(settings, **defaults, labels="literal")
        except InputError:
            return None

    try:
        reading = submission.read(settings, **defaults)
    except InputError:
        if (literal := literally()) is None or _strangers(literal, stored):
            raise
    else:
        # Forward rates that were stored as they came have the same tenors as their zero rates, but drew a warning.
        was_doubted = any(warning["code"] == "quote_suspect" for warning in record.summary["warnings"])
        unconverted = was_doubted and any(layout.converted_from == "forward rates" for layout in reading.layouts)
        strangers = _strangers(reading, stored) + unconverted
        if not strangers or (literal := literally()) is None or _strangers(literal, stored) >= strangers:
            return reading
    notice = Notice(
        "read_as_stored",
        "The rows were read as the stored ones were, with labels=literal. A new upload of this file would get other "
        "tenors or another quote, so this history is probably wrong: compare a dry run, and store it afresh.",
    )
    return replace(literal, notices=[notice, *literal.notices])


def _strangers(reading: Reading, stored: Dataset) -> int:
    """How many of the names, tenors and stated quotes of new rows the stored dataset does not have."""
    new, count = reading.dataset, 0
    for name, curve in new.curves.items():
        known = stored.curves.get(name)
        tenors = known.tenors if known else np.array([np.inf])
        count += int((np.abs(curve.tenors[:, None] - tenors).min(axis=1) > SAME_TENOR).sum())
        count += bool(known and known.quote != curve.quote and any(layout.quote for layout in reading.layouts))
    return count + len(new.series.keys() - stored.series.keys()) + len(new.surfaces.keys() - stored.surfaces.keys())


def _holds(whole: Dataset, part: Dataset) -> bool:
    """Whether every value of `part` is in `whole`."""

    def count(dataset: Dataset) -> int:
        tables = [*(one.values for one in dataset.curves.values()), *(one.values for one in dataset.surfaces.values())]
        return sum(int((~np.isnan(values)).sum()) for values in [*tables, *dataset.series.values()])

    try:
        return count(merge(whole, part)[0]) == count(whole)
    except InputError:
        return False


def _defaults(stored: Dataset) -> dict[str, object]:
    """New rows are read as the stored ones were, in whatever the request and the file leave unsaid."""
    defaults: dict[str, object] = {"kind": stored.kind, "unit": stored.unit}
    if len(names := list(stored.curves or stored.surfaces or stored.series)) == 1:
        defaults["curve"] = names[0]
    if len(quotes := {curve.quote for curve in stored.curves.values()}) == 1:
        defaults["quote"] = quotes.pop()
    return defaults


def _on_stored_terms(reading: Reading, stored: Dataset, submission: Submission[Options]) -> Dataset:
    """Each stored curve lends its own terms. One that the request or the file states is left for `merge` to compare."""
    said = submission.options.model_fields_set | {"quote" for layout in reading.layouts if layout.quote}
    curves = dict(reading.dataset.curves)
    for name in curves.keys() & stored.curves.keys():
        own = submission.arrays.curves[name].model_fields_set if submission.arrays else set()
        unsaid = {"quote", "compounding"} - said - own
        curves[name] = replace(curves[name], **{term: getattr(stored.curves[name], term) for term in unsaid})
    return replace(reading.dataset, curves=curves)


def _new_names(stored: Dataset, new: Dataset) -> list[Notice]:
    """A misspelt name would otherwise start a second history unseen."""
    known = stored.curves or stored.surfaces or stored.series
    added = [repr(name) for name in new.curves or new.surfaces or new.series if name not in known]
    return [Notice("names_added", f"The dataset had no {listing(added)} before these rows.")] if added else []


def _new_doubts(stored: Dataset, merged: Dataset, dates: Dates) -> list[Notice]:
    """What looks wrong only beside the history, such as a day sent in another unit."""
    first, last = np.searchsorted(merged.dates, dates[[0, -1]])
    nearby = merged.dates[max(first - _NEARBY, 0) : last + _NEARBY + 1]
    known = set(inspect(_between(stored, nearby[0], nearby[-1])))
    return [notice for notice in inspect(_between(merged, nearby[0], nearby[-1])) if notice not in known]


def _between(dataset: Dataset, start: np.datetime64, end: np.datetime64) -> Dataset:
    rows = (dataset.dates >= start) & (dataset.dates <= end)
    return replace(
        dataset,
        dates=dataset.dates[rows],
        curves={
            name: replace(curve, values=curve.values[rows], filled=None if curve.filled is None else curve.filled[rows])
            for name, curve in dataset.curves.items()
        },
        series={name: values[rows] for name, values in dataset.series.items()},
        surfaces={name: replace(surface, values=surface.values[rows]) for name, surface in dataset.surfaces.items()},
    )
