"""The `linked` fits of any shock, and the stored form of a link. The keys here are a storage format."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.engine.context import Context, Finished
from app.engine.fields import FitRef, Label, Percent, Result, Schema, percent
from app.engine.kind import ShockOption
from models.arrays import BP, PERCENT, Dates, Mask, Matrix
from models.errors import InputError, Notice
from models.factors.loadings import FactorModel
from models.market import Market
from models.shocks.scenarios import Scenarios
from models.surfaces.drivers import Driver, factor_changes
from models.surfaces.follow import Response, series_shifts, surface_shifts

_STALE_DAYS = 7


class LinkedFit(Schema):
    """A `surface` or `linked_series` fit, which moves with the scenario's curves after any constraints."""

    fit: FitRef
    surface: Label | None = Field(
        default=None,
        description="The market's surface that it moves. Default: that of the fit's name, or the only one.",
    )
    sources: dict[str, str] = Field(
        default={}, description='The fit\'s curve for a market curve of another name, as in `{"SOFR": "UST"}`.'
    )
    today_pct: dict[str, Percent] = Field(
        default={}, description="Today's value of a series. Default: its last in the fit's dataset up to `as_of`."
    )


class LinkedValue(Result):
    value_pct: float
    change_bp: float


class LinkedDetails(Result):
    linked: dict[str, LinkedValue] | None = Field(default=None, description="Each linked series in this scenario.")


def link_state(drivers: Sequence[Driver], dates: Dates) -> dict[str, Any]:
    curves = [
        {"curve": one.curve, "model": one.model.name, "decays": one.model.decays, "tenors": one.tenors}
        for one in drivers
    ]
    return {"drivers": curves, "end": str(dates[-1])}


def response_state(response: Response) -> dict[str, Any]:
    return {"slopes": response.slopes, "scale": response.scale, "reach": response.reach}


def _drivers(link: LinkedFit, fit: Finished, market: Market) -> tuple[list[Driver], dict[str, str]]:
    """The fit's curves, and each one's name in the market."""
    if "drivers" not in fit.state:
        raise InputError(f"The {fit.record} has no link to rates. Fit it again with `rates_dataset`.")
    drivers = [
        Driver(one["curve"], FactorModel(one["model"], tuple(one["decays"])), one["tenors"])
        for one in fit.state["drivers"]
    ]
    names = {driver.curve: driver.curve for driver in drivers}
    if list(names) == ["default"] and len(market.curves) == 1:
        names["default"] = next(iter(market.curves))
    if len(set(link.sources.values())) < len(link.sources) or not set(link.sources.values()) <= names.keys():
        raise InputError(f"`sources` may name each of the fit's curves once. They are: {', '.join(names)}.")
    names |= {source: name for name, source in link.sources.items()}
    for source, name in names.items():
        if name not in market.curves:
            raise InputError(
                f"The {fit.record} follows curve {source!r}, and the market has no {name!r}. Its curves are: "
                f"{', '.join(market.curves)}. Match them in `sources`."
            )
        market.rate_curve(name)
    return drivers, names


def _target(link: LinkedFit, fit: Finished, market: Market) -> str:
    """The market's surface that the fit moves."""
    state = fit.state["surface"]
    if link.today_pct:
        raise InputError(f"today_pct belongs to a linked_series fit, and the {fit.record} is of a surface.")
    if not market.surfaces:
        raise InputError(
            f"The {fit.record} moves today's surface, and the market has none. Give one in market.surfaces, or its "
            "dataset in market.more_datasets."
        )
    name = link.surface or (next(iter(market.surfaces)) if len(market.surfaces) == 1 else state["name"])
    surface = market.surface(name)

    def terms(model: str, displacement: float, by_strike: bool) -> str:
        shift = f" shifted by {displacement / PERCENT:g}%" if model == "lognormal" else ""
        return f"{model} volatilities{shift} by {'strike' if by_strike else 'tenor'}"

    fitted = terms(state["model"], state["displacement"], state["by_strike"])
    if fitted != (held := terms(surface.model, surface.displacement, surface.by_strike)):
        raise InputError(
            f"The {fit.record} is of {fitted}, and the market's {name!r} holds {held}. Fit like with like."
        )
    return name


def _today(link: LinkedFit, fit: Finished, market: Market, context: Context) -> dict[str, float]:
    """Today's value of each of the fit's series."""
    series, as_of = fit.state["series"], np.datetime64(market.as_of)
    if link.surface is not None:
        raise InputError(f"`surface` belongs to a surface fit, and the {fit.record} is of series.")
    if unknown := sorted(link.today_pct.keys() - series.keys()):
        raise InputError(f"today_pct names {unknown[0]!r}, and the fit's series are: {', '.join(series)}.")
    values = {}
    for name, one in series.items():
        row = int(np.searchsorted(one["dates"], as_of, side="right")) - 1
        if name in link.today_pct:
            values[name] = link.today_pct[name] * PERCENT
            continue
        if row < 0:
            raise InputError(f"Series {name!r} starts on {one['dates'][0]}, after {as_of}. Give it in today_pct.")
        if (as_of - one["dates"][row]).astype(int) > _STALE_DAYS:
            message = f"Series {name!r} starts from its value of {one['dates'][row]}. Give today's in today_pct."
            context.warn(Notice("stale_quotes", message))
        values[name] = float(one["values"][row])
    return values


