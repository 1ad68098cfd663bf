"""From stored datasets to each name's usable CDS quotes and their discount factors."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from app.engine.context import Context
from app.engine.fields import Sampled
from app.kinds.credit.curves.schemas import CdsCurveRequest
from models.arrays import PERCENT, Dates, Mask
from models.credit import cross_section, pan_singleton, quotes
from models.credit.quotes import Discounts
from models.curves.history import History, gap_patterns
from models.curves.interpolation import interpolate
from models.curves.quotes import QuoteHistory
from models.curves.tenors import to_label
from models.errors import InputError, Notice


@dataclass(frozen=True)
class NameQuotes:
    quotes: History
    repeated: Mask  # (dates, tenors): the same as the quote before, in the dates as sampled


def risk_free_quotes(request: CdsCurveRequest, context: Context) -> QuoteHistory | None:
    """From a week before the window, to serve a first date that was a holiday for rates."""
    if request.risk_free is None:
        return None
    start = request.start and request.start - timedelta(days=quotes.OLDEST_RATE_DAYS)
    sample = Sampled.model_construct(dataset=request.risk_free.dataset or request.dataset, start=start, end=request.end)
    try:
        found = context.quotes(sample, [request.risk_free.curve] if request.risk_free.curve else None)
    except InputError as error:
        raise InputError(f"Risk-free rates: {error}", pointer="/risk_free") from error
    if len(found) > 1:
        raise InputError(f"Set risk_free.curve to one of: {', '.join(found)}.", pointer="/risk_free/curve")
    return next(iter(found.values()))


def discounts(request: CdsCurveRequest, rates: History | None, history: History) -> Discounts:
    years = history.tenors[-1]
    if rates is None:
        assert request.flat_rate_pct is not None
        return Discounts.flat(request.flat_rate_pct * PERCENT, history.dates.size, years)
    used = rates.rates[quotes.latest_rows(rates.dates, history.dates)]
    for seen, rows in gap_patterns(used):
        used[rows] = interpolate(rates.tenors[seen], used[rows][:, seen], rates.tenors)
    return Discounts.from_zero_rates(rates.tenors, used, years)


def names(request: CdsCurveRequest, rate_dates: Dates | None, context: Context) -> dict[str, NameQuotes]:
    """Each name's quotes on the dates that can be fitted. Whatever is left out is warned of."""
    histories = context.histories(request, request.curves, credit=True)
    for name in request.recoveries_pct.keys() - histories.keys():
        raise InputError(f"{name!r} is not among the names: {', '.join(histories)}.", pointer="/recoveries_pct")
    # All names share the sampled dates, so that their noise forms a panel.
    dates, counts = np.unique(np.concatenate([history.dates for history in histories.values()]), return_counts=True)
    if request.sampling == "weekly":
        dates = dates[quotes.week_ends(dates, counts)]
    prepared = {}
    for name, history in histories.items():
        try:
            sampled, missed = _on(_tenors(request, history), dates)
            prepared[name], notices = _usable(request, sampled, rate_dates)
        except InputError as error:
            raise InputError(f"Curve {name!r}: {error}") from error
        context.warn(*missed, *notices, about=f"Curve {name!r}")
    return prepared


def _on(history: History, dates: Dates) -> tuple[History, list[Notice]]:
    """The quotes on the dates that all names share."""
    kept = np.isin(history.dates, dates)
    if not kept.any():
        raise InputError("it is never quoted on the day of the week that the other names are. Fit it on its own.")
    weeks = quotes.weeks(history.dates)
    missed = history.dates[~np.isin(weeks, weeks[kept])]
    if not missed.size:
        return history.rows(kept), []
    message = (
        f"{np.setdiff1d(weeks, weeks[kept]).size} week(s), from that of {missed[0]}, have no quote on the day sampled "
        "for all names, and are left out."
    )
    return history.rows(kept), [Notice("dates_dropped", message)]


def _tenors(request: CdsCurveRequest, history: History) -> History:
    if request.tenors is None:
        return history
    matches = np.isclose(np.array(request.tenors)[:, None], history.tenors)
    for tenor in np.array(request.tenors)[~matches.any(axis=1)]:
        raise InputError(f"it has no {to_label(tenor)} quotes. It has: {', '.join(map(to_label, history.tenors))}.")
    kept = matches.any(axis=0)
    return History(history.dates, history.tenors[kept], history.rates[:, kept]).observed()


def _usable(request: CdsCurveRequest, history: History, rate_dates: Dates | None) -> tuple[NameQuotes, list[Notice]]:
    quotes.quarters(history.tenors)
    quotes.require_positive(history)
    stale, seen = quotes.staleness(history), ~np.isnan(history.rates)
    faults = {}
    if request.model == "pan_singleton":
        column = pan_singleton.anchor_column(history.tenors, request.anchor_tenor)
        faults[f"lack the {to_label(request.anchor_tenor)} quote, or any other"] = ~seen[:, column] | (
            seen.sum(axis=1) < 2
        )
    else:
        fewest = cross_section.fewest_quotes(request.model, request.decay)
        faults[f"have fewer than the {fewest} tenors that {request.model} needs"] = seen.sum(axis=1) < fewest
    if rate_dates is not None:
        faults["have no risk-free rates in the week before"] = quotes.latest_rows(rate_dates, history.dates) < 0
    if request.drop_stale:
        faults["repeat the curve before"] = stale.whole_curve

    kept, notices = np.ones(history.dates.size, dtype=bool), quotes.stale_notices(history.tenors, stale)
    for cause, fault in faults.items():
        dropped = history.dates[kept & fault]
        kept &= ~fault
        if not kept.any():
            raise InputError(f"no date is left to fit: {dropped.size} {cause}. Change the data, window or model.")
        if dropped.size:
            message = f"{dropped.size} date(s), from {dropped[0]}, {cause}, and are left out."
            notices.append(Notice("dates_dropped", message))
    usable = history.rows(kept).observed()
    if request.model == "pan_singleton":
        pan_singleton.check(usable, request.anchor_tenor)
    return NameQuotes(usable, stale.repeated[kept][:, seen[kept].any(axis=0)]), notices
