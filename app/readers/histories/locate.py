"""Where a grid's table is: which way its dates run, which row is its header and where its data starts."""

from dataclasses import dataclass

import numpy as np

from app.readers.cells.dates import could_be_dates, is_date
from app.readers.cells.grid import Grid, column_letters
from app.readers.cells.kernels import TEXT
from app.readers.cells.numbers import is_number
from app.readers.cells.tenors import bare_number, is_tenor_heading, parse_label, unit_named
from app.readers.cells.words import (
    DATE,
    EXPIRY,
    FREQUENCY,
    MULTIPLIER,
    NAME,
    NOT_OBSERVED,
    PRECISION,
    UNIT,
    heading,
    is_missing,
    is_unit,
    key,
    listing,
    mentions,
    shown,
)
from app.readers.options import ReadOptions
from app.readers.rows import LEFT, TOP, from_header_row, has_number
from models.arrays import Index, Mask
from models.errors import InputError

SPREAD = 30  # rows sampled from all over, besides those at the top
HEADER_REACH = 30  # rows above the data
REMARKS = 10  # more rows than this with a date and a number are not remarks above a transposed table


@dataclass(frozen=True)
class Location:
    grid: Grid  # turned so that dates run down
    titles: list[list[str]]  # rows cut off above `grid`
    header: int | None
    first: int  # row of data
    date_column: int | None


@dataclass(frozen=True)
class _Dated:
    """Columns in which dates stand beside values."""

    columns: list[int]
    headings: dict[int, str]
    rows: Index  # the sample
    has_date: dict[int, Mask]  # by column, over the sample
    valued: dict[int, Mask]
    size: float  # about how many such rows the grid has


def locate(grid: Grid, options: ReadOptions) -> Location | None:
    grid, titles = from_header_row(grid, options.header_row)
    down = _find_dates(grid, options)
    across = None if down and down.size > REMARKS else _find_dates(grid.transpose(), options)
    if across and (not down or (across.size > down.size and not _describes_columns(across, down))):
        row = _one_column(grid.transpose(), across)
        titles += [grid.row(above, LEFT) for above in range(row)]
        turned = grid.rows(slice(row, None)).transpose()
        return _dated(turned, titles, across, row, 0, options, fixed_header=False)
    if down:
        column = _one_column(grid, down)
        return _dated(grid, titles, down, column, column, options, fixed_header=options.header_row is not None)
    return _undated(grid, titles) if options.kind != "series" else None


def is_date_heading(text: str) -> bool:
    return heading(text) in DATE or (mentions(text, ("date", "datum")) and not mentions(text, NOT_OBSERVED))


def _describes_columns(across: _Dated, down: _Dated) -> bool:
    """Whether the row of dates is one such as `Publication date`, over a table with few dates of its own."""
    name, first = across.headings[across.columns[0]], down.rows[np.argmax(down.valued[down.columns[0]])]
    return bool(name) and heading(name) not in DATE and not is_axis_heading(name) and across.columns[0] < first


def _is_stamp(sample: Grid, row: int, column: int) -> bool:
    """Whether the cell names a row such as `last update, 2024-01-31`, and so heads no column."""
    if not mentions(sample.text(row, column), NOT_OBSERVED):
        return False
    return bool(could_be_dates(sample.numbers[row, :LEFT]).any()) or any(map(is_date, sample.row(row, LEFT)))


