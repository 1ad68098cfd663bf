"""What all shocks share."""

from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import Field, create_model

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import Label, Labels, Schema
from app.engine.kind import Generated
from models.errors import InputError
from models.market import Curve, Market
from models.shocks.scenarios import Move, Scenarios

_OPTIONS = registry.shock_options()


class _Shock(Schema):
    kind: str
    name: Label | None = Field(default=None, description="The scenario's name, or the prefix of several.")
    curves: Labels | None = Field(
        default=None, description="The curves that move. Default: all rate curves. CDS spreads move when named."
    )

    def options(self) -> dict[str, Any]:
        """Those of the registered options that are given, such as `constraints`."""
        return {option.name: value for option in _OPTIONS if (value := getattr(self, option.name))}

    def check_common(self, market: Market, context: Context) -> None:
        """The quick refusals of the fields that every shock has."""
        for name in self.curves or ():
            market.curve(name)
        for option in _OPTIONS:
            if value := getattr(self, option.name):
                option.check(value, market, context)

    def prepared(self, market: Market, context: Context) -> Market:
        """The market to make the scenarios on, before the shock's options rework them."""
        for option in _OPTIONS:
            if option.prepare and (value := getattr(self, option.name)):
                market = option.prepare(value, market, context)
        return market

    def finish(self, scenarios: Scenarios, market: Market, context: Context) -> Scenarios:
        """Scenarios as the shock's options leave them."""
        for option in _OPTIONS:
            if value := getattr(self, option.name):
                scenarios = option.apply(value, scenarios, market, context)
        return scenarios

    def targets(self, market: Market) -> dict[str, Curve]:
        if self.curves is not None:
            return {name: market.curve(name) for name in self.curves}
        curves = {name: curve for name, curve in market.curves.items() if not curve.is_credit}
        if not curves:
            raise InputError(
                f"The market has no rate curve to move. Name CDS curves in `curves`: {', '.join(market.curves)}."
            )
        return curves

    def names(self, labels: list[str]) -> list[str]:
        """The names of several scenarios: their own labels, behind the shock's name if it has one."""
        return [f"{self.name} {label}" for label in labels] if self.name else labels

    def single(self, label: str, moves: dict[str, Move]) -> Generated:
        """One scenario, called `label` unless the shock has a name."""
        return Generated(Scenarios([self.name or label], moves))


if TYPE_CHECKING:
    Shock: TypeAlias = _Shock
else:
    Shock = create_model("Shock", __base__=_Shock, **{option.name: (option.annotation, None) for option in _OPTIONS})
