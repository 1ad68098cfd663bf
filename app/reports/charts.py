"""Drawing the `Chart`s that fits and analyses declare."""

import re
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from app.engine.kind import Chart, Table
from app.reports import plotting
from app.reports.document import Block, Picture, Text, first_of, notes
from app.reports.plotting import COLOURS, GREY, RED, label
from app.reports.wording import TENOR_FIELDS, words, written
from models.arrays import Index, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_SERIES = 20
_MOST_CATEGORIES = 40
_CROWD = 150  # more points than this are drawn faint, and more bars as strokes
_DENSE = 600  # more than this are drawn as pixels; a line keeps this many stretches
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "oDs^"
_ISO_DAY = re.compile(r"\d{4}-\d{2}-\d{2}")


@dataclass(frozen=True)
class _Plan:
    chart: Chart
    x: np.ndarray  # dates, numbers or text
    values: dict[str, Vector]
    panels: dict[str, Index]  # the rows of each
    series: dict[str, Index]
    across: int

    @property
    def named(self) -> bool:
        """Whether x holds names, which run down the side."""
        return self.x.dtype.kind not in "Mfi"

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.chart.bars, *self.chart.lines, *self.chart.points)

    def colour(self, series: int, column: str) -> str:
        """By series if there are several, and else by column."""
        if not self.chart.series and self.chart.lines and column in self.chart.points and len(self.chart.points) > 1:
            # Observations about a line, and then those among them that stand out: a VaR's exceptions.
            return (GREY, RED, *COLOURS[4:])[self.chart.points.index(column) % 8]
        place = series if self.chart.series else self.columns.index(column)
        if self.chart.series and self.chart.bars:
            place = series * len(self.columns) + self.columns.index(column)
        return COLOURS[place % len(COLOURS)]

    def name(self, series: str, column: str) -> str:
        own = words(column, unit=False)
        return own if not self.chart.series else series if len(self.columns) == 1 else f"{series}: {own}"


def picture(chart: Chart, table: Table) -> Block:
    x = _x_values(table[chart.x])
    values = {
        name: np.array(table[name], dtype=float)
        for name in (*chart.bars, *chart.lines, *chart.points, *(chart.band or ()))
    }
    if not any(np.isfinite(column).any() for column in values.values()):
        return Text(f"{chart.title}: there are no values to draw.")
    panels, all_panels = _groups(table, chart.panels, x.size, _MOST_PANELS)
    series, all_series = _groups(table, chart.series, x.size, _MOST_SERIES)
    cuts = [first_of(len(panels), all_panels, "panels"), first_of(len(series), all_series, "series")]
    over_time = x.dtype.kind == "M"
    across = (1 if len(panels) <= 3 else 2) if over_time else 4 if len(panels) > 6 else 3
    across = across if x.dtype.kind in "Mfi" or len(panels) == 3 else 2
    plan = _Plan(chart, x, values, panels, series, across)
    height = 2.9 if len(panels) == 1 else 1.9 if across == 1 or len(panels) > 6 else 2.2
    if plan.named:
        names = max(len(set(x[rows].tolist())) for rows in panels.values())
        cuts.append(first_of(_MOST_CATEGORIES, names, "rows"))
        bars = max(len(chart.bars) * len(series), 1)
        height = 0.7 + min(names, _MOST_CATEGORIES) * min(0.12 + 0.07 * bars, 0.55)
    rows, _ = plotting.panel_shape(len(panels), across)
    wide = over_time or len(panels) > 1 or len(chart.bars) > 2 or len(series) > 12
    return Picture(chart.title, partial(_draw, plan), 0.3 + rows * height, wide, notes(*cuts))


def _x_values(column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray) and column.dtype.kind in "Mfi":
        return column
    cells = list(column)
    if all(isinstance(cell, int | float) and not isinstance(cell, bool) for cell in cells):
        return np.array(cells)
    if all(isinstance(cell, str) and _ISO_DAY.fullmatch(cell) for cell in cells):
        try:
            return np.array(cells, dtype="datetime64[D]")
        except ValueError:  # names that only look like dates
            pass
    return np.array([written(cell) for cell in cells], dtype=object)


