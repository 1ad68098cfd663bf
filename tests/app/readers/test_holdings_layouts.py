"""Other publishers' and custodians' layouts. Every file here is typed afresh."""

import pytest

from models.errors import InputError
from tests import service
from tests.app.readers.support import codes, read_book
from tests.app.readers.test_holdings import UP, held

BOOK = """Holdings as of 12/31/2021
Name,Asset Class,Coupon,Maturity,Par,Price,Market Value,Notional Value,Duration
Treasury note,Fixed Income,1.375,11/15/2031,10000000,98.8,9897000,9897000,9.2
Acme,Fixed Income,4.65,2/23/2046,5000000,131,6632000,6632000,15.9
"""


def fields(content, *names, **options):
    return [tuple(one.get(name) for name in names) for one in held(content, **options)]


@pytest.mark.parametrize(
    "totals",
    [
        "Fixed Income,,,,15000000,,16529000,,11.9\n",
        ",,,,,,16529001,,\n",
        "Bonds Total,,,,,,16529000,,11.9\nNet Asset Value,,,,,,16529000,,11.9\n",
    ],
)
def test_a_total_under_any_name_is_no_holding(totals):
    title, header, *rows = BOOK.splitlines(keepends=True)
    for content in (BOOK + totals, "".join([title, header, totals, *rows])):
        assert fields(content, "market_value") == [(9_897_000,), (6_632_000,)]


@pytest.mark.parametrize("row", ["USD Cash,Cash,,,,,16529000,,0\n", "Short portfolio,,,,,,16529000,,2\n"])
def test_a_holding_that_happens_to_equal_the_rest_is_kept(row):
    assert len(held(BOOK + row)) == 3


def test_a_schedule_of_investments_in_thousands_with_sections():
    content = """Schedule of Investments as of 12/31/2021
Security,Coupon,Maturity,Face Amount ($000),Market Value ($000)
Government Obligations (60%),,,,
Treasury note,1.375%,11/15/2031,"10,000","9,880"
Treasury bond,1.875%,11/15/2051,"2,000","1,988"
Total U.S. Government Obligations,,,"12,000","11,868"
Corporate Bonds (40%),,,,
Acme,4.650%,2/23/2046,"5,000","6,550"
,,,"5,000","6,550"
Total Investments (Cost $18000),,,,"18,418"
Other Assets and Liabilities - Net,,,,82
Net Assets,,,,"18,500"
"""
    assert fields(content, "market_value", "amount") == [(9.88e6, None), (1.988e6, None), (6.55e6, None), (None, 82e3)]


def test_sections_that_repeat_the_header():
    header = ",HOLDINGS,COUPON/YIELD,MARKET VALUE*,FACE AMOUNT,MATURITY DATE\n"
    content = f"""Fixed income,as of 12/31/2021,,,,
{header},Treasury note,1.375%,"$988,000.00","$1,000,000.00",11/15/2031
,Treasury Inflation Indexed Bonds,0.125%,"$239,000.00","$200,000.00",01/15/2030
,Acme 04/32 VAR,2.58%,"$101,000.00","$100,000.00",04/22/2032

Short-term reserves,as of 12/31/2021,,,,
{header},Market Liquidity Fund,0.09%,"$50,000.00",$500.00,---
"""
    assert fields(content, "kind") == [("bond",), ("inflation_bond",), ("bond",), ("cash",)]
    assert codes(read_book(content).notices).count("terms_assumed") == 2


def test_an_effective_maturity_is_no_start():
    content = (
        "Name,Shares/Par Value,MarketValue,CouponRate,MaturityDate,Effective Date,PositionDate\n"
        "Acme,500000,655000,4.65,02/23/2046,08/23/2045,12/31/2021\n"
        "New issue,500000,500000,2,01/15/2032,01/15/2022,12/31/2021\n"
    )
    assert [str(one.get("start")) for one in held(content)] == ["None", "2022-01-15"]


def test_german_and_french_custodians():
    german = """Depotbestand per 31.12.2021
WKN;Wertpapierbezeichnung;Stück/Nominal;Whg;Kurs in %;Kurswert;Zinssatz;Endfälligkeit
113527;BUND 05/37;500.000;EUR;161,200;806.000;4,000;04.01.2037
113528;BUND 14/46;250.000-;EUR;159,000;397.500-;2,500;15.08.2046
"""
    assert fields(german, "notional", "clean_price", "currency") == [(5e5, 161.2, "EUR"), (-2.5e5, 159, "EUR")]
    french = """Inventaire au 31/12/2021
Code ISIN;Libellé;Quantité;Devise;Cours;Valorisation;Taux;Échéance
FR0000000001;OAT 2041;500 000;EUR;170,10;865 910,96;4,50;25/04/2041
FR0000000002;OAT€i 2030;1 000 000;EUR;123,00;1 356 350,00;0,70;25/07/2030
;Liquidités;12 000;EUR;;12 000,00;;
Total du portefeuille titres;;;;;2 234 260,96;;
"""
    assert fields(french, "kind") == [("bond",), ("inflation_bond",), ("cash",)]
    assert {read_book(one).portfolio.about["as_of"] for one in (german, french)} == {"2021-12-31"}


