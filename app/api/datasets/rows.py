"""A dataset's values, one row each."""

from datetime import date
from typing import Any

import numpy as np
from pydantic import Field

from app.api.paging import Paging
from app.engine.context import choose
from app.engine.fields import Day, Label, Result
from app.store.dataset import Dataset
from models.arrays import Mask, Matrix
from models.curves.history import between


class RowQuery(Paging):
    start: Day | None = None
    end: Day | None = None
    curve: Label | None = Field(default=None, description="Only this curve, series or surface.")


class DatasetRow(Result):
    """It has `curve` and `tenor`; or `series`; or `surface`, `expiry` and `tenor` or `strike_pct`."""

    date: date
    curve: str | None = None
    series: str | None = None
    surface: str | None = None
    expiry: float | None = Field(default=None, description="Years.")
    tenor: float | None = Field(default=None, description="Years.")
    strike_pct: float | None = None
    value: float = Field(description="As quoted, in percent; a series as it was given.")
    filled: bool | None = Field(default=None, description="True if gap filling made it up.")


def _columns(dataset: Dataset, only: str | None) -> tuple[list[dict[str, Any]], list[Matrix], list[Mask | None]]:
    """The dataset as blocks of columns side by side, with each column's labels."""
    names = [only] if only else None
    if dataset.kind == "series":
        series = choose(dataset.series, names, "series")
        return (
            [{"series": name} for name in series],
            [values[:, None] for values in series.values()],
            [None] * len(series),
        )
    if dataset.kind == "curves":
        curves = choose(dataset.curves, names, "curve")
        labels = [{"curve": name, "tenor": tenor} for name, curve in curves.items() for tenor in curve.tenors.tolist()]
        return labels, [curve.values for curve in curves.values()], [curve.filled for curve in curves.values()]
    surfaces = choose(dataset.surfaces, names, "surface")
    labels = [
        {"surface": name, "expiry": expiry, "strike_pct" if surface.by_strike else "tenor": tenor}
        for name, surface in surfaces.items()
        for expiry in surface.expiries.tolist()
        for tenor in surface.tenors.tolist()
    ]
    return labels, [one.values.reshape(dataset.dates.size, -1) for one in surfaces.values()], [None] * len(surfaces)


def page(dataset: Dataset, query: RowQuery) -> dict[str, Any]:
    """By date, then name, then tenor. The cursor is the number of a cell, counting empty ones too."""
    labels, blocks, marks = _columns(dataset, query.curve)
    width, span = len(labels), between(dataset.dates, query.start, query.end)
    cell = max(int(query.cursor or 0), span.start * width)
    items: list[dict[str, Any]] = []
    while cell < span.stop * width:
        rows = slice(cell // width, min(cell // width + query.limit // width + 100, span.stop))
        values = np.hstack([block[rows] for block in blocks])
        filled = np.hstack(
            [
                np.zeros(block[rows].shape, bool) if mark is None else mark[rows]
                for block, mark in zip(blocks, marks, strict=True)
            ]
        )
        dates = dataset.dates[rows].tolist()
        for row, column in np.argwhere(~np.isnan(values)).tolist():
            if (number := (rows.start + row) * width + column) < cell:
                continue
            if len(items) == query.limit:
                return {"items": items, "next": str(number)}
            items.append({"date": dates[row], **labels[column], "value": values.item(row, column)})
            if filled.item(row, column):
                items[-1]["filled"] = True
        cell = rows.stop * width
    return {"items": items, "next": None}
