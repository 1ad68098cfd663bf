"""Published holdings, unedited, against their own totals."""

import pytest

from tests import realdata
from tests.service import codes

UP = [{"kind": "parallel", "shift_bp": 100}]
ISHARES = {
    "us_IEF": (15, 17_628_231_925, 8.097),
    "us_LQD": (2_460, 38_987_098_651, 9.660),
    "us_HYG": (1_336, 21_700_376_533, 3.595),
    "us_TIP": (51, 38_887_257_706, 7.516),
    "us_GNMA": (236, 463_390_188, 4.192),
    "us_FLOT": (412, 7_195_605_721, 0.084),
    "us_ISHG": (162, 74_190_298, 1.900),
    "eu_IBTM_2016": (19, 2_630_196_807, 7.626),
}


def flat(rate, currency=None):
    return {"tenors": [1, 30], "rates": [rate, rate + 1], "unit": "percent", "currency": currency}


def upload(api, *names, status=201, **options):
    files = [("file", (name, realdata.path(f"holdings/{name}").read_bytes())) for name in names]
    return api.checked(api.post("/v1/portfolios", files=files, params=options), status)


@pytest.mark.parametrize("fund", ISHARES)
def test_a_fund_meets_its_own_value_and_duration(api, fund):
    rows, value, duration = ISHARES[fund]
    book = upload(api, f"ishares_{fund}.csv")
    assert (book["positions"], book["as_of"]) == (rows, None if "2016" in fund else "2021-12-31")
    assert (book["file"]["value"], book["file"]["duration"]) == (
        pytest.approx(value, abs=2),
        pytest.approx(duration, abs=6e-4),
    )
    curves = {name: flat(0.2, name) for name in book["currencies"]} if "ISHG" in fund else {"UST": flat(0.5)}
    market = {"as_of": book["as_of"] or "2016-08-04", "curves": curves}
    if "ISHG" in fund:  # another source's rates of that day
        market |= {"reporting_currency": "USD", "fx": {name: 1.004 * rate for name, rate in book["fx"].items()}}
    answer = api.stress(market, UP, book["id"])
    base = answer["base"]
    assert base["value"] == pytest.approx(value, rel=2e-4)
    assert 1e4 * base["dv01"] / base["value"] == pytest.approx(duration, rel=0.03, abs=0.05)
    assert {"unreconciled", "suspect_unit"}.isdisjoint(codes(answer))
    least, most = {"us_LQD": (5, 20), "us_HYG": (60, 80), "us_GNMA": (80, 100), "us_FLOT": (80, 100)}.get(fund, (0, 1))
    assert least <= base["coverage"]["approximated_pct"] <= most


def test_a_filing_with_clean_values_and_undisclosed_calls_warns(api):
    book = upload(api, "sec_nport_dupree_muni.xml")
    assert (book["positions"], book["as_of"], book["file"]["clean"]) == (55, "2022-12-31", True)
    assert book["file"]["duration"] == pytest.approx(2.659, abs=1e-3)
    answer = api.stress({"as_of": "2022-12-31", "curves": {"UST": flat(4)}}, UP, book["id"])
    assert answer["base"]["reconciliation"]["value"] == pytest.approx(40_455_027, rel=1e-3)
    assert "unreconciled" in codes(answer)


def test_the_feds_book_is_refused_for_its_mortgages_or_loads_without_them(api):
    name = "nyfed_soma_2022-02-16.csv"
    assert len(upload(api, name, status=422, real_curve="TIPS")["errors"]) == 652
    book = upload(api, name, unpriced="leave_out", real_curve="TIPS")
    assert book["kinds"] == {"bond": 328, "zero": 40, "floater": 8, "inflation_bond": 48}
    totals = {one["type"]: (one["face"], round(one["inflation"])) for one in book["file"]["by_type"]}
    assert totals["Bills"] == (326_044_000_000, 0) and totals["NotesBonds"] == (4_923_673_451_700, 0)
    assert totals["TIPS"] == (385_089_412_300, 74_659_077_478)
    market = {"as_of": book["as_of"], "curves": {"USD": flat(1.5, "USD"), "TIPS": flat(-0.7)}}
    assert 0 < api.stress(market, UP, book["id"])["base"]["coverage"]["left_out_pct"] < 1


def test_the_gilts_in_issue_with_their_price_list(api):
    book = upload(api, "dmo_gilts_in_issue_D1A.xml", "tradeweb_ftse_gilt_prices.csv")
    assert book["kinds"] == {"bond": 62, "inflation_bond": 30, "sensitivity": 3}
    assert book["file"]["face"] == pytest.approx(2_201_736_965_210, abs=1)
    answer = api.stress({"as_of": book["as_of"], "curves": {"GBP": flat(4, "GBP")}}, UP, book["id"])
    kinds = [one["kind"] for one in api.items(f"/v1/portfolios/{book['id']}/positions")]
    gilts = [one for one, kind in zip(answer["positions"], kinds, strict=True) if kind == "bond"]
    value = sum(one["value"] for one in gilts)
    assert answer["base"]["reconciliation"]["file_value"] == pytest.approx(answer["base"]["value"], rel=1e-6)
    assert value == pytest.approx(1_529_651_296_119, rel=1e-3)
    assert 1e4 * sum(one["dv01"] for one in gilts) / value == pytest.approx(8.408, rel=0.03)
