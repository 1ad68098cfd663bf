"""The tail models as requests choose them, in a fit or among a backtest's contenders."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engine.fields import Level, Schema
from app.kinds.tail.inputs import TailCovariates
from models.tail.adaptive import Adaptive
from models.tail.care import Care
from models.tail.caviar import Caviar
from models.tail.forecasting import Estimator, Method, check_level
from models.tail.profile import WIDEST
from models.tail.two_step import TwoStep
from models.tail.volatility import Historical, Innovations, Volatility

COMPONENT = "principal_component"


class AtLevels(Schema):
    level: Level | None = Field(default=None, description="A confidence level. Default: 0.99.")
    levels: Annotated[list[Level], Field(min_length=1, max_length=10)] | None = Field(
        default=None, description="Several, in place of `level`. The result's headline figures are the first's."
    )

    @model_validator(mode="after")
    def _levels_once(self) -> Self:
        if self.level is not None and self.levels is not None:
            raise ValueError("give level or levels, not both")
        if len(set(self.confidences)) < len(self.confidences):
            raise ValueError("a level is given twice")
        for level in self.confidences:
            check_level(level)
        return self

    @property
    def confidences(self) -> tuple[float, ...]:
        return tuple(self.levels or [self.level or 0.99])


class LaggedCovariates(TailCovariates):
    """Series such as volume or a bid-ask spread. Each day's value informs the next day's VaR."""

    principal_component: bool = Field(
        default=False, description="Replace them by the first principal component of their standardised values."
    )

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.principal_component and len(self.series) < 2:
            raise ValueError("a principal component needs two series or more")
        return self


class TailMethod(Schema):
    model: str
    demean: bool = Field(
        default=False, description="Model the residuals of an AR(1), and put its forecast back into VaR and ES."
    )
    covariates: LaggedCovariates | None = None

    def estimator(self) -> Estimator:
        raise NotImplementedError

    def method(self) -> Method:
        return Method(self.estimator(), self.demean, bool(self.covariates and self.covariates.principal_component))

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """Of their coefficients. The brackets keep them apart from the model's own."""
        if self.covariates is None:
            return ()
        if self.covariates.principal_component:
            return (COMPONENT,)
        return tuple(f"{'log' if self.covariates.log else 'lag'}({name})" for name in self.covariates.series)

    def _refuse(self, owners: dict[str, tuple[str, ...]]) -> None:
        """Options that this model would ignore, given the models that each belongs to."""
        for option, models in owners.items():
            if self.model not in models and self.changed(option):
                raise ValueError(f"{option} belongs to {' and '.join(models)}, not to {self.model}")


class Persistent(TailMethod):
    max_persistence: float = Field(
        default=WIDEST[1], ge=0.01, le=WIDEST[1], description="Lower it to keep a short sample's VaR from drifting."
    )


class CaviarMethod(Persistent):
    """Conditional autoregressive VaR, of least tick loss."""

    kind: Literal["caviar"]
    model: Literal["sav", "asymmetric", "igarch", "adaptive"] = "sav"
    sharpness: float | None = Field(
        default=None,
        ge=1e-20,
        le=1e20,
        description="For `adaptive`: G, per unit of the returns (10 for percent in Engle and Manganelli). Default: "
        "the best of 5, 10 and 20 per root mean square return.",
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        recursive = ("sav", "asymmetric", "igarch")
        self._refuse({"sharpness": ("adaptive",), "covariates": recursive, "max_persistence": recursive})
        return self

    def estimator(self) -> Estimator:
        if self.model == "adaptive":
            return Adaptive(self.sharpness)
        return Caviar(self.model, (WIDEST[0], self.max_persistence))


class CareMethod(Persistent):
    """VaR and ES from a conditional autoregressive expectile, whose level is matched to the VaR's coverage."""

    kind: Literal["care"]
    model: Literal["sav", "asymmetric"] = "sav"

    def estimator(self) -> Estimator:
        return Care(self.model, (WIDEST[0], self.max_persistence))


class VolatilityMethod(TailMethod):
    """VaR and ES as multiples of a volatility forecast, or by plain historical simulation."""

    kind: Literal["volatility"]
    model: Literal["ewma", "garch", "linear_garch", "quantile_garch", "historical"] = Field(
        default="garch", description="`quantile_garch` is linear GARCH by two quantile regressions, and has no ES."
    )
    innovations: Innovations = Field(
        default="empirical",
        description="The law of return over volatility: its own sample, the normal, or extreme values of block maxima.",
    )
    persistence: float = Field(
        default=0.95, ge=0.5, lt=1, description="For `ewma`: the weight on yesterday's variance."
    )
    block: int = Field(default=5, ge=2, le=250, description="For `evt`: the days in a block.")
    lookback: int | None = Field(
        default=None, ge=2, le=100_000, description="For `historical`: the last days used. Default: all those fitted."
    )
    first_step: Literal["long", "published"] = Field(
        default="long",
        description="For `quantile_garch` on n days: 3 n^(1/4) lags and 19 quantiles, or the thesis's ln n and 9.",
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        garch = ("garch", "linear_garch")
        self._refuse(
            {
                "innovations": ("ewma", *garch),
                "persistence": ("ewma",),
                "lookback": ("historical",),
                "first_step": ("quantile_garch",),
                "covariates": garch,
            }
        )
        if self.block != 5 and self.innovations != "evt":
            raise ValueError("block belongs to evt innovations")
        return self

    def estimator(self) -> Estimator:
        if self.model == "historical":
            return Historical(self.lookback)
        if self.model == "quantile_garch":
            return TwoStep(published=self.first_step == "published")
        return Volatility(self.model, self.innovations, self.persistence, self.block)
