"""Tables of results: building them, and reading their rows."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np

from app.engine.kind import Table


def length(table: Table) -> int:
    lengths = {len(column) for column in table.values()}
    if len(lengths) > 1:
        raise ValueError(f"The columns {list(table)} differ in length: {lengths}")
    return lengths.pop() if lengths else 0


def stacked(key: str, tables: Mapping[str, Table]) -> Table:
    """Tables one under another, with a first column `key` saying whose each row is. A lacking number column is NaN."""
    names = dict.fromkeys(name for table in tables.values() for name in table)
    owners = [owner for owner, table in tables.items() for _ in range(length(table))]
    return {key: owners} | {
        name: np.concatenate([table.get(name, np.full(length(table), np.nan)) for table in tables.values()])
        for name in names
    }


def cells(column: Any) -> list[Any]:
    """A column as JSON values, with null for NaN."""
    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype.kind == "f" and not (finite := np.isfinite(column)).all():
        column = column.astype(object)
        column[~finite] = None
    return column.tolist()


def by_row(table: Table) -> list[dict[str, Any]]:
    return list(map(dict, map(zip, repeat(list(table)), zip(*map(cells, table.values()), strict=True))))


def rows(table: Table, which: slice) -> list[dict[str, Any]]:
    return by_row({name: column[which] for name, column in table.items()})
