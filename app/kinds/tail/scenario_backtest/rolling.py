"""Walking through the periods: each one's market, scenarios and VaR from the past alone, and then its outcome."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from app.engine.context import Context
from app.engine.market.build import MarketSpec, build_market
from app.engine.parts import Piece, divide
from app.engine.past import Past
from app.engine.portfolio.book import build_book, place
from app.engine.runs import pricing
from app.engine.scenarios.generation import Block, check_shocks, generate_all
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.scenarios.unshocked import unshocked
from app.kinds.shocks import historical
from app.kinds.tail.scenario_backtest.plan import Plan
from app.kinds.tail.scenario_backtest.schemas import ScenarioBacktestRequest
from models.arrays import Matrix, Progress, Stack
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.book import Book
from models.pricing.tail import tail_risk
from models.shocks import reference

_STRETCH = 20  # periods
_OUTCOME = "What happened"
_CHOSEN = ("look_ahead", "episode_moved")  # an outcome lies ahead by its nature, and the periods were chosen here


@dataclass
class Heard:
    """Warnings by whom they concern and their code: the first message, its date, and how many periods had one."""

    counts: dict[tuple[str, str], tuple[str, str, int]] = field(default_factory=dict)

    def add(self, about: str, code: str, message: str, day: str, periods: int = 1) -> None:
        message, day, count = self.counts.get((about, code), (message, day, 0))
        self.counts[about, code] = message, day, count + periods

    def take(self, context: Context, about: str, day: date) -> None:
        first = {notice.code: notice.message for notice in reversed(context.notices)}
        for code in reversed(first):
            self.add(about, code, first[code], str(day))
        context.notices.clear()

    def notices(self) -> list[Notice]:
        return [
            Notice(code, f"{about}, on {count:,} date{'s' * (count > 1)} from {day}: {message}")
            for (about, code), (message, day, count) in self.counts.items()
        ]


@dataclass(frozen=True)
class Rolled:
    pnl: Matrix  # (periods, books); NaN where a period is not tested
    var: Stack  # (periods, shocks, books)
    es: Stack
    heard: Heard
    coverage: dict[str, Any] | None


@contextmanager
def _on(day: date, pointer: str | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = pointer and pointer + (error.pointer or "").removeprefix("/shocks/0")
        raise type(error)(f"On {day}: {error}", pointer=place or error.pointer) from error


def _market(request: ScenarioBacktestRequest, past: Past) -> Market:
    spec = request.market or MarketSpec(dataset=request.dataset)
    return build_market(spec.model_copy(update={"as_of": past.today}), past)


def _placed(request: ScenarioBacktestRequest, past: Past) -> tuple[Market, Book | None] | None:
    """None if the date cannot be tested: the book has nothing left to pay, or needs what has no quotes that week."""
    try:
        with _on(past.today):
            market = _market(request, past)
            book = None if request.portfolio is None else build_book(request.portfolio, market, past)
    except InputError as error:
        if all(notice.code != "left_out" for notice in past.notices):
            raise
        past.warn(Notice("not_priced", str(error)))
        return None
    if book is None:
        return market, None
    return (book.market, book) if book.curves or book.foreign else None


def check_first(request: ScenarioBacktestRequest, plan: Plan, context: Context) -> None:
    """The quick refusals, on the first date. Fits are taken as stored, since making them again is not quick."""
    day = plan.periods.starts[0].item()
    with _on(day):
        market = _market(request, Past(context, day, day, {}))
        if request.portfolio is not None:
            market = place(request.portfolio, market, context).market
    for number, shock in enumerate(request.rivals):
        with _on(day, request.pointer(number)):
            check_shocks([shock], market, context)


def _pnl(block: Block, market: Market, book: Book | None, plan: Plan, context: Context) -> Matrix:
    """(scenarios, books)."""
    if book is not None:
        context.warn(*unshocked(block.scenarios, book))
        return pricing.price(book, ScenarioSet(market, [block]), context)[:, None]
    moves = block.scenarios.moves
    if still := [name for name in plan.reference_curves if name not in moves]:
        raise InputError(f"The shock does not move {', '.join(still)}. Give all the shocks the same `curves`.")
    return np.hstack([reference.pnl_bp(moves[name]) for name in plan.reference_curves])


def _tails(pnl: Matrix, level: float) -> Matrix:
    """(2, books): VaR and ES."""
    risks = [tail_risk(column, level) for column in pnl.T]
    if risks[0] is None:
        raise InputError(
            f"The shock gives {len(pnl)} scenarios, too few for a VaR at {level:g}. Start later, or ask for more."
        )
    return np.array([(risk.var, risk.es) for risk in risks if risk]).T


def _outcome(request: ScenarioBacktestRequest, market: Market, book: Book | None, plan: Plan, after: Past) -> Matrix:
    """The whole change of everything that the books depend on, put on the market of the period's start at once."""
    shock = historical.HistoricalShock.model_construct(
        kind="historical",
        dataset=request.dataset,
        start=market.as_of,
        end=after.today,
        method="absolute",
        fx_base=plan.fx_base,
    )
    seen = replace(market, datasets=(*market.datasets, *plan.exchange_rates))
    block = Block(historical.generate(shock, seen, after).scenarios, None)
    after.notices[:] = [notice for notice in after.notices if notice.code not in _CHOSEN]
    return _pnl(block, market, book, plan, after)


