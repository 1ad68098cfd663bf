"""Layouts that must give the same dataset, and faults that must be named."""

import numpy as np
import pytest

from models.errors import InputErrors
from tests.app.readers.support import cells, codes, message, read, refusal

DAY = "2024-01-31"
ONE = {(DAY, "default", "1Y"): 4.5, (DAY, "default", "5Y"): 4.25}
TWO = {(DAY, "USD", "1Y"): 4.5, (DAY, "USD", "5Y"): 4.25, (DAY, "EUR", "1Y"): 3.5, (DAY, "EUR", "5Y"): 2.75}


def lines(text):
    return text.replace(" / ", "\n").replace("DAY", DAY) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        "date,1Y,5Y / DAY,4.5,4.25",
        "5Y,1Y,date / 4.25,4.5,DAY",
        "sep=; / Datum;1 Jahr;5 Jahre; / 31.01.2024;4,5;4,25; / ;;;",
        "Rates / Exported,2024-02-05 / Rows,1 /  / date,1Y,5Y / ,%,% / DAY,4.5,4.25 / Source: our own",
        "2024-02-05,version,3 / date,1Y,5Y / DAY,4.5,4.25",
        ",date,1Y,1Y flag,5Y,Remarks / 0,DAY,4.5,p,4.25,checked",
        "date,updated,1Y,5Y / DAY,2024-02-05,4.5,4.25",
        "Date  1 Yr  5 Yr / 31 Jan 2024  4.5  4.25",
        "# date 1Y 5Y / DAY 4.5 4.25",
        '"date" "X1Y" "X5Y" / "1" DAY 4.5 4.25',
        "| date | 1Y | 5Y | / |---|---|---| / | DAY | 4.5 | 4.25 |",
        "```csv / date,1Y,5Y / DAY,4.5,4.25 / ```",
        "months:,12,60 / years:,1,5 / DAY,4.5,4.25",
        "tenor,DAY / 1Y,4.5 / 5Y,4.25",
        "value,maturity_months,date / 4.5,12,DAY / 4.25,60,DAY",
        "date,tenor,rate / DAY,1Y,4.5 / date,tenor,rate / DAY,5Y,4.25",
        "date,EURIBOR 6M 1Y,EURIBOR 6M 5Y / DAY,4.5,4.25",
    ],
)
def test_one_curve_needs_no_option_and_no_warning(text):
    reading = read(lines(text))
    assert (cells(reading.dataset), reading.notices) == (ONE, [])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("date,1Y,5Y / DAY,4.5,4.25 / Average,4.5,4.25", "rows_skipped"),
        ("date,1Y,5Y / #2024-01-30,9,9 / DAY,4.5,4.25", "rows_skipped"),
        ("date,1Y,5Y / DAY,4.5,4.25 / DAY,4.50,", "duplicates_dropped"),
        ("date,1Y,12M,5Y / DAY,4.5,4.5,4.25", "duplicates_dropped"),
        ("date,1Y,5Y / 2024-01-01,, / DAY,4.5,4.25", "empty_dates"),
        ("date,1Y,5Y,1OY / DAY,4.5,4.25,4.1", "columns_ignored"),
        ("date,1Y,5Y,5Y5Y,10Y fwd / DAY,4.5,4.25,4.1,4.2", "columns_ignored"),
        ("date,UST 1Y,Bund 5Y / DAY,4.5,4.25", "labels_differ"),
        ("date,1Y,5Y,10Y,20Y / DAY,4.5,4.25", "uneven_rows"),
        ("date,1Y (bp),5Y (bp) / DAY,450,425", "unit_from_file"),
        ("Yields in basis points / date,1Y,5Y / DAY,450,425", "unit_from_file"),
        ("date,1Y,5Y / Unit,decimal,% / DAY,0.045,4.25", "unit_from_file"),
        ("date,tenor,value,unit / DAY,1Y,450,bp / DAY,5Y,425,bp", "unit_from_file"),
        ("date,DGS1,DGS5 / DAY,4.5,4.25", "quote_from_file"),
        ("Forward curve / date,1Y,5Y / DAY,4.5,4.25", "quote_suspect"),
        ("date,tenor,Par rate / DAY,1Y,4.5 / DAY,5Y,4.25", "quote_suspect"),
        ("date,1Y,5Y / 45322,4.5,4.25", "serial_dates"),
        ("date,1Y,5Y / 2024-01,4.5,4.25", "month_ends_assumed"),
        ("Curve of 31 Jan 2024 / tenor,rate / 1Y,4.5 / 5Y,4.25", "date_from_title"),
        ("date,code,value / DAY,SR_1Y,4.5 / DAY,IF_1Y,4.4 / DAY,SR_5Y,4.25", "rows_skipped"),
    ],
)
def test_what_is_assumed_or_dropped_is_said(text, code):
    reading = read(lines(text))
    assert cells(reading.dataset) == ONE
    assert code in codes(reading.notices)


