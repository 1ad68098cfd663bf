"""JSON to a grid: lists of records or of rows, the orientations that pandas writes, and one record a line."""

import re
from typing import Any

import orjson

from app.readers.cells.grid import Grid, check_size, from_rows, is_sparse
from app.readers.cells.words import DATE, UNIT, key, listing
from models.errors import InputError, LimitError, Notice

_OPENING = re.compile(r'\s*(?://.*\n\s*){0,20}(?:\{\s*["}]|\[\s*[\[\]{])')
_TABLE_KEYS = ("rows", "items", "positions", "data", "observations", "records")
_SHAPES = 'Send a list of records, or an object that has one under "rows".'

Rows = list[list[Any]]


def is_json(text: str) -> bool:
    return _OPENING.match(text) is not None


def json_grid(text: str, max_cells: int, notices: list[Notice]) -> Grid:
    """The table, numbered so that a list's first record is row 1."""
    check_size(text.count(",") + text.count("[") + text.count("{"), 2 * max_cells)
    document = _parse(text)
    above: Rows = []
    if isinstance(document, dict):
        above = [[name, note] for name, note in document.items() if key(name) in UNIT + DATE and isinstance(note, str)]
        if isinstance(document.get("next"), str):
            notices.append(Notice("partial_list", "The file is one page of a longer list: its `next` is not null."))
    rows = _rows(document, max_cells)
    if isinstance(document, dict) and document.get("holidays"):
        notices.append(Notice("fields_ignored", "`holidays` was not read. Send the portfolio as a plain JSON body."))
    above = [row for row in above if not rows or row[0] not in rows[0]]  # a lone record's own fields
    for number, row in enumerate(rows):
        if any(isinstance(cell, dict | list) for cell in row):
            rows[number] = list(map(_cell, row))
    return from_rows(above + rows, max_cells, first_line=-len(above))


def _cell(value: Any) -> Any:
    """The Bank of Canada wraps each number as `{"v": "4.25"}`. Anything else that is nested stays JSON."""
    if isinstance(value, dict) and list(value) == ["v"]:
        value = value["v"]
    return orjson.dumps(value).decode() if isinstance(value, dict | list) else value


def _parse(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        fault = error
    # Python writes NaN for a missing value, though JSON has no such thing.
    mended = re.sub(r"(?<=[:,\[])\s*NaN(?=\s*[,\]}])", "null", text)
    for attempt in (mended, "[" + ",".join(line for line in mended.split("\n") if line.strip()) + "]"):
        try:
            return orjson.loads(attempt)
        except orjson.JSONDecodeError:
            continue
    raise InputError(
        f"The JSON is malformed at line {fault.lineno}, column {fault.colno}: {fault.msg}. Mend it there.",
        row=fault.lineno,
    )


def _rows(document: Any, max_cells: int) -> Rows:
    if isinstance(document, list):
        if all(isinstance(item, list) for item in document):
            return document
        return _from_records(document, max_cells)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _from_split(document["columns"], document.get("index"), document["data"])
    tables = [
        name for name, item in document.items() if isinstance(item, list) and item and isinstance(item[0], dict | list)
    ]
    tables = [name for name in tables if name in _TABLE_KEYS] or tables
    if len(tables) > 1:
        raise InputError(f"The JSON holds several tables ({listing(tables)}). Send one of them.")
    if tables:
        return _rows(document[tables[0]], max_cells)
    if len(nested := [item for item in document.values() if _holds_records(item)]) == 1:  # as under `result`
        return _rows(nested[0], max_cells)
    items = list(document.values())
    if items and all(isinstance(item, dict) for item in items):
        header, *rows = _from_records(items, max_cells)
        return [[None, *header], *([name, *row] for name, row in zip(document, rows, strict=True))]
    columns = {name: item for name, item in document.items() if isinstance(item, list)}
    if not columns:
        return _from_records([document], max_cells)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"The JSON's lists ({listing(columns)}) differ in length, so they are not columns. {_SHAPES}")
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _holds_records(item: Any) -> bool:
    return isinstance(item, dict) and any(
        isinstance(one, list) and one and isinstance(one[0], dict) for one in item.values()
    )


def _from_records(records: list[Any], max_cells: int) -> Rows:
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"Item {number} of the JSON list is not a record. {_SHAPES}", row=number)
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(names) * len(records), max_cells)
    if is_sparse(len(names) * len(records), sum(map(len, records))):
        raise LimitError(
            f"The records have {len(names):,} different fields among them. Give each record the same ones."
        )
    return [names, *([record.get(name) for name in names] for record in records)]


def _from_split(columns: list[Any], index: Any, data: list[Any]) -> Rows:
    if not all(isinstance(row, list) and len(row) == len(columns) for row in data):
        raise InputError(f'Each row of "data" must be a list as long as "columns". {_SHAPES}')
    if isinstance(index, list) and len(index) == len(data):
        return [[None, *columns], *([label, *row] for label, row in zip(index, data, strict=True))]
    return [columns, *data]
