"""A sheet of cells, whatever format it came in, that remembers where each cell stood."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import orjson

from app.readers.cells import kernels
from app.readers.cells.kernels import Bytes, Offsets
from app.readers.cells.words import clean
from models.arrays import Index, Mask, Matrix, Vector
from models.errors import InputError, LimitError

BATCH = 2**16  # cells turned into Python objects at a time
MAX_PADDING, ANY_SHAPE_BELOW = 10, 2_000_000  # cells of the rectangle for each that the file has
_SEED = np.uint64(secrets.randbits(64))  # so that no file can be made to collide


@dataclass(frozen=True)
class Grid:
    """Cells as slices of one UTF-8 buffer. No row is blank."""

    data: Bytes
    starts: Offsets  # (rows, columns), as are the next three
    ends: Offsets
    forms: Bytes  # see `kernels`
    numbers: Matrix  # a plain number's value, taking its point or comma as the decimal mark; else NaN
    lines: Offsets  # each row's number in the file, from 1
    places: Offsets  # each column's number in the file, from 1
    widths: Offsets | None = None  # in a text file, how many fields each row has
    transposed: bool = False  # then `lines` are the file's columns and `places` its rows

    @property
    def height(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.places)

    def rows(self, which: slice | Index | Mask) -> "Grid":
        starts, ends, forms, numbers = self.starts[which], self.ends[which], self.forms[which], self.numbers[which]
        widths = None if self.widths is None else self.widths[which]
        return replace(
            self, starts=starts, ends=ends, forms=forms, numbers=numbers, lines=self.lines[which], widths=widths
        )

    def transpose(self) -> "Grid":
        cells = self.starts.T, self.ends.T, self.forms.T, self.numbers.T
        return Grid(self.data, *cells, lines=self.places, places=self.lines, transposed=not self.transposed)

    def text(self, row: int, column: int) -> str:
        return clean(self.data[self.starts[row, column] : self.ends[row, column]].tobytes().decode())

    def row(self, row: int, limit: int | None = None) -> list[str]:
        return [clean(text) for text in self.raw(row, slice(limit))]

    def joined(self, rows: int | slice | Index, columns: int | slice | Index) -> bytes:
        """The chosen cells, one a line."""
        return _join(self.data, self.starts[rows, columns].flatten(), self.ends[rows, columns].flatten())

    def raw(self, rows: int | slice | Index, columns: int | slice | Index) -> list[str]:
        return self.joined(rows, columns).decode().split("\n")[:-1]

    def numbered(self, column: int, rows: Index | slice = slice(None)) -> tuple[Index, Index]:
        """Of these rows: the first with each distinct text of a column, and which of those texts each has."""
        starts, ends = self.starts[rows, column].flatten(), self.ends[rows, column].flatten()
        slots = np.zeros(2 << starts.size.bit_length(), np.int32)
        codes, firsts = np.empty(starts.size, np.int64), np.empty(starts.size, np.int64)
        return firsts[: kernels.distinct_cells(self.data, starts, ends, slots, codes, firsts, _SEED)], codes

    def distinct(self, column: int, rows: Index | None = None) -> tuple[list[str], Index]:
        """A column's distinct texts in order of appearance, and which of them each row has."""
        firsts, codes = self.numbered(column, slice(None) if rows is None else rows)
        return list(map(clean, self.raw(firsts if rows is None else rows[firsts], column))), codes

    def percent_signs(self, columns: list[int]) -> Mask:
        """Which cells of these columns end in one."""
        if not (self.data == ord("%")).any():
            return np.zeros((self.height, len(columns)), bool)
        return _ending_in(self.data, self.starts[:, columns], self.ends[:, columns], "%")

    def place(self, row: int, column: int, name: str = "") -> tuple[int, str]:
        """The cell's row in the file, and its column's name or else its letters."""
        if self.transposed:
            return int(self.places[column]), column_letters(int(self.lines[row]))
        return int(self.lines[row]), name[:80] or column_letters(int(self.places[column]))

    def error(self, row: int, column: int, name: str, message: str) -> InputError:
        line, label = self.place(row, column, name)
        return InputError(f"Row {line}, column {label}: {message}", row=line, column=label)


def column_letters(number: int) -> str:
    """A spreadsheet's name for the column: 1 is A and 27 is AA."""
    rest, letter = divmod(number - 1, 26)
    return (column_letters(rest) if rest else "") + chr(ord("A") + letter)


def check_size(cells: int, max_cells: int) -> None:
    if cells > max_cells:
        raise LimitError(
            f"The table spans {cells:,} cells and the limit is {max_cells:,}, which follows from "
            "CURVESTRESS_MAX_DATASET_CELLS, or for a portfolio CURVESTRESS_MAX_POSITIONS. Remove unused rows and "
            "columns, or split it."
        )


def is_sparse(rectangle: int, cells: int) -> bool:
    """Whether a few cells would make a large rectangle."""
    return rectangle > max(ANY_SHAPE_BELOW, MAX_PADDING * cells)


