"""A portfolio's positions on their way through time, and what they assume of their customers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from app.engine import registry
from app.engine.fields import Result
from app.engine.portfolio.holdings import Holdings, Placed
from app.store.portfolio import Terms
from models.arrays import BP, Vector, sums
from models.columns import Coded
from models.pricing.flows import Cashflows
from models.pricing.linear import LinearPricer
from models.pricing.pricer import blocks
from models.risk.ageing import Ageing, age_flows

ECHOED = 20  # assumptions in a result


def batches(whole: Placed, size: int) -> Iterator[Holdings[Any]]:
    """Positions of one kind at a time. Their flows are counted and their warnings gathered afresh for each."""
    for terms in whole.portfolio.kinds:
        for rows in blocks(len(terms), size):
            yield replace(whole, flows=0, flagged={}).holdings(terms.take(rows))


def ageing_of(holdings: Holdings[Any]) -> tuple[Ageing, Vector | None]:
    """With today's values, if they were priced on the way."""
    kind, market = registry.positions()[holdings.terms.kind], holdings.market
    if kind.age:
        return kind.age(holdings), None
    built = kind.build(holdings)
    if not isinstance(built, Cashflows) or (built.growing and not built.ledgers):
        raise holdings.fault(0, f"a position of kind {holdings.terms.kind} cannot be moved through time.")
    spreads = built.quotes.spread if built.quotes else np.nan_to_num(holdings.column("spread_bp", BP))
    rates = holdings.exchange_rates
    pricer = LinearPricer(market, [built], rates)
    holdings.flag("matured", ~pricer.live, "nothing is left to pay, so the value is zero")
    return age_flows(market, built, spreads, rates), pricer.values


class Assumption(Result):
    """Positions whose customers are taken to behave alike, as the portfolio states it."""

    kind: str
    positions: int = Field(description="How many.")
    balance: float = Field(description="In the reporting currency.")
    behaviour: dict[str, float | str]


def assumptions(whole: Placed) -> list[Assumption]:
    """The largest balance first."""
    found = []
    for terms in whole.portfolio.kinds:
        if not (names := [name for name in registry.positions()[terms.kind].behaviour if terms.given(name).any()]):
            continue
        sorts = Coded.zip(*(_stated(terms, name) for name in names))
        balances = sums(sorts.codes, terms.numbers("notional") * whole.exchange_rates[terms.places], len(sorts.values))
        for values, count, balance in zip(sorts.values, np.bincount(sorts.codes), balances, strict=True):
            if behaviour := {name: value for name, value in zip(names, values, strict=True) if value is not None}:
                found.append(Assumption(kind=terms.kind, positions=count, balance=balance, behaviour=behaviour))
    return sorted(found, key=lambda one: -abs(one.balance))


def _stated(terms: Terms, name: str) -> Coded[Any]:
    """A field of words or numbers; None where it is not given."""
    numbers, given = terms.numbers(name), terms.given(name)
    if np.isnan(numbers).all():
        words = terms.coded(name)
        return Coded([*words.values, None], np.where(given, words.codes, len(words.values)))[:].map(lambda word: word)
    values, codes = np.unique(np.where(given, numbers, np.nan), return_inverse=True)
    return Coded([None if value != value else value for value in values.tolist()], codes)
