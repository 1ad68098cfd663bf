"""A located table cut out of its grid: a header, dated rows, and what was written around them."""

from dataclasses import dataclass

import numpy as np

from app.readers.cells.dates import dates_in, read_column, read_dates
from app.readers.cells.grid import Grid
from app.readers.cells.numbers import is_number
from app.readers.cells.tenors import parse_label
from app.readers.cells.words import (
    MULTIPLIER,
    PRECISION,
    WRITTEN_ON,
    heading,
    is_missing,
    key,
    listing,
    mentions,
    shown,
    words,
)
from app.readers.formats.sources import Source, check_width
from app.readers.histories.locate import HEADER_REACH, Location, is_date_heading, locate
from app.readers.options import ReadOptions
from app.readers.rows import LEFT, MAX_ERRORS, TOP, check_row_lengths, has_number, is_total, note_skipped, refuse
from models.arrays import Dates, Mask
from models.errors import InputError

MAX_ODD_ROWS = 10_000  # with no date; more than any notes take

_DATE_CURE = "Write dates as YYYY-MM-DD, or remove the row."


@dataclass(frozen=True)
class Table:
    body: Grid
    header: list[str]  # blank where there is none
    stacked: list[list[str]]  # the other rows above the data, nearest the header first
    titles: list[str]  # every row above the data but the header, as one text each
    date_column: int | None
    days: Dates | None  # of each row


def holds_table(grid: Grid, options: ReadOptions) -> bool:
    try:
        location = locate(grid, options)
    except InputError:  # it has dates and values, and will say what is wrong with them if it is chosen
        return options.header_row is None
    return location is not None and (location.header is not None or location.date_column is None)


def cut_table(source: Source, options: ReadOptions) -> Table:
    location = locate(source.grid, options)
    if location is None:
        raise _nothing_found(source.grid, options)
    grid, top, column = location.grid, location.header, location.date_column
    check_width(grid)
    header = grid.row(top) if top is not None else [""] * grid.width
    above = [row for row in range(max(0, location.first - HEADER_REACH), location.first) if row != top]
    stacked = [grid.row(row) for row in sorted(above, key=lambda row: abs(row - (top or 0)))]
    start = location.first if top is None else top + 1
    rest = grid.rows(slice(start, None))
    days = None
    if column is None:
        kept = _undated_rows(source, rest, header)
    else:
        read = read_column(rest, column, options.date_order)
        source.notices += read.notices
        source.layout.date_format = read.format
        kept = ~np.isnat(read.days)
        _account_for(source, rest, kept, header, column)
        days = read.days[kept]
    body = rest if kept.all() else rest.rows(kept)
    if top is not None:
        header = _align(source, body, header, grid.rows(slice(top, top + 1)), column)
        if top + 1 < location.first:
            header = _spread_merged(header, grid.row(top + 1))
    layout = source.layout
    layout.rows = body.height
    layout.header_row = None if top is None else int(grid.places[0] if grid.transposed else grid.lines[top]) or None
    if not grid.transposed:
        skipped = np.concatenate([source.grid.lines[source.grid.lines < rest.lines[0]], rest.lines[~kept]])
        layout.skipped_rows = [line for line in skipped[: MAX_ERRORS + 1].tolist() if line != layout.header_row][
            :MAX_ERRORS
        ]
    return Table(body, header, stacked, _titles(location, stacked), column, days)


def single_day(source: Source, table: Table, options: ReadOptions) -> np.datetime64:
    """The date of a table that has no column of them."""
    if options.as_of:
        return np.datetime64(options.as_of, "D")
    titles = [title for title in [*table.titles, *table.header] if not mentions(title, WRITTEN_ON)]
    texts = list(dict.fromkeys(text for title in titles for text in dates_in(title)))
    read = read_dates(texts, options.date_order, lambda _, message: InputError(message))
    if len(set(read.days.tolist())) != 1 or np.isnat(read.days[0]):
        stated = f"states several dates ({listing(texts)})" if len(texts) > 1 else "has no column of observation dates"
        raise InputError(f"The table {stated}. If it holds one day's values, set as_of to that day.")
    source.warn(
        "date_from_title", f"The values were dated {read.days[0]}, from the text above them. Set as_of to change that."
    )
    return read.days[0]


def _spread_merged(header: list[str], below: list[str]) -> list[str]:
    """A tenor that spans several sub-headings, such as bid and ask, heads each of them."""
    spread = list(header)
    for at in range(1, len(header)):
        if not header[at] and key(below[at]) and key(below[at - 1]) and parse_label(spread[at - 1]).tenors:
            spread[at] = spread[at - 1]
    return spread


def _titles(location: Location, stacked: list[list[str]]) -> list[str]:
    rows = location.titles + ([] if location.grid.transposed else stacked)
    return [" ".join(dict.fromkeys(filter(None, cells[:LEFT]))) for cells in rows]


