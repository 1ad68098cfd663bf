"""Any shock: the registered kinds, their combination, and the making of a request's scenarios."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import Result
from app.engine.kind import Generated, Priced, ShockKind
from app.engine.scenarios.shock import Shock
from models.errors import InputError, Notice
from models.market import Market
from models.shocks.scenarios import Scenarios, overlay

# Fields that the options common to all shocks add to a scenario.
COMMON_DETAILS: tuple[type[Result], ...] = tuple(option.details for option in registry.shock_options())

if TYPE_CHECKING:
    _Part: TypeAlias = Shock
else:
    _Part = registry.one_of(kind.request for kind in registry.shocks().values())


class CombinedShock(Shock):
    """Shocks in turn, each on the market that those before it leave. Only the last may give several scenarios."""

    kind: Literal["combined"]
    shocks: list[_Part] = Field(min_length=1, max_length=100, description="They inherit `curves` if they name none.")

    @model_validator(mode="after")
    def _linked_as_a_whole(self) -> Self:
        if any("linked" in part.options() for part in self.shocks):
            raise ValueError("put `linked` on the combined shock, so that it follows the whole move")
        return self

    def parts(self) -> list[Shock]:
        return [part.model_copy(update={"curves": part.curves or self.curves}) for part in self.shocks]


def _combine(shock: CombinedShock, market: Market, context: Context) -> Generated:
    total, labels = Scenarios([""], {}), []
    for part in shock.parts():
        if len(total) > 1:
            raise InputError(
                f"Only the last of combined shocks may give several scenarios, and one before it gives {len(total)}."
            )
        scenarios = generate(part, total.applied(market), context).scenarios
        context.admit(len(scenarios), sum(move.tenors.size for move in total.moves.values()))
        total = overlay(total, scenarios)
        labels.append(total.names[0])
    if len(total) == 1:
        return Generated(replace(total, names=[shock.name or " + ".join(labels)]))
    prefix = f"{shock.name} " if shock.name else "".join(f"{label} + " for label in labels[:-1])
    return Generated(replace(total, names=[prefix + name for name in total.names]))


def _assess_last(shock: CombinedShock, priced: Priced, context: Context) -> Result | None:
    """A shock with an assessment gives several scenarios, so it is the last."""
    last = shock.parts()[-1]
    return assess(last, priced, context) if (assess := KINDS[last.kind].assess) else None


def _check_parts(shock: CombinedShock, market: Market, context: Context) -> None:
    before = context.admitted
    for part in shock.parts():
        context.admitted = before  # only the last part's scenarios count
        _check(part, market, context)


_EXAMPLE = {
    "kind": "combined",
    "name": "bear flattener",
    "shocks": [{"kind": "parallel", "shift_bp": 100}, {"kind": "twist", "short_bp": 50, "long_bp": -25}],
}
_ASSESSMENTS: Any = reduce(or_, [kind.assessment for kind in registry.shocks().values() if kind.assessment])
KINDS: dict[str, ShockKind[Any]] = registry.shocks() | {
    "combined": ShockKind(
        CombinedShock, _combine, _EXAMPLE, check=_check_parts, assessment=_ASSESSMENTS, assess=_assess_last
    )
}

if TYPE_CHECKING:
    AnyShock: TypeAlias = Shock
else:
    AnyShock = registry.one_of(kind.request for kind in KINDS.values())

Shocks: TypeAlias = Annotated[list[AnyShock], Field(min_length=1, max_length=20_000, fail_fast=True)]


@dataclass(frozen=True)
class Block:
    """One shock's scenarios."""

    scenarios: Scenarios
    report: dict[str, Any] | None


def _last_kind(shock: Shock) -> ShockKind[Any]:
    return KINDS[(shock.shocks[-1] if isinstance(shock, CombinedShock) else shock).kind]


def draws(shock: Shock) -> bool:
    """Whether its scenarios are equally likely."""
    return _last_kind(shock).draws


