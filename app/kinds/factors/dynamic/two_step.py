"""The `dns_two_step` fit: a decay for each window, then least-squares factors and their dynamics."""

from datetime import date
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Decay, FitRequest, Labels, Result, Schema, Tenors, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.tables import stacked
from app.kinds.factors.dynamic import inputs, views
from models.arrays import BP, Dates, Vector
from models.errors import InputError
from models.factors.dynamic.model import DynamicsName
from models.factors.dynamic.sample import concerning
from models.factors.dynamic.two_step import Window, two_step, window_starts
from models.factors.misfit import missed_tenors
from models.factors.static import check_support

_MAX_WINDOWS = 1_000


class DecayGrid(Schema):
    """Evenly spaced decays to choose from, per year. The default is that of Katz et al. (2025)."""

    lower: Decay = 0.12
    upper: Decay = 1.2
    points: int = Field(default=91, ge=2, le=500)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        return self


DecayChoice: TypeAlias = Annotated[Decay | DecayGrid, Field(description="A fixed decay per year, or a grid to search.")]


def decays(choice: DecayChoice) -> Vector:
    if isinstance(choice, DecayGrid):
        return np.linspace(choice.lower, choice.upper, choice.points).round(12)
    return np.array([choice])


class DnsTwoStepRequest(FitRequest):
    """The quick estimator of Diebold and Li (2006), with a decay for each window as in Katz et al. (2025)."""

    kind: Literal["dns_two_step"]
    curves: Labels | None = Field(default=None, description="Default: all of the dataset's rate curves.")
    tenors: Tenors | None = Field(default=None, description="Default: all that each curve quotes.")
    window: Literal["year", "quarter", "month", "all"] | Annotated[int, Field(ge=1, le=1_000_000)] = Field(
        default="year", description="A calendar period, or a number of dates."
    )
    decay: DecayChoice = DecayGrid()
    dynamics: DynamicsName = "var1"


class DnsWindowDynamics(Result):
    intercept_pct: list[float]
    transition: list[list[list[float]]] = Field(description="By lag, equation and lagged factor.")
    innovation_covariance_bp2: list[list[float]] = Field(description="Over one step, in squared basis points.")
    stationary: bool
    largest_root: float


class DnsWindow(Result):
    start: date
    end: date
    dates: int
    decay: float = Field(description="Per year.")
    rmse_bp: float | None
    dynamics: DnsWindowDynamics | None = Field(description="Null if the window is too short for them.")


class DnsTwoStepCurve(Result):
    dates: int = Field(description="How many were fitted.")
    rmse_bp: float
    end: date = Field(description="The last of them.")
    last: list[float] = Field(description="Its factors, in percent.")
    windows: list[DnsWindow]


class DnsTwoStepResult(Result):
    """Tables: `factors`, with each date's decay and innovations; `residuals`; and `rmse` by date."""

    factors: list[str] = Field(description="The factors' names, in order.")
    curves: dict[str, DnsTwoStepCurve]


def check(request: DnsTwoStepRequest, context: Context) -> None:
    for name, history in context.quotes(request, request.curves).items():
        with concerning(name):
            quotes = inputs.at_tenors(history.quotes, request.tenors)
            check_support("nelson_siegel", quotes.rates)
            if (count := window_starts(quotes.dates, request.window).size) > _MAX_WINDOWS:
                message = f"It has {count:,} windows, and the limit is {_MAX_WINDOWS:,}. Make them longer."
                raise InputError(message, pointer="/window")
        points = decays(request.decay).size * (quotes.dates.size + 3 * quotes.tenors.size)
        context.limit(points, "dates × decays", "dataset_cells")


def _window(window: Window, dates: Dates) -> DnsWindow:
    law, dates = window.dynamics, dates[window.rows]
    return DnsWindow(
        start=dates[0].item(),
        end=dates[-1].item(),
        dates=dates.size,
        decay=window.decay,
        rmse_bp=None if np.isnan(window.rmse) else window.rmse / BP,
        dynamics=None
        if law is None
        else DnsWindowDynamics(
            intercept_pct=percent(law.intercept).tolist(),
            transition=law.transition.tolist(),
            innovation_covariance_bp2=(law.covariance / BP**2).tolist(),
            stationary=law.largest_root < 1,
            largest_root=law.largest_root,
        ),
    )


def run(request: DnsTwoStepRequest, context: Context) -> Outcome:
    histories = inputs.zero_curves(request, request.curves, request.tenors, context)
    curves = {}
    factors: dict[str, Table] = {}
    residuals: dict[str, Table] = {}
    rmse: dict[str, Table] = {}
    for done, (name, history) in enumerate(histories.items(), 1):
        with concerning(name):
            found = two_step(history, request.window, decays(request.decay), request.dynamics)
        context.warn(*found.notices, *missed_tenors(history.tenors, found.residuals), about=f"Curve {name!r}")
        fitted = np.flatnonzero(~np.isnan(found.factors[:, 0]))
        curves[name] = DnsTwoStepCurve(
            dates=fitted.size,
            rmse_bp=views.rmse_bp(found.residuals),
            end=history.dates[fitted[-1]].item(),
            last=percent(found.factors[fitted[-1]]).tolist(),
            windows=[_window(window, history.dates) for window in found.windows],
        )
        innovations = np.vstack([window.innovations for window in found.windows])
        factors[name] = {
            "date": history.dates,
            "decay": found.decay,
            **views.factor_columns(percent(found.factors)),
            **views.factor_columns(innovations / BP, "{}_innovation_bp"),
        }
        residuals[name] = views.residual_table(history, found.residuals)
        rmse[name] = views.rmse_table(history, found.residuals)
        context.progress(done / len(histories))
    return Outcome(
        DnsTwoStepResult(factors=list(views.FACTORS), curves=curves),
        {
            "factors": stacked("curve", factors),
            "residuals": stacked("curve", residuals),
            "rmse": stacked("curve", rmse),
        },
        charts=[
            Chart("Factors", "factors", "date", "%", lines=views.FACTOR_LINES, panels="curve"),
            Chart("Decay", "factors", "date", "per year", lines=("decay",), series="curve"),
            views.RESIDUAL_CHART,
        ],
    )


EXAMPLE = {"kind": "dns_two_step", "name": "example-dns_two_step", "dataset": "example-curves", "window": "year"}
KINDS = (JobKind(DnsTwoStepRequest, DnsTwoStepResult, run, EXAMPLE, check),)
