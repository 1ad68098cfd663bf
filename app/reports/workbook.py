"""An xlsx workbook: the report's figures on the first sheet, then a sheet for each table.

xlsxwriter makes the workbook with each table's header alone. It spends some 10 µs on a cell, so the tables' rows are
put into its sheets afterwards. Every cell is written by its type, so no text becomes a formula or a link.
"""

import io
import math
import re
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import partial
from itertools import chain
from typing import Any

from app.reports.document import Block, Document, Facts, Grid, Heading, Text
from app.reports.exports import Export, Row
from app.reports.sheet_rows import CELL_CHARACTERS, FIRST_DAY, rows_xml
from app.reports.wording import TENOR_FIELDS, decimals, printable, written
from models.errors import LimitError

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384  # of a sheet, under its header
_CHUNK = 2**18
_SPARE_COLUMN = 31  # of the first sheet


def fitting(exports: dict[str, Export], most_cells: int) -> dict[str, Export]:
    """The tables that a workbook has room for. The largest are the first to go."""
    kept, room = set(), most_cells
    for name, export in sorted(exports.items(), key=lambda pair: pair[1].cells):
        if (
            not export.refusal
            and export.cells <= room
            and export.count <= MOST_ROWS
            and len(export.columns) <= MOST_COLUMNS
        ):
            kept.add(name)
            room -= export.cells
    return {name: export for name, export in exports.items() if name in kept}


def check_fits(name: str, export: Export, most_cells: int) -> None:
    if not fitting({name: export}, most_cells):
        raise LimitError(
            export.refusal
            or f"The table {name!r} has {export.count:,} rows and {export.cells:,} cells. A workbook takes "
            f"{MOST_ROWS:,} rows a sheet and {most_cells:,} cells (CURVESTRESS_MAX_ANSWER_VALUES). Use format=csv."
        )


class _Sheet:
    def __init__(self, book: Any, name: str, formats: dict[str, Any]) -> None:
        self.book, self.formats, self.row = book, formats, 0
        base = re.sub(r"[\[\]:*?/\\']", "_", printable(name))[:27] or "table"
        taken = {sheet.name.lower() for sheet in book.worksheets()} | {"history"}  # which Excel keeps for itself
        self.sheet = book.add_worksheet(f"{base} {len(taken)}" if base.lower() in taken else base)

    def cell(self, column: int, value: Any, style: Any = None) -> None:
        if isinstance(value, bool):
            self.sheet.write_boolean(self.row, column, value, style)
        elif isinstance(value, int | float):
            if math.isfinite(value):
                self.sheet.write_number(self.row, column, value, style)
        elif isinstance(value, date) and value >= FIRST_DAY:
            self.sheet.write_datetime(self.row, column, value, self.formats["date"])
        elif value is not None:
            text = value.text if isinstance(value, Heading) else written(value)
            self.sheet.write_string(self.row, column, text[:CELL_CHARACTERS], style)

    def line(self, values: Sequence[Any], style: str | None = None) -> None:
        for column, value in enumerate(values):
            self.cell(column, value, style and self.formats[style])
        self.row += 1

    def figures(self, values: Sequence[Any], fields: Sequence[str]) -> None:
        """A line whose numbers are whole in their cells, and rounded for the eye."""
        for column, (value, field) in enumerate(zip(values, fields, strict=True)):
            if field in TENOR_FIELDS and value is not None:
                value = written(value, field)
            self.cell(column, value, self._number(decimals([value], field)) if isinstance(value, float) else None)
        self.row += 1

    def _number(self, places: int) -> Any:
        pattern = "#,##0" + ("." + "0" * places) * bool(places)
        if pattern not in self.formats:
            self.formats[pattern] = self.book.add_format({"num_format": pattern})
        return self.formats[pattern]

    def block(self, block: Block) -> None:
        if isinstance(block, Text):
            for line in block.text.split("\n"):
                self.line([line], "bold" if block.heading else None)
        elif isinstance(block, Facts | Grid):
            if block.title:
                self.line([block.title], "bold")
            if isinstance(block, Facts):
                for heading, value in block.items:
                    self.figures([heading, value], ["", heading.field])
            else:
                self.line(block.headings, "head")
                for row in block.rows:
                    self.figures(row, [heading.field for heading in block.headings])
                if block.note:
                    self.line([block.note], "note")
            self.row += 1


