"""Constrained scenarios against SciPy's SLSQP, option repricing against QuantLib, and a rolling backtest."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Figure, seconds
from models.shocks.constraints_market import constrain, market_inequalities
from models.shocks.scenarios import Move, Scenarios
from tests.markets import book, zero
from tests.models.shocks.constraints_cases import MONTHS, PAPER, PlainProgramme, six_month_shocks
from tests.models.surfaces import test_options as options
from tests.service import Api

TITLE = "Constraints, options and backtests"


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


def _backtest(sample: int = 10) -> Figure:
    with TemporaryDirectory() as home:
        api = Api(Path(home))
        dataset = api.upload_real("tidy/us_par_daily.csv", quote="par")["id"]
        shock, held = {"kind": "filtered", "dataset": dataset}, book(zero("5Y"), zero("7Y", -1.4e6), zero("10Y", 5e5))
        request = {"kind": "scenario_backtest", "dataset": dataset, "shock": shock, "portfolio": held}
        jobs = []
        ours = seconds(lambda: jobs.append(api.job("analyses", request | {"start": "2015-01-01"})), repeat=1)
        days = [row["as_of"] for row in api.table(jobs[0], "risk")]

        def one_by_one() -> None:
            for day in days[-sample:]:
                api.job("runs", {"market": {"dataset": dataset, "as_of": day}, "shocks": [shock], "portfolio": held})

        theirs = seconds(one_by_one, repeat=1) * len(days) / sample
    return Figure(
        f"A daily `filtered` backtest on Treasury par yields, {len(days):,} dates of 2,000 scenarios, on one worker",
        f"A run for each date, {sample} of them scaled",
        theirs / ours,
        f"{ours:.1f} s against {theirs:.0f} s",
    )


def run() -> list[Figure]:
    return [
        _constraints(None, "7 pillars each", 200),
        _constraints(MONTHS, "monthly nodes", 30),
        _swaptions(),
        _backtest(),
    ]
