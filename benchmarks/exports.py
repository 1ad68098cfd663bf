"""A run of 8,000 scenarios as a workbook, as Parquet and for ORE."""

import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
from xlsxwriter import Workbook

from app.engine.context import Context
from app.engine.samples import sample_portfolio
from app.reports import exports
from app.settings import Settings
from benchmarks.harness import Figure, seconds
from curvestress.run.service import local_service
from models.arrays import no_progress

TITLE = "Exports"
SCENARIOS, SAMPLED = 8_000, 20_000
TENORS = [1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]


def cell_by_cell(rows: list[exports.Row]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        book = Workbook(Path(folder, "peer.xlsx"), {"constant_memory": True, "tmpdir": folder})
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        book.close()


def run() -> list[Figure]:
    rates = 4 + np.cumsum(np.random.default_rng(1).normal(0, 0.01, (SCENARIOS + 1, len(TENORS))), axis=0)
    dates = np.busday_offset("1993-01-04", np.arange(SCENARIOS + 1)).astype(str).tolist()
    history = {"dates": dates, "curves": {"USD": {"tenors": TENORS, "rates": rates.tolist(), "currency": "USD"}}}
    with local_service(Settings()) as service:
        dataset = service.call("POST", "/v1/datasets", json=history).json()["id"]
        shock = {"kind": "historical", "dataset": dataset, "horizon": 1, "method": "absolute"}
        request = {"market": {"dataset": dataset}, "shocks": [shock], "portfolio": sample_portfolio()}
        job = service.run(request, no_progress)
        context = Context(service.workspace, service.settings)
        tables = exports.exports(context.job("runs", job["id"]), context)

        def export(query: str) -> float:
            return seconds(lambda: service.call("GET", f"{job['location']}/report?{query}"), 2)

        xlsx, parquet, csv = map(export, ("format=xlsx", "format=parquet&table=curves", "format=csv&table=curves"))
        ore = export("format=ore")
        cells, curves = sum(table.cells for table in tables.values()), tables["curves"]
        sample = list(islice(curves.rows(), SAMPLED))
    peer = seconds(lambda: cell_by_cell(sample), 2) * cells / (SAMPLED * len(curves.columns))
    return [
        Figure(
            f"A workbook of {SCENARIOS:,} scenarios, {cells:,} cells",
            f"xlsxwriter on {SAMPLED:,} of its rows, scaled up",
            peer / xlsx,
            f"{xlsx:.2f} s against {peer:.1f} s",
            at_least=5,
        ),
        Figure(
            f"Its {curves.count:,} curve nodes as Parquet",
            "Our CSV",
            csv / parquet,
            f"{parquet:.2f} s against {csv:.2f} s",
        ),
        Figure("Its scenarios for ORE", "None", ore, "CPU time", unit=" s"),
    ]
