"""Amounts in thousands or millions, where a title or the request says so and their headings do not."""

import re

from app.readers.cells.words import key, mentions, shown, words
from app.readers.formats.sources import Source
from app.readers.holdings.vocabulary import AMOUNTS, CURRENCIES, fact_of
from app.readers.options import PortfolioOptions
from app.readers.positions.columns import renamed
from app.readers.positions.headings import field_of, scale_of

_REMARK = re.compile(r"\(([^()]*)\)")
# A title of no other words speaks of every amount. `Principal in thousands` or `except shares` does not.
_GENERAL = {*CURRENCIES, *words("all amounts figures numbers are expressed stated shown in of us dollars euros")}


def with_scales(
    source: Source, titles: list[list[str]], header: list[str], remarks: list[str], options: PortfolioOptions
) -> list[str]:
    """The remarks under the headings, with a scale for each column of amounts that is given one elsewhere."""
    own = renamed(options)
    asked = {at: found[0] for at, name in enumerate(header) if (found := _REMARK.search(own.get(key(name), "")))}
    amounts = [at for at, name in enumerate(header) if _is_amount(own.get(key(name), name))]
    unscaled = [at for at in amounts if at not in asked and scale_of(f"{header[at]} {remarks[at]}") == 1]
    lines = [" ".join(filter(None, cells)) for cells in titles]
    parts = [part for line in lines for part in [line, *_REMARK.findall(line)]]
    general = {scale_of(part): part for part in parts if _is_general(part)}
    # The JSON form's own columns hold amounts that no heading scales.
    if len(general) == 1 and unscaled == amounts and {"amount", "market_value"}.isdisjoint(header):
        asked |= dict.fromkeys(amounts, f"({next(iter(general.values())).strip('()')})")
    elif unscaled:
        for line in lines:
            if mentions(line, ("in", "amounts", "notional", "unit", "units")) and scale_of(line) != 1:
                source.warn(
                    "scale_suspect",
                    f"{shown(line)} suggests scaled amounts, and {shown(header[unscaled[0]])} was not scaled. Say "
                    "which it is, as in columns=Par=notional (thousands),Value=market_value (units).",
                )
    return [f"{remark} {asked[at]}".strip() if at in asked else remark for at, remark in enumerate(remarks)]


def _is_amount(name: str) -> bool:
    return (field_of(name) or ("",))[0] == "notional" or any(fact in AMOUNTS for fact, _ in fact_of(name))


def _is_general(text: str) -> bool:
    rest = [word for word in words(text) if word not in _GENERAL]
    return len(rest) == 1 and len(rest[0]) > 2 and scale_of(rest[0]) != 1
