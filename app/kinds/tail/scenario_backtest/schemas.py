"""The request and the result of a `scenario_backtest`."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from app.engine.fields import DatasetRef, Day, JobRequest, Level, Result, Seed
from app.engine.market.build import MarketSpec
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio
from app.engine.scenarios.generation import AnyShock
from app.engine.scenarios.shock import Shock
from app.kinds.tail.backtest.schemas import MOST_DAYS, BacktestTests, BaselZone


class ScenarioBacktestRequest(JobRequest):
    """The VaR and ES that shocks would have given on each past date, against what the book then made."""

    kind: Literal["scenario_backtest"]
    dataset: DatasetRef = Field(description="The curves that make each date's market, and the changes that followed.")
    shock: AnyShock | None = Field(default=None, description="Any that draws. Its `horizon` is the period tested.")
    shocks: list[AnyShock] = Field(default=[], max_length=20, description="Several, which then compete.")
    portfolio: AnyPortfolio | None = Field(default=None, description="Default: the reference books on each curve.")
    market: MarketSpec | None = Field(
        default=None, description="The same dataset with its `more_datasets`, currencies and so on, and no `as_of`."
    )
    start: Day | None = Field(
        default=None,
        description="The first valuation date. Shocks learn from earlier dates too. Default: after 1,000 dates, or "
        "half of them if that is sooner.",
    )
    end: Day | None = Field(default=None, description="No period ends later. Default: the dataset's last date.")
    level: Level = 0.99
    refit_every: int = Field(
        default=250, ge=1, le=MOST_DAYS, description="Dates between estimates of the fits that the shocks name."
    )
    redraw_every: int = Field(
        default=1, ge=1, le=MOST_DAYS, description="Dates between new scenarios. The last ones serve in between."
    )
    simulations: int = Field(default=199, ge=0, le=9_999, description="For each test's `simulated_p_value`.")
    seed: Seed = Field(default=0, description="Of those simulations. A shock that draws at random has its own.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.shock is None) == (not self.shocks):
            raise ValueError("give either one shock, or a list of shocks")
        if self.market is not None and (self.market.as_of is not None or self.market.dataset != self.dataset):
            raise ValueError("the market is built on each date tested: give it the same dataset, and no as_of")
        if self.market is not None and (self.market.curves or self.market.surfaces):
            raise ValueError("inline curves and surfaces have no past: give their history in market.more_datasets")
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"the start, {self.start}, is not before the end, {self.end}")
        return self

    @property
    def rivals(self) -> list[Shock]:
        return self.shocks if self.shock is None else [self.shock]

    def pointer(self, place: int) -> str:
        return f"/shocks/{place}" if self.shock is None else "/shock"


class YearBacktest(Result):
    year: int = Field(description="In which the periods end.")
    observations: int
    exceptions: int
    expected_exceptions: float
    loss: float = Field(description="Summed tick loss.")


class BookBacktest(Result):
    """One shock on one book."""

    model: str = Field(description="The shock's name, or else its kind.")
    book: str = Field(description="`portfolio`, or a reference book such as `UST long 2s10s`.")
    level: float
    observations: int = Field(description="The periods tested. They do not overlap.")
    exceptions: int
    expected_exceptions: float
    loss: float = Field(description="Summed tick loss.")
    mean_var: float
    mean_es: float
    tests: BacktestTests
    traffic_light: BaselZone


class ShockScore(Result):
    """One shock over all the books."""

    model: str
    rank: int = Field(description="From 1, by tick loss.")
    exception_share: float = Field(description="Of periods, over all books. It should be one less the level.")
    loss: float = Field(description="Summed tick loss.")
    p_value: float | None = Field(description="Diebold and Mariano's: small if it is truly worse than the first.")
    adjusted_p_value: float | None = Field(
        default=None, description="Allowing for the first having been picked afterwards. Prefer it."
    )
    loss_to_es: float | None = Field(description="The mean over exceptions: one if the ES is right.")


class ScenarioBacktestResult(BookBacktest):
    """The headline figures are the first of `backtests`. Tables: `risk` by period, `years` and `summary`."""

    unit: Literal["currency", "bp"] = Field(description="The reporting currency, or for reference books basis points.")
    horizon: int | str
    start: date = Field(description="The first valuation date.")
    end: date = Field(description="When the last period ends.")
    coverage: Coverage | None = Field(description="Of the portfolio, on the last date tested.")
    years: list[YearBacktest] = Field(description="Of the headline shock and book. The table has all of them.")
    backtests: list[BookBacktest] = Field(description="Each shock on each book.")
    ranking: list[ShockScore]
