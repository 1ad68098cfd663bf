"""Tenors as files write them: labels in many languages, alone or inside a longer name, and publishers' series codes."""

import re
from dataclasses import dataclass
from functools import lru_cache

from app.readers.cells.words import DISCOUNT_FACTOR, FORWARD, LONGEST_LABEL, TENOR, key, mentions, plain, words
from app.readers.options import TenorUnit
from app.store.dataset import Quote, Unit
from models.curves.tenors import count_to_years

LONGEST_TENOR = 150.0  # years
FORWARD_RATE, DISCOUNT, PARAMETER = "a forward rate", "a discount factor", "a model's parameter"

_UNITS: dict[TenorUnit, str] = {
    "days": r"days?|d|tagen?|tag|jours?|dias?|giorn[oi]|dagen|дн(?:еи|я)?|день|日|天|일",
    "weeks": r"weeks?|wks?|w|wochen?|semaines?|semanas?|settiman[ae]|weken|недел[ьяи]|нед|週間?|周|주",
    "months": r"months?|mths?|mos?|m|monaten?|monat|mois|mes(?:es|[ei])?|maand(?:en)?"
    r"|месяц(?:ев|а)?|мес|[ヶケカヵか箇个個]?月|개월",
    "years": r"years?|yrs?|y|jahren?|jahr|annees?|ans?|anos?|ann[oi]|jaar|jaren|года?|лет|г|年[物債债期]?|년물?",
}
# Letters that stand for a unit only in a label with nothing else in it. J is Jahre: a French 1J is written JJ or ON.
_LETTERS: dict[str, TenorUnit] = {"j": "years", "a": "years", "s": "weeks", "t": "days"}
_NAMED = {
    "on": 1,
    "overnight": 1,
    "jj": 1,
    "翌日物": 1,
    "隔夜": 1,
    "tn": 2,
    "tomnext": 2,
    "sn": 3,
    "spotnext": 3,
    "sw": 7,
}

UNIT_WORD = "(?:" + "|".join(_UNITS.values()) + ")"
_COUNT = r"(\d{1,5}(?:[.,]\d{1,24})?|(?<![^\W\d])\.\d{1,24})"  # the dot of `CDN.10YR` is no decimal point
_TENOR = re.compile(rf"(?<!\d)(?<!\d[.,/]){_COUNT}[ _-]?({UNIT_WORD})(?:(?![a-zа-я])|(?=x\d))")
_UNIT_FIRST = re.compile(r"(?<![a-z\d])(y|yr|year|m|month)[ _]?(\d{1,3})$")
_OVERNIGHT = re.compile(r"(?<![A-Za-z])(?:O/N|ON|[Oo]vernight|OVERNIGHT)(?![A-Za-z])")
_RANGE = re.compile(
    rf"(?<![\w.-])\d\d?(?:[.,]\d+)? ?(?:-|–|to|bis|a) ?\d\d?(?:[.,]\d+)?[ _-]?{UNIT_WORD}(?![a-z])"
    rf"|\d ?{UNIT_WORD}[ _]?to[ _]?\d"
    rf"|(?:(?<![a-z])(?:over|above|under|below|than|uber|up to)|[<>≤≥])[ _.]?\d+ ?{UNIT_WORD}"
    rf"|\d\+ ?{UNIT_WORD}|\d ?{UNIT_WORD}\+$"
)
_DOUBTFUL = re.compile(r"[a-z][\d._-]*\d[dwm](?![a-z])")
_BARE = re.compile(rf"(?:x|(?:maturity|tenor|term|mat)[ _]?)?{_COUNT}")


@dataclass(frozen=True)
class Label:
    """What a heading or a cell says about tenors: `EUR 10Y mid` has one, between `EUR` and `mid`."""

    tenors: tuple[float, ...] = ()  # years
    before: str = ""
    after: str = ""
    quote: Quote | None = None  # if a series code says which
    excluded: str | None = None  # what it holds, if that is known and is not a curve's rate
    index: str | None = None  # `EURIBOR 6M` of `EURIBOR 6M 10Y`, where on a curve the first tenor is part of a name
    at: float | None = None  # the tenor of a forward rate or a discount factor
    unit: Unit | None = None  # if a series code's values are known not to be in percent


