"""Files over HTTP: forms of body, dry runs, errors that name their place, and appends."""

import gzip
from datetime import date

import pytest

from tests import realdata
from tests.app.readers.support import workbook

CSV = "date,1Y,5Y\n2024-01-30,4.5,4.125\n2024-01-31,4.55,4.25\n"
BOOK = "Trade ID;Type;Nominal;Coupon;Maturity\na;Bond;1.000.000;4,25;15.02.2034\nb;Zero coupon;(500.000);;20Y\n"


def post(api, path, content, status, **options):
    return api.checked(api.post(path, params=options, content=content), status, path)


def append(api, stored, content, status=201, **options):
    response = api.post(f"/v1/datasets/{stored['id']}/rows", params=options, content=content)
    return api.checked(response, status, "/v1/datasets/{id}/rows")


def rows(api, stored):
    return [
        (row["date"], row["curve"], row["tenor"], row["value"])
        for row in api.items(f"/v1/datasets/{stored['id']}/rows")
    ]


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def test_a_form_of_several_files_is_the_same_as_one_clean_file(api):
    files = [
        (
            "file",
            ("january.xlsx", workbook([["Rates"], [], ["Date", "1 Yr", "5 Yr"], [date(2024, 1, 30), 4.5, 4.125]])),
        ),
        ("file", ("next.csv.gz", gzip.compress("Datum;12;60\n31.01.2024;4,55;4,25\n".encode("utf-16")))),
    ]
    stored = api.checked(api.post("/v1/datasets", files=files, data={"tenor_unit": "months"}), 201, "/v1/datasets")
    assert rows(api, stored) == rows(api, api.upload(CSV))


def test_a_dry_run_shows_the_reading_and_stores_nothing(api):
    answer = post(api, "/v1/datasets", "Title\n" + CSV, 200, dry_run=True, name="files-dry-run")
    layout = answer["layouts"][0]
    assert (layout["header_row"], layout["skipped_rows"], len(answer["rows"])) == (2, [1], 4)
    assert [column["detail"] for column in layout["columns"]] == [None, "1Y", "5Y"]
    assert api.get("/v1/datasets/files-dry-run").status_code == 404


def test_an_error_gives_its_row_and_column(api):
    problem = post(api, "/v1/datasets", CSV.replace("4.55", "4.5x"), 422)
    assert (problem["row"], problem["column"]) == (3, "1Y")


def test_a_file_that_swells_is_too_large(api):
    assert "times its size" in post(api, "/v1/datasets", gzip.compress(b"0" * 2**24), 413)["detail"]


def test_par_rates_need_a_coupon_frequency(api):
    assert "coupon frequency" in post(api, "/v1/datasets", CSV, 422, quote="par", compounding="continuous")["detail"]


def test_a_page_of_rows_can_be_sent_back(api):
    stored = api.upload(CSV.replace("1Y", "1W"), curve="USD")
    assert rows(api, api.upload(api.get(f"/v1/datasets/{stored['id']}/rows").content)) == rows(api, stored)


def test_a_cap_surface_with_negative_strikes(api):
    stored = api.upload(
        "date,maturity,strike,vol\n2024-01-31,2Y,-0.5,40\n2024-01-31,2Y,0,41\n", kind="surfaces", unit="bp"
    )
    assert [(row["strike_pct"], row["value"]) for row in api.items(f"/v1/datasets/{stored['id']}/rows")] == [
        (-0.5, 0.4),
        (0, 0.41),
    ]


@pytest.mark.parametrize(
    ("name", "options", "dates"),
    [("mof_jgbcm_all_sjis.csv", {}, 11_721), ("boe_GLC_Nominal_current_month.xlsx", {"sheet": "4. spot curve"}, 5)],
)
def test_publishers_files(api, name, options, dates):
    assert api.upload(realdata.path(f"raw/{name}").read_bytes(), **options)["dates"] == dates


