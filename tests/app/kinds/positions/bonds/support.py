"""One position's row of an answer, and bonds as QuantLib has them."""

from datetime import date

import QuantLib as ql

from tests import quantlib
from tests.markets import book, curve, market, parallel

TWIST = {"kind": "twist", "short_bp": -130, "long_bp": 210, "short_tenor": 3, "long_tenor": 12}
SLOPED = curve([5.0, 4.3, 4.3, 4.4], [1, 5, 10, 30])


def flat(rate_pct):
    return curve([rate_pct], [1])


def stressed(api, as_of, *positions, shown=SLOPED, shocks=None):
    return api.stress(market(as_of, USD=shown), shocks or [parallel()], book(*positions), by=["position"])


def row(api, as_of, position, shown=SLOPED):
    """With its P&L for +100 bp, and the answer's warnings by code."""
    answer = stressed(api, as_of, position, shown=shown)
    warnings = {warning["code"]: warning["message"] for warning in answer["warnings"]}
    return answer["positions"][0] | {"pnl": answer["scenarios"][0]["pnl"], "warnings": warnings}


def refusal(api, position, as_of="2024-03-15", **more):
    body = {"market": market(as_of, USD=SLOPED) | more, "shocks": [parallel()], "portfolio": book(position)}
    return api.refusal("/v1/stress", body)


def before_and_after(answer, name="USD"):
    """QuantLib's curve and our positions' values, today and in each scenario."""
    cases = [(answer["base"], {}), *((one, one["pnl_by_position"]) for one in answer["scenarios"])]
    for case, changes in cases:
        handle = ql.YieldTermStructureHandle(quantlib.curve(answer["base"]["as_of"], case["curves"][name]))
        yield handle, [one["value"] + changes.get(one["id"], 0.0) for one in answer["positions"]]


def months_on(day, months):
    later = quantlib.day(day) + ql.Period(months, ql.Months)
    return date(later.year(), later.month(), later.dayOfMonth())


def callable_bond(terms, exercise_dates=None):
    """Of 100. Each call or put is taken on the coupon dates of its span, or on `exercise_dates`."""
    dates, options = quantlib.schedule(terms, terms.get("frequency", 2), adjusted=False), {}
    for field, side in (("calls", ql.Callability.Call), ("puts", ql.Callability.Put)):
        for span in terms.get(field, ()):
            first, last = quantlib.day(span["start"]), quantlib.day(span.get("end", terms["maturity"]))
            for day in exercise_dates or list(dates)[:-1]:
                if first <= day <= last:
                    options[day, side] = ql.Callability(ql.BondPrice(span["price"], ql.BondPrice.Clean), side, day)
    schedule = ql.CallabilitySchedule([options[key] for key in sorted(options)])
    count, coupons = quantlib.DAY_COUNTS[terms["day_count"]], [terms["coupon_pct"] / 100]
    return ql.CallableFixedRateBond(0, 100, dates, coupons, count, ql.Unadjusted, 100, dates[0], schedule)


def on_tree(bond, handle, steps, reversion=0.03, volatility=0.01):
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(handle, reversion, volatility), steps))
    return bond.NPV()
