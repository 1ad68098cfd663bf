"""Publishers' downloads as they came, and tidy files against pandas."""

import numpy as np
import pandas as pd
import pytest

from models.curves.tenors import to_years
from tests import realdata
from tests.app.readers.support import codes, message, read, refusal


def raw(name):
    return realdata.path(f"raw/{name}").read_bytes()


def value(dataset, day, years):
    curve = dataset.curves["default"]
    return curve.values[dataset.dates == np.datetime64(day), curve.tenors == years].item()


@pytest.mark.parametrize(
    ("name", "options", "dates", "tenors", "first"),
    [
        ("us_treasury_par_1990-2021.csv", {}, 8_007, 12, "1990-01-02"),
        ("us_treasury_2025.csv", {}, 184, 14, "2025-01-02"),
        ("us_treasury_2025_excel_resaved.csv", {}, 251, 14, "2024-07-15"),
        ("us_treasury_bill_rates.csv", {"columns": "*COUPON EQUIVALENT"}, 78, 6, "2024-01-02"),
        ("us_h15_cmt_FRB_H15.csv", {}, 15_067, 11, "1962-01-02"),
        ("fred_old_DGS10.csv", {}, 9_661, 1, "1986-01-02"),
        ("bundesbank_de_10y.csv", {}, 5_487, 1, "1997-08-07"),
        ("jp_mof_jgbcme_all.csv", {}, 12_783, 15, "1974-09-24"),
        ("mof_jgbcm_all_sjis.csv", {}, 11_721, 15, "1974-09-24"),
        ("ea_ecb_aaa_spot_1-30y.csv", {}, 5_006, 30, "2004-09-06"),
        ("boe_GLC_Nominal_current_month.xlsx", {}, 5, 80, "2026-05-01"),
        ("FBFitted.txt", {"tenor_unit": "months"}, 372, 18, "1970-01-30"),
        ("boc_valet_bond_yields_all.csv", {}, 5_141, 5, "2001-01-02"),
        ("bundesbank_en_10y.csv", {}, 6_249, 1, "2001-10-01"),
        ("ecb_sdw_wide_params.csv", {}, 4_807, 34, "2004-09-06"),
        ("us_treasury_feed.xml", {}, 75, 12, "2019-01-02"),
    ],
)
def test_shape(name, options, dates, tenors, first):
    dataset = read(raw(name), **options).dataset
    assert (dataset.curves["default"].values.shape, str(dataset.dates[0])) == ((dates, tenors), first)


@pytest.mark.parametrize(
    ("name", "day", "years", "expected"),
    [
        ("us_treasury_par_1990-2021.csv", "2021-12-31", 10, 1.52),
        ("us_treasury_2025.csv", "2025-09-25", 0.125, 4.20),
        ("bundesbank_de_10y.csv", "2019-03-22", 10, -0.01),
        ("boc_valet_bond_yields_all.csv", "2021-07-14", 2, 0.45),
        ("boc_valet_bond_yields_all.csv", "2021-07-14", 10, 1.29),
        ("bundesbank_en_10y.csv", "2026-05-13", 10, 3.09),
        ("ecb_sdw_wide_params.csv", "2023-06-21", 10, pytest.approx(2.516756, abs=1e-6)),
        ("us_treasury_feed.xml", "2019-04-18", 10, 2.57),
    ],
)
def test_value(name, day, years, expected):
    assert value(read(raw(name)).dataset, day, years) == expected


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (
            "us_treasury_bill_rates.csv",
            "'4 WEEKS BANK DISCOUNT' and '4 WEEKS COUPON EQUIVALENT' both hold the 4W tenor",
        ),
        ("FBFitted.txt", "Set tenor_unit"),
    ],
)
def test_ambiguous_files_ask(name, cause):
    assert cause in str(refusal(raw(name)))


@pytest.mark.parametrize(("quote", "code"), [("zero", "SVENY"), ("par", "SVENPY")])
def test_forwards_and_parameters_are_never_read_as_rates(quote, code):
    name = "feds200628_first20rows.csv"
    expected = pd.read_csv(realdata.path(f"raw/{name}"), skiprows=9).filter(like=code).dropna(how="all").dropna(axis=1)
    np.testing.assert_array_equal(read(raw(name), quote=quote).dataset.curves["default"].values, expected)
    assert "a forward rate" in str(refusal(raw(name), columns="SVENF*"))


def test_the_reserve_banks_codes_give_way_to_its_titles_and_its_forwards_integrate_to_its_yields():
    reading = read(raw("rba_f17hist.xlsx"))
    yields = reading.dataset
    assert (reading.layouts[0].sheet, len(yields.dates), value(yields, "2024-03-28", 10)) == ("Yields", 1_832, 3.96)
    integrated = read(raw("rba_f17hist.xlsx"), sheet="Forward rates").dataset.curves["default"].values[:, 1:]
    gaps = np.abs(integrated - yields.curves["default"].values)  # both are rounded to 0.01
    assert np.median(gaps) < 0.005
    assert gaps[:, 7:].max() < 0.02  # from two years; quarterly forwards miss some bends before that


