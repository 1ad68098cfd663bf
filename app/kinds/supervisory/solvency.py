"""The `solvency2` shock: the standard formula's rise and fall of the term structure, and its capital requirement."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Result, Schema, Tenors
from app.engine.kind import Generated, Priced, ShockKind
from app.kinds.supervisory.base import PostShockFloor, SupervisoryShock, ValueChange, by_currency, value_changes
from models.arrays import BP, PERCENT, Vector
from models.errors import Notice
from models.market import Market
from models.shocks.scenarios import Scenarios
from models.shocks.supervisory import SOLVENCY_SCENARIOS, solvency_move
from models.shocks.supervisory_capital import aggregate, largest_loss
from models.shocks.supervisory_tables import SOLVENCY_2015, SOLVENCY_REPLACED, SOLVENCY_SOURCE, SolvencyTable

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
    regime: Literal["eu_2015", "custom"] | None = Field(
        default=None,
        description="Default: `eu_2015`, or `custom` with a `table`. Confirm the regime in force with your supervisor.",
    )
    table: SolvencyRows | None = Field(default=None, description="Linear between tenors and flat outside.")
    aggregation: Literal["losses_only", "net"] = Field(
        default="losses_only", description="Whether a gain in one currency offsets a loss in another (`net`)."
    )

    @model_validator(mode="after")
    def _has_table(self) -> Self:
        if self.regime and (self.regime == "custom") != (self.table is not None):
            raise ValueError("the regime `custom` needs a table, and `eu_2015` takes none")
        return self


class SolvencyReport(Result):
    regime: Literal["eu_2015", "custom"]
    source: str


class SolvencyAssessment(Result):
    aggregation: Literal["losses_only", "net"]
    changes: list[ValueChange] = Field(description="Of the portfolio, taken as assets less liabilities.")
    worst_scenario: str | None = Field(description="The one that sets the requirement; null if neither loses.")
    capital_requirement: float = Field(description="The larger aggregate loss, before any loss absorption.")


def check(shock: SolvencyShock, market: Market, context: Context) -> None:
    shock.drivers(market)


def generate(shock: SolvencyShock, market: Market, context: Context) -> Generated:
    if shock.table:
        table, report = shock.table.build(), SolvencyReport(regime="custom", source="The request's own table")
    else:
        table, report = SOLVENCY_2015, SolvencyReport(regime="eu_2015", source=SOLVENCY_SOURCE)
        if market.as_of >= SOLVENCY_REPLACED:
            message = (
                f"Regulation 2026/269 is reported to replace these shocks from {SOLVENCY_REPLACED}, and the valuation "
                f"date is {market.as_of}. Its figures are not built in: give them in `table`."
            )
            context.warn(Notice("regime_not_in_force", message))
    moves = shock.moves(market, context, lambda curve: solvency_move(curve, table))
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
