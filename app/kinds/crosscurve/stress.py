"""The `cross_curve_stress` analysis: the fit's history with and without shocks."""

from itertools import combinations
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Level, Result, Tenors, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.kinds.crosscurve import matrices
from app.kinds.crosscurve.applied import AppliedMove, applied
from app.kinds.crosscurve.fit.estimation import headline_column
from app.kinds.crosscurve.histories import (
    BASELINE,
    FALL,
    CrossCurveAnalysis,
    check_size,
    histories,
    joined,
    warn_if_unfelt,
)
from models.arrays import BP, Stack
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.summaries import absolute_quantiles, changes, rolling_correlations
from models.crosscurve.system import Transmission
from models.errors import Notice


class CrossCurveStressRequest(CrossCurveAnalysis):
    """Replays the fit's history under each shock. The `calibrated` shock puts its scenarios on a market."""

    kind: Literal["cross_curve_stress"]
    levels: list[Level] = Field(default=[0.9, 0.95, 0.99], min_length=1, max_length=20)
    calibration_level: Level = 0.99
    calibrate_on: Literal["daily_change", "effect"] = Field(
        default="daily_change", description="The shocked yields' absolute daily changes, or their gap to the baseline."
    )
    tenors: Annotated[Tenors, Field(max_length=100)] | None = Field(
        default=None, description="The fit's tenors to list in `paths`. Default: all."
    )
    correlation_tenors: Annotated[Tenors, Field(max_length=100)] | None = Field(
        default=None, description="Default: the one nearest 10Y."
    )
    correlation_window: int = Field(default=30, ge=3, le=1_000, description="Observations.")
    correlate: Literal["changes", "levels"] = "changes"


class StressedCurve(Result):
    tenors: list[float]
    daily_change_bp: list[list[float]] = Field(description="Quantiles of absolute daily changes: a row for each level.")
    calibrated_bp: list[float]
    mean_effect_bp: list[float] = Field(description="This history less the baseline.")
    last_effect_bp: list[float]


class StressedHistory(Result):
    applied: list[AppliedMove]
    held: list[str] = Field(description="What kept its baseline estimate.")
    curves: dict[str, StressedCurve]


class CrossCurveStressResult(Result):
    """Tables: `paths`, `headline` (the paths near 10Y), `quantiles` and `correlations`.

    With `published`, also what each shock estimates again: the `matrices`, and the curves' `covariances` by date.
    """

    transmission: Transmission
    dates: int
    levels: list[float]
    calibration_level: float
    baseline_rmse_bp: dict[str, float]
    histories: dict[str, StressedHistory] = Field(
        description="`baseline` and each shock; also `observed` where the baseline is the published transform's output."
    )


def _columns(request: CrossCurveStressRequest, model: CrossCurve) -> tuple[list[int], list[int]]:
    """The tenors of the paths, and of the correlations."""
    system = model.last
    paths = [system.column(tenor) for tenor in request.tenors or system.tenors]
    return paths, [system.column(tenor) for tenor in request.correlation_tenors or ()] or [headline_column(system)]


def check(request: CrossCurveStressRequest, context: Context) -> tuple[CrossCurve, dict[str, Shock]]:
    model, shocks = request.resolve(context)
    (paths, correlations), curves = _columns(request, model), len(model.last.curves)
    check_size(model, shocks, context)
    series = curves * len(paths) + curves * (curves - 1) // 2 * len(correlations)
    context.limit(model.dates.size * series * (len(shocks) + 2), "table rows (choose fewer `tenors`)", "answer_values")
    context.limit(model.dates.size * curves * request.correlation_window, "values to correlate", "scenario_points")
    return model, shocks


def _paths(model: CrossCurve, name: str, rates: Stack, effects: Stack, columns: list[int]) -> list[Table]:
    system, dates = model.last, model.dates
    return [
        {
            "history": [name] * dates.size,
            "curve": [curve] * dates.size,
            "tenor": np.full(dates.size, system.tenors[column]),
            "date": dates,
            "rate_pct": percent(rates[:, at, column]),
            "effect_bp": effects[:, at, column] / BP,
        }
        for at, curve in enumerate(system.curves)
        for column in columns
        if system.spans(at, system.tenors[column])
    ]


def _correlations(model: CrossCurve, name: str, values: Stack, column: int, window: int) -> list[Table]:
    system, found = model.last, rolling_correlations(values[:, :, column], window)
    known = ~np.isnan(found).all(axis=(1, 2))
    count, tenor = int(known.sum()), system.tenors[column]
    return [
        {
            "history": [name] * count,
            "pair": [f"{system.curves[i]} / {system.curves[j]} {tenor:g}Y"] * count,
            "tenor": np.full(count, tenor),
            "date": model.dates[known],
            "correlation": found[known, i, j],
        }
        for i, j in combinations(range(len(system.curves)), 2)
    ]


