"""The `gap_fill` analysis: a new version of a dataset with its gaps filled and marked."""

from dataclasses import replace
from functools import reduce
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import (
    UNITS,
    DatasetRef,
    JobRequest,
    Label,
    Labels,
    Name,
    Result,
    Sampled,
    Schema,
    Tenor,
    Tenors,
    percent,
)
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.tables import stacked
from app.kinds.factors.dynamic.inputs import StepCalendar, on_steps
from app.kinds.factors.dynamic.two_step import DecayChoice, DecayGrid, decays
from app.store.dataset import Dataset, QuotedCurve
from models.arrays import BP, PERCENT, Dates, Matrix, Vector
from models.curves.history import History
from models.curves.interpolation import SAME_TENOR
from models.curves.tenors import to_label
from models.errors import InputError, LimitError
from models.factors.dynamic.gaps import MAX_AMPLIFICATION, Filling, fill_gaps
from models.factors.dynamic.macro import align
from models.factors.dynamic.sample import MAX_TENORS, concerning


class GapProxy(Schema):
    """A rate that stands in for a curve's missing tenor in the daily fits, such as an interbank rate for 3M."""

    curve: Label
    tenor: Tenor
    dataset: DatasetRef = Field(description="Of series, read in its own unit. Each date takes the last value known.")
    series: Label


class GapFillRequest(JobRequest):
    """Fill tenors from their neighbours, short gaps by a spline through time, and the rest by each date's curve."""

    kind: Literal["gap_fill"]
    dataset: DatasetRef
    save_as: Name | None = Field(default=None, description="Default: the dataset's own name, as its next version.")
    curves: Labels | None = Field(default=None, description="Default: all rate curves. The others are copied.")
    add_tenors: Tenors | None = Field(default=None, description="Tenors to build for curves that lack them.")
    calendar: StepCalendar = "observed"
    anchor: bool = Field(
        default=True,
        description="Carry a tenor's spread to its neighbours across each gap. False is the method of Katz et al., "
        "whose curve does not meet the quotes.",
    )
    longest_spline: int = Field(default=1, ge=0, le=30, description="The longest gap, in dates, that the spline fills.")
    decay: DecayChoice = DecayGrid()
    max_amplification: float = Field(
        default=MAX_AMPLIFICATION,
        ge=1,
        le=1_000,
        description="A cell stays empty if the curve would magnify the quotes' errors more than this many times there.",
    )
    proxies: list[GapProxy] = Field(default=[], max_length=100)


class FilledTenor(Result):
    tenor: float
    by_spline: int
    by_curve: int = Field(description="From the date's other tenors, anchored or not.")
    left: int
    holdout_rmse_bp: float | None = Field(description="The error of `by_curve` on like gaps cut in the quotes nearby.")


class FilledCurve(Result):
    """Counts of cells between the curve's first quote and its last."""

    by_spline: int
    by_curve: int
    left: int
    tenors: list[FilledTenor]


class GapFillResult(Result):
    """Table: `filled`, with each new value and its method."""

    dataset: str = Field(description="The id of the new version.")
    curves: dict[str, FilledCurve]


def _widened(curve: QuotedCurve, extra: list[float]) -> QuotedCurve:
    """With an empty column for each tenor that it lacks, and a mask of filled cells."""
    new = [tenor for tenor in extra if np.abs(curve.tenors - tenor).min() > SAME_TENOR]
    if curve.tenors.size + len(new) > MAX_TENORS:
        raise LimitError(f"It would have {curve.tenors.size + len(new)} tenors, and the limit is {MAX_TENORS}.")
    tenors, padding = np.append(curve.tenors, new), ((0, 0), (0, len(new)))
    order = np.argsort(tenors)
    filled = np.zeros(curve.values.shape, dtype=bool) if curve.filled is None else curve.filled
    values = np.pad(curve.values, padding, constant_values=np.nan)
    return replace(curve, tenors=tenors[order], values=values[:, order], filled=np.pad(filled, padding)[:, order])


def _on(curve: QuotedCurve, old: Dates, new: Dates) -> QuotedCurve:
    """A copy on other dates."""

    def moved(cells: Matrix) -> Matrix:
        return History(old, curve.tenors, cells).on(new).rates

    filled = None if curve.filled is None else moved(curve.filled.astype(float)) == 1
    return replace(curve, values=moved(curve.values), filled=filled)


def _proxies(request: GapFillRequest, name: str, dates: Dates, tenors: Vector, context: Context) -> Matrix:
    cells = np.full((dates.size, tenors.size), np.nan)
    for proxy in request.proxies:
        if proxy.curve == name:
            column = int(np.abs(tenors - proxy.tenor).argmin())
            if abs(tenors[column] - proxy.tenor) > SAME_TENOR:
                raise InputError(f"It has no tenor {to_label(proxy.tenor)}. List it in add_tenors.", pointer="/proxies")
            stamps, series = context.series(Sampled(dataset=proxy.dataset), [proxy.series])
            aligned = align(stamps, series[proxy.series], dates, name=f"Series {proxy.series!r}")
            context.warn(*aligned.notices)
            cells[:, column] = aligned.levels * UNITS[context.dataset(proxy.dataset, "series").unit]
    return cells


