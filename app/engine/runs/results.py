"""The shape of the answer that /v1/stress, scenario sets and runs share.

These classes document it. Answers are built as plain dicts, for speed, and the tests hold them to these shapes.
"""

from datetime import date
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pydantic import Field, create_model

from app.engine import registry
from app.engine.fields import Result, ResultWarning
from app.engine.portfolio.coverage import Coverage, Reconciliation
from app.engine.scenarios.generation import COMMON_DETAILS, KINDS
from models.curves.interpolation import Interpolation

Breakdown: TypeAlias = Literal["position", "curve", "tag"]


class CurveRates(Result):
    """Continuously compounded zero rates, or CDS spreads. Valid as a curve of a request."""

    tenors: list[float] = Field(description="Years.")
    rates: list[float]
    unit: Literal["percent"]
    quote: Literal["zero", "cds"] = "zero"
    currency: str | None = None
    recovery_pct: float | None = None
    interpolation: Interpolation = "linear_zero"


class SurfaceVols(Result):
    """Valid as a surface of a request."""

    expiries: list[float] = Field(description="Years.")
    tenors: list[float] | None = Field(default=None, description="Years; of a swaption surface.")
    strikes_pct: list[float] | None = Field(default=None, description="Of a cap surface, in place of `tenors`.")
    vols: list[list[float]] = Field(description="A row for each expiry.")
    unit: Literal["percent"]
    model: Literal["normal", "lognormal"]
    displacement_pct: float


class KeyRates(Result):
    """The gain for a fall of one basis point in each pillar alone. They add up to the curve's total."""

    tenors: list[float] = Field(description="Years.")
    values: list[float]
    total: float


class Base(Result):
    """The market before any shock and, if there is a portfolio, its value and risk in the reporting currency."""

    as_of: date
    curves: dict[str, CurveRates]
    surfaces: dict[str, SurfaceVols] = {}
    fx: dict[str, float] = Field(default={}, description="Units of the reporting currency for one of each other.")
    currency: str | None = Field(default=None, description="Of every amount in the answer, if known.")
    value: float | None = Field(default=None, description="With accrued interest.")
    accrued: float | None = None
    dv01: float | None = Field(default=None, description="The gain if all zero rates fall by one basis point.")
    effective_duration: float | None = Field(default=None, description="In years: `dv01` over the value, per bp.")
    key_rate_dv01: dict[str, KeyRates] | None = Field(default=None, description="By rate curve.")
    cs01: float | None = Field(default=None, description="The gain if all CDS spreads fall by one basis point.")
    key_rate_cs01: dict[str, KeyRates] | None = Field(default=None, description="By CDS curve.")
    coverage: Coverage | None = None
    reconciliation: Reconciliation | None = Field(default=None, description="If its file gave values.")


class PositionValue(Result):
    """Amounts are in the reporting currency.

    Bonds have the fields from `clean_price` on if the book has prices. Up to 5,000 positions need none, in a run or
    with `by: position`.
    """

    id: str
    value: float = Field(description="With accrued interest.")
    accrued: float
    dv01: float
    cs01: float | None = None
    clean_price: float | None = Field(default=None, description="Per 100 outstanding; real for an inflation bond.")
    spread_bp: float | None = Field(default=None, description="Over the zero rates; option-adjusted for a callable.")
    yield_pct: float | None = Field(default=None, description="To maturity, at the coupon's frequency.")
    yield_to_worst_pct: float | None = Field(default=None, description="The lowest to maturity or to a call.")
    modified_duration: float | None = Field(default=None, description="In years, to `yield_pct`.")
    effective_duration: float | None = Field(default=None, description="In years, to all zero rates.")
    effective_convexity: float | None = Field(default=None, description="In years squared, to all zero rates.")


class RiskParts(Result):
    """P&L from each risk in this order, moved on top of those before it. They add up to the total."""

    rates: float
    credit: float = Field(description="CDS curves.")
    spread: float = Field(default=0, description="Positions' own spreads, if the scenario moves them.")
    breakeven: float = Field(default=0, description="Breakeven inflation, if the scenario moves it.")
    volatility: float
    fx: float = Field(default=0, description="Exchange rates, if the book has foreign currencies.")


