"""A bond's coupon and maturity from its name, as in `T 4 1/8 11/15/32` or `2¾% Treasury Gilt 2024`."""

import re
import unicodedata
from typing import NamedTuple

from app.readers.cells.dates import is_date

_VULGAR = "¼½¾⅛⅜⅝⅞"
_RATE = (
    rf"(?<![\w./-])(?:(?P<whole>\d\d?)(?:[.,](?P<decimals>\d{{1,5}}))?)??"
    rf"(?:[ -]?(?P<vulgar>[{_VULGAR}])|(?:(?<=\d)[ -]|(?<!\d))(?P<top>\d\d?)/(?P<bottom>2|4|8|16|32))?"
    rf"(?<=[\d{_VULGAR}])"
)
_DATE = re.compile(
    r"(?<![\w/.-])(?:\d{4}-\d\d-\d\d|\d\d?([/.-])\d\d?\1(?:\d{4}|\d\d)|\d\d?[ -]?[A-Za-z]{3,9}[ -]?(?:\d{4}|\d\d)"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})(?![\w/])"
)
_SIGNED = re.compile(_RATE + r" ?(?:%|pct\b|per ?cent\b)", re.IGNORECASE)
_LAST = re.compile(_RATE + r"(?: due)? *$", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z]{1,8} [\d¼½¾]")


class Described(NamedTuple):
    coupon: float | None  # percent
    maturity: str | None  # as written, if it is a whole date
    month_first: bool  # it is in the terminals' style, which writes dates so


def describe(text: str) -> Described:
    dates = [match for match in _DATE.finditer(text) if is_date(match[0])]
    before = text[: dates[-1].start()] if dates else text
    rate = _SIGNED.search(text) or (_LAST.search(before) if dates else None)
    return Described(rate and _percent(rate), dates[-1][0] if dates else None, bool(_TICKER.match(text)))


def _percent(match: re.Match[str]) -> float:
    number = float(f"{match['whole'] or 0}.{match['decimals'] or 0}")
    if match["vulgar"]:
        return number + unicodedata.numeric(match["vulgar"])
    return number + int(match["top"]) / int(match["bottom"]) if match["top"] else number
