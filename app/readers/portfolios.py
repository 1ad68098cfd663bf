"""A spreadsheet of positions, one a row, to a portfolio. Every bad row is reported at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from app.readers.cells.grid import Grid
from app.readers.cells.words import listing, mentions, shown
from app.readers.formats.sources import Source, opened
from app.readers.holdings import reading as holdings
from app.readers.holdings.facts import Facts, fact_columns
from app.readers.holdings.price_list import join
from app.readers.holdings.repeats import without_repeats
from app.readers.holdings.stacked import first_table
from app.readers.holdings.vocabulary import VALUATIONS, fact_of
from app.readers.layout import MAX_SHOWN, ColumnUse, Layout
from app.readers.options import PortfolioOptions, Upload
from app.readers.positions import table
from app.readers.positions.cells import Cells
from app.readers.positions.columns import Column, name_columns, read_cells, words_of
from app.readers.positions.faults import Faults
from app.readers.positions.fields import Findings, KindReader, Schemas, kind_named, taken
from app.readers.positions.ids import read_ids
from app.readers.rows import one_spelling
from app.store.portfolio import Portfolio, Terms
from models.arrays import Mask, Vector
from models.columns import Coded
from models.errors import Notice

CELLS_PER_POSITION, FEWEST_CELLS = 25, 21_000_000
# Warnings of the reading that every answer on the book repeats, since its numbers leave something out.
_CAVEATS = ("calls_missing", "exposure_missing", "prices_missing", "scale_suspect", "terms_assumed")
_DOUBTS = {
    "unknown": ("cells_ignored", "What row {rows} has under {name} is not a value of that field, and was not read."),
    "misfit": ("cells_ignored", "What row {rows} has under {name} does not fit its other terms, and was not read."),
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


@dataclass(frozen=True)
class _Sheet:
    header: list[str]
    columns: list[Column]  # that may hold a position's field
    ignored: dict[int, str]  # why each other one does not
    facts: Facts


@contextmanager
def _sheet(upload: Upload, options: PortfolioOptions, max_bytes: int, max_positions: int) -> Iterator[_Sheet]:
    max_cells = max(CELLS_PER_POSITION * max_positions, FEWEST_CELLS)
    with opened(
        upload,
        options,
        partial(table.holds_positions, options=options),
        max_bytes,
        max_cells,
        table.named_for_positions,
    ) as source:
        body, header, remarks = table.cut(source, options, max_positions)
        columns, ignored = name_columns(header, remarks, options)
        body = table.positions_only(source, first_table(source, body, header, options), header, columns)
        if body.height > max_positions:
            raise table.too_many(body.height, max_positions)
        yield _Sheet(header, columns, ignored, Facts(source, body, fact_columns(header, remarks, options), options))


def read_portfolio(
    upload: Upload,
    options: PortfolioOptions,
    schemas: Schemas,
    *,
    max_bytes: int,
    max_positions: int,
    price_list: Upload | None = None,
) -> PortfolioReading:
    prices = None
    if price_list:
        with _sheet(price_list, PortfolioOptions(date_order=options.date_order), max_bytes, max_positions) as listed:
            prices = _read_facts(
                listed, [column for column in listed.columns if column.field in ("coupon", "maturity")]
            )
    with _sheet(upload, options, max_bytes, max_positions) as sheet:
        portfolio = _read(replace(sheet, facts=without_repeats(sheet.facts, sheet.columns)), options, schemas, prices)
    sources = [sheet.facts.source, *([prices.source] if prices else [])]
    notices = [notice for one in sources for notice in one.named_notices()]
    if caveats := [[notice.code, notice.message] for notice in notices if notice.code in _CAVEATS]:
        portfolio = replace(portfolio, about=portfolio.about | {"caveats": caveats})
    return PortfolioReading(portfolio, [one.layout for one in sources], notices)


def _read_facts(sheet: _Sheet, columns: list[Column]) -> Facts:
    facts = sheet.facts
    read_cells(facts.source, facts.body, columns, facts.options)
    facts.read()
    holdings.adopt(facts, columns)
    return facts


def _read(sheet: _Sheet, options: PortfolioOptions, schemas: Schemas, prices: Facts | None) -> Portfolio:
    facts, source, body = sheet.facts, sheet.facts.source, sheet.facts.body
    findings = Findings(Faults(body))
    by_field = {column.field: column for column in sheet.columns}
    id_column, kind_column = by_field.get("id"), by_field.get("kind")
    columns = [column for column in sheet.columns if column not in (id_column, kind_column)]
    spellings = _spellings(facts, kind_column, _default_kind(sheet.columns, options))
    kinds = spellings.map(lambda word: kind_named(word, schemas))
    held = None
    about: dict[str, Any] = {"as_of": options.as_of.isoformat()} if options.as_of else {}
    if prices or options.types or options.real_curve or holdings.applies(facts, sheet.columns, kinds):
        ours = kinds.where(lambda kind: kind is None or kind in holdings.KINDS)
        spoken_for = {column.at for some in facts.columns.values() for column in some}
        columns = taken(columns, [schemas[kind] for kind in {*kinds.values, *holdings.KINDS} if kind])
        columns = [column for column in columns if column.known or column.at not in spoken_for or not ours.all()]
        _read_facts(sheet, columns)
        _unify_curves(source, columns)
        if prices:
            join(facts, prices)
        held = holdings.read(facts, columns, ours, findings.faults, holdings.date_of(facts, prices))
        kinds, about = Cells.of(kinds).put(ours, Cells.of(held.kind)).words, held.about
        id_column = holdings.ids(facts, id_column)
    else:
        _check_kinds(source, kind_column, spellings, kinds, options, schemas, findings)
        columns = taken(columns, [schemas[kind] for kind in kinds.values if kind])
        read_cells(source, body, columns, options)
        _unify_curves(source, columns)
    read = [
        KindReader(kind, schemas[kind], rows, findings).read(
            held.columns if held and kind in holdings.KINDS else columns, options.curve
        )
        for kind, rows in kinds.groups()
        if kind
    ]
    ids, read, own = read_ids(source, body, id_column, read, findings.faults, options)
    bad = findings.faults.bad
    if options.unpriced != "leave_out" or bad.all():
        findings.faults.refuse("" if bad.all() else " To load the others without them, set unpriced=leave_out.")
    if bad.any():
        amounts = [np.nan_to_num(column.cells.numbers) for column in columns if column.field == "notional"]
        sizes = held.sizes if held else np.abs(amounts[0]) if amounts else np.zeros(bad.size)
        about = about | {"left_out": _left_out(source, findings.faults, ids, sizes)}
    if held and about["file"]:
        about = about | {"loaded": held.totals(~bad), "coverage": held.coverage(~bad)}
    findings.used = facts.used | findings.used | {one.at: one.field for one in (id_column, kind_column) if one}
    _report(source, body, sheet.header, findings, sheet.ignored)
    if not (own := own & ~bad).all():
        ids, read = [id for id, kept in zip(ids, own.tolist(), strict=True) if kept], _only(read, own)
    return Portfolio(None, ids, read, about=about)


def _left_out(source: Source, faults: Faults, ids: Sequence[str], sizes: Vector) -> dict[str, Any]:
    rows, lines = np.flatnonzero(faults.bad), faults.body.lines
    reasons: dict[int | None, str] = {}
    for error in faults.errors():
        reasons.setdefault(error.row, str(error))
    listed = [
        {"row": int(lines[row]), "id": ids[row] or None, "size": float(sizes[row]), "reason": reason}
        for row, reason in zip(rows.tolist(), reasons.values(), strict=False)
    ]
    message = (
        f"{rows.size:,} row(s) cannot be priced and were left out (row {listing(lines[rows], 20)}). "
        f"{listed[0]['reason']}"
    )
    source.warn("rows_left_out", message)
    return {"rows": rows.size, "size": float(sizes[rows].sum()), "listed": listed}


def _only(kinds: list[Terms], rows: Mask) -> list[Terms]:
    """The positions in these rows, numbered anew."""
    places, some = rows.cumsum() - 1, (terms.take(rows[terms.places]) for terms in kinds)
    return [replace(terms, places=places[terms.places]) for terms in some if len(terms)]


def _spellings(facts: Facts, column: Column | None, default: str) -> Coded[str]:
    if column is None:
        return Coded.constant(default, facts.body.height)
    return words_of(facts.body, column, facts.options).map(lambda word: word or default)


def _check_kinds(
    source: Source,
    column: Column | None,
    spellings: Coded[str],
    kinds: Coded[str | None],
    options: PortfolioOptions,
    schemas: Schemas,
    findings: Findings,
) -> None:
    if column is None and not options.kind:
        message = f"No column gives the kind of position, so every row was read as {kinds[0]}. Set kind to change that."
        source.warn("kind_assumed", message)
    blank = spellings.where(lambda word: not word)
    findings.faults.add(np.flatnonzero(blank), column, "is blank. Give every row a kind.")
    unknown = np.flatnonzero(kinds.where(lambda kind: kind is None) & ~blank)
    findings.faults.add(unknown, column, f"is not a kind of position. Use one of: {', '.join(map(repr, schemas))}.")


def _default_kind(columns: list[Column], options: PortfolioOptions) -> str:
    fields = {column.field for column in columns}
    if "kind" in fields or options.kind:
        return options.kind or ""
    is_flows = fields.isdisjoint({"coupon", "fixed_rate"}) and any(
        mentions(column.name, ("date",)) and not mentions(column.name, ("maturity", "redemption"))
        for column in columns
        if column.field in ("date", "maturity")
    )
    priced = any(fact in VALUATIONS for column in columns for fact, _ in fact_of(column.name) if "notional" in fields)
    return "cashflows" if is_flows and not (priced and "id" in fields) else "bond"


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
