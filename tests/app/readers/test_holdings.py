"""Holdings as custodians list them. Every file here is typed afresh."""

import random
from contextlib import suppress
from datetime import date

import pytest
import QuantLib as ql

from app.engine.portfolio.spec import describe as contents
from app.readers.holdings.descriptions import describe
from models.errors import InputError, InputErrors
from tests.app.readers.support import codes, message, read_book, workbook

HEAD = "Holdings as of,2024-03-15\n\nISIN,Name,Asset Class,Par,Coupon,Maturity,Price,Market Value,Duration\n"
NOTE = "US91282CZZ01,Treasury note,Fixed Income,1000000,4.13,2032-11-15,98.5,998712,7.15\n"
CALLABLE = "US12345ABC67,Acme,Fixed Income,500000,7,2031-06-01,103,525100,1.9\n"
CASH = "-,USD CASH,Cash,-2500,0,-,100,-2500,0\n"
MARKET = {"as_of": "2024-03-15", "curves": {"USD": {"tenors": [1, 10], "rates": [5, 4.3], "unit": "percent"}}}
UP = [{"kind": "parallel", "shift_bp": 100}]


def held(content, **options):
    return [one.model_dump(exclude_unset=True) for one in read_book(content, **options).portfolio.positions()]


@pytest.mark.parametrize(
    ("text", "coupon", "maturity"),
    [
        ("T 4 1/8 11/15/32", 4.125, "11/15/32"),
        ("T 0 ⅝ 08/15/30", 0.625, "08/15/30"),
        ("T 1/8 08/31/23", 0.125, "08/31/23"),
        ("2¾% Treasury Gilt 2024", 2.75, None),
        ("0 1/8% Index-linked Treasury Gilt 2031", 0.125, None),
        ("1¼ % Treasury Gilt 2041", 1.25, None),
        ("KY KYSFAC 5 08/01/2028", 5, "08/01/2028"),
        ("DBR 2,30% 15.02.2033", 2.3, "15.02.2033"),
        ("3M CO 10.375 due 15 Mar 2029", 10.375, "15 Mar 2029"),
        ("FNMA MORTPASS 3.4% 05/32", 3.4, None),
        ("GNMA2 30YR TBA", None, None),
        ("Series 2021-1 A2 2031-04-20", None, "2031-04-20"),
    ],
)
def test_terms_in_a_description(text, coupon, maturity):
    assert describe(text)[:2] == (coupon, maturity)


def test_each_row_becomes_what_its_columns_support():
    reading = read_book(HEAD + NOTE + CALLABLE + CASH)
    note, callable_, cash = reading.portfolio.positions()
    assert (note.kind, note.coupon_pct, note.market_value, note.convention) == ("bond", 4.125, 998712, "us_treasury")
    assert (callable_.kind, callable_.market_value, callable_.duration) == ("sensitivity", 525100, 1.9)
    assert (cash.kind, cash.id, cash.amount) == ("cash", "USD CASH", -2500)
    assert reading.portfolio.about["as_of"] == "2024-03-15"
    assert reading.portfolio.about["file"]["value"] == 998712 + 525100 - 2500


def test_plain_bonds_with_quantlibs_durations_stay_bonds_and_shorter_ones_do_not():
    rng, today, rows, plain = random.Random(4), ql.Date(15, 3, 2024), [], []
    ql.Settings.instance().evaluationDate = today
    count = ql.Thirty360(ql.Thirty360.BondBasis)
    for number in range(60):
        end, coupon, rate = today + rng.randint(800, 10_000), rng.randint(0, 36) / 4, rng.uniform(0.005, 0.11)
        dates = ql.MakeSchedule(today - 800, end, ql.Period("6M"), backwards=True)
        bond, terms = ql.FixedRateBond(0, 100, dates, [coupon / 100], count), (rate, count, ql.Compounded, 2)
        plain.append(number % 3 > 0)
        duration = ql.BondFunctions.duration(bond, *terms) * (1 if plain[-1] else 0.8)
        price, value = bond.cleanPrice(*terms), 10 * bond.dirtyPrice(*terms)
        rows.append(f"X{number},n,Corporate,1000,{coupon},{end.ISO()},{price:.2f},{value:.2f},{duration:.2f}\n")
    for head in (HEAD, HEAD.partition("\n\n")[2]):  # with no date, the durations themselves show it
        assert [one["kind"] == "bond" for one in held(head + "".join(rows))] == plain


def test_a_value_is_found_clean_or_dirty_and_said_to_be_assumed_if_nothing_shows():
    assert held(HEAD + NOTE.replace("998712", "985000"))[0]["clean_price"] == pytest.approx(98.5)
    bare = "Nominal,Coupon,Maturity,{}\n1000,4,2030-01-15,990\n"
    assert "value_assumed" in codes(read_book(bare.format("Market Value")).notices)
    assert held(bare.format("Market Value"), values="clean")[0]["clean_price"] == 99
    assert held(bare.format("Clean Market Value"))[0]["clean_price"] == 99


