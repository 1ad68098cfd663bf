"""The `dns_filter` fit: a stored model run over newer dates, with nothing estimated again."""

from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import DatasetRef, Day, FitRef, JobRequest, Result, Sampled, percent
from app.engine.kind import JobKind, Outcome
from app.kinds.factors.dynamic import inputs, stored, views
from app.kinds.factors.dynamic.stored import StoredCurve
from models.curves.history import History
from models.curves.interpolation import SAME_TENOR
from models.errors import InputError, Notice
from models.factors.dynamic.sample import concerning, labels

_REVISED = 1e-10  # a smaller difference between two versions of a rate is rounding


class DnsFilterRequest(JobRequest):
    """Carry a fit forward over appended dates. The result serves wherever a `dns` fit does."""

    kind: Literal["dns_filter"]
    fit: FitRef = Field(description="A `dns` or `dns_filter` fit.")
    dataset: DatasetRef = Field(description="Holds the fit's curves on the new dates, with or without the old ones.")
    end: Day | None = Field(default=None, description="The last date used. Default: the dataset's last.")
    macro_datasets: dict[str, DatasetRef] = Field(
        default={},
        max_length=20,
        description="A newer dataset for each macro series. Default: the one that the fit used.",
    )


class DnsFilteredCurve(Result):
    decay: float = Field(description="Per year, as estimated before.")
    converged: bool = Field(description="Whether that estimate did.")
    log_likelihood: float = Field(description="Of all dates, old and new.")
    dates: int = Field(description="How many have a quote.")
    end: date
    last: list[float] = Field(description="The factors on the last date, in percent.")
    rmse_bp: float
    new_dates: int
    new_log_likelihood: float = Field(description="Of the new dates, given the old.")
    new_rmse_bp: float | None = Field(description="Far above `rmse_bp`, it calls for a refit.")


class DnsFilterResult(Result):
    """Tables: `factors` (smoothed and filtered), `residuals`, `rmse` by date and `last_curve`."""

    factors: list[str] = Field(description="The factors' names, in order.")
    curves: dict[str, DnsFilteredCurve]


def _merged(old: History, new: History) -> tuple[History, list[Notice]]:
    """The old quotes with the new laid over them, on the old tenors and from the old start."""
    matches = np.abs(new.tenors[:, None] - old.tenors) <= SAME_TENOR
    theirs, ours = np.nonzero(matches)
    if not ours.size:
        raise InputError("The dataset quotes none of the fit's tenors. Choose another dataset, or fit it afresh.")
    dates = np.union1d(old.dates, new.dates[new.dates > old.dates[-1]])
    before, after = old.on(dates).rates, np.full((dates.size, old.tenors.size), np.nan)
    after[:, ours] = new.on(dates).rates[:, theirs]
    rates, notices = np.where(np.isnan(after), before, after), []
    changed = ~np.isclose(rates, before, rtol=0, atol=_REVISED, equal_nan=True)[: old.dates.size]
    if changed.any():
        message = f"{changed.sum()} quotes up to {old.dates[-1]} differ from those that the fit saw. The new are used."
        notices.append(Notice("history_revised", message))
    if inserted := np.setdiff1d(new.dates, dates).size:
        message = (
            f"{inserted} dates before {old.dates[-1]} were not steps of the fit, and are left out. Refit to use them."
        )
        notices.append(Notice("dates_dropped", message))
    if (unknown := matches.sum(axis=1) == 0).any():
        message = f"The fit has no error variance for {labels(new.tenors, unknown)}, whose quotes are left out."
        notices.append(Notice("tenors_dropped", message))
    last = np.flatnonzero(~np.isnan(rates).all(axis=1))[-1] + 1
    return History(dates[:last], old.tenors, rates[:last]), notices


def _extended(request: DnsFilterRequest, context: Context) -> tuple[stored.StoredFit, dict[str, StoredCurve]]:
    fit = stored.load(request.fit, context)
    if unknown := sorted(request.macro_datasets.keys() - {one.series for one in fit.macro}):
        raise InputError(f"The fit has no macro series {unknown[0]!r}.", pointer="/macro_datasets")
    macro = [
        one.model_copy(update={"dataset": request.macro_datasets.get(one.series, one.dataset)}) for one in fit.macro
    ]
    last = max(curve.history.dates[-1].item() for curve in fit.curves.values())
    if request.end is not None and request.end < last:
        raise InputError(f"The fit runs to {last}, which is after the end, {request.end}.", pointer="/end")
    first = min(curve.history.dates[0].item() for curve in fit.curves.values())
    sample, merged = Sampled(dataset=request.dataset, start=first, end=request.end), {}
    for name, new in inputs.zero_curves(sample, list(fit.curves), None, context).items():
        known = fit.curves[name].history
        with concerning(name):
            merged[name], notices = _merged(known, new.rows(new.dates >= known.dates[0]))
        context.warn(*notices, about=f"Curve {name!r}")
    curves = {}
    for name, stepped in inputs.on_steps(merged, fit.calendar).items():
        curve = fit.curves[name]
        old = curve.history.dates
        history = stepped.on(np.concatenate([old, stepped.dates[stepped.dates > old[-1]]]))
        with concerning(name):
            # The last old dates go along so that the alignment sees the curve's pace.
            recent = max(0, old.size - 10)
            levels = inputs.macro_levels(macro, history.dates[recent:], context)[old.size - recent :]
        curves[name] = replace(curve, history=history, macro=macro, levels=np.vstack([curve.levels, levels]))
    return fit, curves


def _describe(curve: StoredCurve, old: int) -> DnsFilteredCurve:
    states, quoted = curve.states, np.count_nonzero(~np.isnan(curve.history.rates), axis=1) > 0
    return DnsFilteredCurve(
        decay=curve.model.decay,
        converged=curve.converged,
        log_likelihood=states.log_likelihood,
        dates=int(quoted.sum()),
        end=curve.history.dates[-1].item(),
        last=percent(states.last.factors).tolist(),
        rmse_bp=views.rmse_bp(states.residuals),
        new_dates=int(quoted[old:].sum()),
        new_log_likelihood=states.log_likelihood - curve.filtered(old).log_likelihood,
        new_rmse_bp=views.rmse_bp(states.residuals[old:]) if quoted[old:].any() else None,
    )


def run(request: DnsFilterRequest, context: Context) -> Outcome:
    fit, curves = _extended(request, context)
    described = {}
    for name, curve in curves.items():
        old = fit.curves[name].history.dates.size
        with concerning(name):
            described[name] = found = _describe(curve, old)
        notices = curve.cautions() + inputs.gap_notices(curve.history)
        if found.new_rmse_bp is None:
            notices.append(Notice("no_new_dates", f"The dataset has no quote after {found.end}."))
        elif found.new_rmse_bp > 3 * (usual := views.rmse_bp(curve.states.residuals[:old])):
            message = (
                f"The new dates fit to {found.new_rmse_bp:.1f} bp and the old to {usual:.1f}. Check them, or refit."
            )
            notices.append(Notice("poor_fit", message))
        context.warn(*notices, about=f"Curve {name!r}")
    result = DnsFilterResult(factors=list(views.FACTORS), curves=described)
    return Outcome(result, views.tables(curves), stored.encode(fit.calendar, curves, context), views.CHARTS)


EXAMPLE = {"kind": "dns_filter", "name": "example-dns_filter", "fit": "example-dns", "dataset": "example-next-week"}
KINDS = (JobKind(DnsFilterRequest, DnsFilterResult, run, EXAMPLE, _extended),)
