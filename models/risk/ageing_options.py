"""Options at a horizon. One that expires on the way is settled in cash, on curves that have kept their shape."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from models.arrays import Vector
from models.curves.interpolation import SAME_TENOR
from models.market import Market
from models.pricing.coupons import coupons
from models.pricing.schedule import Leg, Periods, periods
from models.risk.ageing import Aged, growth
from models.surfaces.options import CapFloor, OptionPricer, Schedule, Swaption, years_to

_ROLL = 0.02  # years by which a roll may move a leg's start


def _later(market: Market, years: float) -> Schedule:
    """The periods that are unpaid after so many years, timed from then."""

    def schedule(legs: list[Leg]) -> Periods:
        now = periods(legs, market.as_of)
        unpaid = Periods(**{key: column[now.payment > years + SAME_TENOR] for key, column in vars(now).items()})
        start = np.where(np.abs(unpaid.start - years) <= SAME_TENOR, 0.0, unpaid.start - years)
        return replace(unpaid, start=start, end=unpaid.end - years, payment=unpaid.payment - years)

    return schedule


def _age_cap(market: Market, cap: CapFloor, horizon: float) -> tuple[CapFloor, float]:
    """The cap with the rate of the period that is then running, and its payments on the way."""
    now = periods([cap.leg], market.as_of)
    if cap.strike is None or not now.leg.size:
        return cap, 0.0  # it has expired
    skipped = np.zeros(now.leg.size, dtype=bool)
    skipped[0] = cap.skip_first and now.start[0] < years_to(cap.leg.start, market.as_of) + _ROLL
    counted = (now.accrual > 0) & ~skipped
    today = coupons(now, market, [cap.projection], np.array([cap.fixing], dtype=float), [cap.reset])
    interest = today.fixed + today.growth / market.curves[cap.projection].discount(today.end - today.start)
    rates = np.divide(interest, now.accrual, out=np.zeros(counted.size), where=counted)
    paid = now.payment <= horizon + SAME_TENOR
    payoffs = (cap.notional * now.accrual * np.maximum(cap.side * (rates - cap.strike), 0.0))[paid & counted]
    cash = payoffs / market.curves[cap.curve].discount(horizon - now.payment[paid & counted])
    running = rates[~paid & (now.start < horizon - SAME_TENOR)]
    fixing = float(running[-1]) if running.size else None
    return replace(cap, fixing=fixing, skip_first=bool(skipped[0] and not paid[0])), float(cash.sum())


def age_options(pricer: OptionPricer, horizon: float) -> Aged:
    market, exchange_rates = pricer.market, pricer.exchange_rates
    remaining: list[Swaption | CapFloor] = []
    cash: Vector = np.zeros(pricer.values.size)
    expiring: dict[float, dict[int, Swaption]] = defaultdict(dict)
    for place, option in enumerate(pricer.options):
        if isinstance(option, CapFloor):
            cap, paid = _age_cap(market, option, horizon)
            remaining.append(cap)
            cash[place] = paid * exchange_rates[place]
            continue
        left = option.expiry - horizon
        remaining.append(replace(option, expiry=0.0 if abs(left) <= SAME_TENOR else left))
        if option.expiry >= 0 and left < -SAME_TENOR:
            expiring[option.expiry][place] = replace(option, expiry=0.0)
    for expiry, options in expiring.items():
        places, held = list(options), list(options.values())
        settled = OptionPricer(market, held, exchange_rates[places], _later(market, expiry)).values
        cash[places] = settled * growth(market, [one.curve for one in held], np.full(len(held), horizon - expiry))
    return Aged(lambda later: OptionPricer(later, remaining, exchange_rates, _later(market, horizon), horizon), cash)
