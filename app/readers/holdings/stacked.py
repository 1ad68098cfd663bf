"""Other tables in the same sheet: a look-through to the holdings of funds, or a table with other columns."""

import numpy as np

from app.readers.cells.dates import dates_in
from app.readers.cells.grid import Grid
from app.readers.cells.kernels import TEXT
from app.readers.cells.words import key, listing
from app.readers.formats.sources import Source
from app.readers.holdings.facts import Facts, fact_columns
from app.readers.holdings.vocabulary import FACTS, FUND, MONEY_MARKET, spaced
from app.readers.options import PortfolioOptions
from app.readers.positions.headings import HEADINGS, RATES
from app.readers.rows import LEFT, has_number
from models.errors import InputError

_NAMES = {name for table in (FACTS, HEADINGS, RATES) for names in table.values() for name in names}
_MOST_TRIED, _MOST_TITLES = 1_000, 12
_SAME_TOTAL, _LIKE_TOTAL = 0.02, 0.2


def first_table(source: Source, body: Grid, header: list[str], options: PortfolioOptions) -> Grid:
    """The rows that belong under this header. Sections that repeat it do."""
    above = source.grid.rows(slice(int(np.searchsorted(source.grid.lines, source.layout.header_row or 0))))
    earlier = [row for row in _headers(above) if row + 1 < above.height and has_number(above, row + 1)]
    if earlier and not options.header_row:
        source.warn(
            "exposure_missing",
            f"The table in rows {above.lines[earlier[0]]} to {above.lines[-1]} has other columns, and was not read. If "
            "it holds positions, upload it as a portfolio of its own.",
        )
    if not (later := _headers(body)):
        return body
    if above.height and (end := _title_again(above, body, later[0])):
        first, rest = body.rows(slice(end)), body.rows(slice(later[0] + 1, None))
        own, other = _facts(source, first, header, options), _facts(source, rest, body.row(later[0]), options)
        total = np.nansum(own.peek("value").numbers)
        gap = abs(np.nansum(other.peek("value").numbers) / total - 1) if total else np.inf
        if gap < _SAME_TOTAL and _dates(above, 0, above.height) >= _dates(body, end, later[0]) and _funds(own):
            source.warn(
                "rows_skipped",
                f"The table from row {body.lines[later[0]]} has the first one's title and total, so it shows what its "
                "funds hold. It was left out, or everything would count twice.",
            )
            return first
        if gap < _LIKE_TOTAL or not all(map(MONEY_MARKET.search, _funds(own))):
            source.warn(
                "terms_assumed",
                f"The table from row {body.lines[later[0]]} has the first one's title, and both were read. If it shows "
                "the same holdings, another day's, or what the first one's funds hold, they count twice: delete one.",
            )
    if not (others := [row for row in later if body.row(row) != header]):
        return body
    message = f"The table from row {listing(body.lines[others])} has other columns than the first"
    if options.unpriced != "leave_out":
        raise InputError(
            f"{message}. Give them one header, or upload each as a portfolio. To load only the first, set "
            "unpriced=leave_out.",
            row=int(body.lines[others[0]]),
        )
    source.warn("exposure_missing", f"{message}, and was not read. It is not counted in coverage.")
    kept = np.ones(body.height, bool)
    for start, stop in zip(later, [*later[1:], body.height], strict=True):
        kept[start:stop] = start not in others
    return body.rows(kept)


def _headers(grid: Grid) -> list[int]:
    """Rows with no number, in which three cells or more, and a third of all, are headings."""
    if not grid.height:
        return []
    numeric = int((grid.forms[:LEFT] > TEXT).sum(axis=0).argmax())
    rows = np.flatnonzero(grid.forms[:, numeric] <= TEXT)
    rows = rows[(grid.forms[rows] <= TEXT).all(axis=1) & (np.count_nonzero(grid.forms[rows], axis=1) > 2)]

    def is_header(row: int) -> bool:
        cells = set(map(key, grid.row(row, LEFT))) - {""}
        return len(cells & _NAMES) >= max(3, len(cells) / 3) and not has_number(grid, row)

    return list(filter(is_header, rows[:_MOST_TRIED].tolist()))


def _title(grid: Grid, row: int) -> str:
    text = " ".join(grid.row(row, LEFT))
    for day in dates_in(text):
        text = text.replace(day, "")
    return key(text)


def _title_again(above: Grid, body: Grid, header: int) -> int | None:
    """The row, just above a later header, in which the file's first line comes again."""
    rows = range(max(header - _MOST_TITLES, 0), header)
    return next((row for row in rows if _title(body, row) == _title(above, 0)), None)


def _dates(grid: Grid, start: int, stop: int) -> set[str]:
    return {day for row in range(start, stop) for day in dates_in(" ".join(grid.row(row, LEFT)))}


def _facts(source: Source, rows: Grid, header: list[str], options: PortfolioOptions) -> Facts:
    return Facts(source, rows, fact_columns(header, [""] * len(header), options), options)


def _funds(facts: Facts) -> list[str]:
    columns = [column for fact in ("type", "issuer_type", "description") for column in facts.columns.get(fact, ())]
    return list(filter(FUND.search, (spaced(text) for one in columns for text in facts.body.distinct(one.at)[0])))
