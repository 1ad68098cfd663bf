"""The one way through time: what positions pay along a path, and what then remains of them. No name defaults.

A family of instruments answers the two questions of `Ageing`. A projection asks them at every step of every path, and
`age` asks them once, of the path on which every curve keeps its shape.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from models.arrays import Index, Vector, sums
from models.columns import Coded
from models.credit.hazard import DEFAULTED, SURVIVING, TIMED
from models.credit.instruments import Claims
from models.credit.pricer import CreditPricer
from models.curves.interpolation import SAME_TENOR
from models.market import Curve, Market
from models.pricing.flows import Cashflows, by_key
from models.pricing.ledger import Ledger, accreting, settlements
from models.pricing.ledger_pricer import Together, price_ledgers
from models.pricing.pricer import Pricer
from models.projection.account import Account, Fixings, add_ledger
from models.projection.paths import Paths
from models.projection.renewal import add_renewals
from models.projection.timeline import Timeline

Price: TypeAlias = Callable[[Market], Pricer]

_SHORTEST_CDS = 1 / 12
_LONGEST_DAYS = 151 * 366


class Ageing(ABC):
    """Positions on their way through time. Amounts are in the reporting currency, at today's exchange rates."""

    @abstractmethod
    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        """What they pay on one path, with every option decided as the path stands on its day.

        Periods after `until` count only for the balance that they repay.
        """

    @abstractmethod
    def remaining(self, path: Paths, years: float) -> Price:
        """What is left after so many years of one path, timed from then. Accrued interest need not be worked out."""

    def in_cash(self) -> "Ageing":
        """The same positions as `age` holds them: an option that is exercised pays its value, and delivers nothing."""
        return self

    def depends_on(self, market: Market) -> set[str]:
        """The curves and surfaces."""
        pricer = self.remaining(Paths.held(market), 0.0)(market)
        return pricer.curves | pricer.surfaces

    def project(self, account: Account, groups: Index, paths: Paths, timeline: Timeline, *, renew: bool) -> None:
        """Add the positions to the account, each in its group. A family may override this for speed."""
        held = Paths.held(paths.market)
        opening = self.remaining(held, 0.0)(paths.market).values
        count = account.value.shape[2]
        account.value[:, 0] += sums(2 * groups, opening, count)
        for row, path in enumerate(paths.each()):
            own = account.on(slice(row, row + 1))
            for ledger in self.ledgers(path, timeline.horizon):
                add_ledger(own, ledger, groups, path, timeline, valued=False)
                if renew:
                    add_renewals(own, ledger, groups, path, timeline)
            for step, when in enumerate(timeline.times.tolist()[1:], 1):
                values = self.remaining(path, when)(path.market_at(when)).values
                own.value[0, step] += sums(2 * groups, values, count)


def settled(ledger: Ledger, path: Paths, years: float) -> Ledger:
    """With what one path has made certain after so many years counted as known interest."""
    if ledger.indexed is None:
        return ledger
    fixings = Fixings(path, ledger, *ledger.observed, years)
    rows = np.flatnonzero(fixings.begun(years))
    logs, until = fixings.known(rows, years)
    earned, over = np.expm1(logs[0]), until >= ledger.observed[1][rows]
    interest, indexed, least = ledger.interest.copy(), ledger.indexed.copy(), ledger.least
    if least is not None:
        earned, least = np.where(over, np.maximum(earned, least[rows]), earned), least.copy()
        least[rows] = (least[rows] - earned) / (1 + earned)
    interest[rows] += indexed[rows] * earned
    indexed[rows] *= np.where(over, 0.0, 1 + earned)
    return replace(ledger, interest=interest, indexed=indexed, least=least)


def later(ledger: Ledger, path: Paths, years: float) -> Ledger:
    """The periods that are unpaid after so many years of one path, timed from then."""
    return settled(ledger.take(ledger.payment > years + SAME_TENOR), path, years).shifted(years)


