"""Constrained scenarios against SciPy's SLSQP, and option repricing against QuantLib."""

from datetime import date

import numpy as np

from benchmarks.harness import Figure, seconds
from models.shocks.constraints_market import constrain, market_inequalities
from models.shocks.scenarios import Move, Scenarios
from tests.models.shocks.constraints_cases import MONTHS, PAPER, PlainProgramme, six_month_shocks
from tests.models.surfaces import test_options as options

TITLE = "Constraints and options"


def _constraints(grid, label: str, sample: int) -> Figure:
    market, shocks = six_month_shocks(grid)
    result = constrain(PAPER, market, shocks)
    ours = seconds(lambda: constrain(PAPER, market, shocks))

    system, nodes = market_inequalities(PAPER, market, {name: move.tenors for name, move in shocks.moves.items()})
    programme = PlainProgramme(system, nodes)
    before, after = (np.hstack([move.shifts for move in s.moves.values()]) for s in (shocks, result.scenarios))
    violators = np.flatnonzero(result.projection.adjusted)
    rows = violators[np.linspace(0, violators.size - 1, sample).astype(int)]
    answers = []
    theirs = seconds(lambda: answers.extend(programme.slsqp(before[row]) for row in rows), repeat=1)
    theirs *= violators.size / sample
    return Figure(
        f"Floor, forward floor and order on {len(shocks):,} six-month shocks of two curves, {label} "
        f"({system.room.size:,} inequalities)",
        f"SLSQP with exact gradients, on {sample} of the {violators.size:,} violators, scaled",
        theirs / ours,
        f"{ours:.2f} s against {theirs:.0f} s; answers within {1e4 * np.abs(answers - after[rows]).max():.2g} bp",
        at_least=50,
    )


def _swaptions(count: int = 500, scenarios: int = 2_000) -> Figure:
    random, market = np.random.default_rng(1), options.market()
    starts = [date(2025 + k % 10, 1 + k % 12, 1 + k % 27) for k in range(count)]
    terms = [(day, day.replace(year=day.year + 1 + k % 20), 0.03, 1, "IBOR") for k, day in enumerate(starts)]
    moves = {name: Move(options.TENORS, random.normal(0, 0.004, (scenarios, 6))) for name in market.curves}
    shocks = Scenarios([""] * scenarios, moves, {"V": random.normal(0, 0.001, (scenarios, 1, 1))})
    book = [options.swaption(*each) for each in terms]
    ours = seconds(lambda: options.price(market, *book).total_pnl(shocks))

    held = [options.quantlib_swaption(market, *each) for each in terms]

    def reprice():
        for option in held:
            option.recalculate()

    theirs = seconds(reprice) * scenarios
    return Figure(
        f"{count} swaptions under {scenarios:,} scenarios of two curves and a surface",
        "QuantLib, revaluing instruments already built, one scenario scaled",
        theirs / ours,
        f"{ours:.2f} s against {theirs:.0f} s",
    )


def run() -> list[Figure]:
    return [_constraints(None, "7 pillars each", 200), _constraints(MONTHS, "monthly nodes", 30), _swaptions()]
