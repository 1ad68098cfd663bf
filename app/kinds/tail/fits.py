"""The `caviar`, `care` and `volatility` fits: a day-by-day VaR, and tomorrow's."""

from datetime import date
from typing import TypeAlias

from pydantic import Field

from app.engine.context import Context
from app.engine.fields import FitRequest, Result
from app.engine.kind import JobKind, Outcome
from app.engine.portfolio.coverage import Coverage
from app.kinds.tail import inputs, state
from app.kinds.tail.estimates import ExtremeValueLaw, TailLevel, describe_level
from app.kinds.tail.inputs import UNIT_TEXT, ReturnUnit, Subject
from app.kinds.tail.methods import AtLevels, CareMethod, CaviarMethod, VolatilityMethod
from app.kinds.tail.views import risk_chart, risk_table
from models.tail import forecasting
from models.tail.volatility import ScaledTail


class CaviarRequest(AtLevels, CaviarMethod, Subject, FitRequest):
    """Conditional autoregressive VaR of a series, or of a portfolio replayed over a curve history."""

    neighbours: int | None = Field(
        default=None, ge=2, le=100_000, description="For the standard errors. Default: the root of the number of days."
    )


class CareRequest(AtLevels, CareMethod, Subject, FitRequest):
    """VaR and ES from a conditional autoregressive expectile, whose level is matched to the VaR's coverage."""


class VolatilityRequest(AtLevels, VolatilityMethod, Subject, FitRequest):
    """VaR and ES by EWMA, GARCH, linear GARCH (by likelihood or by quantiles) or plain historical simulation."""


TailRequest: TypeAlias = CaviarRequest | CareRequest | VolatilityRequest


class LevelCrossing(Result):
    lower: float = Field(description="A level.")
    upper: float = Field(description="The next level up.")
    dates: int = Field(description="On how many its VaR is the smaller, the forecast day included.")


class MeanEquation(Result):
    """Expected return = intercept + slope × the last return."""

    intercept: float
    slope: float


class CovariateComponent(Result):
    loadings: dict[str, float] = Field(description="On each standardised covariate.")
    explained: float = Field(description="Its share of their variance.")


class TailFitResult(Result):
    """The headline figures are the first level's. Table: `risk`, each day's return and in-sample VaR and ES."""

    model: str
    level: float
    loss: float = Field(description="Summed tick loss over the fitted days.")
    forecast: float = Field(description="The VaR for the day after `end`, as a positive loss.")
    es_forecast: float | None = Field(description="Its ES. CAViaR and `quantile_garch` have none.")
    unit: ReturnUnit = Field(description=UNIT_TEXT)
    coverage: Coverage | None = Field(default=None, description="Of a portfolio. Null in results that 1.0.0 stored.")
    converged: bool
    observations: int
    start: date
    end: date
    levels: list[TailLevel]
    crossings: list[LevelCrossing]
    mean: MeanEquation | None
    principal_component: CovariateComponent | None
    volatility_forecast: float | None = Field(default=None, description="For EWMA and GARCH by likelihood.")
    log_likelihood: float | None = Field(default=None, description="For the same models: Gaussian.")
    extreme_values: ExtremeValueLaw | None = None


def check(request: TailRequest, context: Context) -> None:
    if (returns := inputs.vet(request, request, context)) is not None:
        covariates = inputs.known_on(returns.dates, request.covariates, request.dataset, context)
        first = inputs.first_complete(returns.dates, [covariates], context)
        forecasting.check(request.method(), returns.values[first:], covariates[first:], request.confidences)


def run(request: TailRequest, context: Context) -> Outcome:
    returns = inputs.returns_of(request, request, context, context.stage(0, 0.8))
    covariates = inputs.known_on(returns.dates, request.covariates, request.dataset, context)
    used = slice(inputs.first_complete(returns.dates, [covariates], context), None)
    returns, covariates, levels = returns.rows(used), covariates[used], request.confidences

    forecaster, notices = forecasting.fit(request.method(), returns.values, covariates, levels)
    risks, seen = forecaster.risks(returns.values, covariates), forecaster.inputs(returns.values, covariates)
    context.warn(*notices, *forecasting.path_notices(levels, risks))
    neighbours = request.neighbours if isinstance(request, CaviarRequest) else None
    described = [
        describe_level(model, level, returns.values, risk, seen, request.covariate_names, neighbours, context)
        for model, level, risk in zip(forecaster.models, levels, risks, strict=True)
    ]
    mean, component = forecaster.mean, forecaster.component
    result = TailFitResult(
        model=request.model,
        level=levels[0],
        loss=described[0].loss,
        forecast=described[0].forecast,
        es_forecast=described[0].es_forecast,
        unit=returns.unit,
        coverage=returns.coverage,
        converged=all(notice.code != "not_converged" for notice in notices),
        observations=len(returns.values),
        start=returns.dates[0].item(),
        end=returns.dates[-1].item(),
        levels=described,
        crossings=[
            LevelCrossing(lower=low, upper=high, dates=n) for low, high, n in forecasting.crossings(levels, risks)
        ],
        mean=MeanEquation(intercept=mean.intercept, slope=mean.slope) if mean else None,
        principal_component=None,
    )
    if component and request.covariates:
        loadings = dict(zip(request.covariates.series, component.loadings, strict=True))
        result.principal_component = CovariateComponent(loadings=loadings, explained=component.explained)
    if isinstance(model := forecaster.models[0], ScaledTail):
        result.volatility_forecast = float(model.recursion.path(*seen)[-1])
        result.log_likelihood = model.log_likelihood(*seen)
        if law := model.extremes:
            result.extreme_values = ExtremeValueLaw(location=law.location, scale=law.scale, shape=law.shape)
    return Outcome(
        result,
        {"risk": risk_table(returns, list(zip(levels, risks, strict=True)))},
        {"forecaster": state.dump(forecaster), "dates": returns.dates, "returns": returns.values},
        [risk_chart("Daily losses against the fitted VaR", returns, risks)],
    )


_INDEX = {"dataset": "example-returns", "series": "index"}
CAVIAR = {
    "kind": "caviar",
    "name": "example-caviar",
    **_INDEX,
    "end": "2023-12-29",
    "model": "asymmetric",
    "levels": [0.99, 0.95],
    "covariates": {"series": ["volume"], "log": True},
}
CARE = {
    "kind": "care",
    "name": "example-care",
    "dataset": "example-curves",
    "portfolio": "example-portfolio",
    "level": 0.975,
}
VOLATILITY = {"kind": "volatility", "name": "example-volatility", **_INDEX, "model": "garch", "innovations": "evt"}
KINDS = (
    JobKind(CaviarRequest, TailFitResult, run, CAVIAR, check),
    JobKind(CareRequest, TailFitResult, run, CARE, check),
    JobKind(VolatilityRequest, TailFitResult, run, VOLATILITY, check),
)
