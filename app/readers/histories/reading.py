"""One file's grid to a dataset: the steps of this package, in order."""

import re
from dataclasses import replace

import numpy as np

from app.readers.cells.kernels import TEXT
from app.readers.cells.words import DISCOUNT_FACTOR, FORWARD, key, keys, listing, mentions, plain, shown
from app.readers.formats.sources import Source
from app.readers.histories.assemble import Cells, assemble
from app.readers.histories.columns import Columns, assign_columns
from app.readers.histories.conversions import CONVERTED, as_zero_rates, settle_measure
from app.readers.histories.keys import Keys, NoCurveError, column_keys, row_keys
from app.readers.histories.pairs import restacked
from app.readers.histories.parameters import curves_from, parameter_table
from app.readers.histories.publishers import eiopa_corner, eiopa_table, settle_treasury, with_eiopa_currencies
from app.readers.histories.tables import Table, cut_table, single_day
from app.readers.histories.values import read_values
from app.readers.options import ReadOptions
from app.readers.rows import LEFT
from app.store.dataset import Dataset
from models.arrays import Dates, Index
from models.curves.tenors import to_label
from models.errors import InputError

_MAJORS = "usd|eur|jpy|gbp|chf|cad|aud|cny"
_EXCHANGE_RATE = re.compile(rf"(?:{_MAJORS})[a-z]{{3}}|[a-z]{{3}}(?:{_MAJORS})|dex[a-z]{{4}}")
_FIXINGS = keys("SOFR, SONIA, IUDSOIA, ESTR, €STR, EONIA, TONA, TONAR, SARON, CORRA, EFFR, DFF, OBFR")
_BOND_YIELDS = re.compile(
    r"benchmark bond|bond yield|yields? .{0,40}bond|constant maturity|government (?:.{0,10} )?bonds?\b|^bd\.cdn\."
)
_FOR_CURVES = {"kind", "quote", "compounding", "currency", "tenor_unit", "curve"}


def read_history(source: Source, options: ReadOptions, max_cells: int, max_grid_cells: int) -> Dataset:
    if options.kind == "curves" and (corner := eiopa_corner(source.grid)):
        table, options = eiopa_table(source, corner, options)
        return with_eiopa_currencies(*_read(source, table, options, max_cells))
    if options.checks_labels and not options.date_column:
        source.grid = restacked(source.grid, max_grid_cells)
    table = cut_table(source, options)
    noticed = len(source.notices)
    try:
        return _read(source, table, options, max_cells)[0]
    except NoCurveError:
        if options.kind != "curves":
            raise
        del source.notices[noticed:]
        if found := parameter_table(table, options):
            if curves := curves_from(source, _read(source, *found, max_cells)[0], options, max_cells):
                return curves
        elif not options.model_fields_set & _FOR_CURVES and (what := _series_named(table)):
            source.warn("kind_from_file", f"The columns are {what}, so they were stored as series.")
            return _read(source, table, options.with_defaults(kind="series"), max_cells)[0]
        raise


def _series_named(table: Table) -> str | None:
    """What the headings are, if they are plainly no curve's."""
    numeric = np.count_nonzero(table.body.forms > TEXT, axis=0)
    names = [key(name) for at, name in enumerate(table.header) if name and numeric[at] and at != table.date_column]
    if not names or table.date_column is None:
        return None
    if all(name in _FIXINGS for name in names):
        return "overnight fixings"
    currencies = len(names) > 3 and all(len(name) == 3 for name in names) and re.search(_MAJORS, " ".join(names))
    return "currencies" if currencies or all(map(_EXCHANGE_RATE.fullmatch, names)) else None


