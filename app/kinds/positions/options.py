"""European swaptions, caps and floors."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import DayOrTenor, Label, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import after, calendars_of, legs_of
from app.engine.portfolio.position import Frequency
from app.kinds.positions import indexed
from app.kinds.positions.indexed import Indexed, Resetting, term
from app.kinds.positions.units import doubt_rate
from app.kinds.surfaces.samples import MARKET
from models.arrays import PERCENT, Vector
from models.columns import Coded
from models.errors import InputError, Notice
from models.pricing.dates import DAYS_PER_YEAR, DayCount, day_number
from models.risk.ageing import Ageing
from models.risk.ageing_options import age_options
from models.surfaces import options

_SAME_DAY = 4 / DAYS_PER_YEAR  # a tenor in years and the same tenor on a calendar differ by a few days


class RateOption(Indexed):
    """The surface says whether volatility is normal or shifted lognormal. A negative notional is a sold option."""

    strike_pct: Percent | Literal["atm"] = Field(description="`atm` is today's forward rate, held fixed under shocks.")
    surface: Label | None = Field(default=None, description="Default: the market's only one.")


class Swaption(RateOption):
    """The right to enter a swap on one date. `maturity` is the swap's: `10Y` with expiry `1Y` is a 1Y into 10Y."""

    kind: Literal["swaption"]
    side: Literal["pay_fixed", "receive_fixed"] = Field(description="The holder's side of the swap.")
    expiry: DayOrTenor
    start: DayOrTenor | None = Field(
        default=None, description="The swap's start. Default: the expiry, or with an index the spot date after it."
    )
    frequency: Frequency = Field(default=2, description="Of the fixed leg.")
    day_count: DayCount = Field(default="30/360", description="Of the fixed leg.")
    float_frequency: Frequency = 4
    settlement: Literal["physical", "cash"] = Field(
        default="physical",
        description="`cash` pays on the par-yield annuity. Cash at the collateralised price is worth what physical is.",
    )


class _Strip(RateOption, Resetting):
    frequency: Frequency = 4
    day_count: DayCount = "ACT/360"
    skip_first_period: bool = Field(default=False, description="As caps that start today are usually quoted.")


class Cap(_Strip):
    """Pays each period's rate above the strike. It is set in advance, or compounded on an overnight index."""

    kind: Literal["cap"]


class Floor(_Strip):
    """Pays each period's rate below the strike. It is set in advance, or compounded on an overnight index."""

    kind: Literal["floor"]


AnyOption = Swaption | Cap | Floor


def _surface(holdings: Holdings[AnyOption], at: int) -> str:
    name, surfaces = holdings.positions[at].surface, holdings.market.surfaces
    if name is None and len(surfaces) != 1:
        cure = "Set its `surface`." if surfaces else "Give one in market.surfaces."
        raise holdings.fault(at, f"it names no volatility surface, and the market has {len(surfaces)}. {cure}")
    try:
        holdings.market.surface(name := name or next(iter(surfaces)))
    except InputError as error:
        raise holdings.fault(at, str(error)) from error
    return name


def _common(holdings: Holdings[AnyOption]) -> list[tuple[str, str, str, str, float, float | None]]:
    """The first fields of each `Option`."""
    doubt_rate(holdings, "strike_pct")
    strikes = [None if one.strike_pct == "atm" else one.strike_pct * PERCENT for one in holdings.positions]
    surfaces = [_surface(holdings, at) for at in range(len(holdings))]
    columns = holdings.ids, holdings.curves, indexed.projections(holdings), surfaces
    return list(zip(*columns, holdings.column("notional").tolist(), strikes, strict=True))


def _expiries(holdings: Holdings[Swaption]) -> tuple[Vector, Vector]:
    """As days and as years. With an index, a tenor ends on a business day."""
    days, years = holdings.days("expiry"), holdings.column("expiry")
    if (counted := holdings.coded("index").where(bool) & np.isnan(days)).any():
        days = after(holdings, counted, np.full(days.size, day_number(holdings.market.as_of)), years, days)
        for calendar, rows in calendars_of(holdings).groups():
            rows = rows[counted[rows]]
            days[rows] = calendar.adjust(days[rows].astype(np.int64), "modified_following")
    return days, np.where(counted, np.nan, years)