def from_fields(
    data: Bytes, ends: Offsets, widths: Offsets, lines: Offsets, max_cells: int, stored: Mask | None = None
) -> Grid:
    """A grid of fields that lie end to end in `data`. `stored` marks those that the file held as numbers."""
    shape = len(widths), int(widths.max(initial=0))
    check_size(shape[0] * shape[1], max_cells)
    if is_sparse(shape[0] * shape[1], len(ends)):
        raise LimitError(
            f"Row {lines[widths.argmax()]} reaches column {shape[1]:,}, far beyond the other rows. Delete the stray "
            "cells."
        )
    data.flags.writeable = False
    starts = np.zeros_like(ends)
    starts[1:] = ends[:-1]
    if len(ends) < shape[0] * shape[1]:
        present = np.arange(shape[1]) < widths[:, None]
        starts, ends = _padded(starts, present), _padded(ends, present)
        stored = None if stored is None else _padded(stored.astype(np.int32), present) == 1
    return from_slices(data, starts.reshape(shape), ends.reshape(shape), lines, stored)


def from_slices(data: Bytes, starts: Offsets, ends: Offsets, lines: Offsets, stored: Mask | None) -> Grid:
    """A grid of (rows, columns) cells that lie anywhere in the read-only `data`."""
    forms, numbers = _plain_numbers(data, starts.ravel(), ends.ravel())
    if stored is not None:
        forms[stored.ravel() & (forms > kernels.TEXT)] = kernels.STORED
    places = np.arange(1, starts.shape[1] + 1, dtype=np.int32)
    return Grid(data, starts, ends, forms.reshape(starts.shape), numbers.reshape(starts.shape), lines, places)


def from_rows(rows: Sequence[Sequence[object]], max_cells: int, first_line: int = 1) -> Grid:
    """A grid of texts, numbers and None. A list of one number is a percentage, as a workbook shows it."""
    check_size(len(rows) * max(map(len, rows), default=0), max_cells)
    cells = [cell for row in rows for cell in row]
    texts = [_text(cell).encode(errors="replace") for cell in cells]
    grid = from_fields(
        np.frombuffer(b"".join(texts), np.uint8),
        np.cumsum([len(text) for text in texts], dtype=np.int32),
        np.array([len(row) for row in rows], np.int32),
        np.arange(first_line, first_line + len(rows), dtype=np.int32),
        max_cells,
        np.array([type(cell) in (int, float, list) for cell in cells], bool),
    )
    return grid.rows(np.flatnonzero(grid.forms.any(axis=1)))


def _text(cell: object) -> str:
    return "" if cell is None else f"{cell[0]}%" if isinstance(cell, list) else str(cell).strip()


def _plain_numbers(data: Bytes, starts: Offsets, ends: Offsets) -> tuple[Bytes, Vector]:
    """Each cell's form and value. A percent sign may follow the number."""
    signed = _ending_in(data, starts, ends, "%") if (data == ord("%")).any() else None
    if signed is not None:
        ends = ends - signed
        ends -= signed & _ending_in(data, starts, ends, " ")
    forms, numbers = np.empty(len(ends), np.uint8), np.empty(len(ends))
    kernels.plain_numbers(data, starts, ends, forms, numbers)
    long = np.flatnonzero(np.isnan(numbers) & (forms > kernels.TEXT))
    for start in range(0, len(long), BATCH):
        batch = long[start : start + BATCH]
        numbers[batch] = _long_numbers(_join(data, starts[batch], ends[batch]))
    overflows = long[np.isinf(numbers[long])]
    forms[overflows], numbers[overflows] = kernels.TEXT, np.nan
    if signed is not None:  # 1,234% is no thousand
        forms[signed & (forms == kernels.POINT_OR_THOUSANDS)] = kernels.POINT
        forms[signed & (forms == kernels.COMMA_OR_THOUSANDS)] = kernels.COMMA
    return forms, numbers


def _ending_in(data: Bytes, starts: Offsets, ends: Offsets, character: str) -> Mask:
    """The cells that have this character last, after some other."""
    return (ends - starts > 1) & (data[ends - 1] == ord(character))


def _padded(fields: Offsets, present: Mask) -> Offsets:
    padded = np.zeros(present.shape, np.int32)
    padded[present] = fields
    return padded.ravel()


def _join(data: Bytes, starts: Offsets, ends: Offsets) -> bytes:
    out = np.empty(int((ends - starts).sum()) + len(starts), np.uint8)
    kernels.join_cells(data, starts, ends, kernels.NEWLINE, out)
    return out.tobytes()


def _long_numbers(lines: bytes) -> Vector:
    """orjson rounds as `float` does and is several times faster on 17 digits, but it refuses `+1` and `.5`."""
    listed = lines[:-1].translate(bytes.maketrans(b",\n", b".,"))
    try:
        return np.array(orjson.loads(b"[" + listed + b"]"), float)
    except orjson.JSONDecodeError:
        return np.array([float(number) for number in listed.split(b",")])
