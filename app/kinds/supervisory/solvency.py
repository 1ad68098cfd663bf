"""The `solvency2` shock: the standard formula's rise and fall of the term structure, and its capital requirement."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import MAX_YEARS, Result, Schema, Tenors
from app.engine.kind import Generated, Priced, ShockKind
from app.engine.market.extrapolation import AppliedSmoothing, SmoothingSpec, has_defaults
from app.kinds.supervisory.base import PostShockFloor, SupervisoryShock, ValueChange, by_currency, value_changes
from models.arrays import BP, PERCENT, Vector
from models.curves.extrapolation import Smoothed
from models.errors import Notice
from models.market import Market
from models.shocks.scenarios import Scenarios
from models.shocks.supervisory import SOLVENCY_SCENARIOS, solvency_move
from models.shocks.supervisory_capital import aggregate, largest_loss
from models.shocks.supervisory_tables import (
    SOLVENCY_2015,
    SOLVENCY_2027,
    SOLVENCY_REPLACED,
    SOLVENCY_SOURCES,
    SolvencyTable,
)

RegimeName: TypeAlias = Literal["eu_2015", "eu_2027", "custom"]
Shift: TypeAlias = Annotated[float, Field(ge=0, le=5_000)]
Shifts: TypeAlias = Annotated[list[Shift], Field(max_length=200)]


class SolvencyRows(Schema):
    """An annually compounded rate r rises by `r × up + up_shift` and falls by `r × down + down_shift`."""

    tenors: Tenors
    up_pct: list[Annotated[float, Field(ge=0, le=500)]] = Field(max_length=200, description="70 raises 2% to 3.4%.")
    down_pct: list[Annotated[float, Field(ge=0, le=100)]] = Field(max_length=200, description="75 lowers 2% to 0.5%.")
    up_shift_bp: Shifts | None = Field(default=None, description="Default: none.")
    down_shift_bp: Shifts | None = Field(default=None, description="Positive for a fall. Default: none.")
    minimum_rise_bp: Shift | None = Field(default=None, description="The 2015 rule has 100.")
    negative_rates_fall: bool = Field(default=True, description="Under the 2015 rule they do not.")
    floor: PostShockFloor | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for name in ("up_pct", "down_pct", "up_shift_bp", "down_shift_bp"):
            if (column := getattr(self, name)) is not None and len(column) != len(self.tenors):
                raise ValueError(f"there are {len(self.tenors)} tenors and {len(column)} values in {name}")
        if not self.negative_rates_fall and any(self.down_shift_bp or ()):
            raise ValueError(
                "with down_shift_bp, sparing negative rates would make the curve jump where it crosses zero; "
                "use a floor instead"
            )
        return self

    def build(self) -> SolvencyTable:
        order = np.argsort(self.tenors)

        def column(values: list[float] | None, unit: float) -> Vector:
            return np.zeros(order.size) if values is None else np.array(values)[order] * unit

        return SolvencyTable(
            column(self.tenors, 1.0),
            column(self.up_pct, PERCENT),
            column(self.down_pct, PERCENT),
            column(self.up_shift_bp, BP),
            column(self.down_shift_bp, BP),
            None if self.minimum_rise_bp is None else self.minimum_rise_bp * BP,
            self.negative_rates_fall,
            self.floor.build() if self.floor else None,
        )


class SolvencyShock(SupervisoryShock):
    """The scenarios `up` and `down`, which change annually compounded spot rates."""

    kind: Literal["solvency2"]
    regime: RegimeName | None = Field(
        default=None,
        description="Default: `custom` with a `table`; else `eu_2015`, or `eu_2027` from 2027-01-30. "
        "Confirm the regime in force with your supervisor.",
    )
    table: SolvencyRows | None = Field(default=None, description="Linear between tenors and flat outside.")
    aggregation: Literal["losses_only", "net"] = Field(
        default="losses_only", description="Whether a gain in one currency offsets a loss in another (`net`)."
    )

    @model_validator(mode="after")
    def _has_table(self) -> Self:
        if self.regime and (self.regime == "custom") != (self.table is not None):
            raise ValueError("the regime `custom` needs a table, and the others take none")
        return self

    def regime_on(self, market: Market) -> RegimeName:
        return self.regime or ("custom" if self.table else _in_force(market))


def _in_force(market: Market) -> RegimeName:
    return "eu_2027" if market.as_of >= SOLVENCY_REPLACED else "eu_2015"


class SolvencyReport(Result):
    regime: RegimeName
    source: str
    extrapolation: dict[str, AppliedSmoothing] = Field(default={}, description="Under `eu_2027`, by curve.")


class SolvencyAssessment(Result):
    aggregation: Literal["losses_only", "net"]
    changes: list[ValueChange] = Field(description="Of the portfolio, taken as assets less liabilities.")
    worst_scenario: str | None = Field(description="The one that sets the requirement; null if neither loses.")
    capital_requirement: float = Field(description="The larger aggregate loss, before any loss absorption.")


def check(shock: SolvencyShock, market: Market, context: Context) -> None:
    shock.drivers(market)


def _smoothed(name: str, market: Market, context: Context) -> Smoothed | None:
    """The market's own extrapolation of a curve, or else its currency's."""
    curve, about = market.curves[name], f"Curve {name!r}"
    if name in market.smoothed:
        return market.smoothed[name]
    cure = f'Set market.extrapolation to {{"{name}": {{"method": "eu_2027", ...}}}}.'
    if not has_defaults(curve.currency):
        message = (
            f"no ultimate forward rate is built in for {curve.currency or 'a curve without a currency'}, so the table "
            f"is applied at every maturity, which the regime does only up to the first smoothing point. {cure}"
        )
        context.warn(Notice("curve_not_extrapolated", message), about=about)
        return None
    smoothing, notices = SmoothingSpec(method="eu_2027").build(curve, market.as_of)
    context.warn(*notices, about=about)
    years = np.arange(smoothing.point, MAX_YEARS + 1)
    gaps = np.abs(smoothing.beyond(curve.at(smoothing.liquid), years) - curve.at(years))
    if gaps.max() > BP:
        message = (
            f"from {years[gaps > BP][0]:g} years it is up to {gaps.max() / BP:.0f} bp from the regime's extrapolation. "
            f"It takes that extrapolation's move, and keeps its own level. {cure}"
        )
        context.warn(Notice("curve_not_extrapolated", message), about=about)
    return Smoothed(smoothing, np.zeros(smoothing.liquid.size))


def generate(shock: SolvencyShock, market: Market, context: Context) -> Generated:
    regime, smoothed = shock.regime_on(market), dict[str, Smoothed]()
    table = shock.table.build() if shock.table else SOLVENCY_2027 if regime == "eu_2027" else SOLVENCY_2015
    if regime not in ("custom", _in_force(market)):
        when = f"{'applies from' if regime == 'eu_2027' else 'was replaced by eu_2027 on'} {SOLVENCY_REPLACED}"
        context.warn(Notice("regime_not_in_force", f"{regime} {when}, and the valuation date is {market.as_of}."))
    if regime == "eu_2027":
        message = (
            "The figures of eu_2027 agree between two implementations, and were not checked against the regulation's "
            "articles. Its floor below one year is taken to be that at one year. Confirm both with your supervisor."
        )
        context.warn(Notice("regime_unconfirmed", message))
        for name in dict.fromkeys(shock.drivers(market).values()):
            if found := _smoothed(name, market, context):
                smoothed[name] = found
    moves = shock.moves(market, context, lambda name, curve: solvency_move(curve, table, smoothed.get(name)))
    applied = {name: AppliedSmoothing.of(one, market.curves[name]) for name, one in smoothed.items()}
    report = SolvencyReport(regime=regime, source=SOLVENCY_SOURCES[regime], extrapolation=applied)
    return Generated(Scenarios(shock.names(list(SOLVENCY_SCENARIOS)), moves), report)


def assess(shock: SolvencyShock, priced: Priced, context: Context) -> SolvencyAssessment:
    changes = by_currency(priced, context)
    aggregates = aggregate(changes, shock.aggregation)
    loss, worst = largest_loss(aggregates)
    return SolvencyAssessment(
        aggregation=shock.aggregation,
        changes=value_changes(priced, changes, aggregates),
        worst_scenario=None if worst is None else priced.scenarios.names[worst],
        capital_requirement=loss,
    )


EXAMPLE = {"kind": "solvency2", "regime": "eu_2015"}
KINDS = (
    ShockKind(
        SolvencyShock,
        generate,
        EXAMPLE,
        check=check,
        report=SolvencyReport,
        assessment=SolvencyAssessment,
        assess=assess,
    ),
)
