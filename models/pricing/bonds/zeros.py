"""Yields of bills and other single payments."""

import numpy as np

from models.arrays import Index, Mask, Vector
from models.pricing.bonds.coupons import periods_back
from models.pricing.bonds.yields import Runs, YieldRule, Yields
from models.pricing.dates import add_months, month_of


def zero_yields(
    amount: Vector, maturity: Vector, settlement: Index, years: Vector, frequency: Index, rules: dict[YieldRule, Mask]
) -> Yields:
    """`maturity` is a day, or NaN for a payment at a tenor. `years` are ACT/365F from settlement to payment.

    Time is counted in the periods that a coupon bond would have. Within a year the street and auction rules give
    the US Treasury's investment rate, in which the part of a half-year earns simple interest.
    """
    time, rows = years.copy(), np.flatnonzero(maturity > settlement)
    end, start, often, always = maturity[rows].astype(np.int64), settlement[rows], frequency[rows], rows >= 0
    whole = (month_of(end) - month_of(start)) * often // 12
    whole -= periods_back(end, whole, often, always) <= start
    later, earlier = periods_back(end, whole, often, always), periods_back(end, whole + 1, often, always)
    time[rows] = (whole + (later - start) / (later - earlier)) / often

    year = add_months(settlement, 12) - settlement
    short, none = years * 365 <= year, np.zeros(years.size, bool)
    bill = short & (rules.get("street", none) | rules.get("us_auction", none))
    time = np.where(bill & (maturity > settlement), years * 365 / year, np.where(bill, years, time))
    simple = np.where(bill | rules.get("us_auction", none), time % (1 / frequency), 0.0)
    due = np.flatnonzero(years > 0)
    runs = Runs(due, amount[due], time[due], time[due], np.ones(due.size))
    term = np.where(short & rules.get("money_market", none), years, np.nan)
    return Yields(runs, frequency.astype(float), simple, term, np.zeros(years.size))
