"""Portfolios as requests give them, and their placing on a market as a book."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import Name, PortfolioRef, Result, ResultWarning, Schema, warnings
from app.engine.portfolio.holdings import Holdings, Holidays, Position
from app.store.cache import cached
from app.store.records import Draft, Record, Workspace
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.book import Book
from models.pricing.flows import Cashflows
from models.pricing.linear import LinearPricer
from models.pricing.pricer import Pricer, blocks

_BATCH = 5_000  # positions whose schedules are built at once

if TYPE_CHECKING:
    AnyPosition: TypeAlias = Position
else:
    AnyPosition = registry.one_of(kind.request for kind in registry.positions().values())


class PortfolioSpec(Schema):
    """A book of positions."""

    name: Name | None = None
    positions: list[AnyPosition] = Field(min_length=1, fail_fast=True)
    holidays: Holidays = Field(default=(), description="For positions that roll and list none of their own.")

    def ids(self) -> list[str]:
        return [position.id or str(place) for place, position in enumerate(self.positions, 1)]

    def check_ids(self) -> None:
        ids = self.ids()
        if len(set(ids)) < len(ids):
            repeated, count = Counter(ids).most_common(1)[0]
            raise InputError(f"{count} positions have the id {repeated!r}. Give each its own.")

    @model_validator(mode="after")
    def _distinct_ids(self) -> Self:
        self.check_ids()
        return self


AnyPortfolio: TypeAlias = Annotated[
    Annotated[PortfolioRef, Tag("reference")] | Annotated[PortfolioSpec, Tag("inline")],
    Discriminator(lambda value: "reference" if isinstance(value, str) else "inline"),
    Field(description="Inline, or the id or name of a stored portfolio."),
]


class PortfolioContents(Result):
    """What a portfolio holds."""

    positions: int = Field(description="How many.")
    kinds: dict[str, int] = Field(description="How many of each kind.")
    curves: list[str] = Field(description="The discount curves that its positions name.")
    warnings: list[ResultWarning]


def describe(portfolio: PortfolioSpec, notices: Iterable[Notice] = ()) -> PortfolioContents:
    return PortfolioContents(
        positions=len(portfolio.positions),
        kinds=Counter(position.kind for position in portfolio.positions),
        curves=sorted({position.curve for position in portfolio.positions if position.curve}),
        warnings=warnings(notices),
    )


def draft(portfolio: PortfolioSpec, notices: Iterable[Notice] = ()) -> Draft:
    contents = {"portfolio": portfolio.model_dump_json(exclude_unset=True).encode()}
    return Draft("portfolios", "portfolio", portfolio.name, describe(portfolio, notices).model_dump(), contents)


def load(workspace: Workspace, record: Record) -> PortfolioSpec:
    def parse() -> tuple[PortfolioSpec, int]:
        data = workspace.part(record, "portfolio")
        return PortfolioSpec.model_validate_json(data), 12 * len(data)

    return cached(record.id, "portfolio", parse)


def resolve(portfolio: str | PortfolioSpec, context: Context) -> PortfolioSpec:
    if isinstance(portfolio, str):
        return load(context.workspace, context.workspace.get("portfolios", portfolio))
    return portfolio


def place(
    portfolio: str | PortfolioSpec, market: Market, context: Context
) -> tuple[Holdings[Position], list[str | None]]:
    """Find each position's curve, currency and exchange rate. This much is quick, so it can vet a request."""
    spec = resolve(portfolio, context)
    count = len(spec.positions)
    context.limit(count, "positions", "positions")
    pointers = (None if isinstance(portfolio, str) else "/portfolio", list(range(count)))
    holdings = Holdings(market, context, spec.positions, spec.ids(), pointers, [], np.empty(0), spec.holidays)
    placed: dict[tuple[str | None, str | None], tuple[str, str | None, float]] = {}
    keys = [(position.curve, position.currency) for position in spec.positions]
    for key in dict.fromkeys(keys):
        try:
            placed[key] = _place(market, *key)
        except InputError as error:
            raise holdings.fault(keys.index(key), str(error)) from error
    stated = sorted({currency for _, currency, _ in placed.values() if currency})
    if len(stated) > 1 and market.reporting_currency is None:
        raise InputError(
            f"The portfolio has positions in {' and '.join(stated)}. Set market.reporting_currency and market.fx.",
            pointer="/market",
        )
    held: dict[str, str] = {}
    for key, (curve, currency, _) in placed.items():
        if currency and held.setdefault(curve, currency) != currency:
            raise holdings.fault(keys.index(key), f"it is in {currency}, and others on {curve!r} are in {held[curve]}.")
    unstated = sorted({curve for curve, currency, _ in placed.values() if currency is None})
    assumed = market.reporting_currency or next(iter(stated), None)
    if len(unstated) > (assumed is None):
        message = (
            f"No currency is given for {', '.join(unstated)}; its amounts are added as {assumed or 'one currency'}."
        )
        context.warn(Notice("currency_assumed", message))
    curves, currencies, rates = zip(*(placed[key] for key in keys), strict=True)
    holdings.curves, holdings.exchange_rates = list(curves), np.array(rates)
    return holdings, list(currencies)


