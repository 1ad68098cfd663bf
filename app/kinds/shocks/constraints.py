"""The `constraints` of any shock."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.engine.context import Context
from app.engine.fields import BasisPoints, Label, Percent, Result, Schema, Tenors
from app.engine.kind import ShockOption
from models.arrays import BP, PERCENT
from models.errors import InputError, Notice
from models.market import Market
from models.shocks import constraints as rules
from models.shocks.constraints_market import Constrained, check_order, constrain
from models.shocks.scenarios import Scenarios


class FloorByTenor(Schema):
    """Linear between the tenors, and flat outside."""

    tenors: Tenors
    rates_pct: list[Percent] = Field(max_length=10_000, description="One for each tenor.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.tenors) != len(self.rates_pct):
            raise ValueError(f"there are {len(self.tenors)} tenors and {len(self.rates_pct)} rates")
        return self


class CurveOrder(Schema):
    """One curve stays at or below another."""

    lower: Label
    upper: Label
    buffer_bp: BasisPoints = Field(
        default=0, description="How far `lower` may exceed `upper`. Negative demands a spread of that size."
    )


AnyFloor = Annotated[
    Annotated[Percent, Tag("flat")] | Annotated[FloorByTenor, Tag("by_tenor")],
    Discriminator(lambda value: "by_tenor" if isinstance(value, dict | FloorByTenor) else "flat"),
]


class Constraints(Schema):
    """A scenario that breaks one is replaced by the nearest that meets them all. Only shocked curves give way."""

    floor_pct: AnyFloor | None = Field(default=None, description="The lowest zero rate: a number, or one by tenor.")
    forward_floor_pct: Percent | None = Field(default=None, description="The lowest instantaneous forward rate.")
    order: list[CurveOrder] = Field(default=[], max_length=50)
    correction: Literal["auto", "factors", "nodes"] = Field(
        default="auto",
        description="Correct within the shock's factor model (Björk-Christensen if it has none), or node by node. "
        "`auto` is `factors` if the shock has a factor model, and otherwise `nodes`.",
    )
    allow_rises: bool = Field(
        default=False,
        description="Let the correction for a floor raise a rate that the shock lowered, as the paper's does.",
    )
    order_moves: Literal["both", "lower"] = Field(
        default="both",
        description="Which curves give way to an order. With `lower`, the upper is settled first, as in the paper.",
    )
    base_breach: Literal["relax", "enforce"] = Field(
        default="relax", description="Where the base market breaks a bound: take the base's value as the bound, or not."
    )

    def build(self) -> rules.Constraints:
        floor = None
        if isinstance(self.floor_pct, FloorByTenor):
            tenors, rates = np.array(sorted(zip(self.floor_pct.tenors, self.floor_pct.rates_pct, strict=True))).T
            floor = rules.Floor(tenors, rates * PERCENT)
        elif self.floor_pct is not None:
            floor = rules.Floor.flat(self.floor_pct * PERCENT)
        return rules.Constraints(
            floor,
            None if self.forward_floor_pct is None else self.forward_floor_pct * PERCENT,
            tuple(rules.Order(pair.lower, pair.upper, pair.buffer_bp * BP) for pair in self.order),
            relax_to_base=self.base_breach == "relax",
        )

    def check(self, market: Market) -> None:
        try:
            check_order(self.build(), market)
        except InputError as error:
            error.pointer = "/constraints/order"
            raise

    def apply(self, scenarios: Scenarios, market: Market, context: Context) -> Scenarios:
        self.check(market)
        if not scenarios.moves or not all(np.isfinite(move.shifts).all() for move in scenarios.moves.values()):
            return scenarios  # nothing to correct, or a fault that the caller reports
        floor_nodes = len(self.floor_pct.tenors) if isinstance(self.floor_pct, FloorByTenor) else 0
        points = sum(scenarios.grid(market, name).size + floor_nodes for name in scenarios.moves)
        context.limit(len(scenarios) * points, "scenarios × grid points", "scenario_points")
        try:
            found = constrain(
                self.build(),
                market,
                scenarios,
                by_node=None if self.correction == "auto" else self.correction == "nodes",
                keep_falls=not self.allow_rises,
                upper_first=self.order_moves == "lower",
                progress=context.progress,
            )
        except InputError as error:
            error.pointer = "/constraints"
            raise
        context.warn(*found.system.notices, *found.projection.notices, *_summary(found, scenarios))
        result = found.scenarios
        return replace(result, details=result.details | {"constraints": _details(found)})


class BoundConstraint(Result):
    """A constraint that the shock broke, or that the corrected curves rest on."""

    constraint: rules.RuleKind
    curves: list[str] = Field(description="For an order, the lower and then the upper.")
    breach_bp: float = Field(description="The most by which the shock broke it; zero if only the correction would.")
    breach_tenor: float | None
    binding_tenors: list[float] | None = Field(
        description="The shortest and the longest tenor at which the result rests on it; null if it clears it."
    )


class Correction(Result):
    largest_bp: dict[str, float] = Field(description="Each curve's largest change, with its sign.")
    bound: list[BoundConstraint]


class ConstraintDetails(Result):
    constraints: Correction | None = Field(default=None, description="Null if the scenario needed no correction.")


def _overshoot(found: Constrained, raw: Scenarios) -> str:
    """A floor alone is expected only to lift rates, and the nearest curve of a family may also lower some."""
    if any(rule.kind != "floor" for rule in found.system.rules):
        return ""
    falls = {
        name: (raw.moves[name].at(move.tenors) - move.shifts).max() for name, move in found.scenarios.moves.items()
    }
    name = max(falls, key=falls.__getitem__)
    if falls[name] < BP:
        return ""
    return (
        f" To keep its shape, {name} was also lowered elsewhere, by up to {falls[name] / BP:.3g} bp; set correction "
        "to `nodes` to cut it off at the floor instead."
    )


def _summary(found: Constrained, raw: Scenarios) -> list[Notice]:
    projection = found.projection
    if not projection.adjusted.any():
        return []
    largest = np.abs(list(projection.largest_correction.values())).max(axis=0)
    counts = zip(found.system.rules, (projection.breach > 0).sum(axis=0), strict=True)
    message = (
        f"{projection.adjusted.sum()} of {largest.size} scenarios were corrected, by up to {largest.max() / BP:.4g} bp "
        f"({found.scenarios.names[largest.argmax()]}). Broken: "
        f"{'; '.join(f'{rule.label} in {count}' for rule, count in counts if count)}."
    )
    return [Notice("constraints_bound", message + _overshoot(found, raw))]


def _details(found: Constrained) -> list[Any]:
    """A `Correction` for each scenario that has one."""
    projection = found.projection
    details: list[Any] = [None] * len(found.scenarios)
    rows = np.flatnonzero(projection.adjusted)
    largest = np.round(np.column_stack(list(projection.largest_correction.values()))[rows] / BP, 6)
    for row, sizes in zip(rows.tolist(), largest.tolist(), strict=True):
        details[row] = {"largest_bp": dict(zip(projection.largest_correction, sizes, strict=True)), "bound": []}
    for place, rule in enumerate(found.system.rules):
        binds = ~np.isnan(projection.first_binding[:, place])
        rows, curves = np.flatnonzero(binds | (projection.breach[:, place] > 0)), list(rule.curves)
        columns = (projection.breach / BP, projection.breach_tenor, projection.first_binding, projection.last_binding)
        values = (np.round(column[rows, place], 9).tolist() for column in columns)
        for row, breach, tenor, first, last in zip(rows.tolist(), *values, strict=True):
            details[row]["bound"].append(
                {
                    "constraint": rule.kind,
                    "curves": curves,
                    "breach_bp": breach,
                    "breach_tenor": tenor if breach else None,
                    "binding_tenors": [first, last] if binds[row] else None,
                }
            )
    return details


KINDS = (
    ShockOption(
        "constraints",
        Annotated[Constraints | None, Field(description="Floors, and order between curves.")],
        lambda constraints, market, _: constraints.check(market),
        Constraints.apply,
        ConstraintDetails,
    ),
)
