"""Two runs side by side: their curves, positions and scenarios as tables. What one run lacks is NaN."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.engine.kind import Table
from app.engine.tables import stacked
from models.arrays import Vector
from models.curves.interpolation import union
from models.curves.tenors import to_label
from models.market import Curve


def _aligned(keys: Sequence[Any], own: Sequence[Any], values: Sequence[float] | Vector) -> Vector:
    known = dict(zip(own, values, strict=True))
    return np.array([known.get(key, np.nan) for key in keys], dtype=float)


def _largest_first(table: Table, sizes: Vector) -> Table:
    order = np.argsort(-np.abs(sizes), kind="stable")
    return {
        key: column[order] if isinstance(column, np.ndarray) else [column[row] for row in order]
        for key, column in table.items()
    }


def _status(before: float, after: float, in_both: str) -> str:
    return "added" if np.isnan(before) else "removed" if np.isnan(after) else in_both


def position_table(before: Table, after: Table, old: Mapping[str, object], new: Mapping[str, object]) -> Table:
    """From the runs' `positions` tables and each position's terms. A position that is absent counts as zero."""
    ids = list(dict.fromkeys([*old, *new]))
    columns: dict[str, Vector] = {}
    for measure in ("value", "dv01"):
        earlier, later = (_aligned(ids, list(table["id"]), np.asarray(table[measure])) for table in (before, after))
        change = np.nan_to_num(later) - np.nan_to_num(earlier)
        columns |= {f"{measure}_before": earlier, f"{measure}_after": later, f"{measure}_change": change}
    status = [
        _status(earlier, later, "unchanged" if old.get(id) == new.get(id) else "amended")
        for id, earlier, later in zip(ids, columns["value_before"], columns["value_after"], strict=True)
    ]
    return _largest_first({"id": ids, "status": status, **columns}, columns["value_change"])


def scenario_table(old: list[str], before: Vector, new: list[str], after: Vector) -> Table:
    names = list(dict.fromkeys([*old, *new]))
    earlier, later = _aligned(names, old, before), _aligned(names, new, after)
    status = [_status(first, last, "kept") for first, last in zip(earlier, later, strict=True)]
    columns: Table = {
        "name": names,
        "status": status,
        "pnl_before": earlier,
        "pnl_after": later,
        "pnl_change": later - earlier,
    }
    return _largest_first(columns, later - earlier)


def curve_table(before: dict[str, Any], after: dict[str, Any]) -> tuple[Table, dict[str, float]]:
    """From the runs' `base`, on the pillars of both; and each shared curve's largest move. CS01 counts as DV01."""
    tables: dict[str, Table] = {}
    largest = {}
    for name in dict.fromkeys([*before["curves"], *after["curves"]]):
        tenors = union(
            *(np.array(base["curves"][name]["tenors"]) for base in (before, after) if name in base["curves"])
        )
        (earlier, old_risk), (later, new_risk) = (_on_pillars(base, name, tenors) for base in (before, after))
        change = np.round(100 * (later - earlier), 9)
        tables[name] = {
            "key": [to_label(tenor) for tenor in tenors],
            "tenor": tenors,
            "before_pct": earlier,
            "after_pct": later,
            "change_bp": change,
            "dv01_before": old_risk,
            "dv01_after": new_risk,
        }
        if np.isfinite(change).all():
            largest[name] = float(change[np.abs(change).argmax()])
    return stacked("curve", tables), largest


def _on_pillars(base: dict[str, Any], name: str, tenors: Vector) -> tuple[Vector, Vector]:
    if name not in base["curves"]:
        return np.full(tenors.size, np.nan), np.full(tenors.size, np.nan)
    curve = base["curves"][name]
    risk = ((base["key_rate_dv01"] or {}) | (base.get("key_rate_cs01") or {})).get(name)
    values = risk["values"] if risk else np.zeros(len(curve["tenors"]))
    by_pillar = _aligned(tenors.round(8).tolist(), np.round(curve["tenors"], 8).tolist(), values)
    shape = Curve(
        np.array(curve["tenors"]), np.array(curve["rates"]), interpolation=curve.get("interpolation", "linear_zero")
    )
    return shape.at(tenors), by_pillar
