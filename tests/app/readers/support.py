"""Short ways to make a file, read it and look at the answer."""

import io

import numpy as np
import openpyxl
import pytest
from pydantic import TypeAdapter

from app.engine.portfolio.spec import SCHEMAS, AnyPosition
from app.readers.datasets import read_dataset
from app.readers.options import PortfolioOptions, ReadOptions, Upload
from app.readers.portfolios import read_portfolio
from models.curves.tenors import to_label
from models.errors import InputError

MIB = 2**20
validate_position = TypeAdapter(AnyPosition).validate_python


def upload(content, name="file"):
    return Upload(name, content.encode() if isinstance(content, str) else content)


def read(*contents, max_bytes=64 * MIB, max_cells=2_000_000, **options):
    uploads = [upload(content, f"file{number}") for number, content in enumerate(contents, 1)]
    return read_dataset(uploads, ReadOptions(**options), max_bytes=max_bytes, max_cells=max_cells)


def read_book(content, max_positions=1_000, **options):
    options = PortfolioOptions(**options)
    return read_portfolio(upload(content), options, SCHEMAS, max_bytes=MIB, max_positions=max_positions)


def refusal(*contents, **options):
    with pytest.raises(InputError) as caught:
        read(*contents, **options)
    return caught.value


def cells(dataset):
    """Every value present, as {(date, name, labels...): value}."""
    tables = [(name, [curve.tenors], curve.values) for name, curve in dataset.curves.items()]
    tables += [(name, [], values) for name, values in dataset.series.items()]
    tables += [(name, [each.expiries, each.tenors], each.values) for name, each in dataset.surfaces.items()]
    return {
        (str(dataset.dates[day]), name, *(to_label(axis[at]) for axis, at in zip(axes, place, strict=True))): float(
            values[day, *place]
        )
        for name, axes, values in tables
        for day, *place in np.argwhere(~np.isnan(values))
    }


def codes(notices):
    return [notice.code for notice in notices]


def message(notices, code):
    return " ".join(notice.message for notice in notices if notice.code == code)


def workbook(sheets, edit=None):
    """An xlsx file of rows, or of {sheet: rows}. `edit` may change the openpyxl workbook first."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets if isinstance(sheets, dict) else {"Sheet1": sheets}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
