"""The command's files as a market, on the book's date."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.engine import datasets
from app.engine.context import Context
from app.kinds.shocks.replay.exchange_rates import log_values
from app.readers.datasets import Reading, read_dataset
from app.readers.histories.publishers import COUNTRY_CURRENCIES, TREASURY
from app.readers.options import DEFAULT_NAME, ReadOptions, Upload
from app.reports.wording import plural
from app.store.dataset import Dataset
from app.store.merge import merge
from curvestress.run.arguments import File
from curvestress.run.service import LocalService
from curvestress.run.terminal import Terminal
from models.arrays import Dates
from models.errors import InputError, Notice
from models.market import Market

STALE_DAYS = 7  # how long a market that is shut still stands for a later day

REAL = "real"  # the name of a real curve whose file gives none

_CURRENCIES = {*COUNTRY_CURRENCIES.values(), "ILS"}
# These are about moves in the past, and change no figure of the valuation date.
_OF_HISTORY = ("stale", "gap", "empty_dates", "weekend_dates")


@dataclass(frozen=True)
class Held:
    """What the market must know of the book."""

    id: str
    as_of: date | None
    currency: str | None  # that its file reports in
    currencies: list[str]  # of its positions
    curves: list[str]  # that its positions name

    @property
    def only_currency(self) -> str | None:
        """Of all its positions, if they have one."""
        return self.currencies[0] if len(self.currencies) == 1 else None if self.currencies else self.currency


@dataclass
class MarketFiles:
    service: LocalService
    terminal: Terminal
    replays: bool  # some shock uses the history
    fields: dict[str, Any] = field(default_factory=dict)
    real_curve: str | None = None
    _files: list[str] = field(default_factory=list)  # of rate curves
    _notices: list[Notice] = field(default_factory=list)  # about those

    def read(self, file: File, **said: str) -> Reading:
        try:
            options = ReadOptions.model_validate(said | file.options)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"--option {'.'.join(map(str, fault['loc']))}: {fault['msg']}.") from None
        settings = self.service.settings
        uploads = [Upload(file.path.name, file.path.read_bytes())]
        reading = read_dataset(
            uploads, options, max_bytes=settings.max_unpacked_bytes, max_cells=settings.max_dataset_cells
        )
        dataset = reading.dataset
        quotes = " and ".join(sorted({curve.quote for curve in dataset.curves.values()}))
        unsure = quotes == "zero" and options.infers_quote and not any(layout.quote for layout in reading.layouts)
        self.terminal.step(
            f"Read {file.path.name}: {plural(len(dataset.dates), 'date')} from {dataset.dates[0]} to "
            f"{dataset.dates[-1]}"
            + f", as {quotes} rates" * bool(quotes)
            + " (for par yields, add --option quote=par)" * unsure
        )
        idle = (*_OF_HISTORY, "spike") if dataset.series else () if self.replays else _OF_HISTORY
        notices = [notice for notice in reading.notices if notice.code not in idle]
        self.terminal.warn(map(vars, notices))
        return replace(reading, notices=notices)

    def _store(self, name: str, dataset: Dataset, notices: list[Notice]) -> str:
        name = re.sub(r"[/\x00-\x1f]", " ", name)[:100]
        return self.service.workspace.create(datasets.draft(name, dataset, notices)).id

    def _add_further(self, file: File, reading: Reading) -> None:
        self.fields.setdefault("more_datasets", []).append(
            self._store(file.path.name, reading.dataset, reading.notices)
        )

    def _assume(self, message: str) -> None:
        self._notices.append(Notice("currency_assumed", message))
        self.terminal.warn(map(vars, self._notices[-1:]))

    def read_curves(self, files: list[File]) -> Dataset:
        """All rate curves become one history, so that a historical shock moves them together."""
        rates = None
        for file in files:
            name = file.name
            said = {"curve": name, "currency": name if name in _CURRENCIES else None}
            reading = self.read(file, **{option: value for option, value in said.items() if value})
            dataset = reading.dataset
            if dataset.kind == "series":
                raise InputError(f"{file.path.name} holds series, not curves. Give it as --fx or --fixings.")
            if dataset.surfaces or all(curve.quote == "cds" for curve in dataset.curves.values()):
                self._add_further(file, reading)
                continue
            self._files.append(file.path.name)
            self._notices += reading.notices
            dataset = self._with_currencies(reading)
            if len(dataset.curves) == 1 and any(notice.code == "real_curve" for notice in reading.notices):
                ((name, curve),) = dataset.curves.items()
                self.real_curve = REAL if name == DEFAULT_NAME else name
                dataset = replace(dataset, curves={self.real_curve: curve})
            rates = dataset if rates is None else _joined(rates, dataset, file)
        if rates is None or list(rates.curves) == [self.real_curve]:
            raise InputError("No --curves file holds a curve of nominal rates. Add one.")
        return rates

    def _with_currencies(self, reading: Reading) -> Dataset:
        """The Treasury's curve is in dollars, and a curve that is called EUR or DE is in euros."""
        treasury = "USD" if all(layout.publisher == TREASURY for layout in reading.layouts) else None
        curves = dict(reading.dataset.curves)
        unsaid = [name for name, curve in curves.items() if not curve.currency]
        for name in unsaid:
            currency = name if name in _CURRENCIES else treasury or COUNTRY_CURRENCIES.get(name)
            curves[name] = replace(curves[name], currency=currency)
        if guessed := [
            f"{name} in {curves[name].currency}" for name in unsaid if name in COUNTRY_CURRENCIES.keys() - _CURRENCIES
        ]:
            self._assume(f"Curves are taken to be in their countries' currencies: {', '.join(guessed)}.")
        return replace(reading.dataset, curves=curves)

    def book_options(self, rates: Dataset) -> dict[str, str]:
        """Beside a real curve, a book's rows must be told which curve is theirs."""
        if self.real_curve is None:
            return {}
        (name, curve), *others = [pair for pair in rates.curves.items() if pair[0] != self.real_curve]
        nominal = (curve.currency or name) if name == DEFAULT_NAME else name
        return {"real_curve": self.real_curve} | ({} if others else {"curve": nominal})

    def add_curves(self, rates: Dataset, book: Held, reporting: str | None) -> None:
        """A curve takes the name, and an only curve the currency, that the book expects where its file gave none."""
        curves = dict(rates.curves)
        first, *others = [name for name in curves if name != self.real_curve]
        if not others and curves[first].currency is None and (expected := book.only_currency or reporting):
            curves[first] = replace(curves[first], currency=expected)
            self._assume(f"The curve's file states no currency, so it is taken to be in {expected}.")
        if DEFAULT_NAME in curves and DEFAULT_NAME not in book.curves:
            lacking = [name for name in book.curves if name not in curves]
            name = lacking[0] if len(lacking) == 1 else curves[DEFAULT_NAME].currency
            if name and name not in curves:
                curves[name] = curves.pop(DEFAULT_NAME)
                self.terminal.step(f"  The unnamed curve is called {name}")
        self.fields["dataset"] = self._store(", ".join(self._files), replace(rates, curves=curves), self._notices)

    def add_exchange_rates(
        self, files: list[File], given: dict[str, float], reporting: str | None, book: Held, as_of: date
    ) -> None:
        """Rates that are given beat those of a history, which beat those in the holdings file."""
        if reporting is None:
            if files or given or len(book.currencies) > 1:
                raise InputError("Say which currency to report in, as with --currency USD.")
            return
        rates = dict(given)
        for file in files:
            reading = self.read(file, kind="series")
            wanted = [one for one in dict.fromkeys([*book.currencies, book.currency]) if one and one not in rates]
            # The reader of histories wants a market to check them against; what it says of this blank one is dropped.
            blank = Market(as_of, {}, reporting_currency=reporting, fx=dict.fromkeys(wanted, 1.0))
            found = log_values(reading.dataset, blank, None, Context(self.service.workspace, self.service.settings))
            for currency, (dates, values) in found.items():
                if (at := latest(dates, as_of)) is None:
                    raise InputError(f"{file.path.name} has no {currency} rate in the week to {as_of}.")
                rates[currency] = math.exp(values[at])
                self.terminal.step(f"  1 {currency} is {rates[currency]:.6g} {reporting} on {dates[at]}")
            if not found and set(wanted) - {reporting}:
                raise InputError(
                    f"{file.path.name} has no rate for {', '.join(wanted)}. Head its columns with pairs, such as "
                    "EURUSD, or with currencies, as the ECB does."
                )
            if self.replays and found:
                self._add_further(file, reading)
        self.fields |= {"reporting_currency": reporting, "fx": rates}

    def add_fixings(self, file: File) -> None:
        reading = self.read(file, kind="series")
        id = self._store(file.path.name, reading.dataset, reading.notices)
        indices = [file.name] if file.name else [name.upper() for name in reading.dataset.series]
        self.fields.setdefault("fixings", {}).update(dict.fromkeys(indices, id))