@pytest.mark.parametrize(
    ("price", "ticks"), [("99-16+", 16.5), ("99-162", 16.25), ("99-16 3/4", 16.75), ("99-16¼", 16.25)]
)
def test_fractions_of_a_thirty_second(price, ticks):
    assert fields(f"Description,Par,Price\nT 1 3/8 11/15/31,1000,{price}\n", "clean_price") == [(99 + ticks / 32,)]


@pytest.mark.parametrize(("face", "value"), [(2e6, -1_993_000), (-2e6, 1_993_000)])
def test_a_minus_on_either_amount_is_a_short(face, value):
    row = f"Treasury bond,Fixed Income,1.875,11/15/2051,{face:.0f},99.4,{value},,22.6\n"
    assert fields(BOOK + row, "kind", "notional", "market_value")[2] == ("bond", -2e6, -1_993_000)


@pytest.mark.parametrize(
    "row",
    [
        "US 10YR NOTE MAR 22,Futures,0,3/22/2022,-50,130.47,0,-6523500,0\n",
        "US 10YR NOTE (CBT) MAR 22,Cash and/or Derivatives,,,-50,130.47,0,,\n",
        "TYH2,Cash and/or Derivatives,,,-50,130.47,0,-6523500,\n",
        "TYH2,Fixed Income,6,3/22/2022,-5000000,130.47,-12000,-6523500,6.3\n",
    ],
)
def test_a_future_is_refused_under_any_type(row):
    with pytest.raises(InputError, match="Row 5: it is a derivative"):
        read_book(BOOK + row)


def test_values_in_thousands_beside_whole_face_amounts_are_refused():
    with pytest.raises(InputError, match="Check their units"):
        read_book(BOOK.replace("9897000", "9897").replace("6632000", "6632"))


def test_a_value_stands_alone_beside_a_count_of_bonds():
    content = BOOK.replace(",10000000,", ",10000,").replace(",5000000,", ",5000,")
    assert fields(content, "kind", "market_value", values="clean") == [
        ("sensitivity", 9_897_000),
        ("sensitivity", 6_632_000),
    ]


@pytest.mark.parametrize(("name", "factor"), [("FN MA4356", ""), ("FHLMC GOLD G08800", ""), ("Fannie Mae", 0.93)])
def test_a_pool_is_no_bullet(name, factor):
    content = (
        f"Name,Type,Par,Factor,Coupon,Maturity,Price,Market Value\n{name},Agency,100,{factor},2.5,2051-06-01,102,95\n"
    )
    with pytest.raises(InputError, match="mortgage"):
        read_book(content)


def test_of_several_days_holdings_one_is_read():
    content = "As Of Date,ISIN,Par,Price,Coupon,Maturity\n" + "".join(
        f"{day},US91282CZZ01,1000,{price},1.375,2031-11-15\n"
        for day, price in (("2021-11-30", 99.3), ("2021-12-31", 98.8))
    )
    assert fields(content, "clean_price") == [(98.8,)]
    assert fields(content, "clean_price", as_of="2021-11-30") == [(99.3,)]
    assert len(held(content.replace("As Of Date", "Date"))) == 2  # lots, bought on those days


def test_answers_repeat_that_a_hedge_is_left_out(api):
    content = BOOK + "FORWARD EUR/USD,Cash and/or Derivatives,,3/16/2022,-1000000,1.13,-4200,,0\n"
    book = api.checked(api.post("/v1/portfolios", content=content), 201)
    market = {"as_of": "2021-12-31", "curves": {"USD": {"tenors": [1, 10], "rates": [0.4, 1.5], "unit": "percent"}}}
    assert "exposure_missing" in service.codes(api.stress(market, UP, book["id"]))


def test_columns_named_index_or_settlement_that_mean_something_else():
    content = (
        "id,kind,notional,side,fixed_rate_pct,maturity,index,settlement\n"
        "a,swap,1000000,pay_fixed,2,5Y,USD-LIBOR-3M,T+2\n"
        "b,swap,1000000,pay_fixed,2,5Y,1,2022-01-04\n"
        "c,swap,1000000,pay_fixed,2,5Y,SOFR,\n"
    )
    assert fields(content, "index") == [(None,), (None,), ("SOFR",)]
    assert {"cells_ignored", "columns_ignored"} <= set(codes(read_book(content).notices))


@pytest.mark.parametrize(
    "content",
    [
        "id,kind,notional,coupon_pct,maturity,amount\na,bond,1000,2,5Y,\nc,cash,,,,25\n",
        "id,kind,amount,coupon_pct,maturity\na,bond,1000,2,5Y\nc,cash,25,,\n",
    ],
)
def test_cash_under_amount(content):
    assert fields(content, "notional", "amount") == [(1000, None), (None, 25)]
