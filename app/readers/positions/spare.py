"""Cells that a position can do without, and that do not fit the rest of its row.

A spreadsheet often has such a column for show. Release 1.0.0 did not read them, so a row is not refused for one.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from app.readers.positions.cells import Cells, days_of
from models.arrays import Mask


def misfits(fields: Mapping[str, Cells], count: int) -> Iterator[tuple[str, Mask]]:
    """Each field, with the rows in which to leave it unread."""
    none = np.zeros(count, bool)

    def given(name: str) -> Mask:
        return fields[name].filled if name in fields else none

    def dated(name: str) -> Mask:
        return ~np.isnan(days_of(fields[name])) if name in fields else none

    valued = none
    if "market_value" in fields and "notional" in fields:
        unlike = fields["market_value"].numbers * fields["notional"].numbers <= 0
        valued = given("market_value") & ~unlike
        yield "market_value", unlike | (valued & given("clean_price"))
    if "spread_bp" in fields and (valued.any() or "clean_price" in fields):
        yield "spread_bp", (valued | given("clean_price")) & (np.abs(fields["spread_bp"].numbers) > 0)
    if "first_coupon" in fields:
        yield "first_coupon", given("first_coupon") & ~given("start")
    if "calendar" in fields and "maturity" in fields:
        yield "calendar", given("calendar") & ~(dated("maturity") | dated("start") | given("index"))
