"""Supervisory shock sizes as dated data. Users must confirm the regime in force with their supervisor."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from models.arrays import BP, PERCENT, Vector
from models.shocks.constraints import Floor

Aggregation: TypeAlias = Literal["losses_only", "weighted_gains", "net"]

BUCKET_MIDPOINTS = np.array(
    [0.0028, 0.0417, 0.1667, 0.375, 0.625, 0.875, 1.25, 1.75, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5, 12.5, 17.5, 25]
)


class Sizes(NamedTuple):
    """One currency's IRRBB shocks."""

    parallel: float
    short: float
    long: float


@dataclass(frozen=True)
class IrrbbRegime:
    source: str
    sizes: dict[str, Sizes]
    aggregation: Aggregation = "losses_only"
    floor: Floor | None = None
    start: date = date.min
    replaced: date = date.max  # the first day of its successor
    disputed_long: dict[str, float] = field(default_factory=dict)  # what other copies of the text give


def _sizes(**basis_points: tuple[int, int, int]) -> dict[str, Sizes]:
    return {currency: Sizes(*(size * BP for size in row)) for currency, row in basis_points.items()}


_BASEL_2016 = _sizes(
    ARS=(400, 500, 300),
    AUD=(300, 450, 200),
    BRL=(400, 500, 300),
    CAD=(200, 300, 150),
    CHF=(100, 150, 100),
    CNY=(250, 300, 150),
    EUR=(200, 250, 100),
    GBP=(250, 300, 150),
    HKD=(200, 250, 100),
    IDR=(400, 500, 350),
    INR=(400, 500, 300),
    JPY=(100, 100, 100),
    KRW=(300, 400, 200),
    MXN=(400, 500, 300),
    RUB=(400, 500, 300),
    SAR=(200, 300, 150),
    SEK=(200, 300, 150),
    SGD=(150, 200, 100),
    TRY=(400, 500, 300),
    USD=(200, 300, 150),
    ZAR=(400, 500, 300),
)
_BASEL_2024 = _BASEL_2016 | _sizes(
    AUD=(350, 425, 300),
    CAD=(200, 275, 175),
    CHF=(175, 250, 200),
    CNY=(225, 300, 150),
    EUR=(225, 350, 200),
    GBP=(275, 425, 250),
    HKD=(225, 375, 200),
    IDR=(400, 500, 300),
    INR=(325, 475, 225),
    KRW=(225, 350, 225),
    MXN=(400, 500, 200),
    SAR=(275, 375, 250),
    SEK=(275, 425, 200),
    SGD=(175, 250, 225),
    USD=(200, 300, 225),
    ZAR=(325, 500, 300),
)
_EU_2024 = _BASEL_2016 | _sizes(
    BGN=(250, 350, 150),
    CZK=(200, 250, 100),
    DKK=(200, 250, 150),
    HUF=(300, 450, 200),
    PLN=(250, 350, 150),
    RON=(350, 500, 250),
)

BASEL_RECALIBRATED = date(2026, 1, 1)
IRRBB_REGIMES = {
    "bcbs_2016": IrrbbRegime(
        "Basel Committee, d368 (2016)", _BASEL_2016, replaced=BASEL_RECALIBRATED, disputed_long={"IDR": 300 * BP}
    ),
    "bcbs_2024": IrrbbRegime(
        "Basel Committee, d578 (2024)", _BASEL_2024, start=BASEL_RECALIBRATED, disputed_long={"ZAR": 225 * BP}
    ),
    "eu_2024": IrrbbRegime(
        "Delegated Regulation (EU) 2024/856",
        _EU_2024,
        "weighted_gains",
        Floor(np.array([0.0, 50.0]), np.array([-150 * BP, 0.0])),
    ),
    "custom": IrrbbRegime("The request's own table", {}),
}

# Basel's standardised framework, in the order of the six scenarios.
PREPAYMENT_MULTIPLIERS = (0.8, 1.2, 0.8, 1.2, 0.8, 1.2)
REDEMPTION_MULTIPLIERS = (1.2, 0.8, 0.8, 1.2, 1.2, 0.8)
DepositCategory: TypeAlias = Literal["retail_transactional", "retail_other", "wholesale"]
CORE_CAPS: dict[DepositCategory, tuple[float, float]] = {  # on the core's share, and on its average life in years
    "retail_transactional": (0.9, 5.0),
    "retail_other": (0.7, 4.5),
    "wholesale": (0.5, 4.0),
}


