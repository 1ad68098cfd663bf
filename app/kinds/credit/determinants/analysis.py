"""The `noise_determinants` analysis."""

import numpy as np

from app.engine.context import Context, choose
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.statistics import TestResult
from app.kinds.credit.determinants.schemas import (
    NAME,
    Determinant,
    DeterminantsRequest,
    DeterminantsResult,
    NoiseComponent,
    NoiseComponentDrivers,
    PanelCoefficient,
    PanelEstimate,
)
from models.arrays import Dates, Matrix
from models.credit import commonality
from models.credit.determinants import (
    Estimator,
    Event,
    Regression,
    Specification,
    Variable,
    regress,
    thin_evidence,
    weak_tests,
)
from models.credit.inference import Inference, persistence_notices
from models.curves.history import between
from models.errors import InputError, Notice

_FEW_EVENT_DATES = 20
_SLOPES = Chart(
    "Slopes and 95% intervals",
    "coefficients",
    "regression",
    "slope",
    points=("estimate",),
    band=("lower", "upper"),
    panels="term",
)


def _noise(request: DeterminantsRequest, context: Context) -> tuple[Dates, list[str], Matrix]:
    if request.fit is not None:
        state = context.fit(request.fit, "cds_curve").state
        dates, series = state["dates"], dict(zip(state["names"], state["noise_bp"].T, strict=True))
    else:
        assert request.dataset is not None
        dataset = context.dataset(request.dataset, "series")
        dates, series = dataset.dates, dataset.series
    for name in set(request.names or ()) - series.keys():
        raise InputError(f"There is no noise for {name!r}. The names are: {', '.join(series)}.", pointer="/names")
    names, rows = list(dict.fromkeys(request.names or series)), between(dates, request.start, request.end)
    noise = np.column_stack([series[name][rows] for name in names])
    if (noise < 0).any():
        raise InputError("The noise has negative values. Give it as it is, not as its logarithm.", pointer="/dataset")
    seen = ~np.isnan(noise).all(axis=1)
    if not seen.any():
        raise InputError(f"There is no noise between start and end. It runs from {dates[0]} to {dates[-1]}.")
    return dates[rows][seen], names, noise[seen]


def _variable(spec: Determinant, dates: Dates, names: list[str], context: Context) -> Variable:
    dataset, wanted = context.dataset(spec.dataset, "series"), [spec.series.replace(NAME, name) for name in names]
    series = choose(dataset.series, wanted, "series")
    _, mine, theirs = np.intersect1d(dates, dataset.dates, assume_unique=True, return_indices=True)
    values = np.full((dates.size, len(names)), np.nan)
    values[mine] = np.column_stack([series[name][theirs] for name in wanted])
    if np.isnan(values).all():
        raise InputError(f"{spec.series!r} has no value on any date of the noise, {dates[0]} to {dates[-1]}.")
    if spec.transform == "log":
        for row, column in np.argwhere(values <= 0)[:1]:
            raise InputError(
                f"{wanted[column]!r} is {values[row, column]:g} on {dates[row]}, which has no logarithm. Leave that "
                "cell empty, or use transform `level`."
            )
        values = np.log(values)
    return Variable(spec.term, values, spec.persistent)


def _events(request: DeterminantsRequest, dates: Dates, context: Context) -> list[Event]:
    terms, events = [variable.term for variable in request.variables], []
    local = [variable.term for variable in request.variables if NAME in variable.series]
    for number, spec in enumerate(request.events):
        during, days = np.zeros(dates.size), np.array(spec.dates, dtype="datetime64[D]")
        for day in days[(days < dates[0]) | (days > dates[-1])]:
            message = f"The event on {day} is outside the noise, which runs from {dates[0]} to {dates[-1]}."
            raise InputError(message, pointer=f"/events/{number}/dates")
        for first in np.searchsorted(dates, days):
            during[first : first + spec.following + 1] = 1
        if during.sum() < _FEW_EVENT_DATES:
            message = (
                f"{spec.label!r} covers only {during.sum():g} date(s). The errors of its terms take the noise to be "
                "as steady then as on other dates, and are too small if it was wilder."
            )
            context.warn(Notice("few_event_dates", message))
        crossed = dict.fromkeys(local if spec.interactions is None else spec.interactions)
        events.append(Event(spec.label, during, tuple(map(terms.index, crossed))))
    return events


def check(request: DeterminantsRequest, context: Context) -> None:
    _events(request, _inputs(request, context)[0], context)


def _inputs(request: DeterminantsRequest, context: Context) -> tuple[Dates, list[str], Matrix, list[Variable]]:
    dates, names, noise = _noise(request, context)
    variables = []
    for number, spec in enumerate(request.variables):
        try:
            variables.append(_variable(spec, dates, names, context))
        except InputError as error:
            raise InputError(str(error), pointer=f"/variables/{number}") from error
    lacking = {variable.name: np.isnan(variable.values) for variable in variables} | {"noise above zero": noise == 0}
    for what, missing in lacking.items():
        if count := (missing & ~np.isnan(noise)).sum():
            message = f"{count} of {(~np.isnan(noise)).sum()} observations have no {what}, and are left out."
            context.warn(Notice("observations_dropped", message))
    return dates, names, noise, variables


