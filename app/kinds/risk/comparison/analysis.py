"""The `run_comparison` analysis: what changed between two runs, and why."""

from collections import Counter
from dataclasses import replace
from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import JobRequest, Result, RunRef
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.portfolio.book import build_book
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import resolve
from app.engine.runs import pricing
from app.engine.runs.jobs import StoredRun
from app.kinds.risk.attributed import from_rows
from app.kinds.risk.comparison.differences import curve_table, position_table, scenario_table
from models.arrays import Vector
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.book import Book
from models.pricing.tail import tail_risk

_LISTED = 10
_PARTIAL = ("duration_only", "rows_left_out", "risk_not_shocked")  # warnings that hold of a run's figures here too
_CAUSES = ("market", "scenarios", "portfolio")


class RunComparisonRequest(JobRequest):
    """Two runs, such as yesterday's and today's. Positions are matched by id, and scenarios by name."""

    kind: Literal["run_comparison"]
    before: RunRef
    after: RunRef


class ChangeCauses(Result):
    """Each on top of those before it. They add up to the change."""

    market: float = Field(description="The earlier book and moves, on the later market and date.")
    scenarios: float = Field(description="Then the later scenarios.")
    portfolio: float = Field(description="Then the later book.")


class MeasureChange(Result):
    before: float
    after: float
    change: float
    causes: ChangeCauses | None = Field(description="Null, with a warning, if the runs cannot be crossed.")


class ComparedRun(Result):
    id: str
    as_of: date
    positions: int
    scenarios: int
    worst_scenario: str


class Turnover(Result):
    """How many."""

    added: int
    removed: int
    kept: int = Field(description="In both runs.")


class PositionMover(Result):
    id: str
    status: Literal["added", "removed", "amended", "unchanged"]
    value_change: float
    dv01_change: float


class RunComparisonResult(Result):
    """Tables: `measures`, `curves`, `positions` and `scenarios`."""

    currency: str | None
    before: ComparedRun
    after: ComparedRun
    coverage: Coverage | None = Field(default=None, description="Of the later run. Null if 1.0.0 stored it.")
    measures: dict[str, MeasureChange] = Field(
        description="`value`, `dv01`, any `cs01`, `worst_loss`, `mean_pnl`, and VaR and ES as in `var_0.99`."
    )
    positions: Turnover
    positions_amended: int = Field(description="Of those kept, how many have other terms.")
    scenarios: Turnover
    movers: list[PositionMover] = Field(description="The ten positions whose value changed most.")
    largest_move_bp: dict[str, float] = Field(description="Of each curve that both markets have.")
    new_warnings: list[str] = Field(description="Codes that only the later run has.")
    cleared_warnings: list[str] = Field(description="Codes that only the earlier run has.")


def _runs(request: RunComparisonRequest, context: Context) -> tuple[StoredRun, StoredRun]:
    # The runs have their own warnings, which pricing their books again would only repeat.
    quiet = Context(context.workspace, context.settings)
    before, after = (StoredRun(context.job("runs", one), quiet) for one in (request.before, request.after))
    earlier, later = (run.job.result["base"]["currency"] for run in (before, after))
    if earlier and later and earlier != later:
        raise InputError(
            f"The runs report in {earlier} and in {later}. Run one again with the other's market.reporting_currency."
        )
    return before, after


def _measures(base: dict[str, Any], pnl: Vector, levels: list[float]) -> dict[str, float]:
    measures = {"value": base["value"], "dv01": base["dv01"], "cs01": base.get("cs01") or 0.0}
    measures |= {"worst_loss": 0.0 - float(pnl.min()), "mean_pnl": float(pnl.mean())}
    for level in levels:
        if risk := tail_risk(pnl, level):
            measures |= {f"var_{level}": risk.var, f"es_{level}": risk.es}
    return measures


def _require_same_grids(before: StoredRun, book: Book, market: Market) -> None:
    """A surface's moves are on its own grid, so they mean nothing on another."""
    for name in {name for block in before.scenarios.blocks for name in block.scenarios.surfaces} & {*book.surfaces}:
        old, new = before.scenarios.market.surfaces[name], market.surfaces[name]
        alike = np.array_equal(old.expiries, new.expiries) and np.array_equal(old.tenors, new.tenors)
        if not alike or old.model != new.model:
            raise InputError(f"Surface {name!r} has another grid or model.")


def _crossed(before: StoredRun, after: StoredRun, levels: list[float], context: Context) -> list[dict[str, float]]:
    """The earlier book on the later market: under the earlier moves, and then under the later ones."""
    market = after.scenarios.market
    try:
        book = build_book(before.request.portfolio, market, before.context)
        _require_same_grids(before, book, market)
        steps = (replace(before.scenarios, market=market), after.scenarios)
        priced = [
            pricing.price(book, step, before.context, context.stage(at / 2, (at + 1) / 2))
            for at, step in enumerate(steps)
        ]
    except InputError as error:
        message = f"Changes are not split by cause, since the earlier run cannot be priced on the later market. {error}"
        context.warn(Notice("causes_unknown", message))
        return []
    base = pricing.base_risk(book)
    return [_measures(base, pnl, levels) for pnl in priced]


