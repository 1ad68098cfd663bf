"""Surfaces, CDS spreads and exchange rates that move with the curves."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests import realdata
from tests.markets import book, curve, parallel, shifts_bp, zero
from tests.service import codes

RANDOM = np.random.default_rng(5)
TENORS = np.array([1.0, 2, 5, 10])
DATES = np.busday_offset("2020-01-01", np.arange(301))
RATES = 3 + RANDOM.normal(0, 0.03, (301, 4)).cumsum(axis=0)
SPREADS = 2 + RANDOM.normal(0, 0.02, (301, 1)).cumsum(axis=0) * np.ones(4)
VOLS = 90 + RANDOM.normal(0, 1, 301).cumsum()
PER_EURO = {name: rate * np.exp(RANDOM.normal(0, 0.004, 301).cumsum()) for name, rate in (("USD", 1.2), ("JPY", 130))}
SWAPTION = {"kind": "swaption", "notional": 1e6, "side": "pay_fixed", "expiry": "1Y", "maturity": "5Y", "strike_pct": 3}
KINDS = [
    {"kind": "historical", "horizon": 5},
    {"kind": "historical", "horizon": 5, "rescale": True},
    {"kind": "filtered", "horizon": 5, "window": 250},
    {"kind": "copula", "horizon": 5, "paths": 300},
    {"kind": "copula", "horizon": 5, "paths": 300, "dependence": "student_t"},
    {"kind": "representative", "horizon": 5, "scenario": "both"},
]


def surface(api, rows):
    lines = [
        f"{DATES[row]},{expiry},{tenor},{VOLS[row] + 5 * tenor}"
        for row in rows
        for expiry in (1, 5)
        for tenor in (2, 10)
    ]
    text = "date,expiry,tenor,vol\n" + "\n".join(lines)
    return api.upload(text, kind="surfaces", unit="bp", curve="V", tenor_unit="years")["id"]


@pytest.fixture(scope="module")
def data(api):
    return {
        "rates": api.upload_arrays(DATES, curves={"USD": (TENORS, RATES)})["id"],
        "cds": api.upload_arrays(DATES, curves={"ACME": (TENORS, SPREADS)}, quote="cds")["id"],
        "vols": surface(api, range(0, 301, 5)),
        "fx": api.upload_arrays(DATES, series=PER_EURO, kind="series")["id"],
    }


def whole_market(data):
    fx = {"EUR": PER_EURO["USD"][-1], "JPY": PER_EURO["USD"][-1] / PER_EURO["JPY"][-1]}
    more = [data["cds"], data["vols"], data["fx"]]
    return {"dataset": data["rates"], "more_datasets": more, "reporting_currency": "USD", "fx": fx}


def cash_in(currency, amount=1e6):
    return zero("1Y", amount, curve=currency)


def fx_market(data, **fx):
    curves = {name: curve([0], [1], currency=name) for name in fx}
    return {"dataset": data["rates"], "curves": curves, "reporting_currency": "USD", "fx": fx}


def vol_shifts_bp(answer):
    base = answer["base"]["surfaces"]["V"]["vols"][0][0]
    return np.array(
        [
            100 * (one.get("surfaces", {}).get("V", {"vols": [[base]]})["vols"][0][0] - base)
            for one in answer["scenarios"]
        ]
    )


def test_the_markets_further_datasets_move_over_the_same_dates(api, data):
    answer = api.stress(
        whole_market(data), [{"kind": "historical", "dataset": data["rates"], "horizon": 10, "step": 5}]
    )
    spreads = [shifts_bp(answer, 5, row, "ACME") for row in range(len(answer["scenarios"]))]
    assert spreads == pytest.approx(100 * (SPREADS[10::5, 0] - SPREADS[:-10:5, 0]), abs=1e-8)
    assert vol_shifts_bp(answer) == pytest.approx(VOLS[10::5] - VOLS[:-10:5], abs=1e-8)
    assert codes(answer) == ["recovery_assumed"]


def test_a_weekly_surface_gives_each_day_its_share_of_the_weeks_change(api, data):
    answer = api.stress(whole_market(data), [{"kind": "historical", "dataset": data["rates"], "horizon": 1}])
    assert vol_shifts_bp(answer) == pytest.approx(np.diff(VOLS[::5]).repeat(5) / np.sqrt(5), abs=1e-8)
    assert "coarser_history" in codes(answer)


@pytest.mark.parametrize("shock", KINDS, ids=lambda shock: "-".join(map(str, shock.values())))
def test_every_kind_replays_them_or_says_what_stays_still(api, data, shock):
    shock, market = shock | {"dataset": data["rates"]}, whole_market(data)
    market["curves"] = {"EUR": curve([0], [1], currency="EUR")}
    held = book(SWAPTION | {"curve": "USD"}, cash_in("EUR"))
    moved, still = (api.stress(market, [one], held) for one in (shock, shock | {"more_datasets": []}))
    named = [
        [one["message"] for one in answer["warnings"] if one["code"] == "risk_not_shocked"] for answer in (moved, still)
    ]
    assert "on curve 'EUR', which" in named[0][0]
    assert "on curve 'EUR', surface 'V', currency 'EUR', which" in named[1][0]
    if shock["kind"] != "representative":
        assert vol_shifts_bp(moved).std() == pytest.approx(np.diff(VOLS[::5]).std(), rel=0.35)
        exchange = np.std([one["pnl_by_risk"]["fx"] for one in moved["scenarios"]])
        assert exchange == pytest.approx(1e6 * market["fx"]["EUR"] * 0.004 * np.sqrt(5), rel=0.3)


def test_a_what_if_is_not_told_that_it_leaves_things_still(api, data):
    assert "risk_not_shocked" not in codes(api.stress(whole_market(data), [parallel()], book(SWAPTION)))


def test_windows_that_a_surface_lacks_are_kept_and_named_to_books_that_hold_it(api, data):
    market = {"dataset": data["rates"], "more_datasets": [surface(api, range(200, 301))]}
    request = {"market": market, "shocks": [{"kind": "historical", "dataset": data["rates"], "horizon": 1}]}
    stored = api.job("scenario-sets", request)
    assert [one.get("not_shocked") for one in api.scenarios(stored)] == [["surface 'V'"]] * 200 + [None] * 100
    options, bonds = (
        api.job("runs", {"scenario_set": stored["id"], "portfolio": one}) for one in (book(SWAPTION), book())
    )
    assert "surface 'V' (in 200 of 300 scenarios)" in options["warnings"][-1]["message"]
    assert codes(bonds) == []


def test_a_linked_surface_is_not_replayed_as_well(api, data):
    market = {"dataset": "example-curves", "more_datasets": ["example-swaption-vols"]}
    shock = {"kind": "historical", "dataset": "example-curves", "horizon": 10, "window": 20}
    linked = {"linked": [{"fit": "example-surface"}]}
    api.job("scenario-sets", {"market": market, "shocks": [parallel() | linked]})  # makes the example fit
    shocks = (shock | linked, {"kind": "combined", "shocks": [shock]} | linked, shock | linked | {"more_datasets": []})
    first, second, alone = ([one["surfaces"] for one in api.stress(market, [each])["scenarios"]] for each in shocks)
    assert first == second == alone


@pytest.mark.parametrize(
    ("series", "more"),
    [
        (PER_EURO, {}),
        ({"EUR": 1 / PER_EURO["USD"], "JPY": PER_EURO["JPY"] / PER_EURO["USD"]}, {}),
        ({"EURUSD": PER_EURO["USD"], "usd/jpy": PER_EURO["JPY"] / PER_EURO["USD"]}, {}),
        ({"USD": PER_EURO["USD"] / PER_EURO["JPY"], "EUR": 1 / PER_EURO["JPY"]}, {"fx_base": "JPY"}),
    ],
)
def test_exchange_rates_are_read_however_they_are_quoted(api, data, series, more):
    dollars = {"EUR": PER_EURO["USD"], "JPY": PER_EURO["USD"] / PER_EURO["JPY"]}
    history = api.upload_arrays(DATES, series=series, kind="series")["id"]
    shock = {"kind": "historical", "dataset": data["rates"], "horizon": 10, "more_datasets": [history]} | more
    market = fx_market(data, EUR=dollars["EUR"][-1], JPY=dollars["JPY"][-1])
    answer = api.stress(market, [shock], book(cash_in("EUR"), cash_in("JPY", -1e8)))
    expected = sum(
        amount * dollars[name][-1] * (dollars[name][10:] / dollars[name][:-10] - 1)
        for name, amount in (("EUR", 1e6), ("JPY", -1e8))
    )
    assert [one["pnl"] for one in answer["scenarios"]] == pytest.approx(expected, abs=1e-4)
    assert "suspect_exchange_rate" not in codes(answer)


def test_a_history_that_is_upside_down_is_doubted(api, data):
    history = api.upload_arrays(DATES, series={"EUR": PER_EURO["USD"]}, kind="series")["id"]
    shock = {"kind": "historical", "dataset": data["rates"], "horizon": 10, "more_datasets": [history]}
    assert "suspect_exchange_rate" in codes(api.stress(fx_market(data, EUR=PER_EURO["USD"][-1]), [shock]))


def test_sterling_falls_after_the_referendum_as_the_ecb_recorded(api, treasuries):
    name = "raw/ecb_eurofxref-hist.zip"
    with zipfile.ZipFile(realdata.path(name)) as archive:
        table = pd.read_csv(io.BytesIO(archive.read(archive.namelist()[0])), index_col=0)
    cable = table["USD"] / table["GBP"]
    market = fx_market({"rates": treasuries}, GBP=1.35) | {
        "more_datasets": [api.upload_real(name, kind="series")["id"]]
    }
    shock = {"kind": "historical", "dataset": treasuries, "start": "2016-06-23", "end": "2016-06-27"}
    answer = api.stress(market, [shock], book(cash_in("GBP")))
    assert answer["scenarios"][0]["pnl"] == pytest.approx(1.35e6 * (cable["2016-06-27"] / cable["2016-06-23"] - 1))
    assert "suspect_exchange_rate" not in codes(answer)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (lambda data: {"more_datasets": [data["vols"]]}, "would move nothing"),
        (lambda data: {"more_datasets": [data["fx"]]}, "would move nothing"),
        (lambda data: {"fx_base": "EUR"}, "fx_base has no effect"),
    ],
)
def test_histories_that_would_be_ignored_are_refused(api, data, more, cause):
    shock = {"kind": "historical", "dataset": data["rates"], "horizon": 1} | more(data)
    assert cause in api.refusal("/v1/scenario-sets", {"market": {"dataset": data["rates"]}, "shocks": [shock]})


def test_a_normal_history_does_not_move_a_lognormal_surface(api, data):
    lognormal = {"expiries": [1], "tenors": [5], "vols": [[35]], "unit": "percent", "model": "lognormal"}
    shock = {"kind": "historical", "dataset": data["rates"], "horizon": 1, "more_datasets": [data["vols"]]}
    market = {"dataset": data["rates"], "surfaces": {"V": lognormal}}
    assert "same model and unit" in api.refusal("/v1/stress", {"market": market, "shocks": [shock]})


def test_a_faulty_history_is_refused_only_if_the_shock_names_it(api, data):
    spreads = SPREADS.copy()
    spreads[100, :2] = spreads[101, 2:] = np.nan
    broken = api.upload_arrays(DATES, curves={"ACME": (TENORS, spreads)}, quote="cds")["id"]
    market = {"dataset": data["rates"], "more_datasets": [broken]}
    shock = {"kind": "historical", "dataset": data["rates"], "horizon": 1}
    assert "history_not_replayed" in codes(api.stress(market, [shock]))
    named = {"market": market, "shocks": [shock | {"more_datasets": [broken]}]}
    assert "no point that is quoted on both" in api.refusal("/v1/stress", named)