def _coefficients(terms: list[str], found: Regression | commonality.Projection) -> dict[str, PanelCoefficient]:
    strength = found.first_stage_f if isinstance(found, Regression) else None
    return {
        term: PanelCoefficient(
            estimate=found.estimates[at],
            standard_error=found.standard_errors[at],
            p_value=found.p_values[at],
            degrees_of_freedom=found.degrees_of_freedom[at],
            first_stage_f=None if strength is None else strength[at],
        )
        for at, term in enumerate(terms)
    }


def _estimate(found: Regression, names: list[str]) -> PanelEstimate:
    return PanelEstimate(
        coefficients=_coefficients(found.terms, found),
        intercept=found.intercept,
        effects={name: effect for name, effect in zip(names, found.effects, strict=True) if not np.isnan(effect)},
        errors=found.errors,
        observations=found.observations,
        r2=found.r2,
        within_r2=found.within_r2,
        residual_autocorrelation=found.autocorrelation,
        hausman=None if found.hausman is None else TestResult(**vars(found.hausman)),
    )


def _components(
    found: commonality.Components, names: list[str], shared: list[Variable], inference: Inference
) -> list[NoiseComponent]:
    components = []
    for share, loadings, score in zip(found.shares, found.loadings, found.scores, strict=True):
        drivers = None
        if shared and (
            fitted := commonality.project(score, np.column_stack([one.values[:, 0] for one in shared]), inference)
        ):
            drivers = NoiseComponentDrivers(
                coefficients=_coefficients(["intercept", *(variable.name for variable in shared)], fitted),
                adjusted_r2=fitted.adjusted_r2,
                observations=fitted.observations,
            )
        components.append(
            NoiseComponent(share=share, loadings=dict(zip(names, loadings, strict=True)), drivers=drivers)
        )
    return components


def run(request: DeterminantsRequest, context: Context) -> Outcome:
    dates, names, noise, variables = _inputs(request, context)
    response = np.log(np.where(noise > 0, noise, np.nan))
    estimates: dict[Specification, dict[Estimator, PanelEstimate]] = {}
    rows, fits, events = [], [], _events(request, dates, context)
    for specification in dict.fromkeys(request.specifications):
        for estimator in dict.fromkeys(request.estimators):
            try:
                found = regress(response, variables, specification, estimator, request.inference, events)
            except InputError as error:
                raise InputError(f"In {specification}, {estimator}: {error}") from error
            context.warn(*found.notices)
            fits.append(found)
            estimate = estimates.setdefault(specification, {})[estimator] = _estimate(found, names)
            rows += [
                {"specification": specification, "estimator": estimator, "term": term}
                | {"regression": f"{specification}, {estimator}"}
                | coefficient.model_dump(exclude={"first_stage_f", "degrees_of_freedom"})
                | {"lower": coefficient.estimate - margin, "upper": coefficient.estimate + margin}
                for (term, coefficient), margin in zip(estimate.coefficients.items(), found.margins, strict=True)
            ]
    context.warn(*persistence_notices(max(found.autocorrelation for found in fits), request.inference))
    if request.inference == "frequency":
        context.warn(*thin_evidence(fits), *weak_tests(fits))

    tables: dict[str, Table] = {"coefficients": {column: [row[column] for row in rows] for column in rows[0]}}
    components, charts = [], [_SLOPES]
    if common := commonality.components(noise):
        shared = [one for one, spec in zip(variables, request.variables, strict=True) if NAME not in spec.series]
        components = _components(common, names, shared, request.inference)
        scores = {f"component_{number}": score for number, score in enumerate(common.scores, 1)}
        tables["components"] = {"date": dates, **scores}
        charts.append(Chart("Principal components of the noise", "components", "date", "score", lines=tuple(scores)))
    elif len(names) > 1:
        message = f"Principal components need {commonality.FEWEST_DATES} dates on which every name's noise varies."
        context.warn(Notice("no_components", message))
    result = DeterminantsResult(names=names, inference=request.inference, estimates=estimates, components=components)
    return Outcome(result, tables, charts=charts)


EXAMPLE = {
    "kind": "noise_determinants",
    "name": "example-noise_determinants",
    "fit": "example-cds_curve",
    "variables": [
        {"dataset": "example-cds-liquidity", "series": "bidask_{name}", "transform": "log", "persistent": False},
        {"dataset": "example-cds-liquidity", "series": "vix"},
    ],
}
KINDS = (JobKind(DeterminantsRequest, DeterminantsResult, run, EXAMPLE, check),)
