import numpy as np
import pytest

from tests import realdata
from tests.app.kinds.factors.dynamic.conftest import upload
from tests.models.factors.dynamic.oracle import loadings
from tests.models.factors.dynamic.test_gaps import exact, hide
from tests.service import codes


def cells(api, dataset, **query):
    rows = api.items(f"/v1/datasets/{dataset}/rows", limit=10_000, **query)
    return {(row["curve"], row["date"], row["tenor"]): (row["value"], bool(row.get("filled"))) for row in rows}


def test_a_new_version_holds_the_quotes_and_the_marked_fillings(api):
    history = exact()
    holed = hide(history, np.s_[10:30, 8], np.s_[45], np.s_[:3])
    old = upload(api, {"A": holed, "B": hide(history, np.s_[5, 0])}, name="dns-holes")
    job = api.job("analyses", {"kind": "gap_fill", "dataset": "dns-holes", "curves": ["A"], "add_tenors": ["4Y", 5]})
    new = api.checked(api.get("/v1/datasets/dns-holes"), 200)
    assert (new["id"], new["version"], new["curves"]["A"]["filled"]) == (job["result"]["dataset"], 2, 20 + 10 + 57)
    before, after = cells(api, old), cells(api, new["id"])
    assert {key: cell for key, cell in after.items() if not cell[1]} == before
    listed = {(row["curve"], row["date"], row["tenor"]): (row["value_pct"], True) for row in api.table(job, "filled")}
    assert listed == {key: cell for key, cell in after.items() if cell[1]}
    factors = np.linalg.lstsq(loadings(history.tenors, 0.6), 100 * history.rates[20])[0]
    found = [after["A", str(history.dates[20]), tenor][0] for tenor in (4, 20)]
    assert found == pytest.approx(loadings(np.array([4.0, 20]), 0.6) @ factors)

    again = api.job("analyses", {"kind": "gap_fill", "dataset": "dns-holes"})["result"]
    assert [again["curves"][name]["by_spline"] + again["curves"][name]["by_curve"] for name in "AB"] == [0, 1]
    assert cells(api, again["dataset"]).items() > after.items()
    assert "filled_values" in codes(api.job("fits", {"kind": "dns_two_step", "dataset": "dns-holes"}))


def test_absent_weekdays_are_added_on_request(api):
    history = hide(exact(), np.s_[7], np.s_[20:23]).observed()
    request = {"kind": "gap_fill", "dataset": upload(api, {"A": history})}
    for more, dates in (({}, 56), ({"calendar": "regular"}, 57), ({"calendar": "regular", "longest_spline": 3}, 60)):
        job = api.job("analyses", request | more)
        assert api.get(f"/v1/datasets/{job['result']['dataset']}").json()["dates"] == dates
        assert ("gaps_left" in codes(job)) == (dates == 57)


def test_a_proxy_in_its_own_unit_holds_the_short_end(api):
    history = exact()
    long = hide(history, np.s_[:, :5]).observed()
    series = api.upload_arrays(history.dates, series={"ibor": 1e4 * history.rates[:, 0]}, kind="series", unit="bp")
    request = {"kind": "gap_fill", "dataset": upload(api, {"A": long}), "add_tenors": ["3M", "1Y"]}
    alone = api.job("analyses", request)
    assert codes(alone) == ["gaps_left"] and api.table(alone, "filled") == []
    proxy = {"curve": "A", "tenor": "3M", "dataset": series["id"], "series": "ibor"}
    rows = api.table(api.job("analyses", request | {"proxies": [proxy]}), "filled")
    assert [row["value_pct"] for row in rows if row["tenor"] == 1] == pytest.approx(100 * history.rates[:, 2])
    assert "add_tenors" in api.refusal("/v1/analyses", request | {"proxies": [proxy | {"tenor": "1M"}]})
    assert "curves to fill are: A" in api.refusal("/v1/analyses", request | {"proxies": [proxy | {"curve": "Z"}]})


def test_the_years_without_a_30y_treasury(api):
    dataset = api.upload_real("tidy/usd_treasury_swap_daily.csv", quote="par")["id"]
    job = api.job("analyses", {"kind": "gap_fill", "dataset": dataset, "curves": ["UST"], "max_amplification": 20})
    longest = job["result"]["curves"]["UST"]["tenors"][-1]
    assert longest["tenor"] == 30 and longest["by_curve"] > 900 and 5 < longest["holdout_rmse_bp"] < 50
    assert "extrapolated" in codes(job)
    assert api.get(f"/v1/datasets/{job['result']['dataset']}").json()["curves"]["UST"]["quote"] == "par"


def test_a_month_without_the_30y_is_filled_within_2_bp_and_the_stated_error_is_honest(api):
    history = realdata.history("tidy/us_zero_daily.csv", start="2008", end="2011")
    request = {"kind": "gap_fill", "dataset": upload(api, {"US": hide(history, np.s_[600:620, -1])})}
    for anchor, method, expected in ((True, "anchored", 1.7), (False, "curve", 30.7)):
        job = api.job("analyses", request | {"anchor": anchor})
        rows = api.table(job, "filled")
        missed = 100 * np.array([row["value_pct"] for row in rows]) - 1e4 * history.rates[600:620, -1]
        assert np.sqrt(np.mean(missed**2)) == pytest.approx(expected, abs=0.15)
        assert job["result"]["curves"]["US"]["tenors"][-1]["holdout_rmse_bp"] / expected == pytest.approx(1.45, abs=0.5)
        assert {row["method"] for row in rows} == {method} and ("rough_filling" in codes(job)) != anchor
