"""What each column of a table is for: a key that says whose value a row holds, the values, or nothing."""

import fnmatch
import re
from dataclasses import dataclass, field

import numpy as np

from app.readers.cells.grid import Grid, column_letters
from app.readers.cells.kernels import TEXT
from app.readers.cells.numbers import Numbers, is_number, read_numbers
from app.readers.cells.tenors import bare_number, is_doubtful, parse_label
from app.readers.cells.words import (
    CURRENCY,
    EXPIRY,
    FLAG,
    FREQUENCY,
    INDEX,
    NAME,
    STRIKE,
    UNIT,
    VALUE,
    heading,
    is_missing,
    key,
    listing,
    mentions,
    plain,
    shown,
    words,
)
from app.readers.formats.sources import Source
from app.readers.histories.labels import described_labels
from app.readers.histories.locate import is_axis_heading
from app.readers.histories.tables import Table
from app.readers.layout import MAX_SHOWN, ColumnUse
from app.readers.options import ReadOptions
from models.arrays import Vector
from models.errors import InputError

PEEK = 50  # rows that tell what a column holds


@dataclass
class Columns:
    """The columns' roles. `keys` maps date, name, currency, unit, expiry, tenor and strike to the column, if any."""

    table: Table
    labels: list[str]  # the header, with the user's own labels put in
    keys: dict[str, int] = field(default_factory=dict)
    values: list[int] = field(default_factory=list)
    details: dict[int, str] = field(default_factory=dict)  # what a value column fills, or why another is ignored
    reported: list[int] = field(default_factory=list)  # ignored, though the user may have meant them to be read
    chosen: bool = False  # the user listed the value columns

    def title(self, column: int) -> str:
        grid = self.table.body
        place = int(grid.places[column])
        return (
            shown(self.table.header[column])
            if self.table.header[column]
            else f"row {place}"
            if grid.transposed
            else f"column {column_letters(place)}"
        )

    def ignore(self, column: int, reason: str, *, report: bool = True) -> None:
        self.values.remove(column)
        self.details[column] = reason
        self.reported += [column] * report

    def report(self, source: Source) -> None:
        roles = {column: role for role, column in self.keys.items()} | dict.fromkeys(self.values, "value")
        source.layout.columns = [
            ColumnUse(number=int(place), name=name, role=roles.get(column, "ignored"), detail=self.details.get(column))
            for column, (place, name) in enumerate(
                zip(self.table.body.places[:MAX_SHOWN], self.table.header, strict=False)
            )
        ]
        for reason in dict.fromkeys(self.details[column] for column in self.reported):
            which = listing(self.title(column) for column in self.reported if self.details[column] == reason)
            source.warn("columns_ignored", f"Not read ({reason}): {which}.")


def assign_columns(source: Source, table: Table, options: ReadOptions) -> tuple[Columns, Numbers]:
    """The roles, and the numbers of every column that may hold values."""
    is_checked = options.kind == "curves" and options.checks_labels
    columns = Columns(table, described_labels(source, table) if is_checked else list(table.header))
    if table.date_column is not None:
        columns.keys["date"] = table.date_column
    picked = _picked(source, columns, options.columns) if options.columns else None
    filled = np.count_nonzero(table.body.forms, axis=0)
    free = [at for at in np.flatnonzero(filled).tolist() if at != table.date_column and at not in (picked or ())]
    if options.kind != "series":
        _find_axes(columns, _trusted(table, free) if is_checked else free, options.kind, picked)
    _find_names(columns, free, options)
    columns.values = [at for at in range(len(filled)) if at not in columns.keys.values()]
    for column in list(columns.values):
        if picked is not None and column not in picked:
            columns.ignore(column, "not chosen", report=False)
        elif not filled[column]:
            columns.ignore(column, "empty", report=bool(table.header[column]) and not _is_flag(table.header[column]))
    numbers = read_numbers(table.body, list(columns.values), [table.header[at] for at in columns.values], options)
    if picked is None:
        _drop_non_values(columns, numbers, options.kind)
    return columns, numbers


