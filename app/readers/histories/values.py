"""A table's values in one unit, with nothing left that is not a number."""

import numpy as np

from app.readers.cells.kernels import TEXT
from app.readers.cells.numbers import (
    BP_SIGN,
    PER_PERCENT,
    PERCENT_SIGN,
    UNMARKED,
    Numbers,
    Size,
    rescaled,
    settle_decimal_mark,
)
from app.readers.cells.tenors import parse_label
from app.readers.cells.words import is_unit, listing, stated_unit
from app.readers.formats.sources import Source
from app.readers.histories.columns import Columns
from app.readers.options import ReadOptions
from app.readers.rows import MAX_ERRORS, refuse
from app.store.dataset import Unit
from models.arrays import Matrix

SENTINELS = np.array(
    [
        -99,
        -99.9,
        -99.99,
        *(sign * nines for sign in (-1, 1) for nines in (999, 999.9, 999.99, 9999, 9999.99, 99999, 999999)),
    ]
)
LARGEST = 1e100  # squares and sums of anything smaller stay finite


def read_values(source: Source, columns: Columns, numbers: Numbers, options: ReadOptions) -> tuple[Matrix, Unit]:
    """The values, in percent for curves and surfaces and as given for series, and the unit that the file was in."""
    bad = (numbers.forms == TEXT) | (np.abs(numbers.values) > LARGEST)
    cure = "is not a number. Correct it, or list it in the `missing` option if it means no value."
    if bad.any():
        refuse(
            [numbers.error(row, at, cure) for row, at in np.argwhere(bad)[:MAX_ERRORS]],
            int(bad.sum()),
            "cells are not numbers",
        )
    source.notices += numbers.notices()
    stated = _stated_units(columns, numbers, options)
    unit = _table_unit(source, stated, options)
    is_rate = options.kind != "series" and unit != "bp" and "bp" not in stated and options.quote != "cds"
    size: Size = "rate" if is_rate else "any"
    source.layout.decimal = settle_decimal_mark(
        numbers, [size] * len(numbers.columns), options.decimal, source.layout.delimiter
    )
    source.layout.unit = unit
    _blank_sentinels(source, numbers, is_rate)

    # The unit of each cell, as how many of it make a percent: its own sign wins, then its row's, then its column's.
    follows_file = options.kind != "series" and "unit" not in options.model_fields_set
    given = np.array([[PER_PERCENT[own if own and follows_file else unit] for own in stated]])
    if "unit" in columns.keys and options.kind != "series":
        texts, codes = numbers.grid.distinct(columns.keys["unit"])
        by_row = np.array([PER_PERCENT[own] if (own := stated_unit(text)) else np.nan for text in texts])[codes, None]
        given = np.where(np.isnan(by_row), given, by_row)
    if numbers.signs.any():
        given = np.select([numbers.signs == PERCENT_SIGN, numbers.signs == BP_SIGN], [1.0, 100.0], given)
        _note_mixed_signs(source, numbers, unit)
    wanted = PER_PERCENT[unit] if options.kind == "series" else 1.0
    if (given == wanted).all():
        return numbers.values, unit
    return rescaled(numbers.values, wanted / given), unit


def _stated_units(columns: Columns, numbers: Numbers, options: ReadOptions) -> list[Unit | None]:
    """What the file says of each value column: in its heading, in a row of units, or else in a title."""
    table = columns.table
    in_titles = {unit for title in table.titles if (unit := stated_unit(title))}
    own = [
        stated_unit(columns.labels[column])
        or next((stated_unit(row[column]) for row in table.stacked if is_unit(row[column])), None)
        or (parse_label(columns.labels[column]).unit if options.kind == "curves" and options.checks_labels else None)
        for column in numbers.columns
    ]
    if "unit" in columns.keys:
        in_titles = {unit for text in numbers.grid.distinct(columns.keys["unit"])[0] if (unit := stated_unit(text))}
    has_row_of_units = any(is_unit(cell) for row in table.stacked for cell in row) and any(own)
    overall = in_titles.pop() if len(in_titles) == 1 and not (has_row_of_units and len(set(own) - {None}) > 1) else None
    return [unit or overall for unit in own]


def _table_unit(source: Source, stated: list[Unit | None], options: ReadOptions) -> Unit:
    others = sorted({unit for unit in stated if unit and unit != options.unit})
    if not others:
        return options.unit
    if "unit" in options.model_fields_set:
        source.warn(
            "unit_overridden",
            f"The file says {listing(others)}, and was read in {options.unit} as asked. Check which is right.",
        )
    elif len(set(stated)) == 1:
        source.warn("unit_from_file", f"The file says that its values are in {others[0]}, so they were read so.")
        return others[0]
    elif options.kind == "series":
        source.warn(
            "units_differ",
            f"Some series say that they are in {listing(others)}. All are kept as given, and read as {options.unit} "
            "where a rate is needed.",
        )
    else:
        source.warn(
            "unit_from_file",
            f"Columns that say they are in {listing(others)} were read so, and the rest in {options.unit}.",
        )
    return options.unit


def _blank_sentinels(source: Source, numbers: Numbers, is_rate: bool) -> None:
    """-999 and its like stand for missing, unless the column's other values make them believable."""
    values = numbers.values
    suspects = np.abs(values) >= 99
    if not suspects.any():
        return
    suspects[suspects] = np.isin(values[suspects], SENTINELS)
    for at in np.flatnonzero(suspects.any(axis=0) & (not is_rate)):
        column = values[:, at]
        others = column[~suspects[:, at] & ~np.isnan(column)]
        far = np.abs(column) > 5 * np.abs(others).max() if len(others) else False
        suspects[:, at] &= far | ((column < 0) & bool((others >= 0).all()))
    if suspects.any():
        marks = listing(f"{mark:g}" for mark in np.unique(values[suspects]))
        source.warn("sentinels", f"{marks} was read as a mark for a missing value: {numbers.where(suspects)}.")
        values[suspects] = np.nan


def _note_mixed_signs(source: Source, numbers: Numbers, unit: Unit) -> None:
    bare = (numbers.signs == UNMARKED) & ~np.isnan(numbers.values)
    mixed = bare & numbers.signs.any(axis=0)
    if mixed.any():
        source.warn(
            "units_differ",
            f"Among cells that show their unit, some show none and were read in {unit}: {numbers.where(mixed)}.",
        )
