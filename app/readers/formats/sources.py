"""An upload to the grid of cells that holds its table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from app.readers.cells.grid import Grid
from app.readers.cells.words import listing
from app.readers.formats.encoding import decode
from app.readers.formats.parquet import MAGIC as PARQUET
from app.readers.formats.parquet import parquet_grid
from app.readers.formats.records import is_json, json_grid
from app.readers.formats.text import plain_lines, text_grid
from app.readers.formats.unpack import unpack
from app.readers.formats.workbook import workbook_grids
from app.readers.formats.xml.parsing import declared_encoding, is_web_page, root_name
from app.readers.formats.xml.records import xml_records
from app.readers.formats.xml.spreadsheet import spreadsheet_grids
from app.readers.layout import Layout
from app.readers.options import Delimiter, FileOptions, Upload
from models.errors import InputError, LimitError, Notice

MAX_COLUMNS = 20_000  # of a table once it is the right way up; more than a spreadsheet has

Sheets = dict[str, Grid]


@dataclass
class Source:
    """A file being read. Each step adds what it found to the layout, and what it assumed to the notices."""

    grid: Grid
    layout: Layout
    size: int  # bytes, unpacked
    notices: list[Notice] = field(default_factory=list)
    fields: list[tuple[str, str]] = field(default_factory=list)  # of XML: each value outside its records, by path

    def warn(self, code: str, message: str) -> None:
        if (notice := Notice(code, message)) not in self.notices:
            self.notices.append(notice)

    def named_notices(self) -> list[Notice]:
        return [Notice(notice.code, _prefix(self.layout) + notice.message) for notice in self.notices]


@contextmanager
def opened(
    upload: Upload,
    options: FileOptions,
    holds_table: Callable[[Grid], bool],
    max_bytes: int,
    max_cells: int,
    prefer: Callable[[Sheets], list[str]] = list,
) -> Iterator[Source]:
    """The upload's table. An error raised here or in the block is made to name the file.

    `prefer` narrows down a workbook's sheets, if several hold a table.
    """
    layout = Layout(file=upload.name, format="text")
    notices: list[Notice] = []
    fields: list[tuple[str, str]] = []
    choose = partial(_choose, holds_table=holds_table, prefer=prefer, notices=notices)
    try:
        content, layout.compression, workbook = unpack(upload.content, max_bytes)
        if workbook:
            layout.format = workbook
            grids = workbook_grids(content, workbook, options.sheet, max_bytes, max_cells)
            layout.sheet = choose(grids)
            grid = grids[layout.sheet]
        elif content.startswith(PARQUET):
            layout.format, grid = "parquet", parquet_grid(content, max_bytes, max_cells)
        else:
            text = _decoded(content, options, layout, notices)
            if root := root_name(text):
                grid, fields = _from_xml(text, root, options, layout, choose, max_cells)
            else:
                grid = _from_text(text, options, layout, max_cells, notices)
        if layout.format not in ("json", "xml") and grid.height and not grid.forms[:, 1:].any():
            # CSV pasted into one column, or with each line in quotes
            grid, layout.delimiter = _resplit(grid, options, max_cells)
        if not grid.height:
            raise InputError("The file is empty. Export it again.")
        yield Source(grid, layout, len(content), notices, fields)
    except InputError as error:
        hints = [notice.message for notice in notices if notice.code == "encoding_unknown"]
        error.args = (" ".join([_prefix(layout) + str(error), *hints]),)
        raise


def check_width(grid: Grid) -> None:
    if grid.width > MAX_COLUMNS:
        raise LimitError(f"The table has {grid.width:,} columns and the limit is {MAX_COLUMNS:,}. Check its line ends.")


def _prefix(layout: Layout) -> str:
    part = "records" if layout.format == "xml" else "sheet"
    place = ", ".join(filter(None, [layout.file, layout.sheet and f"{part} {layout.sheet!r}"]))
    return f"{place}: " if place else ""


def _decoded(content: bytes, options: FileOptions, layout: Layout, notices: list[Notice]) -> str:
    decoded = decode(content, options.encoding or declared_encoding(content))
    layout.encoding = decoded.encoding
    notices.extend([decoded.notice] if decoded.notice else [])
    return decoded.text


def _from_xml(
    text: str, root: str, options: FileOptions, layout: Layout, choose: Callable[[Sheets], str], max_cells: int
) -> tuple[Grid, list[tuple[str, str]]]:
    if is_web_page(text):
        raise InputError(
            "The file is HTML: an error page, or a web export that only has a spreadsheet's extension. Download it "
            "again, or open it in a spreadsheet and save it as xlsx or CSV."
        )
    if root == "workbook":
        layout.format = "spreadsheetml"
        grids = spreadsheet_grids(text, options.sheet, max_cells)
        layout.sheet = choose(grids)
        return grids[layout.sheet], []
    layout.format = "xml"
    records = xml_records(text, options.sheet, max_cells)
    layout.sheet = records.element
    return records.grid, records.fields


def _from_text(text: str, options: FileOptions, layout: Layout, max_cells: int, notices: list[Notice]) -> Grid:
    text = plain_lines(text)
    if is_json(text):
        layout.format = "json"
        return json_grid(text, max_cells, notices)
    grid, layout.delimiter = text_grid(text, options.delimiter, max_cells)
    return grid


def _resplit(grid: Grid, options: FileOptions, max_cells: int) -> tuple[Grid, Delimiter]:
    lines = [""] * max(int(grid.lines[-1]), grid.height)
    for line, text in zip(grid.lines.tolist(), grid.raw(slice(None), 0), strict=True):
        lines[line - 1] = text
    return text_grid("\n".join(lines), options.delimiter, max_cells)


def _choose(
    grids: Sheets, holds_table: Callable[[Grid], bool], prefer: Callable[[Sheets], list[str]], notices: list[Notice]
) -> str:
    tables = [name for name, grid in grids.items() if len(grids) > 1 and grid.height and holds_table(grid)]
    if len(tables) > 1 and len(preferred := prefer({name: grids[name] for name in tables})) == 1:
        others = listing(repr(name) for name in tables if name not in preferred)
        notices.append(Notice("sheet_chosen", f"Other sheets hold tables too ({others}). Set sheet to read one."))
        return preferred[0]
    if len(tables) > 1:
        raise InputError(f"Several sheets hold a table. Set sheet to one of: {listing(map(repr, tables), 30)}.")
    return tables[0] if tables else max(grids, key=lambda name: grids[name].forms.size)
