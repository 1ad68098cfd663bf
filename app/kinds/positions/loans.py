"""Loans and mortgage pass-throughs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import BasisPoints, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Spread
from app.kinds.positions import indexed
from app.kinds.positions.banking import again, renewal_margins, together
from app.kinds.positions.indexed import Resetting
from app.kinds.positions.units import doubt_basis_points, doubt_rate, doubt_shares
from models.arrays import BP, PERCENT, Index, Mask, Vector
from models.columns import Coded
from models.pricing import ledger
from models.pricing.behaviour import BehaviourPricer
from models.pricing.coupons import coupons
from models.pricing.dates import DAYS_PER_YEAR, DayCount, accrual_per_year, day_number, month_of
from models.pricing.ledger import Ledger, LegPeriods, Renewal, ledger_of
from models.pricing.loans import (
    PREPAYMENT,
    PSA_CPR,
    SEASONS,
    Amortisation,
    Loans,
    Refinancing,
    RefinancingPricer,
    numbered,
    scheduled,
    seasoning,
)
from models.pricing.pricer import Pricer
from models.risk.ageing import Ageing, LedgerAgeing, Several
from models.risk.ageing_loans import RefinancingAgeing

Share: TypeAlias = Annotated[float, Field(ge=0, le=100)]

_REFINANCING = (
    "refinancing_years",
    "lowest_cpr_pct",
    "highest_cpr_pct",
    "refinancing_steepness",
    "refinancing_midpoint",
)
_FLOATING = ("index", "projection_curve", "fixing_pct", "floor_pct")


class Loan(Resetting):
    """A loan that has been drawn, or a pass-through of many. `notional` is what is owed today."""

    kind: Literal["loan"]
    coupon_pct: Percent | None = Field(default=None, description="The borrower's fixed rate.")
    margin_bp: BasisPoints | None = Field(default=None, description="Makes it float, at this over the floating rate.")
    floor_pct: Percent | None = Field(default=None, description="Of a floating loan's whole rate.")
    amortisation: Amortisation = Field(
        default="bullet", description="Principal at the end, in equal parts, or in level instalments with interest."
    )
    frequency: Frequency = 12
    day_count: DayCount = "30/360"
    spread_bp: Spread = 0
    renewal_margin_bp: BasisPoints | None = Field(
        default=None,
        description="Of new loans like it, over the par rate. Default: its own rate over today's par rate.",
    )
    cpr_pct: Share | None = Field(default=None, description="The share that is prepaid in a year.")
    psa_pct: float | None = Field(
        default=None, ge=0, le=1_666, description="100 builds up to a CPR of 6% at 30 months."
    )
    age_months: float | None = Field(
        default=None, ge=0, le=1_800, description="When the running period began. Default: from `start`."
    )
    servicing_bp: float = Field(default=0, ge=0, le=10_000, description="Kept from the interest by others.")
    delay_days: int = Field(default=0, ge=0, le=90, description="From the end of a period until the holder is paid.")
    refinancing_rate_pct: float | None = Field(
        default=None, gt=0, le=1_000, description="Today's rate on a new loan. It makes prepayment depend on rates."
    )
    refinancing_years: float = Field(default=10, gt=0, le=50, description="That rate moves with this zero rate.")
    lowest_cpr_pct: float = Field(default=2.2416, gt=0, le=100, description="Where the refinancing curve starts.")
    highest_cpr_pct: Share = Field(default=45.8784, description="Where it ends.")
    refinancing_steepness: float = Field(default=5.952, gt=0, le=1_000)
    refinancing_midpoint: float = Field(default=1.089, gt=0, le=10, description="In the loan's rate over a new one's.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.coupon_pct is None) == (self.margin_bp is None):
            raise ValueError("give either coupon_pct, for a fixed rate, or margin_bp, for a floating one")
        if self.cpr_pct is not None and self.psa_pct is not None:
            raise ValueError("give either cpr_pct or psa_pct")
        for name in _FLOATING:
            self.refuse_idle(name, "a floating rate", self.margin_bp is not None)
        for name in _REFINANCING:
            self.refuse_idle(name, "refinancing_rate_pct", self.refinancing_rate_pct)
        self.refuse_idle("refinancing_rate_pct", "a fixed rate", self.coupon_pct is not None)
        return self


def _periods(holdings: Holdings[Loan]) -> LegPeriods:
    lags = indexed.payment_lags(holdings, usual=False)
    day_count = indexed.term(holdings, "day_count", lambda index: index.day_count)
    frequency = indexed.term(holdings, "frequency", lambda index: 12 if index.overnight else index.note_frequency)
    start = indexed.starts(holdings)
    legs = legs_of(holdings, frequency.array(), day_count, adjust_accrual=True, start=start, payment_lag=lags)
    periods = holdings.periods(legs)
    first = np.full(len(holdings), -np.inf)
    firsts = np.flatnonzero(np.diff(periods.leg, prepend=-1))
    first[periods.leg[firsts]] = periods.start[firsts]
    holdings.refuse(first > 7 / DAYS_PER_YEAR, "it is not drawn yet. Give a commitment's payments as `cashflows`.")
    holdings.flag("matured", np.isinf(first), "nothing is left to pay, so the value is zero")
    if not (delay := holdings.column("delay_days")).any():
        return periods
    delay = delay / np.where(
        legs.dated, DAYS_PER_YEAR, 360
    )  # without dates a month has 30 days, as in SIFMA's formulas
    return replace(periods, payment=periods.payment + delay[periods.leg])


def _ages(holdings: Holdings[Loan], periods: LegPeriods, needed: Mask) -> Vector:
    """In months, at the end of each period."""
    legs, stated, place = periods.legs, holdings.column("age_months"), numbered(periods.final)[0]
    began = np.where(legs.dated, (legs.start - day_number(holdings.market.as_of)) / DAYS_PER_YEAR, 0.0)
    holdings.refuse(needed & np.isnan(stated) & np.isnan(began), "its prepayment needs `start` or age_months.")
    since = (periods.start[np.arange(place.size) - place] - began[periods.leg]) * 12 / (1 + 0.25 / DAYS_PER_YEAR)
    before = np.where(np.isnan(stated[periods.leg]), np.maximum(np.rint(since), 0), stated[periods.leg])
    return np.nan_to_num(before) + (place + 1) * 12 / legs.frequency[periods.leg]


def _prepayment(holdings: Holdings[Loan], periods: LegPeriods, refinancing: Refinancing | None) -> Vector:
    """Each period's CPR on today's curve."""
    cpr, psa, leg = holdings.column("cpr_pct", PERCENT), holdings.column("psa_pct", PERCENT), periods.leg
    modelled = np.isnan(cpr) & np.isnan(psa) & (refinancing is not None)
    rates: Vector = np.nan_to_num(cpr)[leg]
    if (seasons := modelled | ~np.isnan(psa)).any():
        full: Vector = np.nan_to_num(psa)[leg] * PSA_CPR
        if refinancing is not None:
            days = day_number(holdings.market.as_of) + np.rint(periods.end * DAYS_PER_YEAR).astype(np.int64)
            full += (modelled * refinancing.cpr(0.0))[leg] * SEASONS[month_of(days) % 12]
        rates += full * seasoning(_ages(holdings, periods, seasons))
    return rates


def _refinancing(holdings: Holdings[Loan]) -> Refinancing | None:
    if np.isnan(rate := holdings.column("refinancing_rate_pct", PERCENT)).any():
        return None
    lowest, highest = holdings.column("lowest_cpr_pct", PERCENT), holdings.column("highest_cpr_pct", PERCENT)
    holdings.refuse(highest < lowest, "its highest_cpr_pct is below its lowest_cpr_pct.")
    shape = holdings.column("refinancing_steepness"), holdings.column("refinancing_midpoint")
    coupon, tenor = holdings.column("coupon_pct", PERCENT), holdings.column("refinancing_years")
    return Refinancing(coupon, rate, tenor, lowest, highest, *shape)


def _floating(holdings: Holdings[Loan], periods: LegPeriods, margins: Ledger) -> tuple[Ledger, Vector]:
    """The periods on a balance of one, and each loan's floating rate today, a year."""
    projections, leg = indexed.projections(holdings), periods.leg
    fixing, floor = holdings.column("fixing_pct", PERCENT), holdings.column("floor_pct", PERCENT)
    rates = coupons(periods, holdings.market, projections, fixing, indexed.resets(holdings))
    indexed.flag_fixings(holdings, (leg, rates))
    (unit,) = ledger.floating(margins, rates, holdings.curves, projections)
    firsts, today = np.flatnonzero(np.diff(leg, prepend=-1)), np.zeros(len(holdings))
    earned = rates.interest(holdings.market.curves[projections[0]])[firsts]
    today[leg[firsts]] = earned / np.maximum(periods.accrual[firsts], 1e-9)
    if np.isnan(floor).all():
        return unit, today
    least = (np.nan_to_num(floor, nan=-np.inf) - holdings.column("servicing_bp", BP))[leg]
    lowest, open_ = np.where(periods.accrual > 0, least, 0.0) * periods.accrual, rates.growth > 0
    lifted = np.where(open_, unit.interest, np.maximum(unit.interest, lowest))
    accrued = np.where(lifted > unit.interest, np.nan_to_num(least, neginf=0.0) * periods.elapsed, unit.accrued)
    room = np.divide(lowest - unit.interest, rates.growth, out=np.full(leg.size, -np.inf), where=open_)
    return replace(unit, interest=lifted, accrued=accrued, least=room), today


