"""Loans whose prepayment depends on rates, through time: each payment takes its day's speed on the path."""

import numpy as np

from models.arrays import Vector
from models.curves.interpolation import SAME_TENOR
from models.pricing.ledger import Ledger
from models.pricing.loans import PREPAYMENT, Loans, RefinancingPricer
from models.projection.paths import Paths
from models.risk.ageing import Ageing, Price


class RefinancingAgeing(Ageing):
    def __init__(self, loans: Loans) -> None:
        self._loans = loans

    def _speeds(self, path: Paths, until: float) -> Vector:
        unit, terms = self._loans.unit, self._loans.refinancing
        assert terms is not None
        speeds, rows = np.ones(unit.position.size), np.flatnonzero(unit.payment <= until + SAME_TENOR)
        loans = unit.position[rows]
        today = path.market.curves[unit.curve].at(terms.tenor)[loans]
        change = path.rates(unit.curve, unit.payment[rows], terms.tenor[loans])[0] - today
        speeds[rows] = terms.cpr(change, loans) / terms.cpr(0.0)[loans]
        return speeds * path.multipliers(PREPAYMENT, unit.curve)[0]

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return [self._loans.ledger(self._speeds(path, until))]

    def remaining(self, path: Paths, years: float) -> Price:
        left = self._loans.after(years, self._speeds(path, years), self._loans.unit.payment > years + SAME_TENOR)
        multiplier = float(path.multipliers(PREPAYMENT, left.unit.curve)[0])
        return lambda market: RefinancingPricer(market, left, path.market, multiplier)
