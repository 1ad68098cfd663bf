"""The placing of a portfolio on a market, as a book that can be priced."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import MAX_YEARS
from app.engine.market import MarketSpec, build_market
from app.engine.portfolio import coverage
from app.engine.portfolio.holdings import Placed, fault
from app.engine.portfolio.spec import PortfolioSpec, resolve
from app.store.portfolio import Portfolio
from models.arrays import Index, Vector
from models.columns import Coded
from models.errors import InputError, LimitError, Notice
from models.interruption import checkpoint
from models.market import Market
from models.pricing.bonds.quotes import Quotes
from models.pricing.book import Book
from models.pricing.flows import Cashflows
from models.pricing.linear import LinearPricer
from models.pricing.pricer import Pricer, blocks

_BATCH = 2_500  # positions whose schedules are built at once: few enough to stay in the processor's cache
OWN_RISKS = {
    "spread": {"spread_bp", "spread_duration"},
    "breakeven": {"index_ratio"},
}  # a kind with such a field has it
_MOST_FLOWS_EACH = 2 * 12 * MAX_YEARS  # two monthly legs
_SAMPLE = 100  # positions of each kind


@dataclass(frozen=True)
class PlacedBook(Book):
    """With the portfolio that it was built from, whose positions can then be moved through time."""

    placed: Placed = field(kw_only=True)


def place(portfolio: str | PortfolioSpec, market: Market, context: Context) -> Placed:
    """What can be known of a book before it is built. This much is quick, so it can vet a request."""
    whole = _locate(portfolio, market, context)
    _admit_flows(whole)
    return whole


def market_for(spec: MarketSpec, portfolio: str | PortfolioSpec | None, context: Context) -> Market:
    """With the exchange rates that a holdings file supplies, so that shocks can move them too."""
    market = build_market(spec, context)
    return coverage.on_market(resolve(portfolio, context), market, context)[1] if isinstance(portfolio, str) else market


def _locate(portfolio: str | PortfolioSpec, market: Market, context: Context) -> Placed:
    """Find each position's curve, currency and exchange rate."""
    held, pointer = resolve(portfolio, context), None if isinstance(portfolio, str) else "/portfolio"
    context.limit(len(held), "positions", "positions")
    held, market = coverage.on_market(held, market, context)
    keys, placed = Coded.zip(held.coded("curve"), held.coded("currency"), _need_curves(held)), []
    for code, key in enumerate(keys.values):
        try:
            placed.append(_place(market, *key))
        except InputError as error:
            raise fault(held, pointer, keys.first(code), str(error)) from error
    stated = sorted({currency for _, currency, _ in placed if currency})
    if len(stated) > 1 and market.reporting_currency is None:
        raise InputError(
            f"The portfolio has positions in {' and '.join(stated)}. Set market.reporting_currency and market.fx.",
            pointer="/market",
        )
    met: dict[str, str] = {}
    for code, (curve, currency, _) in enumerate(placed):
        if curve and currency and met.setdefault(curve, currency) != currency:
            message = f"it is in {currency}, and others on {curve!r} are in {met[curve]}."
            raise fault(held, pointer, keys.first(code), message)
    unstated = sorted({curve for curve, currency, _ in placed if curve and currency is None})
    assumed = market.reporting_currency or next(iter(stated), None)
    if len(unstated) > (assumed is None):
        message = (
            f"No currency is given for {', '.join(unstated)}; its amounts are added as {assumed or 'one currency'}."
        )
        context.warn(Notice("currency_assumed", message))
    found = Coded(placed, keys.codes)
    curves, currencies = found.map(lambda one: one[0]), found.map(lambda one: one[1])
    return Placed(held, market, context, pointer, curves, currencies, found.array(lambda one: one[2]))


