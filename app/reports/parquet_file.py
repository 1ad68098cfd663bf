"""A table as Parquet, a group of rows at a time. Names and numbers are as they are stored."""

import io
from collections.abc import Generator, Iterator, Sequence
from datetime import date
from typing import Any

import orjson

from app.reports.exports import Export

_GROUP = 1_000_000  # cells


class Sink(io.RawIOBase):
    """A file that hands on what was written to it."""

    def __init__(self) -> None:
        self._waiting: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._waiting.append(bytes(data))
        return len(self._waiting[-1])

    def taken(self) -> bytes:
        waiting, self._waiting = self._waiting, []
        return b"".join(waiting)


def _types(export: Export) -> Generator[bytes, None, Sequence[type]]:
    """Each column's one type. A column of several, such as a result's values, is text."""
    if export.types is not None:
        return export.types
    seen: list[set[type]] = [set() for _ in export.columns]
    for piece in export.pieces():
        for known, values in zip(seen, zip(*piece, strict=True), strict=True):
            known.update(map(type, values))
        yield b""
    found = [{float if issubclass(one, float) else one for one in known} - {type(None)} for known in seen]
    return [
        float if known in ({int, float}, set()) and export.count else known.pop() if len(known) == 1 else str
        for known in found
    ]


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return str(value) if isinstance(value, date) else orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def chunks(export: Export) -> Iterator[bytes]:
    """The file, with an empty chunk after each piece of work on it."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    known = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), date: pa.date32()}
    types = yield from _types(export)
    schema = pa.schema([(name, known.get(one, pa.string())) for name, one in zip(export.columns, types, strict=True)])
    sink, batches, cells, started = Sink(), [], 0, False
    with ParquetWriter(sink, schema) as writer:
        for piece in export.pieces():
            columns = [
                values if one in known else list(map(_as_text, values))
                for one, values in zip(types, zip(*piece, strict=True), strict=True)
            ]
            batches.append(pa.record_batch(columns, schema=schema))
            cells += len(piece) * len(types)
            if cells >= _GROUP:
                writer.write_table(pa.Table.from_batches(batches))
                batches, cells, started = [], 0, True
            yield sink.taken() if started else b""
        writer.write_table(pa.Table.from_batches(batches, schema))
    yield sink.taken()
