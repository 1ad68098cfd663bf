"""The ids of a file's positions, and what it means when one is repeated."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.readers.cells.grid import BATCH, Grid
from app.readers.cells.words import heading, listing
from app.readers.formats.encoding import UNREADABLE
from app.readers.formats.sources import Source
from app.readers.options import PortfolioOptions
from app.readers.positions.columns import Column, words_of
from app.readers.positions.faults import Faults
from app.readers.positions.fields import UNDECODED
from app.readers.positions.headings import SECURITY_IDS
from app.store.portfolio import Terms, adapter
from models.arrays import Mask
from models.columns import Coded, Texts

LONGEST = 200
_PRINTABLE = bytes(range(32, 127))


def read_ids(
    source: Source, body: Grid, column: Column | None, kinds: list[Terms], faults: Faults, options: PortfolioOptions
) -> tuple[Sequence[str], list[Terms], Mask]:
    """Each row's id, the kinds with lists of cash flows joined up, and which rows are positions of their own."""
    own = np.ones(body.height, bool)
    if column is None:
        return Texts("", np.zeros(body.height + 1, np.int64)), kinds, own
    if (
        body.height > BATCH
        and not (options.missing or column.derived)
        and (plain := _plain_and_distinct(body, column.at))
    ):
        return plain, kinds, own
    ids = [id or "" for id in (column.cells.words if column.derived else words_of(body, column, options))]
    faults.add([row for row, id in enumerate(ids) if UNREADABLE in id], column, UNDECODED)
    too_long = [row for row, id in enumerate(ids) if len(id) > LONGEST]
    faults.add(too_long, column, f"is not valid: it should have at most {LONGEST} characters.")
    kinds = [_join_flows(terms, ids, own, faults, column) if "flows" in terms.fields else terms for terms in kinds]
    firsts: dict[str, int] = {}
    repeats = Counter[str]()
    for row in np.flatnonzero(own).tolist():
        if not (id := ids[row]) or firsts.setdefault(id, row) == row:
            continue
        if column.derived or heading(column.name) in SECURITY_IDS:
            repeats[id] += 1
            ids[row] = f"{id} #{repeats[id] + 1}"
        else:
            faults.add([row], column, f"is also the id of row {body.lines[firsts[id]]}. Give each position its own.")
    if repeats:
        source.warn("ids_numbered", f"Securities held more than once were numbered #2 and on: {listing(repeats)}.")
    return ids, kinds, own


def _plain_and_distinct(body: Grid, at: int) -> Texts | None:
    """The ids as they stand, if all are short, distinct, and ASCII that needs no cleaning."""
    lengths, lines = body.ends[:, at] - body.starts[:, at], body.joined(slice(None), at)
    if (
        not 0 < lengths.min() <= lengths.max() <= LONGEST
        or lines.translate(None, _PRINTABLE + b"\n")
        or b"  " in lines
        or not body.data[body.starts[:, at]].tobytes().isalnum()
        or body.numbered(at)[0].size < body.height
    ):
        return None
    return Texts(lines.translate(None, b"\n").decode(), np.concatenate([[0], lengths.cumsum()]))


def _join_flows(terms: Terms, ids: list[str], own: Mask, faults: Faults, column: Column) -> Terms:
    """A list of cash flows takes a row for each, under one id. Later rows are struck from `own`."""
    firsts: dict[str, dict[str, Any]] = {}
    rows = terms.rows()
    for place, row in zip(terms.places.tolist(), rows, strict=True):
        row["flows"] = list(row.get("flows", ()))
        first = firsts.setdefault(ids[place], row) if ids[place] else row
        if first is not row and first | {"flows": None} == row | {"flows": None}:
            first["flows"] += row["flows"]
            own[place] = False
    for place, row in zip(terms.places.tolist(), rows, strict=True):
        try:
            adapter(terms.schema, "flows").validate_python([row["flows"]] if len(row["flows"]) > 1 else [])
        except ValidationError:
            faults.add([place], column, f"has {len(row['flows']):,} cash flows, too many for one position. Split it.")
    return replace(terms, fields=terms.fields | {"flows": Coded.of([row["flows"] for row in rows])})
