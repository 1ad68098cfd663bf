"""What publishers and brokers do that would give a believable wrong number. Every file here is typed afresh."""

import json

import pytest

from models.errors import InputError
from tests import service
from tests.app.readers.support import codes, message, read_book
from tests.app.readers.test_holdings import MARKET, UP, held
from tests.app.readers.test_holdings_layouts import fields

TITLE = 'Fund Holdings as of,"Mar 15, 2024"\n\n'
HEADER = "Name,Asset Class,Market Value,Par Value,Coupon,Maturity,Duration\n"
FEEDER = TITLE + HEADER + "Core Bond ETF,Fixed Income,990000,20000,0,-,6\nUSD CASH,Cash,10000,10000,0,-,0\n\n"
INSIDE = "Acme,Fixed Income,600000,9000000,5,2031-06-01,6.2\nZenith,Fixed Income,401000,7000000,4,2030-06-01,5.7\n"
SCHEDULE = "{}\nSecurity,Coupon,Maturity,Face Amount,Market Value\nAcme,4%,2034-02-15,1000,988\n"


@pytest.mark.parametrize(
    "second", [HEADER + INSIDE, "Name,Sector,Asset Class,Market Value\nAcme,Industrial,Fixed Income,1000500\n"]
)
def test_what_a_fund_holds_is_not_added_to_the_fund(second):
    book = read_book(FEEDER + TITLE + second)
    assert (book.portfolio.ids, book.portfolio.about["file"]["value"]) == (["Core Bond ETF", "USD CASH"], 1e6)
    assert "count twice" in message(book.notices, "rows_skipped")


@pytest.mark.parametrize(
    "content",
    [
        FEEDER + TITLE + HEADER + INSIDE.splitlines()[0],
        FEEDER + TITLE.replace("15", "14") + HEADER + INSIDE,
        TITLE + HEADER + INSIDE + TITLE + HEADER + INSIDE,
    ],
)
def test_answers_say_that_two_tables_may_be_the_same_holdings(api, content):
    book = api.checked(api.post("/v1/portfolios", content=content), 201)
    assert "count twice" in json.dumps(api.stress(MARKET, UP, book["id"])["warnings"])


def test_pages_that_repeat_the_title_are_one_book():
    book = read_book("".join(TITLE + HEADER + row + "\n" for row in INSIDE.splitlines()))
    assert len(book.portfolio.ids) == 2
    assert "terms_assumed" not in codes(book.notices)


def test_a_table_with_other_columns_is_not_read_under_these():
    other = "Name,Type,Par,Market Value\nSweep,Cash,50,5000\n"
    with pytest.raises(InputError, match="row 6 has other columns"):
        read_book(TITLE + HEADER + INSIDE + other)
    for book in (read_book(HEADER + INSIDE + other, unpriced="leave_out"), read_book(other + HEADER + INSIDE)):
        assert book.portfolio.ids == ["Acme", "Zenith"]
        assert [code for code, _ in book.portfolio.about["caveats"]] == ["exposure_missing"]


def test_a_brokers_cash_account_is_not_all_cash():
    content = """Positions as of 2024-03-15
Description,Quantity,Last Price,Current Value,Type
HELD IN MONEY MARKET,,,$700.00,Cash
UNITED STATES TREAS NTS 3.50000% 02/15/2033,20000,$94.00,$18800.00,Cash
UNITED STATES TREAS BILLS ZERO CPN 0.00000% 09/19/2024,5000,$97.40,$4870.00,Margin
"""
    assert fields(content, "kind", "convention") == [("cash", None), ("bond", "us_treasury"), ("zero", "us_treasury")]
    with pytest.raises(InputError, match="Row 6"):
        read_book(content + "ORCHARD INC,10,$210.00,$2100.00,Cash\n")