# Series codes. Each pattern's groups are a count and a unit, and no unit means years.
_CODES: list[tuple[str, Quote | None, str | None]] = [
    (r"sveny(?P<n>\d\d)", "zero", None),  # Federal Reserve Board, Gürkaynak, Sack and Wright
    (r"svenpy(?P<n>\d\d)", "par", None),
    (r"(?:svenf|threeff)(?P<n>\d\d?)", None, FORWARD_RATE),
    (r"sven1f\d\d|threeff\d+", None, FORWARD_RATE),
    (r"(?:beta|tau)\d", None, PARAMETER),
    (r"(?:.*/)?riflgfc(?P<u>[my])(?P<n>\d\d)(?:_x?ii)?_n\.\w+", "par", None),  # Federal Reserve H.15
    (r"(?:.*/)?rifldi(?P<u>y)(?P<n>\d\d)_n\.\w+", "par", None),
    (r"(?:[dw]?gs|dswp|[dw]?fii)(?P<n>\d\d?)(?:(?P<u>m)o?|yr)?", "par", None),  # FRED
    (r"threefy(?P<n>\d\d?)", "zero", None),
    (r"[a-z]{2}(?P<n>\d\d?)(?P<u>[my])t=rr", "par", None),  # Reuters' benchmark bonds
]
_ECB = re.compile(r"(?<![a-z])(sr|py|if)_(?:(\d{1,2})y)?(?:(\d{1,2})m)?(?![a-z\d])")


def in_years(count: float, unit: TenorUnit) -> float:
    years = count_to_years(count, unit)
    if unit != "years" or years > LONGEST_TENOR:
        return years
    months = round(years * 12)
    return months / 12 if months and abs(years * 12 - months) < 0.005 else years  # 0.0833 is a month


def unit_named(text: str) -> TenorUnit | None:
    """The unit in a heading such as `years:`, `Tenor (months)` or `maturity_years`."""
    named = {_unit(word) for word in words(text) if len(word) > 1 and re.fullmatch(UNIT_WORD, word)}
    if letter := re.search(r"[(\[_]([dwmy])[)\]]?$", plain(text)):
        named.add(_unit(letter[1]))
    return named.pop() if len(named) == 1 else None


def is_tenor_heading(text: str, vocabulary: tuple[str, ...] = TENOR) -> bool:
    rest = [word for word in words(text) if word != "in" and not re.fullmatch(UNIT_WORD, word)]
    return "".join(rest) in vocabulary or (vocabulary is TENOR and key(text) in ("years", "months", "jahre", "monate"))


def bare_number(text: str) -> float | None:
    """The number in a tenor that has no unit; R puts an X before it."""
    match = _BARE.fullmatch(plain(text)) if len(text) < 40 else None
    return float(match[1].replace(",", ".")) if match else None


def exact_tenor(text: str) -> float | None:
    """The years in a cell that is one tenor and nothing else."""
    label = parse_label(text)
    return label.tenors[0] if len(label.tenors) == 1 and not key(label.before + label.after) else None


def at_its_word(text: str) -> str:
    """A label respelt so that it reads as in release 1.0.0: `CDN.10YR` as 0.1 years, and `ZC025YR` as 25."""
    return re.sub(r"(?i)^zc(?=\d)", r"\g<0> ", re.sub(r"(?<=[^\W\d])\.(?=\d)", " 0.", text))


def is_doubtful(text: str) -> bool:
    """Inside a code, D, W or M after a number is as often the series' frequency as a tenor's unit."""
    return len(text) <= LONGEST_LABEL and " " not in text and _DOUBTFUL.search(plain(text)) is not None


def is_range(text: str) -> bool:
    """Whether the label is of a bucket of maturities, as `1 to 3 year` and `over 10 years` are."""
    return len(text) <= LONGEST_LABEL and _RANGE.search(plain(text)) is not None


def is_zero_tenor(text: str) -> bool:
    """Whether the label is of a curve's very start, as `0 yrs` is."""
    counts = [float(match[1].replace(",", ".")) for match in _TENOR.finditer(plain(text[:LONGEST_LABEL]))]
    return counts == [0] or bare_number(text) == 0


def parse_label(text: str) -> Label:
    return _parse(text) if len(text) <= LONGEST_LABEL else Label()


