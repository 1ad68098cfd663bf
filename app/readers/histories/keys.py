"""Whose value each cell is. A row and a column each give part of the answer: a name, a tenor, an expiry."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from app.readers.cells.numbers import BP_SIGN, PERCENT_SIGN, parse_number
from app.readers.cells.tenors import (
    Label,
    parse_label,
    unit_named,
)
from app.readers.cells.words import (
    EXPIRY,
    heading,
    is_missing,
    key,
    listing,
    mentions,
    plain,
    shown,
    stated_unit,
)
from app.readers.formats.sources import Source
from app.readers.histories.columns import Columns, is_value_heading
from app.readers.histories.conversions import CONVERTED
from app.readers.histories.names import are_measures, curve_names, header_groups, series_names, tell_apart
from app.readers.histories.points import Fault, other_series, read_labels, sift
from app.readers.options import ReadOptions
from app.readers.rows import one_spelling
from app.store.dataset import Quote
from models.arrays import Index, Mask, Vector
from models.errors import InputError


class NoCurveError(InputError):
    """Nothing in the table is a rate at a tenor."""


@dataclass
class Keys:
    """What a table's rows, or its value columns, say about their cells."""

    names: list[str]  # distinct; blank if they give none
    codes: Index  # which name each has
    axes: dict[str, Vector] = field(default_factory=dict)  # `tenor` and `expiry`; NaN for a row to leave out
    quote: Quote | None = None  # if series codes say which
    by_strike: bool = False  # `tenor` holds strikes


def _keys(names: list[str], axes: dict[str, Vector] | None = None, quote: Quote | None = None) -> Keys:
    distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
    return Keys(list(distinct), np.array([distinct[name] for name in names], np.int64), axes or {}, quote)


def row_keys(source: Source, columns: Columns, options: ReadOptions, valued: Mask) -> Keys:
    """`valued` marks the rows that have a value: only they need their keys."""
    grid, header = columns.table.body, columns.table.header
    rows = np.flatnonzero(valued)
    keys = Keys([""], np.zeros(len(rows), np.int64))
    for role in ("expiry", "tenor", "strike", "name"):
        if (column := columns.keys.get(role)) is None:
            continue
        texts, codes = grid.distinct(column, rows)

        def fault(at: int, message: str, column: int = column, codes: Index = codes) -> InputError:
            return grid.error(rows[np.argmax(codes == at)], column, header[column], message)

        if role == "name":
            for at in (at for at, text in enumerate(texts) if is_missing(text) and (not key(text) or "#" in text)):
                raise fault(at, "the row has values and no name. Fill it in.")
            found = _keys(one_spelling(source, texts, np.bincount(codes)))
        elif role == "strike":
            found, keys.by_strike = _strikes(source, texts, header[column], fault), True
        else:
            # By the API's own convention, a tenor that JSON holds as a number is in years.
            unit = unit_named(header[column]) or (
                "years" if source.layout.format == "json" and not options.tenor_unit else None
            )
            labels = read_labels(source, texts, options, unit, fault)
            if options.kind == "curves" and any(label.tenors for label in labels):
                labels = list(map(other_series, labels, np.bincount(codes).tolist()))
            found = _row_axes(source, texts, labels, role, options, columns, fault)
        if any(found.names):
            keys.names, keys.codes = found.names, found.codes[codes]
        keys.axes |= {axis: points[codes] for axis, points in found.axes.items()}
        keys.quote = keys.quote or found.quote
    return keys


def column_keys(source: Source, columns: Columns, options: ReadOptions) -> Keys:
    """Also leaves out the value columns whose headings say that they hold something else."""
    if options.kind == "series":
        return _keys(series_names(columns))
    given = {"tenor" if role == "strike" else role for role in columns.keys} & {"expiry", "tenor"}
    wanted = [axis for axis in (("tenor",) if options.kind == "curves" else ("expiry", "tenor")) if axis not in given]
    if not wanted or (given == {"expiry"} and _holds_pairs(columns)):
        return _long_values(columns)
    grid, table = columns.table.body, columns.table
    candidates = list(columns.values)
    texts = [columns.labels[column] for column in candidates]

    def fault(at: int, message: str) -> InputError:
        return InputError(f"In the header, {message}", row=source.layout.header_row, column=texts[at])

    if wanted == ["tenor"] and given and texts and all("%" in text and parse_number(text) for text in texts):
        return _strikes(source, texts, "", fault)
    corners = [
        table.header[at]
        for at in range(grid.width)
        if at not in candidates and plain(table.header[at]) not in ("day", "month", "tag", "jour")
    ]
    unit = next(
        filter(
            None,
            map(
                unit_named,
                corners
                + [title for title in table.titles if mentions(title, ("maturity", "maturities", "tenor", "tenors"))],
            ),
        ),
        None,
    )
    labels = read_labels(source, texts, options, unit if not given else None, fault)
    if len(wanted) == 2 and not any(len(label.tenors) == 2 for label in labels):
        labels = _under_expiries(columns, labels)
    quote, reasons = sift(labels, len(wanted), options)
    for column, reason in zip(candidates, reasons, strict=True):
        if reason:
            columns.ignore(column, reason)
    if not columns.values:
        raise _no_tenors(columns, candidates, reasons, options.kind)
    labels = [label for label, reason in zip(labels, reasons, strict=True) if not reason]
    names = curve_names(source, columns, labels)
    points = np.array([label.tenors for label in labels])
    return _keys(names, dict(zip(wanted, points.T, strict=True)), quote)


