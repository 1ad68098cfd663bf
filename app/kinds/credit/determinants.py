"""The `noise_determinants` analysis."""

from typing import Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context, choose
from app.engine.fields import DatasetRef, Day, FitRef, JobRequest, Label, Labels, Result, Schema
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.statistics import Coefficient
from models.arrays import Dates, Matrix
from models.credit import commonality
from models.credit.determinants import Errors, Estimator, Regression, Specification, Variable, regress
from models.curves.history import between
from models.errors import InputError, Notice

_NAME = "{name}"
_SLOPES = Chart(
    "Slopes and 95% intervals",
    "coefficients",
    "regression",
    "slope",
    points=("estimate",),
    band=("lower", "upper"),
    panels="term",
)


class Determinant(Schema):
    dataset: DatasetRef = Field(description="A series dataset. Its values are taken on the noise's own dates.")
    series: Label = Field(
        description="One series for all names, such as `vix`, or a pattern for each name's own: `bidask_{name}`."
    )
    label: Label | None = Field(default=None, description="Its name in the result. Default: from `series`.")
    transform: Literal["level", "log"] = Field(default="level", description="With `log` the slope is an elasticity.")
    persistent: bool = Field(
        default=True, description="The `differences` specification takes its changes. False for bid-ask spreads."
    )

    @property
    def term(self) -> str:
        return self.label or ("log " if self.transform == "log" else "") + self.series


class DeterminantsRequest(JobRequest):
    """Panel regressions of log CDS pricing noise on liquidity and market variables (Sanchis-Marco 2014, 3.10-3.14)."""

    kind: Literal["noise_determinants"]
    fit: FitRef | None = Field(default=None, description="A `cds_curve` fit. Give this or `dataset`.")
    dataset: DatasetRef | None = Field(default=None, description="A series dataset of noise, with a series a name.")
    names: Labels | None = Field(default=None, description="Default: all.")
    start: Day | None = None
    end: Day | None = None
    variables: list[Determinant] = Field(min_length=1, max_length=30)
    specifications: list[Specification] = Field(default=list(get_args(Specification)), min_length=1, max_length=2)
    estimators: list[Estimator] = Field(default=list(get_args(Estimator)), min_length=1, max_length=4)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.fit is None) == (self.dataset is None):
            raise ValueError("give the noise either as fit, a cds_curve fit, or as dataset, a series dataset")
        terms = [variable.term for variable in self.variables]
        if len({*terms, "intercept"}) <= len(terms):
            raise ValueError(f"the variables {terms} need distinct labels, other than 'intercept'")
        return self


class PanelCoefficient(Coefficient):
    first_stage_f: float | None = Field(default=None, description="Of the instrumented estimator; under 10 is weak.")


class PanelEstimate(Result):
    coefficients: dict[str, PanelCoefficient]
    intercept: float = Field(description="The mean of the names' effects.")
    effects: dict[str, float] = Field(description="Each name's, about the intercept.")
    errors: Errors = Field(description="What the standard errors are clustered on; Newey-West's for one name.")
    observations: int
    r2: float = Field(description="With the names' effects counted as explained.")
    within_r2: float


class NoiseComponentDrivers(Result):
    """Least squares of the component's changes on the changes of the variables that all names share."""

    coefficients: dict[str, PanelCoefficient]
    adjusted_r2: float
    observations: int


class NoiseComponent(Result):
    share: float = Field(description="Of the variance of standardised noise.")
    loadings: dict[str, float] = Field(description="Each name's correlation with it.")
    drivers: NoiseComponentDrivers | None


class DeterminantsResult(Result):
    """Tables: `coefficients` with 95% intervals, and `components` by date."""

    names: list[str]
    estimates: dict[Specification, dict[Estimator, PanelEstimate]]
    components: list[NoiseComponent] = Field(description="Principal components of the noise. Empty for a single name.")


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
    dataset, wanted = context.dataset(spec.dataset, "series"), [spec.series.replace(_NAME, name) for name in names]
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
    )


def _components(found: commonality.Components, names: list[str], shared: list[Variable]) -> list[NoiseComponent]:
    components = []
    for share, loadings, score in zip(found.shares, found.loadings, found.scores, strict=True):
        drivers = None
        if shared and (fitted := commonality.project(score, np.column_stack([one.values[:, 0] for one in shared]))):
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
    rows = []
    for specification in dict.fromkeys(request.specifications):
        for estimator in dict.fromkeys(request.estimators):
            try:
                found = regress(response, variables, specification, estimator)
            except InputError as error:
                raise InputError(f"In {specification}, {estimator}: {error}") from error
            context.warn(*found.notices)
            estimate = estimates.setdefault(specification, {})[estimator] = _estimate(found, names)
            rows += [
                {"specification": specification, "estimator": estimator, "term": term}
                | {"regression": f"{specification}, {estimator}"}
                | coefficient.model_dump(exclude={"first_stage_f"})
                | {"lower": coefficient.estimate - margin, "upper": coefficient.estimate + margin}
                for (term, coefficient), margin in zip(estimate.coefficients.items(), found.margins, strict=True)
            ]

    tables: dict[str, Table] = {"coefficients": {column: [row[column] for row in rows] for column in rows[0]}}
    components, charts = [], [_SLOPES]
    if common := commonality.components(noise):
        shared = [one for one, spec in zip(variables, request.variables, strict=True) if _NAME not in spec.series]
        components = _components(common, names, shared)
        scores = {f"component_{number}": score for number, score in enumerate(common.scores, 1)}
        tables["components"] = {"date": dates, **scores}
        charts.append(Chart("Principal components of the noise", "components", "date", "score", lines=tuple(scores)))
    elif len(names) > 1:
        message = f"Principal components need {commonality.FEWEST_DATES} dates on which every name's noise varies."
        context.warn(Notice("no_components", message))
    return Outcome(DeterminantsResult(names=names, estimates=estimates, components=components), tables, charts=charts)


EXAMPLE = {
    "kind": "noise_determinants",
    "name": "example-noise_determinants",
    "fit": "example-cds_curve",
    "variables": [
        {"dataset": "example-cds-liquidity", "series": "bidask_{name}", "transform": "log", "persistent": False},
        {"dataset": "example-cds-liquidity", "series": "vix"},
    ],
}
KINDS = (JobKind(DeterminantsRequest, DeterminantsResult, run, EXAMPLE, _inputs),)