class _Scenario(Result):
    name: str
    shock: int = Field(description="The place in `shocks`, from 0, of the shock that made it.")
    curves: dict[str, CurveRates] = Field(description="Every curve of the market, moved or not.")
    surfaces: dict[str, SurfaceVols] | None = Field(default=None, description="The surfaces that move.")
    fx: dict[str, float] | None = Field(default=None, description="The exchange rates that move, as they then stand.")
    pnl: float | None = Field(default=None, description="Negative for a loss.")
    pnl_by_risk: RiskParts | None = Field(default=None, description="If the book has risks other than rates.")
    pnl_by_position: dict[str, float] | None = None
    pnl_by_curve: dict[str, float] | None = Field(default=None, description="With each curve moved alone.")
    pnl_interaction: float | None = Field(default=None, description="`pnl` less the sum of `pnl_by_curve`.")
    pnl_by_tag: dict[str, float] | None = Field(default=None, description="A position counts under each of its tags.")


class ScenarioPnl(Result):
    name: str
    pnl: float


class Contributor(Result):
    id: str
    pnl: float


class WorstScenario(ScenarioPnl):
    pnl_by_curve: dict[str, float] = Field(description="With each curve moved alone.")
    pnl_by_tag: dict[str, float]
    contributors: list[Contributor] = Field(description="The ten positions with the lowest P&L.")


class TailMeasures(Result):
    """Losses, so positive unless even the tail gains. Null, with a note, if the tail holds under one scenario."""

    level: float
    var: float | None
    es: float | None
    note: str | None = None


class Summary(Result):
    """All but the count need a portfolio."""

    scenarios: int
    worst: WorstScenario | None = None
    best: ScenarioPnl | None = None
    worst_scenarios: list[ScenarioPnl] | None = Field(default=None, description="The ten worst, worst first.")
    mean_pnl: float | None = None
    risk: list[TailMeasures] | None = Field(default=None, description="VaR and ES, taking scenarios as equally likely.")
    quantile_rule: str | None = None


class _ShockSummary(Result):
    name: str | None
    scenarios: int = Field(description="How many it gave.")
    seed: int | None = None


def _shock_summaries() -> list[type[Result]]:
    """One class for each kind with a report or an assessment of its own, and one for the rest."""
    plain = tuple(tag for tag, kind in KINDS.items() if not (kind.report or kind.assessment))
    tags: dict[str, Any] = {"kind": Literal[plain]}
    classes: list[type[Result]] = [create_model("ShockSummary", __base__=_ShockSummary, **tags)]
    for tag, kind in KINDS.items():
        parts: dict[str, Any] = {"report": kind.report, "assessment": kind.assessment}
        if fields := {name: (schema | None, None) for name, schema in parts.items() if schema}:
            own: dict[str, Any] = {"kind": Literal[tag], **fields}
            classes.append(create_model(f"{kind.request.__name__}Summary", __base__=_ShockSummary, **own))
    return classes


if TYPE_CHECKING:
    Scenario: TypeAlias = _Scenario
    AnyShockSummary: TypeAlias = _ShockSummary
else:
    _details = [*(kind.details for kind in KINDS.values() if kind.details), *COMMON_DETAILS]
    _fields = {name: (field.annotation, field) for schema in _details for name, field in schema.model_fields.items()}
    Scenario = create_model("Scenario", __base__=_Scenario, __doc__="Shocked curves and their P&L.", **_fields)
    AnyShockSummary = registry.one_of(_shock_summaries())


class RunResult(Result):
    base: Base
    summary: Summary
    shocks: list[AnyShockSummary] = Field(description="One for each shock of the request.")


class Input(Result):
    """A stored thing that the request referred to."""

    resource: Literal["datasets", "portfolios", "fits", "scenario-sets", "runs", "analyses"]
    id: str
    name: str | None
    version: int


class StressAnswer(RunResult):
    scenarios: list[Scenario]
    positions: list[PositionValue] | None = None
    inputs: list[Input]
    service_version: str
    warnings: list[ResultWarning]
