"""What a holdings file says of each row, whatever its columns are called."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from app.readers.cells.dates import dates_in, is_date, read_dates
from app.readers.cells.grid import Grid
from app.readers.cells.words import key, listing, plain, shown
from app.readers.formats.sources import Source
from app.readers.holdings.vocabulary import AMOUNTS, AS_OF_WORDS, FACTS, fact_of, spaced
from app.readers.options import DateOrder, PortfolioOptions
from app.readers.positions.cells import Bad, Cells, days_of
from app.readers.positions.columns import Column, read_cells, renamed, words_of
from app.readers.rows import LEFT, TOP
from models.arrays import Vector
from models.columns import Coded
from models.errors import InputError
from models.pricing.dates import date_of

_WORDS = ("code", "description", "type", "issuer_type", "local_currency", "currency", "base_currency", "in_default")
_DATES = ("accrual_start", "call_date", "as_of")
_OWN_NAMES = {"notional": "face", "kind": "type", "market_value": "value", "clean_price": "price"}
_ORDERS: dict[str, DateOrder] = {"day-month-year": "dmy", "month-day-year": "mdy"}
_THIRTY_SECONDS = re.compile(r"(\d{1,3})[-:']([0-2]\d|3[01])(?:([+0-7])| ?([1357])[/⁄]([248]))?")
_TOO_LARGE = Bad("is too large to be right.")
_DMO_AMOUNTS = ("totalamountinissue", "totalamountincludingiluplift")  # in millions, which the file does not say


def fact_columns(header: list[str], remarks: list[str], options: PortfolioOptions) -> dict[str, list[Column]]:
    """Each fact's columns, best first."""
    own, found = renamed(options), defaultdict(list)
    for at, (name, remark) in enumerate(zip(header, remarks, strict=True)):
        meant = own.get(key(name), name)
        bare = meant.partition("(")[0].strip()
        chosen = _OWN_NAMES.get(bare, bare) if key(name) in own else None
        for fact, rank in [(chosen, -1)] if chosen in FACTS else fact_of(meant):
            found[fact].append((rank, Column(at, name, remark, fact)))
    return {fact: [column for _, column in sorted(some, key=lambda pair: pair[0])] for fact, some in found.items()}


@dataclass
class Facts:
    source: Source
    body: Grid
    columns: dict[str, list[Column]]
    options: PortfolioOptions
    used: dict[int, str] = field(default_factory=dict)  # the fact that each column has given

    def read(self) -> None:
        """After the fields' own columns, whose decimal mark and order of dates carry over."""
        for fact, columns in self.columns.items():
            for column in columns:
                column.cells = self._cells(fact, column)

    def peek(self, fact: str) -> Cells:
        """Its best column, before the file is read, and with no warning."""
        if fact not in self.columns:
            return Cells.of(Coded.constant(None, self.body.height))
        source = replace(self.source, notices=[])
        return replace(self, source=source)._cells(fact, self.columns[fact][0])

    @property
    def is_priced(self) -> bool:
        return not self.columns.keys().isdisjoint(("value", "price", "dirty_price"))

    @property
    def date_order(self) -> DateOrder | None:
        settled = self.source.layout.date_format or ""
        return self.options.date_order or next((order for name, order in _ORDERS.items() if name in settled), None)

    def _cells(self, fact: str, column: Column) -> Cells:
        """A cell that cannot be read is left out with a warning, since the row may do without it."""
        if fact in _WORDS:
            named = replace(column, field="id" if fact in ("code", "description") else fact)
            return Cells.of(words_of(self.body, named, self.options)).map(
                lambda word: word.strip("'") if key(word) else None
            )
        role = "date" if fact in _DATES else "notional" if fact in AMOUNTS else "number"
        read, source = replace(column, field=role), replace(self.source, layout=self.source.layout.model_copy())
        settled = {"decimal": self.options.decimal or source.layout.decimal, "date_order": self.date_order}
        for options in (self.options.model_copy(update=settled), self.options):
            try:
                read_cells(source, self.body, [read], options)
                break
            except InputError as error:
                fault = error
        else:
            self.source.warn("cells_ignored", f"{shown(column.name)} was not read. {fault}")
            return Cells.of(Coded.constant(None, self.body.height))
        cells = read.cells
        if key(column.name) in _DMO_AMOUNTS:
            self.source.warn("amounts_scaled", f"The amounts under {shown(column.name)} were read as millions.")
            cells = Cells(cells.words, np.round(cells.numbers * 1e6, 2))
        cells = cells.put(np.abs(cells.numbers) > 1e18, Cells.of(Coded.constant(_TOO_LARGE, self.body.height)))
        bad = cells.words.where(lambda word: isinstance(word, Bad))
        if fact.endswith("price") and bad.any():
            ticks = words_of(self.body, column, self.options).array(_in_thirty_seconds, float)
            cells, bad = cells.put(bad, Cells.of_numbers(ticks)), bad & np.isnan(ticks)
        if bad.any() and fact != "face":
            rows = listing(self.body.lines[bad])
            self.source.warn("cells_ignored", f"Cells under {shown(column.name)} cannot be read (row {rows}).")
            return cells.without(bad)
        return cells

    def cells(self, fact: str, only: list[Column] | None = None) -> Cells:
        """From the best of its columns, and from the next where that is blank."""
        found = Cells.of(Coded.constant(None, self.body.height))
        for column in self.columns.get(fact, ()) if only is None else only:
            if (new := column.cells.filled & ~found.filled).any():
                found = found.put(new, column.cells)
                self.used.setdefault(column.at, fact)
        return found

    def numbers(self, fact: str) -> Vector:
        return np.array(self.cells(fact).numbers)

    def each(self, fact: str) -> list[Coded[Any]]:
        """The words of all its columns."""
        self.used |= {column.at: fact for column in self.columns.get(fact, ()) if column.at not in self.used}
        return [column.cells.words for column in self.columns.get(fact, ())]

    def preamble(self) -> list[str]:
        """The lines above the header."""
        grid = self.source.grid
        above = np.flatnonzero(grid.lines[:TOP] < (self.source.layout.header_row or 0)).tolist()
        return [" ".join(filter(None, grid.row(row, LEFT))) for row in above]

    def as_of(self) -> date | None:
        if self.options.as_of:
            return self.options.as_of
        for column in self.columns.get("as_of", ()):
            days = np.unique(days_of(column.cells))
            days = days[~np.isnan(days)]
            if days.size > 1 and key(column.name) != "date":
                message = f"{shown(column.name)} runs from {date_of(days[0])} to {date_of(days[-1])}; the last is used."
                self.source.warn("dates_differ", message)
            elif days.size != 1:
                continue
            self.used[column.at] = "as_of"
            return date_of(days[-1])
        for line in self.preamble():
            texts = dates_in(line) or [word for word in line.split()[-1:] if is_date(word)]
            if texts and AS_OF_WORDS.search(spaced(line)):
                try:
                    return read_dates(texts[:1], self.date_order, lambda _, why: InputError(why)).days[0].item()
                except InputError as error:
                    self.source.warn("cells_ignored", f"The file's date was not read. {error}")
        return None


def _in_thirty_seconds(text: str | None) -> float:
    """A Treasury price such as 99-16+ or 99-16¼, where a third digit counts eighths of a 32nd."""
    if not (match := _THIRTY_SECONDS.fullmatch(plain(text or ""))):
        return np.nan
    part = int(match[4]) / int(match[5]) if match[4] else (4 if match[3] == "+" else int(match[3] or 0)) / 8
    return int(match[1]) + (int(match[2]) + part) / 32
