"""European swaptions, caps and floors."""

from datetime import date
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.fields import DayOrTenor, Label, Percent
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.engine.portfolio.legs import legs_of
from app.engine.portfolio.position import Frequency, Scheduled
from app.kinds.surfaces.samples import MARKET
from models.arrays import PERCENT
from models.errors import InputError, Notice
from models.pricing.dates import DAYS_PER_YEAR, DayCount
from models.pricing.schedule import Leg
from models.surfaces import options

_SAME_DAY = 4 / DAYS_PER_YEAR  # a tenor in years and the same tenor on a calendar differ by a few days


class RateOption(Scheduled):
    """The surface says whether volatility is normal or shifted lognormal. A negative notional is a sold option."""

    strike_pct: Percent | Literal["atm"] = Field(description="`atm` is today's forward rate, held fixed under shocks.")
    surface: Label | None = Field(default=None, description="Default: the market's only one.")
    projection_curve: Label | None = Field(default=None, description="For forward rates. Default: the discount curve.")


class Swaption(RateOption):
    """The right to enter a swap on one date. `maturity` is the swap's: `10Y` with expiry `1Y` is a 1Y into 10Y."""

    kind: Literal["swaption"]
    side: Literal["pay_fixed", "receive_fixed"] = Field(description="The holder's side of the swap.")
    expiry: DayOrTenor
    start: DayOrTenor | None = Field(default=None, description="The swap's start. Default: the expiry.")
    frequency: Frequency = Field(default=2, description="Of the fixed leg.")
    day_count: DayCount = Field(default="30/360", description="Of the fixed leg.")
    float_frequency: Frequency = 4


class _Strip(RateOption):
    frequency: Frequency = 4
    day_count: DayCount = "ACT/360"
    fixing_pct: Percent | None = Field(
        default=None, description="The rate of the running period. Default: estimated from the curve, with a warning."
    )
    skip_first_period: bool = Field(default=False, description="As caps that start today are usually quoted.")


class Cap(_Strip):
    """Pays each period's rate above the strike. Rates are set in advance and paid in arrears."""

    kind: Literal["cap"]


class Floor(_Strip):
    """Pays each period's rate below the strike. Rates are set in advance and paid in arrears."""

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


def _option(holdings: Holdings[AnyOption], at: int, leg: Leg, projection: str) -> options.Swaption | options.CapFloor:
    terms, as_of = holdings.positions[at], holdings.market.as_of
    strike = None if terms.strike_pct == "atm" else terms.strike_pct * PERCENT
    curves = holdings.curves[at], projection
    common = (holdings.ids[at], *curves, _surface(holdings, at), terms.notional, strike)
    if not isinstance(terms, Swaption):
        if terms.skip_first_period and terms.start is None and isinstance(leg.maturity, date):
            raise holdings.fault(at, "skip_first_period needs the start date.")
        fixing = None if terms.fixing_pct is None else terms.fixing_pct * PERCENT
        return options.CapFloor(*common, 1 if terms.kind == "cap" else -1, leg, fixing, terms.skip_first_period)

    start = options.years_to(leg.start, as_of)
    expiry = start if terms.start is None else options.years_to(terms.expiry, as_of)
    if expiry > start + (0 if isinstance(terms.expiry, date) == isinstance(leg.start, date) else _SAME_DAY):
        raise holdings.fault(at, "its swap starts before it expires. Check `start` and `expiry`.")
    side = 1 if terms.side == "pay_fixed" else -1
    return options.Swaption(*common, side, min(expiry, start), leg, leg._replace(frequency=terms.float_frequency))


def build(holdings: Holdings[AnyOption]) -> options.OptionPricer:
    days, years = holdings.days("start"), holdings.column("start")
    unsaid = np.isnan(days) & np.isnan(years)  # a swaption's swap then starts at its expiry
    start = np.where(unsaid, holdings.days("expiry"), days), np.where(unsaid, holdings.column("expiry"), years)
    legs = legs_of(
        holdings, holdings.column("frequency"), holdings.coded("day_count"), adjust_accrual=True, start=start
    )
    held = [
        _option(holdings, at, *terms) for at, terms in enumerate(zip(legs.each(), holdings.projections(), strict=True))
    ]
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
    PositionKind(Swaption, build, {"id": "1Yx10Y", "kind": "swaption", **_TERMS, **_SWAPTION}, MARKET),
    PositionKind(Cap, build, {"kind": "cap", **_TERMS, "maturity": "5Y", "strike_pct": 4.5}, _CAP_MARKET),
    PositionKind(Floor, build, {"kind": "floor", **_TERMS, "maturity": "5Y", "strike_pct": 3}, _CAP_MARKET),
)
