"""Floaters and swaps that amortise, carry a price, or have a term in the wrong unit."""

import json
from datetime import date

import numpy as np
import pytest

from tests.app.kinds.positions.test_index_options import with_surface
from tests.app.kinds.positions.test_indices import (
    FLAT,
    PAYER,
    SOFR_SO_FAR,
    compare,
    random_swaps,
    random_trade,
    their_note,
    their_swap,
)
from tests.markets import book, curve, market, parallel
from tests.processes import ROOT
from tests.service import codes


def amortising(rng, trade):
    """On the anniversaries of its maturity, some of them past."""
    start, maturity = date.fromisoformat(trade["start"]), date.fromisoformat(trade["maturity"])
    days = [day for year in range(start.year, maturity.year) if (day := maturity.replace(year=year)) > start]
    return trade | {"repayments": [{"date": str(day), "amount": rng.uniform(0, 1 / len(days))} for day in days]}


@pytest.mark.parametrize("index", ["SOFR", "SONIA", "EURIBOR_6M"])
def test_random_amortisers_meet_quantlib(api, index):
    rng, as_of = np.random.default_rng(len(index)), date(2024, 10, 15)
    compare(api, index, as_of, [amortising(rng, swap) for swap in random_swaps(rng, index, as_of, 15)], their_swap)
    notes = [amortising(rng, random_trade(rng, index, as_of, kind="floater")) for _ in range(10)]
    compare(api, index, as_of, notes, their_note)


def test_a_price_is_per_hundred_of_what_is_outstanding(api):
    note = {"kind": "floater", "index": "SOFR", "notional": 1e6, "start": "2023-01-17", "maturity": "2027-01-17"}
    note |= {"lookback_days": 2, "clean_price": 99, "repayments": [{"date": "2024-01-17", "amount": 4e5}]}
    base = api.stress(FLAT | SOFR_SO_FAR, [parallel()], book(note))["base"]
    assert base["value"] - base["accrued"] == pytest.approx(0.99 * 6e5)
    assert base["accrued"] == pytest.approx(6e5 * 0.0532 * 5 / 360, rel=1e-3)


def test_a_repayment_within_a_period_of_either_leg_is_refused(api):
    swap = PAYER | {"index": "EURIBOR_6M", "start": "2025-01-15", "maturity": "2030-01-15"}
    body = {
        "market": FLAT,
        "shocks": [parallel()],
        "portfolio": book(swap | {"repayments": [{"date": "2026-07-15", "amount": 1e7}]}),
    }
    assert "its repayment on 2026-07-15 is not on a coupon date" in api.refusal("/v1/stress", body)


SWAP = PAYER | {"id": "odd", "index": None, "maturity": "10Y"}
CAP = {"id": "odd", "kind": "cap", "notional": 1e6, "maturity": "5Y", "strike_pct": 4}


@pytest.mark.parametrize(
    ("position", "field", "value"),
    [
        (SWAP, "fixed_rate_pct", 0.0425),
        (SWAP, "fixed_rate_pct", 425),
        (SWAP, "fixing_pct", 0.053),
        (SWAP, "margin_bp", 0.25),
        ({"id": "odd", "kind": "floater", "notional": 1, "maturity": "2Y"}, "fixing_pct", 530),
        (CAP, "strike_pct", 0.04),
        (CAP, "fixing_pct", 0.04),
        (CAP | {"kind": "swaption", "side": "pay_fixed", "expiry": "1Y"}, "strike_pct", 400),
    ],
)
def test_a_term_in_another_unit_is_named(api, position, field, value):
    (warning,) = api.stress(with_surface(FLAT), [parallel()], book(position | {field: value}))["warnings"]
    assert warning["code"] == "suspect_unit" and f"Position odd: {field}" in warning["message"]


@pytest.mark.parametrize(
    ("level", "rate", "expected"), [(5, 0.053, ["suspect_unit"]), (5, 530, ["suspect_unit"]), (0.2, 0.05, [])]
)
def test_fixings_in_another_unit_are_flagged(api, level, rate, expected):
    fixings = {"fixings": {"SOFR": {"dates": ["2024-07-19"], "rates": [rate], "unit": "percent"}}}
    swap = PAYER | {"start": "2024-07-19", "maturity": "2Y"}
    assert (
        codes(api.stress(market("2024-07-22", USD=curve([level], [1])) | fixings, [parallel()], book(swap))) == expected
    )


def test_the_example_in_the_docs_runs_without_a_warning(api):
    text = (ROOT / "docs" / "curves-and-swaps.md").read_text()
    answer = api.stress(**json.loads(text.split("```json")[1].split("```")[0]))
    assert codes(answer) == [] and answer["scenarios"][0]["pnl"] == pytest.approx(1.9e6, rel=0.02)


def test_a_backtest_takes_each_days_fixings(api):
    days = np.array(SOFR_SO_FAR["fixings"]["SOFR"]["dates"], "datetime64[D]")
    quotes = 5 + np.random.default_rng(0).normal(0, 0.03, (days.size, 3)).cumsum(axis=0)
    curves = api.upload_arrays(days, curves={"SOFR": ([0.25, 1, 5], quotes)}, quote="swap", index="SOFR")["id"]
    fixings = api.upload_arrays(days, series={"SOFR": np.full(days.size, 5.32)})["id"]
    request = {"kind": "scenario_backtest", "dataset": curves, "start": "2024-06-20", "level": 0.9}
    request |= {"shock": {"kind": "historical", "dataset": curves, "horizon": 1, "window": 100}}
    request |= {"market": {"dataset": curves, "fixings": {"SOFR": fixings}}}
    job = api.job("analyses", request | {"portfolio": book(PAYER | {"start": "2024-01-24", "maturity": "1Y"})})
    assert job["result"]["observations"] == 20 and "fixing_estimated" not in codes(job)
