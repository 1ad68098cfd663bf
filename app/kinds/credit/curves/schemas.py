"""The request and the result of the `cds_curve` fit."""

from datetime import date
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from app.engine.fields import DatasetRef, Decay, FitRequest, Label, Labels, Name, Result, Schema, Tenor, Tenors
from app.engine.statistics import Coefficient
from models.credit.cross_section import Formula

Model: TypeAlias = Literal["nelson_siegel", "quadratic", "pan_singleton"]
Recovery: TypeAlias = Annotated[float, Field(ge=0, le=99)]

_ONLY_FOR = {
    "decay": ("nelson_siegel",),
    "formula": ("nelson_siegel", "quadratic"),
    "anchor_tenor": ("pan_singleton",),
    "lags": ("pan_singleton",),
    "error_sd": ("pan_singleton",),
}


class RiskFree(Schema):
    """A history of rates. Each date takes its latest curve that is at most a week old."""

    dataset: DatasetRef | None = Field(default=None, description="Default: the dataset of the spreads.")
    curve: Label | None = Field(default=None, description="Default: its only rate curve.")


class CdsCurveRequest(FitRequest):
    """A default-intensity model for each name's CDS curves, and the noise that it leaves (Sanchis-Marco 2014)."""

    kind: Literal["cds_curve"]
    curves: Labels | None = Field(default=None, description="The names. Default: all of the dataset's CDS curves.")
    model: Model = "nelson_siegel"
    risk_free: RiskFree | None = Field(default=None, description="Give this or `flat_rate_pct`.")
    flat_rate_pct: float | None = Field(default=None, ge=-10, le=50, description="Continuously compounded.")
    recovery_pct: Recovery | Literal["estimate"] = Field(
        default=40, description="Unless given, the dataset's if it has one. Only `pan_singleton` can estimate it."
    )
    recoveries_pct: dict[Label, Recovery] = Field(default={}, description="For names whose recovery differs.")
    tenors: Tenors | None = Field(default=None, description="Default: all. Each is a whole number of quarters.")
    sampling: Literal["all", "weekly"] = Field(
        default="all", description="`weekly` keeps each week's last date of those with the most names quoted."
    )
    drop_stale: bool = Field(default=False, description="Leave out dates on which a name's whole curve is a repeat.")
    decay: Decay | None = Field(default=None, description="Nelson-Siegel's, per year. Default: fitted on each date.")
    formula: Formula = Field(
        default="survival",
        description="How a date's intensity gives spreads: from one survival curve, by the thesis's equation 3.17 as "
        "`published`, or by the credit `triangle`.",
    )
    anchor_tenor: Tenor = Field(default=5.0, description="The tenor that Pan-Singleton prices without error.")
    lags: int | None = Field(
        default=None,
        ge=0,
        le=1_000,
        description="Newey-West lags of the standard errors. Default: 4 (dates/100)^(2/9).",
    )
    error_sd: Literal["common", "by_tenor"] = Field(
        default="common", description="Whether Pan-Singleton's pricing errors have one size, or one for each tenor."
    )
    component_window: int | None = Field(
        default=None,
        ge=10,
        le=5_000,
        description="Adds the table `commonality`: principal components of the names' spreads over this many dates.",
    )
    save_noise_as: Name | None = Field(
        default=None,
        description="Also store the noise under this name, as a series dataset in bp with a series a name.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.risk_free is None) == (self.flat_rate_pct is None):
            raise ValueError("give either risk_free, a history of rates, or flat_rate_pct")
        for field, models in _ONLY_FOR.items():
            if self.model not in models and self.changed(field):
                raise ValueError(f"{field} applies to {' and '.join(models)}, not to {self.model}")
        if self.recovery_pct == "estimate" and self.model != "pan_singleton":
            raise ValueError(f"{self.model} cannot tell recovery from intensity; give a number, or use pan_singleton")
        return self


class CdsNoise(Result):
    """Of each date's root mean squared pricing error."""

    mean_bp: float
    median_bp: float
    sd_bp: float
    min_bp: float
    p05_bp: float
    p95_bp: float
    max_bp: float
    max_date: date


class LastCdsCurve(Result):
    date: date
    noise_bp: float
    model_spreads_bp: list[float]
    default_probabilities_pct: list[float] = Field(description="Risk-neutral and cumulative, by tenor.")


class PanSingletonLikelihood(Result):
    """What only Pan-Singleton estimates."""

    log_likelihood: float = Field(description="Of spreads as decimals, given the first date.")
    lags: int = Field(description="Newey-West lags of the standard errors.")
    grid_error_bp: float = Field(description="The largest change in a model spread on a grid twice as fine.")


class CdsNameFit(Result):
    dates: int = Field(description="How many were fitted.")
    tenors: list[float]
    recovery_pct: float
    parameters: dict[str, Coefficient] = Field(
        description="For the models that fit each date alone: the last date's, without standard errors."
    )
    converged: bool
    likelihood: PanSingletonLikelihood | None
    noise: CdsNoise
    last: LastCdsCurve


class CdsCurveResult(Result):
    """Tables: `dates` (noise and parameters), `spreads` (by date and tenor, with intensities and default
    probabilities), `tenors` (errors, shares of the noise, staleness), `last_curve` and, if asked for, `commonality`."""

    model: Model
    curves: dict[str, CdsNameFit]
    noise_dataset: str | None = Field(description="The id of the dataset that `save_noise_as` made.")
