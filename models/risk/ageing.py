"""Positions as they will stand at a horizon, if every curve keeps its shape until then and no name defaults.

Floating rates that are set on the way are set at today's rate for their term, and payments on the way earn today's
rate for the time left. Carry is the gain if each remaining date also kept the rate that it has today.
Roll-down is the rest: each date takes the rate of its shorter maturity.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Vector
from models.credit.hazard import DEFAULTED, SURVIVING, TIMED
from models.credit.instruments import Claims
from models.credit.pricer import CreditPricer
from models.curves.interpolation import SAME_TENOR
from models.market import Curve, Market
from models.pricing.currencies import CurrencyPricer
from models.pricing.flows import Cashflows, FixedFlows, GrowingFlows
from models.pricing.linear import LinearPricer
from models.pricing.pricer import Pricer

_SHORTEST_CDS = 1 / 12
_LONGEST_DAYS = 151 * 366


@dataclass(frozen=True)
class Aged:
    price: Callable[[Market], Pricer]  # what remains, timed from the horizon; accrued interest is not worked out
    cash: Vector  # by position: paid on the way, with its interest, in the reporting currency


def at_own_rates(market: Market, horizon: float) -> Market:
    """The market at the horizon if every date kept today's zero rate, CDS spread and volatility."""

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


def age_flows(market: Market, flows: Cashflows, spreads: Vector, exchange_rates: Vector, horizon: float) -> Aged:
    """`spreads` are the positions' discount spreads, which are folded into their amounts and must age too."""
    count = spreads.size
    fixed, remaining, cash = list(flows.fixed), Cashflows(np.zeros(count)), np.zeros(count)
    for leg in flows.growing:
        known = leg.start < horizon - SAME_TENOR
        grown = leg.amount[known] / market.curves[leg.projection].discount((leg.end - leg.start)[known])
        fixed.append(FixedFlows(leg.curve, leg.position[known], leg.paid[known], grown))
        position, start, end = leg.position[~known], np.maximum(leg.start[~known] - horizon, 0.0), leg.end[~known]
        amount = leg.amount[~known] * np.exp(spreads[position] * horizon)
        due = leg.paid[~known] - horizon
        remaining.growing.append(GrowingFlows(leg.curve, leg.projection, position, start, end - horizon, amount, due))
    for part in fixed:
        paid = part.time <= horizon + SAME_TENOR
        amount = part.amount * np.exp(spreads[part.position] * np.minimum(part.time, horizon))
        grown = amount[paid] / market.curves[part.curve].discount(horizon - part.time[paid])
        cash += np.bincount(part.position[paid], grown, count)
        remaining.fixed.append(FixedFlows(part.curve, part.position[~paid], part.time[~paid] - horizon, amount[~paid]))
    return Aged(lambda later: LinearPricer(later, [remaining], exchange_rates), cash * exchange_rates)


def age_currencies(pricer: CurrencyPricer, horizon: float) -> Aged:
    """What is paid on the way stays in its currency, and earns that currency's rate where it has a curve."""
    amounts, market = pricer.amounts, pricer.market
    grown = amounts.amount * growth(market, list(amounts.curve), np.maximum(horizon - amounts.time, 0.0))
    left = replace(amounts, time=np.maximum(amounts.time - horizon, 0.0), amount=grown)
    return Aged(lambda later: CurrencyPricer(later, left, pricer.values.size), np.zeros(pricer.values.size))


def age_claims(pricer: CreditPricer, horizon: float) -> Aged:
    """Credit positions, given no default by the horizon. A bond keeps its basis to CDS."""
    claims, count = pricer.claims, pricer.values.size
    past = claims.time <= horizon + SAME_TENOR
    paid = past & (claims.leg == SURVIVING)
    curves = [pricer.pairs[position][1] for position in claims.position[paid]]
    grown = claims.amount[paid] * growth(pricer.market, curves, horizon - claims.time[paid])
    # The legs that pay on default count from the horizon, so up to it they are zero. A default u years after it
    # comes `horizon + u` years after today, which turns part of a timed amount into a plain one.
    kept, timed = np.flatnonzero(~past), np.flatnonzero(~past & (claims.leg == TIMED))
    rows = np.concatenate([kept, timed])
    remaining = Claims(
        claims.position[rows],
        np.concatenate([claims.leg[kept], np.full(timed.size, DEFAULTED)]),
        claims.time[rows] - horizon,
        np.concatenate([claims.amount[kept], horizon * claims.amount[timed]]),
        np.maximum(claims.paid[rows] - horizon, 0.0),
        np.zeros(count),
    )
    return Aged(
        lambda later: CreditPricer(later, remaining, pricer.pairs, pricer.exchange_rates, pricer.spreads),
        np.bincount(claims.position[paid], grown, count) * pricer.exchange_rates,
    )
