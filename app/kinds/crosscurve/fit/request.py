"""What a `cross_curve` fit is asked."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context, choose
from app.engine.fields import UNITS, DatasetRef, Decay, FitRequest, Label, Labels, Schema, Tenors
from app.kinds.factors.dynamic.inputs import MacroSeries, macro_levels, macro_values
from models.arrays import BP, PERCENT, Dates, Matrix
from models.crosscurve.cointegration import SIGNIFICANCES, JohansenOptions, RankTest, SpreadChoice
from models.crosscurve.covariates import Covariate, CovariateLabel
from models.crosscurve.system import Options, Transmission
from models.curves.history import History
from models.errors import InputError
from models.factors.dynamic.clock import usual_gap
from models.factors.dynamic.estimate import Criterion
from models.factors.dynamic.model import DynamicsName, ErrorsName, Specification

MAX_CURVES = 20
MAX_COVARIATES = 60


class CovariateSource(Schema):
    """Covariates from a dataset. Series apply at every tenor; curves, one for each country, apply tenor by tenor."""

    dataset: DatasetRef
    group: Literal["credit", "liquidity", "other"] = Field(default="other", description="For shocks to select by.")
    columns: Annotated[list[Label], Field(min_length=1, max_length=MAX_COVARIATES)] | None = Field(
        default=None, description="Its series or curves. Default: all. A curve's covariate is called GROUP_CURVE."
    )
    countries: dict[Label, Label] = Field(
        default={},
        max_length=MAX_COVARIATES,
        description="The country of a column. Default: its name after the last underscore, as IT in `cds_IT`.",
    )

    def read(self, context: Context) -> list[Covariate]:
        """Whole histories, in the unit of the upload."""
        by_tenor = context.workspace.get("datasets", self.dataset).kind == "curves"
        dataset = context.dataset(self.dataset, "curves" if by_tenor else "series")
        if by_tenor:
            scale, curves = PERCENT / UNITS[dataset.unit], choose(dataset.curves, self.columns, "curve")
            found = {name: History(dataset.dates, one.tenors, one.values * scale) for name, one in curves.items()}
        else:
            series = choose(dataset.series, self.columns, "series")
            found = {name: History(dataset.dates, np.zeros(1), values[:, None]) for name, values in series.items()}
        context.note_read(self.dataset, found)
        choose(found, list(self.countries), "chosen column")
        return [
            Covariate(
                CovariateLabel(
                    f"{self.group}_{name}" if by_tenor else name,
                    self.group,
                    self.countries.get(name, name.rpartition("_")[2]),
                    by_tenor,
                ),
                history.observed(),
            )
            for name, history in found.items()
        ]


class CointegrationSpec(Schema):
    """Johansen's test of each curve's factors with the reference curve's. It gives the spreads and the VECM."""

    test: RankTest = "eigenvalue"
    significance: float = Field(default=0.1, ge=0.01, le=0.1, description="0.1, 0.05 or 0.01.")
    lags: int = Field(default=1, ge=1, le=20, description="Lagged differences.")
    spreads: SpreadChoice = Field(default="fastest", description="Every spread, or each pair's fastest-reverting one.")

    @model_validator(mode="after")
    def _tabulated(self) -> Self:
        if self.significance not in SIGNIFICANCES:
            raise ValueError("critical values exist for a significance of 0.1, 0.05 or 0.01 only")
        return self


class CurveMacroSeries(MacroSeries):
    """A macro or financial series that drives some curves' factors, such as one country's inflation."""

    curves: Labels | None = Field(default=None, description="Default: all.")


class CrossCurveFilter(Schema):
    """The Kalman filter's model for each curve, as in the `dns` fit."""

    dynamics: DynamicsName | Literal["auto"] = "var1"
    criterion: Criterion = Field(default="bic", description="For `auto`.")
    errors: ErrorsName = "ar1"
    min_error_bp: float = Field(default=0.5, ge=0.01, le=100)
    macro: list[CurveMacroSeries] = Field(default=[], max_length=20)

    def macro_of(self, curve: str, dates: Dates, context: Context) -> Matrix:
        own = [one for one in self.macro if one.curves is None or curve in one.curves]
        return macro_values(own, macro_levels(own, dates, context))


_ONLY_FOR = {
    "conditional": ("horizon", "covariate_terms", "shrinkage"),
    "published": ("tenors", "window", "intercept"),
}


