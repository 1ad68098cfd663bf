"""The best position that each row's columns support."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.readers.cells.words import heading, key, listing, shown
from app.readers.holdings.facts import Facts
from app.readers.holdings.plain import far_apart
from app.readers.holdings.securities import DEBT, LINKER_MARKETS, Securities, in_percent
from app.readers.holdings.values import Values
from app.readers.holdings.vocabulary import COUNTS, MONEY_MARKET, NOT_PLAIN, spaced
from app.readers.positions.cells import Cells, days_of
from app.readers.positions.faults import Faults
from models.arrays import Mask, Vector
from models.columns import Coded

_PRICES = (0.5, 400.0)  # per 100: a value outside these does not belong to that face amount
_PRICE_GAP = 0.12  # between the value per 100 and the price, which accrued interest may explain
_CASH_DURATION = 0.25
_GEARED = 0.1  # of its notional value
_ROUNDED = 0.02  # of an exchange rate: within this, foreign cash is its face amount
_VARIABLE = re.compile(r"^variable$")
_LONGEST_LAG = 7  # days to settlement, over a long weekend


@dataclass(frozen=True)
class Choice:
    kind: Coded[str | None]  # None where a row is not ours, or cannot be priced
    fields: dict[str, Cells]  # by the name of a position's field, for the rows that take it
    dirty: Vector  # each row's value with accrued interest, in its own currency
    duration: Vector  # as it will be priced, at a flat yield


@np.errstate(all="ignore")
def choose(facts: Facts, held: Securities, money: Values, today: float, ours: Mask, faults: Faults) -> Choice:
    face, plain, stated = money.face, held.plain, facts.numbers("duration")
    linker = held.are("linker")
    ratio = np.where(linker, _index_ratio(facts, money), 1.0)
    accrued = plain.accrued(today) * np.nan_to_num(ratio, nan=1.0) * face / 100
    # Each row is held to the most exact thing that the file says of it.
    by_value = ~np.isnan(money.value)
    by_dirty_price = (
        ~by_value & ~np.isnan(money.dirty_price) & (np.isnan(money.price) | held.are("linker", "old_linker"))
    )
    by_price = ~by_value & ~by_dirty_price & ~np.isnan(money.price)
    dirty = np.select(
        [by_value, by_dirty_price, by_price],
        [
            money.value + np.nan_to_num(accrued) * money.clean,
            face * money.dirty_price / 100,
            np.where(
                np.isnan(money.dirty_price), face * ratio * money.price / 100 + accrued, face * money.dirty_price / 100
            ),
        ],
        np.nan,
    )
    valued = ~np.isnan(dirty)
    unindexed = np.isnan(ratio) & (by_value | by_dirty_price)
    ratio = np.where(unindexed, 1.0, ratio)
    per_100 = 100 * dirty / (face * ratio)
    duration = plain.duration(today, per_100)
    call = days_of(facts.cells("call_date"))
    call_price = facts.numbers("call_price")
    at_par = np.isnan(call_price) & np.isnan(stated)  # with a duration, the row is held to that instead
    call_price[at_par] = 100
    callable_ = held.are("bond", "callable", None) & (call < plain.maturity) & ~np.isnan(call_price)
    floater = held.are("floater")
    margin = facts.cells("margin")

    odd_value = valued & ~((per_100 > _PRICES[0]) & (per_100 < _PRICES[1]))
    odd_value |= by_value & (np.abs(np.log(per_100 / money.price)) > _PRICE_GAP)
    # Accrued interest follows from the face amount, which an odd value puts in doubt.
    dirty = np.where(odd_value & by_value, money.value, dirty)
    termed = held.maturity.filled & ~np.isnan(face) & (held.coupon.filled | held.are("bill", "floater"))
    matured = plain.years(today) <= 0
    not_plain = (
        (far_apart(duration, stated) & ~callable_ & ~floater)
        | (floater & (stated > 1))
        | (matured & valued & (dirty != 0))
    )
    not_plain |= floater & ~margin.filled & ~np.isnan(stated)
    debt = held.are(*DEBT)
    no_real_yield = linker & (np.isnan(ratio) | (~valued & (facts.options.real_curve is None)))
    untested = held.unknown_type & np.isnan(stated)
    exact = (
        debt
        & termed
        & ~odd_value
        & ~not_plain
        & ~no_real_yield
        & ~untested
        & ~(held.are("callable") & ~callable_ & ~np.isnan(stated))
    )

    exposure = facts.numbers("exposure") / money.to_base
    size = np.where(np.isnan(exposure), face, exposure)
    geared = held.are("derivative") & ~(np.abs(size - dirty) <= 0.01 * np.abs(dirty))
    # Under whatever type it is listed, a future or a swap is worth little beside its notional value.
    least = np.abs(exposure) * np.minimum(money.to_base, 1)  # in the file's currency or in the row's
    geared |= ~exact & ~held.are("fx", "mortgage", "share") & (np.abs(dirty) < _GEARED * least) & (stated != 0)
    geared |= held.are("derivative") & (np.abs(dirty) < _GEARED * np.abs(face)) & (stated != 0)
    # A few bonds may be all but worthless. If most are, the values are in thousands and the face amounts are not.
    tiny = debt & termed & by_value & (np.abs(100 * money.value / face) < _PRICES[0])
    tiny &= 2 * tiny.sum() > (debt & termed & by_value).sum()
    cash = (held.are("cash") & ~(np.abs(stated) > _CASH_DURATION)) | (
        held.are("fund") & np.isnan(stated) & _says(facts, MONEY_MARKET)
    )
    cash |= held.are(None) & ~held.unknown_type & ~held.maturity.filled & (money.value == face) & ~(plain.coupon > 0)
    cash &= (by_value | ~np.isnan(face)) & ~geared
    stated = np.where(held.are("fx"), np.nan_to_num(stated), stated)
    rough = ~exact & ~cash & valued & ~np.isnan(stated) & ~held.are("share") & ~geared & ~tiny
    # A plain row that merely lacks a term is told so by its kind's own checks.
    incomplete = debt & ~valued & ~termed & ~held.unknown_type & ~linker
    rules = {
        "cash": cash,
        "sensitivity": rough,
        "inflation_bond": exact & linker,
        "floater": (exact | incomplete) & floater,
        "zero": (exact | incomplete) & held.are("bill") & ~(plain.coupon > 0),
        "callable_bond": exact & callable_,
        "bond": exact | incomplete,
    }
    codes = np.select([rows & ours for rows in rules.values()], list(range(len(rules))), len(rules))
    kind: Coded[str | None] = Coded([*rules, None], codes)[:]
    lacking = "and the file gives no market value and duration to stand in for them"
    for rows, why in (
        (held.are("share"), "it is a share or a commodity, which rates do not price."),
        (geared, "it is a derivative, whose value does not show its exposure. Give it as a swap, or by its terms."),
        (held.are("derivative", "fx", "fund"), f"its terms are not known, {lacking}."),
        (
            held.are("mortgage"),
            f"it is a mortgage or asset-backed security, whose prepayments are not known, {lacking}.",
        ),
        (held.are("old_linker"), f"its eight-month index lag is not supported, {lacking}."),
        (untested, "its type is not a kind of position. Say what it is with types=WORD=bond, or bill, cash and so on."),
        (linker & np.isnan(ratio), "it follows inflation, and has no index ratio or market value."),
        (no_real_yield, "it follows inflation, and has no price. Add a price list, or name a curve with real_curve."),
        (odd_value & termed, "its value does not fit its face amount and price. Check their units."),
        (matured, "it has a value, and matured by the file's date."),
        (ours, f"it lacks a face amount, coupon or maturity, {lacking}."),
    ):
        faults.add(np.flatnonzero(rows & ours & (codes == len(rules)) & ~faults.bad), None, why)

    def taken(*kinds: str) -> Mask:
        return kind.where(kinds.__contains__)

    bonds, priced = (
        taken("bond", "callable_bond", "inflation_bond"),
        taken("bond", "callable_bond", "inflation_bond", "zero", "floater"),
    )
    at_clean = priced & (by_price | (by_value & money.clean))
    clean_price = np.where(by_price, money.price, 100 * money.value / (face * ratio))
    market = Coded.zip(kind, held.convention).map(
        lambda one: (
            LINKER_MARKETS.get(one[1]) if one[0] == "inflation_bond" else None if one[0] == "floater" else one[1]
        )
    )
    rough, count = taken("sensitivity"), face.size
    spread_duration = facts.numbers("spread_duration")
    spread_duration = np.where(
        np.isnan(spread_duration) & (floater | (_floating_fund(facts) & (stated < 0.5))), duration, spread_duration
    )
    running = in_percent(held.coupon) - np.nan_to_num(
        np.where(margin.words.where(_has_unit), in_percent(margin), margin.numbers / 100)
    )
    calls = Coded.zip(
        facts.cells("call_date").words, Coded.of(np.nan_to_num(call_price).tolist()) if callable_.any() else kind
    )
    fields = {
        "notional": facts.cells("face").put(~np.isnan(face), Cells.of_numbers(face)).without(~priced),
        "coupon": held.coupon.without(~bonds),
        "maturity": held.maturity.without(~priced),
        "start": held.start.without(~bonds),
        "margin": margin.without(~taken("floater")),
        "fixing_pct": _numbers(running, taken("floater")),
        "convention": Cells.of(market).without(~priced),
        "frequency": _words(1, bonds & (plain.frequency == 1) & ~market.where(bool) & ~facts.cells("frequency").filled),
        # A holder is still paid what falls due before a trade would settle.
        "settlement_days": _words(0, priced & market.where(bool) & (plain.maturity - today <= _LONGEST_LAG)),
        "clean_price": _numbers(clean_price, at_clean),
        "market_value": _numbers(dirty, rough | (priced & ~at_clean)),
        "amount": _numbers(
            np.where(
                by_value & ~((money.to_base != 1) & (np.abs(face / money.value - 1) < _ROUNDED)), money.value, face
            ),
            taken("cash"),
        ),
        "duration": _numbers(stated, rough),
        "convexity": _numbers(_convexity(facts, stated, exact), rough),
        "spread_duration": _numbers(np.where(held.are("fund", "fx"), 0, spread_duration), rough),
        "index_ratio": _numbers(ratio, taken("inflation_bond")),
        "floored": _words(False, taken("inflation_bond") & (ratio == 1)),  # its face at issue is not known
        "real_curve": _words(facts.options.real_curve, taken("inflation_bond")),
        "calls": Cells.of(calls.map(lambda one: [{"start": one[0], "price": one[1]}])).without(~taken("callable_bond")),
    }
    if valued.any() and (rows := priced & ~valued).any():
        message = f"Row {listing(facts.body.lines[rows])} has no price or value, and is priced off its curve alone."
        facts.source.warn("prices_missing", message)
    count_column = next((one for one in facts.columns.get("face", [])[:1] if heading(one.name) in COUNTS), None)
    if count_column and priced.any() and not by_value.any():
        message = f"{shown(count_column.name)} was read as face amounts, which no market value confirms."
        facts.source.warn("unit_assumed", message)
    if (rows := rough & held.are("fx", "derivative")).any():
        message = (
            f"The derivatives in row {listing(facts.body.lines[rows])} count only at their value; what they hedge "
            "does not."
        )
        facts.source.warn("exposure_missing", message)
    if (rows := taken("callable_bond") & at_par).any():
        facts.source.warn(
            "calls_missing", f"Row {listing(facts.body.lines[rows])} has no call price, and 100 is assumed."
        )
    if (rows := taken("bond") & held.are("callable")).any():
        message = (
            f"Row {listing(facts.body.lines[rows])} is callable, with no call date, price or duration, and is priced "
            "to maturity."
        )
        facts.source.warn("calls_missing", message)
    _doubt_terms(facts, taken("bond") & np.isnan(stated), taken("floater") & np.isnan(stated) & ~margin.filled)
    if (rows := taken("inflation_bond") & unindexed).any():
        message = (
            f"Row {listing(facts.body.lines[rows])} follows inflation, and has no price or index ratio. Its face "
            "amount is taken as indexed already; if it is not, its real yield is too low."
        )
        facts.source.warn("terms_assumed", message)
    duration = np.select(
        [rough | taken("callable_bond"), taken("cash", "floater")], [stated, np.zeros(count)], duration
    )
    return Choice(kind, fields, np.where(taken("cash") & ~by_value, face, dirty), duration)


def _doubt_terms(facts: Facts, bonds: Mask, floaters: Mask) -> None:
    """Rows with no duration to check them by, whose words say that they may be something else."""
    texts = Coded.zip(Coded.constant(None, bonds.size), *facts.each("type"), *facts.each("description"))[bonds]
    found = texts.map(lambda some: next(filter(None, map(_doubt, filter(None, some))), None))
    doubts = [(np.flatnonzero(bonds)[rows], doubt) for doubt, rows in found.groups() if doubt]
    in_default = facts.cells("in_default").words.where(lambda word: key(word or "") in ("y", "yes", "true"))
    for rows, doubt in [*doubts, (np.flatnonzero(bonds & in_default), "is in default")]:
        if rows.size:
            message = (
                f"Row {listing(facts.body.lines[rows])} {doubt}. With no terms or duration, it is priced as a fixed "
                "bond to maturity, which overstates its risk to rates."
            )
            facts.source.warn("terms_assumed", message)
    if floaters.any() and (variable := floaters & _says(facts, _VARIABLE)).any():
        message = (
            f"Row {listing(facts.body.lines[variable])} has a variable rate, with no terms or duration, and is priced "
            "as floating now. If it is fixed until a reset, that understates its risk."
        )
        facts.source.warn("terms_assumed", message)


def _doubt(text: str) -> str | None:
    text = spaced(text)
    return next((doubt for pattern, doubt in NOT_PLAIN.items() if pattern.search(text)), None)


def _has_unit(word: Any) -> bool:
    return getattr(word, "unit", None) is not None


def _numbers(numbers: Vector, rows: Mask) -> Cells:
    return Cells.of_numbers(np.where(rows & np.isfinite(numbers), numbers, np.nan))


def _words(word: object, rows: Mask) -> Cells:
    return Cells.of(Coded.constant(word, rows.size)).without(~rows)


def _says(facts: Facts, pattern: re.Pattern[str]) -> Mask:
    texts = facts.each("type") + facts.each("description")
    found = [one.where(lambda text: text and pattern.search(spaced(text))) for one in texts]
    return np.any([*found, np.zeros(facts.body.height, bool)], axis=0)


def _floating_fund(facts: Facts) -> bool:
    return any("floating" in line.lower() for line in facts.preamble()[:2])


def _index_ratio(facts: Facts, money: Values) -> Vector:
    """Stated, or shown by an indexed amount, value or price beside a real one; 1 if the face is indexed already."""
    face, ratio = facts.numbers("face"), facts.numbers("index_ratio")
    shown = np.where(np.isnan(money.value), money.dirty_price, 100 * money.value / money.face) / money.price
    indexed_already = np.abs(np.log(shown)) < 0.02
    for other in (
        facts.numbers("indexed_face") / face,
        1 + facts.numbers("uplift") / face,
        np.where(indexed_already, 1, shown),
    ):
        ratio = np.where(np.isnan(ratio), other, ratio)
    return np.where(indexed_already & (np.abs(np.log(ratio)) > 0.04), 1.0, ratio)


def _convexity(facts: Facts, duration: Vector, plain: Mask) -> Vector:
    """In years squared. Some publishers divide by 100, which their plain bonds show; with none it is not read."""
    convexity = np.array(facts.cells("convexity").numbers)
    ratios = (convexity / duration**2)[plain & (duration > 2) & (convexity > 0)]
    if ratios.size:
        return convexity * (100 if np.median(ratios) < 0.1 else 1)
    if not np.isnan(convexity).all():
        facts.source.warn("cells_ignored", "Convexity was not read, since no plain bond in the file shows its scale.")
    return np.full(convexity.size, np.nan)