def _picked(source: Source, columns: Columns, listed: str) -> set[int]:
    table, unmatched = columns.table, []
    picked: set[int] = set()
    names = [[plain(row[at]) for row in (table.header, *table.stacked)] for at in range(table.body.width)]
    for item in filter(None, map(str.strip, listed.split(","))):
        wanted, _, label = map(str.strip, item.partition("="))
        pattern = re.sub(r"[\[?]", r"[\g<0>]", " ".join(plain(wanted).split()))
        # A publisher's code in another header row will do, if no heading matches.
        hits = [
            at
            for at, place in enumerate(table.body.places)
            if wanted == f"#{place}" or fnmatch.fnmatchcase(names[at][0], pattern)
        ]
        hits = hits or [
            at for at, cells in enumerate(names) if any(cell and fnmatch.fnmatchcase(cell, pattern) for cell in cells)
        ]
        picked.update(hits)
        unmatched += [shown(wanted)] * (not hits)
        for column in hits if label else []:
            columns.labels[column] = label
    picked -= {table.date_column}
    if not picked:
        held = listing(map(shown, filter(None, table.header)), 20)
        raise InputError(f"columns={shown(listed)} matches no column of values. The table has: {held}.")
    if unmatched:
        source.warn("columns_unmatched", f"No column matches {listing(unmatched)}.")
    columns.chosen = True
    return picked


def _peek(grid: Grid, column: int) -> list[str]:
    rows = np.flatnonzero(grid.forms[:, column])
    spread = rows[np.linspace(0, len(rows) - 1, min(len(rows), PEEK)).astype(int)]
    return [text for text in grid.distinct(column, spread)[0] if not is_missing(text)]


def _holds_text(grid: Grid, column: int) -> bool:
    texts = _peek(grid, column) if (grid.forms[:, column] == TEXT).any() else []
    return sum(map(is_number, texts)) < len(texts) / 2


def _holds_tenors(grid: Grid, column: int, *, bare: bool = False) -> bool:
    if not bare and not (grid.forms[:, column] == TEXT).any():
        return False
    texts = _peek(grid, column)
    labels = [parse_label(text) for text in texts]
    known = sum(bool(label.tenors or label.excluded) for label in labels)
    return known + bare * sum(bare_number(text) is not None for text in texts) >= max(1, len(texts) / 2)


def _trusted(table: Table, free: list[int]) -> list[int]:
    """The columns that may hold tenors, with those of doubtful codes last. `P1D` is a frequency."""
    kept = [at for at in free if not mentions(table.header[at], FREQUENCY)]
    return sorted(kept, key=lambda at: is_doubtful(table.body.text(0, at)))


def _find_axes(columns: Columns, free: list[int], kind: str, picked: set[int] | None) -> None:
    grid, header = columns.table.body, columns.table.header
    others = [columns.labels[at] for at in (free if picked is None else picked)]
    across = max((len(parse_label(label).tenors) for label in others), default=0)
    headed = [at for at in free if is_axis_heading(header[at]) and _holds_tenors(grid, at, bare=True)]
    headed.sort(key=lambda at: not _holds_tenors(grid, at))
    strikes = [at for at in free if heading(header[at]) in STRIKE]
    if kind == "curves":
        if headed and (strikes or {0, 3} <= {_axis_rank(header[at]) for at in headed}):
            raise InputError("The table has two axes, as a volatility surface has. Set kind=surfaces.")
        # `Tenor, Rate vs 6M` has a tenor in its header too, but only one.
        tenors = {parse_label(label).tenors for label in others} - {()}
        found = headed if len(tenors) < 2 else []
        found = found or [at for at in free if not across and _holds_tenors(grid, at)]
        if found:
            columns.keys["tenor"] = found[0]
        return
    wanted = 2 - (bool(strikes) or across)
    unheaded = [at for at in free if at not in headed and heading(header[at]) not in NAME and _holds_tenors(grid, at)]
    found = sorted((headed + unheaded)[:wanted], key=lambda at: (_axis_rank(header[at]), at))
    if len(found) == 1 and across == 1 and _axis_rank(header[found[0]]) == 3:
        columns.keys["tenor"] = found[0]
    else:
        columns.keys.update(zip(("expiry", "tenor"), found, strict=False))
    if strikes and "tenor" not in columns.keys:
        columns.keys["strike"] = strikes[0]


