"""The `fx` shock: exchange rates move, and curves do not."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Currency
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from models.arrays import PERCENT, Vector
from models.errors import InputError, Notice
from models.market import Market
from models.shocks.scenarios import Scenarios

FxShifts: TypeAlias = Annotated[
    dict[Currency, Annotated[float, Field(gt=-100, le=100_000)]],
    Field(description="The change of each currency's value in the reporting currency: -10 is a fall of 10%."),
]


class FxShock(Shock):
    """Currencies gain or lose against the reporting currency. Combine it with other shocks to move curves too."""

    kind: Literal["fx"]
    shifts_pct: FxShifts = Field(min_length=1)

    @model_validator(mode="after")
    def _no_curves(self) -> Self:
        if self.curves or self.options():
            raise ValueError("it moves no curve, so it takes no curves or options; put them on a `combined` shock")
        return self


def changes(shifts_pct: dict[str, float], market: Market) -> dict[str, Vector]:
    """As `Scenarios.fx` has them, for one scenario."""
    for currency in shifts_pct:
        if market.reporting_currency is None:
            raise InputError("Exchange rates cannot move without market.reporting_currency and market.fx.")
        if currency == market.reporting_currency:
            raise InputError(f"{currency} is the reporting currency. Shift the other currencies against it.")
        market.exchange_rate(currency)
    return {currency: np.array([shift * PERCENT]) for currency, shift in shifts_pct.items()}


def generate(shock: FxShock, market: Market, context: Context) -> Generated:
    if 0 < max(map(abs, shock.shifts_pct.values())) <= 0.5:
        context.warn(Notice("suspect_unit", "No shift in shifts_pct is above 0.5%. For a fall of 10%, write -10."))
    label = ", ".join(f"{currency} {shift:+g}%" for currency, shift in shock.shifts_pct.items())
    return Generated(Scenarios([shock.name or label], {}, fx=changes(shock.shifts_pct, market)))


def check(shock: FxShock, market: Market, context: Context) -> None:
    changes(shock.shifts_pct, market)


_MARKET = {"dataset": "example-curves", "reporting_currency": "EUR", "fx": {"USD": 0.92, "GBP": 1.17}}
KINDS = (ShockKind(FxShock, generate, {"kind": "fx", "shifts_pct": {"USD": -10}}, _MARKET, check),)
