"""Every gilt, bill and strip of a published price list, by its market's convention alone."""

import pandas as pd
import pytest

from tests import realdata
from tests.app.kinds.positions.bonds.support import flat
from tests.markets import book, market, parallel

# RPI for September and October 2023 (Office for National Statistics).
RPI = {"RPI": {"months": ["2023-09", "2023-10"], "levels": [378.4, 377.8]}}
# The list does not say which new gilts are in a long first period.
FIRST_COUPONS = {"GB00BPJJKP77": "2024-04-22"}


@pytest.fixture(scope="module")
def gilts():
    prices = pd.read_csv(realdata.path("holdings/tradeweb_ftse_gilt_prices.csv"), index_col="ISIN")
    issued = pd.read_xml(realdata.path("holdings/dmo_gilts_in_issue_D1A.xml"), parser="etree").set_index("ISIN_CODE")
    return prices.join(issued)


def valued(api, gilts, terms):
    positions = [
        {"notional": 100, "maturity": f"{pd.to_datetime(one['Maturity'], dayfirst=True):%F}"}
        | {"clean_price": one["Clean Price"], **terms(isin, one)}
        for isin, one in gilts.iterrows()
    ]
    answer = api.stress(market("2023-12-01", GBP=flat(4.5)) | {"price_indices": RPI}, [parallel()], book(*positions))
    assert answer["warnings"] == []
    return pd.DataFrame(answer["positions"], index=gilts.index)


def coupon_terms(isin, one):
    first = {"first_coupon": FIRST_COUPONS[isin]} if isin in FIRST_COUPONS else {}
    return {"coupon_pct": one["Coupon"], "start": one["FIRST_ISSUE_DATE"][:10], **first}


def assert_agree(ours, gilts, **columns):
    for field, column in columns.items():
        assert ours[field].to_dict() == pytest.approx(gilts[column].to_dict(), abs=1.5e-6), field


def test_conventional_gilts(api, gilts):
    some = gilts[gilts["Type"] == "Conventional"]
    ours = valued(api, some, lambda *one: {"kind": "bond", "convention": "uk_gilt", **coupon_terms(*one)})
    assert len(some) == 62
    assert_agree(
        ours, some, accrued="Accrued Interest", value="Dirty Price", yield_pct="Yield", modified_duration="Mod Duration"
    )
    assert (ours["value"] * some["TOTAL_AMOUNT_IN_ISSUE"] * 1e4).sum() == pytest.approx(1_529_651_296_119, rel=1e-8)


def test_linkers_with_a_lag_of_three_months(api, gilts):
    def terms(isin, one):
        return {
            "kind": "inflation_bond",
            "convention": "uk_linker",
            "base_index": one["BASE_RPI_87"],
            **coupon_terms(isin, one),
        }

    some = gilts[gilts["INSTRUMENT_TYPE"] == "Index-linked 3 months"]
    assert len(some) == 30
    assert_agree(
        valued(api, some, terms),
        some,
        accrued="Accrued Interest",
        value="Dirty Price",
        yield_pct="Yield",
        modified_duration="Mod Duration",
    )


def test_bills_and_strips(api, gilts):
    some = gilts[gilts["Type"].isin(["Bills", "Strips"]) & gilts["Yield"].notna()]
    ours = valued(api, some, lambda *_: {"kind": "zero", "convention": "uk_gilt"})
    assert ours["yield_pct"].to_dict() == pytest.approx(some["Yield"].to_dict(), abs=1e-4)  # of prices to six decimals
    assert_agree(ours, some, modified_duration="Mod Duration")
