"""The tables and charts of a `tail_spillover` fit."""

from itertools import permutations

import numpy as np

from app.engine.kind import Chart, Table
from app.engine.tables import stacked
from app.kinds.tail.spillover.schemas import SpilloverState
from models.arrays import Dates, Index, Matrix, Stack, Vector
from models.tail.spillover import Responses, TwoStage

QUANTILES = tuple(step / 20 for step in range(2, 19))
LONGEST_SHOWN = 500  # days of a response, unless more are asked for


def tables(
    names: list[str],
    dates: Dates,
    estimator: TwoStage,
    states: dict[str, SpilloverState],
    responses: dict[str, Responses],
    horizon: int | None,
) -> dict[str, Table]:
    return {
        "es": stacked(
            "series", {name: {"date": dates, "es": estimator.shortfalls[:, at]} for at, name in enumerate(names)}
        ),
        "es_summary": _summary_table(estimator.shortfalls, names),
        "es_correlations": _correlation_table(estimator.shortfalls, names),
        "spillovers": _spillover_table(states),
        "quantiles": _quantile_table(estimator, names),
        "responses": _response_table(responses, names, horizon),
    }


def charts(*, intervals: bool) -> list[Chart]:
    return [
        Chart(
            "Spillovers, with block bootstrap intervals",
            "spillovers",
            "pair",
            "coefficient",
            points=("estimate",),
            band=("block_lower", "block_upper") if intervals else None,
            panels="state",
        ),
        Chart("Expected shortfall", "es", "date", "loss", ("es",), series="series"),
        Chart(
            "Spillovers to each receiver",
            "quantiles",
            "quantile",
            "coefficient",
            ("estimate",),
            panels="receiver",
            series="source",
        ),
    ] + [
        Chart(
            f"Responses to a shock on a {state} day",
            "responses",
            "day",
            "share of the shock",
            (state,),
            panels="receiver",
            series="source",
        )
        for state in ("volatile", "normal")
    ]


def _summary_table(shortfalls: Matrix, names: list[str]) -> Table:
    scores = (shortfalls - shortfalls.mean(axis=0)) / shortfalls.std(axis=0)
    return {
        "series": names,
        "mean": shortfalls.mean(axis=0),
        "median": np.median(shortfalls, axis=0),
        "sd": shortfalls.std(axis=0, ddof=1),
        "min": shortfalls.min(axis=0),
        "max": shortfalls.max(axis=0),
        "skewness": (scores**3).mean(axis=0),
        "kurtosis": (scores**4).mean(axis=0),
    }


def _correlation_table(shortfalls: Matrix, names: list[str]) -> Table:
    first, second = np.triu_indices(len(names), 1)
    return {
        "series": [names[at] for at in first],
        "other": [names[at] for at in second],
        "correlation": np.atleast_2d(np.corrcoef(shortfalls.T))[first, second],
    }


def _spillover_table(states: dict[str, SpilloverState]) -> Table:
    rows = [
        {
            "state": state,
            "source": source,
            "receiver": receiver,
            "pair": f"{source} → {receiver}",
            "estimate": each.estimate,
        }
        | {
            f"{method}_{end}": getattr(getattr(each, method), end, np.nan)
            for method in ("block", "maximum_entropy")
            for end in ("lower", "upper")
        }
        for state, fitted in states.items()
        for receiver, equation in fitted.equations.items()
        for source, each in equation.spillovers.items()
    ]
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def _pairs(names: list[str], axis: str, steps: Vector | Index, columns: dict[str, Stack]) -> Table:
    """A row for each source, other receiver and step, from arrays of (steps, receivers, sources)."""
    pairs = list(permutations(range(len(names)), 2))
    return {
        "source": [names[source] for source, _ in pairs for _ in steps],
        "receiver": [names[receiver] for _, receiver in pairs for _ in steps],
        axis: np.tile(steps, len(pairs)),
        **{name: np.concatenate([each[:, to, source] for source, to in pairs]) for name, each in columns.items()},
    }


def _quantile_table(estimator: TwoStage, names: list[str]) -> Table:
    spillovers = np.array([system.spillovers for system in estimator.fit(QUANTILES)])
    return _pairs(names, "quantile", np.array(QUANTILES), {"estimate": spillovers})


def _response_table(responses: dict[str, Responses], names: list[str], horizon: int | None) -> Table:
    if horizon is None:
        longest = np.nan_to_num([each.half_lives for each in responses.values()]).max()
        horizon = int(np.clip(3 * longest, 20, LONGEST_SHOWN))
    return _pairs(
        names, "day", np.arange(horizon + 1), {state: each.paths[: horizon + 1] for state, each in responses.items()}
    )
