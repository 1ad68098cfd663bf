"""The `surface` fit: nine factors for each date's volatilities, and their link to the rate factors."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context, choose
from app.engine.fields import DatasetRef, Decay, Label, Result, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.market import SurfaceTerms, volatility_doubts
from app.kinds.surfaces import regression
from app.kinds.surfaces.linked import link_state, response_state
from models.arrays import BP, PERCENT, Dates, Matrix
from models.curves.history import between
from models.errors import InputError, Notice
from models.factors.loadings import ModelName
from models.surfaces.drivers import Drivers
from models.surfaces.estimate import LinkFit, SurfaceFit, fit_surface
from models.surfaces.factors import FACTOR_NAMES, Panel
from models.surfaces.follow import Response
from models.surfaces.link import r_squared


class SurfaceRequest(regression.LinkRequest):
    """A history of swaption or cap volatilities. With `rates_dataset`, the fit can be `linked` to any shock."""

    kind: Literal["surface"]
    surface: Label | None = Field(default=None, description="Default: the dataset's only one.")
    volatility: SurfaceTerms = Field(default=SurfaceTerms(), description="Default: normal, by expiry and tenor.")
    rates_dataset: DatasetRef | None = Field(default=None, description=regression.RATES_TEXT)
    decay: Annotated[list[Decay], Field(min_length=2, max_length=2)] | None = Field(
        default=None,
        description="Along expiry, per year, and along tenor, per year, or strike, per percentage point. "
        "Default: searched.",
    )
    decay_objective: Literal["linked", "fitted"] = Field(
        default="linked",
        description="Whose error the search minimises, given `rates_dataset`. The paper's is `linked`.",
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.rates_dataset is None and (self.curves or self.model):
            raise ValueError("curves and model describe `rates_dataset`, which is not given")
        return self


class SurfaceErrors(Result):
    """Observed less modelled, over all dates and cells. One percentage point of volatility is 100 bp."""

    rmse_bp: float
    max_error_bp: float
    percentiles_bp: dict[str, float] = Field(description="The 1st, 50th and 99th.")


class SurfaceLink(SurfaceErrors):
    """The surface that the rate factors predict."""

    models: dict[str, ModelName] = Field(description="Each curve's factor model.")
    r2: float | None = Field(description="The share of the cells' variance through time that it explains.")
    factors: dict[str, regression.FactorRegression]
    held_out: list[regression.HeldOutError]


class SurfaceResult(SurfaceErrors):
    """Tables: `factors` by date, and `cells` with each point's errors and its last date's fit."""

    surface: str
    decay: list[float] = Field(description="As in the request.")
    converged: bool
    dates: int
    start: date
    end: date
    factors: list[str] = Field(description="Each is a shape along the first axis times one along the second.")
    last: list[float] = Field(description="The factors on the last date, in percent.")
    link: SurfaceLink | None


def _inputs(request: SurfaceRequest, context: Context) -> tuple[str, Dates, Panel, Drivers | None]:
    dataset = context.dataset(request.dataset, "surfaces")
    chosen = choose(dataset.surfaces, [request.surface] if request.surface else None, "surface")
    if len(chosen) > 1:
        raise InputError(f"The dataset has several surfaces: {', '.join(chosen)}. Name one.", pointer="/surface")
    ((name, quoted),) = chosen.items()
    context.note_read(request.dataset, [name])
    rows = between(dataset.dates, request.start, request.end)
    values, dates = quoted.values[rows] * PERCENT, dataset.dates[rows]
    panel = Panel.of(quoted.expiries, request.volatility.columns(quoted, name), values)
    context.warn(*volatility_doubts(panel.quotes, request.volatility.model), about=f"Surface {name!r}")
    if (thin := ~panel.usable & ~np.isnan(values).all(axis=(1, 2))).any():
        message = f"{thin.sum()} dates, from {dates[thin][0]}, have too few quotes for nine factors; left out."
        context.warn(Notice("dates_dropped", message))
    dates = dates[panel.usable]
    if request.rates_dataset is None:
        return name, dates, panel, None
    found = request.rate_factors(request.rates_dataset, dates, context)
    return name, dates[found.found], replace(panel, quotes=panel.quotes[found.found]), found


def _errors(residuals: Matrix) -> dict[str, Any]:
    errors = residuals[~np.isnan(residuals)] / BP
    return {
        "rmse_bp": np.sqrt(np.mean(errors**2)),
        "max_error_bp": np.abs(errors).max(),
        "percentiles_bp": dict(zip(("1", "50", "99"), np.percentile(errors, [1, 50, 99]).tolist(), strict=True)),
    }


def _link(panel: Panel, linked: LinkFit, found: Drivers) -> SurfaceLink:
    quoted = ~np.isnan(panel.quotes).all(axis=0)
    return SurfaceLink(
        **_errors(panel.quotes - linked.predicted),
        models=regression.models_of(found),
        r2=r_squared(panel.quotes[:, quoted], linked.predicted[:, quoted]),
        factors={name: regression.regression_of(linked, place, found) for place, name in enumerate(FACTOR_NAMES)},
        held_out=regression.held_out_of(linked),
    )


def _tables(panel: Panel, dates: Dates, fit: SurfaceFit, by_strike: bool) -> dict[str, Table]:
    quoted = ~np.isnan(panel.quotes).all(axis=0)
    second = np.tile(percent(panel.columns) if by_strike else panel.columns, panel.rows.size)
    by_date: dict[str, Any] = {"date": dates}
    by_date |= {f"{name}_pct": column for name, column in zip(FACTOR_NAMES, percent(fit.factors.T), strict=True)}
    by_cell = {
        "expiry": np.repeat(panel.rows, panel.columns.size)[quoted],
        "strike_pct" if by_strike else "tenor": second[quoted],
        "last_observed_pct": percent(panel.quotes[-1, quoted]),
        "last_fitted_pct": percent(fit.fitted[-1, quoted]),
    }
    for prefix, modelled in {"": fit.fitted, **({"linked_": fit.linked.predicted} if fit.linked else {})}.items():
        errors = (panel.quotes - modelled)[:, quoted] / BP
        by_date[f"{prefix}rmse_bp"] = np.sqrt(np.nanmean(errors**2, axis=1))
        by_cell[f"{prefix}rmse_bp"] = np.sqrt(np.nanmean(errors**2, axis=0))
        for level, column in zip((1, 50, 99), np.nanpercentile(errors, [1, 50, 99], axis=0), strict=True):
            by_cell[f"{prefix}error_p{level}_bp"] = column
    return {"factors": by_date, "cells": by_cell}


def run(request: SurfaceRequest, context: Context) -> Outcome:
    name, dates, panel, found = _inputs(request, context)
    terms = request.volatility
    per_unit = 1 / PERCENT if terms.by_strike else 1.0
    decays = (request.decay[0], request.decay[1] * per_unit) if request.decay else None
    fit = fit_surface(panel, dates, found.factors if found else None, decays, request.decay_objective == "linked")
    context.warn(*fit.notices)
    link, state = None, {}
    if found is not None and fit.linked is not None:
        link = _link(panel, fit.linked, found)
        state = link_state(found.drivers, dates) | {
            "surface": {
                "name": name,
                "model": terms.model,
                "displacement": terms.displacement_pct * PERCENT,
                "by_strike": terms.by_strike,
                "rows": panel.rows,
                "columns": panel.columns,
                "decays": fit.decays,
                "response": response_state(Response.of(fit.linked.link.slopes, found.factors)),
            }
        }
    result = SurfaceResult(
        **_errors(panel.quotes - fit.fitted),
        surface=name,
        decay=[fit.decays[0], fit.decays[1] / per_unit],
        converged=all(notice.code != "not_converged" for notice in fit.notices),
        dates=dates.size,
        start=dates[0].item(),
        end=dates[-1].item(),
        factors=list(FACTOR_NAMES),
        last=percent(fit.factors[-1]).tolist(),
        link=link,
    )
    second = "strike_pct" if terms.by_strike else "tenor"
    charts = [
        Chart("The last surface, fitted", "cells", "expiry", "percent", ("last_fitted_pct",), series=second),
        Chart("Error by date", "factors", "date", "RMSE, bp", ("rmse_bp", "linked_rmse_bp") if link else ("rmse_bp",)),
        Chart("Error by expiry", "cells", "expiry", "RMSE, bp", ("rmse_bp",), series=second),
        Chart("Factors", "factors", "date", "percent", tuple(f"{factor}_pct" for factor in FACTOR_NAMES[:5])),
    ]
    return Outcome(result, _tables(panel, dates, fit, terms.by_strike), state, charts)


EXAMPLE = {
    "kind": "surface",
    "name": "example-surface",
    "dataset": "example-swaption-vols",
    "rates_dataset": "example-curves",
    "curves": ["USD"],
    "model": "nelson_siegel",
}
KINDS = (JobKind(SurfaceRequest, SurfaceResult, run, EXAMPLE, _inputs),)
