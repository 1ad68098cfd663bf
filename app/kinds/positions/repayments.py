"""Notionals that are repaid in parts."""

from datetime import date

import numpy as np
from pydantic import Field

from app.engine.fields import DayOrTenor, Money, Schema
from app.engine.portfolio.holdings import Holdings
from models.arrays import Index, Vector, sums
from models.pricing.dates import DAYS_PER_YEAR, date_of, day_number
from models.pricing.schedule import Legs, Periods

_APART = 1_024.0  # years between positions, when all their times are laid on one line
_ROLLED = 6.5 / DAYS_PER_YEAR  # the furthest that a roll moves a date
_SAME = 0.01 / DAYS_PER_YEAR


class Repayment(Schema):
    """A part of the notional that is repaid before maturity."""

    date: DayOrTenor = Field(description="A coupon date.")
    amount: Money = Field(description="Of the notional. For a short position it may have either sign.")


class Amortising(Schema):
    repayments: tuple[Repayment, ...] = Field(
        default=(),
        max_length=2_000,
        fail_fast=True,
        description="`notional` is the amount before the first of these. Any rest is repaid at maturity.",
    )


def balances(holdings: Holdings[Amortising], legs: Legs, periods: Periods) -> Vector | None:
    """The share of its position's notional that is outstanding in each period; None if nothing amortises."""
    if "repayments" not in holdings.terms.fields:
        return None
    lists, today = holdings.coded("repayments"), day_number(holdings.market.as_of)
    if not any(lists.values):
        return None

    def years(when: date | float) -> float:
        return (day_number(when) - today) / DAYS_PER_YEAR if isinstance(when, date) else when

    def when(row: int) -> str:
        days = time[row] * DAYS_PER_YEAR
        return f"on {date_of(today + round(days))}" if legs.dated[owner[row]] else f"at {time[row]:g} years"

    def refuse(wrong: np.ndarray, why: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise holdings.fault(int(owner[row]), f"its repayment {when(row)} {why}.")

    tables = [np.array([(years(one.date), one.amount) for one in own]).reshape(-1, 2) for own in lists.values]
    sizes = np.array([len(table) for table in tables])
    counts, count = sizes[lists.codes], len(holdings)
    owner = np.arange(count).repeat(counts)
    listed = np.arange(owner.size) + ((sizes.cumsum() - sizes)[lists.codes] - (counts.cumsum() - counts))[owner]
    (time, amount), notional = np.vstack(tables)[listed].T, holdings.column("notional")
    refuse((amount < 0) & (notional[owner] > 0), "is negative, and a notional that grows is not supported")
    repaid = sums(owner, np.abs(amount), count)
    holdings.refuse(
        repaid > np.abs(notional) * (1 + 1e-9),
        lambda at: (
            f"its repayments add up to {repaid[at]:g}, more than its notional of {abs(notional[at]):g}. The "
            "notional is the amount before the first repayment listed."
        ),
    )
    if not periods.leg.size:
        return None

    # The first period that ends on or after each repayment, allowing for rolls, must end on it, or have followed it.
    order: Index = periods.leg.argsort(kind="stable")
    leg = periods.leg[order]
    start, end, paid = (column[order] for column in (periods.start, periods.end, periods.payment))
    slack = np.where(legs.rolling.where(lambda rolling: rolling[0] != "unadjusted"), _ROLLED, _SAME)[owner]
    line = leg * _APART + end
    period: Index = np.minimum(line.searchsorted(owner * _APART + np.clip(time, -1, _APART / 2) - slack), leg.size - 1)
    following = np.minimum(period + 1, leg.size - 1)  # the nearer of the two, if the last period is only days long
    period += (following > period) & (leg[following] == owner) & (abs(end[following] - time) < abs(end[period] - time))
    own, live = leg[period] == owner, np.bincount(leg, minlength=count)[owner] > 0
    adjusted = legs.rolling.where(lambda rolling: rolling[2])[owner]
    on_end = own & (np.abs(end[period] - time) <= np.where(adjusted, slack, _SAME))
    on_end |= own & (np.abs(paid[period] - time) <= _SAME)
    early = time < np.where(legs.dated, (legs.start - today) / DAYS_PER_YEAR, legs.start)[owner] + _SAME
    past = ~on_end & ~early & own & (period == leg.searchsorted(owner)) & (time <= start[period] + slack)
    refuse(live & ~on_end & ~past, "is not on a coupon date between its start and maturity")

    share = np.abs(amount) / np.maximum(np.abs(notional[owner]), 1e-300)
    falls = sums(period[on_end], share[on_end], leg.size)
    before = falls.cumsum() - falls
    left = 1 - sums(owner[past], share[past], count)[leg] - (before - before[leg.searchsorted(leg)])
    shares: Vector = np.empty(leg.size)
    shares[order] = np.where(left < 1e-9, 0.0, left)
    return shares
