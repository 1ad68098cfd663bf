"""The `factors` fit: a Nelson-Siegel-family curve for each date."""

from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.factor_models import DECAYS_TEXT, Decays, decay_of, factor_model
from app.engine.fields import FitRequest, Labels, Percent, Result, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.tables import stacked
from models.arrays import BP, PERCENT
from models.curves.history import History
from models.errors import InputError, Notice
from models.factors.loadings import FACTOR_NAMES, ModelName
from models.factors.misfit import missed_tenors
from models.factors.static import FactorFit, check_support, fit_factors, search_decays
from models.shocks.constraints_history import fit_above

_GOOD_FIT = 0.9  # the adjusted R² by which Bogin and Doerner compare models


class FactorsRequest(FitRequest):
    """Least-squares factors of each date's zero rates, on the tenors quoted that day."""

    kind: Literal["factors"]
    curves: Labels | None = Field(default=None, description="Default: all of the dataset's rate curves.")
    model: ModelName = "nelson_siegel"
    decay: Decays | Literal["search"] | None = Field(
        default=None, description=f"{DECAYS_TEXT} `search` finds each curve's best over all its dates."
    )
    fit_floor_pct: Percent | None = Field(
        default=None, description="No fitted rate from one month to the last tenor is below this, unless quoted so."
    )


class CurveFactors(Result):
    decay: float | list[float] = Field(description="Per year.")
    dates: int = Field(description="How many were fitted.")
    rmse_bp: float
    max_error_bp: float
    mean_r2: float | None = Field(description="The mean of each date's R² across tenors; null if every curve is flat.")
    mean_adjusted_r2: float | None = Field(
        default=None, description="Allowing for the number of factors. Null if no date has more tenors than factors."
    )
    well_fitted_pct: float | None = Field(
        default=None, description="Of the dates that have an adjusted R², the share on which it is over 0.9."
    )
    tenors: list[float]
    rmse_by_tenor_bp: list[float]
    start: date
    end: date
    last: list[float] = Field(description="The factors on the last date, in percent.")


class FactorsResult(Result):
    """Tables: `factors` by date, and `last_curve` with its fit."""

    model: ModelName
    factors: list[str] = Field(description="The factors' names, in order.")
    curves: dict[str, CurveFactors]


def check(request: FactorsRequest, context: Context) -> None:
    if request.decay != "search":
        factor_model(request.model, request.decay)
    for name, history in context.quotes(request, request.curves).items():
        try:
            check_support(request.model, history.quotes.rates)
        except InputError as error:
            raise InputError(f"Curve {name!r}: {error}", pointer="/model") from error


def _fit(request: FactorsRequest, name: str, history: History, context: Context) -> tuple[History, FactorFit]:
    enough = (~np.isnan(history.rates)).sum(axis=1) >= len(FACTOR_NAMES[request.model])
    if not enough.all():
        message = f"{(~enough).sum()} dates, from {history.dates[~enough][0]}, have too few tenors; left out."
        context.warn(Notice("dates_dropped", message), about=f"Curve {name!r}")
        history = history.rows(enough).observed()
    if request.decay == "search":
        model, notices = search_decays(request.model, history.tenors, history.rates)
        context.warn(*notices, about=f"Curve {name!r}")
    else:
        model = factor_model(request.model, request.decay)
    if request.fit_floor_pct is None:
        return history, fit_factors(model, history.tenors, history.rates)
    fit, notices = fit_above(model, history.tenors, history.rates, request.fit_floor_pct * PERCENT)
    context.warn(*notices, about=f"Curve {name!r}")
    return history, fit


def run(request: FactorsRequest, context: Context) -> Outcome:
    histories = context.histories(request, request.curves)
    names = FACTOR_NAMES[request.model]
    columns = tuple(f"{factor}_pct" for factor in names)
    curves = {}
    by_date: dict[str, Table] = {}
    last: dict[str, Table] = {}
    for done, (name, quoted) in enumerate(histories.items(), 1):
        history, fit = _fit(request, name, quoted, context)
        context.warn(*missed_tenors(history.tenors, fit.residuals), about=f"Curve {name!r}")
        squares = (fit.residuals / BP) ** 2
        adjusted = fit.adjusted_r_squared
        judged = adjusted[~np.isnan(adjusted)]
        curves[name] = CurveFactors(
            decay=decay_of(fit.model),
            dates=history.dates.size,
            rmse_bp=fit.rmse / BP,
            max_error_bp=np.sqrt(np.nanmax(squares)),
            mean_r2=None if np.isnan(fit.r_squared).all() else np.nanmean(fit.r_squared),
            mean_adjusted_r2=judged.mean() if judged.size else None,
            well_fitted_pct=(judged > _GOOD_FIT).mean() / PERCENT if judged.size else None,
            tenors=history.tenors.tolist(),
            rmse_by_tenor_bp=np.sqrt(np.nanmean(squares, axis=0)).tolist(),
            start=history.dates[0].item(),
            end=history.dates[-1].item(),
            last=percent(fit.factors[-1]).tolist(),
        )
        by_date[name] = {
            "date": history.dates,
            **dict(zip(columns, percent(fit.factors.T), strict=True)),
            "rmse_bp": np.sqrt(np.nanmean(squares, axis=1)),
            "r2": fit.r_squared,
            "adjusted_r2": adjusted,
        }
        fitted = fit.model.loadings(history.tenors) @ fit.factors[-1]
        last[name] = {
            "tenor": history.tenors,
            "observed_pct": percent(history.rates[-1]),
            "fitted_pct": percent(fitted),
        }
        context.progress(done / len(histories))
    return Outcome(
        FactorsResult(model=request.model, factors=list(names), curves=curves),
        {"factors": stacked("curve", by_date), "last_curve": stacked("curve", last)},
        charts=[
            Chart("Factors", "factors", "date", "percent", lines=columns, panels="curve"),
            Chart(
                "The last curve and its fit",
                "last_curve",
                "tenor",
                "percent",
                ("fitted_pct",),
                ("observed_pct",),
                panels="curve",
            ),
            Chart("Fitting error", "factors", "date", "RMSE, bp", lines=("rmse_bp",), panels="curve"),
        ],
    )


EXAMPLE = {"kind": "factors", "name": "example-factors", "dataset": "example-curves", "model": "svensson"}
KINDS = (JobKind(FactorsRequest, FactorsResult, run, EXAMPLE, check),)
