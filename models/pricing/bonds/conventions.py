"""How the main bond markets count interest, settle and quote."""

from typing import Literal, NamedTuple, TypeAlias

from models.pricing.bonds.yields import YieldRule
from models.pricing.dates import DayCount

# Under these a regular coupon is the same every period, and days are counted only for accrued interest and odd periods.
LevelDayCount: TypeAlias = Literal["30/360 US", "ACT/365 CA", "ACT/365 JP"]
BondDayCount: TypeAlias = Literal[DayCount, LevelDayCount]

BondMarket: TypeAlias = Literal[
    "us_treasury",
    "us_agency",
    "us_corporate",
    "us_municipal",
    "uk_gilt",
    "de_bund",
    "fr_oat",
    "it_btp",
    "es_bono",
    "nl_dsl",
    "eur_corporate",
    "ch_government",
    "jp_jgb",
    "ca_government",
    "au_government",
]
LinkerMarket: TypeAlias = Literal["us_tips", "uk_linker"]


class Convention(NamedTuple):
    """Each is named as the field of a position that it fills."""

    frequency: int
    day_count: BondDayCount
    calendar: str
    settlement_days: int
    ex_coupon_days: int = 0
    yield_rule: YieldRule = "street"


_US_CREDIT = Convention(2, "30/360 US", "US_GOVERNMENT", 1)
_EURO = Convention(1, "ACT/ACT", "TARGET", 2)

CONVENTIONS: dict[str, Convention] = {
    "us_treasury": Convention(2, "ACT/ACT", "US_GOVERNMENT", 1),
    "us_agency": _US_CREDIT,
    "us_corporate": _US_CREDIT,
    "us_municipal": _US_CREDIT,
    "uk_gilt": Convention(2, "ACT/ACT", "LONDON", 1, 7, "money_market"),
    "de_bund": _EURO,
    "fr_oat": _EURO,
    "it_btp": _EURO._replace(frequency=2),
    "es_bono": _EURO,
    "nl_dsl": _EURO,
    "eur_corporate": _EURO,
    "ch_government": Convention(1, "30E/360", "ZURICH", 2),
    "jp_jgb": Convention(2, "ACT/365 JP", "TOKYO", 1),
    "ca_government": Convention(2, "ACT/365 CA", "TORONTO", 1),
    "au_government": Convention(2, "ACT/ACT", "SYDNEY", 2),
    "us_tips": Convention(2, "ACT/ACT", "US_GOVERNMENT", 1, 0, "us_auction"),
    "uk_linker": Convention(2, "ACT/ACT", "LONDON", 1, 7, "compound"),
}

# Markets whose ex-coupon period is in calendar days: one who settles more than so many before the coupon receives it.
EX_CALENDAR_DAYS: dict[str, int] = {"au_government": 7}
