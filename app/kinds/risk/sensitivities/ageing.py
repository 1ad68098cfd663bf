"""A portfolio's book at a horizon, with its carry and roll-down."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.engine.portfolio.ageing import ageing_of, batches
from app.engine.portfolio.book import PlacedBook
from models.arrays import Vector
from models.errors import InputError
from models.market import Market
from models.pricing.book import Book
from models.pricing.dates import DAYS_PER_YEAR
from models.risk.ageing import age, at_own_rates, growth

_BATCH = 20_000  # positions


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


@np.errstate(all="ignore")  # what is not finite is refused below
def age_book(book: PlacedBook, horizon: date | float) -> AgedBook:
    market, years = book.market, years_to(horizon, book.market)
    slid, cash, unrolled, pricers = at_own_rates(market, years), np.zeros(len(book)), np.zeros(len(book)), []
    try:
        for holdings in batches(book.placed, _BATCH):
            places, aged = holdings.terms.places, age(ageing_of(holdings)[0], len(holdings), market, years)
            cash[places], unrolled[places] = aged.cash, aged.price(slid).values
            pricers.append((places, aged.price(market)))
    except InputError as error:
        raise InputError(f"At the horizon: {error}", pointer="/age_to") from error
    later = replace(book, pricers=pricers)
    carry, roll_down = unrolled + cash - book.values, later.values - unrolled
    funding = book.values * (1 - growth(market, list(book.placed.curves), np.full(len(book), years)))
    if not (np.abs([cash, carry, roll_down, funding]) < 1e100).all():
        raise InputError("The book has no finite value at that horizon. Check spreads and units.", pointer="/age_to")
    return AgedBook(later, years, cash, carry, roll_down, funding)
