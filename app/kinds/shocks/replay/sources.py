"""Which history stands for each curve of the market."""

from collections.abc import Collection
from datetime import date
from functools import reduce

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Currency, DatasetRef, Sampled
from app.engine.past import memo_of
from app.engine.scenarios.shock import Shock
from app.store.dataset import Dataset, QuotedCurve
from app.store.records import Record
from models.arrays import Dates
from models.curves.quotes import QuoteHistory
from models.errors import InputError, Notice
from models.market import Market


class Replaying(Shock, Sampled):
    sources: dict[str, str] = Field(
        default={},
        description='The dataset\'s curve or surface for one of another name in the market, as in `{"SOFR": "UST"}`. '
        "A dataset's only one needs none to move a market's only one, if it was stored without a name.",
    )
    more_datasets: list[DatasetRef] | None = Field(
        default=None,
        max_length=20,
        description="Histories of surfaces, CDS spreads, other curves or exchange rates, to replay over the same "
        "dates. Default: the market's `more_datasets`.",
    )
    fx_base: Currency | None = Field(
        default=None,
        description="A series named `JPY` holds yen for one of this. Default: the reporting currency if it has no "
        "series, or else the first of EUR and USD that has none.",
    )


def further(shock: Replaying, market: Market, context: Context) -> list[tuple[Record, Dataset]]:
    """The datasets that are replayed beside the shock's own."""
    found, memo = [], memo_of(context)
    for reference in dict.fromkeys(market.datasets if shock.more_datasets is None else shock.more_datasets):
        if reference != shock.dataset:
            if (key := ("record", reference)) not in memo:
                memo[key] = context.workspace.get("datasets", reference)
            found.append((memo[key], context.dataset(reference, memo[key].kind)))
    return found


def matched(wanted: Collection[str], held: Collection[str], sources: dict[str, str]) -> dict[str, str]:
    """The dataset's name for each of the market's that it holds."""
    if list(held) == ["default"] and len(wanted) == 1 and not sources.keys() & wanted:
        return dict.fromkeys(wanted, "default")
    return {name: source for name in wanted if (source := sources.get(name, name)) in held}


def check_alike(name: str, source: str, quoted: QuotedCurve, market: Market, context: Context) -> None:
    if market.curve(name).is_credit != (quoted.quote == "cds"):
        raise InputError(f"Of the market's {name!r} and the dataset's {source!r}, one holds rates and one CDS spreads.")
    ours, theirs = market.curves[name].currency, quoted.currency
    if ours and theirs and ours != theirs:
        context.warn(Notice("currency_differs", f"Curve {name!r} is in {ours}, and its history is in {theirs}."))


def main_sources(shock: Replaying, market: Market, context: Context) -> dict[str, str]:
    """The curve of the shock's own dataset for each market curve that has one there."""
    return matched(shock.curves or market.curves, context.dataset(shock.dataset, "curves").curves, shock.sources)


def main_histories(shock: Replaying, market: Market, end: date | None, context: Context) -> dict[str, QuoteHistory]:
    """Those curves up to `end`, under their names in the market."""
    quoted = context.dataset(shock.dataset, "curves").curves
    for name in shock.sources.keys() - market.surfaces.keys():
        market.curve(name)
    sources = main_sources(shock, market, context)
    others = [name for name in shock.curves or market.curves if name not in sources]
    elsewhere = {source for _, dataset in further(shock, market, context) for source in dataset.curves}
    unmatched = [name for name in others if shock.sources.get(name, name) not in elsewhere]
    if not sources or (unmatched and (shock.curves or shock.sources.keys() & unmatched)):
        raise InputError(
            f"The dataset has no history for {', '.join(map(repr, unmatched or others))}. Its curves are: "
            f"{', '.join(quoted)}. Use the same names, or match them in `sources`."
        )
    if unmatched:
        context.warn(
            Notice("curve_not_shocked", f"The dataset has no history for {', '.join(unmatched)}, which stay still.")
        )
    for name, source in sources.items():
        check_alike(name, source, quoted[source], market, context)
    sample = Sampled.model_construct(dataset=shock.dataset, start=shock.start, end=end)
    by_source = context.quotes(sample, list(sources.values()), credit=None)
    return {name: by_source[source] for name, source in sources.items()}


def shared_dates(histories: dict[str, QuoteHistory], context: Context) -> Dates:
    each = [history.quotes.dates for history in histories.values()]
    dates: Dates = reduce(np.intersect1d, each)
    if unshared := reduce(np.union1d, each).size - dates.size:
        message = f"{unshared} dates are left out because not all of {', '.join(histories)} are quoted on them."
        context.warn(Notice("dates_dropped", message))
    return dates