@dataclass(frozen=True)
class SolvencyTable:
    """Changes to annually compounded spot rates: linear between tenors and flat outside. Falls are positive."""

    tenors: Vector
    up: Vector  # in proportion to the rate
    down: Vector
    up_shift: Vector  # added to the proportional change
    down_shift: Vector
    minimum_rise: float | None = None
    negative_rates_fall: bool = True
    floor: Floor | None = None


_YEARS = np.array([*range(1, 21), 90], dtype=float)
SOLVENCY_2015 = SolvencyTable(
    _YEARS,
    np.array([70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20]) * PERCENT,
    np.array([75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20]) * PERCENT,
    np.zeros(_YEARS.size),
    np.zeros(_YEARS.size),
    minimum_rise=PERCENT,
    negative_rates_fall=False,
)
SOLVENCY_REPLACED = date(2027, 1, 30)  # by Regulation 2026/269


def _row(figures: str, *tail: float) -> Vector:
    return np.array([*map(float, figures.split()), *tail])


def _to_90(figures: str) -> Vector:
    """A proportional change, which runs straight from its figure at 50 years to 20% at 90."""
    last = _row(figures)[-1]
    return _row(figures, last + (20 - last) / 4, 20) * PERCENT


SOLVENCY_2027 = SolvencyTable(
    np.array([*range(1, 51), 60, 90], dtype=float),
    up=_to_90(
        "61 53 49 46 45 41 37 34 32 30  30 30 30 29 28 28 27 26 26 25  25 24 24 23 22 22 21 21 20 20 "
        "20 20 20 20 20 20 21 21 21 21  21 21 21 21 21 21 21 21 21 21"
    ),
    down=_to_90(
        "58 51 44 40 40 38 37 38 39 40  41 42 43 44 45 47 48 49 49 50  49 50 51 51 52 52 53 53 53 53 "
        "53 53 54 54 54 54 55 55 56 57  57 58 59 61 62 62 63 64 64 65"
    ),
    up_shift=BP
    * _row(
        "214 186 172 161 158 144 130 119 112 105  105 105 105 102 98 98 95 91 91 88  87 85 82 80 78 76 74 72 70 69 "
        "70 71 71 71 71 72 72 72 73 73  74 74 75 75 75 75 75 74 74 73  0 0"
    ),
    down_shift=BP
    * _row(
        "116 99 83 74 71 67 63 62 61 61  60 60 59 58 57 56 55 54 52 50  49 49 48 48 47 46 45 44 42 41 "
        "40 39 37 36 35 34 33 32 31 30  29 28 27 26 25 23 22 21 19 18  0 0"
    ),
    floor=Floor(np.array([7.0, 20.0]), np.array([-1.25, -0.893]) * PERCENT),
)
ULTIMATE_SHIFT = 15 * BP
SOLVENCY_SOURCES = {
    "eu_2015": "Delegated Regulation (EU) 2015/35, Articles 165 to 167",
    "eu_2027": "Delegated Regulation (EU) 2026/269, as EIOPA's demonstration workbook of May 2026 applies it",
    "custom": "The request's own table",
}


class LongEnd(NamedTuple):
    """One currency's extrapolation, as EIOPA published it for 2026-06-30."""

    ultimate: float  # annually compounded
    last_liquid: float
    convergence_years: float | None = None  # after the last liquid point, if not the usual
    speeds: tuple[float, float] = (0.20, 0.11)  # from 2027: the first of the phase-in, and the lasting one


LONG_ENDS = {
    "AUD": LongEnd(0.033, 30),
    "CAD": LongEnd(0.033, 30),
    "CHF": LongEnd(0.023, 10),
    "EUR": LongEnd(0.033, 20),
    "GBP": LongEnd(0.033, 50),
    "JPY": LongEnd(0.032, 30),
    "SEK": LongEnd(0.033, 10, 10, (0.70, 0.40)),
    "USD": LongEnd(0.033, 30),
}
LONG_ENDS_DATE = date(2026, 6, 30)
PHASE_IN_YEARS = (2027, 2032)
# From the demonstration workbook. EIOPA sets them from the notional of swaps traded, so they change.
EURO_WEIGHTS = {20.0: 0.33, 25.0: 0.12, 30.0: 0.48, 40.0: 0.04, 50.0: 0.03}
EURO_PREVIOUS_LIQUID = 15.0
