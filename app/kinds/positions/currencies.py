"""Cash and forward exchanges of currencies."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Currency, DayOrTenor, Label, Money
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import calendars_of, within_reach
from app.engine.portfolio.position import Position
from app.readers.curve_terms import CalendarName
from models.columns import Coded
from models.errors import InputError
from models.market import Market
from models.pricing.currencies import Amounts, CurrencyPricer
from models.pricing.dates import DAYS_PER_YEAR, day_number
from models.risk.ageing import Ageing
from models.risk.ageing_currencies import CashAgeing, ExchangeAgeing

_FAR = 1.5  # the ratio of a forward's two sides beyond which a currency or an amount is more likely wrong

_Amount = Annotated[float, Field(gt=0, le=1e18)]


class Cash(Position):
    """Money at call. It needs no curve, and only exchange rates move it."""

    needs_curve: ClassVar[bool] = False

    kind: Literal["cash"]
    amount: Money = Field(description="In its `currency`, or its curve's, or else the book's. Negative is owed.")


class FxForward(Position):
    """One currency for another on one date. An FX swap is two of these."""

    needs_curve: ClassVar[bool] = False

    kind: Literal["fx_forward"]
    buy_currency: Currency
    buy_amount: _Amount
    sell_currency: Currency
    sell_amount: _Amount
    maturity: DayOrTenor = Field(description="When both are paid: a date, or a tenor from the valuation date.")
    calendar: CalendarName | None = Field(default=None, description="To roll a date by, modified following.")
    buy_curve: Label | None = Field(default=None, description="Default: the only rate curve in that currency.")
    sell_curve: Label | None = Field(default=None, description="Default: the only rate curve in that currency.")

    @model_validator(mode="after")
    def _two_sides(self) -> Self:
        if self.buy_currency == self.sell_currency:
            raise ValueError(f"it buys and sells the same currency, {self.buy_currency}")
        if self.curve or self.currency:
            raise ValueError("it has two currencies: leave out curve and currency, and give buy_curve and sell_curve")
        return self


def build_cash(holdings: Holdings[Cash]) -> CurrencyPricer:
    count, market = len(holdings), holdings.market
    unsaid = holdings.curves.where(lambda curve: not curve) & holdings.coded("currency").where(lambda name: not name)
    if market.fx:
        holdings.flag("currency_assumed", unsaid, f"no currency is given, so it counts as {market.reporting_currency}")
    amount = holdings.column("amount") * holdings.exchange_rates
    amounts = Amounts(np.arange(count), Coded.constant(None, count), holdings.curves, np.zeros(count), amount)
    return CurrencyPricer(market, amounts, count)


def age_cash(holdings: Holdings[Cash]) -> Ageing:
    market = holdings.market

    def earning(terms: tuple[Any, ...]) -> str:
        curve, currency = terms[0], terms[1] or market.reporting_currency
        rates = {name: one.currency for name, one in market.curves.items() if not one.is_credit}
        names = [name for name, own in rates.items() if currency is None or own == currency]
        return curve or (names[0] if len(names) == 1 else "")

    curves = Coded.zip(holdings.curves, holdings.coded("currency")).map(earning)
    message = "its currency has no curve or several, so it earns nothing; set its curve"
    holdings.flag("cash_earns_nothing", curves.where(lambda name: not name), message)
    return CashAgeing(build_cash(holdings), curves)


def _side(market: Market, side: str, currency: str, name: str | None) -> tuple[str, float]:
    """The curve and the exchange rate."""
    if market.reporting_currency is None:
        raise InputError("it is in two currencies. Set market.reporting_currency and market.fx.")
    if name is None:
        names = [name for name, curve in market.curves.items() if curve.currency == currency and not curve.is_credit]
        if len(names) != 1:
            raise InputError(f"the market has {len(names)} rate curves in {currency}. Set its {side}_curve.")
        name = names[0]
    if (own := market.rate_curve(name).currency) not in (None, currency):
        raise InputError(f"its {side}_currency is {currency}, and its {side}_curve {name!r} is in {own}.")
    return name, market.exchange_rate(currency)


def build_forwards(holdings: Holdings[FxForward]) -> CurrencyPricer:
    market, count, days = holdings.market, len(holdings), holdings.days("maturity")
    within_reach(holdings, days)
    rolled = holdings.coded("calendar").where(bool)
    holdings.refuse(rolled & np.isnan(days), "a calendar rolls a date. Give its maturity as one.")
    for calendar, rows in calendars_of(holdings).groups():
        rows = rows[rolled[rows]]
        days[rows] = calendar.adjust(days[rows].astype(np.int64), "modified_following")
    time = np.where(np.isnan(days), holdings.column("maturity"), (days - day_number(market.as_of)) / DAYS_PER_YEAR)
    holdings.flag("matured", time <= 0, "nothing is left to pay, so the value is zero")

    def side(name: str) -> tuple[Coded[str], Coded[str], np.ndarray]:
        currency = holdings.coded(f"{name}_currency")
        keys = Coded.zip(currency, holdings.coded(f"{name}_curve"))
        found = holdings.checked(keys, lambda key: _side(market, name, *key))
        return (
            currency,
            found.map(lambda one: one[0]),
            holdings.column(f"{name}_amount") * found.array(lambda one: one[1]),
        )

    (bought, buy_curve, received), (sold, sell_curve, paid) = side("buy"), side("sell")
    holdings.refuse(buy_curve.array() == sell_curve.array(), "its two currencies have one curve. Give each its own.")
    holdings.flag(
        "suspect_unit",
        (time > 0) & (np.abs(np.log(received / paid)) > np.log(_FAR) + 0.05 * time),
        "buy_amount and sell_amount are far apart at market.fx; check them, and which way round the rate is",
    )
    live = np.flatnonzero(time > 0)
    first, second = np.split(np.arange(2 * live.size), 2)
    amounts = Amounts(
        np.tile(live, 2),
        Coded.gather([(first, bought[live]), (second, sold[live])], 2 * live.size),
        Coded.gather([(first, buy_curve[live]), (second, sell_curve[live])], 2 * live.size),
        np.tile(time[live], 2),
        np.append(received[live], -paid[live]),
    )
    return CurrencyPricer(market, amounts, count)


def age_forwards(holdings: Holdings[FxForward]) -> Ageing:
    message = "an exchange gives cash and value, and no interest income; it is not in the gap, and is not replaced"
    holdings.flag("income_left_out", np.arange(len(holdings)), message)
    return ExchangeAgeing(build_forwards(holdings))


_MARKET = {"dataset": "example-curves", "reporting_currency": "USD", "fx": {"EUR": 1.09}}
_FORWARD = {"buy_currency": "USD", "buy_amount": 1_100_000, "sell_currency": "EUR", "sell_amount": 1_000_000}
KINDS = (
    PositionKind(
        Cash, build_cash, {"id": "euros", "kind": "cash", "currency": "EUR", "amount": 250_000}, _MARKET, age_cash
    ),
    PositionKind(
        FxForward,
        build_forwards,
        {"id": "hedge", "kind": "fx_forward", "maturity": "6M", **_FORWARD},
        _MARKET,
        age_forwards,
    ),
)
