"""A portfolio as a Parquet file that reads back as the same positions."""

from datetime import date
from typing import Any

import numpy as np
import orjson

from app.store.portfolio import UNSET, Column, Portfolio, Terms, as_coded, json_values
from models.columns import Coded, Texts


def parquet(portfolio: Portfolio) -> bytes:
    """A row for each position and a column for each field. Lists are JSON, and a field of mixed types is text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    kinds = [(terms, _with_holidays(terms, portfolio.holidays)) for terms in portfolio.kinds]
    order = np.argsort(np.concatenate([terms.places for terms, _ in kinds]))
    ids = Texts.of(portfolio.ids)
    columns = {
        "id": pa.LargeStringArray.from_buffers(len(ids), pa.py_buffer(ids.edges), pa.py_buffer(ids.joined.encode()))
        if ids.joined.isascii()
        else pa.array(list(ids)),
        "kind": pa.concat_arrays([pa.repeat(terms.kind, len(terms)) for terms, _ in kinds]).take(order),
    }
    for name in dict.fromkeys(name for _, fields in kinds for name in fields):
        parts = [_array(terms, name, own[name]) if name in own else pa.nulls(len(terms)) for terms, own in kinds]
        types = {part.type for part in parts} - {pa.null()}
        common = types.pop() if len(types) == 1 else pa.string()
        columns[name] = pa.concat_arrays([part.cast(common) for part in parts]).take(order)
    pq.write_table(pa.table(columns), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def _with_holidays(terms: Terms, holidays: tuple[date, ...]) -> dict[str, Column]:
    """A file has no place for the portfolio's holidays, so the positions that use them carry them."""
    if not holidays or "holidays" not in terms.schema.model_fields:
        return terms.fields
    dated = Coded.of((~(np.isnan(terms.days("start")) & np.isnan(terms.days("maturity")))).tolist())
    own = as_coded(terms.fields.get("holidays", Coded.constant(UNSET, len(terms))))
    unnamed = Coded.zip(dated, terms.coded("calendar"), terms.coded("index")).map(lambda row: row == (True, None, None))
    rows = Coded.zip(own, terms.coded("roll"), unnamed)
    used = rows.map(lambda row: holidays if row[0] in (UNSET, None) and row[1] != "unadjusted" and row[2] else row[0])
    return terms.fields | {"holidays": used}


def _array(terms: Terms, name: str, column: Column) -> Any:
    import pyarrow as pa

    if not isinstance(column, Coded):
        return pa.array(column, from_pandas=True)
    given = iter(json_values(terms.schema, name, column.values))
    values = [None if value is UNSET else next(given) for value in column.values]
    if (types := set(map(type, values)) - {type(None)}) & {list, dict} or len(types) > 1:
        values = [value if isinstance(value, str | None) else orjson.dumps(value).decode() for value in values]
    return pa.array(values).take(column.codes)