def _row_axes(
    source: Source,
    texts: list[str],
    labels: list[Label],
    role: str,
    options: ReadOptions,
    columns: Columns,
    fault: Fault,
) -> Keys:
    axes = (
        ("expiry", "tenor") if role == "expiry" and "tenor" not in columns.keys and _holds_pairs(columns) else (role,)
    )
    quote, reasons = sift(labels, len(axes), options)
    for at, (label, reason) in enumerate(zip(labels, reasons, strict=True)):
        if reason and (all(reasons) or not (label.excluded or label.quote)):
            fact = f"is {label.excluded}, which is no point of a curve" if label.excluded else "is not a tenor"
            error = fault(at, f"{shown(texts[at])} {fact}. Write a label such as 3M or 10Y.{_cure(reasons)}")
            raise NoCurveError(str(error), row=error.row, column=error.column) if all(reasons) else error
    for reason in dict.fromkeys(filter(None, reasons)):
        which = listing(shown(text) for text, other in zip(texts, reasons, strict=True) if other == reason)
        source.warn("rows_skipped", f"Not read ({reason}): the rows of {which}.")
    kept = [at for at, reason in enumerate(reasons) if not reason]
    names = [""] * len(texts)
    if "name" not in columns.keys:
        found = tell_apart(source, [shown(texts[at]) for at in kept], [labels[at] for at in kept], [])
        for at, name in zip(kept, found, strict=True):
            names[at] = name
    points = np.array(
        [(np.nan,) * len(axes) if reason else label.tenors for label, reason in zip(labels, reasons, strict=True)]
    )
    return _keys(names, dict(zip(axes, points.T, strict=True)), quote)


def _holds_pairs(columns: Columns) -> bool:
    """Whether the expiry column has both axes, as in `1Yx5Y`."""
    return len(parse_label(columns.table.body.text(0, columns.keys["expiry"])).tenors) == 2


def _strikes(source: Source, texts: list[str], name: str, fault: Fault) -> Keys:
    strikes = []
    for at, text in enumerate(texts):
        if (number := parse_number(text)) is None:
            raise fault(at, f"{shown(text)} is not a strike. Write a rate in percent, such as 2.5.")
        unit = {PERCENT_SIGN: "percent", BP_SIGN: "bp"}.get(number.sign) or stated_unit(name) or "percent"
        strikes.append(round(number.value * {"percent": 1, "bp": 0.01, "decimal": 100}[unit], 12))
    if max(map(abs, strikes)) < 0.2:
        source.warn(
            "unit_suspect", "Strikes were read in percent and look like decimals. If so, head them `strike (decimal)`."
        )
    return Keys([""], np.zeros(len(texts), np.int64), {"tenor": np.array(strikes)}, by_strike=True)


def _under_expiries(columns: Columns, labels: list[Label]) -> list[Label]:
    for corner, names in header_groups(columns):
        others = [parse_label(name).tenors for name in names]
        if all(len(tenors) == 1 for tenors in others):
            # The outer level of a header repeats in runs; it is the expiry unless a heading says otherwise.
            inner = [label.tenors for label in labels]
            first = heading(columns.table.header[columns.keys.get("date", 0)]) not in EXPIRY and (
                heading(corner) in EXPIRY or _runs(others) <= _runs(inner)
            )
            return [Label(other + own if first else own + other) for other, own in zip(others, inner, strict=True)]
    return labels


def _runs(items: list[tuple[float, ...]]) -> int:
    return sum(item != following for item, following in pairwise(items))


def _long_values(columns: Columns) -> Keys:
    """The rows give the tenors, so the columns are one of values and some others, or else a curve each."""
    generic = [column for column in columns.values if is_value_heading(columns.labels[column])]
    if generic and not columns.chosen:
        for column in [column for column in columns.values if column not in generic]:
            columns.ignore(column, "not the column of values")
    names = [columns.labels[column] for column in columns.values]
    if not names:
        others = listing(f"{columns.title(column)} is {columns.details[column]}" for column in columns.reported)
        cure = _cure(columns.details.values())
        raise InputError(f"The table has no column of rates{others and f' ({others})'}. Add one, headed `value`.{cure}")
    if len(names) == 1:
        return _keys([""])
    if (generic and not columns.chosen) or are_measures(names) or not all(names):
        raise InputError(
            f"Several columns could hold the values: {listing(map(columns.title, columns.values))}. Set columns to "
            "one of them."
        )
    return _keys(names)


def _no_tenors(columns: Columns, candidates: list[int], reasons: list[str | None], kind: str) -> InputError:
    if not candidates and (cure := _cure(columns.details.values())):
        held = listing((f"{columns.title(column)} is {columns.details[column]}" for column in columns.reported), 3)
        return InputError(f"No column is a rate at a tenor: {held}.{cure}")
    if not candidates:
        return InputError("No column holds numbers. Check that the values were exported, and the delimiter.")
    if not any(columns.table.header):
        return InputError(
            "The table has no header. Put a row above it that gives each column's tenor, such as 3M or 10Y."
        )
    held = listing(f"{columns.title(column)} ({reason})" for column, reason in zip(candidates, reasons, strict=True))
    example = columns.table.header[candidates[0]] or f"#{columns.table.body.places[candidates[0]]}"
    if kind == "surfaces":
        return InputError(
            f"No surface was found among {held}. Use columns date, expiry, tenor and value, or headings such as 1Yx5Y."
        )
    return NoCurveError(
        f"No column is a curve's rate at a tenor: {held}. Head them 3M, 10Y and so on, label them with "
        f"columns={example[:60]}=10Y, or set kind=series.{_cure(reasons)}"
    )


def _cure(reasons: Iterable[str | None]) -> str:
    known = set(reasons)
    if CONVERTED["forward"] in known:
        return " To convert instantaneous forward rates to zero rates, set quote=forward."
    return " To convert discount factors to zero rates, set quote=discount." if CONVERTED["discount"] in known else ""
