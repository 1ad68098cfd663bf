"""Positions from spreadsheets, checked by the service's own schemas."""

import csv
import io
import json
from datetime import date

import pytest

from app.engine import registry
from models.errors import InputError, InputErrors, LimitError
from tests.app.readers.support import codes, message, read_book, validate_position, workbook

BOND = {
    "id": "007",
    "kind": "bond",
    "curve": "USD",
    "notional": -1_500_000,
    "coupon_pct": 4.125,
    "frequency": 2,
    "maturity": "2034-02-15",
    "day_count": "ACT/365F",
}


def same(reading, *expected):
    assert reading.portfolio.positions() == [validate_position(fields) for fields in expected]


@pytest.mark.parametrize(
    "text",
    [
        ",".join(BOND) + "\n" + ",".join(map(str, BOND.values())),
        "Trade ID,Type,Curve,Face Value,Coupon (%),Freq,Maturity Date,Day Count\n"
        '007,Fixed Rate Bond,USD,"(1,500,000)",4.125%,Semi-Annual,15-Feb-34,Actual/365',
        "Bestand\n\nID;Typ;Kurve;Nominal;Kupon;Frequenz;Fälligkeit;Zinsmethode\n"
        "007;Anleihe;USD;-1.500.000;4,125;halbjährlich;15.02.2034;act/365\nSumme;;;-1.500.000;;;;",
        "id,kind,curve,Notional (USD m),Side,coupon_bp,Frequency "
        "(months),maturity,basis\n007,BOND,USD,1.5,Short,412.5,6,2/15/2034,A365F",
        "id,kind,curve,notional,coupon,frequency,maturity,dcc\n,,,000s,decimal,,,\n"
        "007,bond,USD,-1500,0.04125,6M,48990,ACT/365F",
        json.dumps([BOND]),
    ],
)
def test_spellings_of_one_bond(text):
    same(read_book(text), BOND)


def test_a_workbook_with_notes_and_a_coupon_shown_as_a_percentage():
    def show_percent(book):
        book["Book"]["E2"].number_format = "0.000%"

    row = {**BOND, "coupon_pct": 0.04125, "maturity": date(2034, 2, 15)}
    reading = read_book(workbook({"Notes": [["Ask treasury"]], "Book": [list(row), list(row.values())]}, show_percent))
    same(reading, BOND)
    assert not reading.notices


def test_kinds_share_columns():
    reading = read_book(
        "id,type,notional,rate,spread (%),side,maturity,tenor,freq,book,desk\n"
        "a,bond,100,4,,Buy,2034-02-15,,1,ALM,Rates\n"
        "b,IRS,200,3.9,0.1,Payer,,7Y,A,ALM,\n"
        "c,FRN,300,,0.25,Sell,3Y,,Q,,\n"
        "d,Zero coupon,400,0,,,20Y,,0,,\n"
        "e,cashflows,-5,,,,2030-06-28,,,,\n"
        "e,cashflows,-6,,,,15Y,,,,\n",
        curve="USD",
    )
    rows = [
        {
            "kind": "bond",
            "notional": 100,
            "coupon_pct": 4,
            "maturity": "2034-02-15",
            "frequency": 1,
            "tags": ["ALM", "Rates"],
        },
        {
            "kind": "swap",
            "notional": 200,
            "fixed_rate_pct": 3.9,
            "margin_bp": 10,
            "side": "pay_fixed",
            "maturity": 7,
            "frequency": 1,
            "tags": ["ALM"],
        },
        {"kind": "floater", "notional": -300, "margin_bp": 25, "maturity": 3, "frequency": 4},
        {"kind": "zero", "notional": 400, "maturity": 20},
        {"kind": "cashflows", "flows": [{"date": "2030-06-28", "amount": -5}, {"date": 15, "amount": -6}]},
    ]
    same(reading, *({"id": name, "curve": "USD", **row} for name, row in zip("abcde", rows, strict=True)))
    assert not reading.notices


def test_every_bad_row_is_reported_at_once():
    with pytest.raises(InputErrors) as caught:
        read_book(
            "id,kind,notional,coupon,maturity,frequency,side\n"
            "ok,bond,100,4,10Y,2,\n"
            "a,bond,lots,4,2034-02-30,2,\n"
            "b,bond,100,,10Y,5,\n"
            "c,share,100,4,10Y,2,\n"
            "d,zero,100,4,10Y,,\n"
            "ok,bond,100,4,10Y,2,\n"
            "f,swap,100,4,10Y,2,\n"
            "g,bond,-100,4,10Y,2,long\n"
            "h,bond,#REF!,4,1e308,2,\n"
        )
    assert [(error.row, error.column) for error in caught.value.errors] == [
        (3, "notional"), (3, "maturity"), (4, "coupon"), (4, "frequency"), (5, "kind"), (6, "coupon"), (7, "id"),
        (8, "side"), (9, "side"), (10, "notional"), (10, "maturity"),
    ]  # fmt: skip
    assert "8 of 9 positions" in str(caught.value)


def test_a_coupon_that_looks_like_a_decimal_is_kept_and_named():
    reading = read_book("kind,notional,coupon,maturity\nbond,1,0.125,2Y\nbond,1,0.045,5Y\nbond,1,0.05%,5Y\n")
    assert [bond.coupon_pct for bond in reading.portfolio.positions()] == [0.125, 0.045, 0.05]
    assert "(row 3)" in message(reading.notices, "coupon_suspect")


