"""How much of a book is repriced, and how its value and duration meet those of the file that it came from."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import Result
from app.store.portfolio import Portfolio
from models.arrays import BP
from models.errors import Notice
from models.market import Market
from models.pricing.book import Book

_LISTED = 10
_SAME_RATE = 0.05  # exchange rates of one day, fixed at different hours and rounded, differ by less
_VALUE_GAP, _DURATION_GAP, _YEARS_GAP = 0.005, 0.10, 0.25  # beyond which the answer warns


class Approximated(Result):
    """A position that is moved by its durations."""

    id: str
    value: float


class Coverage(Result):
    """Shares of gross value. A row that was left out counts at its file's value, or else at its face amount."""

    repriced_pct: float = Field(description="Priced in full from its terms.")
    approximated_pct: float = Field(description="Moved by its durations.")
    left_out_pct: float = Field(description="In the portfolio's file, and in none of these numbers.")
    approximated: list[Approximated] = Field(default=[], description="The ten largest.")


class Reconciliation(Result):
    """The book against its file's own totals. Values are clean where the file's are."""

    file_value: float | None
    value: float
    file_duration: float | None
    duration: float | None = Field(description="DV01 over value.")


def on_market(held: Portfolio, market: Market, context: Context) -> tuple[Portfolio, Market]:
    """Check a holdings file's date against the market's, and fill the market's gaps with its exchange rates."""
    about = held.about
    context.warn(*(Notice(*caveat) for caveat in about.get("caveats", ())))
    same_day = about.get("as_of") in (None, market.as_of.isoformat())
    if not same_day:
        message = (
            f"The portfolio is of {about['as_of']} and the market of {market.as_of}. Its prices are taken as the "
            "market's day's; set market.as_of to match."
        )
        context.warn(Notice("dates_differ", message))
    base, rates = about.get("currency"), about.get("fx")
    if not rates or (market.reporting_currency not in (None, base) and base not in market.fx):
        return held, market
    in_base = market.exchange_rate(base)
    if lacking := {
        name: rate * in_base
        for name, rate in rates.items()
        if name not in (*market.fx, market.reporting_currency, *about["rough_fx"])
    }:
        context.warn(Notice("fx_from_file", f"The exchange rates of {', '.join(lacking)} are the portfolio file's."))
    market = replace(market, reporting_currency=market.reporting_currency or base, fx=market.fx | lacking)
    # The file's values were turned into each row's currency at its own rates, which are often rounded.
    factors = {name: rate * in_base / market.exchange_rate(name) for name, rate in rates.items()}
    kept = {
        name: factor
        for name, factor in factors.items()
        if name in about["rough_fx"] or (same_day and abs(factor - 1) < _SAME_RATE)
    }
    if same_day and (far := sorted(factors.keys() - kept.keys())):
        message = (
            f"The market's exchange rates for {', '.join(far)} are far from the portfolio file's. Check which way "
            "round they are."
        )
        context.warn(Notice("suspect_unit", message))
    kinds = [
        replace(
            terms,
            fields=terms.fields
            | {
                "market_value": terms.numbers("market_value")
                * terms.coded("currency").array(lambda name: kept.get(name, 1.0))
            },
        )
        if "market_value" in terms.fields
        else terms
        for terms in held.kinds
    ]
    return replace(held, kinds=kinds), market


def assess(held: Portfolio, book: Book, context: Context) -> dict[str, Any]:
    """The fields `coverage` and `reconciliation`, and the warnings that they call for."""
    rough = [terms.places for terms in held.kinds if registry.positions()[terms.kind].approximate]
    if not (rough or held.about):
        return {"coverage": {"repriced_pct": 100.0, "approximated_pct": 0.0, "left_out_pct": 0.0, "approximated": []}}
    base, market = held.about.get("currency"), book.market
    rate = market.fx.get(base or "", 1.0)
    places, sizes = (
        np.concatenate([np.zeros(0, np.int64), *rough]),
        np.abs(np.nan_to_num(book.values, posinf=0, neginf=0)),
    )
    left = held.about.get("left_out") or {"rows": 0, "size": 0.0}
    gross = float(sizes.sum() + left["size"] * rate) or 1.0
    approximated, left_out = 100 * float(sizes[places].sum()) / gross, 100 * left["size"] * rate / gross
    largest = places[np.argsort(-sizes[places], kind="stable")[:_LISTED]].tolist()
    coverage = {
        "repriced_pct": max(100 - approximated - left_out, 0.0),
        "approximated_pct": approximated,
        "left_out_pct": left_out,
        "approximated": [{"id": book.ids[at], "value": float(book.values[at])} for at in largest],
    }
    if places.size:
        message = (
            f"{approximated:.3g}% of gross value, in {places.size:,} position(s) such as "
            f"{', '.join(book.ids[at] for at in largest[:3])}, moves by its duration and is not repriced. A duration "
            "understates losses in large moves, most of all for callables and mortgages."
        )
        context.warn(Notice("duration_only", message))
    if left["rows"]:
        message = (
            f"{left['rows']:,} row(s) of the portfolio's file, {left_out:.3g}% of gross value, are in none of these "
            "numbers."
        )
        context.warn(Notice("rows_left_out", message))
    own = held.about.get("file") or {}
    if own.get("value") is None:
        return {"coverage": coverage}
    return {"coverage": coverage, "reconciliation": _reconcile(own, rate, book, context, whole=not left["rows"])}


def _reconcile(own: dict[str, Any], rate: float, book: Book, context: Context, *, whole: bool) -> dict[str, Any]:
    value = float(book.values.sum() - own["clean"] * book.accrued.sum())
    dv01 = sum(
        float(risk.by_pillar.sum()) for name, risk in book.risk.items() if not book.market.curves[name].is_credit
    )
    stated, duration = own["value"] * rate, dv01 / BP / value if value else None
    if whole and abs(value - stated) > _VALUE_GAP * abs(stated):
        context.warn(Notice("unreconciled", f"The book is worth {value:,.0f} here, and {stated:,.0f} in its file."))
    if (
        whole
        and duration is not None
        and own["duration"] is not None
        and abs(duration - own["duration"]) > max(_YEARS_GAP, _DURATION_GAP * abs(own["duration"]))
    ):
        message = (
            f"The book's duration is {duration:.2f} here, and {own['duration']:.2f} in its file, so its P&L is out by "
            "about as much. The file may leave out calls, or be of another day."
        )
        context.warn(Notice("unreconciled", message))
    return {"file_value": stated, "value": value, "file_duration": own["duration"], "duration": duration}
