"""Finding the table of positions in a sheet: its header, and the rows that are positions."""

import re
from collections.abc import Mapping

import numpy as np

from app.readers.cells.grid import Grid
from app.readers.cells.kernels import TEXT
from app.readers.cells.words import TOTAL, heading, is_unit, key, mentions, shown
from app.readers.formats.sources import Source, check_width
from app.readers.holdings.vocabulary import fact_of
from app.readers.options import PortfolioOptions
from app.readers.positions.columns import Column, renamed
from app.readers.positions.headings import field_of, scale_of
from app.readers.positions.scales import with_scales
from app.readers.rows import (
    LEFT,
    TOP,
    check_row_lengths,
    from_header_row,
    has_number,
    is_total,
    note_skipped,
)
from models.errors import InputError, LimitError

SPARE_ROWS = 1_000  # for titles, totals and notes


def too_many(rows: int, max_positions: int) -> LimitError:
    return LimitError(
        f"The file has {rows:,} rows and the limit is {max_positions:,} positions (CURVESTRESS_MAX_POSITIONS). Split "
        "the portfolio."
    )


def _find_header(grid: Grid, options: PortfolioOptions) -> int | None:
    """The first of the rows that name the most fields."""
    own = renamed(options)
    named = [
        sum(key(cell) in own or bool(field_of(cell) or fact_of(cell)) for cell in set(grid.row(row, LEFT)))
        for row in range(min(grid.height, TOP))
    ]
    return int(np.argmax(named)) if max(named) >= 2 else None


def holds_positions(grid: Grid, options: PortfolioOptions) -> bool:
    top = _find_header(grid, options)
    return top is not None and any(has_number(grid, row) for row in range(top + 1, min(top + 5, grid.height)))


def named_for_positions(sheets: Mapping[str, Grid]) -> list[str]:
    return [name for name in sheets if mentions(name, ("holdings", "positions", "portfolio"))]


def cut(source: Source, options: PortfolioOptions, max_positions: int) -> tuple[Grid, list[str], list[str]]:
    """The rows under the header, the header, and what a row of units adds to it."""
    grid, titles = from_header_row(source.grid, options.header_row)
    check_width(grid)
    if grid.height > max_positions + SPARE_ROWS:
        raise too_many(grid.height, max_positions)
    top = 0 if options.header_row else _find_header(grid, options)
    if top is None:
        raise InputError(
            f"No header was found; the file begins {shown(' '.join(grid.row(0, LEFT)))}. Head the columns id, kind, "
            "curve, "
            "notional, coupon_pct, maturity and so on, or name yours with columns=NAME=field."
        )
    header, remarks, first = grid.row(top), [""] * grid.width, top + 1
    if first < grid.height and _is_row_of_units(grid, first):
        remarks, first = grid.row(first), first + 1
    remarks = with_scales(source, titles + [grid.row(row, LEFT) for row in range(top)], header, remarks, options)
    body = grid.rows(slice(first, None))
    source.layout.header_row = int(grid.lines[top]) or None
    source.layout.shape = "positions"
    return body, header, remarks


def _is_row_of_units(grid: Grid, row: int) -> bool:
    cells = [cell for cell in grid.row(row) if key(cell) or "%" in cell]
    stated = any(is_unit(cell) or scale_of(cell) != 1 for cell in cells)
    return not cells or (stated and not any(re.search(r"[1-9]", cell) and scale_of(cell) == 1 for cell in cells))


def positions_only(source: Source, rows: Grid, header: list[str], columns: list[Column]) -> Grid:
    """Without totals, notes and repeats of the header."""
    terms = [column.at for column in columns if column.field in ("maturity", "date")]
    filled = np.count_nonzero(rows.forms, axis=1)
    has_term = np.any([rows.forms[:, at] == TEXT for at in terms] or [filled < 0], axis=0)
    kept, noted = np.ones(rows.height, bool), []
    doubtful = ~has_term | (filled < 2)
    if (numbered := np.flatnonzero(~has_term & (rows.forms[:, terms] > TEXT).any(axis=1) & (filled > 1))).size:
        texts, codes = rows.distinct(0, numbered)
        doubtful[numbered] = np.array([not text or heading(text) in TOTAL for text in texts])[codes]
    if terms:  # a repeat of the header has a heading where dates belong
        opening = rows.data[np.minimum(rows.starts[:, terms[0]], rows.data.size - 1)]
        doubtful |= opening == header[terms[0]].encode()[0]
    for row in np.flatnonzero(doubtful).tolist():
        cells = rows.row(row)
        names_itself_total = heading(next(filter(None, cells), "")) in TOTAL
        heads_a_section = row + 1 < rows.height and rows.row(row + 1) == header
        if cells == header or not any(map(key, cells)):
            kept[row] = False
        elif (
            (filled[row] <= 1 + heads_a_section and not has_number(rows, row))
            or names_itself_total
            or (is_total(cells) and not rows.forms[row, terms].any())
        ):
            kept[row] = False
            noted.append(row)
    note_skipped(source, rows, np.array(noted, np.int64))
    body = rows if kept.all() else rows.rows(kept)
    if not body.height:
        raise InputError("The table has a header and no positions. Export it again with its rows.")
    if source.grid.widths is not None:
        check_row_lengths(source, body, int(source.grid.widths[source.grid.lines == source.layout.header_row][0]))
    skipped = source.grid.lines[~np.isin(source.grid.lines, body.lines)].tolist()
    source.layout.skipped_rows = [line for line in skipped if line > 0 and line != source.layout.header_row][:100]
    source.layout.rows = body.height
    return body
