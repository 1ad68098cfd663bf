"""A spreadsheet of positions, one a row, to a portfolio. Every bad row is reported at once."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from app.readers.cells.grid import Grid
from app.readers.cells.kernels import TEXT
from app.readers.cells.words import TOTAL, heading, is_unit, key, listing, mentions, shown
from app.readers.formats.sources import Source, check_width, opened
from app.readers.layout import MAX_SHOWN, ColumnUse, Layout
from app.readers.options import PortfolioOptions, Upload
from app.readers.positions.columns import Column, name_columns, read_cells, renamed
from app.readers.positions.fields import Draft, Fault, Fields, RowReader, explain
from app.readers.positions.headings import SECURITY_IDS, field_of, scale_of
from app.readers.rows import (
    LEFT,
    TOP,
    check_row_lengths,
    from_header_row,
    has_number,
    is_total,
    note_skipped,
    one_spelling,
)
from models.errors import InputError, InputErrors, LimitError, Notice

P = TypeVar("P")

CELLS_PER_POSITION = 100
SPARE_ROWS = 1_000  # for titles, totals and notes
MAX_ERRORS = 10_000  # listed in one answer

_DOUBTS = {
    "decimal": (
        "coupon_suspect",
        "Rates under {name} were read in percent and look like decimals (row {rows}). Write 4.25 for 4.25%, or head "
        "the column `{plain} (decimal)`.",
    ),
    "bp_assumed": (
        "unit_assumed",
        "{name} states no unit and was read in basis points (row {rows}). If that is wrong, add (%) to its heading.",
    ),
    "unused": ("cells_ignored", "{name} does not apply to the kind of position in row {rows}, and was not read there."),
}


@dataclass(frozen=True)
class PortfolioReading(Generic[P]):
    positions: list[P]
    layouts: list[Layout]
    notices: list[Notice]


def read_portfolio(
    upload: Upload, options: PortfolioOptions, validate: Callable[[Fields], P], *, max_bytes: int, max_positions: int
) -> PortfolioReading[P]:
    """`validate` makes a position from its fields, or raises pydantic's error, as it must for an unknown field."""
    max_cells = CELLS_PER_POSITION * (max_positions + SPARE_ROWS)
    with opened(upload, options, partial(_holds_positions, options=options), max_bytes, max_cells) as source:
        body, header, remarks = _cut(source, options, max_positions)
        columns, ignored = name_columns(header, remarks, options)
        body = _positions_only(source, body, header, columns)
        if body.height > max_positions:
            raise _too_many(body.height, max_positions)
        reader = RowReader(columns, validate, _default_kind(source, columns, options), options.curve)
        columns = reader.narrow(body)
        read_cells(source, body, columns, options)
        drafts = [reader.read(row) for row in range(body.height)]
        _unify_curves(source, drafts)
        positions = _validated(source, body, drafts, columns, validate)
        _report(source, body, header, reader, ignored)
    return PortfolioReading(positions, [source.layout], source.named_notices())


def _too_many(rows: int, max_positions: int) -> LimitError:
    return LimitError(f"The file has {rows:,} rows and the limit is {max_positions:,} positions. Split the portfolio.")


def _find_header(grid: Grid, options: PortfolioOptions) -> int | None:
    """The first of the rows that name the most fields."""
    own = renamed(options)
    named = [
        sum(key(cell) in own or key(cell) == "date" or field_of(cell) is not None for cell in set(grid.row(row, LEFT)))
        for row in range(min(grid.height, TOP))
    ]
    return int(np.argmax(named)) if max(named) >= 2 else None


def _holds_positions(grid: Grid, options: PortfolioOptions) -> bool:
    top = _find_header(grid, options)
    return top is not None and any(has_number(grid, row) for row in range(top + 1, min(top + 5, grid.height)))


def _cut(source: Source, options: PortfolioOptions, max_positions: int) -> tuple[Grid, list[str], list[str]]:
    """The rows under the header, the header, and what a row of units adds to it."""
    grid, titles = from_header_row(source.grid, options.header_row)
    check_width(grid)
    if grid.height > max_positions + SPARE_ROWS:
        raise _too_many(grid.height, max_positions)
    top = 0 if options.header_row else _find_header(grid, options)
    if top is None:
        raise InputError(
            f"No header was found; the file begins {shown(' '.join(grid.row(0, LEFT)))}. Head the columns id, kind, "
            "curve, "
            "notional, coupon_pct, maturity and so on, or name yours with columns=NAME=field."
        )
    for title in (" ".join(filter(None, cells)) for cells in titles + [grid.row(row, LEFT) for row in range(top)]):
        if mentions(title, ("in", "amounts", "notional", "unit", "units")) and scale_of(title) != 1:
            source.warn(
                "scale_suspect",
                f"{shown(title)} suggests scaled amounts; only a heading such as `Notional (m)` scales them.",
            )
    header, remarks, first = grid.row(top), [""] * grid.width, top + 1
    if first < grid.height and _is_row_of_units(grid, first):
        remarks, first = grid.row(first), first + 1
    body = grid.rows(slice(first, None))
    source.layout.header_row = int(grid.lines[top]) or None
    source.layout.shape = "positions"
    return body, header, remarks


def _is_row_of_units(grid: Grid, row: int) -> bool:
    cells = [cell for cell in grid.row(row) if key(cell) or "%" in cell]
    stated = any(is_unit(cell) or scale_of(cell) != 1 for cell in cells)
    return not cells or (stated and not any(re.search(r"[1-9]", cell) and scale_of(cell) == 1 for cell in cells))


