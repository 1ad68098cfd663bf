"""The request and the result of a `tail_spillover` fit."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engine.fields import FitRequest, Label, Level, Result, Schema, Seed
from app.engine.portfolio.spec import AnyPortfolio
from app.kinds.tail.inputs import HOLDS_TEXT, Holds, Replayed, SeriesNames, TailCovariates, TailReplay
from models.tail.spillover import Instruments

Quantile = Annotated[float, Field(ge=0.01, le=0.99)]


class TailStates(Schema):
    """Quantiles of the receiver's ES, as a positive loss. Sanchis-Marco's ES is negative, so its 0.15 is 0.85 here."""

    volatile: Quantile = 0.85
    normal: Quantile = 0.5
    tranquil: Quantile = 0.15

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.tranquil < self.normal < self.volatile:
            raise ValueError("the quantiles must rise from tranquil to normal to volatile, since ES is a positive loss")
        return self


class TailControls(TailCovariates):
    """Series that enter every equation, and that the system does not move."""

    lagged: bool = Field(default=False, description="Use the day before's value.")


class TailSpilloverRequest(Replayed, FitRequest):
    """How one series' expected shortfall moves another's, by state of the market: two-stage quantile regression."""

    kind: Literal["tail_spillover"]
    series: SeriesNames | None = Field(default=None, description="Two or more. A global index goes among them.")
    holds: Holds | Literal["es"] = Field(
        default="returns", description=f"{HOLDS_TEXT} `es` is your own expected shortfall, as a positive loss."
    )
    portfolios: dict[Label, AnyPortfolio] = Field(
        default={}, max_length=12, description="In place of `series`: books to replay over a curve history, by label."
    )
    level: Level = Field(default=0.99, description="Of the ES, which comes from a `care` fit to each series.")
    model: Literal["sav", "asymmetric"] = "sav"
    demean: bool = Field(default=True, description="Take the ES of each series' AR(1) residuals.")
    controls: TailControls | None = None
    states: TailStates = TailStates()
    lags: int = Field(default=2, ge=1, le=10, description="Of the other series, as instruments.")
    instruments: Instruments = Field(
        default="all", description="`published` leaves the receiver's own lag out of the first stage, which biases it."
    )
    replications: int = Field(default=199, ge=0, le=4_999, description="Of each bootstrap; 0 gives no intervals.")
    interval_level: Level = 0.95
    horizon: int | None = Field(
        default=None,
        ge=1,
        le=2_000,
        description="The days in the `responses` table. Default: three half-lives, at most 500.",
    )
    seed: Seed = 0

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.series is None) == (not self.portfolios) or len(self.series or self.portfolios) < 2:
            raise ValueError("give two or more series, or two or more portfolios")
        if self.portfolios and self.holds != "returns":
            raise ValueError("holds describes series, not portfolios")
        if not self.portfolios and (self.market is not None or self.replay != TailReplay()):
            raise ValueError("market and replay describe portfolios, and there are none")
        if self.holds == "es" and (self.level, self.model, self.demean) != (0.99, "sav", True):
            raise ValueError("level, model and demean describe the ES fit, and the series already hold ES")
        if 0 < self.replications < (fewest := round(2 / (1 - self.interval_level)) - 1):
            raise ValueError(f"intervals at {self.interval_level} need {fewest} replications or more")
        return self


class BootstrapInterval(Result):
    lower: float
    upper: float
    standard_error: float


class SpilloverCoefficient(Result):
    estimate: float
    maximum_entropy: BootstrapInterval | None = Field(description="As in the thesis. Much too narrow to test with.")
    block: BootstrapInterval | None = Field(description="From a block bootstrap. Judge significance by this one.")


class SpilloverEquation(Result):
    intercept: SpilloverCoefficient
    persistence: SpilloverCoefficient = Field(description="On the receiver's own ES of the day before.")
    spillovers: dict[str, SpilloverCoefficient] = Field(description="On each source's ES of the same day.")
    controls: dict[str, SpilloverCoefficient]


class ShockResponse(Result):
    """Null where the shock never dies out."""

    source: str
    receiver: str
    peak: float | None = Field(description="The largest response, as a share of the shock.")
    peak_day: int | None
    half_life: int | None = Field(description="Days from the shock until the response is down to half its peak.")


class SpilloverState(Result):
    quantile: float
    equations: dict[str, SpilloverEquation] = Field(description="By receiver.")
    spectral_radius: float = Field(description="Below one, shocks would die out even if the state lasted.")
    responses: list[ShockResponse]


class SpilloverSeries(Result):
    mean_es: float
    expectile_level: float | None
    shock: float = Field(description="One standard deviation of its own shock to ES; responses are shares of it.")
    first_stage_f: float = Field(description="Cragg and Donald's, for its equation. Below ten, instruments are weak.")


class TailSpilloverResult(Result):
    """Tables: `es` by date with its `es_summary` and `es_correlations`, `spillovers` with intervals, `quantiles` from
    0.1 to 0.9, and `responses` by day."""

    observations: int
    start: date
    end: date
    series: dict[str, SpilloverSeries]
    states: dict[str, SpilloverState] = Field(description="`volatile`, `normal` and `tranquil`.")