class LedgerAgeing(Ageing):
    """Positions whose principal does not depend on the path's rates, which are projected on all paths at once.

    `make` is given the path's multiplier on their `behaviour`, which is its name and the curve that it goes with.
    """

    def __init__(
        self, count: int, make: Callable[[float], list[Ledger]], behaviour: tuple[str, str] = ("", "")
    ) -> None:
        self._count, self._make, self._behaviour = count, lru_cache(maxsize=1)(make), behaviour

    def depends_on(self, market: Market) -> set[str]:
        return {name for one in self._make(1.0) if one.position.size for name in (one.curve, one.projection) if name}

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return self._make(float(path.multipliers(*self._behaviour)[0]))

    def remaining(self, path: Paths, years: float) -> Price:
        left = [later(ledger, path, years) for ledger in self.ledgers(path, years)]
        return lambda market: price_ledgers(market, left, self._count)

    def project(self, account: Account, groups: Index, paths: Paths, timeline: Timeline, *, renew: bool) -> None:
        multipliers = paths.multipliers(*self._behaviour)
        edges = [0, *(np.flatnonzero(np.diff(multipliers)) + 1).tolist(), len(paths)]
        for rows in map(slice, edges, edges[1:]):
            own, some = account.on(rows), paths.take(rows)
            for ledger in self._make(float(multipliers[rows.start])):
                add_ledger(own, ledger, groups, some, timeline)
                if renew:
                    add_renewals(own, ledger, groups, some, timeline)


class Several(Ageing):
    """Families that share some positions out between them."""

    def __init__(self, count: int, parts: Sequence[tuple[Index, Ageing]]) -> None:
        self._count, self._parts = count, parts

    def depends_on(self, market: Market) -> set[str]:
        return {name for _, part in self._parts for name in part.depends_on(market)}

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return [one.among(rows, self._count) for rows, part in self._parts for one in part.ledgers(path, until)]

    def remaining(self, path: Paths, years: float) -> Price:
        prices = [(rows, part.remaining(path, years)) for rows, part in self._parts]
        return lambda market: Together(market, self._count, [(rows, price(market)) for rows, price in prices])

    def project(self, account: Account, groups: Index, paths: Paths, timeline: Timeline, *, renew: bool) -> None:
        for rows, part in self._parts:
            part.project(account, groups[rows], paths, timeline, renew=renew)


def _following(ledgers: list[Ledger], count: int) -> list[Ledger]:
    """A swap's fixed leg is replaced at the par rate of the curve that its floating leg follows."""
    if not (floating := [one for one in ledgers if not one.funded and one.projection]):
        return ledgers
    follows = np.zeros(count, dtype=np.int64)
    for number, one in enumerate(floating):
        follows[one.position] = number
    names = Coded([one.projection or one.curve for one in floating], follows)[:]
    fixed = [one for one in ledgers if not one.projection]
    return floating + [own for one in fixed for own in one.split(Coded.constant(one.curve, count), names)]


def ledgers_of(market: Market, flows: Cashflows, spreads: Vector, exchange_rates: Vector) -> list[Ledger]:
    """`spreads` are the positions' own, which are folded into the amounts and must age too.

    A fixed rate is replaced at its spread over the par rate. Flows that state no interest accrete at today's yield.
    """
    ledgers = []
    for ledger in (ledger for make in flows.ledgers for ledger in make()):
        assert ledger.renewal is not None
        renewal = replace(ledger.renewal, margin=spreads) if ledger.indexed is None else ledger.renewal
        ledger = replace(ledger, spread=spreads, renewal=renewal)
        ledgers.append(ledger.settling(*flows.settling) if flows.settling else ledger)
    carry = flows.settling[1] if flows.settling else np.ones(spreads.size)
    for part in () if flows.ledgers else flows.fixed:
        folded = part.amount / carry[part.position]
        worth, amount = (
            folded * market.curves[part.curve].discount(part.time),
            folded * np.exp(spreads[part.position] * part.time),
        )
        ledgers.append(replace(accreting(part.curve, part.position, part.time, amount, worth, spreads), carry=carry))
    return [ledger.times(exchange_rates[ledger.position]) for ledger in _following(ledgers, spreads.size)]


def age_flows(market: Market, flows: Cashflows, spreads: Vector, exchange_rates: Vector) -> Ageing:
    ledgers = ledgers_of(market, flows, spreads, exchange_rates)
    return LedgerAgeing(spreads.size, lambda _: ledgers)


