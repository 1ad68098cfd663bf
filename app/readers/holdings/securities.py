"""What each row is: its category, its terms, and the conventions of its market."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from app.readers.cells.dates import read_dates
from app.readers.cells.numbers import PER_PERCENT
from app.readers.cells.words import key, listing, shown
from app.readers.holdings.descriptions import Described, describe
from app.readers.holdings.facts import Facts
from app.readers.holdings.plain import Plain
from app.readers.holdings.vocabulary import (
    ACCOUNT_TYPES,
    MUNICIPAL,
    RANKS,
    SOVEREIGN,
    US_TREASURY,
    Category,
    category_in,
    category_of,
    spaced,
)
from app.readers.positions.cells import Cells, Number, days_of
from models.arrays import Mask, Vector
from models.columns import Coded
from models.errors import InputError
from models.pricing.bonds.conventions import CONVENTIONS
from models.pricing.dates import day_number

_SOVEREIGNS = {
    ("US", "USD"): "us_treasury",
    ("GB", "GBP"): "uk_gilt",
    ("DE", "EUR"): "de_bund",
    ("FR", "EUR"): "fr_oat",
    ("IT", "EUR"): "it_btp",
    ("ES", "EUR"): "es_bono",
    ("NL", "EUR"): "nl_dsl",
    ("CH", "CHF"): "ch_government",
    ("JP", "JPY"): "jp_jgb",
    ("CA", "CAD"): "ca_government",
    ("AU", "AUD"): "au_government",
}
_HOME = dict(_SOVEREIGNS.keys())
_ANNUAL = ("EUR", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "ILS")  # where bonds pay once a year
_TICKERS = {"t": "US", "b": "US", "tii": "US", "tf": "US", "ukt": "GB", "ukti": "GB"}
DEBT: tuple[Category | None, ...] = ("bond", "bill", "callable", "floater", "linker", None)
_LONGEST_FORWARD = 92  # days for which a new issue trades before its interest starts
_LONGEST_PAPER = 400  # days to the maturity of money-market paper
LINKER_MARKETS = {"us_treasury": "us_tips", "uk_gilt": "uk_linker"}


@dataclass(frozen=True)
class Securities:
    category: Coded[Category | None]
    unknown_type: Mask  # it has a type word that means nothing to us, and no other
    coupon: Cells
    maturity: Cells
    start: Cells
    convention: Coded[str | None]
    plain: Plain

    def are(self, *categories: Category | None) -> Mask:
        return self.category.where(categories.__contains__)


def in_percent(cells: Cells) -> Vector:
    per_percent = cells.words.array(lambda word: PER_PERCENT[word.unit or "percent"] if isinstance(word, Number) else 1)
    return cells.numbers / per_percent


def categories(facts: Facts, named: dict[str, Category]) -> tuple[Coded[Category | None], Mask]:
    """`named` has the user's own type words."""
    nothing: Coded[Any] = Coded.constant(None, facts.body.height)

    def first(found: tuple[Category | None, ...]) -> Category | None:
        return min(filter(None, found), key=RANKS.__getitem__, default=None)

    types = facts.each("type")
    # A fund of bonds trades as a share, and some files call it both.
    typed = Coded.zip(nothing, *(one.map(lambda word: word and category_of(word)) for one in types)).map(
        lambda found: "fund" if {"share", "bond"} <= set(found) else first(found)
    )
    own = Coded.zip(nothing, *(one.map(lambda word: word and named.get(spaced(word))) for one in types)).map(first)
    hints = [one.map(lambda text: text and category_in(text)) for one in facts.each("description")]
    sectors = [
        one.map(lambda word: "mortgage" if word and category_of(word) == "mortgage" else None)
        for one in facts.each("issuer_type")
    ]
    factor = facts.numbers("factor")
    paying_down = Coded([None, "mortgage"], ((factor > 0) & (factor < 1)).astype(np.int64))[:]
    hinted = Coded.zip(nothing, *hints, *sectors, paying_down).map(first)

    def chosen(found: tuple[Any, ...]) -> Category | None:
        said, by_type, by_name = found
        if by_type == "linker" and by_name == "old_linker":
            return said or by_name
        if by_type == "cash" and by_name in ("fx", "derivative"):  # as under `Cash and/or Derivatives`
            return said or by_name
        return said or (first((by_type, by_name)) if by_type in (None, "bond") else by_type)

    category = Coded.zip(own, typed, hinted).map(chosen)
    return category, facts.cells("type").filled & category.where(lambda one: one is None)


