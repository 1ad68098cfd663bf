"""The `cds_curve` fit."""

from dataclasses import dataclass

import numpy as np

from app.engine.context import Context
from app.engine.fields import percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.statistics import Coefficient
from app.engine.tables import stacked
from app.kinds.credit.curves import commonality
from app.kinds.credit.curves import inputs as curve_inputs
from app.kinds.credit.curves.inputs import NameQuotes
from app.kinds.credit.curves.schemas import (
    CdsCurveRequest,
    CdsCurveResult,
    CdsNameFit,
    CdsNoise,
    LastCdsCurve,
    PanSingletonLikelihood,
)
from app.store.dataset import Dataset
from models.arrays import BP, PERCENT, Matrix, Progress, Vector
from models.credit import cross_section, noise, pan_singleton
from models.credit.quotes import Discounts
from models.curves.history import History
from models.errors import InputError, Notice

_POOR_FIT = 0.25  # of the median spread


@dataclass(frozen=True)
class _Fitted:
    """Any of the three models, in the shape that the result needs."""

    recovery: float
    parameters: dict[str, Coefficient]
    converged: bool
    likelihood: PanSingletonLikelihood | None
    by_date: Table
    spreads: Matrix
    intensities: Matrix  # (dates, tenors): the average up to each tenor
    default_probabilities: Matrix
    notices: list[Notice]


def _each_date(
    request: CdsCurveRequest, quotes: History, discounts: Discounts, recovery: float | None, progress: Progress
) -> _Fitted:
    assert request.model != "pan_singleton"
    assert recovery is not None
    fit = cross_section.fit(quotes, discounts, recovery, request.model, request.formula, request.decay, progress)
    parameters = {
        name if name == "decay" else f"{name}_pct": values if name == "decay" else values / PERCENT
        for name, values in fit.parameters.items()
    }
    flags, notices = {"converged": fit.converged}, list(fit.notices)
    if request.model == "nelson_siegel":
        flags |= {"constrained": fit.constrained, "decay_at_bound": fit.decay_at_bound}
    if (bound := fit.constrained | fit.decay_at_bound).any():
        message = (
            f"On {bound.sum()} of {bound.size} date(s) the decay, the level or the short intensity is at a bound. "
            "The fitted curves stand, but those dates' factors say little one by one; a fixed `decay` steadies them."
        )
        notices.append(Notice("parameter_at_bound", message))
    last = {name: Coefficient(estimate=values[-1], standard_error=None) for name, values in parameters.items()}
    curves = fit.spreads, fit.intensities, fit.default_probabilities
    return _Fitted(recovery, last, bool(fit.converged.all()), None, parameters | flags, *curves, notices)


def _served(parameter: str) -> tuple[str, float]:
    """The name and the unit under which one of Pan-Singleton's parameters is served."""
    if parameter.startswith("error_sd"):
        return f"{parameter}_bp", BP
    return ("recovery_pct", PERCENT) if parameter == "recovery" else (parameter, 1.0)


def _through_time(
    request: CdsCurveRequest, quotes: History, discounts: Discounts, recovery: float | None, progress: Progress
) -> _Fitted:
    fit = pan_singleton.fit(
        quotes,
        discounts,
        recovery,
        request.anchor_tenor,
        request.lags,
        progress,
        by_tenor=request.error_sd == "by_tenor",
    )
    parameters = {}
    for name, value in zip(fit.names, fit.parameters.vector().tolist(), strict=True):
        served, unit = _served(name)
        error = fit.standard_errors[name] / unit if name in fit.standard_errors else None
        parameters[served] = Coefficient(estimate=value / unit, standard_error=error)
    likelihood = PanSingletonLikelihood(
        log_likelihood=fit.log_likelihood, lags=fit.lags, grid_error_bp=fit.grid_error / BP
    )
    with np.errstate(divide="ignore"):  # certain default has no finite average, and is served as null
        averages = -np.log1p(-fit.default_probabilities) / quotes.tenors
    by_date = {"intensity_pct": fit.intensity / PERCENT}
    curves = fit.spreads, averages, fit.default_probabilities
    return _Fitted(
        fit.parameters.pricing.recovery, parameters, fit.converged, likelihood, by_date, *curves, fit.notices
    )


def _summary(quotes: History, fitted: _Fitted, noise_bp: Vector) -> CdsNameFit:
    low, p05, median, p95, high = np.percentile(noise_bp, [0, 5, 50, 95, 100])
    return CdsNameFit(
        dates=quotes.dates.size,
        tenors=quotes.tenors.tolist(),
        recovery_pct=round(fitted.recovery / PERCENT, 10),
        parameters=fitted.parameters,
        converged=fitted.converged,
        likelihood=fitted.likelihood,
        noise=CdsNoise(
            mean_bp=noise_bp.mean(),
            median_bp=median,
            sd_bp=noise_bp.std(ddof=min(1, noise_bp.size - 1)),
            min_bp=low,
            p05_bp=p05,
            p95_bp=p95,
            max_bp=high,
            max_date=quotes.dates[noise_bp.argmax()].item(),
        ),
        last=LastCdsCurve(
            date=quotes.dates[-1].item(),
            noise_bp=noise_bp[-1],
            model_spreads_bp=(fitted.spreads[-1] / BP).tolist(),
            default_probabilities_pct=percent(fitted.default_probabilities[-1]).tolist(),
        ),
    )


