"""CSV, Parquet and xlsx hold the API's numbers in full, and the caller's text as text."""

import io
import tempfile
import tracemalloc
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pyarrow.parquet
import pytest

from app.api import examples
from app.engine.context import Context
from app.reports import csv_file, exports, parquet_file, workbook
from app.reports.document import Document
from app.store.records import Caller, Workspace
from tests.app.reports import reading
from tests.app.reports.runs import AWKWARD, awkward_run, history_run

EMPTY = Document("", "", False, [], [], [], "")


@pytest.fixture(scope="module")
def run(api):
    body = history_run(step=20)
    return api.job(
        "runs", body | {"shocks": [*body["shocks"], *examples.jobs("scenario-sets")["shock: key_rate"]["shocks"]]}
    )


def test_scenarios_and_position_pnl_equal_the_apis(api, run):
    served = api.scenarios(run, by="position")
    assert [
        (row["name"], int(row["shock"]), float(row["pnl"]), row["start"]) for row in reading.csv_rows(api, run)
    ] == [(one["name"], one["shock"], one["pnl"], one.get("start", "")) for one in served]
    rows = reading.csv_rows(api, run, table="position_pnl")
    assert {(row["scenario"], row["position"]): float(row["pnl"]) for row in rows} == pytest.approx(
        {(one["name"], id): pnl for one in served for id, pnl in one["pnl_by_position"].items()}, abs=1e-6
    )


def test_curves_equal_the_apis(api, run):
    base, found = run["result"]["base"]["curves"], {}
    for row in reading.csv_rows(api, run, table="curves"):
        tenor, rate, own = float(row["tenor"]), float(row["rate_pct"]), base[row["curve"]]
        found.setdefault((row["scenario"], row["curve"]), []).append((tenor, rate))
        assert float(row["shift_bp"]) == pytest.approx(
            100 * (rate - np.interp(tenor, own["tenors"], own["rates"])), abs=1e-8
        )
    for one in api.scenarios(run):
        for name, curve in one["curves"].items():
            still = list(zip(base[name]["tenors"], base[name]["rates"], strict=True))
            assert found.get((one["name"], name), still) == list(zip(curve["tenors"], curve["rates"], strict=True))


def test_surfaces_equal_the_apis(api):
    job = api.job("scenario-sets", examples.jobs("scenario-sets")["shock: implied_volatility"])
    assert [
        (float(row["expiry"]), float(row["tenor"]), float(row["vol_pct"]))
        for row in reading.csv_rows(api, job, table="surfaces")
    ] == [
        (expiry, tenor, vol)
        for one in api.scenarios(job)
        for surface in one["surfaces"].values()
        for expiry, vols in zip(surface["expiries"], surface["vols"], strict=True)
        for tenor, vol in zip(surface["tenors"], vols, strict=True)
    ]


def test_base_and_result_equal_the_apis(api, run):
    result, rows = run["result"], reading.csv_rows(api, run, table="base")
    assert [float(row["dv01"]) for row in rows if row["curve"] == "USD"] == result["base"]["key_rate_dv01"]["USD"][
        "values"
    ]
    assert {row["dv01"] for row in rows if row["curve"] == "EUR"} == {""}
    values = {row["pointer"]: row["value"] for row in reading.csv_rows(api, run, table="result")}
    assert float(values["/summary/worst/pnl"]) == result["summary"]["worst"]["pnl"]
    assert float(values["/base/curves/GBP/rates/3"]) == result["base"]["curves"]["GBP"]["rates"][3]


def test_a_workbook_has_every_table_as_its_csv_does(api, run):
    book = reading.workbook(api, run)
    assert book.sheetnames[:6] == ["report", "scenarios", "curves", "base", "position_pnl", "positions"]
    for sheet in book.worksheets[1:]:
        (head, *rows), expected = sheet.values, reading.csv_rows(api, run, table=sheet.title)
        assert list(head) == list(expected[0])
        for row, same in zip(rows, expected, strict=True):
            for cell, text in zip(row, same.values(), strict=True):
                assert (
                    (cell or "") == text
                    if isinstance(cell, str | None)
                    else cell == pytest.approx(float(text), rel=1e-15)
                )
    first = {row[0]: row[1] for row in book["report"].values}
    assert first["Worst P&L"] == pytest.approx(run["result"]["summary"]["worst"]["pnl"], rel=1e-15)
    assert reading.workbook(api, run, table="base").sheetnames == ["report", "base"]


def test_a_fits_dates_are_dates(api):
    job = api.job("fits", {"kind": "factors", "dataset": "example-curves", "curves": ["USD"], "start": "2024-03-01"})
    last = api.table(job, "factors")[-1]
    assert reading.csv_rows(api, job)[-1] == {name: str(value) for name, value in last.items()}
    assert list(reading.workbook(api, job)["factors"].values)[-1][1] == datetime(2024, 3, 15)