@pytest.mark.parametrize("word", ["Cash Equivalents", "Money Market", "STIV"])
def test_paper_listed_as_cash_keeps_its_maturity(word):
    content = TITLE + (
        "Name,Type,Par,Market Value,Coupon,Maturity\n"
        f"Acme Funding,{word},100000,96000,0,2024-12-15\n"
        f"Harbour Bank,{word},100000,101000,5.5,2025-01-15\n"
        f"Overnight sweep,{word},5000,5000,5.2,2049-12-31\n"
    )
    assert fields(content, "kind") == [("zero",), ("bond",), ("cash",)]


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("ABCM 2021-C7 A4", "tranche"),
        ("FNR 2020-41 PA", "tranche"),
        ("Harbour Auto Receivables A3", "tranche"),
        ("Acme 2023 Term Loan B", "loan"),
        ("Acme TL-B", "loan"),
        ("Acme Sr Unsecured CONV", "convertible"),
        ("Harbour Bank PERP", "perpetual"),
        ("UK CONV GILT", None),
        ("Ohio Water Series 2021 A", None),
        ("Acme 2031 144A", None),
    ],
)
def test_a_name_that_is_no_plain_bonds_is_doubted_unless_a_duration_bears_it_out(name, doubt):
    row = f"{name},Fixed Income,1000,1000,5,2031-06-01,"
    said = message(read_book(TITLE + HEADER + row).notices, "terms_assumed")
    assert doubt in said if doubt else not said
    assert "terms_assumed" not in codes(read_book(TITLE + HEADER + row + "5.9").notices)


@pytest.mark.parametrize(("kind", "default", "said"), [("Variable", "N", "understates"), ("Fixed", "Y", "in default")])
def test_a_filings_variable_and_defaulted_bonds_are_doubted(kind, default, said):
    content = (
        f"title,balance,valUSD,maturityDt,couponKind,annualizedRt,isDefault\nAcme,100,60,2033-02-01,{kind},5,{default}"
    )
    assert said in message(read_book(content).notices, "terms_assumed")


@pytest.mark.parametrize("word", ["Swaps", "Cash"])
def test_a_swap_whose_notional_value_is_its_market_value_is_refused(word):
    content = "Name,Type,Market Value,Notional Value,Par Value,Duration\n"
    with pytest.raises(InputError, match="it is a derivative"):
        read_book(content + f"SWP: OIS 4.0 2044,{word},8000,8000,-3000000,13\n")


def test_a_fund_of_bonds_that_is_also_called_equity():
    content = "Name,Type,Asset Class,Market Value,Duration\nLong Bond ETF,EQUITY,Fixed Income,5000,16\n"
    assert fields(content, "kind", "duration") == [("sensitivity", 16)]


def test_one_gilt_does_not_silently_put_a_book_in_pounds():
    content = TITLE + HEADER + INSIDE + "Treasury Gilt,Fixed Income,1000,1000,4,2030-06-01,5.4\n"
    assert "row 4, 5 was read in GBP" in message(read_book(content).notices, "currency_assumed")
    assert fields(content + "EUR CASH,Cash,900,900,0,-,0\n", "currency")[-1] == ("EUR",)


def test_the_request_may_say_which_currency_values_are_in():
    content = """Fondsposition per,15.03.2024
Name,Anlageklasse,Marktwert,Nominalwert,Nominale,Kurs,Fälligkeit,Kupon (%),Marktwährung
Nordwerk,Anleihen,990,990,1000,99,15.03.2030,3,EUR
Albion,Anleihen,1170,1170,1000,117,15.03.2030,4,GBP
"""
    assert "columns=" in message(read_book(content).notices, "currency_assumed")
    about = read_book(content, columns="Marktwert=market_value (EUR)").portfolio.about
    assert (about["currency"], about["fx"], about["file"]["value"]) == ("EUR", {"GBP": pytest.approx(1.17)}, 2160)


