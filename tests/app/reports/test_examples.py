"""Every example's report renders in every format."""

import io
import re

import pytest
from python_calamine import CalamineWorkbook

from app.api import examples
from app.store.records import JOB_RESOURCES
from tests.app.reports import reading

EXAMPLES = [(resource, name) for resource in JOB_RESOURCES for name in examples.jobs(resource)]


def as_job(resource, name):
    """A shock's example as a run, which shows its assessment too. The rest stand as they are."""
    body = examples.jobs(resource)[name]
    if name.startswith("shock: ") and body["market"].get("dataset") == "example-curves":
        return "runs", body | {"portfolio": "example-portfolio"}
    return resource, body


@pytest.mark.parametrize(("resource", "name"), EXAMPLES)
def test_every_format(api, monkeypatch, resource, name):
    job = api.job(*as_job(resource, name))
    page = reading.page(api, job)
    page.assert_self_contained()
    assert page.count("svg") and page.count("table") > 1
    assert job["id"] in page.text[-1]
    assert not [text for text in page.text + page.drawn if re.search(r"\b(nan|inf)\b|^None$|\w=-?\d\.\d{8}", text)]
    assert all(len(row) == len(rows[0]) for rows in page.tables.values() for row in rows)

    rows = reading.csv_rows(api, job)
    assert rows and None not in rows[0]
    table = reading.parquet(api, job)
    assert (table.column_names, len(table)) == (list(rows[0]), len(rows))

    monkeypatch.setattr(api.settings, "max_answer_values", 20_000)  # long tables are written in test_exports.py
    book = CalamineWorkbook.from_filelike(io.BytesIO(reading.fetch(api, job, format="xlsx").content))
    assert {"report", "result", "warnings", "inputs"} <= set(book.sheet_names)
    first = str(book.get_sheet_by_name("report").to_python())
    for table in job["tables"]:
        if table["name"] in book.sheet_names:
            sheet = book.get_sheet_by_name(table["name"]).to_python()
            assert sheet[0] == table["columns"] and len(sheet) == 1 + table["rows"]
        else:
            assert f"format=csv&table={table['name']}" in first