def _positions_only(source: Source, rows: Grid, header: list[str], columns: list[Column]) -> Grid:
    """Without totals, notes and repeats of the header."""
    terms = [column.at for column in columns if column.field in ("maturity", "date")]
    filled = np.count_nonzero(rows.forms, axis=1)
    has_term = (rows.forms[:, terms] == TEXT).any(axis=1)
    kept, noted = np.ones(rows.height, bool), []
    leading = [text.casefold() for text in rows.raw(slice(None), columns[0].at)] if columns else []
    for row in range(rows.height):
        if has_term[row] and filled[row] > 1 and leading[row] != columns[0].name.casefold():
            continue
        cells = rows.row(row)
        names_itself_total = heading(next(filter(None, cells), "")) in TOTAL
        if cells == header or not any(map(key, cells)):
            kept[row] = False
        elif (
            (filled[row] == 1 and not has_number(rows, row))
            or names_itself_total
            or (is_total(cells) and not rows.forms[row, terms].any())
        ):
            kept[row] = False
            noted.append(row)
    note_skipped(source, rows, np.array(noted, np.int64))
    body = rows.rows(kept)
    if not body.height:
        raise InputError("The table has a header and no positions. Export it again with its rows.")
    if source.grid.widths is not None:
        check_row_lengths(source, body, int(source.grid.widths[source.grid.lines == source.layout.header_row][0]))
    skipped = np.setdiff1d(source.grid.lines, body.lines).tolist()
    source.layout.skipped_rows = [line for line in skipped if line > 0 and line != source.layout.header_row][:100]
    source.layout.rows = body.height
    return body


def _default_kind(source: Source, columns: list[Column], options: PortfolioOptions) -> str:
    fields = {column.field for column in columns}
    if "kind" in fields or options.kind:
        return options.kind or ""
    is_flows = fields.isdisjoint({"coupon", "fixed_rate"}) and any(
        mentions(column.name, ("date",)) and not mentions(column.name, ("maturity",))
        for column in columns
        if column.field in ("date", "maturity")
    )
    kind = "cashflows" if is_flows else "bond"
    source.warn(
        "kind_assumed",
        f"No column gives the kind of position, so every row was read as {kind}. Set kind to change that.",
    )
    return kind


def _unify_curves(source: Source, drafts: list[Draft]) -> None:
    named = [draft.fields for draft in drafts if "curve" in draft.fields]
    counts = Counter(fields["curve"] for fields in named)
    usual = dict(zip(counts, one_spelling(source, list(counts), np.array(list(counts.values()))), strict=True))
    for fields in named:
        fields["curve"] = usual[fields["curve"]]


def _validated(
    source: Source, body: Grid, drafts: list[Draft], columns: list[Column], validate: Callable[[Fields], P]
) -> list[P]:
    firsts: dict[str, Draft] = {}
    kept, repeats = [], Counter[str]()

    def position(draft: Draft) -> list[P]:
        try:
            return [validate(draft.fields)] if "kind" in draft.fields else []
        except ValidationError as refusal:
            draft.faults += explain(draft, refusal, columns)
            return []

    for draft in drafts:
        name = draft.fields.get("id", "")
        first = firsts.setdefault(name, draft) if name else draft
        if first is draft:
            kept.append(draft)
        elif isinstance(first.fields.get("flows"), list) and first.fields | {"flows": None} == draft.fields | {
            "flows": None
        }:
            if position(draft):  # a list of cash flows takes a row for each
                first.fields["flows"] += draft.fields["flows"]
        elif heading(draft.origins["id"].name) in SECURITY_IDS:
            repeats[name] += 1
            draft.fields["id"] = f"{name} #{repeats[name] + 1}"
            kept.append(draft)
        else:
            draft.faults.append(
                (draft.origins["id"], f"is also the id of row {body.lines[first.row]}. Give each position its own.")
            )
            position(draft)
    positions = [made for draft in kept for made in position(draft)]
    _refuse(body, drafts)
    if repeats:
        source.warn("ids_numbered", f"Securities held more than once were numbered #2 and on: {listing(repeats)}.")
    return positions


def _refuse(body: Grid, drafts: list[Draft]) -> None:
    bad = [draft for draft in drafts if draft.faults]
    if bad:
        errors = [_error(body, draft.row, fault) for draft in bad[:MAX_ERRORS] for fault in draft.faults]
        rows = listing((body.lines[draft.row] for draft in bad), 20)
        count = f"{len(bad):,} of {len(drafts):,} positions cannot be read (row {rows})."
        raise InputErrors(f"{count} {errors[0]}", errors)


def _error(body: Grid, row: int, fault: Fault) -> InputError:
    column, message = fault
    if column is None:
        return InputError(f"Row {body.lines[row]}: {message}", row=int(body.lines[row]))
    text = body.text(row, column.at)
    return body.error(row, column.at, column.name, f"{shown(text) if text else 'the cell'} {message}")


def _report(source: Source, body: Grid, header: list[str], reader: RowReader, ignored: dict[int, str]) -> None:
    source.layout.columns = [
        ColumnUse(
            number=at + 1,
            name=name,
            role=reader.used.get(at, "ignored"),
            detail=None if at in reader.used else ignored.get(at, "no position takes it"),
        )
        for at, name in enumerate(header[:MAX_SHOWN])
    ]
    filled = np.count_nonzero(body.forms, axis=0)
    unread = [
        name
        for at, name in enumerate(header)
        if name and filled[at] and at not in reader.used and ignored.get(at) != "left out"
    ]
    if unread:
        source.warn(
            "columns_ignored", f"Not read: {listing(map(shown, unread), 30)}. To read one, set columns=NAME=field."
        )
    for (doubt, name), rows in reader.doubts.items():
        if name not in unread:
            code, message = _DOUBTS[doubt]
            source.warn(code, message.format(name=shown(name), plain=name, rows=listing(body.lines[rows])))