def _joined(rates: Dataset, more: Dataset, file: File) -> Dataset:
    """Files of one name are one curve, such as a file for each year, if their terms agree and their values can."""
    cure = "If these are different curves, name each, as in --curves EUR=FILE."
    for name in rates.curves.keys() & more.curves.keys():
        if rates.curves[name].currency != more.curves[name].currency:
            raise InputError(f"{file.path.name} continues the curve {name!r} in another currency or none. {cure}")
    try:
        return merge(rates, more)[0]
    except InputError as error:
        raise InputError(f"{file.path.name}: {str(error).partition('. ')[0]}. {cure}") from error


def latest(dates: Dates, day: date) -> int | None:
    """The place of the last of the dates that stands for `day`."""
    at = int(np.searchsorted(dates, np.datetime64(day), side="right")) - 1
    return at if at >= 0 and (day - dates[at].item()).days <= STALE_DAYS else None


def valuation_date(rates: Dataset, asked: date | None, book: Held) -> date:
    """The date asked for; or else the book's, or the last business day before it; or else the curves' last."""
    if asked or book.as_of is None:
        return asked or rates.dates[-1].item()
    if (at := latest(rates.dates, book.as_of)) is None:
        raise InputError(
            f"The book is of {book.as_of}, and the curves ({rates.dates[0]} to {rates.dates[-1]}) have no values in "
            f"the week to then. Use a file that has, or value the book on another day, as with "
            f"--as-of {rates.dates[-1]}."
        )
    return rates.dates[at].item()