def build_swaptions(holdings: Holdings[Swaption]) -> options.OptionPricer:
    (day, wait), (days, years), as_of = _expiries(holdings), indexed.starts(holdings), holdings.market.as_of
    unsaid, spot = holdings.coded("start").where(lambda start: start is None), holdings.coded("index").where(bool)
    days = np.where(unsaid, np.where(spot, indexed.spot_days(holdings, day, spot), day), days)
    frequency, floating = indexed.swap_frequencies(holdings)
    legs = legs_of(
        holdings,
        frequency.array(),
        term(holdings, "day_count", lambda index: index.fixed_day_count),
        adjust_accrual=True,
        start=(days, np.where(unsaid, wait, years)),
        payment_lag=indexed.payment_lags(holdings),
    )
    start = np.where(legs.dated, (legs.start - day_number(as_of)) / DAYS_PER_YEAR, legs.start)
    expiry = np.where(np.isnan(day), np.where(unsaid, start, wait), (day - day_number(as_of)) / DAYS_PER_YEAR)
    holdings.refuse(
        expiry > start + _SAME_DAY * (np.isnan(day) == legs.dated),
        "its swap starts before it expires. Check `start` and `expiry`.",
    )
    sides = holdings.coded("side").map({"pay_fixed": 1, "receive_fixed": -1}.__getitem__)
    times, cash = np.minimum(expiry, start).tolist(), holdings.coded("settlement").where({"cash"}.__contains__).tolist()
    held = [
        options.Swaption(*common, sides[at], times[at], leg, leg._replace(frequency=floating[at]), cash[at])
        for at, (common, leg) in enumerate(zip(_common(holdings), legs.each(), strict=True))
    ]
    return _pricer(holdings, held)


def build_strips(holdings: Holdings[Cap | Floor]) -> options.OptionPricer:
    legs = legs_of(
        holdings,
        term(holdings, "frequency", lambda index: index.note_frequency).array(),
        term(holdings, "day_count", lambda index: index.day_count),
        adjust_accrual=True,
        start=indexed.starts(holdings),
        payment_lag=indexed.payment_lags(holdings),
    )
    skipped, side = holdings.coded("skip_first_period"), 1 if holdings.terms.kind == "cap" else -1
    holdings.refuse(skipped.where(bool) & legs.dated & np.isnan(legs.start), "skip_first_period needs the start date.")
    fixings = holdings.coded("fixing_pct").map(lambda rate: None if rate is None else rate * PERCENT)
    columns = zip(_common(holdings), legs.each(), fixings, skipped, indexed.resets(holdings), strict=True)
    held = [options.CapFloor(*common, side, leg, fixing, skip, reset) for common, leg, fixing, skip, reset in columns]
    pricer = _pricer(holdings, held)
    indexed.doubt_fixings(holdings, Coded.of([option.projection for option in held]))
    indexed.flag_fixings(holdings, *pricer.coupons, indexed_only=True)  # the pricer remarks on the others
    return pricer


def _pricer(holdings: Holdings[AnyOption], held: Sequence[options.Swaption | options.CapFloor]) -> options.OptionPricer:
    pricer = options.OptionPricer(holdings.market, held, holdings.exchange_rates, holdings.periods)
    holdings.context.warn(*pricer.remarks)
    for surface in sorted(pricer.surfaces):
        curves = {option.curve for option in held if option.surface == surface}
        if len(currencies := {holdings.market.curves[name].currency or "" for name in curves} - {""}) > 1:
            message = (
                f"Surface {surface!r} prices options in {' and '.join(sorted(currencies))}. Give each currency its "
                "own, and name it in the options' `surface`."
            )
            holdings.context.warn(Notice("surface_shared", message))
    return pricer


def age_swaptions(holdings: Holdings[Swaption]) -> Ageing:
    return age_options(build_swaptions(holdings))


def age_strips(holdings: Holdings[Cap | Floor]) -> Ageing:
    return age_options(build_strips(holdings))


_TERMS = {"curve": "USD", "notional": 10_000_000}
_SWAPTION = {"side": "pay_fixed", "expiry": "1Y", "maturity": "10Y", "strike_pct": "atm"}
_CAP_MARKET = {
    "dataset": "example-curves",
    "surfaces": {
        "USD-caps": {
            "expiries": ["1Y", "10Y"],
            "strikes_pct": [2, 4, 6],
            "vols": [[95, 85, 105], [98, 95, 110]],
            "unit": "bp",
        }
    },
}
KINDS = (
    PositionKind(
        Swaption, build_swaptions, {"id": "1Yx10Y", "kind": "swaption", **_TERMS, **_SWAPTION}, MARKET, age_swaptions
    ),
    PositionKind(
        Cap, build_strips, {"kind": "cap", **_TERMS, "maturity": "5Y", "strike_pct": 4.5}, _CAP_MARKET, age_strips
    ),
    PositionKind(
        Floor, build_strips, {"kind": "floor", **_TERMS, "maturity": "5Y", "strike_pct": 3}, _CAP_MARKET, age_strips
    ),
)
