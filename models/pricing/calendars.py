"""Business days of financial centres, by name, on arrays of days since 1970-01-01."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import Any

import numpy as np
from dateutil.easter import easter

from models.arrays import Index, Mask
from models.errors import InputError
from models.pricing.dates import Roll, month_of

# Each centre, with its FpML code and other names that desks use.
CENTRES: dict[str, tuple[str, ...]] = {
    "US_GOVERNMENT": ("USGS", "SIFMA", "US_GOVERNMENT_BOND", "US_GOVERNMENT_SECURITIES"),
    "SOFR": (),
    "NEW_YORK": ("USNY", "NYC", "FED", "XFED", "FEDERAL_RESERVE"),
    "NYSE": ("XNYS",),
    "TARGET": ("EUTA", "TARGET2", "T2", "XECB", "ECB"),
    "LONDON": ("GBLO", "XLON", "UK", "GB", "UNITED_KINGDOM"),
    "TOKYO": ("JPTO", "XJPX", "JP", "JAPAN"),
    "ZURICH": ("CHZU", "CH", "SWITZERLAND"),
    "TORONTO": ("CATO", "CA", "CANADA"),
    "SYDNEY": ("AUSY", "AU", "AUSTRALIA"),
    "WEEKENDS": ("WEEKENDS_ONLY",),
}
_CENTRE_OF = {alias.replace("_", ""): centre for centre, aliases in CENTRES.items() for alias in (centre, *aliases)}
_MANY, _SPAN, _WIDEST = 1_000, 4_096, 65_536  # days: to be worth a table, in each part of one, and in the longest
_BLOCK = 20  # years whose holidays are worked out together


@dataclass(frozen=True)
class Calendar:
    """Shut on Saturdays, Sundays, the holidays of any of its centres, and the `extra` dates."""

    centres: tuple[str, ...] = ()
    extra: tuple[date, ...] = ()

    def __or__(self, other: "Calendar") -> "Calendar":
        return Calendar(tuple(sorted({*self.centres, *other.centres})), tuple(sorted({*self.extra, *other.extra})))

    @property
    def name(self) -> str:
        return "+".join(self.centres) or "WEEKENDS"

    def holidays(self, first_year: int, last_year: int) -> tuple[date, ...]:
        """Those that fall on weekdays, in at least these years."""
        return tuple(_week(self, first_year // _BLOCK, last_year // _BLOCK).holidays.tolist())

    def is_open(self, days: Index) -> Mask:
        return np.is_busday(_dates(days), busdaycal=self._around(days))

    def adjust(self, days: Index, roll: Roll) -> Index:
        return days if roll == "unadjusted" else self._offset(days, 0, roll.replace("_", ""))

    def advance(self, days: Index, count: Index | int) -> Index:
        """So many business days later, or earlier if negative. One after a Sunday is the Monday, and so is none."""
        if np.ndim(count):
            return np.where(count > 0, self._offset(days, count, "preceding"), self._offset(days, count, "following"))
        return self._offset(days, count, "preceding" if count > 0 else "following")

    def open_days(self, first: int, last: int) -> Index:
        """The business days from `first` to `last`, both included."""
        days = np.arange(first, last + 1)
        return days[self.is_open(days)]

    def _offset(self, days: Index, count: Index | int, rule: Any) -> Index:
        if np.size(days) > _MANY and not np.ndim(count) and np.ptp(days) < _WIDEST:
            first, last = int(days.min()) // _SPAN * _SPAN, (int(days.max()) // _SPAN + 1) * _SPAN
            return _table(self, first, last, int(count), rule)[days - first]
        return self._worked_out(days, count, rule)

    def _worked_out(self, days: Index, count: Index | int, rule: Any) -> Index:
        week = self._around(days, int(np.abs(count).max(initial=0)))
        return np.busday_offset(_dates(days), count, roll=rule, busdaycal=week).astype(np.int64)

    def _around(self, days: Index, reach: int = 0) -> np.busdaycalendar:
        if not (self.centres and np.size(days)):
            return _week(self, 0, -1)
        first, last = (1970 + month_of(np.array([np.min(days), np.max(days)])) // 12).tolist()
        spare = 1 + reach // 200
        return _week(self, max(first - spare, _BLOCK) // _BLOCK, (last + spare) // _BLOCK)


@lru_cache(maxsize=256)
def named(name: str) -> Calendar:
    """A centre such as `TARGET`, in any case, or a union such as `LONDON+NEW_YORK`."""
    centres = set()
    for part in re.split(r"[+,&|]", name):
        if (key := re.sub(r"[\s_-]", "", part).upper()) not in _CENTRE_OF:
            raise InputError(
                f"{part.strip()[:40]!r} is not a calendar. Use one of {', '.join(CENTRES)}, or join several with +. "
                "For another centre, list its dates in `holidays`."
            )
        centres.add(_CENTRE_OF[key])
    return Calendar(tuple(sorted(centres - {"WEEKENDS"})))


def _dates(days: Index) -> Any:
    return np.asarray(days).astype("datetime64[D]")


@lru_cache(maxsize=64)
def _table(calendar: Calendar, first: int, last: int, count: int, rule: str) -> Index:
    """Looking days up is many times faster than rolling them."""
    return calendar._worked_out(np.arange(first, last), count, rule)


@lru_cache(maxsize=256)
def _week(calendar: Calendar, first_block: int, last_block: int) -> np.busdaycalendar:
    blocks = range(first_block, last_block + 1)
    days = [day for centre in calendar.centres for block in blocks for day in _holidays(centre, block)]
    return np.busdaycalendar(holidays=np.array([*days, *calendar.extra], dtype="datetime64[D]"))


@cache
def _holidays(centre: str, block: int) -> list[date]:
    """Exchange calendars are not those of settlement in Zurich, Toronto and Sydney, so these take the country's."""
    import holidays  # a tenth of a second that most requests need not pay

    years = range(block * _BLOCK, (block + 1) * _BLOCK)

    def rules(entity: str, **options: Any) -> set[date]:
        """Outside the years that the package vouches for, its nearest rules go on."""
        kind = type(holidays.country_holidays(entity) if len(entity) == 2 else holidays.financial_holidays(entity))
        return set(type(kind.__name__, (kind,), {"start_year": 1, "end_year": 9999})(years=years, **options))

    def from_easter(days: int) -> set[date]:
        return {easter(year) + timedelta(days) for year in years}

    match centre:
        case "US_GOVERNMENT":
            days = rules("USGS")
        case "SOFR":  # it is not published on the Good Fridays that bonds trade
            days = rules("USGS") | from_easter(-2)
        case "NEW_YORK":
            days = rules("XFED")
        case "NYSE":
            days = rules("XNYS")
        case "TARGET":
            days = rules("XECB")
        case "LONDON":
            days = rules("XLON")
        case "TOKYO":
            days = rules("XJPX")
        case "ZURICH":
            days = rules("CH", subdiv="ZH") | {date(year, 1, 2) for year in years}
        case "TORONTO":
            days = rules("CA", subdiv="ON", categories=("public", "government", "optional")) - from_easter(1)
        case _:
            days = rules("AU", subdiv="NSW", categories=("public", "bank"))
    return sorted(days)