def _overview(sheet: _Sheet, document: Document, contents: Grid) -> None:
    sheet.sheet.hide_gridlines(2)
    sheet.sheet.set_column(0, 0, 34)
    sheet.sheet.set_column(1, 30, 17)
    sheet.line([document.title + " (simulated data)" * document.simulated], "title")
    sheet.line([document.subtitle], "note")
    sheet.line([document.footer], "note")
    sheet.row += 1
    if document.tiles:
        sheet.block(Facts("", [(tile.heading, tile.value) for tile in document.tiles]))
    if document.warnings:
        sheet.block(Facts("Warnings", [(Heading(code), message) for code, message in document.warnings]))
    sheet.block(contents)
    for section in document.sections:
        if any(
            isinstance(block, Facts | Grid) or (isinstance(block, Text) and block.verbatim) for block in section.blocks
        ):
            sheet.line([section.title], "title")
            for block in section.blocks:
                sheet.block(block)


def _head(sheet: _Sheet, export: Export, first: list[Row]) -> None:
    sheet.sheet.freeze_panes(1, 0)
    sheet.sheet.autofilter(0, 0, export.count, max(len(export.columns) - 1, 0))
    sheet.line(export.columns, "head")
    for column, values in enumerate(zip(export.columns, *first[:200], strict=True)):
        longest = max((len(value) for value in values if isinstance(value, str)), default=0)
        sheet.sheet.set_column(column, column, min(max(longest + 3, 13), 70))


def _frame(
    document: Document, contents: Grid, tables: dict[str, tuple[Export, list[Row]]], created: datetime
) -> tuple[zipfile.ZipFile, int]:
    """The workbook without its tables' rows, and the number of its style for dates."""
    from xlsxwriter import Workbook

    book = Workbook(file := io.BytesIO(), {"in_memory": True})
    book.set_properties({"created": created})
    styles = {
        "date": {"num_format": "yyyy-mm-dd"},
        "title": {"bold": True, "font_size": 14},
        "bold": {"bold": True},
        "head": {"bold": True, "bg_color": "#EEF1F5", "bottom": 1},
        "note": {"font_color": "#5D6878"},
    }
    formats = {name: book.add_format(style) for name, style in styles.items()}
    report = _Sheet(book, "report", formats)
    report.sheet.set_column(_SPARE_COLUMN, _SPARE_COLUMN, None, formats["date"])  # a style is saved only if it is used
    _overview(report, document, contents)
    for name, (export, first) in tables.items():
        _head(_Sheet(book, name, formats), export, first)
    book.close()
    return zipfile.ZipFile(file), formats["date"].xf_index


def chunks(
    document: Document, exports: dict[str, Export], kept: dict[str, Export], path: str, created: datetime
) -> Iterator[bytes]:
    """The file, with an empty chunk after each piece of work on it: there the caller may let others go, or give up.

    Tables that are not `kept` are listed on the first sheet, with their CSV's URL, which is `path` and their name.
    """
    listed = [
        [name, export.count, export.about if name in kept else f"NOT IN THIS WORKBOOK: {export.refusal or path + name}"]
        for name, export in exports.items()
    ]
    contents = Grid("Tables", [Heading("Table"), Heading("Rows"), Heading("")], listed)
    pieces = {name: export.pieces() for name, export in kept.items()}
    tables = {name: (export, next(pieces[name], [])) for name, export in kept.items()}
    frame, date_style = _frame(document, contents, tables, created)
    sheets = {f"xl/worksheets/sheet{number}.xml": name for number, name in enumerate(kept, 2)}
    with tempfile.NamedTemporaryFile(prefix="curvestress-") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for part in frame.namelist():
                with archive.open(part, "w") as member:
                    if part not in sheets:
                        member.write(frame.read(part))
                        continue
                    export, first = tables[sheets[part]]
                    before, after = _around_rows(frame.read(part), export)
                    member.write(before)
                    for xml in rows_xml(chain([first], pieces[sheets[part]]), date_style):
                        member.write(xml)
                        yield b""
                    member.write(after)
        file.seek(0)
        yield from iter(partial(file.read, _CHUNK), b"")


def _around_rows(sheet: bytes, export: Export) -> tuple[bytes, bytes]:
    """A sheet that has only its header, cut where the other rows go, and stating its size with them."""
    sheet = re.sub(
        rb'(?<=<dimension ref="A1)(?::([A-Z]+)1)?', lambda end: b":%s%d" % (end[1] or b"A", export.count + 1), sheet
    )
    before, end, after = sheet.replace(b"<sheetData/>", b"<sheetData></sheetData>").partition(b"</sheetData>")
    return before, end + after
