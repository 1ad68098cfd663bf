"""Full repricing of positions that are nothing but cash flows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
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


def _delays(part: Cashflows, curve: str, position: Index) -> Vector | None:
    """How long after its time each flow that `_by_terms` puts on this one curve is paid, in its chunk's order."""
    grown = [one for one in part.growing if one.curve == one.projection == curve and not one.lookback]
    if not grown:
        return None
    late = np.concatenate([(one.end - one.start)[one.paid == one.end] for one in grown])
    order = position.astype(np.min_scalar_type(part.accrued.size)).argsort(kind="stable")
    return np.append(np.zeros(position.size - late.size), late)[order]


def _widened(chunk: Chunk, delays: Vector | None, spreads: Vector) -> Chunk:
    if not spreads.any():
        return chunk
    paid = chunk.times[0][chunk.column]
    amount = chunk.amount * np.exp(-spreads.repeat(np.diff(chunk.edges)) * (paid if delays is None else paid + delays))
    return replace(chunk, amount=amount, netted=sums(chunk.column, amount, chunk.netted.size))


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
        chunks: dict[_Key, list[tuple[Chunk, Vector | None]]] = defaultdict(list)
        count, columns = 0, [(np.zeros(0), np.zeros(0, dtype=bool))]
        for part, rates in parts:
            places, live = slice(count, count := count + rates.size), np.zeros(rates.size, dtype=bool)
            for (terms, lookback), position, amount, times in _by_terms(part):
                converted = amount * rates[position] if (rates != 1).any() else amount
                chunk = Chunk.of(places, position, converted, times, partial(_discounts, market, terms))
                delays = _delays(part, terms[0][0], position) if len(terms) == 1 else None
                chunks[terms, lookback].append((chunk, delays))
                live |= chunk.live
            columns.append((part.accrued * rates, live))
        self.market = market
        self.accrued, self.live = map(np.concatenate, zip(*columns, strict=True))  # live: has a flow left
        self._pool(chunks)

    def _pool(self, chunks: dict[_Key, list[tuple[Chunk, Vector | None]]]) -> None:
        self._chunks, count, market = chunks, self.accrued.size, self.market
        bare = {key: [chunk for chunk, _ in own] for key, own in chunks.items()}
        self.pools = [
            LookbackPool(terms, own, count, market, lookback) if lookback else Pool(terms, own, count)
            for (terms, lookback), own in bare.items()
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

    def widened(self, spreads: Vector, breakevens: Vector) -> Self:
        other = copy(self)
        other._pool(
            {
                key: [(_widened(chunk, delays, spreads[chunk.positions]), delays) for chunk, delays in own]
                for key, own in self._chunks.items()
            }
        )
        return other

    def gamma(self) -> Vector:
        exposures = (np.array([sign for _, sign in pool.terms]) @ pool.times for pool in self.pools)
        parts = (pool.weighted(exposure**2) for pool, exposure in zip(self.pools, exposures, strict=True))
        return sum(parts, np.zeros(self.values.size))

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