def _milder(model: CrossCurve, shocked: Stack, baseline: Stack) -> list[Notice]:
    """Compares the calibrated changes (curves, tenors)."""
    system = model.last
    falls = 1 - shocked.sum(axis=1, where=system.quoted) / baseline.sum(axis=1, where=system.quoted)
    named = [f"{name} by {fall:.1%}" for name, fall in zip(system.curves, falls, strict=True) if fall > FALL]
    message = f"The shock lowers the calibrated changes of {', '.join(named)}, so it is no stress there."
    return [Notice("variance_falls", message)] if named else []


def run(request: CrossCurveStressRequest, context: Context) -> Outcome:
    model, shocks = check(request, context)
    system, (path_columns, correlation_columns) = model.last, _columns(request, model)
    shocked = histories(model, shocks, context)
    found = shocked.rates
    if request.calibrate_on == "daily_change":
        cure = 'For scenarios of the shock\'s own size, set calibrate_on to "effect".'
        warn_if_unfelt(found, shocks, request.calibration_level, 1, cure, context)
    baseline = np.concatenate(found[BASELINE])
    parts: dict[str, list[Table]] = {"paths": [], "headline": [], "quantiles": [], "correlations": []}
    results, calibrated = {}, {}
    for name, windows in found.items():
        rates, moves = np.concatenate(windows), changes(windows)
        effects, quantiles = rates - baseline, absolute_quantiles(moves, request.levels) / BP
        measured = moves if request.calibrate_on == "daily_change" else effects
        calibrated[name] = absolute_quantiles(measured, [request.calibration_level])[0]
        curves = {}
        for at, (curve, own) in enumerate(zip(system.curves, system.quoted, strict=True)):
            curves[curve] = StressedCurve(
                tenors=system.tenors[own].tolist(),
                daily_change_bp=quantiles[:, at, own].tolist(),
                calibrated_bp=(calibrated[name][at, own] / BP).tolist(),
                mean_effect_bp=(effects[:, at, own].mean(axis=0) / BP).tolist(),
                last_effect_bp=(effects[-1, at, own] / BP).tolist(),
            )
            count = len(request.levels) * int(own.sum())
            parts["quantiles"].append(
                {
                    "history": [name] * count,
                    "curve": [curve] * count,
                    "level": np.repeat(request.levels, own.sum()),
                    "tenor": np.tile(system.tenors[own], len(request.levels)),
                    "daily_change_bp": quantiles[:, at, own].ravel(),
                }
            )
        shock = shocks.get(name)
        results[name] = StressedHistory(
            applied=applied(shock) if shock else [], held=sorted(model.held(shock)) if shock else [], curves=curves
        )
        parts["paths"] += _paths(model, name, rates, effects, path_columns)
        parts["headline"] += _paths(model, name, rates, effects, [headline_column(system)])
        for column in correlation_columns:
            values = moves if request.correlate == "changes" else rates
            parts["correlations"] += _correlations(model, name, values, column, request.correlation_window)
    for name, estimates in shocked.estimates.items():
        table, by_date = matrices.tables(model, name, shocks.get(name), estimates, path_columns, correlation_columns)
        parts.setdefault("matrices", []).append(table)
        parts.setdefault("covariances", []).extend(by_date)
    if request.calibrate_on == "daily_change":
        for name, shock in shocks.items():
            if any(one.target == "covariate" for one in shock.disturbances):
                context.warn(*_milder(model, calibrated[name], calibrated[BASELINE]), about=name)

    result = CrossCurveStressResult(
        transmission=model.options.transmission,
        dates=model.dates.size,
        levels=request.levels,
        calibration_level=request.calibration_level,
        baseline_rmse_bp=dict(zip(system.curves, (model.baseline_rmse / BP).tolist(), strict=True)),
        histories=results,
    )
    state = {
        "shocks": list(shocks),
        "tenors": {curve: system.tenors[own] for curve, own in zip(system.curves, system.quoted, strict=True)},
        "shifts": {
            name: {curve: shifts[at, system.quoted[at]] for at, curve in enumerate(system.curves)}
            for name, shifts in calibrated.items()
        },
    }
    tenor = f"{system.tenors[headline_column(system)]:g}Y"
    charts = [
        Chart(f"{tenor} yields", "headline", "date", "percent", ("rate_pct",), panels="curve", series="history"),
        Chart(f"Effect on {tenor} yields", "headline", "date", "bp", ("effect_bp",), panels="curve", series="history"),
        Chart("Correlations", "correlations", "date", "correlation", ("correlation",), panels="pair", series="history"),
    ]
    return Outcome(result, {name: joined(tables) for name, tables in parts.items()}, state, charts)


EXAMPLE = {
    "kind": "cross_curve_stress",
    "name": "example-cross_curve_stress",
    "fit": "example-cross_curve",
    "shocks": [
        {"name": "credit", "covariates": [{"groups": ["credit"], "standard_deviations": 2}]},
        {
            "name": "ramp",
            "given": [
                {
                    "curves": "reference",
                    "tenor": "10Y",
                    "shift_bp": 200,
                    "profile": {"shape": "ramp", "length": 250, "every": 5},
                }
            ],
        },
    ],
}
KINDS = (JobKind(CrossCurveStressRequest, CrossCurveStressResult, run, EXAMPLE, check),)