def _groups(table: Table, column: str | None, size: int, most: int) -> tuple[dict[str, Index], int]:
    """The rows of each of a column's first `most` values, and how many values it has."""
    if column is None:
        return {"": np.arange(size)}, 1
    cells, codes = table[column], dict[Any, int]()
    listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
    coded = np.array([codes.setdefault(None if cell != cell else cell, len(codes)) for cell in listed])

    def name(value: Any) -> str:
        if isinstance(value, str) or column == "tenor":
            return written(value, column)
        return f"{words(column)} " + (
            f"{value:.10g}" if isinstance(value, float) and column not in TENOR_FIELDS else written(value, column)
        )

    return {name(value): np.flatnonzero(coded == code) for value, code in list(codes.items())[:most]}, len(codes)


def _draw(plan: _Plan, figure: "Figure") -> None:
    entries: dict[str, Any] = {}
    columns = plotting.panel_shape(len(plan.panels), plan.across)[1]
    every = plotting.panels(figure, len(plan.panels), plan.across)
    for place, (axes, (title, rows)) in enumerate(zip(every, plan.panels.items(), strict=True)):
        axes.set_title(label(title))
        if plan.named:
            entries |= _by_name(plan, axes, rows)
            axes.set_xlabel(label(plan.chart.y_label))
            continue
        entries |= _along(plan, axes, rows, figure.get_figwidth() / columns - 0.7)
        if place % columns == 0:
            axes.set_ylabel(label(plan.chart.y_label))
        if plan.x.dtype.kind != "M" and plan.chart.x != "tenor" and place + columns >= len(every):
            axes.set_xlabel(words(plan.chart.x))
    if len(entries) > 1 or (entries and plan.chart.series):
        plotting.legend(figure, entries)


def _members(plan: _Plan, rows: Index) -> list[tuple[int, str, Index]]:
    """Each series that a panel has: its place among all series, its name and its rows."""
    found = [
        (at, name, np.intersect1d(rows, own, assume_unique=True)) for at, (name, own) in enumerate(plan.series.items())
    ]
    return [member for member in found if member[2].size]


def _band_name(plan: _Plan) -> str:
    assert plan.chart.band is not None
    return " – ".join(words(name, unit=False) for name in plan.chart.band)


