"""Scenarios exported for ORE, and priced by it."""

import io
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest

from tests import ore
from tests.app.reports.reading import fetch, parquet

TENORS = [days / 365 for days in (30, 182, 365, 730, 1826, 3652, 7305, 12775)]
MARKET = {
    "as_of": "2024-03-15",
    "reporting_currency": "USD",
    "fx": {"EUR": 1.09},
    "curves": {
        currency: {"tenors": TENORS, "rates": rates, "unit": "percent", "currency": currency}
        for currency, rates in (
            ("USD", [5.3, 5.2, 4.9, 4.6, 4.2, 4.3, 4.5, 4.3]),
            ("EUR", [3.9, 3.7, 3.4, 2.9, 2.5, 2.5, 2.6, 2.3]),
        )
    },
}
BOOK = [
    {"id": f"{kind}-{curve}-{year}", "kind": kind, "curve": curve, "notional": 10_000_000, "maturity": f"{year}-04-20"}
    | terms
    for curve in ("USD", "EUR")
    for year in (2025, 2031, 2054)
    for kind, terms in (
        ("bond", {"start": "2023-10-20", "coupon_pct": 4, "day_count": "ACT/ACT"}),
        ("swap", {"start": "2024-04-20", "fixed_rate_pct": 3.5, "side": "pay_fixed", "day_count": "30/360"}),
    )
]
SURFACE = {"expiries": ["1M", "1Y"], "tenors": ["5Y", "10Y"], "vols": [[80, 85], [90, 95]], "unit": "bp"}
UP = {"kind": "parallel", "shift_bp": 100, "name": "up"}


def exported(api, job, **query):
    archive = zipfile.ZipFile(io.BytesIO(fetch(api, job, format="ore", **query).content))
    return archive.read("simulation.xml").decode(), archive.read("stresstest.xml").decode()


def test_ore_prices_the_exported_scenarios_as_we_do(api):
    shocks = [
        {"kind": "irrbb"},
        UP | {"curves": ["EUR"], "name": "<up> & away"},
        {"kind": "fx", "shifts_pct": {"EUR": -10}},
    ]
    run = api.job("runs", {"market": MARKET, "shocks": shocks, "portfolio": {"positions": BOOK}})
    names = ",".join(f"{one}={theirs}" for one in MARKET["curves"] for theirs in (one, ore.index_of(one)))
    theirs, _ = ore.stress_pnl(MARKET, BOOK, *exported(api, run, ore_names=names))
    ours = {one["name"]: list(one["pnl_by_position"].values()) for one in api.scenarios(run, by="position")}
    assert len(ours) >= 8
    assert np.abs(list(ours.values())).max(axis=1).min() > 100_000
    for name, pnl in ours.items():
        np.testing.assert_allclose(theirs[name], pnl, rtol=0, atol=1e-6 * 10_000_000, err_msg=name)


def test_exchange_rates_are_a_table_and_spreads_are_refused(api):
    shocks = [{"kind": "fx", "shifts_pct": {"EUR": -10}, "name": "euro"}, {"kind": "spread", "shift_bp": 50}]
    job = api.job("scenario-sets", {"market": MARKET, "shocks": shocks})
    row = {"scenario": "euro", "currency": "EUR", "rate": pytest.approx(0.981), "shift_pct": -10}
    assert parquet(api, job, table="fx").to_pylist() == [row]
    assert "own spreads" in api.checked(api.get(f"{job['location']}/report?format=ore"), 422)["detail"]


def test_a_currencys_only_curve_discounts_it_and_projects_its_overnight_index(api):
    job = api.job("scenario-sets", {"market": MARKET, "shocks": [UP | {"curves": ["EUR"]}, UP | {"name": "BASE"}]})
    simulation, stress = map(ElementTree.fromstring, exported(api, job))
    assert [index.text for index in simulation.iter("Index")] == ["USD-SOFR", "EUR-ESTER"]
    first, second = stress.iter("StressTest")
    assert [one.attrib for one in first.iterfind("*/*")] == [{"ccy": "EUR"}, {"index": "EUR-ESTER"}]
    assert set(first.findtext(".//Shifts").split(",")) == {"0.01"}
    assert (first.get("id"), second.get("id"), len(second.findall("*/*"))) == ("up", "BASE #2", 4)


def test_a_surface_moves_cell_by_cell(api):
    shock = {"kind": "implied_volatility", "shift_bp": 10}
    job = api.job("scenario-sets", {"market": MARKET | {"surfaces": {"ATM": SURFACE}}, "shocks": [shock]})
    assert "ATM=USD-CMS-1Y" in api.get(f"{job['location']}/report?format=ore&ore_names=ATM=USD").json()["detail"]
    simulation, stress = map(ElementTree.fromstring, exported(api, job, ore_names="ATM=USD,ATM=USD-CMS-5Y"))
    assert [one.text for one in simulation.find(".//SwapIndex")] == ["USD-CMS-5Y", "USD-SOFR"]
    assert [(one.get("expiry"), one.get("term"), one.text) for one in stress.iter("Shift")] == [
        (expiry, term, "0.001") for expiry in ("1M", "1Y") for term in ("5Y", "10Y")
    ]
    assert [one.text for one in simulation.iter("Currency")] == ["USD", "EUR"]
    assert len(list(simulation.iter("Index"))) == 2


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (None, "The scenarios move 'A', 'B'"),
        ("A=USD", "The scenarios move 'B'"),
        ("A=USD,B=USD", "gives USD to both"),
        ("A=dollar,B=", "neither a currency"),
        ("C=USD", "for one of: A, B"),
        ("A=,B=", "needs a rate curve"),
    ],
)
def test_no_move_is_lost_unsaid(api, names, cause):
    market = {"as_of": "2024-03-15", "curves": dict.fromkeys("AB", MARKET["curves"]["USD"])}
    job = api.job("scenario-sets", {"market": market, "shocks": [UP]})
    response = api.get(f"{job['location']}/report", params={"format": "ore"} | ({"ore_names": names} if names else {}))
    assert cause in api.checked(response, 422)["detail"]
