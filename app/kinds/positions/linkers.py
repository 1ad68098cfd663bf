"""Bonds that follow a price index: TIPS, and gilts with a lag of three months."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Label
from app.engine.kind import PositionKind
from app.engine.portfolio.holdings import Holdings
from app.kinds.positions.prices import curve_growth, priced
from app.kinds.positions.traded import CONVENTION, TradedBond, lay_out
from models.arrays import Index, Vector, sums
from models.columns import Coded
from models.errors import InputError, Notice
from models.pricing.bonds.conventions import LinkerMarket
from models.pricing.bonds.indexation import five_decimals, month_label
from models.pricing.bonds.linkers import Floors, LinkerPricer
from models.risk.ageing_bonds import LinkerAgeing


class InflationBond(TradedBond):
    """Its notional, coupon, clean price and yield are real, and its value is indexed.

    On a `real_curve` it moves with that curve alone. With only a price, its real yield moves with the nominal `curve`.
    """

    kind: Literal["inflation_bond"]
    convention: LinkerMarket | None = Field(default=None, description=CONVENTION)  # type: ignore[assignment]
    real_curve: Label | None = Field(default=None, description="Real rates. Without it, give a price.")
    index_ratio: float | None = Field(
        default=None, gt=0, le=1e6, description="On the day of settlement. 1 if the notional is already indexed."
    )
    base_index: float | None = Field(
        default=None, gt=0, le=1e9, description="In place of `index_ratio`: the reference index at issue."
    )
    price_index: Label | None = Field(
        default=None, description="For `base_index`: one of market.price_indices. Default: the only one."
    )
    lag_months: int = Field(default=3, ge=3, le=3, description="Gilts with a lag of eight months are not supported.")
    floored: bool | None = Field(
        default=None, description="It repays at least the notional. Default: for `us_tips`, unless `index_ratio` is 1."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.index_ratio is None) == (self.base_index is None):
            raise ValueError("give either index_ratio, or base_index with a price index in the market")
        self.refuse_idle("price_index", "base_index", self.base_index)
        if not any(map(self.changed, ("real_curve", "clean_price", "market_value", "spread_bp"))):
            raise ValueError("its real yield is unknown; give real_curve, clean_price or market_value")
        return self


def _ratios(holdings: Holdings[InflationBond], settlement: Index) -> Vector:
    ratios, indices = holdings.column("index_ratio"), holdings.market.price_indices
    holdings.flag(
        "suspect_unit", (ratios > 20) | (ratios < 0.5), "index_ratio is far from 1. For 25% inflation, write 1.25"
    )
    wanted = np.flatnonzero(np.isnan(ratios))
    some = holdings.take(wanted)
    for name, rows in some.coded("price_index").groups():
        try:
            if name is None and len(indices) == 1:
                name = next(iter(indices))
            if name not in indices:
                known = ", ".join(indices) or "none"
                raise InputError(f"its price_index must be one of market.price_indices ({known}). Or give index_ratio.")
            references, filled = indices[name].reference(settlement[wanted[rows]])
        except InputError as error:
            raise some.fault(int(rows[0]), str(error)) from error
        ratios[wanted[rows]] = five_decimals(references / some.column("base_index")[rows])
        for month, level in filled.items():
            message = f"{name!r} has no level for {month_label(month)}; {level:g} continues the year before it."
            holdings.context.warn(Notice("index_estimated", message))
    odd = wanted[(ratios[wanted] > 20) | (ratios[wanted] < 0.8)]
    holdings.flag("suspect_unit", odd, "base_index is far from the price index. Check that both have the same base")
    return ratios


def _real_curves(holdings: Holdings[InflationBond]) -> Coded[str]:
    def real(names: tuple[str, ...]) -> str:
        own, name = names[0], names[1] or names[0]
        currencies = {holdings.market.rate_curve(one).currency for one in (own, name)} - {None}
        if len(currencies) > 1:
            raise InputError(f"its real_curve {name!r} and its curve {own!r} are in different currencies.")
        return name

    return holdings.checked(Coded.zip(holdings.curves, holdings.coded("real_curve")), real)


def build(holdings: Holdings[InflationBond]) -> LinkerPricer:
    real = replace(holdings, curves=_real_curves(holdings))
    laid, notional = lay_out(real), holdings.column("notional")
    indexed = notional * _ratios(holdings, laid.settlement_day)
    flows, face = laid.flows(indexed), indexed * laid.outstanding
    flows = priced(real, flows, face, settlement=laid.settlement, yields=laid.yields(flows, indexed), nominal=False)
    assert flows.quotes is not None

    # A ratio of exactly 1 marks a notional that is already indexed, far above the par that the floor applies to.
    stated = holdings.coded("floored")
    tips = holdings.coded("convention").where(lambda market: market == "us_tips")
    usual = tips & (holdings.column("index_ratio") != 1)
    floored = stated.where(bool) | (stated.where(lambda value: value is None) & usual)
    holdings.refuse(floored & holdings.coded("repayments").where(bool), "a floor on repayments is not supported.")
    periods, spread = laid.periods, flows.quotes.spread
    time = sums(periods.leg, periods.payment * periods.final, len(holdings))
    held = np.exp(-spread * (time - laid.settlement)) * floored * laid.outstanding
    # Over a nominal curve the spread stands for inflation, which par does not earn.
    par = notional * np.where(holdings.coded("real_curve").where(bool), held, floored * laid.outstanding)
    redemption = indexed * held * curve_growth(real, laid.settlement)
    floors = Floors(real.curves, holdings.curves, time, redemption, par * curve_growth(holdings, laid.settlement))
    pricer = LinkerPricer(holdings.market, flows, floors, holdings.exchange_rates)
    quoted = ~(np.isnan(holdings.column("clean_price")) & np.isnan(holdings.column("market_value")))
    if (binding := quoted & (pricer.floor_values != 0)).any():
        message = "its price implies deflation below the floor, so the floor is left out and it moves with real yields"
        holdings.flag("floor_left_out", binding, message)
        pricer = LinkerPricer(holdings.market, flows, replace(floors, par=floors.par * ~binding), pricer.exchange_rates)
    holdings.flag("matured", ~pricer.live, "nothing is left to pay, so the value is zero")
    pricer.quotes = flows.quotes
    return pricer


def age(holdings: Holdings[InflationBond]) -> LinkerAgeing:
    pricer, least = build(holdings), np.zeros(len(holdings))
    assert pricer.quotes is not None
    np.divide(holdings.column("notional"), pricer.quotes.face, out=least, where=pricer.floors.par != 0)
    return LinkerAgeing(pricer, holdings.coded("real_curve").where(bool), least)


EXAMPLE = {
    "id": "tips-34",
    "kind": "inflation_bond",
    "curve": "USD",
    "convention": "us_tips",
    "notional": 3_000_000,
    "coupon_pct": 1.75,
    "maturity": "2034-01-15",
    "index_ratio": 1.025,
    "clean_price": 98.5,
}
KINDS = (PositionKind(InflationBond, build, EXAMPLE, age=age),)
