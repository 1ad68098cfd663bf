"""A projection as a plain loop over QuantLib: path by path, step by step, position by position.

Books are dated, on one curve whose pillars are whole days, and their dates lie before the 29th of a month.
"""

from dataclasses import dataclass
from math import gcd

import numpy as np
import QuantLib as ql

AS_OF = "2024-03-15"
TODAY = ql.DateParser.parseISO(AS_OF)
DAYS = np.array([30, 91, 365, 730, 1825, 3650, 10950])
RATES = np.array([5.2, 5.1, 4.8, 4.4, 4.1, 4.2, 4.4]) / 100
MARKET = {
    "as_of": AS_OF,
    "curves": {"USD": {"tenors": (DAYS / 365).tolist(), "rates": RATES.tolist(), "unit": "decimal", "currency": "USD"}},
}
_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
}


@dataclass
class Path:
    """Moves at the pillars, which build up over some years."""

    shifts_bp: np.ndarray
    over: float = 0.0

    def __post_init__(self):
        self._curves = {}

    def request(self):
        shock = {
            "kind": "moves",
            "moves": {"USD": {"tenors": (DAYS / 365).tolist(), "shifts_bp": list(self.shifts_bp)}},
        }
        return {"kind": "shock", "shock": shock} | ({"over": self.over} if self.over else {})

    def curve(self, day):
        if day not in self._curves:
            rates = list(RATES + self.shifts_bp * 1e-4 * (min((day - TODAY) / 365 / self.over, 1) if self.over else 1))
            dates = [day, *(day + int(days) for days in DAYS), day + 25_000]
            self._curves[day] = ql.ZeroCurve(dates, [rates[0], *rates, rates[-1]], ql.Actual365Fixed())
        return self._curves[day]


HELD = Path(np.zeros(DAYS.size))


def schedule(start, end, months):
    terms = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False
    return ql.Schedule(start, end, ql.Period(months, ql.Months), *terms)


def par_rate(curve, dates, months):
    return (1 - curve.discount(dates[-1])) / (months / 12 * sum(curve.discount(day) for day in dates[1:]))


@dataclass
class Leg:
    coupons: list
    repayments: list  # of (day, amount)
    term: int  # months, of a replacement
    period: int
    margin: float
    spread: float = 0.0
    gearing: float = 1.0
    at_par: list = None  # a replacement's coupons without its margin

    def __post_init__(self):
        self.interest = ql.Leg(self.coupons)
        self.valued = ql.Leg([*(self.at_par or self.coupons), *(ql.SimpleCashFlow(a, d) for d, a in self.repayments)])
        self.bare = self.at_par and ql.Leg(self.at_par)
        self.due = [(one.date(), one) for one in self.coupons]
        self.accrued = ql.CashFlows.accruedAmount(self.interest, False, TODAY)

    def replacement(self, day, amount, path):
        period = gcd(self.term, self.period)
        dates = schedule(day, day + ql.Period(self.term, ql.Months), period)
        par = par_rate(path.curve(day), list(dates), period)
        paying, bare = (
            list(ql.FixedRateLeg(dates, _COUNTS["ACT/ACT"], [amount], [rate]))
            for rate in (self.gearing * par + self.margin, par)
        )
        return Leg(
            paying, [(dates[len(dates) - 1], amount)], self.term, self.period, self.margin, 0.0, self.gearing, bare
        )


def _balances(terms, count, rate, months):
    """What is owed in each period."""
    balance, owed = terms["notional"], []
    prepaid = 1 - (1 - terms.get("cpr_pct", 0) / 100) ** (months / 12)
    for left in range(count, 0, -1):
        owed.append(balance)
        periodic, style = rate * months / 12, terms.get("amortisation", "bullet")
        share = {"bullet": 0, "linear": 1 / left, "annuity": periodic / ((1 + periodic) ** left - 1)}[style]
        balance *= (1 - share) * (1 - prepaid)
    return owed


def _leg(terms, sign, months, day_count, indices, rate=None):
    """Fixed at `rate`, or else floating."""
    start, end = (ql.DateParser.parseISO(terms[name]) for name in ("start", "maturity"))
    every = list(schedule(start, end, months))
    dates = every[sum(day <= TODAY for day in every) - 1 :]
    basis, margin = 365 / 360 if day_count == "ACT/360" else 1, terms.get("margin_bp", 0) * 1e-4
    owed = [sign * one for one in _balances(terms, len(dates) - 1, basis * (rate or 0.05), months)]
    repayments = list(zip(dates[1:], -np.diff([*owed, 0]), strict=True))
    periods, spread = schedule(dates[0], end, months), terms.get("spread_bp", 0) * 1e-4
    if rate is None:
        gearing = terms.get("pass_through_pct", 100) / 100
        running = ql.FixedRateCoupon(
            dates[1], owed[0], terms["fixing_pct"] / 100 + margin, _COUNTS[day_count], *dates[:2]
        )
        later = ql.IborLeg(owed, periods, indices[months], _COUNTS[day_count], ql.Unadjusted, [0], [gearing], [margin])
        return Leg([running, *later[1:]], repayments, months, months, margin * basis, spread, gearing)
    term = months * (len(every) - 1)
    if terms["kind"] in ("loan", "deposit"):
        period = gcd(term, months)
        discount = [HELD.curve(TODAY).discount(month / 12) for month in range(period, term + 1, period)]
        margin = rate * basis - (1 - discount[-1]) / (period / 12 * sum(discount))
    else:
        margin = spread
    return Leg(
        list(ql.FixedRateLeg(periods, _COUNTS[day_count], owed, [rate])), repayments, term, months, margin, spread
    )


