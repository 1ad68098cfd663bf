"""Risk that shocks drawn from history must not lose, on Treasury par yields of 1990-2021.

The right values are from an independent bootstrap and repricing of the same windows.
"""

import pytest

from tests.markets import book, parallel, shifts_bp, zero
from tests.service import codes

BILLS = book(zero("3M", 400e6), zero("6M", -200e6))
TEN_DAYS = {"horizon": 10, "start": "2007-01-01"}


@pytest.fixture
def run(api, treasuries):
    def priced(shock, portfolio):
        request = {"market": {"dataset": treasuries}, "shocks": [shock | {"dataset": treasuries}], "levels": [0.99]}
        return api.job("runs", request | {"portfolio": portfolio})

    return priced


def var(job):
    return job["result"]["summary"]["risk"][0]["var"]


@pytest.mark.parametrize(
    ("portfolio", "whole", "smoothed"),
    [
        (book(zero("2Y", -25e6), zero("5Y", 20e6), zero("10Y", -5e6)), 41_282.46, 25_711.12),
        (book(zero("5Y", -10e6), zero("7Y", 100e6 / 7), zero("10Y", -5e6)), 19_833.35, 7_689.44),
    ],
)
def test_a_butterfly_keeps_its_var_and_the_factor_method_says_what_it_drops(run, portfolio, whole, smoothed):
    shock = {"kind": "historical", "horizon": 1, "start": "2010-01-01"}
    plain, factors = run(shock, portfolio), run(shock | {"method": "factor"}, portfolio)
    assert (var(plain), var(factors)) == pytest.approx((whole, smoothed), rel=1e-5)
    assert ("risk_dropped" in codes(plain), "risk_dropped" in codes(factors)) == (False, True)


def test_the_factor_method_is_quiet_about_a_book_that_it_serves(run):
    shock = {"kind": "historical", "model": "bjork_christensen"} | TEN_DAYS
    assert "risk_dropped" not in codes(run(shock, book(zero("10Y"))))


def test_bills_move_as_they_did_when_lehman_failed(api, treasuries):
    lehman = {"kind": "historical", "dataset": treasuries, "start": "2008-09-12", "end": "2008-09-17"}
    answer = api.stress({"dataset": treasuries}, [lehman], BILLS)
    assert answer["scenarios"][0]["pnl"] == pytest.approx(654_586.52, rel=1e-6)
    smoothed = {"kind": "combined", "shocks": [lehman | {"method": "factor"}, parallel(0)]}
    answer = api.stress({"dataset": treasuries}, [smoothed], BILLS)
    assert (answer["scenarios"][0]["pnl"], codes(answer)) == (pytest.approx(169_505.39), ["risk_dropped"])


def test_a_sold_straddle_loses_on_volatility_in_march_2020(api, treasuries):
    vols = api.upload_real("tidy/swaption_vol_weekly.csv", kind="surfaces", unit="bp", curve="V")["id"]
    terms = {"kind": "swaption", "notional": -100e6, "expiry": "3M", "maturity": "10Y", "strike_pct": "atm"}
    straddle = book(terms | {"side": "pay_fixed"}, terms | {"side": "receive_fixed"})
    market = {"dataset": treasuries, "as_of": "2020-02-19", "more_datasets": [vols]}
    march = {"kind": "historical", "dataset": treasuries, "start": "2020-02-19", "end": "2020-03-18"}
    answer = api.stress(market, [march, march | {"method": "factor", "name": "smoothed"}], straddle)
    whole, smoothed = (one["pnl_by_risk"]["volatility"] for one in answer["scenarios"])
    # 3M into 10Y rose from 66.83 bp to 117.47. The right value is that rise, typed in, after the smoothed rates.
    assert (whole, smoothed) == (pytest.approx(-1_436_696, rel=0.02), pytest.approx(-1_436_696, abs=1))
    assert "risk_not_shocked" not in codes(answer)
    answer = api.stress(market, [march | {"more_datasets": []}], straddle)
    assert (answer["scenarios"][0]["pnl_by_risk"]["volatility"], "risk_not_shocked" in codes(answer)) == (0, True)


def test_copula_draws_keep_the_skew_of_short_rates(run):
    shock, short = {"kind": "copula", "paths": 20_000} | TEN_DAYS, book(zero("1Y", -100e6))
    assert var(run(shock, short)) == pytest.approx(529_796, rel=0.08)
    assert var(run(shock | {"method": "factor", "dependence": "student_t"}, short)) == pytest.approx(380_599, rel=1e-3)


def test_representatives_for_limits_reach_the_largest_sell_off(run):
    job = run({"kind": "representative", "scenario": "both"} | TEN_DAYS, book(zero("10Y", 10e6)))
    assert job["result"]["summary"]["worst"]["pnl"] == pytest.approx(-596_615.53, rel=1e-6)
    assert "tail_not_captured" not in codes(job)


def test_smoothed_representatives_are_judged_against_whole_changes(run):
    job = run({"kind": "representative", "scenario": "both", "method": "factor", "tails": False} | TEN_DAYS, BILLS)
    assessment = job["result"]["shocks"][0]["assessment"]
    assert assessment["worst_historical"]["pnl"] == pytest.approx(-992_940.27, rel=1e-6)
    assert assessment["scenarios"]["share"] == pytest.approx(0.38, abs=0.005)
    assert "tail_not_captured" in codes(job)


def test_a_floor_does_not_raise_bills_in_a_fall(api, treasuries):
    floors = {"floor_pct": 0, "forward_floor_pct": 0}
    options = ({}, {"correction": "factors"}, {"correction": "factors", "allow_rises": True})
    answer = api.stress({"dataset": treasuries}, [parallel(-100, constraints=floors | more) for more in options])
    cut, smooth, papers = (shifts_bp(answer, 1 / 12, row, "UST") for row in range(3))
    assert (cut, papers) == pytest.approx((-6, 16.761), abs=1e-3)
    assert -6.001 < smooth <= 0