@lru_cache(maxsize=4096)
def _parse(text: str) -> Label:
    folded = plain(text)
    if key(folded) in _NAMED:
        return Label((in_years(_NAMED[key(folded)], "days"),))
    if short := re.fullmatch(rf"{_COUNT} ?([jast])", folded):
        return Label((in_years(float(short[1].replace(",", ".")), _LETTERS[short[2]]),))
    label = _from_code(folded) or _from_words(text, folded)
    if label.excluded or not all(0 < tenor <= LONGEST_TENOR for tenor in label.tenors):
        return Label(excluded=label.excluded, at=label.at if 0 < (label.at or 0) <= LONGEST_TENOR else None)
    return label


def _unit(word: str) -> TenorUnit:
    return next(unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, word))


def _from_code(folded: str) -> Label | None:
    for pattern, quote, excluded in _CODES:
        if match := re.fullmatch(pattern, folded):
            if excluded:
                return Label(excluded=excluded, at=float(match["n"]) if match.groupdict() else None)
            months = match.groupdict().get("u") == "m"
            family = re.sub(r"(?<=riflgfc)[my]|\d+(?:mo?|yr)?|.*/", "", folded)
            return Label((in_years(int(match["n"]), "months" if months else "years"),), after=family, quote=quote)
    if (match := _ECB.search(folded)) and (match[2] or match[3]):
        months = 12 * int(match[2] or 0) + int(match[3] or 0)
        if match[1] == "if":
            return Label(excluded=FORWARD_RATE, at=months / 12)
        family = "aaa" if "g_n_a" in folded else "all" if "g_n_c" in folded else folded[: match.start()]
        return Label((months / 12,), after=family, quote="zero" if match[1] == "sr" else "par")
    if match := re.fullmatch(r"iud([sml])n(zc|py)", folded):  # Bank of England, nominal
        years = {"s": 5.0, "m": 10.0, "l": 20.0}[match[1]]
        return Label((years,), after="iud" + match[2], quote="zero" if match[2] == "zc" else "par")
    if match := re.fullmatch(r"zc(\d{3,4})yr", folded):  # Bank of Canada, in hundredths of a year
        return Label((int(match[1]) / 100,), after="zc", quote="zero", unit="decimal")
    if match := re.search(r"(?<![a-z\d])r(?:(\d\d)xx|(\d{3})x)(?![a-z\d])", folded):  # Bundesbank
        years = int(match[1]) if match[1] else int(match[2]) / 10
        return Label((float(years),), folded[: match.start()], folded[match.end() :])
    if re.search(r"\.(?:beta|tau)\d\)?$", folded):
        return Label(excluded=PARAMETER)
    return None


def _from_words(text: str, folded: str) -> Label:
    found: list[tuple[float, int, int]] = []  # years, start, end
    for match in _TENOR.finditer(folded):
        unit = _unit(match[2])
        years = in_years(float(match[1].replace(",", ".")), unit)
        if (
            found
            and unit == "months"
            and years < 1 <= found[-1][0]
            and folded[found[-1][2] : match.start()] in ("", " ")
        ):
            found[-1] = (in_years(found[-1][0] + years, "years"), found[-1][1], match.end())  # 1Y6M
        else:
            found.append((years, match.start(), match.end()))
    if not found and (first := _UNIT_FIRST.search(folded)):
        found = [(in_years(int(first[2]), _unit(first[1])), *first.span())]
    if not found and (overnight := _OVERNIGHT.search(text)) and (overnight[0] != "ON" or len(words(text)) <= 2):
        found = [(in_years(1, "days"), *overnight.span())]
    if not found:
        return Label()
    source = text if len(text) == len(folded) else folded  # keep a name's own spelling where places match
    before, after = source[: found[0][1]], source[found[-1][2] :]
    tenors = tuple(years for years, _, _ in found)
    for vocabulary, measure in ((FORWARD, FORWARD_RATE), (DISCOUNT_FACTOR, DISCOUNT)):
        if mentions(before + " " + after, vocabulary):
            return Label(excluded=measure, at=tenors[0] if len(tenors) == 1 else None)
    if len(found) == 2 and tenors[0] <= 1 and key(before) and folded[found[0][2] : found[1][1]] in (" ", "_", "."):
        return Label(tenors, before, after, index=source[: found[1][1]])
    return Label(tenors, before, after)
