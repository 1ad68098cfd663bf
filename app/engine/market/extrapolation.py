"""A market's curves extended to an ultimate forward rate, for insurers' liabilities."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import MAX_YEARS, Result, Schema, Tenor, Tenors, pointer
from models.arrays import BP, PERCENT, Vector
from models.curves.bootstrap import ParConvention, bootstrap, par_rates
from models.curves.extrapolation import Instruments, SmithWilson, Smoothed, Smoothing, flat_forwards
from models.curves.interpolation import SAME_TENOR, union
from models.errors import InputError, Notice
from models.market import Curve, Market
from models.shocks import supervisory_tables as tables
from models.shocks.supervisory_tables import LONG_ENDS, LongEnd

_YEARS = np.arange(1.0, MAX_YEARS + 1)
_NEAR = 0.05  # years by which a dated quote may miss its tenor
_MOST_LIQUID = 500  # pillars; the fit solves a dense system of that size some thirty times


def has_defaults(currency: str | None) -> bool:
    return currency in LONG_ENDS


class _Extrapolation(Schema):
    ufr_pct: float | None = Field(
        default=None,
        ge=-5,
        le=30,
        description="The ultimate forward rate, annually compounded. Default: EIOPA's of 2026, with a warning.",
    )
    credit_adjustment_bp: float = Field(default=0, ge=0, le=1_000, description="Taken off the quotes first.")

    def long_end(self, curve: Curve, point: float | None, field: str) -> tuple[LongEnd, list[Notice]]:
        """The currency's parameters, with the request's own in their place."""
        known = LONG_ENDS.get(curve.currency or "")
        if self.ufr_pct is not None and point is not None:
            return (known or LongEnd(0, 0))._replace(ultimate=self.ufr_pct * PERCENT, last_liquid=point), []
        if known is None:
            raise InputError(f"give ufr_pct and {field}. They are built in only for {', '.join(LONG_ENDS)}.")
        taken = [f"an ultimate forward rate of {known.ultimate / PERCENT:g}%"] * (self.ufr_pct is None)
        taken += [f"a {field.replace('_', ' ')} of {known.last_liquid:g} years"] * (point is None)
        message = f"it takes {' and '.join(taken)}, from EIOPA's {curve.currency} curve of {tables.LONG_ENDS_DATE}."
        ultimate = known.ultimate if self.ufr_pct is None else self.ufr_pct * PERCENT
        own = known._replace(ultimate=ultimate, last_liquid=point or known.last_liquid)
        return own, [Notice("extrapolation_assumed", message)]

    def adjusted(self, curve: Curve, *, par: bool) -> Curve:
        if not self.credit_adjustment_bp:
            return curve
        if not par:
            return replace(curve, rates=np.log(np.exp(curve.rates) - self.credit_adjustment_bp * BP))
        quotes = par_rates(curve.tenors, curve.rates[None], curve.par) - self.credit_adjustment_bp * BP
        return replace(curve, rates=bootstrap(curve.tenors, quotes, curve.par)[0])


def _require_reach(curve: Curve, point: float, field: str) -> None:
    if not curve.tenors[0] - _NEAR <= point <= curve.tenors[-1] + _NEAR:
        raise InputError(
            f"its quotes run from {curve.tenors[0]:g} to {curve.tenors[-1]:g} years, and the {field} is {point:g}."
        )


class SmithWilsonSpec(_Extrapolation):
    """Solvency II's method until 2027. Quotes beyond the last liquid point are replaced."""

    method: Literal["smith_wilson"]
    last_liquid_point: Tenor | None = Field(default=None, description="Default: the currency's, with a warning.")
    convergence_point: Tenor | None = Field(
        default=None, description="Default: 40 years after the last liquid point and at least 60; for SEK, 10 after."
    )
    alpha: float | None = Field(
        default=None, ge=0.001, le=5, description="Default: the least from 0.05 that converges within 1 bp."
    )

    @model_validator(mode="after")
    def _used(self) -> Self:
        if self.alpha and self.convergence_point:
            raise ValueError("convergence_point only serves to find alpha; give one of them")
        return self

    def extend(self, curve: Curve, *, par: bool) -> tuple[Curve, list[Notice]]:
        terms, notices = self.long_end(curve, self.last_liquid_point, "last_liquid_point")
        last, ultimate = terms.last_liquid, float(np.log1p(terms.ultimate))
        _require_reach(curve, last, "last_liquid_point")
        tenors = union(curve.tenors[curve.tenors < last - _NEAR], np.array([last]))
        if tenors.size > _MOST_LIQUID:
            raise InputError(f"it has {tenors.size} liquid quotes, and Smith-Wilson takes at most {_MOST_LIQUID}.")
        liquid = Instruments.zeros(tenors, curve.at(tenors))
        if par:
            coupons = par_rates(tenors, curve.at(tenors)[None], curve.par)[0] * curve.par.basis
            liquid = Instruments.par(tenors, coupons, curve.par.frequency)
        usual = last + terms.convergence_years if terms.convergence_years else max(last + 40, 60)
        if (point := self.convergence_point or usual) <= last:
            raise InputError(f"its convergence_point, {point:g}, is not after its last liquid point, {last:g}.")
        if self.alpha:
            fitted = SmithWilson.through(liquid, ultimate, self.alpha)
        else:
            fitted = SmithWilson.converging(liquid, ultimate, point)
        nodes = union(liquid.times, _YEARS)
        message = f"beyond {last:g} years it is extrapolated by Smith-Wilson, with alpha {fitted.speed:.6f}."
        return replace(curve, tenors=nodes, rates=fitted.rates(nodes)), [*notices, Notice("extrapolated", message)]