def legs_of(terms, indices):
    months, day_count = 12 // terms["frequency"], terms["day_count"]
    if terms["kind"] == "swap":
        fixed = _leg(terms, -1, months, day_count, indices, terms["fixed_rate_pct"] / 100)
        return [fixed, _leg(terms, 1, 3, "ACT/360", indices)]
    rate = terms["coupon_pct"] / 100 if "coupon_pct" in terms else None
    return [_leg(terms, -1 if terms["kind"] == "deposit" else 1, months, day_count, indices, rate)]


def fixings(path, months, handle):
    """Indices with the path's rate of every day."""
    indices = {}
    for tenor in (1, 3):
        period, terms = ql.Period(tenor, ql.Months), (ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False)
        indices[tenor] = index = ql.IborIndex("path", period, 0, *terms, ql.Actual360(), handle)
        index.clearFixings()
        days = [TODAY + at for at in range(31 * months + 1)]
        rates = [path.curve(day).forwardRate(day, day + period, ql.Actual360(), ql.Simple).rate() for day in days]
        index.addFixings(days, rates)
    return indices


def project(positions, path, months, renew, indices, handle):
    """(3, months): income, cash and value."""
    ql.Settings.instance().evaluationDate = TODAY
    legs, found = [leg for terms in positions for leg in legs_of(terms, indices)], np.zeros((3, months))
    for step in range(months):
        day = TODAY + ql.Period(step + 1, ql.Months)
        ql.Settings.instance().evaluationDate = day
        handle.linkTo(curve := path.curve(day))
        for leg in legs:  # which grows as replacements are made
            interest = principal = 0.0
            while leg.due and leg.due[0][0] <= day:
                interest += leg.due.pop(0)[1].amount()
            while leg.repayments and leg.repayments[0][0] <= day:
                paid, amount = leg.repayments.pop(0)
                if renew and amount:
                    legs.append(leg.replacement(paid, amount, path))
                else:
                    principal += amount
            accrued = value = 0.0
            if leg.repayments:
                accrued = ql.CashFlows.accruedAmount(leg.interest, False, day)
                spreaded = leg.spread, ql.Actual365Fixed(), ql.Continuous, ql.Annual
                value = ql.CashFlows.npv(leg.valued, curve, *spreaded, False, day, day)
                if leg.bare:
                    value += accrued - ql.CashFlows.accruedAmount(leg.bare, False, day)
            found[:, step] += interest + accrued - leg.accrued, interest + principal, value
            leg.accrued = accrued
    return found


def random_book(count, seed, kinds=("bond", "floater", "swap", "mortgage", "floating_loan", "deposit")):
    random, positions = np.random.default_rng(seed), []
    terms_by_kind = {"mortgage": [180, 240, 300, 360], "deposit": [3, 6, 12, 24, 36]}
    for kind in random.choice(kinds, count).tolist():
        term = int(random.choice(terms_by_kind.get(kind, [12, 24, 60, 120])))
        first, day = np.datetime64(AS_OF[:7]) - int(random.integers(1, term)), int(random.integers(28))
        start, maturity = (str(month.astype("datetime64[D]") + day) for month in (first, first + term))
        rate, spread = round(random.uniform(1, 7), 2), int(random.integers(200))
        floats = {"day_count": "ACT/360", "fixing_pct": 5.3, "margin_bp": int(random.integers(300))}
        own = {
            "bond": {
                "coupon_pct": rate,
                "frequency": 2,
                "day_count": ["30/360", "ACT/ACT"][day % 2],
                "spread_bp": spread,
            },
            "floater": floats | {"frequency": 4, "spread_bp": spread},
            "swap": {
                "side": "pay_fixed",
                "fixed_rate_pct": rate,
                "frequency": 1,
                "day_count": "30/360",
                "fixing_pct": 5.3,
            },
            "mortgage": {
                "kind": "loan",
                "coupon_pct": rate,
                "frequency": 12,
                "day_count": "30/360",
                "spread_bp": spread,
            }
            | {"amortisation": "annuity", "cpr_pct": int(random.integers(20))},
            "floating_loan": floats | {"kind": "loan", "frequency": [4, 12][day % 2], "amortisation": "linear"},
            "deposit": {"coupon_pct": rate, "frequency": 12 // min(term, 12), "day_count": "ACT/365F"},
        }[kind]
        notional = float(random.integers(10, 1_000) * 1_000)
        positions.append({"kind": kind, "notional": notional, "start": start, "maturity": maturity} | own)
    return positions