def test_terms_come_from_the_name_and_a_price_may_be_in_thirty_seconds():
    (bond,) = held("Security,Face,Price\nT 4 1/8 01/02/32,1000000,99-16+\n")
    assert (bond["coupon_pct"], bond["maturity"], bond["clean_price"]) == (4.125, date(2032, 1, 2), 99 + 16.5 / 32)
    with pytest.raises(InputError, match="date_order"):
        held("Security,Face,Price\nAcme 4% 01/02/2032,1000000,99\n")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Price,Market Value (USD),FX Rate", ("100,1000,1", "0.66,660,150", "110.25,1102.5,0.9091")),
        ("Price,Market Value (USD),FX Rate", ("100,1000,1", "99,660,0.0066667", "100.227,1102.5,1.1")),
        ("Price,Market Value (USD),X", ("100,1000,", "99,660,", "100.227,1102.5,")),
        ("Price,Market Value,FX Rate", ("100,1000,1", "99,99000,150", "100.227,1002.27,0.9091")),
        ("Price,Market Value,X", ("100,1000,", "99,99000,", "100.227,1002.27,")),
    ],
)
def test_the_currency_of_each_column_is_worked_out(heading, cells):
    rows = zip(("USD,1000", "JPY,100000", "EUR,1000"), cells, strict=True)
    text = f"Currency,Nominal,{heading},Coupon,Maturity\n" + "".join(f"{a},{b},0,2026-03-15\n" for a, b in rows)
    assert [one["market_value"] for one in held(text)] == pytest.approx([1000, 99000, 1002.27], rel=1e-4)


def test_floaters_linkers_bills_and_callables_keep_their_terms():
    floater, linker, bill, callable_ = held(
        "Type,Nominal,Coupon,Spread (bp),Maturity,Clean Price,Index Ratio,Next Call Date,Next Call Price\n"
        "Floating Rate Note,100,5.6,30,2027-01-15,100.1,,,\n"
        "Index-linked,100,0.5,,2031-01-15,95,1.25,,\n"
        "Bills,100,,,2024-09-12,97.4,,,\n"
        "Corporate Bond,100,6,140,2034-01-15,101,,2027-01-15,102\n"
    )
    assert (floater["kind"], floater["margin_bp"], floater["fixing_pct"]) == ("floater", 30, pytest.approx(5.3))
    assert (linker["kind"], linker["index_ratio"], linker["clean_price"]) == ("inflation_bond", 1.25, 95)
    assert (bill["kind"], bill["clean_price"]) == ("zero", 97.4)
    assert (callable_["kind"], callable_["calls"]) == ("callable_bond", ({"start": date(2027, 1, 15), "price": 102},))


UNPRICED = {
    "share": "US0000000001,Acme Inc,Equity,100,-,-,50,5000,0\n",
    "derivative": "-,US 10YR NOTE JUN 24,Futures,2000000,0,2024-06-18,110,0,6.2\n",
    "prepayments": "US0000000002,Pool 7,MBS,100000,3,2050-01-01,90,90200,-\n",
    "type is not": "US0000000003,Thing,Senior,100000,3,2030-01-01,90,90600,-\n",
    "does not fit": "US0000000004,Acme,Fixed Income,100,3,2030-01-01,90,90600,-\n",
}


def test_rows_that_cannot_be_priced_refuse_the_book_or_are_listed(api):
    content = HEAD + NOTE + "".join(UNPRICED.values())
    with pytest.raises(InputErrors, match="unpriced=leave_out") as caught:
        read_book(content)
    assert [error.row for error in caught.value.errors] == [5, 6, 7, 8, 9]
    assert all(why in str(error) for why, error in zip(UNPRICED, caught.value.errors, strict=True))
    book = api.checked(api.post("/v1/portfolios?unpriced=leave_out&types=Senior=bond", content=content), 201)
    assert [one["row"] for one in book["left_out"]["listed"]] == [5, 6, 7, 9]
    answer = api.stress(MARKET, UP, book["id"])
    assert answer["base"]["coverage"]["left_out_pct"] == pytest.approx(100 * 185_800 / (185_800 + 998_712 + 90_600))
    assert "rows_left_out" in [one["code"] for one in answer["warnings"]]


def test_answers_and_reports_show_coverage_and_reconcile_to_the_file(api):
    book = api.checked(api.post("/v1/portfolios", content=HEAD + NOTE + CALLABLE + CASH), 201)
    run = api.job("runs", {"market": MARKET, "shocks": UP, "portfolio": book["id"]})
    base = run["result"]["base"]
    assert base["coverage"]["approximated_pct"] == pytest.approx(100 * 525_100 / (998_712 + 525_100 + 2_500))
    assert base["coverage"]["approximated"] == [{"id": "US12345ABC67", "value": 525_100}]
    assert base["reconciliation"]["value"] == pytest.approx(base["reconciliation"]["file_value"])
    assert base["reconciliation"]["duration"] == pytest.approx(book["file"]["duration"], rel=0.03)
    assert not {"dates_differ", "unreconciled"} & {one["code"] for one in run["warnings"]}
    page = api.get(f"{run['location']}/report").text
    assert "Coverage" in page and "US12345ABC67" in page
    later = api.stress(MARKET | {"as_of": "2026-03-16"}, UP, book["id"])
    assert {"dates_differ", "unreconciled"} <= {one["code"] for one in later["warnings"]}


