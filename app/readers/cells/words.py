"""The words that files use for their columns, units and missing values, in the main markets' languages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from app.store.dataset import Unit

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_ACCENT = re.compile(r"[\u0300-\u036f]")
_BRACKETED = re.compile(r"[(\[（][^()\[\]（）]*[)\]）]")
LONGEST_LABEL = 300  # characters; anything longer is prose


def clean(text: str) -> str:
    """The text as it looks: no invisible characters, single spaces, one spelling of each accent."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if text.startswith('="') and text.endswith('"'):  # how exports stop a spreadsheet from reformatting a cell
        text = text[2:-1]
    return " ".join(text.split())


def plain(text: str) -> str:
    """Lower case, with no accents or full-width forms."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFKD", text)))
    return text.casefold()


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(_CAMEL.sub(" ", text[:LONGEST_LABEL])))


def key(text: str) -> str:
    """What two spellings of one name share: `As-of Date` and `asOfDate` are both `asofdate`."""
    return _key(text[:LONGEST_LABEL])


@lru_cache(maxsize=4096)
def _key(text: str) -> str:
    return "".join(words(text))


def heading(text: str) -> str:
    """The key of a column's name without its remarks in brackets: `Date (UTC)` is `date`."""
    return key(_BRACKETED.sub(" ", text[:LONGEST_LABEL]))


def keys(listed: str) -> tuple[str, ...]:
    """The keys of names that are separated by commas."""
    return tuple(key(name) for name in listed.split(","))


def mentions(text: str, vocabulary: Iterable[str]) -> bool:
    return not set(words(text)).isdisjoint(vocabulary)