class SmoothingSpec(_Extrapolation):
    """Solvency II's method from 2027. Quotes beyond the first smoothing point set the last liquid forward rate."""

    method: Literal["eu_2027"]
    first_smoothing_point: Tenor | None = Field(
        default=None, description="Default: the currency's last liquid point of 2026, confirmed only for EUR."
    )
    previous_liquid_point: Tenor | None = Field(
        default=None, description="Where the forward rate into that point starts. Default: the quote before; EUR 15Y."
    )
    liquid_tenors: Tenors | None = Field(
        default=None, description="From the first smoothing point on. Default: that point; for EUR, 20Y to 50Y."
    )
    weights: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        default=None, max_length=200, description="Of the forward rates to `liquid_tenors`. They add up to one."
    )
    alpha: float | None = Field(default=None, ge=0.001, le=5, description="Default: 0.11; for SEK, 0.40.")
    phase_in: bool = Field(default=False, description="Take the valuation year's alpha of the approved phase-in.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if len(self.liquid_tenors or ()) != len(self.weights or ()):
            raise ValueError("give one of weights for each of liquid_tenors")
        if self.weights and abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError(f"the weights add up to {sum(self.weights):g}, not to 1")
        if self.alpha and self.phase_in:
            raise ValueError("phase_in sets alpha; give one of them")
        return self

    def build(self, curve: Curve, as_of: date) -> tuple[Smoothing, list[Notice]]:
        terms, notices = self.long_end(curve, self.first_smoothing_point, "first_smoothing_point")
        point = terms.last_liquid
        euro = curve.currency == "EUR" and point == LONG_ENDS["EUR"].last_liquid
        before = tables.EURO_PREVIOUS_LIQUID if euro else curve.tenors[curve.tenors < point - _NEAR].max(initial=0)
        if (previous := self.previous_liquid_point or float(before)) >= point:
            raise InputError(f"its previous_liquid_point, {previous:g}, is not before the smoothing point, {point:g}.")
        if self.liquid_tenors and self.weights:
            weights = dict(zip(self.liquid_tenors, self.weights, strict=True))
            if min(weights) < point:
                raise InputError(f"its liquid_tenors begin at {min(weights):g}, before the smoothing point, {point:g}.")
            _require_reach(curve, max(weights), "last of liquid_tenors")
        else:
            usual, reach = tables.EURO_WEIGHTS if euro else {point: 1.0}, max(point, curve.tenors[-1] + _NEAR)
            weights = {tenor: weight for tenor, weight in usual.items() if tenor <= reach}
            origin = "a demonstration workbook's weights" if len(weights) > 1 else "no later quote"
            message = (
                f"its last liquid forward rate rests on {', '.join(f'{tenor:g}' for tenor in weights)} years, with "
                f"{origin}. EIOPA's own liquid tenors and weights are unconfirmed: give them in market.extrapolation."
            )
            notices.append(Notice("extrapolation_assumed", message))
        phased = float(np.interp(as_of.year, tables.PHASE_IN_YEARS, terms.speeds))
        speed = self.alpha or (phased if self.phase_in else terms.speeds[1])
        shares: Vector = np.array(list(weights.values()))
        ultimate = float(np.log1p(terms.ultimate))
        return Smoothing(ultimate, speed, point, previous, np.array(list(weights)), shares / shares.sum()), notices

    def extend(self, curve: Curve, as_of: date) -> tuple[Curve, Smoothed, list[Notice]]:
        smoothing, notices = self.build(curve, as_of)
        point, liquid = smoothing.point, smoothing.liquid
        _require_reach(curve, point, "first_smoothing_point")
        tenors = union(curve.tenors[curve.tenors < point - _NEAR], np.array([point]))
        near, far = union(tenors, _YEARS[point > _YEARS]), _YEARS[point + SAME_TENOR < _YEARS]
        quoted = np.where(liquid > point, curve.at(liquid), 0.0)
        inside = (liquid > 0) & (liquid <= point)
        quoted[inside] = flat_forwards(tenors, curve.at(tenors), liquid[inside])
        rates = np.append(flat_forwards(tenors, curve.at(tenors), near), smoothing.beyond(quoted, far))
        extended = replace(curve, tenors=np.append(near, far), rates=rates)
        message = f"beyond {point:g} years it is extrapolated by the method of 2027, with alpha {smoothing.speed:g}."
        return extended, Smoothed(smoothing, quoted - extended.at(liquid)), [*notices, Notice("extrapolated", message)]


ExtrapolationSpec: TypeAlias = Annotated[SmithWilsonSpec | SmoothingSpec, Field(discriminator="method")]


class AppliedSmoothing(Result):
    """Rates are annually compounded, before the shock."""

    ufr_pct: float
    alpha: float
    first_smoothing_point: float
    previous_liquid_point: float
    liquid_tenors: list[float]
    weights: list[float]
    last_liquid_forward_pct: float

    @classmethod
    def of(cls, smoothed: Smoothed, curve: Curve) -> "AppliedSmoothing":
        own = smoothed.smoothing
        return cls(
            ufr_pct=round(np.expm1(own.ultimate) / PERCENT, 10),
            alpha=own.speed,
            first_smoothing_point=own.point,
            previous_liquid_point=own.previous,
            liquid_tenors=own.tenors.tolist(),
            weights=own.weights.tolist(),
            last_liquid_forward_pct=np.expm1(own.last_liquid_forward(curve.at(own.liquid) + smoothed.basis)) / PERCENT,
        )


def extrapolated(
    market: Market, specs: Mapping[str, ExtrapolationSpec], par_quoted: Collection[str], context: Context
) -> Market:
    """The market with these curves extended to 150 years, on a node for each whole year."""
    curves, smoothed = dict(market.curves), {}
    for name, spec in specs.items():
        try:
            curve = market.rate_curve(name)
            # Quotes with a calendar, deposits or another discount curve are taken as the zero rates that they give.
            plain = ParConvention(curve.par.frequency, curve.par.basis, None, curve.par.float_frequency)
            par = name in par_quoted and curve.par == plain and curve.interpolation == "linear_zero"
            if curve.par.dating:  # a node a few days after each whole year would split that year's risk in two
                curve = replace(curve, tenors=curve.quoted, rates=curve.at(curve.quoted))
            curve = spec.adjusted(curve, par=par)
            if isinstance(spec, SmithWilsonSpec):
                curves[name], notices = spec.extend(curve, par=par)
            else:
                curves[name], smoothed[name], notices = spec.extend(curve, market.as_of)
        except InputError as error:
            place = pointer("market", "extrapolation", name)
            raise InputError(f"Curve {name!r} cannot be extrapolated: {error}", pointer=place) from error
        curves[name] = replace(curves[name], par=replace(curve.par, dating=None), interpolation="linear_zero")
        context.warn(*notices, about=f"Curve {name!r}")
    return replace(market, curves=curves, smoothed=smoothed) if specs else market