class CrossCurveRequest(FitRequest):
    """How several curves move together (Karimalis et al. 2017; Katz et al. 2025)."""

    kind: Literal["cross_curve"]
    curves: Annotated[list[Label], Field(min_length=2, max_length=MAX_CURVES)] | None = Field(
        default=None, description="Default: all of the dataset's rate curves."
    )
    reference: Label | None = Field(
        default=None, description="Cointegration is against this curve. Default: the first."
    )
    transmission: Transmission = Field(
        default="conditional",
        description="`conditional` answers a shock with the curves' conditional mean. `published` is the papers' "
        "whitening transform, for reproducing them: on real curves it can miss by hundreds of basis points.",
    )
    factors: Literal["two_step", "kalman"] = Field(
        default="two_step", description="Least squares at the best decay (Katz), or a Kalman filter (Karimalis)."
    )
    kalman: CrossCurveFilter = CrossCurveFilter()
    decay: Decay | None = Field(default=None, description="Per year. Default: estimated for each curve.")
    holidays: Literal["drop", "fill"] = Field(
        default="drop", description="Keep the dates that all curves have, or carry a curve over its holidays."
    )
    covariates: list[CovariateSource] = Field(default=[], max_length=20, description="Default: cointegration spreads.")
    max_age_days: int = Field(default=7, ge=0, le=400, description="How long a covariate's last value stands.")
    cointegration: CointegrationSpec = CointegrationSpec()
    smoothing: int | None = Field(
        default=None,
        ge=5,
        le=5_000,
        description="Smooth the covariates over this many observations: by a spline with knots so far apart "
        "(`published`; the paper has 62), or by a trailing mean (`conditional`).",
    )
    ridge: float | None = Field(
        default=None,
        ge=0,
        le=1e9,
        description="Shrinks covariate terms like so many dates without them. Default: 5 horizons; 0 if `published`.",
    )
    horizon: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description="`conditional`: observations. Default: about a month, which is 21 daily, 4 weekly or 1 monthly. "
        "Shocks may use another.",
    )
    covariate_terms: Literal["auto", "always", "never"] = Field(
        default="auto", description="`conditional`: `auto` keeps the covariates that win on held-out likelihood."
    )
    shrinkage: float | None = Field(
        default=None, ge=0, le=1, description="`conditional`. Default: by held-out likelihood."
    )
    tenors: Annotated[Tenors, Field(max_length=100)] | None = Field(
        default=None, description="`published`: the common grid. Default: every tenor that all curves span."
    )
    window: Literal["all", "year"] = Field(default="all", description="`published`: estimate each calendar year apart.")
    intercept: bool = Field(default=False, description="`published`: put a constant before the covariates.")

    @model_validator(mode="after")
    def _applicable(self) -> Self:
        for transmission, names in _ONLY_FOR.items():
            if transmission != self.transmission and (idle := [name for name in names if self.changed(name)]):
                raise ValueError(f"{', '.join(idle)} can be set only with the {transmission} transmission")
        if self.changed("kalman") and self.factors != "kalman":
            raise ValueError('kalman can be set only with factors "kalman"')
        return self

    def options(self, dates: Dates) -> Options:
        gap = usual_gap(dates)
        spec, kalman = self.cointegration, self.kalman
        dynamics = "var1" if kalman.dynamics == "auto" else kalman.dynamics
        specification = Specification(dynamics, kalman.errors, min_error=kalman.min_error_bp * BP)
        return Options(
            transmission=self.transmission,
            kalman=specification if self.factors == "kalman" else None,
            criterion=kalman.criterion if kalman.dynamics == "auto" else None,
            decay=self.decay,
            tenors=tuple(self.tenors) if self.tenors else None,
            holidays=self.holidays,
            yearly=self.window == "year",
            johansen=JohansenOptions(spec.test, spec.significance, spec.lags, spec.spreads),
            smoothing=self.smoothing,
            max_age_days=self.max_age_days,
            intercept=self.intercept,
            ridge=self.ridge,
            horizon=self.horizon or (21 if gap <= 3 else max(round(30 / gap), 1)),
            covariate_terms=self.covariate_terms,
            shrinkage=self.shrinkage,
        )

    def read_covariates(self, context: Context) -> list[Covariate]:
        found = [one for source in self.covariates for one in source.read(context)]
        names = [one.label.name for one in found]
        if len(names) > MAX_COVARIATES:
            message = f"There are {len(names)} covariates, and the limit is {MAX_COVARIATES}. Choose some `columns`."
            raise InputError(message, pointer="/covariates")
        if twice := next((name for name in names if names.count(name) > 1), None):
            message = (
                f"Two covariates are called {twice!r}. Choose `columns`, or give datasets of curves different groups."
            )
            raise InputError(message, pointer="/covariates")
        return found