def _nothing_found(grid: Grid, options: ReadOptions) -> InputError:
    rows = [grid.row(row, LEFT) for row in range(min(grid.height, TOP))]
    if options.date_column:
        return InputError(f"No column named {shown(options.date_column)} holds dates. Change date_column.")
    for row, cells in enumerate(rows):
        for column in (column for column, cell in enumerate(cells) if is_date_heading(cell)):
            if row + 1 == grid.height:
                return InputError("The table has a header and no rows. Export it again with its data.")
            text = rows[row + 1][column]
            if np.isnat(read_dates([text], "dmy", lambda _, message: InputError(message)).days[0]) and has_number(
                grid, row + 1
            ):
                return grid.error(row + 1, column, cells[column], f"{shown(text)} is not a date. {_DATE_CURE}")
            return InputError("No date has a number beside it. Check the delimiter, and that the values were exported.")
    return InputError(
        f"No table of dates and values was found; the file begins {shown(' '.join(filter(None, rows[0])))}. It needs a "
        "header, and dates down one column or along one row."
    )


def _account_for(source: Source, rows: Grid, dated: Mask, header: list[str], column: int) -> None:
    """Each row with no date must be a note, a total or the header again: a row of values is never dropped unsaid."""
    odd = np.flatnonzero(~dated)
    first, last = np.flatnonzero(dated)[[0, -1]] if dated.any() else (rows.height, rows.height)
    errors, noted = [], []
    for row in odd[:MAX_ODD_ROWS].tolist():
        cells, inside = rows.row(row), first < row < last
        label = cells[column]
        if list(map(key, cells)) == list(map(key, header)):
            continue
        if row < first and heading(label) in MULTIPLIER:
            _check_multiplier(rows, row, cells, column)
        elif not has_number(rows, row, column):
            if inside and (is_date_heading(label) or sum(bool(parse_label(cell).tenors) for cell in cells) > 1):
                errors.append(
                    rows.error(row, column, header[column], "another table starts here. Send it as a file of its own.")
                )
            elif inside and any(map(key, cells)):
                noted.append(row)
        elif row < first and _restates_tenors(label):
            continue
        elif is_total(cells) or (label.startswith("#") and not is_missing(label)) or (not inside and _is_prose(label)):
            noted.append(row)
        else:
            fault = (
                f"{shown(label)} is not a date. {_DATE_CURE}"
                if label
                else "the row has values and no date. Fill it in."
            )
            errors.append(rows.error(row, column, header[column], fault))
    if not errors and (len(odd) > MAX_ODD_ROWS or not dated.any()):
        raise InputError(f"{len(odd):,} rows have no valid date. Remove what is not part of the table.")
    refuse(errors, len(errors), "rows cannot be read")
    note_skipped(source, rows, np.array(noted, np.int64))


def _restates_tenors(label: str) -> bool:
    return heading(label) in ("years", "months", "days", "weeks", "maturity", "tenor", *PRECISION)


def _is_prose(label: str) -> bool:
    spelled = [word for word in words(label) if word.isalpha()]
    return not is_missing(label) and bool(spelled) and (len(spelled) > 1 or ":" in label or len(words(label)) == 1)


def _check_multiplier(rows: Grid, row: int, cells: list[str], column: int) -> None:
    for at, cell in enumerate(cells):
        if at != column and is_number(cell) and rows.numbers[row, at] not in (0, 1):
            raise rows.error(row, at, "", f"the values are scaled by {cell}. Multiply them out, and remove this row.")


def _undated_rows(source: Source, rows: Grid, header: list[str]) -> Mask:
    if rows.height > MAX_ODD_ROWS:
        raise InputError(f"No column of dates was found in {rows.height:,} rows. Write dates as YYYY-MM-DD.")
    valued = np.array([has_number(rows, row) for row in range(rows.height)])
    totals = valued & np.array([is_total(rows.row(row, LEFT)) for row in range(rows.height)])
    # A tenor with an unreadable value stays, so that the value is reported.
    kept = (valued & ~totals) | np.array([_starts_with_tenor(rows.row(row, 3)) for row in range(rows.height)])
    for column in (column for column, name in enumerate(header) if heading(name) in ("date", "asof", "datum")):
        text = rows.text(int(np.argmax(kept)), column)
        if np.isnat(read_dates([text], "dmy", lambda _, message: InputError(message)).days[0]):
            raise rows.error(int(np.argmax(kept)), column, header[column], f"{shown(text)} is not a date. {_DATE_CURE}")
    note_skipped(source, rows, np.flatnonzero(totals & ~kept))
    return kept


def _starts_with_tenor(cells: list[str]) -> bool:
    return any(len(cell) < 15 and parse_label(cell).tenors for cell in cells)


def _align(source: Source, body: Grid, header: list[str], header_row: Grid, date_column: int | None) -> list[str]:
    """The header over its columns. R and pandas write no heading, not even a blank one, over the rows' labels."""
    if header_row.widths is None or body.widths is None:
        return header
    fields = int(header_row.widths[0])
    if date_column is not None and (body.widths == fields + 1).all() and body.forms[:, fields].any():
        named = is_date_heading(header[date_column - 1]) if date_column else bool(parse_label(header[0]).tenors)
        if named or (source.layout.delimiter == "space" and not is_date_heading(header[date_column])):
            header, fields = ["", *header[:-1]], fields + 1
    check_row_lengths(source, body, fields)
    return header
