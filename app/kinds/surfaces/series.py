"""The `linked_series` fit: prime, mortgage or repo rates as functions of the rate factors."""

from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import UNITS, DatasetRef, Labels, Percent, Result, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.tables import stacked
from app.kinds.surfaces import regression
from app.kinds.surfaces.linked import link_state, response_state
from models.arrays import BP, PERCENT, Dates, Vector
from models.errors import InputError
from models.factors.loadings import ModelName
from models.surfaces.drivers import Drivers
from models.surfaces.estimate import link_series
from models.surfaces.follow import Response
from models.surfaces.link import Regression


class LinkedSeriesRequest(regression.LinkRequest):
    """Each series of `dataset`, read as a rate in that dataset's unit, regressed on the same day's rate factors."""

    kind: Literal["linked_series"]
    rates_dataset: DatasetRef = Field(description=regression.RATES_TEXT)
    series: Labels | None = Field(default=None, description="Default: all.")
    regress_on: Regression = Field(
        default="levels", description="`changes` suits a series that is not cointegrated with the factors."
    )
    floor_pct: Percent | None = Field(
        default=0, description="The lowest value, in a fit on levels and in scenarios. Null for none, as for a spread."
    )


class SeriesLink(regression.FactorRegression):
    dates: int
    start: date
    end: date
    rmse_bp: float = Field(description="Of the fitted levels.")
    held_out: list[regression.HeldOutError]


class LinkedSeriesResult(Result):
    """Table: `fitted`, by series and date."""

    models: dict[str, ModelName] = Field(description="Each curve's factor model.")
    series: dict[str, SeriesLink]


def _inputs(request: LinkedSeriesRequest, context: Context) -> tuple[Dates, dict[str, Vector], Drivers]:
    """The series in decimals, on the dates that have rates."""
    dates, series = context.series(request, request.series)
    rows = np.flatnonzero(~np.isnan(list(series.values())).all(axis=0))
    found = request.rate_factors(request.rates_dataset, dates[rows], context)
    rows, unit = rows[found.found], UNITS[context.dataset(request.dataset, "series").unit]
    for name, values in series.items():
        if (largest := np.nanmax(np.abs(values)) * unit) > 10:
            raise InputError(f"Series {name!r} reaches {largest / PERCENT:g}%, which is no rate. Check its unit.")
    return dates[rows], {name: values[rows] * unit for name, values in series.items()}, found


def run(request: LinkedSeriesRequest, context: Context) -> Outcome:
    dates, series, found = _inputs(request, context)
    whole = context.dataset(request.dataset, "series")
    floor = None if request.floor_pct is None else request.floor_pct * PERCENT
    results = {}
    tables: dict[str, Table] = {}
    stored: dict[str, Any] = {}
    for done, (name, values) in enumerate(series.items(), 1):
        seen = ~np.isnan(values)
        days, factors, observed = dates[seen], found.factors[seen], values[seen]
        try:
            fit, notices = link_series(name, days, factors, observed, request.regress_on, floor)
        except InputError as error:
            raise InputError(f"Series {name!r}: {error}") from error
        context.warn(*notices)
        results[name] = SeriesLink(
            **dict(regression.regression_of(fit, 0, found)),
            dates=days.size,
            start=days[0].item(),
            end=days[-1].item(),
            rmse_bp=np.sqrt(np.mean((observed - fit.predicted[:, 0]) ** 2)) / BP,
            held_out=regression.held_out_of(fit),
        )
        tables[name] = {"date": days, "observed_pct": percent(observed), "fitted_pct": percent(fit.predicted[:, 0])}
        # A scenario starts from the value on its valuation date, which may lie outside the dates fitted.
        known = ~np.isnan(whole.series[name])
        stored[name] = {
            "response": response_state(Response.of(fit.link.slopes, factors)),
            "floor": floor,
            "dates": whole.dates[known],
            "values": whole.series[name][known] * UNITS[whole.unit],
        }
        context.progress(done / len(series))
    return Outcome(
        LinkedSeriesResult(models=regression.models_of(found), series=results),
        {"fitted": stacked("series", tables)},
        link_state(found.drivers, dates) | {"series": stored},
        [Chart("Series and link", "fitted", "date", "percent", ("observed_pct", "fitted_pct"), panels="series")],
    )


EXAMPLE = {
    "kind": "linked_series",
    "name": "example-linked_series",
    "dataset": "example-lending-rates",
    "rates_dataset": "example-curves",
    "curves": ["USD"],
    "model": "nelson_siegel",
}
KINDS = (JobKind(LinkedSeriesRequest, LinkedSeriesResult, run, EXAMPLE, _inputs),)
