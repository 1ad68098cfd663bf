"""What an append changes in a dataset, and a dataset with such changes made. The keys here are a storage format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from app.store import codec
from app.store.dataset import Dataset, QuotedCurve, QuotedSurface
from app.store.merge import merge
from models.arrays import Dates, Mask, Matrix, Stack, Vector
from models.errors import Notice


@dataclass(frozen=True)
class Patch:
    """The whole rows of some names on some dates. They are one matrix, so that years of days are quick to read."""

    columns: str  # JSON: each name's terms, and its axes, which hold every point that it had before
    dates: Dates
    values: Matrix  # (dates, the names' points side by side)
    filled: Mask  # likewise


@dataclass(frozen=True)
class _Table:
    """A curve, a series or a surface."""

    axes: list[Vector]
    terms: dict[str, Any]
    values: Stack
    filled: Mask | None = None


def encode(patch: Patch) -> bytes:
    return codec.encode(vars(patch), compress=True)


def decode(data: bytes) -> Patch:
    return Patch(**codec.decode(data))


def between(stored: Dataset, new: Dataset, overwrite: bool) -> tuple[Patch, list[Notice]]:
    """What `merge` would change. A feed that sends the whole year each day changes one row."""
    names, rows = _tables(new).keys(), np.flatnonzero(np.isin(stored.dates, new.dates))
    touched = {
        name: replace(one, values=one.values[rows], filled=None if one.filled is None else one.filled[rows])
        for name, one in _tables(stored).items()
        if name in names
    }
    before = _dataset(stored, stored.dates[rows], touched)
    after, notices = merge(before, new, overwrite)
    patch = _flat(after)
    was = _flat(applied(before, [_only(patch, np.zeros(patch.dates.size, bool))]))
    places, changed = np.searchsorted(patch.dates, was.dates), np.ones(patch.dates.size, bool)
    same = (patch.values[places] == was.values) | (np.isnan(patch.values[places]) & np.isnan(was.values))
    changed[places] = ~(same & (patch.filled[places] == was.filled)).all(axis=1)
    return _only(patch, changed), notices


def applied(base: Dataset, patches: Iterable[Patch]) -> Dataset:
    """Oldest first."""
    pieces = [(base.dates, _tables(base))]
    pieces += [_unflattened(list(alike)) for _, alike in groupby(patches, lambda patch: patch.columns)]
    if len(pieces) == 1:
        return base
    dates = np.unique(np.concatenate([own for own, _ in pieces]))
    latest = {name: table for _, tables in pieces for name, table in tables.items()}
    values = {name: np.full((dates.size, *map(len, table.axes)), np.nan) for name, table in latest.items()}
    filled: dict[str, Mask] = {}
    for own, tables in pieces:
        rows = np.searchsorted(dates, own)
        for name, table in tables.items():
            whole = table.values.shape[1:] == values[name].shape[1:]
            cells = rows if whole else np.ix_(rows, *map(np.searchsorted, latest[name].axes, table.axes))
            values[name][cells] = table.values
            if name in filled or (table.filled is not None and table.filled.any()):
                marks = filled[name] if name in filled else filled.setdefault(name, np.zeros(values[name].shape, bool))
                marks[cells] = table.filled
    filled = {name: marks for name, marks in filled.items() if marks.any()}
    return _dataset(
        base, dates, {name: replace(one, values=values[name], filled=filled.get(name)) for name, one in latest.items()}
    )


def _only(patch: Patch, rows: Mask) -> Patch:
    return Patch(patch.columns, patch.dates[rows], patch.values[rows], patch.filled[rows])


def _terms(table: QuotedCurve | QuotedSurface) -> dict[str, Any]:
    return {key: value for key, value in vars(table).items() if key not in ("expiries", "tenors", "values", "filled")}


def _tables(dataset: Dataset) -> dict[str, _Table]:
    return (
        {name: _Table([one.tenors], _terms(one), one.values, one.filled) for name, one in dataset.curves.items()}
        | {name: _Table([], {}, values) for name, values in dataset.series.items()}
        | {name: _Table([one.expiries, one.tenors], _terms(one), one.values) for name, one in dataset.surfaces.items()}
    )


def _dataset(like: Dataset, dates: Dates, tables: dict[str, _Table]) -> Dataset:
    dataset = Dataset(like.kind, dates, like.unit)
    for name, table in tables.items():
        if like.kind == "curves":
            dataset.curves[name] = QuotedCurve(table.axes[0], table.values, filled=table.filled, **table.terms)
        elif like.kind == "surfaces":
            dataset.surfaces[name] = QuotedSurface(table.axes[0], table.axes[1], table.values, **table.terms)
        else:
            dataset.series[name] = table.values
    return dataset


def _flat(dataset: Dataset) -> Patch:
    tables = _tables(dataset)
    columns = [
        {"name": name, "axes": [axis.tolist() for axis in one.axes], "terms": one.terms} for name, one in tables.items()
    ]

    def side_by_side(blocks: Iterator[Any]) -> Any:
        return np.hstack([block.reshape(dataset.dates.size, int(np.prod(block.shape[1:]))) for block in blocks])

    return Patch(
        orjson.dumps(columns).decode(),
        dataset.dates,
        side_by_side(one.values for one in tables.values()),
        side_by_side(np.zeros(one.values.shape, bool) if one.filled is None else one.filled for one in tables.values()),
    )


def _unflattened(alike: list[Patch]) -> tuple[Dates, dict[str, _Table]]:
    """Patches with the same columns as one, in which the last to give a date wins."""
    every = np.concatenate([patch.dates for patch in alike])
    dates, from_end = np.unique(every[::-1], return_index=True)
    rows = every.size - 1 - from_end
    values = np.concatenate([patch.values for patch in alike])[rows]
    filled = np.concatenate([patch.filled for patch in alike])[rows]
    tables, start = {}, 0
    for column in orjson.loads(alike[0].columns):
        axes = [np.array(axis, dtype=float) for axis in column["axes"]]
        shape = (dates.size, *map(len, axes))
        span = slice(start, start := start + int(np.prod(shape[1:])))
        tables[column["name"]] = _Table(
            axes, column["terms"], values[:, span].reshape(shape), filled[:, span].reshape(shape)
        )
    return dates, tables
