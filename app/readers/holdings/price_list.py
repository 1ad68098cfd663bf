"""A price list joined to a book, by ISIN or CUSIP."""

import numpy as np

from app.readers.cells.words import listing
from app.readers.holdings.facts import Facts
from models.errors import InputError

_LEADING = ("price", "dirty_price", "duration", "convexity", "spread_duration", "index_ratio")  # beat the book's
_BACKING = ("coupon", "maturity", "type", "description", "currency")  # fill the book's blanks


def _security(code: str) -> str:
    """A North American ISIN holds the CUSIP."""
    code = code.upper()
    return code[2:11] if len(code) == 12 and code.startswith(("US", "CA")) else code


def join(book: Facts, prices: Facts) -> None:
    name = prices.source.layout.file
    if "code" not in book.columns or "code" not in prices.columns:
        lacking = name if "code" in book.columns else "the book"
        raise InputError(f"A price list is joined by ISIN or CUSIP, and {lacking} has no such column.")
    if prices.columns.keys().isdisjoint(("price", "dirty_price")):
        raise InputError(f"The price list {name} has no column of prices. Name yours with columns=NAME=price.")
    quoted = np.column_stack([prices.numbers("price"), prices.numbers("dirty_price")])
    listed: dict[str, int] = {}
    for codes in prices.each("code"):
        for row, code in enumerate(codes):
            first = listed.setdefault(_security(code), row) if code else row
            if not np.array_equal(quoted[first], quoted[row], equal_nan=True):
                lines = listing(prices.body.lines[[first, row]])
                raise InputError(f"The price list {name} has two prices for {code} (row {lines}). Keep one day's.")
    rows = np.full(book.body.height, -1)
    for codes in book.each("code"):
        rows = np.where(rows < 0, codes.array(lambda code: listed.get(_security(code or ""), -1)), rows)
    if (rows < 0).all():
        raise InputError(f"The price list {name} has none of the book's securities.")
    if (rows < 0).any():
        book.source.warn("prices_missing", f"The price list lacks row {listing(book.body.lines[rows < 0])}.")
    for fact in prices.columns.keys() & {*_LEADING, *_BACKING}:
        column = prices.columns[fact][0].holding(prices.cells(fact).take(rows).without(rows < 0))
        column.at, own = -1, book.columns.get(fact, [])
        book.columns[fact] = [column, *own] if fact in _LEADING else [*own, column]
    if "value" in book.columns and ("face" in book.columns):  # the list's prices are the newer word
        for column in book.columns["value"]:
            column.cells = column.cells.without((rows >= 0) & ~np.isnan(quoted[rows]).all(axis=1))
