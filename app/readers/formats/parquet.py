"""Parquet to a grid, under the limits of any other file."""

from typing import Any

import numpy as np
import orjson

from app.readers.cells.grid import Grid, check_size, from_slices
from app.readers.formats.unpack import MAX_OFFSET
from models.errors import InputError, LimitError

MAGIC = b"PAR1"


def parquet_grid(content: bytes, max_bytes: int, max_cells: int) -> Grid:
    """The column names are row 1. A list or a record in a cell is written as JSON."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    room = min(max_bytes, MAX_OFFSET)

    def check(size: int) -> None:
        if size > room:
            raise LimitError(
                f"Unpacked, the file is larger than the limit of {room:,} bytes (CURVESTRESS_MAX_UNPACKED_BYTES). "
                "Split it."
            )

    try:
        about = pq.read_metadata(pa.BufferReader(content))
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        leaves = [group.column(at) for group in groups for at in range(group.num_columns)]
        check_size(max(about.num_rows * about.num_columns, sum(leaf.num_values for leaf in leaves)), max_cells)
        check(sum(leaf.total_uncompressed_size for leaf in leaves))
        # As dictionaries, so that a long text that is repeated is measured before it is copied.
        paths = [about.schema.column(at).path for at in range(about.num_columns)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths).read(use_threads=False)
        check(sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks))
        names = [name for name in table.column_names if not name.startswith("__index_level")]
        columns = [_texts(name, table[name]) for name in names]
    except (pa.ArrowException, OSError, KeyError, UnicodeError, orjson.JSONEncodeError, OverflowError) as error:
        raise InputError(f"The Parquet file is damaged or cut short ({error}). Write it again.") from error
    if not names:
        raise InputError("The file is empty. Export it again.")
    edges = np.array([np.frombuffer(one.buffers()[1], np.int64, len(one) + 1) for one in columns])
    check(int(edges[:, -1].sum()))
    data = b"".join(memoryview(one.buffers()[2])[:size] for one, size in zip(columns, edges[:, -1], strict=True))
    edges = (edges + (edges[:, -1].cumsum() - edges[:, -1])[:, None]).T.astype(np.int32, order="C")
    types = [table[name].type for name in names]
    numeric = [pa.types.is_integer(one) or pa.types.is_floating(one) or pa.types.is_decimal(one) for one in types]
    lines, stored = np.arange(1, len(edges), dtype=np.int32), np.tile(numeric, (len(edges) - 1, 1))
    grid = from_slices(np.frombuffer(data + b" ", np.uint8), edges[:-1], edges[1:], lines, stored)
    return grid.rows(np.flatnonzero(grid.forms.any(axis=1)))


def _text_bytes(array: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) else 0


def _texts(name: str, column: Any) -> Any:
    """The name and then the cells, as one Arrow array of text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.large_string()
    if pa.types.is_nested(column.type):
        cells = [None if cell is None else orjson.dumps(cell).decode() for cell in column.to_pylist()]
        column = pa.chunked_array([pa.array(cells, text)])
    elif pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32())
    whole = pa.concat_arrays([pa.array([name], text), *column.cast(text).chunks])
    whole.validate(full=True)
    return pc.utf8_trim_whitespace(whole.fill_null(""))
