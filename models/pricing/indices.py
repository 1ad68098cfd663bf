"""Floating-rate indices, the terms on which their swaps usually trade, and their past fixings."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Vector
from models.pricing.dates import DayCount

IndexName: TypeAlias = Literal["SOFR", "SONIA", "ESTR", "TONA", "SARON", "CORRA", "EURIBOR_3M", "EURIBOR_6M"]


@dataclass(frozen=True)
class RateIndex:
    """Lags are in business days of `calendar`."""

    name: str
    currency: str
    calendar: str
    day_count: DayCount
    fixed_day_count: DayCount
    spot_lag: int  # from a trade to its start
    payment_lag: int  # from the end of a swap's period to its payment
    months: int = 0  # of a term rate; an overnight rate has none

    @property
    def overnight(self) -> bool:
        return not self.months

    @property
    def fixing_lag(self) -> int:
        """From the setting of a term rate to the start of its period."""
        return 0 if self.overnight else self.spot_lag

    @property
    def days_per_year(self) -> float:
        return 360.0 if self.day_count == "ACT/360" else 365.0

    @property
    def swap_frequency(self) -> int:
        """Of the floating leg. Every fixed leg is annual."""
        return 12 // (self.months or 12)

    @property
    def note_frequency(self) -> int:
        """Of notes and caps."""
        return 12 // (self.months or 3)


INDICES: dict[str, RateIndex] = {
    index.name: index
    for index in (
        RateIndex("SOFR", "USD", "SOFR", "ACT/360", "ACT/360", spot_lag=2, payment_lag=2),
        RateIndex("SONIA", "GBP", "LONDON", "ACT/365F", "ACT/365F", spot_lag=0, payment_lag=0),
        RateIndex("ESTR", "EUR", "TARGET", "ACT/360", "ACT/360", spot_lag=2, payment_lag=1),
        RateIndex("TONA", "JPY", "TOKYO", "ACT/365F", "ACT/365F", spot_lag=2, payment_lag=2),
        RateIndex("SARON", "CHF", "ZURICH", "ACT/360", "ACT/360", spot_lag=2, payment_lag=2),
        RateIndex("CORRA", "CAD", "TORONTO", "ACT/365F", "ACT/365F", spot_lag=1, payment_lag=1),
        RateIndex("EURIBOR_3M", "EUR", "TARGET", "ACT/360", "30E/360", spot_lag=2, payment_lag=0, months=3),
        RateIndex("EURIBOR_6M", "EUR", "TARGET", "ACT/360", "30E/360", spot_lag=2, payment_lag=0, months=6),
    )
}


@dataclass(frozen=True)
class Fixings:
    """An index's published rates, each under the day that it is for."""

    days: Index  # ascending
    rates: Vector

    def latest(self, days: Index, within: int = 0) -> Vector:
        """The rate of each day or, failing that, the last in the `within` days before it; else NaN."""
        if not self.days.size:
            return np.full(days.shape, np.nan)
        place = np.searchsorted(self.days, days, side="right") - 1
        return np.where((place >= 0) & (days - self.days[place] <= within), self.rates[place], np.nan)


NO_FIXINGS = Fixings(np.zeros(0, dtype=np.int64), np.zeros(0))
