"""XML records and SpreadsheetML give the cells that other formats give."""

import gzip
import random
from xml.sax.saxutils import escape, quoteattr

import pytest

from app.readers.formats.sources import opened
from app.readers.options import FileOptions
from models.errors import LimitError
from tests.app.readers import dialects
from tests.app.readers.support import MIB, cells, codes, read, read_book, refusal, upload
from tests.app.readers.test_formats import EXPECTED

DAYS = [("2024-01-30", "4.5", "4.125"), ("2024-01-31", "4.55", "-0.25")]
ATOM = 'xmlns="http://www.w3.org/2005/Atom" xmlns:d="urn:d" xmlns:m="urn:m"'


def each(template, around="<data>{}</data>", days=DAYS):
    return around.format("".join(template.format(*day) for day in days))


def spreadsheet(sheets, styles=""):
    """Each sheet's rows as SpreadsheetML. A cell that starts with `<` is markup already."""

    def cell(value):
        kind = "String" if isinstance(value, str) else "Number"
        return value if str(value)[:1] == "<" else f'<Cell><Data ss:Type="{kind}">{escape(str(value))}</Data></Cell>'

    parts = [
        f"<Worksheet ss:Name={quoteattr(name)}><Table>"
        + "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in rows)
        + "</Table></Worksheet>"
        for name, rows in sheets.items()
    ]
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">{styles}{"".join(parts)}</Workbook>'


FEED = each(
    '<entry><id>x</id><updated>2024-02-05T06:00:00Z</updated><link href="y"/><content type="z"><m:properties>'
    '<d:NEW_DATE m:type="t">{}T00:00:00</d:NEW_DATE><d:BC_1YEAR>{}</d:BC_1YEAR><d:BC_5YEAR>{}</d:BC_5YEAR>'
    "</m:properties></content></entry>",
    f"<feed {ATOM}><title>Rates</title><updated>2024-02-05T06:00:00Z</updated>{{}}</feed>",
)
NESTED = each('<day><rate tenor="1Y">{1}</rate><rate tenor="5Y">{2}</rate><date>{0}</date></day>')
SHEET = spreadsheet({"Notes": [["Made up"]], "Rates": [["date", "1Y", "5Y"], *([d, float(a), b] for d, a, b in DAYS)]})


@pytest.mark.parametrize(
    "content",
    [
        FEED,
        NESTED,
        SHEET,
        "\ufeff\ufeff" + SHEET.replace("Made up", "AT&T&nbsp;"),
        SHEET.encode("utf-16"),
        gzip.compress(FEED.encode()),
        '\n\n<?xml version="1.0" encoding="UTF-16"?>' + each('<row date="{}" Y1="{}" Y5="{}"/>'),
        each('<row><field name="date">{}</field><field name="1Y">{}</field><field name="5Y">{}</field></row>'),
        each('<Cube time="{}"><Cube tenor="1Y" rate="{}"/><Cube tenor="5Y" rate="{}"/></Cube>'),
        "<!-- SDMX --><m>"
        + each('<Obs TIME_PERIOD="{0}" OBS_VALUE="{1}"/>', '<Series FREQ="D" MATURITY="1Y">{}</Series>')
        + each('<Obs TIME_PERIOD="{0}" OBS_VALUE="{2}"/>', '<Series FREQ="D" MATURITY="5Y">{}</Series>')
        + "</m>",
        ('<?xml version="1.0" encoding="cp1251"?>' + each("<r><Дата>{}</Дата><Y1>{}</Y1><Y5>{}</Y5></r>")).encode(
            "cp1251"
        ),
    ],
    ids=range(11),
)
def test_every_form_gives_the_same_curve_without_a_warning(content):
    reading = read(content)
    assert (cells(reading.dataset), reading.notices) == (EXPECTED, [])


def test_a_feed_of_one_day_is_a_table_too():
    one = FEED[: FEED.rindex("<entry>")] + "</feed>"
    assert cells(read(one).dataset) == {key: value for key, value in EXPECTED.items() if key[0] == "2024-01-30"}


def test_fields_outside_the_records_stand_above_the_table():
    filing = (
        "<filing><info><asOf>2024-01-31</asOf><risk y1='2.500' y5='7'/></info><items>"
        "<item><name>A</name><ids><isin value='X1'/><own>1</own><own>2</own></ids><issuer><name>I</name></issuer>"
        "</item><item><name>B</name><size>1.250</size><fx code='EUR'/></item></items></filing>"
    )
    with opened(upload(filing), FileOptions(), bool, MIB, 1_000) as source:
        grid = source.grid
        assert [grid.row(row, 2) for row in range(3)] == [
            ["asOf", "2024-01-31"],
            ["risk.y1", "2.500"],
            ["risk.y5", "7"],
        ]
        assert [grid.row(row) for row in range(3, 6)] == [
            ["name", "isin", "own", "issuer.name", "size", "fx.code"],
            ["A", "X1", "1; 2", "I", "", ""],
            ["B", "", "", "", "1.25", "EUR"],
        ]
        assert (grid.lines[-2:].tolist(), source.layout.sheet) == ([1, 2], "item")
        assert source.fields[1] == ("filing/info/risk/y1", "2.500")