def test_a_currency_held_only_through_forwards_needs_no_curve(api):
    content = """title,cusip,balance,curCd,exchangeRt,valUSD,assetCat,maturityDt,annualizedRt
Acme,123456AB7,1000,USD,,990,DBT,2030-01-15,4
Bought KRW,000000000,1,KRW,1250,-40,DFE,,
Bought SEK for EUR,000000000,1,N/A,,25,DFE,,
"""
    expected = [("Bought KRW", "USD", pytest.approx(-40)), ("Bought SEK for EUR", "USD", 25)]
    assert fields(content, "id", "currency", "market_value")[1:] == expected
    book = api.checked(api.post("/v1/portfolios", content=content), 201)
    market = MARKET | {"curves": {"USD": MARKET["curves"]["USD"] | {"currency": "USD"}}}
    assert "exposure_missing" in service.codes(api.stress(market, UP, book["id"]))


def test_a_foreign_money_fund_is_worth_its_value_and_not_its_count_of_shares():
    content = (
        "Name,Type,Shares,Market Value (USD),Local Currency,FX Rate\n"
        "Euro liquidity,Money Market,100,12500,EUR,0.8\nEUR CASH,Cash,800,1000,EUR,0.8\n"
    )
    assert fields(content, "amount") == [(10_000,), (800,)]


def test_face_amounts_of_a_larger_fund_give_no_believable_exchange_rate():
    content = "Name,Market Value (CAD),Par,Coupon,Maturity,Market Currency\nAcme,3400,100000,5,2031-06-01,USD\n"
    assert "scale_suspect" in codes(read_book(content).notices)


def test_a_dated_list_of_quantities_with_no_values(api):
    content = (
        "As-Of-Date,Quantity,Name,Coupon Rate,Currency,Maturity Date\n"
        "2024-03-15,2000000,TREASURY NOTE,3.5,USD,01/31/2028\n2024-03-15,900,US DOLLAR,,USD,\n"
    )
    assert fields(content, "notional", "amount") == [(2e6, None), (None, 900)]
    book = api.checked(api.post("/v1/portfolios", content=content), 201)
    assert "unit_assumed" in service.codes(book)
    assert "unreconciled" not in service.codes(api.stress(MARKET, UP, book["id"]))


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("(Amounts in thousands)", 1e3),
        ("Schedule of Investments ($000s)", 1e3),
        ("All figures in EUR millions", 1e6),
        ("In lakhs", 1e5),
    ],
)
def test_a_title_about_every_amount_scales_them(title, scale):
    book = read_book(SCHEDULE.format(title))
    assert fields(SCHEDULE.format(title), "notional", "market_value") == [(1000 * scale, 988 * scale)]
    assert "amounts_scaled" in codes(book.notices)
    assert "scale_suspect" not in codes(book.notices)
    units = "Face Amount=notional (units),Market Value=market_value (units)"
    assert fields(SCHEDULE.format(title), "notional", "market_value", columns=units) == [(1000, 988)]


@pytest.mark.parametrize("title", ["Fund size in millions", "(In thousands except shares)", "Principal in thousands"])
def test_a_title_about_some_amounts_warns_until_the_request_settles_it(title):
    content = SCHEDULE.format(title)
    assert fields(content, "notional") == [(1000,)]
    assert "scale_suspect" in codes(read_book(content).notices)
    columns = "Face Amount=notional (thousands),Market Value=market_value (thousands)"
    assert fields(content, "notional", "market_value", columns=columns) == [(1e6, 988e3)]
    assert "scale_suspect" not in codes(read_book(content, columns=columns).notices)


def test_a_title_does_not_scale_again_what_a_heading_has():
    content = SCHEDULE.format("In thousands").replace("Amount,Market Value", "Amount (000s),Market Value (000s)")
    assert fields(content, "notional", "market_value") == [(1e6, 988e3)]


def test_records_within_an_answers_wrapper():
    row = {"longName": "Acme", "faceAmount": "1000", "couponRate": "5.000", "maturityDate": "05/15/2036"}
    assert held(json.dumps({"size": 1, "self": {"ref": "x"}, "fund": {"entity": [row]}}))[0]["notional"] == 1000
