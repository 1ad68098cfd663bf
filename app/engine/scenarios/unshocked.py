"""The risk of a book that a historical or drawn shock leaves out."""

from collections import Counter
from collections.abc import Collection
from typing import Literal, TypeAlias

import numpy as np

from app.engine.context import Context
from models.arrays import BP
from models.errors import Notice
from models.pricing.book import Book
from models.shocks.scenarios import Scenarios

Role: TypeAlias = Literal["curve", "surface", "currency"]

_WIDE, _MATERIAL = 50 * BP, 0.05  # a spread, and the share of gross value that has one
NOT_SHOCKED = "not_shocked"  # the detail that lists the labels of what stays still in only some scenarios


def label(role: Role, name: str) -> str:
    return f"{role} {name!r}"


def exchange_histories(book: Book, context: Context) -> list[str]:
    """Those of the market's datasets that hold exchange rates, if the book depends on any."""
    held = book.market.datasets if book.foreign else ()
    return [id for id in held if context.workspace.get("datasets", id).kind == "series"]


def unshocked(scenarios: Scenarios, book: Book) -> list[Notice]:
    """A what-if moves what it says, but a replay or a distribution is read as all the risk that there is."""
    parts = Counter(one for labels in scenarios.details.get(NOT_SHOCKED, ()) if labels for one in labels)
    still = []
    held: tuple[tuple[Role, list[str], Collection[str]], ...] = (
        ("curve", book.curves, scenarios.moves),
        ("surface", book.surfaces, scenarios.surfaces),
        ("currency", book.foreign, scenarios.fx),
    )
    for role, names, moved in held:
        for name in names:
            if name not in moved:
                still.append(label(role, name))
            elif count := parts[label(role, name)]:
                still.append(f"{label(role, name)} (in {count:,} of {len(scenarios):,} scenarios)")
    if not still:
        return _held_spreads(scenarios, book)
    message = (
        f"The book depends on {', '.join(still)}, which the shock leaves still, so that risk is left out. "
        "A shock from history replays what its `more_datasets` hold, on the dates that they cover."
    )
    return [Notice("risk_not_shocked", message), *_held_spreads(scenarios, book)]


def _held_spreads(scenarios: Scenarios, book: Book) -> list[Notice]:
    """Of bonds as they trade, whose price shows credit or inflation risk that their curve does not hold."""
    wide = np.zeros(len(book), bool)
    for places, quotes, _ in book.quotes:
        wide[places] = np.abs(quotes.spread) > _WIDE
    if scenarios.spreads or not wide.any():
        return []
    sizes = np.abs(book.values)
    if not sizes[wide].sum() > _MATERIAL * sizes.sum():
        return []
    message = (
        f"{sizes[wide].sum() / sizes.sum():.0%} of gross value is priced over {_WIDE / BP:.0f} bp from its curve. The "
        "shock holds those credit spreads or breakevens still, so their risk is left out. Give such bonds a curve or "
        "real_curve with its own history, or add a `spread` or `breakeven` shock."
    )
    return [Notice("spreads_not_shocked", message)]
