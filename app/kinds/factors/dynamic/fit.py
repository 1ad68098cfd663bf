"""The `dns` fit: dynamic Nelson-Siegel by maximum likelihood."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Decay, FitRef, FitRequest, Labels, Tenor, Tenors
from app.engine.kind import JobKind, Outcome
from app.kinds.factors.dynamic import inputs, results, stored, views
from app.kinds.factors.dynamic.inputs import MacroSeries, StepCalendar
from models.arrays import BP, Matrix, Progress
from models.curves.history import History
from models.errors import InputError, Notice
from models.factors.dynamic import estimate
from models.factors.dynamic.diagnostics import autocorrelations, doubtful_p_values
from models.factors.dynamic.estimate import Criterion, DynamicFit
from models.factors.dynamic.kalman import Panel
from models.factors.dynamic.model import DynamicModel, DynamicsName, ErrorsName, Specification
from models.factors.dynamic.sample import check_sample, concerning


class DnsRequest(FitRequest):
    """Level, slope and curvature as the hidden state of a Kalman filter. Each curve is fitted on its own."""

    kind: Literal["dns"]
    curves: Labels | None = Field(default=None, description="Default: all of the dataset's rate curves.")
    tenors: Tenors | None = Field(default=None, description="Default: all that each curve quotes.")
    calendar: StepCalendar = "observed"
    dynamics: DynamicsName | Literal["auto"] = Field(
        default="var1", description="In `ar` each factor follows its own lags only. `auto` fits all four and chooses."
    )
    criterion: Criterion = Field(default="bic", description="How `auto` chooses.")
    errors: ErrorsName = Field(
        default="diagonal",
        description="How measurement errors are correlated across tenors: not at all, as a heterogeneous AR(1), or "
        "within short, medium and long blocks.",
    )
    block_edges: list[Tenor] = Field(
        default=[1.0, 7.0], min_length=2, max_length=2, description="The longest short and medium tenors of `block`."
    )
    min_error_bp: float = Field(default=0.5, ge=0.01, le=1_000, description="The floor under each error's deviation.")
    decay: Decay | None = Field(default=None, description="Fixes the decay, per year. Default: it is estimated.")
    macro: list[MacroSeries] = Field(default=[], max_length=20)
    warm_start: FitRef | None = Field(default=None, description="A fit of the same curves and tenors to start from.")
    search: bool | None = Field(
        default=None, description="Climb from several starts. Default: yes, unless there is a `warm_start`."
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.block_edges[0] >= self.block_edges[1]:
            raise ValueError("the first of block_edges must be shorter than the second")
        if self.errors != "block" and self.block_edges != [1.0, 7.0]:
            raise ValueError(f"block_edges belong to block errors, not to {self.errors}")
        if self.dynamics != "auto" and self.criterion != "bic":
            raise ValueError(f"criterion belongs to auto dynamics, not to {self.dynamics}")
        if len({one.series for one in self.macro}) < len(self.macro):
            raise ValueError("each macro series may be named once")
        return self

    def specification(self) -> Specification:
        """With `auto`, that of the largest candidate."""
        dynamics = "var2" if self.dynamics == "auto" else self.dynamics
        short, medium = self.block_edges
        return Specification(dynamics, self.errors, self.decay, self.min_error_bp * BP, (short, medium))


@dataclass(frozen=True)
class _Sample:
    history: History
    levels: Matrix
    macro: Matrix
    start: DynamicModel | None


def _warm_model(earlier: stored.StoredFit, name: str, history: History, request: DnsRequest) -> DynamicModel:
    model = earlier.curve(name).model
    before, now = ([(one.series, one.transform) for one in macro] for macro in (earlier.macro, request.macro))
    if before != now or not np.array_equal(model.tenors, history.tenors):
        raise InputError(
            f"The warm start has tenors {model.tenors.round(4).tolist()} and macro series {before}, and this fit has "
            f"{history.tenors.round(4).tolist()} and {now}. Make them agree, or leave out warm_start.",
            pointer="/warm_start",
        )
    return model


def _samples(request: DnsRequest, context: Context) -> dict[str, _Sample]:
    earlier = stored.load(request.warm_start, context) if request.warm_start else None
    histories = inputs.zero_curves(request, request.curves, request.tenors, context)
    samples = {}
    for name, history in inputs.on_steps(histories, request.calendar).items():
        with concerning(name):
            levels = inputs.macro_levels(request.macro, history.dates, context)
            macro = inputs.macro_values(request.macro, levels)
            check_sample(history.tenors, Panel.of(history.rates, macro), request.specification())
            start = _warm_model(earlier, name, history, request) if earlier else None
        samples[name] = _Sample(history, levels, macro, start)
    return samples


def _estimate(request: DnsRequest, sample: _Sample, progress: Progress) -> tuple[DynamicFit, list[DynamicFit]]:
    problem = (sample.history, request.specification(), sample.macro)
    search = sample.start is None if request.search is None else request.search
    if request.dynamics != "auto":
        return estimate.fit(*problem, start=sample.start, search=search, progress=progress), []
    chosen = estimate.select(
        *problem, criterion=request.criterion, start=sample.start, search=search, progress=progress
    )
    return chosen.best, list(chosen.candidates.values())


def _cautions(fit: DynamicFit, candidates: list[DynamicFit]) -> list[Notice]:
    notices = list(fit.notices)
    if fit.standard_errors:
        notices += doubtful_p_values(fit.model.dynamics, fit.states.innovations)
    if rivals := [other.specification.dynamics for other in candidates if other is not fit and not other.converged]:
        message = f"The candidates {', '.join(rivals)} did not converge, so their criteria may be too high."
        notices.append(Notice("not_converged", message))
    if (persistent := int((autocorrelations(fit.states.residuals) > 0.5).sum())) > fit.model.tenors.size / 2:
        message = (
            f"The residuals at {persistent} of {fit.model.tenors.size} tenors have an autocorrelation above 0.5, where "
            "the model assumes none. The standard errors are therefore too small."
        )
        notices.append(Notice("persistent_residuals", message))
    return notices


def run(request: DnsRequest, context: Context) -> Outcome:
    samples = _samples(request, context)
    curves, described = {}, {}
    for done, (name, sample) in enumerate(samples.items()):
        with concerning(name):
            fit, candidates = _estimate(request, sample, context.stage(done / len(samples), (done + 1) / len(samples)))
        curves[name] = stored.StoredCurve(fit.model, fit.converged, sample.history, request.macro, sample.levels)
        notices = inputs.gap_notices(sample.history) + _cautions(fit, candidates) + curves[name].misfit
        context.warn(*notices, about=f"Curve {name!r}")
        described[name] = results.describe(fit, curves[name], candidates)
    result = results.DnsResult(factors=list(views.FACTORS), errors=request.errors, curves=described)
    return Outcome(result, views.tables(curves), stored.encode(request.calendar, curves, context), views.CHARTS)


EXAMPLE = {"kind": "dns", "name": "example-dns", "dataset": "example-curves", "dynamics": "var1"}
KINDS = (JobKind(DnsRequest, results.DnsResult, run, EXAMPLE, _samples),)
