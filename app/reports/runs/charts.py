"""The pictures of a run or a scenario set."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from app.engine.scenarios.scenario_set import ScenarioSet
from app.reports import plotting
from app.reports.document import Picture, first_of, notes
from app.reports.plotting import BLUE, COLOURS, GREY, INK, RED, label
from app.reports.wording import decimals, written
from models.arrays import BP, PERCENT, Index, Matrix, Vector
from models.curves.interpolation import union
from models.pricing.pricer import blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 10  # scenarios that get a colour each
_MOST_FAINT_LINES = 40  # more than this are drawn as bands
MOST_CURVES = 8
_BAND_NODES = 80
_VALUES_AT_ONCE = 2_000_000
_WORST_COLOURS = (RED, "#e08214", "#7b52ab")


def amounts(title: str, named: Mapping[str, float], *, wide: bool = False, note: str | None = None) -> Picture:
    """A bar for each name, with its amount written beside it."""
    values = list(named.values())

    def draw(figure: "Figure") -> None:
        axes, places = figure.add_subplot(), decimals(values, "pnl")
        bars = axes.barh(range(len(values)), values, 0.68, color=[RED if value < 0 else BLUE for value in values])
        axes.bar_label(bars, [written(value, "pnl", places) for value in values], padding=3, fontsize=8)
        axes.set_yticks(range(len(values)), [label(name) for name in named], color=INK)
        lowest, highest = min(*values, 0), max(*values, 0)
        room = (highest - lowest or 1) * (0.14 if wide else 0.45)
        axes.set(xlim=(lowest - room * (lowest < 0), highest + room * (max(values) >= 0)), xticks=[])
        axes.set_ylim(len(values) - 0.4, -0.6)
        axes.axvline(0, color=GREY, linewidth=0.7)
        axes.grid(visible=False)
        axes.spines[:].set_visible(False)

    return Picture(title, draw, 0.25 + 0.24 * len(values), wide, note)


def distribution(pnl: Vector, tail: dict[str, Any] | None, unit: str) -> Picture:
    """`tail` is the VaR and ES to mark."""

    def draw(figure: "Figure") -> None:
        axes, pad = figure.add_subplot(), 0 if np.ptp(pnl) > 1e-9 * np.abs(pnl).max() else max(abs(pnl[0]) / 100, 1)
        bins = int(np.clip(2 * np.sqrt(pnl.size), 10, 70))
        counts, edges = np.histogram(pnl, bins, (pnl.min() - pad, pnl.max() + pad))
        middles = (edges[:-1] + edges[1:]) / 2
        axes.bar(middles, counts, 0.9 * np.diff(edges), color=["#d98880" if at < 0 else "#7fa8d1" for at in middles])
        marks = {"Worst": axes.plot([pnl.min()], [0], "^", color=RED, clip_on=False, zorder=4)[0]}
        if tail:
            for name, loss, dashes in (("ES", tail["es"], ":"), ("VaR", tail["var"], "--")):
                marks[f"{name} {100 * tail['level']:g}%"] = axes.axvline(-loss, color=INK, linestyle=dashes, lw=1.1)
        axes.legend(marks.values(), marks, loc="upper right")
        axes.set(xlabel=f"P&L{unit}", ylabel="Scenarios")
        axes.grid(axis="x", visible=False)
        axes.locator_params(axis="x", nbins=7)
        axes.locator_params(axis="y", integer=True)
        plotting.amount_axis(axes.xaxis)

    return Picture("Distribution of P&L", draw, 2.7, wide=False)


def key_rates(title: str, by_curve: Mapping[str, dict[str, Any]]) -> Picture:
    shown = list(by_curve.items())[:MOST_CURVES]
    rows, columns = plotting.panel_shape(len(shown), 2)

    def draw(figure: "Figure") -> None:
        for axes, (name, risk) in zip(plotting.panels(figure, len(shown), 2), shown, strict=True):
            values = np.array(risk["values"])
            if values.size > 150:
                axes.vlines(range(values.size), 0, values, BLUE, linewidth=0.8, rasterized=True)
            else:
                axes.bar(range(values.size), values, 0.7, color=[RED if value < 0 else BLUE for value in values])
            axes.axhline(0, color=GREY, linewidth=0.7)
            axes.set_title(f"{label(name)}: {written(risk['total'], 'dv01')} in all")
            plotting.category_axis(axes, [written(tenor, "tenor") for tenor in risk["tenors"]], 4.4)
            plotting.amount_axis(axes.yaxis)

    note = notes("The gain for a fall of 1 bp in each pillar alone.", first_of(len(shown), len(by_curve), "curves"))
    return Picture(title, draw, 2.3 * rows, columns > 1, note)


def shifts_at(scenarios: ScenarioSet, curve: str, rows: Index, tenors: Vector) -> Matrix:
    """(rows, tenors) changes of one curve."""
    shifts = np.zeros((rows.size, tenors.size))
    for _, places, some in scenarios.pick(rows):
        if curve in some.moves:
            shifts[places] = some.moves[curve].at(tenors)
    return shifts


def shift_bands(scenarios: ScenarioSet, curve: str, tenors: Vector) -> Matrix:
    """The least, 5th percentile, median, 95th percentile and greatest change at each tenor, over every scenario."""
    bands = np.empty((5, tenors.size))
    for some in blocks(tenors.size, _VALUES_AT_ONCE // len(scenarios)):
        shifts = np.zeros((len(scenarios), tenors[some].size))
        for block, first in zip(scenarios.blocks, scenarios.offsets.tolist(), strict=False):
            if move := block.scenarios.moves.get(curve):
                shifts[first : first + len(move.shifts)] = move.at(tenors[some])
        bands[:, some] = np.quantile(shifts, [0, 0.05, 0.5, 0.95, 1], axis=0)
    return bands


def _nodes(scenarios: ScenarioSet, curve: str, rows: Index) -> Vector:
    """Where a curve is drawn: at every node of the scenarios drawn as lines, and at enough others for the bands."""
    market = scenarios.market
    drawn = [some.grid(market, curve) for _, _, some in scenarios.pick(rows)]
    if market.curves[curve].is_credit:
        return market.curves[curve].tenors
    moves = [block.scenarios.moves[curve].tenors for block in scenarios.blocks if curve in block.scenarios.moves]
    others = np.unique(np.concatenate([market.curves[curve].tenors, *moves]))
    return union(*drawn, _spread(others))


def _spread(nodes: Vector) -> Vector:
    return nodes[np.unique(np.linspace(0, nodes.size - 1, _BAND_NODES).round().astype(int))]


def curves(scenarios: ScenarioSet, names: Sequence[str], order: Index | None) -> Picture:
    """Each curve's level and change. `order` ranks the scenarios from the worst, if they were priced."""
    shown, few = names[:MOST_CURVES], len(scenarios) <= _MOST_LINES
    rows = np.arange(len(scenarios) if few else 0) if few or order is None else order[: len(_WORST_COLOURS)]
    ranks = [""] * rows.size if few else ["Worst: ", "2nd: ", "3rd: "][: rows.size]
    colours = COLOURS if few else _WORST_COLOURS

    def panel(axes: "Axes", tenors: Vector, lines: Matrix, at: Vector, others: Matrix) -> dict[str, Any]:
        entries, marker = dict[str, Any](), "o" if tenors.size == 1 else ""
        if len(scenarios) > _MOST_FAINT_LINES:
            least, low, median, high, greatest = others
            shade, width = (axes.fill_between, 0) if at.size > 1 else (axes.vlines, 14)
            entries["All scenarios"] = shade(at, least, greatest, color=BLUE, alpha=0.12, linewidth=width)
            entries["5% to 95% of them"] = shade(at, low, high, color=BLUE, alpha=0.25, linewidth=width)
            if order is None:
                entries["Median"] = axes.plot(at, median, color=BLUE, marker=marker)[0]
        elif not few:
            entries["All scenarios"] = axes.plot(at, others.T, color="#9db8d6", linewidth=0.8, marker=marker)[0]
        for rank, row, line, colour in zip(ranks, rows.tolist(), lines, colours, strict=False):
            entries[rank + scenarios.names[row]] = axes.plot(tenors, line, color=colour, marker=marker)[0]
        plotting.tenor_axis(axes, tenors)
        return entries

    def draw(figure: "Figure") -> None:
        entries: dict[str, Any] = {}
        for (left, right), name in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
            base, tenors = scenarios.market.curves[name], _nodes(scenarios, name, rows)
            unit, what = (BP, "spreads, bp") if base.is_credit else (PERCENT, "zero rates, %")
            shifts, at = shifts_at(scenarios, name, rows, tenors), _spread(tenors)
            if len(scenarios) > _MOST_FAINT_LINES:
                others = shift_bands(scenarios, name, at)
            else:
                others = shifts_at(scenarios, name, np.arange(len(scenarios)), at)
            if base.tenors.size <= 40:
                left.plot(base.tenors, base.rates / unit, "o", color=INK, markersize=3, zorder=4)
            own = left.plot(tenors, base.at(tenors) / unit, color=INK, linewidth=1.8, zorder=3)[0]
            entries[" Base curve"] = own  # the space keeps it apart from a scenario of that name
            entries |= panel(left, tenors, (base.at(tenors) + shifts) / unit, at, (base.at(at) + others) / unit)
            panel(right, tenors, shifts / BP, at, others / BP)
            right.axhline(0, color=INK, linewidth=0.8, zorder=1.5)
            left.set_title(f"{label(name)}: {what}")
            right.set_title(f"{label(name)}: change, bp")
        plotting.legend(figure, entries)

    legend_rows = 1 if not few else -(-(rows.size + 1) // 3)
    height = 0.3 + 0.15 * legend_rows + len(shown) * (2.5 if len(shown) == 1 else 2.0)
    return Picture("Base and shocked curves", draw, height, note=first_of(len(shown), len(names), "curves that move"))
