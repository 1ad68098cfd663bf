"""The risk of a book that a historical or drawn shock leaves out."""

from collections import Counter
from collections.abc import Collection
from typing import Literal, TypeAlias

from app.engine.context import Context
from models.errors import Notice
from models.pricing.book import Book
from models.shocks.scenarios import Scenarios

Role: TypeAlias = Literal["curve", "surface", "currency"]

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
        return []
    message = (
        f"The book depends on {', '.join(still)}, which the shock leaves still, so that risk is left out. "
        "A shock from history replays what its `more_datasets` hold, on the dates that they cover."
    )
    return [Notice("risk_not_shocked", message)]
