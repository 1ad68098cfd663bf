"""The request and the result of `projection`."""

from datetime import date
from typing import Literal

from pydantic import Field

from app.engine.fields import DayOrTenor, JobRequest, Level, Result, Tenor, Tenors
from app.engine.market import MarketSpec
from app.engine.portfolio.ageing import Assumption
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio
from app.kinds.risk.projection.paths import AnyPath


class ProjectionRequest(JobRequest):
    """Interest income, cash flows and value, step by step along paths of rates, and the repricing gap."""

    kind: Literal["projection"]
    market: MarketSpec
    portfolio: AnyPortfolio
    horizon: DayOrTenor = Field(default=1.0, description="A date or a tenor, within 50 years. Numbers are years.")
    step: Tenor = Field(
        default=1 / 12, description="Whole months or days. Default: `1M`. Income does not depend on it."
    )
    balance_sheet: Literal["constant", "run_off"] = Field(
        default="constant", description="Whether what is repaid is replaced by its like, at the path's rates."
    )
    base: Literal["held", "forwards"] = Field(
        default="held", description="The base path, which shocks are put on: today's curves held, or their forwards."
    )
    paths: list[AnyPath] = Field(default=[], max_length=1_000)
    leave_out_approximated: bool = Field(
        default=False, description="Leave out positions that have only durations. Otherwise they are refused."
    )
    by_tag: bool = Field(default=True, description="Give the table `by_tag`.")
    tenors: Tenors = Field(default=[0.25, 10.0], description="Those of the zero rates in the table `rates`.")
    levels: list[Level] = Field(default=[0.95, 0.99], max_length=20, description="Of income at risk, on drawn paths.")


class PathIncome(Result):
    """Over the whole horizon."""

    name: str
    income: float = Field(description="Net interest income, as it accrues.")
    income_change: float = Field(description="From the base path's. A loss is negative.")
    interest_income: float
    interest_expense: float = Field(description="Negative if paid.")
    value: float = Field(description="Of the positions at the horizon, without the cash that they have paid.")
    value_change: float = Field(description="From the base path's value at the horizon.")


class IncomeAtRisk(Result):
    level: float
    var: float | None = Field(description="The fall from the base path's income; null if too few paths reach it.")
    es: float | None


class IncomeDistribution(Result):
    """Of one entry of `paths` whose paths are equally likely."""

    entry: int = Field(description="Its place in the request's `paths`, from 0.")
    paths: int
    mean: float
    standard_deviation: float
    quantiles: dict[str, float] = Field(description="By percentile.")
    risk: list[IncomeAtRisk]


class ProjectionResult(Result):
    as_of: date
    horizon: date
    steps: int
    currency: str | None
    balance_sheet: Literal["constant", "run_off"]
    base: Literal["held", "forwards"]
    value: float = Field(description="Today.")
    coverage: Coverage
    base_income: float = Field(description="Net interest income on the base path, over the whole horizon.")
    base_value: float = Field(description="At the horizon of the base path.")
    worst_path: str | None = Field(description="That with the least income.")
    worst_income_change: float | None
    paths: list[PathIncome]
    distributions: list[IncomeDistribution]
    assumptions: list[Assumption] = Field(description="Customers' behaviour: the twenty largest of its table.")
