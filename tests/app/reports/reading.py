"""Reading reports back, with parsers that share nothing with the code that wrote them."""

import csv
import io
from html.parser import HTMLParser

import openpyxl
import pyarrow.parquet

_VOID = {"meta", "link", "br"}


class Page(HTMLParser):
    """A page's elements, its text, the text inside its pictures, and each table under its caption, if that is new."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self.text, self.drawn, self.tables = html, [], [], [], {}
        self._open, self._caption = [], ""
        self.feed(html)
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._open += [tag] * (tag not in _VOID)
        if tag == "figure":
            self._caption = ""
        elif tag == "table":
            self._rows = []
            self.tables[self._caption if self._caption not in self.tables else len(self.tables)] = self._rows
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if data.strip() and "style" not in self._open:
            (self.drawn if "svg" in self._open else self.text).append(data.strip())
            if self._open[-1] == "figcaption":
                self._caption = data
            elif self._open[-1] in ("td", "th"):
                self._rows[-1][-1] += data

    def count(self, tag):
        return sum(name == tag for name, _ in self.elements)

    def assert_self_contained(self):
        assert not {"script", "iframe", "img", "object", "embed", "form", "base"} & {tag for tag, _ in self.elements}
        ids = [attributes["id"] for _, attributes in self.elements if "id" in attributes]
        assert len(ids) == len(known := set(ids))
        for _, attributes in self.elements:
            assert not [name for name in attributes if name.startswith("on") or name in ("src", "xlink:href")]
            target = attributes.get("href") or attributes.get("clip-path", "").removeprefix("url(").removesuffix(")")
            assert not target or target.startswith("data:") or (target[0] == "#" and target[1:] in known), target


def fetch(api, job, **query):
    response = api.get(f"{job['location']}/report", params=query)
    assert response.status_code == 200, response.text
    return response


def page(api, job):
    return Page(fetch(api, job).text)


def csv_rows(api, job, **query):
    return list(csv.DictReader(io.StringIO(fetch(api, job, format="csv", **query).text, newline="")))


def parquet(api, job, **query):
    return pyarrow.parquet.read_table(io.BytesIO(fetch(api, job, format="parquet", **query).content))


def workbook(api, job, **query):
    return openpyxl.load_workbook(io.BytesIO(fetch(api, job, format="xlsx", **query).content))


def number(text):
    return float(text.replace(",", "").replace("−", "-"))
