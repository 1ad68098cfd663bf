"""Full repricing of positions that are nothing but cash flows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Self, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from models.arrays import BP, Index, Matrix, Vector, sums
from models.curves.interpolation import brackets
from models.market import Market
from models.pricing.coupons import Lookback
from models.pricing.flows import Cashflows
from models.pricing.lookback import LookbackPool
from models.pricing.pool import Chunk, Pool, Term
from models.pricing.pricer import CurveRisk, Pricer
from models.shocks.scenarios import Scenarios

_Key: TypeAlias = tuple[tuple[Term, ...], Lookback | None]


def _by_terms(part: Cashflows) -> Iterator[tuple[_Key, Index, Vector, list[Vector]]]:
    """The flows that have the same terms: their positions, their amounts, and their times for each term."""
    found: dict[_Key, list[tuple[np.ndarray, ...]]] = defaultdict(list)
    for known in part.fixed:
        found[((known.curve, 1.0),), None].append((known.position, known.amount, known.time))
    for flows in part.growing:
        columns = [flows.position, flows.amount, flows.paid, flows.start, flows.end]
        if flows.curve == flows.projection and not flows.lookback:  # growth and discounting cancel, unless paid late
            prompt = flows.paid == flows.end
            found[((flows.curve, 1.0),), None].append(
                (flows.position[prompt], flows.amount[prompt], flows.start[prompt])
            )
            columns = [column[~prompt] for column in columns]
        terms = (flows.curve, 1.0), (flows.projection, 1.0), (flows.projection, -1.0)
        found[terms, flows.lookback].append(tuple(columns))
    for key, rows in found.items():
        position, amount, *times = rows[0] if len(rows) == 1 else map(np.concatenate, zip(*rows, strict=True))
        if position.size:
            yield key, position, amount, times


def _discounts(market: Market, terms: tuple[Term, ...], times: Matrix) -> Vector:
    pairs = zip(terms, times, strict=True)
    return np.exp(-sum(sign * own * market.curves[name].at(own) for (name, sign), own in pairs))


class LinearPricer(Pricer):
    """Bonds, floaters, swaps."""

    totals_at_once = 20_000

    def __init__(self, market: Market, parts: Iterable[Cashflows], exchange_rates: Vector) -> None:
        """The positions are those of each part in turn; `exchange_rates` has one entry for each."""
        parts = list(parts)
        edges = np.cumsum([part.accrued.size for part in parts[:-1]], dtype=np.int64)
        self._take_in(market, zip(parts, np.split(exchange_rates, edges), strict=True))

    @classmethod
    def of(cls, market: Market, parts: Iterable[tuple[Cashflows, Vector]]) -> Self:
        """From parts with their exchange rates. None is kept, so a large book's can be made one at a time."""
        pricer = cls.__new__(cls)
        pricer._take_in(market, parts)
        return pricer

    def _take_in(self, market: Market, parts: Iterable[tuple[Cashflows, Vector]]) -> None:
        chunks: dict[_Key, list[Chunk]] = defaultdict(list)
        count, columns = 0, [(np.zeros(0), np.zeros(0, dtype=bool))]
        for part, rates in parts:
            places, live = slice(count, count := count + rates.size), np.zeros(rates.size, dtype=bool)
            for (terms, lookback), position, amount, times in _by_terms(part):
                converted = amount * rates[position] if (rates != 1).any() else amount
                chunk = Chunk.of(places, position, converted, times, partial(_discounts, market, terms))
                chunks[terms, lookback].append(chunk)
                live |= chunk.amounts.indptr[1:] > chunk.amounts.indptr[:-1]
            columns.append((part.accrued * rates, live))
        self.market = market
        self.accrued, self.live = map(np.concatenate, zip(*columns, strict=True))  # live: has a flow left
        self.pools = [
            LookbackPool(terms, own, count, market, lookback) if lookback else Pool(terms, own, count)
            for (terms, lookback), own in chunks.items()
        ]
        self.values = sum((pool.weighted() for pool in self.pools), np.zeros(count))
        self.curves = {name for terms, _ in chunks for name, _ in terms}
        self.width = sum(pool.netted.size for pool in self.pools)

    @property
    def block_size(self) -> int:
        return 2**22 // self.values.size  # the pools cut their own blocks; only the answer takes room

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        pnl = np.zeros(len(scenarios))
        for pool in self.pools:
            pool.add_totals(scenarios, pnl)
        return pnl

    def group_pnl(self, scenarios: Scenarios, members: csr_array) -> Matrix:
        if len(scenarios) == 1:
            return super().group_pnl(scenarios, members)
        pnl = np.zeros((len(scenarios), members.shape[1]))
        for pool in self.pools:
            pool.add_groups(scenarios, members, pnl)
        return pnl

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.zeros((len(scenarios), self.values.size))
        for pool in self.pools:
            pool.add_positions(scenarios, pnl)
        return pnl

    def curve_risk(self, name: str) -> CurveRisk:
        """The exact derivative."""
        tenors = self.market.curves[name].tenors
        by_pillar, by_position = np.zeros(tenors.size), np.zeros(self.values.size)
        for pool in self.pools:
            for (curve, sign), times in zip(pool.terms, pool.times, strict=True):
                if curve == name:
                    duration = sign * BP * times
                    lower, upper, weight = brackets(tenors, times)
                    gains = duration * pool.netted
                    by_pillar += sums(lower, gains * (1 - weight), tenors.size)
                    by_pillar += sums(upper, gains * weight, tenors.size)
                    by_position += pool.weighted(duration)
            if isinstance(pool, LookbackPool) and pool.terms[-1][0] == name:
                further = pool.further_risk(tenors)
                by_pillar += further.by_pillar
                by_position += further.by_position
        return CurveRisk(by_pillar, by_position)
