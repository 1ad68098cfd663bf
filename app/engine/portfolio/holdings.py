"""What a kind of position is given to build its pricer from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from app.engine.context import Context
from app.store.portfolio import Portfolio, Terms
from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.ledger import LegPeriods, leg_periods
from models.pricing.schedule import Leg, Legs

P = TypeVar("P", covariant=True)
T = TypeVar("T")
U = TypeVar("U")

_NAMED = 5  # positions in a warning
_QUOTED = 5_000  # positions, past which a book with none of these fields shows no yields
_AS_TRADED = {"clean_price", "market_value", "discount_pct", "convention", "calls", "puts", "real_curve"}


@dataclass
class Placed:
    """A whole portfolio on a market. Its columns have a row for each position."""

    portfolio: Portfolio
    market: Market
    context: Context
    pointer: str | None  # the portfolio's place in the request, if it is inline
    curves: Coded[str]  # to discount on
    currencies: Coded[str | None]
    exchange_rates: Vector  # to the reporting currency
    yields_wanted: bool = False  # even if it has no prices
    flows: int = 0  # how many have been laid out
    flagged: dict[tuple[str, str], list[Index]] = field(default_factory=dict)  # places, by code and message

    @cached_property
    def quoted(self) -> bool:
        """Whether answers show its bonds' prices, yields and durations."""
        held = self.portfolio
        traded = any(not _AS_TRADED.isdisjoint(terms.fields) for terms in held.kinds)
        return traded or (self.yields_wanted and len(held) <= _QUOTED)

    def holdings(self, terms: Terms) -> "Holdings[Any]":
        if len(terms) == len(self.portfolio):
            return Holdings(self, terms, self.curves, self.exchange_rates)
        return Holdings(self, terms, self.curves[terms.places], self.exchange_rates[terms.places])

    def flag(self, code: str, places: Index, message: str) -> None:
        if places.size:
            self.flagged.setdefault((code, message), []).append(places)

    def warn(self) -> None:
        """One warning for each thing that positions were flagged for."""
        for (code, message), parts in self.flagged.items():
            places = np.unique(np.concatenate(parts))
            ids = ", ".join(self.portfolio.ids[place] for place in places[:_NAMED].tolist())
            more = f" and {places.size - _NAMED:,} more" if places.size > _NAMED else ""
            self.context.warn(Notice(code, f"Position{'s' * (places.size > 1)} {ids}{more}: {message}."))


def fault(portfolio: Portfolio, pointer: str | None, place: int, message: str) -> InputError:
    return InputError(
        f"Position {portfolio.ids[place]!r}: {message}", pointer=pointer and f"{pointer}/positions/{place}"
    )


@dataclass
class Holdings(Generic[P]):
    """Some positions of one kind, as columns. A field's default is filled in."""

    whole: Placed
    terms: Terms
    curves: Coded[str]  # to discount on
    exchange_rates: Vector  # to the reporting currency

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def market(self) -> Market:
        return self.whole.market

    @property
    def context(self) -> Context:
        return self.whole.context

    def take(self, rows: Index | Mask) -> "Holdings[P]":
        return replace(
            self, terms=self.terms.take(rows), curves=self.curves[rows], exchange_rates=self.exchange_rates[rows]
        )

    def column(self, field: str, scale: float = 1.0) -> Vector:
        """A field's numbers; NaN where it has none. Of a date or tenor, the tenors in years."""
        return self.terms.numbers(field) * scale

    def days(self, field: str) -> Vector:
        """A field's dates, as days since 1970; NaN where it has none."""
        return self.terms.days(field)

    def coded(self, field: str) -> Coded[Any]:
        """A field of words, flags or lists."""
        return self.terms.coded(field)

    @cached_property
    def positions(self) -> list[P]:
        """Each as an object, for kinds that no book holds by the hundred thousand."""
        return self.whole.portfolio.objects(self.terms)

    @cached_property
    def ids(self) -> list[str]:
        ids = self.whole.portfolio.ids
        return [ids[place] for place in self.terms.places.tolist()]

    def fault(self, number: int, message: str) -> InputError:
        return fault(self.whole.portfolio, self.whole.pointer, int(self.terms.places[number]), message)

    def refuse(self, wrong: Mask, message: str | Callable[[int], str]) -> None:
        """Raise for the first position that is wrong, if any is. A function is given its number."""
        if wrong.any():
            number = int(wrong.argmax())
            raise self.fault(number, message if isinstance(message, str) else message(number))

    def flag(self, code: str, which: Mask | Index, message: str) -> None:
        """Warn of these positions, together with the book's others that get the same message."""
        self.whole.flag(code, self.terms.places[which], message)

    def checked(self, column: Coded[T], function: Callable[[T], U]) -> Coded[U]:
        """A function of each distinct value. An error that it raises names a position with that value."""

        def named(code: int) -> U:
            try:
                return function(column.values[code])
            except InputError as error:
                raise self.fault(column.first(code), str(error)) from error

        return Coded(range(len(column.values)), column.codes).map(named)

    def projections(self) -> Coded[str]:
        """Each position's `projection_curve`, checked; by default its discount curve."""

        def projection(names: tuple[str, ...]) -> str:
            own, name = names
            if name is None or name == own:
                return own
            currency, other = self.market.rate_curve(name).currency, self.market.curves[own].currency
            if None not in (currency, other) and currency != other:
                raise InputError(f"it projects on {name!r} ({currency}) and discounts on {own!r} ({other}).")
            return name

        return self.checked(Coded.zip(self.curves, self.coded("projection_curve")), projection)

    def periods(self, legs: Legs | Sequence[Leg]) -> LegPeriods:
        """The unpaid periods of legs, if the book has room for them."""
        return leg_periods(legs, self.market.as_of, self.admit)

    def admit(self, count: int) -> None:
        """Count so many more cash flows against the limit."""
        self.whole.flows += count
        self.context.limit(self.whole.flows, "or more cash flows", "cash_flows")
