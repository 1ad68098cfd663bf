"""How much the names' spreads have in common, through time (Sanchis-Marco 2014, figure 3.2)."""

import numpy as np

from app.engine.context import Context
from app.engine.kind import Chart, Table
from app.engine.tables import stacked
from app.kinds.credit.curves.inputs import NameQuotes
from models.arrays import PERCENT, Dates, Matrix
from models.credit.commonality import rolling_shares
from models.curves.tenors import to_label
from models.errors import InputError, Notice

CHART = Chart(
    "Variance that the names' spreads share",
    "commonality",
    "date",
    "percent",
    lines=("first_pct", "first_two_pct"),
    panels="tenor",
)


def panels(names: dict[str, NameQuotes], window: int) -> dict[str, tuple[Dates, Matrix]]:
    """For each tenor that two names have over a whole window: its dates, and the spreads as (dates, names)."""
    histories, found = [one.quotes for one in names.values()], {}
    dates = np.unique(np.concatenate([history.dates for history in histories]))
    for tenor in np.unique(np.concatenate([history.tenors for history in histories])).tolist():
        spreads = np.full((dates.size, len(histories)), np.nan)
        for column, history in enumerate(histories):
            for place in np.flatnonzero(history.tenors == tenor):
                spreads[np.searchsorted(dates, history.dates), column] = history.rates[:, place]
        if (shared := np.isfinite(spreads).sum(axis=1) > 1).sum() >= window:
            found[to_label(tenor)] = dates[shared], spreads[shared]
    if not found:
        raise InputError(
            f"Principal components need a tenor that two names quote on {window} dates. There are {len(names)} "
            f"name(s) and {dates.size} dates.",
            pointer="/component_window",
        )
    return found


def table(names: dict[str, NameQuotes], window: int, context: Context) -> Table:
    tables: dict[str, Table] = {}
    short = []
    for tenor, (dates, spreads) in panels(names, window).items():
        shares, counts = rolling_shares(spreads, window)
        if counts.min() < len(names):
            short.append(tenor)
        tables[tenor] = {
            "date": dates[window - 1 :],
            "names": counts,
            "first_pct": shares[:, 0] / PERCENT,
            "first_two_pct": shares.sum(axis=1) / PERCENT,
        }
    if short:
        message = (
            f"At {', '.join(short)}, some windows of `commonality` leave out a name that lacks a quote or never moves. "
            "Shares rise as names fall, so read them with the column `names`."
        )
        context.warn(Notice("names_dropped", message))
    return stacked("tenor", tables)