def _axis_rank(name: str) -> int:
    """How surely a heading means a surface's first axis, from 0 (an expiry) to 3 (the underlying's tenor)."""
    lead = "".join(words(name)[:1])
    if lead in EXPIRY:
        return 0
    return 3 if lead in ("tenor", "swap", "underlying") else 1 if lead == "maturity" else 2


def _find_names(columns: Columns, free: list[int], options: ReadOptions) -> None:
    grid, header = columns.table.body, columns.table.header
    free = [at for at in free if at not in columns.keys.values()]
    for role, vocabulary in (("currency", CURRENCY), ("unit", UNIT), ("name", NAME)):
        found = [at for at in free if heading(header[at]) in vocabulary]
        found = [at for at in found if _holds_text(grid, at) or heading(header[at]) in NAME[:5]]
        if found:
            columns.keys[role] = min(found, key=lambda at: vocabulary.index(heading(header[at])))
    if options.name_column:
        named = [at for at in free if key(header[at]) == key(options.name_column)]
        if not named:
            held = listing(map(shown, filter(None, header)), 20)
            raise InputError(f"No column {shown(options.name_column)} holds names. Set name_column to one of: {held}.")
        columns.keys["name"] = named[0]
    elif "date" not in columns.keys and grid.height > 1 and free and not columns.keys and _holds_text(grid, free[0]):
        columns.keys["name"] = free[0]  # one day's curves, a row each


def _is_flag(name: str) -> bool:
    return mentions(name, FLAG[:3]) or heading(name) in FLAG


def _drop_non_values(columns: Columns, numbers: Numbers, kind: str) -> None:
    """Leave out columns of text, flags and row numbers. Text under a tenor stays, to be reported as it is."""
    read, unread = np.count_nonzero(~np.isnan(numbers.values), axis=0), np.count_nonzero(numbers.forms == TEXT, axis=0)
    for at, column in enumerate(numbers.columns):
        name = columns.table.header[column]
        expected = kind != "series" and bool(parse_label(name).tenors or bare_number(name) or is_value_heading(name))
        # A series may be called `quality` or `x`; row numbers stand before the dates, or have no name.
        is_aside = kind != "series" or key(name) in ("", "unnamed0") or column < columns.keys.get("date", 0)
        if _is_flag(name) and (is_aside or not read[at] or mentions(name, FLAG[:3])):
            columns.ignore(column, "flags or remarks", report=kind == "series" and bool(read[at]))
        elif unread[at] and not expected and (read[at] == 0 or unread[at] > 4 * read[at]):
            columns.ignore(column, "text", report=(kind == "series" and bool(name)) or bool(read[at]))
        elif not read[at] and not unread[at]:
            columns.ignore(column, "empty", report=bool(name))
        elif is_aside and key(name) in INDEX and len(columns.values) > 1 and _counts_rows(numbers.values[:, at], name):
            columns.ignore(column, "row numbers", report=kind == "series" and key(name) not in ("", "unnamed0", "id"))


def _counts_rows(values: Vector, name: str) -> bool:
    """Whether the numbers are whole, distinct and nearly consecutive, as a price index never is."""
    if (values != np.round(values)).any() or len(np.unique(values)) < len(values):
        return False
    return key(name) == "unnamed0" or bool(
        values.min() >= 0 and (values.min() <= 1 or not name) and np.ptp(values) < 2 * len(values)
    )


def is_value_heading(name: str) -> bool:
    """Whether the heading says only that these are the values, as `Zero rate (%)` does."""
    return bool(name) and set(words(name)) <= set(VALUE)
