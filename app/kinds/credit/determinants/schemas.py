"""The request and the result of `noise_determinants`."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from app.engine.fields import DatasetRef, Day, FitRef, JobRequest, Label, Labels, Result, Schema
from app.engine.statistics import Coefficient, TestResult
from models.credit.determinants import Estimator, Specification
from models.credit.inference import Errors, Inference

NAME = "{name}"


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


class NoiseEvent(Schema):
    """A dummy for times of distress, and its products with variables (section 3.6.1 of the thesis)."""

    label: Label
    dates: list[Day] = Field(min_length=1, max_length=1_000, description="Each marks the first noise on or after it.")
    following: int = Field(default=0, ge=0, le=10_000, description="How many more observations each one marks.")
    interactions: list[Label] | None = Field(
        default=None, max_length=30, description="Variables to cross it with, by label. Default: each name's own."
    )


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
    estimators: list[Estimator] = Field(
        default=["two_way_cluster", "fixed_effects", "instrumented", "predictive"], min_length=1, max_length=5
    )
    events: list[NoiseEvent] = Field(default=[], max_length=5)
    inference: Inference = Field(
        default="frequency",
        description="`frequency` allows for any persistence. `published` is each estimator's own clustering alone, as "
        "in the thesis, which finds unrelated persistent series significant.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.fit is None) == (self.dataset is None):
            raise ValueError("give the noise either as fit, a cds_curve fit, or as dataset, a series dataset")
        terms = [variable.term for variable in self.variables]
        labels = [*terms, *(event.label for event in self.events)]
        if len({*labels, "intercept"}) <= len(labels):
            raise ValueError(f"the variables {labels} need distinct labels, other than 'intercept'")
        for event in self.events:
            for unknown in set(event.interactions or ()) - set(terms):
                raise ValueError(f"{event.label!r} is crossed with {unknown!r}, which is not among {terms}")
        return self


class PanelCoefficient(Coefficient):
    degrees_of_freedom: float | None = Field(
        default=None, description="In effect. With few, the estimate rests on a few slow swings."
    )
    first_stage_f: float | None = Field(default=None, description="Of the instrumented estimator; under 10 is weak.")


class PanelEstimate(Result):
    coefficients: dict[str, PanelCoefficient]
    intercept: float = Field(description="The mean of the names' effects.")
    effects: dict[str, float] = Field(description="Each name's, about the intercept.")
    errors: Errors = Field(
        description="The estimator's own clusters, or Newey-West's for one name: a floor under `frequency` errors."
    )
    observations: int
    r2: float = Field(description="With the names' effects counted as explained.")
    within_r2: float
    residual_autocorrelation: float | None = None
    hausman: TestResult | None = Field(default=None, description="Of `random_effects`; a small p-value rejects them.")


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
    inference: Inference = "published"
    estimates: dict[Specification, dict[Estimator, PanelEstimate]]
    components: list[NoiseComponent] = Field(description="Principal components of the noise. Empty for a single name.")