def _loans(holdings: Holdings[Loan], *, renewing: bool = False) -> Loans:
    """Of one sort. Only a projection needs the margins of their replacements."""
    periods, curve = _periods(holdings), holdings.curves[0]
    legs, leg, spread = periods.legs, periods.leg, holdings.column("spread_bp", BP)
    floats = bool(np.isnan(holdings.column("coupon_pct")[0]))
    gross = holdings.column("margin_bp", BP) if floats else holdings.column("coupon_pct", PERCENT)
    net, stated = gross - holdings.column("servicing_bp", BP), holdings.column("renewal_margin_bp", BP)
    terms = Renewal.like(periods, np.where(np.isnan(stated), net, stated), floating=floats)
    basis = legs.day_count.array(accrual_per_year, float)
    if floats:
        floor = np.nan_to_num(holdings.column("floor_pct", PERCENT), nan=-np.inf) - (gross - net)
        terms = replace(terms, floor=floor * basis)
    elif renewing:
        terms = renewal_margins(holdings, terms)
    unit = replace(ledger_of(periods, np.ones(leg.size), net[leg], spread, terms), curve=curve)
    if floats and leg.size:
        unit, today = _floating(holdings, periods, unit)
        gross = np.fmax(gross + today, holdings.column("floor_pct", PERCENT))
    style = holdings.coded("amortisation")
    share = scheduled(
        periods, style.where("linear".__eq__), style.where("annuity".__eq__), gross * basis / legs.frequency
    )
    owed, refinancing = share * (holdings.column("notional") * holdings.exchange_rates)[leg], _refinancing(holdings)
    cpr = _prepayment(holdings, periods, refinancing)
    return Loans(unit, owed, periods.final, (1 / legs.frequency)[leg], cpr, refinancing)


