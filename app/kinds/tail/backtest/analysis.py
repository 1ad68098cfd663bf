"""The `backtest` analysis: forecasts from rolled models or from the user, against the returns that followed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.context import Context
from app.engine.kind import Chart, JobKind, Outcome
from app.engine.parts import divide
from app.kinds.tail.backtest.entries import Entry, check, gather
from app.kinds.tail.backtest.schemas import (
    BacktestRequest,
    BacktestResult,
    BacktestTests,
    BaselZone,
    CoverageTest,
    EsTest,
    ModelBacktest,
    ModelRank,
)
from app.kinds.tail.views import risk_chart, risk_table
from models.arrays import Vector
from models.errors import Notice
from models.tail import backtests
from models.tail.risk import Risk, exceptions, tail_count, tick_losses


def verdicts(returns: Vector, risk: Risk, level: float, simulations: int, seed: int) -> dict[str, Any]:
    """The fields that every backtest of one VaR path has."""
    days = len(returns)
    var, hits = risk.var[:days], exceptions(returns, risk.var[:days])
    coverage = backtests.var_tests(returns, var, level, simulations, seed)
    if risk.es is None:
        shortfall = backtests.ShortfallTest(note="The model gives no ES.")
    else:
        shortfall = backtests.shortfall_test(returns, var, risk.es[:days], level, seed)
    light = backtests.traffic_light(hits[-backtests.BASEL_DAYS :], level)
    return {
        "level": level,
        "exceptions": int(hits.sum()),
        "expected_exceptions": tail_count(days, level),
        "loss": tick_losses(returns, var, level).sum(),
        "mean_var": var.mean(),
        "tests": BacktestTests(
            **{name: CoverageTest(**vars(verdict)) for name, verdict in coverage.items()}, es=EsTest(**vars(shortfall))
        ),
        "traffic_light": BaselZone(
            observations=light.days,
            exceptions=light.exceptions,
            cumulative_probability=light.cumulative_probability,
            zone=light.zone,
            plus_factor=light.plus_factor,
        ),
    }


def _tested(entry: Entry, returns: Vector, request: BacktestRequest) -> ModelBacktest:
    return ModelBacktest(
        model=entry.model,
        forecast=entry.risk.var[-1] if entry.refits else None,
        refits=entry.refits,
        mean_coefficients=entry.coefficients,
        **verdicts(returns, entry.risk, entry.level, request.simulations, request.seed),
    )


def _ranking(entries: list[Entry], returns: Vector, level: float) -> list[ModelRank]:
    rivals = [entry for entry in entries if entry.level == level]
    ranks = backtests.ranking(returns, [entry.risk.var[: len(returns)] for entry in rivals], level)
    return [
        ModelRank(
            level=level,
            rank=place,
            model=rivals[rank.model].model,
            loss=rank.loss,
            p_value=rank.p_value,
            adjusted_p_value=rank.adjusted_p_value,
        )
        for place, rank in enumerate(ranks, 1)
    ]


def doubts(
    backtested: Mapping[str, BacktestTests], ranked: Mapping[str, tuple[float | None, float | None]]
) -> list[Notice]:
    """Names each rejection at 5% that its more reliable p-value does not bear out.

    Both are by label. `ranked` holds each model's plain and adjusted p-values.
    """

    def unconfirmed(plain: float | None, better: float | None) -> bool:
        return plain is not None and plain <= 0.05 and (better is None or better > 0.05)

    notices = []
    if tests := [
        f"{name} of {label}"
        for label, each in backtested.items()
        for name, test in each
        if isinstance(test, CoverageTest) and unconfirmed(test.p_value, test.simulated_p_value)
    ]:
        message = (
            f"`p_value` rejects at 5%, and no `simulated_p_value` confirms it, in {', '.join(tests)}. The chi-square "
            "limit rejects a true VaR too often."
        )
        notices.append(Notice("p_value_unreliable", message))
    if models := [label for label, chances in ranked.items() if unconfirmed(*chances)]:
        message = (
            f"In the ranking, `p_value` calls {', '.join(models)} worse than the first, but ignores that the first "
            "was picked afterwards. By `adjusted_p_value` the difference may be chance."
        )
        notices.append(Notice("p_value_unreliable", message))
    return notices


def run(request: BacktestRequest, context: Context) -> Outcome:
    returns, entries = gather(request, context)
    days = len(returns.values)
    tested = divide(
        context,
        len(entries),
        lambda at: _tested(entries[at], returns.values, request).model_dump(),
        context.stage(0.8, 1),
    )
    results = [ModelBacktest(**piece) for piece in tested]
    if (expected := tail_count(days, highest := max(entry.level for entry in entries))) < 20:
        message = (
            f"At level {highest:g}, {days} days hold {expected:g} expected exceptions. With so few the tests have "
            "little power, and `p_value` of dq and vqr is too small. Read `simulated_p_value`, which needs "
            "`simulations` and one expected exception."
        )
        context.warn(Notice("few_exceptions", message))
    dated = request.dataset is not None or request.dates is not None
    result = BacktestResult(
        **dict(results[0]),
        unit=returns.unit,
        coverage=returns.coverage,
        observations=days,
        start=returns.dates[0].item() if dated else None,
        end=returns.dates[-1].item() if dated else None,
        backtests=results,
        ranking=[rank for level in request.confidences for rank in _ranking(entries, returns.values, level)],
    )
    context.warn(
        *doubts(
            {f"{each.model!r} at {each.level:g}": each.tests for each in results},
            {f"{each.model!r} at {each.level:g}": (each.p_value, each.adjusted_p_value) for each in result.ranking},
        )
    )
    daily: dict[str, Any] = {
        "model": [entry.model for entry in entries for _ in range(days)],
        "backtest": [name for entry in entries for name in [f"{entry.model}, {100 * entry.level:g}%"] * days],
        **risk_table(returns, [(entry.level, entry.risk) for entry in entries]),
    }
    chart = risk_chart("Daily losses against the VaR", returns, [entry.risk for entry in entries], "backtest")
    if not dated:
        daily = {"day": daily.pop("date").astype(np.int64)} | daily
        chart = replace(chart, x="day")
    summary = {
        name: [getattr(each, name) for each in results]
        for name in ("model", "level", "exceptions", "expected_exceptions", "loss")
    } | {"zone": [each.traffic_light.zone for each in results]}
    counts = Chart("Exceptions", "summary", "model", "days", bars=("exceptions", "expected_exceptions"), panels="level")
    return Outcome(result, {"risk": daily, "summary": summary}, charts=[chart, counts])


EXAMPLE = {
    "kind": "backtest",
    "name": "example-backtest",
    "dataset": "example-returns",
    "series": "index",
    "level": 0.95,
    "window": 1000,
    "forecasts": 500,
    "refit_every": 10,
    "simulations": 199,
    "models": [
        {"kind": "caviar", "model": "sav", "covariates": {"series": ["volume"], "log": True}},
        {"kind": "volatility", "model": "garch"},
        {"kind": "volatility", "model": "historical", "lookback": 250},
    ],
}
KINDS = (JobKind(BacktestRequest, BacktestResult, run, EXAMPLE, check),)
