"""The requests of /v1/stress, scenario sets and runs."""

from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from app.engine.fields import JobRequest, Level, ScenarioSetRef, Schema
from app.engine.market import MarketSpec
from app.engine.portfolio.spec import AnyPortfolio
from app.engine.runs.results import Breakdown
from app.engine.scenarios.generation import Shocks

Levels: TypeAlias = Annotated[list[Level], Field(max_length=20, description="Confidence levels of VaR and ES.")]
DEFAULT_LEVELS = [0.95, 0.975, 0.99]


class StressRequest(Schema):
    market: MarketSpec
    shocks: Shocks
    portfolio: AnyPortfolio | None = None
    levels: Levels = DEFAULT_LEVELS
    by: list[Breakdown] = Field(default=[], max_length=3, description="Break each scenario's P&L down by these.")

    @model_validator(mode="after")
    def _has_pnl(self) -> Self:
        if self.by and self.portfolio is None:
            raise ValueError("`by` breaks P&L down, so it needs a portfolio")
        return self


class ScenarioSetRequest(JobRequest):
    market: MarketSpec
    shocks: Shocks


class ScenarioSource(JobRequest):
    """Either `market` and `shocks`, or a stored `scenario_set`."""

    market: MarketSpec | None = None
    shocks: Shocks | None = None
    scenario_set: ScenarioSetRef | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        inline = (self.market is not None) + (self.shocks is not None)
        if inline != (0 if self.scenario_set else 2):
            raise ValueError("give either market and shocks, or scenario_set")
        return self


class RunRequest(ScenarioSource):
    """A portfolio under either `market` and `shocks`, or a stored `scenario_set`."""

    portfolio: AnyPortfolio
    levels: Levels = DEFAULT_LEVELS
    by: list[Breakdown] = Field(default=[], max_length=3, description="The default `by` of the run's scenario pages.")