@contextmanager
def _at(place: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.pointer = f"/shocks/{place}{error.pointer or ''}"
        raise


def _check(shock: Shock, market: Market, context: Context) -> None:
    shock.check_common(market, context)
    if check := KINDS[shock.kind].check:
        check(shock, market, context)


def check_shocks(shocks: list[Shock], market: Market, context: Context) -> int:
    """The quick refusals. Returns how many scenarios a portfolio would at least be priced under, in one pass."""
    _admit_curves(shocks, market, context)
    given = assessed = 0
    for place, shock in enumerate(shocks):
        before = context.admitted
        with _at(place):
            _check(shock, market, context)
        admitted = context.admitted - before
        if _last_kind(shock).assess:  # it gives a few of those that it admitted, and measures them against all
            assessed, admitted = max(assessed, admitted), 1
        given += max(admitted, 1)
        context.limit(given, "scenarios", "scenarios")
    return max(given, assessed)


def _admit_curves(shocks: list[Shock], market: Market, context: Context) -> None:
    # Every scenario shows every curve, and a moved curve's upkeep is worth some twenty numbers.
    least = len(shocks) * sum(curve.tenors.size + 20 for curve in market.curves.values())
    context.limit(least, "scenarios × grid points", "scenario_points")


def generate(shock: Shock, market: Market, context: Context) -> Generated:
    """One shock's scenarios."""
    kind = KINDS[shock.kind]
    if not shock.options():
        return kind.generate(shock, market, context)
    shock.check_common(market, context)
    whole, making, finishing = context.progress, context.stage(0.0, 0.7), context.stage(0.7, 1.0)
    context.progress = making
    generated = kind.generate(shock, shock.prepared(market, context), context)
    context.progress = finishing
    scenarios = shock.finish(generated.scenarios, market, context)
    context.progress = whole
    return replace(generated, scenarios=scenarios)


def generate_all(shocks: list[Shock], market: Market, context: Context) -> list[Block]:
    """Each shock's scenarios, under names that are distinct across them."""
    _admit_curves(shocks, market, context)
    blocks: list[Block] = []
    count = points = 0
    whole = context.progress
    for place, shock in enumerate(shocks):
        context.progress = context.stage(place / len(shocks), (place + 1) / len(shocks))
        with _at(place):
            generated = generate(shock, market, context)
            scenarios = generated.scenarios
            for name, move in scenarios.moves.items():
                context.limit(move.tenors.size, f"grid points for curve {name!r}", "grid_points")
                if not np.isfinite(move.shifts).all():
                    raise InputError(f"The shock moves curve {name!r} beyond any finite rate.")
                points += move.shifts.size
        points += len(scenarios) * len(scenarios.fx)
        count, points = count + len(scenarios), points + sum(shifts.size for shifts in scenarios.surfaces.values())
        context.limit(count, "scenarios", "scenarios")
        context.limit(points, "scenarios × grid points", "scenario_points")
        blocks.append(Block(scenarios, generated.report.model_dump(mode="json") if generated.report else None))
        context.progress(1.0)
        context.progress = whole
    return _named_apart(blocks, context)


def _named_apart(blocks: list[Block], context: Context) -> list[Block]:
    names = [name for block in blocks for name in block.scenarios.names]
    if len(taken := set(names)) == len(names):
        return blocks
    seen: dict[str, int] = {}

    def distinct(name: str) -> str:
        seen[name] = seen.get(name, 0) + 1
        if seen[name] == 1:
            return name
        return distinct(name) if (numbered := f"{name} #{seen[name]}") in taken else numbered

    renamed = [
        replace(block, scenarios=replace(block.scenarios, names=list(map(distinct, block.scenarios.names))))
        for block in blocks
    ]
    repeated = next(name for name, count in seen.items() if count > 1)
    context.warn(
        Notice("scenario_renamed", f"Several scenarios are called {repeated!r}; repeats are numbered, as in '#2'.")
    )
    return renamed
