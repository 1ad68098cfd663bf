"""Histories of exchange rates, read from the names of a dataset's series."""

import re

import numpy as np

from app.engine.context import Context
from app.store.dataset import Dataset
from models.arrays import Dates, Vector
from models.errors import InputError, Notice
from models.market import Market

_PAIR = re.compile(r"([A-Z]{3})[/_ .-]?([A-Z]{3})")
_FAR = np.log(1.15)  # between a history's rate and the market's, on the same date


def _logarithm(name: str, dataset: Dataset) -> Vector:
    values = dataset.series[name]
    if (wrong := values <= 0).any():
        raise InputError(f"Series {name!r} is {values[wrong][0]:g} on {dataset.dates[wrong][0]}: no exchange rate is.")
    return np.log(values)


def _quotes(dataset: Dataset, reporting: str, base: str | None) -> dict[tuple[str, str], tuple[str, int]]:
    """For (one of this, in that) the series, and whether it is the right way up."""
    names = {name.strip().upper(): name for name in dataset.series}
    base = base or next((one for one in (reporting, "EUR", "USD") if one not in names), "")
    quotes = {}
    for label, name in names.items():
        if found := _PAIR.fullmatch(label):
            unit, price = found.groups()
        elif len(label) == 3:
            unit, price = base, label
        else:
            continue
        quotes[unit, price], quotes[price, unit] = (name, 1), (name, -1)
    return quotes


def log_values(dataset: Dataset, market: Market, base: str | None, context: Context) -> dict[str, tuple[Dates, Vector]]:
    """The logarithm of each currency's value in the reporting one, for those that the series give or cross."""
    reporting, found = market.reporting_currency, {}
    if reporting is None:
        return {}
    quotes = _quotes(dataset, reporting, base)
    for currency in market.fx:
        routes = [
            [(currency, reporting)],
            *([(currency, via), (via, reporting)] for one, via in quotes if one == currency),
        ]
        route = next((legs for legs in routes if all(leg in quotes for leg in legs)), None)
        if route is not None and currency != reporting:
            values = np.sum([sign * _logarithm(name, dataset) for name, sign in map(quotes.__getitem__, route)], axis=0)
            seen = ~np.isnan(values)
            found[currency] = dataset.dates[seen], values[seen]
            context.warn(*_doubts(currency, *found[currency], market))
    return found


def _doubts(currency: str, dates: Dates, values: Vector, market: Market) -> list[Notice]:
    """A history read upside down moves the wrong way with rates, and only its level can give that away."""
    if not dates.size:
        return []
    distances = np.abs(dates - np.datetime64(market.as_of)).astype(int)
    row, today = int(distances.argmin()), np.log(market.fx[currency])
    off, inverted = abs(values[row] - today), abs(values[row] + today)
    if off <= _FAR * (1 + distances[row] / 365) and not (distances[row] <= 7 and off > 0.04 and inverted < off / 8):
        return []
    message = (
        f"As read, the history gives {np.exp(values[row]):.5g} {market.reporting_currency} for one {currency} on "
        f"{dates[row]}, and the market has {market.fx[currency]:.5g}. A series named by one currency must hold its "
        f"units for one of `fx_base`; one named {currency}{market.reporting_currency} holds "
        f"{market.reporting_currency} for one {currency}."
    )
    return [Notice("suspect_exchange_rate", message)]
