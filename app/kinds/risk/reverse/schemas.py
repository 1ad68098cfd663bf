"""The request and result of the `reverse_stress` analysis."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from app.engine.fields import DatasetRef, Day, FitRef, Horizon, JobRequest, Label, Labels, Level, Result, Seed
from app.engine.market import MarketSpec
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio
from app.engine.scenarios.generation import AnyShock
from app.kinds.risk.attributed import PnlParts
from app.kinds.shocks.constraints import Constraints
from app.kinds.shocks.moves import WrittenShock
from models.risk.ellipsoid import MAX_DIMENSIONS
from models.risk.reverse import MAX_DISTANCE
from models.shocks.constraints import RuleKind


class ReverseStressRequest(JobRequest):
    """The worst loss within a plausibility, or the most plausible move that loses an amount, by full repricing.

    Give one goal (`mahalanobis`, `level` or `loss`) and what is plausible (`dataset`, `fit` or `shock`).
    """

    kind: Literal["reverse_stress"]
    market: MarketSpec
    portfolio: AnyPortfolio
    mahalanobis: float | None = Field(
        default=None, ge=0.001, le=MAX_DISTANCE, description="Find the worst loss within this distance."
    )
    level: Level | None = Field(
        default=None, description="Find the worst loss within the distance that holds this share of the draws."
    )
    loss: float | None = Field(
        default=None, ge=1e-6, le=1e18, description="Find the most plausible move that loses this much."
    )
    dataset: DatasetRef | None = Field(
        default=None, description="Draws are its rates' changes. Beside a `shock`, it only gives the nearest dates."
    )
    fit: FitRef | None = Field(default=None, description="A `factors` fit. Draws are its factors' changes.")
    shock: AnyShock | None = Field(
        default=None, description="One that yields draws: `historical`, `simulated` on a `dns` fit, `copula`..."
    )
    horizon: Horizon | None = Field(default=None, description="Of the changes in `dataset` or `fit`.")
    start: Day | None = Field(default=None, description="The first date of `dataset` or `fit` that is used.")
    end: Day | None = Field(default=None, description="The last.")
    sources: dict[str, str] = Field(
        default={}, description='The stored curve for a market curve of another name, as in `{"SOFR": "UST"}`.'
    )
    curves: Labels | None = Field(
        default=None, description="The curves that move. Default: those that the book uses or an order names."
    )
    components: int | None = Field(
        default=None, ge=1, le=MAX_DIMENSIONS, description="Keep only the leading principal components of the draws."
    )
    centre: Literal["zero", "mean"] | None = Field(
        default=None,
        description="Measure distance from no move, or from the draws' mean. Default: `mean` for a `shock`, or `zero`.",
    )
    constraints: Constraints | None = Field(
        default=None, description="The search stays within them, so `correction` and `order_moves` play no part."
    )
    scenario_name: Label = "reverse stress"
    nearest: int = Field(default=5, ge=0, le=100, description="How many historical dates to give.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if sum(goal is not None for goal in (self.mahalanobis, self.level, self.loss)) != 1:
            raise ValueError("give exactly one of mahalanobis, level and loss")
        if not (self.dataset or self.fit or self.shock) or (self.fit and (self.dataset or self.shock)):
            raise ValueError("give one of dataset, fit and shock, to say what is plausible")
        if self.dataset or self.fit:
            if self.horizon is None:
                raise ValueError("a dataset or a fit needs a horizon to measure its changes over")
        elif self.horizon or self.start or self.end or self.sources:
            raise ValueError("horizon, start, end and sources belong to a dataset or a fit; a shock has its own")
        return self


class DrawSummary(Result):
    """What plausibility is measured against."""

    draws: int
    dimensions: int
    centre: Literal["zero", "mean"]
    explained_variance: float = Field(
        description="The share that the dimensions hold: under 1 if only the leading ones are kept."
    )
    worst_loss: float = Field(description="Of the draws themselves, without the constraints.")
    share_losing_more: float = Field(description="The share of draws that lose more than the scenario.")
    share_further: float = Field(description="The share of draws at a greater Mahalanobis distance.")


class NearestDates(Result):
    start: date
    end: date
    rmse_bp: float = Field(description="The gap between that change and the scenario, at the curves' pillars.")
    mahalanobis: float = Field(description="Of that change.")
    pnl: float = Field(description="Of that change on today's book.")


class BindingConstraint(Result):
    constraint: RuleKind
    curves: list[str] = Field(description="For an order, the lower and then the upper.")
    tenors: list[float] = Field(description="Where the scenario rests on it.")


class ReverseStressResult(Result):
    """Tables: `curves`, `frontier` (the worst loss by distance), `attribution` and `positions`."""

    goal: Literal["worst_loss", "most_plausible"]
    shock: WrittenShock = Field(description="The scenario. POST it among the `shocks` of a scenario set or a run.")
    currency: str | None
    pnl: float = Field(description="By full repricing. Negative for a loss.")
    mahalanobis: float
    max_mahalanobis: float | None = Field(description="The distance allowed, for `worst_loss`.")
    p_value: float = Field(description="The chance of a distance this large, in any direction, were draws Gaussian.")
    converged: bool
    valuations: int = Field(description="How many times the search repriced the book.")
    distribution: DrawSummary
    binding: list[BindingConstraint]
    attribution: PnlParts
    coverage: Coverage | None = Field(default=None, description="Null in results that 1.0.0 stored.")
    nearest: list[NearestDates] = Field(description="The most alike first. They do not overlap.")
