"""A holdings file's rows as kinds and columns that the reader of positions takes, with the file's own totals."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, get_args

import numpy as np

from app.readers.cells.words import heading, key, listing, shown
from app.readers.holdings.choice import Choice, choose
from app.readers.holdings.facts import Facts
from app.readers.holdings.securities import drop_account_types, home_currencies, issuers, securities
from app.readers.holdings.values import Values, currencies, in_base, values
from app.readers.holdings.vocabulary import VALUATIONS, Category, category_of, spaced
from app.readers.positions.cells import Cells
from app.readers.positions.columns import Column
from app.readers.positions.faults import Faults
from app.readers.positions.headings import SIGNS
from models.arrays import Mask, Vector
from models.columns import Coded
from models.errors import InputError
from models.pricing.dates import day_number

# The kinds that a row of holdings may become. Rows of other kinds are read by their own fields.
KINDS: dict[str, Category] = {
    "bond": "bond",
    "zero": "bill",
    "floater": "floater",
    "inflation_bond": "linker",
    "callable_bond": "callable",
    "cash": "cash",
    "sensitivity": "mortgage",
}
_FIELDS = {"value": "market_value", "price": "clean_price", "duration": "duration"}
_MOST_TYPES, _LONGEST_NAME = 30, 190


@dataclass(frozen=True)
class Holdings:
    kind: Coded[str | None]
    columns: list[Column]
    about: dict[str, Any]
    sizes: Vector  # each row's value in the file's currency, or else its face amount
    loaded: tuple[Vector, Vector]  # each row's value on the file's basis, and its duration as it will be priced

    def coverage(self, rows: Mask) -> dict[str, float]:
        rough, gross = self.kind.where(lambda kind: kind == "sensitivity"), float(self.sizes.sum()) or 1.0
        approximated, left_out = (100 * float(self.sizes[some].sum()) / gross for some in (rough & rows, ~rows))
        return {
            "repriced_pct": max(100 - approximated - left_out, 0),
            "approximated_pct": approximated,
            "left_out_pct": left_out,
        }

    def totals(self, rows: Mask) -> dict[str, float | None]:
        value, duration = (column[rows] for column in self.loaded)
        return {
            "value": None if np.isnan(value).all() else float(np.nansum(value)),
            "duration": weighted(value, duration),
        }


def applies(facts: Facts, columns: list[Column], kinds: Coded[str | None]) -> bool:
    """Whether the file needs more than its headings to be read. `kinds` is what its rows name, if ours."""
    fields = {column.field: column for column in columns}
    valuations = [(fact, column.name) for fact in VALUATIONS for column in facts.columns.get(fact, ())]
    if (
        "kind" in fields
        and fields["kind"].name == "kind"
        and all(_FIELDS.get(fact) == name for fact, name in valuations)
    ):
        return None in kinds.values and bool(valuations)
    if not any(kind is None or kind in KINDS for kind in kinds.values):
        return False
    described = (
        "description" in facts.columns and not {"coupon", "maturity"} <= fields.keys() and "bond" in kinds.values
    )
    types = {word for column in facts.columns.get("type", ()) for word in facts.body.distinct(column.at)[0]}
    published = None in kinds.values or "kind" not in fields
    known = {category_of(word) for word in types} - {None, "share", "derivative"}
    # In a list typed by hand, a bare `Qty` is as likely a count of bonds. A publisher's has a date.
    if (
        {"face", "as_of"} <= facts.columns.keys()
        and "notional" not in fields
        and {"coupon", "maturity"} <= fields.keys()
    ):
        return True
    return bool(valuations) or described or (published and bool(known if "kind" in fields else known - {"bond"}))


def own_types(facts: Facts) -> dict[str, Category]:
    allowed: dict[str, Category] = {name: name for name in get_args(Category)} | KINDS
    named: dict[str, Category] = {spaced(name): category for name, category in KINDS.items() if name != "cash"}
    for item in filter(str.strip, (facts.options.types or "").split(",")):
        word, _, meant = item.rpartition("=")
        if not key(word) or meant.strip() not in allowed:
            raise InputError(f"{shown(item)} in types is not WORD=type, with one of: {', '.join(get_args(Category))}.")
        named[spaced(word)] = allowed[meant.strip()]
    del named["bond"]  # which a description may narrow
    return named


def adopt(facts: Facts, columns: list[Column]) -> None:
    """The terms that the reader of positions has read are facts too."""
    for column in columns:
        bare_spread = column.field == "spread" and heading(column.name) == "spread"
        if column.field in ("coupon", "maturity", "start", "margin", "frequency", "side") or bare_spread:
            facts.columns.setdefault("margin" if bare_spread else column.field, []).append(column)


def date_of(facts: Facts, prices: Facts | None) -> date | None:
    """The day of the prices, which is the day to value the book on."""
    own, priced = facts.as_of(), None if facts.options.as_of else prices and prices.as_of()
    if own and priced and own != priced:
        facts.source.warn("dates_differ", f"The book is of {own}, and its price list of {priced}, which is used.")
    return priced or own


def ids(facts: Facts, column: Column | None) -> Column | None:
    """A row with no code, as cash is, goes by its name."""
    if column and column.at not in {one.at for fact in ("code", "description") for one in facts.columns.get(fact, ())}:
        return column
    origin = column or next((facts.columns[fact][0] for fact in ("code", "description") if fact in facts.columns), None)
    if origin is None:
        return None
    own = [one for one in facts.columns.get("code", ()) if one.at == origin.at] or facts.columns.get("code", [])[:1]
    cells = facts.cells("code", own + facts.columns.get("code", []))
    unnamed = cells.words.where(lambda text: text is None or text == "000000000")  # N-PORT's CUSIP for none
    names = facts.cells("description") if unnamed.any() else cells
    cells = cells.put(unnamed & names.filled, names)
    return replace(origin, field="id", derived=True).holding(cells.map(lambda text: text[:_LONGEST_NAME]))


def read(facts: Facts, columns: list[Column], ours: Mask, faults: Faults, as_of: date | None) -> Holdings:
    """`columns` are those of the reader of positions, and `ours` the rows that name no other kind."""
    drop_account_types(facts)
    issuer = issuers(facts)
    money = currencies(facts, home_currencies(issuer), issuer.map(lambda one: one[0]))
    held = securities(facts, own_types(facts), issuer, money.own, as_of)
    if facts.options.kind in KINDS:
        default = KINDS[facts.options.kind]
        held = replace(held, category=held.category.map(lambda category: category or default))
    if not facts.columns.get("type") and not facts.options.kind:
        message = (
            "No column gives the kind of position, so a row is a bond unless its name or duration shows otherwise."
        )
        facts.source.warn("kind_assumed", message)
    sign = facts.cells("side").words.array(lambda word: SIGNS.get(key(word or ""), 0), float)
    today = None if as_of is None else float(day_number(as_of))
    amounts, base = values(facts, held, money, sign, today)
    stated = facts.numbers("duration")
    if base and (forwards := held.are("fx") & ~(np.abs(stated) > 0) & ~np.isnan(amounts.value)).any():
        money, amounts = in_base(money, amounts, base, forwards)
    if today is None:
        with np.errstate(all="ignore"):
            per_100 = np.where(np.isnan(amounts.value), amounts.price, 100 * amounts.value / amounts.face)
        today = held.plain.likely_day(per_100, stated) if not np.isnan(stated).all() else -np.inf
        if not np.isnan(per_100 + held.plain.maturity).all():
            facts.source.warn("as_of_missing", "The file gives no date for its prices. Set as_of to have it checked.")
    choice = choose(facts, held, amounts, today if np.isfinite(today) else np.nan, ours, faults)
    derived = choice.fields | {"currency": Cells.of(money.own.map(lambda name: name or base))}
    if choice.fields["convention"].filled.any() and not {"frequency", "day_count"} <= {one.field for one in columns}:
        markets = listing(filter(None, choice.fields["convention"].words.values), 20)
        facts.source.warn("conventions_assumed", f"Frequencies and day counts are those usual for: {markets}.")
    with np.errstate(invalid="ignore"):
        own = np.where(np.isnan(amounts.value), choice.dirty, amounts.value) * amounts.to_base
    if not facts.is_priced:
        own[:] = np.nan  # its cash alone is no value of the book
    if not np.isfinite(today) and (np.isnan(amounts.value) & np.isnan(amounts.dirty_price) & (amounts.price > 0)).any():
        amounts = replace(amounts, clean=True)  # with no day there is no accrued interest to add to a price
    rates = {name: float(amounts.to_base[rows[0]]) for name, rows in money.own.groups() if name and name != base}
    about = {
        "as_of": as_of and as_of.isoformat(),
        "currency": base,
        "fx": rates if base else {},
        "rough_fx": amounts.rough,
        "file": _totals(facts, amounts, own, stated) if base or len(rates) < 2 else None,
    }
    sizes = np.abs(np.where(np.isnan(own), np.nan_to_num(amounts.face * amounts.to_base), own))
    return Holdings(choice.kind, _columns(facts, columns, derived, choice), about, sizes, (own, choice.duration))


def _columns(facts: Facts, columns: list[Column], derived: dict[str, Cells], choice: Choice) -> list[Column]:
    """The derived fields, each under the heading that it came from, and the other columns that still apply."""
    sources = {"notional": "face", "market_value": "value", "clean_price": "price", "amount": "value"}
    made = []
    for name, cells in derived.items():
        origin = next(iter(facts.columns.get(sources.get(name, name), ())), None)
        column = Column(
            origin.at if origin else -1, origin.name if origin else name, "", name, name in ("coupon", "margin")
        )
        column.derived = True
        made.append(column.holding(cells))
    spoken_for = {
        column.at for fact, some in facts.columns.items() if fact not in ("frequency", "issuer_type") for column in some
    }
    bare = choice.kind.where(lambda kind: kind in ("cash", "sensitivity"))
    priced = derived["clean_price"].filled | derived["market_value"].filled
    kept = []
    for column in columns:
        if column.at not in spoken_for and column.field not in ("start", "notional"):
            dropped = bare | (priced & (column.field == "spread"))
            kept.append(column if column.field in ("tags", "curve") else column.holding(column.cells.without(dropped)))
    return kept + made


def weighted(values: Vector, durations: Vector) -> float | None:
    known = ~np.isnan(values * durations)
    covered = known.any() and np.abs(values[known]).sum() > 0.95 * np.nansum(np.abs(values))
    return float(values[known] @ durations[known] / np.nansum(values)) if covered and np.nansum(values) else None


def _totals(facts: Facts, amounts: Values, own: Vector, stated: Vector) -> dict[str, Any]:
    value = None if np.isnan(own).all() else float(np.nansum(own))
    duration = weighted(own, stated)
    filed = [text for path, text in facts.source.fields if "/intrstRtRiskdv01/" in path]
    if duration is None and filed and value:  # Form N-PORT gives the fund's DV01, and no row's duration
        with suppress(ValueError):
            duration = 1e4 * sum(map(float, filed)) / value
    face = amounts.face * amounts.to_base
    indexed = np.nan_to_num(facts.numbers("uplift")) + np.nan_to_num(facts.numbers("indexed_face") - amounts.face)
    types = list(facts.cells("type").words.groups())
    by_type = [
        {
            "type": word,
            "rows": rows.size,
            "face": float(np.nansum(face[rows])),
            "inflation": float(indexed[rows].sum()),
            "value": None if np.isnan(own[rows]).all() else float(np.nansum(own[rows])),
        }
        for word, rows in (types if len(types) <= _MOST_TYPES else ())
    ]
    totals = {"rows": own.size, "face": float(np.nansum(face)), "value": value, "duration": duration}
    return totals | {"clean": amounts.clean, "by_type": by_type}
