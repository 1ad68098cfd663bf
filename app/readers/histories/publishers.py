"""Files that leave unsaid what their publishers' readers know: the US Treasury's par yields, and EIOPA's workbook."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from app.readers.cells.grid import Grid
from app.readers.cells.kernels import TEXT
from app.readers.cells.words import key, keys, mentions, plain
from app.readers.formats.sources import Source
from app.readers.histories.columns import Columns
from app.readers.histories.tables import Table
from app.readers.options import ReadOptions
from app.store.dataset import Dataset
from models.errors import InputError

TREASURY = "US Treasury"

_YEARS = (1, 2, 3, 5, 7, 10)  # with 3 and 6 months, in every year's file
_NOMINAL = (
    {"3 mo", "6 mo", *(f"{years} yr" for years in _YEARS)},
    {"bc_3month", "bc_6month", *(f"bc_{years}year" for years in _YEARS)},
)
_REAL = ("5 YR", "7 YR", "10 YR", "20 YR", "30 YR")
_OTHER_RATES = keys("zero, spot, forward, fwd, discount, swap, cds")

# EUR_30_06_2026_SWP_LLP_20_EXT_40_UFR_3.30
_EIOPA_CODE = re.compile(r"([A-Z]{2,3})_(\d\d?)_(\d\d?)_(\d{4})_[A-Z]{3}_LLP_\d+_EXT_\d+_UFR_[\d.,]+")
_EIOPA_REACH = 6  # rows and columns in which its first code stands
_EURO = "EUR AT BE CY DE EE ES FI FR GR IE IT LT LU LV MT NL PT SI SK"
_EURO_FROM = {"HR": 2023, "BG": 2026}
_NATIONAL = (  # each begins with its country's code
    "AUD BGN BRL CAD CHF CLP CNY COP CZK DKK GBP HKD HRK HUF INR ISK JPY KRW MXN MYR NOK NZD PLN RON RUB SEK SGD THB "
    "TRY TWD USD ZAR"
)
COUNTRY_CURRENCIES = {code[:2]: code for code in _NATIONAL.split()} | dict.fromkeys(_EURO.split(), "EUR")
COUNTRY_CURRENCIES |= {"EA": "EUR", "LI": "CHF", "UK": "GBP"}


def settle_treasury(source: Source, columns: Columns, options: ReadOptions) -> ReadOptions:
    """The options with `quote=par` if the table is labelled as only the Treasury's par yields are."""
    labels = [columns.labels[column] for column in columns.values]
    if "tenor" in columns.keys:
        labels += columns.table.body.distinct(columns.keys["tenor"])[0]
    folded = {plain(label) for label in labels}
    # Only their capitals tell the real yields from the long end of the nominal ones.
    is_long_end = any({plain(label) for label in _REAL[:count]} == folded for count in (3, 4, 5))
    is_real = {"tc_5year", "tc_10year"} <= folded or (is_long_end and set(labels) <= set(_REAL))
    is_titled = any(
        re.search(r"treasury (?:real )?par (?:real )?yield", plain(title)) for title in columns.table.titles
    )
    if not (is_real or is_long_end or is_titled or any(known <= folded for known in _NOMINAL)):
        return options
    titles = [source.layout.sheet or "", *columns.table.titles, *labels]
    is_other = any(mentions(title, _OTHER_RATES) for title in titles) or options.currency not in (None, "USD")
    if not is_other:
        source.layout.publisher = TREASURY
    if is_real and not is_other and options.checks_labels:
        source.warn(
            "real_curve",
            "The columns are labelled as the US Treasury labels its real yields, which are those of inflation-indexed "
            "bonds. Price only such bonds on this curve.",
        )
    if "quote" in options.model_fields_set:
        return options
    if options.infers_quote and not is_other and options.compounding not in ("continuous", "simple"):
        source.layout.quote = "par"
        if options.quote != "par":  # as it is already in an append to par yields
            source.warn(
                "quote_from_file",
                "The columns are labelled as the US Treasury labels its par yields, so they were read as par yields. "
                "Set quote to change that.",
            )
        return options.with_defaults(quote="par")
    if options.quote == "zero":
        source.warn(
            "quote_suspect",
            "The columns are labelled as the US Treasury labels its par yields, and the values were read as zero "
            "rates. Set quote=par if they are par yields, or quote=zero to confirm.",
        )
    return options


def eiopa_corner(grid: Grid) -> tuple[int, int] | None:
    """The row and column of the first code, if this is a sheet of EIOPA's risk-free rates."""
    for row in range(1, min(grid.height, _EIOPA_REACH)):
        for column, text in enumerate(grid.row(row, _EIOPA_REACH)):
            if column and _EIOPA_CODE.fullmatch(text):
                return row, column
    return None


def eiopa_table(source: Source, corner: tuple[int, int], options: ReadOptions) -> tuple[Table, ReadOptions]:
    """A column for each country, under its code and parameters; a row for each year."""
    grid, (top, left) = source.grid, corner
    names, codes = grid.row(top - 1), grid.row(top)
    header = [name or code if _EIOPA_CODE.fullmatch(code) else "" for name, code in zip(names, codes, strict=True)]
    header[left - 1] = "years"
    is_year = (np.arange(grid.height) > top) & (grid.forms[:, left - 1] > TEXT)
    body = grid.rows(is_year)
    if not body.height:
        raise InputError("The sheet has EIOPA's headings and no rates. Download the workbook again.")
    _, day, month, year = codes[left].split("_")[:4]
    try:
        stated = date(int(year), int(month), int(day))
    except ValueError:
        raise grid.error(top, left, "", f"{day}_{month}_{year} is not a date.") from None
    if options.as_of not in (None, stated):
        raise InputError(f"as_of={options.as_of}, and the curves are of {stated}. Leave it out.")
    layout = source.layout
    layout.publisher, layout.header_row, layout.rows = "EIOPA", int(grid.lines[top - 1]), body.height
    layout.skipped_rows = [line for line in grid.lines[~is_year][:100].tolist() if line != layout.header_row]
    unit = "percent" if body.percent_signs([left]).any() else "decimal"
    options = options.with_defaults(as_of=stated, compounding="annual", unit=unit)
    source.warn(
        "quote_from_file",
        f"These are EIOPA's zero rates of {stated}, read in {options.unit} with {options.compounding} compounding.",
    )
    return Table(body, header, [codes], [], None, None), options


def with_eiopa_currencies(dataset: Dataset, columns: Columns) -> Dataset:
    year, curves = dataset.dates[0].item().year, {}
    codes = {key(columns.labels[at]): columns.table.stacked[0][at].partition("_")[0] for at in columns.values}
    for name, curve in dataset.curves.items():
        country = codes.get(key(name), "") if len(codes) > 1 else next(iter(codes.values()))
        currency = "EUR" if year >= _EURO_FROM.get(country, 9999) else COUNTRY_CURRENCIES.get(country)
        curves[name] = replace(curve, currency=curve.currency or currency)
    return replace(dataset, curves=curves)
