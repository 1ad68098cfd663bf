"""Overnight coupons whose nights take earlier nights' rates, and keep their own lengths.

Most nights are as long as the night that they look back to, and their growth is that of the discount factors between
the first and the last. Each of the others, around weekends and holidays, adds a correction of its own.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from models.arrays import BP, Matrix, Vector
from models.curves.interpolation import interpolate, weights
from models.market import Market
from models.pricing import calendars
from models.pricing.coupons import Lookback
from models.pricing.dates import DAYS_PER_YEAR, day_number
from models.pricing.pool import Chunk, Pool, Term
from models.pricing.pricer import CurveRisk, blocks
from models.shocks.scenarios import Scenarios

_CELLS = 2**18  # numbers worked on at once


class LookbackPool(Pool):
    """Its times are each flow's payment, and the first and last days of the rates that it takes."""

    def __init__(
        self, terms: tuple[Term, ...], chunks: list[Chunk], positions: int, market: Market, lookback: Lookback
    ) -> None:
        super().__init__(terms, chunks, positions)
        today, curve, back = day_number(market.as_of), market.curves[terms[-1][0]], lookback.days
        last = today + int(self.times.max() * DAYS_PER_YEAR) + 2 * back + 15
        times = (calendars.named(lookback.calendar).open_days(today, last) - today) / DAYS_PER_YEAR
        lengths = np.diff(times)
        ratios = np.round(lengths[back:] / lengths[:-back], 12)
        odd = np.flatnonzero(ratios != 1)
        self._ratios, self._edges = ratios[odd], np.concatenate([times[odd], times[odd + 1]])
        self._logs = self._nightly(curve.at(self._edges))
        self._today = self._excess(self._logs)
        # How many of those nights come before each time, counting in part one that it falls within.
        counts = np.append(0, (ratios != 1).cumsum())
        self._spans = np.interp(self.times[1:], times[: counts.size], counts)

    def _nightly(self, zeros: Matrix) -> Matrix:
        """The log growth over each odd night, from zero rates at `_edges`."""
        before, after = np.split(zeros * self._edges, 2, axis=-1)
        return after - before

    def _excess(self, logs: Matrix) -> Matrix:
        return np.log1p(self._ratios * np.expm1(logs)) - logs

    def _by_flow(self, nightly: Matrix) -> Matrix:
        totals = np.hstack([np.zeros((len(nightly), 1)), nightly.cumsum(axis=1)])
        first, last = (interpolate(np.arange(float(totals.shape[1])), totals, span) for span in self._spans)
        return last - first

    def compressed(self, scenarios: Scenarios) -> tuple[Matrix, csr_array | None]:
        return self.times, None

    def _exponents(self, scenarios: Scenarios, times: Matrix) -> Iterator[tuple[slice, Matrix]]:
        move = scenarios.moves.get(self.terms[-1][0])
        for rows, exponents in super()._exponents(scenarios, times):
            for some in blocks(len(exponents), _CELLS // (self._edges.size + 1)) if move else ():
                assert move is not None
                shifts = interpolate(move.tenors, move.shifts[rows][some], self._edges)
                exponents[some] += self._by_flow(self._excess(self._logs + self._nightly(shifts)) - self._today)
            yield rows, exponents

    def further_risk(self, pillars: Vector) -> CurveRisk:
        """To the projection curve: what the odd nights add to the risk of the pool's terms."""
        slopes = self._ratios * np.exp(self._logs) / (1 + self._ratios * np.expm1(self._logs)) - 1
        gains = -BP * self._by_flow(slopes * self._nightly(weights(pillars, self._edges).T))
        return CurveRisk(gains @ self.netted, self.weighted(gains.sum(axis=0)))
