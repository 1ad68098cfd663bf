"""What all shocks share."""

from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Label, Labels, Schema
from app.engine.kind import Generated
from app.kinds.shocks.constraints import Constraints
from app.kinds.surfaces.linked import LinkedFit, apply_links, check_links
from models.errors import InputError
from models.market import Curve, Market
from models.shocks.scenarios import Move, Scenarios


class Shock(Schema):
    kind: str
    name: Label | None = Field(default=None, description="The scenario's name, or the prefix of several.")
    curves: Labels | None = Field(
        default=None, description="The curves that move. Default: all rate curves. CDS spreads move when named."
    )
    constraints: Constraints | None = Field(default=None, description="Floors, and order between curves.")
    linked: list[LinkedFit] | None = Field(
        default=None, max_length=20, description="Volatility surfaces and other rates that follow the curves."
    )

    def check_common(self, market: Market, context: Context) -> None:
        """The quick refusals of the fields that every shock has."""
        for name in self.curves or ():
            market.curve(name)
        if self.constraints:
            self.constraints.check(market)
        if self.linked:
            check_links(self.linked, market, context)

    def finish(self, scenarios: Scenarios, market: Market, context: Context) -> Scenarios:
        """Scenarios under the shock's constraints, with whatever is linked to them."""
        if self.constraints:
            scenarios = self.constraints.apply(scenarios, market, context)
        return apply_links(self.linked, scenarios, market, context) if self.linked else scenarios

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
