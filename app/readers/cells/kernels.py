"""The loops that touch every byte of a file. Cells stay in one buffer, so a million of them make no Python objects."""

import numpy as np
from numpy.typing import NDArray

from models.arrays import Index, Vector
from models.kernels import kernel

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int32]

# What a cell holds. 1.234 and 1,234 are each a decimal or a thousand, which only the rest of the file can settle.
BLANK, TEXT, INTEGER, POINT, COMMA, POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS, STORED = range(8)

NEWLINE, SPACE, QUOTE, PLUS, COMMA_BYTE, MINUS, POINT_BYTE, ZERO, NINE, LOWER_E = b'\n "+,-.09e'
ESCAPE = 27  # opens a terminal colour code, which is taken out whole later
POWERS = 10.0 ** np.arange(23)  # each is exact, as is every integer below EXACT, so one division rounds correctly
EXACT = 2**53
MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-mixed bits

_READ_ONLY = "Array(u1, 1, 'C', readonly=True)"


@kernel(f"UniTuple(i8, 2)({_READ_ONLY}, i8, u1[::1], i4[::1], i4[::1], i4[::1])")
def split_fields(
    text: Bytes, delimiter: int, out: Bytes, ends: Offsets, widths: Offsets, lines: Offsets
) -> tuple[int, int]:
    """Copy the fields of `text`, which ends in a newline, to `out`, unquoted and trimmed; blank rows are left out.

    Fills in where each field ends, and each row's number of fields and line. Returns the number of rows, and the line
    of a quote that is never properly closed, or 0.
    """
    at = size = fields = rows = row_fields = row_size = 0
    line = row_line = 1
    while at < len(text):
        start = size
        while text[at] <= SPACE and text[at] != delimiter and text[at] != NEWLINE and text[at] != ESCAPE:
            at += 1
        if text[at] == QUOTE:
            opened = line
            at += 1
            while at < len(text) and (text[at] != QUOTE or text[at + 1] == QUOTE):
                line += text[at] == NEWLINE
                if size > start or text[at] > SPACE:
                    out[size] = text[at]
                    size += 1
                at += 2 if text[at] == QUOTE else 1
            if at == len(text):
                return rows, opened
            at += 1
            # Two stray quotes would swallow the rows between them.
            if line > opened and text[at] > SPACE and text[at] != delimiter:
                return rows, opened
        while text[at] != delimiter and text[at] != NEWLINE:
            out[size] = text[at]
            size += 1
            at += 1
        while size > start and out[size - 1] <= SPACE:
            size -= 1
        ends[fields] = size
        fields += 1
        if text[at] == NEWLINE:
            if size > row_size:
                widths[rows] = fields - row_fields
                lines[rows] = row_line
                rows += 1
                row_fields, row_size = fields, size
            fields = row_fields
            line += 1
            row_line = line
        at += 1
    return rows, 0


@kernel(f"void({_READ_ONLY}, i4[::1], i4[::1], u1[::1], f8[::1])")
def plain_numbers(data: Bytes, starts: Offsets, ends: Offsets, forms: Bytes, values: Vector) -> None:
    """Each cell's form and, for a sign, digits, one decimal mark and an exponent, its value; else NaN.

    A number with too many digits to round correctly here gets its form and NaN.
    """
    for cell in range(len(starts)):
        at, end = starts[cell] + 0, ends[cell] + 0  # widened to 64 bits
        values[cell] = np.nan
        forms[cell] = BLANK if at == end else TEXT
        if at == end:
            continue
        sign = -1.0 if data[at] == MINUS else 1.0
        if data[at] == MINUS or data[at] == PLUS:
            at += 1
        first, mark, mantissa = at, -1, 0
        while at < end:
            byte = data[at]
            if ZERO <= byte <= NINE:
                if mantissa < EXACT:
                    mantissa = mantissa * 10 + (byte - ZERO)
            elif mark < 0 and (byte == POINT_BYTE or byte == COMMA_BYTE):  # noqa: SIM109
                mark = at
            else:
                break
            at += 1
        if at - first == (mark >= 0):
            continue
        power = mark + 1 - at if mark >= 0 else 0
        groups = at == end and power == -3 and 1 <= mark - first <= 3 and data[first] != ZERO
        if at + 1 < end and data[at] | 32 == LOWER_E:
            step = -1 if data[at + 1] == MINUS else 1
            at += 2 if at + 2 < end and (data[at + 1] == MINUS or data[at + 1] == PLUS) else 1
            exponent = 0
            while at < end and ZERO <= data[at] <= NINE and exponent < 1000:
                exponent = exponent * 10 + (data[at] - ZERO)
                at += 1
            power += step * exponent
        if at < end:
            continue
        if mark < 0:
            forms[cell] = INTEGER
        elif data[mark] == POINT_BYTE:
            forms[cell] = POINT_OR_THOUSANDS if groups else POINT
        else:
            forms[cell] = COMMA_OR_THOUSANDS if groups else COMMA
        if mantissa < EXACT and -len(POWERS) < power < len(POWERS):
            values[cell] = sign * (mantissa * POWERS[power] if power > 0 else mantissa / POWERS[-power])


@kernel(f"void({_READ_ONLY}, i4[::1], i4[::1], i8, u1[::1])")
def join_cells(data: Bytes, starts: Offsets, ends: Offsets, separator: int, out: Bytes) -> None:
    """Copy the cells to `out`, each followed by `separator`, which becomes a space inside a cell."""
    size = 0
    for cell in range(len(starts)):
        for at in range(starts[cell], ends[cell]):
            out[size] = SPACE if data[at] == separator else data[at]
            size += 1
        out[size] = separator
        size += 1


@kernel(f"i8({_READ_ONLY}, i4[::1], i4[::1], i4[::1], i8[::1], i8[::1], u8)")
def distinct_cells(
    data: Bytes, starts: Offsets, ends: Offsets, slots: Offsets, codes: Index, firsts: Index, seed: np.uint64
) -> int:
    """Number the distinct cells in order of appearance, and count them. `firsts` gets the first cell of each.

    `slots` is a hash table of zeros, whose size is a power of two and more than the number of cells.
    """
    count, last = 0, np.uint64(len(slots) - 1)
    for cell in range(len(starts)):
        start, size, digest = starts[cell] + 0, ends[cell] - starts[cell], seed
        for at in range(start, start + size):
            digest = (digest ^ np.uint64(data[at])) * MULTIPLIER
        slot = (digest >> np.uint64(32)) & last
        while slots[slot]:
            other = firsts[slots[slot] - 1]
            if ends[other] - starts[other] == size:
                same = 0
                while same < size and data[start + same] == data[starts[other] + same]:
                    same += 1
                if same == size:
                    break
            slot = (slot + np.uint64(1)) & last
        if not slots[slot]:
            firsts[count] = cell
            count += 1
            slots[slot] = count
        codes[cell] = slots[slot] - 1
    return count