class _ClaimAgeing(Ageing):
    def __init__(self, pricer: CreditPricer, ledgers: list[Ledger]) -> None:
        self._pricer, self._ledgers = pricer, ledgers

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return self._ledgers

    def remaining(self, path: Paths, years: float) -> Price:
        pricer, claims = self._pricer, self._pricer.claims
        # The legs that pay on default count from the horizon, so up to it they are zero. A default u years after it
        # comes `years + u` years after today, which turns part of a timed amount into a plain one.
        ahead = claims.time > years + SAME_TENOR
        kept, timed = np.flatnonzero(ahead), np.flatnonzero(ahead & (claims.leg == TIMED))
        rows = np.concatenate([kept, timed])
        left = Claims(
            claims.position[rows],
            np.concatenate([claims.leg[kept], np.full(timed.size, DEFAULTED)]),
            claims.time[rows] - years,
            np.concatenate([claims.amount[kept], years * claims.amount[timed]]),
            np.maximum(claims.paid[rows] - years, 0.0),
            np.zeros(pricer.values.size),
        )
        return lambda market: CreditPricer(market, left, pricer.pairs, pricer.exchange_rates, pricer.spreads)


def age_claims(pricer: CreditPricer, coupons: list[Ledger] | None = None) -> Ageing:
    """Bonds give their `coupons`, and keep their basis to CDS. Without any, what is paid is a premium, not interest."""
    claims, count = pricer.claims, pricer.values.size
    if coupons is None:
        paid = np.flatnonzero(claims.leg == SURVIVING)
        position, time, amount = claims.position[paid], claims.time[paid], claims.amount[paid]
        groups = by_key([discount for _, discount in pricer.pairs], position)
        coupons = [settlements(curve, count, position[rows], time[rows], amount[rows]) for curve, rows in groups]
    held = [replace(one, renewal=one.renewal and replace(one.renewal, margin=_yields(pricer, one))) for one in coupons]
    return _ClaimAgeing(pricer, [one.times(pricer.exchange_rates[one.position]) for one in held])


def _yields(pricer: CreditPricer, ledger: Ledger) -> Vector:
    """What each bond's replacement pays over the curve: its name's CDS spread for the term, and its own basis."""
    assert ledger.renewal is not None
    margin = pricer.spreads.copy()
    for name, rows in by_key([credit for credit, _ in pricer.pairs], np.arange(margin.size)):
        margin[rows] += pricer.market.curves[name].at(ledger.renewal.months[rows] / 12)
    return margin


@dataclass(frozen=True)
class Aged:
    price: Price  # what remains, timed from the horizon
    cash: Vector  # by position: paid on the way, with its interest


def age(ageing: Ageing, count: int, market: Market, horizon: float) -> Aged:
    """Positions at a horizon, if every curve keeps its shape. Payments earn today's rate for the time left."""
    ageing, held, cash = ageing.in_cash(), Paths.held(market), np.zeros(count)
    for ledger in ageing.ledgers(held, horizon):
        paid = settled(ledger.take(ledger.payment <= horizon + SAME_TENOR), held, horizon)
        grown = (paid.interest + paid.repaid) / market.curves[paid.curve].discount(horizon - paid.payment)
        cash += sums(paid.position, grown, count)
    return Aged(ageing.remaining(held, horizon), cash)


def at_own_rates(market: Market, horizon: float) -> Market:
    """The market at the horizon if every date kept today's zero rate, CDS spread and volatility.

    Carry is the gain on that market. Roll-down is the rest: each date takes the rate of its shorter maturity.
    """

    def slid(curve: Curve) -> Curve:
        if curve.interpolation == "constant_forward":
            days = np.arange(1, _LONGEST_DAYS) / 365
            curve = replace(curve, tenors=days, rates=curve.at(days), interpolation="linear_zero")
        tenors = curve.tenors - horizon
        if not curve.is_credit:
            return replace(curve, tenors=tenors)  # nodes in the past still shape the first straight piece
        tenors = tenors[tenors >= _SHORTEST_CDS] if tenors[-1] >= _SHORTEST_CDS else np.array([_SHORTEST_CDS])
        return replace(curve, tenors=tenors, rates=curve.at(tenors + horizon))

    return replace(
        market,
        curves={name: slid(curve) for name, curve in market.curves.items()},
        surfaces={name: replace(one, expiries=one.expiries - horizon) for name, one in market.surfaces.items()},
    )


def growth(market: Market, curves: list[str], years: Vector) -> Vector:
    """What a unit becomes over each term, on each of these curves."""
    result, names = np.ones(years.size), np.array(curves)
    for name in filter(None, set(curves)):
        result[names == name] = 1 / market.curves[name].discount(years[names == name])
    return result
