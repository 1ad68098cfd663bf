"""The `dns_forecast` analysis: the curve some steps ahead, with bands."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtri, stdtrit

from app.engine.context import Context
from app.engine.fields import FitRef, Horizon, JobRequest, Labels, Level, Result, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.tables import stacked
from app.kinds.factors.dynamic import paths, stored, views
from app.kinds.factors.dynamic.volatility import Volatility
from models.arrays import BP, Matrix, Vector
from models.curves.history import History
from models.factors.dynamic.clock import steps_in
from models.factors.dynamic.forecast import forecast
from models.factors.dynamic.recent import FREEDOM, Recent
from models.factors.dynamic.sample import concerning


class DnsForecastRequest(JobRequest):
    """Forecasts from a fit's last date: by default its quotes, with fat-tailed bands from their recent volatility."""

    kind: Literal["dns_forecast"]
    fit: FitRef = Field(description="A `dns` or `dns_filter` fit.")
    curves: Labels | None = Field(default=None, description="Default: all of the fit's.")
    horizon: Horizon
    level: Level = Field(default=0.95, description="The probability between `lower` and `upper`.")
    macro: paths.MacroPaths = Field(default={})
    start_from: Literal["quotes", "fit"] = Field(
        default="quotes", description="The last date's quotes, or the fitted curve, which may be far from them."
    )
    drift: bool = Field(default=False, description="Add the change that the model expects.")
    volatility: Volatility = "recent"


class DnsCurveForecast(Result):
    """At the horizon. `tenors`, `rates` and `unit` make a curve for a market."""

    start: date = Field(description="The date forecast from.")
    steps: int
    tenors: list[float]
    rates: list[float] = Field(description="The mean zero rates.")
    unit: Literal["percent"]
    lower: list[float]
    upper: list[float]
    sd_bp: list[float]
    factors: list[float] = Field(description="The mean level, slope and curvature, in percent.")


class DnsForecastResult(Result):
    """Tables: `horizon` by tenor; `rates` by step and tenor; `factors` by step."""

    level: float
    curves: dict[str, DnsCurveForecast]


def _plan(request: DnsForecastRequest, context: Context) -> dict[str, tuple[stored.StoredCurve, Matrix]]:
    fit, plans, size = stored.load(request.fit, context), {}, 0
    uses_dynamics = request.drift or bool(request.macro) or request.volatility == "fitted"
    for name in request.curves or fit.curves:
        curve = fit.curve(name)
        steps, notices = steps_in(request.horizon, curve.history.dates)
        context.warn(*notices)
        context.warn(*curve.cautions(dynamics=uses_dynamics), about=f"Curve {name!r}")
        size += steps * curve.model.tenors.size
        context.limit(size, "steps × tenors", "answer_values")
        plans[name] = curve, paths.future(curve, -1, request.macro, steps, context)
    return plans


@dataclass(frozen=True)
class _Ahead:
    """By step."""

    factors: Matrix
    factor_deviations: Matrix
    rates: Matrix
    deviations: Matrix


def _last_residuals(curve: stored.StoredCurve) -> Vector:
    """A tenor that the last date lacks takes its neighbours'."""
    residuals = curve.history.rates[-1] - curve.model.loadings @ curve.states.last.factors
    known = ~np.isnan(residuals)
    return np.interp(curve.model.tenors, curve.model.tenors[known], residuals[known])


def _ahead(
    request: DnsForecastRequest, name: str, curve: stored.StoredCurve, macro: Matrix, context: Context
) -> _Ahead:
    model, states, steps = curve.model, curve.states, macro.shape[0]
    drift, effect = paths.expected(curve, -1, macro)
    factors = states.last.factors + effect + (drift if request.drift else 0.0)
    rates = factors @ model.loadings.T + (_last_residuals(curve) if request.start_from == "quotes" else 0.0)
    if request.volatility == "fitted":
        law = forecast(model.dynamics, states.last, macro)
        spread, deviations = np.sqrt(np.einsum("hii->hi", law.covariances)), law.rates(model)[1]
    else:
        recent = Recent.of([curve.history])
        of_factors = Recent.of([History(curve.history.dates, np.arange(3.0), states.filtered)])
        spread, deviations = of_factors.deviations(steps), recent.deviations(steps)
        context.warn(*recent.cautions(steps))
    if request.drift:
        context.warn(*paths.drift_doubts(curve, drift[-1], deviations[-1]), about=f"Curve {name!r}")
    return _Ahead(factors, spread, rates, deviations)


def run(request: DnsForecastRequest, context: Context) -> Outcome:
    upper = (1 + request.level) / 2
    width = ndtri(upper) if request.volatility == "fitted" else stdtrit(FREEDOM, upper) * np.sqrt(1 - 2 / FREEDOM)
    curves = {}
    tables: dict[str, dict[str, Table]] = {"horizon": {}, "rates": {}, "factors": {}}
    for name, (curve, macro) in _plan(request, context).items():
        with concerning(name):
            found = _ahead(request, name, curve, macro, context)
        tenors, steps = curve.model.tenors, np.arange(1, macro.shape[0] + 1)
        means, deviations = found.rates, found.deviations
        bands = {
            "mean_pct": percent(means),
            "lower_pct": percent(means - width * deviations),
            "upper_pct": percent(means + width * deviations),
        }
        curves[name] = DnsCurveForecast(
            start=curve.history.dates[-1].item(),
            steps=steps.size,
            tenors=tenors.tolist(),
            rates=bands["mean_pct"][-1].tolist(),
            unit="percent",
            lower=bands["lower_pct"][-1].tolist(),
            upper=bands["upper_pct"][-1].tolist(),
            sd_bp=(deviations[-1] / BP).tolist(),
            factors=percent(found.factors[-1]).tolist(),
        )
        today = {"tenor": tenors, "observed_pct": percent(curve.history.rates[-1])}
        tables["horizon"][name] = today | {key: values[-1] for key, values in bands.items()}
        places = {"step": steps.repeat(tenors.size), "tenor": np.tile(tenors, steps.size)}
        tables["rates"][name] = places | {key: values.ravel() for key, values in bands.items()}
        tables["factors"][name] = {
            "step": steps,
            **views.factor_columns(percent(found.factors)),
            **views.factor_columns(found.factor_deviations / BP, "{}_sd_bp"),
        }
    title, band = f"The curve at the horizon, with its {100 * request.level:g}% band", ("lower_pct", "upper_pct")
    return Outcome(
        DnsForecastResult(level=request.level, curves=curves),
        {key: stacked("curve", by_curve) for key, by_curve in tables.items()},
        charts=[
            Chart(
                title, "horizon", "tenor", "%", lines=("mean_pct",), points=("observed_pct",), band=band, panels="curve"
            ),
            Chart("Expected rates", "rates", "step", "%", lines=("mean_pct",), panels="curve", series="tenor"),
        ],
    )


EXAMPLE = {"kind": "dns_forecast", "name": "example-dns_forecast", "fit": "example-dns", "horizon": "3M"}
KINDS = (JobKind(DnsForecastRequest, DnsForecastResult, run, EXAMPLE, _plan),)
