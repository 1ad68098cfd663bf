"""A file's values and prices: which currency each is in, and whether accrued interest is included."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.readers.cells.words import key, listing, mentions, plain, shown, words
from app.readers.holdings.facts import Facts
from app.readers.holdings.securities import DEBT, Securities
from app.readers.holdings.vocabulary import CURRENCIES
from app.readers.positions.cells import Cells
from app.readers.positions.columns import Column
from models.arrays import Mask, Vector
from models.columns import Coded

_SAME = 0.02  # the gap, as a logarithm, within which two amounts are in one currency

_UNCONVERTED = (
    "Each value was read in its own row's currency. If all are in one, say so, as in columns=Value=market_value (EUR)."
)
_NEAR_PAR, _FARTHEST = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 1.5  # within a factor of 4.5


@dataclass(frozen=True)
class Currencies:
    own: Coded[str | None]  # each row's
    base: str | None  # the file's, if it reports in one


@dataclass(frozen=True)
class Values:
    """In each row's own currency, and NaN where the file does not say."""

    face: Vector
    value: Vector  # as the file gives it
    clean: bool  # `value` lacks accrued interest
    price: Vector  # clean, per 100
    dirty_price: Vector
    to_base: Vector  # units of the file's currency for one of the row's
    rough: list[str]  # currencies whose rate was only estimated from face amounts


def _code(word: Any) -> str | None:
    return plain(word).upper().rstrip(".") if isinstance(word, str) else None


def _named_currency(column: Column) -> str | None:
    spelled = words(column.title)
    return next(
        (code.upper() for code in sorted(CURRENCIES) if code in spelled or key(column.name) == f"val{code}"), None
    )


def _of_cash(name: str) -> str | None:
    """The currency of a row named `EUR CASH`."""
    rest = [word for word in words(name) if word != "cash"]
    return rest[0].upper() if len(rest) == 1 and rest[0] in CURRENCIES and mentions(name, ("cash",)) else None


def currencies(facts: Facts, by_issuer: Coded[str | None], country: Coded[str | None]) -> Currencies:
    """Beside a column of local currencies, a plain `Currency` with one value is the fund's own."""
    local, general = facts.cells("local_currency").map(_code), facts.cells("currency").map(_code)
    stated = [_named_currency(column) for column in facts.columns.get("value", ())]
    stated += facts.cells("base_currency").map(_code).words.values
    if local.filled.any() and len(named := set(general.words.values) - {None}) == 1:
        stated += named
    own = local.put(~local.filled, general)
    base = next(filter(None, stated), None)
    is_stated = bool(own.filled.any())
    own = own.put(~own.filled, Cells.of(by_issuer))
    own = own.put(~own.filled, facts.cells("description").without(own.filled).map(_of_cash))
    if len(held := set(own.words.values) - {None}) == 1:
        if not is_stated and (rows := ~own.filled & ~country.where(set(country[own.filled].values).__contains__)).any():
            lines = listing(facts.body.lines[rows])
            message = f"No column gives currencies, so row {lines} was read in {min(held)}, as the others are."
            facts.source.warn("currency_assumed", message)
        base = base or min(held)
        own = Cells.of(Coded.constant(min(held), len(own.words)))
    return Currencies(own.words, base)


def _median(values: Vector) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


@np.errstate(all="ignore")
def values(
    facts: Facts, held: Securities, money: Currencies, sign: Vector, today: float | None
) -> tuple[Values, str | None]:
    """With the file's own currency, which its values may show."""
    face = facts.numbers("face")
    price, dirty_price = (np.where(one > 0, one, np.nan) for one in map(facts.numbers, ("price", "dirty_price")))
    columns = facts.columns.get("value", [])
    local = [column for column in columns if mentions(column.title, ("local",))]
    main = ([column for column in columns if column not in local] or local)[:1]
    value = np.array(facts.cells("value", main).numbers)
    # No bond has a negative price, so a minus on either amount marks a short position.
    short = (sign == 0) & (face * value < 0) & held.maturity.filled & held.are(*DEBT)
    if short.any():
        message = (
            f"Only one of face and value is negative in row {listing(facts.body.lines[short])}; it is read as short."
        )
        facts.source.warn("sign_assumed", message)
    sign = np.where(short, -1, sign) * ~held.are("fx", "derivative")  # whose values take either sign on either side
    face, value = (np.where(sign == 0, amount, sign * np.abs(amount)) for amount in (face, value))
    base, to_base, rough = money.base, np.ones(face.size), list[str]()
    if main and main[0] not in local and len(set(money.own.values) - {None, base}) > 0:
        base, to_base, rough, price_in_base = _rates(
            facts, held, money, face, value, price, facts.cells("value", local).numbers
        )
        value = value / to_base
        price, dirty_price = (one / to_base if price_in_base else one for one in (price, dirty_price))
    elif len(set(money.own.values) - {None}) > 1:
        base = None
    clean = bool(main) and _is_clean(facts, main[0], held, 100 * value / face, price, dirty_price, today)
    return Values(face, value, clean, price, dirty_price, to_base, rough), base


def in_base(money: Currencies, amounts: Values, base: str, rows: Mask) -> tuple[Currencies, Values]:
    """With these rows in the file's currency. A forward's gain is no holding of the other, and needs no curve in it."""
    own = Cells.of(money.own).put(rows, Cells.of(Coded.constant(base, rows.size))).words
    rate = np.where(rows, amounts.to_base, 1.0)
    rough = [name for name in amounts.rough if name in own.values]
    moved = replace(amounts, face=amounts.face * rate, value=amounts.value * rate, to_base=amounts.to_base / rate)
    return replace(money, own=own), replace(moved, rough=rough)