def _plan(request: GapFillRequest, context: Context) -> tuple[Dataset, dict[str, tuple[History, Matrix]]]:
    """The dataset with room for the new values, and each curve's quotes and proxies."""
    dataset = context.dataset(request.dataset, "curves")
    chosen = context.quotes(Sampled(dataset=request.dataset), request.curves)
    if strays := [proxy.curve for proxy in request.proxies if proxy.curve not in chosen]:
        raise InputError(
            f"A proxy names {strays[0]!r}, and the curves to fill are: {', '.join(chosen)}.", pointer="/proxies"
        )
    curves, quotes = dict(dataset.curves), {}
    added = len(chosen) * len(request.add_tenors or ())
    columns = added + sum(curve.tenors.size for curve in curves.values())
    context.limit(dataset.dates.size * columns, "cells", "dataset_cells")
    for name in chosen:
        with concerning(name):
            curves[name] = curve = _widened(curves[name], request.add_tenors or [])
        # Values filled earlier are kept, but only quotes inform new ones.
        assert curve.filled is not None
        real = History(dataset.dates, curve.tenors, np.where(curve.filled, np.nan, curve.values) * PERCENT)
        quotes[name] = real.rows(np.isin(dataset.dates, chosen[name].quotes.dates))
    plans = {}
    for name, history in on_steps(quotes, request.calendar, also=dataset.dates).items():
        context.limit(history.dates.size * max(columns, decays(request.decay).size), "cells", "dataset_cells")
        with concerning(name):
            plans[name] = history, _proxies(request, name, history.dates, history.tenors, context)
    return replace(dataset, curves=curves), plans


def _describe(filling: Filling) -> FilledCurve:
    counts = {"by_spline": filling.by_spline, "by_curve": filling.by_curve, "left": np.isnan(filling.history.rates)}
    tenors = [
        FilledTenor(
            tenor=tenor,
            holdout_rmse_bp=None if np.isnan(error) else error / BP,
            **{key: int(cells[:, column].sum()) for key, cells in counts.items()},
        )
        for column, (tenor, error) in enumerate(zip(filling.history.tenors, filling.holdout_rmse, strict=True))
    ]
    return FilledCurve(tenors=tenors, **{key: int(cells.sum()) for key, cells in counts.items()})


def _table(filling: Filling) -> Table:
    history, (rows, columns) = filling.history, np.nonzero(filling.filled)
    return {
        "date": history.dates[rows],
        "tenor": history.tenors[columns],
        "value_pct": percent(history.rates[rows, columns]),
        "method": np.select([filling.by_spline, filling.anchored], ["spline", "anchored"], "curve")[rows, columns],
    }


def run(request: GapFillRequest, context: Context) -> Outcome:
    dataset, plans = _plan(request, context)
    fillings = {}
    for done, (name, (history, proxies)) in enumerate(plans.items(), 1):
        earlier = History(dataset.dates, history.tenors, dataset.curves[name].values * PERCENT).on(history.dates).rates
        options = (request.longest_spline, decays(request.decay), request.max_amplification)
        fillings[name] = fill_gaps(history, *options, proxies=proxies, earlier=earlier, anchor=request.anchor)
        context.warn(*fillings[name].notices, about=f"Curve {name!r}")
        context.progress(done / len(plans))
    touched = (filling.history.dates[filling.filled.sum(axis=1) > 0] for filling in fillings.values())
    dates = reduce(np.union1d, touched, dataset.dates)
    curves = {name: _on(curve, dataset.dates, dates) for name, curve in dataset.curves.items()}
    for name, filling in fillings.items():
        curve, values = curves[name], percent(filling.history.on(dates).rates)
        new = np.isnan(curve.values) & ~np.isnan(values)
        filled = new if curve.filled is None else new | curve.filled
        values = np.where(new, values, curve.values)
        kept = np.count_nonzero(~np.isnan(values), axis=0) > 0  # an added tenor may have stayed empty
        curves[name] = replace(curve, tenors=curve.tenors[kept], values=values[:, kept], filled=filled[:, kept])
    target = request.save_as or context.workspace.get("datasets", request.dataset).name
    notices = [notice for notice in context.notices if notice.code != "simulated_data"]
    saved = context.save_dataset(target, replace(dataset, dates=dates, curves=curves), notices)
    return Outcome(
        GapFillResult(dataset=saved, curves={name: _describe(filling) for name, filling in fillings.items()}),
        {"filled": stacked("curve", {name: _table(filling) for name, filling in fillings.items()})},
        charts=[Chart("Filled values", "filled", "date", "%", points=("value_pct",), panels="curve", series="tenor")],
    )


EXAMPLE = {"kind": "gap_fill", "name": "example-gap_fill", "dataset": "example-gaps", "save_as": "example-gaps-filled"}
KINDS = (JobKind(GapFillRequest, GapFillResult, run, EXAMPLE, _plan),)
