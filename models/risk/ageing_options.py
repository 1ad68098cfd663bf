"""Options through time. A cap's rates are set along the path, and a swaption is exercised if it is in the money."""

from collections import defaultdict
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from models.arrays import Index, Vector
from models.curves.interpolation import SAME_TENOR
from models.market import Market
from models.pricing.coupons import coupons
from models.pricing.ledger import Ledger, Renewal, floating, ledger_of, leg_periods, settlements
from models.pricing.ledger_pricer import Together, price_ledgers
from models.pricing.pricer import Pricer
from models.pricing.schedule import Leg, Periods, periods
from models.projection.paths import Paths
from models.risk.ageing import Ageing, Price, later, settled
from models.surfaces.options import CapFloor, OptionPricer, Schedule, Swaption, years_to

_ROLL = 0.02  # years by which a roll may move a leg's start


def _later(market: Market, years: float) -> Schedule:
    """The periods that are unpaid after so many years, timed from then."""

    def schedule(legs: list[Leg]) -> Periods:
        now = periods(legs, market.as_of)
        unpaid = Periods(*(getattr(now, column.name)[now.payment > years + SAME_TENOR] for column in fields(Periods)))
        start = np.where(np.abs(unpaid.start - years) <= SAME_TENOR, 0.0, unpaid.start - years)
        return replace(unpaid, start=start, end=unpaid.end - years, payment=unpaid.payment - years)

    return schedule