def _tables(name: NameQuotes, fitted: _Fitted, measured: noise.Noise) -> dict[str, Table]:
    dates, tenors = name.quotes.dates, name.quotes.tenors
    cells = {
        "quoted_bp": np.round(name.quotes.rates / BP, 10),
        "model_bp": fitted.spreads / BP,
        "average_intensity_pct": fitted.intensities / PERCENT,
        "default_probability_pct": fitted.default_probabilities / PERCENT,
    }
    return {
        "dates": {"date": dates, "noise_bp": measured.values / BP, **fitted.by_date},
        "spreads": {
            "date": dates.repeat(tenors.size),
            "tenor": np.tile(tenors, dates.size),
            **{column: values.ravel() for column, values in cells.items()},
            "stale": name.repeated.ravel(),
        },
        "tenors": {
            "tenor": tenors,
            "bias_bp": measured.bias / BP,
            "rmse_bp": measured.rmse / BP,
            "contribution_pct": measured.contribution / PERCENT,
            "median_contribution_pct": measured.median_contribution / PERCENT,
            "contribution_sd_pct": measured.contribution_sd / PERCENT,
            "stale_pct": name.repeated.sum(axis=0) / np.isfinite(name.quotes.rates).sum(axis=0) / PERCENT,
        },
        "last_curve": {"tenor": tenors, **{column: values[-1] for column, values in cells.items()}},
    }


def check(request: CdsCurveRequest, context: Context) -> None:
    rates = curve_inputs.risk_free_quotes(request, context)
    names = curve_inputs.names(request, None if rates is None else rates.quotes.dates, context)
    if request.component_window is not None:
        commonality.panels(names, request.component_window)


def run(request: CdsCurveRequest, context: Context) -> Outcome:
    quoted_rates = curve_inputs.risk_free_quotes(request, context)
    rates = None if quoted_rates is None else quoted_rates.zeros()
    names = curve_inputs.names(request, None if rates is None else rates.dates, context)
    model = _through_time if request.model == "pan_singleton" else _each_date
    dates = np.unique(np.concatenate([one.quotes.dates for one in names.values()]))
    summaries, tables, series, stored = {}, {}, {}, context.dataset(request.dataset, "curves").curves
    for done, (name, one) in enumerate(names.items()):
        quotes, recovery_pct = one.quotes, request.recoveries_pct.get(name, request.recovery_pct)
        if name not in request.recoveries_pct and "recovery_pct" not in request.model_fields_set:
            recovery_pct = stored[name].terms.get("recovery_pct", recovery_pct)
        recovery = None if recovery_pct == "estimate" else recovery_pct * PERCENT
        progress = context.stage(done / len(names), (done + 1) / len(names))
        try:
            fitted = model(request, quotes, curve_inputs.discounts(request, rates, quotes), recovery, progress)
        except InputError as error:
            raise InputError(f"Curve {name!r}: {error}") from error
        measured = noise.measure(quotes.rates, fitted.spreads)
        context.warn(*fitted.notices, *_poor_fit(quotes, measured), about=f"Curve {name!r}")
        summaries[name], tables[name] = _summary(quotes, fitted, measured.values / BP), _tables(one, fitted, measured)
        series[name] = np.full(dates.size, np.nan)
        series[name][np.searchsorted(dates, quotes.dates)] = measured.values / BP

    saved = None
    if request.save_noise_as is not None:
        saved = context.save_dataset(request.save_noise_as, Dataset("series", dates, "bp", series=series))
    joined = {
        table: stacked("curve", {name: own[table] for name, own in tables.items()})
        for table in next(iter(tables.values()))
    }
    if request.component_window is not None:
        joined["commonality"] = commonality.table(names, request.component_window, context)
    return Outcome(
        CdsCurveResult(model=request.model, curves=summaries, noise_dataset=saved),
        joined,
        {"dates": dates, "names": list(series), "noise_bp": np.column_stack(list(series.values()))},
        [*CHARTS, commonality.CHART] if "commonality" in joined else CHARTS,
    )


def _poor_fit(quotes: History, measured: noise.Noise) -> list[Notice]:
    typical, spread = np.median(measured.values), np.nanmedian(quotes.rates)
    if typical <= _POOR_FIT * spread:
        return []
    message = (
        f"The median noise is {typical / BP:.3g} bp on a median spread of {spread / BP:.3g} bp, so the model "
        "describes these curves poorly. Check the unit and the recovery, or try another model."
    )
    return [Notice("poor_fit", message)]


CHARTS = (
    Chart("Pricing noise", "dates", "date", "bp", lines=("noise_bp",), series="curve"),
    Chart("The last curve and its fit", "last_curve", "tenor", "bp", ("model_bp",), ("quoted_bp",), panels="curve"),
    Chart("Default probability", "last_curve", "tenor", "percent", ("default_probability_pct",), series="curve"),
    Chart("Pricing error by tenor", "tenors", "tenor", "RMSE, bp", bars=("rmse_bp",), panels="curve"),
)
EXAMPLE = {
    "kind": "cds_curve",
    "name": "example-cds_curve",
    "dataset": "example-cds",
    "flat_rate_pct": 4.0,
    "decay": 0.5,
}
KINDS = (JobKind(CdsCurveRequest, CdsCurveResult, run, EXAMPLE, check),)