@pytest.mark.parametrize(
    ("text", "cause", "options"),
    [
        ("date,1Y,5Y / 01/31/2024,4.5,4.25 / 01/31/2024,4.5,4.25", None, {"date_order": "month_first"}),
        ("date,12,60 / DAY,4.5,4.25", "tenor_unit", {"tenor_unit": "months"}),
        ("date,tenor,rate / DAY,1,4.5 / DAY,5,4.25", "tenor_unit", {"tenor_unit": "years"}),
        ("tenor,rate / 1Y,4.5 / 5Y,4.25", "as_of", {"as_of": DAY}),
        ("1Y,4.5 / 5Y,4.25", "as_of", {"as_of": DAY}),
        ("Tenor,1Y,5Y / Rate,4.5,4.25", "as_of", {"as_of": DAY}),
        ("Tenor,Date,Rate / 1Y,2025-02-03,4.5 / 5Y,2029-02-02,4.25", "as_of", {"as_of": DAY}),
        ("date,GT1,GT5 / DAY,4.5,4.25", "columns=GT1=10Y", {"columns": "gt1=1Y, #3=5Y"}),
        ("date,1Y bid,1Y ask,5Y bid,5Y ask / DAY,4.5,4.6,4.25,4.3", "both hold the 1Y", {"columns": "*bid"}),
        ("date,1Y,,5Y, / ,bid,ask,bid,ask / DAY,4.5,4.6,4.25,4.3", "both hold the 1Y", {"columns": "bid"}),
        ("date,tenor,zero,par / DAY,1Y,4.5,4.6 / DAY,5Y,4.25,4.3", "Set columns", {"columns": "zero"}),
        ("trade date,value date,1Y,5Y / DAY,2024-02-02,4.5,4.25", "date_column", {"date_column": "Trade Date"}),
        ("date,1Y,5Y / 2024-01-30,shut,shut / DAY,4.5,4.25", "`missing`", {"missing": "shut"}),
        ("date,1Y,5Y / DAY,0.045,0.0425", None, {"unit": "decimal"}),
        ("date,1Y,5Y / date,2Y,7Y / DAY,4.5,4.25", None, {"header_row": 1}),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(text, cause, options):
    if cause:
        assert cause in str(refusal(lines(text)))
    assert cells(read(lines(text), **options).dataset) == ONE


@pytest.mark.parametrize(
    "text",
    [
        "date,curve,1Y,5Y / DAY,USD,4.5,4.25 / DAY,EUR,3.5,2.75",
        "date,USD 1Y,USD 5Y,EUR_1Y,EUR_5Y / DAY,4.5,4.25,3.5,2.75",
        "date,1Y USD,1Y EUR,5Y USD,5Y EUR / DAY,4.5,3.5,4.25,2.75",
        ",USD,,EUR, / date,1Y,5Y,1Y,5Y / DAY,4.5,4.25,3.5,2.75",
        "curve,USD,USD,EUR,EUR / tenor,1Y,5Y,1Y,5Y / date,,,, / DAY,4.5,4.25,3.5,2.75",
        "date,tenor,USD,EUR / DAY,1Y,4.5,3.5 / DAY,5Y,4.25,2.75",
        "date,ccy,1Y,5Y / DAY,usd,4.5,4.25 / DAY,EUR,3.5,2.75",
        "date,curve,tenor,value / DAY,USD,1Y,4.5 / DAY,<b>usd.</b>,5Y,4.25 / DAY,EUR,1Y,3.5 / DAY,EUR,5Y,2.75",
        "Title / curve,tenor,DAY / USD,1Y,4.5 / USD,5Y,4.25 / EUR,1Y,3.5 / EUR,5Y,2.75",
    ],
)
def test_several_curves(text):
    assert cells(read(lines(text)).dataset) == TWO


def test_names_and_conventions():
    text = lines("date,desk,1Y,5Y / DAY,USD,4.5,4.25 / DAY,EUR,3.5,2.75")
    assert "name_column" in str(refusal(text))
    assert cells(read(text, name_column="desk").dataset) == TWO
    assert "holds several" in str(refusal(text, name_column="desk", curve="X"))
    curve = read(lines("date,1Y / DAY,4"), curve="UST", quote="par", currency="USD").dataset.curves["UST"]
    assert (curve.quote, curve.compounding, curve.currency) == ("par", "semiannual", "USD")
    curves = read(lines("date,curve,currency,1Y / DAY,OIS,USD,4 / DAY,OIS,EUR,3")).dataset.curves
    assert {name: curve.currency for name, curve in curves.items()} == {"USD OIS": "USD", "EUR OIS": "EUR"}


def test_what_the_user_says_beats_the_file_with_a_warning():
    reading = read(lines("date,DGS1 / Unit,bp / DAY,4.5"), unit="percent", quote="zero")
    assert (reading.dataset.curves["default"].quote, list(cells(reading.dataset).values())) == ("zero", [4.5])
    assert codes(reading.notices) == ["unit_overridden", "quote_suspect"]


def test_an_amount_in_a_title_is_not_a_unit():
    assert cells(read(lines("After +100bp / date,1Y,5Y / DAY,4.5,4.25")).dataset) == ONE


def test_bare_tenors_below_one_are_years_and_rounded_months_are_exact():
    reading = read(lines("date,0.0833,0.5,10 / DAY,1,2,3"))
    assert reading.dataset.curves["default"].tenors.tolist() == [1 / 12, 0.5, 10]
    assert codes(reading.notices) == ["tenor_unit_assumed"]


@pytest.mark.parametrize(
    ("text", "row", "cause"),
    [
        ("date,1Y / 2024-01-32,4 / DAY,4", 2, "'2024-01-32' is not a date"),
        ("date,1Y / DAY,4 / 1 Fbe 2024,4", 3, "'1 Fbe 2024' is not a date"),
        ("date,1Y / 2024-01-30,4 / ,4.1 / DAY,4", 3, "values and no date"),
        ("date,1Y,5Y / DAY,4,5,4,25", 2, "5 fields and the header has 3"),
        ("date 1Y 2Y 5Y / 2024-01-30 4 4 4 / DAY 4    4", 3, "Write NA"),
        ("date,1Y,5Y / 2024-01-30,4,4 / date,2Y,7Y / DAY,4,4", 3, "another table"),
        ("date,1Y / Multiplier:,100 / DAY,4", 2, "scaled by 100"),
        ("date,tenor,rate / DAY,1Y,4 / DAY,long,4", 3, "'long' is not a tenor"),
        ("date,curve,1Y / 2024-01-30,USD,4 / DAY,,4", 3, "no name"),
        ("tenor,2024-01-30,DAY / 1Y,4,4 / 5Y,4,oops", 3, "column C: 'oops'"),
        (
            "date,1Y / DAY,4.5 /  / DAY,4.6",
            4,
            "1Y on 2024-01-31 is given as both 4.5 (row 2, column 1Y) and 4.6 (row 4",
        ),
        ("trade date,1Y,value date,5Y / DAY,4,2024-01-30,4", None, "Several columns hold dates"),
        ("date,expiry,tenor,vol / DAY,1Y,5Y,40", None, "kind=surfaces"),
        ("date,tenor,discount factor / DAY,1Y,0.96", None, "is a discount factor"),
        ("2024-01-29,4 / 2024-01-30,4 / date,1Y / DAY,4", 3, "another table"),
        ("date,vix / DAY,14", None, "kind=series"),
        ("DAY,4.5,4.25", None, "no header"),
        ("date,1Y", None, "no rows"),
    ],
)
def test_faults_are_named_with_their_place(text, row, cause):
    error = refusal(lines(text))
    assert cause in str(error)
    assert str(error).startswith("file1: ")
    assert error.row == row


def test_every_bad_cell_is_listed():
    error = refusal(lines("date,1Y,5Y / 2024-01-30,a,4 / DAY,4,b"))
    assert isinstance(error, InputErrors)
    assert [(each.row, each.column) for each in error.errors] == [(2, "1Y"), (3, "5Y")]


@pytest.mark.parametrize(
    "text",
    [
        "date,vix,index / 2024-01-30,14.5,45000 / DAY,15,45001",
        "index,vix,Date / 45000,14.5,2024-01-30 / 45001,15,DAY",
        "id,date,vix,index,comment / 1,2024-01-30,14.5,45000,calm / 2,DAY,15,45001,",
        "date,series,value / 2024-01-30,vix,14.5 / 2024-01-30,index,45000 / DAY,vix,15 / DAY,index,45001",
        "name,2024-01-30,DAY / vix,14.5,15 / index,45000,45001",
        "Price,Close,Close / Ticker,vix,index / Date,, / 2024-01-30,14.5,45000 / DAY,15,45001",
    ],
)
def test_series(text):
    dataset = read(lines(text), kind="series", unit="bp").dataset
    assert {name: values.tolist() for name, values in dataset.series.items()} == {
        "vix": [14.5, 15],
        "index": [45000, 45001],
    }


@pytest.mark.parametrize(
    "text",
    [
        "date,expiry,tenor,vol / DAY,1M,5Y,40 / DAY,1M,10Y,41 / DAY,1Y,5Y,42",
        "date,swap tenor,option expiry,vol / DAY,5Y,1M,40 / DAY,10Y,1M,41 / DAY,5Y,1Y,42",
        "date,expiry,5Y,10Y / DAY,1M,40,41 / DAY,1Y,42,",
        "date,tenor,1M,1Y / DAY,5Y,40,42 / DAY,10Y,41,",
        "date,1Mx5Y,1M10Y,1Y x 5Y / DAY,40,41,42",
        "date,point,vol / DAY,1Mx5Y,40 / DAY,1Mx10Y,41 / DAY,1Yx5Y,42",
        "expiry,1M,1M,1Y / tenor,5Y,10Y,5Y / DAY,40,41,42",
        "As of DAY / Expiry\\Tenor,5Y,10Y / 1M,40,41 / 1Y,42,",
    ],
)
def test_surfaces(text):
    expected = {("1M", "5Y"): 0.4, ("1M", "10Y"): 0.41, ("1Y", "5Y"): 0.42}
    dataset = read(lines(text), kind="surfaces", unit="bp").dataset
    assert cells(dataset) == {(DAY, "default", *point): value for point, value in expected.items()}


@pytest.mark.parametrize(
    "text",
    [
        "date,maturity,strike,vol / DAY,2Y,-0.5,40 / DAY,2Y,0,41 / DAY,2Y,1.5,42",
        "date,tenor,strike (bp),vol / DAY,2Y,-50,40 / DAY,2Y,0,41 / DAY,2Y,150,42",
        "date,maturity,-0.5%,0%,1.5% / DAY,2Y,40,41,42",
    ],
)
def test_cap_surfaces_keep_strikes_in_percent(text):
    surface = read(lines(text), kind="surfaces").dataset.surfaces["default"]
    assert (surface.expiries.tolist(), surface.tenors.tolist()) == ([2], [-0.5, 0, 1.5])
    assert surface.values.tolist() == [[[40, 41, 42]]]
    assert surface.by_strike


def test_series_may_have_names_that_mean_something_else():
    reading = read(lines("date,x,quality,BP / 2024-01-30,0,0.5,1.5 / DAY,1,0.6,-0.5"), kind="series")
    assert (list(reading.dataset.series), reading.dataset.unit, reading.notices) == (
        ["x", "quality", "BP"],
        "percent",
        [],
    )


def test_several_files_make_one_dataset():
    reading = read(lines("date,1Y / DAY,4.5"), lines("Datum;5 Jahre;1J / 31.01.2024;4,25;4,5 / 30.01.2024;4,2;"))
    np.testing.assert_array_equal(reading.dataset.curves["default"].values, [[np.nan, 4.2], [4.5, 4.25]])
    assert [layout.delimiter for layout in reading.layouts] == ["comma", "semicolon"]
    error = refusal(lines("date,1Y / DAY,4.5"), lines("date,12M / DAY,4.6"))
    assert "file2: default 1Y on 2024-01-31 is given as both 4.5 and 4.6" in str(error)


def test_the_layout_tells_how_a_file_was_read():
    reading = read(lines("Kurve / Datum;1J;Volumen;Notiz / 31.01.2024;4,5;7;ok / Quelle: wir"))
    layout = reading.layouts[0]
    assert (layout.delimiter, layout.decimal, layout.date_format) == ("semicolon", "comma", "day-month-year")
    assert (layout.shape, layout.header_row, layout.rows, layout.skipped_rows) == ("wide", 2, 1, [1, 4])
    assert [(column.role, column.detail) for column in layout.columns] == [
        ("date", None),
        ("value", "1Y"),
        ("ignored", "no tenor in the name"),
        ("ignored", "text"),
    ]
    assert "'Volumen'" in message(reading.notices, "columns_ignored")


TREASURY = "Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr / DAY,5.2,5.1,4.8,4.5,4.3,4.2,4.15,4.1"


@pytest.mark.parametrize(
    ("title", "options", "quote", "said"),
    [
        ("", {}, "par", ["quote_from_file"]),
        ("", {"quote": "par"}, "par", []),
        ("", {"quote": "zero"}, "zero", []),
        ("", {"labels": "literal"}, "zero", ["quote_suspect"]),
        ("", {"compounding": "continuous"}, "zero", ["quote_suspect"]),
        ("Zero curve / ", {}, "zero", ["quote_suspect"]),
    ],
)
def test_the_treasurys_labels_mean_par_yields_unless_something_says_otherwise(title, options, quote, said):
    reading = read(lines(title + TREASURY), **options)
    assert (reading.dataset.curves["default"].quote, codes(reading.notices)) == (quote, said)


def test_the_treasurys_file_joins_one_that_states_no_quote_with_a_warning():
    reading = read(lines(TREASURY), "date,1Y\n2024-02-01,4.8")
    assert (reading.dataset.curves["default"].quote, codes(reading.notices)) == ("zero", ["quote_suspect"])