class _OptionAgeing(Ageing):
    def __init__(self, pricer: OptionPricer, *, deliver: bool) -> None:
        self._pricer = pricer
        self._market, self._options, self._deliver = pricer.market, pricer.options, deliver
        self._exchange_rates, self._count = pricer.exchange_rates, len(pricer.options)
        # A cap with no strike was at the money, and has expired.
        self._caps = {
            at: one for at, one in enumerate(self._options) if isinstance(one, CapFloor) and one.strike is not None
        }
        self._periods = now = leg_periods([cap.leg for cap in self._caps.values()], self._market.as_of)
        began = np.array([years_to(cap.leg.start, self._market.as_of) for cap in self._caps.values()])[now.leg]
        skips = np.array([cap.skip_first for cap in self._caps.values()], dtype=bool)[now.leg]
        self._skipped = skips & (np.diff(now.leg, prepend=-1) != 0) & (now.start < began + _ROLL)
        self._exercise: tuple[Paths | None, dict[float, Vector]] = None, {}

    def in_cash(self) -> Ageing:
        return _OptionAgeing(self._pricer, deliver=False)

    @cached_property
    def _floating(self) -> list[tuple[Index, Ledger]]:
        """The caps' periods on a balance of one, with their rows."""
        now, caps = self._periods, list(self._caps.values())
        projections, zero = [cap.projection for cap in caps], np.zeros(len(caps))
        fixings = np.array([cap.fixing for cap in caps], dtype=float)
        rates = coupons(now, self._market, projections, fixings, [cap.reset for cap in caps])
        rows = np.arange(now.leg.size)
        numbered = replace(
            ledger_of(now, np.ones(rows.size), np.zeros(rows.size), zero, None), repaid=rows.astype(float)
        )
        return [(one.repaid.astype(np.int64), one) for one in floating(numbered, rates, projections, projections)]

    def _cap_rates(self, path: Paths, years: float) -> Vector:
        """The rate of each period that has begun by then; of an overnight index, as compounded so far."""
        now, rates = self._periods, np.zeros(self._periods.leg.size)
        for rows, unit in self._floating:
            passed = np.clip((years - unit.start) / (unit.end - unit.start), 0, 1) if unit.compounded else 1.0
            accrual = now.accrual[rows] * passed
            rates[rows] = np.divide(settled(unit, path, years).interest, accrual, out=0.0 * rows, where=accrual > 0)
        return rates

    def _cap_ledgers(self, path: Paths) -> list[Ledger]:
        now, caps, places = self._periods, list(self._caps.values()), np.array(list(self._caps))
        notional, side, strike = np.array([(cap.notional, cap.side, cap.strike) for cap in caps])[now.leg].T
        payoff = np.maximum(side * (self._cap_rates(path, np.inf) - strike), 0.0) * ~self._skipped
        notional = notional * self._exchange_rates[places][now.leg]
        paying = ledger_of(now, notional, payoff, np.zeros(places.size), None, funded=False)
        paying = replace(paying, repaid=np.zeros(payoff.size))
        return [one.among(places, self._count) for one in paying.split([cap.curve for cap in caps])]

    def _expired(self, path: Paths, until: float) -> tuple[dict[int, Swaption], Vector]:
        """The swaptions that expire before then, and what each position is worth at such an expiry."""
        expiring: dict[float, dict[int, Swaption]] = defaultdict(dict)
        for place, option in enumerate(self._options):
            if isinstance(option, Swaption) and 0 <= option.expiry < until - SAME_TENOR:
                expiring[option.expiry][place] = option
        if self._exercise[0] is not path:
            self._exercise = path, {}
        worth, known = np.zeros(self._count), self._exercise[1]
        for expiry, options in expiring.items():
            if expiry not in known:
                held = [replace(one, expiry=0.0) for one in options.values()]
                rates, schedule = self._exchange_rates[list(options)], _later(self._market, expiry)
                known[expiry] = OptionPricer(path.market_at(expiry), held, rates, schedule).values
            worth[list(options)] = known[expiry]
        return {place: one for options in expiring.values() for place, one in options.items()}, worth

    def _delivered(self, option: Swaption) -> bool:
        return self._deliver and not option.cash

    def _swaps(self, path: Paths, until: float) -> list[Ledger]:
        """The legs of the swaps that have been entered."""
        expired, worth = self._expired(path, until)
        swaps = {place: one for place, one in expired.items() if worth[place] and self._delivered(one)}
        if not swaps:
            return []
        places, held, zero = np.array(list(swaps)), list(swaps.values()), np.zeros(len(swaps))
        paying = np.array([one.notional * one.side for one in held]) * self._exchange_rates[places]
        fixed, floats = (
            leg_periods([getattr(one, leg) for one in held], self._market.as_of) for leg in ("fixed", "floating")
        )
        strike = np.array([one.strike for one in held], dtype=float)[fixed.leg]
        terms = Renewal.like(fixed, zero, floating=False), Renewal.like(floats, zero, floating=True)
        paid = ledger_of(fixed, -paying[fixed.leg], strike, zero, terms[0], funded=False)
        received = ledger_of(floats, paying[floats.leg], 0 * floats.end, zero, terms[1], funded=False)
        curves = [one.curve for one in held], [one.projection for one in held]
        legs = paid, replace(received, indexed=received.balance)
        return [one.among(places, self._count) for leg in legs for one in leg.split(*curves)]

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        expired, worth = self._expired(path, until)
        cash = [(one.curve, place, one.expiry) for place, one in expired.items() if not self._delivered(one)]
        paid = [
            settlements(curve, self._count, np.array([place]), np.array([expiry]), worth[[place]])
            for curve, place, expiry in cash
        ]
        return paid + self._swaps(path, until) + (self._cap_ledgers(path) if self._periods.leg.size else [])

    def remaining(self, path: Paths, years: float) -> Price:
        left, now = list(self._options), self._periods
        for place, option in enumerate(left):
            if isinstance(option, Swaption):
                expiry = option.expiry - years
                left[place] = replace(option, expiry=0.0 if abs(expiry) <= SAME_TENOR else expiry)
        if years and now.leg.size:
            unpaid = now.payment > years + SAME_TENOR
            running = unpaid & (now.start < years - SAME_TENOR)
            fixings = dict(zip(now.leg[running].tolist(), self._cap_rates(path, years)[running].tolist(), strict=True))
            skipping = set(now.leg[self._skipped & unpaid].tolist())
            for leg, (place, cap) in enumerate(self._caps.items()):
                left[place] = replace(cap, fixing=fixings.get(leg), skip_first=leg in skipping)
        swaps = [later(ledger, path, years) for ledger in self._swaps(path, years)]

        def price(market: Market) -> Pricer:
            options = OptionPricer(market, left, self._exchange_rates, _later(self._market, years), years)
            everyone = np.arange(self._count)
            entered = [(everyone, price_ledgers(market, swaps, self._count))] if swaps else []
            return Together(market, self._count, [(everyone, options), *entered]) if swaps else options

        return price


def age_options(pricer: OptionPricer) -> Ageing:
    return _OptionAgeing(pricer, deliver=True)
