"""The `tail_forecast` analysis: a stored tail fit, run on over the days appended since."""

from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import DatasetRef, Day, FitRef, JobRequest, Result, Sampled
from app.engine.kind import JobKind, Outcome, tag_of
from app.engine.market import MarketSpec
from app.engine.portfolio.coverage import Coverage
from app.kinds.tail import fits, inputs, state
from app.kinds.tail.inputs import UNIT_TEXT, ReturnUnit
from app.kinds.tail.views import risk_chart, risk_table
from models.errors import InputError, Notice
from models.tail.forecasting import check_values, path_notices
from models.tail.risk import Risk, exceptions, tail_count

_REQUESTS = {tag_of(kind.request): kind.request for kind in fits.KINDS}


class TailForecastRequest(JobRequest):
    """Tomorrow's VaR and ES from a stored `caviar`, `care` or `volatility` fit, with its coefficients unchanged."""

    kind: Literal["tail_forecast"]
    fit: FitRef
    dataset: DatasetRef = Field(description="The fit's dataset with days appended: its name means the newest version.")
    end: Day | None = Field(default=None, description="The last date used. Default: the dataset's last.")
    covariate_dataset: DatasetRef | None = Field(
        default=None, description="A newer version of the covariates' dataset, if the fit named one."
    )
    market: MarketSpec | None = Field(
        default=None, description="For a portfolio. Default: the fit's `market` if it had one, else the last date's."
    )


class UpdatedLevel(Result):
    level: float
    forecast: float = Field(description="The VaR for the day after `end`.")
    es_forecast: float | None
    exceptions: int = Field(description="On the new days.")
    expected_exceptions: float


class TailForecastResult(Result):
    """The headline figures are the first level's. Table: `risk`, for the new days, which are out of sample."""

    level: float
    forecast: float = Field(description="The VaR for the day after `end`, as a positive loss.")
    es_forecast: float | None
    unit: ReturnUnit = Field(description=UNIT_TEXT)
    coverage: Coverage | None = Field(default=None, description="Of a portfolio. Null in results that 1.0.0 stored.")
    fitted_to: date
    end: date
    new_observations: int
    levels: list[UpdatedLevel]


def _carried_on(request: TailForecastRequest, context: Context) -> tuple[fits.TailRequest, Sampled]:
    """The fit's own request, pointed at the newer data."""
    fit = context.fit(request.fit, *_REQUESTS)
    original: fits.TailRequest = _REQUESTS[fit.record.kind].model_validate_json(fit.request_json)
    changes: dict[str, object] = {}
    if request.market is not None:
        if original.portfolio is None:
            raise InputError("A market values a portfolio, and the fit is of a series. Remove it.", pointer="/market")
        changes["market"] = request.market
    if request.covariate_dataset is not None and original.covariates is None:
        raise InputError("The fit has no covariates. Remove covariate_dataset.", pointer="/covariate_dataset")
    if original.covariates is not None:
        own = original.covariates.dataset
        source = request.covariate_dataset or (None if own == original.dataset else own)
        changes["covariates"] = original.covariates.model_copy(update={"dataset": source})
    return original.model_copy(update=changes), Sampled(dataset=request.dataset, start=original.start, end=request.end)


def check(request: TailForecastRequest, context: Context) -> None:
    inputs.vet(*_carried_on(request, context), context)


def run(request: TailForecastRequest, context: Context) -> Outcome:
    original, sample = _carried_on(request, context)
    stored = context.fit(request.fit, *_REQUESTS).state
    forecaster, dates, fitted = state.load(stored["forecaster"]), stored["dates"], len(stored["dates"])
    returns = inputs.returns_of(original, sample, context, context.stage(0, 0.9))
    returns = returns.rows(slice(int(np.searchsorted(returns.dates, dates[0])), None))
    if not np.array_equal(returns.dates[:fitted], dates):
        raise InputError(
            f"The fit used {fitted} days from {dates[0]} to {dates[-1]}, and the data given do not begin with the same "
            "days. Give the fit's dataset with days appended, and no `end` before the fit's; or fit again."
        )
    # A portfolio's past P&L moves with the market that it is valued on, which is no revision.
    if (
        original.portfolio is None
        and (revised := ~np.isclose(returns.values[:fitted], stored["returns"], atol=0)).any()
    ):
        message = f"{revised.sum()} returns, the first on {dates[revised][0]}, have changed since the fit. Fit again."
        context.warn(Notice("history_revised", message))
    covariates = inputs.known_on(returns.dates, original.covariates, request.dataset, context)
    check_values(returns.values, covariates)
    new = returns.rows(slice(fitted, None))
    if not len(new.values):
        context.warn(Notice("no_new_days", f"There is no day after the fit's last, {dates[-1]}."))
    risks = [risk.since(fitted) for risk in forecaster.risks(returns.values, covariates)]
    context.warn(*path_notices(forecaster.levels, risks))
    paths: list[tuple[float, Risk]] = list(zip(forecaster.levels, risks, strict=True))
    levels = [
        UpdatedLevel(
            level=level,
            forecast=risk.var[-1],
            es_forecast=None if risk.es is None else risk.es[-1],
            exceptions=int(exceptions(new.values, risk.var[:-1]).sum()),
            expected_exceptions=tail_count(len(new.values), level),
        )
        for level, risk in paths
    ]
    result = TailForecastResult(
        level=levels[0].level,
        forecast=levels[0].forecast,
        es_forecast=levels[0].es_forecast,
        unit=returns.unit,
        coverage=returns.coverage,
        fitted_to=dates[-1].item(),
        end=returns.dates[-1].item(),
        new_observations=len(new.values),
        levels=levels,
    )
    charts = [risk_chart("Losses since the fit against its VaR", new, risks)] if len(new.values) else []
    return Outcome(result, {"risk": risk_table(new, paths)}, charts=charts)


EXAMPLE = {
    "kind": "tail_forecast",
    "name": "example-tail-forecast",
    "fit": "example-caviar",
    "dataset": "example-returns",
}
KINDS = (JobKind(TailForecastRequest, TailForecastResult, run, EXAMPLE, check),)
