"""The report of any job: its own findings, then its tables and inputs."""

import inspect
import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import orjson

from app.engine import tables
from app.engine.context import Context, Finished
from app.engine.execution import kinds_of
from app.engine.kind import Chart
from app.reports import charts
from app.reports.document import Block, Document, Grid, Heading, Picture, Section, Text, Tile, first_of
from app.reports.exports import stored_scenarios
from app.reports.layout import layout, trimmed
from app.reports.outline import typed
from app.reports.runs.page import RunPage
from app.reports.wording import heading, words
from app.store.records import JOB_RESOURCES, NOUNS

_MOST_CHARTS = 24
_MOST_WARNINGS = 100
_SHORT_TABLE = 30  # rows; a longer one is only listed
_SHORT_DRAWN_TABLE = 12
_REQUEST_CHARACTERS = 6_000
_LINE = 110
_HEADLINES = {
    **{name: words(name) for name in ("pnl", "mahalanobis", "value", "dv01", "convexity", "level")},
    **{name: words(name) for name in ("base_income", "worst_income_change")},
    "forecast": "VaR forecast",
    **{name: words(name) for name in ("es_forecast", "exceptions", "expected_exceptions")},
}


def finished_at(job: Finished) -> datetime:
    assert job.record.job is not None and job.record.job.finished_at is not None
    return datetime.fromtimestamp(int(job.record.job.finished_at), UTC)


def document(job: Finished, context: Context) -> Document:
    record = job.record
    if stored := stored_scenarios(job, context):
        page = RunPage(job, stored.scenarios, stored.pnl)
        what = "Scenario set" if stored.pnl is None else "Stress run"
        subtitle, tiles, sections = page.subtitle(), page.tiles(), page.sections()
    else:
        what = f"{words(record.kind)} {NOUNS[record.resource]}"
        subtitle, sections = _estimation(job)
        tiles = _headlines(job.result)
    warnings = [(warning["code"], warning["message"]) for warning in job.outcome["warnings"]]
    cut = first_of(_MOST_WARNINGS, len(warnings), "warnings")
    return Document(
        f"{what}: {record.name}" if record.name else what,
        subtitle[:1].upper() + subtitle[1:],
        any(code == "simulated_data" for code, _ in warnings),
        tiles,
        warnings[:_MOST_WARNINGS] + ([("", cut)] if cut else []),
        [section for section in (*sections, Section("Inputs", list(_inputs(job, context)))) if section.blocks],
        f"{record.id} · version {record.version} · asked for by {record.created_by} · "
        f"finished {finished_at(job):%Y-%m-%d %H:%M:%S} UTC · curvestress {record.service_version}",
    )


def _headlines(result: dict[str, Any]) -> list[Tile]:
    found = {name: result[name] for name in _HEADLINES if isinstance(result.get(name), int | float)}
    # Where several models are tested, the figures at the top of the result are the first one's.
    whose = result.get("model", "") if "exceptions" in found else ""
    tiles = [Tile(Heading(_HEADLINES[name], name), value, whose) for name, value in found.items()]
    return tiles if len(tiles) > 1 else []


def _estimation(job: Finished) -> tuple[str, list[Section]]:
    assert job.record.resource in JOB_RESOURCES
    kind = kinds_of(job.record.resource).get(job.record.kind)
    about = inspect.cleandoc(kind.request.__doc__ or "").partition("\n\n")[0] if kind else ""
    declared = [Chart(**chart) for chart in job.outcome["charts"]]
    pictures = [charts.picture(chart, job.tables[chart.table]) for chart in declared[:_MOST_CHARTS]]
    if len(declared) > _MOST_CHARTS:
        pictures.append(Text(f"Showing {_MOST_CHARTS} of {len(declared):,} charts; the exports have all their data."))
    return about.replace("`", ""), [
        Section("Charts", _paired(pictures)),
        Section("Result", layout(typed(kind.result, job.result) if kind else job.result)),
        Section("Tables", list(_tables(job))),
    ]


def _paired(blocks: list[Block]) -> list[Block]:
    """A half-width picture with no other beside it takes the whole width."""
    paired: list[Block] = []
    for half, alike in groupby(blocks, lambda block: isinstance(block, Picture) and not block.wide):
        *others, last = alike
        alone = half and len(others) % 2 == 0
        paired += [*others, replace(last, wide=True) if alone and isinstance(last, Picture) else last]
    return paired


def _tables(job: Finished) -> Iterator[Block]:
    longer, drawn = [], {chart["table"] for chart in job.outcome["charts"]}
    for name, table in job.tables.items():
        count = tables.length(table)
        if 0 < count <= (_SHORT_DRAWN_TABLE if name in drawn else _SHORT_TABLE):
            rows = [list(row.values()) for row in tables.rows(table, slice(None))]
            yield trimmed(Grid(words(name), [heading(column) for column in table], rows))
        else:
            longer.append([name, count, ", ".join(table)])
    if longer:
        path = f"/v1/{job.record.resource}/{job.record.id}/report"
        note = f"Each is at {path}?format=csv&table=NAME."
        yield trimmed(Grid("Long tables", [Heading("Name"), Heading("Rows"), Heading("Columns")], longer, note=note))


def _inputs(job: Finished, context: Context) -> Iterator[Block]:
    rows = [
        [NOUNS[one["resource"]].capitalize(), one["name"], one["version"], one["id"]]
        for one in job.record.summary["inputs"]
    ]
    if rows:
        yield trimmed(Grid("Stored inputs", [Heading(text) for text in ("Resource", "Name", "Version", "Id")], rows))
    records = (context.workspace.find(one["resource"], one["id"]) for one in job.record.summary["inputs"])
    read = [
        [record.name or record.id, warning["code"], warning["message"]]
        for record in filter(None, records)
        for warning in record.summary.get("warnings", ())
    ]
    if read:
        headings = [Heading(text) for text in ("Input", "Code", "Warning")]
        yield trimmed(Grid("Warnings when the inputs were read", headings, read, labels=3))
    text = job.request_json[: 4 * _REQUEST_CHARACTERS].decode(errors="ignore")
    if len(job.request_json) <= 4 * _REQUEST_CHARACTERS:
        text = _indented(orjson.loads(job.request_json), "")
    yield Text("Request", heading=True)
    yield Text(text[:_REQUEST_CHARACTERS], verbatim=True)
    if len(text) > _REQUEST_CHARACTERS:
        yield Text(f"The request is cut short here. It is whole at /v1/{job.record.resource}/{job.record.id}.")


def _holds_objects(node: Any) -> bool:
    members = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return any(isinstance(one, dict) or _holds_objects(one) for one in members)


def _indented(node: Any, margin: str) -> str:
    """JSON, with whatever fits on one line kept there."""
    compact = json.dumps(node, ensure_ascii=False)
    members = list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []
    if len(margin + compact) <= _LINE or (margin and not _holds_objects(node)):
        return compact
    inner = margin + "  "
    keys = [f"{json.dumps(key, ensure_ascii=False)}: " for key in node] if isinstance(node, dict) else [""] * len(node)
    lines = ",\n".join(inner + key + _indented(one, inner) for key, one in zip(keys, members, strict=True))
    return f"{compact[0]}\n{lines}\n{margin}{compact[-1]}"