def _find_dates(grid: Grid, options: ReadOptions) -> _Dated | None:
    rows = np.union1d(np.arange(min(grid.height, TOP)), np.linspace(0, grid.height - 1, SPREAD).astype(np.int64))
    sample = grid.rows(rows)
    filled = np.flatnonzero(sample.forms.any(axis=0))
    spelled: dict[int, Mask] = {}
    numbered: dict[int, Mask] = {}
    headings: dict[int, str] = {}
    for column in np.union1d(filled[:LEFT], filled[-3:]).tolist():
        forms = sample.forms[:, column]
        texts = {row: sample.text(row, column) for row in np.flatnonzero(forms == TEXT).tolist()}
        dates = np.zeros(len(rows), bool)
        dates[[row for row, text in texts.items() if "%" not in text and is_date(text)]] = True
        numbers = could_be_dates(sample.numbers[:, column])
        if not dates.any() and not numbers.any():
            continue
        # Remarks above the header may hold dates too, so the heading is the last text before the bulk of them.
        bulk = np.flatnonzero(dates if dates.sum() > numbers.sum() else numbers)
        over = [row for row in texts if row < bulk[len(bulk) // 2] and not dates[row]]
        above = [texts[row] for row in over if grid.transposed or not _is_stamp(sample, row, column)]
        headings[column] = above[-1] if above else ""
        chosen = options.date_column is not None and any(key(text) == key(options.date_column) for text in above)
        if not chosen and (options.date_column or (above and _is_not_observed(above[-1], grid.transposed))):
            continue
        named = chosen or any(is_date_heading(text) or (grid.transposed and is_tenor_heading(text)) for text in above)
        if dates.sum() > numbers.sum() or (dates.any() and not named and column != filled[0]):
            spelled[column] = dates
        elif (
            (named or column == filled[0])
            and numbers.sum() >= 0.8 * (forms[bulk[0] :] > TEXT).sum()
            and (named or bulk[0] < REMARKS + HEADER_REACH)
        ):
            numbered[column] = dates | numbers
    found = spelled | numbered
    valued = {column: _beside_values(sample, column, dates) for column, dates in found.items()}
    counts = {column: int(valued[column].sum()) for column in found}
    if grid.transposed:
        found = {
            column: dates
            for column, dates in found.items()
            if counts[column] > 1 or not _is_remark(sample, column, int(np.argmax(valued[column])), options.kind)
        }
        counts = {column: counts[column] for column in found}
    most = max(counts.values(), default=0)
    columns = [column for column in found if counts[column] > most / 2]
    columns = [column for column in columns if column in spelled] or columns
    if not columns:
        return None
    return _Dated(columns, headings, rows, found, valued, most * grid.height / len(rows))


def _is_not_observed(text: str, transposed: bool) -> bool:
    if transposed and is_axis_heading(text):  # the corner of a transposed table heads its tenors
        return False
    return len(text) < 30 and mentions(text, NOT_OBSERVED) and not mentions(text, ("period", "month"))


def _beside_values(sample: Grid, column: int, dates: Mask) -> Mask:
    plain = sample.forms > TEXT
    valued = dates & (plain.sum(axis=1) > plain[:, column])
    for row in np.flatnonzero(dates & ~valued).tolist():
        valued[row] = has_number(sample, row, column)
    return valued


def _is_remark(sample: Grid, column: int, row: int, kind: str) -> bool:
    """Whether a lone date is a remark above a table, such as `As of, 2024-01-31`, and not the head of a column."""
    following = min(column + 1, sample.width - 1)
    below = sample.text(row, following)
    corners, labels = ([sample.text(at, place) for at in range(row)] for place in (column, following))
    has_tenors = any(map(is_axis_heading, corners)) or any(parse_label(label).tenors for label in labels)
    return not (is_number(below) or is_missing(below)) or not (has_tenors or kind == "series")


def _one_column(grid: Grid, dated: _Dated) -> int:
    columns, names = dated.columns, dated.headings
    for preferred in (lambda name: heading(name) in DATE[:2], is_date_heading):
        columns = [column for column in columns if preferred(names[column])] or columns
    top = int(dated.rows[np.argmax(dated.valued[columns[0]])])
    if len(columns) > 1 and len({grid.joined(slice(top, None), column) for column in columns}) > 1:
        held = listing(shown(names[column] or column_letters(int(grid.places[column]))) for column in columns)
        cure = (
            "Set date_column to the one that says when the values were seen."
            if len({names[column] for column in columns}) == len(columns)
            else "If these are several tables, send each as a file of its own."
        )
        raise InputError(f"Several {'rows' if grid.transposed else 'columns'} hold dates: {held}. {cure}")
    return columns[0]


def _dated(
    grid: Grid,
    titles: list[list[str]],
    dated: _Dated,
    found_at: int,
    column: int,
    options: ReadOptions,
    *,
    fixed_header: bool,
) -> Location:
    has_date, rows = dated.has_date[found_at], dated.rows
    starts: list[int] = []
    for at in np.flatnonzero(dated.valued[found_at]):
        if starts and has_date[at - 1]:
            continue
        first = int(rows[at])
        while first and (is_date(grid.text(first - 1, column)) or could_be_dates(grid.numbers[first - 1, column])):
            first -= 1
        starts.append(first)
        if fixed_header:
            return Location(grid, titles, 0, max(first, 1), column)
        # A remark such as `2024-01-31, version, 3` looks like data, but has no header above it.
        header, recognised = _header(grid, first, column, options)
        if recognised:
            return Location(grid, titles, header, first, column)
        is_alone = not is_date(grid.text(min(first + 1, grid.height - 1), column))
        if len(starts) == 3 or first >= HEADER_REACH or not is_alone:
            break
    return Location(grid, titles, _header(grid, starts[0], column, options)[0], starts[0], column)


def _header(grid: Grid, first: int, date_column: int, options: ReadOptions) -> tuple[int | None, float]:
    """Of the rows above the data that name at least half its columns, the one with the most words that we know."""
    used = np.flatnonzero(grid.forms[first : first + 10 * TOP].any(axis=0))
    used = used[used != date_column][: 2 * LEFT]
    scores, kind = {}, options.kind
    for row in range(max(0, first - HEADER_REACH), first):
        corner = grid.text(row, date_column)
        if heading(corner) in UNIT + MULTIPLIER + PRECISION or (
            corner[:1].isdigit() and has_number(grid, row, date_column)
        ):
            continue
        if kind == "curves" and options.checks_labels and mentions(corner, FREQUENCY) and not is_date_heading(corner):
            continue  # `P1D` is no tenor
        cells = [grid.text(row, column) for column in used[grid.forms[row, used] > 0]]
        names = [cell for cell in cells if not (is_unit(cell) or is_date(cell) or not key(cell))]
        if kind == "series":
            names = [name for name in names if not is_number(name) or is_date_heading(corner)]
            known = float(is_date_heading(corner) or heading(corner) in NAME)
        else:
            known = is_date_heading(corner) + is_tenor_heading(corner) + sum(map(_recognition, set(names)))
            known += bool(unit_named(corner)) / 2
        names = names or (cells if is_date_heading(corner) and len(used) == 1 else [])
        if names or (kind != "series" and parse_label(corner).tenors):
            scores[row] = (len(names), known, len(set(names)))
    fullest = max((score[0] for score in scores.values()), default=0)
    ranked = [(known, variety, row) for row, (filled, known, variety) in scores.items() if filled >= fullest / 2]
    return (max(ranked)[2], max(ranked)[0]) if ranked else (None, 0)


def _recognition(text: str) -> float:
    if parse_label(text).tenors or is_axis_heading(text):
        return 1
    return 0.5 if bare_number(text) else 0


def is_axis_heading(text: str) -> bool:
    return is_tenor_heading(text) or is_tenor_heading(text, EXPIRY)


def _undated(grid: Grid, titles: list[list[str]]) -> Location | None:
    """A single day's table: tenors across the top, or down a column."""
    rows = [grid.row(row, LEFT) for row in range(min(grid.height, TOP))]
    numbered = [has_number(grid, row) for row in range(len(rows))]
    for row, cells in enumerate(rows):
        labelled = [column for column, cell in enumerate(cells) if parse_label(cell).tenors]
        filled = [column for column, cell in enumerate(cells) if cell]
        below = next((later for later in range(row + 1, min(row + 3, len(rows))) if numbered[later]), None)
        if below is not None and len(filled) > 1:
            over_numbers = not numbered[row] and any(is_number(rows[below][column]) for column in labelled)
            if over_numbers or any(map(is_axis_heading, cells)):
                return Location(grid, titles, row, row + 1, None)
        if labelled and numbered[row]:
            named = row > 0 and not numbered[row - 1] and all(rows[row - 1][at] for at in filled if at not in labelled)
            return Location(grid, titles, row - 1 if named else None, row, None)
    return None
