"""Which of a workbook's sheets holds the curve, when the others plainly hold something else."""

from app.readers.cells.grid import Grid
from app.readers.cells.words import DISCOUNT_FACTOR, FORWARD, key, keys, mentions
from app.readers.histories.publishers import eiopa_corner
from app.readers.options import FileQuote, ReadOptions
from app.readers.rows import has_number

TITLE_ROWS, TITLE_COLUMNS = 4, 3

_MEASURES: dict[FileQuote, tuple[str, ...]] = {
    "forward": FORWARD,
    "discount": DISCOUNT_FACTOR + keys("discount"),
    "par": keys("par"),
    "zero": keys("zero, zeros, spot, zc"),
}


def preferred_sheets(grids: dict[str, Grid], options: ReadOptions) -> list[str]:
    """Of sheets that all hold tables, those that may be the curve asked for."""
    names = list(grids)
    if options.kind != "curves":
        return names
    if basic := [name for name in names if key(name) == "rfrspotnova" and eiopa_corner(grids[name])]:
        return basic
    measures = {name: _measure(name, grids[name]) for name in names}
    wanted = [name for name in names if measures[name] in (options.quote, None)]
    # The Bank of England repeats the first years of each curve, month by month, on a sheet of their own.
    return [name for name in wanted if "shortend" not in key(name)] or wanted or names


def _measure(name: str, grid: Grid) -> FileQuote | None:
    """What the sheet's name says that it holds, or else its titles. `Zero-coupon forward rate` is a forward rate."""
    rows = [row for row in range(min(grid.height, TITLE_ROWS)) if not has_number(grid, row)]
    titles = " ".join(cell[:60] for row in rows for cell in grid.row(row, TITLE_COLUMNS))
    for text in (name, titles):
        found = [quote for quote, vocabulary in _MEASURES.items() if mentions(text, vocabulary)]
        if found and not (len(found) > 1 and mentions(text, ("spot", "and"))):
            return found[0]
    return None
