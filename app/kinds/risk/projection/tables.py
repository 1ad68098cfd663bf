"""A projection's tables and charts."""

import json
from itertools import pairwise
from typing import Any

import numpy as np

from app.engine.fields import percent
from app.engine.kind import Chart, Table
from app.engine.portfolio.ageing import Assumption
from app.engine.projection import MEASURES, Projected, Steps
from app.engine.tables import stacked
from models.arrays import Stack
from models.curves.tenors import to_label
from models.projection.gap import BUCKET_MONTHS, SIDES
from models.projection.paths import Paths

_EDGES = ["ON", *(to_label(months / 12) for months in BUCKET_MONTHS)]
_BUCKETS = ["overnight", *(f"{low} to {high}" for low, high in pairwise(_EDGES)), "over 20Y"]


def _steps(amounts: dict[str, Stack], names: list[str], steps: Steps, key: str, labels: list[str]) -> Table:
    """From (paths, 1 + steps, labels) amounts: a row for each label, path and step. The first path is the base."""
    income, value = amounts["income"] + amounts["expense"], amounts["value"]
    cash = amounts["interest"] + amounts["principal"] + amounts["renewed"]
    columns = {
        "interest_income": amounts["income"],
        "interest_expense": amounts["expense"],
        "income": income,
        "income_change": income - income[:1],
        "cumulative_change": (income - income[:1]).cumsum(axis=1),
        "interest_cash": amounts["interest"],
        "principal": amounts["principal"],
        "renewed": amounts["renewed"],
        "cash": cash,
        "revaluation": np.diff(value, axis=1, prepend=value[:, :1]) + cash - income,
        **{name: amounts[name] for name in ("value", "accrued", "assets", "liabilities")},
    }
    count = steps.months.size - 1
    rows: dict[str, Any] = {
        "path": [name for name in names for _ in range(count)] * len(labels),
        "step": np.tile(np.arange(1, count + 1), len(names) * len(labels)),
        "date": np.tile(steps.dates[1:], len(names) * len(labels)),
    } | {name: own[:, 1:].transpose(2, 0, 1).ravel() for name, own in columns.items()}
    return {key: [label for label in labels for _ in range(len(names) * count)]} | rows if key else rows


def by_step(projected: Projected, names: list[str], steps: Steps) -> dict[str, Table]:
    count = len(projected.currencies)
    parts = {
        "steps": ("", [""], {name: projected.total(name)[:, :, None] for name in MEASURES}),
        "by_currency": (
            "currency",
            projected.currencies,
            {key: own[..., :count] for key, own in projected.amounts.items()},
        ),
        "by_tag": ("tag", projected.tags, {key: own[..., count:] for key, own in projected.amounts.items()}),
    }
    return {
        name: _steps(amounts, names, steps, key, labels) for name, (key, labels, amounts) in parts.items() if labels
    }


def gap(projected: Projected) -> dict[str, Table]:
    def of(column: int) -> Table:
        sides = projected.gap[:, column]
        net = sides.sum(axis=0)
        return {"bucket": _BUCKETS, **dict(zip(SIDES, sides, strict=True)), "gap": net, "cumulative_gap": net.cumsum()}

    tables = {"gap": stacked("currency", {name: of(at) for at, name in enumerate(projected.currencies)})}
    tagged = {name: of(at) for at, name in enumerate(projected.tags, len(projected.currencies))}
    return tables | ({"gap_by_tag": stacked("tag", tagged)} if tagged else {})


def rates(paths: Paths, names: list[str], steps: Steps, curves: list[str], tenors: list[float]) -> Table:
    """Continuously compounded zero rates today, before any move, and at the end of each step."""
    panels: dict[str, Table] = {}
    for curve in curves:
        for tenor in tenors:
            levels = paths.rates(curve, steps.times, np.full(steps.times.size, tenor))
            levels[:, 0] = paths.market.curves[curve].at(np.array(tenor))
            panels[f"{curve} {to_label(tenor)}"] = {
                "path": [name for name in names for _ in steps.times],
                "date": np.tile(steps.dates, len(names)),
                "rate_pct": percent(levels).ravel(),
            }
    return stacked("rate", panels)


def fan(income: Stack, steps: Steps) -> Table:
    """Of (paths, 1 + steps) income by step."""
    low, median, high = np.quantile(income[:, 1:], [0.05, 0.5, 0.95], axis=0)
    return {"date": steps.dates[1:], "p05": low, "median": median, "p95": high}


def behaviour(assumptions: list[Assumption]) -> Table:
    columns = {name: [getattr(one, name) for one in assumptions] for name in ("kind", "positions", "balance")}
    return columns | {"behaviour": [json.dumps(one.behaviour) for one in assumptions]}


def charts(tables: dict[str, Table], money: str) -> list[Chart]:
    every = [
        Chart("Zero rates along the paths", "rates", "date", "%", lines=("rate_pct",), series="path", panels="rate"),
        Chart("Net interest income by step", "steps", "date", money, lines=("income",), series="path"),
        Chart("Income against the base path", "steps", "date", money, lines=("cumulative_change",), series="path"),
        Chart("Change of income by path", "paths", "path", money, bars=("income_change",)),
        Chart(
            "Income on the drawn paths", "fan", "date", money, lines=("median",), band=("p05", "p95"), panels="entry"
        ),
        Chart("Repricing gap", "gap", "bucket", money, bars=SIDES, points=("cumulative_gap",), panels="currency"),
    ]
    return [chart for chart in every if chart.table in tables]
