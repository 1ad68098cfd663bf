"""A spreadsheet of positions, one a row, to a portfolio. Every bad row is reported at once."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.readers.cells.grid import Grid
from app.readers.cells.words import listing, mentions, shown
from app.readers.formats.sources import Source, opened
from app.readers.layout import MAX_SHOWN, ColumnUse, Layout
from app.readers.options import PortfolioOptions, Upload
from app.readers.positions import table
from app.readers.positions.columns import Column, name_columns, read_cells, words_of
from app.readers.positions.faults import Faults
from app.readers.positions.fields import Findings, KindReader, Schemas, kind_named, taken
from app.readers.positions.ids import read_ids
from app.readers.rows import one_spelling
from app.store.portfolio import Portfolio, Terms
from models.arrays import Mask
from models.columns import Coded
from models.errors import Notice

CELLS_PER_POSITION, MOST_CELLS = 100, 50_000_000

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
class PortfolioReading:
    portfolio: Portfolio
    layouts: list[Layout]
    notices: list[Notice]


def read_portfolio(
    upload: Upload, options: PortfolioOptions, schemas: Schemas, *, max_bytes: int, max_positions: int
) -> PortfolioReading:
    max_cells = min(CELLS_PER_POSITION * (max_positions + table.SPARE_ROWS), MOST_CELLS)
    with opened(upload, options, partial(table.holds_positions, options=options), max_bytes, max_cells) as source:
        body, header, remarks = table.cut(source, options, max_positions)
        columns, ignored = name_columns(header, remarks, options)
        body = table.positions_only(source, body, header, columns)
        if body.height > max_positions:
            raise table.too_many(body.height, max_positions)
        findings = Findings(Faults(body))
        kinds = _kinds(source, body, columns, options, schemas, findings)
        id_column = next((column for column in columns if column.field == "id"), None)
        columns = [column for column in columns if column.field not in ("id", "kind")]
        columns = taken(columns, [schemas[kind] for kind in kinds.values if kind])
        read_cells(source, body, columns, options)
        _unify_curves(source, columns)
        read = [
            KindReader(kind, schemas[kind], rows, findings).read(columns, options.curve)
            for kind, rows in kinds.groups()
            if kind
        ]
        ids, read, own = read_ids(source, body, id_column, read, findings.faults, options)
        findings.faults.refuse()
        if id_column:
            findings.used[id_column.at] = "id"
        _report(source, body, header, findings, ignored)
    if not own.all():
        ids, read = [id for id, kept in zip(ids, own.tolist(), strict=True) if kept], _only(read, own)
    return PortfolioReading(Portfolio(None, ids, read), [source.layout], source.named_notices())


def _only(kinds: list[Terms], rows: Mask) -> list[Terms]:
    """The positions in these rows, numbered anew."""
    places, some = rows.cumsum() - 1, (terms.take(rows[terms.places]) for terms in kinds)
    return [replace(terms, places=places[terms.places]) for terms in some if len(terms)]


def _kinds(
    source: Source, body: Grid, columns: list[Column], options: PortfolioOptions, schemas: Schemas, findings: Findings
) -> Coded[str | None]:
    """Each row's kind; None where it has none, which is a fault."""
    default = _default_kind(source, columns, options)
    column = next((column for column in columns if column.field == "kind"), None)
    spellings = Coded.constant(default, body.height)
    if column:
        spellings = words_of(body, column, options).map(lambda word: word or default)
        findings.used[column.at] = "kind"
    kinds, blank = spellings.map(lambda word: kind_named(word, schemas)), spellings.where(lambda word: not word)
    findings.faults.add(np.flatnonzero(blank), column, "is blank. Give every row a kind.")
    unknown = np.flatnonzero(kinds.where(lambda kind: kind is None) & ~blank)
    findings.faults.add(unknown, column, f"is not a kind of position. Use one of: {', '.join(map(repr, schemas))}.")
    return kinds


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


def _unify_curves(source: Source, columns: list[Column]) -> None:
    for column in (column for column in columns if column.field == "curve"):
        named = column.cells.words[column.cells.filled]
        usual = one_spelling(source, list(named.values), np.bincount(named.codes))
        column.cells = column.cells.map(dict(zip(named.values, usual, strict=True)).get)


def _report(source: Source, body: Grid, header: list[str], findings: Findings, ignored: dict[int, str]) -> None:
    source.layout.columns = [
        ColumnUse(
            number=at + 1,
            name=name,
            role=findings.used.get(at, "ignored"),
            detail=None if at in findings.used else ignored.get(at, "no position takes it"),
        )
        for at, name in enumerate(header[:MAX_SHOWN])
    ]
    filled = np.count_nonzero(body.forms, axis=0)
    unread = [
        name
        for at, name in enumerate(header)
        if name and filled[at] and at not in findings.used and ignored.get(at) != "left out"
    ]
    if unread:
        source.warn(
            "columns_ignored", f"Not read: {listing(map(shown, unread), 30)}. To read one, set columns=NAME=field."
        )
    for (doubt, name), rows in findings.doubts.items():
        if name not in unread:
            code, message = _DOUBTS[doubt]
            source.warn(
                code,
                message.format(name=shown(name), plain=name, rows=listing(body.lines[np.sort(np.concatenate(rows))])),
            )
