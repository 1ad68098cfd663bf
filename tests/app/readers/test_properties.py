"""Random tables survive random dialects, and damaged files meet nothing worse than a refusal.

CURVESTRESS_FUZZ multiplies the number of cases, for a longer run.
"""

import io
import json
import os
import random
import re
import zipfile

import numpy as np
import pytest

from models.errors import InputError
from tests.app.readers import dialects
from tests.app.readers.support import cells, read, read_book, workbook
from tests.app.readers.test_curve_layouts import PAIRS, PARAMETERS
from tests.app.readers.test_datasets import lines
from tests.app.readers.test_formats import ROWS, XLS, zipped
from tests.app.readers.test_xml import FEED, NESTED, SHEET

SCALE = int(os.environ.get("CURVESTRESS_FUZZ", "1"))
SPLINTERS = [*b'" , ; \t \n \r - . % ( [ { # = 0 1e400 99999999999999999999 \x00 \xff \xe5\xb9\xb4'.split(b" "), b" "]
SPLINTERS += (
    b"date tenor curve expiry strike unit ccy Total NA 1Y 0Y 1Yx5Y 2024-01-31 01/02/03 45322 bond swap id flows".split()
)
BOOK = (
    b"id,kind,curve,notional,coupon,maturity,frequency,side,tags,flows\na,bond,USD,1e6,4.5,2034-02-15,2,long,x;y,\n"
    b'b,swap,USD,"2,000",4%,7Y,S,pay,,\nc,cashflows,USD,5,,1Y,,,,\nc,cashflows,USD,6,,2Y,,,,\n'
)
OTHERS = [
    b"date,expiry,tenor,vol\n2024-01-30,1M,5Y,40\n2024-01-31,1Y,5Y,41\n",
    b"date,maturity,strike,vol\n2024-01-30,1Y,0.5,40\n2024-01-31,1Y,1,41\n",
    b"As of,2024-01-31\ntenor,USD,EUR\n1Y,4,3\n5Y,4.5,3.5\n",
    b",USD,,EUR,\ndate,1Y,5Y,1Y,5Y\n,%,%,bp,bp\n2024-01-31,1,2,3,4\n",
    b"Date 1 3 6\n19700130 7.734 8.019 8.091\n19700227 6.396 6.983 6.987\n",
    json.dumps({"unit": "bp", "rows": [{"date": "2024-01-31", "tenor": 1, "value": 4, "x": [1]}] * 2}).encode(),
    json.dumps({"columns": ["1Y"], "index": ["2024-01-31"], "data": [[4]]}).encode(),
    zipped({"a.csv": "date,1Y\n2024-01-31,4\n"}),
]


RESHAPED = [  # tables that are turned into a plain one first
    *map(lines, [PAIRS, PARAMETERS]),
    lines("Instantaneous forward curve / date,0,1Y,5Y,10Y / DAY,4,4,,5 / 2024-02-01,4,4,5,5"),
    lines("id,label / V1,1 year / V5,5 year / Title,1 yrs,5 yrs / Frequency,P1D,P1D / date,V1,V5 / DAY,4.5,4.25"),
    lines("Menu,Euro,Japan / ,EUR_31_1_2024_SWP_LLP_20_EXT_40_UFR_3.3,JP_31_1_2024_OIS_LLP_30_EXT_40_UFR_3.2 / ")
    + "LLP,20,30\n1,0.03,0.001\n2,0.031,0.002\n",
]


def damaged(content, draw):
    for _ in range(draw.randint(1, 5)):
        start = draw.randrange(len(content) + 1)
        stop = start + draw.choice([0, 0, 1, 1, 4, 30])
        new = draw.choice(
            [b"", draw.choice(SPLINTERS), draw.choice(SPLINTERS), draw.randbytes(1), content[start:stop] * 2]
        )
        content = content[:start] + new + content[stop:]
    return content


def check_sound(dataset):
    assert (np.diff(dataset.dates).astype(int) > 0).all()
    assert {key[0] for key in cells(dataset)} == set(map(str, dataset.dates)) != set()
    assert np.isfinite(list(cells(dataset).values())).all()
    for curve in dataset.curves.values():
        assert (np.diff(curve.tenors, prepend=0) > 0).all()


@pytest.mark.parametrize(("as_workbook", "cases"), [(False, 250), (True, 10)])
def test_round_trip(as_workbook, cases):
    for seed in range(cases * SCALE):
        draw = random.Random(seed)
        values = dialects.table(draw)
        content = dialects.written(values, draw, as_workbook=as_workbook)
        expected = {(str(day), name, tenor): value for (day, name, tenor), value in values.items()}
        assert cells(read(content).dataset) == expected, f"seed {seed}"


def test_damaged_histories_are_read_soundly_or_refused():
    refused = 0
    for seed in range(cases := 400 * SCALE):
        draw = random.Random(seed)
        content = draw.choice(OTHERS) if seed % 2 else dialects.written(dialects.table(draw), draw)
        options = draw.choice(
            [{}, {}, {"as_of": "2024-01-31"}, {"tenor_unit": "months"}, {"header_row": 2}, {"columns": "*Y,#2=1Y"}]
        )
        try:
            check_sound(
                read(
                    damaged(content, draw), kind=draw.choice(["curves", "curves", "series", "surfaces"]), **options
                ).dataset
            )
        except InputError:
            refused += 1
    assert 0.1 * cases < refused < 0.95 * cases  # the damage is neither harmless nor total


def test_damaged_xml_and_reshaped_tables_are_read_soundly_or_refused():
    refused = 0
    for seed in range(cases := 500 * SCALE):
        draw = random.Random(seed)
        if seed % 2:
            content = damaged(draw.choice(RESHAPED).encode(), draw)
        else:  # damage to the markup only ever meets the parser, so most goes between the tags and the quotes
            parts = re.split(rb'(<[^>"]*[>"]|"[^>"]*[>"])', draw.choice([FEED, NESTED, SHEET]).encode())
            at = draw.randrange(len(parts)) & ~(seed % 5 > 0)
            content = b"".join([*parts[:at], damaged(parts[at], draw), *parts[at + 1 :]])
        options = draw.choice([{}, {}, {}, {"quote": "forward"}, {"quote": "discount"}, {"columns": "#2,#3"}])
        try:
            check_sound(read(content, **options).dataset)
        except InputError:
            refused += 1
    assert 0.1 * cases < refused < 0.95 * cases


def test_damaged_portfolios_are_read_or_refused():
    refused = 0
    for seed in range(cases := 200 * SCALE):
        try:
            assert read_book(damaged(BOOK, random.Random(seed))).portfolio.positions()
        except InputError:
            refused += 1
    assert 0.1 * cases < refused < 0.98 * cases


def test_damaged_workbooks_are_read_soundly_or_refused():
    archive = zipfile.ZipFile(io.BytesIO(workbook(ROWS)))
    parts = {name: archive.read(name) for name in archive.namelist()}
    refused = 0
    for seed in range(9 * SCALE):
        draw = random.Random(seed)
        name = draw.choice(["xl/worksheets/sheet1.xml", "xl/worksheets/sheet1.xml", "xl/styles.xml", "xl/workbook.xml"])
        content = zipped({**parts, name: damaged(parts[name], draw)}) if seed % 3 else damaged(XLS.read_bytes(), draw)
        try:
            check_sound(read(content).dataset)
        except InputError:
            refused += 1
    assert refused