def _stretch(
    request: ScenarioBacktestRequest, plan: Plan, periods: range, context: Context, memo: dict[Hashable, Any]
) -> Piece:
    """`periods` must begin with one on which scenarios are drawn."""
    pnl = np.full((len(periods), len(plan.books)), np.nan)
    risk = np.full((2, len(periods), len(plan.models), len(plan.books)), np.nan)
    heard, coverage = Heard(), None
    blocks: dict[str, Block] = {}
    starts, ends = plan.periods.starts.tolist(), plan.periods.ends.tolist()
    for row, period in enumerate(periods):
        day = starts[period]
        past = Past(context, day, starts[plan.fitted_at[period]], memo)
        placed = _placed(request, past)
        heard.take(past, "The market and the book", day)
        if placed is None:
            continue
        market, book = placed
        coverage = None if book is None else book.standing["coverage"]
        for number, (model, shock) in enumerate(zip(plan.models, request.rivals, strict=True)):
            with _on(day, request.pointer(number)):
                if plan.drawn_at[period] == period or model not in blocks:
                    blocks[model] = generate_all([shock], market, past)[0]
                risk[:, row, number] = _tails(_pnl(blocks[model], market, book, plan, past), request.level)
            heard.take(past, f"Shock {model!r}", day)
        after = Past(context, ends[period], day, memo)
        with _on(day):
            pnl[row] = _outcome(request, market, book, plan, after)[0]
        heard.take(after, _OUTCOME, day)
    warned = [[*key, *found] for key, found in heard.counts.items()]
    return {"pnl": pnl, "risk": risk, "heard": warned, "coverage": coverage}


def roll(request: ScenarioBacktestRequest, plan: Plan, context: Context, progress: Progress) -> Rolled:
    """In stretches that any worker may take. What the memo carries from one to the next only saves time."""
    count = len(plan.periods)
    edges = [*np.unique(plan.drawn_at[::_STRETCH]).tolist(), count]
    memo: dict[Hashable, Any] = {}

    def work(number: int) -> Piece:
        return _stretch(request, plan, range(edges[number], edges[number + 1]), context, memo)

    pieces, heard = divide(context, len(edges) - 1, work, progress), Heard()
    for piece in pieces:
        for entry in piece["heard"]:
            heard.add(*entry)
    var, es = np.concatenate([piece["risk"] for piece in pieces], axis=1)
    coverage = next((piece["coverage"] for piece in reversed(pieces) if piece["coverage"]), None)
    return Rolled(np.concatenate([piece["pnl"] for piece in pieces]), var, es, heard, coverage)