def shown(text: str) -> str:
    """A cell quoted in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[object], limit: int = 8) -> str:
    whole = items if isinstance(items, np.ndarray) else list(items)
    return ", ".join(map(str, whole[:limit])) + (f" and {len(whole) - limit:,} more" if len(whole) > limit else "")


DATE = keys(
    "date, dates, as of, as of date, as at, observation date, obs date, time period, period, trade date, business date,"
    "valuation date, value date, curve date, reference date, ref date, pricing date, price date, quote date, cob,"
    "cob date, record date, effective date, new date, timestamp, datetime, date time, time, day, month, dt, datum,"
    "stichtag, tag, zeitraum, jour, période, fecha, data, дата, 日付, 基準日, 年月日, 日期, 날짜, 일자"
)
WRITTEN_ON = keys("updated, update, modified, created, exported, generated, printed, downloaded, loaded")
NOT_OBSERVED = WRITTEN_ON + keys(  # words of a column whose dates are not when the values were seen
    "maturity, expiry, expiration, end, pay, payment, pillar,realtime, fälligkeit, échéance, vencimiento, scadenza"
)
TENOR = keys(
    "tenor, tenors, maturity, maturities, term, pillar, node, bucket, swap tenor, underlying, underlying tenor,"
    "swap length, time to maturity, ttm, mat, laufzeit, restlaufzeit, maturité, échéance, durée, plazo, vencimiento,"
    "scadenza, prazo, looptijd, срок, 年限, 期間, 残存期間, 期限, 만기"
)
EXPIRY = keys(
    "expiry, expiries, expiration, option expiry, option tenor, option term, option maturity, option, verfall"
)
STRIKE = keys("strike, strikes, strike rate, strike pct, strike percent, strike bp, cap rate")
NAME = keys(  # the first that a file has is used
    "curve, curve name, curve id, surface, surface name, series, series name, series id, ticker, symbol, variable, "
    "name,"
    "entity, reference entity, issuer, country, market, index, instrument, kurve, courbe, curva, land, pays, país, code"
)
CURRENCY = keys("currency, ccy, cur, curr, crncy, währung, devise, divisa, moneda, valuta, валюта, 通貨, 币种, 통화")
UNIT = keys("unit, units, einheit, unité, unidad, unità, 単位, 单位, 단위")
PRECISION = keys("decimals, decimal places, dezimalstellen, número de decimales")
MULTIPLIER = keys("multiplier, unit multiplier, unit mult, dimension, scale")
INDEX = ("", *keys("index, idx, id, no, nr, n, row, line, obs, unnamed 0, x, level 0"))
FLAG = keys(
    "flag, flags, status, note, notes, remark, remarks, comment, comments, footnote, source, quality, bemerkung"
)
TOTAL = keys(
    "total, totals, subtotal, sum, average, avg, mean, median, min, max, minimum, maximum, count, std, stdev, summe,"
    "gesamt, gesamtsumme, mittelwert, durchschnitt, moyenne, somme, totale, totaal, promedio, итого, всего, 合計, 合计,"
    "平均, 합계"
)
VALUE = keys(  # words that say no more than that a column holds the values
    "value, values, val, obs, rate, rates, yield, yields, yld, spot, zero, zc, coupon, par, quote, mid, close, "
    "last, px,"
    "level, spread, vol, vols, volatility, implied, normal, atm, interest, pct, percent, bp, bps, decimal, in, p, a,"
    "wert, zins, zinssatz, rendite, taux, valeur, rendement, tasa, tipo, valor, tasso, valore, rendimento, taxa,"
    "ставка, доходность, 金利, 利回り, 收益率, 금리"
)
MEASURE = keys(  # words that tell measures of one curve apart, not curves
    "bid, ask, offer, mid, open, high, low, close, last, previous, prev, price, volume, change, chg, discount,"
    "equivalent, zero, spot, par, min, max, error, std, weight, days, geld, brief"
)
DISCOUNT_FACTOR = keys("df, factor, factors, diskontfaktor")
FREQUENCY = keys("frequency, freq, periodicity, format, frequenz, zeitformat, fréquence, frecuencia")
FORWARD = keys("forward, forwards, fwd, fwds")

_MISSING = keys("na, nan, nat, null, none, nil, nd, nc, nr, nv, ka, missing, holiday, no data, no value, not available")
_BROKEN = re.compile(r"#[^\W\d_][\w/]*[!?]|#error|#{3,}|err:\d+")
_UNITS: dict[Unit, str] = {
    "percent": r"%|(?<![a-z])(?:per ?cent(?:age)?|pct|prozent|pour ?cent(?:age)?|por ?(?:ciento|cento))(?![a-z])",
    "bp": r"(?<![a-z])(?:bps?|basis[ _]?(?:points?|punkten?)|points? de base|puntos basicos)(?![a-z])",
    "decimal": r"(?<![a-z])(?:decimals?|dezimal)(?![a-z]| (?:place|point|comma|mark|sep)|(?<=s):? \d)",
}
_COMPANY = re.compile(r"(?:^|(?<=[^:nN] ))BP\b")  # and not `(BP)` or `in BP`
_UNIT_FILLERS = keys("in, en, per, year, annum, p, a, pa, unit, units")


@lru_cache(maxsize=1024)
def _is_missing(text: str) -> bool:
    folded = plain(text)
    if not any(character.isalnum() for character in folded):
        return not folded.strip(" .-–—−―_?*:/…") or is_broken(text)
    return key(folded) in _MISSING or folded.startswith(("#n/a", "#nv")) or is_broken(text)


def is_missing(text: str) -> bool:
    """Whether the cell says that there is no value."""
    return len(text) <= 60 and _is_missing(text)


def is_broken(text: str) -> bool:
    """Whether the cell is a formula's failure, such as `#DIV/0!`. `#N/A` is how spreadsheets say missing."""
    return bool(_BROKEN.fullmatch(plain(text)))


def stated_unit(text: str) -> Unit | None:
    """The one unit that a label or title names. `+100bp` and `99%` are amounts, and name none."""
    folded = plain(_COMPANY.sub("", text[:LONGEST_LABEL]))
    found = [
        unit
        for unit, pattern in _UNITS.items()
        if any(not folded[: match.start()].rstrip()[-1:].isdigit() for match in re.finditer(pattern, folded))
    ]
    return found[0] if len(found) == 1 else None


def is_unit(text: str) -> bool:
    """Whether the cell names a unit and nothing else, as `% p.a.` does."""
    unit = stated_unit(text)
    return unit is not None and set(words(re.sub(_UNITS[unit], " ", plain(text)))) <= set(_UNIT_FILLERS)