def _along(plan: _Plan, axes: "Axes", rows: Index, inches: float) -> dict[str, Any]:
    """One panel over dates or numbers. Returns its legend's entries."""
    chart, entries = plan.chart, dict[str, Any]()
    places, members = np.unique(plan.x[rows]), _members(plan, rows)
    by_tenor = chart.x in TENOR_FIELDS and plan.x.dtype.kind != "M" and places.min() > 0
    evenly = bool(chart.bars) and by_tenor and places.size <= 2 * _MOST_CATEGORIES
    step = 1.0 if evenly or places.size == 1 else np.diff(places.astype(float)).min()
    width = 0.8 * step / max(len(chart.bars) * len(members), 1)
    for turn, (series, name, own) in enumerate(members):
        own = own[np.argsort(plan.x[own], kind="stable")]
        x = np.searchsorted(places, plan.x[own]) if evenly else plan.x[own]
        if chart.band:
            lower, upper = (plan.values[column][own] for column in chart.band)
            shade = None if evenly or x.size == 1 else COLOURS[series % len(COLOURS)]
            entries.setdefault(_band_name(plan), _band(axes, x, lower, upper, shade))
        for column in plan.columns:
            y, colour = plan.values[column][own], plan.colour(series, column)
            if not np.isfinite(y).any():
                continue
            if column in chart.bars:
                offset = width * (turn * len(chart.bars) + chart.bars.index(column) + 0.5) - 0.4 * step
                drawn = _bars(axes, x, y, colour, offset, width, inches)
            elif column in chart.lines:
                # Of a short pair the second is dashed, so that both show where they coincide.
                at, pair = chart.lines.index(column), len(chart.lines) == 2 and y.size <= 60
                style = (at if chart.series or pair else at // len(COLOURS)) + series // len(COLOURS)
                drawn = _line(axes, x, y, colour, _DASHES[style % 4])
            else:
                at = chart.points.index(column)
                drawn = _points(axes, x, y, colour, _MARKERS[at % 4 if chart.series else 0], stand_out=at > 0)
            entries[plan.name(name, column)] = drawn
    if evenly:
        plotting.category_axis(axes, [written(float(place), chart.x) for place in places], inches)
    elif by_tenor:
        plotting.tenor_axis(axes, places)
    elif plan.x.dtype.kind != "M":
        axes.locator_params(axis="x", nbins=int(inches * 1.4) + 1, integer=bool((places % 1 == 0).all()))
    if max(map(abs, axes.get_ylim())) >= 1e4:
        plotting.amount_axis(axes.yaxis)
    return entries


def _band(axes: "Axes", x: np.ndarray, lower: Vector, upper: Vector, shade: str | None) -> Any:
    """Whiskers, if it has no `shade`."""
    if shade is None:
        return axes.vlines(x, lower, upper, GREY, linewidth=1.5, zorder=3)
    kept = np.union1d(visible(lower), visible(upper))
    return axes.fill_between(x[kept], lower[kept], upper[kept], color=shade, alpha=0.18, linewidth=0)


def _bars(axes: "Axes", x: np.ndarray, y: Vector, colour: str, offset: float, width: float, inches: float) -> Any:
    if x.size <= _CROWD and x.dtype.kind != "M":
        return axes.bar(x + offset, y, width, color=colour)
    kept, thickness = visible(y), min(40 * inches / x.size + 0.3, 8)
    return axes.vlines(x[kept], 0, y[kept], colour, linewidth=thickness, rasterized=x.size > _DENSE)


def _points(axes: "Axes", x: np.ndarray, y: Vector, colour: str, marker: str, *, stand_out: bool) -> Any:
    seen = np.isfinite(y)
    faint = seen.sum() > _CROWD and not stand_out
    look: dict[str, Any] = {"markersize": 1.8, "alpha": 0.6, "zorder": 1.5} if faint else {"markersize": 4, "zorder": 3}
    return axes.plot(x[seen], y[seen], marker, color=colour, mew=0, rasterized=bool(seen.sum() > _DENSE), **look)[0]


def _line(axes: "Axes", x: np.ndarray, y: Vector, colour: str, dashes: str) -> Any:
    kept = visible(y)
    seen = np.pad(np.isfinite(y[kept]), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]  # a value between two gaps has no line to be part of
    marks: dict[str, Any] = {"marker": "o", "markersize": 2.5, "markevery": alone.tolist()} if alone.any() else {}
    return axes.plot(x[kept], y[kept], color=colour, linestyle=dashes, lw=0.9 if y.size > 200 else 1.5, **marks)[0]


def visible(y: Vector) -> Index:
    """The rows that shape a long line: the ends, and the lowest and highest of each stretch, so no spike is lost."""
    if y.size <= 3 * _DENSE:
        return np.arange(y.size)
    length = -(-y.size // _DENSE)
    stretches = np.pad(y, (0, -y.size % length), constant_values=np.nan).reshape(-1, length)
    gaps, starts = np.isnan(stretches), np.arange(0, y.size, length)
    lowest, highest = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    return np.unique(np.concatenate([[0, y.size - 1], starts + lowest, starts + highest]))


def _by_name(plan: _Plan, axes: "Axes", rows: Index) -> dict[str, Any]:
    """One panel with names down its side. Lines would suggest an order, so they are drawn as points."""
    chart, entries = plan.chart, dict[str, Any]()
    places = {name: at for at, name in enumerate(list(dict.fromkeys(plan.x[rows]))[:_MOST_CATEGORIES])}
    members = _members(plan, rows)
    thickness = 0.75 / len(members) / max(len(chart.bars), 1)
    for turn, (series, name, own) in enumerate(members):
        own = own[[cell in places for cell in plan.x[own]]]
        middle = np.array([places[cell] for cell in plan.x[own]]) + 0.75 * ((turn + 0.5) / len(members) - 0.5)
        for at, column in enumerate(chart.bars):
            y = middle + thickness * (at - (len(chart.bars) - 1) / 2)
            colour = plan.colour(series, column)
            entries[plan.name(name, column)] = axes.barh(y, plan.values[column][own], thickness, color=colour)
        if chart.band:
            lower, upper = (plan.values[column][own] for column in chart.band)
            entries.setdefault(_band_name(plan), axes.hlines(middle, lower, upper, GREY, linewidth=1.2))
        for at, column in enumerate((*chart.lines, *chart.points)):
            marker, colour = _MARKERS[at % 4], plan.colour(series, column)
            entries[plan.name(name, column)] = axes.plot(
                plan.values[column][own], middle, marker, color=colour, ms=4.5
            )[0]
    axes.set_yticks(range(len(places)), [label(name) for name in places])
    axes.set_ylim(len(places) - 0.4, -0.6)
    axes.grid(axis="y", visible=not chart.bars)
    axes.locator_params(axis="x", nbins=5)
    if axes.get_xlim()[0] <= 0 <= axes.get_xlim()[1]:
        axes.axvline(0, color=GREY, linewidth=0.7)
    if max(map(abs, axes.get_xlim())) >= 1e4:
        plotting.amount_axis(axes.xaxis)
    return entries
