"""Indices, and the instruments on them, as QuantLib objects."""

import QuantLib as ql

from tests.quantlib import DAY_COUNTS, ROLLS, day

# Spot lag, payment lag, the fixed leg's day count, the calendar, and the index on a curve.
MARKETS = {
    "SOFR": (2, 2, "ACT/360", ql.UnitedStates(ql.UnitedStates.SOFR), ql.Sofr),
    "SONIA": (0, 0, "ACT/365F", ql.UnitedKingdom(ql.UnitedKingdom.Exchange), ql.Sonia),
    "ESTR": (2, 1, "ACT/360", ql.TARGET(), ql.Estr),
    "TONA": (2, 2, "ACT/365F", ql.Japan(), ql.Tonar),
    "SARON": (2, 2, "ACT/360", ql.Switzerland(), ql.Saron),
    "CORRA": (1, 1, "ACT/365F", ql.Canada(), ql.Corra),
    "EURIBOR_3M": (2, 0, "30E/360", ql.TARGET(), ql.Euribor3M),
    "EURIBOR_6M": (2, 0, "30E/360", ql.TARGET(), ql.Euribor6M),
}


def publish(index, fixings):
    """Make these the index's only fixings."""
    ql.IndexManager.instance().clearHistories()
    ql.IborCoupon.createAtParCoupons()
    index.addFixings([day(one) for one in fixings["dates"]], [rate / 100 for rate in fixings["rates"]])


def dates(terms, frequency):
    calendar, roll = MARKETS[terms["index"]][3], ROLLS[terms.get("roll", "modified_following")]
    tenor = ql.Period(12 // frequency, ql.Months)
    start, end = day(terms["start"]), day(terms["maturity"])
    return ql.Schedule(start, end, tenor, calendar, roll, roll, ql.DateGeneration.Backward, False)


def balances(terms, schedule):
    """Each period's notional: what is left after the repayments up to its start."""
    calendar = MARKETS[terms["index"]][3]
    repaid = [
        (calendar.adjust(day(one["date"]), ql.ModifiedFollowing), one["amount"]) for one in terms.get("repayments", ())
    ]
    return [
        terms["notional"] - sum(amount for when, amount in repaid if when <= start) for start in list(schedule)[:-1]
    ]


def floating_leg(terms, frequency, payment_lag, index):
    schedule, calendar = dates(terms, frequency), MARKETS[terms["index"]][3]
    common = {"spreads": [terms.get("margin_bp", 0) / 1e4], "paymentCalendar": calendar, "paymentLag": payment_lag}
    if terms["index"].startswith("EURIBOR"):
        return ql.IborLeg(balances(terms, schedule), schedule, index, ql.Actual360(), **common)
    if "lookback_days" in terms:
        common |= {
            "lookbackDays": terms["lookback_days"],
            "applyObservationShift": terms.get("observation_shift", False),
        }
    return ql.OvernightLeg(balances(terms, schedule), schedule, index, index.dayCounter(), **common)


def swap(terms, index):
    _, lag, day_count, calendar, _ = MARKETS[terms["index"]]
    lag, schedule = terms.get("payment_lag_days", lag), dates(terms, terms.get("frequency", 1))
    fixed = ql.FixedRateLeg(
        schedule,
        DAY_COUNTS[terms.get("day_count", day_count)],
        balances(terms, schedule),
        [terms["fixed_rate_pct"] / 100],
        paymentCalendar=calendar,
        paymentLag=lag,
    )
    usual = {"EURIBOR_3M": 4, "EURIBOR_6M": 2}.get(terms["index"], terms.get("frequency", 1))
    floating = floating_leg(terms, terms.get("float_frequency", usual), lag, index)
    return ql.Swap(*((fixed, floating) if terms["side"] == "pay_fixed" else (floating, fixed)))
