"""Deposits that a bank has taken: with a term, or without one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import BasisPoints, DayOrTenor, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Scheduled, Spread
from app.kinds.positions.banking import again, renewal_margins, together
from app.kinds.positions.loans import Share
from app.kinds.positions.units import doubt_rate, doubt_shares
from models.arrays import BP, PERCENT, Index
from models.columns import Coded
from models.pricing import deposits
from models.pricing.behaviour import BehaviourPricer
from models.pricing.dates import DayCount
from models.pricing.deposits import REDEMPTION, RunOff
from models.pricing.ledger import Ledger, Renewal, ledger_of
from models.pricing.pricer import Pricer
from models.risk.ageing import Ageing, LedgerAgeing, Several
from models.shocks.supervisory_tables import DepositCategory

_TERM = ("start", "stub", "end_of_month", "roll", "holidays", "calendar", "frequency", "day_count")
_TERM_BEHAVIOUR = ("redemption_pct", "renewal_margin_bp")
_CORE_BEHAVIOUR = ("category", "core_pct", "core_life_years", "run_off", "pass_through_pct", "floor_pct")


class Deposit(Scheduled):
    """Money that is owed to a customer, so its value is negative. Without a maturity it is repayable on demand."""

    kind: Literal["deposit"]
    notional: float = Field(ge=0, le=1e18, description="The customer's balance. Money placed elsewhere is a `loan`.")
    coupon_pct: Percent = Field(description="The rate that it pays today.")
    maturity: DayOrTenor | None = Field(default=None, description="A date, or a tenor from the start.")  # type: ignore[assignment]
    frequency: Frequency = Field(default=1, description="So a term of up to a year pays its interest at the end.")
    day_count: DayCount = "ACT/365F"
    spread_bp: Spread = 0
    redemption_pct: Share = Field(default=0, description="The share of a term deposit that is withdrawn overnight.")
    renewal_margin_bp: BasisPoints | None = Field(
        default=None,
        description="Of new term deposits, over the par rate. Default: its own rate over today's par rate.",
    )
    category: DepositCategory | None = Field(default=None, description="For the supervisors' caps on the core.")
    core_pct: Share | None = Field(default=None, description="The share that stays. The rest may leave overnight.")
    core_life_years: float | None = Field(default=None, ge=1 / 12, le=15, description="The core's average life.")
    run_off: RunOff = Field(default="linear", description="How the core leaves, month by month.")
    pass_through_pct: Share | None = Field(
        default=None, description="The share of a change in the one-month rate that reaches the deposit's rate."
    )
    floor_pct: Percent | None = Field(
        default=None, description="Its rate falls no lower. Default: zero, or its rate today if that is negative."
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for name in (*_TERM, *_TERM_BEHAVIOUR):
            self.refuse_idle(name, "a maturity", self.maturity)
        if self.maturity is not None:
            if given := [name for name in _CORE_BEHAVIOUR if self.changed(name)]:
                raise ValueError(f"{given[0]} describes a deposit without a maturity")
        elif self.core_pct is None or self.pass_through_pct is None:
            raise ValueError("a deposit without a maturity needs core_pct and pass_through_pct")
        elif self.core_pct and self.core_life_years is None:
            raise ValueError("a core needs its average life, core_life_years")
        return self


def _term(holdings: Holdings[Deposit], *, renewing: bool) -> Ledger:
    """As agreed, without early redemption."""
    legs = legs_of(holdings, holdings.column("frequency"), holdings.coded("day_count"), adjust_accrual=True)
    periods, rate, stated = (
        holdings.periods(legs),
        holdings.column("coupon_pct", PERCENT),
        holdings.column("renewal_margin_bp", BP),
    )
    leg, first = periods.leg, np.full(len(holdings), np.inf)
    np.minimum.at(first, leg, periods.start)
    holdings.flag("matured", np.isinf(first), "nothing is left to pay, so the value is zero")
    holdings.refuse(np.isfinite(first) & (first > 0), "it is not placed yet. Give its payments as `cashflows`.")
    holdings.flag(
        "start_assumed", legs.dated & np.isnan(legs.start), "interest is taken to run for a whole period; set start"
    )
    terms = Renewal.like(periods, np.where(np.isnan(stated), rate, stated), floating=False)
    owed = -holdings.column("notional") * holdings.exchange_rates
    terms = renewal_margins(holdings, terms) if renewing else terms
    return replace(
        ledger_of(periods, owed[leg], rate[leg], holdings.column("spread_bp", BP), terms), curve=holdings.curves[0]
    )


def _on_demand(holdings: Holdings[Deposit]) -> Ledger:
    rate, floor = holdings.column("coupon_pct", PERCENT), holdings.column("floor_pct", PERCENT)
    holdings.refuse(floor > rate, "its floor_pct is above its coupon_pct.")
    terms = rate, holdings.column("pass_through_pct", PERCENT), np.where(np.isnan(floor), np.minimum(rate, 0.0), floor)
    life, style = np.nan_to_num(holdings.column("core_life_years"), nan=1 / 12), holdings.coded("run_off")
    shape = life, style.where("exponential".__eq__), style.where("bullet".__eq__)
    holdings.admit(int(deposits.run_off_months(*shape).sum()))
    owed, name = -holdings.column("notional") * holdings.exchange_rates, holdings.curves[0]
    core, spread = holdings.column("core_pct", PERCENT), holdings.column("spread_bp", BP)
    return deposits.non_maturity(
        name, holdings.market.curves[name], owed, core, deposits.core_shares(*shape), terms, spread
    )


def _ledgers(holdings: Holdings[Deposit], multiplier: float, *, renewing: bool = False) -> list[Ledger]:
    if not np.isnan(holdings.column("core_pct")[0]):
        return [_on_demand(holdings)]
    return deposits.redeemed(
        _term(holdings, renewing=renewing), multiplier * holdings.column("redemption_pct", PERCENT)
    )


def _sorts(holdings: Holdings[Deposit]) -> Iterator[tuple[Index, Holdings[Deposit], str]]:
    """Deposits that are priced alike, with the multiplier that reaches them."""
    for _, rows in Coded.zip(Coded.of(np.isnan(holdings.column("core_pct")).tolist()), holdings.curves).groups():
        some = holdings.take(rows)
        yield rows, some, REDEMPTION if some.column("redemption_pct").any() else ""


def _pricer(holdings: Holdings[Deposit], behaviour: str) -> Pricer:
    usual = _ledgers(holdings, 1.0)
    return BehaviourPricer(holdings.market, usual, lambda multiplier: _ledgers(again(holdings), multiplier), behaviour)


def _doubt_units(holdings: Holdings[Deposit]) -> None:
    """Money at call does earn a few basis points."""
    doubt_rate(holdings.take(holdings.terms.given("maturity") | (holdings.column("coupon_pct") > 1)), "coupon_pct")
    doubt_shares(holdings, core_pct=1, pass_through_pct=1, redemption_pct=0.3)


def build(holdings: Holdings[Deposit]) -> Pricer:
    _doubt_units(holdings)
    return together(holdings, [(rows, _pricer(some, behaviour)) for rows, some, behaviour in _sorts(holdings)])


def _ageing(holdings: Holdings[Deposit], behaviour: str) -> Ageing:
    usual = _ledgers(holdings, 1.0, renewing=True)

    def make(multiplier: float) -> list[Ledger]:
        return usual if multiplier == 1 else _ledgers(again(holdings), multiplier, renewing=True)

    return LedgerAgeing(len(holdings), make, (behaviour, holdings.curves[0]))


def age(holdings: Holdings[Deposit]) -> Ageing:
    _doubt_units(holdings)
    return Several(len(holdings), [(rows, _ageing(some, behaviour)) for rows, some, behaviour in _sorts(holdings)])


EXAMPLE = {
    "id": "current-accounts",
    "kind": "deposit",
    "curve": "USD",
    "notional": 15_000_000,
    "coupon_pct": 0.5,
    "category": "retail_transactional",
    "core_pct": 80,
    "core_life_years": 4,
    "pass_through_pct": 20,
}
KINDS = (PositionKind(Deposit, build, EXAMPLE, age=age, behaviour=(*_CORE_BEHAVIOUR, *_TERM_BEHAVIOUR)),)