def _off_par(facts: Facts) -> Mask:
    """Rows with a price that cash does not have."""
    price = facts.numbers("price")
    return (price > 0) & (np.abs(price - 1) > 1e-4) & (np.abs(price - 100) > 1e-3)


def drop_account_types(facts: Facts) -> None:
    """A broker's `Type` is `Cash` for whatever was not bought on margin."""
    for column in list(facts.columns.get("type", ())):
        if not all(key(word) in ACCOUNT_TYPES for word in column.cells.words.values if word):
            continue
        is_cash = facts.cells("description").words.where(lambda text: category_in(text or "") == "cash")
        if (column.cells.filled & _off_par(facts) & ~is_cash).any():
            facts.columns["type"].remove(column)
            message = f"{shown(column.name)} gives the type of account and not of security, and was not read."
            facts.source.warn("cells_ignored", message)


def _paper(facts: Facts, category: Coded[Category | None], maturity: Cells, today: float) -> Mask:
    """Bills and notes that are listed as cash or money market. Sweeps have maturities too, but stay at par."""
    listed = category.where(("cash", "fund").__contains__) & maturity.filled
    if not listed.any():
        return listed
    by_name = facts.cells("description").words.map(lambda text: text and category_in(text))
    with np.errstate(all="ignore"):
        gap = np.abs(facts.numbers("value") / facts.numbers("face") - 1)
    days = days_of(maturity) - today
    short = (days > 0) & (days < _LONGEST_PAPER) & (_off_par(facts) | ((gap > 1e-4) & (gap < 0.1)))
    described = ~facts.cells("maturity").filled & ~(days <= 0)
    listed &= ~by_name.where(("cash", "fund").__contains__) & np.isnan(facts.numbers("duration"))
    return listed & facts.cells("face").filled & (short | described)


def issuers(facts: Facts) -> Coded[tuple[Any, ...]]:
    """Each row's country by its code, and whether a state or a municipality issued it."""

    def by_code(code: str | None) -> tuple[str | None, bool]:
        code = code or ""
        country = code[:2] if len(code) == 12 and code[:2].isalpha() else "US" if len(code) == 9 else None
        return country, code.startswith(("US912", "912")) and country == "US"

    def by_words(text: str | None) -> tuple[str | None, bool, bool]:
        first, _, rest = (text := spaced(text or "")).partition(" ")
        country = (_TICKERS.get(first) if rest[:1].isdigit() else None) or ("GB" if " gilt " in f" {text} " else None)
        country = country or ("US" if US_TREASURY.search(text) else None)
        return country, bool(country or SOVEREIGN.search(text)), bool(MUNICIPAL.search(text))

    def issuer(found: tuple[Any, ...]) -> tuple[str | None, bool, bool]:
        (country, treasury), *said = found
        sovereign = (
            treasury if country == "US" else any(one[1] for one in said)
        )  # its agencies are called government too
        return country or next((one[0] for one in said if one[0]), None), sovereign, any(one[2] for one in said)

    worded = [one.map(by_words) for fact in ("description", "type", "issuer_type") for one in facts.each(fact)]
    return Coded.zip(facts.cells("code").words.map(by_code), *worded).map(issuer)


def home_currencies(issuer: Coded[tuple[Any, ...]]) -> Coded[str | None]:
    """A state's bonds with its own codes are in its own currency."""
    return issuer.map(lambda one: _HOME.get(one[0]) if one[1] else None)


def _convention(found: tuple[Any, ...]) -> str | None:
    (country, sovereign, municipal), currency = found
    if sovereign and (market := _SOVEREIGNS.get((country, currency))):
        return market
    if currency == "USD" or (currency is None and country == "US"):
        return "us_municipal" if municipal else "us_corporate"
    return "eur_corporate" if currency == "EUR" else None


