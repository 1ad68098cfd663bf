"""Positions whose terms are not known: a value, and durations."""

from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter

from app.engine.fields import Money, Tenor, Tenors
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.position import Position
from models.arrays import Index, Vector, sums
from models.pricing.bonds.quotes import Quotes
from models.pricing.bonds.sensitivity import Durations, SensitivityPricer
from models.risk.ageing_bonds import SensitivityAgeing

Years: TypeAlias = Annotated[float, Field(ge=-1_000, le=1_000)]

_TENOR, _TENORS = TypeAdapter[float](Tenor), TypeAdapter[list[float]](Tenors)
_LONGEST = 70.0  # years of duration


def _tenor(key: str) -> str | float:
    """The keys of a JSON object are text, even where they are numbers of years."""
    return float(key) if key.replace(".", "", 1).isdecimal() else key


def _keyed_by_tenor(durations: dict[str, float]) -> dict[str, float]:
    if durations:
        _TENORS.validate_python(list(map(_tenor, durations)))
    return durations


class Sensitivity(Position):
    """A holding that is known only by its value and durations. Its P&L is an approximation, and the answer says so."""

    kind: Literal["sensitivity"]
    market_value: Money = Field(description="With accrued interest, in the position's currency. Negative is short.")
    duration: Years = Field(description="Effective, in years: 4.2 loses 4.2% of the value for 100 bp.")
    convexity: float = Field(
        default=0, ge=-1e6, le=1e6, description="In years squared: 80 adds 0.4% for 100 bp. Some sources print 0.8."
    )
    key_rate_durations: Annotated[dict[str, Years], Field(max_length=200), AfterValidator(_keyed_by_tenor)] = Field(
        default={}, description='By tenor, as in `{"2Y": 0.8, "10Y": 3.4}`. Default: all at the tenor of `duration`.'
    )
    spread_duration: Years | None = Field(default=None, description="For the `spread` shock. Default: `duration`.")


def _key_rates(holdings: Holdings[Sensitivity]) -> tuple[Index, Vector, Vector]:
    """Position, tenor and duration. What the key rates leave of a duration lies at the tenor of that duration."""
    duration, each = holdings.column("duration"), np.arange(len(holdings))
    if "key_rate_durations" not in holdings.terms.fields:
        return each, np.abs(duration), duration
    keyed = holdings.coded("key_rate_durations")
    years = {key: _TENOR.validate_python(_tenor(key)) for key in {key for own in keyed.values for key in own}}
    rows = [(number, years[key], part) for number, own in enumerate(keyed) for key, part in own.items()]
    numbers, tenors, parts = np.array(rows).reshape(-1, 3).T
    position = numbers.astype(np.int64)
    rest = duration - sums(position, parts, each.size)
    apart = keyed.where(bool) & (np.abs(rest) > np.maximum(0.05, 0.03 * np.abs(duration)))
    message = "key_rate_durations do not add up to duration; the rest is put at the tenor of duration"
    holdings.flag("key_rates_incomplete", apart, message)
    return np.append(position, each), np.append(tenors, np.abs(duration)), np.append(parts, rest)


def build(holdings: Holdings[Sensitivity]) -> SensitivityPricer:
    duration, convexity, spread = (holdings.column(name) for name in ("duration", "convexity", "spread_duration"))
    holdings.flag("suspect_unit", np.abs(duration) > _LONGEST, "duration is above 70. It is in years")
    per_hundred = (duration > 2) & (convexity > 0) & (convexity < 0.03 * duration**2)
    holdings.flag("suspect_unit", per_hundred, "convexity is very small for its duration. For 0.8 per 100, write 80")
    value = holdings.column("market_value") * holdings.exchange_rates
    spreads, curves = np.where(np.isnan(spread), duration, spread), holdings.curves
    terms = Durations(list(curves.values), curves.codes, value, convexity, spreads, *_key_rates(holdings))
    pricer = SensitivityPricer(holdings.market, terms)
    pricer.quotes = Quotes(np.zeros(value.size), np.full(value.size, np.nan))
    return pricer


EXAMPLE = {
    "id": "mortgage-fund",
    "kind": "sensitivity",
    "curve": "USD",
    "market_value": 4_000_000,
    "duration": 4.2,
    "convexity": -150,
}
KINDS = (PositionKind(Sensitivity, build, EXAMPLE, age=lambda held: SensitivityAgeing(build(held)), approximate=True),)
