"""Bonds' prices, yields, spreads and durations, as columns of an answer."""

import numpy as np

from models.arrays import BP, Vector
from models.pricing.book import Book


@np.errstate(all="ignore")  # what has no value has no duration
def quote_columns(book: Book, dv01: Vector) -> dict[str, Vector]:
    """NaN for a position that has no such measure. A column that no position has is left out."""
    if not book.quotes:
        return {}
    columns: dict[str, Vector] = {}
    for places, quotes, exchange_rates in book.quotes:
        values = book.values[places]
        own = quotes.columns(values / exchange_rates, book.accrued[places] / exchange_rates)
        own |= {"effective_duration": dv01[places] / (BP * values), "effective_convexity": 1 / values}
        for name, column in own.items():
            if name not in columns:
                columns[name] = np.full(len(book), np.nan)
            columns[name][places] = column
    for places, pricer in book.pricers:
        if not np.isnan(columns["effective_convexity"][places]).all():
            columns["effective_convexity"][places] *= pricer.gamma()
    for column in columns.values():
        column[np.isinf(column)] = np.nan
    return columns


def book_duration(book: Book, dv01: float) -> float | None:
    """None if the book's value is small beside those of its positions."""
    value = float(book.values.sum())
    return dv01 / (BP * value) if abs(value) > 0.1 * float(np.abs(book.values).sum()) else None
