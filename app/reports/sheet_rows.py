"""A table's rows as the XML of an xlsx sheet, a column at a time."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import escape

import orjson

from app.reports.exports import Row
from app.reports.wording import written

CELL_CHARACTERS = 32_767
FIRST_DAY = date(1900, 3, 1)  # Excel's calendar starts in 1900, with a leap day that never was

_DAY_ZERO = date(1899, 12, 30).toordinal()
_BLANK = b"<c/>"  # cells state no address, so each takes its turn
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # Excel reads `_x0041_` as A


def rows_xml(pieces: Iterable[Sequence[Row]], date_style: int) -> Iterator[bytes]:
    """The rows under a header."""
    done = 1
    for piece in pieces:
        columns = [_column(values, date_style) for values in zip(*piece, strict=True)]
        rows = enumerate(map(b"".join, zip(*columns, strict=True)), done + 1)
        yield b"".join([b'<row r="%d">%s</row>' % row for row in rows])
        done += len(piece)


def _column(values: Sequence[Any], date_style: int) -> list[bytes]:
    types = set(map(type, values))
    if types == {str}:
        return list(map(_text, values))
    if types <= {float, type(None)}:  # orjson writes them in full, ten times as fast as repr, and NaN as null
        cells = b"<c><v>" + orjson.dumps(values)[1:-1].replace(b",", b"</v></c>,<c><v>") + b"</v></c>"
        return cells.replace(b"<c><v>null</v></c>", _BLANK).split(b",")
    return [_cell(value, date_style) for value in values]


def _cell(value: Any, date_style: int) -> bytes:
    if isinstance(value, bool):
        return b'<c t="b"><v>%d</v></c>' % value
    if isinstance(value, int | float):
        number = float(value) if isinstance(value, float) else value  # NumPy's would write its type too
        return b"<c><v>%r</v></c>" % number if math.isfinite(value) else _BLANK
    if isinstance(value, date) and value >= FIRST_DAY:
        return b'<c s="%d"><v>%d</v></c>' % (date_style, value.toordinal() - _DAY_ZERO)
    return _BLANK if value is None else _text(written(value))


@lru_cache(maxsize=1_024)
def _text(text: str) -> bytes:
    safe = escape(_ESCAPE.sub("_x005F_", written(text)[:CELL_CHARACTERS]), {"\r": "&#13;"})
    return b'<c t="inlineStr"><is><t xml:space="preserve">%s</t></is></c>' % safe.encode()