def _rates(
    facts: Facts, held: Securities, money: Currencies, face: Vector, value: Vector, price: Vector, local: Vector
) -> tuple[str | None, Vector, list[str], bool]:
    """The file's currency, each row's rate to it, the currencies with rough rates, and whether prices are in it."""
    cash, debt = held.are("cash"), held.are("bond", "bill", "callable", "floater", None)
    per_face, quoted = np.abs(value / face), facts.numbers("fx_rate")
    groups = [(name, rows) for name, rows in money.own.groups() if name]

    def medians(ratio: Vector, which: Mask) -> dict[str, float]:
        return {
            name: _median(ratio[rows[which[rows] & (ratio[rows] > 1e-9) & (ratio[rows] < 1e9)]])
            for name, rows in groups
        }

    by_cash = medians(per_face, cash & (np.abs(value) >= 100))
    by_local, by_price = medians(np.abs(value / local), debt | cash), medians(100 * per_face / price, debt)
    by_face, stated = medians(per_face, debt | cash), medians(quoted, debt | cash)
    stated = {name: _first(stated[name], rate) for name, rate in medians(quoted, quoted > 0).items()}
    base = money.base or next((name for name, _ in groups if stated[name] == 1), None)
    if base is None and np.isnan(list(stated.values())).all():
        sizes = {name: np.nansum(np.abs(value[rows])) for name, rows in groups}
        ones = [name for name in sizes if not abs(np.log(_first(by_cash[name], by_price[name]))) > _SAME]
        if len(ones) == len(sizes) and not any(abs(np.log(rate)) > 0.7 for rate in by_face.values()):
            facts.source.warn("currency_assumed", _UNCONVERTED)
            return None, np.ones(face.size), [], False
        base = max(ones or sizes, key=sizes.__getitem__)
        facts.source.warn("currency_assumed", f"Values are not in their rows' currencies, and were read in {base}.")
    foreign = [name for name, _ in groups if name != base]
    if all(not abs(np.log(by_face[name])) > 0.25 for name in foreign) and _unconverted(
        stated, by_cash, by_price, foreign
    ):
        facts.source.warn("currency_assumed", _UNCONVERTED)
        return None, np.ones(face.size), [], False
    # Where value is face times price in every currency, the prices are converted too.
    price_in_base = all(not abs(np.log(by_price[name])) > 0.06 for name in foreign)
    # An exchange rate may be quoted either way round; values over face amounts show which.
    direct = (
        np.nansum(
            [abs(np.log(stated[name] / by_face[name])) - abs(np.log(stated[name] * by_face[name])) for name in foreign]
        )
        < 0
    )
    rates, rough = np.ones(face.size), []
    for name, rows in groups:
        if name != base:
            given = stated[name] if direct else 1 / stated[name]
            rate = _first(by_local[name], by_cash[name], given, np.nan if price_in_base else by_price[name])
            rough += [name] * bool(np.isnan(rate))
            rates[rows] = _first(rate, by_face[name], 1.0)
    if base in _NEAR_PAR and (
        odd := [name for name, rows in groups if name in _NEAR_PAR and abs(np.log(rates[rows[0]])) > _FARTHEST]
    ):
        facts.source.warn(
            "scale_suspect",
            f"Values and face amounts in {listing(odd)} imply exchange rates to {base} that cannot be right, so they "
            "are not of the same holding or in the same unit. Check them.",
        )
    return base, rates, rough, price_in_base


def _unconverted(
    stated: dict[str, float], by_cash: dict[str, float], by_price: dict[str, float], foreign: list[str]
) -> bool:
    """Whether foreign cash, or prices beside a rate far from one, show values that are in their rows' currencies."""
    telling = [by_cash[name] for name in foreign if not np.isnan(by_cash[name])]
    telling += [by_price[name] for name in foreign if abs(np.log(stated[name])) > 0.5 and not np.isnan(by_price[name])]
    return bool(telling) and all(abs(np.log(ratio)) < 3 * _SAME for ratio in telling)


def _first(*numbers: float) -> float:
    return next((number for number in numbers if np.isfinite(number) and number > 0), np.nan)


def _is_clean(
    facts: Facts,
    column: Column,
    held: Securities,
    per_100: Vector,
    price: Vector,
    dirty_price: Vector,
    today: float | None,
) -> bool:
    if facts.options.values:
        return facts.options.values == "clean"
    if mentions(column.title, ("dirty", "full", "with", "including", "incl", "total")):
        return False
    if mentions(column.title, ("clean", "excluding", "excl")) or key(column.name) == "valusd":  # N-PORT's are clean
        return True
    coupons = held.are("bond", "callable", None) & (held.plain.coupon > 0.5)
    # Accrued interest averages a quarter or half of the coupon, and a price's rounding is far less.
    excess = _median(((per_100 - price) / held.plain.coupon)[coupons])
    if np.isnan(excess):
        shortfall = _median(((dirty_price - per_100) / held.plain.coupon)[coupons])
        if not np.isnan(shortfall):
            return shortfall > 0.01
    elif today is None or _median((held.plain.accrued(today) / held.plain.coupon)[coupons]) > 0.02:
        return excess < 0.01
    if facts.cells("accrued").filled.any():
        return True
    if np.isnan(excess) and (held.plain.coupon > 0).any():
        facts.source.warn(
            "value_assumed",
            f"Nothing shows whether {shown(column.name)} includes accrued interest; it was read as including it. If it "
            "does not, set values=clean.",
        )
    return False