def _need_curves(held: Portfolio) -> Coded[bool]:
    needs = [registry.positions()[terms.kind].request.needs_curve for terms in held.kinds]
    if all(needs):
        return Coded.constant(True, len(held))
    parts = ((terms.places, Coded.constant(need, len(terms))) for terms, need in zip(held.kinds, needs, strict=True))
    return Coded.gather(parts, len(held))


def _place(market: Market, name: str | None, currency: str | None, needed: bool) -> tuple[str, str | None, float]:
    """The curve, or "" for a position that has none; the currency; and its exchange rate."""
    if name is None and not needed:
        return "", currency, market.exchange_rate(currency)
    if name is None:
        names = [name for name, curve in market.curves.items() if not curve.is_credit]
        if len(names) > 1 and currency:
            names = [name for name in names if (market.curves[name].currency or name) == currency]
        if len(names) != 1:
            which = f"{len(names)} rate curves{f' in {currency}' if currency else ''}"
            raise InputError(f"it names no curve, and the market has {which}. Set its `curve`.")
        name = names[0]
    own = market.rate_curve(name).currency
    if currency and own not in (None, currency):
        raise InputError(f"it is in {currency}, and its curve {name!r} is in {own}.")
    return name, own or currency, market.exchange_rate(own or currency)


def build_parts(whole: Placed) -> Iterator[tuple[Index, Pricer | Cashflows]]:
    """What each kind builds from its positions, a batch at a time, with their places."""
    for terms in whole.portfolio.kinds:
        build = registry.positions()[terms.kind].build
        for rows in blocks(len(terms), _BATCH):
            checkpoint()
            batch = terms.take(rows)
            yield batch.places, build(whole.holdings(batch))


def _admit_flows(whole: Placed) -> None:
    """Refuse too many cash flows now, and not once the job runs. They are counted only if a sample comes near."""
    most = whole.context.settings.max_cash_flows
    if len(whole.portfolio) * _MOST_FLOWS_EACH <= most:
        return
    random, estimate = np.random.default_rng(0), 0.0
    try:
        for terms in whole.portfolio.kinds:
            rows = np.sort(random.choice(len(terms), min(len(terms), _SAMPLE), replace=False))
            trial = replace(whole, flows=0, flagged={})
            registry.positions()[terms.kind].build(trial.holdings(terms.take(rows)))
            estimate += trial.flows * len(terms) / rows.size
        if 1.5 * estimate > most:
            deque(build_parts(replace(whole, flows=0, flagged={})), maxlen=0)
    except InputError as error:
        if isinstance(error, LimitError):  # other faults are the job's to report, as they are in a small book
            raise


def build_book(portfolio: str | PortfolioSpec, market: Market, context: Context, *, yields: bool = False) -> PlacedBook:
    """With `yields`, a small book is made ready to show them even if it has no prices."""
    whole = _locate(portfolio, market, context)
    market, whole.yields_wanted = whole.market, yields
    pricers: list[tuple[Index, Pricer]] = []
    linear: list[Index] = []
    quotes: list[tuple[Index, Quotes, Vector]] = []

    def flows() -> Iterator[tuple[Cashflows, Vector]]:
        for places, built in build_parts(whole):
            if built.quotes is not None and whole.quoted:
                quotes.append((places, built.quotes, whole.exchange_rates[places]))
            if isinstance(built, Pricer):
                pricers.append((places, built))
                continue
            linear.append(places)
            yield built, whole.exchange_rates[places]

    pricer = LinearPricer.of(market, flows())
    if linear:
        pricers.append((order := np.concatenate(linear), pricer))
        whole.flag("matured", order[~pricer.live], "nothing is left to pay, so the value is zero")
    whole.warn()
    held = whole.portfolio
    exposed = {
        risk: [terms.places for terms in held.kinds if not fields.isdisjoint(terms.schema.model_fields)]
        for risk, fields in OWN_RISKS.items()
    }
    book = PlacedBook(market, held.ids, held.coded("tags"), whole.currencies, pricers, quotes, exposed, placed=whole)
    book.standing.update(coverage.assess(held, book, context))
    return book