def test_the_callers_text_is_never_a_formula(api):
    job = api.job("runs", awkward_run())
    rows = reading.csv_rows(api, job)
    assert [row["name"] for row in rows] == ["'" + name if name[0] in "=@" else name for name in AWKWARD]
    assert all(float(row["pnl"]) < 0 for row in rows)  # a minus sign on a number is left alone
    response = reading.fetch(api, job, format="xlsx")
    assert response.headers["content-disposition"] == f'attachment; filename="i-Q1-x-exe-{job["id"]}.xlsx"'
    sheet = openpyxl.load_workbook(io.BytesIO(response.content))["scenarios"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in AWKWARD]
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        sheets = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
    assert not [xml for xml in sheets if b"<f>" in xml or b"<hyperlink" in xml]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@a", "\t=1", "\r=1", "  =1", "＝1"])
def test_csv_guards_headers_too(text):
    lines = b"".join(csv_file.chunks(exports.Export("", [text], 1, lambda: [[text]]))).decode().split("\r\n")
    assert [line.strip('"') for line in lines[:2]] == ["'" + text] * 2


def test_parquet_has_every_table_with_its_numbers_whole(api, run):
    for name in ("scenarios", "curves", "base", "positions", "position_pnl", "result", "warnings", "inputs"):
        table, rows = reading.parquet(api, run, table=name), reading.csv_rows(api, run, table=name)
        assert len(table) == len(rows)
        for column in (field.name for field in table.schema if field.type == "double"):
            assert table[column].to_pylist() == [float(row[column]) if row[column] else None for row in rows]
    scenarios = reading.parquet(api, run).select(["name", "shock", "pnl"]).to_pylist()
    assert scenarios == [{key: one[key] for key in ("name", "shock", "pnl")} for one in api.scenarios(run)]


def test_a_columns_type_is_settled_by_all_of_its_rows(monkeypatch):
    monkeypatch.setattr(exports, "_PIECE", 1)
    monkeypatch.setattr(parquet_file, "_GROUP", 1)
    rows = [[None, 1, 1, "=a<&> ", True, None], [date(2024, 1, 31), 0.1 + 0.2, "b", None, False, 2**40]]
    export = exports.Export("", ["day", "number", "mixed", "text", "flag", "count"], 2, lambda: rows)
    table = pyarrow.parquet.read_table(io.BytesIO(b"".join(parquet_file.chunks(export))))
    assert list(map(str, table.schema.types)) == ["date32[day]", "double", "string", "string", "bool", "int64"]
    assert [list(row.values()) for row in table.to_pylist()] == [[*rows[0][:2], "1", *rows[0][3:]], rows[1]]

    content = b"".join(workbook.chunks(EMPTY, {"t": export}, {"t": export}, "", datetime(2024, 1, 1)))
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True)["t"]
    assert [list(row) for row in sheet.values][1:] == [rows[0], [datetime(2024, 1, 31), *rows[1][1:]]]


def test_sheet_names_and_days_that_excel_refuses():
    table = exports.Export("", ["day"], 1, lambda: [[date(1850, 1, 2)]])
    tables = dict.fromkeys(["a/b:c" * 9, "a_b_c" * 9, "Report", "history"], table)
    book = openpyxl.load_workbook(
        io.BytesIO(b"".join(workbook.chunks(EMPTY, tables, tables, "", datetime(2024, 1, 1))))
    )
    assert [sheet["A2"].value for sheet in book.worksheets[1:]] == ["1850-01-02"] * 4


def test_a_table_too_large_for_a_workbook_is_named_or_refused(api, run, monkeypatch):
    monkeypatch.setattr(api.settings, "max_answer_values", 2_000)
    book = reading.workbook(api, run)
    assert "scenarios" in book.sheetnames and "curves" not in book.sheetnames
    listed = {row[0]: row[2] for row in book["report"].values}
    assert listed["curves"] == f"NOT IN THIS WORKBOOK: {run['location']}/report?format=csv&table=curves"
    refusal = api.get(f"{run['location']}/report", params={"format": "xlsx", "table": "curves"})
    assert refusal.status_code == 413 and "format=csv" in refusal.json()["detail"]


def test_position_pnl_beyond_the_limit_is_refused_and_left_out_of_the_workbook(api, run, monkeypatch):
    monkeypatch.setattr(api.settings, "max_stress_valuations", 100)
    for format in ("csv", "xlsx", "parquet"):
        refusal = api.get(f"{run['location']}/report", params={"format": format, "table": "position_pnl"})
        assert refusal.status_code == 413 and "by=position" in refusal.json()["detail"]
    assert "position_pnl" not in reading.workbook(api, run).sheetnames


def test_an_export_is_never_whole_in_memory(api, monkeypatch):
    monkeypatch.setattr(exports, "_PIECE", 500)
    context = Context(Workspace(api.database, Caller()), api.settings)
    run = api.job("runs", history_run(curves=None))
    curves = exports.exports(context.job("runs", run["id"]), context)["curves"]
    tracemalloc.start()
    try:
        size = sum(map(len, csv_file.chunks(curves)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert size > 400_000 and peak < 0.75 * size


def test_a_workbook_that_is_given_up_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    tables = {"long": exports.Export("", ["x"], 10**6, lambda: ([1.0] for _ in range(10**6)))}
    chunks = workbook.chunks(EMPTY, tables, tables, "", datetime(2024, 1, 1))
    assert next(chunks) == b"" and list(tmp_path.iterdir())
    chunks.close()
    assert not list(tmp_path.iterdir())
