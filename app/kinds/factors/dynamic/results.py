"""The result of a `dns` fit."""

import math
from datetime import date
from typing import Any

import numpy as np
from pydantic import Field

from app.engine.fields import Result, percent
from app.engine.statistics import Coefficient
from app.kinds.factors.dynamic.stored import StoredCurve
from app.kinds.factors.dynamic.views import rmse_bp
from models.arrays import BP, PERCENT, Stack
from models.factors.dynamic.clock import steps_per_year
from models.factors.dynamic.covariances import block_pattern
from models.factors.dynamic.diagnostics import StandardErrors, autocorrelations
from models.factors.dynamic.estimate import DynamicFit
from models.factors.dynamic.model import DynamicsName, ErrorsName


class DnsTenorError(Result):
    """The measurement error at one tenor."""

    tenor: float
    sd_bp: float
    standard_error_bp: float | None
    at_floor: bool = Field(description="With block errors the floor holds the part that shorter tenors do not explain.")
    rmse_bp: float = Field(description="Of the residuals from the smoothed curve.")
    autocorrelation: float | None = Field(description="Of those residuals, at one step. The model assumes none.")


class DnsErrorCorrelation(Coefficient):
    tenors: list[float] = Field(description="The pair.")


class DnsParameters(Result):
    """factors[t] = intercept + Σ transition[j] factors[t - 1 - j] + macro loadings × series[t] + innovation[t]."""

    intercept_pct: list[Coefficient]
    transition: list[list[list[Coefficient]]] = Field(description="By lag, equation and lagged factor.")
    macro_loadings_pct: dict[str, list[Coefficient]] = Field(
        description="Per unit of each series, after its transform."
    )
    innovation_covariance_bp2: list[list[Coefficient]] = Field(description="Over one step, in squared basis points.")
    errors: list[DnsTenorError]
    neighbour_correlation: Coefficient | None = Field(description="For `ar1` errors.")
    error_correlations: list[DnsErrorCorrelation] = Field(description="For `block` errors; all others are zero.")


class DnsCandidate(Result):
    dynamics: DynamicsName
    log_likelihood: float = Field(description="Of the zero rates in percent, constants included.")
    parameter_count: int
    aic: float
    bic: float = Field(description="With the number of dates as the sample size.")
    converged: bool


class DnsCurve(DnsCandidate):
    decay: float = Field(description="Per year.")
    decay_standard_error: float | None
    dates: int = Field(description="How many have a quote.")
    observations: int = Field(description="How many quotes.")
    start: date
    end: date
    steps_per_year: float
    tenors: list[float]
    last: list[float] = Field(description="The factors on the last date, in percent.")
    rmse_bp: float
    stationary: bool
    largest_root: float = Field(description="Of the dynamics, in size; below one if they are stationary.")
    tenors_at_floor: list[float] = Field(description="Where the error is as small as `min_error_bp` allows.")
    local_maxima: list[float] = Field(description="The distinct log-likelihoods that the search reached, best first.")
    parameters: DnsParameters
    candidates: list[DnsCandidate] = Field(description="All four dynamics, if they were `auto`.")


class DnsResult(Result):
    """Tables: `factors` (smoothed and filtered), `residuals`, `rmse` by date and `last_curve`."""

    factors: list[str] = Field(description="The factors' names, in order.")
    errors: ErrorsName
    curves: dict[str, DnsCurve]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _coefficients(estimates: Stack, errors: Stack, unit: float = 1.0) -> Any:
    """Nested as the arrays are."""
    if np.ndim(estimates):
        return [_coefficients(estimate, error, unit) for estimate, error in zip(estimates, errors, strict=True)]
    estimate, error = float(estimates) / unit, float(errors) / unit
    p_value = _known(math.erfc(abs(estimate) / error / math.sqrt(2)))
    return Coefficient(estimate=estimate, standard_error=_known(error), p_value=p_value)


def _parameters(fit: DynamicFit, series: list[str]) -> DnsParameters:
    model, residuals, kind = fit.model, fit.states.residuals, fit.specification.errors
    law, spread = model.dynamics, fit.standard_errors or StandardErrors.unknown(model)
    persistence, correlations = autocorrelations(residuals), model.error_correlations

    def correlation(row: int, column: int) -> Coefficient:
        return _coefficients(correlations[row, column], spread.error_correlations[row, column])

    pairs = np.argwhere(np.triu(block_pattern(model.tenors, fit.specification.block_edges), 1))
    loadings = _coefficients(law.macro_loadings.T, spread.dynamics.macro_loadings.T, PERCENT)
    return DnsParameters(
        intercept_pct=_coefficients(law.intercept, spread.dynamics.intercept, PERCENT),
        transition=_coefficients(law.transition, spread.dynamics.transition),
        macro_loadings_pct=dict(zip(series, loadings, strict=True)),
        innovation_covariance_bp2=_coefficients(law.covariance, spread.dynamics.covariance, BP**2),
        errors=[
            DnsTenorError(
                tenor=tenor,
                sd_bp=round(model.error_deviations[column] / BP, 12),
                standard_error_bp=_known(spread.error_deviations[column] / BP),
                at_floor=bool(fit.at_floor[column]),
                rmse_bp=rmse_bp(residuals[:, column]),
                autocorrelation=_known(persistence[column]),
            )
            for column, tenor in enumerate(model.tenors.tolist())
        ],
        neighbour_correlation=correlation(0, 1) if kind == "ar1" else None,
        error_correlations=[
            DnsErrorCorrelation(tenors=model.tenors[pair].tolist(), **dict(correlation(*pair)))
            for pair in (pairs if kind == "block" else ())
        ],
    )


def candidate(fit: DynamicFit) -> DnsCandidate:
    return DnsCandidate(
        dynamics=fit.specification.dynamics,
        log_likelihood=fit.log_likelihood,
        parameter_count=fit.parameters,
        aic=fit.aic,
        bic=fit.bic,
        converged=fit.converged,
    )


def describe(fit: DynamicFit, curve: StoredCurve, candidates: list[DynamicFit]) -> DnsCurve:
    model, dates = fit.model, curve.history.dates
    root = model.dynamics.largest_root
    return DnsCurve(
        **dict(candidate(fit)),
        decay=model.decay,
        decay_standard_error=_known(fit.standard_errors.decay) if fit.standard_errors else None,
        dates=fit.dates,
        observations=int(np.count_nonzero(~np.isnan(curve.history.rates))),
        start=dates[0].item(),
        end=dates[-1].item(),
        steps_per_year=steps_per_year(dates),
        tenors=model.tenors.tolist(),
        last=percent(fit.states.last.factors).tolist(),
        rmse_bp=rmse_bp(fit.states.residuals),
        stationary=root < 1,
        largest_root=root,
        tenors_at_floor=model.tenors[fit.at_floor].tolist(),
        local_maxima=list(fit.maxima),
        parameters=_parameters(fit, [one.series for one in curve.macro]),
        candidates=list(map(candidate, candidates)),
    )
