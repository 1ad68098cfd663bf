"""The request and the result of a `backtest`."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from app.engine.fields import DatasetRef, Day, JobRequest, Label, Level, Money, Result, Schema, Seed
from app.engine.portfolio.coverage import Coverage
from app.engine.statistics import TestResult
from app.kinds.tail.inputs import UNIT_TEXT, ReturnUnit, Subject
from app.kinds.tail.methods import AtLevels, CareMethod, CaviarMethod, VolatilityMethod
from models.tail.forecasting import SEARCH_EVERY
from models.tail.risk import FEWEST_DAYS

MOST_DAYS = 100_000

Daily: TypeAlias = Annotated[list[Money], Field(min_length=1, max_length=MOST_DAYS)]


class Contender(Schema):
    name: Label | None = Field(default=None, description="In the results. Default: its kind, model and covariates.")


class RolledCaviar(Contender, CaviarMethod):
    """A CAViaR model to roll."""


class RolledCare(Contender, CareMethod):
    """An expectile model to roll."""


class RolledVolatility(Contender, VolatilityMethod):
    """A volatility model, or historical simulation, to roll."""


class OwnForecasts(Contender):
    """Your own VaR, stored as a series. The value on a date is the forecast for that date's return."""

    kind: Literal["series"]
    var: Label
    es: Label | None = None
    dataset: DatasetRef | None = Field(default=None, description="Default: the dataset of the returns.")
    level: Level | None = Field(default=None, description="Needed only if the backtest has several.")


Rolled: TypeAlias = RolledCaviar | RolledCare | RolledVolatility

_INLINE = ("returns", "var", "es", "dates")
_STORED = ("dataset", "models", "start", "end", "series", "holds", "portfolio", "levels")
_ROLLING = ("window", "expanding", "refit_every", "search_every", "forecasts")


class BacktestRequest(AtLevels, Subject, JobRequest):
    """Tests of one-day VaR and ES: of `models` rolled through a dataset with no look-ahead, or of inline figures."""

    kind: Literal["backtest"]
    dataset: DatasetRef | None = None
    start: Day | None = Field(default=None, description="The first date used, to fit or to test.")
    end: Day | None = Field(default=None, description="The last date tested.")
    models: list[Annotated[Rolled | OwnForecasts, Field(discriminator="kind")]] = Field(default=[], max_length=20)
    window: int = Field(default=1_000, ge=FEWEST_DAYS, le=MOST_DAYS, description="The days that each fit sees.")
    expanding: bool = Field(default=False, description="Fit to all earlier days; `window` is then the fewest.")
    forecasts: int | None = Field(
        default=None, ge=1, le=MOST_DAYS, description="Test only this many last days. Default: all after the window."
    )
    refit_every: int = Field(default=1, ge=1, le=MOST_DAYS, description="Days. In between, coefficients are held.")
    search_every: int = Field(
        default=SEARCH_EVERY,
        ge=1,
        le=MOST_DAYS,
        description="Days between searches of all coefficients; other refits start from the last optimum. With 1, "
        "each forecast is exactly that of a fit to its window.",
    )
    returns: Daily | None = Field(default=None, description="Inline returns or P&L, oldest first; losses are negative.")
    var: Daily | None = Field(default=None, description="The VaR for each, as a positive loss in the same unit.")
    es: Daily | None = None
    dates: Annotated[list[Day], Field(max_length=MOST_DAYS)] | None = None
    simulations: int = Field(default=499, ge=0, le=9_999, description="For each test's `simulated_p_value`.")
    seed: Seed = 0

    def _given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if self.changed(name)]

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if not self._given(_INLINE):
            if self.dataset is None or not self.models:
                raise ValueError("give either a dataset and models, or inline returns, var and level")
            own = [model for model in self.models if isinstance(model, OwnForecasts)]
            for model in own:
                if model.level not in self.confidences and (model.level or self.level) is None:
                    raise ValueError(f"give the level of the VaR series {model.var!r}")
                if model.level is not None and model.level not in self.confidences:
                    raise ValueError(f"the VaR series {model.var!r} is at {model.level}, and the backtest is not")
            if len(own) == len(self.models) and (idle := self._given(_ROLLING[:-1])):
                raise ValueError(f"{', '.join(idle)} describe a rolled model, and there is none")
            return self
        if stray := self._given(_STORED + _ROLLING):
            raise ValueError(f"inline returns and var take no {', '.join(stray)}")
        if self.returns is None or self.var is None or self.level is None:
            raise ValueError("an inline backtest needs returns, var and level")
        for name in _INLINE[1:]:
            if (values := getattr(self, name)) is not None and len(values) != len(self.returns):
                raise ValueError(f"there are {len(self.returns)} returns and {len(values)} values in {name}")
        for earlier, later in pairwise(self.dates or []):
            if later <= earlier:
                raise ValueError(f"dates must rise, and {later} follows {earlier}")
        return self


class CoverageTest(TestResult):
    """`p_value` is from the chi-square limit, which rejects too often when few exceptions are expected."""

    simulated_p_value: float | None = Field(description="From samples in which the VaR is right. Prefer it.")


class EsTest(TestResult):
    """One-sided: a small `p_value` means that losses beyond the VaR exceed the ES."""

    loss_to_es: float | None = Field(description="The mean over exceptions: one if the ES is right.")
    z2: float | None = Field(description="Acerbi and Szekely's: zero if VaR and ES are right, negative if too low.")


class BacktestTests(Result):
    kupiec: CoverageTest
    independence: CoverageTest
    conditional_coverage: CoverageTest
    dq: CoverageTest
    vqr: CoverageTest
    es: EsTest


class BaselZone(Result):
    """Over the last 250 days, or all if there are fewer."""

    observations: int
    exceptions: int
    cumulative_probability: float = Field(description="Of no more exceptions than these, were the VaR right.")
    zone: Literal["green", "yellow", "red"]
    plus_factor: float | None = Field(description="From Basel's 1996 table, which is for 250 days at 99% only.")


class ModelBacktest(Result):
    model: str
    level: float
    exceptions: int
    expected_exceptions: float
    loss: float = Field(description="Summed tick loss.")
    mean_var: float
    forecast: float | None = Field(description="A rolled model's VaR for the day after `end`.")
    refits: int = Field(description="With the one for the day after `end`, if that is due.")
    mean_coefficients: dict[str, float] | None = Field(default=None, description="A rolled model's, over its refits.")
    tests: BacktestTests
    traffic_light: BaselZone


class ModelRank(Result):
    level: float
    rank: int = Field(description="From 1, by tick loss.")
    model: str
    loss: float
    p_value: float | None = Field(description="Diebold and Mariano's: small if it is truly worse than the first.")
    adjusted_p_value: float | None = Field(
        default=None, description="Allowing for the first having been picked afterwards. Prefer it."
    )


class BacktestResult(ModelBacktest):
    """The headline figures are the first of `backtests`. Tables: `risk` by day, and `summary`."""

    unit: ReturnUnit = Field(description=UNIT_TEXT)
    coverage: Coverage | None = Field(default=None, description="Of a portfolio. Null in results that 1.0.0 stored.")
    observations: int = Field(description="The days tested, which are the same for every model.")
    start: date | None
    end: date | None
    backtests: list[ModelBacktest] = Field(description="Each model at each level.")
    ranking: list[ModelRank]
