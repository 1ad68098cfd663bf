"""Swaps and notes on overnight indices and Euribor."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from tests import quantlib, quantlib_indices, realdata
from tests.markets import book, curve, market, parallel
from tests.quantlib_indices import MARKETS
from tests.service import codes

NODES = [days / 365 for days in (30, 180, 730, 1825, 3650, 7300)]
TWIST = {"kind": "tenor_points", "tenors": NODES, "shifts_bp": [150, 120, 40, -30, 60, 100]}


def published(index, first, last, rate=None):
    """A rate for each business day from `first` to `last`: `rate`, or ones that wander."""
    days = [first + timedelta(count) for count in range((last - first).days + 1)]
    days = [day.isoformat() for day in days if MARKETS[index][3].isBusinessDay(quantlib.day(day))]
    rates = np.full(len(days), rate) if rate else 4 + np.random.default_rng(1).normal(0, 0.05, len(days)).cumsum()
    return {"dates": days, "rates": rates.tolist(), "unit": "percent"}


def random_trade(rng, index, as_of, **more):
    """Seasoned, about to start, or with a period that has just ended."""
    years = int(rng.integers(2, 12))
    start = as_of - timedelta(int(rng.choice([rng.integers(-6, 6), rng.integers(360, 372), rng.integers(-60, 700)])))
    start = start.replace(day=min(start.day, 27))
    maturity = start.replace(year=start.year + years) + timedelta(int(rng.choice([0, 0, 61])))
    terms = {
        "index": index,
        "notional": 1.0,
        "curve": "discount",
        "projection_curve": str(rng.choice(["discount", "own"])),
    }
    terms |= {
        "start": str(start),
        "maturity": str(maturity.replace(day=start.day)),
        "margin_bp": round(rng.uniform(-20, 80)),
    }
    return terms | more


def compare(api, index, as_of, trades, oracle, before=1e-10, after=1e-10, today=True):
    fixings = published(index, as_of - timedelta(800), as_of - timedelta(not today))
    curves = {"discount": curve([5.2, 5, 4.4, 4, 3.9, 4.1], NODES), "own": curve([5.4, 5.3, 4.5, 4.3, 4.1, 4.2], NODES)}
    answer = api.stress(
        market(as_of, **curves) | {"fixings": {index: fixings}}, [TWIST], book(*trades), by=["position"]
    )
    assert set(codes(answer)) <= {"currency_assumed"}, answer["warnings"]
    shocked = answer["scenarios"][0]
    values = np.array([one["value"] for one in answer["positions"]])
    for shown, ours, tolerance in (
        (answer["base"]["curves"], values, before),
        (shocked["curves"], values + list(shocked["pnl_by_position"].values()), after),
    ):
        handles = {name: ql.YieldTermStructureHandle(quantlib.curve(as_of, one)) for name, one in shown.items()}
        quantlib_indices.publish(MARKETS[index][4](), fixings)
        theirs = [
            oracle(trade, MARKETS[index][4](handles[trade["projection_curve"]]), handles["discount"])
            for trade in trades
        ]
        assert ours == pytest.approx(theirs, abs=tolerance)
    return answer, fixings


def their_swap(terms, index, discount):
    swap = quantlib_indices.swap(terms, index)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discount, False))
    return swap.NPV()


def note_coupons(terms, index):
    frequency = 2 if terms["index"] == "EURIBOR_6M" else 4
    return quantlib_indices.floating_leg(terms, frequency, terms.get("payment_lag_days", 0), index)


def their_note(terms, index, discount):
    coupons = [ql.as_coupon(one) for one in note_coupons(terms, index)]
    left = [one.nominal() for one in coupons] + [0]
    principal = [ql.SimpleCashFlow(left[at] - left[at + 1], one.date()) for at, one in enumerate(coupons)]
    return ql.CashFlows.npv(ql.Leg([*coupons, *principal]), discount, False)


def random_swaps(rng, index, as_of, count, **more):
    swaps = []
    for _ in range(count):
        terms = {"kind": "swap", "side": str(rng.choice(["pay_fixed", "receive_fixed"])), "fixed_rate_pct": 4.1}
        if rng.random() < 0.3:
            terms |= {"frequency": 2, "day_count": "30/360", "payment_lag_days": int(rng.integers(0, 5))}
        swaps.append(random_trade(rng, index, as_of, **terms, **more))
    return swaps


@pytest.mark.parametrize("index", MARKETS)
@pytest.mark.parametrize(
    ("as_of", "today"), [(date(2024, 7, 22), False), (date(2024, 4, 2), True), (date(2023, 12, 24), True)]
)
def test_random_swaps_meet_quantlib(api, index, as_of, today):
    swaps = random_swaps(np.random.default_rng([as_of.day, len(index)]), index, as_of, 14)
    compare(api, index, as_of, swaps, their_swap, today=today)


@pytest.mark.parametrize("index", ["SOFR", "SONIA", "EURIBOR_3M", "EURIBOR_6M"])
def test_random_notes_meet_quantlib_with_their_accrued_interest(api, index):
    rng, as_of = np.random.default_rng(5), date(2024, 9, 3)
    notes = [random_trade(rng, index, as_of, kind="floater") for _ in range(12)]
    answer, _ = compare(api, index, as_of, notes, their_note, today=False)
    rate = MARKETS[index][4](ql.YieldTermStructureHandle(quantlib.curve(as_of, answer["base"]["curves"]["own"])))
    accrued = [ql.CashFlows.accruedAmount(note_coupons(note, rate), False) for note in notes]
    assert [one["accrued"] for one in answer["positions"]] == pytest.approx(accrued, abs=1e-12)


@pytest.mark.parametrize(("index", "days"), [("SOFR", 2), ("SONIA", 5), ("TONA", 10)])
@pytest.mark.parametrize("shift", [True, False])
def test_lookbacks_meet_quantlib(api, index, days, shift):
    rng, as_of = np.random.default_rng(days), date(2024, 5, 8)
    lookback = {"lookback_days": days, "observation_shift": shift}
    compare(api, index, as_of, random_swaps(rng, index, as_of, 5, **lookback), their_swap, today=False)
    notes = [random_trade(rng, index, as_of, kind="floater", **lookback) for _ in range(5)]
    answer, fixings = compare(api, index, as_of, notes, their_note)
    where = market(as_of, **answer["base"]["curves"]) | {"fixings": {index: fixings}}
    up, down = api.stress(where, [parallel(0.1), parallel(-0.1)], book(*notes))["scenarios"]
    assert answer["base"]["dv01"] == pytest.approx((down["pnl"] - up["pnl"]) / 0.2, abs=1e-11)
    assert sum(sum(one["values"]) for one in answer["base"]["key_rate_dv01"].values()) == pytest.approx(
        answer["base"]["dv01"], abs=1e-11
    )


FLAT = market("2024-07-22", USD=curve([4.5], [1]))
SOFR_SO_FAR = {"fixings": {"SOFR": published("SOFR", date(2024, 1, 2), date(2024, 7, 21), 5.32)}}
PAYER = {"kind": "swap", "side": "pay_fixed", "notional": 1e8, "index": "SOFR", "fixed_rate_pct": 4.2}


def value_and_pnl(answer):
    return answer["base"]["value"], answer["scenarios"][0]["pnl"]


@pytest.mark.parametrize(
    ("start", "maturity", "so_far", "value", "pnl"),
    [
        ("2024-01-24", "2025-01-24", 5.39058488, 789_153.63, 517_981.61),
        ("2024-01-24", "2026-01-24", 5.39058488, 1_113_204.86, 1_485_899.95),
        ("2024-01-24", "2034-01-24", 5.39058488, 3_226_510.61, 7_457_093.47),
        ("2024-07-17", "2026-07-17", 5.32110072, 656_740.41, 1_915_107.84),
    ],
)
def test_the_rest_of_a_running_overnight_period_moves(api, start, maturity, so_far, value, pnl):
    swap = PAYER | {"start": start, "maturity": maturity, "payment_lag_days": 0}
    for where, terms in ((FLAT | SOFR_SO_FAR, swap), (FLAT, swap | {"fixing_pct": so_far})):
        answer = api.stress(where, [parallel()], book(terms))
        assert value_and_pnl(answer) == pytest.approx((value, pnl), abs=0.01)
        assert codes(answer) == []


def test_a_note_on_compounded_sofr_has_no_rate_risk(api):
    note = {"kind": "floater", "index": "SOFR", "notional": 1e8, "start": "2024-07-15", "maturity": "2027-07-15"}
    answer = api.stress(FLAT | SOFR_SO_FAR, [parallel()], book(note))
    assert value_and_pnl(answer) == pytest.approx((100_103_483.76, 0), abs=0.01)


EURIBOR_BY_HAND = {"frequency": 1, "day_count": "30E/360", "float_frequency": 2, "calendar": "TARGET"}


@pytest.mark.parametrize(
    ("maturity", "value", "pnl"), [("2025-11-02", 430_186.73, 1_450_322.84), ("2033-11-02", 841_592.19, 7_671_808.30)]
)
def test_a_rate_that_is_set_before_the_start_is_used(api, maturity, value, pnl):
    where = market("2023-10-31", EUR=curve([3.5], [1]))
    fixings = {"fixings": {"EURIBOR_6M": {"dates": ["2023-10-31"], "rates": [409.2], "unit": "bp"}}}
    swap = PAYER | {"index": "EURIBOR_6M", "fixed_rate_pct": 3.5, "start": "2023-11-02", "maturity": maturity}
    plain = swap | EURIBOR_BY_HAND | {"index": None, "fixing_pct": 4.092}
    for more, terms in ((fixings, swap), ({}, swap | {"fixing_pct": 4.092}), ({}, plain)):
        answer = api.stress(where | more, [parallel()], book(terms))
        assert value_and_pnl(answer) == pytest.approx((value, pnl), abs=0.01)
        assert codes(answer) == []
    as_before = api.stress(where, [parallel()], book(plain | {"fixing_lag_days": 0}))
    assert codes(as_before) == ["fixing_unused"]
    assert value_and_pnl(as_before) == value_and_pnl(
        api.stress(where, [parallel()], book(plain | {"fixing_pct": None}))
    )


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR_3M", None])
def test_a_fixing_that_no_period_can_have_is_flagged(api, index):
    swap = PAYER | {"index": index, "start": "2024-09-02", "maturity": "2Y", "fixing_pct": 5.3}
    assert codes(api.stress(FLAT, [parallel()], book(swap))) == ["fixing_unused"]


QUOTES = {"1W": 5.34063, "1M": 5.3475, "6M": 5.14835, "12M": 4.8367, "18M": 4.51801, "2Y": 4.3316, "3Y": 4.0815}
QUOTES |= {"4Y": 3.949, "5Y": 3.87846, "6Y": 3.8426, "7Y": 3.824, "8Y": 3.8155, "9Y": 3.8135, "10Y": 3.8164}
QUOTES |= {"12Y": 3.8302, "15Y": 3.849, "20Y": 3.83529, "25Y": 3.7594, "30Y": 3.67355, "40Y": 3.47606, "50Y": 3.2668}


@pytest.mark.parametrize("index", MARKETS)
def test_quoted_swaps_are_worth_nothing_on_any_day(api, index):
    quotes = {tenor: QUOTES[tenor] for tenor in ("1W", "1M", "12M", "18M", "2Y", "10Y", "30Y")[2 * ("_" in index) :]}
    quoted = curve(quotes.values(), quotes, quote="swap", index=index)
    swaps = [PAYER | {"index": index, "notional": 1.0, "maturity": t, "fixed_rate_pct": r} for t, r in quotes.items()]
    for as_of in ("2024-02-27", "2024-02-29", "2024-03-27", "2024-04-26", "2024-08-28", "2023-12-23", "2025-01-29"):
        answer = api.stress(market(as_of, X=quoted), [parallel()], book(*swaps))
        assert [one["value"] for one in answer["positions"]] == pytest.approx([0] * len(swaps), abs=1e-11), as_of
        assert codes(answer) == []


def sofr_curve(**more):
    return curve(QUOTES.values(), QUOTES, quote="swap", index="SOFR", **more)


def test_constant_forwards_give_the_dealers_rate_between_pillars(api):
    swap = PAYER | {"fixed_rate_pct": 3.561416, "start": "2024-07-24", "maturity": "2059-07-24"}
    steps, lines = (
        api.stress(market("2024-07-22", SOFR=sofr_curve(interpolation=rule)), [parallel()], book(swap))["base"]["value"]
        for rule in ("constant_forward", "linear_zero")
    )
    assert steps == pytest.approx(0, abs=10)  # the rate's last digit is worth 20
    assert abs(lines) > 10_000


def test_stored_quotes_price_the_quoted_swap_at_nothing(api):
    text = f"date,{','.join(QUOTES)}\n2024-07-22,{','.join(map(str, QUOTES.values()))}\n"
    swap = PAYER | {"fixed_rate_pct": 3.8164, "start": "2024-07-24", "maturity": "2034-07-24"}
    for options, within in (({"index": "SOFR"}, 0.01), ({"compounding": "annual", "day_count": "ACT/360"}, 20_000)):
        answer = api.stress({"dataset": api.upload(text, quote="par", **options)["id"]}, [parallel()], book(swap))
        assert answer["base"]["value"] == pytest.approx(0, abs=within)


@pytest.mark.parametrize("rule", ["linear_zero", "constant_forward"])
def test_a_quoted_swap_has_par_risk_to_its_own_quote_alone(api, rule):
    where, swap = (
        market("2024-07-22", SOFR=sofr_curve(interpolation=rule)),
        PAYER | {"maturity": "30Y", "fixed_rate_pct": 3.67355},
    )
    par = api.job("analyses", {"kind": "sensitivities", "market": where, "portfolio": book(swap)})["result"]["curves"][
        "SOFR"
    ]["par"]
    assert [tenor for tenor, dv01 in zip(par["tenors"], par["dv01"], strict=True) if abs(dv01) > 0.01] == [30]
    shock = {"kind": "tenor_points", "on": "par", "tenors": ["30Y"], "shifts_bp": [50], "elsewhere": "unchanged"}
    bumped = sofr_curve(interpolation=rule) | {"rates": list((QUOTES | {"30Y": 4.17355}).values())}
    rebuilt = api.stress(market("2024-07-22", SOFR=bumped), [parallel()], book(swap))["base"]["value"]
    run = api.job("runs", {"market": where, "shocks": [shock], "portfolio": book(swap)})
    assert api.scenarios(run, by="position")[0]["pnl_by_position"]["1"] == pytest.approx(rebuilt, abs=0.01)


def test_constant_forwards_come_back_as_curves_that_reprice(api):
    where, swaps = (
        market("2024-07-22", SOFR=sofr_curve(interpolation="constant_forward")),
        book(PAYER | {"maturity": "35Y"}),
    )
    answer = api.stress(where, [parallel(), TWIST], swaps)
    for scenario, within in zip(answer["scenarios"], (0.01, 200), strict=True):
        again = api.stress(market("2024-07-22", **scenario["curves"]), [parallel()], swaps)["base"]["value"]
        assert again - answer["base"]["value"] == pytest.approx(scenario["pnl"], abs=within)


def test_a_missing_fixing_is_estimated_and_named(api):
    swap = book(PAYER | {"start": "2024-01-24", "maturity": "2026-01-24"})
    whole = SOFR_SO_FAR["fixings"]["SOFR"]
    holed = whole | {"dates": [day for day in whole["dates"] if day != "2024-03-14"], "rates": whole["rates"][1:]}
    answer = api.stress(FLAT | {"fixings": {"SOFR": holed}}, [parallel()], swap)
    assert codes(answer) == ["fixing_estimated"]
    assert "SOFR has no fixing for 2024-03-14, so" in answer["warnings"][0]["message"]
    assert value_and_pnl(answer) == value_and_pnl(api.stress(FLAT | SOFR_SO_FAR, [parallel()], swap))
    blind = api.stress(FLAT, [parallel()], swap)
    assert "2024-07-19, 2024-07-18, 2024-07-17 and earlier days" in blind["warnings"][0]["message"]
    at_the_curve = api.stress(
        FLAT, [parallel()], book(swap["positions"][0] | {"fixing_pct": 200 * np.expm1(0.045 * 180 / 365)})
    )
    assert value_and_pnl(blind) == pytest.approx(value_and_pnl(at_the_curve), abs=500)


def test_published_fixings_come_from_a_dataset(api):
    dataset = api.upload_real("raw/fred_SOFR.csv", name="sofr", kind="series")
    swap = PAYER | {"notional": 1.0, "start": "2022-10-03", "maturity": "2027-10-03"}
    where = market("2023-06-15", USD=curve([4.5], [1])) | {"fixings": {"SOFR": "sofr"}}
    answer = api.stress(where, [parallel()], book(swap))
    assert (codes(answer), answer["inputs"][0]["id"]) == ([], dataset["id"])
    table = pd.read_csv(realdata.path("raw/fred_SOFR.csv"), index_col=0)["SOFR"].dropna()["2022-09":"2023-06-15"]
    handle = ql.YieldTermStructureHandle(quantlib.curve("2023-06-15", answer["base"]["curves"]["USD"]))
    quantlib_indices.publish(ql.Sofr(), {"dates": table.index, "rates": table.tolist()})
    assert answer["base"]["value"] == pytest.approx(their_swap(swap, ql.Sofr(handle), handle), abs=1e-12)
    wrong = {"market": where | {"fixings": {"SONIA": "sofr"}}, "shocks": [parallel()]}
    assert "no series of SONIA fixings" in api.refusal("/v1/stress", wrong)


@pytest.mark.parametrize(
    ("name", "terms", "expected"),
    [
        ("USD", {"index": None, "frequency": 1, "float_frequency": 1}, ["index_missing"]),
        ("USD-SOFR", {"index": None}, ["index_missing"]),
        ("USD-SOFR", {"index": None, "fixing_lag_days": 2}, []),
        ("USD", {"index": None}, []),
        ("USD", {"frequency": 2, "day_count": "30/360", "roll": "unadjusted"}, ["index_overridden"]),
    ],
)
def test_a_swap_that_may_not_be_the_one_meant_is_flagged(api, name, terms, expected):
    assert (
        codes(api.stress(market(**{name: curve()}), [parallel()], book(PAYER | {"maturity": "5Y"} | terms))) == expected
    )


def test_an_index_finds_its_own_curve(api):
    curves = {
        "ESTR": curve(quote="swap", index="ESTR"),
        "6M": curve([4.5], ["5Y"], quote="swap", index="EURIBOR_6M", discount_curve="ESTR"),
    }
    swap = PAYER | {"index": "EURIBOR_6M", "curve": "ESTR", "maturity": "5Y", "fixed_rate_pct": 4.5}
    assert api.stress(market(**curves), [parallel()], book(swap))["base"]["value"] == pytest.approx(0, abs=1e-3)
    assert codes(api.stress(market(**curves), [parallel()], book(swap | {"index": "EURIBOR_3M"}))) == ["index_mismatch"]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"index": "SONIA"}, "SONIA is a rate in GBP, and it is in USD"),
        ({"index": "LIBOR"}, "'SOFR', 'SONIA'"),
        ({"index": None, "lookback_days": 2}, "no effect without an overnight index"),
        ({"observation_shift": True}, "no effect without lookback_days"),
        ({"fixing_lag_days": 2}, "an overnight rate takes lookback_days"),
        ({"start": "2024-01-03", "spot_lag_days": 1}, "spot_lag_days has no effect"),
        ({"index": None, "payment_lag_days": 2}, "Give start or maturity as a date"),
        ({"calendar": "Mars"}, "'Mars' is not a calendar"),
    ],
)
def test_terms_that_cannot_hold_are_refused(api, terms, cause):
    body = {"market": market(USD=curve(currency="USD")), "shocks": [parallel()]}
    assert cause in api.refusal("/v1/stress", body | {"portfolio": book(PAYER | {"maturity": "5Y"} | terms)})
