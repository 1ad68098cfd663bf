"""Books as columns: through files, the store and batches they stay the positions that were given."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from app.engine import registry
from app.engine.portfolio.spec import SCHEMAS, PortfolioSpec
from app.readers.options import PortfolioOptions, Upload
from app.readers.portfolios import read_portfolio
from app.store import portfolio as stored
from models.errors import InputError, InputErrors, LimitError
from tests import realdata
from tests.app.readers.support import read_book
from tests.processes import Deployment, Redis, scratch_database
from tests.service import codes

MARKET = {"as_of": "2024-03-15", "curves": {"USD": {"tenors": [1, 10], "rates": [5, 4], "unit": "percent"}}}
UP = [{"kind": "parallel", "shift_bp": 100}]
MIXED = [kind.example | {"id": name} for name, kind in registry.positions().items()] + [
    {"kind": "bond", "id": "é 7", "notional": -1.5, "coupon_pct": 4.1, "maturity": 2.5, "tags": ["a;b", "c"]},
    {"kind": "bond", "id": "x", "notional": 1, "coupon_pct": 0, "maturity": "2030-01-31", "end_of_month": False},
    {"kind": "floater", "id": "007", "notional": 3, "maturity": "2027-05-01", "frequency": 6, "fixing_pct": 5.123456},
]


def bonds(count):
    return [
        {"kind": "bond", "notional": 1e6, "coupon_pct": 1 + n % 6, "maturity": str(date(2025, 1, 10) + timedelta(days))}
        for n in range(count)
        for days in [26 * n % 11_000]
    ]


def test_every_kind_comes_back_from_the_store_as_it_was_given():
    spec = PortfolioSpec(positions=[*MIXED, {"kind": "floater", "notional": 1, "maturity": 1, "fixing_pct": None}])
    back = stored.decode(stored.encode(spec.columns), SCHEMAS).positions()
    assert [one.model_dump(exclude_unset=True) for one in back] == [
        one.model_dump(exclude_unset=True) for one in spec.positions
    ]


def test_a_book_downloaded_as_parquet_uploads_as_the_same_positions(api):
    first = api.post("/v1/portfolios", json={"positions": MIXED}).json()
    content = api.get(f"/v1/portfolios/{first['id']}/positions.parquet").content
    assert pd.read_parquet(io.BytesIO(content))["id"].tolist() == [one["id"] for one in MIXED]
    second = api.checked(api.post("/v1/portfolios", content=content), 201)
    assert api.items(f"/v1/portfolios/{second['id']}/positions") == api.items(f"/v1/portfolios/{first['id']}/positions")


def test_parquet_keeps_the_portfolios_holidays(api):
    bond = {"kind": "bond", "notional": 1e6, "coupon_pct": 4, "maturity": "2030-06-03", "roll": "following"}
    first = api.post("/v1/portfolios", json={"positions": [bond], "holidays": ["2030-06-03"]}).json()["id"]
    second = api.post("/v1/portfolios", content=api.get(f"/v1/portfolios/{first}/positions.parquet").content).json()
    values = [api.stress(MARKET, UP, book)["base"]["value"] for book in (first, second["id"], {"positions": [bond]})]
    assert values[0] == values[1] < values[2]


def test_parquet_from_pandas_has_its_bad_rows_named_and_its_size_limited():
    dates = pd.to_datetime(["2030-06-03", None])
    frame = pd.DataFrame({"Nominal": [1000, 2000], "Coupon": [4.125, np.nan], "Maturity": dates, "Desk": ["a", "b"]})
    (bond,) = read_book(frame[:1].to_parquet()).portfolio.positions()
    assert (bond.notional, bond.coupon_pct, bond.maturity, bond.tags) == (1000, 4.125, date(2030, 6, 3), ("a",))
    with pytest.raises(InputErrors, match="row 3"):
        read_book(frame.to_parquet())
    with pytest.raises(InputError, match="damaged"):
        read_book(frame.to_parquet()[:-20])
    with pytest.raises(LimitError, match="Unpacked"):
        read_book(pd.DataFrame({"id": ["x" * 10_000] * 500}).to_parquet())


def test_a_large_file_reads_as_its_rows_do_and_reports_every_bad_one():
    frame = pd.DataFrame(bonds(70_000)).assign(id=lambda rows: "b" + rows.index.astype(str), spread_bp=0.0)

    def read(rows):
        upload = Upload("book", rows.to_csv(index=False).encode())
        return read_portfolio(upload, PortfolioOptions(), SCHEMAS, max_bytes=2**25, max_positions=10**5).portfolio

    assert read(frame).positions(slice(-50, None)) == PortfolioSpec(positions=frame[-50:].to_dict("records")).positions
    frame.loc[10, "coupon_pct"], frame.loc[69_000, "id"], frame.loc[500, "maturity"] = 5000, "b7", "2530-01-01"
    frame.loc[[40_000, 40_001], ["kind", "lookback_days"]] = "floater", 2  # with no index
    with pytest.raises(InputErrors) as caught:
        read(frame)
    assert [error.row - 2 for error in caught.value.errors] == [10, 500, 40_000, 40_001, 69_000]


def test_a_book_of_several_batches_is_the_sum_of_its_parts_and_warns_once(api):
    positions = [one | {"tags": [f"desk {n % 3}"]} for n, one in enumerate(bonds(5_200))]
    for at in (3, 5_100):
        positions[at]["coupon_pct"] = 0.04
    whole = api.stress(MARKET, UP * 2, {"positions": positions}, by=["tag"])
    desk = api.stress(MARKET, UP, {"positions": positions[1::3]})
    assert whole["scenarios"][0]["pnl_by_tag"]["desk 1"] == pytest.approx(desk["scenarios"][0]["pnl"], rel=1e-12)
    (message,) = [one["message"] for one in whole["warnings"] if one["code"] == "suspect_unit"]
    assert "4, 5101" in message and "suspect_unit" not in codes(desk)


@pytest.mark.parametrize("deployed", [False, True])
def test_real_history_and_a_stored_book_give_the_numbers_of_the_first_release(deployed, tmp_path):
    """Those numbers took an exponential for each of some 2,200 dates in each scenario."""
    content = realdata.path("tidy/us_par_daily.csv").read_bytes()
    with Deployment(tmp_path) as outer:
        settings = {}
        if deployed:
            settings["database_url"] = outer.enter_context(scratch_database())
            settings["redis_url"] = outer.enter_context(Redis()).url
        service = outer.enter_context(Deployment(tmp_path, **settings))
        if deployed:
            service.command("migrate")
            service.workers()
        service.serve(ready=True)
        dataset = service.post("/v1/datasets", params={"quote": "par"}, content=content)["id"]
        book = service.post("/v1/portfolios", json={"positions": bonds(400)})["id"]
        shock = {"kind": "historical", "dataset": dataset, "horizon": 10, "model": "bjork_christensen"}
        shocks = [shock | {"start": "2015-01-01", "end": "2024-03-15"}]
        body = {"market": {"dataset": dataset, "as_of": "2024-03-15"}, "shocks": shocks, "portfolio": book}
        run = service.ended(service.post("/v1/runs", json=body))
        assert "<svg" in service.client.get(f"{run['location']}/report").text
    base, summary = run["result"]["base"], run["result"]["summary"]
    found = base["value"], summary["risk"][-1]["var"], summary["risk"][-1]["es"], summary["worst"]["pnl"]
    assert found == pytest.approx((364520237.515833, 15271983.584978, 16864382.394842, -21142961.747269), rel=1e-11)
