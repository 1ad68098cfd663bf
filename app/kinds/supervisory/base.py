"""What the supervisory shocks share: the curves they move, floors, and changes of value by currency."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Label, Result, Schema, Tenors
from app.engine.kind import Priced
from app.engine.portfolio.book import PlacedBook
from app.engine.projection import UNSTATED
from app.engine.scenarios.shock import Shock
from models.arrays import BP, PERCENT, Vector
from models.columns import Coded
from models.errors import InputError, Notice
from models.market import Curve, Market
from models.shocks.constraints import Floor
from models.shocks.scenarios import Move


class PostShockFloor(Schema):
    """No fall goes below this, and a rate that is below it already stays. Linear between tenors, flat outside."""

    tenors: Tenors
    rates_pct: list[Annotated[float, Field(ge=-50, le=100)]] = Field(max_length=200)

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.tenors) != len(self.rates_pct):
            raise ValueError(f"there are {len(self.tenors)} tenors and {len(self.rates_pct)} rates")
        return self

    def build(self) -> Floor:
        order = np.argsort(self.tenors)
        return Floor(np.array(self.tenors)[order], np.array(self.rates_pct)[order] * PERCENT)


class SupervisoryShock(Shock):
    risk_free_curves: dict[Label, Label] = Field(
        default={},
        max_length=1_000,
        description='For a curve that includes a spread, the risk-free curve whose move it takes: `{"CORP": "OIS"}`. '
        "Default: each curve's move comes from its own rates.",
    )

    def drivers(self, market: Market) -> dict[str, str]:
        """For each curve that moves, the curve that sizes its move."""
        targets = self.targets(market)
        for name, other in self.risk_free_curves.items():
            own, free = market.rate_curve(name).currency, market.rate_curve(other).currency
            if name not in targets:
                raise InputError(f"risk_free_curves names {name!r}, which is not among the shock's `curves`.")
            if own and free and own != free:
                raise InputError(f"Curve {name!r} is in {own}, and its risk-free curve {other!r} is in {free}.")
        for name in targets:
            market.rate_curve(name)
        return {name: self.risk_free_curves.get(name, name) for name in targets}

    def moves(
        self, market: Market, context: Context, shocked: Callable[[str, Curve], tuple[Move, list[str]]]
    ) -> dict[str, Move]:
        drivers, moves = self.drivers(market), {}
        for name in dict.fromkeys(drivers.values()):
            try:
                moves[name], floored = shocked(name, market.curves[name])
            except InputError as error:
                raise InputError(f"Curve {name!r}, once shocked: {error}") from error
            if floored:
                message = f"the post-shock floor cuts the fall short in {', '.join(floored)}."
                context.warn(Notice("floor_applied", message), about=f"Curve {name!r}")
        return {name: moves[driver] for name, driver in drivers.items()}


class ValueChange(Result):
    """One scenario's change of economic value, in the reporting currency. A loss is negative."""

    scenario: str
    by_currency: dict[str, float]
    net: float = Field(description="The plain sum, which is the scenario's `pnl`.")
    aggregate: float = Field(description="The sum by the regime's rule.")


def _doubt_real_curves(priced: Priced, context: Context) -> None:
    """Floors and proportional changes are meant for nominal rates. On real ones they move breakeven inflation."""
    assert isinstance(priced.book, PlacedBook)
    whole, moves = priced.book.placed, priced.scenarios.moves
    for real, nominal in Coded.zip(whole.portfolio.coded("real_curve"), whole.curves).values:
        if real in moves and nominal in moves:
            tenors = whole.market.curves[real].tenors
            if (gap := np.abs(moves[real].at(tenors) - moves[nominal].at(tenors)).max() / BP) > 1:
                message = (
                    f"The real curve {real!r} is shocked on its own rates, so breakevens move by up to {gap:.0f} bp. "
                    f'To hold them, set risk_free_curves to {{"{real}": "{nominal}"}}.'
                )
                context.warn(Notice("breakevens_moved", message))


def by_currency(priced: Priced, context: Context) -> dict[str, Vector]:
    """Each currency's P&L. Positions with no currency are in the book's, as they are valued."""
    book = priced.book
    still = [
        name for name in book.curves if name not in priced.scenarios.moves and not book.market.curves[name].is_credit
    ]
    if still:
        message = f"The book also depends on {', '.join(still)}, which the shock leaves still. The test is partial."
        context.warn(Notice("curve_not_shocked", message))
    _doubt_real_curves(priced, context)
    assumed = book.currency or UNSTATED
    changes = book.currency_pnl(priced.scenarios, assumed)
    return dict(sorted(changes.items()))


def value_changes(priced: Priced, changes: dict[str, Vector], aggregates: Vector) -> list[ValueChange]:
    return [
        ValueChange(
            scenario=name,
            by_currency={currency: values[row] for currency, values in changes.items()},
            net=priced.pnl[row],
            aggregate=aggregates[row],
        )
        for row, name in enumerate(priced.scenarios.names)
    ]
