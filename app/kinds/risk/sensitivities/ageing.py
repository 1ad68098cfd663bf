"""A portfolio's book at a horizon, with its carry and roll-down."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.engine.context import Context
from app.engine.portfolio.book import build_parts, place
from app.engine.portfolio.holdings import Placed
from app.engine.portfolio.spec import PortfolioSpec
from models.arrays import BP, Index, Vector
from models.credit.pricer import CreditPricer
from models.errors import InputError
from models.market import Market
from models.pricing.book import Book
from models.pricing.currencies import CurrencyPricer
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.flows import Cashflows
from models.pricing.linear import LinearPricer
from models.risk.ageing import Aged, age_claims, age_currencies, age_flows, at_own_rates, growth
from models.risk.ageing_options import age_options
from models.surfaces.options import OptionPricer


@dataclass(frozen=True)
class AgedBook:
    """Amounts by position, in the reporting currency."""

    book: Book  # what remains at the horizon, on unchanged curves
    years: float
    cash: Vector
    carry: Vector
    roll_down: Vector
    funding: Vector


def years_to(horizon: date | float, market: Market) -> float:
    years = (horizon - market.as_of).days / DAYS_PER_YEAR if isinstance(horizon, date) else horizon
    if years <= 0:
        message = f"age_to is {horizon}, which is not after the valuation date, {market.as_of}."
        raise InputError(message, pointer="/age_to")
    return years


def _flows(whole: Placed, years: float) -> Iterator[tuple[Index, Aged]]:
    """A linear pricer keeps only today's values, so the cash flows are laid out again."""
    spreads = np.zeros(len(whole.portfolio))
    for terms in whole.portfolio.kinds:
        spreads[terms.places] = np.nan_to_num(terms.numbers("spread_bp")) * BP
    for places, built in build_parts(whole):
        if isinstance(built, Cashflows):
            yield places, age_flows(whole.market, built, spreads[places], whole.exchange_rates[places], years)


@np.errstate(all="ignore")  # what is not finite is refused below
def age_book(portfolio: str | PortfolioSpec, book: Book, horizon: date | float, context: Context) -> AgedBook:
    market, years = book.market, years_to(horizon, book.market)
    whole = place(portfolio, market, context)
    parts: list[tuple[Index, Aged]] = []
    for places, pricer in book.pricers:
        if isinstance(pricer, LinearPricer):
            parts += _flows(whole, years)
        elif isinstance(pricer, CreditPricer):
            parts.append((places, age_claims(pricer, years)))
        elif isinstance(pricer, CurrencyPricer):
            parts.append((places, age_currencies(pricer, years)))
        elif isinstance(pricer, OptionPricer):
            parts.append((places, age_options(pricer, years)))
        else:
            raise InputError(f"Position {book.ids[places[0]]!r} is of a kind that cannot be aged.", pointer="/age_to")
    try:
        later, unrolled = (
            replace(book, pricers=[(places, aged.price(one)) for places, aged in parts])
            for one in (market, at_own_rates(market, years))
        )
    except InputError as error:
        raise InputError(f"At the horizon: {error}", pointer="/age_to") from error
    cash = np.zeros(len(book))
    for places, aged in parts:
        cash[places] = aged.cash
    carry, roll_down = unrolled.values + cash - book.values, later.values - unrolled.values
    funding = book.values * (1 - growth(market, list(whole.curves), np.full(len(book), years)))
    if not (np.abs([cash, carry, roll_down, funding]) < 1e100).all():
        raise InputError("The book has no finite value at that horizon. Check spreads and units.", pointer="/age_to")
    return AgedBook(later, years, cash, carry, roll_down, funding)
