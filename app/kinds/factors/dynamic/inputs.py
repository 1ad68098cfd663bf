"""Curves and macro series from stored datasets, on the model's steps."""

from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import DatasetRef, Label, Sampled, Schema
from models.arrays import Dates, Matrix
from models.curves.history import History, between
from models.curves.interpolation import SAME_TENOR
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.factors.dynamic import clock
from models.factors.dynamic.macro import Alignment, Transform, align, transformed
from models.factors.dynamic.sample import concerning

CalendarName: TypeAlias = Literal["observed", "regular"]
StepCalendar: TypeAlias = Annotated[
    CalendarName,
    Field(
        description="`observed`: the dates on which any of the curves is quoted. `regular`: absent weekdays, weeks, "
        "months or quarters count too, as dates with no quote."
    ),
]


class MacroSeries(Schema):
    """A macro or financial series that drives the factors."""

    dataset: DatasetRef
    series: Label
    transform: Transform = Field(
        default="level", description="What enters the equation. A change is from one of the curve's dates to the next."
    )
    align: Alignment = Field(
        default="last", description="The last value known on each date, or a cubic spline, which looks ahead."
    )
    lag_days: int | None = Field(
        default=None,
        ge=0,
        le=1_000,
        description="Days from a value's date to its publication. Default: none, except that a series dated on the "
        "first of a month counts from the end of each period, unless the curve's periods are dated alike.",
    )


def at_tenors(history: History, tenors: Sequence[float] | None) -> History:
    if tenors is None:
        return history
    matches = np.abs(np.subtract.outer(history.tenors, tenors)) <= SAME_TENOR
    if lacking := [to_label(tenor) for column, tenor in enumerate(tenors) if not matches[:, column].any()]:
        known = ", ".join(map(to_label, history.tenors.tolist()))
        raise InputError(f"It has no quote at {', '.join(lacking)} on these dates, only at {known}.", pointer="/tenors")
    kept = matches.any(axis=1)
    return History(history.dates, history.tenors[kept], history.rates[:, kept]).observed()


def on_steps(histories: dict[str, History], calendar: CalendarName, also: Dates | None = None) -> dict[str, History]:
    """Each curve from its first quote to its last, on dates that all share, so that a step means the same to all."""
    dates = reduce(np.union1d, [history.dates for history in histories.values()])
    if also is not None:
        dates = np.union1d(dates, also)
    if calendar == "regular":
        dates = clock.regular(dates)
    return {
        name: history.on(dates[between(dates, history.dates[0].item(), history.dates[-1].item())])
        for name, history in histories.items()
    }


def zero_curves(
    sample: Sampled, names: Sequence[str] | None, tenors: Sequence[float] | None, context: Context
) -> dict[str, History]:
    """With a warning for each curve that holds values made up by gap filling."""
    dataset, histories = context.dataset(sample.dataset, "curves"), context.histories(sample, names)
    for name, history in histories.items():
        filled = dataset.curves[name].filled
        if filled is not None and (count := filled[between(dataset.dates, sample.start, sample.end)].sum()):
            message = f"{count} of its values come from gap filling, and are taken as quotes."
            context.warn(Notice("filled_values", message), about=f"Curve {name!r}")
        with concerning(name):
            histories[name] = at_tenors(history, tenors)
    return histories


def gap_notices(history: History) -> list[Notice]:
    missing = np.isnan(history.rates)
    empty = missing.sum(axis=1) == history.tenors.size
    notices = clock.uneven(history.dates)
    if empty.any():
        message = f"{empty.sum()} dates, the first {history.dates[empty][0]}, have no quote. Each is still a step."
        notices.append(Notice("missing_dates", message))
    if partial := np.count_nonzero(missing.sum(axis=1)[~empty]):
        notices.append(Notice("missing_tenors", f"{partial} dates lack some tenors. The filter uses those they have."))
    return notices


def macro_levels(macro: Sequence[MacroSeries], dates: Dates, context: Context) -> Matrix:
    """(dates, series), before their transforms."""
    levels = np.empty((dates.size, len(macro)))
    for column, one in enumerate(macro):
        stamps, values = context.series(Sampled(dataset=one.dataset), [one.series])
        name = f"Series {one.series!r}"
        aligned = align(stamps, values[one.series], dates, name=name, lag_days=one.lag_days, method=one.align)
        context.warn(*aligned.notices)
        levels[:, column] = aligned.levels
    return levels


def macro_values(macro: Sequence[MacroSeries], levels: Matrix) -> Matrix:
    """What enters the state equation."""
    values = np.empty(levels.shape)
    for column, one in enumerate(macro):
        values[:, column] = transformed(levels[:, column], one.transform, f"Series {one.series!r}")
    return values
