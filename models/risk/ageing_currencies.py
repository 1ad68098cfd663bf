"""Cash and forward exchanges through time."""

from dataclasses import replace

import numpy as np

from models.arrays import Index, sums
from models.columns import Coded
from models.market import Market
from models.pricing.currencies import CurrencyPricer
from models.pricing.flows import by_key
from models.pricing.ledger import Ledger, accreting, settlements
from models.projection.account import Account, add_ledger
from models.projection.paths import DAY, Paths
from models.projection.timeline import Timeline
from models.risk.ageing import Ageing, Price, growth


class _Kept(Ageing):
    """What is paid on the way earns its currency's rate where it has a curve. Like a coupon, no shock then moves it."""

    def __init__(self, pricer: CurrencyPricer) -> None:
        self._pricer, self._amounts, self._count = pricer, pricer.amounts, pricer.values.size

    def in_cash(self) -> Ageing:
        return _Kept(self._pricer)

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return []

    def remaining(self, path: Paths, years: float) -> Price:
        amounts = self._amounts
        grown = amounts.amount * growth(path.market, list(amounts.curve), np.maximum(years - amounts.time, 0.0))
        names = amounts.currency.values
        currency = Coded([*names, None], np.where(amounts.time > years, amounts.currency.codes, len(names)))[:]
        left = replace(amounts, currency=currency, time=np.maximum(amounts.time - years, 0.0), amount=grown)
        return lambda market: CurrencyPricer(market, left, self._count)


class CashAgeing(_Kept):
    """In a projection cash stays, and is paid the overnight rate of its curve, if it has one, each day."""

    def __init__(self, pricer: CurrencyPricer, curves: Coded[str]) -> None:
        super().__init__(pricer)
        self._curves = curves

    def depends_on(self, market: Market) -> set[str]:
        return set(filter(None, self._curves.values))

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        """Only to say that it reprices overnight."""
        amount, count = self._amounts.amount, self._count
        return [accreting("", np.arange(count), np.full(count, DAY), amount, amount, np.zeros(count))]

    def project(self, account: Account, groups: Index, paths: Paths, timeline: Timeline, *, renew: bool) -> None:
        amount = self._amounts.amount
        for curve, rows in self._curves.groups():
            held = sums(2 * groups[rows] + (amount[rows] < 0), amount[rows], account.value.shape[2])
            account.value[:] += held
            account.balance[:] += held
            if curve:
                account.interest[:, 1:] += np.diff(paths.rolled(curve, timeline.times))[:, :, None] * held


class ExchangeAgeing(_Kept):
    """In a projection both sides are paid, at the path's exchange rates. They are no interest, and are not replaced."""

    def depends_on(self, market: Market) -> set[str]:
        return self._pricer.curves | (self._pricer.currencies - {market.reporting_currency})

    def project(self, account: Account, groups: Index, paths: Paths, timeline: Timeline, *, renew: bool) -> None:
        amounts = self._amounts
        for (currency, curve), rows in by_key(Coded.zip(amounts.currency, amounts.curve), np.arange(amounts.time.size)):
            own = Account.empty(len(paths), timeline, account.value.shape[2] // 2)
            paid = settlements(curve, self._count, amounts.position[rows], amounts.time[rows], amounts.amount[rows])
            add_ledger(own, paid, groups, paths, timeline)
            exchange = paths.exchange(currency, timeline.times)[:, :, None]
            account.principal[:] += own.principal * exchange
            account.value[:] += own.value * exchange
