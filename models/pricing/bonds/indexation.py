"""Index ratios of bonds that follow a price index with a lag of three months, as TIPS and newer gilts do."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Index, Vector
from models.errors import InputError
from models.pricing.dates import first_day, month_of

LAG = 3  # months


def month_label(month: int) -> str:
    return str(np.datetime64(month, "M"))


def five_decimals(numbers: Vector) -> Vector:
    """Cut to six decimals and then rounded, which is to round halves up."""
    return np.floor(numbers * 1e5 + 0.5 + 1e-6) / 1e5


@dataclass(frozen=True)
class PriceIndex:
    name: str
    months: Index  # since January 1970, ascending
    levels: Vector

    def _published(self, month: int) -> float | None:
        at = int(self.months.searchsorted(month))
        return float(self.levels[at]) if at < self.months.size and self.months[at] == month else None

    def level(self, month: int, filled: dict[int, float]) -> float:
        """A month that was skipped between two others goes on at the last year's rate, and is noted in `filled`.

        That is the rule of 31 CFR 356, appendix B, for a month that is never published.
        """
        if (level := self._published(month)) is not None:
            return level
        before, year_before, after = (self._published(month + step) for step in (-1, -13, 1))
        if before is None or year_before is None or after is None:
            raise InputError(f"the price index {self.name!r} has no level for {month_label(month)}.")
        return filled.setdefault(month, round(before * (before / year_before) ** (1 / 12), 3))

    def reference(self, days: Index) -> tuple[Vector, dict[int, float]]:
        """The reference index on each day, and the months that had to be filled."""
        filled: dict[int, float] = {}
        distinct, places = np.unique(days, return_inverse=True)
        months = month_of(distinct)
        shares = (distinct - first_day(months)) / (first_day(months + 1) - first_day(months))
        levels = []
        for month, share in zip(months.tolist(), shares.tolist(), strict=True):
            level = self.level(month - LAG, filled)
            levels.append(level + share * (self.level(month - LAG + 1, filled) - level) if share else level)
        return five_decimals(np.array(levels))[places], filled
