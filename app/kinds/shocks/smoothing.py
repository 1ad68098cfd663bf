"""Whether the factor method has smoothed away risk that a book has."""

import numpy as np

from app.engine.context import Context
from app.engine.kind import Priced
from app.kinds.shocks import history
from models.errors import Notice
from models.shocks.scenarios import Scenarios

_TOLERANCE = 0.1
_MOST_WINDOWS = 2_000  # enough to compare two sizes


def review(shock: history.HistoryShock, priced: Priced, context: Context) -> None:
    """Price the same windows both ways. Spreads and butterflies live in what the factors leave out."""
    if shock.replays != "factor":
        return
    book, quiet = priced.book, history.aside(context)
    measured = history.measure(shock, book.market, quiet)
    count = len(measured.windows)
    rows = np.arange(0, count, -(-count // _MOST_WINDOWS))
    with np.errstate(over="ignore", invalid="ignore"):
        smooth, whole = (
            book.pnl(Scenarios([""] * count, history.moves(one, measured, book.market, quiet)).take(rows))
            for one in (shock, shock.whole())
        )
    if count == 1:
        dropped = abs(smooth[0] - whole[0]) > _TOLERANCE * abs(whole[0]) + 1e-9 * np.abs(book.values).sum()
        found = f"the curves' P&L is {smooth[0]:,.0f}, and with their whole change {whole[0]:,.0f}"
    else:
        kept, size = np.linalg.norm(smooth), np.linalg.norm(whole)
        dropped = kept < (1 - _TOLERANCE) * size
        found = f"the book's P&L is {kept / (size or 1):.0%} of the size that whole changes give"
    if dropped:
        message = f"With the factor method {found}. Leave out `method` and `model` to replay whole changes."
        context.warn(Notice("risk_dropped", message))
