"""The `scenario_backtest` analysis: how often, and by how much, a shock's VaR was passed on dates it had not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.engine import tables
from app.engine.context import Context
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.parts import divide
from app.engine.portfolio.coverage import Coverage
from app.kinds.tail.backtest.analysis import doubts, verdicts
from app.kinds.tail.scenario_backtest.plan import Plan, plan
from app.kinds.tail.scenario_backtest.rolling import Rolled, check_first, roll
from app.kinds.tail.scenario_backtest.schemas import (
    BookBacktest,
    ScenarioBacktestRequest,
    ScenarioBacktestResult,
    ShockScore,
    YearBacktest,
)
from models.arrays import Vector
from models.errors import InputError, Notice
from models.shocks.windows import Windows
from models.tail import backtests
from models.tail.risk import Risk, exceptions, tail_count, tick_losses

_ENOUGH_EXCEPTIONS = 20


@dataclass(frozen=True)
class _Trial:
    """One shock on one book."""

    model: str
    book: str
    level: float
    periods: Windows
    pnl: Vector
    var: Vector
    es: Vector

    def tested(self, request: ScenarioBacktestRequest) -> BookBacktest:
        found = verdicts(self.pnl, Risk(self.var, self.es), self.level, request.simulations, request.seed)
        return BookBacktest(
            model=self.model, book=self.book, observations=self.pnl.size, mean_es=self.es.mean(), **found
        )

    def by_period(self) -> Table:
        hits, count = exceptions(self.pnl, self.var), self.pnl.size
        return {
            "model": [self.model] * count,
            "book": [self.book] * count,
            "as_of": self.periods.starts,
            "date": self.periods.ends,
            "pnl": self.pnl,
            "loss": 0.0 - self.pnl,
            "var": self.var,
            "es": self.es,
            "exception": hits,
            "exception_loss": np.where(hits, -self.pnl, np.nan),
        }

    def by_year(self) -> Table:
        years, places = np.unique(self.periods.ends.astype("datetime64[Y]").astype(int) + 1970, return_inverse=True)
        counts = np.bincount(places)
        return {
            "model": [self.model] * years.size,
            "book": [self.book] * years.size,
            "year": years,
            "observations": counts,
            "exceptions": np.bincount(places, exceptions(self.pnl, self.var)).astype(int),
            "expected_exceptions": np.array([tail_count(count, self.level) for count in counts.tolist()]),
            "loss": np.bincount(places, tick_losses(self.pnl, self.var, self.level)),
        }


def _trials(request: ScenarioBacktestRequest, plan: Plan, rolled: Rolled, context: Context) -> list[_Trial]:
    live = np.flatnonzero(~np.isnan(rolled.pnl[:, 0]))
    if not live.size:
        causes = (notice.message for notice in context.notices if notice.code == "not_priced")
        raise InputError(next(causes, "The portfolio has nothing left to pay on any date."), pointer="/portfolio")
    if idle := len(plan.periods) - live.size:
        message = (
            f"{idle} periods are not tested: the portfolio has nothing left to pay, or lacks quotes that it needs."
        )
        context.warn(Notice("periods_dropped", message))
    periods, level = plan.periods.take(live), request.level
    return [
        _Trial(model, book, level, periods, rolled.pnl[live, at], rolled.var[live, by, at], rolled.es[live, by, at])
        for by, model in enumerate(plan.models)
        for at, book in enumerate(plan.books)
    ]


def _ranking(trials: list[_Trial], models: list[str], level: float) -> list[ShockScore]:
    pnl, var, es = (
        np.array([[getattr(trial, part) for trial in trials if trial.model == model] for model in models])
        for part in ("pnl", "var", "es")
    )
    hits, scores = exceptions(pnl, var), []
    for place, rank in enumerate(backtests.rank_losses(list(tick_losses(pnl, var, level).sum(axis=1))), 1):
        own = hits[rank.model]
        losses, shortfalls = -pnl[rank.model][own], es[rank.model][own]
        scores.append(
            ShockScore(
                model=models[rank.model],
                rank=place,
                exception_share=own.mean(),
                loss=rank.loss,
                p_value=rank.p_value,
                adjusted_p_value=rank.adjusted_p_value,
                loss_to_es=(losses / shortfalls).mean() if own.any() and shortfalls.min() > 0 else None,
            )
        )
    return scores


def _joined(parts: list[Table]) -> dict[str, Any]:
    return {
        name: np.concatenate([part[name] for part in parts])
        if isinstance(first, np.ndarray)
        else [value for part in parts for value in part[name]]
        for name, first in parts[0].items()
    }


def _views(trials: list[_Trial], results: list[BookBacktest], unit: str) -> tuple[dict[str, Table], list[Chart]]:
    risk, years = _joined([trial.by_period() for trial in trials]), _joined([trial.by_year() for trial in trials])
    for table in (risk, years):
        table["backtest"] = [f"{model}, {book}" for model, book in zip(table["model"], table["book"], strict=True)]
    summary = {
        name: [getattr(each, name) for each in results]
        for name in ("model", "book", "observations", "exceptions", "expected_exceptions", "loss", "mean_var")
    } | {"zone": [each.traffic_light.zone for each in results]}
    counts = ("exceptions", "expected_exceptions")
    charts = [
        Chart(
            "Losses against the VaR",
            "risk",
            "date",
            f"loss, in {unit}",
            ("var", "es"),
            ("loss", "exception_loss"),
            panels="backtest",
        ),
        Chart("Exceptions by year", "years", "year", "periods", bars=counts, panels="backtest"),
    ]
    return {"risk": risk, "years": years, "summary": summary}, charts


def _report(request: ScenarioBacktestRequest, plan: Plan, rolled: Rolled, context: Context) -> Outcome:
    context.warn(*rolled.heard.notices())
    trials = _trials(request, plan, rolled, context)
    tested = divide(context, len(trials), lambda at: trials[at].tested(request).model_dump())
    results = [BookBacktest(**piece) for piece in tested]
    first = trials[0]
    if (expected := tail_count(first.pnl.size, request.level)) < _ENOUGH_EXCEPTIONS:
        message = (
            f"At level {request.level:g}, {first.pnl.size} periods hold {expected:g} expected exceptions. With so few "
            "the tests have little power, and `p_value` of dq and vqr is too small. Read `simulated_p_value`."
        )
        context.warn(Notice("few_exceptions", message))
    result = ScenarioBacktestResult(
        **dict(results[0]),
        unit="bp" if plan.reference_curves else "currency",
        horizon=plan.horizon,
        start=first.periods.starts[0].item(),
        end=first.periods.ends[-1].item(),
        coverage=Coverage(**rolled.coverage) if rolled.coverage else None,
        years=[YearBacktest(**row) for row in tables.by_row(first.by_year())],
        backtests=results,
        ranking=_ranking(trials, plan.models, request.level),
    )
    context.warn(
        *doubts(
            {f"{each.model!r} on {each.book!r}": each.tests for each in results},
            {repr(each.model): (each.p_value, each.adjusted_p_value) for each in result.ranking},
        )
    )
    views, charts = _views(trials, results, "bp" if plan.reference_curves else "reporting currency")
    return Outcome(result, views, charts=charts)


def check(request: ScenarioBacktestRequest, context: Context) -> None:
    check_first(request, plan(request, context), context)


def run(request: ScenarioBacktestRequest, context: Context) -> Outcome:
    planned = plan(request, context)
    rolled = roll(request, planned, context, context.stage(0, 0.9))
    context.progress = context.stage(0.9, 1)
    return _report(request, planned, rolled, context)


EXAMPLE = {
    "kind": "scenario_backtest",
    "dataset": "example-curves",
    "portfolio": "example-portfolio",
    "start": "2023-11-01",
    "level": 0.95,
    "shocks": [
        {"kind": "filtered", "dataset": "example-curves", "curves": ["USD"], "horizon": 1, "window": 500},
        {"kind": "historical", "dataset": "example-curves", "curves": ["USD"], "horizon": 1, "window": 250},
    ],
}
KINDS = (JobKind(ScenarioBacktestRequest, ScenarioBacktestResult, run, EXAMPLE, check),)