def _changes(before: StoredRun, after: StoredRun, context: Context) -> dict[str, MeasureChange]:
    levels = sorted({*before.request.levels, *after.request.levels})
    first, last = (_measures(run.job.result["base"], run.pnl, levels) for run in (before, after))
    between = _crossed(before, after, levels, context)
    changes = {}
    for key in first:
        if key in last and (key != "cs01" or first[key] or last[key]):
            steps = np.diff([one[key] for one in (first, *between, last)])
            causes = ChangeCauses(**dict(zip(_CAUSES, steps, strict=True))) if between else None
            changes[key] = MeasureChange(
                before=first[key], after=last[key], change=last[key] - first[key], causes=causes
            )
    return changes


def _described(run: StoredRun) -> ComparedRun:
    result = run.job.result
    return ComparedRun(
        id=run.job.record.id,
        as_of=result["base"]["as_of"],
        positions=len(run.job.tables["positions"]["id"]),
        scenarios=result["summary"]["scenarios"],
        worst_scenario=result["summary"]["worst"]["name"],
    )


def _turnover(table: Table) -> Turnover:
    counts = Counter(table["status"])
    added, removed = counts["added"], counts["removed"]
    return Turnover(added=added, removed=removed, kept=counts.total() - added - removed)


def _terms(run: StoredRun) -> dict[str, object]:
    portfolio = resolve(run.request.portfolio, run.context)
    return {id: vars(position) for id, position in zip(portfolio.ids, portfolio.positions(), strict=True)}


def run(request: RunComparisonRequest, context: Context) -> Outcome:
    before, after = _runs(request, context)
    old, new = before.scenarios.market, after.scenarios.market
    if new.as_of < old.as_of:
        context.warn(Notice("runs_reversed", f"`before` is of {old.as_of}, which is later than `after`, {new.as_of}."))
    if any(not resolve(one.request.portfolio, context).all_named for one in (before, after)):
        context.warn(Notice("matched_by_place", "Some positions have no id, so they are matched by their place."))
    measures = _changes(before, after, context)
    positions = position_table(
        before.job.tables["positions"], after.job.tables["positions"], _terms(before), _terms(after)
    )
    scenarios = scenario_table(before.scenarios.names, before.pnl, after.scenarios.names, after.pnl)
    curves, largest = curve_table(before.job.result["base"], after.job.result["base"])
    earlier, later = ({warning["code"] for warning in one.job.outcome["warnings"]} for one in (before, after))
    context.warn(
        *(
            Notice(**warning)
            for one in (before, after)
            for warning in one.job.outcome["warnings"]
            if warning["code"] == "simulated_data"
        )
    )
    for label, one in (("The earlier run", before), ("The later run", after)):
        partial = [Notice(**warning) for warning in one.job.outcome["warnings"] if warning["code"] in _PARTIAL]
        context.warn(*partial, about=label)
    currency = after.job.result["base"]["currency"] or before.job.result["base"]["currency"]
    result = RunComparisonResult(
        currency=currency,
        before=_described(before),
        after=_described(after),
        coverage=after.job.result["base"].get("coverage"),
        measures=measures,
        positions=_turnover(positions),
        positions_amended=Counter(positions["status"])["amended"],
        scenarios=_turnover(scenarios),
        movers=[
            PositionMover(**{key: positions[key][row] for key in PositionMover.model_fields})
            for row in np.flatnonzero(positions["value_change"][:_LISTED]).tolist()
        ],
        largest_move_bp=largest,
        new_warnings=sorted(later - earlier),
        cleared_warnings=sorted(earlier - later),
    )
    unknown = dict.fromkeys(_CAUSES, np.nan)
    by_measure = from_rows(
        {"measure": key, **one.model_dump(exclude={"causes"}), **(dict(one.causes) if one.causes else unknown)}
        for key, one in measures.items()
    )
    money = currency or "amount"
    charts = [
        Chart(
            "Changes, by cause",
            "measures",
            "measure",
            money,
            points=("change",),
            bars=_CAUSES if measures["value"].causes else (),
        ),
        Chart("The curves", "curves", "tenor", "percent", lines=("before_pct", "after_pct"), panels="curve"),
        Chart("DV01 by pillar", "curves", "key", f"{money} per bp", bars=("dv01_before", "dv01_after"), panels="curve"),
    ]
    tables = {"measures": by_measure, "curves": curves, "positions": positions, "scenarios": scenarios}
    return Outcome(result, tables, charts=charts)


EXAMPLE = {
    "kind": "run_comparison",
    "name": "example-run_comparison",
    "before": "example-earlier-run",
    "after": "example-run",
}
KINDS = (JobKind(RunComparisonRequest, RunComparisonResult, run, EXAMPLE, _runs),)