def _sorts(holdings: Holdings[Loan]) -> Iterator[tuple[Index, Holdings[Loan], str]]:
    """Loans that are priced alike, with the multiplier that reaches them: only fixed rates give a reason to prepay."""
    given = [Coded.of((~np.isnan(holdings.column(name))).tolist()) for name in ("coupon_pct", "refinancing_rate_pct")]
    keys = Coded.zip(*given, holdings.curves, indexed.projections(holdings), holdings.coded("index"))
    for (fixed, *_), rows in keys.groups():
        some = holdings.take(rows)
        prepays = fixed and (np.fmax(some.column("cpr_pct"), some.column("psa_pct")) > 0).any()
        yield rows, some, PREPAYMENT if prepays else ""


def _pricer(holdings: Holdings[Loan], behaviour: str) -> Pricer:
    market, loans = holdings.market, _loans(holdings)
    if loans.refinancing is not None:
        return RefinancingPricer(market, loans)

    def scaled(multiplier: float) -> list[Ledger]:
        return [_loans(again(holdings)).ledger(multiplier)]

    return BehaviourPricer(market, [loans.ledger(1.0)], scaled, behaviour)


def _doubt_units(holdings: Holdings[Loan]) -> None:
    for field in ("coupon_pct", "floor_pct", "refinancing_rate_pct"):
        doubt_rate(holdings, field)
    doubt_basis_points(holdings, "margin_bp", 5)
    doubt_shares(holdings, cpr_pct=0.3, psa_pct=5)


def build(holdings: Holdings[Loan]) -> Pricer:
    _doubt_units(holdings)
    return together(holdings, [(rows, _pricer(some, behaviour)) for rows, some, behaviour in _sorts(holdings)])


def _ageing(holdings: Holdings[Loan], behaviour: str) -> Ageing:
    loans = _loans(holdings, renewing=True)
    if loans.refinancing is not None:
        return RefinancingAgeing(loans)
    return LedgerAgeing(len(holdings), lambda multiplier: [loans.ledger(multiplier)], (behaviour, loans.unit.curve))


def age(holdings: Holdings[Loan]) -> Ageing:
    _doubt_units(holdings)
    return Several(len(holdings), [(rows, _ageing(some, behaviour)) for rows, some, behaviour in _sorts(holdings)])


EXAMPLE = {
    "id": "mortgages",
    "kind": "loan",
    "curve": "USD",
    "notional": 20_000_000,
    "coupon_pct": 6.0,
    "start": "2022-06-01",
    "maturity": "2052-06-01",
    "amortisation": "annuity",
    "psa_pct": 150,
}
BEHAVIOUR = ("cpr_pct", "psa_pct", "refinancing_rate_pct", *_REFINANCING, "renewal_margin_bp")
KINDS = (PositionKind(Loan, build, EXAMPLE, age=age, behaviour=BEHAVIOUR),)