def test_the_bank_of_englands_forwards_miss_its_spot_rates_only_by_their_unpublished_first_months():
    book = raw("boe_GLC_Nominal_current_month.xlsx")
    spot, reading = read(book).dataset.curves["default"], read(book, sheet="2. fwd curve")
    missed = (reading.dataset.curves["default"].values - spot.values) * spot.tenors  # percent times years
    assert np.abs(missed - missed[:, :1]).max() < 0.03
    assert "start as late as 6M" in message(reading.notices, "converted_to_zero")


def test_the_ecbs_parameters_give_the_rates_that_it_publishes():
    fitted, published = read(raw("ecb_sdw_wide_params.csv")).dataset, read(raw("ea_ecb_aaa_spot_1-30y.csv")).dataset
    _, ours, theirs = np.intersect1d(fitted.dates, published.dates, return_indices=True)
    curve = fitted.curves["default"]
    gaps = curve.values[ours][:, curve.tenors % 1 == 0] - published.curves["default"].values[theirs]
    assert len(ours) > 4_000
    assert (np.abs(gaps).max(axis=1) > 1e-4).sum() <= 1  # the two downloads disagree about 2022-06-23


@pytest.mark.parametrize(
    "name", ["us_treasury_feed.xml", "us_treasury_2025_excel_resaved.csv", "us_treasury_real_yields_2003-2023.csv"]
)
def test_the_treasurys_files_are_par(name):
    reading = read(raw(name))
    assert reading.dataset.curves["default"].quote == "par"
    assert ("real_curve" in codes(reading.notices)) == ("real" in name)


def test_eiopas_workbook():
    file = realdata.path("supervisory/EIOPA_RFR_20260630_Term_Structures.xlsx")
    dataset = read(file.read_bytes()).dataset
    euro, yen = dataset.curves["Euro"], dataset.curves["Japan"]
    assert (str(*dataset.dates), len(dataset.curves), euro.tenors.tolist()) == ("2026-06-30", 41, list(range(1, 151)))
    assert (euro.values[0, 0], euro.compounding, euro.currency, yen.currency) == (2.592, "annual", "EUR", "JPY")
    # Far beyond the last liquid point, the forward rate is the ultimate one that each column's code states.
    for curve, ultimate in ((euro, 3.3), (yen, 3.2)):
        growth = (1 + curve.values[0] / 100) ** curve.tenors
        assert 100 * ((growth[149] / growth[99]) ** (1 / 50) - 1) == pytest.approx(ultimate, abs=0.005)


@pytest.mark.parametrize(
    ("name", "series", "first", "last", "expected"),
    [
        ("fred_SOFR.csv", "SOFR", "2018-04-03", "2026-07-30", 1.83),
        ("ecb_eurofxref-hist.zip", "USD", "1999-01-04", "2026-04-13", 1.1789),
    ],
)
def test_fixings_and_exchange_rates(name, series, first, last, expected):
    dataset = read(raw(name)).dataset
    assert (str(dataset.dates[0]), str(dataset.dates[-1]), dataset.series[series][0]) == (first, last, expected)


def test_era_dates_in_shift_jis_agree_with_the_english_file():
    japanese, english = read(raw("mof_jgbcm_all_sjis.csv")).dataset, read(raw("jp_mof_jgbcme_all.csv")).dataset
    count = len(japanese.dates)
    assert str(japanese.dates[-1]) == "2020-03-31"
    np.testing.assert_array_equal(japanese.dates, english.dates[:count])
    np.testing.assert_array_equal(japanese.curves["default"].values, english.curves["default"].values[:count])


def test_two_publishers_of_one_series_agree():
    fed, fred = read(raw("us_h15_cmt_FRB_H15.csv")).dataset, read(raw("fred_old_DGS10.csv")).dataset
    _, in_fed, in_fred = np.intersect1d(fed.dates, fred.dates, return_indices=True)
    curve = fed.curves["default"]
    assert len(in_fed) > 9_000
    np.testing.assert_array_equal(curve.values[in_fed, curve.tenors == 10], fred.curves["default"].values[in_fred, 0])


def test_a_zero_typed_for_a_holiday_is_named():
    reading = read(raw("fr_oat_vendor.csv"))
    assert value(reading.dataset, "2011-04-22", 1) == 0
    assert "1Y on 2011-04-22" in message(reading.notices, "zero_suspect")


def test_tidy_files_as_pandas_reads_them():
    dataset = read(realdata.path("tidy/sovereigns_daily.csv").read_bytes()).dataset
    for name, part in realdata.frame("tidy/sovereigns_daily.csv").groupby("curve"):
        np.testing.assert_allclose(
            dataset.curves[name].values, part.drop(columns="curve").reindex(dataset.dates), 1e-15
        )

    dataset = read(realdata.path("tidy/market_daily.csv").read_bytes(), kind="series").dataset
    np.testing.assert_allclose(
        np.transpose(list(dataset.series.values())), realdata.frame("tidy/market_daily.csv"), 1e-15
    )

    dataset = read(realdata.path("tidy/swaption_vol_weekly.csv").read_bytes(), kind="surfaces", unit="bp").dataset
    long = realdata.frame("tidy/swaption_vol_weekly.csv")
    wide = long.assign(expiry=long.expiry.map(to_years), tenor=long.tenor.map(to_years)).pivot(
        columns=["expiry", "tenor"]
    )
    np.testing.assert_allclose(dataset.surfaces["default"].values.reshape(len(wide), -1), wide.sort_index(axis=1) / 100)
