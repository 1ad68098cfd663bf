"""Compressed flows against a plain exponential for each flow."""

from datetime import date

import numpy as np
import pytest

from models.market import Curve, Market
from models.pricing.book import Book
from models.pricing.flows import Cashflows, FixedFlows, GrowingFlows
from models.pricing.linear import LinearPricer
from models.shocks.scenarios import Move, Scenarios

TENORS = np.array([0.25, 1, 2, 5, 10, 20, 30])
MARKET = Market(date(2024, 1, 1), {name: Curve(TENORS, np.linspace(0.05, 0.03, 7)) for name in "ab"})
FLOWS, POSITIONS, SCENARIOS = 12_000, 30, 300


def flows(growing):
    rng = np.random.default_rng(0)
    position, amount = rng.integers(0, POSITIONS, FLOWS), rng.normal(0, 1, FLOWS)
    days = rng.integers(1, 50 * 365, FLOWS)
    start, end = days / 365, (days + rng.integers(90, 93, FLOWS)) / 365
    if growing:
        return Cashflows(np.zeros(POSITIONS), [], [GrowingFlows("a", "b", position, start, end, amount)])
    return Cashflows(np.zeros(POSITIONS), [FixedFlows("a", position, start, amount)])


def plain_values(part, market):
    a, b = market.curves["a"].discount, market.curves["b"].discount
    if part.growing:
        (one,) = part.growing
        return np.bincount(one.position, one.amount * b(one.start) / b(one.end) * a(one.end))
    (one,) = part.fixed
    return np.bincount(one.position, one.amount * a(one.time))


def zigzags(size):
    rng = np.random.default_rng(1)
    moves = {name: Move(TENORS + at / 7, size * rng.choice([-1, 1], (SCENARIOS, 7))) for at, name in enumerate("ab")}
    return Scenarios([""] * SCENARIOS, moves)


@pytest.mark.parametrize("growing", [False, True])
@pytest.mark.parametrize("size", [0.0005, 0.03, 0.1])
def test_totals_groups_and_positions_meet_plain_repricing(growing, size):
    part, scenarios = flows(growing), zigzags(size)
    pricer = LinearPricer(MARKET, [part], np.ones(POSITIONS))
    times, weights = pricer.pools[0].compressed(scenarios)
    assert weights is not None and times.shape[1] < weights.shape[0] / 5
    rows = range(0, SCENARIOS, 15)
    plain = np.array([plain_values(part, scenarios.applied(MARKET, row)) for row in rows]) - plain_values(part, MARKET)
    tags = [["even" if at % 2 == 0 else "odd", "all"] for at in range(POSITIONS)]
    book = Book(MARKET, [""] * POSITIONS, tags, [None] * POSITIONS, [(np.arange(POSITIONS), pricer)])
    close = {"abs": 1e-13 * FLOWS, "rel": 1e-11}
    assert book.pnl(scenarios)[rows] == pytest.approx(plain.sum(axis=1), **close)
    assert book.position_pnl(scenarios)[rows] == pytest.approx(plain, **close)
    assert book.group_pnl(scenarios, tags)["odd"][rows] == pytest.approx(plain[:, 1::2].sum(axis=1), **close)


def test_larger_shocks_take_more_points_and_absurd_ones_are_not_compressed():
    (pool,) = LinearPricer(MARKET, [flows(False)], np.ones(POSITIONS)).pools
    small, large, absurd = (pool.compressed(zigzags(size))[0].shape[1] for size in (0.0005, 0.03, 5))
    assert small < large < absurd == pool.netted.size


def test_a_zero_shock_among_others_is_exactly_zero():
    scenarios = zigzags(0.03)
    scenarios.moves["a"].shifts[7] = 0
    pricer = LinearPricer(MARKET, [flows(False)], np.ones(POSITIONS))
    assert pricer.total_pnl(scenarios)[7] == 0 and not pricer.position_pnl(scenarios)[7].any()
