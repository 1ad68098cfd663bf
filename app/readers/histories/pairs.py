"""Series side by side, each with its own dates, as market-data terminals export them, to one table."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.readers.cells.dates import could_be_dates, is_date
from app.readers.cells.grid import Grid, check_size
from app.readers.cells.kernels import TEXT
from app.readers.cells.words import NOT_OBSERVED, is_missing, key, mentions
from app.readers.histories.locate import HEADER_REACH, is_date_heading
from app.readers.rows import TOP, has_number
from models.arrays import Index

PEEK = 3  # cells that tell whether a column holds dates


def restacked(grid: Grid, max_cells: int) -> Grid:
    """Each series' rows under the last one's, in its own columns, with all their dates in the first.

    Every cell keeps its row and column of the file. A grid that is not of this shape is returned as it is.
    """
    top = grid.rows(slice(TOP))
    first = next((row for row in range(min(top.height, HEADER_REACH)) if _starts_pairs(top, row)), None)
    if not first:
        return grid
    dated = [column for column in range(grid.width - 1) if _holds_dates(top, first, column)]
    blocks = [np.arange(left + 1, right) for left, right in zip(dated, [*dated[1:], grid.width], strict=False)]
    if len(dated) < 2 or not all(top.forms[:, block].any() for block in blocks) or not _alike(top, first, dated):
        return grid

    places = np.array([dated[0], *np.concatenate(blocks)])
    # Series with the same dates share their rows.
    shared: dict[bytes, list[int]] = {}
    for at, column in enumerate(dated):
        shared.setdefault(grid.joined(slice(first, None), column), []).append(at)
    check_size(len(shared) * grid.height * len(places), max_cells)
    parts = [(np.arange(first), _headings(top, first, dated, blocks, places))]
    for members in shared.values():
        own = np.concatenate([blocks[at] for at in members])
        columns = np.where(np.isin(places, own), places, -1)
        columns[0] = dated[members[0]]
        rows = np.arange(first, grid.height)
        # A terminal pads a short series with blanks or #N/A.
        rows = rows[grid.forms[first:, columns[columns >= 0]].any(axis=1)]
        while len(rows) and all(is_missing(text) for text in grid.raw(int(rows[-1]), columns[columns >= 0])):
            rows = rows[:-1]
        parts.append((rows, np.broadcast_to(columns.astype(np.int32), (len(rows), len(places)))))
    return _gathered(grid, np.concatenate([rows for rows, _ in parts]), np.vstack([at for _, at in parts]), places)


def _is_day(grid: Grid, row: int, column: int) -> bool:
    if grid.forms[row, column] == TEXT:
        return is_date(grid.text(row, column))
    return bool(could_be_dates(grid.numbers[row, column])) and any(
        is_date_heading(grid.text(above, column)) for above in range(min(row, HEADER_REACH))
    )


def _starts_pairs(grid: Grid, row: int) -> bool:
    """Whether the row has values, and starts with a date."""
    column = int(np.argmax(grid.forms[row] > 0))
    return _is_day(grid, row, column) and has_number(grid, row, column)


def _holds_dates(grid: Grid, first: int, column: int) -> bool:
    rows = first + np.flatnonzero(grid.forms[first:, column])[:PEEK]
    if not len(rows) or not _is_day(grid, int(rows[0]), column):
        return column > 0 and key(grid.text(first - 1, column)) in ("date", "dates")  # a series with no data
    return all(_is_day(grid, row, column) or is_missing(grid.text(row, column)) for row in rows.tolist())


def _alike(grid: Grid, first: int, dated: list[int]) -> bool:
    """Whether the dates are all of one meaning, as a trade date and a maturity are not."""
    names = [grid.text(first - 1, column) for column in dated]
    if any(mentions(name, NOT_OBSERVED) for name in names):
        return False
    return len({re.sub(r"\d", "", key(name)) for name in names}) == 1 or not any(map(is_date_heading, names))


def _headings(grid: Grid, first: int, dated: list[int], blocks: list[Index], places: Index) -> Index:
    """Which cell heads each column, in each row above the data: a name over a series' dates is its values' too."""
    columns = np.tile(places, (first, 1))
    for row in range(first):
        names = [grid.text(row, column) for column in dated]
        if sum(map(bool, names)) < 2 or any(map(is_date_heading, names)) or len(set(names)) == 1:
            continue
        columns[row, 0] = -1
        for column, block in zip(dated, blocks, strict=True):
            used = block[grid.forms[first:, block].any(axis=0)]
            alike = len({grid.text(row, each + 1) for each in dated}) == 1  # blank, or a field such as PX_LAST
            if grid.forms[row, column] and (alike or not grid.forms[row, used].any()):
                columns[row, np.isin(places, used)] = column
    return columns


def _gathered(grid: Grid, rows: Index, columns: Index, places: Index) -> Grid:
    """The cells at `rows` and `columns`; blank where the column is -1."""

    def pick(cells: NDArray[Any], blank: float = 0) -> NDArray[Any]:
        picked = cells[rows[:, None], columns]
        picked[columns < 0] = blank
        return picked

    cells = pick(grid.starts), pick(grid.ends), pick(grid.forms), pick(grid.numbers, np.nan)
    stacked = Grid(grid.data, *cells, lines=grid.lines[rows], places=grid.places[places])
    return stacked.rows(np.flatnonzero(stacked.forms.any(axis=1)))
