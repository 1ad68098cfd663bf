"""The `shape_grid` analysis: a portfolio under every representative shock, from every representative curve."""

from dataclasses import replace
from datetime import date
from functools import reduce
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import JobRequest, Result, percent
from app.engine.kind import Chart, JobKind, Outcome, Priced, Table
from app.engine.market import MarketSpec, build_market
from app.engine.portfolio.book import build_book, place
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio, PortfolioSpec, resolve
from app.engine.tables import stacked
from app.kinds.shocks import history, representative
from app.kinds.shocks.representative import LossCapture, MostGroups, Reassignment, RepresentativeShock
from models.arrays import BP, PERCENT, Dates, Matrix, Vector
from models.errors import InputError, Notice
from models.market import Market
from models.shocks.representative import Grouping, Rarity, group
from models.shocks.scenarios import Scenarios
from models.surfaces.drivers import steady_zeros

_PAPER_SIDES = {"ladder": {1: 1, 5: 1, 10: 1, 20: 1}, "long_short": {1: -1, 5: -1, 10: 1, 20: 1}}
_PAPER_FACE = 1e6


class ShapeGridRequest(JobRequest):
    """The curves of the shock's history are clustered as its changes are, and each group's median is a market."""

    kind: Literal["shape_grid"]
    shock: RepresentativeShock
    market: MarketSpec | None = Field(
        default=None, description="Whose shocked curves each shape replaces. Default: the history on its last date."
    )
    portfolio: AnyPortfolio | None = Field(
        default=None, description="Default: the paper's ladder and long-short books of 1, 5, 10 and 20 year bonds."
    )
    max_shapes: MostGroups = 30
    shape_reassignment: Reassignment = "once"

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.shock.method == "relative":
            raise ValueError("the grid adds the same shocks to every shape, so it takes the factor or absolute method")
        return self


class GridGroup(Result):
    name: str
    members: int
    frequency: float
    rarity: Rarity
    start: date = Field(description="The first date of its first member.")
    end: date = Field(description="The last date of its last.")


class GridCell(Result):
    shape: str
    shock: str
    pnl: float
    return_pct: float | None = Field(description="Of the positions' summed absolute values on that shape, if not zero.")


class GridPortfolio(Result):
    worst: GridCell
    best: GridCell
    capture: LossCapture = Field(description="On the market itself.")
    coverage: Coverage | None = None


class ShapeGridResult(Result):
    """Tables: `grid` by portfolio, shape and shock; `shapes` and `shocks` by curve and tenor."""

    as_of: date
    shapes: list[GridGroup]
    shocks: list[GridGroup]
    portfolios: dict[str, GridPortfolio]


def _market(request: ShapeGridRequest, context: Context) -> Market:
    shock = request.shock
    last = min(one.quotes.dates[-1] for one in context.quotes(shock, credit=None).values()).item()
    return build_market(request.market or MarketSpec(dataset=shock.dataset, as_of=last), context)


def _portfolios(request: ShapeGridRequest, market: Market, shocked: list[str]) -> dict[str, str | PortfolioSpec]:
    if request.portfolio is not None:
        return {"portfolio": request.portfolio}
    if len(shocked) > 1:
        raise InputError(
            f"The paper's portfolios are on one curve, and the shock moves {', '.join(shocked)}. Name one in "
            "shock.curves, or give a portfolio.",
            pointer="/portfolio",
        )
    curve = market.rate_curve(shocked[0])

    def bond(years: int, side: int) -> dict[str, Any]:
        coupon = float(curve.at(np.array([years]))[0] / PERCENT)
        terms = {"notional": side * _PAPER_FACE, "maturity": years, "coupon_pct": coupon}
        return {"kind": "bond", "id": f"{years}Y", "curve": shocked[0], **terms}

    return {
        name: PortfolioSpec.model_validate({"positions": [bond(*each) for each in sides.items()]})
        for name, sides in _PAPER_SIDES.items()
    }


def check(request: ShapeGridRequest, context: Context) -> None:
    market = _market(request, context)
    try:
        request.shock.check_common(market, context)
        _, histories, _ = history.plan(request.shock, market, context)
    except InputError as error:
        error.pointer = f"/shock{error.pointer or ''}"
        raise
    for portfolio in _portfolios(request, market, list(histories)).values():
        place(portfolio, market, context)


def _shapes(
    request: ShapeGridRequest, measured: history.Measured, context: Context
) -> tuple[Dates, Grouping, dict[str, tuple[Vector, Matrix]]]:
    """The dates clustered, their groups, and each curve's tenors and (shapes, tenors) rates."""
    dates = reduce(np.intersect1d, (one.quotes.dates for one in measured.histories.values()))
    curves = {}
    for name, quoted in measured.histories.items():
        curves[name], notices = steady_zeros(quoted, dates)
        context.warn(*notices)
    whole = ~np.isnan(np.hstack([curve.rates for curve in curves.values()])).any(axis=1)
    if not np.all(whole):
        context.warn(Notice("dates_dropped", f"{(~whole).sum()} dates lack a tenor, and are in no shape."))
    bases = [
        representative.basis_of(representative.clustering_model(measured.models.get(name), one.tenors), one.tenors)
        for name, one in curves.items()
    ]
    rates = {name: curve.rates[whole] for name, curve in curves.items()}
    grouping = group(list(rates.values()), bases, request.max_shapes, request.shape_reassignment == "repeated")
    return dates[whole], grouping, {name: (curves[name].tenors, grouping.medians(rates[name])) for name in curves}


