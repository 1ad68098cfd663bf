"""A book's P&L under a scenario set, and what is said of it."""

from typing import Any

import numpy as np

from app.engine.context import Context
from app.engine.kind import Priced
from app.engine.runs.quotes import book_duration, quote_columns
from app.engine.runs.review import review
from app.engine.runs.totals import total_pnl
from app.engine.scenarios.generation import KINDS, draws
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.scenarios.shock import Shock
from models.arrays import Index, Progress, Vector, no_progress
from models.errors import InputError, Notice
from models.pricing.book import Book, membership
from models.pricing.tail import QUANTILE_RULE, tail_risk

_LISTED = 10


def price(book: Book, scenarios: ScenarioSet, context: Context, progress: Progress = no_progress) -> Vector:
    """The book's total P&L in every scenario."""
    context.limit(len(book) * len(scenarios), "positions × scenarios", "valuations")
    batches = list(scenarios.batches())
    with np.errstate(over="ignore", invalid="ignore"):  # reported below
        pnl = total_pnl(book, batches, context, progress)
        for batch in batches:
            context.warn(*book.spread_notices(batch))
            for _, pricer in book.pricers:
                context.warn(*pricer.notices(batch))
        if not np.isfinite(book.values).all():
            id = book.ids[int(np.isfinite(book.values).argmin())]
            raise InputError(f"Position {id!r} has no finite value. Check its spread and the curve's unit.")
    if not (sound := np.abs(pnl) < 1e100).all():
        raise InputError(
            f"Scenario {scenarios.names[int(sound.argmin())]!r} has no finite P&L. Check its size and unit."
        )
    return pnl


def base_risk(book: Book) -> dict[str, Any]:
    """The fields of `Base` that need a portfolio."""
    risk: dict[str, Any] = {
        "currency": book.currency,
        "value": float(book.values.sum()),
        "accrued": float(book.accrued.sum()),
    }
    for measure, names in _measures(book).items():
        by_curve = {
            name: {
                "tenors": book.market.curves[name].tenors.tolist(),
                "values": book.risk[name].by_pillar.tolist(),
                "total": float(book.risk[name].by_position.sum()),
            }
            for name in names
        }
        risk[measure] = float(sum(book.risk[name].by_position.sum() for name in names))
        risk[f"key_rate_{measure}"] = by_curve
    if book.quotes:
        risk["effective_duration"] = book_duration(book, risk["dv01"])
    return risk | book.standing


def position_table(book: Book) -> dict[str, Any]:
    """The columns of `PositionValue`."""
    risk = {
        measure: sum((book.risk[name].by_position for name in names), np.zeros(len(book)))
        for measure, names in _measures(book).items()
    }
    amounts = {"id": list(book.ids), "value": book.values, "accrued": book.accrued}
    return amounts | risk | quote_columns(book, risk["dv01"])


def _measures(book: Book) -> dict[str, list[str]]:
    credit = [name for name in book.curves if book.market.curves[name].is_credit]
    return {"dv01": [name for name in book.curves if name not in credit]} | ({"cs01": credit} if credit else {})


def summarise(
    book: Book, scenarios: ScenarioSet, shocks: list[Shock], pnl: Vector, levels: list[float], context: Context
) -> dict[str, Any]:
    """A `Summary`."""
    order = _lowest(pnl)
    named = [{"name": scenarios.names[row], "pnl": float(pnl[row])} for row in (*order, pnl.argmax())]
    _, _, worst = next(scenarios.pick(order[:1]))
    by_position = book.position_pnl(worst)[0]
    tags, members = membership(book.tags)
    by_tag = dict(zip(tags, (by_position @ members).tolist(), strict=True)) if tags else {}
    if len(book.curves) == 1 and not (book.surfaces or book.foreign):
        by_curve = {book.curves[0]: named[0]["pnl"]}
    else:
        by_curve = {name: float(alone[0]) for name, alone in book.curve_pnl(worst).items()}
    losers = _lowest(by_position).tolist()
    contributors = [{"id": book.ids[at], "pnl": float(by_position[at])} for at in losers]
    risk = [_tail(pnl, level) for level in levels]
    if any(row["var"] is not None for row in risk) and not (len(shocks) == 1 and draws(shocks[0])):
        message = (
            "VaR and ES take all scenarios as equally likely, but these are not one shock's draws from history or a "
            "model. Read them as ranks, or run that shock alone."
        )
        context.warn(Notice("not_a_distribution", message))
    return {
        "scenarios": pnl.size,
        "worst": named[0] | {"pnl_by_curve": by_curve, "pnl_by_tag": by_tag, "contributors": contributors},
        "best": named[-1],
        "worst_scenarios": named[:-1],
        "mean_pnl": float(pnl.mean()),
        "risk": risk,
        "quantile_rule": QUANTILE_RULE,
    }


def _lowest(values: Vector) -> Index:
    """The places of the lowest few, in order; ties go to the earlier."""
    if values.size <= 100 * _LISTED:
        return values.argsort(kind="stable")[:_LISTED]
    low = np.flatnonzero(values <= np.partition(values, _LISTED)[_LISTED])
    return low[values[low].argsort(kind="stable")[:_LISTED]]


def _tail(pnl: Vector, level: float) -> dict[str, Any]:
    if risk := tail_risk(pnl, level):
        return {"level": level, "var": risk.var, "es": risk.es}
    note = f"At {level:g} the tail of {pnl.size} scenarios holds less than one."
    return {"level": level, "var": None, "es": None, "note": note}


def shock_summaries(
    shocks: list[Shock], scenarios: ScenarioSet, context: Context, book: Book | None = None, pnl: Vector | None = None
) -> list[dict[str, Any]]:
    summaries = []
    for shock, block, first in zip(shocks, scenarios.blocks, scenarios.offsets.tolist(), strict=False):
        count = len(block.scenarios)
        summary: dict[str, Any] = {"kind": shock.kind, "name": shock.name, "scenarios": count}
        if (seed := vars(shock).get("seed")) is not None:
            summary["seed"] = seed
        if block.report is not None:
            summary["report"] = block.report
        if book is not None and pnl is not None:
            priced = Priced(block.scenarios, block.report, book, pnl[first : first + count])
            review(shock, priced, context)
            if (assess := KINDS[shock.kind].assess) and (assessment := assess(shock, priced, context)):
                summary["assessment"] = assessment.model_dump(mode="json")
        summaries.append(summary)
    return summaries
