"""A job's numbers as flat tables, made a piece at a time so that no export is ever whole in memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import orjson

from app.engine import tables
from app.engine.context import Context, Finished
from app.engine.fields import percent, pointer
from app.engine.kind import Table
from app.engine.runs.jobs import StoredRun
from app.engine.scenarios.scenario_set import ScenarioSet
from app.errors import Refusal
from models.arrays import BP, Vector
from models.errors import LimitError
from models.pricing.pricer import blocks

Row: TypeAlias = Sequence[Any]

_PIECE = 20_000  # cells
_PRICED_AT_ONCE = 200_000


@dataclass(frozen=True)
class Export:
    about: str
    columns: Sequence[str]
    count: int
    rows: Callable[[], Iterable[Row]]
    refusal: str | None = None  # why it is too much work to make
    types: Sequence[type] | None = None  # of its columns, if finding them out would take long

    @property
    def cells(self) -> int:
        return self.count * len(self.columns)

    def pieces(self) -> Iterator[list[Row]]:
        if self.refusal:
            raise LimitError(self.refusal)
        rows = iter(self.rows())
        while piece := list(islice(rows, max(_PIECE // max(len(self.columns), 1), 1))):
            yield piece


@dataclass(frozen=True)
class StoredScenarios:
    scenarios: ScenarioSet
    pnl: Vector | None


def stored_scenarios(job: Finished, context: Context) -> StoredScenarios | None:
    """None for a fit or an analysis."""
    if job.record.resource == "runs":
        run = StoredRun(job, context)
        return StoredScenarios(run.scenarios, run.pnl)
    return StoredScenarios(ScenarioSet.from_state(job.state), None) if job.record.resource == "scenario-sets" else None


def exports(job: Finished, context: Context) -> dict[str, Export]:
    """By name. The first is what CSV gives by default."""
    found: dict[str, Export] = {}
    if stored := stored_scenarios(job, context):
        found = {"scenarios": _scenarios(stored, job.result["shocks"]), "curves": _curves(stored.scenarios)}
        if stored.pnl is None:
            found = dict(reversed(found.items()))
        if stored.scenarios.market.surfaces:
            found["surfaces"] = _surfaces(stored.scenarios)
        if any(block.scenarios.fx for block in stored.scenarios.blocks):
            found["fx"] = _exchange_rates(stored.scenarios)
        found["base"] = _base(job.result["base"])
        if stored.pnl is not None:
            found["position_pnl"] = _position_pnl(StoredRun(job, context))
    found |= {name: _stored(table) for name, table in job.tables.items()}
    warnings = [(warning["code"], warning["message"]) for warning in job.outcome["warnings"]]
    inputs = [(one["resource"], one["name"], one["version"], one["id"]) for one in job.record.summary["inputs"]]
    common = {
        "result": Export(
            "Every value of the result, by its JSON pointer.",
            ("pointer", "value"),
            sum(1 for _ in _leaves(job.result, "")),
            lambda: _leaves(job.result, ""),
        ),
        "warnings": Export(
            "What was filled, dropped or floored.", ("code", "message"), len(warnings), lambda: warnings
        ),
        "inputs": Export("The stored things used.", ("resource", "name", "version", "id"), len(inputs), lambda: inputs),
    }
    return found | {f"job_{name}" if name in found else name: export for name, export in common.items()}


def choose(job: Finished, found: dict[str, Export], name: str | None) -> str:
    if name is not None and name not in found:
        raise Refusal("not_found", f"The {job.record} has no table {name!r}. It has: {', '.join(found)}.")
    return name or next(iter(found))


def _leaves(node: Any, path: str) -> Iterator[Row]:
    if isinstance(node, dict | list):
        for step, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(value, path + pointer(step))
    elif node is not None:
        yield path, node


def _stored(table: Table) -> Export:
    def rows() -> Iterator[Row]:
        for some in blocks(tables.length(table), _PIECE // max(len(table), 1)):
            yield from zip(*(tables.cells(column[some]) for column in table.values()), strict=True)

    return Export("", list(table), tables.length(table), rows)


def _scenarios(stored: StoredScenarios, shocks: list[dict[str, Any]]) -> Export:
    scenarios, pnl = stored.scenarios, stored.pnl
    details = list(dict.fromkeys(key for block in scenarios.blocks for key in block.scenarios.details))

    def cell(value: Any) -> Any:
        nested = isinstance(value, dict | list | np.ndarray)
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode() if nested else value

    def rows() -> Iterator[Row]:
        for shock, (block, first) in enumerate(zip(scenarios.blocks, scenarios.offsets.tolist(), strict=False)):
            own = block.scenarios
            columns = [tables.cells(own.details.get(key, [None] * len(own))) for key in details]
            for row, name in enumerate(own.names):
                amount = () if pnl is None else (float(pnl[first + row]),)
                yield name, shock, shocks[shock]["kind"], *amount, *(cell(column[row]) for column in columns)

    columns = ["name", "shock", "kind", *(() if pnl is None else ("pnl",)), *details]
    return Export("A row for each scenario; `shock` counts from 0.", columns, len(scenarios), rows)


def _curves(scenarios: ScenarioSet) -> Export:
    market = scenarios.market

    def rows() -> Iterator[Row]:
        for block in scenarios.blocks:
            grids = {name: block.scenarios.grid(market, name) for name in block.scenarios.moves}
            for some in blocks(len(block.scenarios) if grids else 0, _PIECE // max(sum(map(len, grids.values())), 1)):
                part = block.scenarios.take(some)
                values = {
                    name: (
                        grid.tolist(),
                        percent(part.rates(market, name, grid)).tolist(),
                        np.round(part.moves[name].at(grid) / BP, 10).tolist(),
                    )
                    for name, grid in grids.items()
                }
                for row, scenario in enumerate(part.names):
                    for name, (tenors, rates, shifts) in values.items():
                        yield from (
                            (scenario, name, *node) for node in zip(tenors, rates[row], shifts[row], strict=True)
                        )

    count = sum(
        len(block.scenarios) * block.scenarios.grid(market, name).size
        for block in scenarios.blocks
        for name in block.scenarios.moves
    )
    about = "Every node of every curve that a scenario moves. Tenors are in years."
    return Export(
        about, ("scenario", "curve", "tenor", "rate_pct", "shift_bp"), count, rows, types=(str, str, *[float] * 3)
    )


def _exchange_rates(scenarios: ScenarioSet) -> Export:
    def rows() -> Iterator[Row]:
        for block in scenarios.blocks:
            for currency, changes in block.scenarios.fx.items():
                values = (scenarios.market.exchange_rate(currency) * (1 + changes)).tolist(), percent(changes).tolist()
                yield from ((name, currency, *pair) for name, *pair in zip(block.scenarios.names, *values, strict=True))

    count = sum(len(block.scenarios) * len(block.scenarios.fx) for block in scenarios.blocks)
    about = "Every exchange rate that a scenario moves, in units of the reporting currency."
    return Export(about, ("scenario", "currency", "rate", "shift_pct"), count, rows)


def _surfaces(scenarios: ScenarioSet) -> Export:
    def rows() -> Iterator[Row]:
        for block in scenarios.blocks:
            for name, shifts in block.scenarios.surfaces.items():
                base = scenarios.market.surfaces[name]
                across = [(None, round(100 * at, 12)) if base.by_strike else (at, None) for at in base.tenors.tolist()]
                nodes = [(expiry, *at) for expiry in base.expiries.tolist() for at in across]
                for scenario, shift in zip(block.scenarios.names, shifts, strict=True):
                    values = percent(base.vols + shift).ravel().tolist(), percent(shift).ravel().tolist()
                    yield from ((scenario, name, *node, *pair) for node, *pair in zip(nodes, *values, strict=True))

    count = sum(shifts.size for block in scenarios.blocks for shifts in block.scenarios.surfaces.values())
    columns = ("scenario", "surface", "expiry", "tenor", "strike_pct", "vol_pct", "shift_pct")
    about = "Every node of every volatility surface that a scenario moves."
    return Export(about, columns, count, rows, types=(str, str, *[float] * 5))


def _base(base: dict[str, Any]) -> Export:
    measures = {name: risk for name in ("dv01", "cs01") if (risk := base.get(f"key_rate_{name}"))}
    rows = [
        (name, tenor, rate, *(risk[name]["values"][at] if name in risk else None for risk in measures.values()))
        for name, curve in base["curves"].items()
        for at, (tenor, rate) in enumerate(zip(curve["tenors"], curve["rates"], strict=True))
    ]
    about = "The base curves" + (", with the key-rate risk at each pillar." if measures else ".")
    return Export(about, ("curve", "tenor", "rate_pct", *measures), len(rows), lambda: rows)


def _position_pnl(run: StoredRun) -> Export:
    ids = run.job.tables["positions"]["id"]
    count, most = run.pnl.size * len(ids), run.context.settings.max_stress_valuations

    def rows() -> Iterator[Row]:
        for batch in run.scenarios.batches():
            for some in blocks(len(batch), _PRICED_AT_ONCE // len(ids)):
                part = batch.take(some)
                for scenario, amounts in zip(part.names, run.book.position_pnl(part), strict=True):
                    yield from ((scenario, id, amount) for id, amount in zip(ids, amounts.tolist(), strict=True))

    refusal = (
        f"P&L by position is priced on demand, and {count:,} positions × scenarios is over the limit of "
        f"{most:,} (CURVESTRESS_MAX_STRESS_VALUATIONS). Read it in pages, at scenarios?by=position."
    )
    about = "Each position's P&L in each scenario."
    return Export(
        about, ("scenario", "position", "pnl"), count, rows, refusal if count > most else None, (str, str, float)
    )
