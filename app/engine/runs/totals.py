"""A book's total P&L in every scenario, in pieces that workers can share."""

import numpy as np

from app.engine.context import Context
from app.engine.parts import Piece, divide
from models.arrays import Progress, Vector
from models.pricing.book import Book
from models.pricing.pricer import blocks
from models.shocks.scenarios import Scenarios

_FEWEST_SCENARIOS = 16  # in a piece, so that a call to each pricer is worth its cost


def total_pnl(book: Book, batches: list[Scenarios], context: Context, progress: Progress) -> Vector:
    """A piece is a quarter of the dearest pricer's block of scenarios, so that no worker is long the last."""
    if context.synchronous:
        return np.concatenate([book.pnl(batch) for batch in batches])
    size = min((pricer.totals_at_once or pricer.block_size // 4 for _, pricer in book.pricers), default=0)
    pieces = [(batch, rows) for batch in batches for rows in blocks(len(batch), max(size, _FEWEST_SCENARIOS))]

    @np.errstate(over="ignore", invalid="ignore")  # the caller refuses what is not finite
    def work(number: int) -> Piece:
        batch, rows = pieces[number]
        return {"pnl": book.pnl(batch.take(rows))}

    return np.concatenate([piece["pnl"] for piece in divide(context, len(pieces), work, progress)])
