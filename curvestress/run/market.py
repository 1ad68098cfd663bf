"""The command's files as a market, on the book's date."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.engine import datasets
from app.engine.context import Context
from app.kinds.shocks.replay.exchange_rates import log_values
from app.readers.datasets import Reading, read_dataset
from app.readers.histories.publishers import TREASURY
from app.readers.options import DEFAULT_NAME, ReadOptions, Upload
from app.reports.wording import plural
from app.store.dataset import Dataset
from app.store.merge import merge
from curvestress.run.arguments import File
from curvestress.run.service import LocalService
from curvestress.run.terminal import Terminal
from models.arrays import Dates
from models.errors import InputError
from models.market import Market

STALE_DAYS = 7  # how long a market that is shut still stands for a later day

_CURRENCIES = "AUD BRL CAD CHF CNY CZK DKK EUR GBP HKD HUF ILS INR JPY KRW MXN NOK NZD PLN SEK SGD TRY USD ZAR"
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

    def read(self, files: list[File], **said: str) -> Reading:
        try:
            options = ReadOptions.model_validate(said | files[0].options)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"--option {'.'.join(map(str, fault['loc']))}: {fault['msg']}.") from None
        settings = self.service.settings
        uploads = [Upload(file.path.name, file.path.read_bytes()) for file in files]
        reading = read_dataset(
            uploads, options, max_bytes=settings.max_unpacked_bytes, max_cells=settings.max_dataset_cells
        )
        days = reading.dataset.dates
        names = ", ".join(upload.name for upload in uploads)
        self.terminal.step(f"Read {names}: {plural(len(days), 'date')} from {days[0]} to {days[-1]}")
        self.terminal.warn(
            vars(one)
            for one in reading.notices
            if one.code not in _OF_HISTORY or (self.replays and not said.get("kind"))
        )
        return reading

    def store(self, name: str, dataset: Dataset) -> str:
        return self.service.workspace.create(datasets.draft(re.sub(r"[/\x00-\x1f]", " ", name)[:100], dataset)).id

    def add_further(self, name: str, dataset: Dataset) -> None:
        self.fields.setdefault("more_datasets", []).append(self.store(name, dataset))

    def add_curves(self, files: list[File], book: Held, reporting: str | None) -> Dataset:
        """All rate curves become one history, so that a historical shock moves them together."""
        rates, names = None, []
        for (name, _), alike in groupby(sorted(files, key=_terms), _terms):
            group = list(alike)
            said = {"curve": name, "currency": name if name in _CURRENCIES.split() else ""}
            reading = self.read(group, **{option: value for option, value in said.items() if value})
            dataset = _with_currencies(reading)
            if dataset.kind == "series":
                raise InputError(f"{group[0].path.name} holds series, not curves. Give it as --fx or --fixings.")
            if dataset.surfaces or all(curve.quote == "cds" for curve in dataset.curves.values()):
                self.add_further(group[0].path.name, dataset)
                continue
            if rates is not None and (shared := rates.curves.keys() & dataset.curves.keys()):
                raise InputError(f"Two files give the curve {min(shared)!r}. Name each, as in --curves EUR=FILE.")
            rates = dataset if rates is None else merge(rates, dataset)[0]
            names += [file.path.name for file in group]
        if rates is None:
            raise InputError("No --curves file holds a rate curve.")
        rates = self._for_book(rates, book, reporting)
        self.fields["dataset"] = self.store(", ".join(names), rates)
        return rates

    def _for_book(self, rates: Dataset, book: Held, reporting: str | None) -> Dataset:
        """A curve takes the name, and an only curve the currency, that the book expects where its file gave none."""
        curves = dict(rates.curves)
        first, expected = next(iter(curves)), book.only_currency or reporting
        if len(curves) == 1 and curves[first].currency is None and expected:
            curves[first] = replace(curves[first], currency=expected)
            message = f"The curve's file states no currency, so it is taken to be in {expected}."
            self.terminal.warn([{"code": "currency_assumed", "message": message}])
        if DEFAULT_NAME in curves and DEFAULT_NAME not in book.curves:
            lacking = [name for name in book.curves if name not in curves]
            name = lacking[0] if len(lacking) == 1 else curves[DEFAULT_NAME].currency
            if name and name not in curves:
                curves[name] = curves.pop(DEFAULT_NAME)
                self.terminal.step(f"  The unnamed curve is called {name}")
        return replace(rates, curves=curves)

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
            dataset = self.read([file], kind="series").dataset
            wanted = [one for one in dict.fromkeys([*book.currencies, book.currency]) if one and one not in rates]
            # The reader of histories wants a market to check them against; what it says of this blank one is dropped.
            blank = Market(as_of, {}, reporting_currency=reporting, fx=dict.fromkeys(wanted, 1.0))
            found = log_values(dataset, blank, None, Context(self.service.workspace, self.service.settings))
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
                self.add_further(file.path.name, dataset)
        self.fields |= {"reporting_currency": reporting, "fx": rates}

    def add_fixings(self, file: File) -> None:
        dataset = self.read([file], kind="series").dataset
        id = self.store(file.path.name, dataset)
        indices = [file.name] if file.name else [name.upper() for name in dataset.series]
        self.fields.setdefault("fixings", {}).update(dict.fromkeys(indices, id))


def _terms(file: File) -> tuple[str, list[tuple[str, str]]]:
    """Files with the same of these are one history, such as a file for each year."""
    return file.name or "", sorted(file.options.items())


def _with_currencies(reading: Reading) -> Dataset:
    """The Treasury's curve is in dollars, and a curve that is called EUR is in euros."""
    treasury = "USD" if all(layout.publisher == TREASURY for layout in reading.layouts) else None
    curves = {
        name: replace(curve, currency=curve.currency or (name if name in _CURRENCIES.split() else treasury))
        for name, curve in reading.dataset.curves.items()
    }
    return replace(reading.dataset, curves=curves)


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