def check_links(links: Sequence[LinkedFit], market: Market, context: Context) -> None:
    moved: set[tuple[str, str]] = set()
    for place, link in enumerate(links):
        try:
            fit = context.fit(link.fit, "surface", "linked_series")
            _drivers(link, fit, market)
            if "surface" in fit.state:
                own = {("surface", _target(link, fit, market))}
            else:
                own = {("series", name) for name in _today(link, fit, market, context)}
            for what, name in sorted(own & moved):
                raise InputError(f"Two linked fits move the {what} {name!r}. Keep one.")
            moved |= own
        except InputError as error:
            error.pointer = f"/linked/{place}"
            raise


def without_replay(links: Sequence[LinkedFit], market: Market, context: Context) -> Market:
    """A linked surface follows the curves, so a historical shock must not also replay it by default."""
    fits = [(link, context.fit(link.fit, "surface", "linked_series")) for link in links]
    linked = {_target(link, fit, market) for link, fit in fits if "surface" in fit.state}

    def holds_linked(reference: str) -> bool:
        kind = context.workspace.get("datasets", reference).kind
        return kind == "surfaces" and bool(linked & context.dataset(reference, "surfaces").surfaces.keys())

    return replace(market, datasets=tuple(one for one in market.datasets if not holds_linked(one)))


def _respond(stored: dict[str, Any], changes: Matrix, subject: str, context: Context) -> Matrix:
    response = Response(stored["slopes"], stored["scale"], stored["reach"])
    if far := int(response.extrapolated(changes).sum()):
        message = (
            f"In {far} of {len(changes)} scenarios the curves' change is unlike any in the history behind the link, "
            f"so the change of {subject} is an extrapolation."
        )
        context.warn(Notice("link_extrapolated", message))
    return changes @ response.slopes


def _warn_floored(floored: Mask, subject: str, context: Context) -> None:
    if floored.any():
        message = f"In {floored.sum()} of {floored.size} scenarios {subject} is cut off at its floor."
        context.warn(Notice("link_floored", message))


def apply_links(links: Sequence[LinkedFit], scenarios: Scenarios, market: Market, context: Context) -> Scenarios:
    check_links(links, market, context)
    surfaces, columns = dict(scenarios.surfaces), {}
    for link in links:
        fit = context.fit(link.fit, "surface", "linked_series")
        # The fit's doubts about its link are doubts about these scenarios too.
        doubts = (Notice(**one) for one in fit.outcome["warnings"] if one["code"].startswith(("link_", "simulated_")))
        context.warn(*doubts)
        if np.datetime64(fit.state["end"]) > np.datetime64(market.as_of):
            message = f"The {fit.record} uses dates up to {fit.state['end']}, after the valuation date."
            context.warn(Notice("look_ahead", message))
        drivers, names = _drivers(link, fit, market)
        if not scenarios.moves.keys() & names.values():
            message = f"The shock moves none of {', '.join(names.values())}, which the {fit.record} follows."
            context.warn(Notice("link_unmoved", message))
        changes = factor_changes(drivers, scenarios, names)
        if state := fit.state.get("surface"):
            name = _target(link, fit, market)
            today, subject = market.surfaces[name], f"surface {name!r}"
            context.limit(len(scenarios) * today.vols.size, "scenarios × grid points", "scenario_points")
            moved = _respond(state["response"], changes, subject, context)
            grid = state["rows"], state["columns"]
            surfaces[name], floored = surface_shifts(today, moved, tuple(state["decays"]), *grid, surfaces.get(name))
            _warn_floored(floored, subject, context)
            continue
        for name, value in _today(link, fit, market, context).items():
            state, subject = fit.state["series"][name], f"series {name!r}"
            moved = _respond(state["response"], changes, subject, context)
            shifts, floored = series_shifts(value, moved[:, 0], state["floor"])
            _warn_floored(floored, subject, context)
            pairs = zip(percent(value + shifts).tolist(), (shifts / BP).tolist(), strict=True)
            columns[name] = [{"value_pct": level, "change_bp": change} for level, change in pairs]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return replace(scenarios, surfaces=surfaces, details=scenarios.details | ({"linked": rows} if rows else {}))


_FIELD = Field(max_length=20, description="Volatility surfaces and other rates that follow the curves.")
KINDS = (
    ShockOption(
        "linked", Annotated[list[LinkedFit] | None, _FIELD], check_links, apply_links, LinkedDetails, without_replay
    ),
)
