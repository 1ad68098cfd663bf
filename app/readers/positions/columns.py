"""A portfolio's columns: which field each holds, and its cells as values of that field."""

import contextlib
import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from app.readers.cells.dates import is_date, read_dates
from app.readers.cells.grid import Grid
from app.readers.cells.kernels import TEXT
from app.readers.cells.numbers import (
    BP_SIGN,
    PERCENT_SIGN,
    Size,
    is_number,
    parse_number,
    read_numbers,
    settle_decimal_mark,
)
from app.readers.cells.tenors import LONGEST_TENOR, exact_tenor, in_years, unit_named
from app.readers.cells.words import heading, is_broken, is_missing, key, listing, shown, stated_unit
from app.readers.formats.sources import Source
from app.readers.options import PortfolioOptions
from app.readers.positions.cells import Bad, Cells, Number
from app.readers.positions.headings import FREQUENCIES, RATES, field_of, scale_of, snake_case
from app.store.dataset import Unit
from models.columns import Coded, combinations
from models.errors import InputError

_STAND_INS = {"coupon": "fixed_rate", "fixed_rate": "coupon"}  # one column often serves bonds and swaps
DATE_FIELDS = ("maturity", "start", "expiry", "date")  # each takes a tenor too
_NOT_A_NUMBER = Bad("is not a number. Write it in digits, such as 1500000 or 4.25.")


@dataclass(eq=False)
class Column:
    at: int
    name: str  # the heading
    remark: str  # what a row of units under the heading says
    field: str  # of a rate, the stem: `coupon` for `coupon_pct`
    is_rate: bool = False
    known: bool = True  # else the field is the heading as it stands, which only some kind of position may know
    unit: Unit | None = None
    derived: bool = False  # worked out from other columns, for just the rows whose kinds take it
    cells: Cells = dataclasses.field(init=False, repr=False)

    @property
    def title(self) -> str:
        return f"{self.name} {self.remark}"

    def holding(self, cells: Cells) -> "Column":
        other = dataclasses.replace(self)
        other.cells = cells
        return other

    @cached_property
    def candidates(self) -> list[str]:
        """The fields that it may fill, best first."""
        if not self.is_rate:
            return [self.field, "amount"] if self.field == "notional" else [self.field]
        stems = [self.field, *filter(None, [_STAND_INS.get(self.field)])]
        # On a floating leg, a bare `Spread` is what it pays over the index; `spread_bp` is the field of that name.
        if self.field == "spread" and heading(self.name) == "spread":
            stems.insert(0, "margin")
        return [f"{stem}_{unit}" for stem in stems for unit in ("pct", "bp")]


def renamed(options: PortfolioOptions) -> dict[str, str]:
    """The user's own headings, by key, and their fields."""
    pairs = [item.rpartition("=") for item in (options.columns or "").split(",") if item.strip()]
    for name, sign, target in pairs:
        if not sign or not key(name):
            raise InputError(
                f"{shown(name + sign + target)} in columns is not NAME=field. Write it as in Bal=notional."
            )
    return {key(name): target.strip() for name, _, target in pairs}


def name_columns(
    header: list[str], remarks: list[str], options: PortfolioOptions
) -> tuple[list[Column], dict[int, str]]:
    """The columns that may hold a field, and why each other one is left out."""
    own = renamed(options)
    if lacking := set(own) - set(map(key, header)):
        raise InputError(
            f"columns names {listing(sorted(lacking))}, and the header has {listing(map(shown, header), 30)}."
        )
    rivals: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    ignored = {}
    for at, (name, remark) in enumerate(zip(header, remarks, strict=True)):
        meant = own.get(key(name), name)
        if not key(meant):
            ignored[at] = "left out" if name else "no heading"
            continue
        target, rank = field_of(meant) or (snake_case(meant), -1)
        column = Column(at, name, remark, target, target in RATES, known=rank >= 0)
        if not column.known and target.endswith(("_pct", "_bp")):
            column.field, column.is_rate = target.rpartition("_")[0], True
        column.unit = stated_unit(meant) or stated_unit(column.title)
        column.is_rate |= not column.known and column.unit is not None
        if name == "amount" and "notional" in header:  # each is then the field of that name
            column.field, column.known = name, False
        rivals[column.field].append((-2 if key(name) in own else rank, column))
    columns = []
    for target, found in rivals.items():
        (rank, first), *others = sorted(found, key=lambda pair: pair[0])
        # A bond may have a maturity where a swap has a tenor, so those columns back each other up.
        # So do `coupon_pct` and `coupon_bp`, which belong to different kinds.
        ranks, units = {rank for rank, _ in found}, {column.unit for _, column in found}
        if len(ranks if target in ("tags", "maturity") else units if first.is_rate else ()) == len(found):
            columns += [first, *(column for _, column in others)]
            continue
        if others and others[0][0] == rank and first.known:
            raise InputError(
                f"{shown(first.name)} and {shown(others[0][1].name)} both hold {target}. Remove or rename one of them."
            )
        columns.append(first)
        ignored |= {column.at: f"{shown(first.name)} gives {target}" for _, column in others}
    return columns, ignored


def words_of(body: Grid, column: Column, options: PortfolioOptions) -> Coded[str | None]:
    """A column's texts, with None where there is no value."""
    marks = {mark.strip().casefold() for mark in (options.missing or "").split(",")}
    # NA is missing in a column of numbers, and may be a name anywhere else.
    is_name = column.field in ("id", "tags", "roll") or column.field.endswith("curve")

    def is_blank(text: str) -> bool:
        if text.casefold() in marks:
            return True
        return not text[:1].isdigit() and is_missing(text) and not is_broken(text) and not (is_name and key(text))

    return Coded(*body.distinct(column.at)).map(lambda text: None if is_blank(text) else text)