def _described(facts: Facts, coupon: Cells, maturity: Cells) -> tuple[Cells, Cells]:
    """With the terms that descriptions give where no column does."""
    for texts in facts.each("description"):
        if not (lacking := ~(coupon.filled & maturity.filled)).any():
            break
        read = Cells.of(texts).without(~lacking).words.map(lambda text: describe(text or ""))
        rates = Cells(
            read.map(lambda one: None if one.coupon is None else Number("percent", True)),
            read.array(lambda one: one.coupon, float),
        )
        dates = Cells.of(_maturities(facts, read, ~maturity.filled))
        if (taken := (rates.filled & ~coupon.filled & (maturity.filled | dates.filled)) | dates.filled).any():
            message = f"Coupons or maturities were taken from descriptions (row {listing(facts.body.lines[taken])})."
            facts.source.warn("terms_from_description", message)
        coupon, maturity = coupon.put(~coupon.filled, rates), maturity.put(~maturity.filled, dates)
    return coupon, maturity


def _maturities(facts: Facts, read: Coded[Described], wanted: Mask) -> Coded[str | None]:
    written = Cells.of(read.map(lambda one: one.maturity)).without(~wanted).words
    texts = list(filter(None, written.values))

    def error(at: int, message: str) -> InputError:
        line = int(facts.body.lines[written.first(written.values.index(texts[at]))])
        return InputError(f"Row {line}, in its description: {message}", row=line)

    try:
        found = read_dates(texts, facts.options.date_order, error, history=False)
    except InputError:
        if not all(one.month_first for one in read.values if one.maturity):
            raise
        found = read_dates(texts, "mdy", error, history=False)
    days = {text: str(day) for text, day in zip(texts, found.days, strict=True) if not np.isnat(day)}
    return written.map(lambda text: days.get(text or ""))


def securities(
    facts: Facts,
    named: dict[str, Category],
    issuer: Coded[tuple[Any, ...]],
    currency: Coded[str | None],
    as_of: date | None,
) -> Securities:
    category, unknown_type = categories(facts, named)
    coupon, maturity = _described(facts, facts.cells("coupon"), facts.cells("maturity"))
    if (paper := _paper(facts, category, maturity, day_number(as_of) if as_of else np.nan)).any():
        category = Cells.of(category).put(paper, Cells.of(Coded.constant("bill", paper.size))).words
    convention = Coded.zip(issuer, currency).map(_convention)
    rate = in_percent(coupon)
    # The Treasury's coupons are eighths, which some files round to 0.63.
    eighths = np.round(rate * 8) / 8
    rounded = convention.where(lambda name: name == "us_treasury") & (np.abs(eighths - rate) < 0.0051)
    rate = np.where(rounded, eighths, rate)
    in_scale = bool((rate > 1).any())  # so that a coupon of 0.05 among them is not doubted
    coupon = coupon.put(~np.isnan(rate), Cells(Coded.constant(Number("percent", in_scale), rate.size), rate))
    end = days_of(maturity)
    start = facts.cells("accrual_start" if "accrual_start" in facts.columns else "start")
    start = start.without(~(days_of(start) < end))
    # Some publishers' `Effective Date` is the likely end of a bond that is priced today, and not its start.
    held_on = as_of or date.today()
    if (late := days_of(start) > day_number(held_on) + _LONGEST_FORWARD).any() and facts.is_priced:
        message = f"The start in row {listing(facts.body.lines[late])} is long after {held_on}, and was not read."
        facts.source.warn("cells_ignored", message)
        start = start.without(late)
    usual = Coded.zip(convention, currency).array(
        lambda one: CONVENTIONS[one[0]].frequency if one[0] else 1 if one[1] in _ANNUAL else 2, float
    )
    stated = facts.cells("frequency").words.array(lambda word: word if word in (1, 2, 3, 4, 6, 12) else np.nan, float)
    tenor = maturity.words.array(lambda word: word if isinstance(word, float) else np.nan, float)
    rate = np.where(category.where(lambda one: one == "bill"), np.nan_to_num(rate), rate)
    plain = Plain(rate, np.where(np.isnan(stated), usual, stated), end, tenor, days_of(start))
    return Securities(category, unknown_type, coupon, maturity, start, convention, plain)
