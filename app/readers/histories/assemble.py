"""Keyed cells to a dataset. Two values for one cell must agree."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.readers.cells.numbers import Numbers
from app.readers.cells.words import shown
from app.readers.curve_terms import on_terms
from app.readers.formats.encoding import UNREADABLE
from app.readers.formats.sources import Source
from app.readers.histories.keys import Keys
from app.readers.options import DEFAULT_NAME, ReadOptions
from app.store.dataset import Dataset, Quote, QuotedCurve, QuotedSurface, Unit
from models.arrays import Dates, Index, Matrix, Stack, Vector
from models.curves.quotes import coupon_frequency
from models.curves.tenors import to_label
from models.errors import InputError, LimitError

MAX_NAMES, LONGEST_NAME = 5_000, 200
AXES = {"curves": ("tenor",), "series": (), "surfaces": ("expiry", "tenor")}


@dataclass(frozen=True)
class Cells:
    """The rows of a table that have a value, with all that is known of them."""

    values: Matrix
    days: Dates
    rows: Keys
    columns: Keys
    currencies: tuple[list[str], Index] | None  # distinct, and which each row has
    numbers: Numbers  # with `origin`, where each cell came from
    origin: Index


def check_cells(cells: int, max_cells: int) -> None:
    if cells > max_cells:
        raise LimitError(
            f"The dataset would have at least {cells:,} cells (dates by tenors, summed over names) and the limit is "
            f"{max_cells:,} (CURVESTRESS_MAX_DATASET_CELLS). Send fewer dates, or split it by curve."
        )


def assemble(source: Source, cells: Cells, unit: Unit, options: ReadOptions, max_cells: int) -> Dataset:
    dates, day_codes = np.unique(cells.days, return_inverse=True)
    dataset = Dataset(options.kind, dates, unit)
    quote = _quote(source, cells, options)
    compounding = options.compounding or ("semiannual" if quote == "par" else "continuous")
    if quote == "par":
        coupon_frequency(compounding)
    size = repeats = 0
    for name, rows, columns, currency in _blocks(cells, options):
        values = cells.values if len(rows) * len(columns) == cells.values.size else cells.values[np.ix_(rows, columns)]
        present = ~np.isnan(values)
        if not present.all():
            used_rows, used_columns = present.any(axis=1), present.any(axis=0)
            if not used_rows.any():
                source.warn("columns_ignored", f"Not read (empty): {shown(name)}.")
                continue
            rows, columns, values = rows[used_rows], columns[used_columns], values[np.ix_(used_rows, used_columns)]
        # Each cell's place in the flattened result is the sum of a part from its row and a part from its column.
        row_part, column_part, axes = day_codes[rows], np.zeros(len(columns), np.int64), []
        for axis in AXES[options.kind]:
            by_row = axis in cells.rows.axes
            points, codes = np.unique(
                cells.rows.axes[axis][rows] if by_row else cells.columns.axes[axis][columns], return_inverse=True
            )
            row_part = row_part * len(points) + (codes if by_row else 0)
            column_part = column_part * len(points) + (0 if by_row else codes)
            axes.append(points)
        shape = (len(dates), *map(len, axes))
        size += math.prod(shape)
        check_cells(size, max_cells)
        block = _Block(name, rows, columns, values, row_part[:, None] + column_part)
        result, repeated = _fill(block, shape, cells, axes)
        repeats += repeated
        if options.kind == "curves":
            curve = QuotedCurve(axes[0], result, quote, compounding, currency)
            dataset.curves[name] = on_terms(curve, options, options.compounding)
        elif options.kind == "surfaces":
            by_strike = cells.rows.by_strike or cells.columns.by_strike
            dataset.surfaces[name] = QuotedSurface(axes[0], axes[1], result, by_strike)
        else:
            dataset.series[name] = result
    if repeats:
        source.warn("duplicates_dropped", f"{repeats:,} values are repeats of others and were read once.")
    return dataset


@dataclass(frozen=True)
class _Block:
    name: str
    rows: Index
    columns: Index
    values: Matrix
    places: Index  # (rows, columns), in the flattened result


def _quote(source: Source, cells: Cells, options: ReadOptions) -> Quote:
    if options.quote == "forward" or options.quote == "discount":  # until they are converted
        return "zero"
    coded = source.layout.quote = cells.columns.quote or cells.rows.quote or source.layout.quote
    if coded is None or coded == options.quote or options.kind != "curves":
        return options.quote
    if "quote" in options.model_fields_set:
        source.warn(
            "quote_suspect", f"The series codes are those of {coded} rates; they were read as {options.quote} as asked."
        )
        return options.quote
    source.warn(
        "quote_from_file",
        f"The series codes are those of {coded} rates, so they were read so. Set quote to change that.",
    )
    return coded


def _blocks(cells: Cells, options: ReadOptions) -> Iterator[tuple[str, Index, Index, str | None]]:
    """Each name, with its rows, its columns and its currency."""
    currencies, currency_codes = cells.currencies or ([""], np.zeros(len(cells.days), np.int64))
    pairs, row_codes = np.unique(cells.rows.codes * len(currencies) + currency_codes, return_inverse=True)
    owners = [
        (cells.rows.names[pair // len(currencies)], currencies[pair % len(currencies)]) for pair in pairs.tolist()
    ]
    if len(owners) * len(cells.columns.names) > MAX_NAMES:
        raise LimitError(
            f"The table names {len(owners) * len(cells.columns.names):,} {options.kind} and the limit is "
            f"{MAX_NAMES:,}. "
            "Check name_column, or split the file."
        )
    by_currency = len({name for name, _ in owners}) < len(owners)
    only = len(owners) * len(cells.columns.names) == 1
    # A default name, such as that of the stored curve in an append, gives way to the file's own names.
    chosen = options.curve if "curve" in options.model_fields_set else None
    if chosen and not only:
        raise InputError(f"curve={shown(chosen)} names a file's only curve, and this file holds several. Leave it out.")
    seen: set[str] = set()
    for (owner, currency), rows in zip(owners, _members(row_codes), strict=True):
        owner = f"{currency} {owner}".strip() if by_currency else owner
        for label, columns in zip(cells.columns.names, _members(cells.columns.codes), strict=True):
            both = f"{owner} {label}" if len(owners) > 1 else label
            name = chosen or (both if len(cells.columns.names) > 1 else owner or label) or options.curve or DEFAULT_NAME
            _check_name(name, seen)
            yield name, rows, columns, _currency(currency, name, options)


def _members(codes: Index) -> list[Index]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _check_name(name: str, seen: set[str]) -> None:
    if UNREADABLE in name:
        raise InputError(f"The name {shown(name)} has characters that could not be decoded.")
    if len(name) > LONGEST_NAME:
        raise InputError(
            f"The name {shown(name)} has more than {LONGEST_NAME} characters. Shorten it, or rename it in columns."
        )
    if name in seen:
        raise InputError(f"Two rows and columns combine into the same name, {shown(name)}. Rename one of them.")
    seen.add(name)


def _currency(stated: str, name: str, options: ReadOptions) -> str | None:
    if options.kind != "curves" or not stated:
        return options.currency
    if not re.fullmatch("[A-Z]{3}", stated):
        raise InputError(f"The currency of {shown(name)} is {shown(stated)}. Write a three-letter code, such as USD.")
    if options.currency not in (None, stated):
        raise InputError(
            f"The file gives {shown(name)} the currency {stated}, and currency={options.currency}. Leave the option "
            "out."
        )
    return stated


def _fill(block: _Block, shape: tuple[int, ...], cells: Cells, axes: list[Vector]) -> tuple[Stack, int]:
    """The values in their places, and how many were repeats."""
    present = ~np.isnan(block.values)
    places, values = (
        (block.places.ravel(), block.values.ravel())
        if present.all()
        else (block.places[present], block.values[present])
    )
    result = np.full(math.prod(shape), np.nan)
    result[places] = values + 0.0  # -0.00 is 0
    repeats = len(values) - int(np.count_nonzero(~np.isnan(result)))
    if repeats and (clashes := result[places] != values).any():
        raise _conflict(block, int(places[np.argmax(clashes)]), len(np.unique(places[clashes])), shape, cells, axes)
    return result.reshape(shape), repeats


def _conflict(
    block: _Block, place: int, count: int, shape: tuple[int, ...], cells: Cells, axes: list[Vector]
) -> InputError:
    rivals = np.argwhere((block.places == place) & ~np.isnan(block.values))
    first = rivals[0]
    second = next(rival for rival in rivals if block.values[tuple(rival)] != block.values[tuple(first)])
    numbers, quoted = cells.numbers, []
    for row, at in (first, second):
        row, at = cells.origin[block.rows[row]], block.columns[at]
        line, column = numbers.grid.place(row, numbers.columns[at], numbers.names[at])
        quoted.append(f"{numbers.grid.text(row, numbers.columns[at])} (row {line}, column {column})")
    point = " x ".join(to_label(axis[at]) for axis, at in zip(axes, np.unravel_index(place, shape)[1:], strict=True))
    what = " ".join(filter(None, [block.name if block.name != DEFAULT_NAME else "", point])) or "The value"
    more = f" {count:,} values conflict in all." if count > 1 else ""
    return InputError(
        f"{what} on {cells.days[block.rows[first[0]]]} is given as both {quoted[0]} and {quoted[1]}.{more} Remove the "
        "duplicate or, if these are different curves or series, set name_column or columns.",
        row=line,
        column=column,
    )