def _by_tenor(key: str, names: list[str], column: str, curves: dict[str, tuple[Vector, Matrix]]) -> Table:
    tables = {
        name: {key: np.repeat(names, tenors.size), "tenor": np.tile(tenors, len(names)), column: values.ravel()}
        for name, (tenors, values) in curves.items()
    }
    return stacked("curve", tables)


def _shock_groups(shocks: Scenarios) -> list[GridGroup]:
    columns = (shocks.details[key] for key in ("members", "frequency", "rarity", "episodes"))
    return [
        GridGroup(name=name, members=count, frequency=share, rarity=rarity, start=runs[0]["start"], end=runs[-1]["end"])
        for name, count, share, rarity, runs in zip(shocks.names, *columns, strict=True)
    ]


def run(request: ShapeGridRequest, context: Context) -> Outcome:
    shock, market = request.shock, _market(request, context)
    pricing, context.progress = context.stage(0.5, 1.0), context.stage(0.0, 0.3)
    past = representative.replay(shock, shock.prepared(market, context), context)
    portfolios = _portfolios(request, market, list(past.shifts.moves))
    shocks = representative.represent(shock, past, market, context).scenarios
    dates, grouping, shapes = _shapes(request, past.measured, context)
    names = [f"shape {number}" for number in range(1, len(grouping.groups) + 1)]
    positions = sum(len(resolve(portfolio, context)) for portfolio in portfolios.values())
    context.limit(positions * len(names) * len(shocks), "positions × shapes × shocks", "valuations")

    pnl, gross = np.empty((len(portfolios), len(names), len(shocks))), np.empty((len(portfolios), len(names), 1))
    warned: dict[str, list[tuple[str, str]]] = {}
    for row, name in enumerate(names):
        curves = {
            curve: replace(market.curves[curve], tenors=tenors, rates=rates[row])
            for curve, (tenors, rates) in shapes.items()
        }
        shaped, quiet = replace(market, curves=market.curves | curves), history.aside(context)
        scenarios = shock.finish(shocks, shaped, quiet)
        for number, portfolio in enumerate(portfolios.values()):
            book = build_book(portfolio, shaped, quiet)
            pnl[number, row], gross[number, row] = book.pnl(scenarios), np.abs(book.values).sum()
            quiet.warn(*(notice for _, pricer in book.pricers for notice in pricer.notices(scenarios)))
        for code, message in {notice.code: notice.message for notice in quiet.notices}.items():
            warned.setdefault(code, []).append((name, message))
        pricing((row + 1) / len(names))
    for code, cases in warned.items():
        context.warn(Notice(code, f"On {len(cases)} of {len(names)} shapes; on {cases[0][0]}: {cases[0][1]}"))
    returns = np.divide(pnl, gross * PERCENT, out=np.full(pnl.shape, np.nan), where=gross > 1e-6)

    def cell(number: int, flat: np.intp) -> GridCell:
        row, column = divmod(int(flat), len(shocks))
        share = returns[number, row, column]
        return GridCell(
            shape=names[row],
            shock=shocks.names[column],
            pnl=pnl[number, row, column],
            return_pct=None if np.isnan(share) else share,
        )

    results, today = {}, shock.finish(shocks, market, context)
    tables: dict[str, Table] = {}
    for number, (label, portfolio) in enumerate(portfolios.items()):
        book = build_book(portfolio, market, context)
        capture = representative.assess(shock, Priced(today, None, book, book.pnl(today)), context)
        results[label] = GridPortfolio(
            worst=cell(number, pnl[number].argmin()),
            best=cell(number, pnl[number].argmax()),
            capture=capture,
            coverage=book.standing["coverage"],
        )
        tables[label] = {
            "shape": np.repeat(names, len(shocks)),
            "shock": np.tile(shocks.names, len(names)),
            "group": np.tile(shocks.details["group"], len(names)),
            "pnl": pnl[number].ravel(),
            "return_pct": returns[number].ravel(),
        }
    groups = [
        GridGroup(
            name=name,
            members=one.members.size,
            frequency=one.frequency,
            rarity=one.rarity,
            start=dates[one.members[0]].item(),
            end=dates[one.members[-1]].item(),
        )
        for name, one in zip(names, grouping.groups, strict=True)
    ]
    levels = {name: (tenors, percent(rates)) for name, (tenors, rates) in shapes.items()}
    shifts = {name: (move.tenors, move.shifts / BP) for name, move in shocks.moves.items()}
    return Outcome(
        ShapeGridResult(as_of=market.as_of, shapes=groups, shocks=_shock_groups(shocks), portfolios=results),
        {
            "grid": stacked("portfolio", tables),
            "shapes": _by_tenor("shape", names, "rate_pct", levels),
            "shocks": _by_tenor("shock", shocks.names, "shift_bp", shifts),
        },
        charts=[
            Chart("Curve shapes", "shapes", "tenor", "percent", ("rate_pct",), panels="curve", series="shape"),
            Chart("Shocks", "shocks", "tenor", "bp", ("shift_bp",), panels="curve", series="shock"),
            Chart("P&L by shock, a point for each shape", "grid", "group", "P&L", points=("pnl",), panels="portfolio"),
        ],
    )


EXAMPLE = {"kind": "shape_grid", "name": "example-shape_grid", "shock": representative.EXAMPLE, "max_shapes": 8}
KINDS = (JobKind(ShapeGridRequest, ShapeGridResult, run, EXAMPLE, check),)
