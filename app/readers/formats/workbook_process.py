"""Run as a script: a workbook on standard input, its sheets as JSON on standard output.

A sheet is loaded as a full rectangle, so a small file with one far-off cell can ask for hundreds of gigabytes, and a
failed allocation in the parser aborts the process. So it gets a process of its own, with a cap on its memory.
"""

import contextlib
import datetime
import io
import posixpath
import re
import resource
import sys
import zipfile
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

import orjson
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

_PERCENT_FORMATS = {"9", "10"}  # built in
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.DOTALL)
_ADDRESS = re.compile(rb'\br="([A-Z]+)(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_RESULT = re.compile(rb"<(?:\w+:)?v>([^<]+)<")

Rows = list[list[Any]]


def _cell(value: Any) -> Any:
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    return str(value) if isinstance(value, datetime.date | datetime.time | datetime.timedelta | bool) else value


def shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


def chosen_sheets(names: list[str], wanted: str) -> list[str]:
    """The sheet of that name or number, if there is one."""
    chosen = [name for name in names if name.casefold().split() == wanted.casefold().split()]
    chosen += [name for name in names if name.startswith(f"{wanted}. ")]  # sheets that number themselves
    return chosen[:1] or [name for number, name in enumerate(names, 1) if str(number) == wanted]


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _PERCENT_FORMATS | {
        each.get("numFmtId")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if shows_percent(each.get("formatCode", ""))
    }
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {b"%d" % number for number, style in enumerate(used) if style.get("numFmtId") in formats}


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    link = next(v for sheet in sheets if sheet.get("name") == name for k, v in sheet.items() if k.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def _show_as_seen(rows: Rows, xml: bytes, percent: set[bytes]) -> None:
    """Put back what the parser drops: 0.0425 shown as 4.25%, formula errors, and formulas never calculated."""
    if not percent and b't="e"' not in xml and not _FORMULA.search(xml):
        return
    for match in _CELL.finditer(xml):
        attributes, body = match[1], match[2]
        address = _ADDRESS.search(attributes) if body else None
        if not address:
            continue
        row, column = int(address[2]) - 1, -1
        for letter in address[1]:
            column = (column + 1) * 26 + letter - ord("A")
        if row >= len(rows) or column >= len(rows[row]):
            continue
        value = rows[row][column]
        if type(value) in (int, float):
            if (style := _STYLE.search(attributes)) and style[1] in percent:
                rows[row][column] = [float(Decimal(repr(value)).scaleb(2))]
        elif b't="e"' in attributes:
            rows[row][column] = result[1].decode() if (result := _RESULT.search(body)) else "#ERROR"
        elif value == "" and b't="str"' not in attributes and _FORMULA.search(body):
            rows[row][column] = "=(a formula that was never calculated)"


def _unmerge(rows: Rows, merged: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """A date or name that is merged down a column belongs to each of its rows."""
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(rows) and left < len(rows[top]) and isinstance(rows[top][left], str):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]


def _read(content: bytes, is_xlsx: bool, wanted: str, max_cells: int) -> dict[str, Any]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted:
        chosen = chosen_sheets(names, wanted)
    else:
        chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    archive = zipfile.ZipFile(io.BytesIO(content)) if is_xlsx else None
    tables, cells = {}, 0
    for name in chosen:
        sheet = book.get_sheet_by_name(name)
        bottom, right = sheet.end or (-1, -1)
        cells += (bottom + 1) * (right + 1)
        if cells > max_cells:
            return {"fault": "size", "cells": cells}
        tables[name] = [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        _unmerge(tables[name], sheet.merged_cell_ranges or [])
        if archive:
            _show_as_seen(tables[name], _sheet_xml(archive, name), _percent_styles(archive))
        for row in tables[name]:
            while row and row[-1] == "":
                row.pop()
    return {"names": names, "tables": tables}


def main() -> None:
    memory, max_cells, kind = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # already lower, or macOS, which has no such cap
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    wanted = orjson.loads(sys.stdin.buffer.readline())
    try:
        answer = _read(sys.stdin.buffer.read(), kind == "xlsx", wanted, max_cells)
    except PasswordError:
        answer = {"fault": "password"}
    sys.stdout.buffer.write(orjson.dumps(answer))


if __name__ == "__main__":
    main()
