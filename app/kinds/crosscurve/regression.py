"""The `covariance_regression` fit: how the covariance of several series moves with others."""

from dataclasses import dataclass
from datetime import date
from itertools import combinations
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import DatasetRef, FitRequest, Label, Result, Sampled
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.statistics import TestResult
from app.engine.tables import stacked
from models.arrays import Dates, Matrix, Stack
from models.crosscurve import covariance, inference
from models.crosscurve.covariance import with_intercept, with_lags
from models.errors import InputError, Notice


class CovarianceRegressionRequest(FitRequest):
    """Cov[y | x] = baseline + (loadings x)(loadings x)', by maximum likelihood (Hoff and Niu 2012)."""

    kind: Literal["covariance_regression"]
    responses: list[Label] = Field(min_length=1, max_length=40, description="Series of the dataset; gaps are allowed.")
    covariates: list[Label] = Field(min_length=1, max_length=100, description="Series that the covariance depends on.")
    intercept: bool = Field(default=True, description="Put a constant before the covariates.")
    lags: int = Field(default=0, ge=0, le=30, description="Also use this many earlier values of each covariate.")
    mean: Literal["sample", "zero", "estimated"] | None = Field(
        default=None,
        description="Subtract each response's average first (the default), take the mean as zero, or estimate a "
        "constant together with the covariance (the default with `mean_covariates`).",
    )
    mean_covariates: list[Label] = Field(default=[], max_length=100, description="Series that the mean depends on.")
    mean_lags: int = Field(default=0, ge=0, le=30)
    covariate_dataset: DatasetRef | None = Field(default=None, description="Where covariates are. Default: `dataset`.")
    ridge: float = Field(
        default=0, ge=0, le=1e9, description="Shrinks the loadings like so many more dates on which they are zero."
    )
    starts: int = Field(default=3, ge=1, le=20, description="The best of this many climbs is kept.")
    standard_errors: Literal["robust", "information", "none"] = Field(
        default="robust", description="`robust` allows for fat tails and serial dependence."
    )
    rotations: int = Field(default=99, ge=0, le=9_999, description="Refits behind the constancy test's p-value.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for names in (self.responses, self.covariates, self.mean_covariates):
            if len(set(names)) < len(names):
                raise ValueError(f"a series is named twice in {names}")
        self.refuse_idle("mean_lags", "mean_covariates", self.mean_covariates)
        return self

    @property
    def centring(self) -> str:
        return self.mean or ("estimated" if self.mean_covariates else "sample")


class CovarianceErrors(Result):
    """Standard errors, in the shapes of the estimates."""

    loadings: list[list[float]]
    baseline: list[list[float]]
    mean_coefficients: list[list[float]]


class ConstantCovarianceTest(TestResult):
    """Likelihood ratio against loadings of zero. `p_value` comes from rotating the covariates in time."""

    chi_square_p_value: float = Field(description="Valid only for independent Gaussian data, and roughly then.")
    log_likelihood: float = Field(description="With a constant covariance.")


class CovarianceRegressionResult(Result):
    """In the series' own units. Tables: `volatilities` and `correlations` by date, and the likelihood's `trace`."""

    responses: list[str]
    covariates: list[str] = Field(description="The columns of `loadings`.")
    mean_covariates: list[str] = Field(description="The columns of `mean_coefficients`.")
    loadings: list[list[float]] = Field(description="A row for each response. Only their overall sign is arbitrary.")
    baseline: list[list[float]]
    mean_coefficients: list[list[float]]
    subtracted_means: list[float]
    standard_errors: CovarianceErrors | None
    constant_covariance_test: ConstantCovarianceTest
    log_likelihood: float
    aic: float
    bic: float
    converged: bool
    iterations: int
    dates: int
    start: date
    end: date


@dataclass(frozen=True)
class _Data:
    dates: Dates
    responses: Matrix
    covariates: Matrix
    means: Matrix


def _columns(intercept: bool, names: list[str], lags: int) -> list[str]:
    lagged = [f"{name}[-{lag}]" if lag else name for lag in range(lags + 1) for name in names]
    return ["intercept"] * intercept + lagged


def _data(request: CovarianceRegressionRequest, context: Context) -> _Data:
    days, series = context.series(request, request.responses)
    responses = np.column_stack(list(series.values()))

    def lagged(names: list[str], lags: int) -> Matrix:
        """Lags count the dates on which all these series have a value, and may reach back before `start`."""
        result = np.full((days.size, len(names) * (lags + 1)), np.nan)
        context.limit(result.size, "dates × covariates", "dataset_cells")
        if names:
            dates, found = context.series(Sampled(dataset=request.covariate_dataset or request.dataset), names)
            values = np.column_stack(list(found.values()))
            whole = ~np.isnan(values).any(axis=1)
            _, mine, theirs = np.intersect1d(days, dates[whole], return_indices=True)
            result[mine] = with_lags(values[whole], lags)[theirs]
        return result

    covariates, means = lagged(request.covariates, request.lags), lagged(request.mean_covariates, request.mean_lags)
    present = ~np.isnan(responses).all(axis=1)
    keep = present & ~np.isnan(np.hstack([covariates, means])).any(axis=1)
    if not keep.any():
        raise InputError("No date has both a response and every covariate. Check the datasets' dates, and the lags.")
    if dropped := int(present.sum() - keep.sum()):
        context.warn(Notice("dates_dropped", f"{dropped:,} dates lack a covariate or one of its lags; left out."))
    if absent := int(np.isnan(responses[keep]).sum()):
        context.warn(Notice("missing_responses", f"{absent:,} responses are absent; their dates' others are used."))
    covariates = with_intercept(covariates) if request.intercept else covariates
    means = with_intercept(means) if request.centring == "estimated" else means
    covariance.check(responses[keep], covariates[keep], means[keep])
    return _Data(days[keep], responses[keep], covariates[keep], means[keep])


def _tables(names: list[str], dates: Dates, covariances: Stack) -> dict[str, Table]:
    sizes = np.sqrt(np.einsum("tii->it", covariances))
    volatilities = {name: {"date": dates, "volatility": size} for name, size in zip(names, sizes, strict=True)}
    pairs = {
        f"{names[i]} / {names[j]}": {"date": dates, "correlation": covariances[:, i, j] / sizes[i] / sizes[j]}
        for i, j in combinations(range(len(names)), 2)
    }
    return {"volatilities": stacked("response", volatilities)} | (
        {"correlations": stacked("pair", pairs)} if pairs else {}
    )


def run(request: CovarianceRegressionRequest, context: Context) -> Outcome:
    data = _data(request, context)
    dates, size = data.responses.shape
    context.limit(dates * size * size, "dates × pairs of responses", "dataset_cells")
    centre = np.nanmean(data.responses, axis=0) if request.centring == "sample" else np.zeros(size)
    inputs = data.responses - centre, data.covariates, data.means
    found = covariance.fit(*inputs, ridge=request.ridge, starts=request.starts)
    context.warn(*found.notices)

    model, errors = found.model, None
    if request.standard_errors != "none":
        spread, doubts = inference.checked_errors(model, *inputs, robust=request.standard_errors == "robust")
        context.warn(*doubts)
        if spread:
            errors = CovarianceErrors(
                loadings=spread.loadings.tolist(),
                baseline=spread.baseline.tolist(),
                mean_coefficients=spread.mean.tolist(),
            )
        else:
            context.warn(Notice("no_standard_errors", "The loadings are not identified at this estimate."))
    if errors and request.ridge:
        context.warn(Notice("ridge_bias", "The standard errors leave out the ridge, and the bias that it brings."))
    test = inference.constancy_test(
        *inputs,
        ridge=request.ridge,
        starts=request.starts,
        rotations=min(request.rotations, dates - 1),
        progress=context.stage(0.1, 1),
    )
    context.warn(*test.doubts())
    parameters = model.loadings.size + model.mean.size + size * (size + 1) // 2 + size * (request.centring == "sample")
    result = CovarianceRegressionResult(
        responses=request.responses,
        covariates=_columns(request.intercept, request.covariates, request.lags),
        mean_covariates=_columns(request.centring == "estimated", request.mean_covariates, request.mean_lags),
        loadings=model.loadings.tolist(),
        baseline=model.baseline.tolist(),
        mean_coefficients=model.mean.tolist(),
        subtracted_means=centre.tolist(),
        standard_errors=errors,
        constant_covariance_test=ConstantCovarianceTest(
            statistic=test.statistic,
            p_value=test.p_value,
            degrees_of_freedom=test.degrees_of_freedom,
            note=f"From {test.rotations} rotations." if test.rotations else "No rotations were asked for.",
            chi_square_p_value=test.chi_square_p_value,
            log_likelihood=test.constant_log_likelihood,
        ),
        log_likelihood=found.log_likelihood,
        aic=2 * parameters - 2 * found.log_likelihood,
        bic=parameters * np.log(dates) - 2 * found.log_likelihood,
        converged=found.converged,
        iterations=found.trace.size - 1,
        dates=dates,
        start=data.dates[0].item(),
        end=data.dates[-1].item(),
    )
    tables = _tables(request.responses, data.dates, model.covariance(data.covariates))
    tables["trace"] = {"iteration": np.arange(found.trace.size), "objective": found.trace}
    charts = [
        Chart("Fitted volatilities", "volatilities", "date", "standard deviation", ("volatility",), series="response"),
        Chart("Fitted correlations", "correlations", "date", "correlation", ("correlation",), series="pair"),
    ]
    return Outcome(result, tables, charts=[chart for chart in charts if chart.table in tables])


EXAMPLE = {
    "kind": "covariance_regression",
    "name": "example-covariance_regression",
    "dataset": "example-country-spreads",
    "responses": ["change_USD", "change_EUR", "change_GBP"],
    "covariates": ["cds_USD"],
    "rotations": 19,
}
KINDS = (JobKind(CovarianceRegressionRequest, CovarianceRegressionResult, run, EXAMPLE, _data),)
