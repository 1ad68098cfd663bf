"""SpreadsheetML, the XML workbook of Excel 2003, which fund managers' sites save as .xls."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

from app.readers.cells.grid import Grid, check_size, from_rows, is_sparse
from app.readers.formats.workbook import no_sheet
from app.readers.formats.workbook_process import chosen_sheets, shows_percent
from app.readers.formats.xml.parsing import local, parse
from models.errors import InputError, LimitError

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # a spreadsheet's own

_NUMBER = re.compile(r"[-+]?(?:\d{1,30}\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")


@dataclass
class _Sheet:
    cells: dict[int, dict[int, object]] = field(default_factory=dict)  # by row and column, from 1
    visible: bool = True

    def shape(self) -> tuple[int, int]:
        return max(self.cells, default=0), max(map(max, self.cells.values()), default=0)

    def rows(self) -> list[list[object]]:
        rows = (self.cells.get(row, {}) for row in range(1, self.shape()[0] + 1))
        return [[cells.get(column) for column in range(1, max(cells, default=0) + 1)] for cells in rows]


class _Reader:
    def __init__(self, max_cells: int) -> None:
        self.sheets: dict[str, _Sheet] = {}
        self._sheet = _Sheet()
        self._percent: dict[str, bool] = {}  # by style
        self._column_styles: dict[int, str] = {}
        self._style = self._row_style = self._type = ""
        self._cell: dict[str, str] = {}
        self._row = self._column = self._count = 0
        self._text: list[str] = []
        self._in_comment = False
        self._max_cells = max_cells

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, stated = local(tag), {local(attribute): value for attribute, value in attributes.items()}
        if name == "Cell":
            self._column, self._cell = _whole(stated, "Index", self._column + 1, MAX_COLUMNS), stated
            self._text.clear()
            self._type = ""
        elif name == "Data" and not self._in_comment:
            self._type = stated.get("Type", "String")
            self._text.clear()
        elif name == "Row":
            self._row = _whole(stated, "Index", self._row + 1, MAX_ROWS)
            self._column, self._row_style = 0, stated.get("StyleID", "")
        elif name == "Column":
            first = _whole(stated, "Index", self._column + 1, MAX_COLUMNS)
            self._column = first + _whole(stated, "Span", 0, MAX_COLUMNS)
            self._spend(self._column - first)
            self._column_styles |= dict.fromkeys(range(first, self._column + 1), stated.get("StyleID", ""))
        elif name == "Worksheet":
            title = stated.get("Name", "Sheet")
            self._sheet = self.sheets[f"{title} ({len(self.sheets) + 1})" if title in self.sheets else title] = _Sheet()
            self._row, self._column, self._column_styles = 0, 0, {}
        elif name == "Style":
            self._style = stated.get("ID", "")
            self._percent[self._style] = self._percent.get(stated.get("Parent", ""), False)
        elif name == "NumberFormat":
            self._percent[self._style] = stated.get("Format") == "Percent" or shows_percent(stated.get("Format", ""))
        elif name == "Comment":
            self._in_comment = True
        elif name == "Visible":
            self._text.clear()

    def data(self, text: str) -> None:
        if not self._in_comment:
            self._text.append(text)

    def end(self, tag: str) -> None:
        name = local(tag)
        if name == "Cell":
            self._end_cell()
        elif name == "Comment":
            self._in_comment = False
        elif name == "Visible":
            self._sheet.visible = "Hidden" not in "".join(self._text)

    def _end_cell(self) -> None:
        value, across = self._value(), _whole(self._cell, "MergeAcross", 0, MAX_COLUMNS)
        if value != "" and self._row:
            # A date or name that is merged down a column belongs to each of its rows.
            down = _whole(self._cell, "MergeDown", 0, MAX_ROWS) if isinstance(value, str) and not across else 0
            self._spend(1 + down)
            for row in range(self._row, self._row + down + 1):
                self._sheet.cells.setdefault(row, {})[self._column] = value
        self._column += across

    def _spend(self, cells: int) -> None:
        self._count += cells
        check_size(self._count, self._max_cells)

    def _value(self) -> object:
        text = "".join(self._text).strip()
        if not self._type and "Formula" in self._cell:
            return "=(a formula that was never calculated)"
        if self._type == "DateTime":
            return text.removesuffix(".000").removesuffix("T00:00:00")
        if self._type == "Boolean":
            return str(text == "1")
        if self._type != "Number" or not _NUMBER.fullmatch(text):
            return text
        style = self._cell.get("StyleID") or self._row_style or self._column_styles.get(self._column, "")
        number = float(text)
        if self._percent.get(style):
            return [float(Decimal(repr(number)).scaleb(2))]
        return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _whole(stated: dict[str, str], attribute: str, default: int, most: int) -> int:
    text = stated.get(attribute)
    if text is not None and not re.fullmatch(r"[0-9]{1,9}", text):
        raise InputError(f"The workbook is damaged: a cell's {attribute} is {text[:20]!r}. Save it again as xlsx.")
    number = default if text is None else int(text)
    if number > most:
        raise LimitError(f"A sheet reaches {number:,} rows or columns and the limit is {most:,}. Save it as CSV.")
    return max(number, attribute == "Index")


def spreadsheet_grids(text: str, sheet: str | None, max_cells: int) -> dict[str, Grid]:
    """The chosen sheet, or else every visible one, by name."""
    # Merged cells cost a few characters each to ask for, so a small file earns few of them.
    reader = _Reader(min(max_cells, len(text)))
    parse(text, reader, max_cells)
    names = list(reader.sheets)
    chosen = chosen_sheets(names, sheet) if sheet else [name for name in names if reader.sheets[name].visible]
    if not chosen:
        raise no_sheet(sheet, names)
    spanned = sum(rows * columns for rows, columns in (reader.sheets[name].shape() for name in chosen))
    check_size(spanned, max_cells)
    if is_sparse(spanned, len(text)):
        raise LimitError("A sheet has a stray cell far from its table. Delete the unused rows and columns.")
    return {name: from_rows(reader.sheets[name].rows(), max_cells) for name in chosen}