def test_an_append_keeps_the_files_own_name_and_unit(api):
    stored = api.upload(CSV, curve="USD")
    assert rows(api, append(api, stored, "date,1Y (bp)\n2024-02-01,460\n"))[-1] == ("2024-02-01", "USD", 1, 4.6)
    other = append(api, stored, "date,curve,1Y\n2024-02-01,EUR,3.1\n")
    assert (rows(api, other)[-1], codes(other)) == (("2024-02-01", "EUR", 1, 3.1), ["names_added"])


def test_an_append_may_not_contradict_the_stored_terms(api):
    stored = api.upload(CSV, curve="USD", currency="USD")
    assert "currency" in append(api, stored, "date,ccy,1Y\n2024-02-01,EUR,3.1\n", 422)["detail"]
    assert "quote" in append(api, stored, "date,DGS1\n2024-02-01,4.6\n", 422)["detail"]


def test_an_append_to_par_rates_takes_the_par_columns(api):
    longer = append(api, api.upload(CSV, quote="par"), "Date,SVENY01,SVENPY01\n2024-02-01,4.5,4.6\n")
    assert rows(api, longer)[-1][-1] == 4.6


def test_an_append_is_judged_beside_the_history_and_repeats_no_old_warning(api):
    days = [f"2023-{month:02}-15,{0 if month == 3 else 4 + month / 100}" for month in range(1, 12)]
    stored = api.upload("\n".join(["date,1Y", *days]))
    assert codes(stored) == ["zero_suspect"]
    assert codes(append(api, stored, "date,1Y\n2023-12-15,4.12\n")) == []
    assert "goes from 4.11 to 0.0412" in append(api, stored, "date,1Y\n2023-12-15,0.0412\n")["warnings"][-1]["message"]


def test_a_portfolio_file_is_priced_as_the_same_json_is(api):
    stored = post(api, "/v1/portfolios", BOOK, 201)
    again = post(api, "/v1/portfolios", api.get(f"/v1/portfolios/{stored['id']}/positions").content, 201)
    positions = [
        {"kind": "bond", "notional": 1e6, "coupon_pct": 4.25, "maturity": "2034-02-15"},
        {"kind": "zero", "notional": -5e5, "maturity": "20Y"},
    ]
    market = {"as_of": "2024-03-15", "curves": {"USD": {"tenors": [1, 30], "rates": [5, 4], "unit": "percent"}}}
    answers = [
        api.stress(market, [{"kind": "parallel", "shift_bp": 100}], book)["scenarios"][0]["pnl"]
        for book in (stored["id"], again["id"], {"positions": positions})
    ]
    assert answers[0] == answers[1] == answers[2] != 0


def test_every_bad_row_of_a_portfolio_is_in_one_answer(api):
    problem = post(api, "/v1/portfolios", BOOK.replace("4,25", "high").replace("20Y", "soon"), 422)
    assert [(error["row"], error["column"]) for error in problem["errors"]] == [(2, "Coupon"), (3, "Maturity")]


@pytest.mark.parametrize(
    ("header", "stored", "right"),
    [
        ("Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr", ("zero", 10, 8), ("par", 10, 8)),
        ("date,BD.XX.2YR,BD.XX.3YR", ("zero", 0.3, 2), ("zero", 3, 2)),
        ("Title,1 yrs,2 yrs\nSeries ID,ZY100D,ZY200D", ("zero", 200 / 365, 2), ("zero", 2, 2)),
        ("Instantaneous forwards\ndate,1Y,2Y", ("zero", 2, 2), ("zero", 2, 1.25)),
    ],
)
def test_an_append_continues_a_history_as_it_was_first_read(api, header, stored, right):
    values = ",".join(str(at + 1) for at in range(header.splitlines()[-1].count(",")))
    for options, expected in (({"labels": "literal"}, stored), ({}, right)):
        dataset = api.upload(f"{header}\n2024-01-29,{values}\n", **options)
        for day in ("2024-01-30", "2024-01-31"):
            dataset = append(api, dataset, f"{header}\n{day},{values}\n")
            assert ("read_as_stored" in codes(dataset)) == bool(options)
        curve = dataset["curves"]["default"]
        assert len(curve["tenors"]) == values.count(",") + 1
        assert (curve["quote"], curve["tenors"][-1], rows(api, dataset)[-1][3]) == pytest.approx(expected)
