"""The `reverse_stress` analysis: from a plausibility to the worst loss, or from a loss to the most plausible move."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from app.engine.context import Context
from app.engine.fields import percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.market import build_market
from app.engine.portfolio.book import build_book, place
from app.engine.runs import pricing
from app.engine.scenarios.generation import Block
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.tables import stacked
from app.kinds.risk.attributed import explain, factor_rows, from_rows, require_finite
from app.kinds.risk.reverse.draws import check_source, dated_moves, draws_of
from app.kinds.risk.reverse.schemas import (
    BindingConstraint,
    DrawSummary,
    NearestDates,
    ReverseStressRequest,
    ReverseStressResult,
)
from app.kinds.shocks.moves import write_out
from models.arrays import BP, Vector
from models.errors import InputError, Notice
from models.factors.loadings import FactorModel
from models.pricing.book import Book
from models.risk.analogues import nearest_windows
from models.risk.ellipsoid import MAX_DIMENSIONS, Ellipsoid, Limits, fit_ellipsoid
from models.risk.reverse import MAX_DISTANCE, MOST_SCREENED, Found, Search
from models.shocks.constraints import Inequalities
from models.shocks.scenarios import Scenarios

_FRONTIER = np.array([0.25, 0.5, 0.75, 1.25, 1.5])  # of the answer's distance
_WORST_DRAWS = 100  # whose directions the search looks in
_DRAWS_PER_DIMENSION = 10
_RESTING = 1e-4 * BP
_LARGEST_MOVE = 10.0  # that a request can carry


def check(request: ReverseStressRequest, context: Context) -> None:
    market = build_market(request.market, context)
    place(request.portfolio, market, context)
    check_source(request, market, context)
    if request.constraints:
        request.constraints.check(market)


def _radius(request: ReverseStressRequest, distances: Vector) -> float | None:
    if request.level is None:
        return request.mahalanobis
    if round(distances.size * (1 - request.level), 9) < 1:
        raise InputError(
            f"At {request.level:g} the tail of {distances.size} draws holds less than one. Lower the level, use more "
            "draws, or give `mahalanobis`.",
            pointer="/level",
        )
    return float(np.sort(distances)[math.ceil(round(distances.size * request.level, 9)) - 1])


def _binding(limits: Limits, system: Inequalities, point: Vector) -> list[BindingConstraint]:
    resting = (limits.rows @ point - limits.needs < _RESTING) & limits.rows.any(axis=1)
    return [
        BindingConstraint(constraint=rule.kind, curves=list(rule.curves), tenors=np.unique(tenors.round(9)).tolist())
        for place, rule in enumerate(system.rules)
        if (tenors := system.tenors[resting & (system.owners == place)]).size
    ]


def _nearest(
    request: ReverseStressRequest, book: Book, space: Ellipsoid, draws: Scenarios, scenario: Scenarios, context: Context
) -> tuple[list[NearestDates], Scenarios | None]:
    """The dates, and the move of the nearest."""
    dated = dated_moves(request, draws, book, context) if request.nearest else None
    if dated is None:
        return [], None
    history, windows = dated
    rows, gaps = nearest_windows(book.market, scenario, history, windows, request.nearest)
    chosen = history.take(rows)
    still = {name: np.zeros((rows.size, *shifts.shape[1:])) for name, shifts in draws.surfaces.items()}
    distances = np.linalg.norm(space.points(replace(chosen, surfaces=still | chosen.surfaces)), axis=1)
    columns = (windows.starts[rows].tolist(), windows.ends[rows].tolist(), gaps / BP, distances, book.pnl(chosen))
    return [
        NearestDates(start=start, end=end, rmse_bp=gap, mahalanobis=distance, pnl=pnl)
        for start, end, gap, distance, pnl in zip(*columns, strict=True)
    ], chosen.take(slice(0, 1))


def _curve_table(book: Book, scenario: Scenarios, nearest: Scenarios | None) -> Table:
    tables: dict[str, Table] = {}
    for name, move in scenario.moves.items():
        grid = scenario.grid(book.market, name)
        tables[name] = {
            "tenor": grid,
            "base_pct": percent(book.market.curves[name].at(grid)),
            "shocked_pct": percent(scenario.rates(book.market, name, grid)[0]),
            "shift_bp": move.at(grid)[0] / BP,
        } | ({"nearest_history_bp": nearest.moves[name].at(grid)[0] / BP} if nearest else {})
    return stacked("curve", tables)


def _frontier(search: Search, found: Found, radius: float, context: Context) -> Table:
    radii = radius * _FRONTIER
    radii = radii[(radii > search.least_distance) & (radii <= MAX_DISTANCE)]
    losses = [one.loss for one in search.frontier(found, radii, context.stage(0.7, 0.95))]
    at = int(np.searchsorted(radii, radius))
    return {
        "mahalanobis": np.insert(radii, at, radius),
        "worst_loss": np.insert(np.array(losses, dtype=float), at, found.loss),
        "scenario_loss": np.insert(np.full(radii.size, np.nan), at, found.loss),
    }


def _remarks(found: Found, space: Ellipsoid, draws: int) -> list[Notice]:
    remarks = []
    if not found.converged:
        message = "The search stopped before it settled. The scenario is allowed, and a more severe one may exist."
        remarks.append(Notice("not_converged", message))
    if found.loss <= 0:
        remarks.append(Notice("no_loss", "No allowed move within that distance loses money."))
    if draws < _DRAWS_PER_DIMENSION * space.dimensions:
        message = (
            f"{draws} draws estimate a covariance in {space.dimensions} dimensions poorly. Use more, a factor model, "
            "or fewer `components`."
        )
        remarks.append(Notice("few_draws", message))
    return remarks


def run(request: ReverseStressRequest, context: Context) -> Outcome:
    market = build_market(request.market, context)
    check_source(request, market, context)
    book = build_book(request.portfolio, market, context)
    require_finite(book)
    whole, context.progress = context.progress, context.stage(0.0, 0.2)
    draws = draws_of(request, book, context)
    context.progress = whole
    centre = request.centre or ("mean" if request.shock else "zero")
    space = fit_ellipsoid(draws, centred=centre == "mean", components=request.components)
    if request.components is None and space.dimensions == MAX_DIMENSIONS and space.explained < 1:
        message = f"The search keeps {MAX_DIMENSIONS} leading components, with {space.explained:.4%} of the variance."
        context.warn(Notice("components_dropped", message))
    context.limit(len(book) * 20 * MOST_SCREENED, "positions × trial moves", "valuations")
    pnl = pricing.price(book, ScenarioSet(market, [Block(draws, None)]), Context(context.workspace, context.settings))
    points = space.points(draws)
    distances = np.linalg.norm(points, axis=1)
    radius = _radius(request, distances)

    limits = system = None
    if request.constraints:
        limits, system = space.limits(request.constraints.build(), market)
        context.warn(*system.notices)
    leads = np.vstack([points[np.argsort(pnl, kind="stable")[:_WORST_DRAWS]], space.extremes()])
    search = Search(lambda trials: -book.pnl(space.scenarios(trials)), leads, limits, request.seed)
    if radius is None:
        assert request.loss is not None
        found = search.nearest(request.loss, context.stage(0.2, 0.7))
    else:
        found = search.worst(radius, progress=context.stage(0.2, 0.7))
    valuations, scenario = search.valuations, replace(space.scenarios(found.point[None]), names=[request.scenario_name])
    if max(np.abs(move.shifts).max() for move in scenario.moves.values()) > _LARGEST_MOVE:
        raise InputError("The scenario moves a rate by more than 1,000%. Check the history's unit.")
    context.warn(*_remarks(found, space, len(draws)))
    for _, pricer in book.pricers:
        context.warn(*pricer.notices(scenario))

    model = FactorModel.standard("nelson_siegel")
    parts, attribution = explain(book, scenario, model, context)
    frontier = _frontier(search, found, found.distance if radius is None else radius, context)
    context.progress = context.stage(0.95, 1.0)
    nearest, closest = _nearest(request, book, space, draws, scenario, context)
    currency = book.currency
    result = ReverseStressResult(
        goal="most_plausible" if radius is None else "worst_loss",
        shock=write_out(scenario, request.scenario_name),
        currency=currency,
        pnl=attribution.total,
        mahalanobis=found.distance,
        max_mahalanobis=radius,
        p_value=chdtrc(space.dimensions, found.distance**2),
        converged=found.converged,
        valuations=valuations,
        distribution=DrawSummary(
            draws=len(draws),
            dimensions=space.dimensions,
            centre=centre,
            explained_variance=space.explained,
            worst_loss=0.0 - pnl.min(),
            share_losing_more=(pnl < -found.loss).mean(),
            share_further=(distances > found.distance * (1 + 1e-9)).mean(),
        ),
        binding=_binding(limits, system, found.point) if limits and system else [],
        attribution=parts,
        coverage=book.standing["coverage"],
        nearest=nearest,
    )
    by_position = book.position_pnl(scenario)[0]
    order = np.argsort(by_position, kind="stable")
    tables = {
        "curves": _curve_table(book, scenario, closest),
        "frontier": frontier,
        "attribution": from_rows(factor_rows(attribution, model)),
        "positions": {"id": [book.ids[at] for at in order], "pnl": by_position[order]},
    }
    money, shifts = currency or "amount", ("shift_bp", "nearest_history_bp")[: 2 if closest else 1]
    charts = [
        Chart("The move", "curves", "tenor", "bp", lines=shifts, panels="curve"),
        Chart("Base and shocked curves", "curves", "tenor", "percent", ("base_pct", "shocked_pct"), panels="curve"),
        Chart("Worst loss by distance", "frontier", "mahalanobis", money, ("worst_loss",), ("scenario_loss",)),
        Chart("P&L by factor", "attribution", "factor", money, bars=("pnl",), panels="curve"),
    ]
    return Outcome(result, tables, charts=charts)


EXAMPLE = {
    "kind": "reverse_stress",
    "name": "example-reverse_stress",
    "market": {"dataset": "example-curves"},
    "portfolio": "example-portfolio",
    "dataset": "example-curves",
    "horizon": 10,
    "loss": 750_000,
    "constraints": {"forward_floor_pct": 0},
}
KINDS = (JobKind(ReverseStressRequest, ReverseStressResult, run, EXAMPLE, check),)