def _read(source: Source, table: Table, options: ReadOptions, max_cells: int) -> tuple[Dataset, Columns]:
    columns, numbers = assign_columns(source, table, options)
    if options.kind != "series":
        options = settle_measure(source, columns, options)
    if options.kind == "curves":
        options = settle_treasury(source, columns, options)
    across = column_keys(source, columns, options)
    places = {column: at for at, column in enumerate(numbers.columns)}
    numbers = numbers.only([places[column] for column in columns.values])
    values, unit = read_values(source, columns, numbers, options)

    valued = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if not valued.any():
        raise InputError("Every value is missing. Export the file again with its data.")
    down = row_keys(source, columns, options, valued)
    wanted = ~np.isnan(sum(down.axes.values(), np.zeros(len(down.codes))))
    origin = np.flatnonzero(valued)[wanted]
    down = replace(down, codes=down.codes[wanted], axes={axis: points[wanted] for axis, points in down.axes.items()})
    days = _days(source, table, down, origin, options)
    values = values if len(origin) == len(values) else values[origin]
    dataset = assemble(
        source,
        Cells(values, days, down, across, _currencies(columns, origin), numbers, origin),
        unit,
        options,
        max_cells,
    )

    _describe(source, table, columns, across, options)
    if table.days is not None and len(origin) < len(table.days) and len(empty := np.setdiff1d(table.days, days)):
        source.warn("empty_dates", f"Dates with no value were left out ({len(empty):,}): {listing(empty, 3)}.")
    if options.quote in CONVERTED:
        dataset = as_zero_rates(source, dataset, options.quote)
    return dataset, columns


def _days(source: Source, table: Table, down: Keys, rows: Index, options: ReadOptions) -> Dates:
    if table.days is None or _are_maturities(table.days[rows], down):
        source.layout.shape = "single_day"
        return np.full(len(rows), single_day(source, table, options))
    if options.as_of and (table.days != np.datetime64(options.as_of)).any():
        raise InputError(
            f"as_of={options.as_of} dates a file that states no date, and this one has its own. Leave it out."
        )
    return table.days[rows]


def _are_maturities(days: Dates, down: Keys) -> bool:
    """Whether the dates beside a column of tenors are when those tenors end, as in a curve builder's export."""
    if list(down.axes) != ["tenor"] or np.ptp(down.axes["tenor"]) < 0.5:
        return False
    starts = days.astype(np.int64) - 365.25 * down.axes["tenor"]
    return bool(np.ptp(starts) < 15)


def _currencies(columns: Columns, rows: Index) -> tuple[list[str], Index] | None:
    if "currency" not in columns.keys:
        return None
    texts, codes = columns.table.body.distinct(columns.keys["currency"], rows)
    currencies, merged = np.unique([plain(text).upper().rstrip(".")[:20] for text in texts], return_inverse=True)
    return currencies.tolist(), merged[codes]


def _describe(source: Source, table: Table, columns: Columns, across: Keys, options: ReadOptions) -> None:
    long = not across.axes and bool({"name", "tenor", "expiry"} & set(columns.keys))
    source.layout.shape = source.layout.shape or ("transposed" if table.body.transposed else "long" if long else "wide")
    for at, column in enumerate(columns.values):
        point = " x ".join(to_label(points[at]) for points in across.axes.values())
        columns.details[column] = f"{across.names[across.codes[at]]} {point}".strip()
    columns.report(source)
    if options.kind == "curves" and not source.layout.quote and options.quote not in CONVERTED:
        labels = [columns.labels[column] for column in columns.values]
        _doubt_quote(source, table.titles, labels, table.body.row(table.body.height - 1, LEFT), options)


def _doubt_quote(source: Source, titles: list[str], labels: list[str], row: list[str], options: ReadOptions) -> None:
    """Words that suggest the values are not the rates that they were read as. A long table has them in each `row`."""
    texts = [source.layout.sheet or "", *titles[:3], *labels]
    doubts = [
        (FORWARD, "forward rates", "set quote=forward if they are instantaneous, or else convert them first"),
        (DISCOUNT_FACTOR, "discount factors", "set quote=discount"),
    ]
    if options.quote == "zero" and "quote" not in options.model_fields_set:
        doubts.append((("par",), "par rates", "set quote=par"))
        yields = next((text for text in [*texts, *titles, *row] if _BOND_YIELDS.search(plain(text))), None)
        if yields and not any(mentions(text, ("zero", "spot", "par")) for text in [*texts, *row]):
            source.warn(
                "quote_suspect",
                f"{shown(yields)} suggests the yields of coupon bonds, and the values were read as zero rates. If so, "
                "set quote=par.",
            )
    for vocabulary, what, cure in doubts:
        if text := next((text for text in texts if mentions(text, vocabulary)), None):
            source.warn(
                "quote_suspect",
                f"{shown(text)} suggests {what}, and the values were read as {options.quote} rates. If so, {cure}.",
            )
