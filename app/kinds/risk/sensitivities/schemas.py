"""The request and result of the `sensitivities` analysis."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from app.engine.factor_models import DECAYS_TEXT, Decays
from app.engine.fields import DayOrTenor, JobRequest, Labels, Result, ScenarioSetRef, Tenors
from app.engine.market import MarketSpec
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio
from app.engine.scenarios.generation import Shocks
from app.kinds.risk.attributed import PnlParts
from models.factors.loadings import ModelName


class SensitivitiesRequest(JobRequest):
    """DV01 and convexity by key rate, par rate and factor. With scenarios, their P&L is attributed too."""

    kind: Literal["sensitivities"]
    portfolio: AnyPortfolio
    market: MarketSpec | None = None
    shocks: Shocks | None = Field(default=None, description="Scenarios to attribute, on `market`.")
    scenario_set: ScenarioSetRef | None = Field(default=None, description="In place of `market` and `shocks`.")
    scenarios: Labels | None = Field(default=None, description="The names of those to attribute. Default: the `worst`.")
    worst: int = Field(default=10, ge=1, le=1_000, description="How many to attribute, from the lowest P&L.")
    keys: Tenors | None = Field(default=None, description="The buckets of every curve. Default: its own pillars.")
    model: ModelName = "nelson_siegel"
    decay: Decays | None = Field(default=None, description=DECAYS_TEXT)
    age_to: DayOrTenor | None = Field(
        default=None, description="A date, or a tenor such as `3M`: age the book until then, and shock it there."
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.market is None) == (self.scenario_set is None) or (self.shocks and self.scenario_set):
            raise ValueError("give either market, with or without shocks, or scenario_set")
        choosing = {"scenarios", "worst"} & {name for name in self.model_fields_set if getattr(self, name)}
        if choosing and not (self.shocks or self.scenario_set):
            raise ValueError("`scenarios` and `worst` choose among scenarios, so they need shocks or a scenario_set")
        if len(choosing) > 1:
            raise ValueError("give `scenarios` or `worst`, not both")
        return self


class Buckets(Result):
    """Tents on each tenor. Both columns add up, to first order, to those of a parallel move of the same rates."""

    tenors: list[float] = Field(description="Years.")
    dv01: list[float] = Field(description="The gain for a fall of one basis point.")
    convexity: list[float] = Field(description="The rise of the bucket's DV01 if the whole curve falls by one.")


class FactorRisk(Result):
    """To one factor alone, in basis points of that factor."""

    dv01: float
    convexity: float


class CurveSensitivities(Result):
    dv01: float = Field(description="Of a CDS curve, this and the other DV01s are CS01s.")
    convexity: float
    key_rate: Buckets
    par: Buckets | None = Field(description="Null for CDS spreads, which are par quotes already, or with a warning.")
    factors: dict[str, FactorRisk]


class Ageing(Result):
    """On unchanged curves and surfaces, with no default, before any shock."""

    years: float
    carry: float = Field(
        description="Payments on the way, and the gain if each date kept its rate: time decay is in it."
    )
    roll_down: float = Field(description="The gain as each date takes the rate of its shorter maturity.")
    pnl: float = Field(description="Carry and roll-down.")
    funding: float = Field(description="The cost, as P&L, of borrowing today's value on its curve. It is not in `pnl`.")
    cash: float = Field(description="Paid on the way, with interest.")
    value: float = Field(description="Of what remains at the horizon.")
    dv01: float = Field(description="Of what remains at the horizon.")


class AttributedScenario(PnlParts):
    name: str
    pnl: float = Field(description="The move's P&L, with any carry and roll-down. The positions' add up to it.")
    move_pnl: float
    carry: float | None
    roll_down: float | None


class SensitivitiesResult(Result):
    """Amounts are in the reporting currency. A move of x bp gains about `-dv01 × x + convexity × x² / 2`.

    Tables: `buckets`, `factors` and `positions`; with scenarios, `scenarios`, `attribution` and `position_attribution`.
    """

    as_of: date
    currency: str | None
    value: float
    coverage: Coverage | None = Field(default=None, description="Null in results that 1.0.0 stored.")
    dv01: float = Field(description="When all rate curves move together.")
    convexity: float = Field(description="When all rate curves move together.")
    cs01: float | None
    model: ModelName
    decay: float | list[float] = Field(description="Per year.")
    curves: dict[str, CurveSensitivities]
    fx_exposure: dict[str, float] = Field(
        default={}, description="The value held in each foreign currency: a rise of 1% gains a hundredth of it."
    )
    ageing: Ageing | None
    scenarios: list[AttributedScenario]