def test_what_is_assumed_is_said():
    reading = read_book(
        "ISIN,Name,Nominal,Coupon,Term,Rating\nXS1,Total SA,100,4,5,99\nXS1,Total SA,200,4,5,99\nTotal,,300,8,10,198\n"
    )
    assert [(bond.id, bond.notional, bond.maturity) for bond in reading.portfolio.positions()] == [
        ("XS1", 100, 5),
        ("XS1 #2", 200, 5),
    ]
    assert set(codes(reading.notices)) == {
        "rows_skipped",
        "tenor_unit_assumed",
        "kind_assumed",
        "ids_numbered",
        "columns_ignored",
    }
    assert [column.role for column in reading.layouts[0].columns] == [
        "id",
        "ignored",
        "notional",
        "coupon_pct",
        "maturity",
        "ignored",
    ]


def test_a_plain_list_of_cash_flows():
    reading = read_book("date,amount\n2030-06-28,-750\n")
    same(reading, {"kind": "cashflows", "flows": [{"date": "2030-06-28", "amount": -750}]})


@pytest.mark.parametrize(
    ("text", "cause", "options"),
    [
        ("Qty,coupon,maturity\n1000,4,2034-02-01", "columns=NAME=notional", {"columns": "Qty=notional"}),
        ("notional,coupon,maturity\n1000,4,01/02/2034", "date_order", {"date_order": "dmy"}),
        ("notional;coupon;maturity\n1.000;4;2034-02-01", "decimal=comma", {"decimal": "comma"}),
        ("notional,coupon,maturity,type\n1000,4,2034-02-01,Senior", "not a kind", {"columns": "type="}),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(text, cause, options):
    with pytest.raises(InputError, match=cause):
        read_book(text)
    same(read_book(text, **options), {"kind": "bond", "notional": 1000, "coupon_pct": 4, "maturity": "2034-02-01"})


def test_an_unquoted_thousands_comma_does_not_shift_the_row():
    with pytest.raises(InputError, match="Row 2 has 4 fields"):
        read_book("maturity,notional,coupon\n10Y,1,000,4\n")


def test_too_many_positions():
    with pytest.raises(LimitError, match="limit is 2 positions"):
        read_book("notional,coupon,maturity\n" + "1,4,5Y\n" * 3, max_positions=2)


def test_every_kinds_example_survives_a_spreadsheet():
    examples = [kind.example | {"id": name} for name, kind in registry.positions().items()]
    header = list(dict.fromkeys(name for example in examples for name in example))
    rows = [
        [json.dumps(cell) if isinstance(cell := each.get(name), list) else cell for name in header] for each in examples
    ]
    csv.writer(text := io.StringIO()).writerows([header, *rows])
    for content in (text.getvalue(), workbook([header, *rows])):
        same(read_book(content), *examples)


def test_the_cells_of_an_ignored_column_do_not_matter():
    reading = read_book("notional;coupon;maturity;Weight;Traded\n1000;4,5;10Y;99.5;01/02/2020\n", kind="bond")
    assert (reading.portfolio.positions()[0].coupon_pct, codes(reading.notices)) == (4.5, ["columns_ignored"])


@pytest.mark.parametrize(
    ("terms", "row", "heading", "cell"),
    [
        ("coupon_pct,maturity,clean_price", "bond,100,3,2030-01-15,101", "spread_bp", "50"),
        ("coupon_pct,maturity,clean_price", "bond,100,3,2030-01-15,101", "market_value", "102.4"),
        ("coupon_pct,maturity", "bond,100,3,2030-01-15", "market_value", "0"),
        ("coupon_pct,maturity", "bond,-100,3,2030-01-15", "market_value", "101"),
        ("coupon_pct,maturity", "bond,100,3,2030-01-15", "first_coupon", "2022-07-15"),
        ("side,fixed_rate_pct,maturity", "swap,100,pay_fixed,3,10Y", "calendar", "TARGET"),
    ],
)
def test_a_row_that_the_first_release_read_is_not_refused_for_a_column_that_it_ignored(api, terms, row, heading, cell):
    market = {"as_of": "2021-12-31", "curves": {"USD": {"tenors": [1, 10], "rates": [1, 2], "unit": "percent"}}}
    plain, fuller = (
        api.checked(api.post("/v1/portfolios", content=content), 201)
        for content in (f"kind,notional,{terms}\n{row}\n", f"kind,notional,{terms},{heading}\n{row},{cell}\n")
    )
    assert any(one["code"] == "cells_ignored" and heading in one["message"] for one in fuller["warnings"])
    ours, theirs = (api.stress(market, [{"kind": "parallel", "shift_bp": 100}], one["id"]) for one in (plain, fuller))
    assert ours["summary"] == theirs["summary"]


@pytest.mark.parametrize(
    ("terms", "row", "field", "value"),
    [
        ("coupon_pct,maturity", "bond,100,3,2030-01-15", "calendar", "TARGET"),
        ("side,fixed_rate_pct,start,maturity", "swap,100,pay_fixed,3,15/06/2021,10Y", "calendar", "TARGET"),
        ("side,fixed_rate_pct,maturity,index", "swap,100,pay_fixed,3,10Y,ESTR", "calendar", "LONDON"),
        ("coupon_pct,start,maturity", "bond,100,3,2021-11-01,2030-01-15", "first_coupon", "2022-07-15"),
        ("coupon_pct,maturity", "bond,-100,3,2030-01-15", "market_value", -101.0),
        ("coupon_pct,maturity", "bond,100,3,2030-01-15", "spread_bp", 50.0),
    ],
)
def test_such_a_cell_is_read_where_it_fits_its_row(terms, row, field, value):
    reading = read_book(f"kind,notional,{terms},{field}\n{row},{value}\n")
    (position,) = reading.portfolio.positions()
    assert position.model_dump(mode="json")[field] == value
    assert "cells_ignored" not in codes(reading.notices)