def _place(market: Market, name: str | None, currency: str | None) -> tuple[str, str | None, float]:
    if name is None:
        names = [name for name, curve in market.curves.items() if not curve.is_credit]
        if len(names) != 1:
            raise InputError(f"it names no curve, and the market has {len(names)} rate curves. Set its `curve`.")
        name = names[0]
    own = market.rate_curve(name).currency
    if currency and own not in (None, currency):
        raise InputError(f"it is in {currency}, and its curve {name!r} is in {own}.")
    return name, own or currency, market.exchange_rate(own or currency)


def build_book(portfolio: str | PortfolioSpec, market: Market, context: Context) -> Book:
    whole, currencies = place(portfolio, market, context)
    kinds = registry.positions()
    groups: dict[Callable[[Any], Pricer | Cashflows], list[int]] = {}
    for number, position in enumerate(whole.positions):
        groups.setdefault(kinds[position.kind].build, []).append(number)
    pricers, linear, linear_places = [], [], []
    for build, numbers in groups.items():
        for batch in blocks(len(numbers), _BATCH):
            places = numbers[batch]
            holdings = _some(whole, places)
            built = build(holdings)
            whole.flows = holdings.flows
            if isinstance(built, Pricer):
                pricers.append((np.array(places), built))
            else:
                linear.append(built)
                linear_places.append(places)
    if linear:
        order = np.concatenate(linear_places)
        pricer = LinearPricer(market, linear, whole.exchange_rates[order])
        pricers.append((order, pricer))
        estimated = [
            places[at] for part, places in zip(linear, linear_places, strict=True) for at in part.estimated_fixings
        ]
        _warn(
            context,
            "matured",
            [whole.ids[at] for at in order[~pricer.live]],
            "nothing is left to pay, so the value is zero",
        )
        _warn(
            context,
            "fixing_estimated",
            [whole.ids[at] for at in estimated],
            "the running coupon is estimated from today's curve; set fixing_pct",
        )
    return Book(market, whole.ids, [list(position.tags) for position in whole.positions], currencies, pricers)


def _some(whole: Holdings[Position], places: list[int]) -> Holdings[Position]:
    if len(places) == len(whole.positions):
        return whole
    return replace(
        whole,
        positions=[whole.positions[at] for at in places],
        ids=[whole.ids[at] for at in places],
        pointers=(whole.pointers[0], places),
        curves=[whole.curves[at] for at in places],
        exchange_rates=whole.exchange_rates[places],
    )


def _warn(context: Context, code: str, ids: list[str], message: str) -> None:
    if ids:
        more = f" and {len(ids) - 5:,} more" if len(ids) > 5 else ""
        context.warn(Notice(code, f"Position{'s' * (len(ids) > 1)} {', '.join(ids[:5])}{more}: {message}."))
