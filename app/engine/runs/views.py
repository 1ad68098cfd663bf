"""Markets and scenarios as the JSON of results.py."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from app.engine.context import Context
from app.engine.fields import percent
from app.engine.kind import Table
from app.engine.runs.results import Breakdown
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.tables import by_row
from models.arrays import Index, Matrix, Vector
from models.errors import LimitError
from models.market import Curve, Market, Surface
from models.pricing.book import Book, labels_of
from models.shocks.scenarios import Scenarios


def _curve_terms(curve: Curve) -> dict[str, Any]:
    terms: dict[str, Any] = {"unit": "percent"}
    if curve.currency:
        terms["currency"] = curve.currency
    if curve.interpolation != "linear_zero":
        terms["interpolation"] = curve.interpolation
    if curve.recovery is not None:
        terms |= {"quote": "cds", "recovery_pct": round(100 * curve.recovery, 12)}
    return terms


def _surface(surface: Surface, vols: Matrix) -> dict[str, Any]:
    return {
        "expiries": surface.expiries.tolist(),
        **(
            {"strikes_pct": percent(surface.tenors).tolist()}
            if surface.by_strike
            else {"tenors": surface.tenors.tolist()}
        ),
        "vols": percent(vols).tolist(),
        "unit": "percent",
        "model": surface.model,
        "displacement_pct": round(100 * surface.displacement, 12),
    }


def market_view(market: Market) -> dict[str, Any]:
    view: dict[str, Any] = {
        "as_of": market.as_of,
        "curves": {
            name: {"tenors": curve.tenors.tolist(), "rates": percent(curve.rates).tolist(), **_curve_terms(curve)}
            for name, curve in market.curves.items()
        },
    }
    if market.surfaces:
        view["surfaces"] = {name: _surface(surface, surface.vols) for name, surface in market.surfaces.items()}
    if market.fx:
        view["fx"] = market.fx
    return view


def _shown(market: Market, scenarios: Scenarios, name: str) -> int:
    """How many nodes a move adds to a curve."""
    refined = market.curves[name].interpolation != "linear_zero"
    return (scenarios.grid(market, name) if refined else scenarios.moves[name].tenors).size


def scenario_width(scenarios: ScenarioSet, book: Book | None, by: Collection[Breakdown]) -> int:
    """About how many numbers the largest scenario shows."""
    market = scenarios.market
    width = 2 * sum(curve.tenors.size for curve in market.curves.values()) + max(
        2 * sum(_shown(market, block.scenarios, name) for name in block.scenarios.moves)
        + sum(shifts[0].size for shifts in block.scenarios.surfaces.values())
        for block in scenarios.blocks
    )
    if book is not None:
        width += len(book) * ("position" in by) + (len(labels_of(book.tags)) if "tag" in by else 0)
    return width


def admit_answer(scenarios: ScenarioSet, book: Book | None, by: Collection[Breakdown], context: Context) -> None:
    """Refuse to show all the scenarios at once if they are too many."""
    values, most = len(scenarios) * scenario_width(scenarios, book, by), context.settings.max_answer_values
    if values > most:
        raise LimitError(
            f"The answer would hold about {values:,} numbers, and the limit is {most:,} "
            "(CURVESTRESS_MAX_ANSWER_VALUES). POST the request to /v1/runs, which serves scenarios in pages."
        )


def needs_book(scenarios: ScenarioSet, by: Collection[Breakdown]) -> bool:
    """Whether showing a scenario takes more than its total P&L."""
    market, spreads = scenarios.market, any(block.scenarios.spreads for block in scenarios.blocks)
    return bool(by or market.surfaces or market.fx or spreads) or any(
        curve.is_credit for curve in market.curves.values()
    )


def scenario_views(
    scenarios: ScenarioSet,
    rows: Index,
    pnl: Vector | None = None,
    book: Book | None = None,
    by: Collection[Breakdown] = (),
) -> list[dict[str, Any]]:
    """The `Scenario` at each of `rows`. `pnl` is that of the whole set."""
    market = scenarios.market
    still = market_view(market)["curves"]
    views: list[dict[str, Any]] = [{}] * rows.size
    for shocks, places, some in _pieces(scenarios, rows):
        curves = [dict(still) for _ in places]
        for name in some.moves:
            grid = some.grid(market, name)
            terms = still[name] | {"tenors": grid.tolist()}
            for shocked, rates in zip(curves, percent(some.rates(market, name, grid)).tolist(), strict=True):
                shocked[name] = terms | {"rates": rates}
        columns: dict[str, list[Any]] = {
            "name": some.names,
            "shock": shocks,
            **some.details,
            "curves": curves,
        }
        if some.surfaces:
            moved = {
                name: [_surface(market.surfaces[name], vols) for vols in some.vols(market, name)]
                for name in some.surfaces
            }
            columns["surfaces"] = _by_row(moved, len(some))
        if some.fx:
            rates = {name: market.exchange_rate(name) * (1 + change) for name, change in some.fx.items()}
            columns["fx"] = _by_row(rates, len(some))
        if pnl is not None:
            columns["pnl"] = pnl[rows[places]].tolist()
            if book is not None:
                columns |= _breakdowns(book, some, columns["pnl"], by)
        for place, view in zip(places, _by_row(columns, len(some)), strict=True):
            views[place] = view
    return views


def _pieces(scenarios: ScenarioSet, rows: Index) -> Iterator[tuple[list[int], list[int], Scenarios]]:
    """Scenarios that share their grids, with each one's shock and its place in `rows`."""
    if rows.size == len(scenarios) and rows.tolist() == list(range(rows.size)):
        first = 0
        for shocks, some in scenarios.runs:
            yield shocks, list(range(first, first := first + len(some))), some
    else:
        yield from (([shock] * len(some), places, some) for shock, places, some in scenarios.pick(rows))


def _by_row(columns: Table, count: int) -> list[dict[str, Any]]:
    return by_row(columns) or [{} for _ in range(count)]


def _breakdowns(book: Book, scenarios: Scenarios, pnl: list[float], by: Collection[Breakdown]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    if (
        book.surfaces
        or book.foreign
        or scenarios.spreads
        or any(book.market.curves[name].is_credit for name in book.curves)
    ):
        columns["pnl_by_risk"] = _by_row(book.factor_pnl(scenarios), len(pnl))
    if "position" in by:
        columns["pnl_by_position"] = [
            dict(zip(book.ids, row, strict=True)) for row in book.position_pnl(scenarios).tolist()
        ]
    if "curve" in by:
        alone = book.curve_pnl(scenarios)
        columns["pnl_by_curve"] = _by_row(alone, len(pnl))
        columns["pnl_interaction"] = (np.array(pnl) - sum(alone.values())).tolist()
    if "tag" in by:
        columns["pnl_by_tag"] = _by_row(book.group_pnl(scenarios, book.tags), len(pnl))
    return columns