def test_records_under_another_name_are_not_lost():
    book = (
        "<book><bond id='a' notional='100' coupon='4' maturity='5Y'/><zero id='b' notional='50' maturity='2Y'/>"
        "<bond id='c' notional='100' coupon='3' maturity='7Y'/></book>"
    )
    assert [(one.id, one.kind) for one in read_book(book).portfolio.positions()] == [
        ("a", "bond"),
        ("b", "zero"),
        ("c", "bond"),
    ]


def test_a_spreadsheets_cells_are_read_as_they_are_shown():
    styles = (
        '<Styles><Style ss:ID="p"><NumberFormat ss:Format="0.00%"/></Style><Style ss:ID="q" ss:Parent="p"/></Styles>'
    )
    day = '<Cell ss:MergeDown="1"><Data ss:Type="DateTime">2024-01-31T00:00:00.000</Data></Cell>'
    rate = '<Cell ss:StyleID="q"><Data ss:Type="Number">0.0425</Data><Comment><Data>9</Data></Comment></Cell>'
    later = '<Cell ss:Index="2"><Data ss:Type="String">5Y</Data></Cell>'
    content = spreadsheet(
        {"A": [["date", "tenor", "rate"], [day, "1Y", rate], [later, rate.replace("425", "41")]]}, styles
    )
    assert cells(read(content).dataset) == {("2024-01-31", "default", "1Y"): 4.25, ("2024-01-31", "default", "5Y"): 4.1}
    assert "no sheet 'B'" in str(refusal(content, sheet="B"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE d [<!ENTITY a "4.5">]>' + each("<r><date>{}</date><Y1>&a;</Y1></r>"), "declares entities"),
        ('<!DOCTYPE d [<!ENTITY a SYSTEM "rates.txt">]><d><r>&a;</r></d>', "declares entities"),
        (NESTED[:-20], "cut short at line 1"),
        (NESTED.replace("4.55", "4.5x"), "Row 3, column rate: '4.5x' is not a number"),
        ("<?xml version='1.0'?><feed/>", "holds no records"),
        ("<?xml version='1.0'?><!DOCTYPE html><html><body>Down</body></html>", "HTML"),
        ("<table><tr><td>1</td></tr></table>", "HTML"),
        (spreadsheet({"A": [['<Cell ss:Index="x"/>']]}), "damaged"),
    ],
    ids=range(8),
)
def test_faults_are_named(content, cause):
    assert cause in str(refusal(content))


@pytest.mark.parametrize(
    "content",
    [
        "<a>" * 60 + "</a>" * 60,
        "<d>" + "".join(f"<r><f{at}>1</f{at}></r>" for at in range(2_000)) + "</d>",
        "<d>" + "<r/>" * 90_000 + "</d>",
        spreadsheet({"A": [['<Cell ss:MergeDown="900000"><Data ss:Type="String">x</Data></Cell>']]}),
        spreadsheet({"A": [['<Cell ss:Index="16000"><Data ss:Type="Number">1</Data></Cell>']] * 9}),
    ],
    ids=["deep", "sparse", "many", "merged", "far"],
)
def test_limits(content):
    with pytest.raises(LimitError):
        read(content, max_cells=100)


def test_a_header_in_angle_brackets_is_not_xml():
    assert list(cells(read("<DATE>,<1Y>\n2024-01-31,4\n").dataset).values()) == [4]


def test_round_trip():
    for seed in range(40):
        values = dialects.table(draw := random.Random(seed))
        names = ["date", "curve", "tenor", "value"]
        rows = [[str(day), name, tenor, value] for (day, name, tenor), value in values.items()]
        order = draw.sample(range(4), 4)
        attributes = "".join(
            f"<r {' '.join(f'{names[at]}={quoteattr(str(row[at]))}' for at in order)}/>" for row in rows
        )
        elements = "".join(
            f"<r>{''.join(f'<{names[at]}>{escape(str(row[at]))}</{names[at]}>' for at in order)}</r>\n" for row in rows
        )
        for content in (f"<rs>{attributes}</rs>", f"<rs>{elements}</rs>", spreadsheet({"A": [names, *rows]})):
            reading = read(content)
            assert cells(reading.dataset) == {tuple(row[:3]): row[3] for row in rows}, f"seed {seed}"
            assert "columns_ignored" not in codes(reading.notices)