def test_a_price_list_joins_by_isin_or_cusip_and_says_what_it_lacks(api):
    book = "CUSIP,Nominal,Coupon,Maturity\n91282CZZ0,1000,4,2032-11-15\n12345ABC6,500,7,2031-06-01\n"
    prices = "ISIN,Price Date,Clean Price\nUS91282CZZ01,2024-03-15,98.5\nUS99999ZZZ99,2024-03-15,50\n"

    def post(prices):
        return api.post("/v1/portfolios?dry_run=true", files=[("file", ("b", book)), ("prices", ("p", prices))])

    preview = api.checked(post(prices), 200)
    assert [row.get("clean_price") for row in preview["rows"]] == [98.5, None]
    assert preview["as_of"] == "2024-03-15" and "prices_missing" in [one["code"] for one in preview["warnings"]]
    assert "two prices" in post(prices + "US91282CZZ01,2024-03-14,98\n").json()["detail"]
    assert "none of the book's" in post(prices.replace("91282", "00000")).json()["detail"]


def test_a_workbook_reads_as_its_csv_does():
    rows = [line.split(",") for line in (HEAD + NOTE + CALLABLE + CASH).splitlines()]
    assert held(workbook({"Holdings": rows})) == held(HEAD + NOTE + CALLABLE + CASH)


def test_a_price_that_cannot_be_read_or_is_left_out_gives_the_curves_value():
    text = "id,notional,coupon,maturity,Price,index\na,100,4,10Y,{},1\n"
    assert "row 2" in message(read_book(text.format("ask desk")).notices, "cells_ignored")
    assert held(text.format("ask desk")) == held(text.format(99), columns="Price=") != held(text.format(99))


def test_names_alone_tell_money_funds_cash_and_pools_from_bonds():
    text = (
        "Name,Coupon,Par Value,Market Value,Maturity,Next Call Date\n"
        "Cash America Intl,5,100,99,2030-12-31,\n"
        "Acme Holdings,5,100,99,2030-12-31,2027-12-31\n"
        "Govt Money Market Class,5.3,900,900,2030-12-31,\n"
        "US DOLLAR,0,10,10,,\n"
        "Ginnie Mae II Pool,2.5,200,169,2053-05-20,\n"
    )
    reading = read_book(text, unpriced="leave_out")
    assert [one.kind for one in reading.portfolio.positions()] == ["bond", "callable_bond", "cash", "cash"]
    assert {"rows_left_out", "calls_missing"} <= set(codes(reading.notices))


def test_damaged_holdings_are_read_or_refused_and_never_crash():
    whole = (HEAD + NOTE + CALLABLE + CASH + "".join(UNPRICED.values())).replace(
        "Duration", "Duration,Currency,FX Rate"
    )
    rows = [line.split(",") for line in whole.splitlines()]
    rows[3:] = [[*row, "EUR" if at % 3 else "USD", "0.9"] for at, row in enumerate(rows[3:])]
    cells = [
        "",
        "-",
        "0",
        "-1",
        "1e300",
        "1e-300",
        "x",
        "JPY",
        "10Y",
        "1900-01-01",
        "9999-12-31",
        "TIPS",
        "FRN",
        "#REF!",
    ]
    read = 0
    for seed in range(60):
        rng, changed = random.Random(seed), [list(row) for row in rows]
        for _ in range(rng.randint(1, 25)):
            row = rng.choice(changed if seed % 3 == 0 else changed[3:])
            row[rng.randrange(len(row))] = rng.choice(cells)
        with suppress(InputError):
            portfolio = read_book("\n".join(map(",".join, changed)), unpriced="leave_out").portfolio
            assert len(portfolio) + portfolio.about.get("left_out", {"rows": 0})["rows"] >= len(rows) - 5
            contents(portfolio).model_dump_json()
            read += 1
    assert read > 40


def test_a_bill_that_matures_before_a_trade_would_settle_keeps_its_value(api):
    book = api.post(
        "/v1/portfolios", content=HEAD + "US912797ZZ01,Bill,Bills,1000,,2024-03-18,99.96,999.6,0.01\n"
    ).json()
    assert api.stress(MARKET, UP, book["id"])["base"]["value"] == pytest.approx(999.6)


@pytest.mark.parametrize("title", ["", "Holdings as of,2024-03-15\n\n"])
def test_a_file_of_prices_alone_reconciles_with_or_without_its_date(api, title):
    content = f"{title}id,Par,Coupon,Maturity,Price,Currency\na,1000000,6,2032-10-15,108.5,USD\n"
    answer = api.stress(MARKET, UP, api.post("/v1/portfolios", content=content).json()["id"])
    reconciled = answer["base"]["reconciliation"]
    assert reconciled["value"] == pytest.approx(reconciled["file_value"], rel=1e-3)
    assert answer["base"]["value"] == pytest.approx(1_085_000 + 60_000 * 153 / 360)  # accrued to settlement
    assert "unreconciled" not in [warning["code"] for warning in answer["warnings"]]
