"""A scenario's attribution, as results and table rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.kind import Table
from models.arrays import BP
from models.errors import InputError, Notice
from models.factors.loadings import FactorModel
from models.pricing.book import Book
from models.risk.attribution import Attribution, attribute
from models.shocks.scenarios import Scenarios

OTHER, VOLATILITY, FX = "other", "volatility", "fx"
_NOTABLE = 1e-3  # of the parts' gross size


class PnlParts(Result):
    """`by_factor` and `unexplained` add up to the move's P&L. So do the other fields, with `behaviour`."""

    by_curve: dict[str, float]
    by_surface: dict[str, float]
    by_currency: dict[str, float] = Field(default={}, description="From each exchange rate that moves.")
    by_spread: dict[str, float] = Field(default={}, description="From positions' own `spread` and `breakeven`.")
    by_factor: dict[str, float] = Field(
        description="Over all curves. `other` is the shape that the factors miss; `volatility` is all surfaces, and "
        "`fx` all exchange rates. Those of `by_spread` are here too, and `behaviour` is from `irrbb`'s multipliers."
    )
    unexplained: float = Field(description="Numerical error: rounding, unless the book's value has a kink.")


def _own(found: Attribution) -> dict[str, float]:
    """The parts that belong to positions, and to no curve."""
    return found.spreads | ({"behaviour": found.behaviour} if found.behaviour else {})


def explain(book: Book, scenario: Scenarios, model: FactorModel, context: Context) -> tuple[PnlParts, Attribution]:
    found = attribute(book, scenario, model)
    if not abs(found.unexplained) < 1e100:
        raise InputError(f"Scenario {scenario.names[0]!r} has no finite P&L. Check its size and unit.")
    by_factor = {
        factor: float(sum(parts[at] for parts in found.curves.values()))
        for at, factor in enumerate((*model.factors, OTHER))
    }
    if found.surfaces:
        by_factor[VOLATILITY] = sum(found.surfaces.values())
    if found.currencies:
        by_factor[FX] = sum(found.currencies.values())
    by_factor |= _own(found)
    if abs(found.unexplained) > _NOTABLE * sum(map(abs, by_factor.values())) + 1e-12 * abs(book.values).sum():
        message = (
            f"The attribution of {scenario.names[0]!r} leaves {found.unexplained:,.2f} unexplained, since the book's "
            "value bends sharply along the move, as an option's does near expiry."
        )
        context.warn(Notice("attribution_inexact", message))
    by_curve = {name: float(parts.sum()) for name, parts in found.curves.items()}
    parts = PnlParts(
        by_curve=by_curve,
        by_surface=found.surfaces,
        by_currency=found.currencies,
        by_spread=found.spreads,
        by_factor=by_factor,
        unexplained=found.unexplained,
    )
    return parts, found


def factor_rows(found: Attribution, model: FactorModel) -> list[dict[str, Any]]:
    """P&L by curve and factor, with the factor's change."""
    nothing = float("nan")
    rows = [
        {"curve": name, "factor": factor, "change_bp": change, "pnl": pnl}
        for name, parts in found.curves.items()
        for factor, change, pnl in zip(
            (*model.factors, OTHER), (*found.changes[name] / BP, nothing), parts, strict=True
        )
    ]
    rows += [{"curve": "", "factor": risk, "change_bp": nothing, "pnl": pnl} for risk, pnl in _own(found).items()]
    return rows + [
        {"curve": name, "factor": factor, "change_bp": nothing, "pnl": pnl}
        for factor, parts in ((VOLATILITY, found.surfaces), (FX, found.currencies))
        for name, pnl in parts.items()
    ]


def from_rows(rows: Iterable[Mapping[str, Any]]) -> Table:
    """Rows as columns. An amount that a row lacks is zero."""
    listed = list(rows)
    columns = {
        key: [row.get(key, 0.0) for row in listed] for key in dict.fromkeys(key for row in listed for key in row)
    }
    return {key: values if isinstance(values[0], str) else np.array(values) for key, values in columns.items()}


def require_finite(book: Book) -> None:
    if not (sound := np.abs(book.values) < 1e100).all():
        raise InputError(f"Position {book.ids[int(sound.argmin())]!r} has no finite value. Check its spread and curve.")