def read_cells(source: Source, body: Grid, columns: list[Column], options: PortfolioOptions) -> None:
    """Fill in each column's cells. Decimal marks and the order of dates are settled across all columns."""
    numeric, dated = [], []
    for column in columns:
        written = body.forms[:, column.at]
        if (
            column.is_rate
            or column.field in ("notional", "number")
            or (_may_be_numbers(column) and (written != TEXT).all())
        ):
            numeric.append(column)
            continue
        column.cells = Cells.of(words_of(body, column, options))
        given = list(filter(None, column.cells.words.values))
        if column.field in DATE_FIELDS or (not column.known and any(map(is_date, given))):
            dated.append(column)
        elif _may_be_numbers(column) and given and all(map(is_number, given)):
            numeric.append(column)
        elif column.field.endswith("frequency"):
            _read_frequencies(source, column, set(given))
    _read_numbers(source, body, numeric, options)
    _read_dates(source, body, dated, options)
    for column in columns:
        if column.field == "tags" or not column.known:
            column.cells = column.cells.map(_nested)


def _may_be_numbers(column: Column) -> bool:
    return not column.known and column.field not in (*DATE_FIELDS, "surface")


def _nested(cell: Any) -> Any:
    """A list, such as a schedule, may be written in a cell as JSON."""
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        with contextlib.suppress(orjson.JSONDecodeError):
            return orjson.loads(cell)
    return cell


def _read_numbers(source: Source, body: Grid, columns: list[Column], options: PortfolioOptions) -> None:
    numbers = read_numbers(body, [column.at for column in columns], [column.name for column in columns], options)
    sizes: list[Size] = [
        "amount"
        if column.field == "notional"
        else "rate"
        if column.field in ("coupon", "fixed_rate", "fixing", "strike") and column.unit != "bp"
        else "any"
        for column in columns
    ]
    source.layout.decimal = settle_decimal_mark(numbers, sizes, options.decimal, source.layout.delimiter)
    units: dict[int, Unit] = {PERCENT_SIGN: "percent", BP_SIGN: "bp"}
    for at, column in enumerate(columns):
        scale = scale_of(column.title) if column.field == "notional" else 1.0
        if scale != 1:
            source.warn(
                "amounts_scaled", f"The amounts under {shown(column.title.strip())} were multiplied by {scale:,.0f}."
            )
        values, signs = numbers.values[:, at], numbers.signs[:, at]
        bad = (numbers.forms[:, at] == TEXT) | numbers.broken[:, at] | ((signs > 0) & (column.field == "notional"))
        values = np.where(bad, np.nan, values if scale == 1 else np.round(values * scale, 6))
        codes, rows = combinations(bad, np.isnan(values), signs == PERCENT_SIGN, signs == BP_SIGN)
        words = [
            _NOT_A_NUMBER
            if bad[row]
            else None
            if np.isnan(values[row])
            else Number(units.get(sign, column.unit), sign in units)
            for row, sign in zip(rows.tolist(), signs[rows].tolist(), strict=True)
        ]
        column.cells = Cells(Coded(words, codes), values)
        if column.field == "strike" and bad.any():
            at_the_money = words_of(body, column, options).where(lambda text: key(text or "") == "atm")
            column.cells = column.cells.put(at_the_money, Cells.of(Coded.constant("atm", body.height)))


def _read_dates(source: Source, body: Grid, columns: list[Column], options: PortfolioOptions) -> None:
    texts = list(dict.fromkeys(text for column in columns for text in column.cells.words.values if text))

    def error(at: int, message: str) -> InputError:
        column = next(column for column in columns if texts[at] in column.cells.words.values)
        words = column.cells.words
        return body.error(words.first(words.values.index(texts[at])), column.at, column.name, message)

    read = read_dates(texts, options.date_order, error, history=False)
    source.notices += read.notices
    source.layout.date_format = read.format or None
    days = dict(zip(texts, np.datetime_as_string(read.days).tolist(), strict=True))
    for column in columns:
        meant = {
            text: days[text] if days[text] != "NaT" else _span(text, column)
            for text in column.cells.words.values
            if text
        }
        if (
            not unit_named(column.title)
            and source.layout.format not in ("json", "parquet")
            and any(isinstance(span, float) and is_number(text) for text, span in meant.items())
        ):
            source.warn(
                "tenor_unit_assumed", f"Numbers under {shown(column.name)} were read as years. For months, write 24M."
            )
        column.cells = column.cells.map(meant.get)


def _span(text: str, column: Column) -> float | Bad:
    if (years := exact_tenor(text)) is not None:
        return years
    number = parse_number(text)
    if number and number.value > 0:
        span = in_years(number.value, unit_named(column.title) or "years")
        if span <= LONGEST_TENOR:
            return span
    return Bad("is neither a date nor a tenor. Write it as 2034-02-15 or 10Y.")


def _read_frequencies(source: Source, column: Column, texts: set[str]) -> None:
    in_months = unit_named(column.title) == "months"
    meant: dict[str, Any] = {}
    for text in texts:
        years, number = exact_tenor(text), parse_number(text)
        count = (
            1 / years
            if years
            else FREQUENCIES.get(key(text))
            if not number
            else 12 / number.value
            if in_months and number.value
            else number.value
        )
        meant[text] = round(count) if count is not None and abs(count - round(count)) < 1e-9 else text
    if not in_months and source.layout.format != "parquet" and not texts.isdisjoint({"3", "6"}):
        source.warn(
            "frequency_suspect",
            f"3 and 6 under {shown(column.name)} were read as payments a year. For months between payments, write 3M "
            "or 6M.",
        )
    column.cells = column.cells.map(meant.get)
